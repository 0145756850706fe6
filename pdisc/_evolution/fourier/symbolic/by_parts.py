"""Finds the terms of an equation that are derivatives in space, such as u*u_x = (u^2/2)_x.

That saves transforms, and keeps exactly what the equation conserves.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TypeAlias

import sympy
from sympy import Expr, Symbol

from pdisc._formula.names import carried_out
from pdisc._formula.orders import Orders, shifted
from pdisc._formula.symbolic import names

from ...equation import System

Fluxes: TypeAlias = dict[Orders, Expr]  # the sum of these derivatives of these expressions

_LONGEST = 30  # operations in a term that is still multiplied out
_MOST_TRIES = 20  # a sum that is no derivative can send the integration in circles


def by_parts(system: System, fluxes: Fluxes) -> Fluxes:
    """The same sum, with the derivatives that its polynomial terms allow taken outside."""
    result: Fluxes = defaultdict(lambda: sympy.S.Zero)
    for orders, flux in fluxes.items():
        alike: dict[object, Expr] = defaultdict(lambda: sympy.S.Zero)
        for term in sympy.Add.make_args(flux):
            if _is_polynomial(system, term):
                for monomial in sympy.Add.make_args(term.expand()):
                    alike[_kind(system, monomial)] += monomial
            else:
                result[orders] += term
        for total in alike.values():
            outer = orders
            for axis in range(len(orders)):
                while total != 0 and (integral := _integral(system, total, axis)) is not None:
                    total, outer = integral, shifted(outer, axis)
            result[outer] += total
    return result


def as_divergence(system: System, fluxes: Fluxes, constraints: Sequence[Expr]) -> Fluxes:
    """Write u*b_x + v*b_y as (u*b)_x + (v*b)_y, where a constraint says that u_x + v_y = 0."""
    result: Fluxes = defaultdict(lambda: sympy.S.Zero, fluxes)
    at_rest, equations = (0,) * len(system.space), system.equations
    steps = [shifted(at_rest, axis) for axis in range(len(at_rest))]
    for name in system.unknowns if constraints else ():
        slopes = [system.jet(name, step) for step in steps]
        speeds = [result[at_rest].coeff(slope) for slope in slopes]
        if not all(names(speed) <= {*map(Symbol, system.unknowns)} for speed in speeds):
            continue
        derivatives = map(sympy.Derivative, speeds, system.space)
        divergence = sum(
            carried_out(d, equations.dependent, equations.independent) for d in derivatives
        )
        if divergence != 0 and any(sympy.cancel(divergence / c).is_number for c in constraints):
            for speed, slope, step in zip(speeds, slopes, steps, strict=True):
                result[at_rest] -= sympy.expand_mul(speed * slope)
                result[step] += speed * Symbol(name)
    return result


def _is_polynomial(system: System, term: Expr) -> bool:
    jets = system.equations.jets(term)
    return (
        any(any(orders[:-1]) for _, orders in jets.values())
        and all(name in system.unknowns for name, _ in jets.values())
        and names(term).isdisjoint(system.space)
        and sympy.count_ops(term) <= _LONGEST
        and bool(term.is_polynomial(*jets))
        and all(power.exp <= 8 for power in term.atoms(sympy.Pow) if power.exp.is_Integer)
    )


def _kind(system: System, monomial: Expr) -> object:
    """What a derivative in space does not mix: the unknowns, and the sum of their orders."""
    powers = monomial.as_powers_dict()
    jets = system.equations.jets(monomial).items()
    factors = [jet for symbol, jet in jets for _ in range(powers[symbol])]
    orders = map(sum, zip(*(orders for _, orders in factors), strict=True))
    return tuple(sorted(name for name, _ in factors)), tuple(orders)


def _integral(system: System, expr: Expr, axis: int) -> Expr | None:
    """The polynomial whose total derivative this is. Each try removes a highest derivative."""
    equations, integral, seen = system.equations, sympy.S.Zero, set()
    for _ in range(_MOST_TRIES):
        if expr == 0:
            return integral
        if expr in seen or not (jets := equations.jets(expr)):
            return None
        seen.add(expr)
        heights: dict[Symbol, int] = {symbol: orders[axis] for symbol, (_, orders) in jets.items()}
        top = max(heights, key=heights.__getitem__)
        factor = expr.diff(top)
        if not heights[top] or any(heights.get(s) == heights[top] for s in names(factor)):
            return None
        name, orders = jets[top]
        lower = system.jet(name, shifted(orders[:-1], axis, -1), orders[-1])
        part = sympy.Poly(factor, lower).integrate().as_expr()
        derivative = sympy.Derivative(part, system.space[axis])
        expr = (expr - carried_out(derivative, equations.dependent, equations.independent)).expand()
        integral += part
    return None
