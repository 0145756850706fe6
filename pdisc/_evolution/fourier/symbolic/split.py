"""From a system to M q' = L q + N, where q has its rows and N sums derivatives of products.

M and L have constant coefficients. A "product" is any other function of the rows, their
derivatives in space, and the variables: it is what must be computed on the nodes.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from pdisc._formula.names import carried_out
from pdisc._formula.orders import Orders, shifted
from pdisc._formula.printing import text
from pdisc._formula.symbolic import differentiate, names, substitute
from pdisc._runtime.errors import InputError

from ...equation import System
from .by_parts import Fluxes, as_divergence, by_parts


class NotForFourier(InputError):
    """The problem may be sound, but is not one for Fourier modes and exponential steps."""


class Term(NamedTuple):
    """In an equation, a constant times a derivative in space of a row or a product."""

    equation: int
    column: int
    orders: Orders
    constant: Expr


@dataclass(frozen=True, eq=False)
class Split:
    """After the user's equations come those which say that u_t is the rate of u."""

    system: System
    mass: tuple[Term, ...]
    linear: tuple[Term, ...]
    outer: tuple[Term, ...]  # of N, whose columns are the products
    products: tuple[Expr, ...]

    @cached_property
    def evolving(self) -> list[int]:
        """The rows that have a derivative in time. The others follow from them."""
        return sorted({term.column for term in self.mass})

    @cached_property
    def is_plain(self) -> bool:
        """Whether there is neither a constraint nor a mixed derivative such as u_xt."""
        timed = {term.equation for term in self.mass}
        return len(timed) == len(self.system.rows) and not any(any(t.orders) for t in self.mass)

    @cached_property
    def jets(self) -> dict[Symbol, tuple[int, Orders]]:
        """The row, and its derivative in space, of each jet that the products need."""
        return _row_jets(self.system, self.products)


@lru_cache(maxsize=64)
def split_of(system: System, velocities: tuple[Expr, ...] = ()) -> Split:
    """With `velocities`, the equations hold for an observer who moves so through the mesh."""
    rows, at_rest = system.rows, (0,) * len(system.space)
    mass: list[Term] = []
    linear: list[Term] = []
    fluxes: list[Fluxes] = []
    for equation, expr in enumerate(_with_constant_mass(system)):
        fluxes.append(defaultdict(lambda: sympy.S.Zero))
        for constant, orders, part in _terms(system, expr, sympy.S.One, at_rest):
            name, own = system.equations.jets(part).get(part, ("", ()))
            if name not in system.unknowns:
                fluxes[-1][orders] -= constant * part
                continue
            in_space = tuple(map(sum, zip(orders, own, strict=False)))
            if (name, own[-1]) in rows:
                linear.append(Term(equation, rows.index((name, own[-1])), in_space, -constant))
            else:
                mass.append(Term(equation, rows.index((name, own[-1] - 1)), in_space, constant))
    for row, (name, k) in enumerate(rows):
        if k:
            mass.append(Term(len(fluxes), rows.index((name, k - 1)), at_rest, sympy.S.One))
            linear.append(Term(len(fluxes), row, at_rest, sympy.S.One))
            fluxes.append(defaultdict(lambda: sympy.S.Zero))
    for term in mass:
        name, k = rows[term.column]
        for axis, velocity in enumerate(velocities):
            carried = term.constant * velocity * system.jet(name, in_time=k)
            fluxes[term.equation][shifted(term.orders, axis)] -= carried

    constraints = [
        sum(t.constant * _row_jet(system, t) for t in linear if t.equation == k)
        for k, flux in enumerate(fluxes)
        if not flux and all(term.equation != k for term in mass)
    ]
    conserved = [as_divergence(system, flux, constraints) for flux in fluxes]
    forms = fluxes, [by_parts(system, flux) for flux in conserved]
    splits = [Split(system, tuple(mass), tuple(linear), *_products(system, f)) for f in forms]
    return min(splits, key=lambda split: len(split.jets) + len(split.products))  # the transforms


def _row_jet(system: System, term: Term) -> Symbol:
    name, in_time = system.rows[term.column]
    return system.jet(name, term.orders, in_time)


def _row_jets(system: System, exprs: Sequence[Expr]) -> dict[Symbol, tuple[int, Orders]]:
    jets = system.equations.jets(*exprs) if exprs else {}
    return {
        symbol: (system.rows.index((name, orders[-1])), orders[:-1])
        for symbol, (name, orders) in jets.items()
        if name in system.unknowns
    }


def _summands(system: System, expr: Expr) -> Iterator[tuple[Expr, Expr]]:
    """A constant and a factor for each term, with constants multiplied into sums."""
    varying = names(expr) - set(map(Symbol, system.equations.parameters))
    constant, rest = expr.as_independent(*varying, as_Add=False) if varying else (expr, sympy.S.One)
    if rest.is_Add:
        for term in rest.args:
            yield from ((constant * inner, part) for inner, part in _summands(system, term))
    elif constant != 0:
        yield constant, rest


def _terms(
    system: System, expr: Expr, factor: Expr, orders: Orders
) -> Iterator[tuple[Expr, Orders, Expr]]:
    """A constant, the orders of an outer derivative, and what that is taken of."""
    dependent, variables = system.equations.dependent, system.equations.independent
    for constant, part in _summands(system, expr):
        if part.is_Derivative:
            more = [n + part.variables.count(x) for n, x in zip(orders, system.space, strict=True)]
            yield from _terms(system, part.expr, factor * constant, tuple(more))
        else:
            inner = part.replace(
                lambda p: p.is_Derivative, lambda p: carried_out(p, dependent, variables)
            )
            yield factor * constant, orders, inner


def _products(system: System, fluxes: list[Fluxes]) -> tuple[tuple[Term, ...], tuple[Expr, ...]]:
    """Products that differ only by a constant factor are computed once."""
    outer, numbers = [], dict[Expr, int]()
    for equation, flux in enumerate(fluxes):
        for orders, expr in sorted(flux.items()):
            terms = sorted(_summands(system, expr), key=lambda t: sympy.default_sort_key(t[1]))
            if terms:
                factor = terms[0][0] if terms[0][0].is_number or len(terms) == 1 else sympy.S.One
                product = sympy.Add(*(constant / factor * part for constant, part in terms))
                outer.append(
                    Term(equation, numbers.setdefault(product, len(numbers)), orders, factor)
                )
    return tuple(outer), tuple(numbers)


def _solved_pointwise(system: System, expr: Expr) -> Expr:
    """Solve a constraint such as m = rho*u for u, if no other of its unknowns is to be found."""
    jets = system.equations.jets(expr)
    sought = [jet for jet, (name, _) in jets.items() if system.time_orders.get(name) == 0]
    is_plain = not expr.has(sympy.Derivative) and not any(k[-1] for _, k in jets.values())
    if not is_plain or len(sought) != 1 or any(jets[sought[0]][1]):
        return expr
    factor = differentiate(expr, sought[0])
    if factor.has(sought[0]) or names(factor) <= {*map(Symbol, system.equations.parameters)}:
        return expr
    return sought[0] + substitute(expr, {sought[0]: 0}) / factor


def _with_constant_mass(system: System) -> list[Expr]:
    """Where the rates have factors that vary, as in (h*u)_t, solve for the rates."""
    exprs = [_solved_pointwise(system, expr) for expr in system.equations.exprs]
    at_rest = (0,) * len(system.space)
    leaders = {
        symbol: orders[:-1]
        for symbol, (name, orders) in system.equations.jets().items()
        if name in system.unknowns and (name, orders[-1]) not in system.rows
    }
    parts = [part for expr in exprs for *_, part in _terms(system, expr, sympy.S.One, at_rest)]
    if not (varying := [p for p in parts if p not in leaders and names(p) & leaders.keys()]):
        return exprs
    timed = [expr for expr in exprs if names(expr) & leaders.keys()]
    if len(timed) == len(leaders) and not any(map(any, leaders.values())):
        brackets = {part: sympy.Dummy() for e in timed for part in e.atoms(sympy.Derivative)}
        plain = [substitute(expr, brackets) for expr in timed]
        slopes = sympy.Matrix([[differentiate(expr, jet) for jet in leaders] for expr in plain])
        hidden = any(names(bracket) & leaders.keys() for bracket in brackets)
        if not hidden and not slopes.has(*leaders) and slopes.det(method="berkowitz").expand() != 0:
            rests = sympy.Matrix([substitute(expr, dict.fromkeys(leaders, 0)) for expr in timed])
            inverse = slopes.inv().applyfunc(sympy.factor)
            solved = sympy.Matrix(list(leaders)) + inverse * rests
            return [*solved, *(expr for expr in exprs if expr not in timed)]
    raise NotForFourier(
        f"The term {text(varying[0])} gives a derivative in {system.t} a factor that varies. For "
        "Fourier modes such factors must be constant, unless the equations can be solved for the "
        "rates without a derivative in space."
    )
