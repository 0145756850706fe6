"""Reads the conditions at the two walls of one dimension."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
import sympy
from sympy import Expr, Symbol

from pdisc._formula.complex_parts import looks_complex
from pdisc._formula.data import Data, as_function, is_function
from pdisc._formula.equations import Formulas, read_parts
from pdisc._formula.names import looks_like_derivative, read_jet
from pdisc._formula.printing import text
from pdisc._formula.spelling import common_spelling, match_names
from pdisc._formula.symbolic import Formula, as_text, names
from pdisc._jit.graph import evaluate
from pdisc._jit.line import line_input
from pdisc._jit.lowering import Lowering
from pdisc._runtime.errors import InputError, suggestion

from ..equation import Roles, System
from .data import Parameters
from .formulas import as_written, hashable

Boundary: TypeAlias = "Data | Mapping[str, Data | Formulas]"
SIDES = ("left", "right")


@dataclass(frozen=True)
class Walls:
    """For each side, real expressions that vanish there.

    The values of users' callables stand in them as the symbols `called`. With `paths`, the walls
    move: that is what a boost makes of walls at rest.
    """

    system: System
    conditions: tuple[tuple[Expr, ...], ...]
    called: tuple[Symbol, ...] = ()
    paths: tuple[Expr, Expr] | None = None

    @cached_property
    def bear_on_slopes(self) -> bool:
        jets = self.system.equations.jets(sympy.S.Zero, *self.conditions[0], *self.conditions[1])
        return any(in_space for _, (in_space, _) in jets.values())

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        system, exprs = self.system, [condition for side in self.conditions for condition in side]
        known = {*system.space, system.t, *self.called, *system.equations.jets(*exprs)}
        return tuple(sorted({s.name for expr in exprs for s in names(expr) - known}))


@dataclass(frozen=True)
class WrittenWalls:
    """The argument `boundary`, checked: conditions for each side, or values for some unknowns."""

    sides: tuple[tuple[Formula, ...], ...] = ()
    values: tuple[tuple[str, Formula | None], ...] = ()  # None for a callable
    functions: tuple[tuple[str, Callable[..., Any]], ...] = ()

    def complex_unknowns(
        self, roles: Roles, constants: Mapping[str, complex], x: float, time: float
    ) -> set[str]:
        """Those that the walls give complex values."""
        unreal = {name for name, value in constants.items() if isinstance(value, complex)}
        unreal |= {"i"} - {*constants, *roles.unknowns, *roles.variables}
        found = {name for name, f in self.functions if np.iscomplexobj(f(x, time))}
        return found | _complex_in(self.sides, self.values, roles, frozenset(unreal))

    def texts(self) -> dict[str, list[str]] | None:
        """Conditions that mean the same, if no callable is needed."""
        return None if self.functions else _texts(self.sides, self.values)


def written_walls(boundary: Boundary, roles: Roles, parameters: Parameters) -> WrittenWalls | None:
    """None for periodic data."""
    if isinstance(boundary, str) and boundary == "periodic":
        return None
    if isinstance(boundary, str) and suggestion(boundary.lower(), ["periodic"]):
        raise InputError(f"boundary={boundary!r} is unknown. Did you mean 'periodic'?")
    unknowns, variables = roles
    if len(variables) > 2:
        raise InputError(
            f"Walls are possible in one dimension only, and here space has "
            f"{', '.join(variables[:-1])}. The data must be periodic along each axis."
        )
    if not isinstance(boundary, Mapping):
        if len(unknowns) > 1:
            raise InputError(
                'For a system, boundary must be "periodic", a dict of values for '
                f'{", ".join(unknowns)}, or a dict of conditions for "left" and "right".'
            )
        boundary = {unknowns[0]: boundary}
    given = match_names({str(key): value for key, value in boundary.items()}, unknowns)
    known = SIDES if set(given) & set(SIDES) or not given else unknowns
    for key in given:
        if key not in known:
            raise InputError(
                f"boundary has the key {key!r}, but takes either 'left' and 'right', or the "
                f"unknowns {', '.join(unknowns)}.{suggestion(key, (*SIDES, *unknowns))}"
            )
    if known is SIDES:
        for side, value in given.items():
            if isinstance(value, numbers.Number) and len(unknowns) == 1:
                given[side] = Symbol(unknowns[0]) - as_written(value)
        sides = (hashable(given.get(side, ()), f"The condition at the {side}") for side in SIDES)
        return WrittenWalls(sides=tuple(tuple(map(parameters.written_out, s)) for s in sides))
    for name, value in given.items():
        if not is_function(value):
            raise InputError(
                f"The boundary of {name} must be a formula or a callable in "
                f"{' and '.join(variables)}, not {type(value).__name__}."
            )
    return WrittenWalls(
        values=tuple(
            (name, None if callable(value) else parameters.written_out(value))
            for name, value in given.items()
        ),
        functions=tuple(
            (name, as_function("boundary", value, variables, allow_complex=True))
            for name, value in given.items()
            if callable(value)
        ),
    )


Sides: TypeAlias = tuple[tuple[Formula, ...], ...]
WallValues: TypeAlias = tuple[tuple[str, Formula | None], ...]


def _as_conditions(sides: Sides, values: WallValues) -> list[list[Expr]]:
    both = [Symbol(name) - as_written(value) for name, value in values if value is not None]
    return [[*map(as_written, side), *both] for side in sides or ((), ())]


@lru_cache(maxsize=64)
def _texts(sides: Sides, values: WallValues) -> dict[str, list[str]]:
    conditions = _as_conditions(sides, values)
    return {side: list(map(as_text, conditions[k])) for k, side in enumerate(SIDES)}


@lru_cache(maxsize=64)
def _complex_in(sides: Sides, values: WallValues, roles: Roles, unreal: frozenset[str]) -> set[str]:
    unknowns = {common_spelling(name): name for name in roles.unknowns}
    variables, found = list(map(common_spelling, roles.variables)), set()
    for expr in (expr for side in _as_conditions(sides, values) for expr in side):
        own = {common_spelling(symbol.name) for symbol in names(expr)}
        if looks_complex(expr) or own & set(map(common_spelling, unreal)):
            jets = (read_jet(name, unknowns, variables) for name in own)
            found |= {unknowns[jet[0]] for jet in jets if jet}
    return found


@lru_cache(maxsize=64)
def walls_of(system: System, sides: Sides, values: WallValues, known: tuple[str, ...]) -> Walls:
    """The real conditions. Each part of a callable has a symbol for each side, in that order."""
    parts = {name: both for name, *both in system.equations.parts}
    conditions, called = [_read_side(system, side, known) for side in sides or ((), ())], []
    for name, formula in values:
        for k, part in enumerate(parts.get(name, [name])):
            if formula is None:
                ends = [sympy.Dummy(side) for side in SIDES]
                called += ends
            else:
                ends = [_read(system, formula, known)[k]] * 2
                if set(system.unknowns) & {n for n, _ in system.equations.jets(ends[0]).values()}:
                    raise InputError(
                        f"The boundary {text(ends[0])} holds an unknown. Give conditions for each "
                        "wall, as in {'left': 'u_x = 0', 'right': 'u = 1'}."
                    )
            for side, end in zip(conditions, ends, strict=True):
                side.append(Symbol(part) - end)
    return Walls(system, tuple(map(tuple, conditions)), tuple(called))


@lru_cache(maxsize=256)
def without_idle_conditions(walls: Walls, ends: tuple[float, float]) -> Walls:
    """A condition such as (1 - x^2)*u_x = 0 at x = 1 says nothing, and must not become u_x = 0."""
    sides = tuple(
        tuple(c for c in conditions if not _vanishes_at(c, walls.system.space[0], end, ends))
        for end, conditions in zip(ends, walls.conditions, strict=True)
    )
    return walls if sides == walls.conditions else replace(walls, conditions=sides)


def _vanishes_at(condition: Expr, x: Symbol, end: float, ends: tuple[float, float]) -> bool:
    """Whether it has a factor in x alone that is zero there, but for rounding."""
    if x not in names(condition):
        return False
    factor, _ = sympy.factor_terms(condition).as_independent(*names(condition) - {x}, as_Add=False)
    nearby = end + 1e-3 * (sum(ends) / 2 - end)
    values = evaluate(
        [Lowering({x: line_input(0)})(factor)], {line_input(0): np.array([end, nearby])}
    )
    return bool(np.ndim(values[0]) and abs(values[0][0]) < 1e-11 * abs(values[0][1]))


def _read_side(system: System, formulas: Sequence[Formula], known: tuple[str, ...]) -> list[Expr]:
    conditions = []
    for formula in formulas:
        real, imaginary = _read(system, formula, known)
        for expr in [part for part in (real, imaginary) if part != 0] or [real]:
            if not {name for name, _ in system.equations.jets(expr).values()} & {*system.unknowns}:
                raise InputError(
                    f"The condition {text(expr)} = 0 at a wall holds no unknown. Write it as an "
                    f"equation, such as '{system.quantities[0].name} = 1'."
                )
            conditions.append(expr)
    return conditions


def _read(system: System, formula: Formula, known: tuple[str, ...]) -> tuple[Expr, Expr]:
    equations = system.equations
    pair = read_parts(formula, equations, parameters=known)
    jets = equations.jets(*pair)
    for symbol in names(pair[0]) | names(pair[1]):
        if symbol in jets:
            name, orders = jets[symbol]
            is_wrong = orders[-1] >= max(system.time_orders.get(name, 0), 1)
        else:
            is_wrong = symbol.name not in known and looks_like_derivative(
                symbol.name, equations.dependent, equations.independent
            )
        if is_wrong:
            raise InputError(
                f"A wall's condition has {symbol}, but may hold only "
                f"{', '.join(quantity.name for quantity in system.quantities)} and derivatives of "
                f"that in {system.space[0]}."
            )
    return pair
