"""The order of a four-point scheme, measured in arithmetic of several hundred digits.

The four values of a cell are exactly u -+ h u_x/2 -+ k u_y/2 +- hk u_xy/4, for numbers that are
within O(h^2) of those derivatives at its centre. So the equation ties these numbers together, and
the rate at which that relation settles as the cell shrinks is the order on solutions, up to two.
"""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import cache
from typing import Any

import mpmath
import sympy

from ._stencil import X0, X1, Y0, Y1, U

JET = sympy.symbols("x y u u_x u_y u_xy")

_SMALL = 40  # the steps are 10**-_SMALL, and then the square of that
_DIGITS = 9 * _SMALL
_HUGE = 1e24
_POINTS = (
    (0.6173, 0.3719, 0.7307, 0.4513, 0.2897, 0.8311),
    (1.9141, 1.2337, 1.6229, -0.3541, 0.5749, -0.6883),
)


def cell_about(jet: Mapping[Any, Any], h: Any, k: Any) -> dict[sympy.Expr, Any]:
    """The nodes and values of a cell with these steps, from the jet at its centre."""
    x, y, u, u_x, u_y, u_xy = (jet[name] for name in JET)
    cell = {X0: x - h / 2, X1: x + h / 2, Y0: y - k / 2, Y1: y + k / 2}
    for (i, j), value in U.items():
        dx, dy = (2 * i - 1) * h / 2, (2 * j - 1) * k / 2
        cell[value] = u + dx * u_x + dy * u_y + dx * dy * u_xy
    return cell


def exactly(value: float) -> Fraction:
    """The fraction that was probably meant, so that weights of 1/3 and 2/3 add up to 1."""
    simple = Fraction(value).limit_denominator(1000)
    return simple if float(simple) == value else Fraction(repr(value))


def order_of(equation: sympy.Expr, values: Mapping[str, Any]) -> int | None:
    """1 or 2, or None if the equation tends to no PDE, whatever the shape of the cell."""
    context = mpmath.MPContext()
    context.dps = _DIGITS
    small = context.mpf(10) ** -_SMALL
    parameters = {
        sympy.Symbol(name): context.convert(
            exactly(value) if isinstance(value, float) else 0.5 + 0.0731 * (place + 1) ** 0.5
        )
        for place, (name, value) in enumerate(values.items())
    }

    def residual(jet: dict[Any, Any], name: sympy.Symbol, h: Any, k: Any) -> Callable[[Any], Any]:
        return lambda v: _value(context, equation, parameters | cell_about(jet | {name: v}, h, k))

    for name in JET[:2:-1]:
        for point in _POINTS:
            jet = dict(zip(JET, map(context.mpf, point), strict=True))
            try:
                limit = _root(residual(jet, name, small**2, 0.79 * small**2), jet[name], small**3)
                near = _root(residual(jet, name, 0.61 * small, 1.13 * small), limit, small**3)
            except (ArithmeticError, TypeError, ValueError):
                continue
            gap = abs(near - limit)
            return 2 if gap < small**1.6 else 1 if gap < small**0.6 else None
    return None


def _root(function: Callable[[Any], Any], start: Any, tolerance: Any) -> Any:
    """By the secant method. mpmath's would go on with numbers too large to compute with."""
    old, new = start + 1e-3, start
    old_value = function(old)
    for _ in range(60):
        value = function(new)
        old, old_value, new = new, value, new - value * (new - old) / (value - old_value)
        if not abs(new) < _HUGE:
            break
        if abs(new - old) < tolerance:
            return new
    raise ArithmeticError


def _value(context: Any, equation: sympy.Expr, known: Mapping[sympy.Expr, Any]) -> Any:
    @cache
    def value(expr: sympy.Expr) -> Any:
        if expr in known:
            return known[expr]
        if expr.is_Rational:
            return context.mpf(expr.p) / expr.q
        if expr.is_NumberSymbol:
            return +context.pi if expr is sympy.pi else +context.e
        args = [value(arg) for arg in expr.args]
        if expr.is_Add:
            return context.fsum(args)
        if expr.is_Mul:
            return context.fprod(args)
        if abs(args[-1]) > 1 / context.eps:  # a tower of such powers would never end
            raise OverflowError
        if expr.is_Pow:
            return context.power(*args)
        return getattr(context, "fabs" if expr.func is sympy.Abs else type(expr).__name__)(*args)

    return value(equation)
