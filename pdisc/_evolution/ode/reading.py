"""From the arguments of `solve_ode` to a problem in real numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sized
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sympy import Function, Subs

from pdisc._formula.data import number_array
from pdisc._formula.equations import Equations, Formulas, read_equations
from pdisc._formula.names import jet_symbol, read_jet
from pdisc._formula.spelling import common_spelling, match_names
from pdisc._formula.symbolic import Formula
from pdisc._problem.mesh import checked_nodes
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory

from ..inputs.formulas import hashable, positive_number, special_values, values_of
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
    count = len(x) if isinstance(x, Sized) and getattr(x, "ndim", 1) else 0
    require_memory(count * (len(ode.rates) + 2 * len(ode.unknowns) + 2), 1, "Keep fewer points.")
    points = checked_nodes("x", x)
    values = values_of(ode.equations.parameters, parameters)
    peaks, jumps = features(list(ode.rates.values()), ode.x, (points[0], points[-1]), values)
    forward = 1 if points[-1] > points[0] else -1
    return OdeProblem(
        ode=ode,
        parameters={**parameters, **values},
        points=points,
        start=np.array(start, float),
        jumps=jumps[::forward, ::forward],
        peaks=peaks[::forward],
        tol=tol,
    )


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
    x, parts = [ode.x.name], {name: pair for name, *pair in ode.equations.parts}
    whole = {part: name for name, pair in parts.items() for part in pair}
    orders = {whole.get(jets[0].name, jets[0].name): len(jets) for jets in ode.jets}
    needed = [jet_symbol(name, (k,), x).name for name, order in orders.items() for k in range(order)]
    usual, values = {common_spelling(name): name for name in orders}, {}
    for key, value in given:
        jet = read_jet(key, orders, x)
        if jet or (jet := read_jet(common_spelling(key), usual, [common_spelling(x[0])])):
            name = jet[0] if jet[0] in orders else usual[jet[0]]
            for part, number in zip(parts.get(name, [name]), (value.real, value.imag), strict=False):
                values[jet_symbol(part, jet[1], x)] = number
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
