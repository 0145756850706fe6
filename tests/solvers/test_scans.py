"""The compiled passes over edges and levels, against the same in NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pdisc._native import kernels
from pdisc._problem.resampling import subdivided
from pdisc._problem.resolution import lacking_nodes

SHAPES = [(1, 1, 2, 2), (3, 2, 5, 7), (2, 1, 16, 16), (2, 3, 19, 23)]
WEIGHTS = np.array([[0, -1, 1], [0.5, -2, 1.5], [1, 0, -1]])


def levels_of(shape):
    """Problems of very different sizes, in which each level lacks a value of its own."""
    sizes = np.geomspace(1e-200, 1e200, shape[0]).reshape(-1, 1, 1, 1)
    levels = list(np.random.default_rng(0).normal(size=(3, *shape)) * sizes)
    for place, level in enumerate(levels):
        level.flat[-1 - place] = np.nan
    return levels


def weighted(weights, levels):
    return sum(weight * level for weight, level in zip(weights, levels, strict=True) if weight)


@pytest.mark.parametrize("shape", SHAPES)
def test_largest_sums(shape):
    levels = levels_of(shape)
    sizes = kernels.largest_magnitudes(levels[-1])
    assert_array_equal(sizes, np.nanmax(np.abs(levels[-1]), axis=(1, 2, 3)))
    expected = [np.nanmax(abs(weighted(row, levels)).T / sizes) for row in WEIGHTS]
    assert_allclose(kernels.largest_sums(levels, WEIGHTS, sizes), expected, rtol=1e-14)


@pytest.mark.parametrize("shape", SHAPES)
def test_extrapolate(shape):
    levels, own, change = levels_of(shape), np.array([0, -0.25, 1.25]), WEIGHTS[0]
    floors = kernels.largest_magnitudes(levels[-1]) / 4
    values, errors = kernels.extrapolate(levels, own, change, floors, levels[-1])
    expected = weighted(own, levels), np.maximum(abs(weighted(change, levels)).T, floors).T
    expected[0].flat[-2], expected[1].flat[-2] = levels[-1].flat[-2], np.inf
    assert_allclose(values, expected[0], rtol=1e-10)
    assert_allclose(errors, expected[1], rtol=1e-14)


def test_compare_reads_any_layout():
    packed = np.zeros((2, 1, 5, 6), dtype=[("flag", "u1"), ("u", "f8")])["u"][..., ::-1]
    packed[...] = np.random.default_rng(0).normal(size=packed.shape)
    rows, cols = np.array([0, 2, 4]), np.array([0, 5])
    shared = packed[:, :, rows][..., cols]
    other = np.ascontiguousarray(shared * 1.01)
    (gaps, low, high), worst = kernels.compare(packed, rows, cols, other)
    assert_array_equal(gaps, abs(shared - other).max(axis=(2, 3)))
    assert_array_equal([low, high], [shared.min(axis=(2, 3)), shared.max(axis=(2, 3))])
    assert worst == (gaps / (high - low)).max()
    other[1, 0, 0, 0] = np.nan
    assert kernels.compare(packed, rows, cols, other)[1] == np.inf


def test_steps_and_their_parts():
    nodes = np.array([9.0, 3, 0, -12])[::-1]
    assert_array_equal(kernels.steps_of(nodes, True), [[12, 3, 6], [1 / 12, 1 / 3, 1 / 6]])
    assert kernels.mean_square_bend(nodes) == ((12 + 6) / 3 - 2) ** 2
    assert_array_equal(subdivided(nodes, 3), [-12, -8, -4, 0, 1, 2, 3, 5, 7, 9])


@pytest.mark.parametrize("count", [2, 11, 5000])
@pytest.mark.parametrize("jump", [1e-5, 0.31234, 1 - 1e-5])
def test_lacking_nodes_close_in_on_a_jump_and_on_nothing_else(count, jump):
    nodes = np.linspace(0, 1, count)
    found = lacking_nodes(nodes, lambda s: np.array([s, (s > jump) * 1.0]), 2)
    assert 0 < jump - found[found < jump].max() < 1e-10
    assert 0 < found[found > jump].min() - jump < 1e-10
    assert len(found) < 80
    assert not len(lacking_nodes(nodes, lambda s: np.array([s, 3 - s]), 2))
