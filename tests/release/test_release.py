"""The released names, arguments and flags are still there, and so is what 6c9a7be pickled."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from release import surface
from release.stored import EXACT, RUNS, X, Y

import pdisc

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "released.json").read_text())


def accepts_old_calls(old, new):
    """Old arguments keep their place and their default, and new ones have a default."""

    def positional(arguments):
        return [a.partition("=")[0] for a in arguments if not a.startswith("*")]

    added = [a for a in new if a not in old and a.partition("=")[0] not in old]
    return (
        all(a in new or any(b.startswith(f"{a}=") for b in new) for a in old)
        and positional(new)[: len(positional(old))] == positional(old)
        and all("=" in a or a.startswith("**") for a in added)
    )


@pytest.mark.parametrize(
    "new", [["b=1", "a"], ["a", "b=2"], ["a", "c=1"], ["a", "*b=1"], ["a", "b=1", "*c"]]
)
def test_a_break_would_be_seen(new):
    assert accepts_old_calls(["a", "b=1"], ["a=0", "b=1", "*c=2"])
    assert not accepts_old_calls(["a", "b=1"], new)


def test_names_arguments_and_defaults_stay():
    names = surface.names()
    for name, arguments in RELEASED.items():
        if name.startswith("pdisc."):
            assert name in names
            if name == "pdisc.evolve" and "*order=None" in names[name]:  # 4 in one dimension
                names[name][names[name].index("*order=None")] = "*order=4"
            assert arguments is None or accepts_old_calls(arguments, names[name]), name


def test_the_default_order_in_one_dimension_stays():
    problem = ("u_t = u_xx", np.linspace(0, 2 * np.pi, 33), [0, 0.1], "sin(x)")
    default, fourth = (pdisc.evolve(*problem, group=None, **more) for more in ({}, {"order": 4}))
    assert np.array_equal(default.u, fourth.u)


def test_flags_stay():
    flags = surface.flags()
    for flag, released in RELEASED.items():
        if not flag.startswith("pdisc."):
            assert flags[flag][0] == released[0], flag
            assert set(released[1] or ()) <= set(flags[flag][1] or ()), flag


def unpickled(name):
    return pickle.loads((HERE / "pickles" / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", ["march", "closed_form", "relax", "own"])
def test_a_pickled_solution_loads_whole(name, tmp_path):
    old, new = unpickled(name), RUNS[name]()
    assert type(old) is pdisc.Solution and old.message == new.message
    old.save(tmp_path / "again.npz")
    for found in (old, pdisc.load(tmp_path / "again.npz")):
        np.testing.assert_allclose(found.u, new.u, rtol=1e-12)
        np.testing.assert_allclose(found.error_estimate(), new.error_estimate(), atol=1e-12)


@pytest.mark.parametrize(("name", "values"), [("scheme", {}), ("derived", {"a": 1})])
def test_a_pickled_scheme_runs(name, values):
    old, new = (scheme.with_parameters(values) for scheme in (unpickled(name), RUNS[name]()))
    np.testing.assert_allclose(*(pdisc.march(X, Y, EXACT, scheme=s).u for s in (old, new)))


def test_pickled_errors_and_edges_load():
    error = unpickled("breakdown")
    assert type(error) is pdisc.BreakdownError and error.index == RUNS["breakdown"]().index
    assert error.solution.blow_up is not None
    assert np.array_equal(unpickled("edges").bottom, X)
