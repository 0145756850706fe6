"""The jets that really belong to solutions of a system, with its integrability conditions.

A jet can satisfy u_x = v and u_y = 0 with any v_y, though on solutions v_y = u_xy = 0. This is
Riquier's completion to a passive system: solve each equation for its highest derivative in some
ranking, and add what comes of differentiating two of them to a common one, until nothing new does.
Any values of the other derivatives then extend to a power series that solves the system. As in a
Thomas decomposition, each factor makes a case of its own, and so does each divisor that can vanish.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from sympy import Expr, Symbol

from pdisc._algebra.calculus import symbols_in
from pdisc._algebra.field import single
from pdisc._algebra.normal_form import NotReal
from pdisc._algebra.polynomial import Polynomial
from pdisc._formula.names import read_jet
from pdisc._formula.orders import Orders, last_axis, shifted
from pdisc._formula.symbolic import substitute
from pdisc._runtime.errors import UndecidedError
from pdisc.theory._charts.jets import JetChart

from .solution_sets import (
    TWO_IMPLICIT,
    Component,
    linear_root,
    linear_symbols,
    terms_that_must_vanish,
    vanishing_factors,
)

Jet: TypeAlias = tuple[str, Orders]
Ranking: TypeAlias = Callable[[Jet], tuple[object, ...]]  # a key that differentiation raises


def rankings(chart: JetChart) -> list[Ranking]:
    """By total order, and then by the order in each variable, as suits an evolution in it."""

    def led_by(axis: int | None) -> Ranking:
        return lambda jet: (0 if axis is None else jet[1][axis], sum(jet[1]), jet[1][::-1], jet[0])

    return list(map(led_by, [None, *reversed(range(len(chart.base)))]))


def _excess(jet: Jet, other: Jet) -> Orders | None:
    """Return the orders by which `jet` is a derivative of `other`, if it is one."""
    excess = tuple(a - b for a, b in zip(jet[1], other[1], strict=True))
    return excess if jet[0] == other[0] and min(excess) >= 0 else None


class Completion:
    """One case: `rules` give some derivatives in lower ones, beside one `implicit` equation."""

    def __init__(
        self,
        chart: JetChart,
        ranking: Ranking,
        rules: dict[Jet, Expr] | None = None,
        implicit: Expr | None = None,
    ) -> None:
        self.chart, self.ranking, self.rules, self.implicit = chart, ranking, rules or {}, implicit
        self.algebra = chart.algebra(parameters=False)
        self._unknowns = [name for name in chart.definition.variables if name not in chart.base]
        self._values: dict[Jet, Expr | None] = {}

    def components(self, equations: Sequence[Expr], needed: Sequence[Expr]) -> Iterator[Component]:
        """Yield all cases, the generic one first, solved for the derivatives that are `needed`."""
        pending = sorted(
            equations, key=lambda e: max(map(self.chart.order, symbols_in(e)), default=0)
        )
        try:
            while pending:
                value = self.algebra.convert(self._reduced(pending.pop(0)))
                if not Component({}, self.implicit).makes_zero(self.algebra, value):
                    factors = vanishing_factors(self.chart, self.algebra, value)
                    cases = [case for factor in factors for case in self._cases(factor)]
                    break
            else:
                for jet in self.rules:
                    self._value(jet)
                yield Component(self._solved(*needed), self.implicit)
                return
        except (ZeroDivisionError, NotReal):
            return  # outside the equations' domain, or in the case of a divisor that vanishes
        for case, consequences in cases:
            yield from case.components([*consequences, *pending], needed)

    def _cases(self, factor: Polynomial) -> Iterator[tuple[Completion, list[Expr]]]:
        """Yield the ways for a factor to vanish, each with the equations that it then brings."""
        chart, algebra = self.chart, self.algebra
        equation = algebra.write(single(factor))
        if not (jets := self._jets(equation)):
            return  # the independent variables cannot be tied together
        leader = max(jets, key=lambda symbol: self.ranking(jets[symbol]))
        if terms := terms_that_must_vanish(algebra, factor):
            yield self, terms
        elif (index := linear_symbols(algebra, factor).get(leader)) is not None:
            value, divisor = linear_root(algebra, factor, index)
            yield self._with_rule(jets[leader], value)
            yield self, [algebra.write(divisor), equation]
        elif self.implicit is None:  # its derivatives are linear in their own highest ones
            derivatives = [chart.total_derivative(equation, a) for a in range(len(chart.base))]
            yield Completion(chart, self.ranking, self.rules, equation), derivatives
        else:
            raise UndecidedError(TWO_IMPLICIT)

    def _with_rule(self, jet: Jet, value: Expr) -> tuple[Completion, list[Expr]]:
        rules, implicit, consequences = {jet: value}, self.implicit, []
        for other, other_value in self.rules.items():
            if _excess(other, jet) is not None:
                consequences.append(self.chart.jet(*other) - other_value)
                continue
            rules[other] = other_value
            if other[0] == jet[0]:
                common = jet[0], tuple(map(max, jet[1], other[1]))
                one, two = (
                    self._raised(value, jet, common),
                    self._raised(other_value, other, common),
                )
                consequences.append(one - two)
        if implicit is not None and any(_excess(j, jet) for j in self._jets(implicit).values()):
            consequences, implicit = [implicit, *consequences], None
        return Completion(self.chart, self.ranking, rules, implicit), consequences

    def _raised(self, value: Expr, jet: Jet, to: Jet) -> Expr:
        for axis, count in enumerate(_excess(to, jet) or ()):
            for _ in range(count):
                value = self.chart.total_derivative(value, axis)
        return value

    def _jets(self, *exprs: Expr) -> dict[Symbol, Jet]:
        jets = {s: read_jet(s.name, self._unknowns, self.chart.base) for s in symbols_in(*exprs)}
        return {symbol: jet for symbol, jet in jets.items() if jet}

    def _solved(self, *exprs: Expr) -> dict[Symbol, Expr]:
        values = {symbol: self._value(jet) for symbol, jet in self._jets(*exprs).items()}
        return {symbol: value for symbol, value in values.items() if value is not None}

    def _reduced(self, expr: Expr) -> Expr:
        return self.algebra.reduce(substitute(expr, self._solved(expr)))

    def _value(self, jet: Jet) -> Expr | None:
        """Return a derivative in those that no rule reaches, or None if it is one of them."""
        if jet not in self._values:
            excess = next(filter(None, (_excess(jet, other) for other in self.rules)), None)
            if jet in self.rules:
                self._values[jet] = self._reduced(self.rules[jet])
            elif excess is not None:
                lower = self._value((jet[0], shifted(jet[1], axis := last_axis(excess), -1)))
                self._values[jet] = self._reduced(self.chart.total_derivative(lower, axis))
        return self._values.get(jet)
