"""Derived schemes on falling meshes, and outside the conditions of their frames."""

import itertools
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from reference_loops import DIRECTIONS

import pdisc
from pdisc import AccuracyWarning, BreakdownError, march

RISING = np.linspace(1, 1.3, 25) ** 1.5
EXACT = {
    "u_xy = 12*sqrt(u)": lambda x, y: (x + y) ** 4,
    "u_xy = exp(u)": lambda x, y: np.log(2 / (x + y) ** 2),
    "u_xy = abs(u)*u": lambda x, y: -6 / (x + y) ** 2,
    "u_xy = u^3": lambda x, y: np.sqrt(2) / (x + y),
    "u_xy = abs(u_x)": lambda x, y: np.exp(-x - y),
    "u_xy = sqrt(u_x*u_y)": lambda x, y: np.exp(x + y),
}


@cache
def derived(equation, order=2):
    return pdisc.derive(equation, order=order).scheme


def error_of(sol, exact):
    truth = exact(sol.x[:, None], sol.y)
    return np.abs(sol.u - truth).max() / np.abs(truth).max()


@pytest.mark.parametrize(
    ("equation", "order"), [*((equation, 2) for equation in EXACT), ("u_xy = abs(u_x)", 1)]
)
def test_either_axis_may_fall_from_any_corner(equation, order):
    for along_x, along_y, corner in itertools.product((1, -1), (1, -1), DIRECTIONS):
        x, y, exact = RISING[::along_x], RISING[:20][::along_y], EXACT[equation]
        sol = march(x, y, exact, scheme=derived(equation, order), corner=corner)
        assert error_of(sol, exact) < (2e-4 if order == 2 else 1e-2)


def test_a_falling_mesh_is_the_rising_one_from_its_other_corner():
    scheme, exact = derived("u_xy = exp(u)"), EXACT["u_xy = exp(u)"]
    falling = march(RISING[::-1], RISING, exact, scheme=scheme)
    assert np.array_equal(
        falling.u[::-1], march(RISING, RISING, exact, scheme=scheme, corner="bottom-right").u
    )


def test_every_solver_and_every_copy_knows_it(tmp_path):
    equation = "u_xy = 12*sqrt(u)"
    scheme, exact, x = derived(equation), EXACT[equation], RISING[::-1]
    for copy in (scheme, scheme.with_parameters(), pickle.loads(pickle.dumps(scheme))):
        assert error_of(march(x, RISING, exact, scheme=copy, tol=1e-9), exact) < 1e-9
    assert error_of(pdisc.relax(x, RISING, exact, scheme=scheme, sweeps=3), exact) < 1e-4
    lazy = pdisc.distributed.march(x, RISING, exact, scheme=scheme, chunks=10)
    sol = march(x, RISING, exact, scheme=scheme)
    np.testing.assert_allclose(lazy.compute(scheduler="synchronous"), sol.u, rtol=1e-13)
    sol.save(tmp_path / "result.npz")
    estimate = pdisc.load(tmp_path / "result.npz").error_estimate().max()
    assert estimate == pytest.approx(error_of(sol, exact) * sol.u.max(), rel=0.1)


def test_a_scheme_that_a_release_pickled_is_mended_too():
    path = Path(__file__).parents[1] / "release" / "second_pickles" / "scheme_with_root.pickle"
    exact = EXACT["u_xy = 12*sqrt(u)"]
    sol = march(RISING[::-1], RISING, exact, scheme=pickle.loads(path.read_bytes()))
    assert error_of(sol, exact) < 1e-4


def test_the_papers_scheme_is_read_as_it_stands():
    scheme = pdisc.derive("u*u_xy - u_x*u_y = u^3", pdisc.groups.liouville).scheme
    mesh = RISING[::-1], RISING, "2/(x + y)^2"
    np.testing.assert_allclose(march(*mesh, scheme=scheme).u, march(*mesh).u, rtol=1e-12)


def test_a_breakdown_names_the_condition_on_the_mesh():
    with pytest.raises(
        BreakdownError, match=r"holds where y\[1\] \+ x\[0\] > 0.*fails in the cell"
    ):
        march(-RISING, -RISING, 1, scheme=derived("u_xy = u/(x + y)^2"))


def test_a_condition_on_the_data_is_named_in_the_users_names():
    scheme, exact = derived("w_st = sqrt(w_s*w_t)", 1), "-exp(-x - y)"
    march(RISING[::-1], RISING, exact, scheme=scheme)  # the slopes are positive, as they must be
    message = r"holds where w\[1,0\] - w\[0,0\] > 0.*\(s, t\) = \(1, 1\)"
    with pytest.warns(AccuracyWarning, match=message):
        march(RISING, RISING, "-exp(x + y)", scheme=scheme)
    with pytest.warns(AccuracyWarning, match=message):
        assert not march(RISING, RISING, "-exp(x + y)", scheme=scheme, tol=1e-3).success
