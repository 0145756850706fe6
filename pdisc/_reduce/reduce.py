"""`pdisc.reduce` itself: its arguments, for an equation or for a scheme."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, overload

import sympy
from sympy import Expr, Symbol

from pdisc._derive.derivation import Derivation
from pdisc._formula.building import UNIT
from pdisc._formula.equations import Equations, Formulas, read_equations
from pdisc._formula.names import Names, formula_list, name_list
from pdisc._formula.printing import text
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import names
from pdisc._runtime.errors import InputError
from pdisc._runtime.time_limit import bounded
from pdisc._scheme.scheme import Scheme
from pdisc.theory._charts.types import FormulaTable
from pdisc.theory._complex import parts_among, real_tables, whole_names

from .conjugates import Conjugates
from .generators import Generators, read_at_point, read_generators
from .reduction import Reduction, names_in
from .schemes.lattice import read_shifts
from .schemes.reduction import SchemeReduction


@overload
def reduce(
    equation: Derivation,
    generators: Generators,
    *,
    shifts: Iterable[Sequence[int]],
    variables: FormulaTable | None = None,
) -> SchemeReduction: ...
@overload
def reduce(
    equation: Formulas,
    generators: Generators,
    *,
    variables: FormulaTable | None = None,
    dependent: Names | None = None,
    independent: Names | None = None,
) -> Reduction: ...
@bounded
def reduce(
    equation: Formulas | Derivation,
    generators: Generators,
    *,
    variables: FormulaTable | None = None,
    shifts: Iterable[Sequence[int]] | None = None,
    dependent: Names | None = None,
    independent: Names | None = None,
) -> Reduction | SchemeReduction:
    """Reduce an equation or a scheme to the solutions that some of its symmetries do not change.

    Each generator takes away one independent variable, or one index of a scheme.

    Parameters
    ----------
    equation : str, SymPy expression or equation, a list of them, or a Derivation
    generators : list of dict or VectorField
        A dict gives the rate of each variable that moves. It may hold parameters, and functions
        such as ``f(t)``.
    variables : dict, optional
        Invariants to use, by their names, as in ``{"eta": "x/(2*sqrt(t))"}``. One that holds an
        unknown is a new unknown. The rest are chosen as usual.
    shifts : list of tuples of int
        For a Derivation, the shift of the indices that acts as each generator's flow does in unit
        time. So a step goes into the generator: ``{"x": "h"}`` with ``(1, 0)``.
    dependent, independent : str or list of str, optional
        As for `symmetries`.

    Returns
    -------
    Reduction or SchemeReduction
        With `variables`, `ansatz`, `equations`, `solutions` and `lift`. Print it to see them.

    Raises
    ------
    InputError
        If the generators are no symmetries, do not close, or have no invariant solutions; or if the
        equations of a scheme's mesh forbid the shifts.
    UndecidedError
        If the invariants are not found.

    Examples
    --------
    >>> import pdisc
    >>> found = pdisc.reduce("u_t = u_xx", [{"x": "x", "t": "2*t"}])
    >>> found.variables, found.equations
    ({'z': x/sqrt(t)}, [z*Derivative(F(z), z) + 2*Derivative(F(z), (z, 2))])
    >>> found.lift("erf(z/2)")
    {'u': erf(x/(2*sqrt(t)))}
    """
    if isinstance(equation, Derivation):
        if dependent is not None or independent is not None:
            raise InputError(
                "A Derivation has its own variables: leave out dependent= and independent=."
            )
        return _of_scheme(equation, generators, shifts, variables)
    if shifts is not None or isinstance(equation, Scheme):
        raise InputError("To reduce a scheme, give what `pdisc.derive` returns, and shifts=.")
    formulas = formula_list(equation)
    read = functools.partial(read_equations, formulas, dependent=dependent, independent=independent)
    equations = read()
    given = read_generators(generators, _all_names(equations), equations.parameters)
    turned = {v.name for table in given for v, rate in table.items() if UNIT in names(rate)}
    if turned & set(equations.independent):
        raise InputError(f"The rate of {min(turned & set(equations.independent))} must be real.")
    if turned & set(equations.dependent):  # a change of its phase makes an unknown complex
        equations = read(complex_names=turned)
    conjugates = Conjugates([name for name, _, _ in equations.parts], equations.independent)
    held = names_in(rate for table in given for rate in table.values()) - {*_all_names(equations)}
    chosen = _read_variables(
        variables, _all_names(equations), sorted({*equations.parameters, *held})
    )
    return Reduction(
        conjugates.equations(equations),
        [conjugates.generator(table, equations) for table in given],
        {name: conjugates.from_parts(expr, equations) for name, expr in chosen.items()},
    )


def _of_scheme(
    derivation: Derivation, generators: Generators, shifts: Any, variables: Any
) -> SchemeReduction:
    group, parameters = derivation.group, sorted(names_in(derivation.equations))
    every, parts = group.independent + group.dependent, parts_among(group.dependent)
    tables = read_generators(generators, [*every, *parts], parameters)
    real, dependent = real_tables(
        [{str(v): rate.xreplace({UNIT: sympy.I}) for v, rate in table.items()} for table in tables],
        group.independent,
        whole_names(group.dependent, parts),
        parts=parts,
    )
    if dependent != group.dependent:
        raise InputError(f"The scheme is real, and so must be the rates of {text(every)}.")
    given = [{Symbol(name): rate for name, rate in table.items()} for table in real]
    shifts = read_shifts(shifts, len(given), len(group.independent))
    return SchemeReduction(derivation, given, shifts, _read_variables(variables, every, parameters))


def _all_names(equations: Equations) -> list[str]:
    return [*equations.independent, *equations.dependent, *(q for q, _, _ in equations.parts)]


def _read_variables(
    chosen: Any, variables: Sequence[str], parameters: Sequence[str]
) -> dict[str, Expr]:
    if not isinstance(chosen, Mapping | None):
        raise InputError(f"variables must be a dict such as {{'z': 'x - t'}}, not {chosen!r}.")
    new = name_list("variables", list(chosen or {}))
    if clash := set(map(common_spelling, new)).intersection(map(common_spelling, parameters)):
        raise InputError(f"{min(clash)} is a parameter, so it cannot be in variables too.")
    return {
        name: read_at_point(f"{name} in variables", formula, variables, parameters)
        for name, formula in zip(new, (chosen or {}).values(), strict=True)
    }
