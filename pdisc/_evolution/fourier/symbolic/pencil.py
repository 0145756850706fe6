"""Solves the constraints of M q' = L q + N, by formulas that hold for all wave numbers at once.

For large s, the inverse of the pencil sM - L is ... + s R1 + R0 + B/s + ... If R1 N = 0, then
q = y + R0 N and y' = B L y + B N, and P = B M projects onto the y that the constraints allow.
A pressure is a part of R0 N. The formulas fail at the null modes, where the leading coefficient of
the determinant vanishes. Those get formulas of their own, from a pencil with more zeros.
"""

from __future__ import annotations

import random
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import sympy
from sympy import QQ, Expr
from sympy.polys.matrices import DomainMatrix

from .split import NotForFourier, Split, Term

Polynomial: TypeAlias = Any  # of SymPy's sparse rings, in s, the multipliers and the constants
Entries: TypeAlias = dict[tuple[int, int], Any]  # the quotients of those in a sparse matrix


class Zeros(NamedTuple):
    """A class of null modes: the axes whose wave number is zero, and the entries that vanish."""

    axes: frozenset[int] = frozenset()
    entries: frozenset[Polynomial] = frozenset()


@dataclass(frozen=True, eq=False)
class Formulas:
    """Matrices that act on y followed by the products. Only the evolving rows of y are used."""

    pivot: Polynomial  # which must not vanish
    projection: Entries
    rates: Entries  # y'
    values: Entries  # q
    conditions: Entries  # the equations that were dropped, which must hold by themselves
    free: list[int]  # the rows that no equation determines: they keep their data, or are zero


class Pencil:
    """With `exact` derivatives, the multiplier of u_xx is the square of that of u_x."""

    def __init__(self, split: Split, exact: bool) -> None:
        self.split, self._exact, self.size = split, exact, len(split.system.rows)
        terms = (*split.mass, *split.linear, *split.outer)
        self.derivatives = sorted(
            {(axis, 1 if exact else n) for t in terms for axis, n in enumerate(t.orders) if n}
        )
        constants = (term.constant.as_coeff_Mul(rational=True)[1] for term in terms)
        self.constants: list[Expr] = [c for c in dict.fromkeys(constants) if c != 1]
        symbols = sympy.symbols(f"z:{1 + len(self.derivatives) + len(self.constants)}")
        self._ring, self._field = QQ[symbols], QQ.frac_field(*symbols)
        self._known: dict[Zeros, Formulas] = {}

    @cached_property
    def entries(self) -> list[Polynomial]:
        matrices = self._matrices(Zeros())
        return list(dict.fromkeys(e for matrix in matrices for e in matrix.to_dok().values()))

    def formulas(self, zeros: Zeros | None = None) -> Formulas:
        """Those of a class of null modes, or else of all other modes."""
        if (key := zeros or Zeros()) not in self._known:
            self._known[key] = self._solved(*self._matrices(key))
        if zeros is None and (free := self._known[key].free):
            raise NotForFourier(
                "The terms with constant coefficients do not determine "
                f"{self.split.system.rows[free[0]][0]}. For Fourier modes, an unknown without a "
                "derivative in time must follow from such terms."
            )
        return self._known[key]

    def _matrices(self, zeros: Zeros) -> list[DomainMatrix]:
        split, found = self.split, []
        widths = self.size, self.size, len(split.products)
        for terms, width in zip((split.mass, split.linear, split.outer), widths, strict=True):
            whole: Entries = defaultdict(int)
            left: Entries = defaultdict(int)
            for term in terms:
                whole[term[:2]] += self._monomial(term)
                if not any(term.orders[axis] for axis in zeros.axes):
                    left[term[:2]] += self._monomial(term)
            kept = {at: e for at, e in left.items() if e and whole[at] not in zeros.entries}
            found.append(DomainMatrix.from_dok(kept, (self.size, width), self._ring))
        return found

    def _monomial(self, term: Term) -> Polynomial:
        number, constant = term.constant.as_coeff_Mul(rational=True)
        result, symbols = self._ring.from_sympy(number), self._ring.gens[1:]
        for axis, n in enumerate(term.orders):
            if n and self._exact:
                result *= symbols[self.derivatives.index((axis, 1))] ** n
            elif n:
                result *= symbols[self.derivatives.index((axis, n))]
        if constant != 1:
            result *= symbols[len(self.derivatives) + self.constants.index(constant)]
        return result

    def _solved(self, mass: DomainMatrix, linear: DomainMatrix, outer: DomainMatrix) -> Formulas:
        split, n, field = self.split, self.size, self._field
        dropped, free = self._surplus(mass, linear)
        identity = DomainMatrix.eye(n, self._ring)
        keep = self._selection([(e, e) for e in range(n) if e not in dropped])
        pairs = list(zip(dropped, free, strict=True))
        regular = (
            keep * mass + self._selection([p for p in pairs if p[1] in split.evolving]),
            keep * linear + self._selection([p for p in pairs if p[1] not in split.evolving]),
        )
        m, l, forcing, drop, mass, linear, outer = (  # noqa: E741
            matrix.convert_to(field)
            for matrix in (*regular, keep * outer, identity - keep, mass, linear, outer)
        )
        (pivot, series), zero = _inverse(m, l), DomainMatrix.zeros((n, n), field)
        if any(power > 0 and not (r * forcing).is_zero_matrix for power, r in series.items()):
            raise NotForFourier(
                "A constraint has a term that is nonlinear or varies, and its terms with constant "
                "coefficients hold only evolving unknowns. For Fourier modes, such a constraint "
                "must give an unknown without a derivative in time by those terms."
            )
        b, r0 = series[-1], series[0]
        projection = b * m
        rates = (b * l * projection).hstack(b * forcing)
        values = projection.hstack(r0 * forcing)
        conditions = drop * (mass * rates - linear * values - zero.hstack(outer))
        evolving = set(split.evolving)
        return Formulas(
            pivot,
            {at: e for at, e in projection.to_dok().items() if at[0] in evolving},
            {at: e for at, e in rates.to_dok().items() if at[0] in evolving},
            {(i, j): e for (i, j), e in values.to_dok().items() if i not in evolving or j >= n},
            conditions.to_dok(),
            free,
        )

    def _selection(self, places: Sequence[tuple[int, int]]) -> DomainMatrix:
        ones = dict.fromkeys(places, self._ring.one)
        return DomainMatrix.from_dok(ones, (self.size, self.size), self._ring)

    def _surplus(self, mass: DomainMatrix, linear: DomainMatrix) -> tuple[list[int], list[int]]:
        """The equations and the rows outside a largest regular part of the pencil.

        Constraints are the first equations to be kept, and evolving rows the first rows.
        """
        chance, everything = random.Random(0), range(self.size)
        point = [chance.randrange(2**20, 2**21) for _ in self._ring.gens]
        pencil = (mass * self._ring.gens[0] - linear).to_dok()
        numbers = {at: entry(*point) for at, entry in pencil.items()}
        matrix = DomainMatrix.from_dok(numbers, (self.size, self.size), QQ)
        timed = {equation for equation, _ in mass.to_dok()}
        equations = sorted(everything, key=lambda equation: equation in timed)
        rows = sorted(everything, key=lambda row: row not in self.split.evolving)
        matrix = matrix.extract(equations, rows)
        kept_equations, kept_rows = matrix.transpose().rref()[1], matrix.rref()[1]
        return (
            [equation for k, equation in enumerate(equations) if k not in kept_equations],
            [row for k, row in enumerate(rows) if k not in kept_rows],
        )


pencil_of = lru_cache(maxsize=64)(Pencil)


def _inverse(
    mass: DomainMatrix, linear: DomainMatrix
) -> tuple[Polynomial, dict[int, DomainMatrix]]:
    """The leading coefficient of det(sM - L), and the inverse's coefficients down to that of 1/s.

    This is Luenberger's shuffle: a combination of equations without a derivative in time is
    differentiated, until M is regular. `sides[k]` then multiplies the k-th derivative of N.
    """
    n, field = mass.shape[0], mass.domain
    zero, identity = DomainMatrix.zeros((n, n), field), DomainMatrix.eye(n, field)
    sides = [identity]
    while True:
        echelon, independent = mass.transpose().rref()
        if len(independent) == n:
            break
        keep = DomainMatrix.from_dok({(e, e): field.one for e in independent}, (n, n), field)
        in_others = {(e, independent[k]): entry for (k, e), entry in echelon.to_dok().items()}
        combine = identity - DomainMatrix.from_dok(in_others, (n, n), field)
        mass, linear = keep * mass - combine * linear, keep * linear
        pairs = zip([*sides, zero], [zero, *sides], strict=True)
        sides = [keep * side + combine * lower for side, lower in pairs]
    inverse, series = mass.inv(), {len(sides) - 1: zero}
    for k, side in reversed(list(enumerate(sides))):
        series[k - 1] = inverse * (linear * series[k] + side)
    return mass.det().numer, series
