"""The modes of an even periodic mesh, and how spectra are laid out in blocks that fit a cache.

A spectrum has the shape (block, mode). A block holds whole lines of modes along the first axis, so
that it can be transformed along that axis. On a mesh with one axis, a line is a single mode.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from pdisc._formula.orders import Orders
from pdisc._runtime.arrays import Floats

from ..differences.stencils import centred
from .calls import Array
from .transforms import fftw, gains_by_pairs

_MODES_AT_ONCE = 8  # as in _simd/spectra.h
_BLOCK_FOR_FFTW, _BLOCK_FOR_SCIPY = 2048, 8192  # modes; a call into Python should last longer


def one_period(axes: int) -> Any:
    """The index that leaves out the last node of each axis, which repeats the first."""
    return (..., *[slice(-1)] * axes)


class Mesh:
    """`counts` are the nodes of one period. Without `nyquist`, the sawtooth modes stay zero."""

    def __init__(
        self,
        counts: Sequence[int],
        lengths: Sequence[float],
        order: int | str,
        nyquist: bool = True,
    ) -> None:
        self.counts, self.lengths, self.order = tuple(counts), tuple(lengths), order
        self.nodes, self._nyquist = math.prod(counts), nyquist
        # The first axis, and the others. Of the last, real values need only half the modes.
        self.line, *self.slab = counts if len(counts) > 1 else (1, *counts)
        self.slab_modes = (*self.slab[:-1], self.slab[-1] // 2 + 1)
        self.lines = math.prod(self.slab_modes)

        wanted = _BLOCK_FOR_FFTW if fftw() else _BLOCK_FOR_SCIPY
        multiple = _MODES_AT_ONCE // math.gcd(self.line, _MODES_AT_ONCE // 4)
        width = self.lines / math.ceil(self.lines * self.line / wanted)
        self.width = multiple * math.ceil(width / multiple)
        self.blocks = math.ceil(self.lines / self.width)
        self.shape = self.blocks, self.width * self.line
        # A block of slabs is `height` of them, whose values are stored `together` node by node.
        self.together = 2 if self.line % 2 == 0 and gains_by_pairs(counts[-1]) else 1
        height = self.line / math.ceil(self.nodes / (2 * wanted))
        self.height = self.together * math.ceil(height / self.together)
        self.slab_blocks = math.ceil(self.line / self.height)

    @cached_property
    def waves(self) -> list[Array]:
        """For each axis, the signed number of each mode, as an array for `flat`."""
        place = np.arange(self.blocks * self.width).clip(max=self.lines - 1)
        numbers = [axis[:, None] for axis in np.unravel_index(place, self.slab_modes)]
        numbers = [np.arange(self.line)[None], *numbers][-len(self.counts) :]
        return [np.where(2 * k > n, k - n, k) for k, n in zip(numbers, self.counts, strict=True)]

    def flat(self, values: Array | complex) -> Array:
        """A new spectrum, from what broadcasts to (line, mode). Unused modes are zero."""
        return np.where(self.used, values, 0).reshape(self.shape)

    @cached_property
    def used(self) -> Array:
        used = np.zeros((self.blocks * self.width, self.line), bool)
        used[: self.lines] = True
        for waves, count in zip(self.waves, self.counts, strict=True):
            used &= self._nyquist | (2 * waves != count)
        return used

    @cached_property
    def weights(self) -> Floats:
        """Of |mode|^2 in the mean square: most modes stand for their conjugates too."""
        return self.flat(np.where(2 * self.waves[-1] % self.counts[-1], 2.0, 1.0))

    def multiplier(self, axis: int, derivative: int) -> Array:
        """What a derivative does to each mode, or what a centred difference does."""
        waves, count = self.waves[axis], self.counts[axis]
        angles, spacing = 2 * np.pi * waves / count, self.lengths[axis] / count
        if isinstance(self.order, str):
            values = (angles / spacing) ** derivative * (-1) ** (derivative // 2)
        else:
            weights = list(enumerate(centred(derivative, self.order), 1))
            if derivative % 2:
                values = sum(2 * weight * np.sin(j * angles) for j, weight in weights)
            else:
                values = sum(-4 * weight * np.sin(j * angles / 2) ** 2 for j, weight in weights)
            values = values / spacing**derivative
        return 1j * np.where(2 * waves == count, 0, values) if derivative % 2 else values

    def derivative(self, orders: Orders) -> Array:
        factors = [self.multiplier(axis, n) for axis, n in enumerate(orders) if n]
        return self.flat(math.prod(factors))

    def spectrum(self, values: Floats) -> Array:
        modes = np.zeros((self.blocks * self.width, self.line), complex)
        modes[: self.lines] = scipy.fft.rfftn(values, norm="forward").reshape(self.line, -1).T
        return self.flat(modes)

    def values(self, spectrum: Array) -> Floats:
        modes = spectrum.reshape(-1, self.line)[: self.lines].T
        modes = modes.reshape(*self.counts[:-1], -1)
        result: Floats = scipy.fft.irfftn(modes, self.counts, norm="forward")
        return result

    def norm(self, spectrum: Array) -> float:
        """The root mean square of the values."""
        return math.sqrt((self.weights * (spectrum.real**2 + spectrum.imag**2)).sum())

    def profile(self, spectrum: Array, axis: int) -> Floats:
        """The sum of the amplitudes of all waves, for each wave number along an axis."""
        amplitudes = (self.weights * np.abs(spectrum)).reshape(-1, self.line)
        waves = np.abs(self.waves[axis])
        sums = amplitudes.sum(axis=0 if waves.shape[1] > 1 else 1)
        profile: Array = np.bincount(waves.ravel(), sums, self.counts[axis] // 2 + 1)
        return profile

    def tail(self, spectrum: Array, axis: int) -> float:
        """The sum of the amplitudes in the top quarter of the wave numbers."""
        return float(
            self.profile(spectrum, axis)[math.ceil(3 * (self.counts[axis] - 1) / 8) :].sum()
        )

    def make_real(self, spectrum: Array) -> None:
        """Where both of two conjugate modes are stored, remove what rounding has put between them.

        The values never show that part, so nothing else would stop an instability of it.
        """
        modes = spectrum.reshape(-1, self.line)[: self.lines].reshape(*self.slab_modes, self.line)
        for last in (0, -1) if self.counts[-1] % 2 == 0 else (0,):
            plane = modes[..., last, :]
            plane += np.roll(np.flip(plane), 1, tuple(range(plane.ndim))).conj()
            plane /= 2
