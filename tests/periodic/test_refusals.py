"""Problems without a periodic solution, and others that cannot be run, name their cause."""

import numpy as np
import pytest
from periodic_problems import (
    BURGERS,
    DAVEY_STEWARTSON,
    EDDIES,
    FLOW,
    HEAT,
    KP,
    ROSSBY,
    VISCOSITY,
    box,
)

import pdisc
from pdisc._runtime import machine

WAVE = {"u": "sin(x)"}
BAD = {
    "divergence": (FLOW, 2, {"u": "sin(x)/1000 + sin(y)", "v": 0}, r"u_x \+ v_y = 0.*divergence"),
    "mean vorticity": (ROSSBY, 2, {"w": "0.001 + sin(x)"}, "mean of the initial w is 0.001"),
    "mean forcing": (
        [ROSSBY[0] + " + sin(t)^2", ROSSBY[1]],
        2,
        {"w": "sin(x)"},
        "mean of .* vanish",
    ),
    "mean of KP": (KP, 2, "sin(x) + cos(y)/1000", "mean of the initial u in x varies with y"),
    "Hunter-Saxton": (
        "(u_t + u*u_x)_x = u_x^2/2",
        1,
        WAVE,
        r"u_x\^2/2.*derivative of the equation",
    ),
    "no gauge": ("u_xt = sin(u)", 1, WAVE, "nonlinear condition on the mean of u"),
    "resonance": (
        [DAVEY_STEWARTSON[0].replace("- q_yy", "+ q_yy"), DAVEY_STEWARTSON[1].replace("+", "-")],
        2,
        {"q": "1 + cos(x)/3 + cos(y)/4"},
        "resonance",
    ),
    "Boltzmann": (["u_t = f_x", "f_xx = exp(f) - u"], 1, WAVE, "gives f.*nonlinear equation"),
    "varying constraint": (["u_t = f_x", "((2 + sin(x))*f_x)_x = u"], 1, WAVE, "or varies"),
    "varying mass": ("u_t = u*u_xxt", 1, WAVE, "factor that varies"),
    "backward heat": ("u_t = u_xx - u_yy", 2, WAVE, "ill-posed"),
    "Laplace": ("u_tt + u_xx = 0", 1, {**WAVE, "u_t": 0}, "ill-posed"),
    "no period": (HEAT, 2, "y", "along y, is not periodic"),
    "outside the domain": (f"{HEAT} + sqrt(u)", 2, WAVE, "not finite"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_problems(name):
    equation, axes, initial, cause = BAD[name]
    options = {"group": None, "order": "spectral", "parameters": VISCOSITY}
    with pytest.raises(pdisc.InputError, match=cause):
        pdisc.evolve(equation, box(*[16] * axes), [0, np.pi], initial, **options)


def test_differences_take_data_without_divergence_and_refuse_others():
    options = {"order": 2, "parameters": VISCOSITY, "check": False}
    initial = {"u": "2*sin(x)*cos(2*y)", "v": "-cos(x)*sin(2*y)"}
    assert pdisc.evolve(FLOW, box(12, 12), [0, 0.1], initial, **options).success
    with pytest.raises(pdisc.InputError, match="divergence"):
        pdisc.evolve(FLOW, box(12, 12), [0, 0.1], {**initial, "v": 0}, **options)


@pytest.mark.parametrize(
    ("equation", "initial", "drift", "cause"),
    [
        (FLOW, EDDIES, "t/1000 + t^2", "contradicts .* is 0.001, but that of the data"),
        (DAVEY_STEWARTSON, {"q": 1}, "t/2", "contradicts"),
        (FLOW, EDDIES, "t^(3/2)", "not finite at t = 0"),
        (FLOW, EDDIES, "heaviside(t - 1/2)", "jumps"),
        (FLOW, EDDIES, "abs(t - 1/2) + t", "jumps"),
        (BURGERS, WAVE, "t^2", "arbitrary function"),
    ],
)
def test_bad_drifts(equation, initial, drift, cause):
    axes = box(8) if equation == BURGERS else box(8, 8)
    with pytest.raises(pdisc.InputError, match=cause):
        pdisc.evolve(equation, axes, [0, 1], initial, drift={"x": drift}, parameters=VISCOSITY)


def test_memory_is_refused_before_the_fields_are_made(monkeypatch):
    monkeypatch.setattr(machine, "usable_memory", lambda: 200e6)
    monkeypatch.setattr("pdisc._evolution.fourier.start.Space", None)
    with pytest.raises(pdisc.InputError, match="memory"):
        pdisc.evolve(ROSSBY, box(900, 900), [0, 1], {"w": 0})


@pytest.mark.parametrize("step", [None, 0.001])
def test_a_blow_up_has_its_time_and_place(step):
    with pytest.raises(pdisc.BreakdownError) as caught:
        pdisc.evolve(
            "u_t = u^2", box(8, 8), [0, 0.4, 1], "1 + sin(x)*sin(y)^2", step=step, group=None
        )
    x, _, time = caught.value.point
    assert x == pytest.approx(np.pi / 2) and time == pytest.approx(0.5, abs=0.005)


def test_a_pole_in_a_source_is_not_stepped_over():
    with pytest.raises(pdisc.BreakdownError, match=r"t = 0\.7"):
        pdisc.evolve(f"{HEAT} + 1/(t - sqrt(1/2))", box(4, 4), [0, 1], 0, group=None)


def test_a_coarse_mesh_is_warned_of():
    with pytest.warns(pdisc.AccuracyWarning):
        pdisc.evolve(FLOW, box(8, 8), [0, 4], EDDIES, parameters={"nu": 0.005})
