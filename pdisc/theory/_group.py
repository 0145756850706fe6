"""A Lie pseudo-group, given by formulas in arbitrary functions and constants."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

from sympy import Expr

from pdisc._formula.building import CLASSES
from pdisc._formula.names import checked_order, name_list
from pdisc._formula.printing import Printable, Rows
from pdisc._runtime.errors import InputError
from pdisc._runtime.pickling import PublicCall
from pdisc._runtime.time_limit import bounded, work_limit

from ._action import Action, made_by
from ._charts.conjugated import mesh_chart
from ._charts.jets import ComputationalChart, JetChart
from ._charts.types import Differences, Formula, Formulas, FormulaTable, MeshEquations, Names
from ._checks.meshes import check_mesh, invariant_chart, require_invariant_companions
from ._checks.verdict import Verdict
from ._complex import is_complex, read_group, real_tables
from ._discrete import DiscreteAction
from ._frame import Frame
from ._lie.determining import determining_equations
from ._lie.finite import group_formulas
from ._moving import move
from ._printing import group_rows, group_title
from ._vector_field import VectorField


class PseudoGroup(Printable):
    """The transformations (x, u) -> (X, U) given by formulas in functions and constants.

    Parameters
    ----------
    action : dict
        A formula for each variable. The independent variables number the indices of a mesh in the
        order in which they stand here. A name that is called, as in ``f(x)``, ``f'(x)`` or
        ``h_x(x, y)``, is an arbitrary function; any other new name is an arbitrary constant. An
        unknown q with a complex formula, such as ``exp(i*a)*q``, becomes ``qRe`` and ``qIm``.
    dependent : str or list of str
        The dependent variables.
    where : dict, optional
        Named functions, as in ``{"e(x, y)": "y*f'(x) + g(x)"}``. On a mesh their derivatives are
        the mesh's own discrete derivatives, which can make a discretization closed.
    parameters : list of str, optional
        Names that are fixed numbers, the same for all elements.
    identity : dict, optional
        The functions and constants at the identity, where they are not 0, 1 or an argument.
    name : str, optional
        For printing.

    Examples
    --------
    >>> import pdisc
    >>> group = pdisc.PseudoGroup({"x": "f(x)", "y": "y", "u": "u/f'(x)"}, dependent="u")
    >>> bool(group.is_symmetry("u*u_xy - u_x*u_y = u^3"))
    True
    >>> group.moving_frame(["x = 0", "u = 1"]).invariantize("u_y")
    u_y/u
    """

    @bounded
    def __init__(
        self,
        action: FormulaTable,
        dependent: Names = "u",
        *,
        where: FormulaTable | None = None,
        parameters: Names = (),
        identity: FormulaTable | None = None,
        name: str | None = None,
    ) -> None:
        self.name = name
        definition = read_group(action, dependent, where or {}, parameters, identity or {})
        self._chart = JetChart(definition)
        self._graph = made_by(Action(self, self._chart), "prolong")

    def __reduce__(self) -> tuple[object, ...]:
        definition = self._chart.definition
        arguments = definition.arguments(definition.written, definition.heads())
        is_conjugated = bool(self._chart.conjugation)
        return PublicCall("PseudoGroup._restore"), ({**arguments, "name": self.name}, is_conjugated)

    @staticmethod
    def _restore(arguments: dict[str, Any], is_conjugated: bool) -> PseudoGroup:
        """Pickles call this, under this name. No clock may keep them from loading."""
        from ._closing import conjugated

        with work_limit(math.inf):
            group = PseudoGroup(**arguments)
            return (is_conjugated and conjugated(group)) or group

    @staticmethod
    def _restore_call(name: str, arguments: Iterable[Expr]) -> Expr:
        """Pickles call this, under this name, for a function that SymPy lacks."""
        return getattr(CLASSES, name)(*arguments, evaluate=False)

    @classmethod
    @bounded
    def from_generators(
        cls,
        generators: Iterable[FormulaTable | VectorField],
        *,
        independent: Names,
        dependent: Names = "u",
        name: str | None = None,
    ) -> PseudoGroup:
        """Return the group whose infinitesimal generators are given.

        Parameters
        ----------
        generators : list of dict or VectorField
            A dict gives the rate of each variable that moves. The k-th generator gets the constant
            ``ck``, unless it holds an arbitrary function such as ``h(t)``. Other names are fixed
            parameters.
        independent, dependent : str or list of str
            The variables.
        name : str, optional
            For printing.

        Raises
        ------
        InputError
            If the bracket of two generators is missing. The message names it.
        UndecidedError
            If a flow cannot be integrated. The message names the generator.

        Examples
        --------
        >>> import pdisc
        >>> generators = [{"t": "1"}, {"x": "h(t)", "u": "h'(t)"}]
        >>> pdisc.PseudoGroup.from_generators(generators, independent=["x", "t"])
        pseudo-group
          X = x + h(t)
          T = c1 + t
          U = u + h'(t)
        """
        many = isinstance(generators, Iterable) and not isinstance(generators, Mapping)
        given: list[Any] = list(generators) if many else [generators]
        tables = [g.components if isinstance(g, VectorField) else g for g in given]
        variables, unknowns = (
            name_list("independent", independent),
            name_list("dependent", dependent),
        )
        rates = [rate for table in tables if isinstance(table, Mapping) for rate in table.values()]
        if any(is_complex(rate, variables + unknowns, {}, ()) for rate in rates):
            tables, dependent = real_tables(tables, variables, unknowns)
        return cls(**group_formulas(tables, independent, dependent), name=name)

    @property
    def independent(self) -> tuple[str, ...]:
        """The names of the independent variables."""
        return self._chart.definition.independent

    @property
    def dependent(self) -> tuple[str, ...]:
        """The names of the dependent variables."""
        return self._chart.definition.dependent

    def _title(self) -> str:
        return group_title(self.name, self._chart.definition)

    def _rows(self) -> Rows:
        return group_rows(self._chart.definition)

    @bounded
    def prolong(self, computational: Names | None = None, companions: Formulas = ()) -> Action:
        """Return the action on derivatives.

        With names for `computational` variables, such as ``["s", "t"]``, x and u are both
        functions of those, subject to `companions` such as ``["x_t = 0"]``.
        """
        if computational is not None:
            chart = ComputationalChart(self._chart, computational, companions)
            action = Action(self, require_invariant_companions(chart))
            return made_by(action, "prolong", computational, companions)
        if companions:
            raise InputError("Companion equations need computational=, such as ['s', 't'].")
        return self._graph

    @bounded
    def discretize(
        self, mesh: MeshEquations | None = None, differences: Differences = "forward"
    ) -> DiscreteAction:
        """Return the action on a mesh, with difference quotients for derivatives of functions.

        Parameters
        ----------
        mesh : "rectangular", "generic", list of equations or None
            None finds the most nearly rectangular mesh that is invariant.
        differences : "forward", "backward", "centered", "averaged", a formula or a dict
            A formula gives f'(x) in the nodes ``f[k]`` and ``x[k]``; a dict gives one of these for
            each function. Discrete derivatives of u lie on the same side of the base node.

        Raises
        ------
        InputError
            If the mesh is not invariant, or is degenerate.
        """
        if differences is None:
            raise InputError(
                "differences cannot be None: for true derivatives, use product_action()."
            )
        chart = invariant_chart(self._chart, mesh, differences)
        return made_by(DiscreteAction(self, chart), "discretize", mesh, differences)

    @bounded
    def product_action(self, mesh: MeshEquations | None = "generic") -> DiscreteAction:
        """Return the action on a mesh that moves each node by the point transformation."""
        chart = invariant_chart(self._chart, mesh, None)
        return made_by(DiscreteAction(self, chart), "product_action", mesh)

    @bounded
    def check_mesh(self, mesh: MeshEquations, differences: Differences = "forward") -> Verdict:
        """Check that mesh equations are invariant, and leave the cells a volume."""
        return check_mesh(mesh_chart(self._chart, mesh, differences))

    @bounded
    def determining_equations(self, order: int = 1, *, infinitesimal: bool = False) -> list[Expr]:
        """Return the equations that the derivatives of the transformations satisfy, up to `order`.

        The transformed x is ``X``, with derivatives ``X_x``, ``X_u``, ... With `infinitesimal`, the
        equations are those of the components ``vx``, ``vu``, ... of the generators.
        """
        return determining_equations(self._chart, checked_order(order), infinitesimal)

    def transform(self, formula: Formula, element: FormulaTable | None = None) -> Expr:
        """Return a formula in x, u, u_x, ... at the transformed jet. See `Action.transform`."""
        return self._graph.transform(formula, element)

    @bounded
    def move(self, solution: Any, element: FormulaTable | None = None) -> Any:
        """Return the solution to which an element of the group takes a given one.

        Parameters
        ----------
        solution : formula, dict or list of formulas, or a result of `evolve` or `solve_ode`
            What is returned is of the same kind. A result has its nodes and values moved. It is
            a solution again if the group is a symmetry of the equation: see `is_symmetry`.
        element : dict, optional
            As for `transform`.

        Raises
        ------
        UndecidedError
            If the change of the independent variables cannot be inverted.

        Examples
        --------
        >>> import pdisc
        >>> pdisc.groups.kdv.move("12/cosh(x - 4*t)^2", {"v": 1})
        1 + 12/cosh(5*t - x)**2
        """
        return move(self, solution, element)

    def is_symmetry(self, equations: Formulas) -> Verdict:
        """Check that the group keeps the solutions of a differential equation, or of a list."""
        return self._graph.is_symmetry(equations)

    def is_invariant(self, formula: Formula) -> Verdict:
        """Check that a formula in x, u, u_x, ... is a differential invariant."""
        return self._graph.is_invariant(formula)

    def check_closure(self) -> Verdict:
        """Check that the formulas are closed under composition, and so do give a pseudo-group."""
        return self._graph.check_closure()

    def check_freeness(self, order: int) -> Verdict:
        """Check that the prolonged action is locally free on generic jets of an order."""
        return self._graph.check_freeness(order)

    def generator(self, rates: FormulaTable) -> VectorField:
        """Return one infinitesimal generator. See `Action.generator`."""
        return self._graph.generator(rates)

    def generators(self) -> dict[str, VectorField]:
        """Return an infinitesimal generator for each function and each constant."""
        return self._graph.generators()

    def moving_frame(self, cross_section: Formulas | None = None) -> Frame:
        """Return a moving frame on jets. See `Action.moving_frame`."""
        return self._graph.moving_frame(cross_section)
