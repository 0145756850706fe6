"""march(tol=), against exact solutions."""

import pickle

import numpy as np
import pytest
from own_schemes import AREA, MIXED
from random_problems import FAMILIES_FOR_TOL, outcome_with_tol, pole
from reference_loops import DIRECTIONS, SCHEMES, asymmetric, edges_of, graded, on_mesh
from scipy.special import i0, j0

import pdisc
from pdisc import AccuracyWarning, Scheme, march

SINE = Scheme.from_pde("u_xy = sin(u)")
OWN = {
    "box": SINE,
    "first order": Scheme(f"{MIXED} = {AREA}*sin(u[0,0])"),
    "asymmetric": Scheme(f"{MIXED} = {AREA}*sin((u[1,0] + u[0,1])/2 + (x[1] - x[0])^3*u[0,0])"),
    "wide": Scheme(
        f"{MIXED} = sqrt((x[1] - x[-1])*(x[2] - x[0]))/2*(y[1] - y[0])*sin((u[1,0] + u[0,1])/2)"
    ),
}


def kink(x, y):
    return 4 * np.arctan(np.exp(1.3 * x + y / 1.3 - 2.5))


def assert_meets(sol, exact, tol, floor=1e-14):
    truth = on_mesh(exact, sol.x, sol.y)
    error, estimate = np.abs(sol.u - truth).max(), sol.error_estimate().max()
    assert sol.success and error <= tol * np.abs(truth).max()
    assert error / 10 <= estimate <= 10 * max(error, floor)


@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("name", [*SCHEMES, *OWN])
def test_every_scheme_meets_it_on_a_graded_mesh(name, tol):
    exact = kink if name in OWN else asymmetric
    assert_meets(march(*graded(21, 30), exact, scheme=OWN.get(name, name), tol=tol), exact, tol)


@pytest.mark.parametrize("corner", DIRECTIONS)
@pytest.mark.parametrize("scheme", [SINE, "lattice"])
def test_corners_every_and_rough_decreasing_meshes(scheme, corner):
    steps = np.random.default_rng(0).uniform(0.5, 1.5, (2, 40)) / 40
    x, y, exact = 2 - steps[0].cumsum(), steps[1].cumsum(), kink if scheme is SINE else asymmetric
    sol = march(x, y, exact, scheme=scheme, corner=corner, every=(7, 3), tol=1e-10)
    assert sol.u.shape == (7, 14)
    assert_meets(sol, exact, 1e-10)


def test_two_nodes_are_a_mesh():
    sol = march([0, 6], [0, 5], 1, scheme=Scheme.from_pde("u_xy = -u"), tol=1e-10)
    assert_meets(sol, lambda x, y: j0(2 * np.sqrt(x * y)), 1e-10)


def test_smooth_arrays_callable_coefficients_and_a_batch():
    x, y = graded(61, 71)
    assert_meets(march(x, y, edges_of(on_mesh(kink, x, y)), scheme=SINE, tol=1e-9), kink, 1e-9)
    x, scales = np.linspace(0, 1, 41), np.array([[1e-9], [1]])
    for c in (lambda x, y: 2 * x, (x[1:] + x[:-1])[:, None]):
        scheme = Scheme.from_pde("c*u", c=c)
        sol = march(x, x, lambda x, y: scales + 0 * x, scheme=scheme, tol=1e-10)
        expected = scales[..., None] * i0(2 * x[:, None] * np.sqrt(x))
        np.testing.assert_allclose(sol.u, expected, rtol=3e-10)


def test_a_step_in_a_coefficient_is_closed_in_on():
    x, scheme = np.linspace(0, 1, 11), Scheme.from_pde("u_xy = Heaviside(x - 0.4321)*u")
    sol = march(x, x, 1, scheme=scheme, tol=1e-7)
    assert_meets(
        sol, lambda x, y: i0(2 * np.sqrt(np.maximum(x - 0.4321, 0) * y)), 1e-7, floor=1e-12
    )


@pytest.mark.parametrize("cause", ["rounding", "sampled edges", "singular data"])
def test_it_warns_of_what_it_did_reach(cause):
    (x, y), boundary, tol, exact, scheme = graded(21, 30), kink, 1e-17, kink, SINE
    if cause == "sampled edges":
        x, y = x[::2], y[::2]
        boundary, tol = edges_of(on_mesh(kink, x, y)), 1e-11
    if cause == "singular data":
        x, boundary, tol, scheme = x - 1, 1, 1e-6, Scheme.from_pde("u_xy = u/x^0.8")
        exact = lambda x, y: i0(2 * np.sqrt(5 * x**0.2 * y))  # noqa: E731
    with pytest.warns(AccuracyWarning, match="is not met.*error is about"):
        sol = march(x, y, boundary, scheme=scheme, tol=tol)
    error = np.abs(sol.u - on_mesh(exact, x, y)).max()
    assert not sol.success and error < 1e-3 and sol.error_estimate().max() > error / 10


@pytest.mark.parametrize("family", FAMILIES_FOR_TOL, ids=lambda family: family.__name__)
def test_it_is_not_claimed_in_vain(family, monkeypatch):
    monkeypatch.setattr("pdisc._solvers.tolerance._MOST_NANOSECONDS", 1e7)  # give up sooner
    seeds = [*range(12), *[316] * (family is pole)]  # that one is just beyond its pole
    found = [result for seed in seeds if (result := outcome_with_tol(family, seed))]
    claimed = [multiple for multiple, told in found if not told]
    assert claimed and max(claimed) <= 10


def relative_error(values, exact):
    return np.abs(values - exact).max() / np.abs(exact).max()


def test_a_trial_mesh_that_is_far_off_sets_no_scale():
    x = np.linspace(0, 11, 12)  # errors grow a hundred million times, while the solution falls
    sol = march(x, x, "exp(-x - y)", scheme=Scheme.from_pde("u_xy = u"), tol=1e-3)
    assert sol.success and relative_error(sol.u, np.exp(-x[:, None] - x)) < 1e-3


def test_each_unknown_has_its_own_scale():
    x, scheme = np.linspace(0, 1, 9), Scheme.from_pde(["p_xy = 0", "q_xy = -100*q"])
    sol = march(x, x, {"p": "1e9*(2 + x)", "q": "cos(10*(x + y))"}, scheme=scheme, tol=1e-7)
    assert sol.success and relative_error(sol["q"], np.cos(10 * (x[:, None] + x))) < 1e-7


@pytest.mark.parametrize("count", [9, 401])
@pytest.mark.parametrize("source", ["p - exp(x + y)", "sin(p)^2 + cos(p)^2 - 1"])
def test_an_unknown_that_is_zero_needs_no_scale(source, count):
    """The first is left with the error of the mesh, and the second with rounding alone."""
    x, scheme = np.linspace(0, 1, count), Scheme.from_pde(["p_xy = p", f"q_xy = {source}"])
    sol = march(x, x, {"p": "exp(x + y)", "q": 0}, scheme=scheme, tol=1e-6)
    assert sol.success and np.abs(sol["q"]).max() < 1e-9


@pytest.mark.parametrize("side", np.linspace(1.7, 2.4, 8))
def test_one_agreement_is_not_trusted_beside_a_switch(side):
    def exact(x, y):
        return np.where(x + y < np.pi / 2, np.cos(x + y), np.sinh(np.pi / 2 - x - y))

    x = np.linspace(0, side, 3)
    sol = march(x, x, exact, scheme=Scheme.from_pde("u_xy = -abs(u)"), tol=1e-7)
    assert sol.success and relative_error(sol.u, exact(x[:, None], x)) < 2e-7


def test_a_faint_jump_beside_a_node_is_closed_in_on():
    x, scheme = np.linspace(0, 1, 21), Scheme.from_pde("u_xy = (x + Heaviside(x - 0.501)/100)*u")
    integral = x**2 / 2 + np.maximum(x - 0.501, 0) / 100
    sol = march(x, x, 1, scheme=scheme, tol=1e-9)
    assert sol.success and relative_error(sol.u, i0(2 * np.sqrt(integral[:, None] * x))) < 1e-9


@pytest.mark.parametrize("count", [2, 3, 5, 8])
def test_a_few_samples_are_not_taken_for_a_polynomial(count):
    x = np.linspace(0, 2, count)
    with pytest.warns(AccuracyWarning, match="is not met"):
        sol = march(x, x, edges_of(on_mesh(kink, x, x)), scheme=SINE, tol=1e-7)
    assert np.abs(sol.u - on_mesh(kink, x, x)).max() <= sol.error_estimate().max()


def test_samples_of_a_cell_coefficient_do_not_tell_where_it_jumps():
    x = np.linspace(0, 1, 41)
    scheme = Scheme.from_pde("c*u", c=1.0 * (x[1:, None] > 0.51))
    with pytest.warns(AccuracyWarning, match="is not met"):
        march(x, x, 1, scheme=scheme, tol=1e-4)


def test_poles():
    x = np.linspace(0, 1.5, 31)  # u = -2*log(1 - x*y/2), and its exponential
    for scheme, boundary in ((Scheme.from_pde("u_xy = exp(u)"), 0), ("lattice", 1)):
        with pytest.raises(pdisc.BreakdownError) as caught:
            march(x, x, boundary, scheme=scheme, tol=1e-8)
        assert np.prod(caught.value.point) == pytest.approx(2, abs=0.1)


def test_the_estimate_is_saved_in_the_first_format(tmp_path):
    sol = march(*graded(9, 9), kink, scheme=SINE, tol=1e-8)
    sol.save(tmp_path / "result.npz")
    assert np.load(tmp_path / "result.npz")["format_version"] == 1
    for again in (pdisc.load(tmp_path / "result.npz"), pickle.loads(pickle.dumps(sol))):
        np.testing.assert_array_equal(again.error_estimate(), sol.error_estimate())


@pytest.mark.parametrize("tol", [0, -1, 1, np.nan, "1e-8"])
def test_bad_tolerances(tol):
    with pytest.raises(pdisc.InputError, match="tol must be"):
        march([0, 1], [0, 1], 1, tol=tol)


def test_a_scheme_with_no_pde_cannot_be_refined():
    with pytest.raises(pdisc.InputError, match="tends to a PDE"):
        march([0, 1], [0, 1], 1, scheme=Scheme(f"{MIXED} = u[0,0]/100"), tol=1e-6)
