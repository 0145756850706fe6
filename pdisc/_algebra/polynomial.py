"""Sparse polynomials over the integers, in as many variables as turn up.

SymPy's rings fix their variables in advance and pay for each one in every term, while the engine
meets new nodes, jets and radicals as it goes. Here a monomial is one integer with a field of bits
for each exponent, so that multiplying monomials adds them and comparing them is the lexical order
(packed monomials, as in Monagan and Pearce's sparse arithmetic).
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache, reduce
from operator import mul, or_
from typing import TypeVar

from sympy import integer_nthroot

from pdisc._runtime.errors import UndecidedError
from pdisc._runtime.time_limit import product_cost, spend

_Key = TypeVar("_Key")

_BITS = 16
_FIELD = (1 << _BITS) - 1
MAX_VARIABLES = 1000
MAX_EXPONENT = _FIELD >> 1
# One operation on integers cannot be interrupted, and at this length a gcd takes about a second.
MAX_INTEGER_BITS = 1 << 20
_LONG = 100  # terms of a polynomial on a part of which a division is tried first
_BATCH = 8  # terms of a quotient that are paid for at once
_SHORT_INTEGER_BITS = 1000  # these cost less than counting them would
# The top bit of each field is set by an exponent that overflows, or that turns negative.
_GUARD = sum(1 << (_BITS * (index + 1) - 1) for index in range(MAX_VARIABLES))
_TOO_LARGE = (
    "The formulas grow too large to expand. Try a smaller stencil, more mesh equations, or a "
    "cross-section in node values."
)


class TooLarge(UndecidedError):
    def __init__(self, message: str = _TOO_LARGE) -> None:
        super().__init__(message)


def afford_integers(bits: int) -> None:
    """Pay for arithmetic on integers of this length, or refuse it."""
    if bits > MAX_INTEGER_BITS:
        raise TooLarge("The numbers in the formulas grow too long to compute with.")
    if bits > _SHORT_INTEGER_BITS:
        spend(product_cost(bits, bits))


def monomial(index: int, exponent: int = 1) -> int:
    if exponent > MAX_EXPONENT or index >= MAX_VARIABLES:
        raise TooLarge
    return exponent << (_BITS * index)


def exponents(packed: int) -> Iterator[tuple[int, int]]:
    """Yield each variable of a monomial with its exponent."""
    while packed:
        index = (packed.bit_length() - 1) // _BITS
        exponent = packed >> (_BITS * index)
        yield index, exponent
        packed -= exponent << (_BITS * index)


def _divides(small: int, large: int) -> bool:
    return large >= small and not (large - small) & _GUARD


class Polynomial:
    """Immutable. `terms` maps monomials to coefficients, none of them zero."""

    __slots__ = ("_bits", "_hash", "_rising", "_variables", "terms")

    def __init__(self, terms: dict[int, int]) -> None:
        self.terms = terms
        self._hash: int | None = None
        self._bits: int | None = None
        self._rising: list[int] | None = None
        self._variables: dict[int, int] | None = None

    def __hash__(self) -> int:
        if self._hash is None:
            self._hash = hash((sum(self.terms), sum(map(mul, self.terms, self.terms.values()))))
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __len__(self) -> int:
        return len(self.terms)

    def __mul__(self, other: Polynomial) -> Polynomial:
        short, long = sorted((self.terms, other.terms), key=len)
        bits = self.bits(), other.bits()
        afford_integers(sum(bits))
        product: dict[int, int] = {}
        get, cost = product.get, len(long) * product_cost(*bits)
        for left, a in short.items():
            spend(cost)
            for right, b in long.items():
                key = left + right
                product[key] = get(key, 0) + a * b
        if reduce(or_, product, 0) & _GUARD:
            raise TooLarge
        return Polynomial(without_zeros(product))

    def bits(self) -> int:
        """Return the length of the longest coefficient."""
        if self._bits is None:
            self._bits = max(map(int.bit_length, self.terms.values()), default=0)
        return self._bits

    def rising(self) -> list[int]:
        """Return the monomials in their order."""
        if self._rising is None:
            self._rising = sorted(self.terms)
        return self._rising

    def variables(self) -> dict[int, int]:
        """Map each variable to a bound on its degree, which is 1 exactly when it is linear."""
        if self._variables is None:
            self._variables = dict(exponents(reduce(or_, self.terms, 0)))
        return self._variables

    def degree(self, index: int) -> int:
        """Return the highest power of one variable."""
        shift = _BITS * index
        return max(map((_FIELD << shift).__and__, self.terms)) >> shift

    def coefficients(self, index: int) -> dict[int, Polynomial]:
        """Map each power of one variable to its coefficient."""
        shift = _BITS * index
        mask = _FIELD << shift
        groups: dict[int, dict[int, int]] = defaultdict(dict)
        for key, value in self.terms.items():
            held = key & mask
            groups[held][key - held] = value
        return {held >> shift: Polynomial(terms) for held, terms in groups.items()}

    def conjugate(self, index: int) -> Polynomial:
        """Change the sign of the terms that hold one variable."""
        mask = _FIELD << (_BITS * index)
        return Polynomial(
            {key: -value if key & mask else value for key, value in self.terms.items()}
        )

    def primitive(self) -> tuple[int, int, Polynomial]:
        """Split off the common integer and monomial, leaving a positive leading coefficient."""
        bits = self.bits()
        spend(len(self) * product_cost(bits, bits))
        content = math.gcd(*self.terms.values()) * (1 if self.terms[max(self.terms)] > 0 else -1)
        common = min(self.terms)
        for key in self.terms:
            if not common:
                break
            if (key - common) & _GUARD:
                common = sum(
                    min(power, key >> (_BITS * index) & _FIELD) << (_BITS * index)
                    for index, power in exponents(common)
                )
        if content == 1 and not common:
            return 1, 0, self
        rest = {key - common: value // content for key, value in self.terms.items()}
        return content, common, Polynomial(rest)

    def root(self, degree: int) -> Polynomial | None:
        """Return the polynomial that this is a power of, if any, found term by term."""
        top = max(self.terms)
        size, whole = integer_nthroot(abs(self.terms[top]), degree)
        if not whole or any(
            n % degree for key in (top, min(self.terms)) for _, n in exponents(key)
        ):
            return None
        lead, slope = top - top // degree, degree * int(size) ** (degree - 1)
        terms = {top // degree: int(size)}
        while len(terms) <= len(self):
            power = reduce(mul, [Polynomial(terms)] * degree).terms
            gaps = {
                key: self.terms.get(key, 0) - power.get(key, 0) for key in {*self.terms, *power}
            }
            if (first := max((key for key in gaps if gaps[key]), default=None)) is None:
                return Polynomial(terms)
            if not _divides(lead, first) or gaps[first] % slope or first - lead in terms:
                break
            terms[first - lead] = gaps[first] // slope
        return None

    def _may_have_factor(self, divisor: Polynomial) -> bool:
        """A factor divides the coefficient of each monomial in the variables that it lacks."""
        own = sum(_FIELD << (_BITS * index) for index in divisor.variables())
        others = reduce(or_, (_FIELD << (_BITS * index) for index in self.variables()), own) ^ own
        chosen = next(iter(self.terms)) & others
        part = {key & own: value for key, value in self.terms.items() if key & others == chosen}
        spend(len(self.terms) // 8)
        return len(part) > _LONG or Polynomial(part).divided(divisor) is not None

    def divided(self, divisor: Polynomial) -> Polynomial | None:
        """Return the quotient if the division is exact, by long division with a heap of terms."""
        if len(self.terms) > _LONG and not self._may_have_factor(divisor):
            return None
        keys, (*lower, lead) = self.rising(), divisor.rising()
        if not _divides(lead, keys[-1]) or not _divides(divisor.rising()[0], keys[0]):
            return None
        leading, tail = divisor.terms[lead], [(key, divisor.terms[key]) for key in lower]
        cost = len(divisor) * product_cost(self.bits(), divisor.bits())
        # A division that is not exact can run long. A quotient so long would be no gain.
        longest, terms, waiting = 20 * len(self) + 100, self.terms, len(keys)
        quotient: dict[int, int] = {}
        changes: dict[int, int] = {}  # to the terms, by what has been subtracted
        heap: list[int] = []  # of the monomials that are new in those changes, negated
        while waiting or heap:
            if heap and (not waiting or -heap[0] > keys[waiting - 1]):
                value = changes.pop(top := -heapq.heappop(heap))
            else:
                waiting -= 1
                value = terms[top := keys[waiting]] + changes.pop(top, 0)
            if not value:
                continue
            ratio, left_over = divmod(value, leading)
            if left_over or (shift := top - lead) < 0 or shift & _GUARD or len(quotient) > longest:
                return None
            if not len(quotient) % _BATCH:
                spend(cost * min(_BATCH, len(keys)))
            quotient[shift] = ratio
            for key, coefficient in tail:
                key += shift
                if key in changes:
                    changes[key] -= ratio * coefficient
                else:
                    changes[key] = -ratio * coefficient
                    if key not in terms:
                        heapq.heappush(heap, -key)
        return Polynomial(quotient)


def without_zeros(terms: dict[_Key, int]) -> dict[_Key, int]:
    return terms if all(terms.values()) else {key: value for key, value in terms.items() if value}


@cache  # one object for each, so that dicts find it by its identity
def variable(index: int) -> Polynomial:
    return Polynomial({monomial(index): 1})
