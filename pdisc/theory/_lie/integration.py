"""Integration of linear differential equations, as far as a few rules go.

Each step writes an unknown in other unknowns without losing a solution, and completing again
separates the variables, as in Wolf's CRACK. What no rule solves stays as a constraint.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from sympy import Symbol

from pdisc._algebra.polynomial import TooLarge
from pdisc._formula.orders import shifted
from pdisc._runtime.time_limit import OutOfWork, work_limit

from .completion import LinearSystem
from .field.linear import Echelon, add_to, dependencies, scaled
from .field.odes import basis, forcing_weights, roots
from .field.ratio import ONE, ZERO, OutsideField, Ratio
from .field.solving import antiderivative, combined, is_polynomial, monomials
from .forms import Form, Space, Term, Unknown, derivative, substituted, unknowns_in

# Integrating is optional, so it gives way long before the time limit.
_WORK_IN_ALL, _WORK_OF_A_TRY = 4_000_000, 400_000
_MAX_HIDDEN_ORDER = 6  # of an ordinary equation that is sought among the consequences
_MAX_POTENTIALS = 6  # in one integral; each lowers the degree of a polynomial factor


@dataclass
class _Step:
    """Values for some unknowns, in turn, and equations that the new unknowns must satisfy."""

    values: list[tuple[Unknown, Form]] = field(default_factory=list)
    equations: list[Form] = field(default_factory=list)

    def apply(self, forms: Sequence[Form]) -> list[Form]:
        for unknown, value in self.values:
            forms = substituted(forms, unknown, value)
        return list(forms)


def integrate(system: LinearSystem, components: Sequence[Form]) -> tuple[list[Form], LinearSystem]:
    """Return some forms as they are on the general solution, and what is left to solve."""
    found = list(map(system.reduce, components)), system
    with contextlib.suppress(OutOfWork, OutsideField, TooLarge), work_limit(_WORK_IN_ALL):
        while step := _next_step(*found):
            forms, equations = found[0], found[1].equations()
            while step:
                forms = step.apply(forms)
                equations = [*filter(None, step.apply(equations)), *step.equations]
                step = _first(system.space, [_eliminate_leader, _integrate_one_term], equations)
            rest = LinearSystem(system.space, equations)
            found = list(map(rest.reduce, forms)), rest
    return found


def _next_step(components: Sequence[Form], system: LinearSystem) -> _Step | None:
    space, equations = system.space, system.equations()
    unknowns = unknowns_in(*components, *equations)
    return (
        _first(space, [_eliminate_leader, _integrate_one_term, _solve_ordinary], equations)
        or _first(space, [_solve_ordinary], _hidden_equations(system, unknowns))
        or _first(
            space, [_eliminate, functools.partial(_solve_ordinary, potentials=True)], equations
        )
        or _first(space, [functools.partial(_follow_characteristics, unknowns=unknowns)], equations)
        or _first(space, [functools.partial(_remove_forcing, equations=equations)], equations)
    )


def _first(
    space: Space,
    rules: Sequence[Callable[[Space, Form, Unknown], _Step | None]],
    equations: Sequence[Form] | Iterator[Form],
) -> _Step | None:
    """Try each rule on each unknown of each equation, the shortest equations first."""
    equations = sorted(equations, key=len) if isinstance(equations, Sequence) else equations
    for rule in rules:
        for equation in equations:
            for unknown in dict.fromkeys(term.unknown for term in sorted(equation, reverse=True)):
                with contextlib.suppress(OutOfWork, OutsideField), work_limit(_WORK_OF_A_TRY):
                    if step := rule(space, equation, unknown):
                        return step
    return None


def _apart(equation: Form, unknown: Unknown) -> tuple[Form, Form] | None:
    """Return the unknown's terms, monic, and what they equal, if both fit its arguments."""
    scale = equation[max(term for term in equation if term.unknown is unknown)].inverse()
    own = scaled({t: c for t, c in equation.items() if t.unknown is unknown}, scale)
    rest = scaled({t: c for t, c in equation.items() if t.unknown is not unknown}, -scale)
    return (own, rest) if unknown.can_hold(own) and unknown.can_hold(rest) else None


def _eliminate(space: Space, equation: Form, unknown: Unknown) -> _Step | None:
    """Solve for an unknown that is not differentiated."""
    if any(term.order for term in equation if term.unknown is unknown):
        return None
    sides = _apart(equation, unknown)
    return _Step([(unknown, sides[1])]) if sides else None


def _eliminate_leader(space: Space, equation: Form, unknown: Unknown) -> _Step | None:
    """Eliminating any other raises orders, and so waits until the equations cannot be solved."""
    return _eliminate(space, equation, unknown) if max(equation).unknown is unknown else None


def _integrate_one_term(space: Space, equation: Form, unknown: Unknown) -> _Step | None:
    """A vanishing pure derivative makes a polynomial. This needs no completion, and is common."""
    term = max(equation)
    if len(equation) > 1 or not term.order or term.order not in term.orders:
        return None
    slot = term.orders.index(term.order)
    powers = [unknown.arguments[slot] ** power for power in range(term.order)]
    return _Step([(unknown, _general_solution(space, unknown, slot, powers))])


def _general_solution(space: Space, unknown: Unknown, slot: int, found: Sequence[Ratio]) -> Form:
    others = unknown.arguments[:slot] + unknown.arguments[slot + 1 :]
    return {space.unknown(others).term(): solution for solution in found}


def _solve_ordinary(
    space: Space, equation: Form, unknown: Unknown, potentials: bool = False
) -> _Step | None:
    """Solve an equation that is ordinary for an unknown, or for one of its derivatives."""
    terms = sorted(term for term in equation if term.unknown is unknown)
    for slot, order in enumerate(terms[-1].orders):
        base = shifted(terms[-1].orders, slot, -order)
        wanted = [unknown.term(shifted(base, slot, k)) for k in range(order + 1)]
        if not order or not set(terms) <= set(wanted) or not (sides := _apart(equation, unknown)):
            continue
        (own, forcing), step = sides, _Step()
        along, variable = unknown.along[slot], unknown.arguments[slot]
        solutions = basis([own.get(term, ZERO) for term in wanted], along, variable)
        parts: list[Form] = []
        for place, weight in forcing_weights(solutions, along).items() if forcing else ():
            for _ in range(_MAX_POTENTIALS):
                integrand = scaled(step.apply([forcing])[0], weight)
                integral, left_over = _by_parts(integrand, unknown, slot)
                if not (
                    left_over and potentials and _potential(space, left_over, unknown, slot, step)
                ):
                    break
            if left_over:
                break
            parts.append(scaled(integral, solutions[place]))
        else:
            value = _general_solution(space, unknown, slot, solutions)
            for part in step.apply(parts):
                add_to(value, part)
            if any(base):
                step.equations.append({**value, wanted[0]: -ONE})
            else:
                step.values.append((unknown, value))
            return step
    return None


def _by_parts(form: Form, unknown: Unknown, slot: int) -> tuple[Form, Form]:
    """Integrate in one argument of an unknown. Return the result, and a term that resists."""
    along, form = unknown.along[slot], dict(form)
    integral: Form = {}
    while form:
        term = max(form)
        rates = term.unknown.rates(along)
        if not rates:
            part = {term: antiderivative(form[term], along, unknown.arguments[slot])}
        elif len(rates) == 1 and term.orders[rates[0][0]]:
            part = {
                term.unknown.term(shifted(term.orders, rates[0][0], -1)): form[term] / rates[0][1]
            }
        else:
            return integral, {term: form[term]}
        add_to(integral, part)
        add_to(form, derivative(part, along), -ONE)
    return integral, {}


def _potential(space: Space, left_over: Form, unknown: Unknown, slot: int, step: _Step) -> bool:
    """Write a function as a derivative, so that it can be integrated. Tell whether that was done.

    Among functions of the same several arguments this would only trade one system for another.
    """
    ((term, coefficient),), along = left_over.items(), unknown.along[slot]
    old, rates = term.unknown, term.unknown.rates(along)
    if len(rates) > 1 or term.arity == len(unknown.arguments) > 1:
        return False
    if is_polynomial(coefficient, along):
        coefficient = ONE
    elif term.order or not old.can_hold(left_over):
        return False
    new = space.unknown(old.arguments).term(shifted(old.term().orders, rates[0][0]))
    step.values.append((old, {new: coefficient.inverse()}))
    return True


def _hidden_equations(system: LinearSystem, unknowns: Sequence[Unknown]) -> Iterator[Form]:
    """Yield the first relation among an unknown's derivatives in each one of its arguments."""
    for unknown in unknowns:
        for slot in range(len(unknown.arguments)):
            span, terms = Echelon[Term](), [unknown.term()]
            with contextlib.suppress(OutOfWork), work_limit(_WORK_OF_A_TRY):
                while (weights := span.add(system.reduce({terms[-1]: ONE}))) is None:
                    if len(terms) > _MAX_HIDDEN_ORDER:
                        break
                    terms.append(unknown.term(shifted(terms[-1].orders, slot)))
            if len(span.rows) < span.added and weights is not None:
                yield {terms[-1]: -ONE, **{terms[k]: weight for k, weight in weights.items()}}


def _follow_characteristics(
    space: Space, equation: Form, unknown: Unknown, unknowns: Sequence[Unknown]
) -> _Step | None:
    """Change two arguments to straight characteristics, such as x + t, if a rule then applies."""
    tower, old = space.tower, unknown.arguments
    highest = max(term for term in equation if term.unknown is unknown)
    top = {t: c for t, c in equation.items() if t.unknown is unknown and t.order == highest.order}
    root = tower.symbol(Symbol("<root>"))
    for i, j in itertools.combinations(range(len(old)), 2):
        symbol = sum((c * tower[root] ** term.orders[i] for term, c in top.items()), ZERO)
        slopes = [
            slope
            for slope, imaginary, _ in roots(tower, symbol, root)
            if slope and not (imaginary or unknown.along[i](slope) or unknown.along[j](slope))
        ]
        if not slopes:
            continue
        new = list(old)
        for slot, slope in zip((i, j), slopes, strict=False):
            new[slot] = slope * old[i] + old[j]
            if len(new[slot].bottom) == 1 or slope.bottom != ONE.bottom:
                new[slot] = tower.whole(new[slot].top.primitive()[2])
        renamed = [(u, space.unknown(new).form()) for u in unknowns if u.arguments == old]
        change = _Step(renamed)
        if step := _first(space, [_solve_ordinary], change.apply([equation])):
            return _Step(renamed + step.values, step.equations)
    return None


def _remove_forcing(
    space: Space, equation: Form, constant: Unknown, equations: Sequence[Form]
) -> _Step | None:
    """Free the constraints of a constant, by guessing a particular solution for a function."""
    tower, function = space.tower, max(equation).unknown
    if constant.arguments or not function.arguments:
        return None
    forcing = {row: e.get(constant.term(), ZERO) for row, e in enumerate(equations)}
    varying = tower.depending_on(function.variables)
    volume = math.prod(function.arguments, start=ONE)
    guesses = monomials(tower, varying, *(value * volume for value in forcing.values()))
    own = [{t: c for t, c in e.items() if t.unknown is function} for e in equations]
    images = [
        {row: image.get(constant.term(), ZERO) for row, image in enumerate(forms)}
        for guess in guesses
        for forms in [substituted(own, function, {constant.term(): guess})]
    ]
    weights = dependencies([*images, forcing], tower.depending_on(space.along))[-1]
    if weights is None or not function.can_hold(
        shift := {constant.term(): -combined(weights, guesses)}
    ):
        return None
    return _Step([(function, {**space.unknown(function.arguments).form(), **shift})])
