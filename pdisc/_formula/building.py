"""SymPy expressions, built so that SymPy cannot hang on them.

SymPy works a number out as soon as it is built, and nothing can interrupt that. So whatever would
be slow is held back here, both when text is read and when numbers are put into a formula.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache, lru_cache
from types import SimpleNamespace

import mpmath
import numpy as np
import sympy
from sympy.printing.printer import Printer

from pdisc._runtime.pickling import PublicCall
from pdisc._runtime.time_limit import EXPRESSION, spend

from . import parser
from .assembling import product, total, whole_power
from .functions import ARGUMENTS, COMPLEX_OPERATIONS, FUNCTIONS, SPELLINGS, UNIT_NAME, Function
from .parser import MAX_DEGREE, MAX_DIGITS, MAX_ORDER, Refusal
from .spelling import common_spelling, split_subscript

# For a q-th root, SymPy factors the number and raises the factors to powers up to q.
_SMALL_ROOT = 12  # such a root is quick for any number
_ROOT_BITS = 4_000  # the most for q times the number's length, otherwise
_POWER_BITS = 1_000_000  # the longest whole power that is worked out
# The time that SymPy needs for the sign of a constant doubles with each level of it.
_DEEPEST_CONSTANT = 8
_KEPT_DIGITS = 60  # of a constant that is deeper
# To tell whether one of these is real, SymPy multiplies out its argument as a complex number.
_HYPERBOLIC = (sympy.sinh, sympy.cosh, sympy.tanh, sympy.coth, sympy.sech, sympy.csch)
_MOST_COMPLEX = 2000  # terms of that
_SHORT = 1e11  # the top times the bottom of a fraction that few floats are near by chance
_LARGEST = sympy.Float(f"1e{MAX_DIGITS}")
# Not SymPy's I, so that a part that is complex by mistake, such as sqrt(-2), is still refused.
UNIT = sympy.Symbol(UNIT_NAME)
# For lambdify, which would take NumPy's functions of these names: its max(u, 0) is one number.
_ON_ARRAYS: dict[str, Callable[..., object]] = {
    "min": np.minimum,
    "max": np.maximum,
    "heaviside": lambda z: (1 + np.sign(z)) / 2,
}


class _Tabled(sympy.Function):
    """A function that is what its entry in the table says, and no more.

    SymPy's own of these names take any number of arguments, or rewrite themselves in ways that
    bring in 0/0.
    """

    @classmethod
    def eval(cls, *arguments: sympy.Expr) -> sympy.Expr | None:
        order = arguments[0] if "bessel" in cls.__name__ else sympy.S.Zero
        if order.is_Number and abs(order) > MAX_DEGREE:
            return sympy.nan  # mpmath fails on such orders
        rewrite = FUNCTIONS[cls.__name__].rewrite
        constant = not hasattr(mpmath, cls.__name__) and all(
            argument.is_number for argument in arguments
        )
        return entry_at(str(rewrite), *arguments) if constant else None

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return entry_at(FUNCTIONS[type(self).__name__].slopes[argindex - 1], *self.args)

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        try:
            return super()._eval_evalf(prec)
        except (ArithmeticError, ValueError, mpmath.libmp.NoConvergence):  # as at a pole
            return sympy.nan

    def _eval_is_extended_real(self) -> bool:
        return True

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return PublicCall("PseudoGroup._restore_call"), (type(self).__name__, self.args)

    # What SymPy's printers ask of a Bessel function.
    order = property(lambda self: self.args[0])
    argument = property(lambda self: self.args[1])


class _Power(_Tabled):
    """A power of a number that is left as it stands."""

    def _sympystr(self, printer: Printer) -> str:
        return "(({})**({}))".format(*map(printer.doprint, self.args))

    _pdisc_text = _sympystr  # what printing.py looks for

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        shown = printer._print(sympy.Pow(*self.args, evaluate=False))  # noqa: SLF001
        return rf"\left({shown}\right)^{{{exp}}}" if exp else shown


class _Held(_Tabled):
    """Its argument, behind a wall that SymPy's questions do not pass. It prints as brackets."""

    _imp_ = staticmethod(lambda value: value)  # for lambdify

    def _sympystr(self, printer: Printer) -> str:
        return f"({printer.doprint(self.args[0])})"

    _pdisc_text = _sympystr

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        shown = rf"\left({printer._print(self.args[0])}\right)"  # noqa: SLF001
        return f"{shown}^{{{exp}}}" if exp else shown


def _class_of(entry: Function) -> Callable[..., sympy.Expr]:
    if not entry.own_class:
        return getattr(sympy, entry.sympy_name or entry.name)
    # SymPy finds the function in mpmath by the name of its class, and old pickles find it so.
    where: dict[str, object]
    where = {"__module__": __name__, "__qualname__": f"CLASSES.{entry.name}"}
    if entry.name in _ON_ARRAYS:
        where["_imp_"] = staticmethod(_ON_ARRAYS[entry.name])
    base = {"power": _Power, "held": _Held}.get(entry.name, _Tabled)
    return sympy.FunctionClass(entry.name, (base,), where)


CLASSES = SimpleNamespace(**{name: _class_of(entry) for name, entry in FUNCTIONS.items()})
# The table's entry for each class. A root is a power in SymPy, and has no class.
ENTRIES = {getattr(CLASSES, name): entry for name, entry in FUNCTIONS.items() if name != "sqrt"}


@cache
def node(name: str, *offsets: int) -> sympy.Indexed:
    """Return the node ``name[offsets]``."""
    return sympy.IndexedBase(sympy.Symbol(name))[offsets]


def entry_at(text: str, *arguments: sympy.Expr) -> sympy.Expr:
    """A formula of the table of functions, such as a slope, at these arguments."""
    values = dict(zip(ARGUMENTS, map(sympy.S, arguments), strict=False))
    return Builder(values=values, checking=False).build(parser.parse_entry(text))


def meant_by(number: float, roundings: int) -> Fraction:
    """The decimal that a float prints as, or the short fraction, such as 1/9, of a long decimal.

    The float may be off that fraction by so many units in its last place.
    """
    decimal = Fraction(repr(number))
    if float(f"{number:.13g}") == number or not 1 / _SHORT < abs(number) < _SHORT:
        return decimal
    short = decimal.limit_denominator(int(math.sqrt(_SHORT / abs(number))))
    return short if abs(float(short) - number) <= roundings * math.ulp(number) else decimal


def rebuilt(head: Callable[..., sympy.Expr], arguments: Sequence[sympy.Expr]) -> sympy.Expr:
    """``head(*arguments)`` in bounded time. A function of a constant beyond all range is NaN."""
    spend(EXPRESSION * len(arguments))
    if head is sympy.Add:
        return total(arguments)
    if head is sympy.Mul:
        return _shallow(_product(arguments))
    if head not in ENTRIES and head is not sympy.Pow:
        return head(*arguments)
    if any(_depth(part) > 0 and _is_huge(part) for part in arguments):
        return sympy.nan
    if head is CLASSES.held and _complex_size(arguments[0]) <= _MOST_COMPLEX:
        return arguments[0]
    if head in _HYPERBOLIC and _complex_size(arguments[0]) > _MOST_COMPLEX:
        arguments = [CLASSES.held(*arguments)]
    if head in (sympy.Pow, CLASSES.power):
        return _shallow(_raised(*arguments))
    return _shallow(_raised(sympy.E, *arguments) if head is sympy.exp else head(*arguments))


@lru_cache(maxsize=4096)
def _complex_size(expr: sympy.Expr) -> float:
    """Roughly how many terms its real and imaginary parts have, if its symbols are complex."""
    if expr.is_number or expr.func is CLASSES.held:
        return 1
    sizes = [2.0] if expr.is_Indexed or not expr.args else list(map(_complex_size, expr.args))
    if expr.is_Mul:
        return min(math.prod(sizes), 1e9)
    if expr.is_Pow and expr.exp.is_Integer:
        return min(sizes[0], 1e3) ** min(abs(int(expr.exp)), 30) * (3 if expr.exp < 0 else 1)
    return sum(sizes) * (1 if expr.is_Add or not expr.args or expr.is_Indexed else 6)


def _is_huge(constant: sympy.Expr) -> bool:
    return any(p.is_Float and abs(p) > _LARGEST for p in constant.evalf(5).as_real_imag())


@lru_cache(maxsize=4096)
def _depth(expr: sympy.Expr) -> float:
    """The levels of products, powers and functions in a constant. For a formula, minus infinity."""
    if not expr.is_number:
        return -math.inf
    return max(map(_depth, expr.args)) + (0.5 if expr.is_Add else 1) if expr.args else 0


def _shallow(expr: sympy.Expr) -> sympy.Expr:
    if _depth(expr) <= _DEEPEST_CONSTANT:
        return expr
    value = expr.evalf(_KEPT_DIGITS)
    if not value.is_Float or abs(value) > _LARGEST:
        return sympy.nan
    return sympy.Rational(str(value)) if abs(value) > 1 / _LARGEST else sympy.S.Zero


def _bits(expr: sympy.Expr) -> int:
    """The length of the numbers that a power of `expr` raises, which is 0 for 1 and -1."""
    numbers = [factor.as_base_exp()[0] for factor in sympy.Mul.make_args(expr)]
    if expr.is_Add and expr.is_number:  # a power of it may be multiplied out
        numbers = list(expr.atoms(sympy.Rational))
    return sum((abs(n.p) * n.q - 1).bit_length() for n in numbers if n.is_Rational and n)


def _is_slow(bits: int, exponent: sympy.Expr) -> bool:
    if not bits or not exponent.is_Rational:
        return False
    long_root = exponent.q > _SMALL_ROOT and exponent.q * bits > _ROOT_BITS
    return long_root or abs(exponent.p) * bits > _POWER_BITS * exponent.q


def _raised(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if base is sympy.E or isinstance(base, sympy.exp):
        # SymPy writes c*log(a) in an exponent as log(a^c), however deep it stands.
        whole = exponent * base.as_base_exp()[1]
        for term in whole.atoms(sympy.Mul) if whole.has(sympy.log) else ():
            bits = sum(_bits(call.args[0]) for call in term.atoms(sympy.log))
            if _is_slow(bits, term.as_coeff_Mul()[0]):
                return CLASSES.power(sympy.E, whole)
        return sympy.exp(exponent) if base is sympy.E else base**exponent
    factors = sympy.Mul.make_args(base)
    slow = [
        factor
        for factor in factors
        if factor.is_number
        for size in (exponent, exponent * factor.as_base_exp()[1])
        if _is_slow(_bits(factor), size.as_coeff_Add()[0])
    ]
    if not slow and not _is_slow(_bits(base), exponent):
        return whole_power(base, int(exponent)) if exponent.is_Integer else base**exponent
    constant = sympy.Mul(*(factor for factor in factors if factor.is_number))
    rest = sympy.Mul(*(factor for factor in factors if not factor.is_number))
    if constant.is_negative:
        constant, rest = -constant, -rest
    return CLASSES.power(constant, exponent) * rest**exponent


def _product(factors: Sequence[sympy.Expr]) -> sympy.Expr:
    """SymPy joins roots of numbers into one, whose order is the least common multiple of theirs."""
    flat = [part for factor in factors for part in sympy.Mul.make_args(factor)]
    roots = [p for p in flat if p.is_Pow and p.base.is_Rational and p.exp.is_Rational]
    if len(roots) > 1:
        order = math.lcm(*(root.exp.q for root in roots))
        if _is_slow(sum(map(_bits, set(roots))), sympy.Rational(1, order)):
            factors = [CLASSES.power(*part.args) if part in roots else part for part in flat]
    return product(factors)


@dataclass(frozen=True)
class Builder:
    """Builds the parser's tree. `symbolic.to_sympy` explains the options."""

    functions: bool = False
    declared: Collection[str] = ()
    values: Mapping[str, sympy.Expr] = field(default_factory=dict)
    checking: bool = True
    allow_complex: bool = False

    def build(self, tree: parser.Tree) -> sympy.Expr:
        match tree:
            case parser.Name(name):
                if common_spelling(name) == "pi" and name not in self.declared:
                    return sympy.pi
                if name == UNIT_NAME:
                    return self.unit()
                return self.values[name] if name in self.values else sympy.Symbol(name)
            case parser.Node(name, offsets):
                return node(name, *offsets)
            case parser.Derivative(operand, variables, subscript):
                inner = self.build(operand)
                known = [*self.declared, *map(str, inner.free_symbols)]
                if not (by := variables or split_subscript(subscript, known)):
                    raise Refusal(f"the subscript of (...)_{subscript} must name variables.")
                return sympy.Derivative(inner, *map(sympy.Symbol, by))
            case parser.Call(name, arguments):
                return self.call(name, list(map(self.build, arguments)))
            case parser.Power(base, exponent):
                return self.apply(sympy.Pow, self.build(base), self.build(exponent))
            case parser.Sum(parts) | parser.Product(parts):
                adding, built = isinstance(tree, parser.Sum), []
                for inverted, part in parts:
                    expr = self.build(part)
                    if inverted:
                        expr = -expr if adding else self.apply(sympy.Pow, expr, sympy.S(-1))
                    built.append(expr)
                return self.apply(sympy.Add if adding else sympy.Mul, *built)
        is_printed_float = 1e-30 < tree < 1e30 and Fraction(repr(float(tree))) == tree
        return sympy.Rational(meant_by(float(tree), 0) if is_printed_float else tree)

    def unit(self) -> sympy.Expr:
        if not self.allow_complex:
            raise Refusal(parser.ONLY_REAL)
        return UNIT

    def apply(self, head: Callable[..., sympy.Expr], *arguments: sympy.Expr) -> sympy.Expr:
        expr = rebuilt(head, arguments)
        return checked(expr) if self.checking else expr

    def call(self, name: str, arguments: list[sympy.Expr]) -> sympy.Expr:
        if name == "sqrt":
            return self.apply(sympy.Pow, *arguments, sympy.S.Half)
        if name in SPELLINGS:
            return self.apply(getattr(CLASSES, name), *arguments)
        if self.allow_complex and name in COMPLEX_OPERATIONS and len(arguments) == 1:
            return sympy.Function(name)(*arguments)
        stem = name.rstrip("'")
        if not self.functions or stem in SPELLINGS:
            return checked(entry_at(parser.shorthand(name, len(arguments)), *arguments))
        function, order = sympy.Function(stem), len(name) - len(stem)
        if not order:
            return function(*arguments)
        if len(arguments) > 1:
            raise Refusal(
                f"a prime needs a function of one argument; write {stem}_x(x, y) instead."
            )
        if order > MAX_ORDER:
            raise Refusal(f"{stem} has more than {MAX_ORDER} primes.")
        if isinstance(arguments[0], sympy.Symbol):
            return sympy.Derivative(function(arguments[0]), (arguments[0], order))
        slot = sympy.Dummy("xi")
        return sympy.Subs(sympy.Derivative(function(slot), (slot, order)), slot, arguments[0])


@lru_cache(maxsize=4096)
def checked(expr: sympy.Expr) -> sympy.Expr:
    """Refuse a part that is infinite, complex or huge before it feeds the next step."""
    for part in expr.args:
        checked(part)
    if expr in (sympy.zoo, sympy.nan, sympy.oo, -sympy.oo):
        raise Refusal("it divides by zero, or is not finite.")
    if expr is sympy.I:
        raise Refusal("a part of it is not real.")
    if expr.is_Rational:
        parser.bounded(Fraction(expr.p, expr.q))
    elif expr.is_Pow and expr.exp.is_Number and abs(expr.exp) > MAX_DEGREE:
        raise Refusal(f"an exponent in it is beyond the limit of {MAX_DEGREE}.")
    elif expr.is_number:
        if not (value := expr.evalf(5)).is_Number or value is sympy.nan:
            raise Refusal("a part of it is not a real number.")
        if value != 0 and not 1 / _LARGEST < abs(value) < _LARGEST:
            raise Refusal(f"a number in it has more than {MAX_DIGITS} digits.")
    return expr
