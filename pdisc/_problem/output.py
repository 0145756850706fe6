"""Where a solver's kept values go."""

import math

import numpy as np

from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory, too_large

_KEEP_FEWER = "Keep fewer nodes with every=, for example every=100."


def output_array(out: Floats | None, shape: tuple[int, ...], mend: str = _KEEP_FEWER) -> Floats:
    """The user's `out`, checked, or else a new array."""
    if out is None:
        require_memory(nodes := math.prod(shape), 1, mend)
        try:
            return np.empty(shape)
        except MemoryError:
            raise too_large(nodes, 1, mend) from None
    if not isinstance(out, np.ndarray) or hasattr(out, "mask"):
        raise InputError(f"out must be a plain NumPy array, not {type(out).__name__}.")
    if out.shape != shape or out.dtype != np.float64:
        raise InputError(
            f"out has shape {out.shape} and dtype {out.dtype}, but the kept nodes need shape "
            f"{shape} and dtype float64."
        )
    if not out.flags.writeable:
        raise InputError("out is read-only: give an array that can be written.")
    if _overlaps_itself(out):
        raise InputError("out has entries that share memory: give an array such as np.empty makes.")
    return out


def _overlaps_itself(array: Floats) -> bool:
    extent = array.itemsize
    for stride, size in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if size > 1 and stride < extent and array.size:
            return True
        extent += stride * (size - 1)
    return False


def is_worth_streaming(u: Floats) -> bool:
    """Whether to write past the cache: `u` would not fit in it, and its rows are long."""
    return u.nbytes > 2**25 and u.shape[-1] >= 256


def for_kernels(
    u: Floats, shape: tuple[int, ...], *, contiguous: bool = False
) -> tuple[Floats, bool]:
    """`u` with its batch as the first axis of `shape`; or, if it has no such view, room for it.

    The second result tells the latter, and the caller then copies the values over.
    """
    flags = u.flags
    if flags.aligned and (flags.c_contiguous or (u.ndim <= 3 and not contiguous)):
        return np.asarray(u).reshape(shape), False
    return output_array(None, u.shape).reshape(shape), True
