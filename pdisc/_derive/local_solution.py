"""A solution of the differential equations near a random point, and its values on a tiny mesh.

The order and the stability of a scheme are properties that it has on solutions. Near one point a
Taylor polynomial will do, if its coefficients satisfy the equations and their first derivatives.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from fractions import Fraction

from sympy import Expr, Symbol

from pdisc._algebra.arithmetic import FINE, Number
from pdisc._algebra.calculus import symbols_in
from pdisc._algebra.numbers import Dual, Point, without_gradient
from pdisc._formula.equations import Equations
from pdisc._formula.names import jet_symbol
from pdisc._formula.orders import Orders, last_axis, orders_of, orders_up_to, shifted
from pdisc._runtime.time_limit import spend
from pdisc.theory._charts.nodes import MeshChart
from pdisc.theory._checks.newton import newton

from .centered import time_axis

Place = Callable[[str, Orders], Fraction]  # how far a free node of the mesh is from the base node

_PRODUCT = 5  # units of work in a product of two long numbers


class LocalSolutions:
    """Makes local solutions of some equations, and keeps the derivatives of the equations."""

    def __init__(self, chart: MeshChart, equations: Equations) -> None:
        self.chart, self.equations = chart, equations
        self.order = max(sum(orders) for _, orders in equations.jets().values())
        for symbol in equations.jets():
            chart.graph.leaf_from_user(symbol)  # a group that was rewritten has not met them yet
        self._derivatives = {chart.mesh.base: list(equations.exprs)}

    def solve(self, start: Callable[[Symbol], Fraction], depth: int) -> Point:
        """Return a jet that satisfies the equations, and their derivatives up to `depth`.

        Newton's method changes as few of the `start` values as it can, and those of derivatives in
        time and of high order first, in which the differentiated equations are linear.
        """
        time, exprs = time_axis(self.equations), []
        known: dict[Symbol, Number] = {}
        for level in range(depth + 1):
            for orders in orders_of(level, self.chart.mesh.dimension):
                exprs += self._derivative(orders)
            ranks = {
                symbol: (0 if time is None else orders[time], sum(orders), symbol.name)
                for symbol, (_, orders) in self.equations.jets(*exprs).items()
            }
            known = {s: FINE.number(start(s)) for s in symbols_in(*exprs)} | known
            unknowns = sorted(ranks, key=ranks.__getitem__, reverse=True)
            known |= newton(exprs, unknowns, known.__getitem__, FINE)
        return Point(FINE, lambda s: known[s] if s in known else FINE.number(start(s)))

    def _derivative(self, orders: Orders) -> list[Expr]:
        if orders not in self._derivatives:
            axis, graph = last_axis(orders), self.chart.graph
            lower = self._derivative(shifted(orders, axis, -1))
            self._derivatives[orders] = [graph.total_derivative(expr, axis) for expr in lower]
        return self._derivatives[orders]

    def on_mesh(self, jet: Point, degree: int, place: Place, *, dual: bool = False) -> Point:
        """Return the Taylor polynomial of a jet at the nodes; if `dual`, each with a gradient."""
        mesh = self.chart.mesh
        powers = orders_up_to(degree, mesh.dimension)
        coefficients = {
            name: [
                jet(jet_symbol(name, orders, mesh.independent))
                / math.prod(map(math.factorial, orders))
                for orders in powers
            ]
            for name in mesh.dependent
        }

        @functools.cache
        def monomials(offsets: Orders) -> list[Number]:
            spend(_PRODUCT * len(powers) * mesh.dimension)
            gaps = [mesh.value(x, offsets) - mesh.value(x, mesh.base) for x in mesh.independent]
            sizes = [without_gradient(point(gap)) for gap in gaps]
            tables = [[FINE.power(size, k) for k in range(degree + 1)] for size in sizes]
            return [FINE.product(list(map(list.__getitem__, tables, orders))) for orders in powers]

        def source(symbol: Symbol) -> Number:
            if symbol in constants:
                return FINE.number(constants[symbol])
            if symbol not in mesh.sites:
                return jet(symbol)
            name, end, start = mesh.sites[symbol]
            if start is not None:
                return FINE.number(place(name, end) - place(name, start))
            if name in mesh.independent:
                return jet(Symbol(name))
            value = FINE.context.fdot(coefficients[name], monomials(end))
            return Dual(value, {(name, end): FINE.context.one}) if dual else value

        constants = _mesh_constants(self.chart, place)
        point = Point(FINE, source)
        return point


def _mesh_constants(chart: MeshChart, place: Place) -> dict[Symbol, Fraction]:
    """Give k in ``y[1] - y[0] = k`` the size of the difference that it fixes."""
    constants: dict[Symbol, Fraction] = {}
    for name, relation in chart.mesh.recurrences:
        step = place(name, shifted(chart.mesh.base, chart.mesh.own_axis(name)))
        extent = sum(high - low for low, high in relation.box(name))
        for term in relation.expr.args:
            if (found := symbols_in(term)) and not relation.sites.keys() & set(found):
                is_bare = term.as_coeff_Mul()[1].is_Symbol
                constants.setdefault(found[0], step**extent if is_bare else step)
    return constants
