"""The check of every run, jumps and pulses in time, and `accuracy=` between walls."""

import numpy as np
import pytest
import sympy
from evolution_cases import period
from numpy import cos, exp, pi, sin
from random_evolutions import FAMILIES, drawn, error_and_warning

import pdisc
from pdisc._evolution.switches import features
from pdisc._formula.symbolic import to_sympy

slow = pytest.mark.slow
UNIT = np.linspace(0, 1, 101)
AIRY = "u_t + u_xxx = 0"
LAYER = "u_t = ((1 - 0.99*heaviside(x - 0.506)*heaviside(0.509 - x))*u_x)_x"


def run(*arguments, **options):
    return pdisc.evolve(*arguments, **{"group": None} | options)


DOUBTFUL = {
    "phase": ((AIRY, period(32), [0, 10], "sin(3*x)"), {}, "far off"),
    "step": ((AIRY, period(256), [0, 10], "sin(3*x)"), {"step": 0.1}, "a shorter step"),
    "alias": (("u_t = u_xx", period(32), [0, 1], "cos(64*x)"), {}, "far off"),
    "source": (
        ("u_t = u_xx + exp(-((x - 0.505)/1e-4)^2)", UNIT, [0, 1], 0),
        {"boundary": 0},
        "does not resolve the term .* near x = 0.505",
    ),
    "callable": (
        ("u_t = u_xx", UNIT, [0, 1e-3], lambda x: exp(-(((x - 0.505) / 1e-3) ** 2))),
        {"boundary": 0},
        "far off",
    ),
    "layer": ((LAYER, UNIT, [0, 9], "x"), {"boundary": "x"}, "far off"),
    "stuck front": (
        ("u_t = u_xx/1e6 + (u - 0.3)*(1 - u^2)", UNIT, [0, 900], "tanh(1e3*(x - 0.3037))"),
        {"boundary": "2*x - 1"},
        "jumps within one cell",
    ),
    "dose on a wall": (
        ("u_t = u_xx", UNIT, [0, 1], 1.0 * (UNIT == 0)),
        {"boundary": {"left": "u_x = 0", "right": "u = 0"}},
        "far off",
    ),
    "small unknown": (
        (["u_t = u_xx", "v_t + v_xxx = 0"], period(32), [0, 10], {"u": 1e20, "v": "sin(3*x)"}),
        {},
        "range of v",
    ),
    "inflow": (
        ("u_t + cos(t)*u_x = 0", UNIT, [0, 2 * pi], "sin(3*x)"),
        {"boundary": {"left": "u = -sin(3*sin(t))"}},
        "right wall has turned to inflow",
    ),
}


@pytest.mark.parametrize("kind", DOUBTFUL)
def test_a_doubtful_run_is_warned_of_unless_it_is_not_checked(kind):
    arguments, options, words = DOUBTFUL[kind]
    with pytest.warns(pdisc.AccuracyWarning, match=words):
        checked = run(*arguments, **options)
    assert np.array_equal(run(*arguments, **options, check=False).u, checked.u)


def test_a_phase_that_is_off_by_whole_turns_on_every_mesh():
    """At order 2, these times leave errors of 1/3 and 4/3 turns, or 4/15 and 64/15."""
    x = period(32)
    lags = [1 - sin(h) / h for h in (x[1] / 2, x[1], 2 * x[1])]
    for end in (2 * pi / (lags[1] - lags[0]), 2 * pi / (lags[2] - lags[1])):
        with pytest.warns(pdisc.AccuracyWarning):
            run("u_t + u_x = 0", x, [0, end], "sin(x)", order=2)


@pytest.mark.parametrize("place", [0.3, 0.4, 0.57, 0.7])
def test_a_jump_on_a_node_is_no_peak(place):
    options = {"boundary": "x", "parameters": {"a": place}}
    assert run("u_t = ((1 + 9*heaviside(x - a))*u_x)_x", UNIT, [0, 1], "x", **options).success


def test_a_layer_at_a_wall_that_is_soon_resolved_brings_no_warning():
    x = np.linspace(-5, 5, 65)
    sol = run("u_t = ((1.01 + tanh(x))*u_x)_x", x, [0, 100], 1, boundary=0)
    assert sol.resample([-2.5])[-1] == pytest.approx(0.1864, abs=2e-3)


@pytest.mark.parametrize(
    ("family", "seeds"),
    [
        *((family, range(12)) for family in ("advection", "airy", "heat_kernel", "string")),
        *(pytest.param(family, range(12, 60), marks=slow) for family in FAMILIES),
    ],
)
def test_large_errors_are_warned_of_and_small_ones_are_not(family, seeds):
    found = [error_and_warning(*drawn(family, seed, orders=[4])) for seed in seeds]
    found = [(error, said) for error, said in found if error is not None]
    assert len(found) > 0.8 * len(seeds)
    assert all(said for error, said in found if error > 0.2)
    assert sum(bool(said) for error, said in found if error < 0.01) <= len(seeds) // 40


@pytest.mark.parametrize(
    ("pulse", "area"),
    [
        ("heaviside(t - 50)*heaviside(50.25 - t)", 0.25),
        ("exp(-((t - 50)/1e-5)^2)", 1e-5 * pi**0.5),
        ("exp(-((t - 1e-7)/1e-9)^2)", 1e-9 * pi**0.5),
        ("heaviside(sin(t) - 0.9999)", 32 * np.arccos(0.9999)),
        ("max(0, 1 - 1000*abs(t - 50))", 1e-3),
        ("tanh(1e5*(t - 7)) - tanh(1e5*(t - 7.001))", 2e-3),
    ],
)
@pytest.mark.parametrize("t", [[0, 100], pytest.param([100, 0], marks=slow)])
def test_no_pulse_is_stepped_over(pulse, area, t):
    sol = run(f"u_t + u_x = {pulse}", period(16), t, 0)
    assert sol.u[-1] == pytest.approx(area * np.sign(t[1] - t[0]), rel=1e-5)


@pytest.mark.parametrize(
    "wall",
    ["x*heaviside(t - 50)*heaviside(50.3 - t)", lambda x, t: x * (t > 50) * (t < 50.3)],
)
def test_a_pulse_at_a_wall(wall):
    sol = run("u_t = u_xx", UNIT[::2], [0, 50.5], 0, boundary=wall)
    k = pi * np.arange(1, 9)  # by Fourier's series
    wanted = (-2 * cos(k) / k * sin(k / 2) * (exp(-0.2 * k * k) - exp(-0.5 * k * k))).sum()
    assert sol.u[-1, 25] == pytest.approx(wanted, abs=2e-4)


def test_fixed_steps_end_on_jumps():
    sol = run("u_t + u_x = sign(sin(10*t))", period(16), [0, 0.1 * pi, 0.9 * pi], 0, step=0.2)
    assert sol.u[1:] == pytest.approx(pi / 10, abs=1e-13) and sol.steps == 18


def test_rounding_is_no_pulse():
    t = sympy.Symbol("t")
    assert not len(features([to_sympy("sin(t)^2 + cos(t)^2 - 1")], t, (0, 9), {}).peaks)
    assert len(features([to_sympy("u*sin(t)")], t, (0, 2000 * pi), {}).peaks) == 2000


PLACES = np.array([1, 0.83, 0.4, 0.37, 0])
AT_WALLS = {
    "heat": ("u_t = u_xx", "exp(-9*t)*sin(3*x + 1)"),
    "Burgers": ("u_t + u*u_x = u_xx/50", "1/2 - tanh(25*(x - t/2 - 0.3))"),
    "Allen-Cahn": ("u_t = u_xx/400 + (u - 1/4)*(1 - u^2)", "tanh(sqrt(200)*(x - 0.3) - t/4)"),
}


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [
        pytest.param(name, accuracy, marks=[] if accuracy == 1e-9 else slow)
        for name in AT_WALLS
        for accuracy in (1e-3, 1e-6, 1e-9)
    ],
)
def test_accuracy_between_walls(name, accuracy):
    equation, exact = AT_WALLS[name]
    sol = run(equation, PLACES, [0, 0.2, 0.5], exact, boundary=exact, accuracy=accuracy)
    function = sympy.lambdify(sympy.symbols("x t"), sympy.sympify(exact))
    assert sol.success and np.array_equal(sol.x, [PLACES] * 3)
    assert sol.u == pytest.approx(function(PLACES, sol.t[:, None]), abs=accuracy)
    assert sol.resample(UNIT) == pytest.approx(function(UNIT, sol.t[:, None]), abs=3 * accuracy)


@pytest.mark.parametrize(
    ("equation", "initial"),
    [
        ("u_t = u_xx", "heaviside(x - 0.3)"),
        # Every mesh puts this interface at 0.5, so all of them agree.
        pytest.param("u_t = ((1 + 9*heaviside(x - 0.5001))*u_x)_x", "x", marks=slow),
    ],
)
def test_accuracy_that_is_not_reached_is_not_claimed(equation, initial):
    with pytest.warns(pdisc.AccuracyWarning, match="accuracy=1e-06 was not reached"):
        sol = run(equation, PLACES, [0, 0.1], initial, boundary="x", accuracy=1e-6)
    assert not sol.success and "was not reached" in sol.message


def test_accuracy_does_not_hide_a_blow_up():
    with pytest.raises(pdisc.BreakdownError) as caught:
        run("u_t = u_xx + u^2", PLACES, [0, 1], "50*sin(pi*x)", boundary=0, accuracy=1e-6)
    assert caught.value.point == pytest.approx((0.5, 0.0241), abs=1e-3)
