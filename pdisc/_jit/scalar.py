"""A graph on single numbers, for callers in Python that ask for one point at a time.

There, a call of NumPy or of machine code costs more than some tens of operations on floats.
"""

import math
import operator
from collections.abc import Callable, Iterable, Sequence

from .graph import OPERATIONS, Value, in_order

_ON_FLOATS: dict[str, Callable[..., float]] = {
    **OPERATIONS,
    **{name: getattr(math, name) for name in OPERATIONS if hasattr(math, name)},
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "abs")},
    "div": operator.truediv,
    "power": math.pow,
}


class ScalarProgram:
    """Computes `outputs` from the values of `inputs`. No operation may have over two operands.

    The caller decides about NumPy's floating-point warnings.
    """

    def __init__(self, outputs: Iterable[Value], inputs: Sequence[Value]) -> None:
        outputs = list(outputs)
        order = in_order(outputs, set(inputs))
        numbers, steps = [s for s in order if not s.args], [s for s in order if s.args]
        place = {value: k for k, value in enumerate([*inputs, *numbers, *steps])}
        self._numbers = [number.label for number in numbers]
        self._steps = [
            (_ON_FLOATS[s.op], place[s.args[0]], place[s.args[1]] if s.args[1:] else None)
            for s in steps
        ]
        self._results = [place[output] for output in outputs]
        self._by_numpy = {place[step]: OPERATIONS[step.op] for step in steps}

    def __call__(self, inputs: list[float]) -> list[float]:
        values = inputs + self._numbers
        append = values.append
        for operation, first, second in self._steps:
            try:
                if second is None:
                    append(operation(values[first]))
                else:
                    append(operation(values[first], values[second]))
            except (ArithmeticError, ValueError):  # NumPy gives infinity or NaN instead
                operands = (values[k] for k in (first, second) if k is not None)
                append(float(self._by_numpy[len(values)](*operands)))
        return [values[place] for place in self._results]
