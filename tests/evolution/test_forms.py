"""Equations as they are written: each form at its order, fluxes, names and parameters."""

import numpy as np
import pytest
import sympy
from equation_forms import FORMS
from evolution_cases import period
from numpy import cosh, exp, pi, sin
from scipy.integrate import trapezoid

import pdisc

slow = pytest.mark.slow
QUICK = {
    *((name, True) for name in ("Ginzburg-Landau", "Camassa-Holm", "Keller-Segel", "thin film")),
    *((name, False) for name in ("wave", "beam", "improved Boussinesq", "Cahn-Hilliard")),
    *((name, False) for name in ("Schroedinger", "porous medium", "radiation")),
}
UNIT = np.linspace(0, 1, 51)


@pytest.mark.parametrize(
    ("name", "periodic", "order"),
    [
        pytest.param(
            name, periodic, order, marks=[] if (name, periodic) in QUICK and order == 4 else slow
        )
        for name in FORMS
        for periodic in (True, False)
        for order in (2, 4, 6, 8)
        if (name, periodic, order) != ("absorbing", False, 8)  # it is lowered, with a warning
    ],
)
def test_the_order(name, periodic, order):
    cells = 40 if periodic else 64
    coarse, fine = (FORMS[name].solved(n, periodic, order=order)[1] for n in (cells, 2 * cells))
    assert np.log2(coarse / fine) > order - (0.5 if periodic else 0.8) or fine < 2e-10


def barenblatt(x, t, m):
    return t ** (-1 / (m + 2)) * np.maximum(1 - m / (2 * m + 4) * x**2 / t ** (2 / (m + 2)), 0) ** (
        1 / m
    )


@pytest.mark.parametrize(
    ("equation", "m", "options", "error"),
    [
        ("u_t = (u*u_x)_x", 1, {}, 2e-3),
        ("u_t = (u*u_x)_x", 1, {"step": 0.02}, 2e-3),
        ("u_t = (u^1.5)_xx/1.5", 0.5, {}, 2e-4),
        pytest.param("u_t = (u^2*u_x)_x", 2, {"order": 8}, 5e-2, marks=slow),
    ],
)
def test_a_front_enters_a_dry_medium_and_the_mean_is_kept(equation, m, options, error):
    x = np.linspace(-8, 8, 201)
    sol = pdisc.evolve(equation, x, [1, 5], barenblatt(x, 1, m), group=None, **options)
    assert np.abs(sol.u[-1] - barenblatt(x, 5, m)).max() < error and sol.u.min() > -1e-12
    assert sol.u[-1].sum() == pytest.approx(sol.u[0].sum(), rel=1e-14)


def test_the_product_rule_does_not_keep_the_mean():
    runs = [
        pdisc.evolve(f"u_t = {flux}", period(32), [0, 1], "2 + sin(x)", group=None)
        for flux in ("(exp(u/2)*u_x)_x", "exp(u/2)*(u_xx + u_x^2/2)")
    ]
    as_flux, by_rule = (abs(sol.u[-1, 1:].mean() - 2) for sol in runs)
    assert as_flux < 1e-14 and by_rule > 1e-7


@pytest.mark.parametrize("order", [4, *(pytest.param(order, marks=slow) for order in (2, 6, 8))])
def test_nothing_leaks_through_a_wall(order):
    """Particles settle against one wall, in a layer that any leak would feed."""
    walls, x = dict.fromkeys(("left", "right"), "u_x + 10*u = 0"), np.linspace(0, 1, 101)
    options = {"boundary": walls, "order": order, "group": None}
    sol = pdisc.evolve("u_t = (u_x + 10*u)_x", x, [0, 10, 1e4], 1, **options)
    assert sol.u[2] == pytest.approx(sol.u[1], rel=1e-7)
    assert sol.u[2] == pytest.approx(10 * exp(-10 * x), abs=0.1 if order == 2 else 2e-3)


@pytest.mark.parametrize(
    ("equations", "conditions", "initial"),
    [
        (
            ["u_t = u_xx - (u*c_x)_x", "c_xx - c + u = 0"],
            ["u_x = u*c_x", "c_x = 0"],
            "15 + cos(pi*x)",
        ),
        ("u_t = (u^2*u_x)_x", "u^2*u_x = 0", "max(1 - 9*x^2, 0)"),
        ("u_t = ((1 + 9*heaviside(x - 0.4))*u_x)_x", "u_x = 0", 1.0 * (UNIT == 0)),
        ("u_t = u_xx", "u_x = 0", np.random.default_rng(0).random(51)),
    ],
)
def test_between_mirrors_the_total_is_kept_to_rounding(equations, conditions, initial):
    walls = dict.fromkeys(("left", "right"), conditions)
    sol = pdisc.evolve(equations, UNIT, [0, 10], initial, boundary=walls, group=None)
    assert trapezoid(sol["u"][1]) == pytest.approx(trapezoid(sol["u"][0]), rel=1e-13)


@pytest.mark.parametrize(
    ("equation", "exact"),
    [
        ("u_t = u_xx", "exp(-pi^2*t)*cos(pi*x)"),
        ("u_t = u_xx + x^2*(2*x - 3) - t*(12*x - 6)", "t*x^2*(2*x - 3)"),
        ("u_t = u_xx + u_x + pi*sin(pi*x)*exp(-pi^2*t)", "exp(-pi^2*t)*cos(pi*x)"),
    ],
)
def test_only_an_even_equation_is_reflected(equation, exact):
    options = {"boundary": dict.fromkeys(("left", "right"), "u_x = 0"), "order": 6, "tol": 1e-10}
    sol = pdisc.evolve(equation, UNIT, [0, 0.1], exact, group=None, **options)
    wanted = sympy.lambdify(sympy.symbols("x t"), sympy.sympify(exact))(UNIT, 0.1)
    assert sol.u[-1] == pytest.approx(wanted, abs=1e-8)


def test_a_front_leaves_a_wall():
    walls = {"left": "u = t^2/4", "right": "u = 0"}
    sol = pdisc.evolve("u_t = (sqrt(u)*u_x)_x", 2 * UNIT, [0, 1], 0, boundary=walls, group=None)
    assert sol.u[-1] == pytest.approx(np.maximum(1 - 2 * UNIT, 0) ** 2 / 4, abs=1e-4)


def test_a_depth_that_turns_negative_ends_the_run():
    with pytest.raises(pdisc.BreakdownError, match="left the domain"):
        pdisc.evolve("u_t = (sqrt(u)*u_x)_x - 1", period(32), [0, 3], "2 + sin(x)", group=None)


@pytest.mark.parametrize(
    ("conductivity", "error"),
    [
        ("1e-3 + heaviside(x - 0.6)", 1e-9),
        (lambda x: 1e-3 + (x > 0.6), 0.02),
        pytest.param("0.501 + tanh((x - 0.6)/1e-4)/2", 1e-9, marks=slow),
    ],
)
def test_layered_media(conductivity, error):
    options = {"boundary": "x", "parameters": {"k": conductivity}}
    sol = pdisc.evolve("u_t = (k*u_x)_x", UNIT, [0, 1e5], "x", **options)
    resistance = np.minimum(UNIT, 0.6) / 1e-3 + np.maximum(UNIT - 0.6, 0) / 1.001
    assert sol.u[-1] == pytest.approx(resistance / resistance[-1], abs=error)


def test_a_condition_that_vanishes_at_its_wall_is_dropped():
    x, walls = 2 * UNIT - 1, dict.fromkeys(("left", "right"), "(1 - x^2)*u_x = 0")
    sol = pdisc.evolve("u_t = ((1 - x^2)*u_x)_x", x, [0, 1], "x", boundary=walls, group=None)
    assert sol.u[-1] == pytest.approx(x * exp(-2), abs=1e-5)


def test_a_flux_that_is_singular_at_a_wall():
    root = 3.8317059702075125  # of J1
    sol = pdisc.evolve("u_t = (u_r + u/r)_r", UNIT, [0, 0.1], f"besselj(1, {root}*r)", boundary=0)
    assert sol.u[-1] == pytest.approx(sol.u[0] * exp(-0.1 * root**2), abs=1e-6)


@pytest.mark.parametrize("given", ["1 + x", 1 + UNIT, lambda x: 1 + x, lambda x, t: 1 + x + 0 * t])
@pytest.mark.parametrize("flux", ["(D*u_x)_x", pytest.param("D(x)*u_xx + D_x*u_x", marks=slow)])
def test_a_parameter_that_varies(flux, given):
    options = {"boundary": "x", "parameters": {"D": given}, "group": None}
    sol = pdisc.evolve(f"u_t = {flux}", UNIT, [0, 9], "x", **options)
    assert sol.u[-1] == pytest.approx(np.log2(1 + UNIT), abs=1e-6)


@pytest.mark.parametrize("given", [lambda x, t: 2 * t, lambda t: 2 * t, lambda t, x: 2 * t])
def test_a_parameter_that_varies_in_time(given):
    sol = pdisc.evolve("u_t = D*u_xx", period(64), [0, 1], "sin(x)", parameters={"D": given})
    assert sol.u[-1] == pytest.approx(sin(period(64)) / np.e, abs=1e-6)


def test_a_soliton_runs_backward_and_the_result_is_complex():
    nls, x = "i*q_t + q_xx/2 + abs(q)^2*q = 0", np.linspace(-20, 20, 401)
    sol = pdisc.evolve(nls, x, [0, -1, -2], "exp(i*x)*sech(x)")
    assert sol.unknowns == ("q",) and "would lose their period" in sol.message
    assert sol["q"][-1] == pytest.approx(exp(1j * x) / cosh(x + 2), abs=1e-4)


@pytest.mark.parametrize(
    "wall", ["exp(i*t - (1 + i)*x/sqrt(2))", lambda x, t: exp(1j * t - 1j**0.5 * x)]
)
def test_a_wall_makes_the_unknown_complex(wall):
    sol = pdisc.evolve("u_t = u_xx", UNIT, [0, 2], 0, boundary=wall, group=None)
    assert sol.u[-1] == pytest.approx(exp(2j - 1j**0.5 * UNIT), abs=1e-5)


def test_a_real_unknown_stays_real_beside_a_complex_one():
    zakharov = ["i*E_t + E_xx = n*E", "n_tt - n_xx = (abs(E)^2)_xx"]
    data, x = {"E": "sqrt(2)*sech(x)", "n": "-2*sech(x)^2", "n_t": 0}, np.linspace(-20, 20, 401)
    sol = pdisc.evolve(zakharov, x, [0, 1], data, group=None)
    assert sol["E"][-1] == pytest.approx(2**0.5 * exp(1j) / cosh(x), abs=1e-4)
    assert sol["n"].dtype == sol["n_t"].dtype == float and np.abs(sol["n_t"]).max() < 1e-3


def test_an_option_is_priced_backward_on_falling_nodes():
    equation = "V_t + 0.02*S^2*V_SS + 0.05*S*V_S - 0.05*V = 0"
    prices, walls = np.linspace(300, 0, 301), {"left": "V = 0", "right": "V_S = 1"}
    sol = pdisc.evolve(equation, prices, [1, 0], "max(S - 100, 0)", boundary=walls, group=None)
    assert np.array_equal(sol.x[-1], prices) and sol.u[-1, 200] == pytest.approx(10.4506, abs=3e-3)
    assert sol.resample(100)[-1] == pytest.approx(sol.u[-1, 200])


def test_a_callable_at_a_wall_is_differentiated_for_a_mixed_derivative():
    options = {"boundary": lambda x, t: sin(x - t / 2), "group": None}
    sol = pdisc.evolve("u_t + u_x - u_xxt = 0", 3 * UNIT, [0, 2], "sin(x)", **options)
    assert sol.u[-1] == pytest.approx(sin(3 * UNIT - 1), abs=1e-5)


@pytest.mark.parametrize(
    ("condition", "start", "end"),
    [("u_x = (1000^4 - u^4)/1e6", 3, 1000), ("u_x = 1 - u*abs(u)^0.25", 0, 1)],
)
def test_a_strongly_nonlinear_wall(condition, start, end):
    walls = {"left": "u_x = 0", "right": condition}
    sol = pdisc.evolve("u_t = u_xx", UNIT, [0, 30], start, boundary=walls, group=None)
    assert sol.u[-1] == pytest.approx(end, rel=1e-5)


def test_a_clamped_wall_that_says_nothing_of_the_potential():
    walls = dict.fromkeys(("left", "right"), ("u = 0", "u_x = 0"))
    sol = pdisc.evolve(
        ["u_t = v_xx + 24", "v = -u_xx"], UNIT, [0, 1], 0, boundary=walls, group=None
    )
    assert sol["u"][-1] == pytest.approx(UNIT**2 * (1 - UNIT) ** 2, abs=1e-8)
    assert sol["v"][-1] == pytest.approx(12 * UNIT * (1 - UNIT) - 2, abs=1e-6)


def test_a_constraint_gives_the_data_that_are_left_out():
    equations = ["m_t = u_x", "m = u - u_xx", "w = u^2"]
    sol = pdisc.evolve(equations, period(64), [0, 2], {"u": "sin(x)"}, group=None)
    assert sol["m"][0] == pytest.approx(2 * sin(period(64)), abs=1e-12)
    assert sol["w"] == pytest.approx(sin(sol.x + sol.t[:, None] / 2) ** 2, abs=1e-4)


@slow
def test_conditions_that_hold_several_unknowns():
    """Ions between blocking electrodes come to Boltzmann's distribution."""
    equations = ["p_t = (p_x + p*f_x)_x", "n_t = (n_x - n*f_x)_x", "-f_xx/10 = p - n"]
    blocked = ["p_x + p*f_x = 0", "n_x - n*f_x = 0"]
    walls = {"left": [*blocked, "f = -1"], "right": [*blocked, "f = 1"]}
    sol = pdisc.evolve(equations, np.linspace(-1, 1, 201), [0, 5], {"p": 1, "n": 1}, boundary=walls)
    assert np.ptp(sol["p"][-1] * exp(sol["f"][-1])) < 1e-3


@pytest.mark.parametrize(
    ("equation", "x", "initial", "time"),
    [
        ("u_τ + u_ξ = 0", period(64), sin(period(64)), "τ"),
        ("u_a + u_b = 0", period(64), "sin(b)", "a"),
        ("u_a + u_b = 0", {"a": period(64)}, sin(period(64)), "b"),
        ("u_y + u_x = 0", period(64), sin(period(64)), "y"),
        ("u_time + u_pos = 0", {"pos": period(64)}, np.sin, "time"),
        ("u_z + u_t + u_ttt/1e9 = 0", period(64), "sin(t)", "z"),
    ],
)
def test_names_and_data_tell_which_is_time(equation, x, initial, time):
    sol = pdisc.evolve(equation, x, [0, 1], initial, group=None)
    assert sol.independent[-1] == time and sol.u[-1] == pytest.approx(sin(period(64) - 1), abs=1e-4)


def test_names_that_do_not_tell_are_refused():
    with pytest.raises(pdisc.InputError, match=r"Either of a and b could be time.*dict"):
        pdisc.evolve("u_a + u_b = 0", period(64), [0, 1], sin(period(64)))


def test_a_name_that_only_sympy_can_write():
    x, t, nu = sympy.symbols(r"x t \nu")
    u = sympy.Function("u")(x, t)
    equation = sympy.Eq(u.diff(t), nu * u.diff(x, 2))
    sol = pdisc.evolve(equation, period(64), [0, 1], "sin(x)", group=None, parameters={nu: 1})
    assert 0 < sol.error_estimate().max() < 1e-5


@pytest.mark.parametrize(
    ("equation", "options", "cause"),
    [
        (["u_t = v_x", "u_x = 1"], {"boundary": {"u": 0}}, "do not determine v"),
        (
            ["u_t = u_xx + v_x", "v_xx = u"],
            {"boundary": {side: ["u = 0", "v_x = 0"] for side in ("left", "right")}},
            "only up to a constant",
        ),
        ("u_tt + u_xx = 0", {"initial": {"u": 0, "u_t": 0}}, "ill-posed"),
        ("u_tt = u_xx", {"initial": {"u": 0}}, "it needs u, u_t"),
        (
            "u_tt = u_xx",
            {"initial": {"u": 0, "u_t": 0}, "boundary": {"left": "u_t = 1", "right": "u = 0"}},
            "only a rate",
        ),
        ("u_t + u_z = 0", {"initial": "sin(2*pi*t)"}, "could be time"),
        ("u_t = a*u_xx", {"parameters": {"a": "b", "b": "2*a"}}, "refers to itself"),
        ("(a*u)_t = u_xx", {"parameters": {"a": lambda x, t: 1 + t}}, "give a as a formula"),
        ("u_t = u_xx", {"boundary": 0, "order": "spectral"}, "needs periodic data"),
        ("u_t = u_xx", {"boundary": {"left": "u^2 = -1", "right": "u = 0"}}, "no solution"),
        ("u_t = u_xx", {"accuracy": 1e-6, "step": 0.1}, "leave out step"),
        ("u_t = u_xx + u_yy", {"x": {"x": UNIT, "y": UNIT}, "boundary": 0}, "one dimension only"),
        ("u_t = u_xx + u_yy", {"x": {"x": UNIT}}, "all of them but one"),
    ],
)
def test_bad_problems_are_named(equation, options, cause):
    arguments = {"x": UNIT, "t": [0, 1], "initial": "2 + sin(2*pi*x)", "group": None} | options
    with pytest.raises(pdisc.InputError, match=cause):
        pdisc.evolve(equation, **arguments)


@slow
def test_fifty_equations():
    equations = [f"u{k}_t = u{k}_xx + u{(k + 1) % 50}" for k in range(50)]
    data = dict.fromkeys((f"u{k}" for k in range(50)), "sin(pi*x)")
    sol = pdisc.evolve(equations, UNIT, [0, 0.1], data, boundary=dict.fromkeys(data, 0))
    assert sol["u7"][-1] == pytest.approx(exp(0.1 - pi**2 / 10) * sin(pi * UNIT), abs=1e-6)
    assert "more than 12 unknowns" in sol.message
