"""Schemes for differential equations: a frame that fits a stencil, and consistency."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import sympy
from sympy import Expr, Symbol

from .._errors import InputError
from ._calculus import symbols_in
from ._discrete import DiscreteAction
from ._frames import Candidate, Frame, moving_frame
from ._invariance import same_solutions
from ._limits import Expansion
from ._printing import brief


def naive_scheme(
    action: DiscreteAction, targets: Sequence[Expr], given: Sequence[Any] | None
) -> list[Expr]:
    if given is not None and len(given) != len(targets):
        raise InputError(f"naive needs {len(targets)} formula(s), one for each equation.")
    return list(map(action._read, targets if given is None else given))


def compact_frame(action: DiscreteAction, exprs: Sequence[Expr]) -> Frame:
    """Return a frame that reads only the nodes of some formulas, fixing steps where it must."""
    stencil = {*symbols_in(*exprs), *action._coordinates(0)}
    last = max(map(action._order, stencil))

    def candidates(order: int) -> list[Candidate]:
        if order > last:
            values = [s for s in symbols_in(*stencil) if action._is_coordinate(s)]
            return [(action._show(s), s, (0, 1, -1)) for s in values] if order == last + 1 else []
        fixed = action.group._automatic_frame()._fixed_at(order)
        # A derivative that is set to 1 would divide the scheme, and can vanish on solutions.
        found = [action._candidate(e.lhs, (int(e.rhs),)) for e in fixed if not order or e.rhs == 0]
        if order:
            found += action._mesh_candidates(order)
        return [c for c in found if not order or set(symbols_in(c[1])) <= stencil]

    return moving_frame(action, None, candidates)


def consistency(action: DiscreteAction, exprs: Sequence[Expr], targets: Sequence[Expr]) -> Any:
    """Check that the leading terms have the solutions of the equations, and return the order."""
    leading, orders = [], []
    for expr in exprs:
        terms = Expansion(action).terms(expr)
        power, term = next(terms, (0, sympy.S.Zero))
        leading.append(term)
        gap = next(terms, (math.inf,))[0] - power
        orders.append(int(gap) if gap % 1 == 0 else gap)
    graph = action.group.prolong()
    for symbol in symbols_in(*leading):
        graph._read_leaf(Symbol(symbol.name))  # so that it knows each jet
    if not same_solutions(graph, leading, targets):
        raise InputError(
            f"the scheme tends to {brief(leading)} = 0, which is not the differential equation. "
            "Give another naive= or cross_section=."
        )
    return min(orders)
