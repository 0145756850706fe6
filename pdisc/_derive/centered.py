"""The naive scheme of second order: every derivative is taken at the centre of one stencil."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.chain_rule import ChainRule
from pdisc._formula.equations import Equations
from pdisc._formula.orders import Orders
from pdisc._formula.symbolic import substitute
from pdisc.theory._charts.nodes import MeshChart

Starts = Callable[[int, int], set[int]]  # from an axis and an order, to where differences begin


def highest_orders(equations: Equations, *exprs: Expr) -> Orders:
    """Return how often each variable is differentiated at most, in `exprs` or in all."""
    jets = [orders for _, orders in equations.jets(*exprs).values()]
    return tuple(map(max, zip((0,) * len(equations.independent), *jets, strict=True)))


def time_axis(equations: Equations) -> int | None:
    """Return the place of time among the variables, if these are evolution equations.

    Time is t. Without a t it is a variable such as y in u_y = u_xx. An ODE has none, and neither
    has u_xt = F, whose data lie on two characteristics.
    """
    jets = [orders for _, orders in equations.jets().values()]
    highest, names = highest_orders(equations), equations.independent
    if len(names) < 2 or (max(highest) == 1 and any(sum(orders) > 1 for orders in jets)):
        return None
    if "t" in names:
        return names.index("t") if highest[names.index("t")] else None
    for axis in reversed(range(len(names))):
        if max(highest) > 1 and {sum(orders) for orders in jets if orders[axis]} == {1}:
            return axis
    return None


def centered_scheme(chart: MeshChart, equations: Equations) -> list[Expr]:
    """Discretize each equation on the smallest stencil that is symmetric about its centre.

    Along an axis of odd order the centre is half a step from the base node, which gives the box
    scheme for u_xy = F and the implicit midpoint rule in time. The space of an evolution equation
    is centred on the node, so that each equation belongs to one new value. The chain rule turns
    differences in the indices into derivatives, so the order is two on any smooth mesh.
    """
    time, overall = time_axis(equations), highest_orders(equations)
    scheme = []
    for expr in equations.exprs:
        orders = [own or overall[axis] for axis, own in enumerate(highest_orders(equations, expr))]
        halves = [order % 2 if time in (None, axis) else 0 for axis, order in enumerate(orders)]
        scheme.append(_at_centre(chart, equations, expr, halves))
    return scheme


def _at_centre(chart: MeshChart, equations: Equations, expr: Expr, halves: list[int]) -> Expr:
    def starts(axis: int, order: int) -> set[int]:
        return {(halves[axis] - order) // 2, (halves[axis] - order + 1) // 2}

    derivative = discrete_derivatives(chart, starts)
    values = {symbol: derivative(*jet) for symbol, jet in equations.jets(expr).items()}
    values |= {Symbol(name): derivative(name, chart.mesh.base) for name in equations.independent}
    if halves == [1, 1] and highest_orders(equations) == (1, 1):
        # The mean of these two corners, unlike that of all four, leaves the cell explicit.
        for name in equations.dependent:
            corners = (chart.mesh.value(name, offsets) for offsets in ((1, 0), (0, 1)))
            values[Symbol(name)] = sum(corners) / 2
    return substitute(expr, values)


def discrete_derivatives(chart: MeshChart, starts: Starts) -> ChainRule:
    """Return discrete derivatives that average the differences which begin at `starts`."""
    mesh = chart.mesh

    def difference(name: str, orders: Orders) -> Expr:
        factors = [_weights(order, starts(axis, order)) for axis, order in enumerate(orders)]
        terms = []
        for choice in itertools.product(*factors):
            offsets, weights = zip(*choice, strict=True)
            terms.append(math.prod(weights) * mesh.value(name, offsets))
        total = sympy.Add(*terms)
        return chart.algebra().reduce(total) if name in mesh.independent else total

    return ChainRule(mesh.independent, difference)


def _weights(order: int, starts: set[int]) -> Sequence[tuple[int, Expr]]:
    return [
        (start + k, sympy.Rational((-1) ** (order - k) * math.comb(order, k), len(starts)))
        for start in starts
        for k in range(order + 1)
    ]
