"""Meets `accuracy=` by differences: each run has twice the nodes of the last, and a smaller tol."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pdisc._runtime.arrays import Floats

from ..driver import TOO_MANY_STEPS, Outcome
from ..levels import Levels
from ..methods import solve
from ..problem import InitialValueProblem
from .resolution import jumps_between_nodes, unresolved

_FIRST_CELLS, _MOST_CELLS = 32, 2**15
_MOST_WORK = 1e9  # values times steps of one run: some seconds, if the steps are explicit
_ROUNDING = 2e-14  # which two runs may share
_MOST_KEPT_VALUES = 2**27


def refined_to(
    problem: InitialValueProblem, places: Floats, accuracy: float
) -> tuple[Outcome, float]:
    """The best run, and its estimated error over the largest value of each unknown."""
    cells, tol = _first_cells(problem), max(accuracy, 1e-6)
    latest = solve(problem.with_cells([cells], tol=tol))
    best, changes = (latest, math.inf), [math.inf]
    rows = len(problem.system.rows)
    while cells < _MOST_CELLS and 2 * cells * rows * len(problem.t) < _MOST_KEPT_VALUES:
        cells, tol = 2 * cells, min(tol / 3, max(1e-4 * min(changes[-1], 0.01), accuracy / 16))
        finer = problem.with_cells([cells], tol=tol)
        earlier, latest = latest, solve(finer, most_steps=_MOST_WORK / (cells * rows))
        if latest.failure and latest.failure.cause == TOO_MANY_STEPS:
            break
        if latest.failure or earlier.failure:
            if _fail_alike(problem, earlier, latest):
                return latest, math.inf
            changes = [math.inf]
            if best[0].failure:
                best = latest, math.inf
            continue
        change = _change(problem, earlier.levels, latest.levels, places)
        if unresolved(problem, [cells // 2]):
            change = max(change, 1.0)  # both runs may have missed something
        if jumps_between_nodes(problem, cells):
            change = max(change, 3 / cells)
        changes.append(change)
        if (error := _error_after(changes)) < best[1] or error > 0.01:
            best = latest, error
        if error <= accuracy or _is_hopeless(changes, accuracy, cells):
            break
    outcome, error = best
    return replace(outcome, report=outcome.report._replace(warnings=())), error


def _first_cells(problem: InitialValueProblem) -> int:
    """An array of data is not to be thinned out."""
    data = (*problem.initial.values(), *problem.coefficients.values())
    has_array = any(given.source is None or isinstance(given.source, np.ndarray) for given in data)
    cells = len(problem.axes[0]) - 1 if has_array else _FIRST_CELLS
    return cells * 2 ** max(0, math.ceil(math.log2(_FIRST_CELLS / cells)))


def _fail_alike(problem: InitialValueProblem, one: Outcome, other: Outcome) -> bool:
    """Then the solution itself ends there, and the mesh is not at fault."""
    if not (one.failure and other.failure):
        return False
    return abs(one.failure.time - other.failure.time) <= 1e-3 * abs(problem.t[-1] - problem.t[0])


def _change(problem: InitialValueProblem, coarse: Levels, fine: Levels, places: Floats) -> float:
    count = sum(not problem.system.rows[q.real][1] for q in problem.system.quantities)
    gaps = np.zeros(count)
    for k in range(1, len(fine.t)):
        both = [np.concatenate([coarse.nodes[0][k], places])]
        gaps = np.maximum(gaps, np.abs(fine.at(k, both) - coarse.at(k, both))[:count].max(axis=1))
    sizes = np.abs(fine.values[:count]).max(axis=(1, 2))
    has_scale = problem.has_data(np.abs(fine.values[:count, 0]).max(axis=1))
    sizes[(sizes < 1e-12 * sizes.max()) & ~has_scale] = sizes.max()  # it is zero, but for rounding
    return float((gaps / (sizes + 1e-300)).max())


def _is_hopeless(changes: list[float], accuracy: float, cells: int) -> bool:
    """At the rate of the last three doublings, as with rough data, or once rounding has set in."""
    if len(changes) < 5 or changes[-1] > 0.01:  # the solution may yet come to be resolved
        return len(changes) >= 5 and cells >= 8192 and changes[-1] > changes[-3] / 2
    if changes[-3] / 2 < changes[-1] < 1e-6:
        return True
    ratio = min(
        changes[-1] / (changes[-2] + 1e-300), (changes[-1] / (changes[-4] + 1e-300)) ** (1 / 3)
    )
    return cells >= 2048 and changes[-1] * ratio ** math.log2(_MOST_CELLS / cells) > accuracy


def _error_after(changes: list[float]) -> float:
    """What further changes would add up to, if they fell as the last ones did.

    One agreement may be luck, and the error in time falls only threefold.
    """
    if len(changes) < 3:
        return 3e-13 if changes[-1] < 1e-13 else math.inf
    ratio = min(max(changes[-1] / (changes[-2] + 1e-300), 1 / 3), 0.8)
    return max(changes[-1], changes[-2] / 2**10) * ratio / (1 - ratio) + _ROUNDING
