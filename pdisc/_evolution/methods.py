"""Chooses the space and the stepper for a problem, and runs them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from pdisc._runtime.errors import InputError

from .differences.frame import motion_of
from .differences.rates import rates_of
from .driver import TOO_MANY_STEPS, Outcome, drive
from .problem import InitialValueProblem
from .steppers import derivation, exponential, runge_kutta


def solve(
    problem: InitialValueProblem, pauses: Sequence[float] = (), most_steps: float = math.inf
) -> Outcome:
    if problem.derivation is not None:
        return drive(problem, derivation.start(problem), pauses, most_steps)
    if needs_fourier(problem):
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

    def run(posed: InitialValueProblem) -> Outcome:
        return drive(posed, runge_kutta.start(posed), pauses, most_steps)

    form = rates_of(problem.system, problem.direction)
    if problem.group != "auto" or not motion_of(form, "auto", problem.periodic).images:
        return run(problem)
    try:
        framed = run(problem)
    except InputError:
        framed = None
    if framed and (not framed.failure or framed.failure.cause == TOO_MANY_STEPS):
        return framed
    standard = run(replace(problem, group=None))
    if framed and standard.failure:
        return framed
    return standard.with_note("No symmetry is kept, since the run failed in the moving frame.")
