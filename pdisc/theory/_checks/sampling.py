"""Random points and group elements, and the search for a counterexample among them."""

from __future__ import annotations

import random
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

from sympy import Symbol

from pdisc._algebra.arithmetic import (
    COARSE,
    EXACT,
    Arithmetic,
    Number,
    Pole,
    Singular,
    are_different,
)
from pdisc._algebra.numbers import Dual, Point, without_gradient
from pdisc._runtime.errors import UndecidedError
from pdisc.theory._charts.chart import Chart

_Result = TypeVar("_Result")
NEAR, VERY_NEAR = Fraction(1, 10), Fraction(1, 10**9)  # distances from the identity
_MAX_ATTEMPTS = 600
# A random point hardly ever hits a pole. After so many with no success, every point will.
_MAX_POLES = 14
# Scales of the values and whether they take both signs, in turn, to reach formulas of any domain.
_RANGES = ((5, True), (5, False), (1, True), (1, False), (5, True), (Fraction(1, 50), True))
_WIDE = (1000, True)


@dataclass(frozen=True)
class Draws:
    """The numbers in (-1, 1) that make the `first` sample, and the `seed` of all later ones."""

    seed: int = 0
    first: Sequence[Fraction] = ()


class Sample:
    """Rational values that are drawn when first asked for, and then stay."""

    def __init__(self, seed: str, digits: int, scale: Fraction | int, signed: bool) -> None:
        self.random, self.grid = random.Random(seed), 10**digits
        self.scale, self.signed = scale, signed
        self.waiting: list[Fraction] = []
        self.drawn: dict[Hashable, Fraction] = {}

    def unit(self, key: Hashable) -> Fraction:
        if key not in self.drawn:
            size = Fraction(self.random.randrange(1, self.grid), self.grid)
            self.drawn[key] = (self.waiting and self.waiting.pop()) or (
                size * self.random.choice((-1, 1))
            )
        return self.drawn[key]

    def value(self, key: Hashable, positive: bool) -> Fraction:
        unit = self.unit(key)
        return self.scale * (unit if self.signed and not positive else abs(unit))

    def point(self, chart: Chart, arithmetic: Arithmetic, sheet: int = 0) -> Point:
        def source(symbol: Symbol) -> Number:
            return arithmetic.number(self.value((sheet, symbol), chart.is_positive(symbol)))

        return Point(arithmetic, source)

    def element(self, label: str, distance: Fraction, dual: bool = False) -> RandomElement:
        return RandomElement(self, label, distance, dual)


@dataclass
class RandomElement:
    """A group element: its functions take random values near the identity's wherever asked."""

    sample: Sample
    label: str
    distance: Fraction
    dual: bool

    def at(self, chart: Chart, point: Point) -> Point:
        """Return `point` with values for the group's parameters too."""
        arithmetic = point.arithmetic

        def source(symbol: Symbol) -> Number:
            if symbol not in chart.parameters:
                return point(symbol)
            place = tuple(_label(point(a)) for a in chart.parameters[symbol].place)
            key = (self.label, symbol.name, place)  # a name is hashed far sooner than a symbol
            value = without_gradient(point(chart.identity(symbol))) + self.shift(key, arithmetic)
            return Dual(value, {key: arithmetic.number(Fraction(1))}) if self.dual else value

        return Point(arithmetic, source)

    def shift(self, key: Hashable, arithmetic: Arithmetic) -> Number:
        return arithmetic.number(self.distance * self.sample.unit(key))

    def move(self, chart: Chart, point: Point) -> Point:
        return moved(chart, self.at(chart, point))


def _label(number: Number) -> Hashable:
    """Name a value alike at every precision."""
    number = without_gradient(number)
    return number if isinstance(number, Fraction | int) else COARSE.context.nstr(number, 40)


def moved(chart: Chart, lifted: Point) -> Point:
    """Return the image of a point that has values for the group's parameters."""
    return Point(lifted.arithmetic, lambda symbol: lifted(chart.image(symbol)))


def samples(draws: Draws, simple: int = 0, wide: bool = False) -> Iterator[Sample]:
    """Yield samples, the first few with `simple` numbers, which make readable counterexamples."""
    if draws.first:
        sample = Sample(str(draws.seed), 6, 5, True)
        sample.waiting = list(reversed(draws.first))
        yield sample
    ranges = (*_RANGES, _WIDE) if wide else _RANGES[:4]
    for attempt in range(_MAX_ATTEMPTS):
        digits = 1 if attempt < simple else 6
        yield Sample(f"{draws.seed} {attempt}", digits, *ranges[attempt % len(ranges)])


def trials(
    trial: Callable[[Sample], _Result], source: Iterable[Sample], count: int
) -> Iterator[_Result]:
    """Yield the results of `count` samples at which the trial is defined."""
    poles = 0
    for sample in source:
        try:
            result = trial(sample)
        except (Singular, ZeroDivisionError) as error:
            if (poles := poles + isinstance(error, Pole)) == _MAX_POLES:
                break
            continue
        poles = 0
        yield result
        if not (count := count - 1):
            return
    raise UndecidedError(
        "Too few random points were found at which the formulas are real and finite, with moderate "
        "arguments in their functions."
    )


def working(exact: bool) -> Arithmetic:
    return EXACT if exact else COARSE


def differs(pair: Callable[[Arithmetic], tuple[Number, Number]], exact: bool) -> bool:
    return are_different(pair, working(exact))


def method(exact: bool, count: int) -> str:
    return f"{working(exact)} at {count} random {'point' if count == 1 else 'points'}"
