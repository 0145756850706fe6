"""Values of a tower as SymPy expressions."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from pdisc._algebra.polynomial import Polynomial, exponents
from pdisc._runtime.time_limit import EXPRESSION, spend

from .gcd import partial
from .ratio import ZERO, Ratio, number
from .signs import positive

if TYPE_CHECKING:
    from .tower import Tower

Powers = list[tuple[int, int]]  # members, each with its exponent


def write(tower: Tower, value: Ratio, factored: bool) -> Expr:
    """Return a product of factors, or a sum if the bottom is one term and none are asked for."""
    spend(EXPRESSION * value.size())
    bottom, outside = value.bottom, Powers()
    for index, (degree, base) in tower.relations.items():
        while len(base) > 1 and (quotient := bottom.divided(base)) is not None:
            bottom = quotient  # so that 1/sin(x) is not shown as sin(x)/(1 - cos(x)^2)
            outside.append((index, -degree))
    is_product = factored and value and sum(tower.factors(value.top)[1].values()) > 1
    if len(bottom) == 1 and not (is_product or outside):
        ((key, size),) = bottom.terms.items()
        return _sum(tower, value.top, [(i, -n) for i, n in exponents(key)], size)
    (top, above), (size, below) = tower.factors(value.top), tower.factors(bottom)
    sums = []
    for factor, power in [*above.items(), *((f, -n) for f, n in below.items())]:
        if len(factor) == 1:
            outside.append((max(factor.variables()), power))
            continue
        # A factor keeps the sign that it has under roots. Another may absorb a minus sign.
        value = tower.whole(factor)
        is_free = factor not in tower.oriented and power % 2 and min(factor.terms.values()) < 0
        if (top < 0) if is_free and power > 0 else positive(tower, factor) == -value:
            top, factor = top * (-1) ** abs(power), (-value).top
        sums.append(_sum(tower, factor, [], 1) ** power)
    return sympy.Mul(_sum(tower, Polynomial({0: top}), outside, size), *sums)


def _sum(tower: Tower, polynomial: Polynomial, outside: Powers, size: int) -> Expr:
    return sympy.Add(
        *(
            sympy.Mul(sympy.Rational(n, size), *_product(tower, [*exponents(key), *outside]))
            for key, n in polynomial.terms.items()
        )
    )


def _product(tower: Tower, powers: Powers) -> list[Expr]:
    """Merge the exponentials, which may have poles apart, and show exp(a*log(u)) as u**a."""
    plain: dict[Expr, Expr] = defaultdict(int)
    exponent = ZERO
    for index, power in powers:
        if (member := tower.members[index]).kind == "exp":
            exponent += member.arguments[0] * number(power)
        else:
            plain[member.expr] += power
    for index, degree in exponent.top.variables().items():
        if degree == 1 and tower.members[index].kind == "log":
            rate = tower.whole(partial(exponent.top, index)) / tower.whole(exponent.bottom)
            plain[tower.write(tower.members[index].arguments[0])] += tower.write(rate)
            exponent -= rate * tower[index]
    growth = [sympy.exp(tower.write(exponent))] if exponent else []
    return [*(base**power for base, power in plain.items()), *growth]
