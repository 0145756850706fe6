"""Checks the arguments of `evolve`, and makes an `InitialValueProblem` of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr, Symbol

from pdisc._formula.data import Data, is_formula
from pdisc._formula.equations import Equations, Formulas
from pdisc._formula.spelling import common_spelling, match_names
from pdisc._formula.symbolic import (
    Formula,
    as_text,
    differentiate,
    from_stored,
    names,
    substitute,
    to_sympy,
)
from pdisc._problem.mesh import checked_nodes
from pdisc._runtime.arrays import Floats, whole_number
from pdisc._runtime.errors import InputError, suggestion
from pdisc._runtime.machine import require_memory
from pdisc._runtime.threads import checked_workers

from ..equation import Clues, Roles, System, real_equations, roles_in, system_of
from ..levels import Levels, points_for
from ..problem import InitialValueProblem
from .data import Given, Parameters, Sampler, from_levels, rising, sorted_parameters
from .formulas import (
    as_written,
    hashable,
    positive_number,
    special_values,
    stored_formula,
    values_of,
)
from .potentials import with_potentials_written_out
from .walls import Boundary, walls_of, without_idle_conditions, written_walls

if TYPE_CHECKING:
    from pdisc._derive.derivation import Derivation
    from pdisc.theory import PseudoGroup

Axes: TypeAlias = "ArrayLike | Mapping[str, ArrayLike]"
Initial: TypeAlias = "Data | ArrayLike | Mapping[str, Data | ArrayLike] | Earlier"


class Earlier(NamedTuple):
    """A kept time of an earlier run, as initial data. `formulas` give some of them exactly."""

    levels: Levels
    k: int
    complex_names: tuple[str, ...]
    formulas: Mapping[str, Formula]


@dataclass(frozen=True)
class Reading:
    problem: InitialValueProblem
    nodes: tuple[Floats, ...]  # the user's, which may fall, and with `accuracy` be uneven
    record: dict[str, Any]  # the problem as text and numbers, to be stored
    fields: dict[str, Any]  # the parameters that are arrays over the rising nodes, or callables


def read_problem(
    equation: Formulas | Equations,
    x: Axes,
    t: ArrayLike,
    initial: Initial,
    *,
    group: PseudoGroup | str | None,
    boundary: Boundary,
    order: int | str | None,
    tol: float,
    step: float | None,
    parameters: Mapping[str, Any] | None,
    drift: Mapping[str, Formula] | None,
    accuracy: float | None = None,
    derivation: Derivation | None = None,
    workers: int | None = None,
    progress: bool = False,
    roles: Roles | None = None,
) -> Reading:
    given = sorted_parameters(parameters)
    written = equation.exprs if isinstance(equation, Equations) else hashable(equation)
    formulas = tuple(map(given.written_out, written))
    roles = roles or roles_in(formulas, given.names, _clues(x, initial))
    nodes, times = _nodes(x, roles.variables[:-1], accuracy is None), checked_nodes("t", t)
    count = int(np.prod([len(axis) for axis in nodes.values()], dtype=object))
    copies = (len(roles.unknowns) + (len(nodes) == 1)) * (len(times) + 8)
    require_memory(copies * count, 1, "Keep fewer times, or use fewer nodes.")
    walls = written_walls(boundary, roles, given)
    chosen = _order(order, len(nodes), walls is None, accuracy is not None)

    axes = tuple(_even(rising(axis), accuracy is not None) for axis in nodes.values())
    is_even = all(_misplaced(axis) is None for axis in nodes.values()) if accuracy else True
    points = points_for(chosen if is_even else 8)
    sampler = Sampler(
        nodes, axes, roles.variables[-1], times[0], given.numbers, walls is None, points
    )
    fields = {n: sampler.given(f"The parameter {n!r}", f, True) for n, f in given.fields.items()}
    unreal = {name for name, value in given.numbers.items() if isinstance(value, complex)}
    unreal |= {name for name, field in fields.items() if field.is_complex}
    if walls:
        unreal |= walls.complex_unknowns(roles, given.numbers, axes[0][0], times[0])
    system, values = _system(formulas, roles, given, fields, unreal)
    data = _initial_data(system, initial, sampler, given)
    if more := {name for name in data if data[name].is_complex} - _complex_quantities(system):
        system, values = _system(formulas, roles, given, fields, unreal | more)

    conditions = None
    if walls:
        conditions = walls_of(system, walls.sides, walls.values, tuple(given.numbers))
        conditions = without_idle_conditions(conditions, (axes[0].item(0), axes[0].item(-1)))
        conditions = with_potentials_written_out(conditions)
    problem = InitialValueProblem(
        system=conditions.system if conditions else system,
        axes=axes,
        t=times,
        initial=data,
        parameters=values,
        coefficients=fields,
        walls=conditions,
        wall_functions=[
            (function, name in _complex_quantities(system))
            for name, function in (walls.functions if walls else ())
        ],
        order=chosen,
        tol=positive_number("tol", tol, 1),
        step=None if step is None else positive_number("step", step),
        group=group,
        drift=_drift(drift, system, given, walls is None),
        derivation=derivation,
        workers=checked_workers(workers),
        progress=bool(progress),
    )
    if problem.step and abs(times[-1] - times[0]) > 1e12 * problem.step:
        raise InputError(f"step={step!r} is so small that the run would never end.")
    record = {
        "solver": "evolve",
        "equations": _texts(
            formulas if system.equations.parts else system.equations.exprs, given.names
        ),
        "dependent": roles.unknowns,
        "independent": roles.variables,
        "parameters": {n: v for n, v in given.numbers.items() if isinstance(v, float)},
        "initial": {n: d.source for n, d in data.items() if isinstance(d.source, str)},
        "boundary": walls.texts() if walls else "periodic",
        "order": chosen,
        "tol": problem.tol,
        "step": problem.step,
        "complex": sorted(_complex_quantities(system)),
        "complex_parameters": {
            n: [v.real, v.imag] for n, v in given.numbers.items() if isinstance(v, complex)
        },
        "fields": list(fields),
        "drift": {axis: as_text(place) for axis, place in problem.drift.items()},
    }
    sources = {n: given.fields[n] if callable(f.source) else f.source for n, f in fields.items()}
    return Reading(problem, tuple(nodes.values()), record, sources)


def reposed(
    record: Mapping[str, Any],
    equations: Sequence[Expr],
    nodes: Sequence[Floats],
    levels: Levels,
    boundary: Any,
    fields: Mapping[str, Any],
    group: str | None,
) -> InitialValueProblem:
    """The problem of a result, on the mesh of its `levels`. `nodes` are the user's own."""
    roles = Roles(tuple(record["dependent"]), tuple(record["independent"]))
    numbers = {
        name: complex(*parts) for name, parts in record.get("complex_parameters", {}).items()
    }
    if isinstance(record["boundary"], dict):
        boundary = {
            side: [stored_formula(text, record["parameters"]) for text in texts]
            for side, texts in record["boundary"].items()
        }
    reading = read_problem(
        equations,
        dict(zip(roles.variables, map(rising, nodes), strict=False)),
        levels.t,
        Earlier(levels, 0, tuple(record.get("complex", ())), record["initial"]),
        group=group,
        boundary=boundary,
        order=record["order"],
        tol=record["tol"],
        step=None,
        parameters={**record["parameters"], **numbers, **fields},
        drift={axis: from_stored(text) for axis, text in record.get("drift", {}).items()},
        accuracy=record["tol"],  # so that the nodes may be uneven
        roles=roles,
    )
    return reading.problem.with_cells([axis.shape[1] - 1 for axis in levels.nodes])


def _clues(x: Axes, initial: Initial) -> Clues:
    axes = tuple(map(str, x)) if isinstance(x, Mapping) else ()
    if isinstance(initial, Earlier):
        return Clues(axes)
    entries = initial if isinstance(initial, Mapping) else {"": initial}
    return Clues(axes, tuple(map(str, entries)), tuple(filter(is_formula, entries.values())))


@lru_cache(maxsize=64)
def _texts(formulas: tuple[Formula, ...], declared: tuple[str, ...]) -> list[str]:
    return [as_text(as_written(formula, declared)) for formula in formulas]


def _nodes(x: Axes, space: tuple[str, ...], must_be_even: bool) -> dict[str, Floats]:
    axes = x.values() if isinstance(x, Mapping) else [x]
    if not 1 <= len(space) <= 3:
        raise InputError(f"x has {len(space)} axes, but evolve takes one, two or three.")
    nodes = {name: checked_nodes(name, axis) for name, axis in zip(space, axes, strict=True)}
    for name, axis in nodes.items():
        if must_be_even and (fault := _misplaced(axis)):
            raise InputError(
                f"{name} must be evenly spaced, as from np.linspace, but {name}[{fault[0]}] = "
                f"{axis[fault[0]]:.6g} is off by {fault[1]:.2g}. With accuracy=, it need not be."
            )
    return nodes


def _misplaced(x: Floats) -> tuple[int, float] | None:
    """The node that is furthest from its even place, and by how much. Single precision passes."""
    spacing = (x[-1] - x[0]) / (len(x) - 1)
    errors = np.abs(x - (x[0] + spacing * np.arange(len(x))))
    node = int(errors.argmax())
    allowed = min(0.01 * abs(spacing), 1e-6 * max(abs(x[0]), abs(x[-1])))
    return (node, errors[node]) if errors[node] > allowed else None


def _even(x: Floats, may_be_uneven: bool) -> Floats:
    return np.linspace(x[0], x[-1], len(x)) if may_be_uneven else x


def _order(
    order: int | str | None, dimensions: int, periodic: bool, to_accuracy: bool
) -> int | Literal["spectral"]:
    if order is None:
        if periodic and (to_accuracy or dimensions > 1):
            return "spectral"
        return 8 if to_accuracy else 4
    if isinstance(order, str) and order == "spectral":
        if not periodic:
            raise InputError('order="spectral" needs periodic data. Between walls, use order=8.')
        return "spectral"
    if isinstance(order, str) or whole_number("order", order, 2) not in (2, 4, 6, 8):
        raise InputError(f'order must be 2, 4, 6 or 8, or "spectral", not {order!r}.')
    return int(order)


def _system(
    formulas: tuple[Formula, ...],
    roles: Roles,
    given: Parameters,
    fields: Mapping[str, Given],
    complex_names: set[str],
) -> tuple[System, dict[str, float]]:
    """With the real value of each parameter, or of each of its parts."""
    equations = real_equations(
        formulas, roles, tuple(given.numbers), tuple(fields), tuple(sorted(complex_names))
    )
    values = {name: value.real for name, value in given.numbers.items()}
    numbers = match_names(given.numbers, [name for name, _, _ in equations.parts])
    for name, real, imaginary in equations.parts:
        if name in numbers:
            values |= {real: numbers[name].real, imaginary: numbers[name].imag}
    steady, unsteady = (
        tuple(name for name in fields if fields[name].takes_time == wanted) for wanted in (0, 1)
    )
    return system_of(equations, special_values(equations, values), steady, unsteady), values


def _complex_quantities(system: System) -> set[str]:
    return {quantity.name for quantity in system.quantities if quantity.imaginary is not None}


def _initial_data(
    system: System, initial: Initial, sampler: Sampler, parameters: Parameters
) -> dict[str, Given]:
    known, needed, data = [q.name for q in system.quantities], system.needs_data, {}
    if isinstance(initial, Earlier):
        for name, own in match_names({n: n for n in initial.levels.names}, known).items():
            if name in known:
                data[name] = from_levels(
                    initial.levels, initial.k, own, own in initial.complex_names
                )
        initial = initial.formulas
    if not isinstance(initial, Mapping):
        if len(needed) > 1:
            raise InputError(
                f"initial must be a dict, with an entry for each of {', '.join(needed)}. Time is "
                f"taken to be {system.t}: if it is not, name space by giving x as a dict."
            )
        initial = {needed[0]: initial}
    given = match_names({str(k): parameters.written_out(v) for k, v in initial.items()}, known)
    for name in needed:
        if name not in given and name not in data and (formula := _implied(system, name, given)):
            given[name] = formula
    if set(given) - set(known) or set(needed) - {*given, *data}:
        stray = min(set(given) - set(known), default="")
        raise InputError(
            f"initial has {', '.join([*data, *given]) or 'no entry'}, but the unknowns are "
            f"{', '.join(known)}, and it needs {', '.join(needed)}.{suggestion(stray, known)}"
        )
    return data | {name: sampler.given(f"The initial {name}", given[name]) for name in given}


def _implied(system: System, name: str, given: Mapping[str, Any]) -> Expr | None:
    """The data that a constraint such as w = psi_xx + psi_yy gives, from formulas for the rest."""
    formulas = {n: f for n, f in given.items() if is_formula(f) or isinstance(f, int | float)}
    for expr in system.equations.exprs:
        jets = system.equations.jets(expr)
        if jets.pop(Symbol(name), None) is None or expr.has(sympy.Derivative):
            continue
        slope = differentiate(expr, Symbol(name))
        if slope.has(Symbol(name)) or any(n not in formulas or k[-1] for n, k in jets.values()):
            continue
        values = {
            jet: sympy.Derivative(as_written(formulas[n]), *zip(system.space, orders, strict=False))
            for jet, (n, orders) in jets.items()
        }
        return substitute(-expr / slope, {**values, Symbol(name): 0})
    return None


def _drift(
    drift: Mapping[str, Formula] | None, system: System, parameters: Parameters, periodic: bool
) -> dict[str, Expr]:
    if drift is None:
        return {}
    axes, t = list(map(str, system.space)), system.t
    if not isinstance(drift, Mapping):
        raise InputError(
            f"drift must be a dict of formulas in {t}, such as {{{axes[0]!r}: '{t}^2'}}."
        )
    if drift and not periodic:
        raise InputError("drift is for periodic data: walls say how the observer moves.")
    places = {}
    for axis, formula in match_names({str(k): v for k, v in drift.items()}, axes).items():
        if axis not in axes:
            raise InputError(f"drift has the key {axis!r}, but the axes are {', '.join(axes)}.")
        place = to_sympy(parameters.written_out(formula), equation=False, declared=parameters.names)
        spelled = {s: t for s in names(place) if common_spelling(s.name) == common_spelling(t.name)}
        others = sorted(symbol.name for symbol in names(place) - set(spelled))
        if varying := set(others) & {*axes, *system.unknowns}:
            raise InputError(
                f"The drift along {axis} has {min(varying)}, but may vary with {t} only."
            )
        values = values_of(others, {n: v.real for n, v in parameters.numbers.items()}, place)
        places[axis] = substitute(
            place, spelled | {Symbol(n): to_sympy(v) for n, v in values.items()}
        )
    return places
