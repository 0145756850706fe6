"""Chooses between steps in a frame and standard ones, and checks what they give."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .frame import OdeFrame, frame_of
from .framed import FramedRun
from .problem import OdeOutcome, OdeProblem
from .standard import StandardRun

# A step in a frame costs some twenty standard ones. Beyond so many, those get their chance.
_MOST_STEPS_IN_A_FRAME = 200
_CHECKED_POINTS = 100
_LOOSE_TOL = 1e-4
_DOUBTFUL = 0.04  # two runs that differ by more have not both found the solution
_POLE = 1e6  # times the typical size


def run(problem: OdeProblem, frame: OdeFrame) -> OdeOutcome:
    with np.errstate(all="ignore"):
        outcome = (FramedRun if frame.offsets else StandardRun)(problem, frame).outcome()
    assert outcome is not None
    return outcome


def solved(problem: OdeProblem, frame: OdeFrame, given: bool) -> tuple[OdeOutcome, OdeFrame]:
    """The outcome, and the frame that it used. A frame that was `given` yields only if it must."""
    plain = frame_of(problem.ode, None)
    if frame.offsets:
        outcome, reason = _in_the_frame_or_not(problem, frame, plain, given)
    else:
        outcome = run(problem, frame)
        reason = "a solver for stiff problems keeps them only to tol" * outcome.stiff
    if outcome.singular and frame.spare:
        crossed = run(problem, frame.spare)
        if _gets_further(problem, crossed, outcome):
            outcome, plain, reason = crossed, frame.spare, "a frame without them crosses the poles"
    if not reason:
        return outcome, frame
    fields = ", ".join(map(str, frame.group.generators().values())) if frame.group else ""
    note = f"Left out were the symmetries {fields}: {reason}. " * bool(fields)
    return outcome, replace(plain, left_out=note + frame.left_out)


def _in_the_frame_or_not(
    problem: OdeProblem, frame: OdeFrame, plain: OdeFrame, given: bool
) -> tuple[OdeOutcome, str]:
    """Also returns the reason if the frame was not used."""
    with np.errstate(all="ignore"):
        framed = FramedRun(problem, frame).outcome(_MOST_STEPS_IN_A_FRAME)
    if framed is not None and not framed.failure:
        return framed, ""
    standard = run(problem, plain)
    if not standard.singular:
        if standard.stiff or standard.switches or (framed and len(problem.jumps)):
            return standard, "steps in their frame are for smooth problems that are not stiff"
        if standard.failure or not given:
            what = "failed" if framed else "would be slow, and there is no pole to cross"
            return standard, f"steps in their frame {what}"
    framed = framed or run(problem, frame)
    if given or _gets_further(problem, framed, standard):
        return framed, ""
    return standard, "their frame does not remove this singularity"


def _gets_further(problem: OdeProblem, one: OdeOutcome, other: OdeOutcome) -> bool:
    gain = problem.direction * (one.place - other.place)
    return not one.failure or gain > 1e-6 * abs(other.place - problem.points[0])


def doubt_of_breakdown(problem: OdeProblem, frame: OdeFrame, outcome: OdeOutcome) -> str:
    """A sentence if the singularity may be the work of the steps' own errors, or ""."""
    tol = min(problem.tol, _LOOSE_TOL) / 100
    other = run(replace(problem, points=problem.points[[0, -1]], tol=tol), frame)
    if abs(other.place - outcome.place) < 0.01 * abs(outcome.place - problem.points[0]):
        return ""
    return (
        f" But a run with smaller steps gets to {problem.ode.x} = {other.place:.6g}, so the true "
        "solution may be regular and only unstable: lower tol."
    )


def doubt(problem: OdeProblem, frame: OdeFrame, outcome: OdeOutcome) -> str:
    """A warning if the result is far off, or "".

    A cheap run with a loose tolerance clears most results. Only if it disagrees is one made that is
    more careful than the first.
    """
    if outcome.kept < 2:
        return ""
    columns = np.unique(np.linspace(0, outcome.kept - 1, _CHECKED_POINTS).round().astype(int))
    points, jets = problem.points[columns], outcome.jets[:, columns]
    loose = [min(1000 * problem.tol, _LOOSE_TOL)] if problem.tol < _LOOSE_TOL / 30 else []
    for tol in [*loose, min(problem.tol / 100, _LOOSE_TOL / 100)]:
        other = run(replace(problem, points=points, tol=tol), frame)
        errors = _errors(jets, other.jets, outcome)
        if errors.max() < _DOUBTFUL:
            return ""
    column = int((errors.max(axis=0) >= _DOUBTFUL).argmax())
    jet = list(problem.ode.rates)[errors[:, column].argmax()]
    seen = f"differs in {jet} by {min(errors[:, column].max(), 9.99):.0%} of its size"
    return (
        f"The result is doubtful from {problem.ode.x} = {points[column]:.6g} on: a run with "
        f"smaller steps {seen if column < other.kept else 'breaks down before that'}. "
        "Lower tol. If that does not help, the solution is chaotic, unstable or nearly singular."
    )


def _errors(jets: np.ndarray, others: np.ndarray, outcome: OdeOutcome) -> np.ndarray:
    """Differences over the greatest kept value of each jet, and infinite where one is NaN."""
    typical = outcome.typical[:, None]
    if outcome.in_frame:  # two runs agree if both are on a pole
        on_pole = (np.minimum(np.abs(jets), np.abs(others)) > _POLE * typical + 1).any(axis=0)
        jets, others = np.where(on_pole, 0, jets), np.where(on_pole, 0, others)
    # The kept values may all be zeros of the solution, or the jet be nothing but rounding.
    least = 0.03 * typical + 1e3 * outcome.noise[:, None] + 1e-240
    sizes = np.maximum(np.abs(jets).max(axis=1, keepdims=True), least)
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.abs(jets - others) / sizes, nan=np.inf, posinf=np.inf)
