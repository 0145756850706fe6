"""Periodic problems against exact solutions, and against a plain loop."""

import numpy as np
import pytest
from periodic_problems import (
    DAVEY_STEWARTSON,
    EDDIES,
    FLOW,
    HEAT,
    HUNTER_SAXTON,
    KP,
    ROSSBY,
    VISCOSITY,
    box,
    error,
)
from scipy.integrate import solve_ivp

import pdisc

PLAIN = {"group": None, "order": "spectral", "check": False}


def test_taylor_green_vortices_for_an_accelerating_observer():
    a, b = "(x - t^3)", "(y - sin(2*t))"
    u, v = f"3*t^2 + exp(-t/10)*sin{a}*cos{b}", f"2*cos(2*t) - exp(-t/10)*cos{a}*sin{b}"
    p = f"exp(-t/5)*(cos(2*{a}) + cos(2*{b}))/4 - 6*t*x + 4*sin(2*t)*y"
    drift = {"x": "t^3", "y": "sin(2*t)"}
    found = pdisc.evolve(
        FLOW, box(9, 8), [0.5, 1, 2], {"u": u, "v": v}, parameters=VISCOSITY, drift=drift
    )
    assert max(error(found, "u", u), error(found, "v", v), error(found, "p", p, gauge=True)) < 1e-13
    assert found.nodes["x"][:, 0] == pytest.approx(found.t**3 - 0.125, abs=1e-14)


def test_a_rossby_wave_leaves_a_slope_in_the_stream_function_also_backward_in_time():
    wave = "cos(x - t^2 + 2*t/5 + 2*y)"
    found = pdisc.evolve(ROSSBY, box(8, 10), [1, 0, -2], {"w": f"-5*{wave}"}, drift={"x": "t^2"})
    assert error(found, "psi", f"{wave} - 2*t*y", gauge=True) < 1e-13
    places = {"x": np.array([-7.3, 0.4]), "y": np.array([0.3, 11.0])}
    psi = found.resample(places)[1, -1]
    x, y = np.ix_(*places.values())
    assert np.ptp(psi - np.cos(x - 4.8 + 2 * y) - 4 * y) < 1e-12


@pytest.mark.parametrize("equation", [KP, "u_xt + 6*u_x^2 + 6*u*u_xx + u_xxxx + 3*u_yy = 0"])
def test_a_line_soliton_of_kp_is_exact_in_one_step(equation):
    wave = " + ".join(f"2/cosh(x + y - 7*t + {24 * k})^2" for k in range(-3, 3))
    found = pdisc.evolve(equation, box(180, 180, length=24), [0, 1], wave, step=1, check=False)
    assert found.steps == 1 and error(found, "u", wave) < 1e-9


@pytest.mark.parametrize(("order", "bound"), [("spectral", 1e-7), (None, 1e-4)])
def test_hunter_saxton_along_its_characteristics(order, bound):
    x = box(96)["x"]
    found = pdisc.evolve(HUNTER_SAXTON, x, [0, 0.6], "2 + sin(x)", order=order, tol=1e-9)
    r = 0.6 / np.sqrt(2)
    places = x + 1.2 + np.sqrt(2) * np.sin(x) * np.sin(r) + np.sin(2 * x) * (1 - np.cos(r)) / 4
    values = 2 + np.sin(x) * np.cos(r) + np.sqrt(2) * np.sin(2 * x) * np.sin(r) / 8
    assert np.abs(found.resample(places)[-1] - values).max() < bound


def test_davey_stewartson_computes_its_mean_field():
    f = "(1 + (cosh(3*t) + i*sinh(3*t))/(cos(2*x + y)/sqrt(2) - cosh(3*t)))"
    q = f"sqrt(5)*exp(-5*i*t)*{f}"
    found = pdisc.evolve(DAVEY_STEWARTSON, box(48, 24), [-0.9, -0.6], {"q": q}, check=False)
    assert error(found, "q", q) < 1e-5 and error(found, "w", f"8 - 8*abs({f})^2") < 1e-4


@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_differences_have_their_order(order):
    exact = "exp(-5*t)*sin(x - t)*cos(2*y)"
    runs = (
        pdisc.evolve(f"{HEAT} - u_x", box(n, n + 1), [0, 0.2], exact, **PLAIN | {"order": order})
        for n in (24, 49)
    )
    coarse, fine = (error(found, "u", exact) for found in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2)


@pytest.mark.parametrize("cells", [(6, 8), (7, 5)])
def test_order_two_is_the_five_point_scheme_on_any_data(cells):
    data = np.random.default_rng(1).random(cells)
    (hx, hy), axes = 2 * np.pi / np.array(cells), box(*cells)

    def rate(t, u):
        u = u.reshape(cells)
        east, west, north, south = (np.roll(u, k, axis) for axis in (0, 1) for k in (-1, 1))
        spread = (east + west - 2 * u) / hx**2 + (north + south - 2 * u) / hy**2
        return (spread - np.sin(u + t) * (north - south) / (2 * hy)).ravel()

    plain = solve_ivp(rate, (0, 1), data.ravel(), "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    initial, options = np.pad(data, (0, 1), "wrap"), PLAIN | {"order": 2, "tol": 1e-11}
    found = pdisc.evolve(f"{HEAT} - sin(u + t)*u_y", axes, [0, 1], initial, **options)
    assert np.abs(found.u[-1, :-1, :-1].ravel() - plain).max() < 1e-9


def test_steps_are_of_order_four_with_a_block_and_forcing():
    exact = "sin(2*t)*cos(x)/2"
    equation = f"u_tt = u_xx - u^3 + ({exact})^3 - 3*{exact}"
    initial = {"u": 0, "u_t": "cos(x)"}
    runs = [pdisc.evolve(equation, box(8), [0, 2], initial, step=h, **PLAIN) for h in (0.1, 0.05)]
    assert [found.steps for found in runs] == [20, 40]
    assert np.log2(error(runs[0], "u", exact) / error(runs[1], "u", exact)) > 3.8
    assert error(runs[1], "u_t", "cos(2*t)*cos(x)") < 1e-6


def test_a_wave_in_three_dimensions_whose_mean_grows():
    exact = "sin(x + 2*y - 2*z)*cos(3*t) + t"
    initial = {"u": exact, "u_t": 1}
    found = pdisc.evolve("u_tt = u_xx + u_yy + u_zz", box(5, 6, 7), [0, 1, 50], initial, **PLAIN)
    assert error(found, "u", exact) < 1e-14


def test_a_shear_flow_in_three_dimensions():
    euler = [
        f"{q}_t + u*{q}_x + v*{q}_y + w*{q}_z + p_{x} = 0"
        for q, x in zip("uvw", "xyz", strict=True)
    ]
    exact = {"u": "cos(z)", "v": "1 + sin(x - t*cos(z))", "w": 0}
    found = pdisc.evolve([*euler, "u_x + v_y + w_z = 0"], box(6, 4, 21), [0, 1], exact, **PLAIN)
    assert error(found, "v", exact["v"]) < 1e-5 and np.abs(found["p"]).max() < 1e-6


def test_the_flow_is_that_of_its_vorticity():
    vorticity = ["w_t + psi_x*w_y - psi_y*w_x = nu*(w_xx + w_yy)", "w = psi_xx + psi_yy"]
    curl = {"w": "2*sin(x)*sin(y) + sin(2*y) + cos(x)/3"}
    options = PLAIN | {"parameters": VISCOSITY, "tol": 1e-9}
    v = pdisc.evolve(FLOW, box(48, 48), [0, 0.5], EDDIES, **options)["v"][-1, :-1, :-1]
    psi = pdisc.evolve(vorticity, box(48, 48), [0, 0.5], curl, **options)["psi"][-1, :-1, :-1]
    slope = np.fft.irfft(1j * np.arange(25)[:, None] * np.fft.rfft(psi, axis=0), axis=0)
    assert np.abs(v - slope).max() < 1e-7


@pytest.mark.parametrize(
    "coefficient",
    ["2 + sin(x + t)", lambda x, y, t: 2 + np.sin(x + t) + 0 * y],
    ids=["text", "call"],
)
def test_a_coefficient_that_varies_in_space_and_time(coefficient):
    exact = "cos(t)*sin(y)"
    equation = "k*u_t = u_xx + u_yy + (cos(t) - k*sin(t))*sin(y)"
    options = PLAIN | {"parameters": {"k": coefficient}, "tol": 1e-8}
    assert error(pdisc.evolve(equation, box(16, 8), [0, 1], exact, **options), "u", exact) < 1e-7


def test_a_coefficient_on_a_mesh_whose_slabs_are_paired():
    exact = "exp(-t)*sin(x + 2*y)"
    equation = f"u_t = (2 + sin(x)*cos(y))*u_xx + (1 + sin(x)*cos(y))*{exact}"
    found = pdisc.evolve(equation, box(10, 16), [0, 1], exact, tol=1e-9, **PLAIN)
    assert error(found, "u", exact) < 1e-8


def test_a_constraint_is_solved_for_its_unknown_before_it_is_used():
    equations = ["r_t + (u^2)_x = sin(2*x)", "r*u = (2 + cos(x))*sin(x)"]
    found = pdisc.evolve(equations, box(8), [0, 1], {"r": "2 + cos(x)"}, **PLAIN)
    assert error(found, "u", "sin(x)") < 1e-13


def test_a_mean_flow_decays_under_drag_and_is_not_held_up_by_a_pressure():
    equations = [f"{FLOW[0]} - u", f"{FLOW[1]} - v", FLOW[2]]
    exact = "exp(-t)*(1 + exp(-t/20)*sin(y))"
    found = pdisc.evolve(equations, box(8, 8), [0, 1], {"u": exact, "v": 0}, parameters=VISCOSITY)
    assert error(found, "u", exact) < 1e-13 and np.abs(found["p"]).max() < 1e-13


def test_rounding_does_not_grow_where_the_linear_part_is_unstable():
    """Left alone, the parts that are not real, or have divergence, would grow by exp(90)."""
    active = [
        "u_t + p_x = -(2*(u_xx + u_yy) + u_xxxx + 2*u_xxyy + u_yyyy) - (u^2 + v^2)*u",
        "v_t + p_y = -(2*(v_xx + v_yy) + v_xxxx + 2*v_xxyy + v_yyyy) - (u^2 + v^2)*v",
        FLOW[2],
    ]
    initial = {"u": 0, "v": "sin(x + 0.3)"}
    found = pdisc.evolve(active, box(15, 9), [0, 30, 90], initial, **PLAIN)
    assert np.abs(found["v"][2] - found["v"][1]).max() < 1e-4 and np.abs(found["u"]).max() < 1e-9


@pytest.mark.parametrize(
    ("source", "total"), [(lambda x, y, t: 0 * x + (3.7 < t < 4.7), 1), ("7*t^6", 1e7)]
)
def test_a_source_that_starts_from_values_of_zero(source, total):
    found = pdisc.evolve(f"{HEAT} + f", box(4, 4), [0, 10], 0, parameters={"f": source}, **PLAIN)
    assert found.u[-1] == pytest.approx(total, rel=1e-5)


def test_many_and_uneven_kept_times_and_a_switch():
    t = np.concatenate([[0], np.geomspace(1e-9, 0.1, 40), np.linspace(0.2, 1, 81)])
    exact = "heaviside(t - 0.3)*(1 - exp(0.3 - t))*sin(x)"
    found = pdisc.evolve(f"{HEAT} + heaviside(t - 0.3)*sin(x)", box(4, 4), t, 0, **PLAIN)
    assert error(found, "u", exact) < 1e-13
