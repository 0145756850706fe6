"""The weights of Krogstad's exponential method, from the functions phi_k of a matrix.

phi_0(z) = exp(z), and phi_{k+1}(z) = (phi_k(z) - 1/k!)/z. They are computed by Taylor's series at
a small part of z, and then by doubling, which needs no division and so allows any matrix.
"""

from __future__ import annotations

import math

import numpy as np

from ..fourier.calls import Array, aligned_zeros

# For each stage and then the result: its time as a share of the step, and the numbers of the
# weights of the start and of each earlier stage's rate.
STAGES = ((0.5, (0, 1)), (0.5, (0, 2, 3)), (1.0, (4, 5, None, 6)), (1.0, (4, 7, 8, 8, 9)))
WEIGHTS = 10

_TERMS = 15  # of the series of phi_3, for |z| <= 1
_CHUNK = 8192  # entries at a time, so that the temporaries stay in the cache
_CACHED_BYTES = 2**25  # of weights for steps that may come again


class Weights:
    """tables[block][k, number, i, j] are those of a block's matrix, for the step/2^k."""

    def __init__(self, matrices: list[Array], lengths: int) -> None:
        self._matrices, self.step = matrices, 0.0
        self.tables = [aligned_zeros((lengths, WEIGHTS, *m.shape), m.dtype.type) for m in matrices]
        self._known: dict[float, list[Array]] = {}  # the latest last
        self._most_known = min(16, _CACHED_BYTES // sum(table.nbytes for table in self.tables))

    def use(self, step: float, slack: float) -> None:
        """Fill the tables for this step, or for a known one that is within `slack` of it."""
        if self.step and abs(step - self.step) <= slack:
            return
        self.step = next((known for known in self._known if abs(step - known) <= slack), step)
        copies = self._known.pop(self.step, None)
        for k, (table, matrix) in enumerate(zip(self.tables, self._matrices, strict=True)):
            if copies:
                table[...] = copies[k]
            else:
                _fill(table, matrix, step)
        if self._most_known:
            if len(self._known) == self._most_known:
                del self._known[next(iter(self._known))]
            self._known[self.step] = copies or [table.copy() for table in self.tables]


def _fill(weights: Array, matrix: Array, step: float) -> None:
    weights, matrix = (array.reshape(*array.shape[:-2], -1) for array in (weights, matrix))
    size = _CHUNK // len(matrix) ** 2 + 1
    with np.errstate(all="ignore"):  # an overflow shows in the step
        for start in range(0, matrix.shape[-1], size):
            chunk = slice(start, start + size)
            half = phi_functions(matrix[..., chunk] * (step / 2 ** len(weights)))
            for k in reversed(range(len(weights))):
                whole = doubled(half)
                weights[k, ..., chunk] = _krogstad(half, whole, step / 2**k)
                half = whole


def _krogstad(half: Array, whole: Array, h: float) -> list[Array]:
    exp, one, two, three = whole
    return [
        half[0],
        h / 2 * half[1],
        h * (half[1] / 2 - half[2]),
        h * half[2],
        exp,
        h * (one - 2 * two),
        2 * h * two,
        h * (one - 3 * two + 4 * three),
        h * (2 * two - 4 * three),
        h * (4 * three - two),
    ]


def phi_functions(z: Array) -> Array:
    """[k, i, j, mode] for k = 0 to 3."""
    # The square tells the size of a wave equation's matrix, whose own entries are 1 and k^2.
    radius = np.sqrt(np.abs(_product(z, z)).sum(axis=0).max(axis=0))
    halvings = np.frexp(radius)[1].clip(min=0)
    small, identity = z * np.exp2(-halvings), np.eye(len(z))[..., None]
    phi = np.empty((4, *z.shape), z.dtype)
    series = identity / math.factorial(_TERMS + 3)
    for k in reversed(range(_TERMS + 3)):
        series = _product(small, series) + identity / math.factorial(k)
        if k < 4:
            phi[k] = series
    for count in range(halvings.max()):
        phi = np.where(halvings > count, doubled(phi), phi)
    return phi


def doubled(phi: Array) -> Array:
    """The functions at 2z, from those at z."""
    result = _product(phi[0], phi)
    result[1] = (result[1] + phi[1]) / 2
    result[2] = (result[2] + phi[1] + phi[2]) / 4
    result[3] = (result[3] + phi[1] / 2 + phi[2] + phi[3]) / 8
    return result


def _product(left: Array, right: Array) -> Array:
    """Of matrices [i, j, mode]. There may be a stack of them on the right."""
    result: Array = left[:, :1] * right[..., :1, :, :]
    for j in range(1, len(left)):
        result += left[:, j : j + 1] * right[..., j : j + 1, :, :]
    return result
