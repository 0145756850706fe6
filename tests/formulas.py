"""Comparison of formulas by SymPy's own evaluation, which owes nothing to the engine."""

import random

import sympy

from pdisc._formula.symbolic import leaves, to_sympy


def S(formula):
    return to_sympy(formula, functions=True)


def same(left, right, at=None):
    """Compare at three random points, or at those that `at` makes from a random generator."""
    difference = S(left) - S(right)
    calls = difference.atoms(sympy.Derivative), difference.atoms(sympy.core.function.AppliedUndef)
    for found in calls:
        difference = difference.xreplace({call: sympy.Symbol(str(call)) for call in found})
    for seed in range(3):
        rng = random.Random(seed)
        point = {leaf: rational(rng) for leaf in sorted(leaves(difference), key=str)}
        point.update(at(rng) if at else {})
        value = difference.xreplace(point)
        if value != 0 and not abs(value.evalf(50)) < 1e-30:
            return False
    return True


def rational(rng):
    return sympy.Rational(rng.randint(100, 999), 701)
