"""The rates of an ODE as a function of numbers, with its switches held on one side.

A switch is a ``sign(g)`` in the equation whose g depends on the unknowns. Held at +1 or -1, it
leaves the rates smooth, so a step can pass g = 0 and then be cut back to it. Where both sides lead
back to g = 0, as in sticking friction, the solution slides along it: the switch takes the value in
between that keeps g at zero, which is Filippov's solution.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np
from sympy import Symbol

from pdisc._jit.graph import Value, evaluate, gradients, in_order, noises, replaced
from pdisc._jit.line import line_input
from pdisc._jit.lowering import Lowering
from pdisc._jit.scalar import ScalarProgram
from pdisc._runtime.arrays import Floats

from .problem import OdeProblem
from .system import Ode

ROUNDING = 2.0**-52
_OVERHANG = 1e-9  # a slide ends a little late, so that the solution leaves for certain


class Programs:
    """The rates and the switches' arguments, as functions of x, jets, switches and parameters."""

    def __init__(self, ode: Ode) -> None:
        symbols = [ode.x, *ode.rates, *map(Symbol, ode.equations.parameters)]
        leaves = {symbol: line_input(k) for k, symbol in enumerate(symbols)}
        inputs = list(leaves.values())
        self.variables, parameters = inputs[: 1 + len(ode.rates)], inputs[1 + len(ode.rates) :]
        rates = list(map(Lowering(leaves), ode.rates.values()))
        sides, arguments, held = _switches(rates, self.variables[1:], inputs)
        self.inputs = [*self.variables, *sides, *parameters]
        self._rates, self._arguments = replaced(rates, held), replaced(arguments, held)
        self.rates = ScalarProgram(self._rates, self.inputs)
        self.arguments = ScalarProgram(self._arguments, self.inputs)
        self.noise = ScalarProgram(noises(self._rates, self.variables), self.inputs)
        self.argument_noise = ScalarProgram(noises(self._arguments, self.variables), self.inputs)
        self.switches = len(sides)

    @cached_property
    def is_linear(self) -> Floats:
        """For each rate, 1 if its slopes in the jets are constants, and else 0."""
        varying = set(self.inputs[: len(self.variables) + self.switches])
        rows = gradients(self._rates, self.variables[1:])
        return np.array([varying.isdisjoint(in_order(row.values())) for row in rows], float)

    @cached_property
    def jacobian(self) -> Callable[[list[float]], Floats]:
        return self._slopes(self._rates, self.variables[1:])

    @cached_property
    def normals(self) -> Callable[[list[float]], Floats]:
        """The slopes of the switches' arguments, in x and then in the jets."""
        return self._slopes(self._arguments, self.variables)

    def _slopes(self, results: list[Value], by: list[Value]) -> Callable[[list[float]], Floats]:
        column = {variable: k for k, variable in enumerate(by)}
        entries = {
            row * len(by) + column[variable]: slope
            for row, slopes in enumerate(gradients(results, by))
            for variable, slope in slopes.items()
        }
        program, places = ScalarProgram(entries.values(), self.inputs), list(entries)

        def at(inputs: list[float]) -> Floats:
            matrix = np.zeros((len(results), len(by)))
            matrix.flat[places] = program(inputs)
            matrix[~np.isfinite(matrix)] = 0  # as for sqrt(u) at 0
            return matrix

        return at


programs_of = lru_cache(maxsize=64)(Programs)


def _switches(
    rates: list[Value], jets: Sequence[Value], inputs: Sequence[Value]
) -> tuple[list[Value], list[Value], dict[Value, Value]]:
    """An input for each switch, its argument, and what stands for each sign. Inner ones come first.

    Signs whose arguments are multiples of each other, at random points, share one switch.
    """
    varying, random = set(jets), np.random.default_rng(0)
    points = {value: random.uniform(0.2, 0.8, 4) for value in inputs}
    sides: dict[Value, Floats] = {}
    arguments, held = [], {}
    for step in in_order(rates):
        if varying.isdisjoint(step.args):
            continue
        varying.add(step)
        if step.op != "sign":
            continue
        (samples,) = evaluate(step.args, points)
        is_plain = all(
            inner.op not in ("sign", "abs", "min", "max") for inner in in_order(step.args)
        )
        for side, others in sides.items():
            with np.errstate(all="ignore"):
                ratios = samples / others
            if np.ptp(ratios) < 1e-12 * abs(ratios[0]) and is_plain:
                held[step] = side if ratios[0] > 0 else -side
                break
        else:
            held[step] = line_input(len(inputs) + len(sides))
            sides[held[step]] = samples if is_plain else np.full(4, np.nan)
            arguments.append(step.args[0])
    return list(sides), arguments, held


class Flow:
    """The rates during one run, in a `clock` that starts at `origin` and so has fine ticks."""

    def __init__(self, problem: OdeProblem) -> None:
        self.programs, self.direction = programs_of(problem.ode), problem.direction
        self.parameters = [problem.parameters[name] for name in problem.ode.equations.parameters]
        self.origin = float(problem.points[0])
        self.bounds = [-math.inf, math.inf]  # of x, so that a jump at a step's end is not felt
        self.sides = [0.0] * self.programs.switches  # 0 until the solution has left g = 0
        self.sliding: list[int] = []
        self.slack = np.zeros(self.programs.switches)

    def inputs(self, clock: float, state: Floats, sides: list[float] | None = None) -> list[float]:
        x, (low, high) = self.origin + float(clock), self.bounds
        if not low <= x <= high:
            x = low if x < low else high
        return [x, *state.tolist(), *(sides or self.sides), *self.parameters]

    def rates(self, clock: float, state: Floats) -> list[float] | Floats:
        if self.sliding:
            return self._slide(clock, state)[0]
        return self.programs.rates(self.inputs(clock, state))

    def _slide(self, clock: float, state: Floats) -> tuple[Floats, list[float], Floats, Floats]:
        """The rates and all switches' values; and the sliding ones' pushes and normals."""
        sides = [0.0 if k in self.sliding else side for k, side in enumerate(self.sides)]
        normals = self.programs.normals(self.inputs(clock, state, sides))[self.sliding]
        both = np.array(
            [
                self.programs.rates(self.inputs(clock, state, [*sides[:k], side, *sides[k + 1 :]]))
                for side in (1.0, -1.0)
                for k in self.sliding
            ]
        )
        mean, pushes = both.mean(axis=0), (both[: len(normals)] - both[len(normals) :]).T / 2
        drift = normals[:, 0] + normals[:, 1:] @ mean
        shares = -_solved(normals[:, 1:] @ pushes, drift[:, None])[:, 0]
        for k, share in zip(self.sliding, shares.tolist(), strict=True):
            sides[k] = share
        return mean + pushes @ shares, sides, pushes, normals[:, 1:]

    def jacobian(self, clock: float, state: Floats) -> Floats:
        if not self.sliding:
            return self.programs.jacobian(self.inputs(clock, state))
        _, sides, pushes, normals = self._slide(clock, state)
        free = self.programs.jacobian(self.inputs(clock, state, sides))
        return np.nan_to_num(free - pushes @ _solved(normals @ pushes, normals @ free))

    def noise(self, clock: float, state: Floats) -> Floats:
        """A bound on the rounding in each rate."""
        noise = np.array(self.programs.noise(self.inputs(clock, state)))
        return np.where(np.isfinite(noise), ROUNDING * noise, 0)

    def margins(self, clock: float, state: Floats) -> Floats:
        """For each switch, a number that turns negative when it can no longer be held."""
        arguments = self.programs.arguments(self.inputs(clock, state))
        pairs = zip(self.sides, arguments, strict=True)
        margins = self.slack + [side * g if side else -abs(g) for side, g in pairs]
        if self.sliding:
            shares = np.array(self._slide(clock, state)[1])[self.sliding]
            margins[self.sliding] = 1 + _OVERHANG - np.abs(shares)
        return margins

    def begin(self, state: Floats) -> None:
        """Put each switch on the side where the first values lie."""
        for k in range(len(self.sides)):
            self.sides[k] = float(np.sign(self.programs.arguments(self.inputs(0, state))[k]))

    def switch(self, state: Floats) -> None:
        """Turn the switch whose margin is negative, at the clock 0."""
        k = int(np.nan_to_num(self.margins(0, state)).argmin())
        before = self.programs.arguments(self.inputs(0, state))
        if k in self.sliding:
            self.sides[k] = math.copysign(1, self._slide(0, state)[1][k])
            self.sliding.remove(k)
        else:
            slides = self._speed(state, k, 1.0) < 0 < self._speed(state, k, -1.0)
            self.sides[k] = math.copysign(1, before[k])
            self.sliding += [k] * slides
        self.follow(state, before)

    def follow(self, state: Floats, before: list[float]) -> None:
        """Turn the switches whose arguments have jumped, and forgive the others their rounding."""
        for k in range(len(self.sides)):
            argument = self.programs.arguments(self.inputs(0, state))[k]
            if abs(argument - before[k]) > self._rounding(state)[k] * 8:
                self.sides[k] = float(np.sign(argument))
                self.sliding = [other for other in self.sliding if other != k]
        self.slack = np.zeros(len(self.sides))
        self.slack = np.maximum(0, -self.margins(0, state)) + self._rounding(state)

    def _rounding(self, state: Floats) -> Floats:
        noise = np.array(self.programs.argument_noise(self.inputs(0, state)))
        return np.where(np.isfinite(noise), 4 * ROUNDING * noise, 0)

    def _speed(self, state: Floats, k: int, side: float) -> float:
        """How fast the argument of a switch grows along the run, if it is held on this side."""
        self.sides[k] = side
        normal = self.programs.normals(self.inputs(0, state))[k]
        return self.direction * float(normal[0] + normal[1:] @ self.rates(0, state))


def _solved(matrix: Floats, right: Floats) -> Floats:
    if len(matrix) == 1 or not np.isfinite(matrix).all():
        return right / matrix.diagonal()[:, None]
    return np.linalg.pinv(matrix) @ right  # two switches may do the same work
