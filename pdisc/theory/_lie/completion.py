"""Completion of linear differential equations to a differential Groebner basis.

Each equation is solved for its leader, the term of highest rank. The system is complete when every
cross-derivative of two equations follows from the others. The derivatives that are no derivative
of a leader can then be given freely at a generic point (Riquier and Janet), so counting them
measures the solutions without finding any.
"""

from __future__ import annotations

import heapq
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from pdisc._formula.orders import Orders, last_axis, orders_up_to, shifted
from pdisc._runtime.errors import UndecidedError
from pdisc._runtime.time_limit import spend

from .field.linear import Echelon, add_to, scaled
from .field.ratio import ONE, Ratio, at_random_point
from .forms import Form, Space, Term, Unknown, derivative, substituted, unknowns_in

_LARGE = 40  # monomials in an equation, beyond which it pays to look ahead


@dataclass(eq=False)
class _Rule:
    """A leader, and by their orders the values of it and its derivatives, each with its date."""

    leader: Term
    values: dict[Orders, tuple[Form, int]] = field(default_factory=dict)


def _divides(low: Orders, high: Orders) -> bool:
    return all(map(operator.le, low, high))


class LinearSystem:
    """The completion of some equations, by Buchberger's algorithm with the simplest first.

    A list of `divisors` is filled with all that is taken not to be zero. No step is then guessed.
    """

    def __init__(
        self, space: Space, equations: Iterable[Form], divisors: list[Ratio] | None = None
    ) -> None:
        self.space, self._divisors = space, divisors
        self._rules: dict[Unknown, list[_Rule]] = {}
        self._date = 0  # the number of rules so far: a value of this date needs no reduction
        self._queue: list[tuple[int, int, Callable[[], Form]]] = []
        self._tickets = itertools.count()
        equations = list(equations)
        self._unknowns, expected = unknowns_in(*equations), None
        for equation in equations:
            self._enqueue(equation)
        while self._queue:
            equation = self.reduce(heapq.heappop(self._queue)[2]())
            if equation and self._queue and _cost(equation) > self._queue[0][0]:
                self._enqueue(equation)
            elif expected is None and divisors is None and self._is_swelling(equation):
                self._enqueue(equation)
                expected = self._look_ahead(equations)
            elif equation:
                self._add(equation)
        if expected is not None and expected != self.dimension(self._unknowns):
            raise UndecidedError("A random point of the completion was not generic.")

    def equations(self) -> list[Form]:
        """Return the basis, each with 1 for the coefficient of its leader."""
        rules = sorted(itertools.chain(*self._rules.values()), key=lambda rule: rule.leader)
        return [self._equation(rule, self._value(rule, rule.leader.orders)) for rule in rules]

    def reduce(self, form: Form) -> Form:
        """Return the normal form, which is empty exactly when the form vanishes on solutions."""
        spend(3 * len(form))
        total: Form = {}
        for term, coefficient in form.items():
            rule = self._rule_for(term)
            if rule is None:
                add_to(total, {term: coefficient})
            else:
                add_to(total, self._value(rule, term.orders), coefficient)
        return total

    def free(self, unknowns: Sequence[Unknown], order: float = math.inf) -> Iterator[Term]:
        """Yield the derivatives that can be given freely. Their count is the Hilbert function."""
        for unknown in unknowns:
            level = [unknown.term()]
            while level := [t for t in level if t.order <= order and not self._rule_for(t)]:
                spend(10 * len(level) * len(unknown.arguments))
                yield from level
                higher = (shifted(t.orders, slot) for t in level for slot in range(t.arity))
                level = list(map(unknown.term, dict.fromkeys(higher)))

    def dimension(self, unknowns: Sequence[Unknown]) -> int | float:
        return len(list(self.free(unknowns))) if self._is_finite(unknowns) else math.inf

    def _is_finite(self, unknowns: Sequence[Unknown]) -> bool:
        """Tell whether some pure derivative in each argument is a leader."""
        return all(
            any(rule.leader.orders[slot] == rule.leader.order for rule in self._rules.get(u, ()))
            for u in unknowns
            for slot in range(len(u.arguments))
        )

    def _is_swelling(self, equation: Form) -> bool:
        is_differential = any(unknown.arguments for unknown in self._unknowns)
        return _cost(equation) > _LARGE and is_differential and self._is_finite(self._unknowns)

    def _look_ahead(self, given: Sequence[Form]) -> int:
        """Guess the end of the completion, and return the dimension that it must then have.

        Its last steps make huge determinants, though the result is small. The rank of the waiting
        conditions at a random point bounds the dimension from above. If there are that many
        polynomial solutions, they are all. Otherwise the derivatives that vanish at the point are
        set to zero, which can only lower the dimension, and so is right if it does not.
        """
        free, known = list(self.free(self._unknowns)), self._polynomial_solutions(given)
        least = len(unknowns_in(*known))
        span, waiting = Echelon[Term](), [task for _, _, task in sorted(self._queue)]
        for task in waiting:  # the list grows by the derivatives of each new condition
            condition = self.reduce(task())
            if span.add(at_random_point(condition)) is None:
                waiting += [partial(derivative, condition, d) for d in self.space.along.values()]
            if len(free) - len(span.rows) == least:
                self._start_from(known)
                return least
        for term in free:
            if span.holds({term: ONE}):
                self._enqueue({term: ONE})
        return len(free) - len(span.rows)

    def _polynomial_solutions(self, equations: Sequence[Form]) -> list[Form]:
        """Return the general solution of low degree, for each unknown a form in constants."""
        guesses = []
        for unknown in self._unknowns:
            arity = len(unknown.arguments)
            powers = orders_up_to(3 if arity < 3 else 2, arity) if arity else [()]
            terms = (math.prod(map(operator.pow, unknown.arguments, n), start=ONE) for n in powers)
            guesses.append({self.space.unknown().term(): term for term in terms})
            equations = substituted(equations, unknown, guesses[-1])
        return list(map(LinearSystem(self.space, equations).reduce, guesses))

    def _start_from(self, solution: Sequence[Form]) -> None:
        """Replace all by the relations among a general solution's derivatives, lowest first."""
        self._rules, self._queue = {}, []
        waiting = {u.term(): form for u, form in zip(self._unknowns, solution, strict=True)}
        span, seen = Echelon[Term](), []
        while waiting:
            seen.append(term := min(waiting))
            if (weights := span.add(value := waiting.pop(term))) is not None:
                self._enqueue({term: -ONE, **{seen[k]: weight for k, weight in weights.items()}})
                continue
            for slot, along in enumerate(term.unknown.along):
                waiting[term.unknown.term(shifted(term.orders, slot))] = derivative(value, along)

    def _rule_for(self, term: Term) -> _Rule | None:
        for rule in self._rules.get(term.unknown, ()):
            if _divides(rule.leader.orders, term.orders):
                return rule
        return None

    def _value(self, rule: _Rule, orders: Orders) -> Form:
        if orders in rule.values:
            value, date = rule.values[orders]
            if date == self._date:
                return value
        else:
            slot = last_axis(tuple(map(operator.sub, orders, rule.leader.orders)))
            lower = self._value(rule, shifted(orders, slot, -1))
            spend(3 + len(lower))
            value = derivative(lower, rule.leader.unknown.along[slot])
        rule.values[orders] = self.reduce(value), self._date
        return rule.values[orders][0]

    def _equation(self, rule: _Rule, value: Form) -> Form:
        return {rule.leader: ONE, **scaled(value, -ONE)}

    def _enqueue(self, equation: Form) -> None:
        if equation:
            spend(3 * len(equation))
            heapq.heappush(self._queue, (_cost(equation), next(self._tickets), lambda: equation))

    def _add(self, equation: Form) -> None:
        leader, tower = max(equation), self.space.tower
        if len(equation) > 1:
            used = set().union(*(term.unknown.variables for term in equation))
            spare = self.space.along.keys() - used
            spare = spare and spare & tower.symbols_in(*equation.values())
            if spare and len(parts := tower.split(equation, spare)) > 1:
                for part in parts:
                    self._enqueue(part)
                return
        if self._divisors is not None:
            self._divisors.append(equation[leader])
        rest = {term: value for term, value in equation.items() if term != leader}
        # A coefficient such as 1 + sign(u) vanishes on one side, and inverting it says so.
        has_sign = any(tower.members[i].kind == "sign" for i in equation[leader].variables())
        value = scaled(rest, -equation[leader].inverse()) if rest or has_sign else {}
        for coefficient in value.values():
            tower.ring.remember(coefficient.bottom)
        new, kept = _Rule(leader, {leader.orders: (value, -1)}), []
        for old in self._rules.get(leader.unknown, ()):
            if _divides(leader.orders, old.leader.orders):
                self._enqueue(self._equation(old, old.values[old.leader.orders][0]))
                continue
            kept.append(old)
            spend(3)
            if not value and not old.values[old.leader.orders][0]:
                continue  # two derivatives that vanish agree
            orders = tuple(map(max, leader.orders, old.leader.orders))
            cost = _cost(value) + _cost(old.values[old.leader.orders][0])
            task: Callable[[], Form] = partial(self._cross_derivative, old, new, orders)
            heapq.heappush(self._queue, (cost, next(self._tickets), task))
        self._rules[leader.unknown], self._date = [*kept, new], self._date + 1
        for derivation in leader.unknown.across:
            self._enqueue(derivative(value, derivation))

    def _cross_derivative(self, one: _Rule, other: _Rule, orders: Orders) -> Form:
        rules = self._rules[one.leader.unknown]
        if one not in rules or other not in rules:
            return {}
        difference = dict(self._value(one, orders))
        add_to(difference, self._value(other, orders), -ONE)
        return difference


def _cost(equation: Form) -> int:
    """Count the monomials. An equation of one term is free, since it only shortens the others."""
    return sum(value.size() for value in equation.values()) if len(equation) > 1 else 0
