"""The solutions of some equations in a chart's coordinates, as pieces with points on them."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from sympy import Expr, Symbol

from pdisc._algebra.arithmetic import Arithmetic, Number, Singular
from pdisc._algebra.calculus import is_rational, partial, symbols_in
from pdisc._algebra.field import Factored, single
from pdisc._algebra.normal_form import SMALL_BUDGET, NormalForm
from pdisc._algebra.numbers import Point
from pdisc._algebra.polynomial import Polynomial, TooLarge
from pdisc._formula.symbolic import substitute
from pdisc._runtime.errors import UndecidedError
from pdisc.theory._charts.chart import Chart

from .newton import newton
from .sampling import Sample

_MAX_COMPONENTS = 32
_FAR_DECADES = 3  # Newton's method starts up to so many powers of ten beyond the other values
TWO_IMPLICIT = (
    "Two of the equations are linear in none of their variables. "
    "Solve one of them for a derivative or a node."
)


@dataclass(frozen=True)
class Component:
    """A piece of a solution set: some symbols `solved` for, and at most one `implicit` equation."""

    solved: dict[Symbol, Expr] = field(default_factory=dict)
    implicit: Expr | None = None

    def apply(self, expr: Expr) -> Expr:
        for symbol, value in self.solved.items():
            expr = substitute(expr, {symbol: value})
        return expr

    def point(self, chart: Chart, sample: Sample, arithmetic: Arithmetic) -> Point:
        free, root = sample.point(chart, arithmetic), {}
        if self.implicit is not None:
            root = _random_root(chart, self.apply(self.implicit), sample, free)

        def source(symbol: Symbol) -> Number:
            if symbol in self.solved:
                value = point(self.solved[symbol])
            else:
                value = root.get(symbol, free(symbol))
            if arithmetic.digits and chart.is_positive(symbol) and value <= 0:
                raise Singular
            return value

        point = Point(arithmetic, source)
        return point

    def makes_zero(self, algebra: NormalForm, value: Factored) -> bool:
        """Tell whether a value, with the solved symbols put in, is identically zero here."""
        if not value or self.implicit is None:
            return not value
        implicit = algebra.convert(self.apply(self.implicit))
        tops = [factor for factor, power in value.factors.items() if power > 0]
        return bool(implicit) and all(
            any(top.divided(factor) is not None for top in tops)
            for factor, power in implicit.factors.items()
            if power > 0
        )

    def is_one_branch(self, chart: Chart) -> bool:
        """Tell whether random points speak for all of it, so that no root can be missed.

        They do for an irreducible polynomial, and for an equation that is monotone in a coordinate.
        """
        if self.implicit is None:
            return True
        algebra, equation = chart.algebra(budget=SMALL_BUDGET), self.apply(self.implicit)
        with contextlib.suppress(TooLarge):
            if is_rational(equation):
                factors = vanishing_factors(chart, algebra, algebra.convert(equation))
                if len(factors) <= 1 and algebra.unsplit.isdisjoint(factors):
                    return True
            slopes = (partial(equation, s) for s in symbols_in(equation) if chart.is_coordinate(s))
            return any(algebra.sign(algebra.convert(slope)) for slope in slopes)
        return False


def _random_root(chart: Chart, equation: Expr, sample: Sample, free: Point) -> dict[Symbol, Number]:
    """Solve for a random symbol from a random start, near or far, to give each root a chance."""
    symbols = [symbol for symbol in symbols_in(equation) if chart.is_coordinate(symbol)]
    if not symbols:
        raise Singular
    unknown = symbols[int(abs(sample.unit("unknown")) * len(symbols))]
    start = free(unknown) * 10 ** max(0, round(_FAR_DECADES * sample.unit("reach")))
    return newton(
        [equation], [unknown], lambda s: start if s == unknown else free(s), free.arithmetic
    )


def vanishing_factors(chart: Chart, algebra: NormalForm, value: Factored) -> list[Polynomial]:
    """Return the factors that a choice of coordinates can make zero. Constants are generic."""
    return [
        factor
        for factor in algebra.vanishing_factors(value)
        if any(map(chart.is_coordinate, symbols_in(algebra.write(single(factor)))))
    ]


def terms_that_must_vanish(algebra: NormalForm, factor: Polynomial) -> list[Expr]:
    """Return the terms of a sum of squares or the like, and none of any other factor."""
    terms = factor.terms if algebra.sign(single(factor)) else {}
    return [algebra.write(algebra.from_polynomial(Polynomial({key: 1}))) for key in terms]


def linear_symbols(algebra: NormalForm, factor: Polynomial) -> dict[Symbol, int]:
    """Map the symbols in which a factor is linear to their places among the generators."""
    degrees = factor.variables()
    generators = {index: algebra.generators[index] for index in degrees}
    buried = symbols_in(*(g for g in generators.values() if not g.is_Symbol))
    return {
        g: i for i, g in generators.items() if degrees[i] == 1 and g.is_Symbol and g not in buried
    }


def linear_root(algebra: NormalForm, factor: Polynomial, index: int) -> tuple[Expr, Factored]:
    """Return the value of a variable that makes a factor zero, and what was divided by."""
    coefficients = factor.coefficients(index)
    rest, slope = (algebra.from_polynomial(coefficients.get(n, Polynomial({}))) for n in (0, 1))
    return algebra.write(algebra.divide(rest, slope).times(-1)), slope


def components(
    chart: Chart, equations: Sequence[Expr], within: Component | None = None
) -> list[Component]:
    """Split the solutions by the factors of each equation, and solve each factor if it is linear.

    Derivatives count as independent unknowns here: see `completion` for what that overlooks.
    """
    algebra = chart.algebra(parameters=False)

    def split(component: Component, pending: Sequence[Expr]) -> Iterator[Component]:
        if not pending:
            yield component
            return
        value, rest = algebra.convert(component.apply(pending[0])), pending[1:]
        if component.makes_zero(algebra, value):
            yield from split(component, rest)
            return
        for factor in vanishing_factors(chart, algebra, value):
            # Best is a high derivative of either sign, with a short coefficient.
            options = [
                (chart.is_positive(s), -chart.order(s), len(factor.coefficients(i)[1]), i)
                for s, i in linear_symbols(algebra, factor).items()
                if chart.is_coordinate(s)
            ]
            if terms := terms_that_must_vanish(algebra, factor):
                yield from split(component, [*terms, *rest])
            elif options:
                index = min(options)[-1]
                root = {algebra.generators[index]: linear_root(algebra, factor, index)[0]}
                yield from split(Component(component.solved | root, component.implicit), rest)
            elif component.implicit is None:
                yield from split(Component(component.solved, algebra.write(single(factor))), rest)
            else:
                raise UndecidedError(TWO_IMPLICIT)

    found = list(itertools.islice(split(within or Component(), equations), _MAX_COMPONENTS + 1))
    if len(found) > _MAX_COMPONENTS:
        raise TooLarge(f"The solutions fall into more than {_MAX_COMPONENTS} pieces.")
    return found
