"""The action Phi_T o K o Phi_t^(-1) on a mesh. See `conjugation` for why it is closed."""

from __future__ import annotations

import itertools

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.calculus import size, symbols_in
from pdisc._formula.orders import Orders, shifted
from pdisc._formula.symbolic import substitute
from pdisc._runtime.errors import InputError

from .chart import remembered
from .conjugation import Conjugation, rate
from .differences import CLOSED_RULES, difference
from .jets import JetChart
from .mesh import rectangular
from .nodes import MeshChart
from .types import Differences, MeshEquations

_SHORT = 150  # parts of an image that is still worth multiplying out


def mesh_chart(graph: JetChart, mesh: MeshEquations, differences: Differences | None) -> MeshChart:
    """Return the chart on a mesh: by conjugation, if the group has been split for that."""
    if graph.conjugation and isinstance(differences, str) and differences in CLOSED_RULES:
        return ConjugatedChart(graph, mesh, differences, graph.conjugation)
    return MeshChart(graph, mesh, differences)


class ConjugatedChart(MeshChart):
    """The coordinates and parameters are those of any mesh chart; only the images differ.

    `kernel` is the chart of K. Its mesh has no equations but those of the reparametrized variables,
    so that it assumes nothing about what Phi_t^(-1) does to this mesh.
    """

    def __init__(
        self, graph: JetChart, mesh: MeshEquations, differences: str, conjugation: Conjugation
    ) -> None:
        super().__init__(graph, mesh, differences)
        self.conjugation = conjugation
        for name in conjugation.variables:
            if self.mesh.axes[name] != [self.mesh.independent.index(name)]:
                raise InputError(
                    f"On the mesh of this group, {name} depends on its own index alone."
                )
        levels = rectangular(self.mesh.independent, conjugation.variables)
        self.kernel = MeshChart(JetChart(conjugation.kernel), levels, differences)

    def image_at(self, name: str, offsets: Orders) -> Expr:
        if name in self.conjugation.variables:
            return super().image_at(name, offsets)
        formula = self.conjugation.from_lattice[name]
        read = [s for s in symbols_in(formula) if s.name in self.definition.variables]
        moved = {s: self._moved_on_lattice(s.name, offsets) for s in read}
        return substitute(formula, moved | self._rates(offsets))

    def _simplified(self, image: Expr) -> Expr:
        """Multiplied out, the three factors would be far longer than they are in turn."""
        return image if size(image) > _SHORT else super()._simplified(image)

    @remembered
    def _rates(self, offsets: Orders) -> dict[Symbol, Expr]:
        """Return the differences of the reparametrized variables at a node, before and after."""
        found, conjugation = {}, self.conjugation
        orders = range(1, conjugation.depth + 1)
        for name, order, moved in itertools.product(conjugation.variables, orders, (False, True)):
            axis, value = self.mesh.own_axis(name), self.image_at if moved else self.mesh.value
            found[rate(name, order, moved)] = difference(
                self.side,
                (order,),
                lambda k: value(name, shifted(offsets, axis, k[0])),  # noqa: B023
            )
        return found

    @remembered
    def _at_node(self, formula: Expr, offsets: Orders) -> Expr:
        return substitute(self.functions.at(formula, offsets), self._rates(offsets))

    def _on_lattice(self, name: str, offsets: Orders) -> Expr:
        """Return a variable at a node after Phi_t^(-1)."""
        if name in self.conjugation.variables:
            return sympy.Integer(offsets[self.mesh.own_axis(name)])
        return self._at_node(self.conjugation.to_lattice[name], offsets)

    @remembered
    def _moved_on_lattice(self, name: str, offsets: Orders) -> Expr:
        """Return a variable at a node after K o Phi_t^(-1)."""
        kernel, values = self.kernel, {}
        image = kernel.algebra().tidy(kernel.image_at(name, offsets))
        image = substitute(image, kernel.functions.in_values)
        for symbol in symbols_in(image):
            if symbol in kernel.mesh.sites:
                variable, end, start = kernel.mesh.sites[symbol]
                below = 0 if start is None else self._on_lattice(variable, start)
                values[symbol] = self._on_lattice(variable, end) - below
            elif symbol in kernel.functions.places:
                function, index = kernel.functions.places[symbol]
                values[symbol] = self._at_node(self.conjugation.kernel_functions[function], index)
        return substitute(image, values)

    def acting_parameters(self, order: int) -> dict[Expr, Expr]:
        """The outermost level of a jet has too few nodes to pin functions down, and is left out."""
        definition, read = self.definition, self.functions.read
        values = [
            read(definition.jet(name, at, (0,) * len(at)), offsets)
            for offsets in self.stencil(max(order - 1, 0))
            for name in definition.functions
            for at in definition.signatures[name]
        ]
        return self._labelled([*values, *map(Symbol, definition.constants)])
