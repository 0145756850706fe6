"""How often the check of accuracy misses a large error or warns of a small one, and what it costs.

It also counts how often `tol=` is claimed and not reached. Run `python benchmarks/soundness.py N`
for N problems of each family, and a quarter as many with `tol=`.
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from timing import best_times, print_table

import pdisc

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from random_problems import FAMILIES, FAMILIES_FOR_TOL, outcome, outcome_with_tol


def verdicts(count: int) -> Iterator[list[object]]:
    totals = np.zeros(6, dtype=int)
    for family in FAMILIES:
        found = [result for seed in range(count) if (result := outcome(family, seed))]
        large = [told for error, told in found if error > 0.2]
        small = [told for error, told in found if error < 0.01]
        row = [count, count - len(found), len(large), large.count(False), len(small), sum(small)]
        totals += row
        yield [family.__name__.replace("_", " "), *row]
    yield ["all", *totals]


def tolerances(count: int) -> Iterator[list[object]]:
    totals, worst_of_all = np.zeros(5, dtype=int), 0.0
    for family in FAMILIES_FOR_TOL:
        found = [result for seed in range(count) if (result := outcome_with_tol(family, seed))]
        claimed = [multiple for multiple, told in found if not told]
        warned = [multiple for multiple, told in found if told]
        needless, false = sum(m <= 1 for m in warned), sum(m > 10 for m in claimed)
        row, worst = (
            [count, count - len(found), len(warned), needless, false],
            max(claimed, default=0),
        )
        totals, worst_of_all = totals + row, max(worst, worst_of_all)
        yield [family.__name__.replace("_", " "), *row, f"{worst:.2g}"]
    yield ["all", *totals, f"{worst_of_all:.2g}"]


def costs() -> Iterator[list[str]]:
    x = np.linspace(1, 2, 4001)
    schemes = {
        "linear": pdisc.Scheme.from_pde("u_xy = u"),
        "with an array": pdisc.Scheme.from_pde("u_xy = c*u", c=np.cos(x[1:, None] * x[1:])),
        "with `sin`": pdisc.Scheme.from_pde("u_xy = sin(u)"),
    }
    for name, scheme in schemes.items():
        row = [name]
        for every in (1, 100):
            march = partial(pdisc.march, x, x, "2/(x + y)^2", scheme=scheme, every=every, workers=1)
            march()
            times = best_times({"on": march, "off": partial(march, check=False)}, seconds_each=1)
            row.append(f"{times['on'] / times['off'] - 1:.0%}")
        yield row


if __name__ == "__main__":
    headings = ["Problems", "Raised", "Error above 20%", "silent", "Error below 1%", "warned of"]
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    print_table(["Family", *headings], verdicts(count))
    print("\nWith a random `tol` from 1e-10 to 1e-2.")
    headings = ["Problems", "Raised", "Warned", "though met", "Silent, and 10 `tol` off"]
    print_table(["Family", *headings, "Worst silent error over `tol`"], tolerances(count // 4))
    print("\nThe time that the check adds to a march on 4001² nodes.")
    print_table(["Scheme", "Every node kept", "`every=100`"], costs())
