"""The values at and beyond a wall, which carry its conditions to the centred differences."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from sympy import Expr

from pdisc._formula.printing import text
from pdisc._formula.symbolic import differentiate
from pdisc._jit.graph import NAN, ONE, ZERO, Value, where
from pdisc._jit.lowering import Lowering
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError

from .rates import Jet, Rates
from .stencils import extension

_NEWTON_STEPS = 24  # shared by a wall's nonlinear conditions; u^4 needs them, after it overshoots


class Closure(NamedTuple):
    """How a level is extended beyond the walls. Which way is stable depends on the equation."""

    order: int
    extra: int = 0  # nodes beyond those that the polynomial could interpolate
    damping: float = 0  # of the sawtooth, by Kreiss and Oliger's term, over the spectral radius


class Wall:
    """Each row is extended by a polynomial that meets the conditions and fits the nearest nodes.

    `inner(row, 0), inner(row, 1), ...` are the nodes from the wall on, which are `inward` apart.
    Each condition frees one Taylor coefficient, and Newton's method finds those.
    """

    def __init__(
        self,
        form: Rates,
        conditions: Sequence[Expr],
        closure: Closure,
        halo: int,
        inner: Callable[[int, int], Value],
        leaves: Mapping[Expr, Value],
        inward: Value,
    ) -> None:
        self.form, self.closure, self.halo = form, closure, halo
        self.inner, self.leaves, self.inward = inner, leaves, inward
        self.conditions = sorted(conditions, key=lambda expr: len(form.jets_in(expr)))
        self.jets = form.jets_in(*conditions)
        self.slopes = [
            {jet: differentiate(expr, jet) for jet in form.jets_in(expr)}
            for expr in self.conditions
        ]
        # A row takes about half as many conditions as the order of its highest derivative.
        room = [0] * len(form.rows)
        for row, order in (jet for slopes in form.slopes for jet in slopes):
            room[row] = max(room[row], (order + 1) // 2)
        differenced = {row for row, count in enumerate(room) if count}
        self.freed: list[Jet] = []
        for condition, slopes in zip(self.conditions, self.slopes, strict=True):
            _require_a_hold(form, condition, differenced)
            if not (free := [self.jets[s] for s in slopes if self.jets[s] not in self.freed]):
                raise InputError(f"The conditions {text(list(conditions))} are not independent.")
            row, order = max(free, key=lambda jet: (room[jet[0]] > 0, jet[1], form.rows[jet[0]][1]))
            self.freed.append((row, order))
            room[row] -= 1
        # A condition on a derivative of order k loses k orders, and the solution gains one back.
        # Odd derivatives lose more: they carry a sawtooth away from the wall, and carry it fast.
        lost = max([form.order - 1 if form.order % 2 else 0, *(k for _, k in self.freed)])
        self.degree = max(closure.order + lost - 1, form.order)
        self.guesses: set[Value] = set()  # Newton's last, whose own slopes do not matter
        self.amounts = self._meet_conditions()

    def _meet_conditions(self) -> dict[Jet, Value]:
        """The freed coefficients."""
        amounts = dict.fromkeys(self.freed, ZERO)
        nonlinear = sum(bool(self.form.jets_in(*slopes.values())) for slopes in self.slopes)
        is_linear, steps = not nonlinear, max(_NEWTON_STEPS // nonlinear, 10) if nonlinear else 1
        for a, k in self.freed:
            if k == 1 and not is_linear:  # a first guess
                amounts[a, k] = self.inner(a, 1) - self.inner(a, 0)
        for step in range(steps):
            if 0 < step == steps - 1:
                self.guesses.update(amounts.values())
            changes = self._newton_step(amounts)
            amounts = {jet: amounts[jet] - changes[jet] for jet in amounts}
        for a, k in () if is_linear else self.freed:
            size = abs(amounts[a, k]) + abs(self.inner(a, 0))
            amounts[a, k] += where(abs(changes[a, k]) <= 1e-7 * size, ZERO, NAN)
        return amounts

    def ghosts(self, row: int) -> list[Value]:
        """The values at the wall and at `halo - 1` nodes beyond."""
        fits = (self._fit(row, self.amounts, 1, ghost) for ghost in range(self.halo))
        return [self.inner(row, 0) + _dot(*fit) for fit in fits]

    def value(self, expr: Expr) -> Value:
        """A formula in the jets, on the polynomials at the wall."""
        jets = {
            symbol: self._jet(at, self.amounts) for symbol, at in self.form.jets_in(expr).items()
        }
        return Lowering({**self.leaves, **jets})(expr)

    def _jet(self, jet: Jet, amounts: Mapping[Jet, Value]) -> Value:
        row, k = jet
        coefficient = _dot(*self._fit(row, amounts, 0, k))
        return coefficient * self._per_coefficient(k) if k else self.inner(row, 0) + coefficient

    def _per_coefficient(self, order: int) -> Value:
        return math.factorial(order) / math.prod([self.inward] * order, start=ONE)

    def _fit(
        self, row: int, amounts: Mapping[Jet, Value], table: int, entry: int
    ) -> tuple[Floats, list[Value]]:
        """Weights and values that give a Taylor coefficient (table 0) or a ghost (table 1).

        They are relative to the first node, so that constants stay exact.
        """
        own = {k: amount for (a, k), amount in amounts.items() if a == row}
        weights = extension(self.degree, tuple(own), self.closure.extra, self.halo)[table][entry]
        base = self.inner(row, 0)
        nodes = [self.inner(row, i) - base for i in range(len(weights) - len(own))]
        return weights, [*own.values(), *nodes]

    def _newton_step(self, amounts: Mapping[Jet, Value]) -> dict[Jet, Value]:
        values, changes_with = {}, {}
        for symbol, (row, k) in self.jets.items():
            values[symbol] = self._jet((row, k), amounts)
            scale, weights = self._per_coefficient(k), self._fit(row, amounts, 0, k)[0]
            own = [jet for jet in amounts if jet[0] == row]
            changes_with[symbol] = {j: scale * float(w) for j, w in zip(own, weights, strict=False)}
        lower, rows = Lowering({**self.leaves, **values}), {}
        for pivot, condition, slopes in zip(self.freed, self.conditions, self.slopes, strict=True):
            entries: dict[Jet | None, Value] = {None: lower(condition)}
            for symbol, slope in slopes.items():
                value = lower(slope)
                if self.form.jets_in(slope):  # that of u*abs(u)^0.25 has no value at 0
                    value = where(abs(value) < math.inf, value, ZERO)
                for jet, factor in changes_with[symbol].items():
                    entries[jet] = entries.get(jet, ZERO) + value * factor
            rows[pivot] = entries
        return _eliminated(rows)


def _require_a_hold(form: Rates, condition: Expr, differenced: set[int]) -> None:
    """No value is stepped on a wall, so a condition must bear on what differences read there."""
    jets = form.jets_in(condition).values()
    has_rate = any(form.rows[row][1] and row not in differenced for row, _ in jets)
    if not any(row in differenced and (order or not has_rate) for row, order in jets):
        name = form.jet(min(differenced, default=0), 0)
        raise InputError(
            f"The condition {text(condition)} = 0 at a wall gives only a rate of change there, or "
            f"an unknown that has no derivative in {form.x}. Give {name} itself, or a condition "
            f"with {name}_{form.x}."
        )


def _eliminated(rows: dict[Jet, dict[Jet | None, Value]]) -> dict[Jet, Value]:
    """Gauss and Jordan's elimination on sparse rows, by their keys. None is the right side."""
    for pivot in rows:
        divisor = rows[pivot].pop(pivot)
        own = rows[pivot] = {column: entry / divisor for column, entry in rows[pivot].items()}
        for other in rows.values():
            if (factor := other.pop(pivot, ZERO)) is not ZERO:
                for column, entry in own.items():
                    other[column] = other.get(column, ZERO) - factor * entry
    return {pivot: row[None] for pivot, row in rows.items()}


def _dot(weights: Floats, values: Sequence[Value]) -> Value:
    return sum((value * float(weight) for weight, value in zip(weights, values, strict=True)), ZERO)
