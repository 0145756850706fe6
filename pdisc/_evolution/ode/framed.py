"""Steps in a moving frame: each is taken in doubles in the frame, and accumulated in many digits.

What accumulates is the group element that takes the cross-section to the user's jet, and that jet
serves as its coordinates. In doubles the element would be lost near a pole, where the derivatives
are huge and nearly determine each other.
"""

from __future__ import annotations

import contextlib
import math
from typing import TypeAlias

import numpy as np
from scipy.integrate import DOP853
from sympy import Expr, Symbol

from pdisc._algebra.arithmetic import Number, Singular, rounded
from pdisc._algebra.numbers import Point
from pdisc._formula.symbolic import differentiate, names
from pdisc._jit.line import line_input
from pdisc._jit.lowering import Lowering
from pdisc._jit.scalar import ScalarProgram
from pdisc._runtime.arrays import Floats, Indices
from pdisc._runtime.errors import InputError

from ..inputs.formulas import values_of
from .frame import OdeFrame
from .problem import NOT_FINITE_AT_THE_START, Forecast, OdeOutcome, OdeProblem
from .system import Ode

Values: TypeAlias = dict[Symbol, Number]

_NUDGE = 1e-30  # moves a result off a pole that it would hit exactly
_DIGITS = 150  # at that distance from a pole, each order of the jet costs 30 of them
_ROUNDING = 2e-14  # relative to the values: an error that no step can be asked to beat
_COST = 10  # of a step, in standard ones


class Method:
    """Dormand and Prince's method of order 8, on the jet in the frame."""

    def __init__(self, ode: Ode, frame: OdeFrame, constants: list[Symbol], tol: float) -> None:
        leaves = {s: line_input(k) for k, s in enumerate([ode.x, *ode.rates, *constants])}
        self.rates = ScalarProgram(map(Lowering(leaves), frame.rates.values()), [*leaves.values()])
        self.tol = tol

        blocks = frame.blocks or range(len(ode.jets))
        block_of = np.repeat(blocks, list(map(len, ode.jets)))
        self.members = block_of == np.unique(block_of)[:, None]  # [block, jet]
        self.orders = np.array([k for jets in ode.jets for k in range(len(jets))])
        self.sized = np.array([jet not in frame.shifted for jet in ode.rates])
        self.highest = np.array([jet == jets[-1] for jets in ode.jets for jet in jets])

    def step(
        self,
        x: float,
        state: Floats,
        constants: list[float],
        span: float,
        noise: Floats,
        tiny: bool,
    ) -> tuple[Floats, float]:
        """The state after a step, and its error over what is allowed.

        The error is relative to the terms of Taylor's series that no symmetry can shift. An unknown
        at rest has no such terms, so a `tiny` step may start it with any error.
        """
        rises = np.zeros((DOP853.n_stages, len(state)))
        low, high = sorted((x, x + span))  # a jump at either end of the step must not be felt
        times = np.clip(x + DOP853.C * span, low + 4 * math.ulp(low), high - 4 * math.ulp(high))
        for k, (time, weights) in enumerate(zip(times.tolist(), DOP853.A, strict=True)):
            rises[k] = self.rates([time, *(state + weights @ rises).tolist(), *constants])
            rises[k] *= span
        change, terms = DOP853.B @ rises, self.members * abs(span) ** self.orders
        if not np.isfinite(change).all():
            return state, math.inf
        sizes = self.sized * np.abs(state) + self.highest * np.abs(change)
        allowed = self.tol * sizes + _ROUNDING * (np.abs(state) + noise) + 1e-250
        errors = np.hypot.reduce(terms * (DOP853.E5[:-1] @ rises), axis=1, initial=0)
        ratios = errors / np.hypot.reduce(terms * allowed, axis=1, initial=0)
        judged = (self.members * rises[0]).any(axis=1) | (not tiny)
        return state + change, ratios[judged].max(initial=0)


class FramedRun:
    """Holds the user's `jet`, with x, and moves it on."""

    def __init__(self, problem: OdeProblem, frame: OdeFrame) -> None:
        ode, tol = problem.ode, problem.tol
        self.problem, self.ode, self.frame, self.steps = problem, ode, frame, 0
        self.arithmetic = rounded(_DIGITS)
        self.number = self.arithmetic.context.mpf
        self.variables = [ode.x, *ode.rates]
        exprs, known = [*frame.rates.values(), *frame.images.values()], {*self.variables}
        needed = {s.name for expr in exprs for s in names(expr) - known - {*frame.offsets}}
        given = values_of(sorted(needed), problem.parameters)
        self.parameters = {Symbol(name): self.number(value) for name, value in given.items()}
        self.method = Method(ode, frame, [*frame.offsets, *self.parameters], tol)

        self.images = [frame.images.get(v, v) for v in self.variables]
        self.inverses = [frame.inverses.get(v, v) for v in self.variables]
        self.point = [ode.x, *ode.unknowns]
        self.point_images = [frame.images[v] for v in self.point]
        self.pace, self.inverse_pace = map(ode.derivative, (self.images[0], self.inverses[0]))
        self.slopes = [[differentiate(c, s) for s in frame.offsets] for c in frame.conditions]
        # The rounding of u does not vanish in a frame in which u does, unless a shift is the cause.
        self.noises = [
            jet * differentiate(image, jet)
            if jet in {*ode.unknowns} - {*frame.movable}
            else jet * 0
            for jet, image in zip(ode.rates, self.images[1:], strict=True)
        ]
        start = map(self.number, [problem.points[0], *problem.start])
        self.jet: Values = dict(zip(self.variables, start, strict=True))

    def outcome(self, most_steps: float = math.inf) -> OdeOutcome | None:
        """None if it takes more steps than these, or seems about to."""
        points, forecast = self.problem.points, Forecast(self.problem)
        stops = np.append(self.problem.jumps.mean(axis=1), self.problem.peaks)
        apart = np.abs(stops - points[_nearest(points, stops)]) > 1e-14 * np.abs(points).max()
        stops = stops[apart & (points.min() < stops) & (stops < points.max())]
        if len(points) + len(stops) > most_steps:
            return None
        jets = np.full((len(self.ode.rates), len(points)), np.nan)
        jets[:, 0], kept, failure, passed = self.problem.start, 1, "", [self.problem.start]
        goals = np.union1d(points, stops)[:: int(self.problem.direction)]
        span, place = abs(points[-1] - points[0]), float(points[0])
        stride = (goals[1] - goals[0]) / 64
        for goal in goals[1:]:
            while self.jet[self.ode.x] != goal and not failure:
                try:
                    if not (stride := self.advance(goal, stride, self.problem.tol * span)):
                        failure = "the step vanished, as at a blow-up or where the graph turns over"
                except (Singular, ZeroDivisionError):
                    failure = "the moving frame ceased to exist; try a smaller group"
                place = float(self.jet[self.ode.x])
                passed.append(np.array([self.jet[jet] for jet in self.ode.rates], float))
                failure = failure or forecast.failure(_COST * self.steps, place)
                # After a fifth of the steps, a fiftieth of the way should be done.
                behind = self.steps > most_steps / 5 and abs(place - points[0]) < span / 50
                if self.steps > most_steps or behind:
                    return None
            if failure:
                break
            if goal == points[kept]:
                jets[:, kept], kept = passed[-1], kept + 1
        typical = np.median(np.abs(passed), axis=0)
        return OdeOutcome(
            jets=jets,
            kept=kept,
            place=place,
            steps=self.steps,
            method="in a moving frame.",
            typical=typical,
            noise=np.full(len(jets), _ROUNDING * self.steps * typical.max()),
            failure=failure,
            in_frame=True,
            singular=bool(failure),
        )

    def advance(self, goal: float, stride: float, tiny: float) -> float:
        """Take one step of about `stride` toward `goal`. Returns the next stride, or 0."""
        x = self.ode.x
        origin = {v: self.jet[v] if v in self.frame.movable else 0 for v in self.variables}
        local = {v: self.jet[v] - origin[v] for v in self.variables}
        offsets = self.offsets_at(local)
        place, pace = map(float, self.at(local | offsets, self.images[0], self.pace))
        state = np.array(self.at(local | offsets, *self.images[1:]), float)
        noise = np.abs(np.array(self.at(local | offsets, *self.noises), float))
        constants = list(map(float, [*offsets.values(), *self.parameters.values()]))
        rates = self.method.rates([place, *state.tolist(), *constants])
        if not self.steps and not np.isfinite(rates).all():
            raise InputError(NOT_FINITE_AT_THE_START)

        now, left = float(self.jet[x]), float(goal - self.jet[x])
        span, landing = stride * pace, False
        with contextlib.suppress(Singular):  # the frame may end before the goal
            to_goal = float(
                self.at(local | offsets | {x: self.number(goal) - origin[x]}, self.images[0])[0]
                - place
            )
            if landing := abs(left) < 2 * abs(stride) and 0 < to_goal / span < 1.01:
                span = to_goal
        for _ in range(2000):
            end, error = self.method.step(
                place, state, constants, span, noise, abs(span / pace) < tiny
            )
            # The estimate is of order 6. Steps change by powers of 2^(1/6): rounding has no say.
            growth = 2 ** (min(max(np.floor(-np.log2(error) - 0.9), -12), 12) / 6)
            if error <= 1:
                new, new_pace = self.back([self.number(place) + span, *end], offsets, origin)
                miss = float(goal - new[x])
                if float(new[x] - self.jet[x]) / left <= 0 or new_pace <= 0:
                    growth = 0.25  # the user's x has turned back, or passed through infinity
                elif abs(miss) <= 4e-16 * (abs(goal) + abs(left)):
                    self.jet, self.steps = new | {x: self.number(goal)}, self.steps + 1
                    return max(span * growth, stride * pace * (growth >= 1), key=abs) * new_pace
                elif landing or miss / left < 0:  # where x depends on u, Newton's method lands
                    span, landing = span + miss / new_pace, True
                    continue
                else:
                    self.jet, self.steps = new, self.steps + 1
                    return span * growth * new_pace
            span, landing = span * growth, False
            if now + span / pace == now:
                break
        return 0.0

    def at(self, values: Values, *exprs: Expr) -> list[Number]:
        return list(map(Point(self.arithmetic, (values | self.parameters).__getitem__), exprs))

    def offsets_at(self, jet: Values) -> Values:
        """The frame, by a damped Newton's method from the identity. x must keep its direction.

        The engine's own method does not serve: it may leap to a frame that reverses x, and it asks
        for a small residual, whereas near a pole the terms have a hundred digits before the point.
        """
        conditions, solve = self.frame.conditions, self.arithmetic.context.lu_solve
        offsets = dict.fromkeys(self.frame.offsets, self.number(0))
        misses = self.at(jet | offsets, *conditions)
        negligible = 1e-80 * max(map(abs, misses), default=0)
        for _ in range(100):
            if (size := max(map(abs, misses), default=0)) <= negligible:
                return offsets
            slopes = [self.at(jet | offsets, *row) for row in self.slopes]
            changes = solve(slopes, misses) if misses[1:] else [misses[0] / slopes[0][0]]
            for halvings in range(60):
                tried = {s: offsets[s] - changes[k] / 2**halvings for k, s in enumerate(offsets)}
                with contextlib.suppress(Singular):
                    *misses, pace = self.at(jet | tried, *conditions, self.pace)
                    if pace > 0 and max(map(abs, misses)) < size:
                        break
            else:
                break
            offsets = tried
        raise Singular

    def back(self, end: list[Number], offsets: Values, origin: Values) -> tuple[Values, float]:
        """The user's jet, and the rate of the user's x by the frame's.

        Far from the identity, the formula of the inverse may leave its branch. That is `Singular`.
        """
        jet = dict(zip(self.variables, map(self.number, end), strict=True))
        try:
            *values, pace = self.at(jet | offsets, *self.inverses, self.inverse_pace)
        except Singular:
            nudged = {s: value + value * _NUDGE for s, value in offsets.items()}
            *values, pace = self.at(jet | nudged, *self.inverses, self.inverse_pace)
        else:
            moved = dict(zip(jet, values, strict=True)) | offsets
            for again, variable in zip(self.at(moved, *self.point_images), self.point, strict=True):
                if abs(again - jet[variable]) > 1e-20 * (abs(jet[variable]) + 1):
                    raise Singular
        return {v: value + origin[v] for v, value in zip(jet, values, strict=True)}, float(pace)


def _nearest(points: Floats, places: Floats) -> Indices:
    order = np.argsort(points)
    return order[np.interp(places, points[order], np.arange(len(points))).round().astype(int)]
