"""Linear combinations of derivatives of unknown functions, each with arguments of its own."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from pdisc._formula.orders import Orders, last_axis, shifted
from pdisc._runtime.errors import InputError

from .field.linear import Echelon, add_to
from .field.ratio import ONE, ZERO, Ratio
from .field.tower import Differentiator, Tower


class Term(NamedTuple):
    """A derivative of an unknown. Terms compare by rank: more arguments first, then by order."""

    arity: int
    order: int
    number: int
    orders: Orders
    unknown: Unknown


Form = dict[Term, Ratio]  # as an equation, it says that the sum is zero


class Unknown:
    """A function of some `arguments`, or a constant.

    `along[k]` differentiates in the k-th argument with the others fixed, and the derivatives
    `across` are those that leave all the arguments fixed.
    """

    def __init__(self, space: Space, number: int, arguments: tuple[Ratio, ...]) -> None:
        self.number, self.arguments = number, arguments
        self.variables = space.tower.symbols_in(*arguments) & space.along.keys()
        self.along, self.across = space.directions(arguments)
        self.rates = functools.cache(self._rates)

    def term(self, orders: Orders | None = None) -> Term:
        orders = orders or (0,) * len(self.arguments)
        return Term(len(orders), sum(orders), self.number, orders, self)

    def form(self) -> Form:
        return {self.term(): ONE}

    def _rates(self, derivation: Differentiator) -> list[tuple[int, Ratio]]:
        """Return the arguments that change under a derivative, by slot, with their rates."""
        rates = map(derivation, self.arguments)
        return [(slot, ONE if rate == ONE else rate) for slot, rate in enumerate(rates) if rate]

    def can_hold(self, form: Form) -> bool:
        """Tell whether a form is a function of this unknown's arguments alone."""
        return not any(
            term.unknown.rates(derivation) or derivation(coefficient)
            for derivation in self.across
            for term, coefficient in form.items()
        )


class Space:
    """The variables that unknowns may depend on, as symbols of a tower."""

    def __init__(self, tower: Tower, variables: Sequence[int]) -> None:
        self.tower, self._numbers = tower, itertools.count(1)
        self.along = {variable: tower.along(variable) for variable in variables}
        self.directions = functools.cache(self._directions)

    def unknown(self, arguments: Iterable[Ratio] = ()) -> Unknown:
        return Unknown(self, next(self._numbers), tuple(arguments))

    def marker(self) -> Unknown:
        """Return a constant that ranks below all others, to stand for a known function."""
        return Unknown(self, -next(self._numbers), ())

    def _directions(
        self, arguments: tuple[Ratio, ...]
    ) -> tuple[list[Differentiator], list[Differentiator]]:
        """Return `along` and `across`, by inverting the Jacobian of the arguments."""
        plain = {self.tower[variable]: along for variable, along in self.along.items()}
        if all(argument in plain for argument in arguments) and len({*arguments}) == len(arguments):
            return [plain.pop(argument) for argument in arguments], list(plain.values())
        variables, span, across = list(self.along), Echelon[int](), []

        def direction(weights: dict[int, Ratio]) -> Differentiator:
            rates = {variables[place]: weight for place, weight in weights.items()}
            return Differentiator(self.tower, lambda symbol: rates.get(symbol, ZERO))

        for place, along in enumerate(self.along.values()):
            if (weights := span.add(dict(enumerate(map(along, arguments))))) is not None:
                across.append(direction({**weights, place: -ONE}))
        if len(span.rows) < len(arguments):
            raise InputError("The arguments of an arbitrary function must be independent.")
        return [direction(span.add({slot: ONE}) or {}) for slot in range(len(arguments))], across


def derivative(form: Form, derivation: Differentiator) -> Form:
    total = {term: rate for term, value in form.items() if (rate := derivation(value))}
    for term, value in form.items():
        for slot, rate in term.unknown.rates(derivation):
            add_to(total, {term.unknown.term(shifted(term.orders, slot)): value}, rate)
    return total


def unknowns_in(*forms: Form) -> list[Unknown]:
    """Return the unknowns, those with more arguments first, and then the older ones."""
    found = {term.unknown for form in forms for term in form}
    return sorted(found, key=lambda unknown: (-len(unknown.arguments), unknown.number))


def substituted(forms: Iterable[Form], unknown: Unknown, value: Form) -> list[Form]:
    """Put a form in the place of an unknown."""

    @functools.cache
    def image(orders: Orders) -> Form:
        if not any(orders):
            return value
        slot = last_axis(orders)
        return derivative(image(shifted(orders, slot, -1)), unknown.along[slot])

    found = []
    for form in forms:
        found.append({term: c for term, c in form.items() if term.unknown is not unknown})
        for term, coefficient in form.items():
            if term.unknown is unknown:
                add_to(found[-1], image(term.orders), coefficient)
    return found
