"""What every action can do, whether on jets or on the nodes of a mesh."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex, TypeVar

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.arithmetic import Number
from pdisc._algebra.calculus import symbols_in
from pdisc._algebra.numbers import Point
from pdisc._formula.names import checked_order, formula_list
from pdisc._formula.printing import Printable, Rows, brief, equation
from pdisc._formula.symbolic import leaves, substitute, to_sympy
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.pickling import PublicCall
from pdisc._runtime.time_limit import bounded

from ._charts.chart import Chart
from ._charts.jets import ComputationalChart, JetChart
from ._charts.types import Formula, Formulas, FormulaTable, Stencil
from ._checks import invariance, laws
from ._checks.meshes import stencil_coordinates
from ._checks.sampling import Draws, Sample, samples, trials, working
from ._checks.verdict import IDENTITY, Verdict
from ._complex import joined, on_parts, parts_among, parts_of, real_equations
from ._frame import Frame
from ._frames.automatic import moving_frame
from ._printing import action_title, group_rows
from ._vector_field import VectorField, generator

if TYPE_CHECKING:
    from ._group import PseudoGroup

_Action = TypeVar("_Action", bound="Action")


class Action(Printable):
    """A pseudo-group acting on jets, or on the nodes of a mesh.

    Made by `PseudoGroup.prolong`, `PseudoGroup.discretize` or `PseudoGroup.product_action`.

    Attributes
    ----------
    group : PseudoGroup
    """

    _made_by: tuple[Any, ...] = ()  # the group's method and its arguments, for pickles

    def __init__(self, group: PseudoGroup, chart: Chart) -> None:
        self.group, self._chart = group, chart

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if not self._made_by:
            return super().__reduce_ex__(protocol)
        method, *arguments = self._made_by
        return PublicCall(f"PseudoGroup.{method}"), (self.group, *arguments)

    def _title(self) -> str:
        return action_title(self.group.name, self._chart)

    def _rows(self) -> Rows:
        rows = group_rows(self._chart.definition)
        if isinstance(self._chart, ComputationalChart):
            rows.append(("companion equations", [equation(*c) for c in self._chart.companions]))
        return rows

    @bounded
    def expand(self, formula: Formula) -> Expr:
        """Write a formula in this action's coordinates.

        On a mesh, ``u_xy`` becomes the discrete derivative. In computational variables it becomes
        what the chain rule gives.
        """
        return self._chart.tidy_for_user(self._chart.from_user(formula))

    @bounded
    def transform(self, formula: Formula, element: FormulaTable | None = None) -> Expr:
        """Return the formula at the transformed point: F(g.z).

        `element` gives formulas for functions and values for constants, as in ``{"f": "x^3"}``.
        Those that it leaves out are the identity's. Without it they all stay arbitrary.
        """
        definition = self._chart.definition
        if pair := parts_of(formula, definition):
            images = self.transform(pair[0], element), self.transform(pair[1], element)
            return joined(images, parts_among(definition.dependent), definition.independent)
        image = self._chart.transform(self._chart.from_user(formula))
        if element is None:
            return self._chart.tidy_for_user(image)
        chosen = {**definition.identity, **definition.element(element)}
        values = {
            p: self._chart.parameters[p].value(chosen) for p in self._chart.parameters_in(image)
        }
        return self._chart.tidy_for_user(substitute(image, values))

    @bounded
    def is_invariant(self, formula: Formula) -> Verdict:
        """Check that F(g.z) = F(z) for all g near the identity.

        An equation, or a list of them, is passed on to `is_symmetry`.
        """
        is_equation = isinstance(formula, str) and "=" in formula
        if is_equation or isinstance(formula, sympy.Equality | list | tuple):
            return self.is_symmetry(formula)
        chart = self._chart
        exprs = list(map(chart.from_user, parts_of(formula, chart.definition) or [formula]))
        claim = _claim(chart, formula, exprs, "is invariant")
        verdicts = [invariance.check_function(chart, expr, claim, Draws()) for expr in exprs]
        return min(verdicts, key=lambda verdict: (verdict.holds, verdict.method == IDENTITY))

    @bounded
    def is_symmetry(self, equations: Formulas) -> Verdict:
        """Check that E(g.z) = 0 whenever E(z) = 0, for one equation or a list of them."""
        formulas = formula_list(equations)
        if not formulas:
            raise InputError("equations is empty: give at least one.")
        chart, real = self._chart, None
        if type(chart) is JetChart and (real := real_equations(formulas, chart.definition)):
            chart = JetChart(on_parts(chart.definition, real))
        exprs = list(map(chart.from_user, real.exprs if real else formulas))
        claim = _claim(chart, formulas, exprs, "keeps its solutions")
        return invariance.check_equations(chart, exprs, claim, Draws())

    @bounded
    def check_identity(self) -> Verdict:
        """Check that the identity of the group moves nothing."""
        return laws.check_identity(self._chart, Draws())

    @bounded
    def check_inverse(self) -> Verdict:
        """Check that each transformation near the identity is undone by another."""
        return laws.check_inverse(self._chart, Draws())

    @bounded
    def check_closure(self) -> Verdict:
        """Check that two transformations in turn are again one."""
        return laws.closure(self._chart)

    @bounded
    def check_freeness(self, order: int) -> Verdict:
        """Check that, near the identity, only the identity fixes a generic jet of this order."""
        return laws.check_freeness(self._chart, checked_order(order), Draws())

    @bounded
    def lowest_free_order(self, max_order: int = 5) -> int:
        """Return the first order at which the action is free, or raise `UndecidedError`."""
        for order in range(checked_order(max_order, "max_order") + 1):
            if self.check_freeness(order):
                return order
        raise UndecidedError(f"The action is free at no order up to max_order={max_order}.")

    @bounded
    def check_persistence(self, order: int, steps: int = 2) -> Verdict:
        """Check that the action is free at `order` and at the next `steps` orders."""
        last = checked_order(order) + checked_order(steps, "steps")
        claim = f"the action is locally free at each order from {order} to {last}"
        for higher in range(order, last + 1):
            if not (verdict := self.check_freeness(higher)):
                witness = {"order": higher, **(verdict.counterexample or {})}
                return Verdict(False, claim, verdict.method, witness)
        return Verdict(True, claim, verdict.method + " for each")

    @bounded
    def isotropy(self, order: int, at: FormulaTable | None = None) -> list[dict[Expr, Expr]]:
        """Return a basis of the infinitesimal transformations that fix a jet.

        Each is a dict from parameters to their rates of change; none means that the action is
        locally free there. `at` gives rational values, as in ``{"u_x": 0}``; the rest are random.
        """
        order, fix = checked_order(order), _fixing(self._chart, at or {})

        def trial(sample: Sample) -> list[dict[Expr, Expr]]:
            return laws.isotropy(
                self._chart, order, fix(sample.point(self._chart, working(self._chart.is_exact)))
            )

        return min(trials(trial, samples(Draws()), laws.POINTS), key=len)

    @bounded
    def count_invariants(self, stencil: Stencil) -> int:
        """Return the number of independent invariants.

        `stencil` is the order of a jet or, on a mesh, a list of offsets such as ``(1, 0)``.
        """
        coordinates = stencil_coordinates(self._chart, stencil)
        return len(coordinates) - laws.orbit_dimension(self._chart, coordinates, Draws())

    @bounded
    def generator(self, rates: FormulaTable) -> VectorField:
        """Return the vector field along which the functions and constants change at `rates`.

        ``{"f": "a(x)"}`` gives the generator of f(x) = x + eps*a(x), for an arbitrary a.
        """
        component = generator(self._chart, self._chart.definition.element(rates))
        return VectorField(self._chart, component, ("Action.generator", self, dict(rates)))

    @bounded
    def generators(self) -> dict[str, VectorField]:
        """Return a generator for each constant, and for each function one that holds it."""
        definition = self._chart.definition
        rates = {f: sympy.Function(f)(*definition.slot_names(f)) for f in definition.functions}
        rates.update(dict.fromkeys(definition.constants, 1))
        return {name: self.generator({name: rate}) for name, rate in rates.items()}

    @bounded
    def moving_frame(self, cross_section: Formulas | None = None) -> Frame:
        """Solve the normalization equations of a cross-section for the group's parameters.

        `cross_section` is a list of equations in coordinates or derivatives. Without one, the
        frame fixes derivatives of `u`, lowest order first, and grows as formulas need it to.
        """
        formulas = None if cross_section is None else formula_list(cross_section)
        return Frame(self, moving_frame(self._chart, formulas), (formulas,))


def made_by(action: _Action, method: str, *arguments: object) -> _Action:
    """Note the call of its group that made an action, so that a pickle can repeat it."""
    action._made_by = (method, *copy.deepcopy(arguments))  # noqa: SLF001
    return action


def _claim(chart: Chart, formulas: Formulas, exprs: Sequence[Expr], what: str) -> str:
    fixed = [s.name for s in symbols_in(*exprs) if not chart.is_coordinate(s)]
    return f"{brief(formulas)} {what}" + (f", for any {', '.join(fixed)}" if fixed else "")


def _fixing(chart: Chart, values: FormulaTable) -> Callable[[Point], Point]:
    """Return a function that gives a random point the user's values for some coordinates."""
    given = {to_sympy(name): to_sympy(value) for name, value in dict(values).items()}
    for name, value in given.items():
        expr = chart.from_user(name)
        if not value.is_Rational or leaves(name) != {name} or chart.to_user(expr) != name:
            raise InputError(f"at needs rational values of coordinates, not {name}: {value}.")

    def fix(free: Point) -> Point:
        def source(symbol: Symbol) -> Number:
            public = substitute(chart.to_user(symbol), given)
            return free(chart.from_user(public))

        return Point(free.arithmetic, source) if given else free

    return fix
