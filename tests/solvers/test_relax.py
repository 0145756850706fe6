import itertools

import numpy as np
import pytest
import reference_loops as reference
from numpy.testing import assert_allclose, assert_array_equal
from reference_loops import DIRECTIONS, asymmetric, edges_of, graded, on_mesh

import pdisc
from pdisc.solutions import secant

pytestmark = [
    pytest.mark.usefixtures("instruction_set"),
    pytest.mark.filterwarnings("ignore::pdisc.AccuracyWarning"),
]
both_schemes = pytest.mark.parametrize("scheme", ["invariant", "standard"])


def rough_guess(x, y):
    noise = np.random.default_rng(0).uniform(0.97, 1.03, (len(x), len(y)))
    return on_mesh(asymmetric, x, y) * noise


@both_schemes
def test_all_small_sizes_and_line_lengths(scheme):
    for rows, cols in [*itertools.product(range(2, 9), repeat=2), (21, 12), (40, 7), (5, 37)]:
        x, y = graded(rows, cols, 0.5)
        guess = rough_guess(x, y)
        found = pdisc.relax(x, y, edges_of(guess), scheme=scheme, sweeps=2, initial=guess)
        assert_allclose(found.u, reference.relax(scheme, x, y, guess, 2), rtol=1e-13)


@both_schemes
def test_sweeps_that_follow_each_other_keep_the_papers_order(scheme):
    x, y = graded(13, 19)
    guess = rough_guess(x, y)
    before = reference.relax(scheme, x, y, guess, 42)
    after = reference.relax(scheme, x, y, before, 1)
    found = pdisc.relax(x, y, edges_of(guess), scheme=scheme, sweeps=43, initial=guess)
    assert_allclose(found.u, after, rtol=1e-12)
    assert found.change == pytest.approx(np.abs(after - before).max(), rel=1e-8)
    other_order = reference.relax(scheme, x, y, before, 1, x_fastest=False)
    assert np.abs(found.u / other_order - 1).max() > 1e-8


def test_against_exact_fractions():
    x, y = np.array([0, 1, 3, 4]) / 16, np.array([0, 2, 3, 7, 8]) / 32
    guess = np.random.default_rng(1).integers(8, 16, (4, 5)) / 8
    expected = reference.relax("invariant", *map(reference.exactly, (x, y, guess)), 1)
    found = pdisc.relax(x, y, edges_of(guess), sweeps=1, initial=guess)
    assert_allclose(found.u, expected.astype(float), rtol=1e-14)


@both_schemes
def test_first_guess_and_defect(scheme):
    x, y = graded(9, 12)
    values = on_mesh(asymmetric, x, y)
    marches = [reference.march(scheme, corner, x, y, values) for corner in DIRECTIONS]
    values[1:-1, 1:-1] = np.mean(marches, axis=0)[1:-1, 1:-1]
    found = pdisc.relax(x, y, asymmetric, scheme=scheme, sweeps=0)
    assert_allclose(found.u, values, rtol=1e-13)
    u00, u10, u01, u11 = values[:-1, :-1], values[1:, :-1], values[:-1, 1:], values[1:, 1:]
    cube = u00 * u10 * u01 if scheme == "invariant" else u00**3
    left_side = (u11 * u00 - u10 * u01) / (cube * np.outer(np.diff(x), np.diff(y)))
    assert found.defect == pytest.approx(np.abs(left_side - 1).max(), rel=1e-8)
    assert not found.success


@both_schemes
@pytest.mark.parametrize("sweeps", [3, 47, 3000])
def test_same_bits_for_any_workers(scheme, sweeps):
    x, y = graded(170, 131) if sweeps < 100 else graded(66, 70)
    results = [
        pdisc.relax(x, y, asymmetric, scheme=scheme, sweeps=sweeps, workers=workers)
        for workers in (1, 2, 4)
    ]
    for found in results[1:]:
        assert_array_equal(found.u, results[0].u)
        assert found.change == results[0].change


@both_schemes
def test_success_only_at_the_fixed_point(scheme):
    x, y = graded(9, 8)
    limit = pdisc.solve_bvp(x, y, asymmetric, scheme=scheme, tol=1e-13).u
    claims = []
    for sweeps in range(100, 2500, 100):
        found = pdisc.relax(x, y, asymmetric, scheme=scheme, sweeps=sweeps)
        claims.append(found.success)
        assert not found.success or np.abs(found.u - limit).max() < 1e-8 * limit.max()
    assert claims[-1]
    fine = pdisc.relax(*graded(401, 401), asymmetric, scheme=scheme)
    assert fine.change < 1e-6
    assert not fine.success
    assert "Not converged" in fine.message


@both_schemes
@pytest.mark.parametrize(
    ("length", "size"), [(1e-50, 1e100), (1e50, 1e-100), (1, 1e-100), (1e-110, 1e-100), (1, -1)]
)
def test_any_magnitude_and_sign(scheme, length, size):
    x, y = graded(12, 9)
    guess = size * rough_guess(x, y)
    x, y = length * x[::-1], length * y
    found = pdisc.relax(x, y, edges_of(guess), scheme=scheme, sweeps=2, initial=guess)
    expected = reference.relax(scheme, x * abs(size), y, guess / abs(size), 2)
    assert_allclose(found.u / abs(size), expected, rtol=1e-12)


def test_a_batch_equals_its_members():
    x, y = graded(11, 14)
    values = on_mesh(asymmetric, x, y) * np.array([1, 0.5, -1])[:, None, None]
    batch = pdisc.relax(x, y, edges_of(values), sweeps=5)
    members = [pdisc.relax(x, y, edges_of(member), sweeps=5) for member in values]
    assert_array_equal(batch.u, [member.u for member in members])
    assert batch.defect == max(member.defect for member in members)


@pytest.mark.parametrize("workers", [1, 3])
def test_breakdown_names_the_first_node_of_the_first_bad_sweep(workers):
    x = 0.84 + 0.01 * np.arange(100)
    with pytest.raises(pdisc.BreakdownError, match=r"Sweep 1 .* cubic") as caught:
        pdisc.relax(x, x, secant, scheme="standard", workers=workers)
    (m, n), u = caught.value.index, caught.value.solution.u
    guess = pdisc.relax(x, x, secant, scheme="standard", sweeps=0).u
    assert np.isfinite(u[:, :n]).all()
    assert np.isnan(u[m, n])
    # The cubic for u00 has a physical root while this is at most 4/27.
    east, north, beyond = guess[2:, 1:-1], guess[1:-1, 2:], guess[2:, 2:]
    with np.errstate(over="ignore"):
        nearness = 1e-4 * east * (east / beyond) * (north / beyond) ** 2
    assert np.argwhere(nearness.T > 4 / 27)[0].tolist() == [n - 1, m - 1]


def test_a_vanishing_denominator_in_the_quick_form():
    nodes = np.arange(6.0)
    with pytest.raises(pdisc.BreakdownError, match="Sweep 1") as caught:
        pdisc.relax(nodes, nodes, 1.0, initial=1.0)
    assert caught.value.index == (1, 1)


def test_breakdown_in_the_first_guess():
    x = np.linspace(0.81, 1.81, 101)
    with pytest.raises(pdisc.BreakdownError, match=r"first guess.*initial="):
        pdisc.relax(x, x, secant)
