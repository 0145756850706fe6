"""Equations solved for one symbol, and antiderivatives, within a tower."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

import sympy

from pdisc._algebra.polynomial import Polynomial, exponents, monomial

from .gcd import grouped
from .linear import dependencies
from .ratio import ONE, ZERO, OutsideField, Ratio, number, rationalized
from .signs import positive
from .tower import Differentiator, Tower

_MAX_NESTING = 8  # of the functions that are undone around a symbol
_MAX_CANDIDATES = 150  # in an ansatz; textbook integrals need a few dozen
HALF = number(Fraction(1, 2))


def solved_for(tower: Tower, equation: Ratio, symbol: int) -> Ratio | None:
    """Return the symbol's value, if the equation is linear in it."""
    parts = grouped(equation.top, tower.depending_on([symbol]))
    if parts.keys() - {0} != {monomial(symbol)}:
        return None
    return -tower.whole(parts.get(0, Polynomial({}))) / tower.whole(parts[monomial(symbol)])


def polynomial_in(
    tower: Tower, equation: Ratio, symbol: int, one_root: bool = False
) -> Ratio | None:
    """Undo the functions around a symbol, until the equation is a polynomial in it.

    An even power has two roots and stays, unless `one_root` will do.
    """
    for _ in range(_MAX_NESTING):
        held = tower.holding(equation.top, symbol)
        kinds, parts = tower.kinds(held), grouped(equation.top, held)
        if len(parts) == 2:  # the equation reads `left = right`, with the symbol on the left only
            (low, a), (high, b) = sorted(parts.items(), key=lambda pair: pair[0])
            left = tower.whole(Polynomial({high: 1})) / tower.whole(Polynomial({low: 1}))
            right, member = -tower.whole(a) / tower.whole(b), tower.lone(left)
            degree = max(left.top.coefficients(symbol))
            if held == [symbol] and (degree % 2 or one_root):
                return tower[symbol] - tower.power(right, number(Fraction(1, degree)))
            if member and member.kind in ("log", "atan", "asin"):
                equation = member.arguments[0] - undone(tower, member.kind, right)
                continue
            if held != [symbol] and kinds <= {"symbol", "root", "exp"}:
                equation = tower.log(left) - tower.log(right)
                continue
        if held == [symbol]:
            return tower.whole(equation.top)
        if not (roots := [i for i in held if tower.members[i].kind == "root"]):
            break
        equation = tower.whole(rationalized(equation.top, roots, tower.relations)[1])
    return None


def undone(tower: Tower, kind: str, value: Ratio) -> Ratio:
    """Return the argument at which log, asin or atan has a value."""
    if kind == "log":
        return tower.exp(value)
    cosine, sine = tower.turn(value)
    return sine if kind == "asin" else sine / cosine


def antiderivative(value: Ratio, derivation: Differentiator, variable: Ratio) -> Ratio:
    """Integrate in a `variable` whose derivative is 1, or raise `OutsideField`.

    Polynomials are integrated by parts. For the rest this is the heuristic of Risch and Norman:
    guess a quotient plus logarithms of the bottom's factors, and solve for the coefficients.
    """
    tower = derivation.tower
    if is_polynomial(value, derivation):
        total, weight = ZERO, -ONE
        for order in itertools.count(1):
            if not value:
                return total
            weight *= variable * number(Fraction(-1, order))
            total, value = total + weight * value, derivation(value)
    below = {f: n for f, n in tower.factors(value.bottom)[1].items() if derivation(tower.whole(f))}
    bottom, logarithms = ONE, []
    for factor, power in below.items():
        part, member = tower.whole(factor), tower.lone(tower.whole(factor))
        # Differentiating raises the power of every factor in the bottom but an exponential.
        bottom *= part ** (power if member and member.kind == "exp" else power - 1)
        logarithms += _logarithms(positive(tower, factor), derivation, variable)
    varying = tower.varying(derivation)
    guesses = [term / bottom for term in monomials(tower, varying, variable, value, bottom)]
    guesses += logarithms
    images = [{0: derivation(guess)} for guess in guesses]
    if (weights := dependencies([*images, {0: value}], tower.varying(derivation))[-1]) is None:
        raise OutsideField("An integral was not found.")
    return combined(weights, guesses)


def combined(weights: Mapping[int, Ratio], values: Sequence[Ratio]) -> Ratio:
    return sum((weight * values[place] for place, weight in weights.items()), ZERO)


def is_polynomial(value: Ratio, derivation: Differentiator) -> bool:
    """Tell whether differentiating again and again is sure to end in zero."""
    tower = derivation.tower
    return not derivation(tower.whole(value.bottom)) and not any(
        rate and (tower.members[index].kind != "symbol" or derivation(rate))
        for index in value.top.variables()
        for rate in [derivation.of_member(index)]
    )


def _logarithms(factor: Ratio, derivation: Differentiator, variable: Ratio) -> list[Ratio]:
    """Return the logarithm of a factor and, if it is a quadratic, the angle of its roots."""
    tower, slope = derivation.tower, derivation(factor)
    found = [tower.log(factor)]
    if is_polynomial(factor, derivation) and (bend := derivation(slope)) and not derivation(bend):
        gap = number(2) * bend * factor - slope * slope  # minus the discriminant
        if is_evidently_positive(gap):
            found.append(tower.call(sympy.atan, slope / square_root(tower, gap)))
    return found


def is_evidently_positive(value: Ratio) -> bool:
    """Tell whether a value is positive when all its variables are."""
    return all(size > 0 for part in (value.top, value.bottom) for size in part.terms.values())


def square_root(tower: Tower, value: Ratio) -> Ratio:
    """Return either root, with no absolute values."""
    powers = tower.factored(value)[1].items()
    outside = math.prod((tower.whole(factor) ** int(n / 2) for factor, n in powers), start=ONE)
    return outside * tower.power(value / outside**2, HALF)


def monomials(tower: Tower, varying: Collection[int], *samples: Ratio) -> list[Ratio]:
    """Return the monomials in what varies, to one degree more than the tops of some samples."""
    degrees: dict[int, int] = {}
    for sample in samples:
        degrees = {**dict.fromkeys(sample.variables(), 0), **degrees}
        for index, power in itertools.chain(*map(exponents, sample.top.terms)):
            degrees[index] = max(degrees[index], power)
    for index in list(degrees):  # a cosine and its sine are neighbours, and come together
        if (kind := tower.members[index].kind) in ("cos", "sin"):
            degrees.setdefault(index + (1 if kind == "cos" else -1), 0)
    ranges = []
    for index, degree in sorted(degrees.items()):
        if index in varying:
            count = degree + (1 if tower.members[index].kind == "exp" else 2)
            count = tower.relations.get(index, (count,))[0]
            ranges.append([monomial(index, power) for power in range(count)])
    if math.prod(map(len, ranges)) > _MAX_CANDIDATES:
        raise OutsideField("A solution is too large to guess.")
    return [tower.whole(Polynomial({sum(keys): 1})) for keys in itertools.product(*ranges)]
