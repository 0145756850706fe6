"""Locks that a child process never inherits in the hands of a thread that it does not have."""

import _imp
import os
import sys
import threading
import time
import traceback
from _thread import RLock
from collections.abc import Callable
from contextlib import ExitStack
from functools import wraps
from typing import Any, TypeVar

_Result = TypeVar("_Result")

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_LONGEST_WAIT = 60  # seconds; the other thread's import may itself be waiting for this one
_locks: list[RLock] = []
_forking = threading.local()


def fork_safe(lock: RLock) -> RLock:
    """Make `fork` wait for the lock. Of two such locks, take the one that was made later first."""
    _locks.append(lock)
    return lock


def _others_inside() -> list[bool]:
    """For each other thread that is inside pdisc, whether pdisc has it import a module."""
    found = []
    for thread, top in sys._current_frames().items():  # noqa: SLF001
        codes = [frame.f_code for frame, _ in traceback.walk_stack(top)]
        ours = [depth for depth, code in enumerate(codes) if code.co_filename.startswith(_PACKAGE)]
        if ours and thread != threading.get_ident():
            # One frame more than pdisc's outermost, which may be a module that is being imported.
            found.append(any("importlib._" in code.co_filename for code in codes[: ours[-1] + 2]))
    return found


def _before_fork() -> None:
    """Take the locks, at a moment when no module is half imported: a child would hang on it.

    pdisc loads much on first use, and so does SymPy inside its functions. So this looks at what
    the other threads are doing, and does not rely on a lock around each import.
    """
    deadline = time.monotonic() + _LONGEST_WAIT
    held = _forking.held = ExitStack()
    while True:
        for lock in _locks[::-1]:
            held.enter_context(lock)
        if _others_inside():
            _imp.acquire_lock()  # no import can begin now
            held.callback(_imp.release_lock)
        if not any(_others_inside()) or time.monotonic() > deadline:
            return
        held.close()
        time.sleep(0.01)


def _after_fork() -> None:
    getattr(_forking, "held", ExitStack()).close()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)


def remembered(method: Callable[[Any], _Result]) -> Callable[[Any], _Result]:
    """To go under `property`. Before Python 3.12, `cached_property` holds a lock while it works."""
    key = f"_remembered_{method.__name__}"

    @wraps(method)
    def recall(self: Any) -> _Result:
        if key not in (known := self.__dict__):
            known[key] = method(self)
        return known[key]

    return recall
