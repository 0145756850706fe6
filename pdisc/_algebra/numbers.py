"""Formulas at a point, exactly or in many digits, with gradients and their ranks."""

from __future__ import annotations

import random
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, lru_cache
from math import inf

import mpmath
import sympy
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from pdisc._formula.building import CLASSES
from pdisc._formula.orders import Orders
from pdisc._formula.symbolic import substitute
from pdisc._runtime.time_limit import spend

from .arbitrary import derivative_orders
from .arithmetic import COARSE, DIGITS, Arithmetic, Modular, Number, Pole, Rounded, Singular, Vector
from .calculus import SLOTS, irrational_parts, partial, rewritten, slope
from .field import bit_length

_LONGEST_SHOWN = 2000  # bits. Python can be set to refuse to print more than 640 digits.
# Large angles lose their digits, and large exponentials swamp other terms or are lost among them.
_LARGEST_ARGUMENT = {"exp": 100, "sin": 1e20, "cos": 1e20, "asin": 1, "log": inf, "atan": inf}
# Any other function may die away like exp(-z^2). mpmath cannot be interrupted, and takes seconds
# for some of them with more digits, or with arguments so small that their series cancel.
_SPECIAL_RANGE, _SPECIAL_DIGITS = (1e-30, 10), 2 * DIGITS
_STEP_COST = 6
_QUICK_ROOT = 12  # mpmath finds roots up to this one sooner than a logarithm


@dataclass(slots=True)
class Dual:
    """A value with its gradient, for differentiation in forward mode."""

    value: Number
    gradient: Vector


def without_gradient(number: Number) -> Number:
    return number.value if isinstance(number, Dual) else number


def gradient(number: Number) -> Vector:
    return number.gradient if isinstance(number, Dual) else {}


def shown(number: Number) -> Expr:
    number = without_gradient(number)
    if isinstance(number, Fraction | int):
        if bit_length(Fraction(number)) < _LONGEST_SHOWN:
            return sympy.Rational(number.numerator, number.denominator)
        number = COARSE.number(Fraction(number))
    return sympy.Float(mpmath.nstr(number, 30), 30)


@dataclass(slots=True, eq=False)
class _Step:
    """One operation of a formula. Unlike SymPy's parts it is sorted out once, and hashes at once.

    ``value(arithmetic, operands)`` is its result, and ``slope(arithmetic, operands, i)`` the
    derivative of that in one operand. A symbol has neither.
    """

    value: Callable[[Arithmetic, Sequence[Number]], Number] | None = None
    slope: Callable[[Arithmetic, Sequence[Number], int], Number] = lambda *_: 1
    operands: Sequence[_Step] = field(default_factory=tuple)
    symbol: Symbol | None = None


class Point:
    """Evaluates formulas, asking `source` once for each symbol that it meets."""

    def __init__(self, arithmetic: Arithmetic, source: Callable[[Symbol], Number]) -> None:
        self.arithmetic, self.source = arithmetic, source
        self._known: dict[_Step, Number] = {}

    def __call__(self, expr: Expr) -> Number:
        step, known = _step_of(expr), self._known
        if step in known:
            return known[step]
        before = len(known)
        try:
            return self._evaluate(step)
        finally:  # once for all steps, which are too quick to read the clock for each
            spend(_STEP_COST * (1 + len(known) - before))

    def _evaluate(self, step: _Step) -> Number:
        known, arithmetic = self._known, self.arithmetic
        if step.value is None:
            result = known[step] = self.source(step.symbol)
            return result
        operands, has_gradient = [], False
        for inner in step.operands:
            if (operand := known.get(inner)) is None:
                operand = self._evaluate(inner)
            operands.append(operand)
            has_gradient |= type(operand) is Dual
        if has_gradient:
            values = [operand.value if type(operand) is Dual else operand for operand in operands]
            result = step.value(arithmetic, values)
            terms = [
                (step.slope(arithmetic, values, i), operand.gradient)
                for i, operand in enumerate(operands)
                if type(operand) is Dual and operand.gradient
            ]
            result = Dual(result, arithmetic.combination(terms)) if terms else result
        else:
            result = step.value(arithmetic, operands)
        known[step] = result
        return result


@lru_cache(maxsize=1 << 15)  # a few megabytes, and more than the largest derivations hold at once
def _step_of(expr: Expr) -> _Step:
    spend(0)  # what is remembered between calls must not change their count of work
    if expr.is_Symbol:
        return _Step(symbol=expr)
    if expr.is_Rational:
        constant = cache(lambda arithmetic: arithmetic.number(Fraction(expr.p, expr.q)))
        return _Step(lambda arithmetic, _: constant(arithmetic))
    if not expr.args:
        return _Step(lambda arithmetic, _: _constant(arithmetic, expr))
    if expr.is_Pow and expr.exp.is_Rational and expr.exp.q <= _QUICK_ROOT:
        return _power_step(_step_of(expr.base), expr.exp.p, expr.exp.q)
    if expr.is_Pow or expr.func is CLASSES.power:
        base, exponent = expr.args
        product = sympy.Mul(exponent, sympy.log(base, evaluate=False), evaluate=False)
        return _step_of(sympy.exp(product, evaluate=False))
    if isinstance(expr, AppliedUndef):
        return _arbitrary_step(expr)
    if (simpler := rewritten(expr)) is not None:
        return _step_of(simpler)
    operands = list(map(_step_of, expr.args))
    if expr.is_Add:
        return _Step(lambda arithmetic, terms: arithmetic.total(terms), operands=operands)
    if expr.is_Mul:
        return _Step(
            lambda arithmetic, factors: arithmetic.product(factors),
            lambda arithmetic, factors, i: arithmetic.product([*factors[:i], *factors[i + 1 :]]),
            operands,
        )
    return _Step(
        lambda arithmetic, arguments: _call(arithmetic, expr.func.__name__, arguments),
        lambda arithmetic, arguments, i: _at(
            arithmetic, _slope_in_slots(expr.func, len(arguments), i), SLOTS, arguments
        ),
        operands,
    )


def has_residues(*exprs: Expr, free: Collection[Symbol] = ()) -> bool:
    """Tell whether formulas can be evaluated modulo the prime: they are rational in odd roots.

    They may hold the exponential, sine and cosine of one multiple of each `free` symbol, whose
    value is random. Those obey no law but that of the circle, so any residues on it will do.
    """
    arguments = set()
    for part in irrational_parts(*exprs):
        if part.func in (sympy.exp, sympy.sin, sympy.cos):
            arguments.add(part.args[0])
        elif not (part.is_Pow and part.exp.is_Rational and part.exp.q in range(1, _QUICK_ROOT, 2)):
            return False
    symbols = {argument.as_coeff_Mul()[1] for argument in arguments}
    return len(symbols) == len(arguments) and all(symbol in free for symbol in symbols)


def _at(
    arithmetic: Arithmetic, expr: Expr, slots: Sequence[Symbol], values: Sequence[Number]
) -> Number:
    return Point(arithmetic, lambda slot: values[slots.index(slot)])(expr)


@cache
def _slope_in_slots(function: type, arity: int, position: int) -> Expr:
    return slope(function(*SLOTS[:arity]), position)


def _constant(arithmetic: Arithmetic, expr: Expr) -> Number:
    if not isinstance(arithmetic, Rounded) or expr not in (sympy.pi, sympy.E):
        raise Singular
    return +(arithmetic.context.pi if expr is sympy.pi else arithmetic.context.e)


def _power_step(base: _Step, top: int, root: int) -> _Step:
    def raised(arithmetic: Arithmetic, number: Number, power: int) -> Number:
        if power < 0 and not number:
            raise Pole
        return arithmetic.power(arithmetic.root(number, root) if root > 1 else number, power)

    return _Step(
        lambda arithmetic, values: raised(arithmetic, values[0], top),
        lambda arithmetic, values, _: arithmetic.product(
            [arithmetic.number(Fraction(top, root)), raised(arithmetic, values[0], top - root)]
        ),
        [base],
    )


def _call(arithmetic: Arithmetic, name: str, arguments: Sequence[Number]) -> Number:
    if isinstance(arithmetic, Modular):
        return arithmetic.stand_in(name, arguments[0])
    assert isinstance(arithmetic, Rounded), "exact arithmetic is for rational formulas"
    if name == "Abs":
        return abs(arguments[0])
    spend(arithmetic.digits**2 // 300)
    if name not in _LARGEST_ARGUMENT:
        return _special(arithmetic, name, *arguments)
    if abs(arguments[0]) >= _LARGEST_ARGUMENT[name] or (name == "log" and arguments[0] <= 0):
        raise Singular
    return getattr(arithmetic.context, name)(*arguments)


@lru_cache(maxsize=256)  # an invariant takes the same value at a point and at its image
def _special(arithmetic: Rounded, name: str, *arguments: Number) -> Number:
    low, high = _SPECIAL_RANGE
    in_range = all(low < abs(argument) < high for argument in arguments if argument)
    if not in_range or arithmetic.digits > _SPECIAL_DIGITS:
        raise Singular
    context = arithmetic.context.clone()  # whose precision these functions change as they go
    value = getattr(context, name)(*arguments)
    if not isinstance(value, context.mpf) or not context.isfinite(value):
        raise Singular
    return arithmetic.context.convert(value)


def _arbitrary_step(call: Expr) -> _Step:
    slots = sympy.symbols(f"z:{len(call.args)}")
    formula = stand_in(*derivative_orders(call))
    return _step_of(substitute(formula, dict(zip(slots, call.args, strict=True))))


@cache
def stand_in(name: str, orders: Orders) -> Expr:
    """Return the function of z0, z1, ... that is tried for an arbitrary one, or its derivative.

    It is a sum of random waves, with an offset that keeps it positive. No equation that holds for
    one such sum and not for all functions is likely to be met.
    """
    slots, draws = sympy.symbols(f"z:{len(orders)}"), random.Random(name)

    def draw() -> Expr:
        return sympy.Rational(draws.randrange(100, 1000), 997)

    waves = [draw() * sympy.sin(sum(2 * draw() * z for z in slots) + draw()) for _ in range(4)]
    formula = sympy.Add(len(waves), *waves)
    for slot, order in zip(slots, orders, strict=True):
        for _ in range(order):
            formula = partial(formula, slot)
    return formula


class Span:
    """The span of sparse vectors, in reduced echelon form by Gauss-Jordan elimination."""

    def __init__(self, arithmetic: Arithmetic, vectors: Iterable[Vector] = ()) -> None:
        self.arithmetic, self.noise = arithmetic, arithmetic.noise
        self.rows: dict[Hashable, Vector] = {}  # by pivot, whose own entry 1 is left out
        for vector in vectors:
            self.add(vector)

    def __len__(self) -> int:
        return len(self.rows)

    def remainder(self, vector: Vector) -> Vector:
        """Return what is left of a vector once the rows have cleared their pivots from it."""
        outside = {key: entry for key, entry in vector.items() if key not in self.rows}
        multiples = [(-entry, self.rows[key]) for key, entry in vector.items() if key in self.rows]
        rest = self.arithmetic.combination([(1, outside), *multiples])
        if not self.noise:
            return {key: entry for key, entry in rest.items() if entry}
        noise = self.noise * max([1, *map(abs, vector.values())])
        return {key: entry for key, entry in rest.items() if abs(entry) > noise}

    def add(self, vector: Vector) -> Hashable | None:
        """Return the new pivot, if the vector is independent of those before."""
        rest, arithmetic = self.remainder(vector), self.arithmetic
        if not rest:
            return None
        pivot = max(rest, key=lambda key: abs(rest[key])) if self.noise else next(reversed(rest))
        new = arithmetic.combination([(arithmetic.power(rest.pop(pivot), -1), rest)])
        for row in self.rows.values():
            if multiple := row.pop(pivot, 0):
                shared = {key: row[key] for key in new if key in row}
                row.update(arithmetic.combination([(1, shared), (-multiple, new)]))
        self.rows[pivot] = new
        return pivot

    def null_vector(self, free: Hashable) -> Vector:
        """Return the vector that all rows annihilate, with 1 at one key that is no pivot."""
        return {free: 1, **{pivot: -row[free] for pivot, row in self.rows.items() if free in row}}
