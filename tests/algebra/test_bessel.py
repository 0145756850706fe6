"""Both fields know the identities among Bessel functions, and invent none."""

import itertools

import pytest
import sympy

from pdisc._algebra.normal_form import NormalForm
from pdisc._formula.symbolic import to_sympy
from pdisc.theory._lie.field.tower import in_tower

POINT = {sympy.Symbol("x"): sympy.Rational(9, 7), sympy.Symbol("n"): sympy.Rational(3, 11)}


def in_normal_form(exprs):
    return list(map(NormalForm().reduce, exprs))


def in_the_tower(exprs):
    return in_tower(lambda tower: [tower.write(tower.convert(expr)) for expr in exprs])


FIELDS = pytest.mark.parametrize("reduced", [in_normal_form, in_the_tower])


@FIELDS
@pytest.mark.parametrize("kinds", ["jy", "yj", "ik", "ki"])
@pytest.mark.parametrize("order", ["1", "1/2", "1/3", "n"])
def test_values_are_kept(reduced, kinds, order):
    calls = itertools.product(kinds, (order, f"{order} + 2", f"-{order} - 1"))
    exprs = [to_sympy(f"bessel{kind}({n}, x)") for kind, n in calls]
    for expr, result in zip(exprs, reduced(exprs), strict=True):
        assert float(result.xreplace(POINT)) == pytest.approx(float(expr.xreplace(POINT)), 1e-11)


@FIELDS
@pytest.mark.parametrize(
    "identity",
    [
        "besselj(n - 1, 2*x) + besselj(n + 1, 2*x) - n*besselj(n, 2*x)/x",
        "besselk(-n, x) - besselk(n, x)",
        "bessely(-3, x) + bessely(3, x)",
        "besseli(1, 1 - x) + besseli(1, x - 1)",
        "besselj(1, x)*bessely(0, x) - besselj(0, x)*bessely(1, x) - 2/(pi*x)",
        "besseli(n, x)*besselk(n + 1, x) + besseli(n + 1, x)*besselk(n, x) - 1/x",
        "besselj(3/2, x)*sqrt(pi*x/2) - sin(x)/x + cos(x)",
    ],
)
def test_identities_are_seen(reduced, identity):
    assert reduced([to_sympy(identity)]) == [0]
