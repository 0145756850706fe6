"""A fixed ladder of subalgebras, each defined by adding linear equations to those of the last.

No choice of a basis enters, so the same equation always gives the same rungs.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence

import sympy

from .condition import ComponentDerivative
from .finder import Algebra, Generator, find
from .forms import derivative

Conditions = list[ComponentDerivative]


def _affine(algebra: Algebra) -> Conditions:
    names = algebra.condition.names
    alone = [v for v in names if all(algebra.vanishes((v, (w,))) for w in names if w != v)]
    return [(v, (v, v)) for v in alone]


def _triangular(algebra: Algebra) -> Conditions:
    equations = algebra.condition.equations
    order = sorted(equations.independent, key=lambda name: name == "t")
    found: Conditions = [
        (v, (w,)) for k, v in enumerate(order) for w in (*order[:k], *equations.dependent)
    ]
    return found + _affine(Algebra(algebra.condition, [*algebra.vanishing, *found]))


def linear(algebra: Algebra) -> Conditions:
    names = algebra.condition.names
    return list(itertools.product(names, itertools.combinations_with_replacement(names, 2)))


def _rectangular(algebra: Algebra) -> Conditions:
    return [
        (v, (w,)) for v, w in itertools.permutations(algebra.condition.equations.independent, 2)
    ]


def _diagonal(algebra: Algebra) -> Conditions:
    return [(v, (w,)) for v, w in itertools.permutations(algebra.condition.names, 2)]


# The name of each rung, what it asks in words, and the equations that say so.
Rule = tuple[str, str, Callable[[Algebra], Conditions]]
RUNGS: list[Rule] = [
    ("affine", "a variable that moves on its own is only shifted and scaled", _affine),
    ("triangular", "an independent variable moves only by itself and later ones", _triangular),
    ("linear", "all variables move by affine maps", linear),
    ("rectangular", "each independent variable moves on its own", _rectangular),
]
# Too small to be worth a scheme, but its flows can always be written.
DIAGONAL: Rule = ("diagonal", "every variable moves on its own", _diagonal)


def descend(
    algebra: Algebra, rungs: Sequence[Rule] = RUNGS
) -> Iterator[tuple[str, list[str], Algebra]]:
    """Yield each rung that is smaller than the last: its name, what it asks, and its algebra."""
    asked: list[str] = []
    yield "full", asked, algebra
    for name, words, rule in rungs:
        if added := [wanted for wanted in rule(algebra) if not algebra.vanishes(wanted)]:
            algebra = find(algebra.condition.equations, [*algebra.vanishing, *added])
            asked = [*asked, words]
            yield name, asked, algebra


def flaw(generator: Generator, algebra: Algebra) -> str:
    """Return why no group holds a generator, or nothing.

    A constrained function that moves an independent variable is not excused so: it may hold the
    translations, which only a lower rung can tell apart.
    """
    if generator.constraints and not any(generator.forms[: len(algebra.space.independent)]):
        return "its function must solve a differential equation"
    if any(rate.has(sympy.sign) for rate in generator.components.values()):
        return "it jumps where a sign changes"
    return ""


def usable(algebra: Algebra) -> list[Generator]:
    return [generator for generator in algebra.generators if not flaw(generator, algebra)]


def breaks(
    generator: Generator, conditions: Sequence[ComponentDerivative], algebra: Algebra
) -> bool:
    """Tell whether some member of a generator's family fails one of the conditions."""
    names, directions = algebra.condition.names, list(algebra.space.along.values())
    for moved, by in conditions:
        form = generator.forms[names.index(moved)]
        for name in by:
            form = derivative(form, directions[names.index(name)])
        if form:
            return True
    return False
