"""`accuracy=` on a period is met, or else the result says that it is not."""

import numpy as np
import pytest
from periodic_problems import BURGERS, DAVEY_STEWARTSON, EDDIES, FLOW, VISCOSITY, box, error
from scipy.special import erf, ive

import pdisc

KURAMOTO = "u_t + u*u_x + u_xx + u_xxxx = 0"


@pytest.mark.parametrize(("wave", "accuracy"), [(1, 1e-11), (3, 1e-9), (3, 1e-3), (8, 1e-6)])
def test_burgers_with_gaps_in_its_spectrum(wave, accuracy):
    x = 2 * np.pi * np.linspace(0, 1, 40) ** 1.5  # where the values are wanted
    nu, t = 0.2 / wave, 1.5 / wave
    found = pdisc.evolve(
        BURGERS, x, [0, t], f"sin({wave}*x)", parameters={"nu": nu}, accuracy=accuracy
    )
    k = wave * np.arange(1, 60)[:, None]  # by Cole and Hopf
    modes = 2 * ive(k / wave, 2.5) * np.exp(-nu * k**2 * t)
    exact = (
        2 * nu * (k * modes * np.sin(k * x)).sum(0) / (ive(0, 2.5) + (modes * np.cos(k * x)).sum(0))
    )
    assert found.success and np.abs(found.u[-1] - exact).max() < accuracy


def test_two_solitons():
    exact = "12*(3 + 4*cosh(2*x - 8*t) + cosh(4*x - 64*t))/(3*cosh(x - 28*t) + cosh(3*x - 36*t))^2"
    x = np.linspace(-20, 20, 201)
    found = pdisc.evolve("u_t + 6*u*u_x + u_xxx = 0", x, [-0.2, 0, 0.2], exact, accuracy=1e-9)
    assert found.success and error(found, "u", exact) < 1e-9


def test_forcing_that_vanishes_at_round_times():
    exact = "sin(16*t)*sin(x) + 1"
    equation = f"u_t = u_xx - u^2 + ({exact})^2 + (16*cos(16*t) + sin(16*t))*sin(x)"
    found = pdisc.evolve(equation, box(8), [0, np.pi, 3.2], 1, accuracy=1e-9, group=None)
    assert found.success and error(found, "u", exact) < 1e-9


def test_a_source_between_the_nodes():
    found = pdisc.evolve(
        "u_t = u_xx + exp(-1e4*(x - 3)^2)", box(8), [0, 9], 0, accuracy=1e-6, group=None
    )
    assert found.u[-1, :-1].mean() == pytest.approx(
        9 * np.sqrt(np.pi) / 100 / (2 * np.pi), rel=0.01
    )


def test_a_drifting_flow_at_fixed_places():
    options = {"parameters": VISCOSITY, "drift": {"y": "t^2"}}
    found = pdisc.evolve(FLOW, box(3, 5), [0, 0.5], EDDIES, accuracy=1e-7, **options)
    fine = pdisc.evolve(FLOW, box(64, 64), [0, 0.5], EDDIES, step=0.01, check=False, **options)
    gaps = found.u - fine.resample({x: nodes[-1] for x, nodes in found.nodes.items()})
    assert found.success and np.abs(gaps[:, -1]).max() < 1e-7


@pytest.mark.parametrize("accuracy", [1e-2, 3e-3, 1e-6])
def test_a_jump_in_the_data_is_met_or_confessed(accuracy, recwarn):
    x, jump = box(50)["x"], "heaviside(x - 2)*heaviside(4 - x)"
    found = pdisc.evolve("u_t = u_xx", x, [0, 0.01], jump, accuracy=accuracy, group=None)
    gap = np.abs(found.u[-1] - (erf((x - 2) / 0.2) - erf((x - 4) / 0.2)) / 2).max()
    assert found.success == (accuracy > 1e-6) == (not recwarn)
    assert gap < (accuracy if found.success else 0.01)


def test_an_instability_that_amplifies_rounding_is_confessed():
    with pytest.warns(pdisc.AccuracyWarning, match="not reached"):
        found = pdisc.evolve("u_t = u_xx + u - u^3", box(8), [0, 60], "sin(x + 1)", accuracy=1e-6)
    assert not found.success


@pytest.mark.slow
def test_chaos_is_confessed():
    x, initial = box(16, length=22), "cos(2*pi*x/22) + sin(6*pi*x/22 + 1)"
    with pytest.warns(pdisc.AccuracyWarning, match="not reached"):
        found = pdisc.evolve(KURAMOTO, x, [0, 700], initial, accuracy=1e-4, group=None)
    assert not found.success


@pytest.mark.slow
def test_a_shock_is_confessed():
    with pytest.warns(pdisc.AccuracyWarning, match="not reached"):
        found = pdisc.evolve("u_t + u*u_x = 0", box(8), [0, 1.1], "sin(x)", accuracy=1e-4)
    assert not found.success


def test_a_diffusion_with_a_varying_factor_goes_to_differences():
    found = pdisc.evolve(
        "u_t = (u^2)_xx", box(8), [0, 0.1], "2 + sin(x)", accuracy=1e-4, group=None
    )
    assert found.success and "exponential" not in found.message


@pytest.mark.slow
def test_a_breather_of_davey_stewartson():
    f = "(1 + (cosh(3*t) + i*sinh(3*t))/(cos(2*x + y)/sqrt(2) - cosh(3*t)))"
    q = f"sqrt(5)*exp(-5*i*t)*{f}"
    found = pdisc.evolve(DAVEY_STEWARTSON, box(20, 20), [-0.5, 0, 0.2], {"q": q}, accuracy=1e-9)
    assert (
        found.success and max(error(found, "q", q), error(found, "w", f"8 - 8*abs({f})^2")) < 1e-9
    )
