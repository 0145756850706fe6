"""A system in one dimension, as the rate of each row of a level, or else a constraint."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy
from sympy import Expr, Symbol

from pdisc._formula.names import carried_out
from pdisc._formula.printing import text
from pdisc._formula.symbolic import differentiate, names, substitute
from pdisc._runtime.errors import InputError

from ..equation import System
from ..inputs.formulas import solved_for

Jet = tuple[int, int]  # the number of a row, and the order of a derivative in x


@dataclass(frozen=True, eq=False)
class Rates:
    """The `rows` are those of the system, and then any further derivatives in time.

    A row's rate is its derivative in time. A `constrained` row has none: its entry in `rates` is a
    formula that must vanish. Each bracket in a rate is a first derivative in x.
    """

    system: System
    rows: tuple[tuple[str, int], ...]
    rates: tuple[Expr, ...]
    constrained: tuple[bool, ...]
    direction: int  # of time

    @property
    def x(self) -> Symbol:
        return self.system.space[0]

    @property
    def t(self) -> Symbol:
        return self.system.t

    @cached_property
    def has_constraints(self) -> bool:
        return any(self.constrained)

    @cached_property
    def has_fluxes(self) -> bool:
        return any(rate.has(sympy.Derivative) for rate in self.rates)

    @cached_property
    def order(self) -> int:
        """Of the highest derivative in x."""
        return max((k for slopes in self.slopes for _, k in slopes), default=0)

    @cached_property
    def slopes(self) -> list[dict[Jet, Expr]]:
        return list(map(self.slopes_of, self.rates))

    @cached_property
    def _numbers(self) -> dict[tuple[str, int], int]:
        return {row: number for number, row in enumerate(self.rows)}

    def jet(self, row: int, order: int) -> Symbol:
        name, in_time = self.rows[row]
        return self.system.jet(name, (order,), in_time)

    def jets_in(self, *exprs: Expr) -> dict[Symbol, Jet]:
        found = self.system.equations.jets(sympy.S.Zero, *exprs).items()
        return {
            symbol: (self._numbers[name, in_time], order)
            for symbol, (name, (order, in_time)) in found
            if (name, in_time) in self._numbers
        }

    def coefficients_in(self, *exprs: Expr) -> dict[Symbol, Jet]:
        """As `jets_in`, with the number of a coefficient in place of a row's."""
        found, known = self.system.equations.jets(sympy.S.Zero, *exprs), self.system.coefficients
        return {s: (known.index(name), k) for s, (name, (k, _)) in found.items() if name in known}

    def derivative(self, expr: Expr) -> Expr:
        """The total derivative in x, away from any jumps."""
        terms = [differentiate(expr, self.x)]
        for jet, (name, (order, in_time)) in self.system.equations.jets(expr, sympy.S.Zero).items():
            terms.append(differentiate(expr, jet) * self.system.jet(name, (order + 1,), in_time))
        return sympy.Add(*terms)

    def by_product_rule(self, expr: Expr) -> Expr:
        return expr.replace(lambda part: part.is_Derivative, lambda b: self.derivative(b.expr))

    def slopes_of(self, expr: Expr) -> dict[Jet, Expr]:
        """The slope in each jet. Inside a flux, coefficients count as constant: they may jump."""
        plain, brackets = opaque_brackets(expr)
        slopes = {at: differentiate(plain, jet) for jet, at in self.jets_in(plain).items()}
        for symbol, bracket in brackets.items():
            for (row, order), inner in self.slopes_of(bracket.expr).items():
                term = differentiate(plain, symbol) * inner
                slopes[row, order + 1] = slopes.get((row, order + 1), 0) + term
        inside = {s: b for s, b in brackets.items() if any(v.has(s) for v in slopes.values())}
        smooth = {symbol: self.by_product_rule(bracket) for symbol, bracket in inside.items()}
        return {at: substitute(slope, smooth) for at, slope in slopes.items() if slope != 0}

    @cached_property
    def constraints_are_linear(self) -> bool:
        """In the rows that they determine."""
        return not any(
            self.constrained[row]
            for slopes in self._constraint_slopes
            for row, _ in self.jets_in(*slopes.values()).values()
        )

    @cached_property
    def _constraint_slopes(self) -> list[dict[Jet, Expr]]:
        return [
            {at: slope for at, slope in slopes.items() if self.constrained[at[0]]}
            for slopes, is_constraint in zip(self.slopes, self.constrained, strict=True)
            if is_constraint
        ]

    def constraints_fix(self, conditions: Iterable[Expr] = (), any_order: bool = False) -> bool:
        """Whether the constraints, with these conditions, fix a constant in each of their rows.

        With `any_order`, whether they have a say on each row at all. It goes by their structure.
        """
        if not self.has_constraints:
            return True

        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import structural_rank

        jets = [*self._constraint_slopes, *(self.jets_in(c).values() for c in conditions)]
        holds = np.zeros((len(jets), len(self.rows)))
        for number, own in enumerate(jets):
            for row, order in own:
                holds[number, row] += self.constrained[row] and (any_order or not order)
        return bool(structural_rank(csr_array(holds)) == sum(self.constrained))

    def completed(self, conditions: Iterable[Expr], called: Iterable[Symbol]) -> list[Expr]:
        """A wall's conditions, with their derivatives in time where rows such as u_t need them."""
        differenced = {row for slopes in self.slopes for row, order in slopes if order}
        if not any(self.rows[row][1] for row in differenced):
            return list(conditions)
        equations, found, called = self.system.equations, [], list(called)
        for condition in conditions:
            found.append(condition)
            while self._has_later_rows(condition, differenced):
                by_chain_rule = [
                    differentiate(condition, rate_of_call(symbol, k)) * rate_of_call(symbol, k + 1)
                    for symbol in called
                    for k in range(2)
                ]
                derivative = sympy.Derivative(condition, self.t)
                condition = carried_out(derivative, equations.dependent, equations.independent)
                condition += sympy.Add(*by_chain_rule)
                if differenced & {row for row, _ in self.jets_in(condition).values()}:
                    found.append(condition)
        return found

    def _has_later_rows(self, condition: Expr, differenced: set[int]) -> bool:
        own = [self.rows[row] for row, _ in self.jets_in(condition).values()]
        later = {self._numbers.get((name, k + n)) for name, k in own for n in (1, 2)}
        return all((name, k + 1) in self._numbers for name, k in own) and bool(later & differenced)


@lru_cache(maxsize=256)
def rate_of_call(symbol: Symbol, order: int) -> Symbol:
    """The symbol for a derivative in time of a callable's value at a wall."""
    return Symbol(f"{symbol.name} {symbol.dummy_index} {order}") if order else symbol


def opaque_brackets(expr: Expr) -> tuple[Expr, dict[Symbol, sympy.Derivative]]:
    """The formula with a symbol for each outermost bracket, and what those stand for."""
    symbols = {bracket: sympy.Dummy() for bracket in outer_brackets(expr)}
    plain = substitute(expr, symbols) if symbols else expr
    return plain, {symbol: bracket for bracket, symbol in symbols.items()}


def outer_brackets(expr: Expr) -> list[sympy.Derivative]:
    if expr.is_Derivative:
        return [expr]
    return list(dict.fromkeys(bracket for part in expr.args for bracket in outer_brackets(part)))


class _Bracket(sympy.Derivative):
    """A first derivative that SymPy does not merge with another one inside it."""

    def __new__(cls, expr: Expr, variable: Symbol | sympy.Tuple) -> _Bracket:
        by = variable if isinstance(variable, sympy.Tuple) else sympy.Tuple(variable, 1)
        bracket: _Bracket = Expr.__new__(cls, expr, by)
        return bracket


@lru_cache(maxsize=64)
def rates_of(system: System, direction: int = 1) -> Rates:
    """With a mixed derivative such as u_xxt, u_t becomes a row, and the equation its constraint."""
    equations, orders = system.equations, system.time_orders
    tops = {name: system.jet(name, in_time=k) for name, k in orders.items() if k}
    inside = [b.expr for expr in equations.exprs for b in expr.atoms(sympy.Derivative)]
    is_mixed = any(names(flux) & set(tops.values()) for flux in inside) or any(
        name in tops and in_space and in_time == orders[name]
        for name, (in_space, in_time) in equations.jets().values()
    )
    rows, solved, constraints = system.rows, {}, list(equations.exprs)
    if is_mixed:
        rows += tuple((name, orders[name]) for name in tops)
    else:
        evolving = [expr for expr in constraints if names(expr) & set(tops.values())]
        constraints = [expr for expr in constraints if expr not in evolving]
        opaque = list(map(opaque_brackets, evolving))
        found = solved_for([plain for plain, _ in opaque], list(tops.values()))
        brackets = {symbol: bracket for _, own in opaque for symbol, bracket in own.items()}
        solved = {name: substitute(rate, brackets) for name, rate in zip(tops, found, strict=True)}

    rates, constrained = [], tuple(k == orders[name] for name, k in rows)
    for (name, k), is_constrained in zip(rows, constrained, strict=True):
        if is_constrained:
            rates.append(constraints.pop(0))
        else:
            is_next_row = (name, k + 1) in rows
            rates.append(system.jet(name, in_time=k + 1) if is_next_row else solved[name])
    return Rates(system, rows, tuple(map(_first_derivatives, rates)), constrained, direction)


def _first_derivatives(expr: Expr) -> Expr:
    nested = {}
    for bracket in outer_brackets(expr):
        nested[bracket] = _first_derivatives(bracket.expr)
        for variable in bracket.variables:
            nested[bracket] = _Bracket(nested[bracket], variable)
    return expr.xreplace(nested)


def require_solvable_constraints(form: Rates, conditions: Iterable[Expr]) -> None:
    rows = text([form.jet(row, 0) for row, is_one in enumerate(form.constrained) if is_one])
    if not form.constraints_fix(any_order=True):
        raise InputError(
            f"The equations without a rate of their own do not determine {rows}. Differences "
            "cannot solve such a constraint; on a period, Fourier's method can."
        )
    if not form.constraints_fix(conditions):
        raise InputError(
            f"The equations fix {rows} only up to a constant. Give its value at a wall."
        )
