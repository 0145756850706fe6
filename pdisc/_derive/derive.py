"""From a differential equation and its symmetry to a scheme that is shown to keep it."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from pdisc._formula.equations import Equations, read_equations
from pdisc._formula.names import formula_list
from pdisc._formula.spelling import common_spelling
from pdisc._runtime.errors import InputError, warn
from pdisc._runtime.time_limit import bounded
from pdisc.theory import PseudoGroup
from pdisc.theory._charts.types import Differences, Formulas, MeshEquations
from pdisc.theory._complex import on_parts, real_equations
from pdisc.theory._inside import chart_of

from .derivation import Derivation
from .invariantizing import named_step
from .one_group import Choices, derive_under
from .subgroups import derive_under_subgroup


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
        The differential equation, in x, u, u_x, u_xy, ... A complex one becomes two real ones, and
        its unknown q becomes ``qRe`` and ``qIm``. So does a parameter with a complex value.
    group : PseudoGroup, optional
        Symmetries of the equation. By default they are found, and the largest of a fixed list
        of their subgroups is used that gives a scheme.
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
    formulas, values = formula_list(equation), dict(parameters or {})
    names = [str(name) for name in values]
    complex_names = [str(name) for name, value in values.items() if _is_complex(value)]

    def choices(equations: Equations | None) -> Choices:
        section, own = (None if f is None else formula_list(f) for f in (cross_section, naive))
        if own is not None and len(own) != (
            count := len(equations.exprs if equations else formulas)
        ):
            which = "equation in real parts" if equations and equations.parts else "equation"
            raise InputError(f"naive needs {count} formula(s), one for each {which}.")
        return Choices(order, mesh, differences, section, own, _real_values(values, equations))

    if group is None:
        equations = read_equations(formulas, parameters=names, complex_names=complex_names)
        derivation = derive_under_subgroup(equations, choices(equations))
    else:
        with named_step("symmetry"):
            real = real_equations(formulas, chart_of(group).definition, names, complex_names)
            group = _on_parts(group, real) if real else group
        derivation = derive_under(group, real.exprs if real else formulas, choices(real))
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


def _is_complex(value: object) -> bool:
    if isinstance(value, sympy.Expr):
        return bool(value.is_number and value.has(sympy.I))
    return isinstance(value, complex | np.generic | np.ndarray) and bool(np.iscomplexobj(value))


def _real_values(values: Mapping[str, Any], equations: Equations | None) -> dict[str, object]:
    """With a value for each part of a complex parameter."""
    parts = {common_spelling(name): pair for name, *pair in (equations.parts if equations else ())}
    real: dict[str, object] = {}
    for name, value in values.items():
        if (pair := parts.get(common_spelling(str(name)))) and _is_complex(value):
            whole = value if isinstance(value, np.ndarray) else complex(value)
            real.update(zip(pair, (whole.real, whole.imag), strict=True))
        else:
            real[name] = value
    return real


def _on_parts(group: PseudoGroup, equations: Equations) -> PseudoGroup:
    """The group as it acts on the real and imaginary parts of complex unknowns."""
    own = chart_of(group).definition
    if (split := on_parts(own, equations)) is own:
        return group
    return PseudoGroup(**split.arguments(split.written, split.heads()), name=group.name)
