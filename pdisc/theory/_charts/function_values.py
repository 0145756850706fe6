"""A group's functions on a mesh: their values, and what stands for their derivatives.

Where a function's one argument varies along one axis, its parameters are a value and the slopes
between neighbours, in which normalization equations are far simpler than in the values.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.calculus import determinant, symbols_in
from pdisc._algebra.chain_rule import implicit_derivative
from pdisc._algebra.normal_form import NormalForm
from pdisc._formula.names import jet_symbol
from pdisc._formula.orders import Orders, last_axis, shifted
from pdisc._formula.symbolic import node, substitute
from pdisc._runtime.errors import InputError

from .chart import remembered
from .definition import Definition, GroupParameter
from .differences import Rule
from .mesh import Mesh

Arguments = tuple[Expr, ...]


class FunctionValues:
    """Without `rules`, each derivative at each node is a parameter: the product action."""

    def __init__(
        self, definition: Definition, mesh: Mesh, rules: Mapping[str, Rule] | None
    ) -> None:
        self.definition, self.mesh, self.rules = definition, mesh, rules
        self.parameters = {Symbol(name): GroupParameter(name) for name in definition.constants}
        # Each value that a formula reads has a symbol, which the user sees by a label like f[1].
        self.labels: dict[Symbol, Expr] = {}
        self.in_parameters: dict[Symbol, Expr] = {}  # each value, in parameters and coordinates
        self.in_values: dict[Symbol, Expr] = {}  # the reverse: each parameter, in the values
        self.places: dict[Symbol, tuple[str, Orders]] = {}  # its function and its node
        self._reads: dict[tuple[str, Arguments, Orders], Symbol] = {}

    def read(self, formula: Expr, offsets: Orders) -> Expr:
        """Return a formula at a node, in coordinates and the values of functions that it reads."""
        values = {}
        for symbol in symbols_in(formula):
            if symbol.name in self.definition.variables:
                values[symbol] = self.mesh.value(symbol.name, offsets)
            elif (jet := self.definition.jets.get(symbol)) and jet.at:
                values[symbol] = self._derivative(jet.name, jet.at, jet.orders, offsets)
        return substitute(formula, values)

    def at(self, formula: Expr, offsets: Orders) -> Expr:
        """Return a formula at a node, in coordinates and parameters."""
        return substitute(self.read(formula, offsets), self.in_parameters)

    @remembered
    def _argument(self, argument: Expr, offsets: Orders) -> Expr:
        return sympy.expand_mul(self.read(argument, offsets))

    @remembered
    def _axes(self, argument: Expr) -> list[int]:
        """Return the axes along which an argument varies, a variable's own first."""
        mesh = self.mesh
        here = self._argument(argument, mesh.base)
        axes = [
            a
            for a in range(mesh.dimension)
            if self._argument(argument, shifted(mesh.base, a)) != here
        ]
        own = mesh.own_axis(str(argument)) if str(argument) in mesh.independent else None
        return sorted(axes, key=lambda axis: axis != own)

    @remembered
    def _derivative(self, name: str, at: Arguments, orders: Orders, offsets: Orders) -> Expr:
        if self.rules is None or not any(orders):
            return self._value(name, at, orders, offsets)
        rule, slot = self.rules[name], last_axis(orders)
        lower, axes = shifted(orders, slot, -1), self._independent_axes(name, at)

        def quotient(row: int, formula: Expr | None = None) -> Expr:
            def value(k: int) -> Expr:
                there = shifted(offsets, axes[row], k)
                if formula is None:
                    return self._derivative(name, at, lower, there)
                return self._argument(formula, there)

            return rule(value, lambda k: self._argument(at[row], shifted(offsets, axes[row], k)))

        if len(at) == 1:
            return quotient(0)
        algebra = NormalForm()
        jacobian = [[algebra.reduce(quotient(row, a)) for a in at] for row in range(len(at))]
        return implicit_derivative(jacobian, slot, quotient)

    @remembered
    def _independent_axes(self, name: str, at: Arguments) -> tuple[int, ...]:
        base = self.mesh.base
        for axes in itertools.product(*map(self._axes, at)):
            steps = [
                [self._argument(a, shifted(base, axis)) - self._argument(a, base) for a in at]
                for axis in axes
            ]
            if NormalForm().convert(determinant(steps)):
                return axes
        raise InputError(
            f"The derivatives of {name}({', '.join(map(str, at))}) have no difference quotient: "
            "its arguments do not vary independently on the mesh. Use product_action()."
        )

    def _value(self, name: str, at: Arguments, orders: Orders, offsets: Orders) -> Symbol:
        place = tuple(self._argument(argument, offsets) for argument in at)
        if (name, place, orders) not in self._reads:
            axes = sorted({axis for argument in at for axis in self._axes(argument)})
            index = tuple(k if axis in axes else 0 for axis, k in enumerate(offsets))
            which = self.definition.signatures[name].index(at)
            symbol = Symbol(f"<{name} {which} {orders} {index}>")
            self.labels[symbol] = self._label(name, at, orders, index, axes, place)
            self.places[symbol] = (name, index)
            if name in self.definition.named:
                self.in_parameters[symbol] = self.at(self.definition.named[name], index)
            elif self._has_slopes(name, at, axes) and any(index):
                self.in_parameters[symbol] = self._by_slope(symbol, name, at, index, axes[0])
            else:
                self.parameters[symbol] = GroupParameter(name, place, orders)
                self.in_parameters[symbol] = self.in_values[symbol] = symbol
            self._reads[name, place, orders] = symbol
        return self._reads[name, place, orders]

    def _has_slopes(self, name: str, at: Arguments, axes: list[int]) -> bool:
        alone = len(self.definition.signatures[name]) == 1
        return self.rules is not None and alone and len(at) == len(axes) == 1

    def _by_slope(self, symbol: Symbol, name: str, at: Arguments, index: Orders, axis: int) -> Expr:
        inward = shifted(index, axis, -1 if index[axis] > 0 else 1)
        neighbour = self._value(name, at, (0,), inward)
        start, end = (self._argument(at[0], offsets) for offsets in (inward, index))
        slope = Symbol(f"<{name}' {index}>")
        self.parameters[slope] = GroupParameter(name, (start,), (1,), end)
        self.in_values[slope] = (symbol - neighbour) / (end - start)
        return self.in_parameters[neighbour] + slope * (end - start)

    def _label(
        self,
        name: str,
        at: Arguments,
        orders: Orders,
        index: Orders,
        axes: list[int],
        place: Arguments,
    ) -> Expr:
        slots = [str(slot) for slot in self.definition.slot_names(name)]
        head = name + "'" * orders[0] if len(at) == 1 else jet_symbol(name, orders, slots).name
        if len(self.definition.signatures[name]) > 1:
            coordinates = {
                s: self.mesh.to_user(s) for s in symbols_in(*place) if s in self.mesh.sites
            }
            return sympy.Function(head)(*(substitute(argument, coordinates) for argument in place))
        return node(head, *([index[axes[0]]] if len(axes) == 1 else index))
