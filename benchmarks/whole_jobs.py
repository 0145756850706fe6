"""Whole jobs beside the Numba loops that a user would write for them.

Run `python benchmarks/whole_jobs.py [small] [linear] [einstein] [tolerance]` for some of them.
"""

import math
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from numba_loops import MARCHES, Array, inline, jit, keep, marches
from timing import best_times, duration, print_table

import pdisc

Row = tuple[object, ...]
EINSTEIN = [
    "r*r_xy + r_x*r_y + exp(s)/4 = 0",
    "s_xy = (exp(s)/2 + 2*r_x*r_y)/r^2 - 2*phi_x*phi_y",
    "r*phi_xy + r_x*phi_y + r_y*phi_x = 0",
]
GAUGE = {"x": "f(x)", "y": "g(y)", "r": "r", "s": "s - log(f'(x)*g'(y))", "phi": "phi"}


@inline
def linear_cell(u00: float, u10: float, u01: float, h: Array, k: Array, m: int, n: int) -> float:
    return u10 + u01 - u00 + h[m] * k[n] * (u10 + u01) / 2


@inline
def sine_cell(u00: float, u10: float, u01: float, h: Array, k: Array, m: int, n: int) -> float:
    return u10 + u01 - u00 + h[m] * k[n] * math.sin((u10 + u01) / 2)


SINE_MARCHES = marches(sine_cell)


def times_of(calls: Sequence[Callable[[], object]], rounds: int) -> list[float]:
    named = {str(number): call for number, call in enumerate(calls)}
    return list(best_times(named, rounds, seconds_each=3).values())


def ratios(peer_time: float, *times: float) -> Row:
    return duration(peer_time), *(f"{peer_time / time:.2f}x" for time in times)


def over(peer: Callable[[], object], *ours: Callable[[], object], rounds: int = 15) -> Row:
    """The peer's time, and how many times faster each of our calls is."""
    return ratios(*times_of([peer, *ours], rounds))


def on_threads(call: Callable[..., object]) -> list[Callable[[], object]]:
    return [partial(call, workers=workers) for workers in (1, 2)]


def small() -> None:
    def plain(stored: Callable[..., None], x: Array, edge: Array) -> Array:
        u, steps = np.empty((len(x), len(x))), x[1:] - x[:-1]
        stored(steps, steps, edge, edge, u)
        return u

    def jobs() -> Iterator[tuple[tuple[str, int], list[Callable[[], object]]]]:
        for name, scheme, loops in (
            ('`"invariant"`', "invariant", MARCHES["invariant"]),
            ("`u_xy = sin(u)`", pdisc.Scheme.from_pde("u_xy = sin(u)"), SINE_MARCHES),
        ):
            for size in (33, 101, 301, 1001):
                x = np.linspace(1, 2, size)
                edge = 2 / (x + 1) ** 2
                peer = partial(plain, loops[0], x, edge)
                ours = partial(
                    pdisc.march, x, x, pdisc.Edges(bottom=edge, left=edge), scheme=scheme
                )
                np.testing.assert_allclose(ours().u, peer(), rtol=1e-9)
                yield (name, size), [peer, ours, partial(ours, check=False)]

    # Most rows take under a second, so each is timed in several turns, lest all meet a busy spell.
    calls = dict(jobs())
    turns = [{job: times_of(calls[job], rounds=300) for job in calls} for _ in range(6)]
    rows = []
    for job, own in calls.items():
        in_turn = np.min([turn[job] for turn in turns], axis=0)
        # Taking turns pushes a short loop out of the cache, so each side also runs by itself.
        alone = np.min([[times_of([call], 100)[0] for call in own] for _ in range(3)], axis=0)
        lower = np.minimum(in_turn[0] / in_turn[1:], alone[0] / alone[1:])
        rows.append((*job, duration(min(in_turn[0], alone[0])), *(f"{r:.2f}x" for r in lower)))
    print_table(("Scheme", "Nodes a side", "Numba", "Default call", "`check=False`"), rows)


def linear() -> None:
    x, u = np.linspace(0, 1, 20001), np.empty((1, 21, 21))
    edge, scheme = np.exp(x), pdisc.Scheme.from_pde("u_xy = u")
    peer = partial(marches(linear_cell)[1], np.diff(x), np.diff(x), edge[None], edge[None], 1000, u)
    edges = pdisc.Edges(bottom=edge, left=edge)
    ours = partial(pdisc.march, x, x, edges, scheme=scheme, every=1000, check=False)
    peer()
    np.testing.assert_allclose(ours().u, u[0], rtol=1e-7)
    print_table(
        ("Job", "Numba", "One thread", "Two threads"),
        [("`u_xy = u`, 20001², `every=1000`, `check=False`", *over(peer, *on_threads(ours)))],
    )


@jit
def einstein_loop(h: Array, k: Array, bottom: Array, left: Array, every: int, u: Array) -> None:
    """The scheme of from_pde, solved by hand: a quadratic for r, and then formulas for the rest."""
    r, s, phi = left[0].copy(), left[1].copy(), left[2].copy()
    for m in range(len(h) + 1):
        if m:
            r00, s00, p00 = r[0], s[0], phi[0]
            r10, s10, p10 = r[0], s[0], phi[0] = bottom[0, m], bottom[1, m], bottom[2, m]
            for n in range(len(k)):
                r01, s01, p01 = r[n + 1], s[n + 1], phi[n + 1]
                mean, skew = (r10 + r01) / 2, r10 - r01
                source = h[m - 1] * k[n] * math.exp((s10 + s01) / 2)
                known = 8 * mean * (mean - r00) + skew * skew - source
                rise = known / (math.sqrt(4 * mean * mean + known) + 2 * mean)  # r11 - r00
                p_skew = p10 - p01
                p_rise = (mean * (p10 + p01 - 2 * p00) + skew * p_skew / 2) / (mean + rise / 2)
                s11 = s10 + s01 - s00 + (source + rise**2 - skew**2) / (2 * mean * mean)
                s10 = s[n + 1] = s11 - (p_rise**2 - p_skew**2) / 2
                r10, p10 = r[n + 1], phi[n + 1] = r00 + rise, p00 + p_rise
                r00, s00, p00 = r01, s01, p01
        if m % every == 0:
            for number, row in enumerate((r, s, phi)):
                keep(row, every, u[number, m // every])


def einstein() -> None:
    def roberts(x: Array, y: Array) -> Array:
        a, b = (1 + y) / 2 + 2 - x, 3 * (1 + y) / 2 + 2 - x
        return np.array([np.sqrt(a * b) / 2, 0 * a, np.log(a / b) / 2])

    names, x, u = ["r", "s", "phi"], np.linspace(0, 1, 2001), np.empty((3, 21, 21))
    bottom, left = roberts(x, 0 * x), roberts(0 * x, x)
    edges = {name: pdisc.Edges(bottom=bottom[i], left=left[i]) for i, name in enumerate(names)}
    peer = partial(einstein_loop, np.diff(x), np.diff(x), bottom, left, 100, u)
    peer()

    def rows() -> Iterator[Row]:
        derived = pdisc.derive(EINSTEIN, pdisc.PseudoGroup(GAUGE, dependent=names), order=2).scheme
        for name, scheme in (("`from_pde`", pdisc.Scheme.from_pde(EINSTEIN)), ("derived", derived)):
            ours = partial(pdisc.march, x, x, edges, scheme=scheme, every=100)
            np.testing.assert_allclose([ours()[unknown] for unknown in names], u, atol=1e-6)
            yield f"Einstein, 2001², `every=100`, {name}", *over(peer, *on_threads(ours))

    print_table(("Job", "Numba", "One thread", "Two threads"), rows())


def tolerance() -> None:
    def kink(x: Array, y: Array) -> Array:
        return 4 * np.arctan(np.exp(x + y))

    def romberg(x: Array) -> Array:
        """Halve the steps until the last two entries of the table's row agree."""
        row: list[Array] = []
        for level in range(12):
            fine, u = np.linspace(x[0], x[-1], (len(x) - 1) * 2**level + 1), np.empty((1, *shape))
            steps, edge = np.diff(fine), kink(fine, x[0])[None]
            SINE_MARCHES[1](steps, steps, edge, edge, 2**level, u)
            last, row = row, [u[0]]
            for depth, coarser in enumerate(last, 1):
                row.append(row[-1] + (row[-1] - coarser) / (4**depth - 1))
            if level and np.abs(row[-1] - row[-2]).max() < 1e-10 * np.abs(u).max():
                break
        return row[-1]

    def rows() -> Iterator[Row]:
        for end in (1, 5):
            x = np.linspace(-end, end, shape[0])
            exact = kink(x[:, None], x)
            ours = partial(pdisc.march, x, x, kink, scheme=scheme, tol=1e-10)
            errors = [np.abs(u - exact).max() / exact.max() for u in (romberg(x), ours().u)]
            job = f"sine-Gordon on [-{end}, {end}]², errors {errors[0]:.0e} and {errors[1]:.0e}"
            yield job, *over(partial(romberg, x), *on_threads(ours), rounds=200)

    shape, scheme = (101, 101), pdisc.Scheme.from_pde("u_xy = sin(u)")
    print_table(("101² nodes to 1e-10", "Numba and Romberg", "One thread", "Two threads"), rows())


if __name__ == "__main__":
    warnings.simplefilter("error", pdisc.AccuracyWarning)
    for table in (small, linear, einstein, tolerance):
        if not sys.argv[1:] or table.__name__ in sys.argv[1:]:
            table()
