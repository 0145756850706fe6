import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from reference_loops import asymmetric, edges_of, graded, on_mesh

import pdisc
from pdisc.solutions import general, secant

pytestmark = pytest.mark.usefixtures("instruction_set")

CASES = {
    "smooth": (asymmetric, 1, 3),
    "near a pole": (secant, 0.8, 1.8),
    "decreasing": (asymmetric, 3, 1),
    "oscillating": (general("x + sin(200*x)/250", "y^2"), 1, 3),
    "changing sign": (general("sin(3*x)", "y + 3"), 0, 4),
    "a narrow bump": (general("x + tanh(500*(x - 1.37))", "y + 3"), 1, 3),
    "a kink": (
        general("x + abs(x - 1.37)^2*sign(x - 1.37)", "y", lambda x: 1 + 2 * abs(x - 1.37)),
        1,
        3,
    ),
}


@pytest.mark.parametrize(("exact", "start", "end"), CASES.values(), ids=CASES)
@pytest.mark.parametrize("shape", [(2, 2), (3, 6), (41, 300), (700, 9)])
def test_callable_edges_give_rounding_error_on_any_mesh(exact, start, end, shape):
    x, y = (np.linspace(start, end, size) for size in shape)
    assert_allclose(pdisc.closed_form(x, y, exact).u, on_mesh(exact, x, y), rtol=2e-11)


def test_sampled_edges_are_integrated_at_eighth_order():
    errors = []
    for size in (41, 81):
        x, y = graded(size, size + 6, 2)
        values = on_mesh(asymmetric, x, y)
        errors.append(np.abs(pdisc.closed_form(x, y, edges_of(values)).u / values - 1).max())
    assert np.log2(errors[0] / errors[1]) > 7.5
    assert errors[1] < 1e-9


def test_rough_samples_on_a_rough_mesh_stay_within_their_bounds():
    rng = np.random.default_rng(0)
    x = np.cumsum(10 ** rng.uniform(-8, 0, 200))
    x, bottom = x / x[-1], np.append(1, rng.uniform(0.8, 1.2, 199))
    with pytest.warns(pdisc.AccuracyWarning, match="callables"):
        found = pdisc.closed_form(x, [0, 0.5], pdisc.Edges(bottom=bottom, left=1))
    assert 1 / (1 - 0.4 / 4) ** 2 < found.u[-1, -1] / bottom[-1] < 1 / (1 - 1.8 / 4) ** 2


def test_every_workers_and_batches():
    x, y = graded(2101, 2050)
    whole = pdisc.closed_form(x, y, asymmetric, workers=1).u
    assert_allclose(whole, on_mesh(asymmetric, x, y), rtol=1e-13)
    assert_array_equal(pdisc.closed_form(x, y, asymmetric, workers=3).u, whole)
    assert_array_equal(pdisc.closed_form(x, y, asymmetric, every=(100, 683)).u, whole[::100, ::683])

    def shifted(s, t):
        return asymmetric(s + np.array([[0], [1], [2]]), t)

    batch = pdisc.closed_form(x[::300], y[::400], shifted)
    assert_allclose(batch.u[2], on_mesh(asymmetric, batch.x + 2, batch.y), rtol=1e-13)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
@pytest.mark.parametrize("sampled", [False, True])
def test_any_magnitude(scale, sampled):
    x, y = graded(60, 50)
    values = on_mesh(asymmetric, x, y) / scale
    boundary = edges_of(values) if sampled else lambda s, t: asymmetric(s / scale, t) / scale
    assert_allclose(pdisc.closed_form(scale * x, y, boundary).u, values, rtol=1e-10)


def test_overflow_is_a_breakdown():
    edge, nodes = [1, 1, 1e200], [0, 1e-250, 2e-250]
    with pytest.raises(pdisc.BreakdownError, match="overflow") as caught:
        pdisc.closed_form(nodes, nodes, pdisc.Edges(bottom=edge, left=edge))
    assert caught.value.index == (2, 2)
