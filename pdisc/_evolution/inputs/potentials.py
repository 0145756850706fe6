"""Writes out a potential such as v = u_xx, where a wall has two conditions on one unknown.

A clamped wall gives u and u_x, and says nothing of v. Differences of v would then lack a condition,
and be unstable. So v is put into the other equations, and is only computed to be shown.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import sympy
from sympy import Expr, Symbol

from pdisc._formula.names import carried_out
from pdisc._formula.symbolic import differentiate, names, substitute

from ..equation import System, system_of
from .walls import Walls


@lru_cache(maxsize=64)
def with_potentials_written_out(walls: Walls) -> Walls:
    """With their `system`. Both stay as they are, if there is no need."""
    for name, order in walls.system.time_orders.items():
        if not order and _share_an_unknown(walls) and (found := _definition(walls.system, name)):
            walls = _written_out(walls, name, *found)
    return walls


def _share_an_unknown(walls: Walls) -> bool:
    for conditions in walls.conditions:
        held = [{name for name, _ in walls.system.equations.jets(c).values()} for c in conditions]
        if any(len(own) == 1 and held.count(own) > 1 for own in held):
            return True
    return False


def _definition(system: System, name: str) -> tuple[Expr, Expr] | None:
    """An equation that gives the unknown in derivatives in x of others, and that formula."""
    symbol = Symbol(name)
    for expr in system.equations.exprs:
        jets = system.equations.jets(expr)
        own = [jet for jet, (unknown, _) in jets.items() if unknown == name]
        in_brackets = any(symbol in names(bracket) for bracket in expr.atoms(sympy.Derivative))
        if (
            own == [symbol]
            and not in_brackets
            and not any(orders[-1] for _, orders in jets.values())
        ):
            slope = differentiate(expr, symbol)
            if symbol not in names(slope):
                return expr, -substitute(expr, {symbol: 0}) / slope
    return None


def _written_out(walls: Walls, name: str, definition: Expr, value: Expr) -> Walls:
    system, equations = walls.system, walls.system.equations

    def put_in(expr: Expr) -> Expr:
        jets = {
            jet: orders
            for jet, (unknown, orders) in equations.jets(expr).items()
            if unknown == name
        }
        return substitute(
            expr,
            {jet: sympy.Derivative(value, (system.space[0], k)) for jet, (k, _) in jets.items()},
        )

    exprs = tuple(expr if expr == definition else put_in(expr) for expr in equations.exprs)
    conditions = tuple(
        tuple(carried_out(put_in(c), equations.dependent, equations.independent) for c in side)
        for side in walls.conditions
    )
    system = system_of(replace(equations, exprs=exprs), steady=system.coefficients)
    return replace(walls, system=system, conditions=conditions)
