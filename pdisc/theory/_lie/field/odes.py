"""Linear ordinary differential equations, with solutions in the tower or `OutsideField`."""

from __future__ import annotations

import math
from collections.abc import Sequence

from sympy import Symbol

from .linear import Echelon, dependencies
from .ratio import ONE, ZERO, OutsideField, Ratio, cleared, number
from .solving import HALF, antiderivative, combined, is_evidently_positive, monomials, square_root
from .tower import Differentiator, Tower


def successive_derivatives(value: Ratio, derivation: Differentiator, count: int) -> list[Ratio]:
    """Return a value and its derivatives, `count` in all."""
    found = [value]
    while len(found) < count:
        found.append(derivation(found[-1]))
    return found


def wronskian(solutions: Sequence[Ratio], derivation: Differentiator) -> list[dict[int, Ratio]]:
    return [
        dict(enumerate(successive_derivatives(y, derivation, len(solutions)))) for y in solutions
    ]


def forcing_weights(solutions: Sequence[Ratio], derivation: Differentiator) -> dict[int, Ratio]:
    """Return w such that the sum of y[i] * integral(w[i] * f) solves the equation forced by f.

    This is Lagrange's variation of constants.
    """
    return Echelon(wronskian(solutions, derivation)).add({len(solutions) - 1: ONE}) or {}


def basis(operator: Sequence[Ratio], derivation: Differentiator, variable: Ratio) -> list[Ratio]:
    """Return a basis of the solutions of a[0]*y + a[1]*y' + ... = 0, where the last a is 1."""
    tower, order = derivation.tower, len(operator) - 1
    if not order:
        return []
    if order == 1:
        return [tower.exp(-antiderivative(operator[0], derivation, variable))]
    first = ONE
    if operator[0]:
        if found := _by_exponentials(operator, derivation, variable):
            return found
        first = _rational_solution(operator, derivation, variable)
    # D'Alembert's reduction of order: the others are the first times an integral.
    rates = successive_derivatives(first, derivation, order + 1)
    lower = [
        sum(
            (number(math.comb(j, k)) * operator[j] * rates[j - k] for j in range(k, order + 1)),
            ZERO,
        )
        / first
        for k in range(1, order + 1)
    ]
    others = basis(lower, derivation, variable)
    return [first, *(first * antiderivative(y, derivation, variable) for y in others)]


def _bottom(operator: Sequence[Ratio]) -> Ratio:
    return cleared(dict(enumerate(operator)))[len(operator) - 1]


def _by_exponentials(
    operator: Sequence[Ratio], derivation: Differentiator, variable: Ratio
) -> list[Ratio]:
    """Solve an equation that has constant coefficients in s = integral(1/w), for y/g.

    With w = 1 they are constant as they stand, and with w = x it is Euler's equation. The factor g
    is the one that removes the second highest derivative.
    """
    tower, order = derivation.tower, len(operator) - 1
    root = tower.symbol(Symbol("<root>"))
    poles = [tower.whole(factor) for factor in tower.factors(_bottom(operator).top)[1]]
    poles = [pole for pole in poles if derivation(pole)]
    for w in dict.fromkeys([ONE, *poles, math.prod(poles, start=ONE)]):
        drift = number(order - 1) * HALF * derivation(w) / w - operator[-2] / number(order)
        drift = drift if derivation(drift * w) else ZERO  # g'/g
        total, ratio = ZERO, ONE  # of a derivative of g*exp(root*s) to that function
        for coefficient in operator:
            total += coefficient * ratio
            ratio = derivation(ratio) + (tower[root] / w + drift) * ratio
        if derivation(total := total * w**order):
            continue
        s, g = (antiderivative(rate, derivation, variable) for rate in (w.inverse(), drift))
        found = []
        for real, imaginary, count in roots(tower, total, root):
            waves = tower.turn(imaginary * s) if imaginary else [ONE]
            growth = tower.exp(g + real * s)
            found += [growth * wave * s**power for power in range(count) for wave in waves]
        return found if len(found) == order else []
    return []


def roots(tower: Tower, polynomial: Ratio, symbol: int) -> list[tuple[Ratio, Ratio, int]]:
    """Return the roots of the linear and quadratic factors: real and imaginary part, and count."""
    found = []
    for factor, count in tower.factors(polynomial.top)[1].items():
        parts = {n: tower.whole(part) for n, part in factor.coefficients(symbol).items()}
        c, b, a = (parts.get(n, ZERO) for n in range(3))
        if max(parts) == 1:
            found.append((-c / b, ZERO, count))
        elif max(parts) == 2:
            middle = -HALF * b / a
            if is_evidently_positive(gap := c / a - middle * middle):
                found.append((middle, square_root(tower, gap), count))
            else:
                spread = square_root(tower, -gap)
                found += [(middle + spread, ZERO, count), (middle - spread, ZERO, count)]
    return found


def _rational_solution(
    operator: Sequence[Ratio], derivation: Differentiator, variable: Ratio
) -> Ratio:
    """Guess a polynomial, or one over the coefficients' common bottom."""
    tower, bottom = derivation.tower, _bottom(operator)
    for divisor in dict.fromkeys([ONE, bottom]):
        terms = monomials(tower, tower.varying(derivation), variable**2 * divisor, bottom)
        guesses = [term / divisor for term in terms]
        images = [
            {
                0: combined(
                    dict(enumerate(operator)),
                    successive_derivatives(guess, derivation, len(operator)),
                )
            }
            for guess in guesses
        ]
        for place, weights in enumerate(dependencies(images, tower.varying(derivation))):
            if weights is not None:
                return guesses[place] - combined(weights, guesses)
    raise OutsideField("A differential equation was not solved.")
