"""The products of a split as compiled lines over the nodes, and their linear parts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from pdisc._formula.symbolic import differentiate, names, substitute
from pdisc._jit.graph import Value, evaluate
from pdisc._jit.line import Line, line_constant, line_input
from pdisc._jit.lowering import Lowering
from pdisc._runtime.arrays import Floats

from .symbolic.split import Split

# From a slope's least value to its largest. Beyond a half, what is left is the smaller part.
_TOWARD_THE_STIFFEST = 0.75


def computed(exprs: Sequence[Expr], values: Mapping[Any, Any]) -> list[Any]:
    """Formulas at numbers or arrays, which are given by symbol or by name."""
    graphs, inputs = _graphs(tuple(exprs))
    return evaluate(graphs, {v: values[s if s in values else s.name] for s, v in inputs.items()})


@lru_cache(maxsize=256)
def _graphs(exprs: tuple[Expr, ...]) -> tuple[list[Value], dict[Symbol, Value]]:
    symbols = sorted(set().union(*map(names, exprs)), key=sympy.default_sort_key)
    inputs = {symbol: line_input(place) for place, symbol in enumerate(symbols)}
    return list(map(Lowering(inputs), exprs)), inputs


class Products:
    """Their parts that vary in space but hold neither an unknown nor the time are `fixed` fields.

    A line reads some jets and then all of those. Its constants are the time, a factor for all its
    results, the parameters, and the slopes.
    """

    def __init__(self, split: Split) -> None:
        self.split, system = split, split.system
        self.parameters = system.equations.parameters
        self.fixed: dict[Expr, Symbol] = {}
        self._lines: dict[Any, Line] = {}
        self.exprs = [self._with_fixed_fields(product) for product in split.products]

    def _with_fixed_fields(self, expr: Expr) -> Expr:
        changing = names(expr) & {*self.split.jets, self.split.system.t}
        if names(expr) - changing <= set(map(Symbol, self.parameters)):
            return expr
        if not changing:
            return self.fixed.setdefault(expr, sympy.Dummy())
        if expr.is_Add or expr.is_Mul:
            steady, rest = expr.as_independent(*changing)
            return expr.func(*map(self._with_fixed_fields, (steady, *expr.make_args(rest))))
        return substitute(expr, {part: self._with_fixed_fields(part) for part in expr.args})

    def jets_of(self, chosen: Sequence[int]) -> list[Symbol]:
        return [jet for jet in self.split.jets if any(self.exprs[k].has(jet) for k in chosen)]

    def line(self, chosen: tuple[int, ...], sloped: tuple[tuple[int, Symbol], ...]) -> Line:
        """Some products, less a slope times a jet for each pair in `sloped`."""
        if (chosen, sloped) not in self._lines:
            fields = [*self.jets_of(chosen), *self.fixed.values()]
            leaves = {symbol: line_input(place) for place, symbol in enumerate(fields)}
            leaves[self.split.system.t] = line_constant(0)
            leaves |= {Symbol(p): line_constant(2 + k) for k, p in enumerate(self.parameters)}
            lower = Lowering(leaves)
            outputs = {k: lower(self.exprs[k]) for k in chosen}
            for place, (k, jet) in enumerate(sloped, 2 + len(self.parameters)):
                if k in chosen:
                    outputs[k] -= line_constant(place) * leaves[jet]
            scaled = tuple(output * line_constant(1) for output in outputs.values())
            self._lines[chosen, sloped] = Line(scaled)
        return self._lines[chosen, sloped]

    @cached_property
    def _slopes(self) -> tuple[dict[Any, Expr], dict[Any, Expr]]:
        """The slopes of the highest even derivatives, which decide stiffness, and the others.

        A system's terms without derivatives are left out, since they would couple all its rows.
        """
        split, stiff, mild = self.split, {}, {}
        orders = {
            (term.equation, term.column, jet): sum(term.orders) + sum(split.jets[jet][1])
            for term in sorted(split.outer, key=lambda term: sum(term.orders))
            for jet in self.jets_of([term.column])
        }
        for (equation, k, jet), order in orders.items():
            others = [sum(term.orders) for term in split.linear if term.equation == equation]
            others += [n for (e, _, _), n in orders.items() if e == equation]
            if order and order % 2 == 0 and order == max(others):
                stiff[k, jet] = differentiate(self.exprs[k], jet)
            elif order or len(split.system.unknowns) == 1:
                mild[k, jet] = differentiate(self.exprs[k], jet)
        return stiff, {key: slope for key, slope in mild.items() if key not in stiff}

    @property
    def has_varying_stiffness(self) -> bool:
        """Waves, such as those of u_tt or of a complex unknown, do not count."""
        system = self.split.system
        is_diffusion = max(system.time_orders.values()) == 1 and not system.equations.parts
        return is_diffusion and self.split.is_plain and bool(self._slopes[0])

    def slopes(
        self,
        known: Mapping[Any, Any],
        means: Mapping[Symbol, float],
        jets: Any,
        times: Floats,
    ) -> dict[tuple[int, Symbol], float]:
        """What the exponential method should take as linear: the slopes at the mean state.

        `known` has the parameters and the fixed fields, and `jets(symbol)` gives initial values.
        """
        (stiff, mild), t, found = self._slopes, self.split.system.t, {}
        at_mean = computed(list(mild.values()), {**known, **means, t: times[0]})
        with np.errstate(all="ignore"):
            for key, values in zip(mild, at_mean, strict=True):
                mean = np.mean(values)
                found[key] = mean if abs(mean) > 1e-13 * np.abs(values).max() else 0.0
            for key, slope in stiff.items():
                state = {**known, **{jet: jets(jet) for jet in names(slope) & means.keys()}}
                samples = [computed([slope], {**state, t: time})[0] for time in times]
                least, most = sorted(
                    [min(map(np.min, samples)), max(map(np.max, samples))], key=abs
                )
                found[key] = (
                    least + _TOWARD_THE_STIFFEST * (most - least) if least * most >= 0 else 0
                )
        return {key: float(slope) for key, slope in found.items() if slope and np.isfinite(slope)}

    def size_of_terms(self, k: int, known: Mapping[Any, Any]) -> float:
        """How large a product would be if its terms did not cancel."""
        terms = computed(sympy.Add.make_args(self.exprs[k]), known)
        return float(sum(np.abs(term).mean() for term in terms))


products_of = lru_cache(maxsize=64)(Products)
