"""Coordinates in which the orbits of some generators are flat.

Each generator in turn uses up one independent variable, its pivot, which then runs along the
orbits. Every other variable that it moves is replaced by an invariant: the constant of integration
of that variable's characteristic equation.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy
from sympy import Symbol

from pdisc._algebra.polynomial import TooLarge
from pdisc._runtime.time_limit import OutOfWork, work_limit
from pdisc.theory._lie.field.inverting import roots_in, solved
from pdisc.theory._lie.field.linear import Echelon, dependencies, scaled
from pdisc.theory._lie.field.ratio import ONE, ZERO, OutsideField, Ratio, cleared, coefficients
from pdisc.theory._lie.field.solving import HALF, combined
from pdisc.theory._lie.field.tower import Tower
from pdisc.theory._lie.flows import TIME, Rates, flow, smallest_block

from .integrals import Quadrature

_WORK_OF_AN_ATTEMPT = 1_000_000  # at one generator, with one pivot and one method


@dataclass(frozen=True)
class Coordinates:
    """A change of variables, both ways. Each coordinate has the slot of a variable it replaced."""

    tower: Tower
    slots: Mapping[str, int]  # the symbol of each coordinate
    old: Mapping[int, Ratio]  # each variable in the coordinates
    new: Mapping[int, Ratio]  # each coordinate in the variables
    pivots: tuple[str, ...] = ()

    @property
    def along(self) -> list[int]:
        """The coordinates that run along the orbits."""
        return [self.slots[name] for name in self.pivots]

    def successor(self, coordinate: int) -> int:
        """Return the symbol for what replaces a coordinate."""
        return self.tower.symbol(Symbol(f"<{self.tower.members[coordinate].expr}>"))

    def changed(self, forward: Rates, backward: Rates) -> Coordinates:
        """Replace some coordinates, given their successors' values in them, and theirs in those."""
        put, pull = self.tower.substitution(backward), self.tower.substitution(self.new)
        slots = {n: self.successor(c) if c in forward else c for n, c in self.slots.items()}
        new = {**self.new, **{self.successor(c): pull(value) for c, value in forward.items()}}
        old = {variable: put(value) for variable, value in self.old.items()}
        return replace(self, slots=slots, old=old, new={c: new[c] for c in slots.values()})

    def across(self, fields: Sequence[Rates]) -> list[Rates]:
        """Return what is left of some fields across the orbits, free of the place along them."""
        tower, symbols, found = self.tower, list(self.slots.values()), list[Rates]()
        put = tower.substitution(self.old)
        jacobian = Echelon({v: tower.along(c)(x) for v, x in self.old.items()} for c in symbols)
        for field in fields:
            weights = jacobian.add({v: put(rate) for v, rate in field.items()})
            if weights is None:
                raise OutsideField("A generator leaves the points that have invariant solutions.")
            rates = {symbols[k]: w for k, w in weights.items() if symbols[k] not in self.along}
            if tower.symbols_in(*rates.values()).isdisjoint(self.along):
                found += [rates] if rates else []
            else:  # since the fields close, the part of each function of the place is one of them
                found += coefficients(rates, tower.depending_on(self.along))
        return found


def flattened(start: Coordinates, fields: Sequence[Rates], pivots: Sequence[str]) -> Coordinates:
    """Use up the fields, the simplest first. `pivots` has the independent slots, best first."""
    coordinates = start
    while left := coordinates.across(fields):
        free = [name for name in pivots if name not in coordinates.pivots]
        coordinates = _straightened(coordinates, min(left, key=_complexity), free)
    return coordinates


def _complexity(field: Rates) -> tuple[int, int]:
    varying = sum(rate.as_number() is None for rate in field.values())
    return varying, sum(rate.size() for rate in field.values())


def _straightened(coordinates: Coordinates, field: Rates, free: Sequence[str]) -> Coordinates:
    """Try each method with each pivot. The earlier methods give the formulas that books have."""
    methods: list[Callable[[_Orbit], None]] = [
        _Orbit.turn,
        _Orbit.make_rational,
        _Orbit.follow_flow,
        _Orbit.allow_integrals,
    ]
    for method in methods:
        for name in (name for name in free if coordinates.slots[name] in field):
            failures = OutsideField, OutOfWork, TooLarge, ZeroDivisionError
            with contextlib.suppress(*failures), work_limit(_WORK_OF_AN_ATTEMPT):
                method(orbit := _Orbit(coordinates, field, name, free))
                return orbit.integrated()
    raise OutsideField("The invariants were not found.")


class _Orbit:
    """The characteristic equations of one field: the `rates` of coordinates in the pivot."""

    def __init__(
        self, coordinates: Coordinates, field: Rates, name: str, free: Sequence[str]
    ) -> None:
        self.coordinates, self.tower, self.name = coordinates, coordinates.tower, name
        self.free = free
        self.fixed: set[int] | None = None  # see Quadrature
        speed = field[self.pivot]
        self.rates = {c: rate / speed for c, rate in field.items() if c != self.pivot}
        if len(speed.top) > 1:  # so that the rate T - t gives sqrt(T - t), and not sqrt(t - T)
            with contextlib.suppress(OutsideField):
                self.tower.log(speed)

    @property
    def pivot(self) -> int:
        return self.coordinates.slots[self.name]

    def integrated(self) -> Coordinates:
        """Solve for one coordinate at a time where that can be done, or else for a block."""
        tower = self.tower
        while self.rates:
            if len(block := smallest_block(tower, self.rates, sorted(self.rates))) > 1:
                self._by_flow({self.pivot: ONE, **{c: self.rates[c] for c in block}})
                continue
            c, quadrature = block[0], Quadrature(tower, self.pivot, self.fixed)
            constant = tower[self.coordinates.successor(c)]
            forward, backward = quadrature.first_integral(c, self.rates[c], constant)
            self._change({c: forward}, {c: backward})
        return replace(self.coordinates, pivots=(*self.coordinates.pivots, self.name))

    def make_rational(self) -> None:
        """If rates divide by sums of exponentials or by sines, make the pivot such a function."""
        tower, pivot = self.tower, self.pivot
        members = sorted({i for rate in self.rates.values() for i in tower.holding(rate, pivot)})
        kinds, new = tower.kinds(members), tower[self.coordinates.successor(pivot)]
        below = [f for rate in self.rates.values() for f in tower.factors(rate.bottom)[1]]
        below = [f for f in below if not set(members).isdisjoint(f.variables())]
        if kinds == {"exp"} and len(members) == 1 and (sums := [f for f in below if len(f) > 1]):
            powers = math.prod(sums[1:], start=sums[0]).coefficients(members[0])
            forward, place = tower[members[0]] ** math.gcd(*powers), tower.log(new)
            angle = tower.log(forward)
        elif below and kinds <= {"cos", "sin"}:
            angle, place = tower.members[members[0]].arguments[0], tower.call(sympy.atan, new)
            cosine, sine = tower.turn(angle)
            mirror = tower.substitution({pivot: tower[pivot]} | {i: -tower[i] for i in members})
            forward = sine / cosine
            tower.log(cosine)  # which takes it as positive, as it is for an inverse tangent
            if any(mirror(rate) != rate for rate in self.rates.values()):
                forward, place = sine / (ONE + cosine), place / HALF
        else:
            return
        if pivot not in tower.symbols_in(frequency := angle / tower[pivot]):
            backward = place / frequency
            self._change(
                {pivot: forward}, {pivot: backward}, tower.along(*new.variables())(backward)
            )

    def allow_integrals(self) -> None:
        self.fixed = set(range(len(self.tower.members))) - set(self.coordinates.slots.values())

    def follow_flow(self) -> None:
        """Begin with the pivot and the coordinates that move it, by their flow."""
        self._by_flow(self._with_pivot())

    def turn(self) -> None:
        """Begin with polar coordinates, if the pivot is rotated."""
        self._drop_linear_invariants()
        tower, field = self.tower, self._with_pivot()
        slopes = [tower.along(c)(rate) for c in field for rate in field.values()]
        if len(field) != 2 or not tower.symbols_in(*slopes).isdisjoint(field):
            raise OutsideField("This is no rotation.")
        self._by_flow(field, only_turning=True)

    def _drop_linear_invariants(self) -> None:
        """Find the axis of a rotation in space, as a sum of coordinates that does not move."""
        tower, field = self.tower, self._with_pivot()
        block, varying = list(field), tower.depending_on(field)
        found = dependencies([{0: rate} for rate in field.values()], varying)
        for c, weights in zip(block, found, strict=True):
            if weights is not None:
                others = combined(weights, [tower[other] for other in block])
                invariant = tower[self.coordinates.successor(c)]
                self._change({c: tower[c] - others}, {c: invariant + others})

    def _with_pivot(self) -> Rates:
        """Return the field on the pivot's block, with its denominators cleared."""
        slots = [self.coordinates.slots[name] for name in self.free]
        rates = {c: rate for c, rate in self.rates.items() if c in slots} or self.rates
        speed = cleared({self.pivot: ONE, **rates})[self.pivot]
        field = scaled({self.pivot: ONE, **self.rates}, speed)
        return {c: field[c] for c in smallest_block(self.tower, field, [self.pivot])}

    def _change(self, forward: Rates, backward: Rates, speed: Ratio = ONE) -> None:
        """`speed` is the rate of the old pivot in the new one."""
        put = self.tower.substitution(backward)
        self.rates = {c: put(r * speed) for c, r in self.rates.items() if c not in forward}
        self.coordinates = self.coordinates.changed(forward, backward)

    def _by_flow(self, field: Rates, only_turning: bool = False) -> None:
        """Let the flow take a point to a fixed value of the pivot, as a moving frame does."""
        tower, pivot, time = self.tower, self.pivot, self.tower.symbol(TIME)
        images = flow(tower, field)
        rest = solved(tower, list(field.values()), list(field)) or dict.fromkeys(field, ZERO)
        successors = {c: tower[self.coordinates.successor(c)] for c in field}
        for section in dict.fromkeys([rest[pivot], ZERO, ONE]):
            gap = images[pivot] - section
            if turning := _angle(tower, gap):
                arrival, frequency = turning
                for c in field.keys() - {pivot}:
                    tower.log(successors[c])  # which takes the radius as positive
            elif not only_turning and (times := roots_in(tower, gap, time)):
                arrival, frequency = {time: times[0]}, ONE
            else:
                continue
            forward = {c: tower.substitution(arrival)(images[c]) - rest[c] for c in field}
            signs = {c: leading_sign(value) if turning else ONE for c, value in forward.items()}
            forward = {c: value * signs[c] for c, value in forward.items()}
            forward[pivot] = -arrival[time] * frequency
            start = {c: rest[c] + signs[c] * successors[c] for c in field} | {pivot: section}
            leave = tower.substitution({**start, time: successors[pivot] / frequency})
            backward = {c: leave(image) for c, image in images.items()}
            return self._change(forward, backward, field[pivot] / frequency)
        raise OutsideField("The flow was not solved for its time.")


def leading_sign(value: Ratio) -> Ratio:
    return -ONE if value and value.top.terms[max(value.top.terms)] < 0 else ONE


def _angle(tower: Tower, gap: Ratio) -> tuple[dict[int, Ratio], Ratio] | None:
    """Solve a*cos(k*time) + b*sin(k*time) = 0. Return the time, its cosine and sine, and k."""
    time = tower.symbol(TIME)
    for factor in tower.factors(gap.top)[1]:
        held = tower.holding(factor, time)
        if [tower.members[i].kind for i in held] == ["cos", "sin"]:
            a, b = (tower.whole(factor.coefficients(i)[1]) for i in held)
            a, b = a * leading_sign(b), b * leading_sign(b)
            if tower.whole(factor) ** 2 == (a * tower[held[0]] + b * tower[held[1]]) ** 2:
                frequency = tower.members[held[0]].arguments[0] / tower[time]
                radius, angle = tower.power(a * a + b * b, HALF), tower.call(sympy.atan2, a, b)
                values = {time: -angle / frequency, held[0]: b / radius, held[1]: -a / radius}
                return values, frequency
    return None
