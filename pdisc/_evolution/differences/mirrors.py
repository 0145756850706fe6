"""Tells whether both walls are mirrors, as they are for u_t = (u*u_x)_x with u_x = 0.

The solution then goes on beyond each wall as its own reflection. So the nodes on the walls can be
stepped like the others, and the trapezoidal rule's total of a flux's unknown is kept to rounding.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from sympy import Expr, Symbol

from pdisc._formula.symbolic import names
from pdisc._jit.graph import evaluate
from pdisc._jit.line import line_input
from pdisc._jit.lowering import Lowering
from pdisc._runtime.arrays import Floats

from ..inputs.formulas import values_of
from ..inputs.walls import Walls
from ..problem import InitialValueProblem
from .rates import Rates

_NEAR = 12  # cells from a wall, beyond which no difference at it reads
_SLOPE_AND_FOURTH_DIFFERENCE = np.array([[-25 / 12, 4, -3, 4 / 3, -1 / 4], [1, -4, 6, -4, 1]])
EVEN, ODD, NEITHER = 1, -1, 0


def are_mirrors(form: Rates, problem: InitialValueProblem, rows: Floats) -> bool:
    walls, x = problem.walls, problem.axes[0]
    if not walls or not all(walls.conditions) or len(x) <= 2 * _NEAR:
        return False
    values = values_of([*form.system.equations.parameters, *walls.parameters], problem.parameters)
    mesh = x.item(0), x.item(-1), x.item(1) - x.item(0)
    if not _are_even(form, walls, mesh, tuple(values.items())) or problem.has_unsteady_coefficients:
        return False
    coefficients = problem.coefficient_rows(problem.t[0])
    if (
        np.ptp(coefficients[:, :_NEAR], axis=1).any()
        or np.ptp(coefficients[:, -_NEAR:], axis=1).any()
    ):
        return False
    return not any(_has_a_slope(u[::way], np.ptp(u)) for u in rows for way in (1, -1))


def _has_a_slope(u: Floats, size: float) -> bool:
    """Smooth data with a slope at the wall would have a kink there, and lose their order."""
    slope, bend = (abs(float(u[:5] @ weights)) for weights in _SLOPE_AND_FOURTH_DIFFERENCE)
    return bool(slope > max(1e-7 * size, 10 * bend))


@lru_cache(maxsize=256)
def _are_even(
    form: Rates,
    walls: Walls,
    mesh: tuple[float, float, float],
    values: tuple[tuple[str, float], ...],
) -> bool:
    """Whether reflection keeps the equations, and any even level meets the conditions."""
    *ends, spacing = mesh
    for end, conditions in zip(ends, walls.conditions, strict=True):
        parity = _Parity(form, end, spacing * np.arange(1, 2 * _NEAR) / 2, dict(values))
        if any(parity(rate) != EVEN for rate in form.rates):
            return False
        if any(parity(condition) != ODD for condition in conditions):
            return False
    return True


class _Parity:
    """About a wall, if all rows are even. Parts in x alone are tried at the `distances`."""

    def __init__(
        self, form: Rates, wall: float, distances: Floats, values: dict[str, float]
    ) -> None:
        self.form, self.wall, self.distances, self.values = form, wall, distances, values

    def __call__(self, expr: Expr) -> int:
        form, own = self.form, names(expr)
        if form.x in own and own <= {form.x, *map(Symbol, self.values)}:
            return self._by_values(expr)
        if expr.is_Derivative:
            return -self(expr.expr)
        if not expr.args:
            jet = (form.jets_in(expr) | form.coefficients_in(expr)).get(expr)
            return (-1) ** jet[1] if jet else EVEN
        parts = list(map(self, expr.args))
        if expr.is_Mul:
            return math.prod(parts)
        if expr.is_Add:
            return parts[0] if len(set(parts)) == 1 else NEITHER
        if expr.is_Pow and expr.exp.is_Integer:
            return parts[0] if expr.exp % 2 else abs(parts[0])
        if expr.func.__name__ == "Abs":
            return abs(parts[0])
        return EVEN if set(parts) == {EVEN} else NEITHER

    def _by_values(self, expr: Expr) -> int:
        if expr.is_Derivative:
            return -self(expr.expr)
        leaves = {symbol: line_input(k) for k, symbol in enumerate(sorted(names(expr), key=str))}
        places = self.wall + np.array([self.distances, -self.distances])
        inputs = {leaf: self.values.get(symbol.name, places) for symbol, leaf in leaves.items()}
        one, other = evaluate([Lowering(leaves)(expr)], inputs)[0]
        allowed = 1e-12 * np.abs(one).max()
        return next(
            (sign for sign in (EVEN, ODD) if np.abs(one - sign * other).max() <= allowed), NEITHER
        )
