"""Keeps a flux from leaking through a wall.

Inside, what leaves one cell enters the next. At a wall, the fluxes between the first nodes
extrapolate to one that differs from the wall's own by the error of the differences. In a long run
that leak would add up without bound, so it is given back to the first node. A quadrature of the
level, of the order of the differences, then changes by the walls' fluxes alone.
"""

from __future__ import annotations

from functools import cache, reduce

import sympy
from sympy import Expr

from pdisc._formula.symbolic import names
from pdisc._jit.graph import ONE, ZERO, Value, apply, in_order, replaced, where

from .fluxes import Stencils, cell, cells_in
from .ghosts import Wall
from .rates import Rates, opaque_brackets


def flux_of(form: Rates, row: int, conditions: list[Expr]) -> dict[Expr, Expr]:
    """The factor of each derivative among a rate's terms; none, if no leak is to be mended.

    That is for a diffusion, at a wall whose conditions bear on its flux. A single derivative with
    a constant factor does not leak, and for waves the mend could be unstable.
    """
    order = max((k for _, k in form.slopes[row]), default=0)
    given = max((k for _, k in form.jets_in(*conditions).values()), default=0)
    if form.constrained[row] or form.rows[row][1] or order % 2 or given < order - 1:
        return {}
    rate, brackets = opaque_brackets(form.rates[row])
    terms = {s: s for s, (_, k) in form.jets_in(rate).items() if k} | brackets
    factors = {term: rate.diff(symbol) for symbol, term in terms.items()}
    constants = {form.t, *map(sympy.Symbol, form.system.equations.parameters)}
    factors = {term: factor for term, factor in factors.items() if names(factor) <= constants}
    inside = [form.by_product_rule(term.expr) for term in factors if term.is_Derivative]
    has_slopes = any(k for _, k in form.coefficients_in(*inside).values())
    is_mixed = any({(row, 0), (row, 1)} <= set(form.jets_in(c).values()) for c in conditions)
    return factors if (inside or (is_mixed and len(factors) > 1)) and not has_slopes else {}


def leak(
    stencils: Stencils,
    wall: Wall,
    side: int,
    own_row: int,
    terms: dict[Expr, Expr],
    frozen: set[Value],
) -> Value:
    """What is to be added to the rate at the first node. Adds the shares of blends to `frozen`."""
    form, weights, inward = stencils.form, _to_the_wall(stencils.order), 1 - 2 * side
    extrapolated = at_wall = ZERO
    for term, factor in terms.items():
        for j, weight in enumerate(weights):
            passing = stencils.passing(term, inward * (2 * j - 1))
            extrapolated += stencils.value(factor) * passing * weight
        if term.is_Derivative:
            at_wall += wall.value(factor * form.by_product_rule(term.expr))
        else:
            row, order = form.jets_in(term)[term]
            at_wall += wall.value(factor * form.jet(row, order - 1))

    # From offsets around the first node to the cells and ghosts that the walls' line knows.
    shares, cells = [step for step in in_order([extrapolated]) if step in stencils.blends], {}
    shares.append(_if_diffusion_rules(stencils, own_row))
    for value in cells_in([extrapolated, *shares]):
        source, row, offset, _ = value.label[1]
        if source == 0 and inward * offset < 0:
            cells[value] = wall.ghosts(row)[abs(offset) - 1]
        else:
            cells[value] = cell(source, row, offset - side, bool(side))
    extrapolated, *shares = replaced([extrapolated, *shares], cells)
    # Across a front there is nothing to extrapolate.
    smoothness = reduce(lambda least, share: apply("min", least, share), shares, ONE)
    frozen.update([*shares, smoothness])
    amount = (extrapolated - at_wall) * (stencils.per_spacing(1) * (inward / weights[0]))
    return where((smoothness > 0) & (abs(amount) < float("inf")), smoothness * amount, ZERO)


def _if_diffusion_rules(stencils: Stencils, row: int) -> Value:
    """1 or 0: where a drift crosses a cell faster than diffusion does, the row is like a wave."""
    slopes = stencils.form.slopes[row]
    other, order = max(slopes, key=lambda jet: (jet[1], jet[0] == row))
    if (other, order - 1) not in slopes:
        return ONE
    drift, diffusion = (
        stencils.value(stencils.floored(slopes[other, k])) for k in (order - 1, order)
    )
    return where(abs(drift * stencils.spacing) <= 2 * abs(diffusion), ONE, ZERO)


@cache
def _to_the_wall(order: int) -> list[float]:
    """Weights for what passes at 1/2, 3/2, ...: its mean from -1/2 to 1/2 is the flux at 0."""
    half = sympy.S.Half
    powers = sympy.Matrix(order, order, lambda power, j: (j + half) ** power)
    means = sympy.Matrix([0 if power % 2 else half**power / (power + 1) for power in range(order)])
    return list(map(float, powers.solve(means)))
