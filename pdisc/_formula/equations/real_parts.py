"""Which unknowns are complex, and the equations for their real and imaginary parts."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterable
from dataclasses import replace

import sympy
from sympy.core.function import AppliedUndef

from pdisc._formula.building import UNIT, checked
from pdisc._formula.complex_parts import (
    Pair,
    cancels,
    looks_complex,
    operation_of,
    part_names,
    split,
)
from pdisc._formula.names import (
    carried_out,
    jet_symbol,
    read_jet,
    with_brackets,
)
from pdisc._formula.parser import Refusal
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import (
    names,
    parts,
    substitute,
)
from pdisc._runtime.errors import InputError

from .system import Equations, check_unknowns, ranks


def split_jets(
    expr: sympy.Expr, equations: Equations, named: Iterable[tuple[str, str, str]]
) -> Pair:
    """The parts of a formula in jets, given the names of the parts of what is complex."""
    variables, parts_of, pairs = equations.independent, {name: p for name, *p in named}, {}
    for symbol in names(expr):
        if jet := read_jet(symbol.name, parts_of, variables):
            real, imaginary = (jet_symbol(part, jet[1], variables) for part in parts_of[jet[0]])
            pairs[symbol] = real, imaginary
    if not pairs and not looks_complex(expr):
        return expr, sympy.S.Zero
    unknowns = [part for name in equations.dependent for part in parts_of.get(name, [name])]
    try:
        real, imaginary = (
            checked(with_brackets(p, unknowns, variables)) for p in split(expr, pairs)
        )
    except Refusal as refusal:
        raise refusal.about(expr) from None
    with contextlib.suppress(InputError):  # a bracket with a jump cannot be carried out
        if imaginary.has(sympy.Derivative) and cancels(carried_out(imaginary, unknowns, variables)):
            imaginary = sympy.S.Zero
    return real, imaginary


def in_real_parts(
    equations: Equations, complex_names: Collection[str], with_values: Collection[str]
) -> Equations:
    """Split the `complex_names`, and whatever else the equations make complex."""
    if "i" in equations.parameters and "i" not in (*with_values, *complex_names):
        equations = replace(
            equations,
            exprs=tuple(substitute(expr, {sympy.Symbol("i"): UNIT}) for expr in equations.exprs),
            parameters=tuple(name for name in equations.parameters if name != "i"),
            i_is_imaginary=True,
        )
    if not complex_names and not any(map(looks_complex, equations.exprs)):
        return equations
    splitting = _Splitting(equations, {*with_values, *complex_names})
    for name in sorted(complex_names):
        splitting.make_complex(_own_name(name, equations))
    splitting.spread()
    return splitting.result()


def _own_name(name: str, equations: Equations) -> str:
    """The unknown or parameter that a name such as psi_t means, as the equations spell it."""
    own = (*equations.parameters, *equations.dependent)
    usual = {common_spelling(other): other for other in own}
    jet = read_jet(common_spelling(name), usual, list(map(common_spelling, equations.independent)))
    return name if name in own or not jet else usual[jet[0]]


class _Splitting:
    """The names found to be complex so far, and the parts that the equations then have."""

    def __init__(self, equations: Equations, reserved: set[str]) -> None:
        self.equations = equations
        taken = {*equations.dependent, *equations.independent, *equations.parameters, *reserved}
        self._taken = taken | set(map(common_spelling, taken))
        self._named: dict[str, tuple[str, str, str]] = {}
        self._pairs: dict[sympy.Expr, Pair] = {}
        self._ranks = {expr: ranks(equations, expr) for expr in equations.exprs}
        self._evolving = {n for found in self._ranks.values() for n in found if found[n].in_time}

    def make_complex(self, name: str) -> None:
        if name not in self._named:
            self._named[name] = (name, *part_names(name, self._taken))
            self._taken.update(self._named[name])
            self._pairs = {e: pair for e, pair in self._pairs.items() if name not in self._ranks[e]}

    def _parts_of(self, expr: sympy.Expr) -> list[sympy.Expr]:
        """Those that do not vanish."""
        if expr not in self._pairs:
            self._pairs[expr] = split_jets(expr, self.equations, self._named.values())
        return [part for part in self._pairs[expr] if part is not sympy.S.Zero]

    def spread(self) -> None:
        """Each complex equation makes one unknown complex, which may do so to further equations."""
        waiting, free = list(self.equations.exprs), list(self.equations.dependent)
        while True:
            expr = next((expr for expr in waiting if len(self._parts_of(expr)) == 2), None)
            if expr is not None and free:
                waiting.remove(expr)
                free.remove(name := self._unknown_of(expr, free))
                self.make_complex(name)
            elif meant := self._taken_apart():
                for name in meant:
                    self.make_complex(name)
            else:
                return

    def _unknown_of(self, expr: sympy.Expr, free: list[str]) -> str:
        """The one that an equation is for. A constraint may lack it, as it does the pressure."""
        found = self._ranks[expr]

        def claim(name: str) -> tuple[bool, int, bool, int]:
            rank = found[name]
            return rank.is_bare, rank.in_time, name not in self._evolving, rank.order

        return max((name for name in found if name in free), key=claim, default=free[-1])

    def _taken_apart(self) -> list[str]:
        """Unknowns that must be meant as complex, since re, im or conj of them would be idle."""
        for call in (part for expr in self.equations.exprs for part in parts(expr)):
            if isinstance(call, AppliedUndef) and operation_of(call):
                inside = {name for name, _ in self.equations.jets(call).values()}
                if inside and inside.isdisjoint(self._named):
                    _, imaginary = split_jets(call.args[0], self.equations, self._named.values())
                    if imaginary == 0:
                        return sorted(inside)
        return []

    def _real_names(self, whole: Iterable[str]) -> list[str]:
        named = self._named
        return [part for name in whole for part in (named[name][1:] if name in named else [name])]

    def result(self) -> Equations:
        equations, zero = self.equations, [sympy.S.Zero]
        real = replace(
            equations,
            exprs=tuple(part for expr in equations.exprs for part in self._parts_of(expr) or zero),
            dependent=tuple(self._real_names(equations.dependent)),
            parameters=tuple(sorted(self._real_names(equations.parameters))),
            parts=tuple(sorted(self._named.values())),
        )
        check_unknowns(real)
        return real
