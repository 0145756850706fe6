"""`evolve` runs derived schemes that keep a discretized function of time, in periodic boxes."""

from functools import cache

import numpy as np
import pytest
import sympy
from evolution_cases import period
from numpy import cos, sin, sqrt

import pdisc
from pdisc._formula.symbolic import nodes, to_sympy

HUNTER_SAXTON = "u_txx + 2*u_x*u_xx + u*u_xxx = 0"
BETA_PLANE = "w_t + psi_x*w_y - psi_y*w_x + 5*psi_x = 0", "w = psi_xx + psi_yy"
KP = "(u_t + 6*u*u_x + u_xxx)_x + 3*u_yy = 0"
DRIFT = {"x": "2*t^2 + sin(3*t)"}
slow = pytest.mark.slow


def place(t):
    return 2 * t**2 + sin(3 * t)


def speed(t):
    return 4 * t + 3 * cos(3 * t)


@cache
def derived(equation):
    with pdisc.theory.time_limit(300):
        return pdisc.derive(equation, order=2)


def run(derivation, cells, t, initial, **options):
    """With every level kept."""
    axes = dict.fromkeys(derivation.group.independent[:-1], period(cells))
    return pdisc.evolve(derivation, axes, t, initial, **{"step": 1, "check": False} | options)


def grid(sol):
    """Each variable and unknown by name, over [time, node, ...]."""
    places = [np.meshgrid(*axes, indexing="ij") for axes in zip(*sol.nodes.values(), strict=True)]
    values = dict(zip(sol.nodes, np.swapaxes(places, 0, 1), strict=True))
    values["t"] = (sol.t * np.ones_like(values["x"]).T).T
    return values | {name: sol[name] for name in sol.unknowns}


def residual(derivation, sol, **changed):
    """The derivation's equations on the result, by SymPy and NumPy alone, over their size when
    the unknowns are disturbed at random."""
    values, random, shares = grid(sol) | changed, np.random.default_rng(0), []
    disturbed = values | {n: values[n] + random.normal(size=values[n].shape) for n in sol.unknowns}

    def at(node, values):
        name, axes = node.base.name, derivation.group.independent
        offsets = dict(zip(axes if node.indices[1:] else [name], node.indices, strict=True))
        shifts = [-int(offsets.get(axis, 0)) for axis in ("t", *sol.nodes)]
        return np.roll(values[name], shifts, range(len(shifts)))[(slice(3, -3),) * len(shifts)]

    for equation in derivation.equations:
        plain = {node: sympy.Dummy() for node in nodes(equation)}
        function = sympy.lambdify(list(plain.values()), equation.xreplace(plain), cse=True)
        own, size = (
            np.abs(function(*(at(n, v) for n in plain))).max() for v in (values, disturbed)
        )
        shares.append(own / size)
    return max(shares)


def hunter_saxton_error(sol):
    """The exact solution is given along the characteristics, which start at s."""
    t, x = sol.t[:, None], sol.x - place(sol.t[:, None])
    r, s = t / sqrt(2), x
    for _ in range(100):
        s = x - sqrt(2) * sin(s) * sin(r) - sin(2 * s) * (1 - cos(r)) / 4
    return np.abs(sol.u - speed(t) - sin(s) * cos(r) - sqrt(2) * sin(2 * s) * sin(r) / 8).max()


@pytest.mark.parametrize("grading", [0, 0.3])
def test_hunter_saxton_solves_its_scheme_and_has_order_two(grading):
    scheme, errors = derived(HUNTER_SAXTON), []
    for cells in (48, 96):
        s = np.linspace(0, 1, cells // 4 + 1)
        sol = run(scheme, cells, 0.3 * (s + grading * s**2), "3 + sin(x)", drift=DRIFT)
        assert residual(scheme, sol) < 1e-13
        errors.append(hunter_saxton_error(sol))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)
    assert sol.group is scheme.group


def test_another_method_does_not_solve_it():
    sol = pdisc.evolve(HUNTER_SAXTON, period(48), np.linspace(0, 0.3, 13), "sin(x)", check=False)
    assert residual(derived(HUNTER_SAXTON), sol) > 1e-8


def test_hunter_saxton_commutes_with_the_discretized_function_and_not_with_the_smooth_one():
    scheme, t = derived(HUNTER_SAXTON), np.linspace(0, 0.3, 13)
    rest = run(scheme, 48, t, "sin(x) + cos(2*x + 1)/5")
    moving = run(scheme, 48, t, "3 + sin(x) + cos(2*x + 1)/5", drift=DRIFT)
    difference = (place(t[2:]) - place(t[:-2])) / (t[2:] - t[:-2])
    assert np.abs(moving.x - rest.x - place(t[:, None])).max() < 1e-13
    assert np.abs((moving.u - rest.u)[1:-1] - difference[:, None]).max() < 1e-11
    assert residual(scheme, moving, u=rest.u + speed(t[:, None])) > 1e-8


def test_it_chooses_its_steps_passes_the_check_and_goes_on():
    scheme = derived(HUNTER_SAXTON)
    sol = pdisc.evolve(scheme, period(64), [0, 0.13, 0.3], "3 + sin(x)", drift=DRIFT, tol=1e-5)
    later = pdisc.evolve(scheme, period(64), [0.3, 0.4], sol, drift=DRIFT, step=0.02)
    assert hunter_saxton_error(sol) < 5e-3 and hunter_saxton_error(later) < 5e-3 and sol.steps < 50


def test_the_beta_plane_solves_its_scheme_and_has_order_two():
    scheme, errors = derived(BETA_PLANE), []
    for cells in (16, 32):
        t = np.linspace(0, 0.5, cells // 2 + 1)
        sol = run(scheme, cells, t, {"w": "-cos(x + 2*y) - sin(2*x - y)/2"}, drift=DRIFT)
        assert residual(scheme, sol) < 1e-13
        x, y, t = (grid(sol)[name] for name in "xyt")
        wave = cos(x - place(t) + t + 2 * y) / 5 + sin(2 * (x - place(t) + t) - y) / 10
        error = sol["psi"] - wave + y * speed(t)  # but for a function of time
        errors.append([np.ptp(error, axis=(1, 2)).max(), np.abs(sol["w"] + 5 * wave).max()])
    assert np.log2(np.divide(*errors)) == pytest.approx([2, 2], abs=0.15)


def test_the_beta_plane_commutes_with_the_discretized_function():
    scheme, t = derived(BETA_PLANE), np.linspace(0, 0.4, 9)
    initial = {"w": "sin(x) + cos(x + 2*y)"}
    rest, moving = run(scheme, 24, t, initial), run(scheme, 24, t, initial, drift=DRIFT, check=True)
    difference = (place(t[2:]) - place(t[:-2])) / (t[2:] - t[:-2])
    tilt = difference[:, None, None] * rest.nodes["y"][0]
    assert np.abs(moving["w"] - rest["w"]).max() < 1e-11 and residual(scheme, moving) < 1e-13
    assert np.abs((moving["psi"] - rest["psi"])[1:-1] + tilt).max() < 1e-11
    beyond = moving.resample({"x": [1], "y": [1, 1 + 2 * np.pi]})[1, 1:-1, 0]
    assert np.diff(beyond)[:, 0] == pytest.approx(-2 * np.pi * difference)


def test_a_steady_state_stays_without_a_warning():
    sol = run(derived(BETA_PLANE), 16, [0, 0.1, 0.2], {"w": "sin(y) + cos(2*y)"})
    assert np.abs(sol["w"][-1] - sol["w"][0]).max() < 1e-13


@pytest.mark.parametrize(
    ("equation", "initial", "options", "cause"),
    [
        (BETA_PLANE, {"w": "1 + sin(x)"}, {}, "mean of the initial w"),
        (BETA_PLANE, {"w": "sin(x)"}, {"drift": {"y": "t^2"}}, "drift cannot be given for y"),
        (HUNTER_SAXTON, "sin(x)", {"drift": DRIFT}, "contradicts"),
        (HUNTER_SAXTON, "sin(x)", {"boundary": 0}, "only of u_t = F"),
    ],
)
def test_bad_problems_are_named(equation, initial, options, cause):
    with pytest.raises(pdisc.InputError, match=cause):
        run(derived(equation), 16, [0, 1], initial, **options)


def kp_run(scheme, cells):
    t, initial, drift = np.linspace(0, 0.2, cells // 2 + 1), "sin(x + y)/4 + cos(x)/8", {"x": "t^3"}
    sol = run(scheme, cells, t, initial, drift=drift)
    axes = {"x": period(cells), "y": period(cells)}
    return sol, np.abs(sol.u - pdisc.evolve(KP, axes, t, initial, drift=drift, tol=1e-8).u).max()


@slow
def test_the_centred_scheme_for_kp_has_no_periodic_solution():
    """Its u_x^2 + u*u_xx sums to -h^2/4 times the sum of u_xx^2, and all other terms to zero."""
    errors = []
    for cells in (16, 32):
        with pytest.warns(pdisc.AccuracyWarning, match="no periodic solution"):
            sol, error = kp_run(derived(KP), cells)
        assert residual(derived(KP), sol) > 1e-10
        errors.append(error)
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


@slow
def test_with_that_term_as_a_flux_it_has():
    (centred,) = dict(derived(KP).steps)["Naive scheme"]
    bend = "u[1,0,0] - 2*u[0,0,0] + u[-1,0,0] + u[1,0,1] - 2*u[0,0,1] + u[-1,0,1]"
    flux = centred.lhs - centred.rhs + to_sympy(f"3/8*(({bend})/(x[1,0,0] - x[0,0,0]))^2")
    with pdisc.theory.time_limit(300):
        scheme = pdisc.derive(KP, derived(KP).group, order=2, naive=flux)
    (_, coarse), (sol, fine) = kp_run(scheme, 16), kp_run(scheme, 32)
    assert residual(scheme, sol) < 1e-13 and np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


@slow
@pytest.mark.parametrize(
    ("equation", "initial", "drift"),
    [
        ("u_t + u_x + u*u_x - u_xxt = 0", "sin(x)", None),
        (("u_t = v_xx", "v - v_xx = u"), {"u": "sin(x)"}, None),
        ("u_t + u*u_x = u_xx + u_yy", "2 + sin(x)*cos(y)", None),
        ("u_txx - u_x*u_xx + u*u_xxx = u_xxxx/10", "sin(x) + cos(2*x + 1)/4", {"x": "t^3"}),
        (
            (
                "u_t + u*u_x + v*u_y + p_x = (u_xx + u_yy)/10",
                "v_t + u*v_x + v*v_y + p_y = (v_xx + v_yy)/10",
                "u_x + v_y = 0",
            ),
            {"u": "sin(x)*cos(2*y)/2", "v": "-cos(x)*sin(2*y)/4"},
            {"x": "t^3"},
        ),
    ],
    ids=["BBM", "constraint", "Burgers in a plane", "Proudman-Johnson", "Navier-Stokes"],
)
def test_other_schemes_in_a_box(equation, initial, drift):
    scheme, t = derived(equation), np.linspace(0, 0.2, 11)
    sol = run(scheme, 24, t, initial, drift=drift)
    axes = dict.fromkeys(sol.nodes, period(24))
    other = pdisc.evolve(equation, axes, t, initial, drift=drift)
    assert residual(scheme, sol) < 1e-13
    assert np.abs(sol.resample(axes) - other.resample(axes)).max() < 0.03


@slow
def test_a_complex_scheme_takes_complex_data():
    scheme, t = derived("i*q_t + q_xx + abs(q)^2*q = 0"), np.linspace(0, 0.2, 11)
    sol = run(scheme, 64, t, "2*exp(i*x)", check=True)
    assert np.abs(sol["q"] - 2 * np.exp(1j * (sol.x + 3 * t[:, None]))).max() < 5e-3
