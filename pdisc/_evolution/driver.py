"""The one time loop. It leads any stepper to the kept times, and through jumps and pulses."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from pdisc._runtime.errors import InputError
from pdisc._runtime.progress import progress_bar
from pdisc.theory import PseudoGroup

from .levels import Level, Levels
from .problem import InitialValueProblem

NOT_FINITE = "the solution blew up, or left the domain of the equation"
STEP_VANISHED = (
    "the step vanished, as at a blow-up, where the equation or a wall's value is singular, or on "
    "too coarse a mesh"
)
NO_FRAME = "the moving frame ceased to exist; try a finer mesh, a smaller step or a smaller group"
NO_CONVERGENCE = (
    "Newton's method did not converge; the solution may blow up, or the step be too long"
)
TOO_MANY_STEPS = "the run had taken all the steps that it was allowed"


class Stuck(Exception):
    """A stepper cannot go on. All is sound until `time`. `place` has a value for each axis."""

    def __init__(self, cause: str, place: Sequence[float], time: float) -> None:
        super().__init__(cause)
        self.cause, self.place, self.time = cause, tuple(place), time


class Roughness(NamedTuple):
    """The largest lasting wiggles from node to node, as a share of the solution's range."""

    share: float = 0.0
    place: tuple[float, ...] = ()
    time: float = math.nan
    has_grown: bool = False  # out of smoother data, as at a shock


class Report(NamedTuple):
    """What a stepper says of its run."""

    method: str  # ends the sentence "Reached t = 1 in 20 steps, ..."
    group: PseudoGroup | None
    notes: tuple[str, ...] = ()  # sentences, as on the symmetries that were left out
    warnings: tuple[str, ...] = ()
    roughness: Roughness = Roughness()


class Stepper(Protocol):
    """A method in space and time, with its own control of the steps. Times may fall."""

    @property
    def time(self) -> float: ...

    @property
    def steps(self) -> int: ...

    @property
    def points(self) -> int | None:
        """How its levels are to be interpolated, as in `Levels`."""

    def advance(self, goal: float, pause: float) -> None:
        """Take steps toward `goal`, of which the last ends on it exactly, or raise `Stuck`.

        Return early after some tens of milliseconds, so that Ctrl-C is heard, and after the first
        step that reaches or passes `pause`. Returning early must not change the steps.
        """

    def jump_to(self, time: float) -> None:
        """Set the clock on by a few roundings. A formula jumps between, so forget old rates."""

    def level(self) -> Level: ...

    def report(self) -> Report: ...

    def close(self) -> None:
        """End any threads."""


@dataclass(frozen=True)
class Outcome:
    levels: Levels  # at the kept times
    kept: int  # how many of those were reached
    snapshots: Levels  # at the first steps after the pauses
    steps: int
    report: Report
    failure: Stuck | None

    def with_note(self, note: str) -> Outcome:
        return replace(self, report=self.report._replace(notes=(*self.report.notes, note)))


class _Stop(NamedTuple):
    time: float
    kept: int | None = None  # the number of the kept time, if it is one
    resume: float | None = None  # the time just after a jump


def drive(
    problem: InitialValueProblem,
    stepper: Stepper,
    pauses: Sequence[float] = (),
    most_steps: float = math.inf,
) -> Outcome:
    """Run to the last kept time, and close the stepper. The `pauses` do not change the steps."""
    t, quantities, direction = problem.t, problem.system.quantities, problem.direction
    kept, failure, waiting = 0, None, [direction * math.inf, *reversed(pauses)]
    with closing(stepper), progress_bar("evolve" if problem.progress else None, 1000) as show:
        layout = problem.shape, problem.periodic, stepper.points
        levels = Levels.empty(quantities, t, *layout)
        snapshots, taken = Levels.empty(quantities, np.empty(len(pauses)), *layout), 0
        try:
            for stop in _stops(problem):
                while direction * stepper.time < direction * stop.time:
                    if stepper.steps > most_steps:
                        raise Stuck(TOO_MANY_STEPS, problem.centre, stepper.time)
                    stepper.advance(stop.time, waiting[-1])
                    if direction * stepper.time >= direction * waiting[-1]:
                        snapshots.put(taken, stepper.level(), quantities)
                        snapshots.t[taken], taken = stepper.time, taken + 1
                        waiting = [p for p in waiting if direction * (p - stepper.time) > 0]
                    show(int(1000 * (stepper.time - t[0]) / (t[-1] - t[0])))
                if stop.kept is not None:
                    levels.put(stop.kept, stepper.level(), quantities)
                    kept += 1
                if stop.resume is not None:
                    stepper.jump_to(stop.resume)
        except Stuck as stuck:
            if not kept:
                raise InputError(f"On the initial data, {stuck.cause}.") from None
            failure = stuck.with_traceback(None)
            kept = max(1, min(kept, int((direction * t <= direction * stuck.time).sum())))
            levels.clear_from(kept)
        snapshots = replace(snapshots, t=snapshots.t[:taken])
        return Outcome(levels, kept, snapshots, stepper.steps, stepper.report(), failure)


def _stops(problem: InitialValueProblem) -> Iterator[_Stop]:
    """A step that ends on a pulse sees it, and is then cut down by the control of the steps."""
    t, direction = problem.t.tolist(), problem.direction
    peaks, jumps, _ = problem.features_in_time()
    stops = [_Stop(time, k) for k, time in enumerate(t)]
    if problem.step is None:
        stops += map(_Stop, peaks.tolist())
    stops += [_Stop(before, None, after) for before, after in jumps[:, ::direction].tolist()]
    stops.sort(key=lambda stop: direction * stop.time)
    for stop in stops:
        yield stop
        if stop.kept == len(t) - 1:
            return
