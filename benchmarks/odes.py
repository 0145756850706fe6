"""`solve_ode` against `solve_ivp`, and how often its check is right."""

import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from math import cos, sin
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from timing import best_times, duration, print_table

import pdisc

TOL = 1e-8


class Job(NamedTuple):
    name: str
    equation: str | list[str]
    initial: dict[str, float]
    rates: Callable[[float, Any], Any]
    end: float
    method: str  # the quickest of solve_ivp's on it
    smallest: float = 1  # the size of the least unknown that matters, for atol


def kepler(t: float, y: Any) -> list[float]:
    pull = (y[0] ** 2 + y[2] ** 2) ** -1.5
    return [y[1], -y[0] * pull, y[3], -y[2] * pull]


def robertson(t: float, y: Any) -> list[float]:
    back, onward = 1e4 * y[1] * y[2] - 0.04 * y[0], 3e7 * y[1] ** 2
    return [back, -back - onward, onward]


JOBS = [
    Job(
        "pendulum",
        "u_tt = -sin(u)",
        {"u": 2, "u_t": 0},
        lambda t, y: [y[1], -sin(y[0])],
        200,
        "DOP853",
    ),
    Job(
        "forced oscillator",
        "u_tt = cos(2*t) - u",
        {"u": 0, "u_t": 1},
        lambda t, y: [y[1], cos(2 * t) - y[0]],
        200,
        "DOP853",
    ),
    Job(
        "Kepler",
        ["x_tt = -x/(x^2 + y^2)^(3/2)", "y_tt = -y/(x^2 + y^2)^(3/2)"],
        {"x": 0.4, "x_t": 0, "y": 0, "y_t": 2},
        kepler,
        60,
        "DOP853",
    ),
    Job(
        "50 equations",
        [f"u{k}_t = u{(k + 1) % 50} - u{k}^2" for k in range(50)],
        {f"u{k}": 1 + k / 50 for k in range(50)},
        lambda t, y: np.roll(y, -1) - y**2,
        20,
        "DOP853",
    ),
    Job(
        "Robertson",
        ["a_t = -0.04*a + 1e4*b*c", "b_t = 0.04*a - 1e4*b*c - 3e7*b^2", "c_t = 3e7*b^2"],
        {"a": 1, "b": 0, "c": 0},
        robertson,
        4e5,
        "LSODA",
        1e-6,
    ),
    Job(
        "van der Pol, mu = 1000",
        "u_tt = 1000*(1 - u^2)*u_t - u",
        {"u": 2, "u_t": 0},
        lambda t, y: [y[1], 1000 * (1 - y[0] ** 2) * y[1] - y[0]],
        3000,
        "LSODA",
        1e-3,
    ),
]


def by_scipy(job: Job, x: np.ndarray, method: str, tol: float) -> np.ndarray:
    options = {"method": method, "t_eval": x, "rtol": tol, "atol": tol * job.smallest}
    return solve_ivp(job.rates, (0, job.end), list(job.initial.values()), **options).y[0]


def speed(job: Job) -> list[str]:
    x = np.linspace(0, job.end, 101)
    ours = partial(pdisc.solve_ode, job.equation, x, job.initial, tol=TOL)
    start = time.perf_counter()
    u = ours()[next(iter(job.initial))]
    first = time.perf_counter() - start
    implicit = "Radau" if job.method == "LSODA" else "RK45"
    times = best_times(
        {
            "checked": ours,
            "unchecked": partial(ours, check=False),
            "best": partial(by_scipy, job, x, job.method, TOL),
            "other": partial(by_scipy, job, x, implicit, TOL),
        },
        rounds=3,
        seconds_each=1,
    )
    right = by_scipy(job, x, job.method, 1e-13)
    errors = (np.abs(v - right).max() for v in (u, by_scipy(job, x, job.method, TOL)))
    return [
        job.name,
        duration(first),
        duration(times["checked"]),
        f"{times['checked'] / times['best']:.1f} ({job.method})",
        f"{times['unchecked'] / times['best']:.1f}",
        f"{times['checked'] / times['other']:.2f} ({implicit})",
        " / ".join(f"{error:.0e}" for error in errors),
    ]


def problems(random: np.random.Generator) -> Iterator[tuple[str, dict[str, float], float, Any]]:
    """Exact solutions whose errors grow: in phase, by instability, or near a pole."""
    k = random.uniform(1, 12)
    yield "u_t = k*(u - sin(t)) + cos(t)", {"u": 0}, k, np.sin
    yield "u_tt = k^2*u", {"u": 1, "u_t": -k}, k, lambda t: np.exp(-k * t)
    yield "u_tt = -(8*k)^2*u", {"u": 0, "u_t": 8 * k}, k, lambda t: np.sin(8 * k * t)
    yield "u_tt = k^2*(u - 2*u^3)", {"u": 1, "u_t": 0}, k, lambda t: 1 / np.cosh(k * t)
    yield "u_tt = 2*k^2*(u^3 - u)", {"u": 0, "u_t": k}, k, lambda t: np.tanh(k * t)
    yield "u_t = 1e3*k*(cos(t) - u) - sin(t)", {"u": 1}, k, np.cos
    pole = 4 + 2 ** (-2 * k)
    yield "u_t = u^3/2 + 0*k", {"u": pole**-0.5}, k, lambda t: (pole - t) ** -0.5


def soundness(rounds: int = 30) -> list[str]:
    random, t = np.random.default_rng(0), np.linspace(0, 4, 9)
    large, small, breakdowns = [], [], 0
    for _ in range(rounds):
        for equation, initial, k, exact in problems(random):
            options = {"parameters": {"k": k}, "tol": 10 ** random.uniform(-9, -1), "group": None}
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                sol = pdisc.solve_ode(equation, t, initial, on_breakdown="mask", **options)
            error = np.abs(sol.u - exact(t)).max() / np.abs(exact(t)).max()
            breakdowns += not sol.success
            (large if error > 0.2 else small if error < 0.01 else []).append(bool(caught))
    counts = (f"{sum(warned)} of {len(warned)}" for warned in (large, small))
    return [str(7 * rounds), *counts, str(breakdowns)]


if __name__ == "__main__":
    print_table(
        [
            "Problem",
            "First call",
            "Later calls",
            "Over solve_ivp's quickest",
            "The same, with check=False",
            "Over another of its methods",
            "Error: solve_ode / solve_ivp",
        ],
        map(speed, JOBS),
    )
    print_table(
        ["Runs", "Warned, of errors over 20%", "Warned, of errors under 1%", "Breakdowns"],
        [soundness()],
    )
