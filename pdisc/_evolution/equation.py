"""From formulas to a `System`: real equations, with the roles of their names settled."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.equations import Equations, read_equations, without_brackets
from pdisc._formula.names import carried_out, jet_symbol, read_jet, read_suffix
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import Formula, names, substitute
from pdisc._runtime.errors import InputError

from .inputs.formulas import as_written, with_values
from .levels import Quantity

_TIMES = ("t", "tau", "time", "T")
_PLACES = ("x", "xi", "X", "r")


@dataclass(frozen=True)
class System:
    """Real equations whose last variable is time. A flux (F)_x stays a `Derivative` of F.

    The `coefficients` are parameters that were given by their values in space. They stand among
    the dependent variables, since they have derivatives.
    """

    equations: Equations
    coefficients: tuple[str, ...] = ()

    @cached_property
    def space(self) -> tuple[Symbol, ...]:
        return tuple(map(Symbol, self.equations.independent[:-1]))

    @cached_property
    def t(self) -> Symbol:
        return Symbol(self.equations.independent[-1])

    @cached_property
    def unknowns(self) -> tuple[str, ...]:
        return tuple(name for name in self.equations.dependent if name not in self.coefficients)

    @cached_property
    def time_orders(self) -> dict[str, int]:
        """The highest derivative in time of each unknown: 0 for one such as a pressure."""
        highest = dict.fromkeys(self.equations.dependent, 0)
        for name, orders in self.equations.jets().values():
            highest[name] = max(highest[name], orders[-1])
        return {name: highest[name] for name in self.unknowns}

    @cached_property
    def rows(self) -> tuple[tuple[str, int], ...]:
        """What makes a time level: each unknown, and then the lower derivatives in time."""
        lower = [(name, k) for name, top in self.time_orders.items() for k in range(1, top)]
        return (*((name, 0) for name in self.unknowns), *lower)

    @cached_property
    def quantities(self) -> tuple[Quantity, ...]:
        """The rows as the user knows them, with the two parts of a complex one together."""
        parts = {real: (name, imaginary) for name, real, imaginary in self.equations.parts}
        imaginary_parts, found = {imaginary for _, imaginary in parts.values()}, []
        for row, (name, k) in enumerate(self.rows):
            whole, imaginary = parts.get(name, (name, ""))
            if name not in imaginary_parts:
                other = self.rows.index((imaginary, k)) if imaginary else None
                found.append(Quantity(self.jet(whole, in_time=k).name, row, other))
        return tuple(found)

    @cached_property
    def needs_data(self) -> tuple[str, ...]:
        return tuple(q.name for q in self.quantities if self.time_orders[self.rows[q.real][0]])

    @cached_property
    def differentiated_in_space(self) -> tuple[int, ...]:
        """The numbers of those quantities that are such unknowns."""
        jets = without_jumps(self.equations).jets().values()
        found = {(name, 0) for name, orders in jets if any(orders[:-1])}
        return tuple(k for k, q in enumerate(self.quantities) if self.rows[q.real] in found)

    @cached_property
    def expanded(self) -> Equations:
        """The equations without brackets. A flux that jumps raises `InputError`."""
        return without_brackets(self.equations)

    @cached_property
    def formulas(self) -> tuple[Expr, ...]:
        """The equations with a new factor in place of each derivative of a flux."""
        return tuple(
            expr.replace(lambda part: part.is_Derivative, lambda part: sympy.Dummy() * part.expr)
            for expr in self.equations.exprs
        )

    def jet(self, name: str, in_space: Sequence[int] = (), in_time: int = 0) -> Symbol:
        orders = (*(in_space or [0] * len(self.space)), in_time)
        return jet_symbol(name, orders, self.equations.independent)


class Roles(NamedTuple):
    """The user's names for the unknowns, and for the variables with time last."""

    unknowns: tuple[str, ...]
    variables: tuple[str, ...]


class Clues(NamedTuple):
    """What the arguments beside the equation say of its variables."""

    axes: tuple[str, ...] = ()  # if they were named
    keys: tuple[str, ...] = ()  # of the initial data
    formulas: tuple[Formula, ...] = ()  # those of the initial data


@lru_cache(maxsize=256)
def with_formulas(formula: Formula, meanings: tuple[tuple[str, Formula], ...]) -> Formula:
    """Write out the parameters that are given by formulas, also in D_x and D(x)."""
    values = {common_spelling(name): as_written(meaning) for name, meaning in meanings}
    expr, changed = as_written(formula) if meanings else sympy.S.Zero, False
    for _ in range(len(meanings) + 1):
        found = {}
        for part in names(expr) | expr.atoms(AppliedUndef):
            stem, _, subscript = part.name.rpartition("_")
            if common_spelling(part.name) in values:
                found[part] = values[common_spelling(part.name)]
            elif (meaning := values.get(common_spelling(stem))) is not None:
                variables = sorted(names(meaning), key=str)
                if orders := read_suffix(subscript, list(map(str, variables))):
                    found[part] = sympy.Derivative(meaning, *zip(variables, orders, strict=True))
        if not found:
            return expr if changed else formula
        expr, changed = substitute(expr, found), True
    raise InputError(f"The formula for the parameter {min(map(str, found))!r} refers to itself.")


@lru_cache(maxsize=256)
def roles_in(formulas: tuple[Formula, ...], parameters: tuple[str, ...], clues: Clues) -> Roles:
    written = [as_written(formula, (*parameters, *clues.axes)) for formula in formulas]
    calls = {
        c: Symbol(c.name) for e in written for c in e.atoms(AppliedUndef) if c.name in parameters
    }
    written = [substitute(expr, calls) for expr in written]
    # The derivative of a parameter would make that look like an unknown.
    known = {s.name for e in written for s in names(e) if s.name.rpartition("_")[0] in parameters}
    equations = _first_reading(written, (*parameters, *known), clues.axes)
    whole = {part: name for name, *both in equations.parts for part in both}
    unknowns = list(dict.fromkeys(whole.get(name, name) for name in equations.dependent))
    # An unknown need not be differentiated, if it has an equation of its own.
    with_values = set(map(common_spelling, (*parameters, *known, *clues.axes, *_TIMES, "x")))
    others = [name for name in equations.parameters if common_spelling(name) not in with_values]
    if len(unknowns) + len(others) == len(formulas):
        unknowns += others
    return Roles(tuple(unknowns), _space_and_time(equations, clues))


def _first_reading(
    written: Sequence[Expr], parameters: tuple[str, ...], axes: tuple[str, ...]
) -> Equations:
    def read(independent: tuple[str, ...] | None = None) -> Equations:
        return read_equations(
            written, independent=independent, parameters=parameters, keep_brackets=True
        )

    # Only its name tells how a subscript such as pospos splits.
    for time in _TIMES if any(len(axis) > 1 for axis in axes) else ():
        with contextlib.suppress(InputError):
            if any(orders[-1] for _, orders in read((*axes, time)).jets().values()):
                return read((*axes, time))
    return read()


def _space_and_time(equations: Equations, clues: Clues) -> tuple[str, ...]:
    variables = equations.independent
    if clues.axes:
        spelled = {common_spelling(name): name for name in variables}
        axes = [spelled.pop(common_spelling(axis), axis) for axis in clues.axes]
        if len(spelled) != 1:
            raise InputError(
                f"The equation has the variables {', '.join(variables)}, and x names "
                f"{', '.join(axes)}. It must name all of them but one, which is time."
            )
        return (*axes, *spelled.values())
    if len(variables) > 2:
        example = ", ".join(f"{name!r}: {name}" for name in variables[:-1])
        raise InputError(
            f"The equation has the variables {', '.join(variables)}. For more than one dimension "
            f"in space, give x as a dict of axes, such as {{{example}}}."
        )
    if len(variables) == 1:
        if common_spelling(variables[0]) not in _TIMES:
            raise InputError(
                "The equation has no derivative in time. For an ODE, use pdisc.solve_ode."
            )
        return ("x", *variables)
    time = _time_among(equations, clues)
    return (*(name for name in variables if name != time), time)


def _time_among(equations: Equations, clues: Clues) -> str:
    """Which of two variables is time: by the first kind of evidence that tells them apart."""
    variables, usual = equations.independent, list(map(common_spelling, equations.independent))
    jets = without_jumps(equations).jets().values()
    orders = [max(orders[axis] for _, orders in jets) for axis in (0, 1)]
    in_data = {common_spelling(s.name) for f in clues.formulas for s in names(as_written(f))}
    subscripts = {common_spelling(key.rpartition("_")[2]) for key in clues.keys if "_" in key}
    by_data = [name not in in_data for name in usual]
    by_order = [order == min(orders) for order in orders]
    # Data in t alone, for u_t + u_z = 0, may be a pulse that travels along z.
    is_open = orders[0] == orders[1] and "x" not in usual and not subscripts
    is_open &= all((name in _TIMES) == (name in in_data) for name in usual)
    for seems_to_be_time in (
        ()
        if is_open and in_data & {*usual}
        else (
            [name in subscripts for name in usual],
            # As in optics, where a pulse in t travels along z.
            [by_data[k] and orders[k] == 1 < orders[1 - k] and usual[k] != "x" for k in (0, 1)],
            [name in _TIMES for name in usual],
            by_data,
            [name != "x" for name in usual],
            by_order,
            [name not in _PLACES for name in usual],
        )
    ):
        if sum(seems_to_be_time) == 1:
            return variables[seems_to_be_time.index(True)]
    raise InputError(
        f"Either of {' and '.join(variables)} could be time. Name the variable of space, by "
        f"giving x as a dict such as {{{variables[0]!r}: x}}."
    )


def without_jumps(equations: Equations) -> Equations:
    """Brackets carried out, with a constant for each factor that jumps, for counting orders."""
    jumps = {
        part: sympy.Dummy()
        for expr in equations.exprs
        for part in expr.atoms(sympy.Function)
        if part.func.__name__ in ("sign", "heaviside")
    }
    exprs = tuple(substitute(expr, jumps) for expr in equations.exprs)
    return without_brackets(replace(equations, exprs=exprs))


@lru_cache(maxsize=64)
def real_equations(
    formulas: tuple[Formula, ...],
    roles: Roles,
    constants: tuple[str, ...],
    coefficients: tuple[str, ...],
    complex_names: tuple[str, ...],
) -> Equations:
    declared = (*roles.unknowns, *roles.variables, *constants, *coefficients)
    written = [as_written(formula, declared) for formula in formulas]
    calls = [c for expr in written for c in expr.atoms(AppliedUndef) if c.name in coefficients]
    return read_equations(
        [substitute(expr, {call: Symbol(call.name) for call in calls}) for expr in written],
        dependent=(*roles.unknowns, *coefficients),
        independent=roles.variables,
        functions=False,
        parameters=constants,
        complex_names=complex_names,
        keep_brackets=True,
    )


@lru_cache(maxsize=64)
def system_of(
    equations: Equations,
    special: tuple[tuple[str, float], ...] = (),
    steady: tuple[str, ...] = (),
    unsteady: tuple[str, ...] = (),
) -> System:
    """`special` values are put in. The coefficients are `steady` in time, or else `unsteady`."""
    equations = with_values(equations, special)
    parts = {name: both for name, *both in equations.parts}
    constant, varying = (
        [part for name in whole for part in parts.get(name, [name])] for whole in (steady, unsteady)
    )
    exprs = [
        expr.replace(lambda part: part.is_Derivative, lambda part: _flux_form(part, equations))
        for expr in equations.exprs
    ]
    rates = {jet: name for jet, (name, orders) in equations.jets(*exprs).items() if orders[-1]}
    for jet, name in rates.items():
        if name in varying:
            raise InputError(f"The equation needs {jet}: give {name} as a formula, not a callable.")
    vanishing = {jet: 0 for jet, name in rates.items() if name in constant}
    exprs = [substitute(expr, vanishing) for expr in exprs]
    system = System(replace(equations, exprs=tuple(exprs)), (*constant, *varying))
    _check_counts(system)
    return system


def _flux_form(bracket: sympy.Derivative, equations: Equations) -> Expr:
    """Keep a bracket only around terms that are nonlinear or have varying coefficients."""
    unknowns, variables = equations.dependent, equations.independent

    def is_variable(symbol: Symbol) -> bool:
        return symbol.name in variables or bool(read_jet(symbol.name, unknowns, variables))

    if Symbol(variables[-1]) in bracket.variables:
        return carried_out(bracket, unknowns, variables)
    outside, inside, pending = [], [], [(sympy.S.One, bracket.expr)]
    while pending:
        factor, term = pending.pop()
        constant, rest = term.as_independent(*filter(is_variable, names(term)), as_Add=False)
        if rest.is_Add:
            pending += [(factor * constant, part) for part in rest.args]
        elif rest.is_Symbol:
            derivative = sympy.Derivative(rest, *bracket.variables)
            outside.append(factor * constant * carried_out(derivative, unknowns, variables))
        elif any(map(is_variable, names(rest))):
            inside.append(factor * term)
    flux = sympy.Derivative(sympy.Add(*inside), *bracket.variables) if inside else 0
    return sympy.Add(*outside) + flux


def _check_counts(system: System) -> None:
    equations, orders = system.equations, system.time_orders
    if not any(orders.values()):
        raise InputError(f"No equation has a derivative in {system.t}, so nothing evolves.")
    if len(equations.exprs) != len(system.unknowns):
        raise InputError(
            f"There are {len(equations.exprs)} real equation(s) for the unknowns "
            f"{', '.join(system.unknowns)}."
        )
    for name, real, imaginary in equations.parts:
        if orders.get(real) != orders.get(imaginary):
            raise InputError(
                f"The two parts of the complex {name} are of different orders in time."
            )
