"""What `loop` is told to do: sweeps over the blocks of a mesh, each a list of calls.

Every array in a call has two first axes, for the worker and for the block. Either may have length
one, and is then shared: a field is the same for all workers, and scratch for all blocks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .loop import Action

Array: TypeAlias = NDArray[Any]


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
        if not multipliers.imag.any():
            return cls(Kind.REAL, np.ascontiguousarray(multipliers.real))
        if not multipliers.real.any():
            return cls(Kind.IMAGINARY, np.ascontiguousarray(multipliers.imag))
        return cls(Kind.COMPLEX, multipliers)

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
    """Zeros that begin on a cache line, so that no vector lies across two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
