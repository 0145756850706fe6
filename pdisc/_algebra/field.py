"""Rational functions kept as products of powers of polynomials.

Formulas on a mesh are products of many small factors. Keeping them so needs no greatest common
divisors, which is where general simplification stalls: a sum is expanded, divided by the
denominators that it came with, and factored cheaply.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache

import sympy

from pdisc._runtime.time_limit import EXPRESSION, spend

from .polynomial import (
    Polynomial,
    TooLarge,
    afford_integers,
    exponents,
    monomial,
    variable,
    without_zeros,
)

Factors = dict[Polynomial, int]
_MOST_FACTORED_TERMS = 60
_PASSES = 16  # over the terms of a sum, that dividing and factoring it take
_HIGHEST_POWER = 100_000  # of a factor. Only a power of a power goes beyond it.


@dataclass(slots=True)
class Factored:
    """A number times powers of polynomials. It is never changed."""

    coefficient: Fraction
    factors: Factors = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.coefficient)

    def times(self, number: Fraction | int) -> Factored:
        if number == 1:
            return self
        return Factored(self.coefficient * number, self.factors) if number else ZERO


ZERO, ONE = Factored(Fraction(0)), Factored(Fraction(1))
_UNIT = Polynomial({0: 1})


def bit_length(number: Fraction) -> int:
    top, bottom = number.as_integer_ratio()
    return max(top.bit_length(), bottom.bit_length())


def single(polynomial: Polynomial, power: int = 1) -> Factored:
    return Factored(Fraction(1), {polynomial: power})


def index_of(polynomial: Polynomial) -> int | None:
    """Return the variable that a factor is, if it is one."""
    return next(iter(polynomial.variables())) if len(polynomial) == 1 else None


class FactoredField:
    """Arithmetic on `Factored`, which raises `TooLarge` after `budget` products of terms."""

    def __init__(self, budget: float) -> None:
        self.budget = budget
        self.relations: dict[int, tuple[int, Factored]] = {}  # variable -> (n, its n-th power)
        self.radicals: dict[Polynomial, tuple[int, Factored]] = {}  # those to use in products too
        self.fractional: set[int] = set()  # variables whose powers had better not be split
        self.unsplit: set[Polynomial] = set()  # factors that are not known to be irreducible
        self._splits: dict[Polynomial, Factors] = {}

    def multiply(self, parts: Iterable[Factored]) -> Factored:
        top, bottom, factors = 1, 1, Factors()
        for part in parts:
            above, below = part.coefficient.as_integer_ratio()
            if above != below:
                top, bottom = top * above, bottom * below
                afford_integers(max(top.bit_length(), bottom.bit_length()))
            if not factors:
                factors.update(part.factors)  # which need not hash them again
                continue
            for factor, power in part.factors.items():
                factors[factor] = factors.get(factor, 0) + power
        spend(5 + 2 * len(factors))
        if not top:
            return ZERO
        carried = []
        for factor in self.radicals.keys() & factors.keys() if self.radicals else ():
            degree, value = self.radicals[factor]
            whole, factors[factor] = divmod(factors[factor], degree)
            if whole:
                carried.append(self.power(value, whole))
        product = Factored(Fraction(top, bottom), without_zeros(factors))
        return self.multiply([product, *carried]) if carried else product

    def power(self, base: Factored, exponent: int) -> Factored:
        if abs(exponent) > _HIGHEST_POWER:
            raise TooLarge
        afford_integers(bit_length(base.coefficient) * abs(exponent))
        factors = {factor: power * exponent for factor, power in base.factors.items()}
        return self.multiply([Factored(base.coefficient**exponent, factors)])

    def divide(self, top: Factored, bottom: Factored) -> Factored:
        return self.multiply([top, self.power(bottom, -1)])

    def add(self, parts: Iterable[Factored], split: bool = True) -> Factored:
        terms = [part for part in parts if part]
        if len(terms) < 2:
            return terms[0] if terms else ZERO
        common = _common_factors(terms)
        afford_integers(sum(d.bit_length() for d in {t.coefficient.denominator for t in terms}))
        scale = math.lcm(*(term.coefficient.denominator for term in terms))
        total: dict[int, int] = {}
        for term in terms:
            whole = term.coefficient.numerator * (scale // term.coefficient.denominator)
            rest = dict(term.factors)
            for factor, power in common.items():
                rest[factor] = rest.get(factor, 0) - power
            for key, value in self.expand(whole, rest).terms.items():
                total[key] = total.get(key, 0) + value
        numerator = Polynomial(without_zeros(total))
        if _PASSES * len(numerator) > self.budget:
            raise TooLarge
        divisors = [factor for factor, power in common.items() if power < 0 and len(factor) > 1]
        reduced = self.from_polynomial(numerator, divisors, split)
        return self.multiply([Factored(Fraction(1, scale), common), reduced])

    def expand(self, coefficient: int, factors: Factors) -> Polynomial:
        shift, sums = 0, []
        for factor, power in factors.items():
            if len(factor.terms) > 1:
                sums += [factor] * power
            elif power:
                shift += next(iter(factor.terms)) * monomial(0, power)
        product = Polynomial({shift: coefficient})
        for factor in sorted(sums, key=len):
            self.budget -= len(product) * len(factor)
            if self.budget < 0:
                raise TooLarge
            product = product * factor
        return product

    def from_polynomial(
        self, polynomial: Polynomial, divisors: Iterable[Polynomial] = (), split: bool = True
    ) -> Factored:
        if not polynomial:
            return ZERO
        if (reduced := self._by_relation(polynomial, divisors, split)) is not None:
            return reduced
        content, common, rest = polynomial.primitive()
        factors = {variable(index): power for index, power in exponents(common)}
        rest = _divide_out(rest, divisors, factors)
        parts = self._split(rest) if split or rest == _UNIT else {rest: 1}
        return self.multiply([Factored(Fraction(content), factors), Factored(Fraction(1), parts)])

    def factor(self, value: Factored) -> Factored:
        """Split the factors that ``add(..., split=False)`` left whole."""
        parts = [
            Factored(Fraction(1), {part: n * power for part, n in self._split(factor).items()})
            for factor, power in value.factors.items()
        ]
        return self.multiply([Factored(value.coefficient), *parts])

    def _by_relation(
        self, polynomial: Polynomial, divisors: Iterable[Polynomial], split: bool
    ) -> Factored | None:
        if not self.relations:
            return None
        for index, bound in polynomial.variables().items():
            degree, value = self.relations.get(index, (bound + 1, ZERO))
            if bound < degree or polynomial.degree(index) < degree:
                continue
            groups = polynomial.coefficients(index)
            terms = [
                self.multiply(
                    [
                        self.from_polynomial(coefficient, split=False),
                        single(variable(index), power % degree),
                        self.power(value, power // degree),
                    ]
                )
                for power, coefficient in groups.items()
            ]
            total = self.add(terms, split=False)
            parts = [
                self.power(self.from_polynomial(factor, divisors, split), power)
                for factor, power in total.factors.items()
            ]
            return self.multiply([Factored(total.coefficient), *parts])
        return None

    def _split(self, polynomial: Polynomial) -> Factors:
        """Factor a primitive polynomial. A large one that is linear in nothing may stay whole."""
        if len(polynomial) == 1:
            return {} if polynomial == _UNIT else {polynomial: 1}
        if polynomial not in self._splits:
            self._splits[polynomial] = self._split_anew(polynomial)
        return self._splits[polynomial]

    def _split_anew(self, polynomial: Polynomial) -> Factors:
        degrees = polynomial.variables()
        linear = [index for index, degree in degrees.items() if degree == 1]
        factors = Factors()
        # A factor that lacks some variable divides each coefficient of that variable.
        for index in linear[:1] or degrees:
            smallest = min(polynomial.coefficients(index).values(), key=len)
            rest = _divide_out(polynomial, self._split(smallest.primitive()[2]), factors)
            if factors:
                for factor, power in self._split(rest).items():
                    factors[factor] = factors.get(factor, 0) + power
                return factors
        if linear:
            return {polynomial: 1}
        if self.fractional.isdisjoint(degrees):
            # Most of what is left is a square or a cube, on which SymPy can take seconds.
            for degree in (2, 3) if len(polynomial) <= _MOST_FACTORED_TERMS else ():
                if root := polynomial.root(degree):
                    return {factor: n * degree for factor, n in self._split(root).items()}
            if factors := _factor_with_sympy(polynomial):
                return factors
        self.unsplit.add(polynomial)
        return {polynomial: 1}


def _common_factors(terms: Sequence[Factored]) -> Factors:
    """Return each factor to its lowest power, which is 0 in a term that lacks it."""
    powers: dict[Polynomial, list[int]] = defaultdict(list)
    for term in terms:
        for factor, power in term.factors.items():
            powers[factor].append(power)
    lowest = {f: min(n) if len(n) == len(terms) else min(0, *n) for f, n in powers.items()}
    return without_zeros(lowest)


def _divide_out(
    polynomial: Polynomial, divisors: Iterable[Polynomial], into: Factors
) -> Polynomial:
    for divisor in divisors:
        while (quotient := polynomial.divided(divisor)) is not None:
            polynomial = quotient
            into[divisor] = into.get(divisor, 0) + 1
    return polynomial


def _factor_with_sympy(polynomial: Polynomial) -> Factors:
    """Every factor holds every variable by now, so this is rare. It gives none if not quick."""
    indices = list(polynomial.variables())
    powers = [dict(exponents(key)) for key in polynomial.terms]
    degree = max(sum(power.values()) for power in powers)
    # SymPy cannot be interrupted. Within these bounds it takes a fraction of a second.
    if (
        len(indices) > 8
        or len(polynomial) > _MOST_FACTORED_TERMS
        or degree > 11
        or polynomial.bits() > 200
    ):
        return {}
    terms = {
        tuple(power.get(index, 0) for index in indices): value
        for power, value in zip(powers, polynomial.terms.values(), strict=True)
    }
    if len(indices) > 1 and _is_irreducible_on_a_line(terms):
        return {polynomial: 1}
    spend(EXPRESSION * len(polynomial) * len(indices) * degree)
    factors = Factors()
    for factor, power in _factor_list(tuple(terms.items())):
        packed = {sum(map(monomial, indices, key)): int(value) for key, value in factor.terms()}
        factors[Polynomial(packed).primitive()[2]] = power
    return factors


@lru_cache(maxsize=256)  # the same sums turn up in one normal form after another
def _factor_list(terms: tuple[tuple[tuple[int, ...], int], ...]) -> list[tuple[sympy.Poly, int]]:
    variables = sympy.symbols(f"z:{len(terms[0][0])}")
    return list(sympy.Poly.from_dict(dict(terms), *variables, domain="ZZ").factor_list()[1])


def _is_irreducible_on_a_line(terms: dict[tuple[int, ...], int]) -> bool:
    """Give numbers to all variables but one. If no degree is lost, any factors would still show.

    By Hilbert's irreducibility theorem, most numbers bring no factors of their own.
    """
    degrees = list(map(max, zip(*terms, strict=True)))
    kept = degrees.index(min(degrees))
    numbers = [1 if place == kept else sympy.prime(place + 3) for place in range(len(degrees))]
    coefficients = [0] * (degrees[kept] + 1)
    for powers, value in terms.items():
        coefficients[-1 - powers[kept]] += value * math.prod(map(pow, numbers, powers))
    spend(EXPRESSION * len(coefficients) ** 2)
    if not coefficients[0]:
        return False
    factors = sympy.Poly(coefficients, sympy.Symbol("z"), domain="ZZ").factor_list()[1]
    return [power for _, power in factors] == [1]
