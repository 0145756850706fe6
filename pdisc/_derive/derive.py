"""From a differential equation and its symmetry to a scheme that is shown to keep it."""

from __future__ import annotations

import copy
import functools
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction

from sympy import Expr, Symbol

from pdisc._algebra.calculus import symbols_in
from pdisc._formula.equations import Equations, read_equations
from pdisc._formula.names import formula_list
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import euler_hint
from pdisc._runtime.errors import InputError, UndecidedError, warn
from pdisc._runtime.time_limit import bounded, work_limit
from pdisc._scheme.scheme import Scheme
from pdisc.theory import Frame, PseudoGroup, Verdict
from pdisc.theory._charts.nodes import MeshChart
from pdisc.theory._charts.types import Differences, Formulas, MeshEquations
from pdisc.theory._closing import closed_action
from pdisc.theory._inside import chart_of
from pdisc.theory._symmetries import subgroups

from .centered import centered_scheme, time_axis
from .consistency import check_consistency
from .derivation import Derivation, Step, step, written_steps
from .invariantizing import Invariantization, named_step, require
from .lattice import is_long
from .local_solution import LocalSolutions
from .runnable import scheme_of
from .stability import stability

_HIGHEST_ORDER = 6  # that is looked for in a scheme which may have more than two
_WORK_OF_A_SUBGROUP = 7_000_000  # after which the next is tried


@bounded
def derive(
    equation: Formulas,
    group: PseudoGroup | None = None,
    *,
    order: int = 1,
    mesh: MeshEquations | None = None,
    differences: Differences | None = None,
    cross_section: Formulas | None = None,
    naive: Formulas | None = None,
    parameters: Mapping[str, object] | None = None,
) -> Derivation:
    r"""Derive a scheme that keeps the symmetries of a differential equation.

    The scheme is $E = \iota(F) = 0$: a naive scheme F, invariantized by a moving frame.

    Parameters
    ----------
    equation : str, SymPy expression or equation, or a list of them
        The differential equation, in x, u, u_x, u_xy, ...
    group : PseudoGroup, optional
        Symmetries of the equation. By default they are found, and the first of a fixed ladder of
        their subgroups is used that gives a scheme.
    order : 1 or 2
        1 is the paper's construction, with forward differences. 2 gives a centred scheme, which is
        far more accurate on smooth meshes, and implicit in time for an evolution equation.
    mesh : optional
        As for `PseudoGroup.discretize`. By default, the most nearly rectangular invariant mesh.
    differences : optional
        As for `PseudoGroup.discretize`. By default centered for order 2, and otherwise the first
        closed one of forward, backward and centered.
    cross_section : list of equations, optional
        By default, one within the stencil of F.
    naive : formula, or one for each equation, optional
        F itself. By default, the equation with discrete derivatives for its derivatives.
    parameters : mapping, optional
        Values of the equation's parameters, for the `scheme`, its order and its stability.
        Invariance and consistency are checked for any values.

    Raises
    ------
    InputError, UndecidedError
        With the name of the step that failed, and the reason.

    Warns
    -----
    AccuracyWarning
        If the scheme for an evolution equation is unstable.

    Examples
    --------
    >>> import pdisc
    >>> derivation = pdisc.derive("u*u_xy - u_x*u_y = u^3", pdisc.groups.liouville, order=2)
    >>> derivation.order, type(derivation.scheme).__name__
    (2, 'Scheme')
    """
    if not isinstance(group, PseudoGroup | None):
        raise InputError(f"group must be a pdisc.PseudoGroup, not {type(group).__name__}.")
    if not isinstance(order, numbers.Integral) or isinstance(order, bool) or order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    if not isinstance(parameters, Mapping | None):
        raise InputError(
            f"parameters must map names to values, as in {{'a': 1.0}}, not be a "
            f"{type(parameters).__name__}."
        )
    formulas = formula_list(equation)
    naives = None if naive is None else formula_list(naive)
    if naives is not None and len(naives) != len(formulas):
        raise InputError(f"naive needs {len(formulas)} formula(s), one for each equation.")
    sections = None if cross_section is None else formula_list(cross_section)

    def under(group: PseudoGroup, formulas: Formulas, *notes: Step) -> Derivation:
        with named_step("symmetry"):
            symmetry, equations = group.is_symmetry(formulas), _equations(group, formulas)
            hint = euler_hint(*equations.exprs)
            require(
                symmetry, "the group is not a symmetry." + ("" if hint in repr(symmetry) else hint)
            )
        with named_step("mesh and discretization"):
            rule = "centered" if differences is None and order == 2 else differences
            chart = chart_of(action := closed_action(group, mesh, rule, equations.exprs))
            # Such a subgroup would use up its work in vain, and leave no time for the next.
            if notes and order == 2 and is_long(chart):
                raise UndecidedError("with centred differences its formulas are too long.")
        with named_step("naive scheme"):
            start = _naive_scheme(chart, equations, naives, order)
        solutions, given = LocalSolutions(chart, equations), _numbers(parameters or {}, start)
        most = 2 if order == 2 and naives is None else _HIGHEST_ORDER
        found = Invariantization(solutions, start, order, most, given).run(sections)
        written = tuple(map(chart.to_user, found.scheme))
        frame = Frame(action, copy.copy(found.frame))
        with named_step("scheme"):
            scheme = scheme_of(frame, equations.exprs, written, parameters, found.order)
        stable, outcome = _stability(solutions, found.scheme, given)
        verdicts = {"Symmetry": symmetry, **found.verdicts}
        steps = functools.partial(
            written_steps,
            equations.exprs,
            start,
            found.frame,
            written,
            verdicts,
            [*outcome, *notes],
        )
        # Scheme.order stops at two, and the two must agree.
        accuracy = min(found.order, 2) if isinstance(scheme, Scheme) else found.order
        return Derivation(group, action, frame, written, scheme, accuracy, stable, steps)

    derivation = _by_ladder(formulas, under) if group is None else under(group, formulas)
    if derivation.stability is not None and not derivation.stability:
        mend = (
            "This scheme is centred and implicit, so the equation itself is likely ill-posed "
            "there: check its signs, and give the values of its constants in parameters=."
            if order == 2 and naive is None
            else "For a centred, implicit scheme, derive it with order=2 and without naive=."
        )
        verdict = derivation.stability
        warn(f"The derived scheme is {verdict.claim} (by {verdict.method}). {mend}")
    return derivation


def _by_ladder(formulas: Formulas, under: Callable[..., Derivation]) -> Derivation:
    """Take the first subgroup of the symmetries that gives a scheme within a count of work."""
    equations = read_equations(formulas)
    failures: list[str] = []
    for rung in subgroups(equations):
        reason = rung.obstacle
        if rung.group is not None:
            lines = [f"the {rung.name} group of symmetries", *repr(rung.group).splitlines()[1:]]
            left_out = [rung.left_out or "nothing", *failures]
            notes = step("Group", "\n".join(lines)), step("Left out", "\n".join(left_out))
            try:
                with work_limit(_WORK_OF_A_SUBGROUP):
                    return under(rung.group, equations.exprs, *notes)
            except (InputError, UndecidedError) as error:
                reason = str(error).splitlines()[0]
        failures.append(f"The {rung.name} group gave no scheme. {reason}")
    raise InputError("\n".join(["No group of the equation's symmetries gave a scheme.", *failures]))


def _equations(group: PseudoGroup, formulas: Formulas) -> Equations:
    graph = chart_of(group)
    exprs = tuple(map(graph.from_user, formula_list(formulas)))
    constants = tuple(s.name for s in symbols_in(*exprs) if not graph.is_coordinate(s))
    return Equations(exprs, group.dependent, group.independent, constants)


def _naive_scheme(
    chart: MeshChart, equations: Equations, given: Formulas | None, order: int
) -> list[Expr]:
    if given is not None:
        naive = list(map(chart.from_user, formula_list(given)))
        check_consistency(chart, naive, equations)
        return naive
    if order == 2:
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
        return Fraction(math.copysign(10 ** math.copysign(3 - 2 / abs(digits), digits), value))
    simple = Fraction(value).limit_denominator(1000)
    return simple if float(simple) == value else Fraction(value)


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
