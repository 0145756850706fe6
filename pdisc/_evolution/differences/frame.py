"""From a group to what `evolve` needs of it: a velocity for the mesh, and the frame's formulas.

Centred differences and Runge-Kutta methods commute with translations, scalings and constant linear
maps of the unknowns, so those need no frame. The other generators change the velocity at which an
observer sees the solution move. The frame is the element that makes the mean of that velocity
vanish, and its slope too if the group can change that. This is Kim and Olver's invariantization,
with one frame for a whole time level.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import combinations_with_replacement

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.normal_form import NormalForm
from pdisc._formula.printing import text
from pdisc._formula.symbolic import differentiate, names, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import OutOfWork, work_limit
from pdisc.theory import PseudoGroup, VectorField
from pdisc.theory._frames.inverse import undone
from pdisc.theory._inside import chart_of
from pdisc.theory._symmetries import WORK_OF_A_SEARCH

from ..generators import (
    Components,
    Demand,
    Derivatives,
    all_vanish,
    blocks_of,
    derivatives,
    family,
    group_meeting,
    has_translation,
    independent_rows,
    is_zero,
    left_out,
    require_constants_only,
)
from .rates import Rates

_MOST_UNKNOWNS = 12  # with more, the search would always be given up
OFFSETS = sympy.Dummy("first"), sympy.Dummy("second")


@dataclass(frozen=True, eq=False)
class Motion:
    """`images` are X, T and U in the frame's `OFFSETS`, and `inverses` undo each on its own.

    Without them the frame is a mere boost, and a periodic mesh drifts at the mean `velocity`.
    """

    group: PseudoGroup | None
    block_of: tuple[int, ...]  # for each row; the group mixes those of one block
    velocity: Expr | None = None
    images: Mapping[Symbol, Expr] = field(default_factory=dict)
    inverses: Mapping[Symbol, Expr] = field(default_factory=dict)
    conditions: tuple[str, ...] = ()  # "mean" or "slope", for each offset
    movable: tuple[Symbol, ...] = ()  # the variables whose origin the group can move
    notes: tuple[str, ...] = ()  # on the symmetries that were left out


class _Shapes:
    """Derivatives of a generator's components that vanish if it has some property."""

    def __init__(self, form: Rates) -> None:
        x, t, unknowns = form.x, form.t, list(map(Symbol, form.system.unknowns))
        pairs = list(combinations_with_replacement(unknowns, 2))
        self.keeps_levels: Derivatives = [(t, x), (x, x, x)] + [
            (v, u) for v in (x, t) for u in unknowns
        ]
        self.linear: Derivatives = [(u, *pair) for u in unknowns for pair in pairs] + [
            (u, x, v) for u in unknowns for v in unknowns
        ]
        self.keeps_period: Derivatives = [(x, x, t)] + [(u, x) for u in unknowns]
        self.at_rest: Derivatives = [(x, t)]
        self.affine: Derivatives = [
            *self.linear,
            *self.keeps_period,
            *((v, t, t) for v in (x, t)),
            *((u, t, v) for u in unknowns for v in (t, *unknowns)),
        ]
        self.mixing: Derivatives = [(u, v) for u in unknowns for v in unknowns if u != v]


@lru_cache(maxsize=64)
def motion_of(form: Rates, group: PseudoGroup | str | None, periodic: bool) -> Motion:
    if isinstance(group, PseudoGroup):
        require_constants_only(group)
        return _motion(form, group, periodic)
    if group is None:
        return Motion(None, _blocks(form, []))
    if form.system.coefficients:
        cause = f"{form.system.coefficients[0]} is given by its values"
    elif len(form.system.unknowns) > _MOST_UNKNOWNS:
        cause = f"there are more than {_MOST_UNKNOWNS} unknowns"
    else:
        try:
            with work_limit(WORK_OF_A_SEARCH):
                motion, demands = _largest_motion(form, periodic)
            return replace(motion, notes=left_out(form.system.expanded, motion.group, demands))
        except OutOfWork:
            cause = "the search for them would take too long"
        except InputError:  # from carrying out the brackets
            cause = "a flux jumps"
    return Motion(None, _blocks(form, []), notes=(f"No symmetry is kept, since {cause}.",))


def _largest_motion(form: Rates, periodic: bool) -> tuple[Motion, list[Demand]]:
    """Ask ever more of the generators, until a group is left that can be used."""
    shapes, equations = _Shapes(form), form.system.expanded
    demands = [
        Demand(shapes.keeps_levels, "an even mesh at one time would not stay one"),
        Demand(shapes.keeps_period if periodic else [], "the data would lose their period"),
        # Where u has a factor that varies with x, as for the heat equation.
        Demand(shapes.linear, "the frame would divide by the data"),
    ]
    for further in (None, shapes.affine, shapes.at_rest):
        if further:
            demands.append(Demand(further, "no frame was found that the steps can use"))
        try:
            return _motion(form, group_meeting(equations, demands), periodic), demands
        except (InputError, UndecidedError, ArithmeticError, RecursionError):
            continue  # no clock runs here, so this happens always or never
    return Motion(None, _blocks(form, [])), demands


def _blocks(form: Rates, generators: list[Components]) -> tuple[int, ...]:
    """The two parts of a complex unknown are always of one block."""
    unknowns = list(map(Symbol, form.system.unknowns))
    rotations = [
        dict.fromkeys(unknowns, sympy.S.Zero) | {Symbol(real): Symbol(imaginary)}
        for _, real, imaginary in form.system.equations.parts
    ]
    mixed = dict(
        zip(form.system.unknowns, blocks_of(unknowns, generators + rotations), strict=True)
    )
    numbers: dict[tuple[int, int], int] = {}
    return tuple(numbers.setdefault((mixed[name], k), len(numbers)) for name, k in form.rows)


def _motion(form: Rates, group: PseudoGroup, periodic: bool) -> Motion:
    x, t, shapes = form.x, form.t, _Shapes(form)
    unknowns, fields = list(map(Symbol, form.system.unknowns)), group.generators()
    generators = {name: field.components for name, field in fields.items()}
    for name, components in generators.items():
        if not all_vanish(components, shapes.keeps_levels):
            raise InputError(
                f"evolve cannot use this group: its constant {name}, with the generator "
                f"{fields[name]}, does not take an even mesh at one time to another. The new {t} "
                f"must depend on {t} alone, and the new {x} be linear in {x} and free of "
                "the unknowns."
            )
    if periodic:
        group, generators = _periodic_part(form, group, generators)
    if not generators:
        return Motion(group, _blocks(form, []))

    moving = [c for c in generators.values() if not all_vanish(c, shapes.at_rest)]
    if moving and any(in_time for _, in_time in form.rows):
        raise InputError(
            "evolve cannot use this group: its boosts would mix derivatives in time with those "
            "in space. Give a subgroup without them."
        )
    velocity = _velocity(form, group, [fields[name] for name in generators]) if moving else None
    if all(all_vanish(c, shapes.affine) for c in generators.values()) and all(
        all_vanish(c, shapes.mixing) and not _changes_a_flux(form, c) for c in moving
    ):
        return Motion(group, _blocks(form, [*generators.values()]), velocity if periodic else None)
    if form.has_constraints or any(in_time for _, in_time in form.rows):
        raise InputError(
            "evolve cannot use this group: with constraints or higher derivatives in time, it "
            "keeps only translations, scalings and plain boosts. Give a subgroup of those."
        )

    obstacles = [*shapes.affine, *shapes.at_rest]
    chosen = independent_rows({n: derivatives(c, obstacles) for n, c in generators.items()})
    now = sympy.Rational(3, 7)  # any time will do
    changes = {name: [generators[name][x].diff(t).subs(t, now)] for name in chosen}
    if spare := [name for name in chosen if name not in independent_rows(changes)]:
        raise InputError(
            f"evolve cannot use this group: its constant {spare[0]}, with the generator "
            f"{fields[spare[0]]}, is no translation or scaling, and the velocity of the mesh does "
            "not fix it. Give a subgroup without it."
        )
    stretches = any(not is_zero(change.diff(x)) for (change,) in changes.values())
    images = family(group, dict(zip(chosen, OFFSETS, strict=False)))
    inverses: dict[Symbol, Expr] = {}
    for variables in ([x], [t], unknowns):
        inverses |= undone(chart_of(group), {v: images[v] for v in variables}, OFFSETS)
    return Motion(
        group,
        _blocks(form, [c for name, c in generators.items() if name not in chosen]),
        velocity,
        images,
        inverses,
        ("mean", "slope") if len(chosen) == 2 else ("slope",) if stretches else ("mean",),
        tuple(v for v in (x, t) if has_translation(generators, v)),
    )


def _changes_a_flux(form: Rates, boost: Components) -> bool:
    """A flux with derivatives has differences of its own, which do not commute with a boost."""
    shifted = {Symbol(name) for name in form.system.unknowns if boost[Symbol(name)] != 0}
    brackets = {bracket for rate in form.rates for bracket in rate.atoms(sympy.Derivative)}
    return any(
        names(term) & shifted and any(order for _, order in form.slopes_of(term))
        for bracket in brackets
        for term in sympy.Add.make_args(bracket.expr)
    )


def _periodic_part(
    form: Rates, group: PseudoGroup, generators: dict[str, Components]
) -> tuple[PseudoGroup, dict[str, Components]]:
    """Leave out what makes periodic data lose their period."""
    shapes = _Shapes(form)
    needed = list(shapes.keeps_period)
    if any(form.x in names(expr) for expr in form.system.formulas):  # the period has a fixed place
        needed += shapes.at_rest
    kept = {name: c for name, c in generators.items() if all_vanish(c, needed)}
    # Adding a polynomial in x gives no periodic data at all, so the whole group is still kept. But
    # a phase exp(ikx) is periodic for some k, and those elements are lost.
    if all(all_vanish(c, shapes.linear) for name, c in generators.items() if name not in kept):
        return group, kept
    definition = chart_of(group).definition
    images = family(group, {name: Symbol(name) - definition.identity[name] for name in kept})
    identity = {name: definition.identity[name] for name in kept}
    fixed = definition.fixed
    return PseudoGroup(images, group.dependent, parameters=fixed, identity=identity), kept


def _velocity(form: Rates, group: PseudoGroup, fields: list[VectorField]) -> Expr:
    """A function of the derivatives that the group transforms as it does a velocity dx/dt."""
    x, t = form.x, form.t

    def change(components: Components, velocity: Expr) -> Expr:
        along_x, along_t = components[x], components[t]
        return along_x.diff(t) + (along_x.diff(x) - along_t.diff(t)) * velocity

    for velocity in _velocities(form, group):
        in_time = len(form.system.equations.jets(velocity, x)) > len(form.jets_in(velocity))
        if not in_time and all(
            is_zero(v(velocity) - change(v.components, velocity)) for v in fields
        ):
            return velocity
    raise InputError(
        "evolve cannot use this group: no velocity of the mesh was found that it transforms as "
        f"one. The last to be tried was {text(velocity)}."
    )


def _velocities(form: Rates, group: PseudoGroup) -> Iterator[Expr]:
    """The mean speed of the characteristics, and then that of the group's own moving frame.

    The first serves if the group is linear in u with factors free of x, for then the linearized
    equation transforms like the equation. It divides by nothing that the equation does not.
    """
    rows = [a for a, is_constrained in enumerate(form.constrained) if not is_constrained]
    yield NormalForm().tidy(-sympy.Add(*(form.slopes[a].get((a, 1), 0) for a in rows)) / len(rows))
    if form.has_fluxes:
        speeds = (differentiate(form.by_product_rule(form.rates[a]), form.jet(a, 1)) for a in rows)
        yield NormalForm().tidy(-sympy.Add(*speeds) / len(rows))
    image = chart_of(group).definition.formulas[form.x.name]
    at_rest = -image.diff(form.t) / image.diff(form.x)
    yield NormalForm().tidy(substitute(at_rest, group.moving_frame().parameters))
