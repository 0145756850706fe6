"""What can be done with a result of `evolve` or `solve_ode`."""

import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest
from evolution_cases import BURGERS, SHALLOW_WATER, cole_hopf, period, simple_wave

import pdisc

NU = {"nu": 0.1}


def burgers(**options):
    return pdisc.evolve(BURGERS, period(128), [0, 1, 2], "3 + sin(x)", parameters=NU, **options)


def water():
    u, h = simple_wave(period(48), 0)
    return pdisc.evolve(SHALLOW_WATER, period(48), [0, 1], {"u": u, "h": h})


def between_walls(boundary="exp(-t)*sin(x)"):
    x = np.linspace(0, 3, 25)
    return pdisc.evolve("u_t = u_xx", x, [0, 1], "sin(x)", boundary=boundary, group=None)


def tangent():
    equation, initial = "u_xxx/u_x - 3/2*(u_xx/u_x)^2 = 2", {"u": 0, "u_x": 1, "u_xx": 0}
    return pdisc.solve_ode(equation, [0, 1, 2], initial, group=pdisc.groups.sl2)


def test_resampling_wraps_around_the_period():
    x = np.linspace(-9, 9, 50)
    assert burgers().resample(x)[-1] == pytest.approx(3 + cole_hopf(x - 6, 2), abs=6e-5)
    assert water().resample(x)[:, 1] == pytest.approx(simple_wave(x, 1), abs=1e-4)
    with pytest.raises(pdisc.InputError, match="between the walls"):
        between_walls().resample([-1])


@pytest.mark.parametrize(
    ("solve", "exact"),
    [
        (burgers, lambda x: 3 + cole_hopf(x - 6, 2)),
        (lambda: burgers(step=0.25), lambda x: 3 + cole_hopf(x - 6, 2)),
        (water, lambda x: simple_wave(x, 1)),
        (between_walls, lambda x: np.sin(x) / np.e),
    ],
)
def test_the_estimate_is_near_the_error(solve, exact):
    sol = solve()
    error = np.abs(sol.u[..., -1, :] - exact(sol.x[-1]))
    assert sol.error_estimate()[..., -1, :] == pytest.approx(error, abs=0.1 * error.max())


@pytest.mark.parametrize("solve", [burgers, water, between_walls, tangent])
@pytest.mark.parametrize("by_file", [True, False])
def test_a_result_comes_back_whole(solve, by_file, tmp_path):
    sol = solve()
    sol.save(tmp_path / "run.npz")
    back = pdisc.load(tmp_path / "run.npz") if by_file else pickle.loads(pickle.dumps(sol))
    assert np.load(tmp_path / "run.npz")["format_version"] == 2
    assert repr(back) == repr(sol) and back.unknowns == sol.unknowns and back.steps == sol.steps
    assert np.array_equal(back.u, sol.u) and np.array_equal(back.x, sol.x)
    assert repr(back.group) == repr(sol.group)
    assert back.error_estimate() == pytest.approx(sol.error_estimate(), abs=1e-14)


@pytest.mark.slow
def test_a_callable_is_not_stored():
    sol = between_walls(lambda x, t: np.exp(-t) * np.sin(x))
    assert sol.error_estimate() == pytest.approx(between_walls().error_estimate(), abs=1e-12)
    with pytest.raises(pdisc.InputError, match="not stored"):
        pickle.loads(pickle.dumps(sol)).error_estimate()


@pytest.mark.slow
def test_the_picture_of_the_manual_is_drawn(tmp_path):
    script = Path(__file__).parents[2] / "examples" / "draw_evolution.py"
    runpy.run_path(str(script))["main"](tmp_path / "picture.png")
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_xarray_has_the_moving_mesh_as_a_coordinate():
    sol = water()
    array = sol.to_xarray()
    assert array.dims == ("unknown", "t", "node") and np.array_equal(array.x, sol.x)
    assert np.array_equal(array.sel(unknown="h", t=1), sol["h"][1])
    assert tangent().to_xarray().sel(x=1) == pytest.approx(np.tan(1))


def string():
    x, data = np.linspace(1, 0, 41), {"θ": "sin(pi*x)", "θ_t": 0}
    options = {"boundary": 0, "parameters": {"c": 1 + x}, "group": None}
    return pdisc.evolve("θ_tt = (c*θ_x)_x", x, [0, 0.3], data, **options)


def packet():
    options = {"parameters": {"a": 1j}, "group": None}
    return pdisc.evolve("q_t = a*q_xx", period(32), [0, -1], "exp(i*x)", **options)


def to_accuracy():
    options = {"boundary": 0, "accuracy": 1e-6, "group": None}
    return pdisc.evolve("u_t = u_xx", [0, 0.3, 1], [0, 0.1], "sin(pi*x)", **options)


def plane():
    axes = {"x": period(8), "y": period(12)}
    return pdisc.evolve("u_t = u_xx + u_yy", axes, [0, 1], "sin(x)*cos(y)", group=None)


@pytest.mark.parametrize("solve", [string, packet, to_accuracy, plane])
def test_results_of_the_third_format_come_back_whole(solve, tmp_path):
    sol = solve()
    sol.save(tmp_path / "run.npz")
    assert np.load(tmp_path / "run.npz")["format_version"] == 3
    places = dict.fromkeys(sol.nodes, (0.21, 0.5))
    for back in (pdisc.load(tmp_path / "run.npz"), pickle.loads(pickle.dumps(sol))):
        assert repr(back) == repr(sol) and np.array_equal(back.u, sol.u)
        assert all(np.array_equal(back.nodes[axis], sol.nodes[axis]) for axis in sol.nodes)
        assert np.array_equal(back.resample(places), sol.resample(places))
        assert np.array_equal(back.error_estimate(), sol.error_estimate())
    assert sol.error_estimate().shape == sol.u.shape and sol.error_estimate().max() < 1e-3
    assert sol.to_xarray().shape == sol.u.shape


def test_a_greek_name_goes_to_netcdf(tmp_path):
    import xarray

    string().to_xarray().to_netcdf(tmp_path / "run.nc", engine="scipy")
    back = xarray.load_dataarray(tmp_path / "run.nc", engine="scipy")
    assert back.name == "theta" and np.array_equal(back, string().u)


@pytest.mark.parametrize(
    ("equation", "initial"),
    [(BURGERS, "3 + sin(x)"), ("u_tt = nu*u_xx - sin(u)", {"u": "sin(x)", "u_t": 1})],
)
def test_a_result_is_continued_without_loss(equation, initial):
    def run(t, data):
        return pdisc.evolve(equation, period(128), t, data, parameters=NU, step=0.01)

    whole, first = run([0, 1, 2], initial), pickle.loads(pickle.dumps(run([0, 1], initial)))
    second = run([1, 2], first)
    assert second.u == pytest.approx(whole.u[1:], abs=1e-12)
    assert second.x == pytest.approx(whole.x[1:], abs=1e-12)
    with pytest.raises(pdisc.InputError, match="t must start at 1"):
        run([0, 2], first)


def test_a_result_is_continued_on_another_mesh():
    sol = pdisc.evolve(BURGERS, period(200), [2, 3], burgers(), parameters=NU)
    assert sol.u[-1] == pytest.approx(3 + cole_hopf(sol.x[-1] - 9, 3), abs=5e-5)


def test_a_continued_run_keeps_arrays_in_their_place_and_asks_for_its_walls():
    x, first = period(128), burgers()
    by_array, by_formula = (
        pdisc.evolve(f"{BURGERS} + f", x, [2, 3], first, parameters=NU | {"f": force}, group=None)
        for force in (np.cos(x), "cos(x)")
    )
    assert by_array.resample(x) == pytest.approx(by_formula.resample(x), abs=1e-4)
    with pytest.raises(pdisc.InputError, match="give boundary= again"):
        pdisc.evolve("u_t = u_xx", np.linspace(0, 3, 25), [1, 2], between_walls())
