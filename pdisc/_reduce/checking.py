"""Whether formulas solve equations: by an identity, or else at points in many digits."""

from __future__ import annotations

import contextlib
import functools
import itertools
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TypeVar

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._algebra.branches import sign_cases
from pdisc._formula.building import UNIT
from pdisc._formula.equations import Equations
from pdisc._formula.symbolic import differentiate, leaves, parts, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import work_limit
from pdisc.theory._lie.field.inverting import roots_in
from pdisc.theory._lie.field.tidying import adjoin_unit, composed
from pdisc.theory._lie.field.tower import Tower, in_tower

Point = Mapping[Expr, float]
_Result = TypeVar("_Result")

_WORK_OF_AN_IDENTITY = 2_000_000
_ATTEMPTS, _ENOUGH_POINTS = 40, 4
_RANGES = ((0, 1), (0, 5), (-1, 1), (0, 0.1), (-5, 5), (0, 100))
_SWITCHING = ("Abs", "sign", "heaviside", "min", "max")
_BESIDE = 1e-4  # a switch, relative to its place
_OPAQUE = (AppliedUndef, sympy.Derivative, sympy.Subs, sympy.Integral)


def failing(equations: Equations, formulas: Mapping[str, Expr]) -> Expr | None:
    """Return the first equation that the formulas do not solve, if there is one."""
    variables = list(map(Symbol, equations.independent))

    def is_identity(expr: Expr, tower: Tower) -> bool:
        jets = {}
        for jet, (name, orders) in equations.jets(expr).items():
            value = tower.convert(formulas[name])
            for variable in _repeated(variables, orders):
                value = tower.along(tower.symbol(variable))(value)
            jets[tower.symbol(jet)] = value
        return not tower.substitution(jets)(tower.convert(expr))

    for expr in equations.exprs:
        if not _in_tower(functools.partial(is_identity, expr)):
            jets = {}
            for jet, (name, orders) in equations.jets(expr).items():
                jets[jet] = formulas[name]
                for variable in _repeated(variables, orders):
                    jets[jet] = differentiate(jets[jet], variable)
            if not vanishes(composed(expr, jets)):
                return expr
    return None


def _repeated(variables: list[Symbol], orders: tuple[int, ...]) -> list[Symbol]:
    return [v for v, order in zip(variables, orders, strict=True) for _ in range(order)]


def _in_tower(work: Callable[[Tower], _Result]) -> _Result | None:
    """A tower refuses the functions that it does not know, and may miss a zero."""

    def task(tower: Tower) -> _Result:
        adjoin_unit(tower)
        return work(tower)

    failures = InputError, UndecidedError, ZeroDivisionError
    with contextlib.suppress(*failures), work_limit(_WORK_OF_AN_IDENTITY):
        return in_tower(task)
    return None


def vanishes(expr: Expr) -> bool:
    """Tell whether a formula is zero for all values of its symbols and arbitrary functions."""
    opaque = [part for part in parts(expr) if isinstance(part, _OPAQUE) or part.is_Indexed]
    expr = expr.xreplace({part: Symbol(f"<{part}>") for part in opaque})
    return _in_tower(lambda tower: not tower.convert(expr)) or _vanishes_at_points(expr)


def _vanishes_at_points(expr: Expr) -> bool:
    symbols, points = sorted(leaves(expr) - {UNIT}, key=str), []
    for attempt in range(_ATTEMPTS):
        draws = random.Random(attempt)
        points.append({s: draws.uniform(*_RANGES[attempt % len(_RANGES)]) for s in symbols})
    answers = (_vanishes_at(expr, point) for point in points)
    met = list(itertools.islice((a for a in answers if a is not None), _ENOUGH_POINTS))
    if met != [True] * _ENOUGH_POINTS:
        return False
    others = _beside_switches(expr, points[:_ENOUGH_POINTS])
    return all(_vanishes_at(expr, point) is not False for point in others)


def _beside_switches(expr: Expr, points: Sequence[Point]) -> Iterator[Point]:
    """Move some points to both sides of each switch: they may all miss a piece of max(z - 9, 0)."""
    for part in parts(expr):
        if part.func.__name__ in _SWITCHING:
            switch = part.args[0] - sympy.Add(*part.args[1:])
            zeros = _in_tower(functools.partial(_zeros, switch)) or []
            for (symbol, zero), point in itertools.product(zeros, points):
                if (place := zero.evalf(subs=point)).is_real and place.is_number:
                    for side in (_BESIDE, -_BESIDE):
                        yield {**point, symbol: float(place) + side * (float(abs(place)) or 1)}


def _zeros(expr: Expr, tower: Tower) -> list[tuple[Expr, Expr]]:
    """An absolute value within is taken with each sign."""
    return [
        (symbol, tower.write(root))
        for case in sign_cases(expr)
        for symbol in sorted(leaves(case) - {UNIT}, key=str)
        for root in roots_in(tower, tower.convert(case), tower.symbol(symbol))
    ]


def _vanishes_at(expr: Expr, point: Point) -> bool | None:
    """Rounding errors change as digits are added, and a true value does not."""
    coarse, fine = (_size(expr, point, digits) for digits in (80, 120))
    if coarse is None or fine is None:
        return None
    return not abs(coarse - fine) < fine / 2


def _size(expr: Expr, point: Point, digits: int) -> Expr | None:
    """Return the absolute value, or None outside the real domain of a root or a logarithm."""
    values = {UNIT: sympy.I} | {symbol: sympy.Float(x, digits) for symbol, x in point.items()}
    for part in parts(expr):
        if part not in values:
            arguments = [values[argument] for argument in part.args]
            is_branched = part.func is sympy.log or (part.is_Pow and not part.exp.is_Integer)
            if is_branched and arguments[0].is_negative:
                return None
            value = substitute(part, dict(zip(part.args, arguments, strict=True)))
            is_plain = not isinstance(value, Expr) or (not part.args and part.is_Rational)
            values[part] = value if is_plain else value.evalf(digits)
    size = abs(values[expr]).evalf(5)
    return size if size.is_Number and size.is_finite else None
