"""Formula text as a function of NumPy arrays."""

from __future__ import annotations

import cmath
import contextlib
import importlib
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError, suggestion

from . import parser
from .functions import ARGUMENTS, COMPLEX_OPERATIONS, FUNCTIONS, SPELLINGS, UNIT_NAME, Function
from .parser import Call, Derivative, Name, Node, Power, Product, Refusal, Sum, Tree
from .spelling import common_spelling, match_names

Number: TypeAlias = Any  # of any kind that has + - * / and **
Caller: TypeAlias = Callable[[Function], Callable[..., Number]]
Evaluator: TypeAlias = Callable[[Mapping[str, Number]], Number]

_COMPLEX_UFUNCS: dict[str, Callable[..., Number]] = {"re": np.real, "im": np.imag, "conj": np.conj}
_NEED_AN_ORDER = ("min", "max", "heaviside", "atan2")  # which complex numbers lack


def ufunc(function: Function) -> Callable[..., Number]:
    """What computes a function of the table on arrays."""
    if function.numpy is None:
        return lambda *arguments: evaluate_entry(str(function.rewrite), arguments)
    module, _, name = function.numpy.rpartition(".")
    if not module:
        return getattr(np, name)
    return lambda *arguments: getattr(importlib.import_module(f"scipy.{module}"), name)(*arguments)


def _complex_ufunc(function: Function) -> Callable[..., Number]:
    def of_real_numbers(*arguments: Number) -> Number:
        if any(np.any(np.imag(argument)) for argument in arguments):
            raise InputError(f"An argument of {function.name} is complex, but must be real.")
        return ufunc(function)(*map(np.real, arguments))

    if function.name == "sign":  # older NumPy takes the sign of the real part
        return lambda z: z / np.where(z == 0, 1, np.abs(z)) if np.iscomplexobj(z) else np.sign(z)
    return of_real_numbers if function.name in _NEED_AN_ORDER else ufunc(function)


def evaluate_entry(
    text: str,
    arguments: Sequence[Number],
    call: Caller = ufunc,
    number: Callable[[Number], Number] | None = None,
) -> Number:
    """A formula of the table at these arguments, in any numbers that have + - * / and ^.

    `call` gives what computes a `Function` in those numbers, and `number` makes one of a fraction.
    """
    number = number or _double
    values = dict(zip(ARGUMENTS, arguments, strict=False))
    if "pi" in text:
        values["pi"] = number(Fraction(np.pi))
    return _evaluator(parser.parse_entry(text), call, number)(values)


def _double(number: Fraction) -> np.float64:
    try:
        return np.float64(float(number))
    except OverflowError:
        raise Refusal("a number in it is too large for double precision.") from None


def _evaluator(tree: Tree, call: Caller, number: Callable[[Number], Number]) -> Evaluator:
    """Walk the tree once, and leave nested functions that only compute."""

    def inner(part: Tree) -> Evaluator:
        return _evaluator(part, call, number)

    match tree:
        case Name(name):
            return operator.itemgetter(name)
        case Node(name, offsets):
            raise Refusal(f"a node such as {name}{list(offsets)} has no meaning here.")
        case Derivative():
            raise Refusal("a derivative has no meaning here.")
        case Call(name, arguments):
            operands = list(map(inner, arguments))
            if name in SPELLINGS:
                function = call(FUNCTIONS[name])
                return lambda values: function(*[operand(values) for operand in operands])
            if name in COMPLEX_OPERATIONS and len(operands) == 1 and call is _complex_ufunc:
                operation = _COMPLEX_UFUNCS[COMPLEX_OPERATIONS[name]]
                return lambda values: operation(operands[0](values))
            text = parser.shorthand(name, len(operands))
            return lambda values: evaluate_entry(text, [o(values) for o in operands], call, number)
        case Power():
            base, exponent = inner(tree.base), inner(tree.exponent)
            return lambda values: base(values) ** exponent(values)
        case Sum(parts) | Product(parts):
            adding = isinstance(tree, Sum)
            steps = (operator.add, operator.sub) if adding else (operator.mul, operator.truediv)
            negated, first = parts[0][0], inner(parts[0][1])
            rest = [(steps[inverted], inner(part)) for inverted, part in parts[1:]]

            def chain(values: Mapping[str, Number]) -> Number:
                total = -first(values) if negated else first(values)
                for step, operand in rest:
                    total = step(total, operand(values))
                return total

            return chain
    constant = number(tree)
    return lambda _: constant


def _parts(tree: Tree) -> Iterator[Tree]:
    pending = [tree]
    while pending:
        yield (part := pending.pop())
        match part:
            case Call():
                pending += part.arguments
            case Power():
                pending += [part.base, part.exponent]
            case Sum() | Product():
                pending += [inner for _, inner in part.parts]


@lru_cache(maxsize=256)
def _compiled(
    text: str, stored: bool, variables: tuple[str, ...], complex_names: tuple[str, ...] | None
) -> tuple[Evaluator, list[str]]:
    """What computes the text, and the names in it."""
    tree = parser.parse_stored(text) if stored else parser.parse(text)
    if any(isinstance(part, Derivative) for part in _parts(tree)) and not stored:
        return _compiled(text_of(text, variables, complex_names), True, variables, complex_names)
    names = sorted({part.name for part in _parts(tree) if isinstance(part, Name)})
    try:
        return _evaluator(tree, ufunc if complex_names is None else _complex_ufunc, _double), names
    except Refusal as refusal:
        raise refusal.about(text) from None


def complex_among(parameters: Mapping[str, complex] | None) -> tuple[str, ...]:
    """The names that stand for complex numbers, in their common spelling: i too, if it is free."""
    values = {"i": 1j, **(parameters or {})}
    return tuple(common_spelling(name) for name in values if np.iscomplexobj(values[name]))


def text_of(
    formula: object, variables: Sequence[str], complex_names: Sequence[str] | None = None
) -> str:
    """A formula, read by SymPy, with its derivatives carried out, as text to store.

    Without `complex_names`, it must be real.
    """
    import sympy

    from .complex_parts import split
    from .names import as_jets
    from .symbolic import as_text, names, to_sympy

    allow_complex = complex_names is not None
    expr = to_sympy(formula, equation=False, declared=variables, allow_complex=allow_complex)
    if allow_complex and expr.has(sympy.Derivative):  # which is taken of each part by itself
        pairs = {
            name: (sympy.Symbol(f"re({name})"), sympy.Symbol(f"im({name})"))
            for name in names(expr)
            if common_spelling(name.name) in (complex_names or ()) and name.name not in variables
        }
        real, imaginary = split(expr, pairs)
        expr = real + sympy.Symbol(UNIT_NAME) * imaginary
    return as_text(as_jets(expr, (), variables))


class CompiledFormula:
    """Text as a function of arrays, given in the order of `variables`. It can be pickled.

    It returns a new float64 array of the broadcast shape of its arguments. Outside the formula's
    domain that holds NaN or inf, without a warning: the caller knows how to name the place.
    With `allow_complex`, the array is complex if the formula's value is. A function of real numbers
    is still the real function, so that sqrt(-1) is NaN.
    """

    def __init__(
        self,
        text: str,
        variables: Sequence[str],
        parameters: Mapping[str, complex] | None = None,
        stored: bool = False,
        allow_complex: bool = False,
    ) -> None:
        if not isinstance(text, str):
            raise InputError(f"A formula must be text, not {type(text).__name__}.")
        self.text, self.variables = text, tuple(variables)
        self._arguments = text, self.variables, dict(parameters or {}), stored, allow_complex
        complex_names = complex_among(parameters) if allow_complex else None
        self._evaluate, names = _compiled(text, stored, self.variables, complex_names)
        known: dict[str, int | np.inexact] = {name: n for n, name in enumerate(variables)}
        for name, value in (parameters or {}).items():
            if name in variables:
                raise InputError(f"{name!r} is a variable, so it cannot be a parameter too.")
            known[name] = _parameter(name, value, allow_complex)
        found = match_names(known, names)
        if allow_complex:
            found = dict.fromkeys(("i", UNIT_NAME), np.complex128(1j)) | found
        elif UNIT_NAME in names:
            raise Refusal(parser.ONLY_REAL).about(text)
        self._constants: dict[str, np.inexact] = {
            name: np.float64(np.pi) for name in names if common_spelling(name) == "pi"
        }
        self._places = {}
        for name in names:
            if isinstance(meaning := found.get(name), int):
                self._places[name] = meaning
            elif meaning is not None:
                self._constants[name] = meaning
            elif name not in self._constants:
                hint = " For Euler's number write exp(1)." if name in ("e", "E") else ""
                if name == "I" and allow_complex:
                    hint = " For the imaginary unit write i or 1j."
                elif name == "i":
                    hint = " Only real numbers have a meaning here."
                raise Refusal(
                    f"the name {name!r} is unknown; the known names are "
                    f"{', '.join(sorted({*known, 'pi'}))}.{hint or suggestion(name, known)}"
                ).about(text)

    def __call__(self, *arrays: ArrayLike) -> Floats:
        if len(arrays) != len(self.variables):
            raise TypeError(f"{self!r} takes {len(self.variables)} arguments, not {len(arrays)}.")
        given = [np.asarray(array, dtype=np.float64) for array in arrays]
        values = {name: given[place] for name, place in self._places.items()}
        with np.errstate(all="ignore"):
            value = self._evaluate(values | self._constants)
        shape = np.broadcast(*given).shape if given else ()
        result = np.empty(shape, complex if value.dtype.kind == "c" else float)
        result[...] = value
        return result

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), self._arguments

    def __repr__(self) -> str:
        return f"<formula {self.text!r} of {', '.join(self.variables)}>"


compile_formula = CompiledFormula


def _parameter(name: str, value: Any, allow_complex: bool) -> np.inexact:
    number: np.inexact = np.float64(np.nan)
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if isinstance(value, float) or not (np.iscomplexobj(value) or np.ndim(value)):
            number = np.float64(float(value))
        elif allow_complex and not np.ndim(value):
            number = np.complex128(value)
    if not cmath.isfinite(number):
        kind = "" if allow_complex else " real"
        raise InputError(f"The parameter {name!r} must be a finite{kind} number, not {value!r}.")
    return number
