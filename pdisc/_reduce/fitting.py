"""Undetermined coefficients, and the real solutions of the polynomial equations for them.

Those are found by Wu's method: split into cases by the factors of an equation and by its leading
coefficient, and eliminate one unknown at a time. A case whose roots have no formula is passed over.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from sympy import Symbol

from pdisc._algebra.polynomial import Polynomial
from pdisc.theory._lie.field.gcd import pseudo_divide
from pdisc.theory._lie.field.inverting import roots_in
from pdisc.theory._lie.field.ratio import ONE, ZERO, OutsideField, Ratio, coefficients
from pdisc.theory._lie.field.signs import is_positive
from pdisc.theory._lie.field.tower import Tower

Values = dict[int, Ratio]


def constant(tower: Tower, name: str, number: int) -> Ratio:
    return tower.convert(Symbol(f"<constant {name} {number}>"))


class Fit:
    """Unknowns as sums of some functions, with constant coefficients that equations determine.

    The `width`, which may not vanish, is determined too, and so are `spare` parameters if need be.
    """

    def __init__(
        self,
        tower: Tower,
        functions: Mapping[str, Sequence[Ratio]],
        spare: Sequence[str] = (),
        width: int | None = None,
    ) -> None:
        self.tower, self._equations = tower, list[Ratio]()
        self.formulas = {
            name: sum((constant(tower, name, k) * term for k, term in enumerate(terms)), ZERO)
            for name, terms in functions.items()
        }
        self._constants = [
            constant(tower, name, k).variables()[0]
            for name, terms in functions.items()
            for k in reversed(range(len(terms)))
        ]
        self._widths = [] if width is None else [width]
        self._spare = [tower.symbol(Symbol(name)) for name in spare]
        self.nonzero = [tower[index] for index in self._widths]

    def require(self, residuals: Sequence[Ratio], variables: Sequence[int]) -> None:
        """Ask that some values vanish for all values of the variables."""
        varying = self.tower.depending_on(variables)
        for value in filter(None, residuals):
            self._equations += [part[0] for part in coefficients({0: value}, varying)]
            self.nonzero += [value.whole(value.bottom)]

    def solutions(self, conditions: Sequence[Ratio] = ()) -> Iterator[dict[Symbol, Ratio]]:
        """Yield the formulas, with the parameters that got values. Special cases are left out."""
        tower, symbols = self.tower, [*self._constants, *self._widths, *self._spare]
        solver = _Solver(tower, [*self._constants, *self._widths], self._spare)
        found = [
            {symbol: values.get(symbol, tower[symbol]) for symbol in symbols}
            for values in solver.solutions([*conditions, *self._equations], self.nonzero)
        ]
        for values in list(found):
            if any(other is not values and self._includes(other, values) for other in found):
                found.remove(values)
        for values in found:
            put, fixed = tower.substitution(values), [*self._widths, *self._spare]
            yield {Symbol(name): put(formula) for name, formula in self.formulas.items()} | {
                tower.members[s].expr: values[s] for s in fixed if values[s] != tower[s]
            }

    def _includes(self, general: Values, special: Values) -> bool:
        with contextlib.suppress(OutsideField, ZeroDivisionError):
            put = self.tower.substitution(special)
            return all(put(general[symbol]) == special[symbol] for symbol in general)
        return False


@dataclass(frozen=True)
class _Solver:
    """Solves for the `unknowns`, earlier ones first, and for the `spare` ones only if it must."""

    tower: Tower
    unknowns: Sequence[int]
    spare: Sequence[int]

    def solutions(self, equations: Sequence[Ratio], nonzero: Sequence[Ratio]) -> Iterator[Values]:
        """Yield the values of some unknowns in terms of the others, which stay free."""
        if not all(nonzero):
            return
        known = {factor for value in nonzero for factor in self.tower.factors(value.top)[1]}
        options = [
            self._factors(equation, known) for equation in dict.fromkeys(equations) if equation
        ]
        if not options:
            yield {}
        elif all(options):
            options.sort(key=lambda factors: max(self._choice(f, known)[0] for f in factors))
            rest = [math.prod(factors, start=ONE) for factors in options[1:]]
            for place, factor in enumerate(options[0]):
                symbol = self._choice(factor, known)[1]
                yield from self._case(factor, symbol, rest, [*nonzero, *options[0][:place]], known)

    def _factors(self, value: Ratio, known: set[Polynomial]) -> list[Ratio]:
        """Return the factors that can vanish."""
        tower, symbols = self.tower, {*self.unknowns, *self.spare}
        return [
            tower.whole(factor)
            for factor in tower.factors(value.top)[1]
            if factor not in known
            and not tower.symbols_in(tower.whole(factor)).isdisjoint(symbols)
            and not self._is_never_zero(factor)
        ]

    def _is_never_zero(self, factor: Polynomial) -> bool:
        member = self.tower.lone(self.tower.whole(factor))
        is_exponential = member is not None and member.kind == "exp"
        return is_exponential or (0 in factor.terms and is_positive(self.tower, factor))

    def _degree(self, value: Ratio, symbol: int) -> float:
        """It is infinite if the symbol stands inside a function."""
        held = self.tower.holding(value.top, symbol)
        return max(value.top.coefficients(symbol)) if held in ([], [symbol]) else math.inf

    def _leading(self, value: Ratio, symbol: int) -> Ratio:
        parts = value.top.coefficients(symbol)
        return value.whole(parts[max(parts)])

    def _choice(self, factor: Ratio, known: set[Polynomial]) -> tuple[tuple[float, ...], int]:
        """Return how hard it is to solve an equation, and the symbol to solve it for."""
        held = self.tower.symbols_in(factor)
        symbols = [s for s in self.unknowns if s in held] or [s for s in self.spare if s in held]
        costs = {
            s: (self._degree(factor, s), bool(self._factors(self._leading(factor, s), known)))
            for s in symbols
        }
        symbol = min(costs, key=costs.__getitem__)
        return (*costs[symbol], factor.size()), symbol

    def _case(
        self,
        equation: Ratio,
        symbol: int,
        rest: Sequence[Ratio],
        nonzero: Sequence[Ratio],
        known: set[Polynomial],
    ) -> Iterator[Values]:
        degree, leading = self._degree(equation, symbol), self._leading(equation, symbol)
        if degree < math.inf and self._factors(leading, known):
            lower = equation - leading * self.tower[symbol] ** int(degree)
            yield from self.solutions([leading, lower, *rest], nonzero)
            nonzero = [*nonzero, leading]
        degrees = [self._degree(other, symbol) for other in rest]
        if 1 < degree < math.inf and any(degree <= other < math.inf for other in degrees):
            remainders = [
                self._remainder(other, equation, symbol) if degree <= d < math.inf else other
                for other, d in zip(rest, degrees, strict=True)
            ]
            yield from self.solutions([equation, *remainders], nonzero)
        elif degree == 1 or any(degrees):
            yield from self._roots(equation, symbol, rest, nonzero)
        else:  # the others come first, so that no root holds an unknown that they determine
            for values in self.solutions(rest, nonzero):
                if not values:
                    yield from self._roots(equation, symbol, [], nonzero)
                else:
                    yield from self._after(values, [equation], nonzero)

    def _remainder(self, value: Ratio, divisor: Ratio, symbol: int) -> Ratio:
        # The product brings any roots back below their degrees.
        return value.whole(pseudo_divide(value.top, divisor.top, symbol)[1]) * ONE

    def _roots(
        self, equation: Ratio, symbol: int, rest: Sequence[Ratio], nonzero: Sequence[Ratio]
    ) -> Iterator[Values]:
        oriented = dict(self.tower.oriented)
        for root in roots_in(self.tower, equation, symbol):
            yield from self._after({symbol: root}, rest, nonzero)
        # Another case may need the other sign under a root.
        self.tower.oriented.clear()
        self.tower.oriented.update(oriented)

    def _after(
        self, values: Values, rest: Sequence[Ratio], nonzero: Sequence[Ratio]
    ) -> Iterator[Values]:
        """Put in some values, and solve the rest."""
        put, failures = self.tower.substitution(values), (OutsideField, ZeroDivisionError)
        with contextlib.suppress(*failures):
            for later in self.solutions(list(map(put, rest)), list(map(put, nonzero))):
                with contextlib.suppress(*failures):
                    finish = self.tower.substitution(later)
                    yield {**later, **{symbol: finish(value) for symbol, value in values.items()}}
