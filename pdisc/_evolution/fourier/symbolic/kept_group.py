"""The symmetries that a run in a periodic box keeps, and which of them move its mesh.

Fourier modes and exponential steps commute with translations, with scalings, with constant linear
maps of the unknowns and with their gauges. A frame adds the generators that move the box by a
function of time. The rest turn or bend the box, or change the clock unevenly, and are left out.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import combinations_with_replacement, permutations
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.equations import Equations
from pdisc._formula.printing import brief
from pdisc._formula.symbolic import names, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import bounded, work_limit
from pdisc.theory import PseudoGroup
from pdisc.theory._inside import chart_of
from pdisc.theory._lie import ladder
from pdisc.theory._lie.finder import find
from pdisc.theory._lie.finite import group_formulas
from pdisc.theory._lie.printing import shown
from pdisc.theory._symmetries import WORK_OF_A_SEARCH

from ...equation import System
from ...generators import Components, Derivatives, all_vanish, is_zero

_MOST_UNKNOWNS = 12  # with more, no search ends within its work
_FAILURES = InputError, UndecidedError, ArithmeticError, RecursionError


class Mover(NamedTuple):
    """A constant of the group that moves the mesh, or a function h that adds factor*h to `axis`."""

    name: str
    axis: Symbol | None = None
    factor: Expr = sympy.S.One


@dataclass(frozen=True, eq=False)
class KeptGroup:
    system: System
    group: PseudoGroup | None = None
    movers: tuple[Mover, ...] = ()
    notes: tuple[str, ...] = ()  # on what is left out


class _Shapes:
    """Derivatives of a generator's components that vanish if the method keeps it."""

    def __init__(self, system: System) -> None:
        self.system, space, t = system, system.space, system.t
        self.unknowns = unknowns = list(map(Symbol, system.unknowns))
        pairs = list(combinations_with_replacement(space, 2))
        self.needed: dict[str, Derivatives] = {
            "changes time unevenly": [(t, t, t), *((t, v) for v in (*space, *unknowns))],
            "rotates or shears the box": list(permutations(space, 2)),
            "stretches the box unevenly": [(x, x, v) for x in space for v in (x, t)]
            + [(x, u) for x in space for u in unknowns],
            "takes periodic values to others that are not": [
                (u, *pair) for u in unknowns for pair in pairs
            ],
            "is not linear in the unknowns": [
                (u, *pair) for u in unknowns for pair in combinations_with_replacement(unknowns, 2)
            ],
        }
        self.even_factors = [(u, v, w) for u in unknowns for v in unknowns for w in (*space, t)]
        self.partners = {  # the one factor that may vary is a complex unknown's phase
            Symbol(one): Symbol(other)
            for _, *both in system.equations.parts
            for one, other in (both, both[::-1])
        }
        self.but_phases = [d for d in self.even_factors if self.partners.get(d[0]) != d[1]]

    def flaw(self, generator: Components) -> str:
        """Why a generator is not kept, or nothing."""
        for words, derivatives in self.needed.items():
            if not all_vanish(generator, derivatives):
                return words
        has_function = any(rate.atoms(AppliedUndef) for rate in generator.values())
        if not all_vanish(generator, self.but_phases if has_function else self.even_factors):
            return "multiplies the unknowns by a factor that varies"
        if self.moved_axes(generator):
            mixing = [(u, v) for u in self.unknowns for v in self.unknowns]
            plain = [(x, x) for x in self.system.space]
            plain += [(u, v) for u, v in mixing if not has_function or self.partners.get(u) != v]
            if not is_zero(generator[self.system.t]) or not all_vanish(generator, plain):
                return "mixes or scales the unknowns while it moves the box"
            explicit = set().union(*map(names, self.system.expanded.exprs))
            if (
                explicit & {*self.moved_axes(generator)}
                or max(self.system.time_orders.values()) > 1
            ):
                return "moves the box by a map that is not applied to such equations"
        return ""

    def moved_axes(self, generator: Components) -> list[Symbol]:
        return [x for x in self.system.space if not is_zero(generator[x].diff(self.system.t))]


@lru_cache(maxsize=64)
def kept_group(system: System, group: PseudoGroup | str | None) -> KeptGroup:
    if isinstance(group, PseudoGroup):
        return _part_of(system, group)
    if group is None:
        return KeptGroup(system)
    try:
        with work_limit(WORK_OF_A_SEARCH):
            kept = _search(system)
    except _FAILURES:
        return KeptGroup(system, notes=("The search for symmetries was given up.",))
    try:
        with work_limit(WORK_OF_A_SEARCH / 2):
            return replace(kept, notes=_words_on(_lost(system)))
    except _FAILURES:
        words = "symmetries that rotate, shear or bend it, or that change time unevenly"
        return replace(kept, notes=(f"A periodic box cannot keep {words}.",))


def _search(system: System) -> KeptGroup:
    if len(system.unknowns) > _MOST_UNKNOWNS:
        raise UndecidedError("There are too many unknowns.")
    shapes, equations = _Shapes(system), _with_generic_coefficients(system)
    vanishing = [
        d for derivatives in (*shapes.needed.values(), shapes.but_phases) for d in derivatives
    ]
    algebra = find(equations, [(v.name, tuple(s.name for s in by)) for v, *by in vanishing])
    own = {call.name for expr in equations.exprs for call in expr.atoms(AppliedUndef)}
    generators = [
        dict(generator.components)
        for generator in ladder.usable(algebra)
        if not generator.constraints
        and not any(
            c.name in own for e in generator.components.values() for c in e.atoms(AppliedUndef)
        )
        and not shapes.flaw(dict(generator.components))
    ]
    if not generators:
        return KeptGroup(system)
    return _part_of(system, _group_of(system, generators))


def _group_of(system: System, generators: list[Components]) -> PseudoGroup:
    """Where a complex unknown is only scaled and turned, its modulus and angle are composed.

    In its two parts, each further turn would double the length of the formulas.
    """
    polar = []
    for _, *both in system.equations.parts:
        real, imaginary = pair = list(map(Symbol, both))
        if both[0] in system.unknowns and all(
            _is_similarity(g, real, imaginary) for g in generators
        ):
            polar.append(pair)
            generators = [
                g | {real: real * g[real].diff(real), imaginary: g[imaginary].diff(real)}
                for g in generators
            ]
    equations = system.equations
    found = group_formulas(generators, equations.independent, system.unknowns, equations.parameters)
    action = dict(found["action"])
    for real, imaginary in polar:
        gain, angle = action[real.name] / real, sympy.expand(action[imaginary.name] - imaginary)
        action[real.name] = gain * (real * sympy.cos(angle) - imaginary * sympy.sin(angle))
        action[imaginary.name] = gain * (real * sympy.sin(angle) + imaginary * sympy.cos(angle))
    return PseudoGroup(
        action, system.unknowns, parameters=found["parameters"], identity=found["identity"]
    )


def _is_similarity(generator: Components, real: Symbol, imaginary: Symbol) -> bool:
    """Whether it multiplies a complex unknown by a number, and moves nothing else by that one."""
    gain, turn = generator[real].diff(real), generator[imaginary].diff(real)
    others = (rate for variable, rate in generator.items() if variable not in (real, imaginary))
    return (
        is_zero(generator[real] - gain * real + turn * imaginary)
        and is_zero(generator[imaginary] - turn * real - gain * imaginary)
        and not any(rate.has(real, imaginary) for rate in others)
    )


def _with_generic_coefficients(system: System) -> Equations:
    """An arbitrary function for each part that varies in space, which is far quicker to search."""
    equations, generic = system.expanded, dict[Expr, Expr]()
    jets = equations.jets()
    unknown = {jet for jet, (name, _) in jets.items() if name in system.unknowns}
    variables = [*system.space, system.t]

    def generalized(expr: Expr) -> Expr:
        if names(expr).isdisjoint({*system.space, *jets} - unknown):
            return expr
        if names(expr).isdisjoint(unknown):
            arguments = [v for v in variables if v in names(expr) or names(expr) & jets.keys()]
            return generic.setdefault(expr, sympy.Function(f"given{len(generic)}")(*arguments))
        if expr.is_Add or expr.is_Mul:
            known, rest = expr.as_independent(*unknown)
            return expr.func(*map(generalized, (known, *expr.make_args(rest))))
        return substitute(expr, {part: generalized(part) for part in expr.args})

    exprs = tuple(map(generalized, equations.exprs))
    return replace(equations, exprs=exprs, dependent=system.unknowns)


@bounded
def _part_of(system: System, group: PseudoGroup) -> KeptGroup:
    """Set the constants and functions that cannot be kept to their values at the identity."""
    shapes, definition = _Shapes(system), chart_of(group).definition
    movers, lost = list[Mover](), {}
    for name, field in group.generators().items():
        generator = field.components
        flaw, axes = shapes.flaw(generator), shapes.moved_axes(generator)
        if axes and not flaw and name in definition.functions:
            factor = generator[axes[0]] / sympy.Function(name)(system.t)
            if len(axes) > 1 or factor.has(system.t) or axes[0] in [m.axis for m in movers]:
                flaw = "does not move one axis by its function alone"
            movers += [] if flaw else [Mover(name, axes[0], factor)]
        elif axes and not flaw:
            movers.append(Mover(name))
        if flaw:
            lost[name] = brief(shown(generator)), flaw
    if lost:
        values = {
            symbol: jet.value(definition.identity)
            if jet.name in lost
            else chart_of(group).to_user(symbol)
            for symbol, jet in definition.jets.items()
        }
        images = {name: substitute(image, values) for name, image in definition.formulas.items()}
        identity = {c: definition.identity[c] for c in definition.constants if c not in lost}
        group = PseudoGroup(images, group.dependent, parameters=definition.fixed, identity=identity)
    return KeptGroup(system, group, tuple(movers), _words_on(list(lost.values())))


def _lost(system: System) -> list[tuple[str, str]]:
    """The generators of all symmetries that are not kept, each with the reason."""
    shapes, lost = _Shapes(system), []
    for generator in ladder.usable(find(_with_generic_coefficients(system), every_factor=False)):
        if flaw := shapes.flaw(dict(generator.components)):
            some = "all but special cases of " * generator.has_functions
            lost.append((some + brief(shown(generator.components)), flaw))
    return lost


def _words_on(lost: list[tuple[str, str]]) -> tuple[str, ...]:
    if not lost:
        return ()
    listed = "; ".join(f"{generator}, which {flaw}" for generator, flaw in lost)
    return (f"A periodic box cannot keep these symmetries: {listed}.",)
