"""The choice of a group, where `derive` is given none.

It goes down the ladder of subgroups to the first that gives a scheme. A rung asks several things at
once, and may drop more than it had to. So the groups between that one and the full one are tried
too. Only counted work ends an attempt, so the choice is the same on every machine.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterator

from pdisc._formula.equations import Equations
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import work_limit
from pdisc._scheme.scheme import Scheme
from pdisc.theory._inside import chart_of
from pdisc.theory._lie import ladder
from pdisc.theory._lie.finder import Algebra, find
from pdisc.theory._symmetries import Rung, subgroup

from .centered import highest_orders, time_axis
from .derivation import Derivation, step
from .one_group import Choices, derive_under

_WORK_OF_A_SUBGROUP = 7_000_000  # after which the next is tried
_WORK_BESIDE, _WORK_OF_WIDENING = 2_500_000, 6_000_000  # for a group beside the ladder, and for all

_RULES = {rule[0]: rule for rule in ladder.RUNGS}
*_, _affine = _RULES["affine"]


def _straight(algebra: Algebra) -> ladder.Conditions:
    equations = algebra.condition.equations
    variables = equations.independent
    by = [*itertools.combinations_with_replacement(variables, 2), *zip(equations.dependent)]
    return list(itertools.product(variables, by))


def _time_apart(algebra: Algebra) -> ladder.Conditions:
    variables = algebra.condition.equations.independent
    pairs = itertools.permutations(variables, 2)
    return [(moved, (by,)) for moved, by in pairs if "t" in (moved, by)]


def _plain_unknowns(algebra: Algebra) -> ladder.Conditions:
    equations = algebra.condition.equations
    unknowns = equations.dependent
    by = [*itertools.combinations_with_replacement(unknowns, 2), *zip(equations.independent)]
    return list(itertools.product(unknowns, by))


def _affine_variables(algebra: Algebra) -> ladder.Conditions:
    variables = algebra.condition.equations.independent
    return [(moved, by) for moved, by in _affine(algebra) if moved in variables]


def _affine_unknowns(algebra: Algebra) -> ladder.Conditions:
    unknowns = algebra.condition.equations.dependent
    return [(moved, by) for moved, by in _affine(algebra) if moved in unknowns]


_STRAIGHT = ("straight", "the independent variables move by affine maps of their own", _straight)
_ONLY_AFFINE = "that moves on its own is only shifted and scaled"
# Each is a short ladder of its own from the full group. The likeliest to give a scheme come first.
_SIDE_LADDERS: list[list[ladder.Rule]] = [
    [_RULES["linear"]],
    [_STRAIGHT, ("unboosted", "time and space move apart", _time_apart), _RULES["rectangular"]],
    [("plain", "the unknowns move by affine maps of their own", _plain_unknowns)],
    [("partly affine", f"an independent variable {_ONLY_AFFINE}", _affine_variables)],
    [("partly affine", f"an unknown {_ONLY_AFFINE}", _affine_unknowns)],
]


class _Search:
    """Tries subgroups, and remembers why they failed."""

    def __init__(self, equations: Equations, choices: Choices) -> None:
        self.equations, self.choices, self.full = equations, choices, find(equations)
        self.seen: list[Algebra] = []
        self.too_large: list[Algebra] = []  # and so is any that holds one of these
        self.failures: list[str] = []

    def attempt(self, rung: Rung, work: int) -> Derivation | None:
        self.seen.append(rung.algebra)
        reason = rung.obstacle
        if rung.group is not None:
            try:
                with work_limit(work):
                    exprs = self.equations.exprs
                    return derive_under(rung.group, exprs, self.choices, refuse_long=True)
            except (InputError, UndecidedError) as error:
                reason = str(error).splitlines()[0]
                self.too_large.append(rung.algebra)
        self.failures.append(f"The {rung.name} group gave no scheme. {reason}")
        return None

    def _is_settled(self, algebra: Algebra) -> bool:
        was_tried = any(_holds(algebra, seen) and _holds(seen, algebra) for seen in self.seen)
        return was_tried or any(_holds(algebra, failed) for failed in self.too_large)

    def down_the_ladder(self) -> tuple[Rung, Derivation] | None:
        for found in ladder.descend(self.full):
            if derivation := self.attempt(rung := subgroup(self.full, *found), _WORK_OF_A_SUBGROUP):
                return rung, derivation
        return None

    def beside_the_ladder(
        self, best: tuple[Rung, Derivation] | None
    ) -> Iterator[tuple[Rung, Derivation]]:
        """Yield schemes for ever larger groups, each of which holds the one before."""
        for rules in _SIDE_LADDERS:
            for name, asked, algebra in ladder.descend(self.full, rules):
                if best and not _holds(algebra, best[0].algebra):
                    break
                if self._is_settled(algebra):
                    continue
                rung = subgroup(self.full, name, asked, algebra)
                if best and _size(rung.algebra) <= _size(best[0].algebra):
                    break
                if (derivation := self.attempt(rung, _WORK_BESIDE)) is None:
                    continue
                if best and (loss := _loss(best[1], derivation, self.equations)):
                    self.failures.append(f"The {name} group gives a scheme too, but {loss}.")
                    continue
                best = rung, derivation
                yield best
                break


def derive_under_subgroup(equations: Equations, choices: Choices) -> Derivation:
    """Derive a scheme under the largest of the subgroups that are tried which gives one."""
    search = _Search(equations, choices)
    best = search.down_the_ladder()
    # Whatever stops the search for more must not take the scheme that was found.
    stops = InputError, UndecidedError, ArithmeticError, RecursionError
    if search.failures:
        try:
            with work_limit(_WORK_OF_WIDENING):
                for wider in search.beside_the_ladder(best):
                    best = wider
        except stops as error:
            search.failures.append(f"The search for a larger group was given up. {error}")
    if best is None:
        failures = ["No group of the equation's symmetries gave a scheme.", *search.failures]
        raise InputError("\n".join(failures))
    rung, derivation = best
    formulas = repr(rung.group).splitlines()[1:]
    notes = (
        step("Group", "\n".join([f"the {rung.name} group of symmetries", *formulas])),
        step("Left out", "\n".join([rung.left_out or "nothing", *search.failures])),
    )
    return dataclasses.replace(derivation, _notes=notes)


def _holds(larger: Algebra, smaller: Algebra) -> bool:
    return all(map(smaller.vanishes, larger.vanishing))


def _size(algebra: Algebra) -> tuple[int, int]:
    """The arbitrary functions and the generators that a group can have."""
    generators = ladder.usable(algebra)
    return sum(generator.has_functions for generator in generators), len(generators)


def _loss(narrow: Derivation, wide: Derivation, equations: Equations) -> str:
    """What the scheme of a larger group lacks, that would be missed more than the symmetry."""
    if isinstance(narrow.scheme, Scheme) and not isinstance(wide.scheme, Scheme):
        return "march could not run it"
    if narrow.stability and not wide.stability:
        return "it was not found to be stable"
    time = time_axis(equations)
    if time is not None and highest_orders(equations)[time] == 1:
        name = equations.independent[time]
        narrow_axes, wide_axes = (chart_of(d.action).mesh.axes[name] for d in (narrow, wide))
        if len(narrow_axes) < len(wide_axes):
            return "its mesh has no levels of equal time, so evolve could not run it"
    return ""
