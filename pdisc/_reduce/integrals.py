"""Integrals, and the constant of integration of one ordinary equation of the first order."""

from __future__ import annotations

import contextlib
import functools
import math
from collections.abc import Iterator

import sympy

from pdisc._algebra.arbitrary import read_call
from pdisc._algebra.polynomial import Polynomial
from pdisc.theory._lie.field.gcd import grouped
from pdisc.theory._lie.field.inverting import roots_in
from pdisc.theory._lie.field.linear import dependencies
from pdisc.theory._lie.field.ratio import ONE, ZERO, OutsideField, Ratio
from pdisc.theory._lie.field.solving import antiderivative, combined
from pdisc.theory._lie.field.tower import Tower

_MOST_TERMS = 60  # that integration by parts may bring


class Quadrature:
    """Integrates in the symbol `x`.

    Given the symbols that are `fixed` parameters, an integrand in x and those alone may stay under
    an integral sign.
    """

    def __init__(self, tower: Tower, x: int, fixed: set[int] | None = None) -> None:
        self.tower, self.x, self.fixed = tower, x, fixed
        self.along = tower.along(x)

    def first_integral(self, y: int, rate: Ratio, constant: Ratio) -> tuple[Ratio, Ratio]:
        """Solve dy/dx = rate. Return the constant in terms of y, and y in terms of the constant."""
        return self._bernoulli(y, rate, constant) or self._separable(y, rate, constant)

    def _bernoulli(self, y: int, rate: Ratio, constant: Ratio) -> tuple[Ratio, Ratio] | None:
        """Solve y' = a*y + b*y^(1 - k), which is linear in the k-th power of y."""
        tower, in_y, k = self.tower, self.tower.along(y), ONE
        if in_y(in_y(rate)):
            slope = in_y(rate / tower[y])
            k = -ONE - tower[y] * in_y(slope) / slope
            if not k or in_y(k) or self.along(k):
                return None
            if k != -ONE:
                tower.log(tower[y])  # which takes y as positive, so that a root undoes its power
        power = tower.power(tower[y], k)
        change = in_y(power) * rate
        growth = in_y(change) / in_y(power)
        factor = tower.exp(-self.integral(growth))
        drift = self.integral((change - growth * power) * factor)
        return power * factor - drift, tower.power((constant + drift) / factor, k.inverse())

    def _separable(self, y: int, rate: Ratio, constant: Ratio) -> tuple[Ratio, Ratio]:
        tower, shape = self.tower, _factors_with(self.tower, rate, y)
        if not self.along(shape):
            left = Quadrature(tower, y, self.fixed).integral(shape.inverse())
            right = self.integral(rate / shape)
            for root in roots_in(tower, left - right - constant, y):
                return left - right, root
            if self.fixed is not None and tower.symbols_in(shape) - {y} <= self.fixed:
                return left - right, self._inverse(y, left, shape, right + constant)
        raise OutsideField("An equation of the first order was not solved.")

    def _inverse(self, y: int, function: Ratio, slope: Ratio, value: Ratio) -> Ratio:
        """Return the y at which a function has a value. It will cancel, and needs no formula."""
        tower = self.tower
        if value == function:
            return tower[y]
        index: int = tower._adjoin(  # noqa: SLF001
            "inverse",
            (value,),
            sympy.Function(f"<inverse {y}>"),
            lambda _: tower.substitution({y: tower[index]})(slope),
            functools.partial(self._inverse, y, function, slope),
            function,
        )
        return tower[index]

    def integral(self, value: Ratio) -> Ratio:
        tower = self.tower
        with contextlib.suppress(OutsideField):
            return antiderivative(value, self.along, tower[self.x])
        terms, guesses = self._terms(value), list[Ratio]()
        for term in terms:
            with contextlib.suppress(OutsideField):
                guesses.append(antiderivative(term, self.along, tower[self.x]))
            above, below = (max(part.coefficients(self.x)) for part in (term.top, term.bottom))
            guesses += [term * tower[self.x] ** k for k in range(-above, below + 2)]
        for term in terms:  # which grows
            for guess in self._by_parts(term) if len(terms) < _MOST_TERMS else ():
                guesses.append(guess)
                terms += [new for new in self._terms(self.along(guess)) if new not in terms]
        guesses = list(dict.fromkeys(guesses))
        # Leaving the simplest terms under the sign keeps the integrals independent of each other.
        plain = [t for t in terms if self.fixed and tower.symbols_in(t) - {self.x} <= self.fixed]
        plain.sort(key=self._height)
        images = [{0: image} for image in (*map(self.along, guesses), *plain, value)]
        if (weights := dependencies(images, tower.depending_on([self.x]))[-1]) is None:
            raise OutsideField("An integral was not found.")
        for place, term in enumerate(plain, len(guesses)):
            guesses.append(self._formal(term, tower[self.x]) if place in weights else ZERO)
        return combined(weights, guesses)

    def _terms(self, value: Ratio) -> list[Ratio]:
        """Return the terms of a value, without their constant factors."""
        tower, bottom = self.tower, self.tower.whole(value.bottom)
        tops = (Polynomial({key: 1}) for key in grouped(value.top, tower.depending_on([self.x])))
        return [_factors_with(tower, tower.whole(top) / bottom, self.x) for top in tops]

    def _orders(self, term: Ratio) -> dict[int, int]:
        """Return the order of each derivative of an arbitrary function on a term's top."""
        members = {index: self.tower.members[index] for index in term.top.variables()}
        calls = {i: m.expr for i, m in members.items() if m.kind == "arbitrary"}
        return {index: sum(read_call(call)[1]) for index, call in calls.items()}

    def _height(self, term: Ratio) -> tuple[list[int], str]:
        return sorted(self._orders(term).values(), reverse=True), str(self.tower.write(term))

    def _by_parts(self, term: Ratio) -> Iterator[Ratio]:
        """Yield the term with one of its factors integrated."""
        tower = self.tower
        for index, order in self._orders(term).items():
            if order and len(arguments := tower.members[index].arguments) == 1:
                name = read_call(tower.members[index].expr)[0]
                lower = tower.arbitrary(name, (order - 1,), *arguments)
                yield term / tower[index] * lower
                is_below = set(lower.variables()) <= set(term.bottom.variables())
                if is_below or arguments != (tower[self.x],):
                    yield tower.log(lower)
        for index, member in enumerate(list(tower.members)):
            if member.kind == "integral" and self.x in member.symbols:
                rest = term / member.slope(0)
                if set(rest.bottom.variables()) <= set(member.slope(0).bottom.variables()):
                    yield rest * tower[index]

    def _formal(self, term: Ratio, place: Ratio) -> Ratio:
        tower = self.tower
        if place != tower[self.x]:
            raise OutsideField("An integral is needed at another place.")
        write = functools.partial(sympy.Integral, tower.write(term))
        at = functools.partial(self._formal, term)
        return tower[tower._adjoin("integral", (place,), write, lambda _: term, at, term)]  # noqa: SLF001


def _factors_with(tower: Tower, value: Ratio, symbol: int) -> Ratio:
    """Return the product of the factors, on top and below, that hold a symbol."""
    powers = tower.factored(value)[1].items()
    return math.prod(
        (tower.whole(f) ** n for f, n in powers if tower.holding(f, symbol)), start=ONE
    )
