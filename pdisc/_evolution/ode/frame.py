"""An ODE as a system of first order, and the moving frame in which `solve_ode` takes a step.

Runge-Kutta methods commute with affine maps that keep x apart, so those need no frame. The other
constants of the group are fixed by giving as many of u, u_x, ... the value 0 or 1, in a way that
the affine maps do not disturb. For the Moebius maps of u, that is u_xx = 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.normal_form import NormalForm
from pdisc._formula.equations import Equations
from pdisc._formula.names import jet_symbol
from pdisc._formula.printing import text
from pdisc._formula.symbolic import differentiate, names, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc.theory import PseudoGroup, VectorField

from ..generators import (
    Derivatives,
    blocks_of,
    derivatives,
    family,
    found_groups,
    has_translation,
    independent_rows,
    is_zero,
    undone,
)
from ..inputs.formulas import solved_for, with_values


@dataclass(frozen=True)
class Ode:
    """`jets` has each unknown's derivatives below its order, and `rates` their derivatives."""

    equations: Equations
    x: Symbol
    jets: tuple[tuple[Symbol, ...], ...]
    rates: Mapping[Symbol, Expr] = field(compare=False)

    @cached_property
    def unknowns(self) -> list[Symbol]:
        return [jets[0] for jets in self.jets]

    def derivative(self, expr: Expr) -> Expr:
        """The total derivative along solutions."""
        terms = (differentiate(expr, jet) * rate for jet, rate in self.rates.items())
        return differentiate(expr, self.x) + sum(terms)

    def prolonged(self, images: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
        """A point transformation, extended to the jets by the chain rule."""
        extended, pace = dict(images), self.derivative(images[self.x])
        for jets in self.jets:
            for lower, higher in itertools.pairwise(jets):
                extended[higher] = NormalForm().tidy(self.derivative(extended[lower]) / pace)
        return extended


@lru_cache(maxsize=64)
def ode_of(equations: Equations, special: tuple[tuple[str, float], ...]) -> Ode:
    if len(equations.independent) > 1:
        raise InputError(
            f"The equation has the variables {', '.join(equations.independent)}, but an ODE has "
            "one. For an evolution equation, use pdisc.evolve."
        )
    equations, chains = with_values(equations, special), []
    for name in equations.dependent:
        order = max((k for own, (k,) in equations.jets().values() if own == name), default=0)
        if not order:
            raise InputError(f"No equation has a derivative of {name}.")
        chains.append([jet_symbol(name, (k,), equations.independent) for k in range(order + 1)])
    highest = solved_for(equations.exprs, [chain[-1] for chain in chains])
    rates: dict[Symbol, Expr] = {}
    for chain, rate in zip(chains, highest, strict=True):
        rates |= dict(zip(chain[:-1], [*chain[1:-1], rate], strict=True))
    jets = tuple(tuple(chain[:-1]) for chain in chains)
    return Ode(equations, Symbol(equations.independent[0]), jets, rates)


@dataclass(frozen=True, eq=False)
class OdeFrame:
    """The `offsets` that make `conditions` vanish give the frame: `images`, undone by `inverses`.

    All act on x and the jets, once the origin of the `movable` variables is at the present point.
    """

    group: PseudoGroup | None
    rates: Mapping[Symbol, Expr]  # in the frame
    offsets: tuple[Symbol, ...] = ()
    conditions: tuple[Expr, ...] = ()
    images: Mapping[Symbol, Expr] = field(default_factory=dict)
    inverses: Mapping[Symbol, Expr] = field(default_factory=dict)
    movable: tuple[Symbol, ...] = ()
    shifted: tuple[
        Symbol, ...
    ] = ()  # jets to which a symmetry adds something, so size means nothing
    blocks: tuple[int, ...] = ()  # for each unknown; the group mixes those of one block


@lru_cache(maxsize=64)
def frame_of(ode: Ode, group: PseudoGroup | str | None) -> OdeFrame:
    if isinstance(group, PseudoGroup):
        return _frame(ode, group, may_divide=True)
    plain = OdeFrame(None, ode.rates)
    if group is None:
        return plain
    x, unknowns = ode.x, ode.unknowns
    ladder = [
        [(x, u) for u in unknowns] + _in_unknowns(ode, 3),
        [(x, x, x), *((u, x, v) for u in unknowns for v in (x, *unknowns))],
        [(u, x) for u in unknowns],
        _in_unknowns(ode, 2),
    ]
    if len(ode.rates) == len(unknowns):  # of first order, so the larger algebras are infinite
        ladder[:3] = [[entry for rung in ladder[:3] for entry in rung]]
    for found in found_groups(ode.equations, ladder):
        try:
            frame = _frame(ode, found, may_divide=False)
        except (InputError, UndecidedError):
            continue
        if frame.offsets:
            return frame
        # Go on, for where an algebra holds functions, the finder gives only its affine maps.
        plain = frame if plain.group is None else plain
    return _turning_frame(ode) or plain


def _in_unknowns(ode: Ode, order: int) -> list[tuple[Symbol, ...]]:
    several = list(itertools.combinations_with_replacement(ode.unknowns, order))
    return [(u, *by) for u in ode.unknowns for by in several]


def _frame(ode: Ode, group: PseudoGroup, may_divide: bool) -> OdeFrame:
    x, unknowns = ode.x, ode.unknowns
    fields = group.generators()
    generators = {name: field.components for name, field in fields.items()}
    curved: Derivatives = [
        *((x, v) for v in unknowns),
        *((u, x, v) for u in unknowns for v in (x, *unknowns)),
        *_in_unknowns(ode, 2),
        (x, x, x),
    ]
    chosen = independent_rows({name: derivatives(c, curved) for name, c in generators.items()})
    affine = {
        n: v for n, v in fields.items() if all(map(is_zero, derivatives(generators[n], curved)))
    }
    movable = tuple(v for v in (x, *unknowns) if has_translation(generators, v))
    at_rest = dict.fromkeys(ode.rates, sympy.S.Zero)
    shifted = tuple(
        jet for jet in ode.rates if any(substitute(v(jet), at_rest) != 0 for v in affine.values())
    )
    blocks = blocks_of(unknowns, [generators[name] for name in affine])
    if not chosen:
        return OdeFrame(group, ode.rates, shifted=shifted, blocks=blocks)

    origin = dict.fromkeys(movable, sympy.S.Zero)
    section = _cross_section(
        ode, [fields[n] for n in chosen], list(affine.values()), origin, may_divide
    )
    if section is None:
        raise InputError(
            f"solve_ode cannot use this group: no values of {text(list(ode.rates))} fix its "
            f"constants {', '.join(chosen)} in a way that its translations and scalings keep. It "
            "may be too large to act freely: give a subgroup."
        )
    offsets = tuple(map(sympy.Dummy, chosen))
    images = family(group, dict(zip(chosen, offsets, strict=True)))
    if images[x].has(*unknowns):
        inverses = undone(images, offsets)
    else:
        inverses = undone({x: images[x]}, offsets)
        fibre = undone({u: images[u] for u in unknowns}, offsets)
        inverses |= {u: substitute(expr, inverses) for u, expr in fibre.items()}
    images = ode.prolonged(images)
    # Without its denominator, a condition is often linear in the offsets.
    misses = (substitute(images[jet], origin) - value for jet, value in section.items())
    conditions = tuple(sympy.numer(sympy.together(miss)) for miss in misses)
    inverses = ode.prolonged(inverses)
    return OdeFrame(
        group, ode.rates, offsets, conditions, images, inverses, movable, shifted, blocks
    )


def _cross_section(
    ode: Ode,
    fixed: Sequence[VectorField],
    affine: Sequence[VectorField],
    origin: Mapping[Symbol, Expr],
    may_divide: bool,
) -> dict[Symbol, Expr] | None:
    """The first values of jets that the `affine` generators keep, and the `fixed` ones cross."""
    free = [jet for jet in ode.rates if jet not in origin]
    moves = {jet: [v(jet) for v in (*fixed, *affine)] for jet in free}
    singular = sympy.Mul(*(sympy.denom(sympy.together(rate)) for rate in ode.rates.values()))
    for values in itertools.product(
        [sympy.S.Zero, sympy.S.One][: 1 + may_divide], repeat=len(fixed)
    ):
        for jets in itertools.combinations(free, len(fixed)):
            section = dict(zip(jets, values, strict=True))
            rows = sympy.Matrix([[substitute(m, section) for m in moves[jet]] for jet in jets])
            if rows.has(sympy.zoo, sympy.nan) or not all(map(is_zero, rows[:, len(fixed) :])):
                continue
            determinant = NormalForm().tidy(
                substitute(rows[:, : len(fixed)].det("berkowitz"), origin)
            )
            # The frame divides by the determinant. That is harmless if the equation does too.
            factors = (f.as_base_exp()[0] for f in sympy.Mul.make_args(sympy.numer(determinant)))
            divisors = [f for f in factors if names(f) & {ode.x, *ode.rates}]
            if determinant != 0 and (may_divide or all(_divides(f, singular) for f in divisors)):
                return section
    return None


def _divides(factor: Expr, product: Expr) -> bool:
    return not names(sympy.denom(sympy.together(NormalForm().tidy(product / factor)))) & names(
        factor
    )


def _turning_frame(ode: Ode) -> OdeFrame | None:
    """For an equation that stays regular at u = infinity when the projective line is turned.

    Those are Riccati's. The turns are then no symmetries, but take the equation to another of its
    kind, which is as good for crossing a pole.
    """
    if len(ode.rates) > 1:
        return None
    ((u, rate),), turn = ode.rates.items(), sympy.Dummy()
    quadratic = differentiate(differentiate(rate, u), u)
    if (
        is_zero(quadratic)
        or rate.is_polynomial(u) is not True
        or not is_zero(differentiate(quadratic, u))
    ):
        return None
    image, inverse = (u + turn) / (1 - turn * u), (u - turn) / (1 + turn * u)
    in_frame = NormalForm().tidy(substitute(rate, {u: inverse}) / inverse.diff(u))
    images, inverses = {ode.x: ode.x, u: image}, {ode.x: ode.x, u: inverse}
    return OdeFrame(None, {u: in_frame}, (turn,), (u + turn,), images, inverses)
