"""The identities among Bessel functions, for both fields (DLMF 10.4 to 10.6, and 10.27 to 10.29).

At one argument, two neighbouring orders of a kind give all that differ from them by whole numbers.
J and Y, or I and K, also give the orders of opposite sign, and share a Wronskian. So three of these
functions are unrelated, unless the order is half an odd number, when all are elementary.
"""

from __future__ import annotations

import sympy
from sympy import Expr, cos, exp, pi, sin, sqrt

from pdisc._formula.building import CLASSES

_KINDS = {CLASSES.besselj: "J", CLASSES.bessely: "Y", CLASSES.besseli: "I", CLASSES.besselk: "K"}
_FUNCTIONS = {kind: function for function, kind in _KINDS.items()}
_PARTNERS = {"J": "Y", "Y": "J", "I": "K", "K": "I"}
# The signs a and b in the recurrence C[n + 1] = a*2*n/z*C[n] + b*C[n - 1].
_RECURRENCES = {"J": (1, -1), "Y": (1, -1), "I": (-1, 1), "K": (1, 1)}


def is_bessel(function: type) -> bool:
    return function in _KINDS


class BesselBasis:
    """Keeps the functions that it meets first, and writes later ones in them.

    Equal orders and equal arguments must come as equal expressions, as a field writes them.
    """

    def __init__(self) -> None:
        # By kind, order without its whole part, and argument: the lower of the two kept orders,
        # and whether the other kind was there before.
        self._kept: dict[tuple[str, Expr, Expr], tuple[Expr, bool]] = {}

    def rewritten(self, function: type, order: Expr, z: Expr) -> Expr | None:
        """Return a call in ones that are nearer to the kept ones, or None if it is kept itself."""
        kind, partner = _KINDS[function], _PARTNERS[_KINDS[function]]
        if z == 0:
            return sympy.S(int(order == 0)) if kind in "JI" and order.is_nonnegative else None
        if order.is_Integer and kind in "JI" and z.could_extract_minus_sign():
            return (-1) ** order * function(order, -z)
        if _fraction(order) == sympy.S.Half:
            if abs(order) == sympy.S.Half:
                return _elementary(kind, order, z)
            return _by_recurrence(kind, order, z, downwards=order > 0)
        opposite = any((k, _fraction(-order), z) in self._kept for k in (kind, partner))
        if opposite and not order.is_Integer:
            return _reflected(kind, -order, z)
        other = self._kept.get((partner, _fraction(order), z))
        first = (other[0], True) if other else (order, False)
        lowest, is_second = self._kept.setdefault((kind, _fraction(order), z), first)
        if (step := sympy.expand(order - lowest)) not in (0, 1):
            return _by_recurrence(kind, order, z, downwards=step > 0)
        return _by_wronskian(kind, lowest, z) if is_second and step == 1 else None


def _fraction(order: Expr) -> Expr:
    number, rest = sympy.expand(order).as_coeff_Add()
    return number % 1 + rest


def _by_recurrence(kind: str, order: Expr, z: Expr, downwards: bool) -> Expr:
    function, (a, b) = _FUNCTIONS[kind], _RECURRENCES[kind]
    if downwards:
        return a * 2 * (order - 1) / z * function(order - 1, z) + b * function(order - 2, z)
    return b * (function(order + 2, z) - a * 2 * (order + 1) / z * function(order + 1, z))


def _by_wronskian(kind: str, order: Expr, z: Expr) -> Expr:
    """The next order of one kind, from this order of it and both orders of its partner."""
    own, other = _FUNCTIONS[kind], _FUNCTIONS[_PARTNERS[kind]]
    crossed = other(order + 1, z) * own(order, z)
    tops = {"J": crossed + 2 / (pi * z), "Y": crossed - 2 / (pi * z)}
    return tops.get(kind, 1 / z - crossed) / other(order, z)


def _reflected(kind: str, order: Expr, z: Expr) -> Expr:
    """The function of minus this order."""
    own, other = _FUNCTIONS[kind](order, z), _FUNCTIONS[_PARTNERS[kind]](order, z)
    c, s = cos(pi * order), sin(pi * order)
    reflections = {
        "J": c * own - s * other,
        "Y": c * own + s * other,
        "I": own + 2 * s * other / pi,
    }
    return reflections.get(kind, own)


def _elementary(kind: str, order: Expr, z: Expr) -> Expr:
    """The orders 1/2 and -1/2."""
    growth, decay = exp(z) / 2, exp(-z) / 2
    above, below = {
        "J": (sin(z), cos(z)),
        "Y": (-cos(z), sin(z)),
        "I": (growth - decay, growth + decay),
        "K": (pi * decay, pi * decay),
    }[kind]
    return sqrt(2 / (pi * z)) * (above if order > 0 else below)
