import dataclasses
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import LogNorm

import pdisc
from pdisc import plot

matplotlib.use("agg")

X, Y = np.linspace(1, 2, 31) ** 1.5, np.linspace(1, 1.5, 20)
FORMULA = "4*x*exp(y)/(x^2 + exp(y))^2"
EXACT = pdisc.solutions.general("x^2", "exp(y)")
SOL = pdisc.march(X, Y, EXACT, scheme="lattice")
UNIT = np.linspace(0, 1, 61)
# With constant edges c, the solution is c/(1 - c*x*y/2)**2.
BLOWN = pdisc.closed_form(UNIT, UNIT, 5.0, on_breakdown="mask")


@pytest.fixture(autouse=True)
def close_figures():
    pyplot.close("all")  # other tests may have left some
    yield
    pyplot.close("all")


def colours(ax):
    return ax.collections[0].get_array().T


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    "draw",
    [
        lambda **ax: plot.solution(BLOWN, **ax),
        lambda **ax: plot.error(BLOWN, **ax),
        lambda **ax: plot.blow_up(BLOWN, **ax),
        lambda **ax: plot.convergence([1, 2], [1, 4], **ax),
        lambda **ax: plot.mesh(X, Y, {"x": "2*x"}, **ax),
    ],
)
def test_each_takes_and_returns_axes(draw):
    ax = pyplot.subplots()[1]
    assert draw(ax=ax) is ax
    assert ax.has_data() and len(pyplot.get_fignums()) == 1
    ax.figure.canvas.draw()
    assert draw().figure is not ax.figure


def test_solution_has_x_across():
    ax = plot.solution(SOL, cmap="gray")
    assert np.array_equal(colours(ax), SOL.u)
    assert (ax.get_xlim(), ax.get_ylim()) == ((X[0], X[-1]), (Y[0], Y[-1]))
    assert ax.collections[0].get_cmap().name == "gray"


def test_surface():
    ax = plot.solution(BLOWN, ax=pyplot.subplot(projection="3d"))
    ax.figure.canvas.draw()
    assert ax.get_zlim()[1] >= np.nanmax(BLOWN.u)


def test_a_fine_mesh_is_thinned():
    shown = colours(plot.solution(pdisc.march(np.linspace(1, 2, 5000), Y, EXACT)))
    assert 500 < len(shown) <= 1001
    assert shown[-1, 0] == pytest.approx(EXACT(2, 1))


@pytest.mark.parametrize("exact", [EXACT, FORMULA, EXACT(X[:, None], Y)])
def test_error(exact):
    expected = np.abs(SOL.u - EXACT(X[:, None], Y))
    np.testing.assert_allclose(colours(plot.error(SOL, exact)), expected, atol=1e-14)


def test_error_is_estimated_without_an_exact_solution():
    assert np.array_equal(colours(plot.error(SOL)), SOL.error_estimate())


def test_blow_up_is_drawn_with_blanks_beyond_it():
    ax = plot.solution(BLOWN)
    x, y = ax.lines[0].get_data()
    np.testing.assert_allclose(x * y, 0.4)
    assert np.array_equal(colours(ax).mask, np.isnan(BLOWN.u))
    assert isinstance(ax.collections[0].norm, LogNorm)


def test_batches():
    edge = np.array([[1.0], [5.0]]) * np.ones(61)
    batch = pdisc.closed_form(UNIT, UNIT, pdisc.Edges(bottom=edge, left=edge), on_breakdown="mask")
    sound = plot.solution(batch, member=0)
    assert np.array_equal(colours(sound), batch.u[0]) and not sound.lines
    assert len(plot.solution(batch, member=1).lines) == 1
    for member in (None, 2, (0, 0)):
        with pytest.raises(pdisc.InputError, match=r"batch of shape \(2,\).*member=0"):
            plot.solution(batch, member=member)


def test_convergence_fits_the_order():
    h = np.array([0.1, 0.05, 0.02])
    ax = plot.convergence(h, {"first": 3 * h, "second": h**2})
    plot.convergence(h, h**4, ax=ax, label="fourth")
    assert legend(ax) == ["first, order 1.00", "second, order 2.00", "fourth, order 4.00"]
    assert ax.get_xscale() == ax.get_yscale() == "log"


@pytest.mark.parametrize("element", [{"y": "y + x^2"}, lambda x, y: (x, y + x**2)])
def test_mesh_before_and_after(element):
    ax = plot.mesh([0, 1, 2], [0, 1], element)
    before, after = (np.vstack([line.get_xydata() for line in ax.lines[i : i + 5]]) for i in (0, 5))
    assert {tuple(point) for point in before} == {(x, y) for x in (0, 1, 2) for y in (0, 1)}
    assert after.tolist() == [[x, y + x**2] for x, y in before]
    assert legend(ax) == ["before", "after"]


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: plot.solution(SOL.u), "must be a pdisc.Solution"),
        (lambda: plot.solution(SOL, ax="left"), "one Matplotlib Axes"),
        (lambda: plot.error(SOL, SOL.u.T), "shape"),
        (lambda: plot.blow_up(SOL), "no blow-up curve"),
        (lambda: plot.convergence([1, 2], [1, 0]), "positive"),
        (lambda: plot.convergence([1, 1], [1, 2]), "different"),
        (lambda: plot.convergence([1, 2], [1, 2, 3]), "one for each step"),
        (lambda: plot.mesh([0, 1], [2, 3], {"x": "1/x"}), r"infinite at \(x, y\) = \(0, 2\)"),
        (lambda: plot.mesh(X, Y, {"X": "x"}), "unknown"),
        (lambda: plot.mesh(X, Y, lambda x, y: x), "two arrays"),
    ],
)
def test_bad_input_leaves_no_figure(call, cause):
    with pytest.raises(pdisc.InputError, match=cause):
        call()
    assert not pyplot.get_fignums()


def test_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install.*\[plot\]"):
        plot.solution(SOL)


@pytest.mark.parametrize(
    "label, is_mathematics",
    [("_mine", True), ("$L^2$ norm", True), ("$5 or $6", False), (r"$\nosuch$", False)],
)
def test_labels_stay_as_written(label, is_mathematics):
    ax = pdisc.plot.convergence([0.1, 0.05], {label: [1, 0.25]})
    pdisc.plot.convergence([0.1, 0.05], [1, 0.5], label="\x1b", ax=ax)
    texts = {text.get_text(): text.get_parse_math() for text in ax.get_legend().get_texts()}
    assert texts == {f"{label}, order 2.00": is_mathematics, r"\x1b, order 1.00": True}


def test_one_unknown_of_a_system():
    x = np.linspace(0, 1, 9)
    scheme = pdisc.Scheme.from_pde(["p_rs = 0", "psi_rs = p"])
    sol = pdisc.march(x, x, {"p": 2, "psi": 0}, scheme=scheme)
    ax = pdisc.plot.solution(sol, unknown="psi")
    np.testing.assert_allclose(ax.collections[0].get_array(), 2 * np.outer(x, x))
    assert (ax.get_xlabel(), ax.collections[0].colorbar.ax.get_ylabel()) == ("$r$", "psi")
    errors = pdisc.plot.error(sol, {"psi": "2*r*s + 3"}, unknown="psi").collections[0]
    np.testing.assert_allclose(errors.get_array(), 3)
    with pytest.raises(pdisc.InputError, match="'p', 'psi'"):
        pdisc.plot.solution(sol, unknown="u")


def test_space_and_time_with_the_paths_of_the_nodes():
    group = pdisc.PseudoGroup({"x": "x + v*t", "t": "t", "u": "u + v"}, dependent="u")
    x, t = np.linspace(0, 2 * np.pi, 33), np.linspace(0, 1, 5)
    sol = pdisc.evolve("u_t + u*u_x = u_xx", x, t, "3 + sin(x)", group=group)
    ax = pdisc.plot.solution(sol)
    np.testing.assert_array_equal(ax.collections[0].get_coordinates()[..., 0], sol.x)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), np.c_[3 * t, t], atol=1e-9)
    assert ax.get_ylabel() == "$t$"


def test_a_curve_breaks_at_its_poles_only():
    x = np.linspace(0, 5, 51)
    sol = pdisc.solve_ode("u_x = cos(x)", x, {"u": 0}, group=None)
    assert np.isfinite(pdisc.plot.solution(sol).lines[0].get_ydata()).all()
    assert pdisc.plot.error(sol, "sin(x)").lines[0].get_ydata().max() < 1e-6
    ax = pdisc.plot.solution(dataclasses.replace(sol, u=np.tan(x), _jets=np.tan(x)[None]))
    gaps = np.flatnonzero(np.isnan(ax.lines[0].get_ydata()))
    assert ax.lines[0].get_xdata()[gaps - 1] == pytest.approx([1.5, 4.7])
    assert ax.get_ylim()[1] < 20 < np.tan(x).max()


def test_a_complex_result_in_two_dimensions_shows_its_modulus_at_the_last_time():
    x = np.linspace(0, 2 * np.pi, 17)
    axes, options = {"x": x, "y": x}, {"group": None}
    sol = pdisc.evolve("i*q_t + q_xx + q_yy = 0", axes, [0, 1, 2], "sin(x)*cos(y)", **options)
    ax = pdisc.plot.solution(sol)
    wanted = np.abs(np.outer(np.cos(x), np.sin(x)))
    assert np.allclose(ax.collections[0].get_array(), wanted) and ax.get_title() == "$t$ = 2"
    assert pdisc.plot.solution(sol, member=1).get_title() == "$t$ = 1"
