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
from pdisc._runtime.machine import usable_memory

from ..driver import Outcome, drive
from ..judge.resolution import worst_hidden
from ..problem import InitialValueProblem
from ..steppers import exponential
from .calls import Array
from .frame import Frame
from .mesh import Mesh
from .symbolic.split import split_of

# By the number of axes: the nodes along each on which the data are first looked at, and the most
# nodes in all.
_FIRST_LOOK = {1: 1125, 2: 135, 3: 45}
_MOST_NODES = {1: 2**14, 2: 2**19, 3: 2**21}

_TAIL = 10  # the top quarter of the modes, over the accuracy; what lies beyond is far smaller
_LEAST_TOL = 3e-16
_ROUNDING = 2e-15


class _Run(NamedTuple):
    outcome: Outcome
    counts: list[int]
    tails: Floats  # the largest along each axis, beside the size of the row


class _TooCoarse(Exception):
    pass


def solve_to(problem: InitialValueProblem, accuracy: float) -> tuple[Outcome, float]:
    """The last run, on its own nodes, and the estimate of its whole error."""
    split_of(problem.system)
    problem = replace(problem, order="spectral", step=None)
    most, limit = _most_nodes(problem), max(_TAIL * accuracy, 1e-13)
    counts, is_smooth = _counts_for_the_data(problem, limit, most)
    tol, fewest_steps, last, changes = min(accuracy, 1e-4), 1, None, [math.inf, math.inf]
    while True:
        run = _resolved_run(problem, counts, tol, fewest_steps, limit if is_smooth else math.inf, most)
        gain, reached = 1 / 32, math.inf
        if last and run.outcome.failure and last.outcome.failure:
            return run.outcome, reached
        if last and not run.outcome.failure and not last.outcome.failure:
            changes.append(_change(problem, last.outcome, run.outcome, accuracy))
            if run.tails.max() > limit:  # the error may then fall slowly, and by fits and starts
                reached = max(2 * changes[-1], changes[-2])
            else:
                reached = changes[-1] / (3 if run.outcome.steps > 1.4 * last.outcome.steps else 1)
            reached = max(reached, _ROUNDING)
            is_stalled = changes[-1] > changes[-2] / 2 and tol <= _LEAST_TOL
            if reached <= accuracy or is_stalled or changes[-1] < _ROUNDING:
                return run.outcome, reached
            if is_smooth and changes[-1] > 500 * accuracy:  # the next run will not be the last
                gain = max((30 * accuracy / changes[-1]) ** 1.25, 1e-5)
        is_slow = run.outcome.failure or changes[-1] > changes[-2] / 3
        factors = np.where(run.tails > accuracy / 10, 1.25, 1.5 if is_slow else 1.05)
        counts = _enlarged(run.counts, np.where(run.tails > limit, 1.9, factors))
        if math.prod(counts) > 2 * most and last:
            return run.outcome, reached
        if run.tails.max() > limit and len(changes) > 2:  # then the steps are not what errs most
            gain = 1 / 6
        tol, fewest_steps, last = max(tol * gain, _LEAST_TOL), math.ceil(1.5 * fewest_steps), run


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
) -> tuple[list[int], bool]:
    """The fewest nodes that resolve the data, and whether any do."""
    axes, system = len(problem.axes), problem.system
    counts = first = [max(_FIRST_LOOK[axes], count - 1) for count in problem.shape]
    while True:
        fine = problem.with_cells(counts)
        mesh = Mesh(counts, list(map(np.ptp, problem.axes)), "spectral")
        data = fine.initial_rows()
        rows = Frame(fine).enter(data)[split_of(system).evolving]
        fields = fine.coefficient_rows(problem.t[0])[(..., *[slice(-1)] * axes)]
        profiles = _profiles(mesh, list(map(mesh.spectrum, [*rows, *fields])))
        sizes = profiles[0][:, :1]
        rounding = 1e-15 * np.abs(data).max() * math.sqrt(mesh.nodes)
        allowed = limit / 3 * sizes
        allowed[: len(rows)] = np.maximum(limit / 3 * _beside(sizes[: len(rows)]), rounding)
        needed = np.array([(profile > allowed).any(axis=0).sum() * 8 / 3 for profile in profiles])
        if (is_smooth := bool((needed <= counts).all())) or math.prod(counts) * 2**axes > most:
            break
        counts = _enlarged(counts, np.where(needed > counts, 2, 1))
    if not is_smooth:
        needed = np.minimum(needed, np.divide(first, 2))
    counts = _enlarged(needed.clip(min=8).tolist(), 1)
    while worst_hidden(problem, counts).share > 0.1:  # a peak that all runs might miss
        if math.prod(counts) * 2**axes > most:
            return counts, False
        counts = _enlarged(counts, 1.5)
    return counts, is_smooth


class _Watched(exponential.ExponentialStepper):
    """Looks at its highest modes now and then, and stops where they pass the limit."""

    limit = math.inf
    tails: Any = 0.0
    _sizes: Any = 0.0

    def advance(self, goal: float, pause: float) -> None:
        mesh, t = self.space.mesh, self.space.problem.t
        super().advance(goal, self.time + (t[-1] - t[0]) / 32)
        profiles = _profiles(mesh, [field[0] for field in self.space.state.values()])
        self._sizes = np.maximum(self._sizes, profiles[0][:, 0])
        tops = [p[:, 3 * (n - 1) // 8 + 1] for p, n in zip(profiles, mesh.counts, strict=True)]
        self.tails = np.maximum(self.tails, (tops / _beside(self._sizes)).max(axis=1))
        if self.tails.max() > self.limit:
            raise _TooCoarse


def _resolved_run(
    problem: InitialValueProblem,
    counts: list[int],
    tol: float,
    fewest_steps: int,
    limit: float,
    most: float,
) -> _Run:
    while True:
        trial = problem.with_cells(counts, tol=tol)
        stepper = _Watched(*exponential.prepared(trial))
        stepper.fewest_steps = fewest_steps
        stepper.limit = limit if math.prod(counts) * 2 ** len(counts) <= most else math.inf
        try:
            return _Run(drive(trial, stepper), counts, stepper.tails + np.zeros(len(counts)))
        except _TooCoarse:
            counts = _enlarged(counts, np.where(stepper.tails > limit / 100, 1.5, 1))
            del stepper


def _change(problem: InitialValueProblem, old: Outcome, new: Outcome, accuracy: float) -> float:
    """The largest difference in an unknown, beside its largest value."""
    system = problem.system
    unknowns = slice(sum(not system.rows[quantity.real][1] for quantity in system.quantities))
    before, after = (outcome.levels.of_quantities(unknowns) for outcome in (old, new))
    space, sizes, changes = tuple(range(1, after.values.ndim - 1)), 0.0, 0.0
    for k in range(len(problem.t)):
        sizes = np.maximum(sizes, np.abs(after.values[:, k]).max(space))
        if k:
            difference = after.values[:, k] - before.at(k, after.nodes_at(k))
            changes = np.maximum(changes, np.abs(difference).max(space))
    largest = np.max(sizes) or 1.0
    # An unknown that is all error, and as small as that, is zero.
    is_zero = (sizes <= 10 * changes) & (sizes <= accuracy * largest) | (sizes <= 1e-14 * largest)
    return float((changes / np.where(is_zero, largest, sizes)).max())
