"""Richardson's extrapolation from the kept values on finer and finer meshes (Romberg's table).

Every way to extrapolate the latest meshes is compared with the way that takes one mesh more. The
one that changes least is the result, and that change is its error.

Arrays have the axes (problem, unknown, row, column). Each unknown of each problem is measured
against its own largest value.
"""

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pdisc._native import kernels
from pdisc._runtime.arrays import SMALLEST, Floats

_DEEPEST = 7  # meshes in one extrapolation; more would only magnify rounding
_KEPT = _DEEPEST + 1  # so that the last results but two can still be formed
_NEAR_ROUNDING = 1e-9  # below this, an error that stops falling is taken for rounding
_ROUNDING = 5e-17  # of the largest value, in each cell; it adds up as a random walk
_SLOWEST_RATIO = 0.95
_FAR_OFF = 0.01  # a mesh with such an error is no measure of the solution's size
_ALL_ROUNDING = 1e-11  # of the largest unknown
_FINE_CELLS = 400  # along a side
_MAGNIFIED_ROUNDING = 5e-15  # in the data and the coefficients, with a margin
_LARGEST_GAIN = 30  # that is believed of one mesh more, where a small change may be luck


class _Choice(NamedTuple):
    """Weights for the levels, which give the values and their errors."""

    levels: list[Floats]
    values: Floats
    errors: Floats
    noise: float  # the rounding that the values hold at least, relative to their size


class Table:
    """The kept values on the latest meshes, and the best extrapolation from them.

    Unless the problem `is_smooth`, its error need be no series in the step. A result then counts as
    no better than its distance from those of the two meshes before. It `may_be_lucky` if few
    numbers need to agree: few nodes are kept, or all the error comes from one narrow feature.
    """

    def __init__(
        self,
        order: int,
        first_nodes: int,
        starts_from_zero: NDArray[np.bool_],
        *,
        is_smooth: bool,
        may_be_lucky: bool,
    ) -> None:
        self.order, self.is_smooth, self.may_be_lucky = order, is_smooth, may_be_lucky
        self.first_cells = math.sqrt(first_nodes)  # along a side
        self.starts_from_zero = starts_from_zero  # by problem and unknown
        self.is_zero: NDArray[np.bool_] | bool = False
        self.cuts: list[int] = []
        self.levels: list[Floats] = []
        self.are_whole = True
        self.history: list[float] = []  # the least change in the table, after each mesh
        self.slow: list[bool] = []  # and whether it had fallen slowly
        self.earlier: list[Floats] = []  # the weights of the result after each mesh
        # The best result, with the error that it likely has and with the error that it may have.
        self.likely: _Choice | None = None
        self.at_worst: _Choice | None = None
        self.error = math.inf  # the size of the second

    def add(self, parts: int, values: Floats, is_whole: bool) -> None:
        """Take the values on the first mesh with each step cut into `parts`."""
        self.are_whole &= is_whole
        self.shape, values = values.shape, _by_unknown(values)
        self.cuts, self.levels = [*self.cuts, parts][-_KEPT:], [*self.levels, values][-_KEPT:]
        self.sizes = kernels.largest_magnitudes(values)
        if len(self.levels) < 2:
            return
        choice, change, finest_error = self._least_changed()
        is_system = self.shape[1] > 1
        if finest_error > _FAR_OFF or (is_system and self._may_be_zero(self.sizes).any()):
            self.sizes = self._sizes_by(choice)
            choice, change, _ = self._least_changed()
        ratio = change / self.history[-1] if self.history and 0 < self.history[-1] < math.inf else 1
        self.slow.append(bool(self.history) and ratio > 0.1 and change > 10 * choice.noise)
        at_worst, error = self._at_worst(choice, change, ratio)
        self.history.append(change)
        self.earlier.append(choice.values)
        # Rounding grows gently, and an earlier result is then better. A leap shows it was luck.
        if error <= self.error or self.error > _NEAR_ROUNDING or ratio > 5:
            self.likely = at_worst if any(self.slow[-2:]) else choice
            self.at_worst, self.error = at_worst, error

    def _least_changed(self) -> tuple[_Choice, float, float]:
        """The best way to extrapolate, its change, and the change of the finest mesh itself."""
        own, changes, magnifications = _weights(tuple(self.cuts), self.order)
        largest = self._largest(changes)
        rounding, magnified = _ROUNDING * self.first_cells, 0.0
        if largest[0] > _FAR_OFF:  # what magnifies the scheme's error magnifies rounding as much
            cells = self.first_cells * self.cuts[-1]
            magnified = _MAGNIFIED_ROUNDING * largest[0] * cells**self.order
        noise = [max(rounding * magnification, magnified) for magnification in magnifications]
        largest = list(map(max, largest, noise))
        way = largest.index(min(largest))
        return _Choice(self.levels, own[way], changes[way], noise[way]), largest[way], largest[0]

    def _at_worst(self, choice: _Choice, change: float, ratio: float) -> tuple[_Choice, float]:
        """The choice with the error that it may have, and the size of that."""
        # Where the table converges slowly, each change is a small part of the error. The changes
        # are then summed as a geometric series, with a margin of two.
        factor = 2 / (1 - min(_SLOWEST_RATIO, ratio)) if self.slow[-1] else 1.0
        candidates, sizes = [factor * choice.errors], [factor * change]
        if shifts := self._shifts(choice.values):
            candidates += shifts
            sizes += [size if size < math.inf else 0 for size in self._largest(np.array(shifts))]
        return choice._replace(errors=candidates[sizes.index(max(sizes))]), max(sizes)

    def _shifts(self, weights: Floats) -> list[Floats]:
        """Rounding or luck in the finest mesh moves all ways alike, but not the earlier results."""

        def shift(meshes_ago: int) -> Floats:
            return weights - np.append(self.earlier[-meshes_ago], [0] * meshes_ago)[-len(weights) :]

        if not self.earlier:
            return []
        if self._is_erratic():
            return [shift(meshes_ago) for meshes_ago in (1, 2)[: len(self.earlier)]]
        if any(self.slow[-2:]):
            return [shift(1)]
        if self.may_be_lucky or self.history[0] > _FAR_OFF:
            return [shift(1) / _LARGEST_GAIN]
        return []

    def _is_erratic(self) -> bool:
        """Whether two meshes may well agree by chance."""
        began_far_off = any(change > _FAR_OFF for change in self.history[:1])
        return not self.is_smooth or (began_far_off and self.may_be_lucky)

    def _largest(self, changes: Floats) -> list[float]:
        """Of each row of weights, over the nodes where the finest mesh has a value."""
        largest = kernels.largest_sums(self.levels, changes, self.sizes)
        if self.are_whole:
            return largest
        has_value = ~np.isnan(self.levels[-1])
        lacks = [(np.isnan(level) & has_value).any() for level in self.levels]
        return np.where(changes[:, lacks].any(axis=1), np.inf, largest).tolist()

    def _extrapolated(self, choice: _Choice) -> tuple[Floats, Floats]:
        floors, finest = choice.noise * self.sizes, self.levels[-1]
        return kernels.extrapolate(choice.levels, choice.values, choice.errors, floors, finest)

    def _sizes_by(self, choice: _Choice) -> Floats:
        """The largest values of an extrapolation, while `sizes` are those of the finest mesh.

        An unknown of a system may be zero but for the error of the meshes. Then it starts from
        zero, is tiny beside the others, and either extrapolation takes it away or it is noise even
        on a fine mesh. It has no size of its own, and takes the largest.
        """
        sizes, errors = (
            kernels.largest_magnitudes(array).reshape(self.shape[:2])
            for array in self._extrapolated(choice)
        )
        has_fallen = sizes < 1e-3 * self.sizes.reshape(sizes.shape)
        is_fine = len(self.cuts) > 2 and self.first_cells * self.cuts[-1] > _FINE_CELLS
        is_noise = is_fine & ((errors > 1e-3 * sizes) | (self.slow[-2:] == [True, True]))
        self.is_zero = (self.is_zero | has_fallen | is_noise) & self._may_be_zero(sizes)
        return np.where(self.is_zero, sizes.max(axis=1, keepdims=True), sizes).ravel()

    def _may_be_zero(self, sizes: Floats) -> NDArray[np.bool_]:
        sizes = sizes.reshape(self.shape[:2])
        return self.starts_from_zero & (sizes < _ALL_ROUNDING * sizes.max(axis=1, keepdims=True))

    def is_done(self, tol: float) -> bool:
        """Whether the tolerance is met, or rounding keeps the error from falling."""
        if self.is_met(tol):
            return self._is_confirmed(tol)
        stalled = len(self.history) > 3 and min(self.history[-2:]) > min(self.history[:-2]) / 2
        # A long formula may lose so many digits that finer meshes are worse well before that.
        worsens = stalled and self.history[-1] > self.history[-2] > self.history[-3]
        floor = max(_NEAR_ROUNDING, 10 * self.likely.noise if self.likely else 0)
        return stalled and self.error < floor * (1000 if worsens else 1)

    def is_met(self, tol: float) -> bool:
        return self.error <= tol and (not any(self.slow[-1:]) or self._is_settled())

    def _is_confirmed(self, tol: float) -> bool:
        """Whether there are enough meshes to show that the table converges."""
        gaps = len(self.history)
        # Meshes that do not resolve a layer can agree, since they all miss it.
        if gaps > 1 and self.history[0] > _FAR_OFF and self.history[-2] > 1000 * tol:
            return False
        if self._is_erratic():
            return gaps > 2 or tol == math.inf
        if gaps < 2:
            return self.error <= tol / _LARGEST_GAIN ** (2 if self.may_be_lucky else 1)
        # The second term of the series is about the square of the first.
        return gaps > 2 or self.history[0] ** 2 <= 100 * tol

    def _is_settled(self) -> bool:
        """Whether the error is small beside the range too: a large offset could hide a pole."""
        values, errors = (array.reshape(len(self.sizes), -1) for array in self.best(math.inf))
        ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
        allowed = np.fmax(_FAR_OFF * ranges, _NEAR_ROUNDING * self.sizes)
        return not (errors > allowed[:, None]).any()

    def best(self, tol: float) -> tuple[Floats, Floats]:
        """The values and their errors. Where only the finest mesh has a value, that stands."""
        finest, choice = self.levels[-1], self.likely if self.error <= tol else self.at_worst
        values, errors = self._extrapolated(choice) if choice else (finest, finest + np.inf)
        return values.reshape(self.shape), errors.reshape(self.shape)

    def finest(self) -> Floats:
        return self.levels[-1].reshape(self.shape)

    def relative(self, errors: Floats) -> float:
        """The largest of these errors, as a part of its unknown's size."""
        largest = kernels.largest_magnitudes(_by_unknown(errors))
        pairs = zip(largest.tolist(), self.sizes.tolist(), strict=True)
        return max((error / size for error, size in pairs if error > SMALLEST), default=0.0)


def _by_unknown(values: Floats) -> Floats:
    """The kernels find one size for each problem, so each unknown is made a problem."""
    return values.reshape(-1, 1, *values.shape[2:])


@cache
def _weights(cuts: tuple[int, ...], order: int) -> tuple[Floats, Floats, list[float]]:
    """Rows of weights for the levels: each extrapolation, and its change with one level more.

    The third result is how much each extrapolation magnifies the rounding of the first mesh.
    """

    def extrapolation(depth: int, stride: int) -> Floats:
        # The divided difference of u/h**order in h**stride annihilates the terms of the error.
        steps, weights = min(cuts[-depth:]) / np.array(cuts[-depth:]), np.zeros(len(cuts))
        gaps = steps[:, None] ** stride - steps**stride + np.eye(depth)
        weights[-depth:] = 1 / (steps**order * gaps.prod(axis=1))
        return weights / weights.sum()

    ways = list(itertools.product(range(1, min(len(cuts), _DEEPEST)), range(1, order + 1)))
    own = np.array([extrapolation(depth, stride) for depth, stride in ways])
    changes = np.array([extrapolation(depth + 1, stride) for depth, stride in ways]) - own
    return own, changes, np.linalg.norm(own * cuts, axis=1).tolist()
