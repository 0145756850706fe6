"""A line function that calls back into NumPy, for when no machine code can be made."""

import ctypes
import operator
import threading
from collections.abc import Callable, Generator
from functools import lru_cache
from typing import Any

import numpy as np

from pdisc._runtime.arrays import Floats

from .graph import Value, Varies, compute, in_order
from .line import MOST_ITERATIONS, Line, LineFields


def _doubles(address: int, count: int) -> Floats:
    return np.frombuffer(memoryview((ctypes.c_double * count).from_address(address)))


class _Callback(threading.local):
    """Passes its argument to a generator, one for each thread, and runs no Python on the way.

    Ctrl-C can strike on entering a function, ahead of its first `try`, and ctypes would drop it.
    A generator waits inside its `try`, and so leaves no such gap.
    """

    __call__ = property(operator.attrgetter("send"))

    def __init__(self, serve: Callable[[], Generator[None, int, None]]) -> None:
        generator = serve()
        next(generator)
        self.send = generator.send


class NumpyLine:
    """An exception cannot pass through C. It is kept for `check`, and later outputs get NaN."""

    holds_gil = True

    def __init__(self, line: Line) -> None:
        self._line = line
        self._inputs, self._before, self._within, self._after = _steps_of(line)
        self._error: BaseException | None = None
        self._callback = _Callback(self._serve)
        self._function = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._callback)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0

    def check(self) -> None:
        if (error := self._error) is not None:
            self._error = None
            _Callback.__init__(self._callback, self._serve)  # a second Ctrl-C may have ended it
            raise error

    def _serve(self) -> Generator[None, int, None]:
        while True:
            try:
                while True:  # a loop hears Ctrl-C as it turns, so it must turn inside the `try`
                    self._call(LineFields.from_address((yield)))
            except GeneratorExit:
                return
            except BaseException as error:
                self._error = self._error or error

    def _call(self, fields: LineFields) -> None:
        with np.errstate(all="ignore"):
            outputs = [np.nan] * len(self._line.outputs) if self._error else self._solve(fields)
        for row, values in zip(fields.outputs[: len(outputs)], outputs, strict=True):
            _doubles(row, fields.count)[:] = values

    def _solve(self, fields: LineFields) -> list[Any]:
        values: dict[Value, Any] = {step: _read(fields, *step.label) for step in self._inputs}
        compute(self._before, values)
        if loop := self._line.loop:
            values.update(zip(loop.state, [values[v] for v in loop.initial], strict=True))
            for _ in range(MOST_ITERATIONS):
                compute(self._within, values)
                values.update(zip(loop.state, [values[v] for v in loop.following], strict=True))
                if not values[loop.state[0]].any():
                    break
            compute(self._after, values)
        return [values[output] for output in self._line.outputs]


@lru_cache(maxsize=256)
def _steps_of(line: Line) -> tuple[list[Value], ...]:
    """The inputs, and the steps before, within and after the loop."""
    steps = [s for s in in_order(line.results) if not s.varies & Varies.ITERATION]
    done = {*steps, *(line.loop.state if line.loop else ())}
    return (
        [step for step in steps if step.op == "given"],
        [step for step in steps if step.op != "given"],
        in_order(line.loop.following, done) if line.loop else [],
        in_order(line.outputs, done),
    )


def _read(fields: LineFields, kind: str, place: int) -> Any:
    if kind == "constants":
        return _doubles(fields.constants + 8 * place, 1)[0]
    return _doubles(fields.inputs[place], fields.count)
