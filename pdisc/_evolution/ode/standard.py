"""Steps by SciPy's solvers, which are watched for switches, stiffness and singularities.

A run begins with DOP853. Where stability and not accuracy limits its steps, LSODA takes over, and
Radau where that fails or the stiff modes oscillate. Each solver lives for one stretch, which ends
at a jump, a pulse or a switch, or where the solver's clock has run out of digits.
"""

from __future__ import annotations

import math
import threading
import warnings
from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.integrate import DOP853, LSODA, OdeSolver, Radau
from scipy.linalg import LinAlgWarning

from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.forking import fork_safe

from .crossings import first_crossing
from .flow import ROUNDING, Flow
from .frame import OdeFrame
from .problem import NOT_FINITE_AT_THE_START, Forecast, OdeOutcome, OdeProblem
from .tolerance import Tolerance

_LEAST_TOL = 101 * ROUNDING  # that SciPy takes
_SAFETY = 16  # SciPy's estimates are close, and its interpolants err more than its steps
_STEPS_BETWEEN_FLOORS = 16  # and more of LSODA's, which are short and cheap
# Steps this short, relative to x, hardly move it. So many in a row mean a singularity.
_VANISHING, _MOST_VANISHING = 1e-12, 600
_COST_OF_A_RESTART = 20  # in steps
_AROUND = 0, -1, -8, 1, 8  # a peak, in sixteenths of a step
_POINTS_AT_ONCE = 65536
_lsoda_lock = fork_safe(threading.RLock())  # before SciPy 1.17 it solves one problem at a time


class StandardRun:
    """Holds the `state` at ``flow.origin + clock``, and moves it on."""

    def __init__(self, problem: OdeProblem, frame: OdeFrame) -> None:
        self.problem, self.flow, self.forecast = problem, Flow(problem), Forecast(problem)
        self.tolerance = Tolerance(self.flow, problem.ode, frame, problem.tol / _SAFETY)
        self.method: type[OdeSolver] = DOP853
        self.clock, self.state, self.step = 0.0, problem.start, math.inf
        self.jets = np.full((len(self.state), len(problem.points)), np.nan)
        self.jets[:, 0], self.kept = self.state, 1
        self.steps = self.switches = self.work = self.next_choice = 0
        self.longest_step = 0.0
        self.vanishing = 0.0  # the work since x last moved
        self.recent = deque([self.state], maxlen=64)
        self.peaks = (problem.direction * problem.peaks).tolist()  # rising, for bisection
        self.pulse: float | None = None  # one that a step passed over, so the next must end on it
        self.notes: dict[object, str] = {}  # by the solver or the jet that they speak of
        self.failure, self.singular = "", False

    @property
    def place(self) -> float:
        return self.flow.origin + self.clock

    @property
    def is_stalled(self) -> bool:
        return self.vanishing > _MOST_VANISHING

    def outcome(self) -> OdeOutcome:
        problem, flow = self.problem, self.flow
        begun, end, beyond = False, float(problem.points[-1]), problem.direction * math.inf
        afters, befores = problem.jumps[:, 1].tolist(), problem.jumps[:, 0].tolist()
        for after, before in zip([-beyond, *afters], [*befores, beyond], strict=True):
            stop = end if problem.direction * (before - end) > 0 else before
            if problem.direction * (stop - flow.origin) <= 0 or self.failure:
                continue
            arguments = flow.programs.arguments(flow.inputs(0, self.state))
            flow.bounds = sorted((after, before))
            if not begun:
                begun = True
                flow.begin(self.state)
                if not np.isfinite(flow.rates(0, self.state)).all():
                    raise InputError(NOT_FINITE_AT_THE_START)
            flow.follow(self.state, arguments)
            while problem.direction * (stop - flow.origin) > 0 and not self.failure:
                with _alone(self.method):
                    pulse, self.pulse = self.pulse, None
                    self._stretch(stop if pulse is None else pulse)
        notes = ["by SciPy's DOP853.", *self.notes.values()]
        if self.switches:
            notes.append(f"The equation switched {self.switches} time(s).")
        return OdeOutcome(
            jets=self.jets,
            kept=self.kept,
            place=self.place,
            steps=self.steps,
            method=" ".join(notes),
            typical=np.maximum(self.tolerance.peaks, np.abs(self.state)),
            noise=self.tolerance.noise * self.steps,
            failure=self.failure,
            stiff=LSODA in self.notes or Radau in self.notes,
            switches=self.switches,
            singular=self.singular,
        )

    def _stretch(self, stop: float) -> None:
        """Step toward `stop` with one solver, and start a new clock where that ends."""
        flow, solver = self.flow, self._solver(stop)
        switched, count = False, 0
        while solver.status == "running" and type(solver) is self.method:
            if switched or self.failure or self.is_stalled or not self._stepped(solver):
                break
            start, end, state = self.clock, solver.t, solver.y
            if self.peaks and self._missed_a_pulse(end):
                break
            if flow.sides and (crossing := first_crossing(flow, solver, start, self.state)):
                switched, (end, state) = True, crossing
            arrived = solver.status == "finished" and not switched
            self._keep(solver, stop if arrived else flow.origin + end, state)
            change, self.clock, self.state, count = state - self.state, end, state, count + 1
            self.step, self.steps = abs(solver.t - start), self.steps + 1
            self.longest_step = max(self.longest_step, self.step)
            self.recent.append(state)
            if count % (_STEPS_BETWEEN_FLOORS * (3 if self.method is LSODA else 1)) == 0:
                self._look(stop)
            if self.method is DOP853:
                np.maximum(self.tolerance.peaks, np.abs(state), out=self.tolerance.peaks)
                self.tolerance.after_step(state, change, self.step)
            self._count(1, abs(end - start))
        arrived = solver.status == "finished" and self.clock == solver.t
        covered, flow.origin, self.clock = abs(self.clock), stop if arrived else self.place, 0.0
        if switched:
            self.switches += 1
            flow.switch(self.state)
        if not arrived:
            self._count(_COST_OF_A_RESTART, covered)
        if self.is_stalled or (self.vanishing and solver.status == "failed"):
            self._hold_at_zero()
        if self.is_stalled and not self.failure:
            self.failure, self.singular = f"the step vanished: {self._cause()}", True

    def _solver(self, stop: float) -> OdeSolver:
        flow, tolerance, left = self.flow, self.tolerance, stop - self.flow.origin
        to_point = abs(self.problem.points[self.kept] - flow.origin) or math.inf
        longest = math.copysign(min(abs(left), to_point, 16 * self.step), left)
        if not self.steps:  # as if the last digits of tol were random, for the sake of the check
            longest /= 4 + math.log10(self.problem.tol) % 0.7
        step = tolerance.first_step(self.state, longest) or left
        self._renew_floor(abs(step))
        options = {"first_step": abs(step), "atol": tolerance.allowed}
        if self.method is DOP853:
            tolerance.after_step(self.state, step * np.array(flow.rates(0, self.state)), abs(step))
            return DOP853(flow.rates, 0, self.state, left, rtol=_LEAST_TOL, **options)
        rtol = max(self.problem.tol / (4 if self.method is LSODA else 1), _LEAST_TOL)
        # LSODA starts at order 1, and so needs room in a jet that is zero.
        rise = np.abs(step * np.array(flow.rates(0, self.state)))
        tolerance.allowed += rtol * 1e-3 * rise * (np.abs(self.state) < rise)
        return self.method(
            flow.rates, 0, self.state.copy(), left, rtol=rtol, jac=flow.jacobian, **options
        )

    def _stepped(self, solver: OdeSolver) -> bool:
        """Take a step, if the solver can."""
        try:
            solver.step()
        except (ValueError, np.linalg.LinAlgError):  # Radau met a value that is not finite
            solver.status = "failed"
        if solver.status == "failed" or not math.isfinite(sum(solver.y.tolist())):
            solver.status = "failed"
            if self.method is LSODA:
                self._hand_over(Radau, "LSODA failed")
            return False
        return abs(solver.t - self.clock) > 0

    def _missed_a_pulse(self, end: float) -> bool:
        """At a peak that the last step resolved, the rates bend as a parabola does."""
        flow, step = self.flow, end - self.clock
        ends = [flow.direction * (flow.origin + clock) for clock in (self.clock, end)]
        first, last = bisect_right(self.peaks, ends[0]), bisect_left(self.peaks, ends[1])
        for peak in self.peaks[first : min(last, first + 16)]:  # more than that are rounding
            clock = flow.direction * peak - flow.origin
            rates = np.array([flow.rates(clock + step * k / 16, self.state) for k in _AROUND])
            near, far = np.abs(rates[1:3] + rates[3:] - 2 * rates[0])
            if np.any(near > far / 40 + 4 * flow.noise(clock, self.state)):  # 1/64 for a parabola
                self.pulse = flow.direction * peak
                return True
        return False

    def _keep(self, solver: OdeSolver, end: float, state: Floats) -> None:
        """Fill in the points up to the place `end`, where the jets are `state`."""
        points, direction = self.problem.points, self.flow.direction
        if self.kept == len(points) or direction * (points[self.kept] - end) > 0:
            return
        while self.kept < len(points) and direction * (points[self.kept] - end) <= 0:
            places = points[self.kept : self.kept + _POINTS_AT_ONCE]
            if direction > 0:
                count = int(places.searchsorted(end, "right"))
            else:
                count = len(places) - int(places[::-1].searchsorted(end))
            columns = self.jets[:, self.kept : self.kept + count]
            if places[0] != end:
                columns[:] = solver.dense_output()(places[:count] - self.flow.origin)
            if places[count - 1] == end:
                columns[:, -1] = state
            self.kept += count

    def _renew_floor(self, step: float) -> Floats:
        flow, tolerance = self.flow, self.tolerance
        jacobian = flow.jacobian(self.clock, self.state)
        noise = flow.noise(self.clock, self.state)
        noise *= 16 if self.method is DOP853 else 0.5  # as much as its estimate of the error holds
        tolerance.renew_floor(self.state, flow.direction * step, jacobian, noise)
        tolerance.allowed[:] = tolerance.floor
        return jacobian

    def _look(self, stop: float) -> None:
        """Renew the floors, and see whether the problem has become stiff."""
        if self.tolerance.at_rest.any() and self.kept < len(self.problem.points):
            ahead = min(self.longest_step, abs(self.problem.points[self.kept] - self.place))
            self.tolerance.look_ahead(self.clock, self.state, self.flow.direction * ahead)
        jacobian, step = self._renew_floor(self.step), self.flow.direction * self.step
        if self.method is LSODA or self.steps < self.next_choice:  # LSODA chooses for itself
            return
        self.next_choice = self.steps + min(self.steps, 512)  # eigenvalues are dear
        modes = step * np.linalg.eigvals(jacobian)
        if self.method is Radau:
            if np.abs(modes).max() < 3 and LSODA not in self.notes:
                self.method, self.next_choice = DOP853, 2 * self.steps
            return
        # On a mode that is alive, accuracy keeps DOP853's steps well below this.
        beyond = np.abs(modes) > max(1, 5 * self.tolerance.tol**0.1)
        oscillating = np.abs(modes.imag) > 2 * np.abs(modes.real)
        if abs(stop - self.place) < 100 * self.step:
            return
        if np.any(beyond & oscillating):
            self._hand_over(Radau, "the problem is stiff")
            self.next_choice = self.steps + 64
        elif np.any(beyond & (modes.real < 0)):
            self._hand_over(LSODA, "the problem is stiff")
        elif self._chatters():
            self.tolerance.tol = max(self.tolerance.tol / 1000, ROUNDING)

    def _chatters(self) -> bool:
        """Whether a jet goes to and fro within its tolerance, as it does about a singular value."""
        spread, rates = np.ptp(self.recent, axis=0), self.flow.rates(self.clock, self.state)
        travel = np.abs(rates) * self.step * len(self.recent)
        is_small = spread < 1000 * self.tolerance.tol * np.abs(self.state)
        return bool(np.any(is_small & (travel > 4 * spread + 1000 * self.tolerance.floor)))

    def _hand_over(self, method: type[OdeSolver], reason: str) -> None:
        self.method, place = method, f"{self.problem.ode.x} = {self.place:.6g}"
        self.notes.setdefault(method, f"At {place} {reason}, so {method.__name__} took over.")

    def _count(self, work: int, covered: float) -> None:
        """Add the work that went into so much of x, and give up if that leads nowhere."""
        self.work += work
        place = self.place
        if covered > _VANISHING * max(abs(place), abs(place - self.forecast.start)):
            self.vanishing = 0
        else:  # an implicit step is of lower order, and gets less far
            self.vanishing += work if self.method is DOP853 or work > 1 else 0.2
            if self._is_singular_in_x():
                self.failure = (
                    f"the step vanished: the equation is singular in {self.forecast.name}"
                )
        self.failure = self.failure or self.forecast.failure(self.work, place)

    def _is_singular_in_x(self) -> bool:
        """Whether the last digits of x matter. In doubles tan(x) is finite, and could be passed."""
        flow, nearby = self.flow, self.flow.direction * 64 * math.ulp(self.place)
        here, next_door, beyond = (
            np.array(flow.rates(self.clock + distance, self.state))
            for distance in (0, nearby, 1e7 * nearby)
        )
        change, sizes = np.abs(next_door - here), np.maximum(self.tolerance.peaks, abs(self.state))
        matters = (abs(nearby) * change > 1e-8 * sizes) & (change > 1e-3 * np.abs(here))
        return bool(np.any(matters & (np.abs(here) > 30 * np.abs(beyond))))

    def _hold_at_zero(self) -> None:
        """Set to zero the jets that have run out, like the level of a tank, if they then stay."""
        spent = (np.abs(self.state) < 1e-12 * self.tolerance.peaks) & (self.state != 0)
        state = np.where(spent, 0, self.state)
        rates = np.asarray(self.flow.rates(self.clock, state))
        if not spent.any() or not np.isfinite(rates).all() or rates[spent].any():
            return
        jet, x = list(self.problem.ode.rates)[spent.argmax()], self.problem.ode.x
        self.notes.setdefault(
            jet, f"At {x} = {self.place:.6g}, {jet} reached 0 and was held there."
        )
        self.state, self.vanishing, self.step = state, 0, math.inf

    def _cause(self) -> str:
        names, state = list(self.problem.ode.rates), self.state
        sizes, rates = np.abs(state), np.asarray(self.flow.rates(self.clock, state))
        if sizes.max() > 1e290:
            return f"{names[sizes.argmax()]} has outgrown the range of doubles"
        growing = (sizes > 1.05 * np.abs(self.recent[0])) & (sizes >= self.tolerance.peaks)
        huge = sizes > 1e6 * (np.abs(self.jets[:, self.kept - 1]).max() or math.inf)
        if (growing := growing | (huge & (sizes >= self.tolerance.peaks))).any():
            return f"{names[growing.argmax()]} blows up"
        step = self.flow.direction * 1e3 * _VANISHING * abs(self.place - self.forecast.start)
        if not np.isfinite(self.flow.rates(self.clock + step, state + step * rates)).all():
            return "the solution leaves the domain in which the equation is real and finite"
        if self.switches > _MOST_VANISHING / 2 / _COST_OF_A_RESTART:
            return "the switches of the equation follow each other ever faster"
        steepest = names[np.abs(rates / (self.tolerance.peaks + 1e-300)).argmax()]
        return f"the equation is singular there, and the slope of {steepest} has no bound"


@contextmanager
def _alone(method: type[OdeSolver]) -> Iterator[None]:
    """The implicit solvers warn of failures that a run deals with itself."""
    if method is DOP853:
        yield
        return
    with _lsoda_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "lsoda")
        warnings.simplefilter("ignore", LinAlgWarning)
        yield
