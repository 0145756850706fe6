"""Arbitrary functions of an equation, such as F in u_xy = F(u).

In the engine each derivative of one is an undefined function of its own, named ``F''`` or
``F^(1,2)``. Unlike SymPy's `Derivative`, that stays right when its arguments are replaced.
"""

from __future__ import annotations

from collections.abc import Sequence

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from pdisc._formula.names import read_suffix
from pdisc._formula.orders import Orders
from pdisc._formula.printing import brief
from pdisc._formula.symbolic import parts, substitute
from pdisc._runtime.errors import InputError


def arbitrary_call(name: str, orders: Orders, arguments: Sequence[Expr]) -> Expr:
    marks = "'" * orders[0] if len(orders) == 1 else f"^({','.join(map(str, orders))})"
    return sympy.Function(name + marks * any(orders))(*arguments)


def derivative_orders(call: Expr) -> tuple[str, Orders]:
    """Return the name and the orders that `arbitrary_call` was given."""
    name, _, counts = call.name.partition("^")
    if counts:
        return name, tuple(map(int, counts.strip("()").split(",")))
    return name.rstrip("'"), (name.count("'"), *[0] * (len(call.args) - 1))


def read_call(call: Expr) -> tuple[str, Orders, tuple[Expr, ...]]:
    """Return the name, the orders and the arguments of SymPy's derivative of such a function."""
    values = {}
    if isinstance(call, sympy.Subs):
        values, call = dict(zip(call.variables, call.point, strict=True)), call.expr
    counts = dict(call.variable_count) if call.is_Derivative else {}
    function = call.expr if call.is_Derivative else call
    if not isinstance(function, AppliedUndef) or any(function.args.count(v) != 1 for v in counts):
        raise InputError(f"Cannot read {brief(call)} as a derivative of an arbitrary function.")
    orders = tuple(int(counts.get(argument, 0)) for argument in function.args)
    name, (stem, _, suffix) = function.name, function.name.rpartition("_")
    if stem and (more := read_suffix(suffix, list(map(str, function.args)))):  # as in h_x(x, y)
        name, orders = stem, tuple(map(sum, zip(orders, more, strict=True)))
    return name, orders, tuple(argument.xreplace(values) for argument in function.args)


def write_call(name: str, orders: Orders, *arguments: Expr) -> Expr:
    """Undo `read_call`. SymPy differentiates only in a symbol that stands once in the call."""
    slots, others = list(arguments), {}
    for slot, argument in enumerate(arguments):
        is_lone = argument.is_Symbol and sum(other.has(argument) for other in arguments) == 1
        if orders[slot] and not is_lone:
            slots[slot] = sympy.Dummy("xi")
            others[slots[slot]] = argument
    call = sympy.Function(name)(*slots)
    if any(orders):
        call = sympy.Derivative(call, *((s, n) for s, n in zip(slots, orders, strict=True) if n))
    return sympy.Subs(call, list(others), list(others.values())) if others else call


def from_sympy_derivatives(expr: Expr) -> Expr:
    """Write each `Derivative` and `Subs` of an arbitrary function as a call."""
    found: dict[Expr, Expr] = {}
    for part in parts(expr):
        if isinstance(part, sympy.Subs):
            point = [substitute(value, found) for value in part.point]
            values = dict(zip(part.variables, point, strict=True))
            found[part] = substitute(substitute(part.expr, found), values)
        elif part.is_Derivative:
            name, orders, arguments = read_call(part)
            found[part] = arbitrary_call(name, orders, [substitute(a, found) for a in arguments])
    return substitute(expr, found) if found else expr


def to_sympy_derivatives(expr: Expr) -> Expr:
    """Undo `from_sympy_derivatives`, so that the user can put in a function with `subs`."""
    found: dict[Expr, Expr] = {}
    for call in parts(expr):
        if isinstance(call, AppliedUndef) and any((marked := derivative_orders(call))[1]):
            found[call] = write_call(*marked, *(substitute(a, found) for a in call.args))
    return substitute(expr, found) if found else expr
