"""The moving frame in which `solve_ode` takes a step.

Runge-Kutta methods commute with affine maps that keep x apart, so those need no frame. The other
constants of the group are fixed by giving as many of u, u_x, ... the value 0 or 1, in a way that
the affine maps do not disturb. For the Moebius maps of u, that is u_xx = 0.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.normal_form import NormalForm
from pdisc._formula.printing import text
from pdisc._formula.symbolic import differentiate, names, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import EXPRESSION, OutOfWork, bounded, spend, work_limit
from pdisc.theory import PseudoGroup, VectorField
from pdisc.theory._frames.inverse import undone
from pdisc.theory._inside import chart_of
from pdisc.theory._symmetries import WORK_OF_A_SEARCH, restricted

from ..generators import (
    Components,
    Derivatives,
    blocks_of,
    derivatives,
    family,
    has_translation,
    independent_rows,
    is_zero,
)
from .system import Ode

# With more unknowns than these, the search for such symmetries would use up its work in vain.
_MOST_FOR_QUADRATIC_MAPS, _MOST_FOR_A_SEARCH = 3, 12
_ONLY_PROJECTIVE = "Only projective symmetries were sought: frames for others divide by the data."
_ONLY_AFFINE = "Only affine symmetries were sought: others would take too much work."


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
    shifted: tuple[Symbol, ...] = ()  # jets that a symmetry adds to, so their size means nothing
    blocks: tuple[int, ...] = ()  # for each unknown; the group rotates those of one block
    left_out: str = ""  # sentences on the symmetries that "auto" does not keep
    spare: OdeFrame | None = None  # one that keeps no symmetry, but crosses poles


@lru_cache(maxsize=64)
def frame_of(ode: Ode, group: PseudoGroup | str | None) -> OdeFrame:
    if group is None:
        return OdeFrame(None, ode.rates)
    if isinstance(group, PseudoGroup):
        if functions := chart_of(group).definition.functions:
            raise InputError(
                f"The group has the arbitrary function {functions[0]}, which this solver's frames "
                "cannot fix. Give a subgroup with constants only."
            )
        return bounded(_frame)(ode, group, may_divide=True)
    if len(ode.unknowns) > _MOST_FOR_A_SEARCH:
        left_out = f"No symmetries were sought among so many as {len(ode.unknowns)} unknowns."
        return OdeFrame(None, ode.rates, left_out=left_out)
    search = _Search(ode)
    try:
        with work_limit(WORK_OF_A_SEARCH):  # no clock runs in here, so the outcome can be cached
            search.run()
    except OutOfWork:
        search.notes = ["The search for further symmetries was given up, as too much work."]
    return replace(search.best, left_out=" ".join(search.notes), spare=_turning_frame(ode))


class _Search:
    """Goes down a ladder of ever smaller groups, until one has a frame that is safe to use."""

    def __init__(self, ode: Ode) -> None:
        self.ode, self.best = ode, OdeFrame(None, ode.rates)
        self.notes: list[str] = []

    def run(self) -> None:
        largest, reason, sought, last = None, "", "", ""
        for kind, vanishing in self._ladder():
            try:
                rung = restricted(self.ode.equations, vanishing)
                sought = sought or kind
                if not rung.generators:
                    break
                largest = largest or rung.generators
                if rung.group is None:
                    reason = reason or "no group was found that they generate"
                    continue
                if (found := str(rung.generators)) == last:
                    continue
                last = found
                with work_limit(WORK_OF_A_SEARCH / 6):
                    frame = _frame(self.ode, rung.group, may_divide=False)
            except (InputError, UndecidedError, ArithmeticError, RecursionError):
                if largest:
                    reason = reason or "no frame was found for them that is safe to divide by"
                continue
            if frame.offsets or self.best.group is None:
                self.best = frame
            # Without offsets go on: where an algebra holds functions, only affine maps are found.
            if frame.offsets:
                break
        if missing := _beyond(self.best.group, largest or ()):
            self.notes.append(
                f"Left out were the symmetries {missing}: {reason or 'no frame keeps them'}."
            )
        self.notes.append(sought or "The search for symmetries gave no answer.")

    def _ladder(self) -> Iterator[tuple[str, list[tuple[str, tuple[str, ...]]]]]:
        """What each rung leaves out, and the derivatives of components that vanish there."""
        ode, x, unknowns = self.ode, self.ode.x, self.ode.unknowns
        rungs = [
            [(x, u) for u in unknowns] + _in_unknowns(ode, 3),
            [(x, x, x), *((u, x, v) for u in unknowns for v in (x, *unknowns))],
            [(u, x) for u in unknowns],
            _in_unknowns(ode, 2),
        ]
        if len(ode.rates) == len(unknowns):  # of first order, so the larger algebras are infinite
            rungs[:3] = [[entry for rung in rungs[:3] for entry in rung]]
        if len(unknowns) > _MOST_FOR_QUADRATIC_MAPS:
            rungs = [[(x, u) for u in unknowns] + rungs[-1]]
            rungs[0] += [(x, x, x), *((u, x) for u in unknowns)]
        vanishing: list[tuple[str, tuple[str, ...]]] = []
        for rung in rungs:
            vanishing = vanishing + [(v.name, tuple(s.name for s in by)) for v, *by in rung]
            yield _ONLY_AFFINE if rung is rungs[-1] else _ONLY_PROJECTIVE, vanishing


def _beyond(group: PseudoGroup | None, fields: Sequence[VectorField]) -> str:
    """Those of the generators that are not the group's, as text."""
    kept = list(group.generators().values()) if group else []
    listed = {str(k): v for k, v in enumerate([*kept, *fields])}
    variables = list(fields[0].components) if fields else []
    rows = {name: [v.components[s] for s in variables] for name, v in listed.items()}
    chosen = independent_rows(rows) if fields else []
    return ", ".join(str(listed[name]) for name in chosen if int(name) >= len(kept))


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
    blocks = blocks_of(unknowns, [_turns(generators[name], unknowns) for name in affine])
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
    inverses = undone(chart_of(group), images, offsets)
    images = ode.prolonged(images)
    # Without its denominator, a condition is often linear in the offsets.
    misses = (substitute(images[jet], origin) - value for jet, value in section.items())
    conditions = tuple(sympy.numer(sympy.together(miss)) for miss in misses)
    inverses = ode.prolonged(inverses)
    return OdeFrame(
        group, ode.rates, offsets, conditions, images, inverses, movable, shifted, blocks
    )


def _turns(generator: Components, unknowns: Sequence[Symbol]) -> Components:
    """The part of a generator that rotates the unknowns. No other mixing keeps a length."""
    return {
        u: sympy.Add(
            *(
                v * slope
                for v in unknowns
                if (slope := generator[u].diff(v)) != 0 and is_zero(slope + generator[v].diff(u))
            )
        )
        for u in unknowns
    }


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
            spend(EXPRESSION * len(fixed) ** 2 * (len(fixed) ** 2 + len(affine)))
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
    if rate.is_polynomial(u) is not True:
        return None
    slope = differentiate(rate, u)
    half_bend = differentiate(slope, u) / 2
    if is_zero(half_bend) or not is_zero(differentiate(half_bend, u)):
        return None
    a, b, c = (substitute(part, {u: 0}) for part in (rate, slope, half_bend))
    above, below = u - turn, 1 + turn * u
    in_frame = (a * below**2 + b * above * below + c * above**2) / (1 + turn**2)
    images = {ode.x: ode.x, u: (u + turn) / (1 - turn * u)}
    inverses = {ode.x: ode.x, u: above / below}
    return OdeFrame(None, {u: in_frame}, (turn,), (u + turn,), images, inverses)
