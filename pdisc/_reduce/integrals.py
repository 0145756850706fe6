"""Integrals, and the constant of integration of one ordinary equation of the first order."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator

import sympy

from pdisc._algebra.polynomial import Polynomial
from pdisc.theory._lie.field.gcd import grouped
from pdisc.theory._lie.field.inverting import roots_in
from pdisc.theory._lie.field.linear import dependencies
from pdisc.theory._lie.field.ratio import ONE, OutsideField, Ratio
from pdisc.theory._lie.field.solving import antiderivative, combined
from pdisc.theory._lie.field.tower import Member, Tower
from pdisc.theory._lie.field.writing import read_call


class Quadrature:
    """Integrates in the symbol `x`.

    An integrand that holds no symbols but the `plain` ones may stay under an integral sign.
    """

    def __init__(self, tower: Tower, x: int, plain: Collection[int] = ()) -> None:
        self.tower, self.x, self.plain = tower, x, set(plain)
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
            value = Quadrature(tower, y).integral(shape.inverse()) - self.integral(rate / shape)
            for root in roots_in(tower, value - constant, y):
                return value, root
        raise OutsideField("An equation of the first order was not solved.")

    def integral(self, value: Ratio) -> Ratio:
        tower = self.tower
        with contextlib.suppress(OutsideField):
            return antiderivative(value, self.along, tower[self.x])
        varying = tower.depending_on([self.x])
        terms = [
            _factors_with(tower, tower.whole(Polynomial({key: 1})) / tower.whole(value.bottom), self.x)
            for key in grouped(value.top, varying)
        ]
        guesses = [guess for term in terms for guess in self._guesses(term)]
        guesses += [self._formal(term) for term in terms if tower.symbols_in(term) <= self.plain]
        images = [{0: self.along(guess)} for guess in guesses]
        weights = dependencies([*images, {0: value}], tower.depending_on([self.x]))[-1]
        if weights is None:
            raise OutsideField("An integral was not found.")
        return combined(weights, guesses)

    def _guesses(self, term: Ratio) -> Iterator[Ratio]:
        """Yield the term's own integral, and what integrating it by parts would bring."""
        tower = self.tower
        with contextlib.suppress(OutsideField):
            yield antiderivative(term, self.along, tower[self.x])
        yield term * tower[self.x]
        for index in term.top.variables():
            member = tower.members[index]
            if member.kind == "arbitrary" and len(member.arguments) == 1:
                name, (order,), _ = read_call(member.expr)
                if order:
                    yield term / tower[index] * tower.arbitrary(name, (order - 1,), *member.arguments)

    def _formal(self, term: Ratio) -> Ratio:
        tower, x = self.tower, self.tower[self.x]
        written = sympy.Integral(tower.write(term), tower.write(x))

        def at(place: Ratio) -> Ratio:
            if place != x:
                raise OutsideField("An integral is needed at another place.")
            return tower[index]

        known = [i for i, m in enumerate(tower.members) if m.kind == "integral" and m.expr == written]
        index = known[0] if known else len(tower.members)
        if not known:
            symbols = frozenset([self.x])
            tower.members.append(Member(lambda: written, "integral", symbols, (x,), lambda _: term, at))
        return tower[index]


def _factors_with(tower: Tower, value: Ratio, symbol: int) -> Ratio:
    """Return the product of the factors, on top and below, that hold a symbol."""
    found = ONE
    for part, sign in ((value.top, 1), (value.bottom, -1)):
        for factor, power in tower.factors(part)[1].items():
            if symbol in tower.symbols_in(tower.whole(factor)):
                found *= tower.whole(factor) ** (sign * power)
    return found
