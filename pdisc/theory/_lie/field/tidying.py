"""Shorter formulas with the same values, wherever they have any."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.polynomial import Polynomial
from pdisc._formula.building import UNIT, rebuilt
from pdisc._formula.symbolic import nodes, substitute
from pdisc._runtime.errors import UndecidedError
from pdisc._runtime.time_limit import work_limit

from .tower import Tower, in_tower

_WORK = 100_000  # for one level of a formula, which otherwise stays as it is


def adjoin_unit(tower: Tower) -> None:
    """Let a tower know that the square of `UNIT` is -1."""
    tower.relations[tower.symbol(UNIT)] = (2, Polynomial({0: -1}))


def length(expr: Expr) -> int:
    return sum(1 for _ in sympy.preorder_traversal(expr))


def composed(expr: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """As `substitute`, but also for a symbol in which a derivative or an integral is taken."""
    if not expr.has(sympy.Derivative, sympy.Subs, sympy.Integral):
        return substitute(expr, values)
    # `subs` would also rename the t in t[n].
    values = {leaf: leaf for leaf in nodes(expr)} | dict(values)
    slots = {leaf: sympy.Dummy("xi") for leaf in values}
    return expr.xreplace(slots).subs([(slots[leaf], value) for leaf, value in values.items()])


def tidied(expr: Expr) -> Expr:
    """Cancel and factor, inside functions too, but apply no rule of roots or logarithms.

    A tower takes each factor under a root as positive, which would change a user's formula where
    it is not. So here it sees all functions but exp as plain symbols.
    """
    if not expr.args:
        return expr
    hidden: dict[Expr, Expr] = {sympy.I: UNIT} if expr.has(sympy.I) else {}

    def symbol_for(part: Expr) -> Expr:
        return hidden.setdefault(part, Symbol(f"<part {len(hidden)}>"))

    @functools.cache
    def hide(part: Expr) -> Expr:
        if part.is_Rational or part.is_Symbol:
            return part
        if part.is_Add or part.is_Mul or part.func is sympy.exp:
            return rebuilt(part.func, list(map(hide, part.args)))
        if part.is_Pow and part.exp.is_Integer:
            return hide(part.base) ** part.exp
        if part.is_Pow and part.exp.is_Rational:
            root = rebuilt(sympy.Pow, [tidied(part.base), sympy.Rational(1, part.exp.q)])
            return symbol_for(root) ** part.exp.p
        if part.is_Pow or part.is_Function:
            return symbol_for(rebuilt(part.func, list(map(tidied, part.args))))
        return symbol_for(part)

    def rewritten(tower: Tower) -> list[Expr]:
        adjoin_unit(tower)
        value = tower.convert(forms[0])
        return [tower.write(value, factored=True), tower.write(value)]

    forms = [hide(expr)]
    with contextlib.suppress(UndecidedError, ZeroDivisionError), work_limit(_WORK):
        forms = [*in_tower(rewritten), *forms]
    shown = {symbol: part for part, symbol in hidden.items()}
    return min((substitute(form, shown) for form in forms), key=length)
