"""`PseudoGroup.move`, for formulas and for computed results."""

import numpy as np
import pytest
import sympy
from substitution import is_zero, parsed, solves

import pdisc

BURGERS, LIOUVILLE = "u_t + u*u_x = u_xx/5", "u*u_xy - u_x*u_y = u^3"
SCHROEDINGER = "i*q_t + q_xx + 2*abs(q)^2*q = 0"


def test_a_constant_becomes_the_heat_kernel():
    group = pdisc.symmetries("u_t = u_xx").group
    assert is_zero(group.move(1, {"c6": 1}) - parsed("exp(-x^2/(1 + 4*t))/sqrt(1 + 4*t)"))
    assert solves("u_t = u_xx", group.move({"u": "x"}, {"c2": -1, "c4": "s", "c5": 2, "c6": "a"}))


def test_a_soliton_is_boosted():
    group = pdisc.symmetries("u_t + 6*u*u_x + u_xxx = 0").group
    moved = group.move("2/cosh(x - 4*t)^2", {"c3": "1/2"})
    assert is_zero(moved - parsed("1/2 + 2/cosh(x - 7*t)^2"))


@pytest.mark.parametrize("f", ["x^3", "exp(x)", "tan(x)", "atan(x)", "sinh(x)", "x + x^2", "x^a"])
def test_a_function_is_inverted(f):
    moved = pdisc.groups.liouville.move("2/(x + y)^2", {"f": f, "g": "y/(1 + y)"})
    assert solves(LIOUVILLE, {"u": moved})
    image = pdisc.groups.liouville.transform("u", {"f": f, "g": "y/(1 + y)"})
    there = moved.subs({"x": parsed(f), "y": parsed("y/(1 + y)")}, simultaneous=True)
    assert is_zero(there - image.subs("u", parsed("2/(x + y)^2")))


def test_a_graph_is_turned():
    line = pdisc.groups.euclidean.move("x", {"theta": "-pi/4"})
    assert line == 0


def test_a_complex_solution_stays_whole():
    group = pdisc.symmetries(SCHROEDINGER).group
    moved = group.move("exp(i*t)/cosh(x)", {"c5": "v", "c4": 2})
    assert solves(SCHROEDINGER, {"q": moved}) and moved.has(sympy.Symbol("v"))
    assert not moved.has(sympy.cos)


@pytest.mark.parametrize(
    ("solution", "element", "error", "message"),
    [
        ("x*y", {"f": "x + sin(x)"}, pdisc.UndecidedError, "Cannot invert"),
        ("x*y", {"h": "x"}, pdisc.InputError, "not among"),
        ("u_x", {}, pdisc.InputError, "formula in x, y"),
        ({"v": "x"}, {}, pdisc.InputError, "each of u"),
    ],
)
def test_refusals(solution, element, error, message):
    with pytest.raises(error, match=message):
        pdisc.groups.liouville.move(solution, element)


def test_one_run_gives_a_family():
    exact = "1 + 0.4*exp(-t/5)*sin(x - t)/(2 + exp(-t/5)*cos(x - t))"
    x = np.linspace(0, 2 * np.pi, 129)
    sol = pdisc.evolve(BURGERS, x, [0, 0.5, 1], exact.replace("t/5", "0").replace("- t", ""))
    element = {"s": 2, "v": "1/3", "p": "1/4"}
    moved = pdisc.groups.burgers.move(sol, element)
    formula = sympy.lambdify(sympy.symbols("x t"), pdisc.groups.burgers.move(exact, element))
    assert np.allclose(moved.t, 4 * sol.t / (1 - sol.t / 4))
    assert np.abs(moved.u - formula(moved.x, moved.t[:, None])).max() < 1e-5
    with pytest.warns(pdisc.AccuracyWarning, match="may not solve"):
        pdisc.groups.kdv.move(sol, {"s": 2})
    with pytest.raises(pdisc.InputError, match="acts on x, y, u"):
        pdisc.groups.liouville.move(sol, {})
    with pytest.raises(pdisc.InputError, match="holds w, which needs a value"):
        pdisc.groups.burgers.move(sol, {"v": "w"})


def test_a_trajectory_is_moved_with_its_derivatives():
    schwarzian = "u_xxx/u_x - 3/2*(u_xx/u_x)^2 = 2"
    sol = pdisc.solve_ode(schwarzian, [0, 0.3, 0.6], {"u": 0, "u_x": 1, "u_xx": 0})
    moved = pdisc.groups.sl2.move(sol, {"b": 1, "c": -1})  # tan(x + pi/4)
    assert np.allclose(moved.u, np.tan(sol.x + np.pi / 4))
    assert np.allclose(moved["u_x"], 1 + moved.u**2)


def test_a_solution_that_is_moved_through_infinity_is_warned_of():
    group = pdisc.PseudoGroup({"x": "x/(1 - a*x)", "y": "y/(1 - a*x)"}, dependent="y")
    sol = pdisc.solve_ode("y'' = 0", [0, 0.5, 1], {"y": 1, "y_x": 0}, group=None)
    with pytest.warns(UserWarning, match="not in the order of x"):
        assert group.move(sol, {"a": 1.5}).x == pytest.approx([0, 2, -2])
