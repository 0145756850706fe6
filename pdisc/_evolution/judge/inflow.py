"""Finds a wall through which a wave comes to enter during the run, with no condition for it."""

from __future__ import annotations

import numpy as np

from ..differences.frozen import Frozen, slopes_of
from ..differences.rates import Rates, rates_of
from ..driver import Outcome
from ..inputs.walls import SIDES
from ..problem import InitialValueProblem

_LOOKS = 8
_TRICKLE = 0.01  # of the largest speed: errors make flows as small as this


def _form_if_waves_may_turn(problem: InitialValueProblem) -> Rates | None:
    if problem.periodic:
        return None
    form = rates_of(problem.system, problem.direction)
    return form if slopes_of(form).waves_may_turn else None


def pauses_for(problem: InitialValueProblem) -> list[float]:
    """Even times, and those at which a formula, such as a speed, is extreme or has just jumped."""
    if not _form_if_waves_may_turn(problem):
        return []
    peaks, jumps, _ = problem.features_in_time()
    special = np.sort([*peaks, *jumps[:, :: problem.direction][:, 1]])
    even = np.linspace(problem.t[0], problem.t[-1], _LOOKS + 1)[1:-1]
    return [*even, *special[:: 1 + len(special) // (4 * _LOOKS)]]


def turned_wall(problem: InitialValueProblem, outcome: Outcome) -> str:
    """A sentence on the first such wall, or nothing."""
    if not problem.walls or not (form := _form_if_waves_may_turn(problem)):
        return ""
    moments = [(outcome.snapshots, k) for k in range(len(outcome.snapshots.t))]
    moments += [
        (outcome.levels, k) for k in range(outcome.kept - 1, 0, -1 - outcome.kept // _LOOKS)
    ]
    duration = abs(problem.t[-1] - problem.t[0])
    for levels, k in sorted(moments, key=lambda moment: form.direction * moment[0].t[moment[1]]):
        rows = np.empty((len(problem.system.rows), *problem.shape))
        for values, (_, real, imaginary) in zip(
            levels.values[:, k], form.system.quantities, strict=True
        ):
            rows[real] = values.real
            if imaginary is not None:
                rows[imaginary] = values.imag
        frozen = Frozen.of(form, problem, rows, levels.t[k], 16)
        frozen.matrices[np.abs(frozen.matrices) * duration < 1e-3] = 0  # a speed that is rounding
        for side, conditions in enumerate(problem.walls.conditions):
            if len(conditions) < (needed := frozen.conditions_needed(side, -side, _TRICKLE)[0]):
                return (
                    f"By {form.t} = {levels.t[k]:.6g}, the {SIDES[side]} wall has turned to "
                    f"inflow: it then takes {needed} condition(s), and has {len(conditions)}. "
                    "What enters there is not determined, and the result is a guess from then on."
                )
    return ""
