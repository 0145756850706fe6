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
    plain = replace(frame_of(problem.ode, None), left_out=frame.left_out)

    def without_group(outcome: OdeOutcome, reason: str) -> tuple[OdeOutcome, OdeFrame]:
        fields = frame.group.generators().values() if frame.group else ()
        if not fields:
            return outcome, plain
        note = f"Left out were the symmetries {', '.join(map(str, fields))}: {reason}."
        return outcome, replace(plain, left_out=f"{note} {frame.left_out}".strip())

    if not frame.offsets:
        outcome = run(problem, frame)
        if outcome.stiff:
            return without_group(outcome, "a solver for stiff problems keeps them only to tol")
        return outcome, frame

    framed = None
    if frame.group is not None:  # or else the frame serves only to cross poles
        with np.errstate(all="ignore"):
            framed = FramedRun(problem, frame).outcome(_MOST_STEPS_IN_A_FRAME)
        if framed is not None and (given or not framed.failure):
            return framed, frame
    standard = run(problem, plain)
    if not standard.singular:
        if standard.stiff or standard.switches:
            return without_group(standard, "steps in their frame are for smooth, unstiff problems")
        if standard.failure or not given:
            reason = "failed" if framed else "would be slow, and there is no pole to cross"
            return without_group(standard, f"steps in their frame {reason}")
    framed = framed or run(problem, frame)
    gain = problem.direction * (framed.place - standard.place)
    if given or not framed.failure or gain > 1e-6 * abs(standard.place - problem.points[0]):
        return framed, frame
    return without_group(standard, "their frame does not remove this singularity")


def doubt(problem: OdeProblem, frame: OdeFrame, outcome: OdeOutcome) -> str:
    """A warning if the result is far off, or "".

    A cheap run with a loose tolerance clears most results. Only if it disagrees is one made that is
    more careful than the first.
    """
    if outcome.kept < 2:
        return ""
    columns = np.unique(np.linspace(0, outcome.kept - 1, _CHECKED_POINTS).round().astype(int))
    points, jets = problem.points[columns], outcome.jets[:, columns]
    loose = [_LOOSE_TOL] if problem.tol < _LOOSE_TOL / 30 else []
    for tol in [*loose, min(problem.tol / 100, _LOOSE_TOL / 100)]:
        other = run(replace(problem, points=points, tol=tol), frame)
        errors = _errors(jets, other.jets, outcome)
        if errors.max() < _DOUBTFUL:
            return ""
    column = int((errors.max(axis=0) >= _DOUBTFUL).argmax())
    jet = list(problem.ode.rates)[errors[:, column].argmax()]
    seen = f"differs in {jet} by {min(errors[:, column].max(), 9.99):.0%} of its size"
    return (
        f"The result is doubtful from {problem.ode.x} = {points[column]:.6g} on: a run with smaller "
        f"steps {seen if column < other.kept else 'breaks down before that'}. Lower tol. If that "
        "does not help, the solution is chaotic, unstable or nearly singular there."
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
