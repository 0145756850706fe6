"""Complex formulas as pairs of real ones. The rest of pdisc sees only those."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from functools import lru_cache, reduce
from typing import TypeAlias

import sympy
from sympy import Expr, S
from sympy.core.function import AppliedUndef

from pdisc._runtime.errors import InputError

from .building import ENTRIES, UNIT, entry_at, rebuilt
from .functions import COMPLEX_OPERATIONS, OF_COMPLEX
from .printing import brief
from .symbolic import parts

Pair: TypeAlias = tuple[Expr, Expr]  # the real part and the imaginary part

_MOST_TERMS = 5_000  # that are multiplied out, to see whether they cancel
# SymPy brings these in by itself, as in abs(exp(u)) = exp(re(u)).
_SYMPY_OPERATIONS = {sympy.re: "re", sympy.im: "im", sympy.conjugate: "conj"}


def operation_of(part: Expr) -> str | None:
    """Which of re, im and conj this is a call of, if any."""
    if isinstance(part, AppliedUndef) and len(part.args) == 1:
        return COMPLEX_OPERATIONS.get(part.name)
    return _SYMPY_OPERATIONS.get(part.func)


def looks_complex(expr: Expr) -> bool:
    """Whether it has the imaginary unit, or a call of re, im or conj that its author wrote."""
    return any(p == UNIT or (isinstance(p, AppliedUndef) and operation_of(p)) for p in parts(expr))


def split(expr: Expr, pairs: Mapping[Expr, Pair]) -> Pair:
    """The real and imaginary parts. Symbols are real, except those that `pairs` gives parts."""
    done: dict[Expr, Pair] = {UNIT: (S.Zero, S.One)}
    for part in parts(expr):
        if part in pairs:
            done[part] = pairs[part]
        elif part.is_Indexed or not part.args:
            done.setdefault(part, (part, S.Zero))
        else:
            done[part] = _split_step(part, [done[argument] for argument in part.args])
    real, imaginary = done[expr]
    if imaginary == 0 or cancels(imaginary):
        return real, S.Zero
    return (S.Zero if cancels(real) else real), imaginary


def _split_step(part: Expr, arguments: list[Pair]) -> Pair:
    """The parts of one operation, from those of its arguments."""
    if part.is_Add:
        return sympy.Add(*(a for a, _ in arguments)), sympy.Add(*(b for _, b in arguments))
    if part.is_Mul:
        return reduce(_product, arguments)
    arguments = [(a, S.Zero if cancels(b) else b) for a, b in arguments]
    real, imaginary = arguments[0]
    if operation := operation_of(part):
        results = {"re": (real, S.Zero), "im": (imaginary, S.Zero), "conj": (real, -imaginary)}
        return results[operation]
    if part.is_Derivative and all(b == 0 for _, b in arguments[1:]):
        return _derivative(real, part), _derivative(imaginary, part)
    if isinstance(part, sympy.Tuple):  # a derivative's variable, with its order
        return part, imaginary
    if part.is_Pow:
        return _power(*arguments)
    if all(b == 0 for _, b in arguments):
        return rebuilt(part.func, [a for a, _ in arguments]), S.Zero
    entry = ENTRIES.get(part.func)
    if entry is None or entry.name not in OF_COMPLEX:
        shown = brief(part.xreplace({UNIT: sympy.Symbol("i")}))
        raise InputError(
            f"The argument of {shown} is complex, but this function takes real ones only. Write "
            "it with abs, re or im."
        )
    if formulas := OF_COMPLEX[entry.name]:
        return entry_at(formulas[0], real, imaginary), entry_at(formulas[1], real, imaginary)
    slot = sympy.Dummy()
    return split(entry_at(str(entry.rewrite), slot), {slot: arguments[0]})


def _derivative(expr: Expr, like: sympy.Derivative) -> Expr:
    """The sign is taken out, so that the derivatives of a part and its negative cancel."""
    if expr.is_number:
        return S.Zero
    if expr.could_extract_minus_sign():
        return -sympy.Derivative(-expr, *like.variable_count)
    return sympy.Derivative(expr, *like.variable_count)


def _product(left: Pair, right: Pair) -> Pair:
    (a, b), (c, d) = left, right
    return a * c - b * d, a * d + b * c


def _power(base: Pair, exponent: Pair) -> Pair:
    """The principal value. A real base must be positive unless it is a number, as elsewhere."""
    (a, b), (c, d) = base, exponent
    if b == 0 and d == 0:
        is_even_power_of_abs = isinstance(a, sympy.Abs) and c.is_even
        return rebuilt(sympy.Pow, [a.args[0] if is_even_power_of_abs else a, c]), S.Zero
    square = a**2 + b**2
    if d == 0 and c.is_Integer:
        n = abs(int(c))
        terms = [math.comb(n, k) * (-1) ** (k // 2) * a ** (n - k) * b**k for k in range(n + 1)]
        real, imaginary = sympy.Add(*terms[::2]), sympy.Add(*terms[1::2])
        return (real, imaginary) if c > 0 else (real / square**n, -imaginary / square**n)
    if b == 0 and not a.is_negative:
        size, angle = a, S.Zero
    else:
        size, angle = sympy.sqrt(square), sympy.atan2(b, a)
    length = rebuilt(sympy.Pow, [size, c]) * sympy.exp(-d * angle)
    turn = c * angle + d * sympy.log(size)
    return length * sympy.cos(turn), length * sympy.sin(turn)


def cancels(expr: Expr) -> bool:
    """Whether it is zero once multiplied out. No identity among functions is used."""
    if expr == 0 or _terms(expr) > _MOST_TERMS:
        return bool(expr == 0)
    return bool(expr.expand(power_base=False, power_exp=False, log=False) == 0)


@lru_cache(maxsize=4096)
def _terms(expr: Expr) -> float:
    """A bound on the number of terms that multiplying out makes, also inside functions."""
    counts = list(map(_terms, expr.args))
    if expr.is_Mul:
        return min(math.prod(counts), 1e9)
    if expr.is_Pow and expr.exp.is_Rational and counts[0] <= _MOST_TERMS:
        n = max(1, abs(int(expr.exp)))
        return min(math.comb(int(counts[0]) + n - 1, n), 10**9)
    return sum(counts) if expr.is_Add else max(counts, default=1)


def part_names(name: str, taken: Collection[str]) -> tuple[str, str]:
    """Names for the two parts, such as qRe and qIm, with which no name in `taken` begins."""
    while any(other.startswith((f"{name}Re", f"{name}Im")) for other in taken):
        name += "0"
    return f"{name}Re", f"{name}Im"
