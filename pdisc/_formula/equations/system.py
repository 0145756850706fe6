"""Real equations in named derivatives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from pdisc._formula.building import UNIT
from pdisc._formula.complex_parts import (
    operation_of,
)
from pdisc._formula.names import (
    read_jet,
)
from pdisc._formula.orders import Orders
from pdisc._formula.symbolic import (
    names,
)
from pdisc._runtime.errors import InputError


@dataclass(frozen=True)
class Equations:
    """Expressions that vanish on solutions, in symbols such as ``u_xt``, with their names.

    All are real. `parts` has the name of each complex unknown and parameter, with those of its real
    and imaginary parts, which stand for it everywhere else.
    """

    exprs: tuple[sympy.Expr, ...]
    dependent: tuple[str, ...]
    independent: tuple[str, ...]
    parameters: tuple[str, ...]
    parts: tuple[tuple[str, str, str], ...] = ()
    i_is_imaginary: bool = False  # whether the name i was there, and was read so

    def jets(self, *exprs: sympy.Expr) -> dict[sympy.Symbol, tuple[str, Orders]]:
        """The unknowns and their derivatives in `exprs`, or in all, with name and orders."""
        symbols = sorted(names_in(exprs or self.exprs))
        found = {name: read_jet(name, self.dependent, self.independent) for name in symbols}
        return {sympy.Symbol(name): jet for name, jet in found.items() if jet}


def names_in(exprs: Iterable[sympy.Expr]) -> set[str]:
    return {s.name for expr in exprs for s in names(expr) if not s.is_Dummy and s != UNIT}


class Rank(NamedTuple):
    """How an unknown stands in an equation, where it ranks highest."""

    is_bare: bool  # outside abs, re and im
    in_time: int
    order: int


def ranks(equations: Equations, expr: sympy.Expr) -> dict[str, Rank]:
    """The rank of each unknown in a formula, whose brackets need not be carried out."""
    timed = equations.independent[-1] == "t"
    found: dict[str, Rank] = {}
    jets, pending = equations.jets(expr), [(expr, True, 0, 0)]
    while pending:
        part, outside, in_time, order = pending.pop()
        if part in jets:
            name, orders = jets[part]
            rank = Rank(outside, in_time + timed * orders[-1], order + sum(orders))
            found[name] = max(rank, found.get(name, rank))
        elif part.is_Derivative:
            by = [str(variable) for variable in part.variables]
            pending.append((part.expr, outside, in_time + by.count("t"), order + len(by)))
        else:
            outside &= not (isinstance(part, sympy.Abs) or operation_of(part) in ("re", "im"))
            pending += [(argument, outside, in_time, order) for argument in part.args]
    return dict(sorted(found.items()))


def check_unknowns(equations: Equations) -> None:
    for number, expr in enumerate(equations.exprs, 1):
        if not equations.jets(expr):
            unknowns = ", ".join(equations.dependent)
            raise InputError(f"Equation {number} holds none of the unknowns {unknowns}.")
