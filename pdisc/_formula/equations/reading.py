"""From text or SymPy to `Equations`: name the variables, spell the jets, split, and expand."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef

from pdisc._formula.building import UNIT
from pdisc._formula.complex_parts import (
    Pair,
)
from pdisc._formula.names import (
    Names,
    carried_out,
    formula_list,
    jet_symbol,
    looks_like_derivative,
    name_list,
    read_jet,
    read_suffix,
    with_brackets,
)
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import (
    Formula,
    names,
    nodes,
    parts,
    substitute,
    to_sympy,
    without_shorthands,
)
from pdisc._runtime.errors import InputError

from .inferring import by_leaders, infer
from .real_parts import in_real_parts, split_jets
from .system import Equations, check_unknowns, names_in

Formulas: TypeAlias = Formula | Iterable[Formula]


def read_equations(
    formulas: Formulas,
    *,
    dependent: Names | None = None,
    independent: Names | None = None,
    functions: bool = True,
    parameters: Collection[str] = (),
    complex_names: Collection[str] = (),
    allow_complex: bool = True,
    keep_brackets: bool = False,
) -> Equations:
    """Read one equation or several. Variables that are not named are told by the derivatives.

    Independent variables are then in alphabetical order with t last, and each equation in turn
    brings the unknown of its leading derivative. With `functions`, an unknown ``F(u)`` is an
    arbitrary function; without, it is an error. Names that are known to be `parameters` are never
    taken for anything else.

    A complex equation becomes two real ones. Unknowns are complex if the equations make them so, or
    if they are among the `complex_names`, as parameters may be too. Without `allow_complex`, i is a
    plain name. With `keep_brackets`, ``(u^2)_x`` stays a `Derivative`, until `without_brackets`.
    """
    unknowns = () if dependent is None else name_list("dependent", dependent)
    variables = () if independent is None else name_list("independent", independent)
    declared = {*unknowns, *variables, *parameters}
    written = [
        to_sympy(formula, functions=True, declared=declared, allow_complex=allow_complex)
        for formula in formula_list(formulas)
    ]
    if not functions:
        # A call such as y0(t) is no Bessel function if it is differentiated, or named as unknown.
        derivatives = [part for expr in written for part in parts(expr) if part.is_Derivative]
        own = {*unknowns, *(d.expr.name for d in derivatives if isinstance(d.expr, AppliedUndef))}
        written = [without_shorthands(expr, own) for expr in written]
    if not written:
        raise InputError("The list of equations is empty.")
    if stray := sorted(str(node) for expr in written for node in nodes(expr)):
        raise InputError(
            f"The equation has the node {stray[0]}, but a differential equation is needed here, "
            "in derivatives such as u_x."
        )
    if not (unknowns and variables):
        unknowns, variables = infer(written, unknowns, variables, parameters)
    _check_variables(unknowns, variables)
    exprs = tuple(_in_jets(expr, unknowns, variables) for expr in written)
    others = {name for name in names_in(exprs) if not read_jet(name, unknowns, variables)}
    # Two spellings are one parameter, unless the caller has a value for each.
    usual = {
        common_spelling(name): name for name in sorted(others, key=lambda n: (n in parameters, n))
    }
    same = {name: name if name in parameters else usual[common_spelling(name)] for name in others}
    respelled = {sympy.Symbol(old): sympy.Symbol(new) for old, new in same.items() if old != new}
    exprs = tuple(substitute(expr, respelled) for expr in exprs)
    equations = Equations(
        exprs, unknowns, variables, tuple(sorted({*same.values()} - {*variables}))
    )
    _check_names(equations, parameters)
    if dependent is None:
        equations = by_leaders(equations)
    if allow_complex:
        equations = in_real_parts(equations, complex_names, parameters)
    if not functions:
        equations = replace(equations, exprs=tuple(map(to_sympy, equations.exprs)))
    return equations if keep_brackets else without_brackets(equations)


def without_brackets(equations: Equations) -> Equations:
    """Carry out the derivatives that `keep_brackets` has left."""
    unknowns, variables = equations.dependent, equations.independent
    exprs = tuple(carried_out(expr, unknowns, variables) for expr in equations.exprs)
    if exprs == equations.exprs:
        return equations
    left = names_in(exprs)
    parameters = tuple(name for name in equations.parameters if name in left)
    check_unknowns(expanded := replace(equations, exprs=exprs, parameters=parameters))
    return expanded


def read_parts(
    formula: Formula,
    equations: Equations,
    *,
    functions: bool = False,
    parameters: Collection[str] = (),
    keep_brackets: bool = False,
) -> Pair:
    """The real and imaginary parts of a further formula, in the real names of `equations`.

    Other names stay as they are, and are real. `parameters` are those of them that have values.
    """
    whole = [name for name, real, _ in equations.parts if real in equations.dependent]
    unknowns, variables = (*equations.dependent, *whole), equations.independent
    constants = (*parameters, *(name for name, _, _ in equations.parts), *equations.parameters)
    declared = (*unknowns, *variables, *constants)
    expr = to_sympy(formula, functions=True, declared=declared, allow_complex=True)
    expr = _in_jets(expr if functions else without_shorthands(expr, unknowns), unknowns, variables)
    usual = {common_spelling(name): sympy.Symbol(name) for name in constants}
    if "i" not in declared:
        usual["i"] = UNIT
    spelled = {s: usual.get(common_spelling(s.name), s) for s in names(expr)}
    expr = substitute(expr, {old: new for old, new in spelled.items() if old.name not in declared})
    pair = split_jets(expr, equations, equations.parts)
    if not functions:
        pair = to_sympy(pair[0]), to_sympy(pair[1])
    if keep_brackets:
        return pair
    return carried_out(pair[0], unknowns, variables), carried_out(pair[1], unknowns, variables)


def _check_variables(unknowns: tuple[str, ...], variables: tuple[str, ...]) -> None:
    name_list("the variables", unknowns + variables)
    for name in unknowns + variables:
        others = [other for other in variables if other != name]
        spelled = name in variables and read_suffix(name, others)
        if spelled or read_jet(name, set(unknowns) - {name}, others):
            raise InputError(f"The name {name!r} reads as a derivative: choose another.")


def _in_jets(expr: sympy.Expr, unknowns: tuple[str, ...], variables: tuple[str, ...]) -> sympy.Expr:
    """Spell each derivative in one way: ``u_tx`` as ``u_xt``, and ``F_u(u)`` as SymPy does."""
    partials = {}
    for call in expr.atoms(AppliedUndef):
        stem, _, subscript = call.name.rpartition("_")
        orders = read_suffix(subscript, list(map(str, call.args)))
        if stem and orders and all(argument.is_Symbol for argument in call.args):
            counts = [pair for pair in zip(call.args, orders, strict=True) if pair[1]]
            partials[call] = sympy.Derivative(sympy.Function(stem)(*call.args), *counts)
    expr = with_brackets(expr.xreplace(partials), unknowns, variables)
    jets = {symbol: read_jet(symbol.name, unknowns, variables) for symbol in names(expr)}
    return expr.xreplace({old: jet_symbol(*jet, variables) for old, jet in jets.items() if jet})


def _check_names(equations: Equations, known: Collection[str]) -> None:
    unknowns, variables = equations.dependent, equations.independent
    for name in sorted(set(equations.parameters) - set(known)):
        # With a foreign stem, as in D_x, the user has chosen the unknowns and this is none.
        if "'" in name or (
            name.startswith(unknowns) and looks_like_derivative(name, unknowns, variables)
        ):
            raise InputError(
                f"The name {name!r} is unknown: the variables are {', '.join(variables + unknowns)}"
                f", with derivatives such as {unknowns[0]}_{variables[0]}. If it is a parameter, "
                "give it another name."
            )
    check_unknowns(equations)
