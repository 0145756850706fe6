"""Fourier transforms of a block, as calls: by FFTW if pyFFTW is installed, and else by SciPy.

None is normalized. An inverse transform may overwrite its source.
"""

from __future__ import annotations

import ctypes
import threading
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import scipy.fft

from pdisc._runtime.forking import fork_safe

from .calls import Array, Call
from .loop import JOIN_SLABS, PART_SLABS, Action

# Plans that FFTW chooses by timing would make the last digits depend on the clock.
_FFTW_ESTIMATE, _FFTW_DESTROY_INPUT = 64, 1
_planner_lock = fork_safe(threading.RLock())


def transform(source: Array, target: Array, forward: bool) -> Call:
    """Transform each source[worker, block, k] in all its axes. Either array may be real."""
    if fftw() is None:
        function = _by_scipy(source, target, forward)
        return Call(Action.PYTHON, [source], [target], function=function)
    real = source if source.dtype == float else target if target.dtype == float else None
    name = "dft" if real is None else "dft_r2c" if forward else "dft_c2r"
    strides = ([step // a.itemsize for step in a.strides[2:]] for a in (source, target))
    axes = tuple(zip((source if real is None else real).shape[2:], *strides, strict=True))
    plan = _plan(name, axes, forward)
    return Call(
        Action.PLANNED, [source], [target], address=plan.execute, plan=plan.handle, keeps=plan
    )


def gains_by_pairs(length: int) -> bool:
    """At these lengths FFTW takes half as long for one complex transform as for two real ones."""
    return fftw() is not None and length in (16, 32, 64, 128, 256, 512)


def paired_transform(modes: Array, scratch: Array, values: Array, forward: bool) -> list[Call]:
    """Between real slabs' `modes` and complex `values`, whose two parts are neighbouring slabs."""
    pairs, *rows, length = values.shape[2:]
    sizes = np.array([pairs, *(rows or [1]), length, modes.strides[2] // modes.itemsize], np.intp)
    pairing = partial(Call, Action.PLANNED, plan=sizes.ctypes.data, keeps=sizes)
    if forward:
        return [transform(values, scratch, True), pairing([scratch], [modes], address=PART_SLABS)]
    return [pairing([modes], [scratch], address=JOIN_SLABS), transform(scratch, values, False)]


def library() -> str:
    return "scipy.fft" if fftw() is None else "FFTW"


@cache
def fftw() -> Any:
    """The C library that pyFFTW has loaded, whose plans run without Python."""
    try:
        from pyfftw import pyfftw

        found = ctypes.PyDLL(pyfftw.__file__)
        for name in ("dft", "dft_r2c", "dft_c2r"):
            getattr(found, f"fftw_plan_guru64_{name}").restype = ctypes.c_void_p
    except (ImportError, OSError, AttributeError):  # the last, if FFTW's names are hidden in it
        return None
    return found


class _Plan:
    """`axes` has a length and two strides for each axis. The first counts the transforms."""

    handle = 0

    def __init__(self, name: str, axes: tuple[tuple[int, ...], ...], forward: bool) -> None:
        self._library = found = fftw()
        self.execute = (
            ctypes.cast(getattr(found, f"fftw_execute_{name}"), ctypes.c_void_p).value or 0
        )
        table = np.array(axes, np.intp)
        # A plan by estimate looks only at the alignment of its arrays, and at whether they differ.
        source, target = ctypes.c_void_p(64), ctypes.c_void_p(128)
        sign = [-1 if forward else 1] if name == "dft" else []
        with _planner_lock:
            if hasattr(found, "fftw_plan_with_nthreads"):  # pyFFTW sets it before each of its plans
                found.fftw_plan_with_nthreads(1)
            self.handle = getattr(found, f"fftw_plan_guru64_{name}")(
                *(len(axes) - 1, table[1:].ctypes, 1, table.ctypes, source, target, *sign),
                _FFTW_ESTIMATE | _FFTW_DESTROY_INPUT,
            )
        if not self.handle:
            raise MemoryError("FFTW could not plan a transform.")

    def __del__(self, pointer: type = ctypes.c_void_p, lock: Any = _planner_lock) -> None:
        with lock:
            self._library.fftw_destroy_plan(pointer(self.handle))


_plan = lru_cache(maxsize=64)(_Plan)


@cache
def _pocketfft() -> Any:
    """The module behind scipy.fft, if it is where it was. It saves a copy, and 10 us in a call."""
    try:
        from scipy.fft._pocketfft import pypocketfft
    except ImportError:
        return None
    return pypocketfft


def _by_scipy(source: Array, target: Array, forward: bool) -> Callable[[Array, Array], object]:
    axes, inner = tuple(range(1, source.ndim - 2)), _pocketfft()
    if source.dtype == float:
        if inner:
            return lambda given, out: inner.r2c(given, axes, True, 0, out)
        function = partial(scipy.fft.rfftn, axes=axes)
    elif target.dtype == float:
        if inner:
            return lambda given, out: inner.c2r(given, axes, target.shape[-1], False, 0, out)
        function = partial(scipy.fft.irfftn, s=target.shape[3:], axes=axes, norm="forward")
    else:
        if inner:
            return lambda given, out: inner.c2c(given, axes, forward, 0, out)
        function = partial(scipy.fft.fft) if forward else partial(scipy.fft.ifft, norm="forward")
    return lambda given, out: np.copyto(out, function(given))
