"""Solving commutes with the group, under the control of the steps too."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest
import sympy
from evolution_cases import BURGERS, KDV, SHALLOW_WATER, period
from hypothesis import given, settings
from hypothesis import strategies as st

import pdisc
from pdisc._evolution.inputs import reading
from pdisc._evolution.switches import NO_FEATURES

few = settings(max_examples=8, deadline=None, derandomize=True)
shifts, scales = st.floats(-5, 5), st.floats(0.5, 2)
TIMES = np.array([0, 0.3, 0.8])


def defect(equation, element, initial, cells=64, **options):
    """The largest difference between solving and then moving, and moving and then solving."""
    x = period(cells)
    sol = pdisc.evolve(equation, x, TIMES, initial, **options)
    moved_x, moved_t, *moved = element(sol.x, sol.t[:, None], *(sol[name] for name in sol.unknowns))
    start = {name: values[0] for name, values in zip(sol.unknowns, moved, strict=True)}
    other = pdisc.evolve(equation, moved_x[0], moved_t[:, 0], start, **options)
    if other.group is None:
        return np.abs(other.resample(moved_x[-1])[..., -1, :] - np.array(moved)[:, -1]).max()
    return max(np.abs(other.u - np.squeeze(moved)).max(), np.abs(other.x - moved_x).max())


def galilean(v, s, a, b, power):
    return lambda x, t, u: (s * (x + v * t) + a, s**power * t + b, (u + v) / s ** (power - 1))


@pytest.mark.parametrize("cells", [64, 1024], ids=["explicit", "stiff"])
@few
@given(shifts, scales, shifts, shifts)
def test_burgers(cells, v, s, a, b):
    element = galilean(v, s, a, b, 2)
    assert defect(BURGERS, element, "sin(x) + cos(2*x)/3", cells, parameters={"nu": 0.2}) < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
@pytest.mark.parametrize("cells", [128, 512, 4096])
@few
@given(st.floats(-30, 30), scales)
def test_other_tolerances_and_fast_observers(tol, cells, v, s):
    options = {"parameters": {"nu": 0.2}, "tol": tol}
    assert defect(BURGERS, galilean(v, s, 0, 0, 2), "sin(x)", cells, **options) < 1e-11


@few
@given(shifts, scales, shifts, shifts)
def test_kdv(v, s, a, b):
    assert defect(KDV, galilean(v, s, a, b, 3), "sin(x)", group=pdisc.groups.kdv) < 1e-11


@few
@given(shifts, scales, scales)
def test_shallow_water(v, s, k):
    def element(x, t, u, h):
        return s * (x + v * t), k * t, s * (u + v) / k, (s / k) ** 2 * h

    assert defect(SHALLOW_WATER, element, {"u": 0, "h": "1 + sin(x)/5"}) < 1e-11


@pytest.mark.slow
@few
@given(shifts)
def test_a_boost_that_mixes_the_unknowns(v):
    conserved = ["h_t + m_x = 0", "m_t + (m^2/h + h^2/2)_x = 0"]
    initial = {"m": "cos(x)/9", "h": "1 + sin(x)/5"}
    assert defect(conserved, lambda x, t, h, m: (x + v * t, t, h, m + v * h), initial) < 1e-11


@few
@given(shifts)
def test_a_boost_that_decays(v):
    def element(x, t, u):
        return x - v * np.exp(-t), t, u + v * np.exp(-t)

    assert defect("u_t + u*u_x + u = u_xx/5", element, "1 + sin(x)") < 1e-11


@pytest.mark.slow
@few
@given(shifts, scales)
def test_a_rotation_of_the_unknowns(angle, s):
    def element(x, t, u, v):
        turned = (u + 1j * v) * np.exp(1j * angle) / s
        return s * x, s**2 * t, turned.real, turned.imag

    nls = ["u_t + v_xx + (u^2 + v^2)*v = 0", "v_t - u_xx - (u^2 + v^2)*u = 0"]
    assert defect(nls, element, {"u": "1 + cos(x)/3", "v": 0}, 32) < 1e-11


def test_a_fixed_mesh_does_not_commute_with_a_boost():
    options = {"parameters": {"nu": 0.2}, "group": None}
    assert defect(BURGERS, galilean(3, 1, 0, 0, 2), "sin(x)", **options) > 1e-5


def front_seen_by(v, p, group):
    """Burgers's front between walls, which the element (v, p) sets in motion."""
    t = sympy.Symbol("t")
    paths = tuple(end * (1 + sympy.Symbol("p") * t) + sympy.Symbol("v") * t for end in (-2, 2))
    old_x, old_t = "((x - v*t)/(1 + p*t))", "(t/(1 + p*t))"
    exact = f"(0.5 - tanh(({old_x} - {old_t}/2)/0.4))/(1 + p*t) + p*{old_x} + v"
    read = reading.walls_of
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reading, "walls_of", lambda *a: replace(read(*a), paths=paths))
        # Pulses are sought at walls that stand still, as all of a user's do.
        patch.setattr(reading.InitialValueProblem, "features_in_time", lambda _: NO_FEATURES)
        return pdisc.evolve(
            BURGERS,
            np.linspace(-2, 2, 49),
            TIMES / (1 - p * TIMES),
            exact,
            boundary=exact,
            group=group,
            parameters={"nu": 0.2, "v": v, "p": p},
        )


def projective_defect(v, p, group):
    at_rest, moving = front_seen_by(0, 0, group), front_seen_by(v, p, group)
    x, t = at_rest.x, TIMES[:, None]
    assert moving.x == pytest.approx((x + v * t) / (1 - p * t), abs=1e-11)
    return np.abs(moving.u - (at_rest.u * (1 - p * t) + p * x + v)).max()


@pytest.mark.slow
@few
@given(shifts, st.floats(-1, 0.8))
def test_the_whole_group_of_burgers_between_walls(v, p):
    assert projective_defect(v, p, pdisc.groups.burgers) < 1e-11


@pytest.mark.slow
def test_the_standard_method_between_walls_is_not_projective():
    assert projective_defect(1, 0.5, None) > 1e-9


def test_the_group_found_holds_the_boost():
    sol = pdisc.evolve(BURGERS, period(32), [0, 0.1], "sin(x)", parameters={"nu": 1})
    assert sol.group.is_symmetry(BURGERS) and len(sol.group.generators()) == 4
    assert not sol.group.is_invariant("u_t/u_xx")


@pytest.mark.parametrize(
    ("equation", "action", "cause"),
    [
        (KDV, {"x": "x", "t": "t", "u": "k*u"}, "not a symmetry"),
        (KDV, {"x": "x + a", "y": "y", "u": "u"}, "acts on x, y"),
        ("u_t = u_x", {"x": "x", "t": "t", "u": "f(u)"}, "arbitrary function f"),
        ("u_t = u_x", {"x": "x - a*x", "t": "t + a*x", "u": "u"}, "must depend on t alone"),
        ("u_t = u_xx + u", {"x": "x", "t": "t", "u": "u + a*exp(t)"}, "does not fix it"),
    ],
)
def test_a_group_that_cannot_be_used_says_why(equation, action, cause):
    with pytest.raises(pdisc.InputError, match=cause):
        pdisc.evolve(equation, period(32), [0, 1], "sin(x)", group=pdisc.PseudoGroup(action))


def test_the_message_names_what_is_left_out():
    sol = pdisc.evolve(BURGERS, period(32), [0, 0.1], "sin(x)", parameters={"nu": 1})
    assert "t^2 d/dt" in sol.message and "would lose their period" in sol.message
    assert "left out" not in pdisc.evolve(KDV, period(32), [0, 0.1], "sin(x)").message


def test_a_jump_in_time_gives_no_false_symmetry():
    sol = pdisc.evolve("u_t + u*u_x = u_xx/10 - u + heaviside(t - 1)", period(32), [0, 3], 0)
    assert sol.u[-1] == pytest.approx(1 - np.exp(-2), abs=1e-5)


@few
@given(shifts)
def test_a_boost_with_a_flux_or_a_constraint(v):
    def element(x, t, u, *others):
        return x + v * t, t, u + v, *others

    assert defect("u_t + (u^2/2 - abs(u_x)*u_x/9 - u_x/5)_x = 0", element, "sin(x)") < 1e-11
    ions = ["u_t + u*u_x + f_x = 0", "n_t + (n*u)_x = 0", "f_xx = exp(f) - n"]
    assert defect(ions, element, {"u": 0, "n": "1 + sin(x)/5"}) < 1e-11


@pytest.mark.parametrize(
    ("equation", "initial", "boundary", "end"),
    [
        ("u_t + u_x = u_xx - u", "sin(pi*x)", "0", 0.1),
        ("u_t + u*u_x = u_xx/10", "-x", "-x", 1000),
        pytest.param("u_t = (x*u)_x + u_xx", "1 - x^2", "1", 30, marks=pytest.mark.slow),
    ],
)
def test_a_group_that_was_found_makes_nothing_worse(equation, initial, boundary, end):
    x = np.linspace(-1, 1, 65)
    found, standard = (
        pdisc.evolve(equation, x, [0, end], initial, boundary=boundary, group=group)
        for group in ("auto", None)
    )
    assert found.u == pytest.approx(standard.u, abs=1e-4) and found.steps <= 2 * standard.steps


def test_running_out_of_time_chooses_no_group():
    def run():
        return pdisc.evolve("u_t + u*u_x = u_xx/7", period(32), [0, 2], "10 + sin(x)/9")

    with contextlib.suppress(pdisc.UndecidedError), pdisc.theory.time_limit(1e-6):
        run()
    assert run().x[-1, 0] == pytest.approx(20)
