"""Differential equations in the invariants, with the place along the orbits split off."""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.polynomial import Polynomial
from pdisc._formula.equations import Equations
from pdisc._formula.names import jet_symbol
from pdisc._formula.orders import Orders, last_axis, shifted
from pdisc._formula.printing import brief
from pdisc._formula.symbolic import names, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc.theory._lie.field.gcd import cancel, grouped
from pdisc.theory._lie.field.linear import Echelon, dependencies
from pdisc.theory._lie.field.ratio import ONE, ZERO, Ratio, coefficients
from pdisc.theory._lie.field.tower import Differentiator, Tower

from .conjugates import for_user
from .coordinates import leading_sign
from .similarity import Similarity


class _Graph:
    """The graph of an invariant solution, on which the new unknowns depend on the new variables."""

    def __init__(self, similarity: Similarity, independent: Sequence[str]) -> None:
        self.similarity, self.tower = similarity, similarity.tower
        self.axes, self.old = list(similarity.variables.values()), similarity.coordinates.old
        self.jets = {c: (name, (0,) * len(self.axes)) for name, c in similarity.unknowns.items()}
        places = [self.old[self.tower.symbol(Symbol(name))] for name in independent]
        directions = [*self.axes, *similarity.coordinates.along]
        totals = [self._total({c: ONE}) for c in directions]
        jacobian = Echelon(dict(enumerate(map(total, places))) for total in totals)
        self.partials = [
            self._total({directions[k]: w for k, w in (jacobian.add({axis: ONE}) or {}).items()})
            for axis in range(len(places))
        ]
        self.value = functools.cache(self._value)

    def _total(self, speeds: Mapping[int, Ratio]) -> Differentiator:
        """Return the total derivative in the direction in which coordinates have these speeds."""

        def rate(symbol: int) -> Ratio:
            if symbol not in self.jets:
                return speeds.get(symbol, ZERO)
            name, orders = self.jets[symbol]
            moving = [(axis, speeds[c]) for axis, c in enumerate(self.axes) if c in speeds]
            return sum((self._jet(name, shifted(orders, axis)) * s for axis, s in moving), ZERO)

        return Differentiator(self.tower, rate)

    def _jet(self, name: str, orders: Orders) -> Ratio:
        index = self.tower.symbol(Symbol(f"<{name} {orders}>"))
        self.jets[index] = name, orders
        return self.tower[index]

    def _value(self, name: str, orders: Orders) -> Ratio:
        """Return a derivative of an old unknown in the old variables."""
        if not any(orders):
            return self.old[self.tower.symbol(Symbol(name))]
        axis = last_axis(orders)
        return self.partials[axis](self.value(name, shifted(orders, axis, -1)))


def reduced_equations(equations: Equations, similarity: Similarity) -> Equations:
    """Substitute the ansatz. Each equation then is, identically, a sum of multiples of these."""
    tower, graph = similarity.tower, _Graph(similarity, equations.independent)
    jets = {tower.symbol(jet): graph.value(*at) for jet, at in equations.jets().items()}
    values, known = list(map(tower.convert, equations.exprs)), {**graph.old, **jets}
    for index, member in enumerate(list(tower.members)):
        if member.kind == "sign" and not tower.substitution(known)(*member.arguments):
            known[index] = ZERO
    try:
        values = list(map(tower.substitution(known), values))
    except ZeroDivisionError:
        raise InputError(
            "There are no invariant solutions: the equations would divide by zero."
        ) from None
    ranked = sorted(graph.jets, key=lambda j: (sum(graph.jets[j][1]), graph.jets[j][1][::-1]))
    along = similarity.coordinates.along
    found = split_off(tower, values, along, ranked, graph.axes)
    if len(found) > len(values):  # as when the place along the orbit is in a denominator with F'
        values = [_monic(tower, value, ranked) for value in values]
        found = split_off(tower, values, along, ranked, graph.axes)
    if len(found) > len(values):
        raise UndecidedError(
            "The invariants were found, but the old variables were not seen to cancel from the "
            "equations. Try other coordinates, numbers for the parameters, or one side of a switch."
        )
    variables = tuple(similarity.variables)
    named = {c: Symbol(name) for name, c in similarity.variables.items()}
    named |= {index: jet_symbol(*jet, variables) for index, jet in graph.jets.items()}
    symbols = {tower.members[index].expr: symbol for index, symbol in named.items()}
    exprs = tuple(substitute(expr, symbols) for expr in found)
    for expr in exprs:
        if names(expr).isdisjoint(named[index] for index in ranked):
            raise InputError(
                "There are no invariant solutions: the equations would need "
                f"{brief(for_user(expr, {}))} = 0."
            )
    parameters = {s.name for expr in exprs for s in names(expr) - set(named.values())}
    return Equations(exprs, tuple(similarity.unknowns), variables, tuple(sorted(parameters)))


def _monic(tower: Tower, value: Ratio, ranked: Sequence[int]) -> Ratio:
    """Divide by the coefficient of the highest derivative."""
    for jet in reversed(ranked):
        if jet in value.top.variables():
            parts = value.top.coefficients(jet)
            return tower.whole(value.top) / tower.whole(parts[max(parts)])
    return value


def split_off(
    tower: Tower,
    values: Sequence[Ratio],
    along: Collection[int],
    unknowns: Sequence[int],
    variables: Collection[int],
) -> list[Expr]:
    """Return few equations, free of the symbols `along`, that make some values vanish.

    They are the coefficients of the functions of those symbols, less the ones that follow from
    others. Of the symbols for the `unknowns`, the last will have a positive coefficient.
    """
    candidates = []
    for place, value in enumerate(filter(None, values)):
        # A power of an unknown stays below, where clearing it would bring the false solution 0.
        below = tower.factors(value.bottom)[1].items()
        powers = [tower.whole(f) ** n for f, n in below if tower.lone(tower.whole(f))]
        bottom = math.prod((p for p in powers if set(p.variables()) <= set(unknowns)), start=ONE)
        for rank, part in enumerate(coefficients({0: value}, tower.depending_on(along))):
            candidates.append(((rank, place), part[0] / bottom))
    kept = list(dict.fromkeys(value for _, value in sorted(candidates, key=lambda pair: pair[0])))
    for value in reversed(list(kept)):
        if _follows(tower, value, [other for other in kept if other != value], unknowns):
            kept.remove(value)
    order = {value: place for (_, place), value in reversed(candidates)}
    return [
        _written(tower, value, unknowns, variables) for value in sorted(kept, key=order.__getitem__)
    ]


def _follows(tower: Tower, value: Ratio, others: Sequence[Ratio], unknowns: Sequence[int]) -> bool:
    """Tell whether a value is a combination of others, with weights that hold no unknown below."""
    varying = tower.depending_on(unknowns)
    # As multipliers, the unknowns' values may come in with the derivatives that they move.
    multiples = [other * tower[u] for other in others for u in unknowns if u in value.variables()]
    multiples = [m for m in multiples if set(m.variables()) <= set(value.variables())]
    return dependencies([{0: v} for v in (*others, *multiples, value)], varying)[-1] is not None


def _written(
    tower: Tower, value: Ratio, unknowns: Sequence[int], variables: Collection[int]
) -> Expr:
    """Collect the terms, without a common factor that cannot vanish."""
    varying = tower.depending_on(unknowns)
    terms = grouped(value.top, varying)
    if terms.keys() == {0}:
        return tower.write(value, factored=True)
    common = functools.reduce(lambda a, b: cancel(a, b)[0], terms.values())
    factors = [tower.whole(factor) for factor in tower.factors(common)[1] if len(factor) > 1]
    # A sum of parameters, such as c^2 - 1, may well vanish, and so is shown.
    outside = [f for f in factors if tower.symbols_in(f).isdisjoint(variables)]
    outside = [f for f in outside if any(tower.members[i].expr.free_symbols for i in f.variables())]
    monomials = {key: tower.whole(Polynomial({key: 1})) for key in terms}

    def rank(key: int) -> list[int]:
        held = tower.symbols_in(monomials[key])
        return sorted((place for place, u in enumerate(unknowns) if u in held), reverse=True)

    scale = tower.whole(common)
    scale *= leading_sign(tower.whole(terms[max(terms, key=rank)]) / scale)
    shared = functools.reduce(lambda a, b: cancel(a, b)[0], (m.top for m in monomials.values()))
    bottom = tower.whole(value.bottom)
    for index, power in tower.factors(shared)[1].items():
        if (member := tower.lone(tower.whole(index))) and member.kind == "exp" and len(terms) > 1:
            bottom *= tower.whole(index) ** power
    return sympy.Mul(*map(tower.write, outside)) * sympy.Add(
        *(
            tower.write(tower.whole(part) / scale, factored=True)
            * tower.write(monomials[key] / bottom)
            for key, part in terms.items()
        )
    )
