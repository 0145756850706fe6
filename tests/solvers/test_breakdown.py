"""A march that cannot go on says where, and keeps what it had."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference_loops import DIRECTIONS, SCHEMES, asymmetric, edges_of, graded, on_mesh

import pdisc
from pdisc.solutions import rational, secant

pytestmark = pytest.mark.usefixtures("instruction_set")


def failure(solver, *arguments, **options):
    with pytest.raises(pdisc.BreakdownError) as caught:
        solver(*arguments, **options)
    return caught.value


def overflowing(rows, cols, m, n):
    """Linear to rounding, with u = bottom*left, which first overflows at the node (m, n)."""
    x, y = 1e-200 * np.arange(rows), 1e-200 * np.arange(cols)
    bottom, left = np.ones(rows), np.ones(cols)
    bottom[m:], left[n:] = 1e160, 1e160
    return x, y, pdisc.Edges(bottom=bottom, left=left)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("m", "n"), [(1, 1), (25, 7), (264, 1024), (265, 1025), (599, 2099)])
@pytest.mark.parametrize(("every", "workers"), [(1, 1), (100, 3)])
def test_overflow_is_found_at_its_node_kept_or_not(scheme, m, n, every, workers):
    x, y, edges = overflowing(600, 2100, m, n)
    error = failure(pdisc.march, x, y, edges, scheme=scheme, every=every, workers=workers)
    assert (error.index, error.point) == ((m, n), (x[m], y[n]))
    assert "overflow" in str(error)
    part = error.solution
    assert not part.success
    assert_array_equal(np.isnan(part.u), np.outer(part.x >= x[m], part.y >= y[n]))


@pytest.mark.parametrize("corner", DIRECTIONS)
def test_the_first_bad_node_is_named_on_the_users_mesh(corner):
    dx, dy = DIRECTIONS[corner]
    x, y, edges = overflowing(10, 12, 3, 4)
    along_x, along_y = edges.bottom[::dx], edges.left[::dy]
    edges = pdisc.Edges(bottom=along_x, top=along_x, left=along_y, right=along_y)
    error = failure(pdisc.march, x, y, edges, corner=corner)
    assert error.index == (3 if dx > 0 else 6, 4 if dy > 0 else 7)
    assert np.isnan(error.solution.u).sum() == 7 * 8


@pytest.mark.parametrize("scheme", ["invariant", "standard"])
def test_a_value_that_vanishes(scheme):
    nodes = np.arange(40.0)
    error = failure(pdisc.march, nodes, nodes, -1.0, scheme=scheme, every=13)
    assert error.index == (1, 1)
    assert failure(pdisc.march, [0, 1], [0, 1], -1.0, scheme=scheme).index == (1, 1)


def test_a_vanishing_denominator():
    assert failure(pdisc.march, [0, 1], [0, 1], -1.0, corner="top-left").index == (1, 0)


def test_a_cubic_without_a_physical_root():
    options = {"scheme": "standard", "corner": "top-right"}
    error = failure(pdisc.march, [0, 1], [0, 0.149], 1.0, **options)
    assert error.index == (0, 0)
    assert "cubic" in str(error)
    with pytest.warns(pdisc.AccuracyWarning):
        assert 1.4 < pdisc.march([0, 1], [0, 0.148], 1.0, **options).u[0, 0] < 1.5


def test_one_bad_problem_leaves_the_rest_of_its_batch():
    x, y = graded(40, 50)
    values = np.tile(on_mesh(asymmetric, x, y), (4, 5, 1, 1))
    values[2, 3] *= 20
    error = failure(pdisc.march, x, y, edges_of(values))
    assert error.index[:2] == (2, 3)
    u, curves = error.solution.u, error.solution.blow_up
    assert_array_equal(u[0, 0], pdisc.march(x, y, asymmetric).u)
    assert np.argwhere(np.isnan(u).any(axis=(2, 3))).tolist() == [[2, 3]]
    assert np.argwhere(np.isfinite(curves).any(axis=(2, 3))).tolist() == [[2, 3]]


def test_the_error_can_leave_a_process():
    error = failure(pdisc.march, [0, 1], [0, 1], -1.0)
    copy = pickle.loads(pickle.dumps(error))
    assert (str(copy), copy.index, copy.point) == (str(error), error.index, error.point)
    assert_array_equal(copy.solution.u, error.solution.u)


def solvers():
    marches = [lambda *a, s=s, **k: pdisc.march(*a, scheme=s, **k) for s in SCHEMES]
    return pytest.mark.parametrize("solve", [*marches, pdisc.closed_form], ids=[*SCHEMES, "closed"])


class TestBlowUp:
    x, y = np.linspace(0, 1, 201), np.linspace(0, 0.9, 151) ** 1.2

    @solvers()
    @pytest.mark.parametrize("sampled", [False, True])
    @pytest.mark.parametrize("every", [1, 7])
    def test_mask_gives_the_valid_region_and_the_curve(self, solve, sampled, every):
        boundary = edges_of(on_mesh(secant, self.x, self.y)) if sampled else secant
        found = solve(self.x, self.y, boundary, on_breakdown="mask", every=every)
        gap = np.pi / 2 - np.add.outer(found.x, found.y)
        assert not found.success
        assert np.isnan(found.u[gap < 0]).all()
        assert np.isfinite(found.u[gap > 0.02]).all()
        assert_allclose(found.u[gap > 0.5], on_mesh(secant, found.x, found.y)[gap > 0.5], rtol=0.05)
        assert_allclose(found.blow_up.sum(axis=1), np.pi / 2, atol=1e-4)
        assert np.all(np.diff(found.blow_up[:, 0]) > 0)

    @solvers()
    def test_raises_even_if_the_numbers_stay_finite(self, solve):
        x = np.linspace(0, 0.79, 41)
        error = failure(solve, x, x, secant, every=40)
        assert "blows up" in str(error)
        assert sum(error.point) == pytest.approx(np.pi / 2, abs=0.04)

    @pytest.mark.parametrize("corner", ["top-right", "bottom-right"])
    def test_from_other_corners(self, corner):
        x, y = np.linspace(-0.5, 1, 90), np.linspace(0.1, 1, 70)
        exact, gap = rational, np.add.outer(x, y)
        if corner == "bottom-right":
            y = -y[::-1]
            exact, gap = (lambda s, t: -rational(s, -t)), np.subtract.outer(x, y)
        found = pdisc.march(x, y, exact, corner=corner, on_breakdown="mask")
        assert_array_equal(np.isnan(found.u), gap < 0)

    def test_a_curve_that_only_dips_into_the_domain(self):
        x, y = np.linspace(0, 6, 300), np.linspace(0, 2.2, 100)
        found = pdisc.closed_form(x, y, pdisc.Edges(bottom=np.cos, left=1), on_breakdown="mask")
        assert np.isnan(found.u[-1, -1]), "what lies behind the curve is not determined"
        assert np.isfinite(found.u[:, y < 1.99]).all()
        assert failure(pdisc.march, x, y, edges_of(np.outer(np.cos(x), y**0))).point[1] > 2

    @solvers()
    def test_a_pole_between_the_nodes_of_an_edge(self, solve):
        x, y = np.linspace(0, 1, 30), np.linspace(0, 1e-3, 30)
        edges = pdisc.Edges(bottom=lambda s: -0.25 / (s - 0.5) ** 2, left=-1)
        found = solve(x, y, edges, on_breakdown="mask")
        assert_array_equal(np.isnan(found.u), np.outer(x > 0.5, y > 0))

    @solvers()
    @pytest.mark.parametrize("start", [-0.04, -0.11, -0.5])
    @pytest.mark.parametrize("direction", [1, -1])
    def test_samples_of_edges_that_pass_through_a_pole(self, solve, start, direction):
        x, y = start + np.linspace(0, 1, 40)[::direction], np.linspace(0, 1, 30)
        assert "blows up" in str(failure(solve, x, y, edges_of(on_mesh(rational, x, y))))

    def test_two_nodes_are_no_evidence(self):
        x = y = np.array([1.0, 2.0])
        with pytest.warns(pdisc.AccuracyWarning, match="too coarse to tell"):
            assert pdisc.march(x, y, edges_of(on_mesh(secant, x, y))).success

    @solvers()
    def test_a_domain_that_stops_just_short(self, solve):
        x = np.linspace(0, 0.75, 3001)
        assert solve(x, x, secant, every=3000).success
