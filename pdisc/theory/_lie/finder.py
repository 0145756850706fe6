"""Lie's method, from an equation to the generators of its point symmetries.

The stages are: the determining equations, their completion, their integration, a plain basis,
and two checks of the result.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._algebra.arbitrary import write_call
from pdisc._algebra.polynomial import Polynomial, exponents
from pdisc._formula.equations import Equations
from pdisc._formula.printing import brief, equation
from pdisc._formula.symbolic import differentiate, names
from pdisc._runtime.errors import UndecidedError
from pdisc._runtime.time_limit import OutOfWork, work_limit

from .completion import LinearSystem
from .condition import ComponentDerivative, SymmetryCondition
from .field.gcd import cancel, grouped
from .field.linear import Echelon, add_to, scaled
from .field.ratio import ONE, Ratio, at_random_point, cleared, coefficients
from .field.tower import Tower, in_tower
from .forms import Form, Term, Unknown, derivative, substituted, unknowns_in
from .integration import integrate
from .printing import Components
from .switches import Constraint, tangent_part, without_signs

_WORK_OF_FIRST_ORDER = 100_000  # enough for the systems whose solutions are straight lines
_CHECKED_ORDER = 4  # at least; a lost solution of a higher order would have to hide from all below


@dataclass(frozen=True)
class Generator:
    """A symmetry for one constant or function, or for several that `constraints` tie together."""

    components: Components
    constraints: tuple[sympy.Equality, ...]
    has_functions: bool
    forms: tuple[Form, ...]


def find(
    equations: Equations, vanishing: Sequence[ComponentDerivative] = (), every_factor: bool = True
) -> Algebra:
    """Return the symmetries for which some derivatives of the components vanish, all solved.

    With `every_factor` they keep the zeros of each factor of an equation, as a scheme's group must,
    even of one that adds no solution.
    """

    def task(tower: Tower) -> Algebra:
        algebra = Algebra(SymmetryCondition(tower, equations, every_factor), vanishing)
        _ = algebra.generators, algebra.dimension  # now, while the tower can still be refined
        return algebra

    return in_tower(task)


class Algebra:
    """The solutions of the determining equations, with more of them if some are `vanishing`."""

    def __init__(
        self, condition: SymmetryCondition, vanishing: Iterable[ComponentDerivative] = ()
    ) -> None:
        self.condition, self.space, self.tower = condition, condition.space, condition.tower
        self.vanishing = list(vanishing)
        added = [{condition.term(derivative): ONE} for derivative in self.vanishing]
        self.system = LinearSystem(self.space, [*added, *condition.determining])

    @cached_property
    def dimension(self) -> int | float:
        if not self.condition.switches:
            return self.system.dimension(self.condition.unknowns)
        components, rest, _ = self._solution
        if rest.dimension(unknowns_in(*components)) == math.inf:
            return math.inf
        ranks = itertools.pairwise(self._jet_ranks(components, rest))
        return next(rank for rank, following in ranks if rank == following)

    def jet_dimension(self, order: int) -> int:
        if not self.condition.switches:
            return self._free_jets(order)
        return next(itertools.islice(self._jet_ranks(*self._solution[:2]), order, None))

    def _free_jets(self, order: int) -> int:
        return sum(1 for _ in self.system.free(self.condition.unknowns, order))

    def vanishes(self, derivative: ComponentDerivative) -> bool:
        return not self.system.reduce({self.condition.term(derivative): ONE})

    @cached_property
    def _solution(self) -> tuple[list[Form], LinearSystem, list[Constraint]]:
        """The general generator, the equations that are left, and the constraints at switches."""
        switches = self.condition.switches
        with without_signs(self.space, switches):
            components, rest = self._integrated()
        components = self._plain_basis(components, unknowns_in(*rest.equations()))
        self._check_symmetry(components, rest)
        if rest is not self.system:  # or else nothing was integrated, and nothing can be lost
            self._check_jets(components, rest)
        if not switches:
            return components, rest, []
        with without_signs(self.space, switches):
            components, rest, local = tangent_part(self.space, switches, components, rest)
        constrained = unknowns_in(*rest.equations(), *(form for form, _ in local))
        return self._plain_basis(components, constrained), rest, local

    def _integrated(self) -> tuple[list[Form], LinearSystem]:
        general = [unknown.form() for unknown in self.condition.unknowns]
        is_finite = self.system.dimension(self.condition.unknowns) < math.inf
        if is_finite or not self.condition.is_first_order_system():
            return integrate(self.system, general)
        # Here integrating is as hard as solving the system itself, and half of it helps nobody.
        with contextlib.suppress(OutOfWork), work_limit(_WORK_OF_FIRST_ORDER):
            components, rest = integrate(self.system, general)
            if not rest.equations():
                return components, rest
        return list(map(self.system.reduce, general)), self.system

    @cached_property
    def generators(self) -> list[Generator]:
        """Those of constants come first, the simplest ahead, and the constrained ones last."""
        components, rest, local = self._solution
        constraints = [*(Constraint(form, {}) for form in rest.equations()), *local]
        families = [{u} for u in unknowns_in(*components, *(c.form for c in constraints))]
        for constraint in constraints:
            tied = [f for f in families if not f.isdisjoint(unknowns_in(constraint.form))]
            families = [*(f for f in families if f not in tied), set().union(*tied)]
        parts = [
            (_part(components, family), [c for c in constraints if max(c.form).unknown in family])
            for family in families
        ]
        parts = sorted((part for part in parts if any(part[0])), key=self._simplicity)
        labels = _Labels(self.condition.equations)
        return [self._written(forms, tied, labels) for forms, tied in parts]

    def _simplicity(self, part: tuple[list[Form], list[Constraint]]) -> tuple[object, ...]:
        forms, constraints = part
        values = [value for form in forms for value in form.values()]
        varying = self.tower.depending_on(self.space.along)
        keys = [key for value in values for key in grouped(value.top, varying)]
        degree = max(sum(n for _, n in exponents(key)) for key in keys)
        arity = max(len(unknown.arguments) for unknown in unknowns_in(*forms))
        return bool(constraints), arity, degree, len(keys), [not form for form in forms]

    def _plain_basis(self, components: list[Form], constrained: Sequence[Unknown]) -> list[Form]:
        """Let each free unknown be one coefficient of a component, by Gauss-Jordan elimination.

        That also removes the constants and functions that other functions already hold.
        """
        for unknown in unknowns_in(*components):
            terms = [term for form in components for term in form if term.unknown is unknown]
            if unknown in constrained or not terms:
                continue
            lowest = tuple(map(min, zip(*(term.orders for term in terms), strict=True)))
            components = [  # a function that is always differentiated may as well not be
                {
                    unknown.term(tuple(map(operator.sub, t.orders, lowest))) if t in terms else t: c
                    for t, c in form.items()
                }
                for form in components
            ]
            for piece in self._pieces(components, unknown, constrained):
                if [term for term in piece if term.unknown is unknown] == [unknown.term()]:
                    scale = piece.pop(unknown.term()).inverse()
                    if unknown.can_hold(value := scaled(piece, -scale)):
                        value[unknown.term()] = ONE
                        components = substituted(components, unknown, value)
                        break
        return components

    def _pieces(
        self, components: Sequence[Form], unknown: Unknown, constrained: Sequence[Unknown]
    ) -> Iterator[Form]:
        """Yield the coefficients of the other variables in each component, its own ones first."""
        moved = zip(self.space.variables, components, strict=True)
        for _, form in sorted(moved, key=lambda pair: pair[0] not in unknown.variables):
            inside = {
                term: value
                for term, value in form.items()
                if term.unknown.variables <= unknown.variables and term.unknown not in constrained
            }
            others = self.tower.depending_on(self.space.along.keys() - unknown.variables)
            yield from coefficients(inside, others)

    def _check_symmetry(self, components: Sequence[Form], constraints: LinearSystem) -> None:
        """Apply the general generator to the equations as written, differentiated by SymPy."""
        rate, tower = self.space.prolongation(components), self.tower
        for expr in self.condition.equations.exprs:
            change: Form = {}
            for name in sorted(names(expr), key=str):
                symbol = tower.symbol(name)
                moves = self.space.moving_in(tower[symbol])
                if moves and (moved := constraints.reduce(rate(symbol))):
                    holding = (term for term in sympy.Add.make_args(expr) if name in names(term))
                    add_to(change, moved, tower.convert(differentiate(sympy.Add(*holding), name)))
            if any(solutions.restrict(change) for solutions in self.condition.branches):
                raise UndecidedError(f"A generator was found that changes {brief(expr)} = 0.")

    def _check_jets(self, components: Sequence[Form], constraints: LinearSystem) -> None:
        """Compare the rank of the generators' jets, at a random point, with the system's count."""
        last = max([_CHECKED_ORDER, *(max(rule).order + 1 for rule in self.system.equations())])
        dimension = self.system.dimension(self.condition.unknowns)
        for order, rank in enumerate(self._jet_ranks(components, constraints)):
            if rank != self._free_jets(order):
                raise UndecidedError(
                    f"The generators that were found have {rank} independent jets of "
                    f"order {order}, where there must be {self._free_jets(order)}."
                )
            if order == last or rank == dimension:
                return

    def _jet_ranks(self, components: Sequence[Form], constraints: LinearSystem) -> Iterator[int]:
        """Yield the rank of the generators' jets at a random point, for each order in turn."""
        span, directions = Echelon[Term](), list(self.space.along.values())
        level = [(0, constraints.reduce(form)) for form in components]
        while True:
            for _, form in level:
                span.add(at_random_point(form))
            yield len(span.rows)
            level = [
                (axis, higher)
                for first, form in level
                for axis in range(first, len(directions))
                if (higher := constraints.reduce(derivative(form, directions[axis])))
            ]

    def _written(
        self, forms: list[Form], constraints: list[Constraint], labels: _Labels
    ) -> Generator:
        tower, unknowns = self.tower, unknowns_in(*forms, *(c.form for c in constraints))
        alone = len(unknowns) == 1 and not unknowns[0].arguments
        forms = self._scaled(forms, unknowns[0]) if len(unknowns) == 1 else forms
        named = {} if alone else {unknown: labels.take(unknown) for unknown in unknowns}

        def write(form: Form, place: dict[int, Ratio]) -> Expr:
            terms = (tower.write(c, factored=True) * factor(t, place) for t, c in form.items())
            return sympy.Add(*terms)

        def factor(term: Term, place: dict[int, Ratio]) -> Expr:
            if not term.arity:
                return sympy.S.One if alone else Symbol(named[term.unknown])
            arguments = map(tower.substitution(place), term.unknown.arguments)
            return write_call(named[term.unknown], term.orders, *map(tower.write, arguments))

        return Generator(
            {
                Symbol(name): write(form, {})
                for name, form in zip(self.condition.names, forms, strict=True)
            },
            tuple(equation(write(cleared(form), place)) for form, place in constraints),
            not alone,
            tuple(forms),
        )

    def _scaled(self, forms: list[Form], unknown: Unknown) -> list[Form]:
        """Make a constant's coefficients whole and coprime, or else a function's first one."""
        # An imaginary part comes before its real one, so that a phase turns as i*q, and not -i*q.
        real_parts = [real for _, real, _ in self.condition.equations.parts]
        moved = sorted(
            zip(self.space.variables, self.condition.names, forms, strict=True),
            key=lambda entry: (entry[0] not in unknown.variables, entry[1] in real_parts),
        )
        values = [form[unknown.term()] for *_, form in moved if unknown.term() in form]
        values = values[: 1 if unknown.arguments else None] or [ONE]
        varying = self.tower.depending_on(self.space.along)

        first = grouped(values[0].top, varying)
        scale = self.tower.whole(first[max(first)]).inverse()
        tops = cleared(dict(enumerate(value * scale for value in values)))
        common = tops[0] / (values[0] * scale)

        def content(polynomials: Iterable[Polynomial]) -> Ratio:
            parts = (part for whole in polynomials for part in grouped(whole, varying).values())
            return self.tower.whole(functools.reduce(lambda a, b: cancel(a, b)[0], parts))

        scale *= content([common.top]) / content(top.top for top in tops.values())
        leading = (values[0] * scale).top.terms
        return [scaled(form, scale if leading[max(leading)] > 0 else -scale) for form in forms]


def _part(forms: Sequence[Form], unknowns: set[Unknown]) -> list[Form]:
    return [{t: c for t, c in form.items() if t.unknown in unknowns} for form in forms]


class _Labels:
    """Names for functions and constants that the equations do not use."""

    def __init__(self, equations: Equations) -> None:
        calls = {call.name for expr in equations.exprs for call in expr.atoms(AppliedUndef)}
        taken = {*equations.independent, *equations.dependent, *equations.parameters, *calls}
        numbered = (f"f{number}" for number in itertools.count(1))
        self._functions = (n for n in itertools.chain("fghklmn", numbered) if n not in taken)
        self._constants = (n for k in itertools.count(1) if (n := f"k{k}") not in taken)

    def take(self, unknown: Unknown) -> str:
        return next(self._functions if unknown.arguments else self._constants)
