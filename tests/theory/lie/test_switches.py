"""Equations that jump: a symmetry must hold on both sides of a switch, and must not move it."""

import math

import numpy as np
import pytest
import sympy

import pdisc
from pdisc import PseudoGroup
from pdisc._formula.equations import read_equations
from pdisc.theory._symmetries import restricted

# Each equation with all its generators, found by hand.
ALGEBRAS = {
    "u_tt + u = heaviside(t - 1)": ["cos(t) d/du", "sin(t) d/du"],
    "u_tt = heaviside(t - 1)": ["d/du", "t d/du", "(t - 1) d/dt + 2*u d/du"],
    "y_xx = sign(y)": ["d/dx", "x d/dx + 2*y d/dy"],
    "u_tt + u + sign(u_t) = 0": ["d/dt"],
    "u_t = u_xx + max(u, 0)^2": ["d/dx", "d/dt", "x d/dx + 2*t d/dt - 2*u d/du"],
    "u_t = u_xx + min(u, 1)": ["d/dx", "d/dt"],
    "u_t + abs(u)*u_x = u_xx": ["d/dx", "d/dt", "x d/dx + 2*t d/dt - u d/du"],
    "u_t = u_xx + u^2*heaviside(x - 2*t)": ["2 d/dx + d/dt"],
    "u_t = u_xx + u^2*heaviside(1 - abs(x))": ["d/dt"],
    "u_t = u_xx + u^2*heaviside(sqrt(x) - 1)": ["d/dt"],
    "u_t = u_xx + u_x/abs(x)": ["d/dt", "d/du", "u d/du", "x d/dx + 2*t d/dt"],
    "u_t = u_xx + u*log(abs(u))": [
        "d/dx",
        "d/dt",
        "u*exp(t) d/du",
        "2*exp(t) d/dx - u*x*exp(t) d/du",
    ],
    "u_tt + u^3 = sign(sin(t))": [],
    "u_t = u_xx + u_yy + u^2*heaviside(1 - x^2 - y^2)": ["d/dt", "y d/dx - x d/dy"],
}


def generators(found):
    return [row.split(" = ")[1] for row in repr(found).splitlines() if row.startswith("  v")]


@pytest.mark.parametrize("equation", ALGEBRAS)
def test_only_the_symmetries_that_keep_the_switch_are_found(equation):
    found = pdisc.symmetries(equation)
    assert generators(found) == ALGEBRAS[equation]
    assert found.dimension == found.jet_dimension(3) == len(ALGEBRAS[equation])
    assert "note: The equation switches at" in repr(found)


def test_the_sign_of_a_parameter_is_no_switch():
    found = pdisc.symmetries("u_t = u_xx + abs(a)*u^2")
    assert found.dimension == 3
    assert "switch" not in repr(found)


def test_a_function_must_vanish_at_the_switch():
    equation = "u_xy = exp(u)*heaviside(x - 1)"
    found = pdisc.symmetries(equation)
    assert found.dimension == math.inf
    assert found.constraints == (sympy.Eq(sympy.Function("g")(1), 0),)
    assert found.group.transform("x", {"c3": 5}) == sympy.S("5*x - 4")


def test_a_solver_gets_no_group_that_moves_the_switch():
    equations = read_equations("u_t + u*u_x = u_xx + heaviside(t - 1)")
    kept = restricted(equations, [("t", ("x",))]).generators
    assert [field("t") for field in kept] == [0, 0]  # the shift in x, and the boost


def test_a_forcing_that_is_switched_on_is_felt():
    sol = pdisc.solve_ode("u_tt + u = heaviside(t - 1)", [0, 3], {"u": 0, "u_t": 0})
    assert sol.u[-1] == pytest.approx(1 - np.cos(2), abs=1e-4)


@pytest.mark.parametrize(
    ("action", "equation", "holds"),
    [
        ({"t": "t + a", "u": "u"}, "u_tt + u = heaviside(t - 1)", False),
        ({"t": "t + a", "u": "u"}, "u_tt + u = (t - 700)/abs(t - 700)", False),
        ({"t": "t + a", "u": "u"}, "u_tt + u = sign(sin(t))", False),
        ({"t": "t + a", "u": "u"}, "u_tt + u = heaviside(1 - abs(t))", False),
        ({"t": "t", "u": "u + a"}, "u_tt = sign(u)", False),
        ({"t": "t", "u": "u + a*t"}, "u_tt = sign(u_t)", False),
        ({"t": "a*t", "u": "a^2*u"}, "u_tt = heaviside(t - 1)", False),
        ({"t": "a*t", "u": "a^2*u"}, "u_tt = heaviside(t)", True),
        ({"t": "a*(t - 1) + 1", "u": "a^2*u"}, "u_tt = heaviside(t - 1)", True),
        ({"t": "t + a", "u": "u + b"}, "u_tt = sign(u_t)", True),
        ({"t": "t", "u": "u + a*sin(t)"}, "u_tt + u = sign(sin(t))", True),
    ],
)
def test_is_symmetry_looks_across_the_switch(action, equation, holds):
    assert PseudoGroup(action).is_symmetry(equation).holds is holds


def test_a_jump_that_moves_is_no_invariant():
    shift = PseudoGroup({"x": "x + a", "u": "u"})
    assert not shift.is_invariant("heaviside(x - 1)")
    assert not shift.discretize().is_symmetry("u[1] - u[0] = heaviside(x[0] - 1)")
    assert shift.is_invariant("heaviside(u - 1)")
