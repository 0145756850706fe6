"""`accuracy=` for periodic data: runs with more modes and shorter steps, until two of them agree.

A run starts again on more nodes as soon as its highest modes grow too large. That alone would miss
a spectrum with gaps, and says nothing of the steps or of chaos. So the verdict always rests on two
runs that share neither their nodes nor their steps.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import usable_memory

from ..driver import TOO_MANY_STEPS, Outcome, drive
from ..judge.resolution import worst_hidden
from ..problem import InitialValueProblem
from ..steppers.exponential import ExponentialStepper
from .calls import Array
from .frame import Frame
from .mesh import Mesh, one_period
from .products import products_of
from .start import prepared
from .symbolic.split import NotForFourier, split_of

# By the number of axes: the nodes along each on which the data are first looked at, and the most
# nodes in all.
_FIRST_LOOK = {1: 1125, 2: 135, 3: 45}
_MOST_NODES = {1: 2**14, 2: 2**18, 3: 2**20}
_MOST_STEPS = 3e6

_TAIL = 10  # the top quarter of the modes, over the accuracy; what lies beyond is far smaller
_UNRESOLVED = 0.01  # a tail at which a run on the finest mesh is given up
_LEAST_TOL = 1e-15
_UNRELATED = 0.05  # a difference between runs that tells nothing of how fast they converge
_ROUNDING, _NUDGE = 2e-15, 5e-16


class _Search(NamedTuple):
    problem: InitialValueProblem
    accuracy: float
    limit: float  # of the tail, beyond which a run starts again
    most_nodes: float


class _Run(NamedTuple):
    outcome: Outcome
    counts: list[int]
    tol: float
    number: int
    tails: Floats  # the largest along each axis, beside the size of the row
    size: float  # a bound on the evolving rows, between the kept times too


class _TooCoarse(Exception):
    pass


def suits_fourier(problem: InitialValueProblem) -> bool:
    """Not a diffusion whose highest derivative has a varying factor: that needs implicit steps."""
    try:
        if products_of(split_of(problem.system)).has_varying_stiffness:
            return False
        prepared(problem.with_cells([16] * len(problem.axes), is_trial=True))
    except InputError as error:  # any other may be the fault of so coarse a mesh
        return not isinstance(error, NotForFourier)
    return True


def solve_to(problem: InitialValueProblem, accuracy: float) -> tuple[Outcome, float]:
    """The last run, on its own nodes, and the estimate of its whole error."""
    problem = replace(problem, order="spectral", step=None)
    try:
        return _until_two_agree(problem, accuracy)
    except _TooCoarse:  # even on the finest mesh, as at a shock; so show what a quick run gives
        quick = problem.with_cells([_FIRST_LOOK[len(problem.axes)]] * len(problem.axes), tol=1e-4)
    return drive(quick, ExponentialStepper(prepared(quick)), most_steps=_MOST_STEPS), math.inf


def _until_two_agree(problem: InitialValueProblem, accuracy: float) -> tuple[Outcome, float]:
    most, limit = _most_nodes(problem), max(_TAIL * accuracy, 1e-13)
    counts, rough_data = _counts_for_the_data(problem, limit, most)
    search = _Search(problem, accuracy, math.inf if rough_data.any() else limit, most)
    run = _resolved_run(search, counts, min(accuracy, 1e-4), 0)
    changes, reached = list[float](), math.inf
    while True:
        is_rough = rough_data | (run.tails > limit)
        counts = _next_counts(run, is_rough, changes, accuracy)
        if math.prod(counts) > 2 * most:
            return run.outcome, reached
        tol = max(run.tol * _gain(changes, bool(is_rough.any()), accuracy), _LEAST_TOL)
        last, run = run, _resolved_run(search, counts, tol, run.number + 1)
        if run.outcome.failure and run.outcome.failure.cause == TOO_MANY_STEPS:
            return last.outcome, reached
        if run.outcome.failure and last.outcome.failure:
            return run.outcome, math.inf
        if run.outcome.failure or last.outcome.failure:
            changes, reached = [], math.inf
            continue
        changes.append(_change(problem, last, run, accuracy))
        if (is_rough | (run.tails > limit)).any():  # the error falls slowly, by fits and starts
            reached = 2 * max(changes[-1], changes[-2] / 4) if changes[1:] else math.inf
            best = reached * (math.prod(run.counts) / (2 * most)) ** (4 / len(counts))
            is_hopeless = changes[1:] and changes[-1] > changes[-2] / 10 and best > accuracy
        else:
            reached = changes[-1] / (3 if run.outcome.steps > 1.4 * last.outcome.steps else 1)
            best = changes[-1] * (_LEAST_TOL / last.tol) ** 0.8
            is_hopeless = changes[1:] and changes[-1] > changes[-2] / 3 and best > accuracy
        if reached <= max(accuracy, _ROUNDING) or is_hopeless:
            return run.outcome, max(reached, _ROUNDING)


def _next_counts(run: _Run, is_rough: Array, changes: list[float], accuracy: float) -> list[int]:
    """Where the modes seem to suffice, the nodes need only be other ones."""
    is_stalled = run.outcome.failure or (changes[1:] and changes[-1] > changes[-2] / 3)
    factors = np.where(bool(is_stalled) | (run.tails > accuracy / 10), 1.25, 1.05)
    return _enlarged(run.counts, np.where(is_rough, 1.9, factors))


def _gain(changes: list[float], is_rough: bool, accuracy: float) -> float:
    """The next tol over the last. A 32nd halves the steps, and leaves a 16th of their error."""
    if is_rough:
        return 1 / 6
    if not changes or (min(changes[-2:]) > _UNRELATED and changes[1:]):
        return 1 / 32
    return float(np.clip((30 * accuracy / changes[-1]) ** 1.25, 1e-3, 1 / 32))


def _most_nodes(problem: InitialValueProblem) -> float:
    """A user who wants values on a finer mesh than that is ready to wait for it."""
    doubles = len(problem.system.rows) * (60 + 3 * len(problem.t))
    wanted = max(_MOST_NODES[len(problem.axes)], 4 * math.prod(problem.shape))
    return min(wanted, usable_memory() / (16 * doubles))


def _enlarged(counts: Sequence[int], factors: Any) -> list[int]:
    """The next even counts that have quick transforms."""
    halves = np.ceil(np.multiply(counts, factors) / 2).astype(int).tolist()
    return [2 * next_fast_len(half, real=True) for half in halves]


def _profiles(mesh: Mesh, spectra: Sequence[Array]) -> list[Floats]:
    """For each axis, [row, wave number]: the sum of the amplitudes from that number on."""
    return [
        np.array([mesh.profile(spectrum, axis)[::-1].cumsum()[::-1] for spectrum in spectra])
        for axis in range(len(mesh.counts))
    ]


def _beside(sizes: Floats) -> Floats:
    """A row that is far smaller than the others may be all rounding."""
    return np.maximum(sizes, 1e-3 * sizes.max() or 1)


def _counts_for_the_data(
    problem: InitialValueProblem, limit: float, most: float
) -> tuple[list[int], Array]:
    """The nodes to begin with, and for each axis whether the data are rough along it."""
    axes = len(problem.axes)
    counts = first = [max(_FIRST_LOOK[axes], count - 1) for count in problem.shape]
    while True:
        needed, far_more = _needed_counts(problem.with_cells(counts), limit / 3)
        if not (is_short := far_more > counts).any() or math.prod(counts) * 2**axes > most:
            break
        counts = _enlarged(counts, np.where(is_short, 2, 1))
    is_rough = (needed > counts) | (far_more > 2 * needed + 8)
    needed = np.where(is_rough, np.minimum(needed, np.divide(first, 2)), needed)
    counts = _enlarged(needed.clip(min=8).tolist(), 1)
    while worst_hidden(problem, counts).share > 0.1:  # a peak that all runs might miss
        if math.prod(counts) * 1.5**axes > most:
            return counts, np.ones(axes, bool)
        counts = _enlarged(counts, 1.5)
    return counts, is_rough


def _needed_counts(problem: InitialValueProblem, limit: float) -> list[Floats]:
    """The nodes at which the tail of the data and coefficients is the limit, and a 30th of it."""
    mesh = Mesh([n - 1 for n in problem.shape], list(map(np.ptp, problem.axes)), "spectral")
    data = problem.initial_rows()
    rows = Frame(problem).enter(data)[split_of(problem.system).evolving]
    fields = problem.coefficient_rows(problem.t[0])[one_period(len(mesh.counts))]
    profiles = _profiles(mesh, list(map(mesh.spectrum, [*rows, *fields])))
    sizes = profiles[0][:, :1].copy()
    sizes[: len(rows)] = _beside(sizes[: len(rows)])
    rounding = 1e-15 * math.sqrt(mesh.nodes) * sizes
    rounding[: len(rows)] += 1e-15 * math.sqrt(mesh.nodes) * np.abs(data).max()
    return [
        np.array([(p > share * sizes + rounding).any(axis=0).sum() * 8 / 3 for p in profiles])
        for share in (limit, limit / 30)
    ]


class _Watched(ExponentialStepper):
    """Looks at its highest modes now and then, and stops where they pass the limit."""

    limit, nudge = math.inf, 0.0
    tails: Any = 0.0
    sizes: Any = 0.0

    def advance(self, goal: float, pause: float) -> None:
        mesh, t = self.space.mesh, self.space.problem.t
        super().advance(goal, self.time + (t[-1] - t[0]) / 32)
        if self.nudge:
            self._nudge_long_waves()
        profiles = _profiles(mesh, [field[0] for field in self.space.state.values()])
        self.sizes = np.maximum(self.sizes, profiles[0][:, 0])
        tops = [p[:, 3 * (n - 1) // 8 + 1] for p, n in zip(profiles, mesh.counts, strict=True)]
        self.tails = np.maximum(self.tails, (tops / _beside(self.sizes)).max(axis=1))
        if self.tails.max() > self.limit:
            raise _TooCoarse

    def _nudge_long_waves(self) -> None:
        """Add a few roundings, with the other sign than in the last run.

        An instability that feeds on rounding could else lead both runs to the same wrong state.
        Modes that are exactly zero have no rounding, and stay so.
        """
        mesh = self.space.mesh
        is_long = mesh.flat(sum(map(np.abs, mesh.waves)) <= 8).astype(bool)
        for field in self.space.state.values():
            field[0] += self.nudge * (1 + 0.6j) * mesh.norm(field[0]) * is_long * (field[0] != 0)
        self.space.tidy()
        self.nudge = 0.0


def _resolved_run(search: _Search, counts: list[int], tol: float, number: int) -> _Run:
    """Start again on more nodes, as often as the tail passes its limit."""
    furthest = 0.0
    while True:
        trial = search.problem.with_cells(counts, tol=tol)
        is_finest = math.prod(counts) * 1.5 ** len(counts) > search.most_nodes
        stepper = _Watched(prepared(trial))
        stepper.fewest_steps = math.ceil(1.6**number)  # for kept times that lie closer than steps
        stepper.nudge = min(_NUDGE, search.accuracy / 2000) * (-1) ** number
        stepper.limit = max(search.limit, _UNRESOLVED if is_finest else 0)
        try:
            outcome = drive(trial, stepper, most_steps=_MOST_STEPS)
            tails = stepper.tails + np.zeros(len(counts))
            return _Run(outcome, counts, tol, number, tails, float(np.max(stepper.sizes)))
        except _TooCoarse:
            if is_finest:
                raise
        counts = _enlarged(counts, np.where(stepper.tails > search.limit / 100, 1.5, 1))
        # Steps at their limit of stability fill the highest modes too, and sooner if finer.
        if (progress := abs(stepper.time - trial.t[0])) < 0.9 * furthest:
            tol = min(tol, max(tol / 30, search.limit / 1e4, _LEAST_TOL))
        furthest = max(progress, furthest)
        del stepper  # before the next one needs its memory


def _change(problem: InitialValueProblem, old: _Run, new: _Run, accuracy: float) -> float:
    """The largest difference in an unknown, beside its largest value."""
    system = problem.system
    unknowns = slice(sum(not system.rows[quantity.real][1] for quantity in system.quantities))
    before, after = (run.outcome.levels.of_quantities(unknowns) for run in (old, new))
    space, sizes, changes = tuple(range(1, after.values.ndim - 1)), 0.0, 0.0
    for k in range(len(problem.t)):
        sizes = np.maximum(sizes, np.abs(after.values[:, k]).max(space))
        if k:
            difference = after.values[:, k] - before.at(k, after.nodes_at(k))
            changes = np.maximum(changes, np.abs(difference).max(space))
    largest = max(np.max(sizes), new.size) or 1.0
    # An unknown that is all error, and as small as that, is zero.
    is_zero = (sizes <= 10 * changes) & (sizes <= accuracy * largest) | (sizes <= 1e-14 * largest)
    return float((changes / np.where(is_zero, largest, sizes)).max())
