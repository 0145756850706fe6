"""Simplification of real formulas, with each root, logarithm and exponential as a new variable.

This is the rational normal form over a tower of extensions. Each function is first split as far as
its identities allow, as log(a*b) into log(a) + log(b), so that the new variables are unrelated but
for their powers, as sin^2 = 1 - cos^2. Polynomials are reduced by those relations.

A formula that comes out as zero is zero. One that does not may still be, so only numbers refute.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

import sympy
from sympy import Abs, Expr, Symbol, asin, atan, cos, exp, log, sin

from pdisc._formula.building import rebuilt
from pdisc._formula.printing import brief
from pdisc._formula.symbolic import substitute
from pdisc._runtime.errors import InputError
from pdisc._runtime.time_limit import spend

from .bessel import BesselBasis, is_bessel
from .calculus import parts, rewritten, size, symbols_in
from .field import ONE, ZERO, Factored, FactoredField, bit_length, index_of, single
from .polynomial import Polynomial, TooLarge, exponents, variable
from .writing import Writer

_ROOT = 12  # one variable serves the square, cube, fourth and sixth roots of a radicand
_GLANCE, SMALL_BUDGET, LARGE_BUDGET = 2000, 200_000, 10_000_000  # products of terms
# `tidy` keeps a fraction of few terms as it is, and does not write out one of very many.
_FEW_TERMS, _MANY_TERMS = 12, 3000
# Of a number under a root or logarithm: the primes that are split off, and the most bits.
_LARGEST_PRIME, _LONGEST_FACTORED = 1000, 8000
# Up to these multiples, exp(n*z) is a power of one variable and cos(n*z) is expanded.
_EXP_MULTIPLE, _ANGLE_MULTIPLE = 50, 8
_LONGEST_ROOT = 2000  # a higher one, as in u^0.12345, would overflow the exponents


class NotReal(ArithmeticError):
    """A root or logarithm of something negative."""


class NormalForm(FactoredField):
    """Converts between SymPy and `Factored`.

    `positive` tells the symbols that are. `identity` gives a group parameter's value at the
    identity, and None for other symbols. With `near`, signs are those at the identity.
    """

    def __init__(
        self,
        positive: Callable[[Symbol], bool] = lambda _: False,
        identity: Callable[[Symbol], Expr | None] = lambda _: None,
        *,
        near: bool = False,
        budget: float = LARGE_BUDGET,
    ) -> None:
        super().__init__(budget)
        self.generators: list[Expr] = []
        self.roots: dict[int, tuple[Factored, int]] = {}
        self.calls: dict[int, tuple[type, Factored]] = {}
        self._is_positive, self._identity, self._near = positive, identity, near
        self._indices: dict[Expr, int] = {}
        self._positive: set[int] = set()
        self._facts: list[tuple[Polynomial, set[Polynomial], int]] = []
        # The variables of the cosine and sine, by the angle's factors and then by its number.
        self._angles: dict[object, dict[Fraction, tuple[int, int]]] = {}
        self._converted: dict[Expr, Factored] = {}
        self._writer, self._bessel = Writer(self.generators), BesselBasis()

    def reduce(self, expr: Expr) -> Expr:
        return self.write(self.convert(expr))

    def tidy(self, expr: Expr) -> Expr:
        """Return one reduced fraction, or reduced parts where that is shorter or all that fits."""
        whole = None
        self.budget = SMALL_BUDGET
        try:
            value = self._rationalized(self.convert(expr))
            terms = sum(map(len, value.factors))
            whole = self.write(value) if terms < _MANY_TERMS else None
            if terms < _FEW_TERMS or (whole is not None and not expr.is_Add):
                return whole
        except TooLarge:
            pass
        finally:
            self.budget = LARGE_BUDGET
        pieces = expr.func(*map(self.tidy, expr.args)) if expr.args else expr
        return pieces if whole is None or size(pieces) < size(whole) else whole

    def _rationalized(self, value: Factored) -> Factored:
        """Multiply out the factors that hold one square root, where that cancels something."""
        for index, (_, degree) in list(self.roots.items()):
            held = {f: n for f, n in value.factors.items() if len(f) > 1 and index in f.variables()}
            if len(held) < 2 or any({*f.coefficients(index)} != {0, degree // 2} for f in held):
                continue
            product, rest = Polynomial({0: 1}), [Factored(value.coefficient)]
            rest += [single(f, n) for f, n in value.factors.items() if f not in held]
            for factor, power in held.items():
                top = factor if power > 0 else factor.conjugate(index)
                for _ in range(abs(power)):
                    if power < 0:
                        rest.append(self.power(self.from_polynomial(factor * top), -1))
                    step = self.from_polynomial(top * product)
                    sums = {
                        f: n
                        for f, n in step.factors.items()
                        if len(f) > 1 and index in f.variables()
                    }
                    product = self.expand(1, sums)
                    rest.append(
                        Factored(
                            step.coefficient,
                            {f: n for f, n in step.factors.items() if f not in sums},
                        )
                    )
            candidate = self.multiply([*rest, self.from_polynomial(product)])
            value = min(value, candidate, key=lambda option: sum(map(len, option.factors)))
        return value

    def convert(self, expr: Expr) -> Factored:
        if (value := self._converted.get(expr)) is None:
            spend(5)
            value = self._converted[expr] = self._convert(expr)
        return value

    def _convert(self, expr: Expr) -> Factored:
        if expr.is_Rational:
            return Factored(Fraction(expr.p, expr.q))
        if expr.is_Symbol:
            return self._generator(expr, self._is_positive(expr))
        if expr.is_Add:
            return self.add(map(self.convert, expr.args))
        if expr.is_Mul:
            return self.multiply(map(self.convert, expr.args))
        if expr.is_Pow and expr.exp.is_Rational:
            return self.root(self.convert(expr.base), Fraction(expr.exp.p, expr.exp.q))
        if expr.is_Pow:
            logarithm = self._log(self.convert(expr.base))
            return self._exp(self.multiply([self.convert(expr.exp), logarithm]))
        if (simpler := rewritten(expr)) is not None:
            return self.convert(simpler)
        if expr.is_Function:
            return self.call(expr.func, *map(self.convert, expr.args))
        if expr is sympy.E:
            return self._exp(ONE)
        if expr is sympy.I:
            raise NotReal
        if expr in (sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
            raise ZeroDivisionError
        return self._generator(expr, expr is sympy.pi)

    def write(self, value: Factored) -> Expr:
        return self._writer.write(value)

    def _generator(self, expr: Expr, positive: bool = False) -> Factored:
        if expr not in self._indices:
            self.generators.append(expr)
            self._indices[expr] = len(self.generators) - 1
            if positive:
                self._positive.add(self._indices[expr])
        return single(variable(self._indices[expr]))

    def _opaque(self, function: type, argument: Factored) -> tuple[Factored, int]:
        expr = function(self.write(argument), evaluate=False)
        value = self._generator(expr, function in (exp, Abs))
        self.calls[self._indices[expr]] = (function, argument)
        if function is exp:
            self.fractional.add(self._indices[expr])
        return value, self._indices[expr]

    def _relate(self, index: int, degree: int, value: Factored) -> None:
        self.relations[index] = self.radicals[variable(index)] = (degree, value)

    def sign(self, value: Factored) -> int:
        """Return 1 or -1 if the sign is known wherever the value is not zero, and else 0."""
        sign, unknown = self._signed(value)
        return 0 if unknown else sign

    def vanishing_factors(self, value: Factored) -> Iterator[Polynomial]:
        """Yield polynomials, one of which is zero wherever the value is."""
        for factor, power in value.factors.items():
            index = index_of(factor)
            function, argument = self.calls.get(-1 if index is None else index, (None, ZERO))
            if power < 0:
                continue
            if index in self.roots:
                yield from self.vanishing_factors(self.roots[index][0])
            elif function in (Abs, asin, atan):
                yield from self.vanishing_factors(argument)
            elif function is log:
                yield from self.vanishing_factors(self.add([argument, ONE.times(-1)]))
            elif not self._own_sign(factor) or (index is None and 0 not in factor.terms):
                yield factor

    def assume_positive(self, expr: Expr) -> Expr | None:
        """Take `expr` as positive. Return what is new in that, without factors of known sign."""
        sign, unknown = self._signed(self.convert(expr))
        if not unknown:
            if sign <= 0:
                raise NotReal
            return None
        ordered = sorted(unknown, key=lambda factor: max(factor.terms))
        self._facts.append((ordered[0], unknown, sign))
        self._converted.clear()
        return self.write(Factored(Fraction(sign), dict.fromkeys(ordered, 1)))

    def _signed(self, value: Factored) -> tuple[int, set[Polynomial]]:
        sign, unknown = (value.coefficient > 0) - (value.coefficient < 0), set()
        for factor, power in value.factors.items():
            if power % 2 and (own := self._own_sign(factor)):
                sign *= own
            elif power % 2:
                unknown.add(factor)
        for pivot, factors, fact in self._facts:
            if pivot in unknown:
                sign, unknown = sign * fact, unknown ^ factors
        return sign, unknown

    def _own_sign(self, factor: Polynomial) -> int:
        if all(
            value > 0 and all(i in self._positive or n % 2 == 0 for i, n in exponents(key))
            for key, value in factor.terms.items()
        ):
            return 1
        if self._near:
            expr = self.write(single(factor))
            if values := self._parameters(expr):
                return self.sign(self.convert(substitute(expr, values)))
        return 0

    def _parameters(self, expr: Expr) -> dict[Symbol, Expr]:
        values = {symbol: self._identity(symbol) for symbol in symbols_in(expr)}
        return {symbol: value for symbol, value in values.items() if value is not None}

    def _positive_parts(self, value: Factored) -> list[tuple[Factored, int]]:
        """Write a positive value as a product of powers of positive ones."""
        number = value.coefficient
        if bit_length(number) > _LONGEST_FACTORED:
            raise TooLarge("A number under a root or logarithm is too long to work with.")
        primes = sympy.factorrat(sympy.Rational(abs(number)), _LARGEST_PRIME)
        found = [(Factored(Fraction(int(prime))), int(power)) for prime, power in primes.items()]
        sign, rest = 1 if number > 0 else -1, {}
        for factor, power in value.factors.items():
            if own := self.sign(single(factor)):
                found.append((single(factor).times(own), power))
                sign *= own ** (power % 2)
            else:
                rest[factor] = power
        common = math.gcd(*rest.values())
        if sign < 0 and common % 2 == 0:
            raise NotReal
        if rest:
            common *= 1 if rest[max(rest, key=lambda factor: max(factor.terms))] > 0 else -1
            base = Factored(Fraction(sign), {factor: n // common for factor, n in rest.items()})
            found.append((base if common % 2 else self._abs(base), common))
        return found

    def _lone(self, value: Factored) -> int:
        """Return the variable that `value` is, or -1."""
        if value.coefficient != 1 or list(value.factors.values()) != [1]:
            return -1
        index = index_of(next(iter(value.factors)))
        return -1 if index is None else index

    def root(self, value: Factored, exponent: Fraction) -> Factored:
        if exponent.denominator == 1 or not value:
            return self.power(value, exponent.numerator)
        return self.multiply(
            [self._root(base, exponent * power) for base, power in self._positive_parts(value)]
        )

    def _root(self, base: Factored, exponent: Fraction) -> Factored:
        if exponent.denominator == 1:
            return self.power(base, exponent.numerator)
        index = self._lone(base)
        if index in self.roots:
            return self._root(self.roots[index][0], exponent / self.roots[index][1])
        if index in self.calls and self.calls[index][0] is exp:
            return self._exp(self.calls[index][1].times(exponent))
        if (degree := math.lcm(_ROOT, exponent.denominator)) > _LONGEST_ROOT:
            whole, fraction = divmod(exponent, 1)
            rest = self._opaque(exp, self._log(base).times(fraction))[0]
            return self.multiply([self.power(base, whole), rest])
        expr = sympy.Pow(self.write(base), sympy.Rational(1, degree), evaluate=False)
        generator = self._generator(expr, True)
        self.roots[self._indices[expr]] = (base, degree)
        self.fractional.add(self._indices[expr])
        self._relate(self._indices[expr], degree, base)
        return self.power(generator, int(exponent * degree))

    def call(self, function: type, *arguments: Factored) -> Factored:
        """Apply a function. One whose identities are not known here is just a new variable."""
        argument = arguments[0]
        if function in (sin, cos):
            return self._cos_and_sin(argument)[function is sin]
        if function in (asin, atan):
            sign = 1 if argument.coefficient > 0 else -1
            return self._opaque(function, argument.times(sign))[0].times(sign) if argument else ZERO
        if rule := {exp: self._exp, log: self._log, Abs: self._abs}.get(function):
            return rule(argument)
        expr = rebuilt(function, list(map(self.write, arguments)))
        sign, call = expr.as_coeff_Mul()  # as in erf(-z) = -erf(z)
        if call.func != function or rewritten(call) is not None:
            return self.convert(expr)
        if (
            is_bessel(function)
            and (other := self._bessel.rewritten(function, *call.args)) is not None
        ):
            return self.convert(other)
        return self.multiply([self.convert(sign), self._generator(call)])

    def _abs(self, value: Factored) -> Factored:
        if not value or (sign := self.sign(value)):
            return value.times(sign) if value else ZERO
        found = [Factored(abs(value.coefficient))]
        for factor, power in value.factors.items():
            if own := self.sign(single(factor)):
                magnitude = single(factor).times(own)
            else:
                magnitude, index = self._opaque(Abs, single(factor))
                self._relate(index, 2, self.power(single(factor), 2))
            found.append(self.power(magnitude, power))
        return self.multiply(found)

    def _log(self, value: Factored) -> Factored:
        if not value:
            raise ZeroDivisionError
        terms = []
        for base, power in self._positive_parts(value):
            index = self._lone(base)
            if index in self.roots:
                radicand, degree = self.roots[index]
                terms.append(self._log(radicand).times(Fraction(power, degree)))
            elif index in self.calls and self.calls[index][0] is exp:
                terms.append(self.calls[index][1].times(power))
            else:
                terms.append(self._opaque(log, base)[0].times(power))
        return self.add(terms)

    def _terms(self, value: Factored) -> list[tuple[Fraction, Factored]]:
        """Expand the numerator into multiples of monomials, each over the denominator."""
        top = {factor: power for factor, power in value.factors.items() if power > 0}
        bottom = Factored(Fraction(1), {f: n for f, n in value.factors.items() if n < 0})
        return [
            (
                value.coefficient * number,
                self.multiply([bottom, *(single(variable(i), n) for i, n in exponents(key))]),
            )
            for key, number in (self.expand(1, top).terms.items() if value else ())
        ]

    def _exp(self, value: Factored) -> Factored:
        found = []
        for number, term in self._terms(value):
            function, argument = self.calls.get(self._lone(term), (None, ZERO))
            if function is log:
                found.append(self._root(argument, number))
                continue
            unit = Fraction(1, _ROOT)
            if _ROOT % number.denominator or abs(number) > _EXP_MULTIPLE:
                unit = abs(number)
            found.append(self.power(self._opaque(exp, term.times(unit))[0], int(number / unit)))
        return self.multiply(found)

    def _cos_and_sin(self, angle: Factored) -> tuple[Factored, Factored]:
        """Use the addition formulas on group parameters and inverse functions only."""
        turns, rest = [], []
        for number, term in self._terms(angle):
            inverse = self.calls.get(self._lone(term), (None,))[0] in (asin, atan)
            splits = inverse or self._parameters(self.write(term))
            if splits and number.denominator == 1 and abs(number) <= _ANGLE_MULTIPLE:
                turns += [self._turn(term.times(1 if number > 0 else -1))] * abs(int(number))
            else:
                rest.append(term.times(number))
        return self._composed([self._turn(self.add(rest)), *turns])

    def _composed(self, turns: Sequence[tuple[Factored, Factored]]) -> tuple[Factored, Factored]:
        """Return the cosine and the sine of a sum of angles, from those of each."""
        c, s = turns[0]
        for dc, ds in turns[1:]:
            c, s = (
                self.add([self.multiply([c, dc]), self.multiply([s, ds]).times(-1)]),
                self.add([self.multiply([s, dc]), self.multiply([c, ds])]),
            )
        return c, s

    def _turn(self, angle: Factored) -> tuple[Factored, Factored]:
        if not angle:
            return ONE, ZERO
        if angle.coefficient < 0:
            c, s = self._turn(angle.times(-1))
            return c, s.times(-1)
        function, z = self.calls.get(self._lone(angle), (None, ZERO))
        if function is atan:
            c = self.root(self.add([ONE, self.power(z, 2)]), Fraction(-1, 2))
            return c, self.multiply([z, c])
        if function is asin:
            return self.root(self.add([ONE, self.power(z, 2).times(-1)]), Fraction(1, 2)), z
        multiples = self._angles.setdefault(frozenset(angle.factors.items()), {})
        if angle.coefficient not in multiples:
            (c, cosine), (s, sine) = self._opaque(cos, angle), self._opaque(sin, angle)
            self.relations[sine] = (2, self.add([ONE, self.power(c, 2).times(-1)]))
            multiples[angle.coefficient] = cosine, sine
            self._relate_multiples(multiples)
        cosine, sine = multiples[angle.coefficient]
        return single(variable(cosine)), single(variable(sine))

    def _relate_multiples(self, multiples: dict[Fraction, tuple[int, int]]) -> None:
        """Once both are met, sums write the cosine and sine of n*z in those of z."""
        for small, large in itertools.combinations(sorted(multiples), 2):
            count, is_related = large / small, multiples[large][0] in self.relations
            if count.denominator == 1 and count <= _ANGLE_MULTIPLE and not is_related:
                c, s = (single(variable(index)) for index in multiples[small])
                cosine, sine = self._composed([(c, s)] * int(count))
                self.relations |= {multiples[large][0]: (1, cosine), multiples[large][1]: (1, sine)}


def require_real(expr: Expr) -> None:
    """Refuse a user's formula that plainly divides by zero, or takes a root of a negative."""
    form = NormalForm(budget=_GLANCE)
    try:
        for part in parts([expr]):
            if part.is_Function or (part.is_Pow and not (part.exp.is_Integer and part.exp > 0)):
                form.convert(part)
    except (ZeroDivisionError, NotReal):
        raise InputError(f"The formula {brief(expr)} is nowhere real and finite.") from None
    except TooLarge:
        pass  # what is not seen at a glance shows later, as a question left undecided
