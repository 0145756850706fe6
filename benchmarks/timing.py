"""Timing and tables for the benchmarks. Only ratios within one run mean anything."""

import platform
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path


def best_times(
    calls: Mapping[str, Callable[[], object]], rounds: int = 7, seconds_each: float = 3.0
) -> dict[str, float]:
    """The least time of each call. They take turns, so that all meet the same noise.

    A call that has used up `seconds_each` sits out the later rounds. Compile first.
    """
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            if sum(times[name]) < seconds_each:
                start = time.perf_counter()
                call()
                times[name].append(time.perf_counter() - start)
    return {name: min(samples) for name, samples in times.items()}


def duration(seconds: float) -> str:
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    print(f"\n| {' | '.join(headings)} |\n|{'---|' * len(headings)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.machine()
