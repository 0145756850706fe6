"""Each way for `evolve` to fail has its name."""

import os
import signal
import threading

import numpy as np
import pytest
from evolution_cases import BURGERS, KDV, period

import pdisc

BLOW_UP = "u_t = u_xx + u^2"


def run(equation="u_t = u_xx", x=None, t=(0, 1), initial="sin(x)", **options):
    x = period(32) if x is None else x
    return pdisc.evolve(equation, x, t, initial, **{"group": None} | options)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"equation": "u_t = -u_xx"}, "ill-posed"),
        ({"equation": "u_t = u_xxxx - u_xx"}, "ill-posed"),
        ({"equation": "u_t = u_xxx - u_xx"}, "ill-posed"),
        ({"equation": "u_t = u*u_xx"}, "ill-posed: at x = 4.71"),
        ({"equation": ["u_t = v_x", "v_t = -u_x"], "initial": {"u": 0, "v": 0}}, "ill-posed"),
        ({"equation": "u_t = u_xx + u_yy"}, "give x as a dict of axes"),
        ({"equation": "u_tt = u_xx"}, "an entry for each of u, u_t"),
        ({"equation": "u_t^2 = u_x"}, "not linear in u_t"),
        ({"equation": "u_xx = u"}, "use pdisc.solve_ode"),
        ({"equation": "u_t = k*u_xx"}, "'k' has no value"),
        ({"equation": "u_t = u_xx/k", "parameters": {"k": 0}}, "divides by zero"),
        ({"equation": "u_t = u_xx + log(u - 0.5)"}, "not finite on the initial data"),
        ({"equation": 3}, "must be text or SymPy"),
        ({"equation": KDV, "boundary": 0}, "right wall has too few conditions: 1, where.* 2"),
        ({"equation": "u_t = u_x", "boundary": 0}, "left wall has too many conditions"),
        ({"boundary": {"left": "u = 0"}}, "right wall has too few"),
        ({"boundary": {"left": "u_t = 0", "right": "u = 0"}}, "has u_t"),
        ({"boundary": {"left": "1", "right": "u = 0"}}, "holds no unknown"),
        ({"boundary": {"left": "u = 0", "rigth": "u = 0"}}, "Did you mean 'right'"),
        ({"boundary": "Periodic"}, "Did you mean 'periodic'"),
        ({"boundary": "1/t"}, "not finite"),
        ({"x": period(32)[:-1]}, "endpoint=False"),
        ({"x": period(4000)[:-1], "initial": "cos(x)"}, "endpoint=False"),
        ({"initial": "x"}, "not periodic"),
        ({"x": period(32) ** 2}, "evenly spaced"),
        ({"x": period(3)}, "has 4 nodes"),
        ({"t": [1, 0]}, "ill-posed.*direction of time"),
        ({"initial": np.zeros(5)}, "has the shape"),
        ({"initial": {"v": 0}}, "the unknowns are u"),
        ({"initial": "1e200*sin(x)"}, "rescale"),
        ({"order": 3}, "2, 4, 6 or 8"),
        ({"tol": 0}, "tol must be a positive"),
        ({"step": 1e-20}, "never end"),
        ({"group": "all"}, "group must be"),
        ({"parameters": {"k": [1, 2]}}, "'k' has the shape"),
        ({"x": period(10**6), "t": np.arange(10**6)}, "too large"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(pdisc.InputError, match=cause):
        run(**arguments)


def test_tails_that_differ_a_little_count_as_periodic():
    assert run(x=np.linspace(-9, 10, 100), initial="sech(x)^2").success


def test_the_conditions_of_a_wall_follow_the_flow():
    arguments = {"equation": "u_t + u*u_x = 0", "x": np.linspace(0, 1, 33)}
    sol = run(**arguments, initial="1 + x", boundary={"left": "u = 1/(1 + t)"})
    assert sol.u[-1] == pytest.approx((1 + sol.x[-1]) / 2, abs=1e-5)
    with pytest.raises(pdisc.InputError, match="left wall has too many"):
        run(**arguments, initial="x - 2", boundary={"left": "u = -2"})


@pytest.mark.parametrize("step", [None, 1e-4])
def test_a_blow_up_has_its_time_and_place(step):
    # Without diffusion, the peak at x = pi/2 becomes infinite at t = 1/5.
    with pytest.raises(pdisc.BreakdownError, match=r"At t = 0\.(2|199)") as caught:
        run("u_t = u^2", t=[0, 0.1, 1], initial="4 + sin(x)", step=step)
    error = caught.value
    assert error.point == pytest.approx((np.pi / 2, 0.2), abs=3e-4) and error.index == (2, 8)
    assert error.solution.u[1] == pytest.approx(1 / (1 / error.solution.u[0] - 0.1), rel=1e-5)
    assert np.isnan(error.solution.u[2]).all() and not error.solution.success


def test_a_breakdown_can_be_masked():
    sol = run(BLOW_UP, t=[0, 0.1, 1], initial="4 + sin(x)", on_breakdown="mask")
    assert not sol.success and "step vanished" in sol.message
    for rows in (sol.u, sol.x, sol.resample([1, 2]), sol.error_estimate()):
        assert list(np.isfinite(rows).all(axis=1)) == [True, True, False]


@pytest.mark.parametrize("step", [None, 1e-3])
def test_leaving_the_domain_of_the_equation_has_its_time(step):
    with pytest.raises(pdisc.BreakdownError) as caught:
        run("u_t = -1 - sqrt(u)", initial="2 + sin(x)", step=step)
    assert caught.value.point == pytest.approx((1.5 * np.pi, 2 - np.log(4)), abs=0.01)


@pytest.mark.slow
def test_a_step_past_the_end_of_the_frame():
    # All characteristics meet at t = 1, and there the frame in which u is constant ends.
    exact, x = "x/(t - 1)", np.linspace(-1, 1, 33)
    options = {"boundary": exact, "group": pdisc.groups.burgers, "parameters": {"nu": 0.1}}
    with pytest.raises(pdisc.BreakdownError, match=r"At t = 0\.6, .* frame ceased to exist"):
        run(BURGERS, x, [0, 0.6, 1.2], exact, step=0.6, **options)


def test_a_shock_brings_a_warning_even_between_the_kept_times():
    with pytest.warns(pdisc.AccuracyWarning, match=r"too coarse .* near x = [23]\."):
        run(BURGERS, period(64), [0, 300], parameters={"nu": 0.01})


def test_a_corner_that_diffusion_smooths_brings_none():
    assert run(initial=0, boundary=1).success


def test_a_callable_that_raises_is_heard():
    def wall(x, t):
        if t > 0.5:
            raise KeyError("late")
        return 0.0

    with pytest.raises(KeyError, match="late"):
        run(boundary=wall)


@pytest.mark.parametrize("cells", [32, 70_000])
def test_ctrl_c_stops_a_long_run(cells):
    options = {"x": period(cells), "step": 1e-9, "workers": 2}
    run(t=[0, 1e-9], **options)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        run(**options)
    timer.join()
    assert not [thread for thread in threading.enumerate() if thread.name == "pdisc"]


def test_progress_is_shown_on_request(capsys):
    run()
    assert not capsys.readouterr().err
    run(progress=True)
    assert "evolve: 100%" in capsys.readouterr().err


def test_a_thread_that_cannot_start_is_not_missed(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    options = {"x": period(40_000), "t": [0, 1e-7], "workers": 2}
    wanted = run(**options)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    sol = run(**options)
    assert np.array_equal(sol.u, wanted.u) and "It ran on 1 thread" in sol.message


def test_a_matrix_that_cannot_be_had_ends_only_a_run_that_needs_it(monkeypatch):
    def refuse(*_):
        raise pdisc.InputError("It is too large.")

    monkeypatch.setattr("pdisc._evolution.steppers.runge_kutta.require_memory", refuse)
    sol = run(x=period(256))
    assert sol.u[-1] == pytest.approx(sol.u[0] / np.e, abs=1e-8) and "were not tried" in sol.message
    with pytest.raises(pdisc.InputError, match="too large"):
        run(x=period(256), step=0.1)


def test_a_thermostat_that_chatters_ends_the_run():
    with pytest.raises(pdisc.BreakdownError, match="chatters"):
        run("u_t = u_xx + 10*heaviside(0.5 - u)", np.linspace(0, 1, 33), initial=0, boundary=0)
