"""An ODE of any order, or several, as a system of first order."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from sympy import Expr, Symbol

from pdisc._algebra.normal_form import NormalForm
from pdisc._formula.equations import Equations
from pdisc._formula.names import jet_symbol
from pdisc._formula.symbolic import as_text, differentiate
from pdisc._runtime.errors import InputError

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

    @cached_property
    def whole_jets(self) -> dict[str, list[Symbol]]:
        """Each jet by the user's name, with its real part and any imaginary one."""
        whole = {part: name for name, *both in self.equations.parts for part in both}
        found: dict[str, list[Symbol]] = {}
        for jets in self.jets:
            for order, jet in enumerate(jets):
                name = whole.get(jets[0].name, jets[0].name)
                found.setdefault(jet_symbol(name, (order,), [self.x.name]).name, []).append(jet)
        return found

    @cached_property
    def whole_unknowns(self) -> tuple[str, ...]:
        return tuple(name for name, parts in self.whole_jets.items() if parts[0] in self.unknowns)

    @cached_property
    def texts(self) -> list[str]:
        return list(map(as_text, self.equations.exprs))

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
    present = equations.jets().values()
    for name in equations.dependent:
        order = max((k for own, (k,) in present if own == name), default=0)
        if not order:
            raise InputError(f"No equation has a derivative of {name}.")
        chains.append([jet_symbol(name, (k,), equations.independent) for k in range(order + 1)])
    highest = solved_for(equations.exprs, [chain[-1] for chain in chains])
    rates: dict[Symbol, Expr] = {}
    for chain, rate in zip(chains, highest, strict=True):
        rates |= dict(zip(chain[:-1], [*chain[1:-1], rate], strict=True))
    jets = tuple(tuple(chain[:-1]) for chain in chains)
    return Ode(equations, Symbol(equations.independent[0]), jets, rates)
