"""Solving commutes with elements that hold arbitrary functions of time, and only in the frame."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from periodic_problems import (
    BURGERS,
    DAVEY_STEWARTSON,
    EDDIES,
    FLOW,
    HUNTER_SAXTON,
    KP,
    ROSSBY,
    VISCOSITY,
    box,
    error,
)

import pdisc

TIMES = np.array([0.2, 0.35, 0.5])
SIZES = st.floats(0.5, 2) | st.floats(-2, -0.5)


class Path:
    """h(t) = a + b*t + c*t^2 + d*sin(3*t)."""

    def __init__(self, *numbers):
        self.numbers = numbers
        self.text = "({}) + ({})*t + ({})*t^2 + ({})*sin(3*t)".format(*numbers)

    def __call__(self, t):
        """With two derivatives."""
        a, b, c, d = self.numbers
        sin, cos = d * np.sin(3 * t), d * np.cos(3 * t)
        return a + b * t + c * t**2 + sin, b + 2 * c * t + 3 * cos, 2 * c - 9 * sin


PATHS = st.builds(Path, SIZES, SIZES, SIZES, SIZES)


# Each action takes the values, the places, and (h, h', h'') for each axis that drifts.
def on_flow(q, x, y, g, h):
    return {"u": q["u"] + g[1], "v": q["v"] + h[1], "p": q["p"] - x * g[2] - y * h[2]}


def on_rossby(q, x, y, h):
    return {"w": q["w"], "psi": q["psi"] - y * h[1]}


def on_davey_stewartson(q, x, y, g, h):
    phase = (x + g[0] / 2) * g[1] / 2 - (y + h[0] / 2) * h[1] / 2
    return {"q": q["q"] * np.exp(1j * phase), "w": q["w"] - x * g[2] / 2 + y * h[2] / 2}


# The equation, its mesh and data, the drifting axes, the action, and the unknown with a gauge.
PROBLEMS = {
    "flow": (FLOW, box(12, 15), EDDIES, "xy", on_flow, "p"),
    "Rossby": (ROSSBY, box(12, 12), {"w": "sin(x)*cos(y) + cos(2*x + y)"}, "x", on_rossby, "psi"),
    "KP": (
        KP,
        box(16, 9),
        {"u": "sin(x)*cos(y)"},
        "x",
        lambda q, x, y, h: {"u": q["u"] + h[1] / 6},
        "",
    ),
    "Hunter-Saxton": (
        HUNTER_SAXTON,
        box(20),
        {"u": "sin(x)"},
        "x",
        lambda q, x, h: {"u": q["u"] + h[1]},
        "",
    ),
    "Davey-Stewartson": (
        DAVEY_STEWARTSON,
        box(12, 12),
        {"q": "1 + cos(x)/3 + i*sin(x + y)/4"},
        "xy",
        on_davey_stewartson,
        "w",
    ),
}


def defect(name, paths, **options):
    """How far the run on moved data is from the moved run."""
    equation, axes, initial, drifting, action, gauge = PROBLEMS[name]
    paths = dict(zip(drifting, paths, strict=False))
    options |= {"parameters": VISCOSITY, "check": False}
    options.setdefault("order", "spectral")
    plain = pdisc.evolve(equation, axes, TIMES, initial, **options)

    def image(k):
        jets = {x: path(TIMES[k]) for x, path in paths.items()}
        nodes = {x: plain.nodes[x][k] + jets.get(x, [0])[0] for x in axes}
        places = np.ix_(*(plain.nodes[x][k] for x in axes))
        return nodes, action({n: plain[n][k] for n in plain.unknowns}, *places, *jets.values())

    nodes, values = image(0)
    drift = {x: path.text for x, path in paths.items()}
    moved = pdisc.evolve(
        equation, nodes, TIMES, {n: values[n] for n in initial}, drift=drift, **options
    )
    nodes, values = image(-1)
    found = moved.resample(nodes).reshape(len(values), len(TIMES), -1)[:, -1]
    gaps = {n: found[moved.unknowns.index(n)] - values[n].ravel() for n in values}
    return max(np.abs(gap - (n == gauge) * gap.mean()).max() for n, gap in gaps.items())


@pytest.mark.parametrize("name", PROBLEMS)
@settings(max_examples=4, phases=[Phase.generate])
@given(PATHS, PATHS, st.sampled_from([{}, {"step": 0.05}, {"order": 4}]))
def test_solving_commutes_with_any_drift(name, first, second, options):
    assert defect(name, (first, second), **options) < 1e-11


@pytest.mark.parametrize("name", ["flow", "KP", "Hunter-Saxton"])
def test_on_a_fixed_mesh_it_commutes_only_as_far_as_it_is_accurate(name):
    assert 1e-9 < defect(name, [Path(1, 2, 1, 0.5)] * 2, group=None, step=0.02) < 0.03


@settings(max_examples=5, phases=[Phase.generate])
@given(SIZES, SIZES, st.floats(0.3, 3))
def test_a_steady_drift_needs_no_formula_and_scaling_is_kept(speed, shift, scale):
    x, options = box(16)["x"], {"parameters": VISCOSITY, "order": "spectral", "check": False}
    plain = pdisc.evolve(BURGERS, x, TIMES, np.sin(x), **options)
    speed, t = 100 * speed, scale**2 * TIMES
    moved = pdisc.evolve(BURGERS, scale * x + shift, t, np.sin(x) / scale + speed, **options)
    assert np.abs(moved.u - plain.u / scale - speed).max() < 1e-11
    assert np.abs(moved.x - scale * x - shift - speed * (t - t[0])[:, None]).max() < 1e-11


def test_the_slope_of_the_data_tells_the_drift():
    exact = "x/2 + t/8 + 2*log(2 + exp(-t)*cos(y))"
    found = pdisc.evolve("h_t = h_xx + h_yy + (h_x^2 + h_y^2)/2", box(4, 32), [0, 1], exact)
    assert error(found, "h", exact) < 1e-7 and found.nodes["x"][-1, 0] == pytest.approx(-0.5)


def test_the_result_holds_the_functions_and_names_what_a_box_cannot_keep():
    found = pdisc.evolve(KP, box(8, 8), [0, 0.01], "sin(x + y)/9")
    (drift,) = (v for name, v in found.group.generators().items() if not name.startswith("c"))
    assert repr(drift) == "f(t) d/dx + f'(t)/6 d/du"
    assert found.group.is_symmetry(KP)
    assert "shears the box" in found.message and "changes time unevenly" in found.message
    assert pdisc.evolve(KP, box(8, 8), [0, 0.01], "sin(x + y)/9", group=None).group is None


def test_of_a_given_group_the_part_that_keeps_the_box_is_used():
    generators = [{"x": "h(t)", "u": "h'(t)"}, {"x": "x*g'(t)", "t": "g(t)", "u": "x*g''(t)"}]
    group = pdisc.PseudoGroup.from_generators(generators, independent=["x", "t"])
    options = {"drift": {"x": "t^2"}, "order": "spectral"}
    own = pdisc.evolve(HUNTER_SAXTON, box(16), [0, 0.3], "sin(x)", group=group, **options)
    found = pdisc.evolve(HUNTER_SAXTON, box(16), [0, 0.3], "sin(x)", **options)
    assert list(own.group.generators()) == ["h"] and "changes time unevenly" in own.message
    assert np.abs(own.u - found.u).max() < 1e-14


def test_forcing_leaves_the_drift_along_the_other_axis():
    forced = [f"{FLOW[0]} + sin(y)", *FLOW[1:]]
    options = {"parameters": VISCOSITY, "check": False}
    exact = {"u": "2*t + 20*(1 - exp(-t/20))*sin(y)", "v": 0}
    found = pdisc.evolve(forced, box(4, 8), [0, 1], exact, drift={"x": "t^2"}, **options)
    assert error(found, "u", exact["u"]) < 1e-13
    with pytest.raises(pdisc.InputError, match="drift cannot be given for y"):
        pdisc.evolve(forced, box(4, 8), [0, 1], exact, drift={"y": "t^2"}, **options)
