"""What a run of `solve_ode` is given, what it reports, and when it gives up."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pdisc._runtime.arrays import Floats

from .system import Ode

NOT_FINITE_AT_THE_START = (
    "The equation is not finite at the initial values. At a singular point, start just beside it."
)
_MOST_STEPS = 1e7  # some twenty minutes
_FIRST_FORECAST = 4096
# A forecast of so many steps is believed after one step, and one of a thousandth after a thousand.
_PATIENCE = 1e13


@dataclass(frozen=True, kw_only=True)
class OdeProblem:
    """`start` has the jets at ``points[0]``.

    `jumps[k]` are the last place before a jump of the equation in x, and the first after it.
    `peaks` are where its formulas in x turn, and so may hide a pulse. Both follow the run.
    """

    ode: Ode
    parameters: dict[str, float]
    points: Floats
    start: Floats
    jumps: Floats
    peaks: Floats
    tol: float

    @property
    def direction(self) -> float:
        return math.copysign(1, self.points[-1] - self.points[0])


@dataclass(kw_only=True)
class OdeOutcome:
    """`jets[jet, point]` is filled in its first `kept` columns, and NaN in the others."""

    jets: Floats
    kept: int
    place: float  # where the run ended
    steps: int
    method: str
    typical: Floats  # the size of each jet along the way
    noise: Floats  # what rounding alone may have made of each
    failure: str = ""
    in_frame: bool = False
    stiff: bool = False  # a solver for stiff problems took over
    switches: int = 0
    singular: bool = False  # the failure is one that a frame might remove


class Forecast:
    """Tells from the progress so far that a run would not end in any time that one would wait."""

    def __init__(self, problem: OdeProblem) -> None:
        self.start, self.span = problem.points[0], abs(problem.points[-1] - problem.points[0])
        self.name, self.next_look, self.covered = problem.ode.x.name, _FIRST_FORECAST, 0.0

    def failure(self, steps: float, place: float) -> str:
        """Why the run should be given up, or "". It is judged each time that the steps double."""
        if steps < self.next_look:
            return ""
        self.next_look *= 2
        before, self.covered = self.covered, abs(place - self.start)
        gained = max(self.covered - before, 1e-18 * self.span)
        if before and gained > before:  # the steps lengthen: let them go on doing so
            doublings = math.log(self.span / self.covered) / math.log(self.covered / before)
            needed = steps * 2**doublings
        else:
            needed = (self.span - self.covered) / gained * steps / 2
        if not before or needed < _MOST_STEPS or needed * steps < _PATIENCE:
            return ""
        length = f"steps of {2 * gained / steps:.0e} would number {needed:.0e} before the end"
        if gained < before / 4:
            return f"the solution varies ever faster, or the equation is singular: {length}"
        return f"the span of {self.name} is too long for so quick a solution: {length}"
