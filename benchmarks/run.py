"""Runs the benchmarks, or those named: run.py [NAME...]. Each has a process to itself."""

import os
import platform
import subprocess
import sys
from pathlib import Path

from timing import processor

NAMES = (
    "solvers",
    "whole_jobs",
    "memory",
    "boundary_problems",
    "accuracy",
    "fold",
    "user_schemes",
    "soundness",
    "evolution",
    "evolution_soundness",
    "periodic",
    "odes",
    "theory",
    "reach",
    "symmetries",
    "tables",
    "distributed_march",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()!r}: choose from {', '.join(NAMES)}.")
    print(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
    subprocess.run([sys.executable, "-m", "pdisc", "--version"], check=True)
    for name in sys.argv[1:] or NAMES:
        print(f"\n## {name}", flush=True)
        subprocess.run([sys.executable, Path(__file__).with_name(f"{name}.py")], check=True)
