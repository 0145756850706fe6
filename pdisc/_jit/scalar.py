"""A graph on single numbers, for callers in Python that ask for one point at a time.

There, a call of NumPy or of machine code costs more than some tens of operations on floats.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from .graph import OPERATIONS, Value, evaluate, in_order

_ON_FLOATS: dict[str, Callable[..., float]] = {
    **OPERATIONS,
    **{name: getattr(math, name) for name in OPERATIONS if hasattr(math, name)},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs")},
    "div": operator.truediv,
    "power": math.pow,
}


class ScalarProgram:
    """Computes `outputs` from the values of `inputs`. No operation may have over two operands."""

    def __init__(self, outputs: Iterable[Value], inputs: Sequence[Value]) -> None:
        self._outputs, self._inputs = list(outputs), inputs
        order = in_order(self._outputs, set(inputs))
        numbers, steps = [s for s in order if not s.args], [s for s in order if s.args]
        place = {value: k for k, value in enumerate([*inputs, *numbers, *steps])}
        self._numbers = [number.label for number in numbers]
        self._steps = [
            (_ON_FLOATS[s.op], place[s.args[0]], place[s.args[1]] if s.args[1:] else None)
            for s in steps
        ]
        self._results = [place[output] for output in self._outputs]

    def __call__(self, inputs: list[float]) -> list[float]:
        values = inputs + self._numbers
        append = values.append
        try:
            for operation, first, second in self._steps:
                if second is None:
                    append(operation(values[first]))
                else:
                    append(operation(values[first], values[second]))
        except (ArithmeticError, ValueError):  # NumPy gives infinity or NaN instead
            given = dict(zip(self._inputs, np.array(inputs, float), strict=True))
            return list(map(float, evaluate(self._outputs, given)))
        return [values[place] for place in self._results]
