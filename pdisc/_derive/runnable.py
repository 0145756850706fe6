"""Derived equations as something that `march` runs, or refuses with the reason."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.printing import text
from pdisc._formula.symbolic import leaves, names, node, nodes, substitute
from pdisc._runtime.errors import InputError
from pdisc._runtime.pickling import PublicCall
from pdisc._scheme.discretization import UserScheme
from pdisc._scheme.equation import (
    Names,
    branch_points,
    in_axis_order,
    inner_nodes,
    on_one_cell,
    read_formula,
)
from pdisc._scheme.parameters import Given, gathered, read_parameters
from pdisc._scheme.region import region_of
from pdisc._scheme.scheme import Scheme, holding
from pdisc.theory import DiscreteAction, Frame
from pdisc.theory._inside import chart_of


@dataclass(frozen=True)
class UnsolvedScheme:
    """Invariant `equations` on a `mesh`, which `march` cannot run, for a `reason`."""

    equations: tuple[Expr, ...]
    mesh: tuple[sympy.Equality, ...]
    reason: str
    name: str = "derived"

    def __reduce__(self) -> tuple[object, ...]:
        fields = self.equations, self.mesh, self.reason, self.name
        return PublicCall("Derivation._restore_unsolved"), fields

    @property
    def equation(self) -> Expr:
        """The one equation, or the first of a system."""
        return self.equations[0]

    @property
    def _discretization(self) -> NoReturn:
        raise InputError(
            "march runs schemes on the four corners of a cell of a rectangular mesh, but "
            f"{self.reason}. The derived equations are in derivation.equations, and those of the "
            "mesh in derivation.action.mesh. pdisc.evolve runs those of an evolution equation."
        )


def scheme_of(
    frame: Frame,
    pdes: Sequence[Expr],
    equations: tuple[Expr, ...],
    values: Mapping[Any, Given] | None,
    order: int,
) -> Scheme | UnsolvedScheme:
    """Its parameters may wait for `with_parameters`."""
    action = frame.action
    assert isinstance(action, DiscreteAction)
    if reason := _obstacle(action, equations):
        return UnsolvedScheme(equations, tuple(action.mesh), reason)
    called = Names(action.group.dependent, in_axis_order(action.group.independent))
    templates = on_one_cell(
        tuple(read_formula(_on_base_cell(action, e)) for e in equations), called
    )
    given = read_parameters(gathered(values, {}), called, templates)
    positive, nonzero = _conditions(frame, action, equations[0], called)
    # Without roots or the like the formulas hold for either sign, by analytic continuation.
    has_branches = any(leaves(expr) for expr in branch_points([*pdes, *templates]))
    region = region_of(templates, positive if has_branches else (), nonzero)
    return holding(UserScheme(templates, given, called, order, region))


def _conditions(
    frame: Frame, action: DiscreteAction, equation: Expr, called: Names
) -> tuple[tuple[Expr, ...], tuple[Expr, ...]]:
    """What the frame needs to be positive, and not to vanish, on the cell of an equation."""
    inner, corner = inner_nodes(called), _first_corner(action, equation)
    positive: list[Expr] = []
    nonzero: list[Expr] = []
    for condition in frame.conditions:
        expr = _moved(action, condition.lhs, corner)
        if nodes(expr) <= inner.keys() and not expr.atoms(AppliedUndef):
            (positive if condition.rel_op == ">" else nonzero).append(substitute(expr, inner))
    return tuple(positive), tuple(nonzero)


def _on_base_cell(action: DiscreteAction, expr: Expr) -> Expr:
    return _moved(action, expr, _first_corner(action, expr))


def _first_corner(action: DiscreteAction, expr: Expr) -> list[int]:
    variables = action.group.independent
    values = [leaf.indices for leaf in nodes(expr) if str(leaf.base.label) not in variables]
    return [int(min(column)) for column in zip(*values, strict=True)] or [0, 0]


def _moved(action: DiscreteAction, expr: Expr, corner: Sequence[int]) -> Expr:
    """Move a corner to the base node, and put the indices in the solvers' order."""
    variables = action.group.independent
    moved = {}
    for leaf in nodes(expr):
        name = str(leaf.base.label)
        axes = [name] if name in variables else in_axis_order(variables)
        indices = dict(zip([name] if name in variables else variables, leaf.indices, strict=True))
        moved[leaf] = node(name, *(int(indices[a]) - corner[variables.index(a)] for a in axes))
    return substitute(expr, moved)


def _obstacle(action: DiscreteAction, equations: tuple[Expr, ...]) -> str:
    group, mesh = action.group, chart_of(action).mesh
    if len(group.independent) != 2:
        return f"this one has the independent variable(s) {text(group.independent)}"
    if [mesh.axes[name] for name in group.independent] != [[0], [1]]:
        return f"this one's mesh moves: its equations are {text(action.mesh)}"
    if len(group.dependent) != len(equations):
        return f"this one has {len(equations)} equation(s) for {text(group.dependent)}"
    if mesh.recurrences:
        return (
            f"this one holds only on meshes with {text(action.mesh[2:])}; derive it with "
            "mesh='rectangular'"
        )
    whole = sympy.Tuple(*(_on_base_cell(action, expr) for expr in equations))
    allowed = {1: {-1, 0, 1, 2}, 2: {0, 1}}  # the offsets of nodes of the mesh, and of values
    if any(not set(leaf.indices) <= allowed[len(leaf.indices)] for leaf in nodes(whole)):
        return (
            f"this one has a wider stencil: {text(sorted(nodes(sympy.Tuple(*equations)), key=str))}"
        )
    far = {node(name, 1, 1) for name in group.dependent}
    if not far <= nodes(whole) or not all(far & nodes(expr) for expr in whole):
        return "this one lacks the far corner of the cell"
    if calls := whole.atoms(AppliedUndef):
        return f"this one holds the arbitrary function {min(call.name for call in calls)}"
    if clash := names(whole) & set(map(Symbol, "xyu" if len(equations) == 1 else "xy")):
        return f"the solvers keep the name of the parameter {text(clash.pop())} for a variable"
    return ""
