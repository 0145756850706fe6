"""Formulas as graphs in the values at nearby nodes, with each flux differenced as a flux.

What leaves one cell then enters the next, so the mean is kept to rounding, and no coefficient is
differentiated. A flux such as D*u_x is taken midway between the nodes. Where D is not smooth, at an
interface or at the edge of a dry region, the difference of high order would overshoot, so there it
gives way to that of order 2.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, cached_property

import sympy
from sympy import Expr

from pdisc._formula.symbolic import names, substitute
from pdisc._jit.graph import (
    CONDITIONS,
    ONE,
    ZERO,
    Value,
    Varies,
    apply,
    given,
    gradients,
    in_order,
    where,
)
from pdisc._jit.lowering import Lowering

from ..loop.stepper import Row, Source
from .rates import Rates, outer_brackets
from .stencils import centred, difference, difference_between, reach, staggered

# The fourth difference of D, over what it could be for values of that size. Between these two, the
# order falls to 2. A sine wave reaches the first at 10 nodes to a wavelength.
_SMOOTH, _ROUGH = 0.01, 0.03
_DRY = 1e-100  # stands for a depth of zero under a root, whose slope is then finite


def cell(source: int, row: int = 0, offset: int = 0, from_right: bool = False) -> Value:
    return given("cell", (int(source), int(row), offset, from_right), Varies.U)  # type: ignore[arg-type]


def cells_in(outputs: list[Value]) -> list[Value]:
    return [step for step in in_order(outputs) if step.op == "given" and step.label[0] == "cell"]


class Stencils:
    """A place is counted in half cells from the node, so that odd ones lie between two nodes."""

    def __init__(
        self,
        form: Rates,
        order: int,
        spacing: Value,
        leaves: Mapping[Expr, Value],
        place_of: Callable[[Value], Value],
        periodic: bool,
    ) -> None:
        self.form, self.order, self.spacing, self.leaves = form, order, spacing, leaves
        self.place_of, self.periodic = place_of, periodic
        self.blends: set[Value] = set()  # Newton's method takes these as constant
        self.value = cache(self._value)

    def per_spacing(self, power: int) -> Value:
        return self.per_spacing(power - 1) * (ONE / self.spacing) if power else ONE

    def _value(self, expr: Expr, place: int = 0, order: int = 0) -> Value:
        form, order, leaves = self.form, order or self.order, dict(self.leaves)
        # On a period the numbers of the nodes wrap around, and with them x.
        number = cell(Source.FIXED, Row.WRAPPED_NUMBERS, place // 2) + place % 2 / 2
        leaves[form.x] = self.place_of(number)
        for jet, (row, k) in form.jets_in(expr).items():
            leaves[jet] = self._of_row(0, row, k, place, order)
        for jet, (row, k) in form.coefficients_in(expr).items():
            leaves[jet] = self._of_row(Source.FIXED, Row.COEFFICIENTS + row, k, place, order)
        for bracket in outer_brackets(expr):
            leaves[bracket] = self._bracket(bracket, place, order)
        for base, symbol in self._dry_symbols.items():
            if symbol in names(expr):
                leaves[symbol] = apply("max", self.value(base, place, order), _DRY)
        return Lowering(leaves)(expr)

    def _of_row(self, source: int, row: int, k: int, place: int, order: int) -> Value:
        return self._difference(lambda at: cell(source, row, at // 2), k, place, order)

    def _difference(self, at: Callable[[int], Value], k: int, place: int, order: int) -> Value:
        """The derivative of order k, from values at the nodes."""
        scale, far = self.per_spacing(k), reach(k, order)
        if place % 2:
            return difference_between(lambda j: at(place - 1 + 2 * j), k, order, scale)
        return difference({j: at(place + 2 * j) for j in range(-far, far + 1)}, k, order, scale)

    def _bracket(self, bracket: sympy.Derivative, place: int, order: int) -> Value:
        """Terms such as u^2 get the difference that u_x has, so that a boost changes them alike."""
        between, at_nodes = (sympy.S.Zero, bracket.expr) if place % 2 else self._split(bracket.expr)
        total = ZERO
        if at_nodes != 0:
            flux = self.floored(at_nodes)
            total += self._difference(lambda at: self.value(flux, at, order), 1, place, order)
        if between != 0:
            right, left = (self._flux(between, place + side, order) for side in (1, -1))
            total += (right - left) * self.per_spacing(1)
        if not self.periodic and not place and _may_be_singular(bracket.expr):
            # At and beyond a wall, a flux such as u/x need not have a value.
            smooth = self.value(self.form.by_product_rule(bracket), place, order)
            return where(abs(total) < float("inf"), total, smooth)
        return total

    def _split(self, flux: Expr) -> tuple[Expr, Expr]:
        """The terms that are taken between the nodes, and the others."""
        terms = sympy.Add.make_args(flux)
        odd = [term for term in terms if self._depth(term) % 2]
        return sympy.Add(*odd), sympy.Add(*(term for term in terms if term not in odd))

    def passing(self, term: Expr, place: int) -> Value:
        """For a bracket or a derivative, what passes between two nodes: it is their difference."""
        if term.is_Derivative:
            (between, at_nodes), k = self._split(term.expr), 1
        else:
            row, k = self.form.jets_in(term)[term]
            between, at_nodes = sympy.S.Zero, self.form.jet(row, 0)
        total, weights = self._flux(between, place, self.order), centred(k, self.order)
        for j in range(len(weights)):
            right, left = (
                self.value(self.floored(at_nodes), place + s * (2 * j + 1)) for s in (1, -1)
            )
            total += (right + left if k % 2 else right - left) * (
                self.per_spacing(k - 1) * sum(weights[j:])
            )
        return total

    def _flux(self, expr: Expr, place: int, order: int) -> Value:
        """What passes between two nodes: the difference of two of these has the full order."""
        flux, weights = self.floored(expr), staggered(1, order)
        high = sum(
            (
                self.value(flux, place + 2 * j, order) * sum(weights[abs(j) :])
                for j in range(1 - len(weights), len(weights))
            ),
            ZERO,
        )
        if order == 2 or (roughness := self._roughness(expr, place, order)) is ZERO:
            return high
        low = self.value(flux, place, 2)
        self.blends.add(share := apply("min", (_ROUGH - roughness) * (1 / (_ROUGH - _SMOOTH)), 1))
        return where(share > 0, low + share * (high - low), low)

    def _roughness(self, flux: Expr, place: int, order: int) -> Value:
        """Of the factors of the flux's highest derivatives. It is NaN where they are all zero."""
        form, worst = self.form, ZERO
        slopes = form.slopes_of(flux)
        highest = max((k for _, k in slopes), default=0)
        for factor in {slope for (_, k), slope in slopes.items() if k == highest}:
            if not (form.x in names(factor) or form.system.equations.jets(factor, sympy.S.Zero)):
                continue
            far, floored = 2 * order - 3, self.floored(factor)
            nodes = [self.value(floored, place + j, 2) for j in range(-far, far + 1, 2)]
            for a, b, c, d, e in zip(*(nodes[k:] for k in range(5)), strict=False):
                size = (abs(a) + abs(e)) + 4 * (abs(b) + abs(d)) + 6 * abs(c)
                share = abs((a + e) - 4 * (b + d) + 6 * c) / size
                worst = share if worst is ZERO else apply("max", worst, share)
        return worst

    def _depth(self, expr: Expr) -> int:
        return max((order for _, order in self.form.slopes_of(expr)), default=0)

    @cached_property
    def depths(self) -> list[Expr]:
        """What fluxes take fractional powers of. At a front, it dips a little below zero."""
        brackets = {b for rate in self.form.rates for b in rate.atoms(sympy.Derivative)}
        powers = {power for bracket in brackets for power in bracket.expr.atoms(sympy.Pow)}
        bases = {p.base for p in powers if p.exp.is_positive and not p.exp.is_integer}
        return sorted((base for base in bases if self.form.jets_in(base)), key=str)

    @cached_property
    def _dry_symbols(self) -> dict[Expr, Expr]:
        return {base: sympy.Dummy() for base in self.depths}

    def floored(self, expr: Expr) -> Expr:
        symbols, inner = self._dry_symbols, outer_brackets(expr)
        powers = [p for p in expr.atoms(sympy.Pow) if p.base in symbols and not p.exp.is_integer]
        floored = {power: symbols[power.base] ** power.exp for power in powers}
        return substitute(expr, floored | dict(zip(inner, inner, strict=True))) if powers else expr


def _may_be_singular(flux: Expr) -> bool:
    powers = (power for power in flux.atoms(sympy.Pow) if power.base.free_symbols)
    return any(not (power.exp.is_Integer and power.exp > 0) for power in powers) or any(
        call.func.__name__ not in ("exp", "sin", "cos", "tanh", "heaviside", "sign", "Abs")
        for call in flux.atoms(sympy.Function)
    )


def tangents(outputs: list[Value], constant: set[Value]) -> list[Value]:
    """How the outputs change when the level in source 0 changes by the level in source 1."""
    changes = {
        value: cell(1, *value.label[1][1:]) for value in cells_in(outputs) if not value.label[1][0]
    }
    # The source LEAKS holds their changes, once the line GHOST_TANGENT has run.
    changes |= {value: value for value in cells_in(outputs) if value.label[1][0] == Source.LEAKS}
    for step in in_order(outputs, changes):
        moving = [arg for arg in dict.fromkeys(step.args) if arg in changes]
        if not moving or step in constant or step.op in CONDITIONS:
            continue
        if step.op == "where":
            changes[step] = where(step.args[0], *(changes.get(arg, ZERO) for arg in step.args[1:]))
        elif step.op == "sqrt":  # so that u*sqrt(u) has a slope at zero
            changes[step] = where(step > 0, 0.5 / step, 0) * changes[moving[0]]
        else:
            (slopes,) = gradients([step], [arg for arg in step.args if arg.varies])
            changes[step] = sum((slopes[arg] * changes[arg] for arg in moving), ZERO)
    return [changes.get(output, ZERO) for output in outputs]
