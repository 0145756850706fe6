"""Bounds on how long a call of the engine may take, and on how much work a part of it may do.

Nothing interrupts the engine from outside. Its inner loops call `spend`, which looks at the clock
and counts the work. The clock only ever ends a call with an error, whereas the count is the same
on every machine, and so may choose between two ways to an answer.
"""

from __future__ import annotations

import contextlib
import contextvars
import functools
import gc
import math
import numbers
import os
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ParamSpec, TypeVar

from .errors import BreakdownError, InputError, UndecidedError

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# A unit of work is about a microsecond of Python. Building one SymPy expression takes this many.
EXPRESSION = 40
_NEW_OBJECTS = 100_000  # between two collections of garbage
_BIT_PRODUCTS_PER_UNIT = 1 << 19  # that a product or a gcd of long integers gets through


class OutOfWork(UndecidedError):
    """The block of a `work_limit` has used up its units."""


class _Stop(BaseException):
    """Unwinds the engine. Not an `Exception`, which handlers on the way take for an answer."""


@dataclass(slots=True)
class _Account:
    deadline: float = math.inf
    spent: float = 0
    allowed: float = math.inf
    expired: bool = False


_seconds = contextvars.ContextVar("seconds", default=30.0)
_account: contextvars.ContextVar[_Account | None] = contextvars.ContextVar("account", default=None)


@contextlib.contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Give each call of the engine `seconds`, in place of 30, before it raises `UndecidedError`.

    Time spent waiting for another thread's call counts. The limit never changes an answer: a call
    gives the same one as with more time, or raises.

    Examples
    --------
    >>> import pdisc.theory
    >>> with pdisc.theory.time_limit(300):
    ...     frame = pdisc.groups.lie.discretize().moving_frame()
    """
    if not isinstance(seconds, numbers.Real) or not seconds > 0:
        raise InputError(f"seconds must be a positive number, not {seconds!r}.")
    token = _seconds.set(float(min(seconds, threading.TIMEOUT_MAX / 2)))
    try:
        yield
    finally:
        _seconds.reset(token)


def spend(units: float = 1) -> None:
    """Count work that is about to be done, and stop if time or the allowance has run out."""
    if (account := _account.get()) is not None:
        account.spent += units
        if time.monotonic() > account.deadline:
            account.expired = True
            raise _Stop
        if account.spent > account.allowed:
            raise _Stop


def product_cost(bits: int, other_bits: int) -> int:
    """The units that a product, quotient or gcd of two integers of these lengths takes."""
    return 1 + bits * other_bits // _BIT_PRODUCTS_PER_UNIT


@contextlib.contextmanager
def work_limit(units: float) -> Iterator[None]:
    """Raise `OutOfWork` from this block once it has spent so many units.

    No handler inside the block sees that error. Blocks nest, and the outer allowance still holds.
    """
    account = _account.get() or _Account()
    token, outer, own = _account.set(account), account.allowed, account.spent + units
    try:
        account.allowed = min(outer, own)
        yield
    except _Stop:
        if account.expired or account.spent > outer:
            raise
    finally:
        account.allowed = outer
        _account.reset(token)
    if account.spent > own:
        raise OutOfWork("This takes more work than was allowed for it.")


@contextlib.contextmanager
def _fewer_collections() -> Iterator[None]:
    """Formulas hold no cycles, yet Python's search for those would take a tenth of the time."""
    young, *older = gc.get_threshold()
    if not 0 < young < _NEW_OBJECTS:  # the user's choice, or that of a call in another thread
        yield
        return
    try:
        gc.set_threshold(_NEW_OBJECTS, *older)
        yield
    finally:
        gc.set_threshold(young, *older)


def timed(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Make a public call return or raise within the time limit. Inner calls share its limit."""

    def on_the_clock(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        name, seconds = function.__qualname__, _seconds.get()
        _account.set(account := _Account(time.monotonic() + seconds))
        try:
            with _fewer_collections():
                result = function(*args, **kwargs)
        except (_Stop, Exception) as error:
            if account.expired:
                pass  # whatever went wrong after that, the cause is the clock
            elif isinstance(error, RecursionError):
                raise UndecidedError(f"{name} met a formula that is nested too deeply.") from None
            elif isinstance(error, ArithmeticError) and not isinstance(error, BreakdownError):
                raise UndecidedError(
                    f"{name} came to a formula that is not real and finite in its own working."
                ) from error
            else:
                raise
        if account.expired:  # even if something caught the stop and went on to a result
            raise UndecidedError(
                f"{name} found no answer in {seconds:g} s. Try a smaller stencil or order, or "
                "allow more with `with pdisc.theory.time_limit(seconds):`."
            )
        return result

    @functools.wraps(function)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        if _account.get() is not None:
            return function(*args, **kwargs)
        # A copy of the context is dropped in one step, so Ctrl-C cannot leave a deadline behind.
        return contextvars.copy_context().run(on_the_clock, *args, **kwargs)

    return call


# Groups remember what they have derived, so threads take turns. Under the GIL that costs nothing.
_engine = {"turn": threading.RLock()}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: _engine.update(turn=threading.RLock()))


def bounded(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """As `timed`, for a call that uses a group, and so waits for its turn among threads."""

    @functools.wraps(function)
    def in_turn(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        turn = _engine["turn"]
        try:
            while not turn.acquire(timeout=0.01):
                spend(0)
            spend(0)
            return function(*args, **kwargs)
        finally:
            # Only the lock knows whether Ctrl-C came before or after it was taken. Another call
            # ahead of this one, even to `suppress`, would be a gap for Ctrl-C to fall into.
            try:  # noqa: SIM105
                turn.release()
            except RuntimeError:
                pass

    return timed(in_turn)
