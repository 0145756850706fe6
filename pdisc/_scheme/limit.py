"""The PDEs that the equations of one cell tend to, by series in its size.

The four values of a cell are exactly u -+ h u_x/2 -+ k u_y/2 +- hk u_xy/4, for numbers that are
within O(h^2) of those derivatives at its centre. So up to the second order the series need no other
derivatives. Everything is done in symbols, and so comes out the same in any units.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache
from typing import TypeAlias

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.calculus import COMPLEX_PARTS, rewritten
from pdisc._algebra.normal_form import NormalForm, NotReal
from pdisc._algebra.series import SIZE, Expander, Power, Series
from pdisc._algebra.zero_test import ZeroTest
from pdisc._formula.building import CLASSES, rebuilt
from pdisc._formula.names import jet_symbol
from pdisc._formula.symbolic import leaves, node, nodes, parts, substitute
from pdisc._runtime.errors import InputError, UndecidedError
from pdisc._runtime.time_limit import EXPRESSION, spend, work_limit

from .stencil import H, K

Equations: TypeAlias = tuple[Expr, ...]
Values: TypeAlias = Mapping[str, object]  # only floats count: any other parameter is generic
Numbers: TypeAlias = tuple[tuple[Symbol, Expr], ...]

_AXES = ("x", "y")
_STEPS = {axis: Symbol(f"<d{axis}>", positive=True) for axis in _AXES}
_MOST_EXPANDED_TERMS = 500
_SIMPLIFYING = 200_000  # units of work for one sum, after which it is only tried at points


def fraction_meant(value: float) -> Fraction:
    """The fraction that was probably meant, so that weights of 1/3 and 2/3 add up to 1."""
    simple = Fraction(value).limit_denominator(1000)
    return simple if float(simple) == value else Fraction(repr(value))


def exact_numbers(values: Values) -> Numbers:
    numbers = sorted((name, float(v)) for name, v in values.items() if isinstance(v, float))
    return tuple((Symbol(name), sympy.Rational(fraction_meant(value))) for name, value in numbers)


class PlainCoefficients:
    """Plain SymPy as the coefficients of series, so that a limit looks as its scheme was written.

    Parameters stay names. Their `numbers` only tell which sums are zero.
    """

    def __init__(self, numbers: Numbers) -> None:
        self.numbers = dict(numbers)
        self.algebra = NormalForm(lambda symbol: symbol is SIZE or bool(symbol.is_positive))
        self.zero_test = ZeroTest(self.algebra)
        self._zeros: dict[Expr, bool] = {}
        self._too_large: set[Expr] = set()

    def convert(self, expr: Expr) -> Expr:
        return expr

    def add(self, terms: Sequence[Expr]) -> Expr:
        spend(EXPRESSION * len(terms))
        total = sympy.Add(*terms)
        return sympy.S.Zero if sum(map(bool, terms)) > 1 and self.is_zero(total) else total

    def multiply(self, factors: Sequence[Expr], number: Power = 1) -> Expr:
        return rebuilt(sympy.Mul, [sympy.Rational(number), *factors])

    def power(self, base: Expr, exponent: Fraction) -> Expr:
        if exponent.denominator > 1:
            self._take_as_positive(base)
        return rebuilt(sympy.Pow, [base, sympy.Rational(exponent)])

    def call(self, function: type, arguments: Sequence[Expr]) -> Expr:
        if function is sympy.log:
            self._take_as_positive(*arguments)
        return rebuilt(function, arguments)

    def _take_as_positive(self, expr: Expr) -> None:
        """Elsewhere the scheme is not defined. So 2*log(u) - log(u^2) is zero."""
        with self.simplifying(expr):
            self.algebra.assume_positive(substitute(expr, self.numbers))

    @contextlib.contextmanager
    def simplifying(self, expr: Expr) -> Iterator[None]:
        """Leave the block if the normal form of `expr` is too much work, or does not exist."""
        quick = self._too_large.isdisjoint(parts(expr))
        try:
            with work_limit(_SIMPLIFYING if quick else 0):
                yield
        except (UndecidedError, NotReal, ZeroDivisionError):
            self._too_large.add(expr)

    def is_zero(self, value: Expr) -> bool:
        """What is not shown to be zero counts as a term."""
        if value not in self._zeros:
            self._zeros[value] = self._is_zero(value)
        return self._zeros[value]

    def _is_zero(self, value: Expr) -> bool:
        if value.is_Mul:
            return any(map(self.is_zero, value.args))
        if value.is_Pow:
            return bool(value.exp.is_positive) and self.is_zero(value.base)
        expr = substitute(value, self.numbers)
        if expr.is_Atom or self.zero_test.is_plainly_not_zero(expr):
            return expr is sympy.S.Zero
        reduced = None
        with self.simplifying(value):
            reduced = self.algebra.convert(expr)
        test = self.zero_test
        return bool(test.at_points(expr) if reduced is None else test.of_factored(reduced))


def cell_jets(unknown: str) -> list[Symbol]:
    """Return u, u_x, u_y and u_xy."""
    return [jet_symbol(unknown, orders, _AXES) for orders in ((0, 0), (1, 0), (0, 1), (1, 1))]


class Cell:
    """Equations on a cell that shrinks, in a mesh that is smoothly graded about it.

    `limits` holds the leading term of each equation, and `shape` the symbols in which one shrinking
    mesh differs from another: its steps and their differences, and `SIZE` for its logarithm.
    """

    def __init__(self, equations: Equations, unknowns: Sequence[str], numbers: Numbers) -> None:
        self.unknowns, self.coefficients = unknowns, PlainCoefficients(numbers)
        self.shape = [*_STEPS.values(), SIZE]
        self._expand = Expander(self.coefficients, self._leaf)
        self._series = [self._expand(_prepared(e, dict(numbers))) for e in equations]
        self._leads = [self._expand.leading(series) for series in self._series]
        self.limits = [
            sympy.S.Zero if lead is None else series[lead]
            for series, lead in zip(self._series, self._leads, strict=True)
        ]

    def errors(self, below: int) -> Iterator[tuple[Power, Expr]]:
        """Yield the later terms of each equation with their orders, while those are `below` one."""
        for series, lead in zip(self._series, self._leads, strict=True):
            assert lead is not None, "only equations with a limit have errors"
            later = series.powers(lead + below, after=lead)
            yield from ((p - lead, series[p]) for p in later if p < lead + below)

    def _leaf(self, leaf: Expr) -> Series[Expr]:
        if not leaf.is_Indexed:
            return self._expand.constant(leaf)
        name, distances = str(leaf.base.label), [i - sympy.S.Half for i in leaf.indices]
        if name in self.unknowns:
            u, u_x, u_y, u_xy = cell_jets(name)
            dx, dy = (d * step for d, step in zip(distances, _STEPS.values(), strict=True))
            terms = [u, dx * u_x + dy * u_y, dx * dy * u_xy]
        else:
            terms = self._mesh_terms(name, int(leaf.indices[0]))
        return self._expand.series(0, lambda n: terms[int(n)] if n < len(terms) else sympy.S.Zero)

    def _mesh_terms(self, axis: str, offset: int) -> list[Expr]:
        """Newton's interpolation in the index, through the nodes 0, 1, -1, 2, ... up to this one.

        Each node thus brings one more difference, which on a smooth mesh is one order smaller.
        """
        terms = [Symbol(axis), (offset - sympy.S.Half) * _STEPS[axis]]
        weight = offset * (offset - 1)
        while weight:
            order = len(terms)
            difference = Symbol(f"<d{order}{axis}>", real=True)
            if difference not in self.shape:
                self.shape.append(difference)
            terms.append(weight * difference)
            next_node = (order + 1) // 2 if order % 2 else -(order // 2)
            weight *= offset - next_node
        return terms


def _prepared(equation: Expr, numbers: dict[Symbol, Expr]) -> Expr:
    """Put in the numbers that change the kind of a series: zeros, and the powers of steps."""
    known = {name: number for name, number in numbers.items() if not number}
    known |= {H: node("x", 1) - node("x", 0), K: node("y", 1) - node("y", 0)}
    equation = substitute(equation, known)
    shrunk = {leaf: leaf.base.label for leaf in nodes(equation)}
    exponents = [
        part.exp
        for part in parts(equation)
        if part.is_Pow and not part.exp.is_number and substitute(part.base, shrunk) == 0
    ]
    names = {name for exponent in exponents for name in leaves(exponent)}
    return substitute(equation, {name: numbers[name] for name in names & numbers.keys()})


@contextlib.contextmanager
def within_reach() -> Iterator[None]:
    """Name the cause where a scheme has no series."""
    try:
        yield
    except UndecidedError as error:
        raise InputError(f"The scheme's limit is out of reach. {error}") from None


def limits_of(equations: Equations, unknowns: Sequence[str], values: Values) -> Equations:
    """The first term of each equation's series that does not vanish, on an even, square mesh.

    They mean something only if the equations pass `tends_to_pde`.
    """
    with within_reach():
        cell = Cell(equations, unknowns, exact_numbers(values))
    limits = []
    for limit in cell.limits:
        even = {symbol: int(symbol is SIZE or symbol in _STEPS.values()) for symbol in cell.shape}
        if cell.coefficients.is_zero(substitute(limit, even)):  # it has a factor such as h - k
            even = {symbol: sympy.prime(n) for n, symbol in enumerate(cell.shape, 1)}
        limits.append(_tidied(substitute(limit, even)))
    return tuple(limits)


def _tidied(expr: Expr) -> Expr:
    @cache
    def terms(part: Expr) -> float:
        """A bound on the terms of the expanded formula, those inside functions included."""
        if part.is_Add:
            return sum(map(terms, part.args))
        if part.is_Pow and part.exp.is_Rational:  # capped so that the float cannot overflow
            return float(min(terms(part.base), 1e3) ** float(min(abs(part.exp), 20)))
        return math.prod(map(terms, part.args), start=1.0)

    unwrapped: dict[Expr, Expr] = {}
    for part in parts(expr):
        if part.func in COMPLEX_PARTS or part.func is CLASSES.held:
            unwrapped[part] = substitute(rewritten(part), unwrapped)
    expr = substitute(expr, unwrapped)
    if terms(expr) > _MOST_EXPANDED_TERMS:
        return expr
    return sympy.expand(expr, power_exp=False, power_base=False, log=False)
