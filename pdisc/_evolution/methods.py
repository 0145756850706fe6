"""Chooses the space and the stepper for a problem, and runs them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from pdisc._runtime.errors import InputError
from pdisc.theory import PseudoGroup

from .differences.frame import motion_of
from .differences.rates import rates_of
from .driver import TOO_MANY_STEPS, Outcome, drive
from .problem import InitialValueProblem
from .steppers import runge_kutta

_STEPS_ON_TRUST = 2000  # in a frame between walls, before the standard method is tried


def solve(
    problem: InitialValueProblem, pauses: Sequence[float] = (), most_steps: float = math.inf
) -> Outcome:
    # The other steppers need SciPy, which takes longer to import than a small run.
    if problem.derivation is not None:
        from .steppers import derivation

        return drive(problem, derivation.start(problem), pauses, most_steps)
    if needs_fourier(problem):
        from .steppers import exponential

        return drive(problem, exponential.start(problem), pauses, most_steps)
    return _by_differences(problem, pauses, most_steps)


def needs_fourier(problem: InitialValueProblem) -> bool:
    """In one dimension, also where a constraint leaves the mean of an unknown open."""
    if not problem.periodic:
        return False
    if len(problem.axes) > 1 or problem.order == "spectral" or problem.drift:
        return True
    return not rates_of(problem.system, problem.direction).constraints_fix()


def _by_differences(
    problem: InitialValueProblem, pauses: Sequence[float], most_steps: float
) -> Outcome:
    """A frame that pdisc chose itself is given up, where the standard method does better."""

    def run(group: PseudoGroup | str | None, most: float) -> Outcome:
        posed = replace(problem, group=group)
        return drive(posed, runge_kutta.start(posed), pauses, most)

    form = rates_of(problem.system, problem.direction)
    if problem.group != "auto" or motion_of(form, "auto", problem.periodic).velocity is None:
        return run(problem.group, most_steps)
    # Walls move through a frame, so a steady state is not steady there, and the steps stay short.
    allowed = most_steps if problem.periodic or problem.step else min(most_steps, _STEPS_ON_TRUST)
    try:
        framed = run("auto", allowed)
    except InputError:
        framed = None
    if framed and not framed.failure:
        return framed
    standard = run(None, most_steps)
    was_cut_short = framed and framed.failure and framed.failure.cause == TOO_MANY_STEPS
    if was_cut_short and not standard.failure and 2 * standard.steps > allowed:
        framed = run("auto", min(most_steps, 2 * standard.steps))
        if not framed.failure:
            return framed
    if framed and standard.failure and not was_cut_short:
        return framed  # so the solution itself ends
    cause = "takes far more steps" if was_cut_short else "fails"
    return standard.with_note(f"No symmetry is kept, since the run {cause} in the moving frame.")
