"""The jets of the solutions of a differential equation, and the condition that keeps them."""

from __future__ import annotations

import functools
import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import sympy
from sympy import Symbol

from pdisc._algebra.polynomial import Polynomial, monomial
from pdisc._formula.equations import Equations
from pdisc._formula.names import jet_symbol
from pdisc._formula.orders import Orders, last_axis, shifted
from pdisc._formula.printing import brief
from pdisc._runtime.errors import InputError, UndecidedError

from .field.gcd import cancel, partial
from .field.linear import add_to
from .field.ratio import ONE, ZERO, Key, Ratio, cleared, number
from .field.signs import is_positive
from .field.solving import polynomial_in, solved_for
from .field.tower import Differentiator, Tower
from .forms import Form, Space, derivative


class JetSpace(Space):
    """The variables of some equations, with the derivatives of their unknowns as more symbols."""

    def __init__(self, tower: Tower, equations: Equations) -> None:
        self.independent, self.dependent = equations.independent, equations.dependent
        super().__init__(
            tower, [tower.symbol(Symbol(v)) for v in self.independent + self.dependent]
        )
        self.variables = list(self.along)
        self.jets: dict[int, tuple[str, Orders]] = {}
        for name in self.dependent:
            self.jet(name, (0,) * len(self.independent))
        for name in equations.parameters:  # early symbols make short monomials
            tower.symbol(Symbol(name))
        for jet in equations.jets().values():
            self.jet(*jet)
        self.total = [
            Differentiator(tower, functools.partial(self._rate, axis))
            for axis in range(len(self.independent))
        ]

    def jet(self, name: str, orders: Orders) -> int:
        index = self.tower.symbol(jet_symbol(name, orders, self.independent))
        self.jets[index] = (name, orders)
        return index

    def _rate(self, axis: int, symbol: int) -> Ratio:
        if symbol not in self.jets:
            return ONE if symbol == self.variables[axis] else ZERO
        name, orders = self.jets[symbol]
        return self.tower[self.jet(name, shifted(orders, axis))]

    def derivatives_in(self, *values: Ratio) -> list[int]:
        """Return the jets of order one or more, highest first: by order, then by time."""

        def rank(jet: int) -> tuple[int, Orders, int]:
            name, orders = self.jets[jet]
            return sum(orders), orders[::-1], self.dependent.index(name)

        held = self.tower.symbols_in(*values) & self.jets.keys()
        return sorted(held.difference(self.variables), key=rank, reverse=True)

    def moving_in(self, *values: Ratio) -> set[int]:
        """Return the variables and jets that some values depend on."""
        return self.tower.symbols_in(*values) & {*self.along, *self.jets}

    def change(self, value: Ratio, rate: Callable[[int], Form]) -> Form:
        """Return the rate of a value, from that of each variable and jet."""
        found: Form = {}
        for symbol in sorted(self.moving_in(value)):
            add_to(found, rate(symbol), self.tower.along(symbol)(value))
        return found

    def prolongation(self, components: Sequence[Form]) -> Callable[[int], Form]:
        """Return the rate of each variable and jet under a vector field, by Lie's formula."""
        rates = [
            [derivative(c, total) for c in components[: len(self.total)]] for total in self.total
        ]

        @functools.cache
        def rate(symbol: int) -> Form:
            if symbol in self.along:
                return components[self.variables.index(symbol)]
            name, orders = self.jets[symbol]
            axis = last_axis(orders)
            lower = shifted(orders, axis, -1)
            found = derivative(rate(self.jet(name, lower)), self.total[axis])
            for other, stretch in enumerate(rates[axis]):
                add_to(found, stretch, -self.tower[self.jet(name, shifted(lower, other))])
            return found

        return rate

    def pieces(self, equation: Ratio) -> list[Ratio]:
        """Return the factors that hold a derivative and can vanish, each once.

        Roots, what stands under them, and factors with no real zeros count only if there is
        nothing else.
        """
        tower, found, doubtful = self.tower, list[Ratio](), list[Ratio]()
        for factor in tower.factors(equation.top)[1]:
            value, top = tower.whole(factor), max(factor.variables())
            member = tower.lone(value)
            if member and member.kind == "root":
                doubtful += self.pieces(member.arguments[0])
            elif self.derivatives_in(value) and not (member and member.kind in ("exp", "sign")):
                value = tower.whole(cancel(factor, partial(factor, top))[1])
                is_root = member is not None and top in tower.relations
                is_inside = is_root or factor in tower.oriented or has_no_zeros(tower, factor)
                (doubtful if is_inside else found).append(value)
        return list(dict.fromkeys(found or doubtful))


def has_no_zeros(tower: Tower, factor: Polynomial) -> bool:
    """Tell whether an irreducible factor is seen to keep its sign, as z^2 + z*w + w^2 does."""
    if is_positive(tower, factor):
        return True
    for index in factor.variables():
        parts = {n: tower.whole(part) for n, part in factor.coefficients(index).items()}
        degree, *lower = sorted(parts, reverse=True)
        if degree % 2 or not lower:
            continue
        if degree == 2:
            gap = number(4) * parts[2] * parts.get(0, ZERO) - parts.get(1, ZERO) ** 2
            size, powers = tower.factors(gap.top)
            odd = [part for part, power in powers.items() if power % 2]
            if gap and size > 0 and all(is_positive(tower, part) for part in odd):
                return True
            continue
        # A polynomial in z^step/scale, with numbers for coefficients: count its real roots.
        step, scale = degree - lower[0], parts[lower[0]] / parts[degree]
        sizes = {
            (n // step,): (part / parts[degree] / scale ** ((degree - n) // step)).as_number()
            for n, part in parts.items()
        }
        is_regular = all(n % step == 0 for n in parts) and None not in sizes.values()
        if is_regular and not sympy.Poly(sizes, Symbol("z")).count_roots():
            return True
    return False


@dataclass(frozen=True, eq=False)
class _Solved:
    """An equation, its highest derivative, and that one's value if the equation is linear in it."""

    equation: Ratio
    leader: int
    value: Ratio | None


class Inconsistent(InputError):
    """The equations have no common solution."""


class Solutions:
    """Some irreducible equations with all their integrability conditions.

    This is Riquier's completion on the generic branch, where no coefficient of a leader vanishes.
    The jets that `restrict` leaves can take any values on solutions.
    """

    def __init__(self, space: JetSpace, equations: Sequence[Ratio]) -> None:
        self.space, self.tower, self.equations = space, space.tower, equations
        self._basis: list[_Solved] = []
        self._values: dict[tuple[_Solved, int], Ratio] = {}
        self._substitutions: list[Callable[[Ratio], Ratio]] = []
        self._polynomials: list[tuple[int, Ratio]] = []
        self._nonzero: set[Ratio] = set()
        pending, done = list(equations), set()
        while pending:
            pending.sort(key=self._order)
            pending += self._add(pending.pop(0))
            for pair in itertools.combinations(self._basis, 2):
                if not pending and pair not in done:
                    done.add(pair)
                    pending += filter(None, [self._cross_derivative(*pair)])

    def restrict(self, values: Mapping[Key, Ratio]) -> dict[Key, Ratio]:
        """Return a multiple of a linear equation as it stands on solutions, in the free jets."""
        for substitution in [self._principal(*values.values()), *self._substitutions]:
            values = {key: substitution(value) for key, value in values.items()}
        for jet, polynomial in reversed(self._polynomials):
            values = {key: remainder(v, polynomial, jet) for key, v in cleared(values).items()}
        return {key: value for key, value in values.items() if value}

    def unsolved(self) -> dict[int, int]:
        """Return the jets that are roots of polynomials, each with the degree."""
        return {jet: max(value.top.coefficients(jet)) for jet, value in self._polynomials}

    def _order(self, equation: Ratio) -> int:
        return max(
            (sum(self.space.jets[j][1]) for j in self.space.derivatives_in(equation)), default=0
        )

    def _follows(self, jet: int, leader: int) -> bool:
        (name, orders), (other, lowest) = self.space.jets[jet], self.space.jets[leader]
        return name == other and all(map(operator.ge, orders, lowest))

    def _principal(self, *values: Ratio) -> Callable[[Ratio], Ratio]:
        """Return the substitution for the leaders and their derivatives in some values."""
        found = {}
        for jet in self.space.derivatives_in(*values):
            for solved in self._basis:
                if self._follows(jet, solved.leader):
                    if jet != solved.leader or solved.value is not None:
                        found[jet] = self._value(solved, jet)
                    break
        return self.tower.substitution(found)

    def _value(self, solved: _Solved, jet: int) -> Ratio:
        if (solved, jet) not in self._values:
            (name, orders), value = self.space.jets[jet], solved.value or ZERO
            if jet != solved.leader:
                axis = last_axis(
                    tuple(map(operator.sub, orders, self.space.jets[solved.leader][1]))
                )
                lower, total = (
                    self.space.jet(name, shifted(orders, axis, -1)),
                    self.space.total[axis],
                )
                if lower == solved.leader and solved.value is None:
                    slope = self.tower.along(lower)(solved.equation)
                    value = self.tower[jet] - total(solved.equation) / slope
                else:
                    value = total(self._value(solved, lower))
            self._values[solved, jet] = self._principal(value)(value)
        return self._values[solved, jet]

    def _cross_derivative(self, one: _Solved, other: _Solved) -> Ratio:
        (name, orders), (other_name, more) = (self.space.jets[s.leader] for s in (one, other))
        if name != other_name:
            return ZERO
        jet = self.space.jet(name, tuple(map(max, orders, more)))
        return self._value(one, jet) - self._value(other, jet)

    def _add(self, equation: Ratio) -> list[Ratio]:
        """Take in an equation, and return the earlier ones that it has changed."""
        if not self.restrict({0: equation}):
            return []
        equation = self._one_piece(self._principal(equation)(equation))
        leader = self.space.derivatives_in(equation)[0]
        if any(solved.leader == leader for solved in self._basis):
            raise UndecidedError(
                f"Two of the equations are nonlinear in {self.tower.members[leader].expr}. "
                "Solve one of them for it."
            )
        self._nonzero.update(self.space.pieces(self.tower.along(leader)(equation)))
        changed = [solved for solved in self._basis if self._is_changed(solved, leader)]
        self._basis = [solved for solved in self._basis if solved not in changed]
        self._basis.append(_Solved(equation, leader, solved_for(self.tower, equation, leader)))
        self._values.clear()
        self._substitutions, self._polynomials = [], []
        for solved in self._basis:
            if solved.value is None:
                self._eliminate(solved.equation)
        return [solved.equation for solved in changed]

    def _is_changed(self, solved: _Solved, leader: int) -> bool:
        """A value is reduced when it is used, but an unsolved equation must be taken in again."""
        is_unsolved = solved.value is None
        jets = self.space.derivatives_in(solved.equation) if is_unsolved else [solved.leader]
        return any(self._follows(jet, leader) for jet in jets)

    def _one_piece(self, equation: Ratio) -> Ratio:
        pieces = [piece for piece in self.space.pieces(equation) if piece not in self._nonzero]
        if len(pieces) == 1:
            return pieces[0]
        shown = brief(self.tower.write(self.tower.whole(equation.top)))
        if self.tower.symbols_in(equation).isdisjoint(self.space.jets):
            raise Inconsistent(f"The equations have no solution: they imply {shown} = 0.")
        raise UndecidedError(
            f"The equations imply {shown} = 0. "
            + (
                "Add the factor that is meant as one more equation."
                if self.space.derivatives_in(equation)
                else "That holds no derivative: use it to eliminate an unknown."
            )
        )

    def _eliminate(self, equation: Ratio) -> None:
        """Remove some jet, or its high powers, by an equation that is nonlinear in its leader."""
        for substitution in self._substitutions:
            equation = substitution(equation)
        taken = self.space.derivatives_in(*(polynomial for _, polynomial in self._polynomials))
        jets = [jet for jet in self.space.derivatives_in(equation) if jet not in taken]
        options = [
            (jet, equation) for jet in jets if solved_for(self.tower, equation, jet) is not None
        ]
        for jet in () if options else jets:
            if (polynomial := polynomial_in(self.tower, equation, jet)) is not None:
                options.append((jet, polynomial))
        if not options:
            raise UndecidedError(
                f"Cannot solve {brief(self.tower.write(equation))} = 0 for any of its derivatives."
            )
        jet, polynomial = min(options, key=lambda pair: max(pair[1].top.coefficients(pair[0])))
        if (value := solved_for(self.tower, polynomial, jet)) is None:
            self._polynomials.append((jet, polynomial))
        else:
            self._substitutions.append(self.tower.substitution({jet: value}))


def remainder(value: Ratio, divisor: Ratio, index: int) -> Ratio:
    """Divide as polynomials in one variable, which the bottoms do not hold."""
    parts = divisor.top.coefficients(index)
    degree = max(parts)
    monic = divisor.whole(divisor.top) / divisor.whole(parts[degree])
    while value and (top := max(parts := value.top.coefficients(index))) >= degree:
        step = parts[top] * Polynomial({monomial(index, top - degree): 1})
        value -= monic * value.whole(step) / value.whole(value.bottom)
    return value


def branches(space: JetSpace, equations: Sequence[Ratio]) -> list[Solutions]:
    """Return the solutions for each choice of one factor from every equation."""
    choices = list(map(space.pieces, equations))
    for equation, pieces in zip(equations, choices, strict=True):
        if not pieces:
            raise InputError(
                f"The equation {brief(space.tower.write(equation))} = 0 is no differential "
                "equation. Leave it out, or use it to eliminate an unknown."
            )
    found, failures = [], []
    for chosen in itertools.product(*choices):
        try:
            found.append(Solutions(space, chosen))
        except Inconsistent as error:
            failures.append(error)
    if not found:
        raise failures[0]
    return found


def essential(found: Sequence[Solutions]) -> list[Solutions]:
    """Drop each branch whose solutions belong to another, as those of u_x = 0 do to u_xx = 0."""
    kept = list(found)
    for one in found:
        others = (dict(enumerate(other.equations)) for other in kept if other is not one)
        if any(not one.restrict(equations) for equations in others):
            kept.remove(one)
    return kept
