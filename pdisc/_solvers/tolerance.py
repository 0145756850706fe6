"""A march to a tolerance: Richardson's extrapolation over finer and finer meshes (Romberg's table).

Each cell of the user's mesh is cut evenly, so the error at the user's nodes is a series in the
size of the cut, whatever the grading. A symmetric scheme has its even powers only. Every way to
extrapolate the latest meshes is compared with the way that takes one mesh more, and the one that
changes least is returned, with that change as its error.
"""

import itertools
import math
from collections.abc import Iterator
from functools import cache
from numbers import Real
from typing import NamedTuple

import numpy as np

from pdisc._native import kernels
from pdisc._problem.edges import EdgeFunctions
from pdisc._problem.marching import march_into
from pdisc._problem.output import output_array
from pdisc._problem.problem import Problem
from pdisc._problem.resampling import places_in, subdivided
from pdisc._problem.resolution import joined, lacking_nodes, less_tight
from pdisc._problem.trials import Mesh, corner_nodes, lacking, marched, on_mesh
from pdisc._runtime.arrays import SMALLEST, Floats, Indices
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory

_LEAST_CELLS = 16  # along a side of the first mesh
_DEEPEST = 7  # meshes in one extrapolation; more would only magnify rounding
_MOST_NANOSECONDS = 3e8  # of estimated work for one mesh, once three are done
_NEAR_ROUNDING = 1e-9  # below this, an error that stops falling is taken for rounding
_ROUNDING = 5e-17  # of the largest value, in each cell; it adds up as a random walk
_SLOWEST_RATIO = 0.95
_POINTS = 8  # through which sampled data are interpolated; two more tell what that costs


class Refinement(NamedTuple):
    values: Floats  # with the axes (problem, unknown, row, column)
    errors: Floats
    first_bad: Indices
    reached: float  # the largest error, relative to the largest value of its problem
    nodes: tuple[int, int]  # of the finest mesh


def checked_tol(tol: object) -> float:
    if not isinstance(tol, Real) or not 0 < float(tol) < 1:
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}.")
    return float(tol)


def refine(
    problem: Problem, functions: EdgeFunctions, tol: float, workers: int | None, progress: bool
) -> Refinement:
    """Refine until the tolerance is met, or the work runs out, or rounding takes over."""
    if (order := problem.scheme.order) is None:
        raise InputError(
            "tol needs a scheme that tends to a PDE as the mesh is refined. Write its steps as "
            "x[1] - x[0] and y[1] - y[0], not as numbers or parameters."
        )
    require_memory(math.prod(problem.kept_shape), 7, "With tol=, keep fewer nodes with every=.")
    base, kept = _first_mesh(problem, functions), problem.kept_coordinates()
    table, breakdowns, data_errors = _Table(order, len(base[0]) * len(base[1])), 0, None
    for parts in _cuts(order):
        mesh = subdivided(base[0], parts), subdivided(base[1], parts)
        try:
            if not all(map(kernels.is_monotone, mesh)):
                raise InputError("The steps are too short to be cut: move the origin nearer.")
            trial = on_mesh(problem, mesh, kept, functions, _POINTS)
            kernel = trial.scheme.kernel(*mesh, trial.corner)
            work = math.prod(problem.batch_shape) * trial.node_count * kernel.cell_time
            if parts > 4 and work > _MOST_NANOSECONDS:
                break
            u = output_array(None, trial.kept_shape)
        except InputError:  # no room for the next mesh
            if parts == 1:
                raise
            break
        finest, first_bad = trial, march_into(u, trial, kernel, workers, progress=progress)
        is_whole = trial.is_whole(first_bad)
        table.add(parts, trial.by_problem(u), is_whole)
        if parts == 2:
            data_errors = _errors_of_data(problem, functions, base, table.levels[-1], workers)
        # A coarse mesh may break down where a fine one does not, so that must happen thrice.
        breakdowns = 0 if is_whole else breakdowns + 1
        if breakdowns >= 3 and parts >= 8 and problem.options["on_breakdown"] == "raise":
            break
        if table.is_done(tol if data_errors is None else max(tol, table.relative(data_errors))):
            break
    values, errors = table.best()
    if data_errors is not None:
        errors = np.fmax(errors, data_errors)
    nodes = len(finest.x), len(finest.y)
    first_bad = _on_users_mesh(problem, finest, first_bad)
    return Refinement(values, errors, first_bad, table.relative(errors), nodes)


def _first_mesh(problem: Problem, functions: EdgeFunctions) -> Mesh:
    """The user's mesh, cut if it is tiny, with the nodes that the data need."""
    x, y = (subdivided(s, -(-_LEAST_CELLS // (len(s) - 1))) for s in (problem.x, problem.y))
    cut = Problem("march", x, y, problem.edges, problem.scheme, problem.corner)
    extra, rows = lacking(cut), math.prod(problem.kept_shape[:-2])
    for extras, (name, nodes) in zip(extra, corner_nodes(cut).items(), strict=True):
        if name in functions and rows:
            extras.append(lacking_nodes(nodes, functions[name], rows))
    return joined(x, extra[0]), joined(y, extra[1])


def _errors_of_data(
    problem: Problem, functions: EdgeFunctions, base: Mesh, values: Floats, workers: int | None
) -> Floats | None:
    """What no refinement can mend, given the `values` on the bisected base.

    It is the change when samples are interpolated more finely, and jumps and singular points are
    closed in on less tightly.
    """
    x, y = less_tight(base[0], problem.x), less_tight(base[1], problem.y)
    is_sampled = problem.scheme.coefficient_arrays() or not all(
        name in functions or not np.ptp(problem.edges[name], axis=-1).any()
        for name in corner_nodes(problem)
    )
    if not is_sampled and (len(x), len(y)) == tuple(map(len, base)):
        return None
    kept = problem.kept_coordinates()
    other = on_mesh(problem, (subdivided(x, 2), subdivided(y, 2)), kept, functions, _POINTS + 2)
    return np.abs(marched(other, workers) - values)


def _cuts(order: int) -> Iterator[int]:
    """Bulirsch's 1, 2, 3, 4, 6, 8, ..., or at first order, which rounds worse, Romberg's."""
    yield 1
    for power in itertools.count(1):
        yield from (2**power, 3 * 2 ** (power - 1))[:order]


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

    ways = list(itertools.product(range(1, len(cuts)), range(1, order + 1)))
    own = np.array([extrapolation(depth, stride) for depth, stride in ways])
    changes = np.array([extrapolation(depth + 1, stride) for depth, stride in ways]) - own
    return own, changes, np.linalg.norm(own * cuts, axis=1).tolist()


class _Table:
    """The kept values on the latest meshes, and the best extrapolation from them."""

    def __init__(self, order: int, first_nodes: int) -> None:
        self.order, self.rounding = order, _ROUNDING * math.sqrt(first_nodes)
        self.cuts: list[int] = []
        self.levels: list[Floats] = []
        self.history: list[float] = []  # the least change in the table, after each mesh
        self.choice: tuple[list[Floats], Floats, Floats, float] | None = None
        self.error, self.are_whole = math.inf, True

    def add(self, parts: int, values: Floats, is_whole: bool) -> None:
        self.are_whole &= is_whole
        self.cuts, self.levels = [*self.cuts, parts][-_DEEPEST:], [*self.levels, values][-_DEEPEST:]
        self.sizes = kernels.largest_magnitudes(values)
        if len(self.levels) < 2:
            return
        own, changes, magnifications = _weights(tuple(self.cuts), self.order)
        noise = [self.rounding * magnification for magnification in magnifications]
        largest = list(map(max, self._largest(changes), noise))
        way = largest.index(change := min(largest))
        # Where data are rough the table converges slowly, and each change is a small part of the
        # error. The changes are then summed as a geometric series, with a margin of two.
        ratio = change / self.history[-1] if self.history and 0 < self.history[-1] < math.inf else 1
        is_slow = ratio > 0.1 and change > 10 * noise[way] and self.history
        factor = 2 / (1 - min(ratio, _SLOWEST_RATIO)) if is_slow else 1.0
        self.history.append(change)
        error, differences = change * factor, factor * changes[way]
        if is_slow and self.choice:
            # Rounding in the finest mesh moves all ways alike, but not the last mesh's result.
            shift = own[way] - np.append(self.last_weights, 0)[-len(self.cuts) :]
            (moved,) = self._largest(shift[None])
            if error < moved < math.inf:
                error, differences = moved, shift
        self.last_weights: Floats = own[way]
        if error <= self.error or self.error > _NEAR_ROUNDING:
            self.choice, self.error = (self.levels, own[way], differences, noise[way]), error

    def _largest(self, changes: Floats) -> list[float]:
        """Of each row of weights, over the nodes where the finest mesh has a value."""
        largest = kernels.largest_sums(self.levels, changes, self.sizes)
        if self.are_whole:
            return largest
        has_value = ~np.isnan(self.levels[-1])
        lacks = [(np.isnan(level) & has_value).any() for level in self.levels]
        return np.where(changes[:, lacks].any(axis=1), np.inf, largest).tolist()

    def is_done(self, tol: float) -> bool:
        if len(self.history) < 2:  # one gap does not show whether the table converges
            return self.error <= tol / 30
        stalled = len(self.history) > 3 and min(self.history[-2:]) > min(self.history[:-2]) / 2
        # A long formula may lose so many digits that finer meshes are worse well before that.
        worsens = stalled and self.history[-1] > self.history[-2] > self.history[-3]
        return self.error <= tol or (
            stalled and self.error < _NEAR_ROUNDING * (1000 if worsens else 1)
        )

    def best(self) -> tuple[Floats, Floats]:
        """The values and their errors. Where only the finest mesh has a value, that stands."""
        finest = self.levels[-1]
        if self.choice is None:
            return finest, finest + np.inf
        levels, own, change, noise = self.choice
        return kernels.extrapolate(levels, own, change, noise * self.sizes, finest)

    def relative(self, errors: Floats) -> float:
        pairs = zip(kernels.largest_magnitudes(errors).tolist(), self.sizes.tolist(), strict=True)
        return max((error / size for error, size in pairs if error > SMALLEST), default=0.0)


def _on_users_mesh(problem: Problem, finest: Problem, first_bad: Indices) -> Indices:
    """The user's first node at or beyond each bad node of the finest mesh."""
    found = np.full(len(first_bad), problem.node_count)
    if finest.is_whole(first_bad):
        return found
    for member in np.flatnonzero(first_bad < finest.node_count):
        bad = divmod(int(first_bad[member]), len(finest.y))
        m, n = (
            len(own) - 1 - places_in(own[::-1], fine[[i]])[0]
            for own, fine, i in zip(
                problem.marching_nodes(), finest.marching_nodes(), bad, strict=True
            )
        )
        found[member] = m * len(problem.y) + n
    return found
