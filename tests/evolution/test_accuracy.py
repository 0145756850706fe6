"""`evolve` against exact solutions."""

import numpy as np
import pytest
from evolution_cases import (
    BURGERS,
    KDV,
    LOG_HEAT,
    SHALLOW_WATER,
    cole_hopf,
    period,
    simple_wave,
    two_solitons,
)

import pdisc
from pdisc._evolution.steppers.tableau import IMPLICIT_STAGES, IMPLICIT_THIRD_ORDER
from pdisc._formula.data import as_function
from pdisc._jit import compiler

NU = {"nu": 0.1}
slow = pytest.mark.slow


def error_of(sol, exact):
    formulas = exact if isinstance(exact, dict) else {"u": exact}
    return max(
        np.abs(sol[name][-1] - as_function(name, formula, "xt")(sol.x[-1], sol.t[-1])).max()
        for name, formula in formulas.items()
    )


def burgers_error(cells, speed=0, **options):
    sol = pdisc.evolve(
        BURGERS, period(cells), [0, 2], f"{speed} + sin(x)", parameters=NU, **options
    )
    x, u = (rows[-1, :: 1 + cells // 300] for rows in (sol.x, sol.u))
    return np.abs(u - speed - cole_hopf(x - 2 * speed, 2)).max(), sol


@pytest.mark.parametrize("speed", [0, 10])
def test_burgers_errs_alike_for_all_observers(speed):
    error, sol = burgers_error(128, speed, step=2 / 449)
    assert error == pytest.approx(5.1e-5, rel=0.02) and sol.steps == 449
    assert sol.x[-1] == pytest.approx(period(128) + 2 * speed)


def test_a_fixed_mesh_errs_more_for_a_fast_observer():
    error, sol = burgers_error(128, 10, step=2 / 449, group=None)
    assert error == pytest.approx(2.3e-3, rel=0.02)
    assert sol.group is None and np.array_equal(sol.x[-1], period(128))


@pytest.mark.parametrize("speed", [0, 10])
def test_two_solitons(speed):
    x = np.linspace(-40, 40, 513)
    sol = pdisc.evolve(KDV, x, [-4, 4], speed + two_solitons(x, -4), step=8 / 5243)
    assert np.abs(sol.u[-1] - speed - two_solitons(sol.x[-1] - 8 * speed, 4)).max() < 8.1e-4


@pytest.mark.parametrize("speed", [0, 10, -1])
def test_shallow_water(speed):
    u, h = simple_wave(period(128), 0)
    sol = pdisc.evolve(SHALLOW_WATER, period(128), [0, 2], {"h": h, "u": u + speed}, step=2 / 512)
    assert sol.unknowns == ("u", "h") and sol.u.shape == (2, 2, 129)
    found = np.array([sol["u"][-1] - speed, sol["h"][-1]])
    assert np.abs(found - simple_wave(sol.x[-1] - 2 * speed, 2)).max() < 3.6e-5


@slow
@pytest.mark.parametrize("step", [1 / 409, 1 / 20, None])
def test_a_front_between_walls(step):
    front, x = "0.5 - tanh((x - t/2)/0.2)", np.linspace(-2, 2, 129)
    sol = pdisc.evolve(BURGERS, x, [0, 1], front, boundary=front, step=step, parameters=NU)
    assert error_of(sol, front) < 4e-5 and np.array_equal(sol.x[-1], x)
    assert ("implicit" in sol.message) == (step == 1 / 20)


def test_a_callable_at_the_walls_acts_as_its_formula():
    x, front = np.linspace(-2, 2, 65), "0.5 - tanh((x - t/2)/0.2)"
    by_formula, by_callable = (
        pdisc.evolve(BURGERS, x, [0, 0.2], front, boundary=walls, group=None, parameters=NU)
        for walls in (front, lambda x, t: 0.5 - np.tanh((x - t / 2) / 0.2))
    )
    assert np.abs(by_formula.u - by_callable.u).max() < 1e-13


KERNEL = "exp(-x^2/(4*t))/sqrt(t)"
TWO_KERNELS = "exp(-(x - 1)^2/(4*(t - 0.7)))/sqrt(t - 0.7) + exp(-(x + 1.5)^2/(4*t))/sqrt(t)/2"


@slow
@pytest.mark.parametrize(
    ("exact", "cells", "steps", "group", "least", "most"),
    [
        (KERNEL, 32, 102, "auto", 0, 1e-14),
        (KERNEL, 32, 102, None, 1e-9, 1e-7),
        (TWO_KERNELS, 64, 409, "auto", 1e-6, 5.5e-5),
    ],
)
def test_heat_in_the_logarithm(exact, cells, steps, group, least, most):
    x, given = np.linspace(-6, 6, cells + 1), f"log({exact})"
    sol = pdisc.evolve(LOG_HEAT, x, [1, 4], given, boundary=given, step=3 / steps, group=group)
    wanted = as_function("u", exact, "xt")(x, 4)
    assert least <= np.abs(np.exp(sol.u[-1]) - wanted).max() / wanted.max() < most


@slow
def test_a_frame_that_divides_by_the_data_serves_when_it_is_asked_for():
    group = pdisc.PseudoGroup(
        {
            "x": "s*(x + v*t)/(1 - p*t) + a",
            "t": "s^2*t/(1 - p*t) + b",
            "u": "k*u*sqrt(1 - p*t)*exp(-v*x/2 - v^2*t/4 - p*(x + v*t)^2/(4*(1 - p*t)))",
        }
    )
    x = np.linspace(-6, 6, 33)
    sol = pdisc.evolve("u_t = u_xx", x, [1, 4], KERNEL, boundary=KERNEL, group=group)
    assert error_of(sol, KERNEL) < 1e-14 and sol.group is group


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_the_order_on_a_period(order):
    coarse, fine = (burgers_error(n, 3, order=order, tol=1e-11)[0] for n in (192, 384))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


DECAY, WAVE = "exp(-t)*sin(3*x + 1)", "sin(3*x + t)"
CLAMPED = [f"u = {DECAY}", "u_x = 3*exp(-t)*cos(3*x + 1)"]
STANDING = {"u": "sin(pi*x)*cos(pi*t)", "v": "cos(pi*x)*sin(pi*t)"}
AT_WALLS = {
    "values": ("u_t = u_xx/9", DECAY, DECAY),
    "slopes": (
        "u_t = u_xx/9",
        DECAY,
        {"left": "u_x = 3*exp(-t)*cos(1)", "right": "u_x + 2*u = exp(-t)*(3*cos(7) + 2*sin(7))"},
    ),
    "inflow": ("u_t = u_x/3", WAVE, {"right": f"u = {WAVE}"}),
    "third": (
        "u_t + u_xxx/27 = 0",
        WAVE,
        {"left": f"u = {WAVE}", "right": [f"u = {WAVE}", "u_x = 3*cos(3*x + t)"]},
    ),
    "fourth": ("u_t + u_xxxx/81 = 0", DECAY, {"left": CLAMPED, "right": CLAMPED}),
    "waves": (["u_t = v_x", "v_t = u_x"], STANDING, {"left": "u = 0", "right": "u = 0"}),
}


@pytest.mark.parametrize(
    ("kind", "order"),
    [
        pytest.param(kind, order, marks=[] if (kind, order) == ("slopes", 4) else slow)
        for kind in AT_WALLS
        for order in (2, 4, 6, 8)
        if kind != "waves" or order <= 4
    ],
)
def test_the_order_between_walls(kind, order):
    equation, exact, boundary = AT_WALLS[kind]
    options = {"boundary": boundary, "order": order, "group": None, "tol": 1e-13}
    errors = [
        error_of(
            pdisc.evolve(equation, np.linspace(0, 2, n + 1), [0, 0.7], exact, **options), exact
        )
        for n in (48, 96)
    ]
    assert np.log2(errors[0] / errors[1]) > order - 0.5


@slow
def test_an_order_that_is_unstable_at_the_walls_is_lowered():
    equation, exact, boundary = AT_WALLS["waves"]
    with pytest.warns(pdisc.AccuracyWarning, match="order 8 are unstable.*has order 4"):
        sol = pdisc.evolve(
            equation, np.linspace(0, 2, 97), [0, 50], exact, boundary=boundary, order=8, group=None
        )
    assert error_of(sol, exact) < 1e-3


@pytest.mark.parametrize(
    ("cells", "steps", "method"), [(16, 40, "explicit"), (1024, 20, "implicit")]
)
def test_the_order_in_time(cells, steps, method):
    runs = [
        pdisc.evolve(BURGERS, period(cells), [0, 0.5], "sin(x)", step=0.5 / n, parameters=NU)
        for n in (steps, 2 * steps, 4 * steps)
    ]
    coarse, middle, fine = (sol.u[-1] for sol in runs)
    assert all(method in sol.message for sol in runs)
    ratio = np.abs(coarse - middle).max() / np.abs(middle - fine).max()
    assert np.log2(ratio) == pytest.approx(4, abs=0.2)


def test_the_implicit_tableau_meets_the_order_conditions():
    a = np.array([[*row, *[0] * (6 - len(row))] for row in IMPLICIT_STAGES])
    c = a.sum(axis=1)
    trees = np.array([c**0, c, c**2, a @ c, c**3, c * (a @ c), a @ c**2, a @ a @ c])
    wanted = 1 / np.array([1, 2, 3, 6, 4, 8, 12, 24])
    assert trees @ a[-1] == pytest.approx(wanted, abs=1e-14)
    assert list(np.abs(trees @ IMPLICIT_THIRD_ORDER - wanted)[:5] < 1e-14) == [True] * 4 + [False]


@pytest.mark.parametrize("tol", [1e-4, 1e-6, 1e-8])
def test_a_stiff_problem_does_not_crawl(tol):
    error, sol = burgers_error(8192, 5, tol=tol)  # explicit steps would number 700,000
    assert error < 5 * tol and sol.steps < 700


@pytest.mark.parametrize("cells", [32, 1024])
def test_a_tolerance_below_rounding_is_taken_as_rounding(cells):
    sol = pdisc.evolve("u_t = u_xx", period(cells), [0, 0.1], "sin(x)", group=None, tol=1e-20)
    assert error_of(sol, "exp(-t)*sin(x)") < 2 * (2 * np.pi / cells) ** 4 / 900 + 1e-13


def test_a_fourth_derivative_on_a_fine_mesh():
    sol = pdisc.evolve("u_t = -u_xxxx", period(4096), [0, 1], "sin(x)", group=None)
    assert error_of(sol, "exp(-t)*sin(x)") < 1e-6 and sol.steps < 50


def test_the_steps_see_a_fast_forcing():
    sol = pdisc.evolve("u_t = u_xx/99 + cos(50*t)", period(16), [0, 1], 0, group=None)
    assert error_of(sol, "sin(50*t)/50") < 1e-8 and sol.steps < 5000


@pytest.mark.parametrize("wall", ["heaviside(t - 1)", "max(0, t - 1)^6"])
def test_a_level_at_rest_is_set_in_motion(wall):
    options = {"boundary": wall, "group": None}
    late = pdisc.evolve("u_t = u_xx", np.linspace(0, 1, 33), [0, 2], 0, **options)
    fixed = pdisc.evolve(
        "u_t = u_xx", np.linspace(0, 1, 33), [1 + 1e-9, 2], 0, step=1e-4, **options
    )
    assert late.u[-1] == pytest.approx(fixed.u[-1], abs=1e-6)


@slow
def test_threads_do_not_change_the_result():
    x = period(70_001)
    options = {"step": 2e-8, "parameters": NU}
    one, three = (
        pdisc.evolve(BURGERS, x, [0, 4e-7], "2 + sin(x)", workers=n, **options) for n in (1, 3)
    )
    assert np.array_equal(one.u, three.u) and np.array_equal(one.x, three.x)
    rate = -np.sin(x) * (np.cos(x) + 0.1)
    assert (one.u[1] - one.u[0]) / 4e-7 == pytest.approx(rate, abs=1e-5)


@pytest.mark.parametrize("boundary", ["periodic", pytest.param("2", marks=slow)])
def test_numpy_serves_without_llvmlite(boundary, monkeypatch):
    def run():
        options = {"boundary": boundary, "parameters": NU, "group": pdisc.groups.burgers}
        return [
            pdisc.evolve(BURGERS, period(n), [0, 0.3], "2 + sin(x)", step=0.1, **options)
            for n in (32, 256)
        ]

    compiled = run()
    monkeypatch.setattr(compiler, "llvm", lambda: None)
    monkeypatch.setattr(compiler, "_told_of_llvmlite", False)
    with pytest.warns(UserWarning, match="llvmlite"):
        for own, other in zip(run(), compiled, strict=True):
            assert np.abs(own.u - other.u).max() < 1e-10
