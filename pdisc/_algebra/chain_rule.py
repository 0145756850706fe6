"""Derivatives in x as formulas in the derivatives of x and u in computational variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import sympy
from sympy import Expr, Symbol

from pdisc._formula.assembling import product, total, whole_power
from pdisc._formula.orders import Orders, last_axis, orders_of, shifted
from pdisc._formula.symbolic import substitute

from .calculus import cofactor, derivation, determinant, symbols_in
from .normal_form import NormalForm


def implicit_derivative(
    jacobian: Sequence[Sequence[Expr]], axis: int, along: Callable[[int], Expr]
) -> Expr:
    """Differentiate in one new variable, where ``jacobian[a][b]`` is that of variable b along a.

    `along` gives the derivatives in the old variables, and is asked only for those that count.
    """
    weights = [cofactor(jacobian, a, axis) for a in range(len(jacobian))]
    top = total(product([weight, along(a)]) for a, weight in enumerate(weights) if weight != 0)
    return product([top, whole_power(determinant(jacobian), -1)])


class ChainRule:
    """`value` gives a computational derivative, and must give 0 for those that vanish."""

    def __init__(self, independent: Sequence[str], value: Callable[[str, Orders], Expr]) -> None:
        self.independent, self.value = independent, value
        self.jets: dict[Symbol, tuple[str, Orders]] = {}
        self.formulas: dict[tuple[str, Orders], Expr] = {}

    def __call__(self, name: str, orders: Orders) -> Expr:
        formula = self._formula(name, orders)
        return substitute(
            formula, {jet: self.value(*self.jets[jet]) for jet in symbols_in(formula)}
        )

    def jacobian(self) -> list[list[Expr]]:
        units = orders_of(1, len(self.independent))
        return [[self._jet(name, unit) for name in self.independent] for unit in units]

    def volume(self) -> Expr:
        volume = determinant(self.jacobian())
        return substitute(volume, {jet: self.value(*self.jets[jet]) for jet in symbols_in(volume)})

    def _jet(self, name: str, orders: Orders) -> Expr:
        if name in self.independent and self.value(name, orders) == 0:
            return sympy.S.Zero
        symbol = Symbol(f"<{name} {orders}>")
        self.jets[symbol] = (name, orders)
        return symbol

    def _formula(self, name: str, orders: Orders) -> Expr:
        if not any(orders):
            return self._jet(name, orders)
        if (name, orders) not in self.formulas:
            axis = last_axis(orders)
            lower = self._formula(name, shifted(orders, axis, -1))

            def along(a: int) -> Expr:
                return derivation(
                    lambda jet: self._jet(self.jets[jet][0], shifted(self.jets[jet][1], a))
                )(lower)

            formula = implicit_derivative(self.jacobian(), axis, along)
            self.formulas[name, orders] = NormalForm().reduce(formula)
        return self.formulas[name, orders]
