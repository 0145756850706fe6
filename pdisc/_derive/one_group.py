"""The steps of a derivation under one group, from the check of symmetry to that of stability."""

from __future__ import annotations

import copy
import functools
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from sympy import Expr, Symbol

from pdisc._algebra.calculus import symbols_in
from pdisc._formula.equations import Equations
from pdisc._formula.printing import brief, equation
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import euler_hint
from pdisc._runtime.errors import UndecidedError
from pdisc._scheme.limit import fraction_meant
from pdisc._scheme.scheme import Scheme
from pdisc.theory import DiscreteAction, Frame, PseudoGroup, Verdict
from pdisc.theory._charts.nodes import MeshChart
from pdisc.theory._charts.types import Differences, Formula, MeshEquations
from pdisc.theory._checks.invariance import check_equations
from pdisc.theory._checks.sampling import Draws
from pdisc.theory._closing import closed_action
from pdisc.theory._inside import chart_of

from .centered import centered_scheme, time_axis
from .consistency import check_consistency
from .derivation import Derivation, Step, step, written_steps
from .invariantizing import Invariantization, named_step, require
from .lattice import is_long
from .local_solution import LocalSolutions
from .runnable import scheme_of
from .stability import stability

_HIGHEST_ORDER = 6  # that is looked for in a scheme which may have more than two


@dataclass(frozen=True)
class Choices:
    """The arguments of `derive` beside the equation and the group. Parameters are real here."""

    order: int
    mesh: MeshEquations | None
    differences: Differences | None
    cross_section: Sequence[Formula] | None
    naive: Sequence[Formula] | None
    parameters: Mapping[str, object]


def derive_under(
    group: PseudoGroup, exprs: Sequence[Formula], choices: Choices, *, refuse_long: bool = False
) -> Derivation:
    """Derive a scheme for real equations. With `refuse_long`, give up on a costly group at once."""
    with named_step("symmetry"):
        equations = _in_variables_of(group, exprs)
        symmetry = _required_symmetry(group, equations)
    with named_step("mesh and discretization"):
        action = _discretized(group, equations, choices)
        chart = chart_of(action)
        if refuse_long and choices.order == 2 and is_long(chart):
            raise UndecidedError("with centred differences its formulas are too long.")
    with named_step("naive scheme"):
        naive = _naive_scheme(chart, equations, choices)
    solutions, given = LocalSolutions(chart, equations), _numbers(choices.parameters, naive)
    most = 2 if choices.order == 2 and choices.naive is None else _HIGHEST_ORDER
    search = Invariantization(solutions, naive, choices.order, most, given)
    found = search.run(choices.cross_section)
    written = tuple(map(chart.to_user, found.scheme))
    frame = Frame(action, copy.copy(found.frame))
    with named_step("scheme"):
        scheme = scheme_of(
            frame, equations.exprs, written, choices.parameters, int(min(found.order, 2))
        )
    stable, last_steps = _stability(solutions, found.scheme, given)
    verdicts = {"Symmetry": symmetry, **found.verdicts}
    steps = functools.partial(
        written_steps, equations.exprs, naive, found.frame, written, verdicts, last_steps
    )
    # Scheme.order stops at two, and the two must agree.
    order = min(found.order, 2) if isinstance(scheme, Scheme) else found.order
    return Derivation(group, action, frame, written, scheme, order, stable, steps)


def _in_variables_of(group: PseudoGroup, formulas: Sequence[Formula]) -> Equations:
    graph = chart_of(group)
    exprs = tuple(map(graph.from_user, formulas))
    constants = tuple(s.name for s in symbols_in(*exprs) if not graph.is_coordinate(s))
    return Equations(exprs, group.dependent, group.independent, constants)


def _required_symmetry(group: PseudoGroup, equations: Equations) -> Verdict:
    """`is_symmetry` would read the equations again, and take a parameter i for the unit."""
    claim = f"{brief(list(map(equation, equations.exprs)))} keeps its solutions"
    if equations.parameters:
        claim += f", for any {', '.join(equations.parameters)}"
    verdict = check_equations(chart_of(group), equations.exprs, claim, Draws())
    hint = euler_hint(*equations.exprs)
    return require(
        verdict, "the group is not a symmetry." + ("" if hint in repr(verdict) else hint)
    )


def _discretized(group: PseudoGroup, equations: Equations, choices: Choices) -> DiscreteAction:
    rule = choices.differences
    if rule is None and choices.order == 2:
        rule = "centered"
    return closed_action(group, choices.mesh, rule, equations.exprs)


def _naive_scheme(chart: MeshChart, equations: Equations, choices: Choices) -> list[Expr]:
    if choices.naive is not None:
        naive = list(map(chart.from_user, choices.naive))
        check_consistency(chart, naive, equations)
        return naive
    if choices.order == 2:
        return centered_scheme(chart, equations)
    return list(map(chart.from_user, equations.exprs))


def _numbers(parameters: Mapping[str, object], exprs: Sequence[Expr]) -> dict[Symbol, Fraction]:
    """Return the parameters that are numbers, for the numerical checks."""
    values = {common_spelling(str(name)): value for name, value in parameters.items()}
    found = {symbol: values.get(common_spelling(symbol.name)) for symbol in symbols_in(*exprs)}
    return {
        symbol: _moderate(float(value))
        for symbol, value in found.items()
        if isinstance(value, numbers.Real) and math.isfinite(value)
    }


def _moderate(value: float) -> Fraction:
    """Return the fraction that was probably meant, such as 1/3, or else one of moderate size.

    Order and stability do not depend on units, but a huge or tiny constant would hide terms from
    their checks. So sizes beyond 100^(+-1) are drawn in to within 1000^(+-1), keeping their order.
    """
    if value and abs(digits := math.log10(abs(value))) > 2:
        drawn_in = math.copysign(3 - 2 / abs(digits), digits)
        return Fraction(math.copysign(10**drawn_in, value))
    return fraction_meant(value)


def _stability(
    solutions: LocalSolutions, scheme: Sequence[Expr], given: Mapping[Symbol, Fraction]
) -> tuple[Verdict | None, list[Step]]:
    equations = solutions.equations
    if (time := time_axis(equations)) is None or len(scheme) != len(equations.dependent):
        return None, []
    try:
        verdict = stability(solutions, scheme, time, given)
    except UndecidedError:
        return None, [step("Stability", "not known: no state was found to freeze the scheme at")]
    return verdict, [step("Stability", f"{verdict.claim}, by {verdict.method}", verdict)]
