"""The signs of the factors under roots and in logarithms, which fix the region that is meant."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING

import sympy

from pdisc._algebra.polynomial import Polynomial, exponents
from pdisc._formula.printing import brief

from .ratio import ONE, OutsideField, Ratio, number

if TYPE_CHECKING:
    from .tower import Tower


def positive(tower: Tower, factor: Polynomial) -> Ratio:
    """Return a factor with the sign that it was given, or else that of its lowest term."""
    value = tower.whole(factor)
    return tower.oriented.get(factor, value if factor.terms[min(factor.terms)] > 0 else -value)


def positive_parts(tower: Tower, value: Ratio) -> list[tuple[Ratio, Fraction]]:
    """Write a positive value as a product of powers of primes and of irreducible factors.

    A factor that is new may take either sign, and one that is squared takes its own.
    """
    if not value:
        raise ZeroDivisionError
    size, powers = tower.factored(value)
    size *= _restore_sines(tower, powers)
    kinds = {factor: (m := tower.lone(tower.whole(factor))) and m.kind for factor in powers}
    signs = [tower.whole(f) ** (powers.pop(f) % 2) for f in kinds if kinds[f] == "sign"]
    fresh = [f for f in powers if f not in tower.oriented and not is_positive(tower, f)]
    for factor, power in powers.items():
        squared = factor in fresh and power % 2 == 0
        tower.oriented[factor] = tower.absolute(factor) if squared else positive(tower, factor)
    signs += [(tower.oriented[f] / tower.whole(f)) ** (n % 2) for f, n in powers.items()]
    sign = math.prod(signs, start=ONE if size > 0 else -ONE)
    if sign == -ONE and (odd := [factor for factor in fresh if powers[factor] % 2]):
        mixed = min(odd, key=lambda f: min(f.terms.values()) > 0)
        tower.oriented[mixed], sign = -tower.oriented[mixed], ONE
    if sign != ONE:
        raise OutsideField(
            f"{brief(tower.write(value))} stands under a root or in a logarithm, but is not "
            "positive where the others are."
        )
    primes = sympy.factorrat(sympy.Rational(abs(size)), 1000)
    parts = {number(int(prime)): Fraction(int(n)) for prime, n in primes.items()}
    for factor, power in powers.items():
        part, share = tower.oriented[factor], Fraction(power)
        if (member := tower.lone(part)) and member.kind == "root":
            part, share = member.arguments[0], share / tower.relations[part.variables()[0]][0]
        parts[part] = parts.get(part, 0) + share
    return [(part, share) for part, share in parts.items() if share]


def _restore_sines(tower: Tower, powers: dict[Polynomial, int]) -> int:
    """Write (cos - 1)*(cos + 1) as -sin^2, whose root has a sign. Return the sign left over."""
    sign = 1
    for index in {index for factor in powers for index in factor.variables()}:
        pair = [(tower[index] + shift).top for shift in (ONE, -ONE)]
        is_cosine = tower.members[index].kind == "cos"
        if is_cosine and all(powers.get(factor, 0) % 2 for factor in pair):
            count, sine = powers.pop(pair[0]), tower[index + 1].top
            if rest := powers.pop(pair[1]) - count:
                powers[pair[1]] = rest
            powers[sine], sign = powers.get(sine, 0) + 2 * count, -sign
    return sign


def magnitude(tower: Tower, value: Ratio) -> Ratio:
    """Return the absolute value, factor by factor: squaring would turn sin(t) into cosines."""
    if not value:
        return value
    size, powers = tower.factored(value)
    found = number(abs(size))
    for factor, power in powers.items():
        part, member = tower.whole(factor), tower.lone(tower.whole(factor))
        if member and member.kind == "sign":
            continue
        if power % 2 and not is_positive(tower, factor):
            if factor not in tower.oriented:
                tower.oriented[factor] = tower.absolute(factor)
            part = tower.oriented[factor]
        found *= part**power
    return found


def is_positive(tower: Tower, factor: Polynomial) -> bool:
    """Tell whether a factor is a sum of squares, exponentials and roots."""
    return all(
        value > 0
        and all(n % 2 == 0 or tower.members[i].kind in ("exp", "root") for i, n in exponents(key))
        for key, value in factor.terms.items()
    )
