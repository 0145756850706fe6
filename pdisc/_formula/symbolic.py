"""Formulas as SymPy expressions.

Symbols and nodes carry no assumptions, so they equal a user's plain ``Symbol("u_x")`` and
``IndexedBase("u")[1, 0]``. SymPy counts the label ``u`` among the free symbols of ``u[1, 0]``, and
`subs` renames it: use `names`, `nodes` and `substitute` instead.
"""

from __future__ import annotations

import itertools
import math
import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache, reduce
from typing import NamedTuple, TypeAlias

import sympy
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom
from sympy.printing.str import StrPrinter

from pdisc._runtime.errors import InputError
from pdisc._runtime.time_limit import spend

from . import parser
from .building import CLASSES, Builder, checked, meant_by, rebuilt
from .building import ENTRIES as ENTRIES
from .building import entry_at as entry_at
from .building import node as node
from .functions import COMPLEX_OPERATIONS, SHORTHANDS, SPELLINGS
from .parser import Refusal

_MOST_SHOWN = 200  # parts of a refused formula, and digits of its numbers

Formula: TypeAlias = str | float | sympy.Basic


def nodes(expr: sympy.Expr) -> set[sympy.Indexed]:
    """Return the nodes in `expr`."""
    return {leaf for leaf in leaves(expr) if leaf.is_Indexed}


def names(expr: sympy.Expr) -> set[sympy.Symbol]:
    """Return the symbols in `expr`, without the labels of its nodes."""
    return {leaf for leaf in leaves(expr) if not leaf.is_Indexed}


def leaves(expr: sympy.Expr) -> set[sympy.Expr]:
    """Return the symbols and nodes in `expr`, visiting a shared part once."""
    outline = _outline(expr)
    spend(len(outline.parts))
    return set(outline.leaves)


def parts(expr: sympy.Basic) -> Sequence[sympy.Expr]:
    """Each distinct part, after its own parts. Nodes are not looked into."""
    found = _outline(expr).parts
    spend(len(found))
    return found


class _Outline(NamedTuple):
    parts: list[sympy.Expr]
    arguments: list[list[int]]  # of each part, as places in that list
    leaves: set[sympy.Expr]


@lru_cache(maxsize=512)  # most formulas are searched and filled in again and again
def _outline(expr: sympy.Basic) -> _Outline:
    """Walk through a formula without recursion, since it may be deep."""
    outline, places = _Outline([], [], set()), dict[sympy.Basic, int]()
    path = [(expr, iter(() if expr.is_Indexed else expr.args), list[int]())]
    while path:
        part, unvisited, arguments = path[-1]
        for argument in unvisited:
            if (place := places.get(argument)) is None:
                path.append((argument, iter(() if argument.is_Indexed else argument.args), []))
                break
            arguments.append(place)
        else:
            places[part] = place = len(outline.parts)
            outline.parts.append(part)
            outline.arguments.append(arguments)
            if not arguments and (part.is_Symbol or part.is_Indexed):
                outline.leaves.add(part)
            path.pop()
            if path:
                path[-1][2].append(place)
    return outline


def substitute(expr: sympy.Expr, values: Mapping[sympy.Expr, sympy.Expr | int]) -> sympy.Expr:
    """Replace parts all at once, as `xreplace` does, but in bounded time and not inside nodes."""
    old, arguments = parts(expr), _outline(expr).arguments
    new, needed, changing = list(old), {len(old) - 1}, []
    for place in reversed(range(len(old))):  # what stands only in a replaced part is not needed
        if place in needed:
            if (value := values.get(old[place])) is not None:
                new[place] = sympy.S(value)
            elif arguments[place]:
                needed.update(arguments[place])
                changing.append(place)
    for place in reversed(changing):
        if any(new[inner] is not old[inner] for inner in arguments[place]):
            new[place] = rebuilt(old[place].func, [new[inner] for inner in arguments[place]])
    return new[-1]


def differentiate(expr: sympy.Expr, variable: sympy.Expr) -> sympy.Expr:
    """Differentiate with respect to a symbol or node, taking all of them as real."""
    real = {leaf: sympy.Dummy(real=True) for leaf in leaves(expr) | {variable}}
    derivative = expr.xreplace(real).diff(real[variable])
    derivative = derivative.replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
    return derivative.xreplace({dummy: leaf for leaf, dummy in real.items()})


def to_sympy(
    formula: Formula,
    *,
    equation: bool = True,
    functions: bool = False,
    declared: Collection[str] = (),
    allow_complex: bool = False,
) -> sympy.Expr:
    """Return text, a number or a SymPy object as an expression in pdisc's own symbols.

    Decimals become exact rationals. With `equation`, ``a = b`` and ``Eq(a, b)`` become ``a - b``.
    With `functions`, an unknown ``f(x)`` is an undefined function, and ``f'(x)`` its derivative.
    ``(...)_x`` and ``diff(..., x)`` stay unevaluated, for `names.as_jets`. The Greek letter pi is
    the number, unless it is among the `declared` names. With `allow_complex`, the imaginary unit,
    re, im and conj stay as they are, for `complex_parts.split`.
    """
    builder = Builder(functions, declared, allow_complex=allow_complex)
    try:
        if isinstance(formula, str):
            return builder.build(parser.parse(formula, equation=equation))
        if isinstance(formula, sympy.Equality) and equation:
            return _normalize(formula.lhs, builder) - _normalize(formula.rhs, builder)
        if isinstance(formula, sympy.Expr):
            return _normalize(formula, builder)
        if isinstance(formula, numbers.Real) and not isinstance(formula, bool):
            return _rational(formula)
        if isinstance(formula, numbers.Complex) and not isinstance(formula, bool):
            value = complex(formula)
            return _rational(value.real) + builder.unit() * _rational(value.imag)
    except Refusal as refusal:
        raise refusal.about(_shown(formula)) from None
    except RecursionError:
        raise InputError("The formula is nested too deeply.") from None
    if isinstance(formula, bool | BooleanAtom):
        raise InputError(
            f"The formula is {formula}. Python's == compares at once, and so does SymPy's Eq where "
            "it can: give the left side minus the right."
        )
    raise InputError(f"A formula must be text or a SymPy expression, not {type(formula).__name__}.")


def _shown(formula: Formula) -> str:
    """A formula that is huge, or holds a huge number, cannot be printed in good time."""
    if isinstance(formula, sympy.Basic):
        first = list(itertools.islice(sympy.preorder_traversal(formula), _MOST_SHOWN))
        sizes = (max(abs(part.p), part.q) for part in first if part.is_Rational)
        if len(first) < _MOST_SHOWN and max(sizes, default=0) < 10**_MOST_SHOWN:
            return sympy.sstr(formula, order="none")
    return formula if isinstance(formula, str) else f"<{type(formula).__name__}>"


def _rational(number: float | numbers.Real) -> sympy.Rational:
    if isinstance(number, numbers.Rational):
        exact = Fraction(int(number.numerator), int(number.denominator))
    elif math.isfinite(number):
        exact = meant_by(float(number), roundings=2)
    else:
        raise Refusal("it is not finite.")
    return sympy.Rational(*parser.bounded(exact).as_integer_ratio())


def _normalize(expr: sympy.Expr, builder: Builder) -> sympy.Expr:
    """A user's expression without assumptions and floats, and in the table's own functions."""
    new: dict[sympy.Expr, sympy.Expr] = {}
    for part in parts(expr):
        if part.is_Indexed:
            if not all(i.is_Integer and abs(i) <= parser.MAX_OFFSET for i in part.indices):
                raise Refusal(f"the indices of {part} must be whole offsets from the base node.")
            new[part] = node(str(part.base.label), *map(int, part.indices))
        elif part.is_Symbol and not part.is_Dummy:
            new[part] = sympy.Symbol(part.name)
        elif part is sympy.I:
            new[part] = builder.unit()
        elif part.is_Float:
            new[part] = _rational(float(part))
        else:
            new[part] = checked(_translated(part, [new[a] for a in part.args], builder))
    return new[expr]


def _translated(part: sympy.Expr, arguments: list[sympy.Expr], builder: Builder) -> sympy.Expr:
    name = type(part).__name__
    if isinstance(part, sympy.conjugate) and builder.allow_complex:
        return builder.call(name, arguments)
    if isinstance(part, AppliedUndef):
        if builder.functions or (builder.allow_complex and name in COMPLEX_OPERATIONS):
            return sympy.Function(name)(*arguments)
        return entry_at(parser.shorthand(name, len(arguments)), *arguments)
    if isinstance(part, sympy.Piecewise):
        return _piecewise(arguments)
    if isinstance(part, sympy.Heaviside):
        at_jump = 1 - sympy.sign(arguments[0]) ** 2
        return CLASSES.heaviside(arguments[0]) + (arguments[1] - sympy.S.Half) * at_jump
    if isinstance(part, sympy.Min | sympy.Max):
        return reduce(getattr(CLASSES, SPELLINGS[name].name), arguments)
    if name in SPELLINGS and SPELLINGS[name].own_class:
        return rebuilt(getattr(CLASSES, SPELLINGS[name].name), arguments)
    return rebuilt(part.func, arguments) if arguments else part


def _piecewise(pieces: Sequence[sympy.Expr]) -> sympy.Expr:
    """Each piece times 1 where it is the first that applies, and times 0 elsewhere."""
    if pieces[-1].cond is not sympy.true:
        raise Refusal("the last condition of a Piecewise must be True.")
    total = pieces[-1].expr
    for piece in reversed(pieces[:-1]):
        applies = _indicator(piece.cond)
        total = applies * piece.expr + (1 - applies) * total
    return total


def _indicator(condition: sympy.Basic) -> sympy.Expr:
    if isinstance(condition, sympy.And):
        return sympy.Mul(*map(_indicator, condition.args))
    if isinstance(condition, sympy.Or):
        return 1 - sympy.Mul(*(1 - _indicator(part) for part in condition.args))
    if isinstance(condition, sympy.LessThan | sympy.GreaterThan):
        return 1 - _indicator(condition.negated)
    if not isinstance(condition, sympy.StrictLessThan | sympy.StrictGreaterThan):
        raise Refusal(f"the condition {condition} must be made of <, <=, > and >=.")
    excess = condition.gts - condition.lts
    return CLASSES.heaviside(excess) * sympy.sign(excess)


def without_shorthands(expr: sympy.Expr, kept: Collection[str] = ()) -> sympy.Expr:
    """Write out calls such as ``j0(x)`` that were read as arbitrary functions, unless `kept`."""
    return expr.replace(
        lambda part: isinstance(part, AppliedUndef) and part.name in SHORTHANDS,
        lambda call: (
            entry_at(SHORTHANDS[call.name], *call.args)
            if len(call.args) == parser.arity(call.name) and call.name not in kept
            else call
        ),
    )


def euler_hint(*exprs: sympy.Expr) -> str:
    """Sentences for a message, if the formulas have e to a power, or the name I. Else ""."""
    found = [part for expr in exprs for part in parts(expr)]
    bases = {str(part.base) for part in found if part.is_Pow and part.base.is_Symbol}
    hint = ""
    if name := min(bases & {"e", "E"}, default=None):
        hint = f" Here {name} is a parameter: for Euler's number write exp(...), not {name}^(...)."
    if sympy.Symbol("I") in found:
        hint += " Here I is a plain name: for the imaginary unit write i or 1j."
    return hint


class _Printer(StrPrinter):
    """Prints each part once, the inner ones first, so that depth costs no recursion."""

    def __init__(self, expr: sympy.Expr, order: str | None) -> None:
        super().__init__({"order": order})
        self.printed: dict[sympy.Basic, str] = {sympy.E: "exp(1)"}
        for part in parts(expr):
            self.printed[part] = self._print(part)

    def _print(self, expr: sympy.Basic, **settings: object) -> str:
        known = self.printed.get(expr) if isinstance(expr, sympy.Basic) else None
        return known or super()._print(expr, **settings)


def as_text(expr: sympy.Expr) -> str:
    """Text that `from_stored` reads back."""
    try:
        return _Printer(expr, None).printed[expr]
    except RecursionError:  # from putting the terms in order
        return _Printer(expr, "none").printed[expr]


def from_stored(text: str) -> sympy.Expr:
    """Read what `as_text` wrote in any release. No limit on users' text applies."""
    try:
        tree = parser.parse_stored(text)
        own = {
            word for word in re.findall(r"\w+", text) if not word.isascii()
        }  # such as a Greek pi
        return Builder(declared=own).build(tree)
    except Refusal as refusal:
        raise refusal.about(text) from None
    except RecursionError:
        raise InputError("The stored formula is nested too deeply.") from None
