"""What `loop` is told to do: sweeps over the blocks of a mesh, each a list of calls.

Every array in a call has two first axes, for the worker and for the block. Either may have length
one, and is then shared: a field is the same for all workers, and scratch for all blocks.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .loop import Action

Array: TypeAlias = NDArray[Any]

_PAGE, _LINE = 4096, 64  # bytes
_offsets = itertools.cycle(range(0, 11 * _PAGE, 11 * _LINE))


class Kind(IntEnum):
    """As in _simd/spectra.h."""

    ONE = 0
    MINUS_ONE = 1
    REAL = 2
    IMAGINARY = 3
    COMPLEX = 4


class Table(NamedTuple):
    """A multiplier for each mode. Most are real or imaginary, and so need half the memory."""

    kind: Kind
    values: Array = np.zeros((1, 1))

    @classmethod
    def of(cls, multipliers: Array) -> Table:
        kind, values = Kind.COMPLEX, multipliers
        if not multipliers.imag.any():
            kind, values = Kind.REAL, multipliers.real
        elif not multipliers.real.any():
            kind, values = Kind.IMAGINARY, multipliers.imag
        table = cls(kind, aligned_zeros(values.shape, values.dtype.type))
        table.values[...] = values
        return table

    def times(self, spectrum: Array | complex) -> Any:
        if self.kind < Kind.REAL:
            return spectrum if self.kind == Kind.ONE else -spectrum
        return self.values * (1j * spectrum if self.kind == Kind.IMAGINARY else spectrum)


ONE, MINUS_ONE = Table(Kind.ONE), Table(Kind.MINUS_ONE)
Terms: TypeAlias = Iterable[tuple[Table, Array]]


class Call(NamedTuple):
    action: Action
    sources: Sequence[Array]
    targets: Sequence[Array]
    length: int = 0  # of a block, in modes or in nodes
    kinds: Sequence[Kind] = ()  # of a sum's tables
    address: int = 0  # of a function in C
    plan: int = 0
    function: Callable[[Array, Array], object] | None = None
    keeps: object = None  # what owns the address or the plan


class Sweep(NamedTuple):
    calls: list[Call]
    blocks: int
    fraction: float = 0.0  # of the step, which gives the time


def add(target: Array, terms: Terms) -> Call:
    """target = the sum of table * spectrum. A table lacks the axis of the workers."""
    terms = list(terms)
    sources = [array for table, spectrum in terms for array in (table.values[None], spectrum)]
    return Call(Action.ADD, sources, [target], target.shape[2], [table.kind for table, _ in terms])


def squares(target: Array, spectrum: Array, weights: Array) -> Call:
    """target[0, block] = the block's sum of weights * |spectrum|^2."""
    return Call(Action.SQUARES, [spectrum, weights[None]], [target], spectrum.shape[2])


def aligned_zeros(shape: Sequence[int], dtype: type = complex) -> Array:
    """Zeros that begin on a cache line, each time on another one of a page.

    Many arrays are read side by side. If all began alike, they would evict each other.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _PAGE, np.uint8)
    start = (next(_offsets) - raw.ctypes.data) % _PAGE
    return raw[start : start + size].view(dtype).reshape(shape)
