"""Checks a run by others, which control their own steps.

A coarser run is cheap, and if it agrees then both are right. Otherwise a finer one decides. They
are compared between the kept times too, since a phase that is off by whole turns looks right.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory

from ..driver import TOO_MANY_STEPS, Outcome
from ..levels import Levels, Values
from ..methods import solve
from ..problem import InitialValueProblem
from . import inflow
from .resolution import unresolved

_PAUSES = (0.0131, 0.1127, 0.3819)  # as shares of the run; no two are in a simple ratio
# Differences between two runs, over the size of the solution.
_AGREES = 0.07
_AGREES_WITH_LONG_STEPS = 0.02  # their error could match the coarser run's error in space
_WRONG = 0.09  # at order 1, the error is twice the difference
_WRONG_BETWEEN = 0.5  # between the kept times, where an error may yet decay
_WRONG_AT_A_SHOCK = 0.02
_ROUGH = 0.01  # the sawtooth's share of the range; a jump has over 10%
_COARSE_TOL, _FINE_TOL = 1e-4, 1e-5
_FEWEST_CELLS = 32  # of a mesh that is coarser by more than half
_TOO_FEW_TO_MATTER = 200  # cells, on which a run costs little more than its set-up
_MOST_CELLS_TO_SPARE = 5000  # beyond these, a mesh is not doubled again for a narrow peak


class Moment(NamedTuple):
    levels: Levels
    k: int
    is_kept: bool

    @property
    def time(self) -> float:
        return self.levels.t.item(self.k)


def pauses_for(problem: InitialValueProblem) -> list[float]:
    """The times near which the run is to show its level, for the check."""
    start, end = problem.t[0], problem.t[-1]
    times = [start + share * (end - start) for share in _PAUSES] + inflow.pauses_for(problem)
    return sorted(times, reverse=problem.direction < 0)


def doubts(problem: InitialValueProblem, outcome: Outcome) -> list[str]:
    """Warnings for a run that has reached its end."""
    if turned := inflow.turned_wall(problem, outcome):
        return [turned]
    cells = [count - 1 for count in problem.shape]
    if not unresolved(problem, cells):
        is_rough = outcome.report.roughness.share > _ROUGH
        if outcome.levels.points is None:  # Fourier's method reports no roughness
            is_rough = bool(_jump_in(problem, outcome.levels))
        if (
            not is_rough
            and not _jumps_at_a_wall(problem, outcome.levels)
            and any(
                _agrees_on(problem, outcome, coarser)
                for coarser in _coarser_meshes(outcome.levels, cells)
            )
        ):
            return []
        return _by_finer_run(problem, outcome, [2 * count for count in cells])
    # The finer run must resolve what this one does not, or it could make the same mistake.
    for factor in (2, 4, 8, 16):
        if not (hidden := unresolved(problem, finer := [factor * count for count in cells])):
            return _by_finer_run(problem, outcome, finer)
        if math.prod(finer) > _MOST_CELLS_TO_SPARE:
            break
    assert hidden is not None
    return [
        f"The mesh does not resolve {hidden.title}, which has a narrow peak near "
        f"{place_in_words(problem, hidden.place)}. The result may be far off: use more nodes."
    ]


def _coarser_meshes(levels: Levels, cells: Sequence[int]) -> Iterator[list[int]]:
    """One that is much coarser, if it can hold the first and the last level; then half."""
    for factor in (16, 4):
        if (
            min(cells) >= factor * _FEWEST_CELLS
            and math.prod(cells) > _TOO_FEW_TO_MATTER
            and not any(_bends(levels.values[:, k], factor // 2) for k in (0, -1))
        ):
            yield [count // factor for count in cells]
            break
    if min(cells) >= 8:
        yield [count // 2 for count in cells]


def _bends(level: Values, distance: int) -> bool:
    """Whether some value is far from the line between two others, so many nodes away."""
    for values in level:
        for axis in range(values.ndim):
            along = values.swapaxes(0, axis)[:: distance // 2]
            gaps = np.abs(along[2:-2] - (along[:-4] + along[4:]) / 2)
            if gaps.max() > 0.02 * _range(values):
                return True
    return False


def _jump_in(problem: InitialValueProblem, levels: Levels) -> str:
    """Words on a front that lies within one cell at the end. It may be stuck there on any mesh."""
    for q in problem.system.differentiated_in_space:
        first, last = levels.values[q, 0], levels.values[q, -1]
        size = max(_range(last), 0.1 * _range(first), 1e-6 * abs(last.flat[0]), 1e-300)
        for axis in range(last.ndim):
            # A wall's value may differ from the data beside it.
            rises = np.abs(np.diff(last if levels.periodic else last[1:-1], axis=axis))
            if rises.max() > 0.55 * size:
                node = np.unravel_index(rises.argmax(), rises.shape)
                place = [x[i + 1] for x, i in zip(levels.nodes_at(-1), node, strict=True)]
                name = levels.names[q]
                return f"{name} jumps within one cell near {place_in_words(problem, place)}"
    return ""


def _jumps_at_a_wall(problem: InitialValueProblem, levels: Levels) -> bool:
    """The steps do not read the data on a wall, which matters unless a condition replaces them."""
    if not problem.ignores_data_on_walls:
        return False
    return any(
        np.abs(u[[0, -1]] - u[[1, -2]]).max() > 0.25 * _range(u) for u in levels.values[:, 0]
    )


def _range(values: Values) -> float:
    if np.iscomplexobj(values):
        return math.hypot(_range(values.real), _range(values.imag))
    return float(values.max() - values.min())


def _moments(outcome: Outcome, most_kept: int) -> list[Moment]:
    """In the order of the run. Errors from rough data are largest at the first kept times."""
    levels, last = outcome.levels, len(outcome.levels.t) - 1
    chosen = {0, 1, *(last * k // most_kept for k in range(most_kept + 1))}
    found = [Moment(outcome.snapshots, k, False) for k in range(len(outcome.snapshots.t))]
    by_time = {m.time: m for m in [*found, *(Moment(levels, k, True) for k in chosen)]}
    return sorted(by_time.values(), key=lambda moment: abs(moment.time - levels.t[0]))


def _trial(
    problem: InitialValueProblem, outcome: Outcome, cells: Sequence[int], t: Floats, tol: float
) -> InitialValueProblem:
    group = problem.group if outcome.report.group else None
    if problem.derivation is not None:
        group = "auto"
    changes = {"step": None, "derivation": None, "progress": False, "is_trial": True}
    return problem.with_cells(cells, t=t, tol=tol, group=group, **changes)


def _agrees_on(problem: InitialValueProblem, outcome: Outcome, cells: Sequence[int]) -> bool:
    moments = _moments(outcome, 8)
    trial = _trial(problem, outcome, cells, np.array([m.time for m in moments]), _COARSE_TOL)
    try:
        other = solve(trial, most_steps=2 * outcome.steps + 500)
    except InputError:  # as for too few nodes
        return False
    if other.failure:
        return False
    limit = _AGREES if problem.step is None and problem.tol < 1e-5 else _AGREES_WITH_LONG_STEPS
    own = np.stack(
        [m.levels.at(m.k, other.levels.nodes_at(k), 1e-3) for k, m in enumerate(moments)], axis=1
    )
    return bool(_shares(problem, own, other.levels.values)[0].max() < limit)


def _by_finer_run(
    problem: InitialValueProblem, outcome: Outcome, cells: Sequence[int]
) -> list[str]:
    moments, rough = _moments(outcome, 64), outcome.report.roughness
    tol = min(_FINE_TOL, problem.tol / 10) if problem.step is None else _FINE_TOL / 10
    trial = _trial(problem, outcome, cells, np.array([m.time for m in moments]), max(tol, 1e-10))
    try:
        copies = len(problem.system.rows) * (len(moments) + 16)
        require_memory(math.prod(trial.shape), copies, "")
        other = solve(trial, most_steps=64 * outcome.steps + 50_000)
    except (InputError, MemoryError) as error:
        return [_advised(problem, outcome, f"a finer run was not possible ({error})".strip())]
    if other.failure:
        is_slow = other.failure.cause == TOO_MANY_STEPS
        what = "needs far more steps" if is_slow else f"broke down at {other.failure.time:.6g}"
        return [_advised(problem, outcome, f"a finer run {what}")]

    own = np.stack([moment.levels.values[:, moment.k] for moment in moments], axis=1)
    finer = [other.levels.at(k, m.levels.nodes_at(m.k), 1e-3) for k, m in enumerate(moments)]
    shares, nodes = _shares(problem, own, np.stack(finer, axis=1))
    limits = np.array([_WRONG if moment.is_kept else _WRONG_BETWEEN for moment in moments[1:]])
    if rough.share > _ROUGH and rough.has_grown:
        limits[:] = _WRONG_AT_A_SHOCK
    q, k = np.unravel_index((shares / limits).argmax(), shares.shape)
    is_shock = rough.has_grown and rough.share > 5 * _ROUGH and shares.max() > _ROUGH / 2
    if shares[q, k] < limits[k] and not is_shock:
        jump = _jump_in(problem, outcome.levels) and _jump_in(problem, other.levels)
        return [_advised(problem, outcome, f"even with more nodes, {jump}")] if jump else []
    worst, node = moments[k + 1], np.unravel_index(nodes[q, k], problem.shape)
    place = [axis[i] for axis, i in zip(worst.levels.nodes_at(worst.k), node, strict=True)]
    size = f"{shares[q, k]:.0%} of" if shares[q, k] < 1 else "more than"
    finding = (
        f"a run with more nodes and shorter steps differs by {size} the range of "
        f"{worst.levels.names[q]}, near {place_in_words(problem, place)} at "
        f"{problem.system.t} = {worst.time:.6g}"
    )
    return [_advised(problem, outcome, finding)]


def _shares(problem: InitialValueProblem, own: Values, other: Values) -> tuple[Floats, Values]:
    """[unknown, time after the first]: the largest gap over the solution's size, and its node.

    The size is the range at that time, or the largest value if that is less. Where a solution
    passes through zero or has decayed, a share of its greatest size takes over.
    """
    count = sum(not problem.system.rows[q.real][1] for q in problem.system.quantities)
    own, other = (values[:count].reshape(count, own.shape[1], -1) for values in (own, other))
    gaps, largest = np.abs(own - other)[:, 1:], np.abs(other).max(axis=2)
    highs, lows = other.real.max(axis=2), other.real.min(axis=2)
    ranges, whole = highs - lows, highs.max(axis=1) - lows.min(axis=1)
    if np.iscomplexobj(other):
        ranges = np.hypot(ranges, np.ptp(other.imag, axis=2))
        whole = np.hypot(whole, np.ptp(other.imag, axis=(1, 2)))
    most = largest.max(axis=1)
    sizes = np.minimum(ranges, largest)
    swings = np.any(sizes[:, 1:] > 1.2 * sizes[:, :-1], axis=1) | (
        count < len(problem.system.quantities)
    )
    floors = np.where(swings, 0.12, 0.003) * np.minimum(most, whole)
    floors = np.maximum(floors, 0.03 * sizes[:, 1:].max(axis=1) + 1e-9 * most + 1e-300)
    # An unknown without data may be zero but for the error, which a finer mesh makes smaller.
    is_error = (most < 1e-4 * most.max()) & (3 * most < np.abs(own).max(axis=(1, 2)))
    is_error |= most < 1e-12 * most.max()
    floors[is_error & ~problem.has_data(largest[:, 0])] = most.max()
    sizes = np.maximum(sizes, floors[:, None])
    return gaps.max(axis=2) / sizes[:, 1:], gaps.argmax(axis=2)


def _advised(problem: InitialValueProblem, outcome: Outcome, finding: str) -> str:
    rough = outcome.report.roughness
    if rough.share > _ROUGH and (rough.has_grown or problem.step is None):
        return (
            f"The mesh is too coarse for the solution near {place_in_words(problem, rough.place)} "
            f"at {problem.system.t} = {rough.time:.6g}: wiggles from node to node reach "
            f"{min(rough.share, 1):.0%} of its range, as at a shock or in an unstable scheme, and "
            f"{finding}. Use more nodes, or add viscosity."
        )
    shorter = "a smaller tol" if problem.step is None else "a shorter step"
    return (
        f"The result may be far off: {finding}. Use more nodes or {shorter}, or give accuracy=. "
        "If the solution is chaotic or unstable, only a shorter run will help."
    )


def place_in_words(problem: InitialValueProblem, place: Sequence[float]) -> str:
    return ", ".join(f"{x} = {at:.6g}" for x, at in zip(problem.system.space, place, strict=False))


def estimated_errors(problem: InitialValueProblem, shown: Levels) -> Floats:
    """[quantity, time, node, ...], by extrapolation from a run with twice the nodes."""
    finer = problem.with_cells([2 * (count - 1) for count in problem.shape])
    other = solve(replace(finer, tol=min(problem.tol, 1e-8) / 16, step=None)).levels
    rows = [other.names.index(name) for name in shown.names]
    values = np.stack([other.at(k, shown.nodes_at(k))[rows] for k in range(len(shown.t))], axis=1)
    left_over = 0 if isinstance(problem.order, str) else 2.0**-problem.order
    return np.abs(shown.values - values) / (1 - left_over)
