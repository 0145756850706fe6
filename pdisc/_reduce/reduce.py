"""`pdisc.reduce` itself: its arguments, for an equation or for a scheme."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any

from sympy import Expr

from pdisc._formula.building import UNIT
from pdisc._formula.equations import Equations, Formulas, read_equations
from pdisc._formula.names import Names, formula_list, name_list
from pdisc._formula.symbolic import names
from pdisc._runtime.errors import InputError
from pdisc._runtime.time_limit import bounded
from pdisc.theory._charts.types import FormulaTable

from .conjugates import Conjugates
from .generators import Generators, read_at_point, read_generators
from .reduction import Reduction


@bounded
def reduce(
    equation: Formulas,
    generators: Generators,
    *,
    variables: FormulaTable | None = None,
    dependent: Names | None = None,
    independent: Names | None = None,
) -> Reduction:
    """Find."""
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
    chosen = _read_variables(variables, _all_names(equations), equations.parameters)
    return Reduction(
        conjugates.equations(equations),
        [conjugates.generator(table, equations) for table in given],
        {name: conjugates.from_parts(expr, equations) for name, expr in chosen.items()},
    )


def _all_names(equations: Equations) -> list[str]:
    return [*equations.independent, *equations.dependent, *(q for q, _, _ in equations.parts)]


def _read_variables(
    chosen: Any, variables: Sequence[str], parameters: Sequence[str]
) -> dict[str, Expr]:
    if not isinstance(chosen, Mapping | None):
        raise InputError(f"variables must be a dict such as {{'z': 'x - t'}}, not {chosen!r}.")
    new = name_list("variables", list(chosen or {}))
    found = {
        name: read_at_point(f"{name} in variables", formula, variables, parameters)
        for name, formula in zip(new, (chosen or {}).values(), strict=True)
    }
    return found
