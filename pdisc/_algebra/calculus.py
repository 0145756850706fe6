"""The parts of formulas, and their derivatives, by the one table of functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache

import sympy
from sympy import Expr, Symbol, log
from sympy.core.function import AppliedUndef

from pdisc._formula.assembling import product, total, whole_power
from pdisc._formula.functions import ARGUMENTS, SPELLINGS
from pdisc._formula.orders import shifted
from pdisc._formula.symbolic import ENTRIES, entry_at, leaves, substitute
from pdisc._runtime.errors import InputError
from pdisc._runtime.time_limit import EXPRESSION, spend

from .arbitrary import arbitrary_call, derivative_orders

SLOTS = tuple(map(Symbol, ARGUMENTS))  # of the formulas in the table of functions
OPAQUE = (AppliedUndef, sympy.Derivative, sympy.Subs)
# SymPy takes plain symbols for complex, and brings these in by itself: each with its real form.
# It takes the `arg` only of what stands in a logarithm, and so is positive.
COMPLEX_PARTS = {sympy.re: "z", sympy.conjugate: "z", sympy.im: "0", sympy.arg: "0"}


def _filled(text: str, arguments: Sequence[Expr]) -> Expr:
    """As `entry_at`, but SymPy is kept from looking for complex parts under abs and sign."""
    values = dict(zip(SLOTS, arguments, strict=False))

    def fill(part: Expr) -> Expr:
        if not part.args:
            return values.get(part, part)
        options = {"evaluate": False} if part.func in (sympy.Abs, sympy.sign) else {}
        return part.func(*map(fill, part.args), **options)

    spend(5 * EXPRESSION)
    return fill(entry_at(text))


def rewritten(expr: Expr) -> Expr | None:
    """Return a call in simpler functions, or None if the table knows of none."""
    text = ENTRIES[expr.func].rewrite if expr.func in ENTRIES else COMPLEX_PARTS.get(expr.func)
    return _filled(text, expr.args) if text else None


def in_simplest_functions(expr: Expr) -> Expr:
    """Rewrite every call, until no rewrite is left."""

    @cache
    def simplest(part: Expr) -> Expr:
        if (simpler := rewritten(part)) is not None:
            return simplest(simpler)
        changed = {a: simplest(a) for a in part.args if simplest(a) is not a}
        return substitute(part, changed) if changed else part

    return simplest(expr)


def slope(call: Expr, position: int) -> Expr:
    """Return the derivative of a function in one of its arguments, at those of this call."""
    if isinstance(call, AppliedUndef):
        name, orders = derivative_orders(call)
        return arbitrary_call(name, shifted(orders, position), call.args)
    if call.func not in ENTRIES or not (slopes := ENTRIES[call.func].slopes):
        general = rewritten(call.func(*SLOTS[: len(call.args)], evaluate=False))
        values = dict(zip(SLOTS, call.args, strict=False))
        return substitute(partial(general, SLOTS[position]), values)
    if not slopes[position]:
        raise InputError(f"Argument {position + 1} of {call.func.__name__} must be a constant.")
    return _filled(slopes[position], call.args)


def parts(exprs: Iterable[Expr]) -> Iterator[Expr]:
    """Yield each distinct part once. Nodes and SymPy's derivatives are not entered."""
    seen, pending = set(), list(exprs)
    while pending:
        part = pending.pop()
        if part not in seen:
            seen.add(part)
            yield part
            if not part.is_Indexed and not isinstance(part, sympy.Derivative | sympy.Subs):
                pending.extend(part.args)
    spend(len(seen))


def _name(leaf: Expr) -> str:
    return leaf.name if type(leaf) is Symbol else str(leaf)  # printing is slow


def symbols_in(*exprs: Expr) -> list[Symbol]:
    """Return the symbols in an order that does not change from run to run."""
    return sorted({leaf for expr in exprs for leaf in leaves(expr)}, key=_name)


def size(expr: Expr) -> int:
    return sum(len(part.args) + 1 for part in parts([expr]))


def _is_rational_step(part: Expr) -> bool:
    plain = part.is_Add or part.is_Mul or part.is_Symbol or part.is_Rational or part.is_Indexed
    return bool(plain or (part.is_Pow and part.exp.is_Integer))


def is_rational(*exprs: Expr) -> bool:
    return all(map(_is_rational_step, parts(exprs)))


def irrational_parts(*exprs: Expr) -> list[Expr]:
    return sorted(
        (part for part in parts(exprs) if not _is_rational_step(part)), key=sympy.default_sort_key
    )


def inside_functions(*exprs: Expr) -> list[Symbol]:
    """Return the symbols under a root or in a transcendental function."""
    return symbols_in(*irrational_parts(*exprs))


def require_elementary(expr: Expr) -> None:
    for part in parts([expr]):
        known = part.func in ENTRIES or part.func in COMPLEX_PARTS or part in (sympy.pi, sympy.E)
        if not (known or isinstance(part, AppliedUndef) or part.is_Pow or _is_rational_step(part)):
            raise InputError(
                f"The theory cannot work with {part}: use powers and the functions "
                f"{', '.join(sorted({entry.name for entry in SPELLINGS.values()}))}."
            )


def derivation(rate: Callable[[Symbol], Expr | int]) -> Callable[[Expr], Expr]:
    """Extend the derivative of each symbol to formulas, by the chain rule."""

    @cache
    def derive(expr: Expr) -> Expr:
        if expr.is_Symbol:
            return sympy.S.One * rate(expr)
        if not expr.args:
            return sympy.S.Zero
        spend(EXPRESSION * len(expr.args))
        if (simpler := rewritten(expr)) is not None:
            return derive(simpler)
        rates = [derive(argument) for argument in expr.args]
        moving = [
            (place, change) for place, change in enumerate(rates) if change is not sympy.S.Zero
        ]
        if expr.is_Add or not moving:
            return total(rates)
        if expr.is_Mul:
            factors = expr.args
            return total(product([*factors[:i], change, *factors[i + 1 :]]) for i, change in moving)
        if expr.is_Pow:
            base, exponent = expr.args
            if exponent.is_Integer:
                return product([exponent, whole_power(base, int(exponent) - 1), rates[0]])
            from_exponent = expr * log(base) * rates[1] if rates[1] != 0 else 0
            return exponent * base ** (exponent - 1) * rates[0] + from_exponent
        return total(slope(expr, i) * change for i, change in moving)

    return derive


def partial(expr: Expr, symbol: Symbol) -> Expr:
    return derivation(lambda other: int(other == symbol))(expr)


def determinant(rows: Sequence[Sequence[Expr]]) -> Expr:
    if not rows:
        return sympy.S.One
    return sympy.Add(
        *(entry * cofactor(rows, 0, j) for j, entry in enumerate(rows[0]) if entry != 0)
    )


def cofactor(rows: Sequence[Sequence[Expr]], i: int, j: int) -> Expr:
    spend(EXPRESSION)
    minor = [[*row[:j], *row[j + 1 :]] for k, row in enumerate(rows) if k != i]
    return (-1) ** (i + j) * determinant(minor)
