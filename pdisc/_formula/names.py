"""Names of derivatives, such as ``u_xy``, and checks of small arguments."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import lru_cache
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef, UndefinedFunction

from pdisc._runtime.errors import InputError

from .building import CLASSES
from .functions import RESERVED
from .orders import Orders, shifted
from .parser import MAX_ORDER
from .spelling import common_spelling
from .symbolic import Formula, differentiate, leaves, parts, substitute

Names: TypeAlias = str | sympy.Basic | Iterable[str | sympy.Basic]

_MOST_PARTS = 5_000  # of an expression that is differentiated: SymPy needs seconds for more


def jet_symbol(name: str, orders: Orders, variables: Sequence[str]) -> sympy.Symbol:
    suffix = "".join(variable * order for variable, order in zip(variables, orders, strict=True))
    return sympy.Symbol(f"{name}_{suffix}" if suffix else name)


def read_suffix(suffix: str, variables: Sequence[str]) -> Orders | None:
    """Count the variables that spell `suffix`, in any order."""
    spelled: dict[int, Orders] = {0: (0,) * len(variables)}
    for start in range(len(suffix)):
        for axis, variable in enumerate(variables):
            if start in spelled and suffix.startswith(variable, start):
                spelled.setdefault(start + len(variable), shifted(spelled[start], axis))
    return spelled.get(len(suffix)) if suffix else None


def read_jet(
    text: str, names: Collection[str], variables: Sequence[str]
) -> tuple[str, Orders] | None:
    """Read ``u``, ``u_xy`` or, with one variable, ``u''``."""
    if text in names:
        return text, (0,) * len(variables)
    for end in (place for place, sign in enumerate(text) if sign in "_'"):
        name, rest, orders = text[:end], text[end:], None
        if name in names and rest[0] == "_":
            orders = read_suffix(rest[1:], variables)
        elif name in names and len(variables) == 1 and not rest.strip("'"):
            orders = (len(rest),)
        if orders is not None:
            if sum(orders) > MAX_ORDER:
                raise InputError(f"{text} is of an order beyond the limit of {MAX_ORDER}.")
            return name, orders
    return None


def as_jets(expr: sympy.Expr, names: Sequence[str], variables: Sequence[str]) -> sympy.Expr:
    """Write ``u(x, y).diff(x)`` as ``u_x``, and carry out derivatives such as ``(u^2)_x``.

    `names` are the unknowns. Greek letters in them and in `variables` may be in either spelling.
    """
    return carried_out(with_brackets(expr, names, variables), names, variables)


def with_brackets(expr: sympy.Expr, names: Sequence[str], variables: Sequence[str]) -> sympy.Expr:
    """As `as_jets`, but ``(u^2)_x`` stays a `Derivative`, of a formula in jets."""
    found = {}
    for part in parts(expr):
        if (part.is_Symbol and not part.is_Dummy) or isinstance(part, AppliedUndef):
            found[part] = _respelled(part, names, variables)
    expr = substitute(expr, {old: new for old, new in found.items() if new != old})

    def in_variables(derivative: sympy.Derivative) -> sympy.Expr:
        by = _variables_of(derivative, variables)
        if derivative.expr.is_Symbol or any(variable.name not in variables for variable in by):
            return carried_out(derivative, names, variables)
        return sympy.Derivative(derivative.expr, *by)

    return _each_derivative(expr, in_variables)


def carried_out(expr: sympy.Expr, names: Sequence[str], variables: Sequence[str]) -> sympy.Expr:
    """Carry out the derivatives that `with_brackets` has left."""
    return _each_derivative(expr, lambda part: _carried_out(part, names, variables))


def _each_derivative(expr: sympy.Expr, change: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
    if not any(part.is_Derivative for part in parts(expr)):
        return expr
    return expr.replace(lambda part: part.is_Derivative, change)


@lru_cache(maxsize=64)
def _by_common_spelling(names: tuple[str, ...]) -> dict[str, str]:
    return {common_spelling(name): name for name in names}


def _respelled(leaf: sympy.Expr, names: Sequence[str], variables: Sequence[str]) -> sympy.Expr:
    """A name, or the call of an unknown, as a symbol in the caller's spelling."""
    is_own = leaf.name in variables or read_jet(leaf.name, names, variables)
    if leaf.is_Symbol and is_own and "'" not in leaf.name:
        return leaf
    unknowns, axes = _by_common_spelling(tuple(names)), list(map(common_spelling, variables))
    if leaf.is_Symbol and common_spelling(leaf.name) in axes:
        return sympy.Symbol(variables[axes.index(common_spelling(leaf.name))])
    if not (jet := read_jet(common_spelling(leaf.name), unknowns, axes)):
        return leaf
    if leaf.args and sorted(common_spelling(str(a)) for a in leaf.args) != sorted(axes):
        raise InputError(
            f"The unknown stands as {leaf}, but its arguments must be {', '.join(variables)}."
        )
    return jet_symbol(unknowns[jet[0]], jet[1], variables)


def _variables_of(derivative: sympy.Derivative, variables: Sequence[str]) -> Sequence[sympy.Expr]:
    """The parser had to guess how a subscript splits, so join it and split it again."""
    if len(by := derivative.variables) > MAX_ORDER:
        raise InputError(f"A derivative is of an order beyond the limit of {MAX_ORDER}.")
    if orders := read_suffix("".join(map(str, by)), variables):
        return [sympy.Symbol(v) for v, n in zip(variables, orders, strict=True) for _ in range(n)]
    return by


def _carried_out(
    derivative: sympy.Derivative, names: Sequence[str], variables: Sequence[str]
) -> sympy.Expr:
    """The total derivative in each independent variable, and the partial one in any other name."""
    expr, by = derivative.expr, _variables_of(derivative, variables)
    for variable in by:
        if variable.name not in variables and variable not in leaves(derivative.expr):
            raise InputError(
                f"A derivative is taken in {variable}, but the variables are "
                f"{', '.join(variables)}."
            )
        for step in derivative.expr.atoms(CLASSES.sign, CLASSES.heaviside):
            if _total_derivative(step.args[0], variable, names, variables) != 0:
                raise InputError(f"{step} jumps, so it has no derivative in {variable}.")
        if any(itertools.islice(enumerate(sympy.preorder_traversal(expr)), _MOST_PARTS, None)):
            raise InputError("A derivative in the formula grows too long: write it out.")
        expr = _total_derivative(expr, variable, names, variables)
    if any(not power.exp.is_number for power in expr.atoms(sympy.Pow)):
        return sympy.powsimp(expr, combine="exp")  # u^n/u would have no value at 0
    return expr


def _total_derivative(
    expr: sympy.Expr, variable: sympy.Symbol, names: Sequence[str], variables: Sequence[str]
) -> sympy.Expr:
    terms = [differentiate(expr, variable)]
    for leaf in leaves(expr) if variable.name in variables else ():
        if leaf.is_Indexed:
            raise InputError(f"The node {leaf} is a value on the mesh, and has no derivative.")
        if jet := read_jet(leaf.name, names, variables):
            higher = shifted(jet[1], variables.index(variable.name))
            terms.append(differentiate(expr, leaf) * jet_symbol(jet[0], higher, variables))
    return sympy.Add(*terms)


def looks_like_derivative(text: str, names: Sequence[str], variables: Sequence[str]) -> bool:
    """Tell a mistyped ``u_z``, ``v_x`` or ``uxx`` from the name of a parameter."""
    stem, _, suffix = text.rpartition("_")
    if "'" in text or (stem and read_suffix(suffix.lower(), variables)):
        return True
    if stem in names and suffix.isalpha() and len(set(suffix) - set("".join(variables))) <= 1:
        return True
    return any(text.startswith(n) and read_suffix(text[len(n) :], variables) for n in names)


def name_list(argument: str, value: Names) -> tuple[str, ...]:
    """Read ``"u"``, ``"u, v"`` or a sequence of names or symbols."""
    if isinstance(value, str):
        value = value.replace(",", " ").split()
    elif isinstance(value, sympy.Symbol | AppliedUndef | UndefinedFunction):
        value = [value]
    if not isinstance(value, Iterable):
        raise InputError(f"{argument} must be a name or a list of names, not {value!r}.")
    names = tuple(v.name if isinstance(v, AppliedUndef) else str(v) for v in value)
    for name in names:
        if not name.isidentifier() or name in RESERVED:
            raise InputError(f"{name!r} in {argument} cannot be a name: choose another.")
        if names.count(name) > 1:
            raise InputError(f"{name!r} stands twice in {argument}.")
    return names


def formula_list(formulas: Formula | Iterable[Formula]) -> list[Formula]:
    if isinstance(formulas, dict):
        raise InputError("Give equations as a list, such as ['x = 0', 'u = 1'], not as a dict.")
    if isinstance(formulas, sympy.MatrixBase):
        return list(formulas)
    if isinstance(formulas, Iterable) and not isinstance(formulas, str | bytes | sympy.Expr):
        return list(formulas)
    return [formulas]


def checked_order(order: object, argument: str = "order") -> int:
    if (
        not isinstance(order, numbers.Integral)
        or isinstance(order, bool)
        or int(order) not in range(MAX_ORDER + 1)
    ):
        raise InputError(f"{argument} must be a whole number from 0 to {MAX_ORDER}, not {order!r}.")
    return int(order)
