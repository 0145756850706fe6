"""The formulas of a group, as the flows of its generators one after another."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import TypedDict

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._algebra.calculus import OPAQUE, parts
from pdisc._algebra.normal_form import NormalForm
from pdisc._algebra.polynomial import TooLarge, exponents
from pdisc._formula.names import as_jets, looks_like_derivative, name_list
from pdisc._formula.orders import Orders
from pdisc._formula.printing import brief
from pdisc._formula.symbolic import names, nodes, substitute, to_sympy
from pdisc._runtime.errors import InputError, UndecidedError, suggestion
from pdisc._runtime.time_limit import OutOfWork, work_limit
from pdisc.theory._charts.types import FormulaTable, Names

from .brackets import Family, Structure, bracket, read_family, written
from .field.gcd import grouped
from .field.ratio import ONE, OutsideField, Ratio, number
from .field.tower import Tower, in_tower
from .flows import TIME, as_derivation, flow, reparametrization
from .forms import Space, Unknown, substituted, unknowns_in
from .printing import Components, shown

_WORK_OF_A_FLOW = 3_000_000  # a hundred times what the Virasoro flow of KP takes
_HIGHEST_POWER = 1000  # of a scaling's constant; formulas may hold none higher


class GroupFormulas(TypedDict):
    """The arguments of `PseudoGroup`."""

    action: dict[str, Expr]
    dependent: tuple[str, ...]
    parameters: tuple[str, ...]
    identity: dict[str, Expr]


def group_formulas(
    generators: Iterable[FormulaTable],
    independent: Names,
    dependent: Names,
    reserved: Iterable[str] = (),
) -> GroupFormulas:
    """Check that some generators close under brackets, and compose their flows.

    No constant or function takes a name that is `reserved`.
    """
    unknowns = name_list("dependent", dependent)
    variables = name_list("the variables", name_list("independent", independent) + unknowns)
    given = [_read(place, table, variables) for place, table in enumerate(generators, 1)]
    if not given:
        raise InputError("generators is empty: give at least one, such as {'x': '1'}.")
    symbols = {s.name for table in given for expr in table.values() for s in names(expr)}
    parameters = tuple(sorted(symbols - set(variables)))

    taken = {*variables, *parameters, *reserved}
    try:
        ordered = in_tower(lambda tower: _arranged(_space(tower, variables), given, set(taken)))
    except ZeroDivisionError:
        raise InputError("A generator divides by zero.") from None
    taken.update(
        call.name for _, table in ordered for x in table.values() for call in x.atoms(AppliedUndef)
    )
    action, identity = {Symbol(name): Symbol(name) for name in variables}, {}
    for place, components in ordered:
        constant = _fresh(f"c{place}", taken)
        try:
            with work_limit(_WORK_OF_A_FLOW):
                task = functools.partial(_transformation, variables, components, constant)
                images, name, identity[name] = in_tower(task)
        except (OutsideField, OutOfWork, TooLarge, ZeroDivisionError):
            raise UndecidedError(
                f"Cannot integrate the flow of generator {place}, {brief(shown(components))}. "
                "Leave it out, or write the group's formulas yourself."
            ) from None
        # The arguments of its function have not moved, though their formulas may look so.
        calls = {call: call for expr in images.values() for call in expr.atoms(*OPAQUE)}
        action |= {v: _shorter(substitute(x, {**action, **calls})) for v, x in images.items()}
    named = {variable.name: formula for variable, formula in action.items()}
    return GroupFormulas(action=named, dependent=unknowns, parameters=parameters, identity=identity)


def _shorter(expr: Expr) -> Expr:
    """Take out common factors, and clear the nested fractions that two projective maps leave."""
    sums = [p.base for p in parts([expr]) if p.is_Pow and p.base.is_Add and p.exp.is_negative]
    nested = any(p.is_Pow and p.exp.is_negative for p in parts(sums))
    return sympy.factor_terms(NormalForm().tidy(expr) if nested else expr)


def _space(tower: Tower, variables: Sequence[str]) -> Space:
    return Space(tower, [tower.symbol(Symbol(name)) for name in variables])


def _arranged(
    space: Space, given: Sequence[Components], taken: set[str]
) -> list[tuple[int, Components]]:
    """Return a generator for each constant and function, with its place, in the order of use."""
    families = [f for pair in enumerate(given, 1) for f in _families(space, *pair, taken)]
    ordered = _in_order(space, _closed(space, families))
    return [(f.number, written(space.tower, f.field(space.tower))) for f in ordered]


def _read(place: int, table: FormulaTable, variables: tuple[str, ...]) -> Components:
    if not isinstance(table, Mapping):
        raise InputError(f"Generator {place} must be a dict such as {{'x': '1'}}, not {table!r}.")
    components = {}
    for key, formula in table.items():
        if str(key) not in variables:
            raise InputError(
                f"Generator {place} moves {str(key)!r}, but the variables are "
                f"{', '.join(variables)}.{suggestion(key, variables)}"
            )
        expr = to_sympy(formula, equation=False, functions=True, declared=variables)
        components[Symbol(str(key))] = expr = as_jets(expr, (), variables)
        strays = [s for s in names(expr) if s.name not in variables]
        if nodes(expr) or any(looks_like_derivative(s.name, variables, variables) for s in strays):
            raise InputError(
                f"Generator {place} holds {brief(expr)}, but it may hold only the variables, "
                "parameters, and functions with their arguments, as in h'(t)."
            )
    return components


def _fresh(name: str, taken: set[str]) -> str:
    while name in taken:
        name = name[0] + name
    taken.add(name)
    return name


def _families(space: Space, place: int, components: Components, taken: set[str]) -> list[Family]:
    """Split a generator by its functions. One that another generator has used is renamed."""
    whole, found = read_family(space, place, components, ()), []
    for unknown in unknowns_in(*whole.forms.values()):
        forms = {
            variable: part
            for variable, form in whole.forms.items()
            if (part := {term: c for term, c in form.items() if term.unknown is unknown})
        }
        named = {unknown: _fresh(whole.names[unknown], taken)} if unknown in whole.names else {}
        found.append(Family(place, forms, named))
    return found


def _named(tower: Tower, family: Family) -> str:
    return f"generator {family.number}, {brief(shown(written(tower, family.field(tower))))}"


def _closed(space: Space, families: Sequence[Family]) -> list[Family]:
    """Refuse a missing bracket, and drop the generators that the others already span."""
    structure, tower = Structure(space, families, "2"), space.tower
    for found in structure.brackets:
        if not found.is_spanned:
            raise InputError(
                f"The generators do not close: the bracket of {_named(tower, found.one)}, and "
                f"{_named(tower, found.other)}, is {brief(shown(written(tower, found.field)))}, "
                "which is missing. Add it."
            )
    return [f for f in families if _unknown(f) not in structure.redundant]


def _unknown(family: Family) -> Unknown:
    return unknowns_in(*family.forms.values())[0]


def _in_order(space: Space, families: Sequence[Family]) -> list[Family]:
    """Put each function before all that moves its arguments, and the constants last.

    Among those, the highest degree comes first and translations last, as groups are written.
    """
    tower, waiting, ordered = space.tower, [family for family in families if family.names], []

    def moves(one: Family, other: Family) -> bool:
        return any(map(as_derivation(tower, one.field(tower)), _unknown(other).arguments))

    while waiting:
        ready = [a for a in waiting if not any(b is not a and moves(a, b) for b in waiting)]
        if not ready:
            raise UndecidedError(
                f"Cannot compose the flow of {_named(tower, waiting[0])}, with the others: "
                "their functions move each other's arguments."
            )
        ordered.append(waiting.pop(waiting.index(ready[-1])))

    def height(family: Family) -> tuple[int, bool]:
        field, varying = family.field(tower), tower.depending_on(space.along)
        keys = [key for value in field.values() for key in grouped(value.top, varying)]
        mixes = any(tower.symbols_in(x) & space.along.keys() - {v} for v, x in field.items())
        return max(sum(n for _, n in exponents(key)) for key in keys), mixes

    return ordered + sorted((f for f in families if not f.names), key=height, reverse=True)


def _transformation(
    variables: Sequence[str], components: Components, constant: str, tower: Tower
) -> tuple[Components, str, Expr]:
    """Return a generator's formulas, the name of their constant or function, and its identity."""
    space = _space(tower, variables)
    family = read_family(space, 0, components, ())
    unknown, field, time = _unknown(family), family.field(tower), tower.symbol(TIME)
    if any(map(as_derivation(tower, field), unknown.arguments)):
        return _reparametrized(space, family)
    images, start = flow(tower, field), sympy.S.Zero
    value = ONE if family.names else tower[tower.symbol(Symbol(constant))]
    members = [tower.members[i] for image in images.values() for i in image.variables()]
    rates = [m.arguments[0] / tower[time] for m in members if m.kind == "exp"]
    rates = [rate for rate in rates if tower.symbols_in(rate).isdisjoint([time, *space.along])]
    if rates and not family.names:  # a scaling, by whole powers of the constant where it can be
        value, start = tower.log(value) / _unit_of_scaling(tower, images, rates), sympy.S.One
    at = tower.substitution({time: value})
    images = {variable: at(image) for variable, image in images.items()}
    return written(tower, images, factored=True), family.names.get(unknown, constant), start


def _unit_of_scaling(tower: Tower, images: Mapping[int, Ratio], rates: Sequence[Ratio]) -> Ratio:
    """Return the simplest rate, or a multiple of it where the powers would be absurdly high."""
    parts = (part for image in images.values() for part in (image.top, image.bottom))
    powers = [n for p in parts for i, n in p.variables().items() if tower.members[i].kind == "exp"]
    simplest = min(rates, key=lambda rate: len(rate.variables()))
    return simplest * number(max(powers)) if max(powers) > _HIGHEST_POWER else simplest


def _reparametrized(space: Space, family: Family) -> tuple[Components, str, Expr]:
    tower, ((unknown, name),) = space.tower, family.names.items()
    arguments = unknown.arguments

    def jet(orders: Orders, suffix: str = "") -> Ratio:
        return tower.arbitrary(name + suffix, orders, *arguments)

    zero = unknown.term().orders
    rates = [rate / jet(zero) for rate in map(as_derivation(tower, family.field(tower)), arguments)]
    slot, *others = [slot for slot, rate in enumerate(rates) if rate]
    scale = {unknown.term(): rates[slot].inverse()}
    if others or not unknown.can_hold(scale) or tower.write(rates[slot]).atoms(AppliedUndef):
        raise OutsideField("The function must be the rate of one of its arguments.")
    forms = dict(zip(family.forms, substituted(family.forms.values(), unknown, scale), strict=True))
    # The construction needs brackets that are exactly those of the vector fields f d/ds.
    f, g, along = jet(zero), jet(zero, "'"), unknown.along[slot]
    scaled = Family(family.number, forms, family.names)
    marker = space.marker().term()
    expected = substituted(forms.values(), unknown, {marker: f * along(g) - g * along(f)})
    found = bracket(tower, scaled.field(tower), scaled.field(tower, "'"))
    if found != {v: form[marker] for v, form in zip(forms, expected, strict=True) if form}:
        raise OutsideField("The generator does not represent the changes of its argument.")
    fields: dict[Orders, dict[int, Ratio]] = {}
    for variable, form in forms.items():
        for term, coefficient in form.items():
            fields.setdefault(term.orders, {})[variable] = coefficient
    images = reparametrization(tower, fields, slot, arguments[slot], jet)
    slots = [tower.write(argument) for argument in arguments]
    if not all(argument.is_Symbol for argument in slots):
        slots = [Symbol("z")] if len(slots) == 1 else sympy.symbols(f"z1:{len(slots) + 1}")
    return written(tower, images), name, slots[slot]
