"""Generators that a user has written, and their Lie brackets."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from sympy.core.function import AppliedUndef

from pdisc._algebra.arbitrary import read_call
from pdisc._formula.orders import Orders
from pdisc._formula.printing import brief
from pdisc._runtime.errors import InputError

from .completion import LinearSystem
from .field.gcd import grouped
from .field.linear import add_to
from .field.ratio import ONE, ZERO, Ratio
from .field.tower import Tower
from .flows import Rates, as_derivation
from .forms import Form, Space, Unknown, unknowns_in
from .printing import Components


@dataclass(frozen=True, eq=False)
class Family:
    """A generator, as forms in one constant or in its arbitrary functions, which have `names`."""

    number: int  # of the generator that it was read from, counting from 1
    forms: dict[int, Form]
    names: dict[Unknown, str]

    def field(self, tower: Tower, suffix: str = "") -> Rates:
        """Return the vector field, with a suffix on the names of the functions."""

        def value(unknown: Unknown, orders: Orders) -> Ratio:
            if unknown not in self.names:
                return ONE
            return tower.arbitrary(self.names[unknown] + suffix, orders, *unknown.arguments)

        return {
            variable: sum((c * value(term.unknown, term.orders) for term, c in form.items()), ZERO)
            for variable, form in self.forms.items()
        }


def read_family(
    space: Space, number: int, components: Components, fixed: Collection[str]
) -> Family:
    """Write a generator as linear in its arbitrary functions, but for those that are `fixed`."""
    tower, constant = space.tower, space.unknown()
    functions: dict[tuple[str, tuple[Ratio, ...]], Unknown] = {}
    forms: dict[int, Form] = {}
    for variable, expr in components.items():
        value, terms = tower.convert(expr), {0: constant.term()}
        for index in value.top.variables():
            member = tower.members[index]
            if member.kind == "arbitrary" and (call := read_call(member.expr))[0] not in fixed:
                if (key := (call[0], member.arguments)) not in functions:
                    functions[key] = space.unknown(member.arguments)
                terms[max(tower[index].top.terms)] = functions[key].term(call[1])
        held = [i for i in value.top.variables() if max(tower[i].top.terms) in terms]
        for power, part in grouped(value.top, held).items():
            coefficient = tower.whole(part) / tower.whole(value.bottom)
            calls = {call.name for call in tower.write(coefficient).atoms(AppliedUndef)}
            if power not in terms or calls.difference(fixed):
                raise InputError(
                    f"Generator {number} must be linear in its arbitrary functions, but holds "
                    f"{brief(expr)}."
                )
            forms.setdefault(tower.symbol(variable), {})[terms[power]] = coefficient
    names = {unknown: name for (name, _), unknown in functions.items()}
    if len(set(names.values())) < len(names):
        raise InputError(f"In generator {number}, each function must keep the same arguments.")
    return Family(number, forms, names)


def bracket(tower: Tower, one: Rates, other: Rates) -> Rates:
    first, second = as_derivation(tower, one), as_derivation(tower, other)
    found = {
        v: first(other.get(v, ZERO)) - second(one.get(v, ZERO)) for v in sorted({*one, *other})
    }
    return {variable: value for variable, value in found.items() if value}


@dataclass(frozen=True)
class Bracket:
    """The bracket of two families. If they are the same, the second's functions get a suffix.

    `weights` gives a value for each constant and function, at which the families add up to the
    `field`. It is None if there are no such values, or if they need an integral.
    """

    one: Family
    other: Family
    field: Rates
    is_spanned: bool
    weights: dict[Unknown, Ratio] | None


class Structure:
    """The brackets of some families, each written in them where it can be.

    One completion does it all. It solves ``sum of families = sum of m[k] * bracket[k]`` for the
    families' constants and functions. A bracket is missing if that puts a condition on its m[k].
    """

    def __init__(self, space: Space, families: Sequence[Family], suffix: str) -> None:
        tower = space.tower
        marked = []
        for one, other in itertools.combinations_with_replacement(families, 2):
            second = other.field(tower, suffix if one is other else "")
            if field := bracket(tower, one.field(tower), second):
                marked.append((one, other, field, space.marker().term()))
        equations: dict[int, Form] = {variable: {} for variable in space.along}
        for family in families:
            for variable, form in family.forms.items():
                add_to(equations[variable], form)
        for _, _, field, marker in marked:
            for variable, value in field.items():
                equations[variable][marker] = -value
        system = LinearSystem(space, equations.values())
        rules = system.equations()
        unknowns = unknowns_in(*(form for family in families for form in family.forms.values()))
        leaders = {max(rule).unknown for rule in rules}
        #: The constants and functions that add nothing to the others.
        self.redundant = [unknown for unknown in unknowns if unknown not in leaders]
        values = {unknown: system.reduce(unknown.form()) for unknown in unknowns}
        self.brackets = []
        for one, other, field, marker in marked:
            holding = [max(rule) for rule in rules if marker in rule]
            spanned = all(leader.unknown in unknowns for leader in holding)
            weights = {u: value[marker] for u, value in values.items() if marker in value}
            explicit = spanned and not any(leader.order for leader in holding)
            self.brackets.append(Bracket(one, other, field, spanned, weights if explicit else None))


def written(tower: Tower, field: Rates, factored: bool = False) -> Components:
    return {
        tower.members[variable].expr: tower.write(value, factored)
        for variable, value in field.items()
    }
