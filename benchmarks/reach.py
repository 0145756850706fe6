"""Which equations and groups `derive` turns into a scheme unaided, and how long each takes.

Usage: reach.py [--order 2] [--against COMMIT] [NAME ...], with names from
tests/equations_with_groups.py (all). With a commit, its package is taken from git, and the two take
turns. Each derivation has a fresh process. Times are of the CPU, without the imports.
"""

import argparse
import importlib
import io
import multiprocessing
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

from timing import duration, print_table

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))


def derive(name: str, order: int, folder: Path) -> tuple[str, float]:
    """The outcome and the time, with the package that stands in `folder`."""
    sys.path.insert(0, str(folder))
    pdisc, theory = map(importlib.import_module, ("pdisc", "pdisc.theory"))
    assert Path(pdisc.__file__).is_relative_to(folder)
    case = importlib.import_module("equations_with_groups").CASES[name]
    warnings.simplefilter("ignore", pdisc.AccuracyWarning)  # stability is not what is measured
    derive, limit = pdisc.derive, theory.time_limit(600)
    start = time.process_time()
    try:
        with limit:
            outcome = f"order {derive(case.equations, case.group(), order=order).order}"
    except (pdisc.InputError, pdisc.UndecidedError) as error:
        outcome = type(error).__name__
    return outcome, time.process_time() - start


def in_fresh_process(name: str, order: int, folder: Path) -> tuple[str, float]:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(derive, (name, order, folder))


def unpack(commit: str, folder: Path) -> None:
    """Deriving runs no kernel, so the built ones of this tree serve to import the package."""
    archive = subprocess.check_output(["git", "archive", commit, "pdisc"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    built = {path.name.partition(".")[0]: path for path in (ROOT / "pdisc").rglob("*.so")}
    for source in folder.rglob("*.pyx"):
        if source.stem in built:
            shutil.copy(built[source.stem], source.parent)


def compare(names: list[str], order: int, commit: str) -> None:
    times = []

    def row(name: str) -> list[str]:
        (was, old), (outcome, new) = (in_fresh_process(name, order, f) for f in (release, ROOT))
        times.append((old, new))
        shown = outcome if outcome == was else f"{outcome} (was {was})"
        return [name, shown, duration(new), duration(old), f"{old / new:.2f}x"]

    with tempfile.TemporaryDirectory() as folder:
        unpack(commit, release := Path(folder).resolve())
        print_table(["Equation", "Scheme", "Time", commit, "Ratio"], map(row, names))
    old, new = map(sum, zip(*times, strict=True))
    mean = statistics.geometric_mean(before / now for before, now in times)
    print(f"\nIn all {duration(new)} against {duration(old)}: {old / new:.2f}x.", end=" ")
    print(f"The geometric mean of the ratios is {mean:.2f}x.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--order", type=int, default=1)
    parser.add_argument("--against", metavar="COMMIT")
    options = parser.parse_args()
    names = options.names or list(importlib.import_module("equations_with_groups").CASES)
    if options.against:
        compare(names, options.order, options.against)
        return
    results = ((name, *in_fresh_process(name, options.order, ROOT)) for name in names)
    print_table(["Equation", "Scheme", "Time"], ((n, o, duration(t)) for n, o, t in results))


if __name__ == "__main__":
    main()
