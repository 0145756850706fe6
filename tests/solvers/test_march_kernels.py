"""The march's kernels against plain loops, at every small size and around every tile size."""

import itertools

import numpy as np
import pytest
import reference_loops as reference
from numpy.testing import assert_allclose, assert_array_equal
from reference_loops import DIRECTIONS, SCHEMES, asymmetric, edges_of, graded, on_mesh

import pdisc
from pdisc._native import kernels

pytestmark = [
    pytest.mark.usefixtures("instruction_set"),
    pytest.mark.filterwarnings("ignore::pdisc.AccuracyWarning"),
]
TILE_ROWS, TILE_COLS = kernels.TILE_SHAPE


def kept(count, every):
    return sorted({*range(0, count, every), count - 1})


@pytest.mark.parametrize("corner", DIRECTIONS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_all_small_sizes(scheme, corner):
    for rows, cols in itertools.product(range(2, 11), repeat=2):
        x, y = graded(rows, cols, 0.5)
        expected = reference.march(scheme, corner, x, y, on_mesh(asymmetric, x, y))
        edges = edges_of(on_mesh(asymmetric, x, y))
        found = pdisc.march(x, y, edges, scheme=scheme, corner=corner, check=False)
        assert_allclose(found.u, expected, rtol=1e-13)


@pytest.mark.parametrize("corner", DIRECTIONS)
@pytest.mark.parametrize("scheme", SCHEMES[:3])
def test_against_exact_fractions(scheme, corner):
    x, y = np.array([0, 1, 3, 4, 7]) / 16, np.array([0, 2, 3, 7, 8, 10]) / 32
    values = np.random.default_rng(1).integers(8, 16, (5, 6)) / 8
    found = pdisc.march(x, y, edges_of(values), scheme=scheme, corner=corner).u
    x, y = reference.exactly(x), reference.exactly(y)
    if reference.is_linear(scheme, corner):
        expected = reference.march(scheme, corner, x, y, reference.exactly(values))
        assert_allclose(found, expected.astype(float), rtol=1e-14)
    u = reference.exactly(found)
    for m, n in np.ndindex(4, 5):
        cell = u[m, n], u[m + 1, n], u[m, n + 1], u[m + 1, n + 1]
        assert abs(reference.cell_residual(scheme, x, y, m, n, *cell)) < 1e-14 * u[m, n] ** 2


@pytest.mark.parametrize(("scheme", "corner"), [("standard", "top-right"), ("mobius", "top-left")])
def test_cubics_from_series_to_newton(scheme, corner):
    areas = np.geomspace(1e-7, 0.14, 60)
    for area in [*areas, *-areas, *([-3.0, -50.0] if scheme == "standard" else [1.0])]:
        x, y, values = np.array([0, 1.0]), np.array([0, area]), np.ones((2, 2))
        found = pdisc.march(x, y, edges_of(values), scheme=scheme, corner=corner)
        assert_allclose(found.u, reference.march(scheme, corner, x, y, values), rtol=4e-15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_around_strips_and_rings(scheme):
    sizes = [2, 12, 13, 14, 24, 25, 26, 33, 34, 49, 50, 57, 58, 88, 89, 90]
    x, y = graded(90, 90)
    for rows, cols in itertools.product(sizes, repeat=2):
        values = on_mesh(asymmetric, x[:rows], y[:cols])
        found = pdisc.march(x[:rows], y[:cols], edges_of(values), scheme=scheme, check=False).u
        assert_allclose(found, reference.march_by_rows(scheme, x[:rows], y[:cols], values), 1e-12)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("rows", "cols"),
    [
        (TILE_ROWS, TILE_COLS + 2),
        (TILE_ROWS + 1, TILE_COLS + 1),
        (TILE_ROWS + 2, TILE_COLS),
        (2 * TILE_ROWS + 5, 2 * TILE_COLS + 3),
        (2, 3 * TILE_COLS),
        (3 * TILE_ROWS, 2),
    ],
)
def test_around_tiles(scheme, rows, cols):
    x, y = graded(rows, cols)
    found = pdisc.march(x, y, asymmetric, scheme=scheme, workers=1).u
    expected = reference.march_by_rows(scheme, x, y, on_mesh(asymmetric, x, y))
    assert_allclose(found, expected, rtol=1e-9)
    for workers, every in [(2, (1, 1)), (3, (7, 50)), (5, (TILE_ROWS, TILE_COLS)), (2, (1, 3))]:
        thinned = pdisc.march(x, y, asymmetric, scheme=scheme, workers=workers, every=every)
        nodes = kept(rows, every[0]), kept(cols, every[1])
        assert_array_equal(thinned.u, found[np.ix_(*nodes)])
        assert_array_equal(thinned.x, x[nodes[0]])
        assert_array_equal(thinned.y, y[nodes[1]])


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_instruction_set_changes_no_bit(scheme):
    x, y = graded(TILE_ROWS + 97, 211)
    edges = edges_of(on_mesh(asymmetric, x, y))
    found = [pdisc.march(x, y, edges, scheme=scheme, every=every).u for every in (1, 100)]
    kernels.use_instruction_set("baseline")
    for every, u in zip((1, 100), found, strict=True):
        assert_array_equal(pdisc.march(x, y, edges, scheme=scheme, every=every).u, u)


@pytest.mark.parametrize("cols", [12, 13, 14, 24, 25, 26, 88, 89, 90, 101])
def test_strips_that_keep_no_node_change_no_bit(cols):
    x, y = graded(2 * TILE_ROWS + 3, cols)
    edges = edges_of(on_mesh(asymmetric, x, y))
    thinned = pdisc.march(x, y, edges, every=(10**6, 1)).u
    assert_array_equal(thinned, pdisc.march(x, y, edges).u[[0, -1]])


@pytest.mark.parametrize("nodes", [9, 25, 90])
def test_lanes_beyond_a_tile_near_blow_up_change_no_bit(nodes):
    """If they overflowed, the march would take another way, which rounds otherwise."""
    x = np.linspace(0, 1.4, nodes)
    edges = pdisc.Edges(bottom=np.ones((8, nodes)), left=1)
    in_lanes = pdisc.march(x, x, edges).u[0]
    assert_array_equal(pdisc.march(x, x, 1).u, in_lanes)
    assert pdisc.march(x, x, 1, every=1000).u[-1, -1] == in_lanes[-1, -1]


@pytest.mark.parametrize(("scale", "size"), [(1e-150, 1e-20), (1e160, 0.5)])
def test_lanes_before_a_tile_with_extreme_steps_change_no_bit(scale, size):
    x, y = graded(40, 50)
    edges = edges_of(size * on_mesh(asymmetric, x, y))
    whole, thinned = (pdisc.march(x / scale, y * scale, edges, every=n).u for n in (1, 7))
    assert_array_equal(thinned, whole[np.ix_(kept(40, 7), kept(50, 7))])


@pytest.mark.parametrize(("rows", "cols"), [(258, 130), (514, 129), (530, 1100), (1300, 300)])
def test_tiles_that_are_cut_for_threads_change_no_bit_and_no_breakdown(rows, cols):
    x, y = np.linspace(0, 1.5, rows), np.linspace(0, 1.5, cols)
    scheme = pdisc.Scheme.from_pde("u_xy = sqrt(1 - x*y) + u")
    options = {"scheme": scheme, "on_breakdown": "mask"}
    alone = pdisc.march(x, y, 1, workers=1, **options)
    assert not alone.success
    for workers, every in [(2, 1), (3, 7), (40, 1)]:
        shared = pdisc.march(x, y, 1, workers=workers, every=every, **options)
        assert_array_equal(shared.u, alone.u[np.ix_(kept(rows, every), kept(cols, every))])
        assert shared.message == alone.message


@pytest.mark.parametrize("corner", DIRECTIONS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_cell_of_a_large_mesh_is_solved_from_any_corner(scheme, corner):
    x, y = graded(TILE_ROWS + 30, TILE_COLS + 41)
    u = pdisc.march(x, y, asymmetric, scheme=scheme, corner=corner, workers=2).u
    rng = np.random.default_rng(0)
    seams = itertools.product(
        [0, 28, 29, TILE_ROWS - 1, TILE_ROWS, len(x) - 2], [0, 39, 40, TILE_COLS - 1, TILE_COLS]
    )
    for m, n in [*seams, *rng.integers(0, [len(x) - 1, len(y) - 1], (300, 2))]:
        cell = u[m, n], u[m + 1, n], u[m, n + 1], u[m + 1, n + 1]
        assert abs(reference.cell_residual(scheme, x, y, m, n, *cell)) < 1e-13 * u[m, n] ** 2
    thinned = pdisc.march(x, y, asymmetric, scheme=scheme, corner=corner, every=(9, 100))
    assert_array_equal(thinned.u, u[np.ix_(kept(len(x), 9), kept(len(y), 100))])


@pytest.mark.parametrize("scheme", ["invariant", "standard", "lattice"])
@pytest.mark.parametrize("cols", [2 * TILE_COLS + 1, 2 * TILE_COLS + 4])
def test_stores_past_the_cache_touch_only_their_nodes(scheme, cols):
    x, y = graded(2101, cols)
    frame = np.full((len(x) + 2, cols + 6), -1.0)
    pdisc.march(x, y, asymmetric, scheme=scheme, out=frame[1:-1, 3:-3])
    by_columns = np.empty((cols, len(x))).T
    pdisc.march(x, y, asymmetric, scheme=scheme, out=by_columns)
    assert_array_equal(frame, np.pad(by_columns, [(1, 1), (3, 3)], constant_values=-1))


@pytest.mark.parametrize("corner", DIRECTIONS)
@pytest.mark.parametrize("scheme", ["invariant", "lattice"])
def test_whole_vectors_touch_only_their_nodes(scheme, corner):
    for rows, cols in [(2, 2), (5, 12), (26, 8), (49, 41), (150, 75)]:
        x, y = graded(rows, cols)
        edges, frame = edges_of(on_mesh(asymmetric, x, y)), np.full((rows + 60, cols + 40), -1.0)
        pdisc.march(x, y, edges, scheme=scheme, corner=corner, out=frame[30:-30, 20:-20])
        by_columns = np.empty((cols, rows)).T
        pdisc.march(x, y, edges, scheme=scheme, corner=corner, out=by_columns)
        assert_array_equal(frame, np.pad(by_columns, [(30, 30), (20, 20)], constant_values=-1))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    ("rows", "cols", "every"),
    [(2, 2, 1), (9, 6, 1), (34, 41, 8), (65, 65, 64), (66, 13, 3), (TILE_ROWS + 9, 40, 5)],
)
def test_a_batch_equals_its_members(scheme, rows, cols, every):
    x, y = graded(rows, cols, 0.5)
    scales = np.linspace(0.5, 1, 22).reshape(2, 11, 1, 1) * np.array([1, -1]).reshape(2, 1, 1, 1)
    values = on_mesh(asymmetric, x, y) * scales
    values[1, 4] *= 1e-270  # takes a slower way, which must not affect its neighbours
    for workers in (1, 3):
        batch = pdisc.march(x, y, edges_of(values), scheme=scheme, every=every, workers=workers).u
        for index in np.ndindex(2, 11):
            alone = pdisc.march(x, y, edges_of(values[index]), scheme=scheme, every=every).u
            assert_array_equal(batch[index], alone)


@pytest.mark.parametrize("corner", DIRECTIONS)
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(("along_x", "along_y"), [(1e100, 1), (1e-50, 1e-50), (1e150, 1e130)])
def test_any_magnitude(scheme, corner, along_x, along_y):
    x, y = graded(31, 29)
    values = on_mesh(asymmetric, x, y)
    options = {"scheme": scheme, "corner": corner}
    scaled = pdisc.march(
        x * along_x, y * along_y, edges_of(values / (along_x * along_y)), **options
    )
    unscaled = pdisc.march(x, y, edges_of(values), **options)
    assert_allclose(scaled.u * (along_x * along_y), unscaled.u, rtol=1e-12)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_source_too_small_for_doubles_is_no_error(scheme):
    x, y = graded(31, 29)
    bottom, left = 1e-100 * x, 1e-100 * (1 + y)
    found = pdisc.march(
        1e-110 * x, 1e-110 * y, pdisc.Edges(bottom=bottom, left=left), scheme=scheme
    )
    assert_allclose(found.u, np.outer(x, left), rtol=1e-13)


@pytest.mark.parametrize("corner", DIRECTIONS)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_signs_and_decreasing_meshes(scheme, corner):
    x, y = graded(14, 27, 0.4)
    signs = np.outer(np.where(np.arange(14) % 5 < 2, 1, -1), np.where(np.arange(27) < 9, 1, -1))
    for xs, ys, sign in [(x[::-1], y, 1), (x[::-1], y[::-1], 1), (x, y, -1), (x, y, signs)]:
        values = sign * on_mesh(asymmetric, xs, ys)
        found = pdisc.march(xs, ys, edges_of(values), scheme=scheme, corner=corner)
        assert_allclose(found.u, reference.march(scheme, corner, xs, ys, values), rtol=1e-12)
