"""Quotients of polynomials in lowest terms, some of whose variables are roots."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TypeVar

from pdisc._algebra.polynomial import Polynomial, exponents, monomial
from pdisc._runtime.errors import UndecidedError
from pdisc._runtime.time_limit import spend

from .gcd import UNIT, cancel, coordinate, grouped, plus, pseudo_divide, times

Key = TypeVar("Key", bound=Hashable)
# A variable's n-th power, as (n, polynomial in earlier variables). That of sin is 1 - cos^2.
Relations = dict[int, tuple[int, Polynomial]]


@dataclass
class Ring:
    """The `relations` among the variables, and the `factors` that bottoms tend to have."""

    relations: Relations = field(default_factory=dict)
    factors: dict[Polynomial, None] = field(default_factory=dict)
    replaceable: set[int] = field(default_factory=set)  # roots that may raise `HighRoot`

    def remember(self, bottom: Polynomial) -> None:
        """Keep the part of a bottom that is new."""
        for factor in self.factors if len(bottom) > 1 else ():
            while (quotient := bottom.divided(factor)) is not None:
                bottom = quotient
        if len(bottom) > 1:
            self.factors[bottom.primitive()[2]] = None


_NUMBERS = Ring()


class OutsideField(UndecidedError):
    """A function cannot be held together with the others so that zero is still recognized."""


class HighRoot(Exception):
    """Clearing a long sum of powers of this root from a bottom would take too many terms."""

    def __init__(self, index: int) -> None:
        self.index = index


class Ratio:
    """Immutable. Each value has one form, so equal values compare equal.

    The bottom is free of roots and leads with a positive number, and the top holds each root to
    less than its degree.
    """

    __slots__ = ("bottom", "ring", "top")

    def __init__(self, top: Polynomial, bottom: Polynomial = UNIT, ring: Ring = _NUMBERS) -> None:
        self.top, self.bottom, self.ring = top, bottom, ring

    def __bool__(self) -> bool:
        return bool(self.top.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and self.top == other.top and self.bottom == other.bottom

    def __hash__(self) -> int:
        return hash((self.top, self.bottom))

    def __neg__(self) -> Ratio:
        negated = {key: -value for key, value in self.top.terms.items()}
        return Ratio(Polynomial(negated), self.bottom, self.ring)

    def __add__(self, other: Ratio) -> Ratio:
        if not self.top.terms or not other.top.terms:
            return self if self.top.terms else other
        spend(4 + len(other.top.terms))
        ring = other.ring if self.ring is _NUMBERS else self.ring
        if self.bottom.terms == other.bottom.terms:
            top, common, rest = plus(self.top, other.top), self.bottom, UNIT
        else:  # only what the bottoms share can cancel (Henrici)
            common, left, right = cancel(self.bottom, other.bottom, ring.factors)
            top, rest = plus(times(self.top, right), times(other.top, left)), times(left, right)
        if not top.terms:
            return ZERO
        _, top, common = cancel(top, common, ring.factors)
        return Ratio(top, times(common, rest), ring)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        if not self.top.terms or not other.top.terms:
            return ZERO
        spend(6)
        ring = other.ring if self.ring is _NUMBERS else self.ring
        _, a, d = cancel(self.top, other.bottom, ring.factors)
        _, c, b = cancel(other.top, self.bottom, ring.factors)
        top, bottom = times(a, c), times(b, d)
        if ring.relations and (lowered := _lowered(top, ring.relations)) is not top:
            if not lowered:
                return ZERO
            _, top, bottom = cancel(lowered, bottom, ring.factors)
        return Ratio(top, bottom, ring)

    def __truediv__(self, other: Ratio) -> Ratio:
        return self * other.inverse()

    def __pow__(self, power: int) -> Ratio:
        if power < 0:
            return self.inverse() ** -power
        if power < 2:
            return self if power else ONE
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

    def inverse(self) -> Ratio:
        if not self:
            raise ZeroDivisionError
        top, bottom, relations = self.bottom, self.top, self.ring.relations
        if roots := relations.keys() & bottom.variables():
            for index in sorted(roots & self.ring.replaceable):
                if len(bottom.coefficients(index)) > 2:
                    raise HighRoot(index)
            multiplier, bottom = rationalized(bottom, relations, relations)
            _, top, bottom = cancel(times(top, multiplier), bottom, self.ring.factors)
        if bottom.terms[max(bottom.terms)] < 0:
            top, bottom = (times(part, Polynomial({0: -1})) for part in (top, bottom))
        return Ratio(top, bottom, self.ring)

    def variables(self) -> list[int]:
        return sorted({*self.top.variables(), *self.bottom.variables()})

    def as_number(self) -> Fraction | None:
        if any(self.top.terms) or any(self.bottom.terms):
            return None
        return Fraction(self.top.terms.get(0, 0), self.bottom.terms[0])

    def size(self) -> int:
        return len(self.top.terms) + len(self.bottom.terms)

    def whole(self, polynomial: Polynomial) -> Ratio:
        """Return a part of this value's top or bottom as a value."""
        return Ratio(polynomial, UNIT, self.ring)


def number(value: int | Fraction) -> Ratio:
    top = Polynomial({0: value.numerator} if value else {})
    return Ratio(top, Polynomial({0: value.denominator}))


ZERO, ONE = number(0), number(1)


def _lowered(polynomial: Polynomial, relations: Relations) -> Polynomial:
    """Bring each root below its degree. Return the same object if all are."""
    for index, (degree, value) in reversed(relations.items()):
        while polynomial.variables().get(index, 0) >= degree:
            parts = polynomial.coefficients(index)
            if max(parts) < degree:
                break
            polynomial = Polynomial({})
            for power, part in parts.items():
                if power >= degree:
                    power, part = power - degree, part * value
                polynomial = plus(polynomial, times(part, Polynomial({monomial(index, power): 1})))
    return polynomial


def rationalized(
    polynomial: Polynomial, roots: Collection[int], relations: Relations
) -> tuple[Polynomial, Polynomial]:
    """Return a multiplier that frees a polynomial of some roots, and the product.

    If p has degree d in a root r of degree n, then p times the quotient of r^n by p is r^n less
    the remainder, which has a degree below d.
    """
    multiplier = UNIT
    for index in sorted(roots, reverse=True):
        while index in polynomial.variables():
            power = Polynomial({monomial(index, relations[index][0]): 1})
            quotient = pseudo_divide(power, polynomial, index)[0]
            multiplier = _lowered(multiplier * quotient, relations)
            if not (polynomial := _lowered(polynomial * quotient, relations)):
                raise OutsideField(
                    "The answer depends on the sign of a root or of an absolute value. "
                    "Write the formula for one sign."
                )
    return multiplier, polynomial


def at_random_point(vector: Mapping[Key, Ratio]) -> dict[Key, Ratio]:
    """Put fixed random integers for all variables but roots, which become roots of integers.

    This keeps sums and products, so it can lower a rank but never raise one.
    """
    rings = (value.ring for value in vector.values())
    general = max(rings, key=lambda ring: len(ring.relations), default=_NUMBERS)
    relations = general.relations

    def evaluated(polynomial: Polynomial) -> Polynomial:
        spend(4 * len(polynomial))
        terms = {
            roots: sum(
                size * math.prod(coordinate(index) ** n for index, n in exponents(key))
                for key, size in part.terms.items()
            )
            for roots, part in grouped(polynomial, relations).items()
        }
        return Polynomial({key: size for key, size in terms.items() if size})

    ring = Ring({index: (degree, evaluated(base)) for index, (degree, base) in relations.items()})
    ring.replaceable = general.replaceable
    return {
        key: Ratio(evaluated(value.top), UNIT, ring) / Ratio(evaluated(value.bottom))
        for key, value in vector.items()
    }


def cleared(values: Mapping[Key, Ratio]) -> dict[Key, Ratio]:
    """Multiply some values by the least common multiple of their bottoms."""
    common, bottoms = UNIT, dict.fromkeys(value.bottom for value in values.values())
    likely = max((value.ring.factors for value in values.values()), key=len, default={})
    for bottom in bottoms:
        common = times(common, cancel(common, bottom, likely)[2])
    scales = {bottom: cancel(common, bottom)[1] for bottom in bottoms}
    return {key: v.whole(times(v.top, scales[v.bottom])) for key, v in values.items()}


def coefficients(values: Mapping[Key, Ratio], indices: Collection[int]) -> list[dict[Key, Ratio]]:
    """Split a linear equation by the monomials in some variables, into equations free of them."""
    found: dict[int, dict[Key, Ratio]] = {}
    for key, value in cleared(values).items():
        spend(2 * len(value.top))
        for power, coefficient in grouped(value.top, indices).items():
            found.setdefault(power, {})[key] = value.whole(coefficient)
    return [found[power] for power in sorted(found)]
