"""Formulas and numbers as `evolve` and `solve_ode` both take them."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy
from sympy import Expr, Symbol

from pdisc._formula.equations import Equations, Formulas
from pdisc._formula.names import formula_list
from pdisc._formula.printing import text
from pdisc._formula.spelling import match_names
from pdisc._formula.symbolic import (
    Formula,
    differentiate,
    euler_hint,
    from_stored,
    names,
    substitute,
    to_sympy,
)
from pdisc._runtime.arrays import real_array
from pdisc._runtime.errors import InputError, suggestion

from ..coupling import blocks


def as_written(formula: Formula, declared: Collection[str] = ()) -> Expr:
    return to_sympy(formula, functions=True, declared=declared, allow_complex=True)


def stored_formula(text: str, parameters: Collection[str] = ()) -> Expr:
    """A parameter from SymPy may have any name, even one that text cannot spell."""
    odd = sorted((name for name in parameters if not name.isidentifier()), key=len, reverse=True)
    stand_ins = {Symbol(f"oddname{number}"): Symbol(name) for number, name in enumerate(odd)}
    for stand_in, symbol in stand_ins.items():
        text = text.replace(symbol.name, stand_in.name)
    try:
        return substitute(from_stored(text), stand_ins)
    except InputError:  # it is complex, or calls a function of the user's
        return substitute(as_written(text), stand_ins)


def hashable(formulas: Formulas, argument: str = "equation") -> tuple[Formula, ...]:
    """The formulas as a key, so that a second call need not read and compile them again."""
    listed = tuple(formula_list(formulas))
    for formula in listed:
        if not isinstance(formula, str | sympy.Basic):
            raise InputError(f"{argument} must be text or SymPy, not {type(formula).__name__}.")
    return listed


def finite_number(name: str, given: float) -> float:
    number = given if isinstance(given, float) else real_array(name, given)[()]
    if not isinstance(number, float) or not math.isfinite(number):
        raise InputError(f"{name} must be one finite number, not {given!r:.40}.")
    return float(number)


def values_of(needed: Sequence[str], given: Mapping[str, float], *exprs: Expr) -> dict[str, float]:
    """The values of these parameters, however the user spelled them."""
    values = match_names(given, needed)
    for name in needed:
        if name not in values:
            raise InputError(
                f"The parameter {name!r} has no value: give parameters={{{name!r}: ...}}."
                + (euler_hint(*exprs) or suggestion(name, values))
            )
    return {name: values[name] for name in needed}


def positive_number(name: str, given: float, most: float = math.inf) -> float:
    if not 0 < (number := finite_number(name, given)) < most:
        limit = f" below {most:g}" if most < math.inf else ""
        raise InputError(f"{name} must be a positive number{limit}, not {given!r}.")
    return number


def special_values(
    equations: Equations, given: Mapping[str, float]
) -> tuple[tuple[str, float], ...]:
    """Zeros and exponents change an equation's order and symmetries. Other values stay symbols."""
    exponents = _in_exponents(equations)
    values = values_of(equations.parameters, given, *equations.exprs)
    return tuple((n, values[n]) for n in equations.parameters if n in exponents or not values[n])


@lru_cache(maxsize=64)
def _in_exponents(equations: Equations) -> set[str]:
    powers = [power for expr in equations.exprs for power in expr.atoms(sympy.Pow)]
    return {symbol.name for power in powers for symbol in names(power.exp)}


def with_values(equations: Equations, values: Iterable[tuple[str, float]]) -> Equations:
    exact = {Symbol(name): to_sympy(value) for name, value in values}
    if not exact:
        return equations
    exprs = tuple(substitute(expr, exact) for expr in equations.exprs)
    if any(expr.has(sympy.zoo, sympy.nan) for expr in exprs):
        raise InputError(f"With {text(exact)}, the equation divides by zero.")
    remaining = tuple(name for name in equations.parameters if Symbol(name) not in exact)
    return replace(equations, exprs=exprs, parameters=remaining)


def solved_for(exprs: Sequence[Expr], leaders: Sequence[Symbol]) -> tuple[Expr, ...]:
    """The leading derivatives, from equations that are linear in them.

    Equations that share no leader are solved apart, so that a large system takes no longer than
    its equations one by one.
    """
    if len(exprs) != len(leaders):
        raise InputError(f"There are {len(exprs)} equation(s) for {text(list(leaders))}.")
    holds = np.array([[leader in own for leader in leaders] for own in map(names, exprs)])
    if not (holds.any(axis=0).all() and holds.any(axis=1).all()):
        raise InputError(f"The equations do not determine {text(list(leaders))}.")
    solved: dict[Symbol, Expr] = {}
    for block in blocks(holds.T @ holds):
        own = [leaders[k] for k in block.tolist()]
        rows = np.flatnonzero(holds[:, block].any(axis=1)).tolist()
        solved.update(zip(own, _solved_together([exprs[k] for k in rows], own), strict=True))
    return tuple(solved[leader] for leader in leaders)


def _solved_together(exprs: Sequence[Expr], leaders: Sequence[Symbol]) -> list[Expr]:
    slopes = sympy.Matrix([[differentiate(expr, jet) for jet in leaders] for expr in exprs])
    if slopes.has(*leaders):
        raise InputError(f"The equation is not linear in {text(list(leaders))}: solve it for that.")
    if not slopes.is_square or (determinant := sympy.factor_terms(slopes.det("berkowitz"))) == 0:
        raise InputError(f"The equations do not determine {text(list(leaders))}.")
    rests = sympy.Matrix([substitute(expr, dict.fromkeys(leaders, sympy.S.Zero)) for expr in exprs])
    return [-entry / determinant for entry in slopes.adjugate() * rests]
