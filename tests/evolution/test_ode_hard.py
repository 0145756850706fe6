"""`solve_ode` ends, and is right or says why not: stiffness, switches, pulses and singularities."""

import contextlib
import pickle
import warnings

import numpy as np
import pytest
import sympy
from numpy import cos, exp, pi, sin, sqrt
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import pdisc
from pdisc._evolution.ode import frame, problem

ROBERTSON = ["a_t = -0.04*a + 1e4*b*c", "b_t = 0.04*a - 1e4*b*c - 3e7*b^2", "c_t = 3e7*b^2"]
LORENZ = ["x_t = 10*(y - x)", "y_t = x*(28 - z) - y", "z_t = x*y - 8*z/3"]
REST = {"u": 0, "u_t": 0}
slow = pytest.mark.slow


def standard(equation, x, initial, **options):
    return pdisc.solve_ode(equation, x, initial, group=None, **options)


@pytest.mark.parametrize(
    ("equation", "end", "initial", "right"),
    [  # the first three are from Hairer and Wanner's set of stiff problems
        (ROBERTSON, 1e11, {"a": 1, "b": 0, "c": 0}, 2.08334015e-8),
        ("u_tt = 1e6*((1 - u^2)*u_t - u)", 2, {"u": 2, "u_t": 0}, 1.70616773),
        (
            [
                "a_t = 77.27*(b + a*(1 - 8.375e-6*a - b))",
                "b_t = (c - (1 + a)*b)/77.27",
                "c_t = 0.161*(a - c)",
            ],
            360,
            {"a": 1, "b": 2, "c": 3},
            1.00081487,
        ),
        ("u_t = 1e6*(cos(t) - u) - sin(t)", 10, {"u": 3}, cos(10)),
        ("u_t = 1e6*(u - cos(t)) - sin(t)", -10, {"u": 3}, cos(10)),
        ("u_t = 1e6*(heaviside(t - 1)*t - u)", 3, {"u": 1}, 3 - 1e-6),
        ("u_tt = 1e10*(t - u) - 5e4*u_t", 1, REST, 1 - 5e-6),
    ],
    ids=["Robertson", "van der Pol", "Oregonator", "forced", "falling", "jump", "spring"],
)
def test_a_stiff_problem_goes_to_a_stiff_solver(equation, end, initial, right):
    sol = standard(equation, [0, end], initial)
    assert sol[sol.unknowns[0]][-1] == pytest.approx(right, rel=5e-6)
    assert "is stiff, so" in sol.message and sol.steps < 10_000


@pytest.mark.parametrize(
    ("equation", "end", "initial", "right"),
    [
        ("u_tt + u = heaviside(t - 1)", 3, REST, 1 - cos(2)),
        ("u_tt + u = heaviside(-t - 1)", -3, REST, 1 - cos(2)),
        ("u_t = heaviside(t)", 2, {"u": 0}, 2),
        ("u_t = heaviside(t - 2) - u^2", 4, {"u": 0}, np.tanh(2)),
        ("u_t = 1e3*heaviside(t - 5)*heaviside(5.001 - t)", 10, {"u": 0}, 1),
        ("u_t = sign(sin(20*t))", 10, {"u": 0}, (64 * pi - 200) / 20),
        ("u_t = cos(t) + 1e4*exp(-(1e4*(t - 50))^2)", 100, {"u": 0}, sin(100) + sqrt(pi)),
        ("u_t = 1e3*max(0, 1 - 1e3*abs(t - 7))", 10, {"u": 1}, 2),
        # Friction: it swings to -1.4, 0.8 and -0.2, and stays. Then one that breaks away at t = 1.
        ("u_tt = -u - 0.3*sign(u_t)", 20, {"u": 2, "u_t": 0}, -0.2),
        (
            ["u_t = v", "v_t = -u - 0.3*(heaviside(v) - heaviside(-2*v))"],
            20,
            {"u": 2, "v": 0},
            -0.2,
        ),
        ("u_tt = t - sign(u_t)", 3, REST, 4 / 3),
        ("u_t = 2*heaviside(1 - u) - u", 10, {"u": 0}, 1),
        ("u_t = -2*sign(u - sin(t))", 10, {"u": 3}, sin(10)),
        (["u_t = 1e3*heaviside(1e-6 - (v - 5)^2)", "v_t = 1"], 10, {"u": 0, "v": 0}, 2),
        (["u_t = 1 - 2*sign(u - v)", "v_t = t/9 - sign(v - 1)"], 5, {"u": 4, "v": 0}, 1),
        # Starts and ends that look like trouble.
        ("u_t = 1e20/u", 1, {"u": 1}, sqrt(2e20)),
        ("u_t = max(0, t - 1.3)", 2.3, {"u": 0}, 0.5),
        ("u_tt = sin(max(0, t - 2))", 5, REST, 3 - sin(3)),
        (["u_t = max(0, v - 1)^2", "v_t = 1"], 4, {"u": 0, "v": 0}, 9),
        ("u_t = exp(t) - 1 - t", 1, {"u": 0}, exp(1) - 2.5),
        ("u_t = -u", 300, {"u": 1}, exp(-300)),
        ("u_t = (t - 15)*u", 30, {"u": 1}, 1),
        ("u_t = -sqrt(u)", 3, {"u": 1}, 0),
    ],
)
def test_jumps_pulses_and_switches(equation, end, initial, right):
    sol = standard(equation, [0, end], initial)
    assert sol["u"][-1] == pytest.approx(right, rel=1e-6, abs=0) and sol.steps < 1000


def test_pulses_that_hold_an_unknown():
    sol = standard("u_t = 1e6*max(0, sin(t) - 0.9999 - u/1e15)", [0, 30], {"u": 0})
    half = np.arccos(0.9999)
    assert sol.u[-1] == pytest.approx(1e7 * (sin(half) - 0.9999 * half), rel=1e-6)


def test_a_diode_that_starts_from_rest():
    sol = standard("v_t = 1e-9*(exp((5*sin(314*t) - v)/0.026) - 1) - 10*v", [0, 0.03], {"v": 0})

    def rate(t, v):
        return 1e-9 * (exp((5 * sin(314 * t) - v) / 0.026) - 1) - 10 * v

    right = solve_ivp(rate, [0, 0.03], [0], "LSODA", max_step=1e-5, rtol=1e-9, atol=1e-12).y[0, -1]
    assert sol.u[-1] == pytest.approx(right, rel=1e-6)


def test_a_fast_start_later_on_is_no_blow_up():
    assert pdisc.solve_ode("c_t = 1e20/c", [1, 2], {"c": 1}).u[-1] == pytest.approx(sqrt(2e20))


def test_rounding_noise_costs_no_steps():
    sol = standard(
        ["u_t = (1 + v)^2 - 1 - 2*v - v^2", "v_t = 1", "w_t = u"], [0, 9], dict(u=0, v=0.1, w=0)
    )
    assert np.abs(sol["w"]).max() < 1e-11 and sol.steps < 100


def test_a_jump_in_an_equation_whose_frame_moves_x():
    sol = pdisc.solve_ode("u_tt = heaviside(t - 1)/u^3", [0, 3], {"u": 1, "u_t": 0.1})
    assert sol.u[-1] == pytest.approx(np.hypot(1.3, 2 / 1.1))


def test_a_group_that_mixes_the_unknowns_spoils_no_small_one():
    sol = pdisc.solve_ode(["a_t = -a", "b_t = 50*b + a/1e30"], [0, 1], {"a": 1, "b": 0})
    assert sol["b"][-1] == pytest.approx(1e-30 * (exp(50) - exp(-1)) / 51, rel=1e-6, abs=0)


def test_a_pole_is_crossed_after_a_jump():
    sol = pdisc.solve_ode("u_t = heaviside(t - 1) + u^2", [0, 4], {"u": 0})
    assert sol.u[-1] == pytest.approx(np.tan(3), rel=1e-7)


@pytest.mark.parametrize(
    ("equation", "initial", "place", "cause"),
    [
        ("u_t = u^3", {"u": 1}, 0.5, "u blows up"),
        ("u_t = exp(u)", {"u": 0}, 1, "u blows up"),
        ("u_tt = -1/u^2", {"u": 1, "u_t": 0}, pi / sqrt(8), "u_t blows up"),
        ("u_t = 1/(t - 1)", {"u": 1}, 1, "is singular"),
        ("u_t = tan(t)", {"u": 0}, pi / 2, "singular in t"),
        ("u_t = 1/(1 - u)", {"u": 0}, 0.5, "is singular"),
        ("u_t = sqrt(1 - t)", {"u": 1}, 1, "leaves the domain"),
        ("u_tt = -sign(u) - sign(u_t)/2", {"u": 1, "u_t": 0}, 4 + 4 / sqrt(3), "switches"),
    ],
)
def test_a_breakdown_has_its_cause(equation, initial, place, cause):
    with pytest.raises(pdisc.BreakdownError, match=cause) as caught:
        standard(equation, [0, 0.25, 9], initial)
    assert caught.value.point == pytest.approx((place,), rel=1e-6)
    assert "lower tol" not in str(caught.value)
    assert np.isfinite(np.atleast_2d(caught.value.solution.u)).all(axis=0).tolist() == [1, 1, 0]


def test_a_blow_up_that_the_errors_make_is_not_blamed_on_the_solution():
    with pytest.raises(pdisc.BreakdownError, match="only unstable: lower tol"):
        standard("u_tt = 2*(u^3 - u)", [0, 12], {"u": 0, "u_t": 1}, tol=1e-3)  # tanh(t)


@pytest.mark.parametrize(
    ("first", "tol"), [(1.3, 1e-2), pytest.param(1.3 + 1e5 * pi, 1e-8, marks=slow)]
)
def test_steps_do_not_go_to_and_fro_over_a_singular_value(first, tol):
    with pytest.raises(pdisc.BreakdownError, match="singular"):
        standard("u_t = tan(u)", [0, 3], {"u": first}, tol=tol)


@pytest.mark.parametrize("group", [None, pytest.param("auto", marks=slow)])
def test_a_hopeless_span_is_given_up(group, monkeypatch):
    monkeypatch.setattr(problem, "_FIRST_FORECAST", 256)
    with pytest.raises(pdisc.BreakdownError, match="span of x is too long"):
        pdisc.solve_ode("u_xx = -sin(u)", [0, 1e12], {"u": 0, "u_x": 1}, group=group)


def test_memory_is_checked_before_it_is_taken():
    with pytest.raises(pdisc.InputError, match="Keep fewer points"):
        standard("u_t = u", np.broadcast_to(1.0, 10**13), {"u": 1})


def test_chaos_is_warned_of():
    initial = {"x": 1, "y": 1, "z": 1}
    with pytest.warns(pdisc.AccuracyWarning, match="doubtful from t = "):
        standard(LORENZ, np.arange(41), initial, tol=1e-3)
    assert standard(LORENZ, [0, 40], initial, tol=1e-3, check=False).success
    assert standard(LORENZ, [0, 10], initial)["x"][-1] == pytest.approx(-4.9026875, abs=1e-6)


def test_the_check_warns_of_large_errors_and_not_of_small_ones():
    """A forced mode that is unstable: the error grows like exp(k*t), and the solution does not."""
    x, seen = np.linspace(0, 4, 9), set()
    for k in (1, 3, 5, 6, 7, 9, 12):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sol = standard("u_t = k*(u - sin(t)) + cos(t)", x, {"u": 0}, parameters={"k": k})
        error = np.abs(sol.u - sin(x)).max()
        assert caught if error > 0.2 else not caught or error > 0.01
        seen.add(bool(caught))
    assert seen == {True, False}


def test_fifty_equations_from_rest():
    near = ["1", *(f"u{k}" for k in range(50)), "0"]
    equations = [f"u{k}_t = 2500*({near[k]} - 2*u{k} + {near[k + 2]})" for k in range(50)]
    sol = pdisc.solve_ode(equations, [0, 0.1], {f"u{k}": 0 for k in range(50)})
    matrix, steady = np.eye(50, k=1) + np.eye(50, k=-1) - 2 * np.eye(50), np.arange(50, 0, -1) / 51
    assert sol.u[:, -1] == pytest.approx(steady - expm(250 * matrix) @ steady, abs=1e-7)
    assert sol.group is None and "No symmetries were sought" in sol.message


def test_a_complex_equation_with_complex_data(tmp_path):
    x = np.linspace(0, 3, 4)
    equations, initial = ["i*q_t = -k*abs(q)^2*q", "n_t = abs(q)^2"], {"q": 1 + 1j, "n": 0}
    sol = standard(equations, x, initial, parameters={"k": 0.5})
    assert sol["q"] == pytest.approx((1 + 1j) * exp(1j * x)) and sol.unknowns == ("q", "n")
    assert sol["n"] == pytest.approx(2 * x) and sol["n"].dtype == float
    sol.save(tmp_path / "q.npz")
    for again in (pdisc.load(tmp_path / "q.npz"), pickle.loads(pickle.dumps(sol))):
        assert np.array_equal(again["q"], sol["q"]) and 0 < again.error_estimate().max() < 1e-7


@pytest.mark.parametrize(("k", "first"), [(1j, 1), (-1, 2j), (1 - 1j, 1 + 1j)])
def test_data_or_a_parameter_make_an_unknown_complex(k, first):
    sol = standard("z'' = k^2*z", [0, 1], {"z": first, "z'": k * first}, parameters={"k": k})
    assert sol.u[-1] == pytest.approx(first * exp(k)) == sol["z_x"][-1] / k


def test_any_names_and_sympy():
    z, f = sympy.Symbol("zed"), sympy.Function("F")
    equation = f(z).diff(z, 2) + z / 2 * f(z).diff(z)
    for initial in (
        {"F": 0, "F'": 1},
        {f(z): 0, f(z).diff(z): 1},
        {f(0): 0, f(z).diff(z).subs(z, 0): 1},
    ):
        sol = standard([equation], [0, 30], initial)
        assert sol[f(z)][-1] == pytest.approx(sqrt(pi)) and sol[f(z).diff(z)][0] == 1
    assert sol.error_estimate().max() < 1e-7
    with pytest.raises(pdisc.InputError, match=r"must be at x\[0\] = 1"):
        standard(equation, [1, 2], initial)
    sol = standard("θ_ττ = -ω^2*θ", [0, 1], {"theta": 1, "theta_tau": 0}, parameters={"omega": 2})
    assert sol["theta"][-1] == sol["θ"][-1] == pytest.approx(cos(2))


def test_steps_without_a_frame_keep_the_affine_symmetries():
    kepler = ["x_tt = -x/(x^2 + y^2)^(3/2)", "y_tt = -y/(x^2 + y^2)^(3/2)"]
    turns = pdisc.PseudoGroup(
        {"t": "t + b", "x": "x*cos(a) - y*sin(a)", "y": "x*sin(a) + y*cos(a)"}, ["x", "y"]
    )

    def orbit(turn, group):
        place, speed = turn, (0.2 + 0.7j) * turn
        initial = {"x": place.real, "y": place.imag, "x_t": speed.real, "y_t": speed.imag}
        sol = pdisc.solve_ode(kepler, [0, 5], initial, group=group, tol=1e-4)
        return complex(*sol.u[:, -1]) / turn

    assert abs(orbit(exp(0.7j), turns) - orbit(1 + 0j, turns)) < 1e-11
    assert abs(orbit(exp(0.7j), None) - orbit(1 + 0j, None)) > 1e-8


def test_auto_leaves_a_frame_that_does_not_help_and_says_so():
    ermakov, initial, x = "u_xx = 1/u^3", {"u": 1, "u_x": 0}, np.linspace(0, 5, 1001)
    few, many = (pdisc.solve_ode(ermakov, points, initial) for points in (x[::500], x))
    assert len(few.group.generators()) == 3 and "moving frame" in few.message
    assert many.group is None and "Left out were the symmetries d/dx" in many.message
    assert many.u == pytest.approx(np.hypot(1, x), rel=1e-7)


def test_a_stiff_riccati_equation_needs_no_frame():
    sol = pdisc.solve_ode("u_t = 1e6*(1 + t - u^2)", [0, 3], {"u": 0})
    assert sol.u[-1] == pytest.approx(2, rel=1e-6) and "LSODA" in sol.message


def test_the_clock_never_chooses_the_group():
    def run():
        return pdisc.solve_ode("w_xx = 5/w^3", [0, 1], {"w": 1, "w_x": 0})

    with pdisc.theory.time_limit(1e-6), contextlib.suppress(pdisc.UndecidedError):
        run()
    assert len(run().group.generators()) == 3


def test_the_search_has_a_bound(monkeypatch):
    monkeypatch.setattr(frame, "WORK_OF_A_SEARCH", 1000)
    sol = pdisc.solve_ode("w_xx = 7/w^3", [0, 1], {"w": 1, "w_x": 0})
    assert sol.u[-1] == pytest.approx(sqrt(8)) and "given up" in sol.message


@slow
@pytest.mark.parametrize("seed", range(6))
def test_random_systems_against_solve_ivp(seed):
    random = np.random.default_rng(seed)
    linear = (random.normal(size=(3, 3)) - np.diag(10 ** random.uniform(0, 4, 3))).round(2)
    start, names = random.normal(size=3), "abc"
    equations = [
        f"{name}_t = {' + '.join(f'({w})*{n}' for w, n in zip(row, names, strict=True))}"
        f" + 3*sin({names[k - 1]} + t)"
        for k, (name, row) in enumerate(zip(names, linear, strict=True))
    ]
    sol = pdisc.solve_ode(equations, [0, 1, 5], dict(zip(names, start, strict=True)))
    options = {"method": "Radau", "t_eval": sol.x, "rtol": 1e-10, "atol": 1e-13}
    right = solve_ivp(
        lambda t, y: linear @ y + 3 * sin(np.roll(y, 1) + t), [0, 5], start, **options
    )
    assert sol.u == pytest.approx(right.y, abs=1e-6)
