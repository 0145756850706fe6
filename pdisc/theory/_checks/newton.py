"""Newton's method in many digits, for any number of equations and unknowns."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from fractions import Fraction

from sympy import Expr, Symbol

from pdisc._algebra.arithmetic import Arithmetic, Number, Singular, Vector
from pdisc._algebra.numbers import Dual, Point, gradient, without_gradient
from pdisc._runtime.time_limit import spend

_STEPS, _SETBACKS = 40, 8  # where there is no root, the residual stops falling
_PRODUCT = 5  # units of work in a product of two long numbers


def newton(
    exprs: Sequence[Expr],
    unknowns: Sequence[Symbol],
    start: Callable[[Symbol], Number],
    arithmetic: Arithmetic,
) -> dict[Symbol, Number]:
    """Return values of the unknowns at which the formulas vanish, or raise `Singular`.

    `start` gives a value for every symbol. Where there are more unknowns than needed, the earlier
    ones are changed and the others keep their values. Equations may repeat each other.
    """
    values, one = {symbol: start(symbol) for symbol in unknowns}, arithmetic.number(Fraction(1))
    smallest, setbacks = math.inf, 0
    for _ in range(_STEPS):
        point = Point(arithmetic, lambda s: Dual(values[s], {s: one}) if s in values else start(s))
        residuals = list(map(point, exprs))
        size = max(abs(without_gradient(residual)) for residual in residuals)
        if size >= smallest and (setbacks := setbacks + 1) > _SETBACKS:
            break
        smallest = min(smallest, size)
        if not (changes := _solved(residuals, unknowns, arithmetic.noise)):
            break
        values.update({s: values[s] - changes[s] for s in unknowns if s in changes})
        # A small residual alone is no root, as exp(-z) shows. The error is now about its square.
        if max(size, *map(abs, changes.values())) < arithmetic.noise:
            return values
    raise Singular


def _solved(residuals: Iterable[Number], unknowns: Sequence[Symbol], noise: Number) -> Vector:
    """Solve the linearized equations, by Gauss's elimination."""
    rows: list[tuple[Hashable, Vector, Number]] = []
    for residual in residuals:
        slopes, right = dict(gradient(residual)), without_gradient(residual)
        for pivot, row, known in rows:
            if multiple := slopes.pop(pivot, 0):
                spend(_PRODUCT * len(row))
                slopes.update({s: slopes.get(s, 0) - multiple * row[s] for s in row})
                right -= multiple * known
        if usable := [s for s in unknowns if abs(slopes.get(s, 0)) > noise]:
            head = slopes.pop(usable[0])
            rows.append((usable[0], {s: slope / head for s, slope in slopes.items()}, right / head))
    changes: Vector = {}
    for pivot, row, right in reversed(rows):
        changes[pivot] = right - sum(row[s] * changes[s] for s in row if s in changes)
    return changes
