"""Groups that are neither in the paper nor in the catalogue, with invariants known by hand."""

import pytest
from formulas import same

from pdisc import PseudoGroup

ROTATED = {"x": "x*cos(r) - y*sin(r) + a", "y": "x*sin(r) + y*cos(r) + b", "u": "u"}
SIMILAR = {"x": "exp(s)*(x*cos(r) - u*sin(r)) + a", "u": "exp(s)*(x*sin(r) + u*cos(r)) + b"}
CASES = {
    "logarithms of slopes": (
        {"x": "f(x)", "y": "g(y)", "u": "u - log(f'(x)) - log(g'(y))"},
        "u_xy",
        "u_xy*exp(-u)",
    ),
    "a root of a slope": (
        {"t": "h(t)", "z": "z", "w": "w*sqrt(h'(t))"},
        "w_tz",
        "w*w_tz - w_t*w_z",
    ),
    "a square of a slope": (
        {"x": "f(x)", "y": "y", "u": "u*f'(x)^2"},
        "u_xy",
        "(u*u_xy - u_x*u_y)/u^(3/2)",
    ),
    "exponentials": (
        {"x": "x", "y": "y", "u": "u*exp(a(x) + b(y))"},
        "u_xy",
        "(u*u_xy - u_x*u_y)/u^2",
    ),
    "two unknowns": ({"x": "f(x)", "u": "u/f'(x)", "v": "v*f'(x)^2"}, "v_x", "u*v_x + 2*u_x*v"),
    "a gauge field": (
        {"x": "x", "t": "t", "u": "u + h_x(x, t)", "v": "v + h_t(x, t)"},
        "u_t - v_x",
        "u_t - v_x",
    ),
    "a moving mesh in three variables": (
        {"x": "x + h(t)", "y": "y", "t": "t", "u": "u + h'(t)"},
        "u_xt",
        "u_xt + u*u_xx",
    ),
    "a pressure, whose function absorbs a product": (
        {"t": "t", "x": "x + a(t)", "u": "u + a'(t)", "w": "w - x*a''(t) + c(t)"},
        "u_t + w_x",
        "u_t + u*u_x + w_x",
    ),
    "rotations by a half-angle tangent": (
        {"x": "(x*(1 - m^2) - 2*m*u)/(1 + m^2) + a", "u": "(2*m*x + (1 - m^2)*u)/(1 + m^2) + b"},
        "u_xx",
        "u_xx/(1 + u_x^2)^(3/2)",
    ),
    "one function twice": (
        {"x": "f(x)", "y": "f(y)", "u": "u/(f'(x)*f'(y))"},
        "u_xy",
        "(u*u_xy - u_x*u_y)/u^3",
    ),
    "a slope in the mesh": ({"x": "f(x)", "y": "y*f'(x)", "u": "u"}, "u_y", "y*u_y"),
    "a redundant constant": (
        {"x": "x", "u": "(a*u + b)/(c*u + d)"},
        "u_xxx",
        "u_xxx/u_x - 3*u_xx^2/(2*u_x^2)",
    ),
    "long names": ({"tau": "f(tau)", "t": "t", "w": "w/f'(tau)"}, "w_t", "w_t/w"),
    "rotations of the plane": (ROTATED, "u_xx + u_yy", "u_xx + u_yy"),
    "similarities": (SIMILAR, "u_xxx", "((1 + u_x^2)*u_xxx - 3*u_x*u_xx^2)/u_xx^2"),
    "boosts": (
        {"x": "x*cosh(r) + u*sinh(r) + a", "u": "x*sinh(r) + u*cosh(r) + b"},
        "u_xx^2",
        "u_xx^2/(1 - u_x^2)^3",
    ),
    "affine maps that keep area": (
        {"x": "a*x + b*u + c", "u": "d*x + (1 + b*d)*u/a + e"},
        "u_xxxx",
        "(3*u_xx*u_xxxx - 5*u_xxx^2)/(3*u_xx^(8/3))",
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_from_definition_to_invariants(case):
    formulas, derivative, invariant = CASES[case]
    group = PseudoGroup(formulas, [name for name in formulas if name in "uvw"])
    continuous = group.moving_frame()
    assert same(continuous.invariantize(derivative), invariant)
    assert continuous.check_equivariance()
    action = group.discretize()
    assert action.check_closure()
    frame = action.moving_frame()
    joint = frame.invariantize(derivative)
    assert action.is_invariant(joint)
    assert frame.check_equivariance()
    assert same(action.continuous_limit(joint).expr, invariant)


def test_a_fixed_parameter_in_an_exponent():
    group = PseudoGroup({"x": "f(x)", "y": "y", "u": "u*f'(x)^k"}, parameters="k")
    step = group.discretize().moving_frame().invariantize("x[1] - x[0]")
    assert same(step, "(x[1] - x[0])*u[0,0]^(-1/k)")


def test_functions_of_characteristics():
    group = PseudoGroup({"x": "x", "t": "t", "u": "u + f(x + t) + g(x - t)"})
    wave = "u[1,0] + u[-1,0] - u[0,1] - u[0,-1]"
    assert group.is_symmetry("u_tt = u_xx")
    assert group.discretize(["x[1] - x[0] = h", "t[1] - t[0] = h"]).is_invariant(wave)
    assert not group.discretize(["x[1] - x[0] = h", "t[1] - t[0] = k"]).is_invariant(wave)


def test_an_identity_that_must_be_given():
    group = PseudoGroup({"x": "log(f(x))", "u": "u"}, identity={"f": "exp(x)"})
    assert same(group.moving_frame().invariantize("u_xx + u"), "u")


@pytest.mark.parametrize("differences", ["backward", "centered"])
def test_other_quotients_give_the_same_limit(differences):
    formulas, derivative, invariant = CASES["logarithms of slopes"]
    action = PseudoGroup(formulas).discretize(differences=differences)
    limit = action.continuous_limit(action.moving_frame().invariantize(derivative))
    assert same(limit.expr, invariant)
    assert limit.order == (2 if differences == "centered" else 1)
