"""Arithmetic on doubles as a graph, in the order in which it is to be rounded.

SymPy reorders what it is given, so formulas leave it before they are computed. A graph holds only
operations, numbers and numbered inputs: no name or text of the user's.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from enum import IntFlag
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from pdisc._formula.functions import FUNCTIONS, Function
from pdisc._formula.numeric import evaluate_entry, ufunc
from pdisc._runtime.errors import InputError
from pdisc._runtime.forking import fork_safe
from pdisc._runtime.time_limit import spend


class Varies(IntFlag):
    """What a value changes with."""

    NEVER = 0
    X = 1
    Y = 2
    CELL = 3  # with both
    U = 4
    ITERATION = 8


class Value:
    """A result of an operation. Equal ones are the same object, so shared work is done once."""

    __slots__ = ("__weakref__", "args", "label", "op", "varies")
    op: str
    args: tuple[Value, ...]
    label: Any
    varies: Varies

    def __add__(self, other: Value | float) -> Value:
        other = _value(other)
        return self if other is ZERO else other if self is ZERO else apply("add", self, other)

    def __sub__(self, other: Value | float) -> Value:
        other = _value(other)
        return self if other is ZERO else -other if self is ZERO else apply("sub", self, other)

    def __mul__(self, other: Value | float) -> Value:
        other = _value(other)
        if ZERO in (self, other):
            return ZERO
        return self if other is ONE else other if self is ONE else apply("mul", self, other)

    def __truediv__(self, other: Value | float) -> Value:
        return self if self is ZERO or other is ONE else apply("div", self, other)

    def __pow__(self, other: Value | float) -> Value:
        return apply("pow", self, other)

    def __radd__(self, other: float) -> Value:
        return number(other) + self

    def __rsub__(self, other: float) -> Value:
        return number(other) - self

    def __rmul__(self, other: float) -> Value:
        return number(other) * self

    def __rtruediv__(self, other: float) -> Value:
        return number(other) / self

    def __neg__(self) -> Value:
        return self if self is ZERO else self.args[0] if self.op == "neg" else apply("neg", self)

    def __abs__(self) -> Value:
        return self if self is ZERO else apply("abs", self)

    def __lt__(self, other: Value | float) -> Value:
        return apply("less", self, other)

    def __le__(self, other: Value | float) -> Value:
        return apply("less_equal", self, other)

    def __gt__(self, other: Value | float) -> Value:
        return apply("less", other, self)

    def __ge__(self, other: Value | float) -> Value:
        return apply("less_equal", other, self)

    def __and__(self, other: Value) -> Value:
        return apply("and", self, other)

    def __or__(self, other: Value) -> Value:
        return apply("or", self, other)

    def __invert__(self) -> Value:
        return apply("not", self)


_known: WeakValueDictionary[tuple[Any, ...], Value] = WeakValueDictionary()
_known_lock = fork_safe(threading.RLock())


def _made(op: str, args: tuple[Value, ...], label: Any, varies: Varies) -> Value:
    spend(5)
    key = op, tuple(map(id, args)), repr(label), varies
    with _known_lock:
        if (value := _known.get(key)) is None:
            value = _known[key] = Value()
            value.op, value.args, value.label, value.varies = op, args, label, varies
        return value


def number(value: float) -> Value:
    return _made("number", (), float(value), Varies.NEVER)


def given(kind: str, index: int, varies: Varies) -> Value:
    """An input, which whoever runs the graph supplies."""
    return _made("given", (), (kind, index), varies)


def _value(value: Value | float) -> Value:
    return value if isinstance(value, Value) else number(value)


def apply(op: str, *operands: Value | float) -> Value:
    args = tuple(map(_value, operands))
    varies = Varies.NEVER
    for arg in args:
        if arg.varies is not varies:  # a union of flags is slow
            varies = varies | arg.varies if varies else arg.varies
    return _made(op, args, None, varies)


def where(condition: Value, yes: Value | float, no: Value | float) -> Value:
    return apply("where", condition, yes, no)


ZERO, ONE, NAN = number(0), number(1), number(np.nan)
_MINUS_ONE = -ONE

CONDITIONS: dict[str, Callable[..., Any]] = {
    "less": np.less,
    "less_equal": np.less_equal,
    "equal": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    **CONDITIONS,
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "where": np.where,
    **{name: ufunc(function) for name, function in FUNCTIONS.items() if function.numpy},
}


def in_order(results: Iterable[Value], done: Container[Value] = ()) -> list[Value]:
    """All that the results need beyond what is `done`, each after its operands."""
    order: dict[Value, None] = {}
    pending = [(value, False) for value in results][::-1]
    while pending:
        value, ready = pending.pop()
        if ready:
            order[value] = None
        elif value not in order and value not in done:
            pending.append((value, True))
            pending.extend((arg, False) for arg in reversed(value.args))
    return list(order)


def compute(steps: Iterable[Value], values: dict[Value, Any]) -> None:
    """Add these steps to `values`, by NumPy. The caller decides about floating-point warnings."""
    for step in steps:
        if step.op == "number":
            values[step] = np.float64(step.label)
        else:
            values[step] = OPERATIONS[step.op](*[values[arg] for arg in step.args])


def evaluate(results: Iterable[Value], inputs: Mapping[Value, Any]) -> list[Any]:
    results, values = list(results), dict(inputs)
    with np.errstate(all="ignore"):
        compute(in_order(results, values), values)
    return [values[result] for result in results]


def replaced(results: Iterable[Value], replacements: Mapping[Value, Value]) -> list[Value]:
    results, new = list(results), dict(replacements)
    for step in in_order(results, new):
        args = [new[arg] for arg in step.args]
        if step.op in ("add", "sub"):  # these drop a zero
            new[step] = args[0] + args[1] if step.op == "add" else args[0] - args[1]
        else:
            new[step] = apply(step.op, *args) if args else step
    return [new[result] for result in results]


# The partial derivatives of arithmetic, from its result f and its operands.
_PARTIALS: dict[str, Callable[..., tuple[Value, ...]]] = {
    "add": lambda f, p, q: (ONE, ONE),
    "sub": lambda f, p, q: (ONE, _MINUS_ONE),
    "mul": lambda f, p, q: (q, p),
    "div": lambda f, p, q: (1 / q, -f * (1 / q)),
    "pow": lambda f, p, q: (q * apply("pow", p, q - 1), f * apply("log", p)),
    "neg": lambda f, p: (_MINUS_ONE,),
}


def _partial(step: Value, place: int) -> Value:
    if step.op in _PARTIALS:
        return _PARTIALS[step.op](step, *step.args)[place]
    if not (slope := FUNCTIONS[step.op].slopes[place]):
        raise InputError(f"The order of {step.op} may not depend on the unknown.")
    return evaluate_entry(slope, step.args, _on_values, number)


def _on_values(function: Function) -> Callable[..., Value]:
    if function.numpy is None and (rewrite := function.rewrite):
        return lambda *args: evaluate_entry(rewrite, args, _on_values, number)
    return partial(apply, function.name)


def gradients(results: Iterable[Value], variables: Iterable[Value]) -> list[dict[Value, Value]]:
    """The slopes of each result, by those variables that it depends on.

    They go forward through the graph, and a part that results share is differentiated once.
    """
    results = list(results)
    slopes = {variable: {variable: ONE} for variable in variables}
    for step in in_order(results, slopes):
        for place, arg in enumerate(step.args):
            if arg in slopes:
                factor, totals = _partial(step, place), slopes.setdefault(step, {})
                for variable, slope in slopes[arg].items():
                    total = totals.get(variable, ZERO)
                    totals[variable] = (
                        total - slope if factor is _MINUS_ONE else total + factor * slope
                    )
    return [slopes.get(result, {}) for result in results]


def noises(results: Iterable[Value], variables: Iterable[Value]) -> list[Value]:
    """Wilkinson's running bound, in roundings, on the error that changes with the variables."""
    results = list(results)
    bounds = {variable: abs(variable) for variable in variables}
    for step in in_order(results, bounds):
        for place, arg in enumerate(step.args):
            if arg in bounds:
                factor = _partial(step, place)
                passed = bounds[arg] if factor in (ONE, _MINUS_ONE) else abs(factor) * bounds[arg]
                bounds[step] = (bounds.get(step) or abs(step)) + passed
    return [bounds.get(result, ZERO) for result in results]


def slopes_and_noise(result: Value, variables: Sequence[Value]) -> tuple[list[Value], Value]:
    """The whole gradient of one result, and the bound on its error."""
    (slopes,), (noise,) = gradients([result], variables), noises([result], variables)
    return [slopes.get(variable, ZERO) for variable in variables], noise
