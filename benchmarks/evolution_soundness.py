"""How often the check of `evolve` misses a large error or warns of a small one, and what it costs.

Run `python benchmarks/evolution_soundness.py N` for N problems of each family.
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times, duration, print_table

import pdisc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_evolutions import FAMILIES, drawn, error_and_warning


def verdicts(count: int) -> Iterator[list[object]]:
    totals = np.zeros(6, dtype=int)
    for family in FAMILIES:
        runs = [error_and_warning(*drawn(family, seed)) for seed in range(count)]
        found = [(error, bool(said)) for error, said in runs if error is not None]
        large = [told for error, told in found if error > 0.2]
        small = [told for error, told in found if error < 0.01]
        row = [count, count - len(found), len(large), large.count(False), len(small), sum(small)]
        totals += row
        yield [family.replace("_", " "), *row]
    yield ["all", *totals]


def costs() -> Iterator[list[str]]:
    string = {"u": "sin(pi*x)^4", "u_t": 0}
    for title, equation, ends, end, initial, boundary in (
        ("Burgers", "u_t + u*u_x = u_xx/10", (0, 2 * np.pi), 2, "sin(x)", "periodic"),
        ("KdV", "u_t + 6*u*u_x + u_xxx = 0", (-20, 20), 2, "sech(x/2)^2/2", "periodic"),
        ("heat, between walls", "u_t = u_xx", (0, 1), 0.1, "sin(pi*x)", 0),
        ("a string", "u_tt = u_xx", (0, 1), 5.3, string, 0),
    ):
        row = [title]
        for cells in (128, 512, 4096):
            x = np.linspace(*ends, cells + 1)
            run = partial(pdisc.evolve, equation, x, [0, end], initial, boundary=boundary)
            run()
            times = best_times({"on": run, "off": partial(run, check=False)}, seconds_each=0.5)
            row.append(f"{times['on'] / times['off'] - 1:.0%} of {duration(times['off'])}")
        yield row


if __name__ == "__main__":
    headings = ["Problems", "Raised", "Error above 20%", "silent", "Error below 1%", "warned of"]
    if count := int(sys.argv[1]) if sys.argv[1:] else 100:
        print_table(["Family", *headings], verdicts(count))
    print_table(["The check adds", "128 cells", "512", "4096"], costs())
