"""Integrals, and the constant of integration of one ordinary equation of the first order."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

import sympy

from pdisc._algebra.polynomial import Polynomial
from pdisc.theory._lie.field.gcd import grouped
from pdisc.theory._lie.field.inverting import roots_in
from pdisc.theory._lie.field.linear import dependencies
from pdisc.theory._lie.field.ratio import ONE, OutsideField, Ratio
from pdisc.theory._lie.field.solving import antiderivative, combined
from pdisc.theory._lie.field.tower import Tower
from pdisc.theory._lie.field.writing import read_call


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
        varying = tower.depending_on([self.x])
        terms = [
            _factors_with(
                tower, tower.whole(Polynomial({key: 1})) / tower.whole(value.bottom), self.x
            )
            for key in grouped(value.top, varying)
        ]
        guesses = list(dict.fromkeys(guess for term in terms for guess in self._guesses(term)))
        if self.fixed is not None:
            plain = [term for term in terms if tower.symbols_in(term) - {self.x} <= self.fixed]
            guesses += [self._formal(term, tower[self.x]) for term in plain]
        images = [{0: self.along(guess)} for guess in guesses]
        weights = dependencies([*images, {0: value}], tower.depending_on([self.x]))[-1]
        if weights is None:
            raise OutsideField("An integral was not found.")
        return combined(weights, guesses)

    def _guesses(self, term: Ratio) -> Iterator[Ratio]:
        """Yield the term's own integral, its multiples by powers, and its integrals by parts."""
        tower = self.tower
        with contextlib.suppress(OutsideField):
            yield antiderivative(term, self.along, tower[self.x])
        above, below = (max(part.coefficients(self.x)) for part in (term.top, term.bottom))
        yield from (term * tower[self.x] ** k for k in range(-above, below + 2))
        for index in term.top.variables():
            member = tower.members[index]
            if member.kind == "arbitrary" and len(member.arguments) == 1:
                name, (order,), _ = read_call(member.expr)
                if order:
                    lower = tower.arbitrary(name, (order - 1,), *member.arguments)
                    yield term / tower[index] * lower
                    yield tower.log(lower)

    def _formal(self, term: Ratio, place: Ratio) -> Ratio:
        tower = self.tower
        if place != tower[self.x]:
            raise OutsideField("An integral is needed at another place.")
        write = functools.partial(sympy.Integral, tower.write(term))
        at = functools.partial(self._formal, term)
        return tower[tower._adjoin("integral", (place,), write, lambda _: term, at, term)]  # noqa: SLF001


def _factors_with(tower: Tower, value: Ratio, symbol: int) -> Ratio:
    """Return the product of the factors, on top and below, that hold a symbol."""
    found = ONE
    for part, sign in ((value.top, 1), (value.bottom, -1)):
        for factor, power in tower.factors(part)[1].items():
            if symbol in tower.symbols_in(tower.whole(factor)):
                found *= tower.whole(factor) ** (sign * power)
    return found
