"""From the arguments of `solve_ode` to a problem in real numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sympy import Expr, Function, Subs, Symbol

from pdisc._formula.data import number_array
from pdisc._formula.equations import Equations, Formulas, read_equations
from pdisc._formula.spelling import common_spelling, match_names
from pdisc._formula.symbolic import Formula, names
from pdisc._problem.mesh import checked_nodes
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory

from ..inputs.formulas import hashable, positive_number, special_values, values_of
from ..levels import Values
from ..switches import features
from .problem import OdeProblem
from .system import Ode, ode_of
from .trajectory import primed


def read_problem(
    equation: Formulas,
    x: ArrayLike,
    initial: Mapping[Any, complex],
    parameters: Mapping[str, complex] | None,
    tol: float,
) -> tuple[OdeProblem, Equations]:
    """Also returns the equations with all their parameters as names."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a dict of numbers, not {type(parameters).__name__}.")
    if not isinstance(initial, Mapping):
        raise InputError('initial must be a dict of values, such as {"u": 0, "u_x": 1}.')
    constants = {str(k): _number(f"The parameter {k!r}", v) for k, v in (parameters or {}).items()}
    values = [(primed(key), _number(f"The initial {key}", v)) for key, v in initial.items()]
    complex_names = [name for name, value in [*constants.items(), *values] if value.imag]
    equations = _equations(hashable(equation), tuple(constants), tuple(complex_names))

    constants = match_names(constants, [name for name, _, _ in equations.parts])
    real = {name: value.real for name, value in constants.items() if not value.imag}
    for name, real_part, imaginary_part in equations.parts:
        if name in constants:
            real |= {real_part: constants[name].real, imaginary_part: constants[name].imag}
    ode = ode_of(equations, special_values(equations, real))
    problem = problem_of(ode, real, x, _start(ode, values), positive_number("tol", tol, 1))
    for key in initial:
        _require_at(key, problem.points[0])
    return problem, equations


def problem_of(
    ode: Ode, parameters: Mapping[str, float], x: ArrayLike, start: ArrayLike, tol: float
) -> OdeProblem:
    count = len(x) if isinstance(x, Sized) and getattr(x, "shape", None) != () else 0
    require_memory(
        count * (len(ode.rates) + len(ode.unknowns) + 1),
        2 + bool(ode.equations.parts),
        "Keep fewer points.",
    )
    points = checked_nodes("x", x)
    values = values_of(ode.equations.parameters, parameters)
    found = features(list(ode.rates.values()), ode.x, (points[0], points[-1]), values)
    forward = 1 if points[-1] > points[0] else -1
    return OdeProblem(
        ode=ode,
        parameters={**parameters, **values},
        points=points,
        start=np.array(start, float),
        jumps=found.jumps[::forward, ::forward],
        peaks=found.peaks[::forward],
        tol=tol,
    )


def reposed(
    run: Mapping[str, Any], exprs: Sequence[Expr], x: ArrayLike, first: Values, tol: float
) -> OdeProblem:
    """The problem of a result, from its record and the `first` values of its jets."""
    parts = tuple(map(tuple, run.get("parts", ())))
    pairs = {name: pair for name, *pair in parts}
    unknowns = tuple(part for name in run["dependent"] for part in pairs.get(name, [name]))
    equations = Equations(tuple(exprs), unknowns, tuple(run["independent"]), (), parts)
    others = set().union(*map(names, exprs)) - equations.jets().keys()
    parameters = tuple(sorted({symbol.name for symbol in others} - {*equations.independent}))
    ode = ode_of(replace(equations, parameters=parameters), ())
    start = _start(ode, list(zip(run["jets"], first, strict=True)))
    return problem_of(ode, run["parameters"], x, start, tol)


def whole_jets(ode: Ode, rows: Floats) -> dict[str, Values]:
    """The rows of the real jets under the user's names, with the parts of complex ones joined."""
    real = dict(zip(ode.rates, rows, strict=True))
    return {
        name: real[parts[0]] + 1j * real[parts[1]] if parts[1:] else real[parts[0]]
        for name, parts in ode.whole_jets.items()
    }


def _number(name: str, given: object) -> complex:
    number = number_array(name, given, True)
    if number.ndim or not np.isfinite(number):
        raise InputError(f"{name} must be one finite number, not {given!r:.40}.")
    return complex(number)


@lru_cache(maxsize=64)
def _equations(
    formulas: tuple[Formula, ...], parameters: tuple[str, ...], complex_names: tuple[str, ...]
) -> Equations:
    stems = [name.rstrip("'") for name in complex_names]
    return read_equations(formulas, functions=False, parameters=parameters, complex_names=stems)


def _start(ode: Ode, given: list[tuple[str, complex]]) -> list[float]:
    """The values of the real jets, from values under any spelling of the user's names."""
    x, needed = common_spelling(ode.x.name), ode.whole_jets
    values: dict[Symbol, float] = {}
    for key, value in given:
        spelled = key.rstrip("'") + "_" * key.endswith("'") + x * key.count("'")
        matches = [name for name in needed if common_spelling(name) == common_spelling(spelled)]
        for name in [spelled] if spelled in needed else matches[:1]:
            values.update(zip(needed[name], (value.real, value.imag), strict=False))
    if set(values) != set(ode.rates) or len(given) != len(needed):
        has = ", ".join(key for key, _ in given) or "no entry"
        raise InputError(f"initial has {has}, but needs {', '.join(needed)}.")
    return [values[jet] for jet in ode.rates]


def _require_at(key: object, start: float) -> None:
    """A key such as F(0), as SymPy's dsolve takes it, must be at the first point."""
    places = key.point if isinstance(key, Subs) else key.args if isinstance(key, Function) else ()
    for place in places:
        if place.is_number and not math.isclose(float(place), start, rel_tol=1e-12):
            raise InputError(f"initial has {key}, but its values must be at x[0] = {start:g}.")
