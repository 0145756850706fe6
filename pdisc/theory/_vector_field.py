"""Infinitesimal generators, as vector fields on all the coordinates of an action."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.calculus import partial, symbols_in
from pdisc._algebra.normal_form import NormalForm
from pdisc._formula.names import as_jets, jet_symbol, read_jet
from pdisc._formula.orders import last_axis, shifted
from pdisc._formula.printing import latex, text
from pdisc._formula.symbolic import leaves, substitute
from pdisc._runtime.errors import InputError
from pdisc._runtime.pickling import PublicCall
from pdisc._runtime.time_limit import bounded

from ._charts.chart import Chart
from ._charts.definition import Definition, ElementFormulas
from ._charts.jets import JetChart
from ._charts.types import Formula
from ._complex import Parts, joined, joined_table, parts_among, parts_of
from ._lie.printing import Components, shown


class VectorField:
    """An infinitesimal generator, prolonged to every jet or node.

    ``v("u_x")`` applies it to a formula, and ``v == w`` compares the components.

    Examples
    --------
    >>> import pdisc
    >>> v = pdisc.groups.lie.generator({"f": "x^2"})
    >>> v.components
    {x: x**2, y: 0, u: -2*u*x}
    >>> pdisc.groups.lie.generator({"f": 1}).bracket(v)("x")
    2*x
    """

    def __init__(
        self,
        chart: Chart,
        component: Callable[[Expr], Expr],
        made_by: tuple[Any, ...],
        parts: Parts | None = None,
    ) -> None:
        """`made_by` is a call for pickles. The unknowns that have `parts` are shown as complex."""
        self._chart, self._made_by, self._parts = chart, made_by, parts or {}
        self._component = functools.cache(component)

    def __reduce__(self) -> tuple[object, ...]:
        return PublicCall(f"theory.{self._made_by[0]}"), self._made_by[1:]

    @staticmethod
    def _restore(*arguments: Any) -> VectorField:
        """Pickles call this, under this name."""
        return prolonged(*arguments)

    @property
    @bounded
    def components(self) -> dict[Expr, Expr]:
        """The coefficient of each variable at the base point."""
        return joined_table(
            self._real_components(), self._parts, self._chart.definition.independent
        )

    @bounded
    def _real_components(self) -> dict[Expr, Expr]:
        chart = self._chart
        points = [chart.to_user(chart.from_user(name)) for name in chart.definition.variables]
        return {point: self._apply(point) for point in points}

    @bounded
    def __call__(self, formula: Formula) -> Expr:
        definition = self._chart.definition
        if pair := parts_of(formula, definition):
            rates = self(pair[0]), self(pair[1])
            return joined(rates, parts_among(definition.dependent), definition.independent)
        return self._apply(self._chart.to_user(self._chart.from_user(formula)))

    def _apply(self, expr: Expr) -> Expr:
        moving = [leaf for leaf in leaves(expr) if not leaf.is_Dummy]
        moving = [leaf for leaf in moving if self._chart.leaf_from_user(leaf) is not None]
        # Nodes become symbols, or SymPy would take u[0, 0] for a function of u.
        plain = {leaf: sympy.Dummy() for leaf in moving}
        back, hidden = {dummy: leaf for leaf, dummy in plain.items()}, substitute(expr, plain)
        terms = [
            self._component(leaf) * hidden.diff(plain[leaf]).xreplace(back)
            for leaf in sorted(moving, key=str)
        ]
        return NormalForm().tidy(sympy.Add(*terms))

    def bracket(self, other: VectorField) -> VectorField:
        """Return the Lie bracket [v, w] = vw - wv."""
        if not isinstance(other, VectorField) or not _agree(self._chart, other._chart):
            raise InputError("A bracket needs two generators of the same action.")
        return VectorField(
            self._chart,
            lambda leaf: self._apply(other._component(leaf)) - other._apply(self._component(leaf)),
            ("VectorField.bracket", self, other),
            self._parts,
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, VectorField):
            return NotImplemented
        own, others = self._real_components(), other._real_components()
        return own.keys() == others.keys() and not any(
            NormalForm().convert(own[key] - others[key]) for key in own
        )

    def __repr__(self) -> str:
        return text(shown(self.components))

    def _repr_latex_(self) -> str:
        return f"$${latex(shown(self.components))}$$"


def _agree(one: Chart, other: Chart) -> bool:
    """Tell whether two charts have the same coordinates. On jets, the names settle that."""
    same_names = one.definition.variables == other.definition.variables
    on_jets = type(one) is type(other) is JetChart and one.base == other.base
    return one is other or (on_jets and same_names)


def prolonged(
    components: Components, dependent: tuple[str, ...], parameters: tuple[str, ...], parts: Parts
) -> VectorField:
    """Return the field on jets with these real components, by Lie's prolongation formula."""
    unmoved = {variable.name: variable for variable in components}
    chart = JetChart(Definition(unmoved, dependent, {}, parameters, {}))
    independent = chart.definition.independent

    def total(expr: Expr, axis: int) -> Expr:
        return as_jets(sympy.Derivative(expr, Symbol(independent[axis])), dependent, independent)

    def rate(leaf: Expr) -> Expr:
        if leaf in components or not (jet := read_jet(leaf.name, dependent, independent)):
            return components[leaf]
        axis = last_axis(jet[1])
        lower = shifted(jet[1], axis, -1)
        return total(rate(jet_symbol(jet[0], lower, independent)), axis) - sum(
            total(components[Symbol(name)], axis)
            * jet_symbol(jet[0], shifted(lower, k), independent)
            for k, name in enumerate(independent)
        )

    made_by = "VectorField._restore", components, dependent, parameters, parts
    return VectorField(chart, rate, made_by, parts)


def generator(chart: Chart, rates: ElementFormulas) -> Callable[[Expr], Expr]:
    """Return the rate of each coordinate, when the functions and constants change at `rates`."""
    element = {**dict.fromkeys(chart.definition.identity, sympy.S.Zero), **rates}

    def component(leaf: Expr) -> Expr:
        image, terms = chart.transform(chart.from_user(leaf)), []
        for symbol in chart.parameters_in(image):
            slope = chart.tidy_for_user(chart.at_identity(partial(image, symbol)))
            parameter = chart.parameters[symbol]
            places = {s: chart.to_user(s) for s in symbols_in(*parameter.place)}
            terms.append(slope * parameter.moved(places).value(element))
        return sympy.Add(*terms)

    return component
