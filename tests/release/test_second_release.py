"""What release db2a1a8 stored loads whole, and still works."""

import math
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy
from release.second import BURGERS, CIRCLE, LIOUVILLE, OTHERS, RESULTS, SIDE, TIMES

import pdisc
from pdisc import theory

HERE = Path(__file__).parent
FILES = HERE.parent / "files" / "version_2"


def unpickled(name):
    return pickle.loads((HERE / "second_pickles" / f"{name}.pickle").read_bytes())


def again(thing):
    return pickle.loads(pickle.dumps(thing))


def viscous_wave(x, t):
    """Burgers's equation from 3 + sin(x), by Cole and Hopf's transformation."""
    from scipy.special import iv

    k, z = np.arange(1, 20).reshape(-1, 1, 1), x - 3 * t
    modes = 2 * iv(k, 0.5) * np.exp(-(k**2) * t)
    return 3 + 2 * (k * modes * np.sin(k * z)).sum(0) / (
        iv(0, 0.5) + (modes * np.cos(k * z)).sum(0)
    )


EXACT = {
    **dict.fromkeys(["march", "march_tol", "march_derived"], lambda x, y: 2 / (x + y) ** 2),
    **dict.fromkeys(
        ["march_own_tol", "march_named", "march_system", "evolve_callable"],
        lambda x, y: np.exp(x + y),
    ),
    **dict.fromkeys(["evolve_auto", "evolve_group", "evolve_derived"], viscous_wave),
    "evolve_periodic": lambda x, t: np.exp(-t) * np.sin(x),
    "evolve_walls": lambda x, t: 1 - np.tanh((x - t) / 2),
    "evolve_conditions": lambda x, t: np.exp(-t) * np.cos(x),
    "evolve_system": lambda x, t: np.sin(x + t),
    "evolve_broken": lambda x, t: 1 / (1 - t) + 0 * x,
    "ode": np.sin,
    "ode_system": lambda t: np.array([np.sin(t), np.cos(t)]),
    "ode_group": np.tan,
    "ode_broken": lambda x: 1 / (1 - x),
}


def true_error(name, result):
    if name.startswith("march"):
        places = result.x[:, None], result.y
    else:
        places = (result.x,) if name.startswith("ode") else (result.x, result.t[:, None])
    return np.abs(result.u - EXACT[name](*places))


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_loads_whole(name, tmp_path):
    with np.load(FILES / f"{name}.npz") as file:
        stored = dict(file)
    first = pdisc.load(FILES / f"{name}.npz")
    first.save(tmp_path / "again.npz")
    for result in (first, unpickled(name), again(first), pdisc.load(tmp_path / "again.npz")):
        for member in {"x", "y", "t", "u", "success", "message", "steps"} & set(stored):
            np.testing.assert_array_equal(getattr(result, member), stored[member])
        assert result.unknowns == first.unknowns
        rows = [result[unknown] for unknown in result.unknowns]
        np.testing.assert_array_equal(np.reshape(rows, result.u.shape), stored["u"])
        np.testing.assert_array_equal(result.to_xarray().data, stored["u"])
        assert np.nanmax(true_error(name, result)) < 0.02


@pytest.mark.filterwarnings("ignore::pdisc.AccuracyWarning")
@pytest.mark.parametrize("name", [name for name in RESULTS if name != "evolve_callable"])
def test_a_loaded_result_estimates_its_error(name):
    result = pdisc.load(FILES / f"{name}.npz")
    estimate, error = result.error_estimate(), true_error(name, result)
    assert estimate.shape == result.u.shape
    assert np.nanmax(estimate) == pytest.approx(np.nanmax(error), rel=0.5, abs=1e-7)


def test_a_callable_at_the_walls_was_not_stored():
    with pytest.raises(pdisc.InputError, match="callable"):
        unpickled("evolve_callable").error_estimate()


def test_the_members_of_stepped_results():
    wave, walls, ode = map(unpickled, ["evolve_group", "evolve_walls", "ode_group"])
    assert wave.periodic and not walls.periodic
    assert wave.independent == ("x", "t") and ode.independent == ("x",)
    places = np.array([0.3, 0.7])
    for result, name in ((wave, "evolve_group"), (walls, "evolve_walls")):
        exact = EXACT[name](places, result.t[:, None])
        np.testing.assert_allclose(result.resample(places), exact, atol=1e-4)
    for name in ("evolve_auto", "evolve_group", "evolve_derived"):
        assert unpickled(name).group.is_symmetry(BURGERS)
    assert unpickled("evolve_periodic").group is None
    assert ode.group.is_invariant("u_xxx/u_x - 3/2*(u_xx/u_x)^2")
    np.testing.assert_allclose(ode["u_x"], np.cos(ode.x) ** -2, rtol=1e-6)


@pytest.mark.parametrize("name", OTHERS)
def test_anything_else_loads_prints_and_pickles_again(name):
    thing = unpickled(name)
    copy = again(thing)
    assert type(copy) is type(thing)
    assert repr(copy) == repr(thing)


def test_errors():
    for name in ("breakdown_evolve", "breakdown_ode"):
        error = unpickled(name)
        assert type(error) is pdisc.BreakdownError and "vanished" in str(error)
        assert error.point[-1] == pytest.approx(1, abs=1e-3)
        np.testing.assert_allclose(error.solution.u[1], 2, rtol=1e-5)
    kinds = {
        "input_error": pdisc.InputError,
        "undecided_error": pdisc.UndecidedError,
        "warning": pdisc.AccuracyWarning,
    }
    for name, kind in kinds.items():
        assert type(unpickled(name)) is kind and unpickled(name).args == ("cause",)


def test_small_records():
    verdict, limit, edges = map(unpickled, ["verdict", "limit", "edges"])
    assert type(verdict) is pdisc.Verdict and not verdict and verdict.counterexample
    assert "invariant" in verdict.claim and verdict.method
    assert type(limit) is theory.Limit and (str(limit.expr), limit.order) == ("u_y", 1)
    assert str(limit.error) == "dy*u_yy/2"
    assert edges.bottom == "exp(x)" and np.array_equal(edges.left, np.exp(SIDE))
    assert unpickled("exact_solution")(1.0, 0.0) == pytest.approx(1)
    assert all(type(entry) is pdisc.paper.Entry for entry in unpickled("table"))


@pytest.mark.parametrize(
    ("name", "values", "exact"),
    [
        ("scheme_system", {}, lambda x, y: np.exp(x + y)),
        ("scheme_derived", {"a": 1}, lambda x, y: 2 / (x + y) ** 2),
        ("scheme_with_root", {}, lambda x, y: (x + y) ** 4),
    ],
)
def test_schemes_run(name, values, exact):
    scheme, x = unpickled(name).with_parameters(values), SIDE + 1
    data = dict.fromkeys("ab", exact) if name == "scheme_system" else exact
    result = pdisc.march(x, x, data, scheme=scheme, tol=1e-8)
    assert scheme.order == 2 and np.allclose(result.u, exact(x[:, None], x), rtol=1e-6)


def test_a_scheme_that_cannot_march_says_why():
    scheme = unpickled("scheme_unsolved")
    assert scheme.equations == (scheme.equation,) and scheme.mesh
    with pytest.raises(pdisc.InputError, match="mesh moves"):
        pdisc.march(SIDE, SIDE, 1, scheme=scheme)


@pytest.mark.parametrize(
    ("name", "kept", "broken"),
    [
        ("group", LIOUVILLE, "u_xy = u"),
        ("group_used", LIOUVILLE, "u_xy = u"),
        ("group_where", "u_yy = 0", "u_x = 0"),
        ("group_parameters", "x*u_x = u", "u_x = u"),
        ("group_found", "u_t + u*u_x = u_xx", "u_t = u_xx"),
    ],
)
def test_groups_work(name, kept, broken):
    group = unpickled(name)
    assert type(group) is pdisc.PseudoGroup and group.dependent == ("u",)
    assert repr(group) == repr(OTHERS[name]()) or name == "group_found"
    assert group.is_symmetry(kept) and not group.is_symmetry(broken)
    assert group.check_closure() and group.generators()


def test_a_loaded_group_gives_frames_and_schemes():
    group = unpickled("group_used")
    assert (group.name, group.independent) == ("Lie's", ("x", "y"))
    assert str(group.moving_frame().invariantize("u_y")) == "u_y/u"
    assert pdisc.derive(LIOUVILLE, group).order >= 1


@pytest.mark.parametrize(
    ("name", "invariant"),
    [
        ("action", "u_y/u"),
        ("action_computational", "u*x_s"),
        ("action_product", "y[0,1] - y[0,0]"),
        ("action_discrete", "u[0,0]*(x[1] - x[0])"),
        ("action_own_rule", "u[0,0]*(x[1] - x[0])"),
    ],
)
def test_actions_work(name, invariant):
    old, new = unpickled(name), OTHERS[name]()
    assert type(old) is type(new) and repr(old) == repr(new) and old.group.name == "Lie's"
    assert old.is_invariant(invariant) and not old.is_invariant("u")
    if isinstance(new, theory.DiscreteAction):
        assert (old.mesh, old.differences) == (new.mesh, new.differences)


@pytest.mark.parametrize(
    ("name", "formula", "invariant"),
    [
        ("frame", "u_yy", "u_yy/u"),
        ("frame_automatic", "u_yy", "u_yy/u"),
        ("frame_joint", "u[0,1]", "u[0, 1]/u[0, 0]"),
    ],
)
def test_frames_work(name, formula, invariant):
    frame = unpickled(name)
    assert type(frame) is theory.Frame and str(frame.invariantize(formula)) == invariant
    assert frame.cross_section and frame.parameters and frame.conditions
    assert frame.check_equivariance() and frame.action.is_invariant(invariant)


@pytest.mark.parametrize(
    ("name", "order", "stable"),
    [
        ("derivation", 1, None),
        ("derivation_read", 2, None),
        ("derivation_chosen", 2, None),
        ("derivation_evolution", 2, True),
        ("derivation_unstable", 1, False),
        ("derivation_ode", 2, None),
    ],
)
def test_derivations_are_whole(name, order, stable):
    derivation = unpickled(name)
    assert type(derivation) is pdisc.Derivation and derivation.order == order
    assert getattr(derivation.stability, "holds", None) is stable
    steps = dict(derivation.steps)
    assert [e.lhs - e.rhs for e in steps["Invariant scheme"]] == list(derivation.equations)
    assert ("Left out" in steps) == (name in ("derivation_chosen", "derivation_unstable"))
    assert all(step.verdict for step in derivation.steps if step[0] in ("Symmetry", "Invariance"))
    assert derivation.frame.action is derivation.action
    assert derivation.action.group is derivation.group
    assert derivation.action.is_symmetry(derivation.equations)
    assert isinstance(derivation.frame.invariantize("u"), sympy.Expr)
    assert "Moving frame" in derivation.latex()


def test_loaded_derivations_run():
    scheme = unpickled("derivation_chosen").scheme
    result = pdisc.march(SIDE + 1, SIDE + 1, "log(2/(x + y)^2)", scheme=scheme)
    assert result.u[-1, -1] == pytest.approx(math.log(2 / 16), rel=0.01)
    derivation = unpickled("derivation_evolution")
    wave = pdisc.evolve(derivation, CIRCLE, TIMES, "3 + sin(x)", step=0.025, parameters={"nu": 1})
    assert true_error("evolve_derived", wave).max() < 0.01


def test_steps_keep_their_verdicts():
    steps = unpickled("steps")
    assert steps[1][0] == "Symmetry" and steps[1].verdict.holds and steps[0].verdict is None
