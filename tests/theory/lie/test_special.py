"""Special values of parameters, against the classifications in the books."""

import pytest
import sympy

import pdisc
from pdisc.theory import _symmetries


@pytest.mark.parametrize(
    ("equation", "cases"),
    [
        ("u_t = (u^n*u_x)_x", ["n = 0", "n = -4/3"]),
        ("u_t + u*u_x + u_xxx + a*u/t = 0", ["a = 0", "a = 1/2"]),
        ("u_t = u_x^n*u_xx", ["n = 0", "n = -2"]),
        ("y'' = x^n*y^2", ["n = 0", "n = -5", "n = -15/7", "n = -20/7"]),
        ("y'' + a*y' + y - y^2 = 0", ["a = 5*sqrt(6)/6", "a = -5*sqrt(6)/6"]),
        ("y'' + a*y' + b*y + y^3 = 0", ["b = 2*a**2/9"]),
        ("i*q_t + q_xx + abs(q)^p*q = 0", ["p = 0", "p = 4"]),
        ("u_t + u*u_x = u_xx", []),
        ("y'' = 6*y^2 + x + a", []),
    ],
)
def test_the_special_values_are_the_known_ones(equation, cases):
    expected = [{name: sympy.S(value)} for name, value in (case.split(" = ") for case in cases)]
    assert list(pdisc.symmetries(equation).special) == expected


def test_a_case_within_another_is_listed_only_if_it_has_more():
    special = pdisc.symmetries("u_t = (u^n*u_x)_x + b*u^m").special
    assert {"b": 0} in special
    assert {"m": sympy.Rational(-1, 3), "n": sympy.Rational(-4, 3)} in special
    assert not any({"b", "m"} <= case.keys() for case in special)


def test_they_are_sought_only_when_asked_for(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr(_symmetries, "special_values")
        found = pdisc.symmetries("u_t = (u^n*u_x)_x")
        assert len(found.group.generators()) == found.dimension
    with pdisc.theory.time_limit(1e-9):
        assert "ran out of time" in repr(found)
    assert "more for: n = -4/3\n  special values: the list may be incomplete" in repr(found)
