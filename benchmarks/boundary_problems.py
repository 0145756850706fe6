"""solve_bvp as the mesh grows, beside 100 sweeps of plain Numba; closed_form beside `fill`."""

import tracemalloc
from collections.abc import Iterator
from functools import partial

import numba_loops
import numpy as np
from timing import best_times, duration, print_table

import pdisc
from pdisc.solutions import secant


def scaling(scheme: str) -> Iterator[list[object]]:
    for size in (301, 1001, 3001):
        x = np.linspace(1, 2, size)
        calls = {"ours": partial(pdisc.solve_bvp, x, x, secant, scheme=scheme)}
        if size == 1001:
            guess = pdisc.relax(x, x, secant, scheme=scheme, sweeps=0).u.T.copy()
            sweep = partial(numba_loops.RELAXATIONS[scheme], np.diff(x), np.diff(x), guess)
            sweep(1)
            calls["numba"] = partial(sweep, 100)
        times = best_times(calls, seconds_each=2)
        tracemalloc.start()
        found = calls["ours"]()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [
            scheme,
            size,
            found.steps,
            found.products,
            duration(times["ours"]),
            f"{1e9 * times['ours'] / size**2:.0f}",
            f"{peak / size**2:.0f}",
            f"{times['ours'] / times['numba']:.2f}" if "numba" in times else "",
        ]


def closed_form() -> Iterator[list[object]]:
    x, out = np.linspace(1, 2, 4001), np.zeros((4001, 4001))
    arrays = pdisc.Edges(bottom=secant(x, 1), left=secant(1, x))
    for name, boundary in (("arrays", arrays), ("callable", secant)):
        calls = {
            str(workers): partial(pdisc.closed_form, x, x, boundary, out=out, workers=workers)
            for workers in (1, 2)
        }
        times = best_times(calls | {"fill": partial(out.fill, 1.0)}, rounds=25)
        yield [name, *(f"{times[workers] / times['fill']:.2f}" for workers in calls)]


def main() -> None:
    print("\nclosed_form on 4001² nodes, into `out=`: time over that of `out.fill`.")
    print_table(["Edges", "One thread", "Two threads"], closed_form())
    print("\nsolve_bvp for the secant on [1, 2]².")
    print_table(
        [
            "Scheme",
            "Nodes a side",
            "Steps",
            "Products",
            "Time",
            "ns a node",
            "Bytes a node",
            "Time / 100 Numba sweeps",
        ],
        (row for scheme in ("invariant", "standard") for row in scaling(scheme)),
    )


if __name__ == "__main__":
    main()
