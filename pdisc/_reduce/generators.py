"""The generators that a user gives: reading them, and refusing those that reduce nothing."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from sympy import Derivative, Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.names import looks_like_derivative
from pdisc._formula.printing import brief, text
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import euler_hint, names, nodes, substitute
from pdisc._runtime.errors import InputError, suggestion
from pdisc.theory import VectorField
from pdisc.theory._charts.types import FormulaTable
from pdisc.theory._lie.brackets import bracket, written
from pdisc.theory._lie.field.inverting import roots_in
from pdisc.theory._lie.field.linear import Echelon, add_to, dependencies
from pdisc.theory._lie.field.ratio import ZERO, Ratio
from pdisc.theory._lie.field.tower import Tower
from pdisc.theory._lie.flows import Rates
from pdisc.theory._lie.printing import Components, shown
from pdisc.theory._lie.solutions import JetSpace, branches, essential
from pdisc.theory._lie.switches import switches_in
from pdisc.theory._moving import read_formula

from .conjugates import BAR, for_user
from .coordinates import Coordinates

Generator: TypeAlias = FormulaTable | VectorField
Generators: TypeAlias = Generator | Iterable[Generator]


def read_generators(
    generators: Generators, variables: Sequence[str], parameters: Sequence[str]
) -> list[Components]:
    is_many = isinstance(generators, Iterable) and not isinstance(generators, Mapping | str)
    given: list[Any] = list(generators) if is_many else [generators]  # type: ignore[arg-type]
    if not given:
        raise InputError("generators is empty: give at least one, such as {'x': 'c', 't': 1}.")
    spelled, found = {common_spelling(name): name for name in variables}, list[Components]()
    for place, generator in enumerate(given, 1):
        table = generator.components if isinstance(generator, VectorField) else generator
        if not isinstance(table, Mapping):
            kind = f"a {type(table).__name__}"
            raise InputError(f"Generator {place} must be a dict such as {{'x': 1}}, not {kind}.")
        components = {}
        for key, formula in table.items():
            if (name := spelled.get(common_spelling(getattr(key, "name", str(key))))) is None:
                raise InputError(
                    f"Generator {place} moves {str(key)!r}, but the variables are "
                    f"{text(variables)}.{suggestion(key, variables)}"
                )
            where = f"Generator {place}"
            components[Symbol(name)] = read_at_point(where, formula, variables, parameters)
        found.append(components)
    return found


def read_at_point(
    where: str, formula: Any, variables: Sequence[str], parameters: Sequence[str]
) -> Expr:
    """Read a formula in the variables, with the parameters in the equation's own spelling."""
    expr = read_formula(formula, variables)
    calls = [call for call in expr.atoms(AppliedUndef) if call.name in variables]
    if not (has_slopes := any(part.expr in calls for part in expr.atoms(Derivative))):
        expr = substitute(expr, {call: Symbol(call.name) for call in calls})  # SymPy's u(x, t)
    others = [s for s in names(expr) if s.name not in (*variables, *parameters)]
    has_slopes |= any(looks_like_derivative(s.name, variables, variables) for s in others)
    if nodes(expr) or has_slopes:
        raise InputError(
            f"{where} holds {brief(expr)}, but it may hold only the variables, parameters, and "
            "functions with their arguments, as in h'(t)."
        )
    spelled = {common_spelling(name): name for name in parameters}
    return substitute(
        expr, {s: Symbol(spelled.get(common_spelling(s.name), s.name)) for s in others}
    )


def as_fields(tower: Tower, generators: Sequence[Components]) -> list[Rates]:
    fields: list[Rates] = []
    for place, components in enumerate(generators, 1):
        rates = {tower.symbol(variable): tower.convert(x) for variable, x in components.items()}
        fields.append({variable: rate for variable, rate in rates.items() if rate})
        if not fields[-1]:
            raise InputError(f"Generator {place} is zero.")
    return fields


def described(tower: Tower, field: Rates) -> str:
    return brief(as_shown(written(tower, field)))


def as_shown(components: Components) -> Expr:
    return shown({v: for_user(rate, {}) for v, rate in components.items() if BAR not in v.name})


def require_symmetries(space: JetSpace, exprs: Sequence[Expr], fields: Sequence[Rates]) -> None:
    """Check Lie's condition: the prolonged field changes no equation on the solutions."""
    tower, marker = space.tower, space.marker().term()
    values = list(map(tower.convert, exprs))
    switches = switches_in(space, values)
    for place, field in enumerate(fields, 1):
        rate = space.prolongation([{marker: field[v]} if v in field else {} for v in space.along])
        for switch in switches:
            change = space.change(switch, rate).get(marker, ZERO)
            if change and change.top.divided(switch.top) is None:
                raise InputError(
                    f"Generator {place}, {described(tower, field)}, is no symmetry: it moves the "
                    f"place {brief(tower.write(switch))} = 0, where the equation switches."
                )
        for value in values:
            change = space.change(value, rate).get(marker, ZERO)
            if is_combination(tower, change, values, space.derivatives_in(*values, change)):
                continue
            if any(part.restrict({0: change}) for part in essential(branches(space, values))):
                rates = written(tower, field).values()
                hint = euler_hint(*exprs, *rates)
                if any(rate.atoms(AppliedUndef) for rate in rates):
                    hint += " A function counts as arbitrary: write one that has a constraint out."
                raise InputError(
                    f"Generator {place}, {described(tower, field)}, is no symmetry: it changes the "
                    f"equation at the rate {brief(for_user(tower.write(change), {}))}, which is "
                    f"not zero on its solutions. `pdisc.symmetries` lists those that are.{hint}"
                )


def is_combination(
    tower: Tower, value: Ratio, others: Sequence[Ratio], symbols: Iterable[int]
) -> bool:
    """Tell whether a value is a sum of multiples of others, with weights free of some symbols."""
    varying = tower.depending_on(set(symbols))
    usable = [other for other in others if not set(varying).isdisjoint(other.variables())]
    return dependencies([{0: term} for term in (*usable, value)], varying)[-1] is not None


def require_closure(tower: Tower, fields: Sequence[Rates], variables: Iterable[int]) -> None:
    for (j, one), (k, other) in itertools.combinations(enumerate(fields, 1), 2):
        found = bracket(tower, one, other)
        if dependencies([*fields, found], tower.depending_on(set(variables)))[-1] is None:
            raise InputError(
                f"The generators do not close: the bracket of generator {j}, "
                f"{described(tower, one)}, and generator {k}, {described(tower, other)}, is "
                f"{described(tower, found)}, which is missing. Add it."
            )


def starting_coordinates(
    tower: Tower, fields: Sequence[Rates], independent: Sequence[str], dependent: Sequence[str]
) -> Coordinates:
    """Return the variables themselves, less the unknowns that invariance alone determines.

    A combination of the fields that moves only the unknowns must vanish on an invariant solution.
    That is how all rotations of space make a vector radial.
    """
    slots = {name: tower.symbol(Symbol(name)) for name in (*independent, *dependent)}
    old, span = {symbol: tower[symbol] for symbol in slots.values()}, Echelon[int]()
    places = [slots[name] for name in independent]
    for field in fields:
        if (weights := span.add({v: field[v] for v in places if v in field})) is None:
            continue
        vertical = dict(field)
        for place, weight in weights.items():
            add_to(vertical, fields[place], -weight)
        for rate in vertical.values():
            if not (condition := tower.substitution(old)(rate)):
                continue
            left = [name for name in dependent if name in slots]
            roots = [(n, r) for n in left[::-1] for r in roots_in(tower, condition, slots[n])]
            if roots:
                put = tower.substitution({slots.pop(roots[0][0]): roots[0][1]})
                old = {variable: put(value) for variable, value in old.items()}
            if len(left) == 1 or not roots:
                values = {u: tower.write(old[tower.symbol(Symbol(u))]) for u in dependent}
                only = {u: for_user(value, {}) for u, value in values.items() if BAR not in u}
                exception = f", but for {text(only)}" if roots else ""
                raise InputError(
                    f"There are no invariant solutions{exception}: the generators hold "
                    f"{described(tower, vertical)}, which moves the unknowns and not the "
                    "independent variables."
                )
    return Coordinates(tower, slots, old, {symbol: tower[symbol] for symbol in slots.values()})
