"""What a march adds to the peak memory of a fresh process, and how soon Ctrl-C stops one."""

import multiprocessing
import os
import resource
import signal
import sys
import threading
import time

import numpy as np
from timing import duration, print_table

import pdisc


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def added_memory(size: int, every: int) -> list[str]:
    x, march, secant = np.linspace(1, 2, size), pdisc.march, pdisc.solutions.secant
    before, start = peak_megabytes(), time.perf_counter()
    output = march(x, x, secant, every=every).u.nbytes / 1e6
    seconds, added = time.perf_counter() - start, peak_megabytes() - before
    return [
        f"{size}², `every={every}`",
        duration(seconds),
        f"{output:.1f}",
        f"{added - output:.1f}",
    ]


def seconds_to_stop() -> float:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    x, start = np.linspace(1, 2, 10**6), time.perf_counter()
    threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        pdisc.march(x, x, pdisc.solutions.secant, every=1000)
    except KeyboardInterrupt:
        return time.perf_counter() - start - 1
    raise RuntimeError("the march was not interrupted")


def main() -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        rows = pool.starmap(added_memory, [(100_001, 1000), (4001, 1)], chunksize=1)
    print_table(["March", "Time", "Output, MB", "Added beyond the output, MB"], rows)
    print(f"\nCtrl-C stopped a march of 10¹² cells in {duration(seconds_to_stop())}.")


if __name__ == "__main__":
    main()
