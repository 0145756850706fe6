"""Powers such as u^0.126, each as a variable of its own.

As a root of degree 500, one would give a denominator hundreds of terms. Leaving out its relation to
u amounts to giving it a general constant factor. Simple relations among such powers are kept, and
an equation is split by their true exponents.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction

from pdisc._algebra.polynomial import exponents
from pdisc._runtime.time_limit import spend

from .ratio import Ratio

_MULTIPLES = (0, 1, -1, 2, -2, 3, -3, 4, -4)  # that are tried, in a relation among exponents


def small_relation(exponent: Fraction, known: Sequence[Fraction]) -> list[Fraction] | None:
    """Find simple multiples of known exponents that leave of this one halves or thirds at most."""
    for divisor in (1, 2, 3):
        for multiples in itertools.product(_MULTIPLES, repeat=len(known)):
            spend(5 * len(known))
            rest = divisor * exponent - sum(n * e for n, e in zip(multiples, known, strict=True))
            if rest.denominator == 1:
                return [Fraction(n, divisor) for n in multiples]
    return None


def has_related_monomials(
    values: Iterable[Ratio], powers: Mapping[int, tuple[Ratio, Fraction]], roots: Iterable[int]
) -> bool:
    """Tell whether two monomials in `powers` differ by only a whole power or a root.

    `powers` has the base and the exponent of each such variable, and `roots` the roots' degrees.
    """
    degree, keys = math.lcm(*roots), {key for value in values for key in value.top.terms}
    for base in {base for base, _ in powers.values()}:
        own = {index: exponent for index, (other, exponent) in powers.items() if other == base}
        monomials = {tuple((i, n) for i, n in exponents(key) if i in own) for key in keys}
        totals = {sum(own[i] * n for i, n in monomial) * degree % 1 for monomial in monomials}
        if len(totals) < len(monomials):
            return True
    return False
