"""Periodic problems: periodic.py [TABLE...], by default all of `TABLES`.

All but `threads` keep to one core. The peers that are installed are timed beside pdisc.
"""

import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import periodic_peers
from scipy import fft
from timing import best_times, duration, print_table

import pdisc
from pdisc._evolution.fourier import transforms
from pdisc._evolution.fourier.loop import Action, Program
from pdisc._evolution.fourier.space import NO_MEASURES
from pdisc._evolution.steppers import exponential

VISCOSITY = 0.001
KURAMOTO = "u_t + u*u_x + u_xx + u_xxxx = 0"
VORTICITY = [f"w_t + psi_x*w_y - psi_y*w_x = {VISCOSITY}*(w_xx + w_yy)", "w = psi_xx + psi_yy"]
FLOW = [
    *(
        f"{q}_t + u*{q}_x + v*{q}_y + w*{q}_z + p_{x} = {VISCOSITY}*({q}_xx + {q}_yy + {q}_zz)"
        for q, x in zip("uvw", "xyz", strict=True)
    ),
    "u_x + v_y + w_z = 0",
]
SOLITONS = "12*(3 + 4*cosh(2*x - 8*t) + cosh(4*x - 64*t))/(3*cosh(x - 28*t) + cosh(3*x - 36*t))^2"
# The fewest nodes and steps, to within a tenth, at which the solitons err by 1e-9 of their height.
NODES = {"own": 432, "peer": 432, "differences": 1600}
STEPS = {"own": 2000, "peer": 3200}
TOL = 8e-12


def job(dimensions: int, n: int) -> dict:
    """The arguments of `evolve` but the times, with a step that is accurate and stable."""
    if dimensions == 1:
        x = np.linspace(0, np.pi * n / 8, n + 1)
        return dict(equation=KURAMOTO, x=x, initial="cos(x/16)*(1 + sin(x/16))", step=0.01)
    axes = dict.fromkeys("xyz"[:dimensions], np.linspace(0, 2 * np.pi, n + 1))
    if dimensions == 2:
        initial = {"w": "sin(x)*sin(y) + cos(2*x + y)/2 + sin(x - 3*y)/3"}
        return dict(equation=VORTICITY, x=axes, initial=initial, step=0.001)
    initial = {"u": "sin(x)*cos(y)*cos(z)", "v": "-cos(x)*sin(y)*cos(z)", "w": 0}
    return dict(equation=FLOW, x=axes, initial=initial, step=0.001)


def title(dimensions: int, n: int) -> str:
    return [f"Kuramoto-Sivashinsky, {n}", f"vorticity, {n}²", f"Navier-Stokes, {n}³"][
        dimensions - 1
    ]


def solve(arguments: dict, steps: int, workers: int = 1) -> object:
    times = [0, steps * (arguments["step"] or 0.1)]
    return pdisc.evolve(**arguments, t=times, order="spectral", check=False, workers=workers)


@contextmanager
def using(library: str) -> Iterator[None]:
    with mock.patch.dict(sys.modules, {"pyfftw": None} if library == "scipy.fft" else {}):
        transforms.fftw.cache_clear()
        transforms.fftw()
    try:
        yield
    finally:
        transforms.fftw.cache_clear()


def libraries() -> list[str]:
    return list(dict.fromkeys([transforms.library(), "scipy.fft"]))


def stepper_of(arguments: dict, library: str, workers: int = 1) -> exponential.ExponentialStepper:
    """That of a run of one step, which can then be made to go on."""
    steppers, start = [], exponential.start

    def keep(problem: object) -> exponential.ExponentialStepper:
        steppers.append(start(problem))
        return steppers[-1]

    with using(library), mock.patch.object(exponential, "start", keep):
        solve(arguments, 1, workers)
    return steppers[0]


def further(stepper: exponential.ExponentialStepper, steps: int) -> None:
    goal = stepper.time + steps * stepper.space.problem.step
    while stepper.time < goal:
        stepper.advance(goal, np.inf)


def steps_table() -> Iterator[list[str]]:
    for dimensions, n, steps in (1, 256, 2000), (1, 4096, 300), (2, 128, 30), (2, 512, 3):
        arguments, begun = job(dimensions, n), time.perf_counter()
        own = solve(arguments, steps)
        first = time.perf_counter() - begun
        start, end = own[own.unknowns[0]][(slice(None), *[slice(-1)] * dimensions)]
        if dimensions == 1:
            peers = periodic_peers.kuramoto_sivashinsky(start, np.pi * n / 8, 0.01, steps)
        else:
            peers = periodic_peers.vorticity(start, VISCOSITY, 0.001, steps)
        compiling = {}
        for name, call in peers.items():
            begun = time.perf_counter()
            assert np.abs(call() - end).max() < 1e-4, f"{name} solves another problem"
            compiling[name] = time.perf_counter() - begun
        calls = {name: partial(further, stepper_of(arguments, name), steps) for name in libraries()}
        times = best_times(calls | peers, seconds_each=0.8)
        each = {name: f"{1e9 * s / steps / n**dimensions:.0f}" for name, s in times.items()}
        best = min((times[name] for name in peers), default=np.nan)
        yield [
            title(dimensions, n),
            *(
                each.get(name, "")
                for name in ("FFTW", "scipy.fft", "exponax", "rkstiff", "fluidsim")
            ),
            " / ".join(f"{best / times[name]:.1f}" for name in calls),
            f"{duration(first)} / {duration(compiling.get('exponax', np.nan))}",
        ]


def whole_transforms(library: str, shape: tuple[int, ...], inverse: int, forward: int) -> Callable:
    """As many as a step needs, of whole arrays, in the library's usual way and its best plans."""
    values = np.random.default_rng(0).random(shape)
    modes = fft.rfftn(values)
    calls = partial(fft.irfftn, modes), partial(fft.rfftn, values)
    if library == "FFTW":
        from pyfftw import builders, forget_wisdom

        calls = builders.irfftn(0 * modes).execute, builders.rfftn(values).execute
        forget_wisdom()
    return lambda: [call() for call in [calls[0]] * inverse + [calls[1]] * forward]


def floors_table() -> Iterator[list[str]]:
    for dimensions, n in (2, 512), (3, 64):
        for library in libraries():
            stepper = stepper_of(job(dimensions, n), library)
            idle = stepper_of(job(dimensions, n), library)
            space, kinds = idle.space, (Action.PLANNED, Action.PYTHON)
            sweeps = [
                sweep._replace(calls=[call for call in sweep.calls if call.action in kinds])
                for sweep in idle._step.sweeps
            ]
            for array in (a for sweep in sweeps for call in sweep.calls for a in call.sources):
                array[...] = 0  # or else they would overflow
            alone = Program(sweeps, space.constants, 1)
            counts = 4 * len(space.split.jets), 4 * len(space.split.products)
            times = best_times(
                {
                    "step": partial(further, stepper, 2),
                    "own": partial(alone.run, 0, 1, 2, 0, 2, NO_MEASURES, 0, np.inf),
                    "whole": whole_transforms(library, (n,) * dimensions, *counts),
                },
                seconds_each=1.2,
            )
            ratios = times["step"] / times["own"], times["step"] / 2 / times["whole"]
            step = duration(times["step"] / 2)
            yield [title(dimensions, n), library, step, sum(counts), *(f"{r:.2f}" for r in ratios)]


def threads_table() -> Iterator[list[str]]:
    for dimensions, n, steps in (2, 128, 60), (2, 512, 6), (3, 64, 3):
        for library in libraries():
            steppers = {str(w): stepper_of(job(dimensions, n), library, w) for w in (1, 2)}
            calls = {name: partial(further, stepper, steps) for name, stepper in steppers.items()}
            times = best_times(calls, seconds_each=1.2)
            step = duration(times["2"] / steps)
            yield [title(dimensions, n), library, step, f"{times['1'] / times['2']:.2f}"]


def solitons_table() -> Iterator[list[str]]:
    def exact(x: np.ndarray, t: float) -> np.ndarray:
        x = (x + 20) % 40 - 20
        above = 3 + 4 * np.cosh(2 * x - 8 * t) + np.cosh(4 * x - 64 * t)
        return 12 * above / (3 * np.cosh(x - 28 * t) + np.cosh(3 * x - 36 * t)) ** 2

    def own(n: int, library: str = transforms.library(), **options: object) -> tuple:
        x = np.linspace(-20, 20, n + 1)
        with using(library):
            found = pdisc.evolve(
                "u_t + 6*u*u_x + u_xxx = 0", x, [-0.25, 0.25], SOLITONS, workers=1, **options
            )
        return found.x[-1], found.u[-1]

    tuned = dict(order="spectral", step=0.5 / STEPS["own"], check=False)
    calls = {
        f"Fourier modes, {name}": partial(own, NODES["own"], name, **tuned) for name in libraries()
    }
    calls |= {
        f"`accuracy=1e-9`, {name}": partial(own, 256, name, accuracy=1e-9) for name in libraries()
    }
    differences = dict(order=8, tol=TOL, check=False)
    calls["differences of order 8"] = partial(own, NODES["differences"], **differences)
    x, steps = np.linspace(-20, 20, NODES["peer"] + 1)[:-1], STEPS["peer"]
    for name, call in periodic_peers.korteweg_de_vries(
        exact(x, -0.25), 40, 0.5 / steps, steps
    ).items():
        calls[f"{name}, ETD5"] = lambda call=call: (x, call())
    errors = {}
    for name, call in calls.items():
        places, values = call()
        errors[name] = np.abs(values - exact(places, 0.25)).max() / np.abs(values).max()
    times = best_times(calls, seconds_each=1.0)
    for name, seconds in times.items():
        yield [
            name,
            f"{errors[name]:.1e}",
            duration(seconds),
            f"{seconds / min(times.values()):.1f}",
        ]


def frames_table() -> Iterator[list[str]]:
    """The error of 32 steps, against 512 steps in the frame."""
    flow = [
        "u_t + u*u_x + v*u_y + p_x = (u_xx + u_yy)/20",
        "v_t + u*v_x + v*v_y + p_y = (v_xx + v_yy)/20",
        "u_x + v_y = 0",
    ]
    axes = dict.fromkeys("xy", np.linspace(0, 2 * np.pi, 49))
    for drift, speed in ("t", 1), ("10*t", 10), ("10*t^2", 0):
        eddies = {"u": f"{speed} + sin(x)*cos(y) + cos(2*y)/2", "v": "sin(x)/3 - cos(x)*sin(y)"}
        kp = "(u_t + 6*u*u_x + u_xxx)_x + 3*u_yy = 0", {"u": f"{speed}/6 + sin(x)*cos(y)/2"}
        for name, (equation, initial) in ("Navier-Stokes", (flow, eddies)), ("KP", kp):
            run = partial(pdisc.evolve, equation, axes, [0, 0.5], initial, drift={"x": drift})
            fine, *others = (
                run(step=0.5 / steps, group=group, check=False)
                .resample(axes)
                .reshape(-1, 2, 49, 49)
                for steps, group in ((512, "auto"), (32, "auto"), (32, None))
            )
            yield [name, f"`{drift}`", *(f"{np.abs(u - fine)[0].max():.0e}" for u in others)]


def peak_megabytes() -> float:
    """Linux's own count, since that of getrusage begins at the parent's peak."""
    status = Path("/proc/self/status")
    words = status.read_text().split() if status.exists() else ["VmHWM:", "nan"]
    return float(words[words.index("VmHWM:") + 1]) * 1024e-6


def size_row(dimensions: int, n: int, fixed: bool) -> list[str]:
    """In a fresh process, after a small run has compiled everything."""
    options = {} if fixed else {"step": None}
    solve(job(dimensions, 16) | options, 1)
    arguments, before = job(dimensions, n) | options, peak_megabytes()
    if not fixed:
        solve(arguments, 0.001)
        return [f"{(peak_megabytes() - before) * 1e6 / 8 / n**dimensions:.0f}"]
    begun = time.perf_counter()
    stepper = stepper_of(arguments, transforms.library())
    first, added = time.perf_counter() - begun, peak_megabytes() - before
    steps = max(1, 2**20 // n**dimensions)
    step = best_times({"": partial(further, stepper, steps)}, 3, 0.5)[""] / steps
    return [
        title(dimensions, n),
        duration(first - step),
        duration(step),
        f"{1e9 * step / n**dimensions:.0f}",
        f"{added * 1e6 / 8 / n**dimensions:.0f}",
    ]


def growth_table() -> Iterator[list[str]]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for size in (2, 512), (2, 1024), (2, 2048), (3, 64), (3, 128):
            yield pool.apply(size_row, (*size, True)) + pool.apply(size_row, (*size, False))


TABLES = {
    "steps": (
        steps_table,
        "Nanoseconds to a node and step | FFTW | scipy.fft | exponax | rkstiff | fluidsim"
        " | Best peer over pdisc | First call, pdisc / exponax",
    ),
    "floors": (
        floors_table,
        "Problem | Library | Step | Transforms | Over its own | Over whole transforms",
    ),
    "threads": (threads_table, "Problem | Library | Step on two threads | One thread over two"),
    "solitons": (solitons_table, "KdV's two solitons | Error | Time | Over the fastest"),
    "frames": (frames_table, "Equation | Drift | In the frame | On a fixed mesh"),
    "growth": (
        growth_table,
        "Problem | Set-up | Step | Nanoseconds to a node | Fields, `step=` | Fields, `tol=`",
    ),
}


def main() -> None:
    pin = getattr(os, "sched_setaffinity", lambda *_: None)
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
    for name in sys.argv[1:] or TABLES:
        pin(0, cores if name == "threads" else {max(cores)})
        rows, headings = TABLES[name]
        print_table(headings.split(" | "), rows())


if __name__ == "__main__":
    main()
