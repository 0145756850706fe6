"""Difference quotients for a group's functions, and differences for discrete jets."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import sympy
from sympy import Expr, Symbol

from pdisc._algebra.calculus import require_elementary
from pdisc._algebra.normal_form import require_real
from pdisc._formula.assembling import product, total
from pdisc._formula.orders import Orders, orders_up_to
from pdisc._formula.symbolic import leaves, node, nodes, substitute, to_sympy
from pdisc._runtime.errors import InputError, suggestion

from .definition import Definition
from .types import DifferenceRule, Differences

_RULES = {
    "forward": "(f[1] - f[0])/(x[1] - x[0])",
    "backward": "(f[0] - f[-1])/(x[0] - x[-1])",
    "centered": "(f[1] - f[-1])/(x[1] - x[-1])",
    "averaged": "((f[1] - f[0])/(x[1] - x[0]) + (f[0] - f[-1])/(x[0] - x[-1]))/2",
}
CLOSED_RULES = ("forward", "backward", "centered")  # single quotients, which obey the chain rule


@dataclass(frozen=True)
class Rule:
    """A formula for f'(x) in the nodes f[k] and x[k]."""

    name: str
    expr: Expr

    @property
    def offsets(self) -> list[int]:
        return [int(leaf.indices[0]) for leaf in leaves(self.expr) if leaf.is_Indexed]

    def __call__(self, value: Callable[[int], Expr], argument: Callable[[int], Expr]) -> Expr:
        read = {"f": value, "x": argument}
        found = sorted(nodes(self.expr), key=lambda n: (n.base.label.name, n.indices))
        values = {n: read[n.base.label.name](int(n.indices[0])) for n in found}
        return substitute(self.expr, values)


def read_rules(differences: Differences, definition: Definition) -> dict[str, Rule]:
    """Return the rule of each function."""
    names = list(definition.signatures)
    if not isinstance(differences, Mapping):
        return dict.fromkeys(["", *names], _read_rule(differences, definition))
    given = {str(key).partition("(")[0].rstrip("'"): rule for key, rule in differences.items()}
    for name in given.keys() - names:
        raise InputError(
            f"{name!r} in differences is no function of the group.{suggestion(name, names)}"
        )
    return {name: _read_rule(given.get(name, "forward"), definition) for name in names}


def _read_rule(rule: DifferenceRule, definition: Definition) -> Rule:
    if isinstance(rule, str) and rule in _RULES:
        return Rule(rule, to_sympy(_RULES[rule]))
    if callable(rule) and not isinstance(rule, sympy.Expr):
        rule = rule(sympy.IndexedBase("f"), sympy.IndexedBase("x"))
    if not isinstance(rule, str | sympy.Expr) or "[" not in str(rule):
        raise InputError(
            f"differences={rule!r} is unknown: use one of {', '.join(map(repr, _RULES))}, or a "
            f"formula such as {_RULES['forward']!r}.{suggestion(rule, _RULES)}"
        )
    expr, renamed = to_sympy(rule, equation=False), {}
    require_elementary(expr)
    require_real(expr)
    for leaf in (leaf for leaf in leaves(expr) if leaf.is_Indexed):
        label = str(leaf.base.label)
        if len(leaf.indices) > 1 or label not in (
            "f",
            "x",
            *definition.signatures,
            *definition.variables,
        ):
            raise InputError(f"A rule for differences holds nodes f[k] and x[k], not {leaf}.")
        is_value = label in definition.signatures or (
            label == "f" and label not in definition.variables
        )
        renamed[leaf] = node("f" if is_value else "x", int(leaf.indices[0]))
    found = Rule(str(rule), expr.xreplace(renamed))
    _check_consistent(found)
    return found


def _check_consistent(rule: Rule) -> None:
    """Try the rule on f = x^3 + x at x = 1, whose derivative is 4, with a tiny step."""

    def argument(k: int) -> Expr:
        return 1 + sympy.Rational(k, 10**20) + sympy.Rational(k * k, 10**40)

    error = rule(lambda k: argument(k) ** 3 + argument(k), argument) - 4
    if not (error.is_number and error.is_finite and abs(error.evalf(60)) < 1e-9):
        raise InputError(f"differences={rule.name!r} does not tend to f'(x) as the steps shrink.")


def side(rules: Sequence[Rule]) -> str:
    """Return the kind of discrete jet that goes with some rules."""
    kinds = {(min(rule.offsets) < 0, max(rule.offsets) > 0) for rule in rules}
    if kinds == {(True, False)}:
        return "backward"
    return "centered" if kinds == {(True, True)} else "forward"


def jet_offsets(kind: str, order: int, dimension: int) -> list[Orders]:
    signs = {"forward": (1,), "backward": (-1,), "centered": (1, -1)}[kind]
    found = {
        tuple(sign * k for sign, k in zip(choice, orders, strict=True)): None
        for orders in orders_up_to(order, dimension)
        for choice in itertools.product(signs, repeat=dimension)
    }
    return list(found)


def difference(kind: str, orders: Orders, value: Callable[[Orders], Expr | Symbol]) -> Expr:
    """Return the repeated difference that stands for a derivative in the indices."""
    terms = []
    for choice in itertools.product(*(_weights(kind, order).items() for order in orders)):
        offsets, weights = zip(*choice, strict=True)
        terms.append(product([*weights, sympy.S(value(offsets))]))
    return total(terms)


@cache
def _weights(kind: str, order: int) -> dict[int, Expr]:
    starts = {"forward": [0], "backward": [order], "centered": [order // 2, (order + 1) // 2]}[kind]
    weights: dict[int, Expr] = {}
    for start, k in itertools.product(starts, range(order + 1)):
        weight = sympy.Rational((-1) ** (order - k) * math.comb(order, k), len(starts))
        weights[k - start] = weights.get(k - start, 0) + weight
    return {offset: weight for offset, weight in weights.items() if weight}
