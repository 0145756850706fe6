"""Questions about a group's generators that both solvers ask."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._algebra.normal_form import NormalForm
from pdisc._formula.equations import Equations
from pdisc._formula.printing import brief
from pdisc._formula.symbolic import as_text, names, substitute
from pdisc._jit.graph import evaluate
from pdisc._jit.line import line_input
from pdisc._jit.lowering import Lowering
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import work_limit
from pdisc.theory import PseudoGroup, Verdict
from pdisc.theory._complex import on_parts
from pdisc.theory._inside import chart_of
from pdisc.theory._lie.finder import find
from pdisc.theory._lie.printing import shown
from pdisc.theory._symmetries import restricted

from .coupling import block_numbers
from .inputs.formulas import stored_formula, values_of, with_values

Components: TypeAlias = dict[Expr, Expr]  # of a generator, by variable
Derivatives: TypeAlias = Sequence[tuple[Symbol, ...]]  # each is a component, then its variables

_WORK_OF_A_LIST = 300_000  # of all symmetries, for a message alone: half a second


def is_zero(expr: Expr) -> bool:
    return not NormalForm().convert(expr)


def derivatives(components: Components, which: Derivatives) -> list[Expr]:
    return [sympy.diff(components[variable], *by) for variable, *by in which]


def all_vanish(components: Components, which: Derivatives) -> bool:
    return all(map(is_zero, derivatives(components, which)))


def independent_rows(rows: Mapping[str, Sequence[Expr]]) -> list[str]:
    """The first rows that span all, over the constants. The rank is that at a few random points."""
    symbols = sorted({s for row in rows.values() for expr in row for s in names(expr)}, key=str)
    leaves = {symbol: line_input(place) for place, symbol in enumerate(symbols)}
    random = np.random.default_rng(0)
    points = {value: random.uniform(0.2, 0.8, 8) for value in leaves.values()}
    lower, chosen = Lowering(leaves), []
    basis: list[Floats] = []
    for name, row in rows.items():
        values = evaluate([lower(sympy.S.Zero if is_zero(e) else e) for e in row], points)
        vector = np.nan_to_num(np.concatenate([np.broadcast_to(v, 8) for v in values]))
        if vector.any():
            vector /= np.abs(vector).max()
            if np.linalg.matrix_rank(np.array([*basis, vector]), tol=1e-9) > len(basis):
                chosen.append(name)
                basis.append(vector)
    return chosen


def has_translation(generators: Mapping[str, Components], variable: Symbol) -> bool:
    rows = {name: list(components.values()) for name, components in generators.items()}
    variables = next(iter(generators.values()))
    return "" not in independent_rows(rows | {"": [sympy.S(int(v == variable)) for v in variables]})


def blocks_of(unknowns: Sequence[Symbol], generators: Sequence[Components]) -> tuple[int, ...]:
    """A number for each unknown, the same for those that the generators mix."""
    held = [set().union(*(names(c[u]) for c in generators)) for u in unknowns]
    mixed = [[v in own for v in unknowns] for own in held]
    return tuple(map(int, block_numbers(np.array(mixed))))


def family(group: PseudoGroup, offsets: Mapping[str, Expr]) -> dict[Symbol, Expr]:
    """The transformations whose constants are the identity's, plus these offsets."""
    definition = chart_of(group).definition
    values = {
        Symbol(name): definition.identity[name] + offsets.get(name, 0)
        for name in definition.constants
    }
    return {Symbol(name): substitute(image, values) for name, image in definition.formulas.items()}


def checked_group(
    group: object,
    equations: Equations,
    parameters: Mapping[str, float],
    allow_functions: bool = False,
) -> PseudoGroup | str | None:
    """Refuse all but "auto", None, and a group that keeps the solutions; in real parts."""
    if group is None or (isinstance(group, str) and group == "auto"):
        return group
    if not isinstance(group, PseudoGroup):
        raise InputError(f'group must be "auto", None or a pdisc.PseudoGroup, not {group!r:.80}.')
    if not allow_functions:
        require_constants_only(group)
    group = _on_parts(group, equations)
    if not _is_symmetry(group, equations):  # for all values of the parameters
        fixed = chart_of(group).definition.fixed
        values = values_of([name for name in equations.parameters if name not in fixed], parameters)
        if not (verdict := _is_symmetry(group, with_values(equations, values.items()))):
            raise InputError(f"The group is not a symmetry of the equation.\n{verdict}")
    return group


def require_constants_only(group: PseudoGroup) -> None:
    if functions := chart_of(group).definition.functions:
        raise InputError(
            f"The group has the arbitrary function {functions[0]}, which this solver's frames "
            "cannot fix. Give a subgroup with constants only."
        )


@lru_cache(maxsize=64)
def _on_parts(group: PseudoGroup, equations: Equations) -> PseudoGroup:
    given = chart_of(group).definition
    if (real := on_parts(given, equations)) is given:
        return group
    return PseudoGroup(**real.arguments(real.written, real.heads()), name=group.name)


@lru_cache(maxsize=64)
def _is_symmetry(group: PseudoGroup, equations: Equations) -> Verdict:
    for own, needed in (
        (group.independent, equations.independent),
        (group.dependent, equations.dependent),
    ):
        if set(own) != set(needed):
            raise InputError(
                f"The group acts on {', '.join(own)}, but the equation has {', '.join(needed)}."
            )
    return group.is_symmetry(equations.exprs)


def record_of(group: PseudoGroup) -> dict[str, Any]:
    """The arguments that make the group again, as text."""
    definition = chart_of(group).definition
    arguments = definition.arguments(definition.formulas, {})
    return {
        **{
            key: {name: as_text(sympy.S(formula)) for name, formula in arguments[key].items()}
            for key in ("action", "identity")
        },
        "dependent": group.dependent,
        "parameters": definition.fixed,
        "name": group.name,
    }


def group_from_record(record: Mapping[str, Any]) -> PseudoGroup:
    action, identity = (
        {
            name: stored_formula(formula, record["parameters"])
            for name, formula in record[key].items()
        }
        for key in ("action", "identity")
    )
    with work_limit(math.inf):  # no clock may keep a file from opening
        return PseudoGroup(
            action,
            record["dependent"],
            parameters=record["parameters"],
            identity=identity,
            name=record["name"],
        )


class Demand(NamedTuple):
    """Derivatives of a generator's components that must vanish, and what happens otherwise."""

    vanishing: Derivatives
    reason: str


def group_meeting(equations: Equations, demands: Sequence[Demand]) -> PseudoGroup:
    """The symmetries that meet the demands. The work is counted, and no clock is started."""
    conditions = (
        (variable.name, tuple(symbol.name for symbol in by))
        for demand in demands
        for variable, *by in demand.vanishing
    )
    if (found := restricted(equations, conditions)).group is None:
        raise InputError(found.obstacle)
    return found.group


def left_out(
    equations: Equations, kept: PseudoGroup | None, demands: Sequence[Demand]
) -> tuple[str, ...]:
    """A sentence on the symmetries that are not `kept`, with the demand that each one fails."""
    lost: dict[str, list[str]] = {}
    try:
        with work_limit(_WORK_OF_A_LIST):
            for generator in find(equations, every_factor=False).generators:
                components = dict(generator.components)
                reasons = [d.reason for d in demands if not all_vanish(components, d.vanishing)]
                if any(rate.atoms(AppliedUndef) for rate in components.values()):
                    reasons = ["only special cases of a function can be kept"]
                if reasons or kept is None:
                    reason = reasons[0] if reasons else "no usable group was found"
                    lost.setdefault(reason, []).append(brief(shown(components)))
    except (InputError, UndecidedError, ArithmeticError, RecursionError):
        return ("The equation may have more symmetries: the search for all of them was given up.",)
    words = "; ".join(f"{' and '.join(fields)}, since {why}" for why, fields in lost.items())
    return (f"Symmetries left out: {words}.",) if lost else ()
