"""Real roots of an equation in one symbol, and inverse maps, within a tower."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import sympy

from .gcd import grouped
from .ratio import ONE, ZERO, OutsideField, Ratio, number
from .solving import HALF, polynomial_in, solved_for, square_root, undone
from .tower import Member, Tower

_MAX_NESTING = 6  # of the functions that are undone around a symbol


def roots_in(tower: Tower, equation: Ratio, symbol: int) -> list[Ratio]:
    """Return the roots that are found, the larger of a pair first."""
    if (value := solved_for(tower, equation, symbol)) is not None:
        return [value]
    # A tower cannot see that atan(tan(x)) is x. Without roots, no step brings a false solution.
    kinds = tower.kinds(equation.top.variables())
    is_sure, found = "root" not in kinds and not kinds.isdisjoint(["asin", "atan"]), []
    for root in dict.fromkeys(_candidates(tower, equation, symbol, _MAX_NESTING)):
        with contextlib.suppress(OutsideField, ZeroDivisionError):
            if is_sure or not tower.substitution({symbol: root})(equation):
                found.append(root)
    return found


def _candidates(tower: Tower, equation: Ratio, symbol: int, depth: int) -> Iterator[Ratio]:
    for factor in tower.factors(equation.top)[1] if equation and depth else ():
        value, held = tower.whole(factor), tower.holding(factor, symbol)
        simpler: list[Ratio] = []
        with contextlib.suppress(OutsideField, ZeroDivisionError):
            if held == [symbol]:
                yield from _polynomial_roots(tower, value, symbol)
            elif len(held) == 1:
                for root in _polynomial_roots(tower, value, held[0]):
                    with contextlib.suppress(OutsideField, ZeroDivisionError):
                        simpler += _undone(tower, tower.members[held[0]], root)
            elif held:
                simpler = _disentangled(tower, value, held, symbol)
        for other in simpler:
            yield from _candidates(tower, other, symbol, depth - 1)


def _polynomial_roots(tower: Tower, polynomial: Ratio, index: int) -> list[Ratio]:
    """Solve a polynomial that is linear or quadratic in a power of one variable."""
    parts = {n: tower.whole(part) for n, part in polynomial.top.coefficients(index).items()}
    degree = max(parts)
    if parts.keys() <= {0, degree}:
        values = [-parts.get(0, ZERO) / parts[degree]]
    elif parts.keys() == {0, degree / 2, degree}:
        middle = -HALF * parts[degree // 2] / parts[degree]
        spread = square_root(tower, middle * middle - parts[0] / parts[degree])
        values, degree = [middle + spread, middle - spread], degree // 2
    else:
        return []
    found = []
    for value in values:
        with contextlib.suppress(OutsideField):
            if degree == 2:
                root = square_root(tower, value)
            else:
                root = tower.power(value, number(Fraction(1, degree)))
            found += [root] if degree % 2 else [root, -root]
    return found


def _undone(tower: Tower, member: Member, value: Ratio) -> list[Ratio]:
    """Return an equation for the argument of a function with this value, if it can be undone."""
    if member.kind == "root":
        tower.log(value)  # which takes it as positive, or refuses it
        argument = value ** member.expr.as_base_exp()[1].q
    elif member.kind == "exp":
        argument = tower.log(value)
    elif member.kind in ("sin", "cos"):
        angle = tower.call(sympy.asin, value)
        argument = angle if member.kind == "sin" else tower.convert(sympy.pi / 2) - angle
    elif member.kind in ("log", "asin", "atan"):
        argument = undone(tower, member.kind, value)
    else:
        return []
    return [member.arguments[0] - argument]


def _disentangled(tower: Tower, equation: Ratio, held: list[int], symbol: int) -> list[Ratio]:
    """Simplify an equation that holds the symbol in several functions."""
    kinds, parts = [tower.members[i].kind for i in held], grouped(equation.top, held)
    if kinds == ["cos", "sin"] and len(parts) == 2 and 0 not in parts:
        a, b = (tower.whole(parts[key]) for key in sorted(parts))
        return [tower.members[held[0]].arguments[0] - tower.call(sympy.atan, -a / b)]
    if set(kinds) == {"log"}:
        equation = tower.exp(equation / tower.whole(parts[max(parts)])) - ONE
    return list(filter(None, [polynomial_in(tower, equation, symbol, one_root=True)]))


def solved(
    tower: Tower, equations: Sequence[Ratio], symbols: Sequence[int]
) -> Mapping[int, Ratio] | None:
    """Return one solution of as many equations as symbols, found one symbol at a time."""
    if not symbols:
        return {}

    def difficulty(pair: tuple[int, int]) -> tuple[int, bool, int]:
        equation, symbol = equations[pair[0]], pair[1]
        is_linear = solved_for(tower, equation, symbol) is not None
        return len(tower.symbols_in(equation) & set(symbols)), not is_linear, equation.size()

    for place, symbol in sorted(itertools.product(range(len(equations)), symbols), key=difficulty):
        for root in roots_in(tower, equations[place], symbol)[:1]:
            with contextlib.suppress(OutsideField, ZeroDivisionError):
                put = tower.substitution({symbol: root})
                rest = [put(other) for k, other in enumerate(equations) if k != place]
                found = solved(tower, rest, [other for other in symbols if other != symbol])
                if found is not None:
                    return {**found, symbol: tower.substitution(found)(root)}
    return None
