import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def result_of(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["main"]()


def test_the_kink_converges_at_second_order():
    errors = np.array(list(result_of("sine_gordon_kink").values()))
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.1)
    assert errors[-1] < 1e-4


def test_the_black_hole_rings_at_the_known_frequency():
    omega = result_of("ringdown")
    assert omega.real == pytest.approx(0.3737, rel=0.01)
    assert omega.imag == pytest.approx(-0.0890, rel=0.01)
