"""Switches: the places where a sign in an equation changes, as at t = 1 for heaviside(t - 1).

To the determining equations a sign is a constant, so they cannot see a switch move. But a symmetry
must be tangent to it. That is a condition at the switch alone, and no differential equation, so it
is put on the general solution.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pdisc._formula.printing import brief
from pdisc._runtime.errors import UndecidedError

from .completion import LinearSystem
from .field.ratio import OutsideField, Ratio, cleared
from .field.solving import polynomial_in, solved_for
from .forms import Form, unknowns_in
from .integration import integrate
from .solutions import JetSpace, remainder


class Constraint(NamedTuple):
    """A linear equation. With a `place`, it holds only where a symbol has a value, as f(1) = 0."""

    form: Form
    place: dict[int, Ratio]


def switched_members(space: JetSpace, values: Sequence[Ratio]) -> list[int]:
    """Return the signs in some values that can change, and the functions of those signs."""
    members, found = space.tower.members, []
    for index in sorted({index for value in values for index in value.variables()}):
        inner = switched_members(space, members[index].arguments)
        is_sign = members[index].kind == "sign" and space.moving_in(space.tower[index])
        found += [*inner, index] if inner or is_sign else []
    return list(dict.fromkeys(found))


def switches_in(space: JetSpace, values: Sequence[Ratio]) -> list[Ratio]:
    """Return the quantities that are zero at the switches of some values."""
    members = (space.tower.members[index] for index in switched_members(space, values))
    return [member.arguments[0] for member in members if member.kind == "sign"]


@contextlib.contextmanager
def without_signs(space: JetSpace, switches: Sequence[Ratio]) -> Iterator[None]:
    """Keep signs out of what is integrated, where exp(log(u)) would otherwise be abs(u)."""
    oriented = space.tower.oriented
    saved = {switch.top: oriented.pop(switch.top) for switch in switches}
    try:
        yield
    finally:
        oriented.update(saved)


def tangent_part(
    space: JetSpace, switches: Sequence[Ratio], components: list[Form], rest: LinearSystem
) -> tuple[list[Form], LinearSystem, list[Constraint]]:
    """Narrow a general solution to the generators that move no switch.

    Returns their components, their differential equations, and the constraints that have a place.
    """
    while True:
        rate = space.prolongation(components)
        conditions = [
            condition
            for switch in switches
            for condition in _conditions(space, switch, rest.reduce(space.change(switch, rate)))
        ]
        if not (everywhere := [form for form, place in conditions if not place]):
            break
        components, rest = integrate(
            LinearSystem(space, [*rest.equations(), *everywhere]), components
        )
    if conditions and rest.dimension(unknowns_in(*components)) < math.inf:
        raise _unsolved(space, switches[0])  # they would lower the dimension by an unknown count
    return components, rest, conditions


def _conditions(space: JetSpace, switch: Ratio, rate: Form) -> Iterator[Constraint]:
    """Yield the equations which say that the rate of a switch is zero at that switch."""
    tower = space.tower
    form, eliminated, place = _at_switch(space, switch, cleared(rate))
    used = set().union(*(unknown.variables for unknown in unknowns_in(form)))
    if used & eliminated:
        used |= tower.symbols_in(*place.values())
    for part in tower.split(form, space.moving_in(*form.values()) - used, signs=True):
        is_local = any(unknown.variables & eliminated for unknown in unknowns_in(part))
        if is_local and not place:
            raise _unsolved(space, switch)
        yield Constraint(part, place if is_local else {})


def _at_switch(
    space: JetSpace, switch: Ratio, form: Form
) -> tuple[Form, set[int], dict[int, Ratio]]:
    """Return a form's coefficients at a switch, the symbols that this ties, and their values."""
    tower, unknowns = space.tower, unknowns_in(form)
    symbols = sorted(space.moving_in(switch), reverse=True)
    for symbol in sorted(symbols, key=lambda s: any(s in u.variables for u in unknowns)):
        with contextlib.suppress(OutsideField, ZeroDivisionError):
            plain = polynomial_in(tower, switch, symbol)
            if plain and (value := solved_for(tower, plain, symbol)) is not None:
                at = tower.substitution({symbol: value})
                return {t: v for t, c in form.items() if (v := at(c))}, {symbol}, {symbol: value}
    # It has no one root, as with sin(t) or x^2 + y^2 - 1: so ask for a multiple of it.
    varying = [i for i in switch.variables() if space.moving_in(tower[i])]
    last = max(varying, key=lambda i: (tower.members[i].kind != "sign", i))
    rests = {t: v for t, c in form.items() if (v := remainder(c, switch, last))}
    return rests, space.moving_in(tower[last]), {}


def _unsolved(space: JetSpace, switch: Ratio) -> UndecidedError:
    return UndecidedError(
        f"Cannot tell which symmetries keep the switch {brief(space.tower.write(switch))} = 0. "
        "Give the equation for one side of it."
    )
