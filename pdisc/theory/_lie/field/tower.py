"""A field of elementary functions, built by adjoining one function at a time.

Each exponential, logarithm, root, cosine and arbitrary function is one more variable of the
polynomials. By Risch's structure theorem these variables obey no polynomial relation but those of
the roots, so long as the exponents and logarithms are linearly independent over the rationals,
and likewise the angles and inverse tangents. A new function that would break this is written in
the old ones.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TypeVar

import sympy
from sympy import Expr
from sympy.core.function import AppliedUndef

from pdisc._algebra.arbitrary import read_call, write_call
from pdisc._algebra.bessel import BesselBasis, is_bessel
from pdisc._algebra.field import FactoredField
from pdisc._algebra.polynomial import Polynomial, exponents, monomial, variable
from pdisc._formula.orders import Orders, shifted
from pdisc._formula.printing import brief
from pdisc._formula.symbolic import ENTRIES, entry_at
from pdisc._runtime.errors import InputError
from pdisc._runtime.time_limit import EXPRESSION, spend

from .decimals import has_related_monomials, small_relation
from .gcd import UNIT, grouped, partial
from .linear import dependencies
from .ratio import (
    ONE,
    ZERO,
    HighRoot,
    Key,
    OutsideField,
    Ratio,
    Ring,
    cleared,
    coefficients,
    number,
)
from .signs import magnitude, positive_parts
from .writing import write

_Result = TypeVar("_Result")
# For a kind of function and a formula: the multiple of the formula that the function is taken of.
Units = dict[tuple[str, Expr], Fraction]
# With a finer root, alone or in a long denominator, a base's powers are taken as `decimals` says.
_FINEST_ROOT, _FINEST_IN_SUMS = Fraction(1, 24), Fraction(1, 6)
# The functions that undo exp, and those that undo the sine and cosine.
_INVERSES = {"exp": ("log",), "cos": ("atan", "asin")}


@dataclass(frozen=True)
class Member:
    """A variable of the polynomials: a symbol, or a function of earlier ones."""

    write: Callable[[], Expr]
    kind: str  # "symbol", "root", "arbitrary", or the name of a function
    symbols: frozenset[int]  # those that it depends on
    arguments: tuple[Ratio, ...] = ()
    slope: Callable[[int], Ratio] = lambda _: ZERO  # in one argument
    at: Callable[..., Ratio] = lambda: ZERO  # the same function of other arguments

    @functools.cached_property
    def expr(self) -> Expr:
        return self.write()


class _Refined(Exception):
    """exp(u/2) has turned up after exp(u), or the like: start again with the finer unit."""


def in_tower(task: Callable[[Tower], _Result]) -> _Result:
    """Run a computation in a new tower, again whenever it needs a finer one."""
    units: Units = {}
    while True:
        spend(EXPRESSION)
        tower = Tower(units)
        try:
            return task(tower)
        except _Refined:
            pass
        except HighRoot as root:
            units["decimal", tower.write(tower.members[root.index].arguments[0])] = Fraction(1)


class Tower:
    """Converts between SymPy and `Ratio`. Roots and logarithms are of positive factors."""

    def __init__(self, units: Units) -> None:
        self.members: list[Member] = []
        self.ring = Ring()
        self.relations = self.ring.relations
        self.oriented: dict[Polynomial, Ratio] = {}  # a factor, or whatever makes it positive
        self._units, self._field = units, FactoredField(math.inf)
        self._indices: dict[object, int] = {}
        self._converted: dict[Expr, Ratio] = {}
        self._bessel = BesselBasis()
        self._decimal_exponents: dict[Ratio, list[Fraction]] = {}  # unrelated ones, by base
        self._decimal_powers: dict[int, tuple[Ratio, Fraction]] = {}  # members: base and exponent

    def __getitem__(self, index: int) -> Ratio:
        return Ratio(variable(index), UNIT, self.ring)

    def whole(self, polynomial: Polynomial) -> Ratio:
        return Ratio(polynomial, UNIT, self.ring)

    def factors(self, polynomial: Polynomial) -> tuple[int, dict[Polynomial, int]]:
        """Return an integer, and distinct factors with their powers. A large one may stay whole."""
        found = self._field.from_polynomial(polynomial)
        powers = dict(sorted(found.factors.items(), key=lambda pair: max(pair[0].terms)))
        self.ring.factors.update({factor: None for factor in powers if len(factor) > 1})
        return int(found.coefficient), powers

    def factored(self, value: Ratio) -> tuple[Fraction, dict[Polynomial, int]]:
        """As `factors`, with negative powers for those of the bottom."""
        (top, above), (bottom, below) = self.factors(value.top), self.factors(value.bottom)
        return Fraction(top, bottom), {**above, **{factor: -n for factor, n in below.items()}}

    def holding(self, value: Ratio | Polynomial, symbol: int) -> list[int]:
        """Return the members through which a value depends on a symbol."""
        return sorted(i for i in value.variables() if symbol in self.members[i].symbols)

    def kinds(self, indices: Iterable[int]) -> set[str]:
        return {self.members[index].kind for index in indices}

    def symbol(self, expr: Expr) -> int:
        if expr not in self._indices:
            self._indices[expr] = len(self.members)
            self.members.append(Member(lambda: expr, "symbol", frozenset([len(self.members)])))
        return self._indices[expr]

    def symbols_in(self, *values: Ratio) -> set[int]:
        return {s for value in values for i in value.variables() for s in self.members[i].symbols}

    def varying(self, derivation: Differentiator) -> list[int]:
        return [index for index in range(len(self.members)) if derivation.of_member(index)]

    def depending_on(self, symbols: Collection[int]) -> list[int]:
        return [
            i for i, member in enumerate(self.members) if not member.symbols.isdisjoint(symbols)
        ]

    def lone(self, value: Ratio) -> Member | None:
        """Return the member that a value is, if it is one."""
        held = value.variables()
        return self.members[held[0]] if len(held) == 1 and value == self[held[0]] else None

    def _adjoin(
        self,
        kind: str,
        arguments: tuple[Ratio, ...],
        write: Callable[..., Expr],
        slope: Callable[[int], Ratio],
        at: Callable[..., Ratio],
        label: object = None,
    ) -> int:
        if (key := (kind, arguments, label)) not in self._indices:
            # No work is spent here, so a work limit never leaves a member half made.
            self._indices[key], symbols = len(self.members), frozenset(self.symbols_in(*arguments))
            written = lambda: write(*map(self.write, arguments))  # noqa: E731
            self.members.append(
                Member(written, kind, symbols, arguments, functools.cache(slope), at)
            )
        return self._indices[key]

    # From SymPy.

    def convert(self, expr: Expr) -> Ratio:
        if (value := self._converted.get(expr)) is None:
            value = self._converted[expr] = self._convert(expr)
        return value

    def _convert(self, expr: Expr) -> Ratio:
        if expr.is_Rational:
            return number(Fraction(expr.p, expr.q))
        if expr.is_Symbol or expr is sympy.pi:
            return self[self.symbol(expr)]
        if expr is sympy.E:
            return self.exp(ONE)
        if isinstance(expr, AppliedUndef | sympy.Derivative | sympy.Subs):
            name, orders, arguments = read_call(expr)
            return self.arbitrary(name, orders, *map(self.convert, arguments))
        if expr.is_Pow and not expr.exp.is_integer:
            # The square of a sine is written in cosines, which would hide its sign from a root.
            for factor in sympy.Mul.make_args(expr.base):
                if factor.is_Pow and factor.exp.is_even:
                    size = magnitude(self, self.convert(factor.base))
                    rest = self.convert((expr.base / factor) ** expr.exp)
                    return self.power(size, self.convert(factor.exp * expr.exp)) * rest
        parts = list(map(self.convert, expr.args))
        if expr.is_Add:
            return sum(parts, ZERO)
        if expr.is_Mul:
            return math.prod(parts, start=ONE)
        if expr.is_Pow:
            if expr.exp.is_negative:
                self.factors(parts[0].top)  # remembered, for quick cancelling
            return self.power(*parts)
        if expr.func not in ENTRIES:
            raise InputError(f"Cannot work with {brief(expr)}, which is no known real function.")
        if rewrite := ENTRIES[expr.func].rewrite:
            return self.convert(entry_at(rewrite, *expr.args))
        return self.call(expr.func, *parts)

    def call(self, function: sympy.FunctionClass, *arguments: Ratio) -> Ratio:
        """Apply a function of the table that has no rewrite."""
        name, z = ENTRIES[function].name, arguments[0]
        if name in ("cos", "sin"):
            return self.turn(z)[name == "sin"]
        if name == "abs":
            return magnitude(self, z)
        if name in ("exp", "log"):
            return self.exp(z) if name == "exp" else self.log(z)
        if name in _INVERSES["cos"] and z and z.top.terms[max(z.top.terms)] < 0:
            return -self.call(function, -z)
        expr = function(*map(self.write, arguments), evaluate=not self.symbols_in(*arguments))
        if expr.func is not function:  # as atan(1)
            return self.convert(expr)
        if (
            is_bessel(function)
            and (other := self._bessel.rewritten(function, *expr.args)) is not None
        ):
            return self.convert(other)

        def slope(slot: int) -> Ratio:
            return self.convert(entry_at(ENTRIES[function].slopes[slot], *expr.args))

        at = functools.partial(self.call, function)
        return self[self._adjoin(name, arguments, function, slope, at)]

    def arbitrary(self, name: str, orders: Orders, *arguments: Ratio) -> Ratio:
        """Return a derivative of an arbitrary function."""
        index = self._adjoin(
            "arbitrary",
            arguments,
            functools.partial(write_call, name, orders),
            lambda slot: self.arbitrary(name, shifted(orders, slot), *arguments),
            functools.partial(self.arbitrary, name, orders),
            (name, orders),
        )
        return self[index]

    def power(self, base: Ratio, exponent: Ratio) -> Ratio:
        if (fraction := exponent.as_number()) is None:
            return self.exp(exponent * self.log(base))
        if fraction.denominator == 1 or not base:
            return base**fraction.numerator
        if fraction.denominator % 2 and (value := base.as_number()) and value < 0:
            return (-ONE) ** fraction.numerator * self.power(-base, exponent)
        parts = positive_parts(self, base)
        return math.prod((self._root(part, n * fraction) for part, n in parts), start=ONE)

    def _root(self, base: Ratio, exponent: Fraction) -> Ratio:
        if exponent.denominator == 1:
            return base**exponent.numerator
        if (member := self.lone(base)) and member.kind == "exp":
            return self.exp(member.arguments[0] * number(exponent))
        if ("decimal", self.write(base)) in self._units:
            return self._decimal_power(base, exponent)
        if self._unit("root", base, Fraction(1, exponent.denominator)) < _FINEST_ROOT:
            self._units["decimal", self.write(base)] = Fraction(1)
            raise _Refined
        return self._exact_root(base, exponent)

    def _exact_root(self, base: Ratio, exponent: Fraction) -> Ratio:
        if exponent.denominator == 1:
            return base**exponent.numerator
        is_decimal = ("decimal", self.write(base)) in self._units
        unit = self._unit("rest" if is_decimal else "root", base, Fraction(1, exponent.denominator))
        index = self._adjoin(
            "root",
            (base,),
            lambda z: z ** sympy.Rational(unit),
            lambda _: self[index] * number(unit) / base,
            lambda z: self.power(z, number(unit)),
        )
        self.relations[index] = (unit.denominator, base.top)
        if unit < _FINEST_IN_SUMS and not is_decimal:
            self.ring.replaceable.add(index)
        whole, rest = divmod(int(exponent / unit), unit.denominator)
        return base**whole * self[index] ** rest

    def _decimal_power(self, base: Ratio, exponent: Fraction) -> Ratio:
        """Return such a power in exponentials of the logarithm, as `decimals` explains."""
        known, product = self._decimal_exponents.setdefault(base, []), ONE
        if (multiples := small_relation(exponent, known)) is None:
            multiples = [*(Fraction(0) for _ in known), Fraction(1)]
            known.append(exponent)
        for size, multiple in zip(known, multiples, strict=True):
            if multiple:
                unit = self._unit(f"power {size}", base, multiple)
                index = self._adjoin_exp(self._log(base) * number(size * unit))
                self._decimal_powers[index] = base, size * unit
                product *= self[index] ** int(multiple / unit)
                exponent -= size * multiple
        return product * self._exact_root(base, exponent)

    def _unit(self, kind: str, value: Ratio, multiple: Fraction) -> Fraction:
        """Return the number of which all multiples met with this value are whole multiples."""
        key = (kind, self.write(value))
        unit = self._units.setdefault(key, abs(multiple))
        if (finer := (multiple / unit).denominator) > 1:
            self._units[key] = unit / finer
            raise _Refined
        return unit

    def log(self, value: Ratio) -> Ratio:
        return sum((number(n) * self._log(part) for part, n in positive_parts(self, value)), ZERO)

    def _log(self, base: Ratio) -> Ratio:
        if (member := self.lone(base)) and member.kind == "exp":
            return member.arguments[0]
        return self[self._adjoin("log", (base,), sympy.log, lambda _: base.inverse(), self.log)]

    def absolute(self, factor: Polynomial) -> Ratio:
        """A sign is a constant whose square is 1, so a result holds on both sides or is refused."""
        value = self.whole(factor)
        index = self._adjoin(
            "sign", (value,), sympy.sign, lambda _: ZERO, lambda z: self.call(sympy.Abs, z) / z
        )
        self.relations[index] = (2, UNIT)
        return self[index] * value

    def _multiples(self, kind: str, argument: Ratio) -> Iterable[tuple[Fraction, int]]:
        """Write an exponent or an angle as a sum of multiples of what members stand for."""
        for term in self._terms(argument):
            known = self._exponents(kind, range(len(self.members)))
            vectors = [{0: value} for value in (*known.values(), term)]
            if (weights := dependencies(vectors, range(len(self.members)))[-1]) is None:
                yield self._adjoin_periodic(kind, term)
                continue
            for place, weight in weights.items():
                index, multiple = list(known)[place], weight.as_number() or Fraction()
                if self.members[index].kind == kind:  # refines the unit, unless it is whole
                    unit, plain = _split_number(known[index])
                    self._unit(kind, plain, unit * multiple)
                yield multiple, index

    def _terms(self, value: Ratio) -> Iterable[Ratio]:
        """Each logarithm's factor cancels first, so that u^p stays one power beside t^(1/p)."""
        logarithms = [i for i in value.top.variables() if self.members[i].kind == "log"]
        for key, rest in sorted(grouped(value.top, logarithms).items(), key=lambda pair: pair[0]):
            factor = self.whole(rest) / self.whole(value.bottom)
            for other, size in sorted(factor.top.terms.items()):
                yield self.whole(Polynomial({key + other: size})) / self.whole(factor.bottom)

    def _exponents(self, kind: str, indices: Iterable[int]) -> dict[int, Ratio]:
        """Of some members, return the exponents and logarithms, or else the angles."""
        return {
            i: self.members[i].arguments[0] if self.members[i].kind == kind else self[i]
            for i in indices
            if self.members[i].kind in (kind, *_INVERSES[kind]) and i not in self._decimal_powers
        }

    def _adjoin_periodic(self, kind: str, term: Ratio) -> tuple[Fraction, int]:
        multiple, plain = _split_number(term)
        unit = self._unit(kind, plain, multiple)
        z = plain * number(unit)
        if kind == "exp":
            return multiple / unit, self._adjoin_exp(z)
        index = self._adjoin(
            kind, (z,), sympy.cos, lambda _: -self[sine], lambda w: self.turn(w)[0]
        )
        sine = self._adjoin(
            "sin", (z,), sympy.sin, lambda _: self[index], lambda w: self.turn(w)[1]
        )
        self.relations[sine] = (2, Polynomial({0: 1, monomial(index, 2): -1}))
        return multiple / unit, index

    def _adjoin_exp(self, z: Ratio) -> int:
        index = self._adjoin("exp", (z,), sympy.exp, lambda _: self[index], self.exp)
        return index

    def exp(self, argument: Ratio) -> Ratio:
        product = ONE
        for multiple, index in self._multiples("exp", argument):
            if self.members[index].kind == "exp":
                product *= self[index] ** int(multiple)
            else:
                product *= self._root(self.members[index].arguments[0], multiple)
        return product

    def turn(self, angle: Ratio) -> tuple[Ratio, Ratio]:
        """Return the cosine and the sine, by the addition formulas."""
        c, s = ONE, ZERO
        for multiple, index in self._multiples("cos", angle):
            expr = self.members[index].expr
            if self.members[index].kind == "cos":
                expr = self.write(self.members[index].arguments[0])
            if self.members[index].kind == "cos" and isinstance(sympy.cos(expr), sympy.cos):
                dc, ds = self[index], self[index + 1]
            elif multiple.denominator == 1:  # a part of pi, or an inverse function
                dc, ds = self.convert(sympy.cos(expr)), self.convert(sympy.sin(expr))
            else:
                raise OutsideField(f"Cannot take the sine of a fraction of {brief(expr)}.")
            for _ in range(abs(int(multiple))):
                rise = ds if multiple > 0 else -ds
                c, s = c * dc - s * rise, s * dc + c * rise
        return c, s

    # Calculus.

    def along(self, symbol: int) -> Differentiator:
        """Return the partial derivative in a symbol."""
        return Differentiator(self, lambda other: ONE if other == symbol else ZERO)

    def substitution(self, values: Mapping[int, Ratio]) -> Callable[[Ratio], Ratio]:
        """Return the map that puts values for some symbols, inside functions too."""

        @functools.cache
        def image(index: int, power: int) -> Ratio:
            if power > 1:
                return image(index, 1) ** power
            member = self.members[index]
            return values[index] if index in values else member.at(*map(apply, member.arguments))

        def of_polynomial(polynomial: Polynomial, moved: list[int]) -> Ratio:
            terms = (
                math.prod((image(*pair) for pair in exponents(key)), start=self.whole(rest))
                for key, rest in grouped(polynomial, moved).items()
            )
            return sum(terms, ZERO)

        def apply(value: Ratio) -> Ratio:
            moved = [i for i in value.variables() if not self.members[i].symbols.isdisjoint(values)]
            if not moved:
                return value
            return of_polynomial(value.top, moved) / of_polynomial(value.bottom, moved)

        return apply

    def split(
        self, equation: Mapping[Key, Ratio], symbols: Collection[int], signs: bool = False
    ) -> list[dict[Key, Ratio]]:
        """Split a linear equation, whose unknowns are free of some symbols, by their functions.

        Unless it must hold for both `signs` of what depends on them, those count as constants.
        """
        held = {index for value in equation.values() for index in value.variables()}
        varying = [
            index
            for index in self.depending_on(symbols)
            if index in held and (signs or self.members[index].kind != "sign")
        ]
        self.require_independent(varying, symbols)
        if powers := {i: self._decimal_powers[i] for i in varying if i in self._decimal_powers}:
            equation = cleared(equation)
            roots = [self.relations[i][0] for i in varying if self.members[i].kind == "root"]
            if has_related_monomials(equation.values(), powers, roots):
                exact = {key: self._with_roots(value, powers) for key, value in equation.items()}
                return self.split({key: v for key, v in exact.items() if v}, symbols, signs)
        return coefficients(equation, varying)

    def _with_roots(self, value: Ratio, powers: Mapping[int, tuple[Ratio, Fraction]]) -> Ratio:
        """Put exact roots for decimal powers, in a value that has no bottom."""
        total = ZERO
        for key, rest in grouped(value.top, powers).items():
            roots = (self._exact_root(powers[i][0], n * powers[i][1]) for i, n in exponents(key))
            total += math.prod(roots, start=self.whole(rest))
        return total

    def require_independent(self, indices: Sequence[int], symbols: Collection[int]) -> None:
        """Refuse members with a hidden relation, such as atan(x) + atan(1/x) = pi/2."""
        for kind in _INVERSES:
            if len(known := self._exponents(kind, indices)) > 1:
                gradients = [{s: self.along(s)(z) for s in sorted(symbols)} for z in known.values()]
                found = dependencies(gradients, range(len(self.members)))
                for index, weights in zip(known, found, strict=True):
                    if weights:
                        raise OutsideField(
                            f"{brief(self.members[index].expr)} is related to other functions in "
                            "the formulas. Write it in terms of them."
                        )

    def write(self, value: Ratio, factored: bool = False) -> Expr:
        return write(self, value, factored)


def _split_number(term: Ratio) -> tuple[Fraction, Ratio]:
    """Take the number out of a value with one term on top."""
    multiple = Fraction(sum(term.top.terms.values()), math.gcd(*term.bottom.terms.values()))
    return multiple, term / number(multiple)


class Differentiator:
    """A derivative on the tower, given by the `rate` of each symbol and the chain rule."""

    def __init__(self, tower: Tower, rate: Callable[[int], Ratio]) -> None:
        self.tower, self._rate = tower, rate
        self.of_member = functools.cache(self._of_member)

    def _of_member(self, index: int) -> Ratio:
        member = self.tower.members[index]
        if member.kind == "symbol":
            return self._rate(index)
        rates = map(self, member.arguments)
        return sum((member.slope(slot) * rate for slot, rate in enumerate(rates) if rate), ZERO)

    def _of_polynomial(self, polynomial: Polynomial) -> Ratio:
        total = ZERO
        for index in polynomial.variables():
            if rate := self.of_member(index):
                total += self.tower.whole(partial(polynomial, index)) * rate
        return total

    def __call__(self, value: Ratio) -> Ratio:
        rate = self._of_polynomial(value.top)
        if value.bottom.terms == UNIT.terms:
            return rate
        return (rate - value * self._of_polynomial(value.bottom)) * Ratio(UNIT, value.bottom)
