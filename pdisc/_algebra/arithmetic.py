"""Three kinds of number to evaluate formulas in: rationals, residues, and many digits."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction
from functools import cache
from typing import Any, TypeAlias

import mpmath
from mpmath.libmp import MPZ

from pdisc._runtime.time_limit import product_cost, spend

from .field import bit_length
from .polynomial import afford_integers

Number: TypeAlias = Any  # an int, a Fraction, an mpmath number (which has no types) or a Dual
Vector: TypeAlias = dict[Hashable, Number]  # sparse
Binary: TypeAlias = tuple[int, int]  # an integer, and the power of 2 that multiplies it

DIGITS = 120
_AGREEING_DIGITS = 10  # two precisions that share so many digits of a number have both found it
_GUARD_BITS = 8  # of a quotient, before it is rounded
_SMALL_POWER = 4  # is taken exactly, and then rounded
_ROUNDING_BITS = 30  # the last ones of a number, which a long formula may have spoilt
# A polynomial of degree d that is not zero vanishes at a random residue with a chance of d/PRIME
# (the Schwartz-Zippel lemma). No integer that a person would type is a multiple of this one.
# It is twice a prime plus one, so each residue has exactly one root of each odd degree.
PRIME = 1_000_000_009_573_147_823


class Singular(ArithmeticError):
    """The point is outside the domain of a formula."""


class Pole(Singular):
    """A formula divides by zero there."""


class Arithmetic:
    """Exact rationals. The other kinds replace each operation."""

    digits = 0
    noise: Number = 0  # what is smaller, among numbers near 1, may be rounding

    def __str__(self) -> str:
        return "exact arithmetic"

    def number(self, value: Fraction) -> Number:
        return value

    def total(self, terms: Sequence[Number]) -> Number:
        afford_integers(max(map(bit_length, terms)))
        top, bottom = 0, 1
        for term in terms:
            above, below = term.as_integer_ratio()
            shared = math.gcd(bottom, below)
            top, bottom = (
                top * (below // shared) + above * (bottom // shared),
                bottom * (below // shared),
            )
            afford_integers(bottom.bit_length())
        return Fraction(top, bottom)

    def product(self, factors: Sequence[Number]) -> Number:
        afford_integers(sum(map(bit_length, factors)))
        top = math.prod([factor.numerator for factor in factors])
        return Fraction(top, math.prod([factor.denominator for factor in factors]))

    def power(self, base: Number, exponent: int) -> Number:
        afford_integers(bit_length(base) * abs(exponent))
        return Fraction(base) ** exponent

    def root(self, base: Number, degree: int) -> Number:
        raise TypeError("exact arithmetic is for rational formulas")

    def combination(self, terms: Iterable[tuple[Number, Vector]]) -> Vector:
        """Return the sum of some vectors, each times its weight."""
        total: Vector = {}
        for weight, vector in terms:
            longest = max(map(bit_length, vector.values()), default=0)
            spend(5 * len(vector) * product_cost(longest, longest + bit_length(weight)))
            for key, entry in vector.items():
                total[key] = total[key] + weight * entry if key in total else weight * entry
        return total


class Modular(Arithmetic):
    """The residues of rationals, as plain integers. They never grow, but have no size or sign.

    What is not zero here is not zero exactly, and a rank here is at most the exact one.
    """

    def __str__(self) -> str:
        return "exact arithmetic modulo a prime"

    def number(self, value: Fraction) -> int:
        return value.numerator * self.power(value.denominator, -1) % PRIME

    def total(self, terms: Sequence[int]) -> int:
        return sum(terms) % PRIME

    def product(self, factors: Sequence[int]) -> int:
        return math.prod(factors) % PRIME

    def power(self, base: int, exponent: int) -> int:
        if exponent < 0 and not base % PRIME:
            raise Pole
        return pow(base, exponent, PRIME)

    def root(self, base: int, degree: int) -> int:
        """Of odd degree only, where it obeys the same identities as the real one."""
        return pow(base, pow(degree, -1, PRIME - 1), PRIME)

    def stand_in(self, name: str, argument: int) -> int:
        """Return an unrelated residue for exp, and a point of the circle for cos and sin."""
        if name == "exp":
            return pow(5, argument, PRIME)
        slope = pow(3, argument, PRIME)
        top = {"cos": 1 - slope**2, "sin": 2 * slope}[name]
        return top * self.power(1 + slope**2, -1) % PRIME

    def combination(self, terms: Iterable[tuple[int, Vector]]) -> Vector:
        total: Vector = {}
        get, count = total.get, 0
        for weight, vector in terms:
            count += len(vector)
            for key, entry in vector.items():
                total[key] = (get(key, 0) + weight * entry) % PRIME
        spend(count)
        return total


class Rounded(Arithmetic):
    """Floating point with so many `digits`.

    Sums and products are taken in integers and rounded once, which is far quicker than mpmath.
    """

    def __init__(self, digits: int) -> None:
        self.digits, self.context = digits, mpmath.MPContext()
        self.context.dps = digits
        self.noise = self.context.mpf(10) ** -(digits // 2)
        self._bits = self.context.prec
        self._cost = 3 * product_cost(self._bits, self._bits)

    def __str__(self) -> str:
        return f"arithmetic of {self.digits} digits"

    def number(self, value: Fraction) -> Number:
        top, bottom = value.numerator, value.denominator
        shift = max(0, self._bits + _GUARD_BITS + bottom.bit_length() - top.bit_length())
        return self._joined((top << shift) // bottom, -shift)

    def _apart(self, number: Number) -> Binary:
        sign, mantissa, exponent, _ = getattr(number, "_mpf_", None) or self.number(number)._mpf_
        return -mantissa if sign else mantissa, exponent

    def _joined(self, mantissa: int, exponent: int) -> Number:
        """Round, and make mpmath's number, which has an odd mantissa, a sign and a length."""
        if not (size := abs(mantissa)):
            return self.context.zero
        if (extra := size.bit_length() - self._bits) > 0:
            size, exponent = (size >> extra - 1) + 1 >> 1, exponent + extra
        if not size & 1:
            zeros = (size & -size).bit_length() - 1
            size, exponent = size >> zeros, exponent + zeros
        number = object.__new__(self.context.mpf)
        number._mpf_ = (1 if mantissa < 0 else 0, MPZ(size), exponent, size.bit_length())
        return number

    def _sum(self, terms: Sequence[Binary]) -> tuple[int, int, int]:
        """Return a sum that keeps twice the bits of its largest term, and where that term ends."""
        top = max([exponent + size.bit_length() for size, exponent in terms if size], default=0)
        unit, total = top - 2 * self._bits, 0
        for size, exponent in terms:
            total += size << exponent - unit if exponent >= unit else size >> unit - exponent
        return total, unit, top

    def total(self, terms: Sequence[Number]) -> Number:
        """A sum that is all rounding is zero, so that nothing is divided by it or checked again."""
        total, unit, top = self._sum(list(map(self._apart, terms)))
        if unit + total.bit_length() < top - self._bits + _ROUNDING_BITS:
            return self.context.zero
        return self._joined(total, unit)

    def product(self, factors: Sequence[Number]) -> Number:
        mantissa, exponent, longest = 1, 0, 3 * self._bits
        for factor in factors:
            sign, size, shift, _ = getattr(factor, "_mpf_", None) or self.number(factor)._mpf_
            mantissa *= -size if sign else size
            exponent += shift
            if mantissa.bit_length() > longest:
                mantissa, exponent = mantissa >> self._bits, exponent + self._bits
        return self._joined(mantissa, exponent)

    def power(self, base: Number, exponent: int) -> Number:
        size, shift = self._apart(base)
        if abs(exponent) > _SMALL_POWER or not size:
            return self.context.convert(base) ** exponent
        if exponent >= 0:
            return self._joined(size**exponent, shift * exponent)
        bottom = size**-exponent
        scale = self._bits + _GUARD_BITS + bottom.bit_length()
        return self._joined((1 << scale) // bottom, shift * exponent - scale)

    def root(self, base: Number, degree: int) -> Number:
        if base < 0:
            raise Singular
        return self.context.sqrt(base) if degree == 2 else self.context.root(base, degree)

    def combination(self, terms: Iterable[tuple[Number, Vector]]) -> Vector:
        products: dict[Hashable, list[Binary]] = defaultdict(list)
        for weight, vector in terms:
            spend(len(vector) * self._cost)
            factor, shift = self._apart(weight)
            for key, entry in vector.items():
                size, exponent = self._apart(entry)
                products[key].append((factor * size, shift + exponent))
        return {
            key: self._joined(*(parts[0] if len(parts) == 1 else self._sum(parts)[:2]))
            for key, parts in products.items()
        }


rounded = cache(Rounded)
EXACT, MODULAR, COARSE, FINE = Arithmetic(), Modular(), rounded(DIGITS), rounded(2 * DIGITS)


def are_different(
    pair: Callable[[Arithmetic], tuple[Number, Number]], arithmetic: Arithmetic
) -> bool:
    """Compare two numbers. A true difference stays when the digits double; rounding does not."""
    left, right = pair(arithmetic)
    if not isinstance(arithmetic, Rounded):
        return bool(left != right)
    gap, margin = arithmetic.context.convert(left - right), 10**_AGREEING_DIGITS
    if abs(gap) <= abs(left) * arithmetic.context.eps * margin:
        return False  # too few digits of such a gap could be right
    finer = rounded(2 * arithmetic.digits)
    fine_left, fine_right = pair(finer)
    fine_gap = finer.context.convert(fine_left - fine_right)
    if abs(fine_gap - gap) * margin < abs(fine_gap):
        return True
    if abs(fine_gap) > finer.noise * arithmetic.noise:
        raise Singular  # a division by rounding error
    return False
