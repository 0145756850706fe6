"""What pdisc raises and warns."""

from __future__ import annotations

import difflib
import importlib
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from types import FrameType, ModuleType
from typing import Any

AS_TWO_REAL = (
    "pdisc works with real numbers, so write u = p + i*q, and give the real and the imaginary part "
    'as a system: u_xy = i*u becomes Scheme.from_pde(["p_xy = -q", "q_xy = p"]), with the '
    'boundary {"p": ..., "q": ...}.'
)


class InputError(ValueError):
    """An argument cannot be used. The message names it, the place in it, and the mend."""

    __module__ = "pdisc"  # the public name, for tracebacks and pickles


class BreakdownError(ArithmeticError):
    """A solver could not go on.

    Attributes
    ----------
    index : tuple of int
        The first bad node ``(m, n)`` of the whole mesh, after its place in the batch, if any.
    point : tuple of float
        Its coordinates ``(x[m], y[n])``. From `evolve`, the place and the time.
    solution : Solution
        The part that was computed, with NaN elsewhere, as a result of the solver's own kind. From
        `solve_bvp`, the last iterate.
    """

    __module__ = "pdisc"

    def __init__(
        self, message: str, index: tuple[int, ...], point: tuple[float, ...], solution: Any
    ) -> None:
        super().__init__(message)
        self.index = index
        self.point = point
        self.solution = solution

    def __reduce__(self) -> tuple[Any, ...]:
        # The default passes the message alone, and the error could not leave a worker process.
        return type(self), (str(self), self.index, self.point, self.solution)


class UndecidedError(RuntimeError):
    """The engine could not settle a question. The message says what stopped it."""

    __module__ = "pdisc"


class AccuracyWarning(UserWarning):
    """A result was computed, but is doubtful."""

    __module__ = "pdisc"


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the line that called into pdisc."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    level = 1
    frame: FrameType | None = sys._getframe()  # noqa: SLF001
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def suggestion(word: object, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" when `word` is close to a known one, or else nothing."""
    close = difflib.get_close_matches(str(word), list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def one_of(argument: str, value: object, options: Collection[str]) -> str:
    """Return `value` if it is among the options."""
    if isinstance(value, str) and value in options:
        return value
    raise InputError(
        f"{argument}={value!r} is unknown: use one of {', '.join(map(repr, options))}."
        + suggestion(value, options)
    )


def install_hint(extra: str) -> str:
    return f'run `pip install ".[{extra}]"` in a clone of pdisc'


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which did not import ({error}). "
            f"To install it, {install_hint(extra)}."
        ) from error
