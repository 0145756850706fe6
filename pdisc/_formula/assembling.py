"""The sums, products and whole powers that SymPy would make, several times as quickly.

SymPy's constructors allow for matrices, infinities and assumptions, and compare their arguments
part by part to put them in order. Here the order comes from a key that is remembered, and whatever
is out of the ordinary is still left to SymPy.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, lru_cache
from typing import Any

import sympy
from sympy import Add, Basic, Expr, Mul, Pow, S
from sympy.core.basic import ordering_of_classes

_REMEMBERED = 1 << 15


@cache
def _class_key(name: str) -> tuple[int, str]:
    known = ordering_of_classes
    return (known.index(name) if name in known else len(known)), name


@lru_cache(maxsize=_REMEMBERED)
def _key(expr: Basic) -> tuple[Any, ...]:
    """Sorts as `Basic.compare` does."""
    content = expr._hashable_content()  # noqa: SLF001
    keys = [_key(part) if isinstance(part, Basic) else part for part in content]
    return _class_key(type(expr).__name__), len(content), *keys


def _assembled(head: Any, number: Expr, others: list[Expr]) -> Expr:
    others.sort(key=_key)
    return _shared(head, *others) if number is head.identity else _shared(head, number, *others)


@lru_cache(maxsize=_REMEMBERED)
def _shared(head: Any, *arguments: Expr) -> Expr:
    """Equal expressions that are one object are compared at once."""
    return head._from_args(arguments, is_commutative=True)  # noqa: SLF001


@lru_cache(maxsize=_REMEMBERED)
def _plain_base(factor: Expr) -> Expr | None:
    """The base of a factor that combines only with rational powers of the same base."""
    base = factor.base if factor.is_Pow and factor.exp.is_Rational else factor
    is_call = base.is_Function and not isinstance(base, sympy.exp | sympy.Abs | sympy.sign)
    is_plain = base.is_Symbol or base.is_Indexed or is_call or base.is_Add
    return base if is_plain and not base.is_number else None


def product(factors: Iterable[Expr]) -> Expr:
    """Return ``Mul(*factors)``."""
    factors = list(factors)
    number, others = S.One, []
    plain: dict[Expr, Expr] = {}  # by base
    for factor in factors:
        for part in factor.args if factor.is_Mul else (factor,):
            if part.is_Rational:
                number = part if number is S.One else number * part
            elif (base := _plain_base(part)) is None:
                others.append(part)
            elif base not in plain:
                plain[base] = part
            elif exponent := plain.pop(base).as_base_exp()[1] + part.as_base_exp()[1]:
                plain[base] = _plain_power(base, exponent)
    if (combined := _combined(*others) if others else (S.One, ())) is None:
        return Mul(*factors)
    multiple, found = combined[0], [*plain.values(), *combined[1]]
    if not (number := number if multiple is S.One else number * multiple):
        return S.Zero
    if number is not S.One and len(found) == 1 and found[0].is_Add:
        return total(product([number, term]) for term in found[0].args)
    return _assembled(Mul, number, found)


@lru_cache(maxsize=_REMEMBERED)
def _combined(*factors: Expr) -> tuple[Expr, tuple[Expr, ...]] | None:
    """The product of exponentials, roots of numbers and the like, if it has only such factors."""
    number, rest = Mul(*factors).as_coeff_Mul()
    found = () if rest is S.One else Mul.make_args(rest)
    for base in (factor.base if factor.is_Pow else factor for factor in found):
        is_known = base.is_Rational or base.is_NumberSymbol or base.is_Mul or base.is_Function
        if not is_known or _plain_base(base) is not None:
            return None
    return (number, found) if number.is_Rational else None


def total(terms: Iterable[Expr]) -> Expr:
    """Return ``Add(*terms)``."""
    terms = list(terms)
    number = S.Zero
    found: dict[tuple[Expr, ...], Expr] = {}  # by the factors, without the number
    for term in terms:
        for part in term.args if term.is_Add else (term,):
            if part.is_Rational:
                number += part
                continue
            factors = part.args if part.is_Mul else (part,)
            if factors[0].is_Rational:
                factors = factors[1:]
            if factors[0].is_Number or factors[0] is S.ComplexInfinity:
                return Add(*terms)
            if (known := found.get(factors)) is None:
                found[factors] = part
            elif len(factors) == 1 and factors[0].is_Add:
                return Add(*terms)
            elif multiple := known.as_coeff_Mul()[0] + part.as_coeff_Mul()[0]:
                found[factors] = _assembled(Mul, multiple, list(factors))
            else:
                del found[factors]
    return _assembled(Add, number, list(found.values()))


@lru_cache(maxsize=_REMEMBERED)
def _plain_power(base: Expr, exponent: Expr) -> Expr:
    return base if exponent is S.One else Pow(base, exponent, evaluate=False)


@lru_cache(maxsize=_REMEMBERED)
def whole_power(base: Expr, exponent: int) -> Expr:
    """Return ``base**exponent``."""
    if exponent and (plain := _plain_base(base)) is not None:
        return _plain_power(plain, base.as_base_exp()[1] * exponent)
    if exponent and base.is_Mul and not base.is_number:
        return product(whole_power(factor, exponent) for factor in base.args)
    return base**exponent
