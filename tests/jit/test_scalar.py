"""Graphs on single numbers give what NumPy gives."""

import numpy as np
import pytest

from pdisc._formula.functions import FUNCTIONS
from pdisc._jit.graph import OPERATIONS, apply, evaluate
from pdisc._jit.line import line_input
from pdisc._jit.scalar import ScalarProgram

ARITIES = {name: f.arity for name, f in FUNCTIONS.items() if name in OPERATIONS}


@pytest.mark.parametrize("values", [(0.3, 0.7), (-2.5, 0.5), (0.0, 0.0), (1e300, 2.0), (np.nan, 1)])
def test_every_operation_also_outside_its_domain(values):
    inputs = [line_input(0), line_input(1)]
    for name, arity in (ARITIES | {"div": 2, "pow": 2, "neg": 1}).items():
        outputs = [2 * apply(name, *inputs[:arity]), inputs[1]]
        expected = evaluate(outputs, dict(zip(inputs, np.array(values), strict=True)))
        with np.errstate(all="ignore"):
            found = ScalarProgram(outputs, inputs)(list(values))
        np.testing.assert_allclose(found, expected, rtol=1e-14, err_msg=name)
