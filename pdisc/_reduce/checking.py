"""Whether formulas solve equations: by an identity, or else at points in many digits."""

from __future__ import annotations

import contextlib
import functools
import random
from collections.abc import Callable, Mapping

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.building import UNIT
from pdisc._formula.equations import Equations
from pdisc._formula.symbolic import differentiate, leaves, parts, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import work_limit
from pdisc.theory._lie.field.tidying import adjoin_unit, composed
from pdisc.theory._lie.field.tower import Tower, in_tower

_WORK_OF_AN_IDENTITY = 2_000_000
_ATTEMPTS, _ENOUGH_POINTS = 40, 4
_RANGES = ((0, 1), (0, 5), (-1, 1), (0, 0.1), (-5, 5))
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
        if not _shown(functools.partial(is_identity, expr)):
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


def _shown(test: Callable[[Tower], bool]) -> bool:
    """A tower refuses the functions that it does not know, and may miss a zero."""

    def task(tower: Tower) -> bool:
        adjoin_unit(tower)
        return test(tower)

    failures = InputError, UndecidedError, ZeroDivisionError
    with contextlib.suppress(*failures), work_limit(_WORK_OF_AN_IDENTITY):
        return in_tower(task)
    return False


def vanishes(expr: Expr) -> bool:
    """Tell whether a formula is zero for all values of its symbols and arbitrary functions."""
    opaque = [part for part in parts(expr) if isinstance(part, _OPAQUE) or part.is_Indexed]
    expr = expr.xreplace({part: Symbol(f"<{part}>") for part in opaque})
    return _shown(lambda tower: not tower.convert(expr)) or _vanishes_at_points(expr)


def _vanishes_at_points(expr: Expr) -> bool:
    """Rounding errors shrink as digits are added, and a true value does not."""
    symbols, met = sorted(leaves(expr) - {UNIT}, key=str), 0
    for attempt in range(_ATTEMPTS):
        draws = random.Random(attempt)
        point = {symbol: draws.uniform(*_RANGES[attempt % len(_RANGES)]) for symbol in symbols}
        coarse, fine = (_size(expr, point, digits) for digits in (40, 80))
        if coarse is not None and fine is not None:
            if fine > 1e-20 * coarse and fine > 1e-75 * bool(coarse == 0):
                return False
            if (met := met + 1) == _ENOUGH_POINTS:
                return True
    return False


def _size(expr: Expr, point: Mapping[Symbol, float], digits: int) -> Expr | None:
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
