"""Threads, forks, signals, and what a fresh process loads."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal
from reference_loops import asymmetric, graded

import pdisc
from pdisc._native import kernels


def solve(kind):
    if kind == "relax":
        return pdisc.relax(*graded(150, 140), asymmetric, sweeps=20, workers=2).u
    return pdisc.march(*graded(700, 2100), asymmetric, scheme=kind, workers=2, every=3).u


KINDS = ["invariant", "lattice", "relax"]


def test_several_threads_solve_at_once_and_leave_none_behind():
    expected, threads = [solve(kind) for kind in KINDS], threading.active_count()
    with ThreadPoolExecutor(6) as pool:
        for found, alone in zip(pool.map(solve, 3 * KINDS), 3 * expected, strict=True):
            assert_array_equal(found, alone)
    assert threading.active_count() <= threads


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_solving_after_fork():
    expected = [solve(kind) for kind in KINDS]
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for found, alone in zip(pool.map_async(solve, KINDS).get(60), expected, strict=True):
            assert_array_equal(found, alone)


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    "call",
    [
        "march(x, x, rational, every=10**4, workers=1)",
        "march(x, x, rational, every=10**4, workers=3, scheme='mobius')",
        "relax(x[::2000], x[::2000], rational, sweeps=10**9)",
    ],
)
def test_ctrl_c_stops_a_solve_that_would_take_minutes(call):
    code = (
        "import signal, threading, time, numpy as np\n"
        "from pdisc import march, relax\n"
        "from pdisc.solutions import rational\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def announce():\n"
        "    while threading.active_count() < 3: time.sleep(0.01)\n"
        "    print(flush=True)\n"
        "threading.Thread(target=announce, daemon=True).start()\n"
        f"x = np.linspace(1, 2, 2 * 10**6); {call}"
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], text=True, **pipes) as process:
        try:
            process.stdout.readline()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=20)[1]
        finally:
            process.kill()


def test_solving_loads_no_heavy_package():
    code = (
        "import sys, pdisc\n"
        "pdisc.relax(x := [1, 1.1, 1.2], x, pdisc.solutions.rational)\n"
        "pdisc.closed_form(x, x, '2/(x + y)^2')\n"
        "print(sorted({'sympy', 'scipy', 'matplotlib', 'llvmlite', 'tqdm'} & set(sys.modules)))"
    )
    assert python(code).stdout == "[]\n"


def test_what_fresh_memory_holds_changes_no_bit():
    """glibc fills it with huge or tiny numbers here, on which a stray lane would raise a flag."""
    code = (
        "import hashlib, itertools, numpy as np, pdisc; from pdisc._native import kernels\n"
        "sizes = [(25, 10), (89, 91), (265, 322), (2101, 2051)]\n"
        "for name, (m, n) in itertools.product(kernels.instruction_sets(), sizes):\n"
        "    kernels.use_instruction_set(name)\n"
        "    x, y = np.linspace(0, 1e-4, m), np.linspace(0, 1e-4, n)\n"
        "    for scale, every in itertools.product([1, 1e20], [1, 500]):\n"
        "        edges = pdisc.Edges(bottom=(1 + x) / scale**2, left=(1 + y) / scale**2)\n"
        "        u = pdisc.march(x * scale, y * scale, edges, every=every).u\n"
        "        print(hashlib.sha1(u[-50:]).hexdigest())"
    )
    cleared, *filled = (python(code, MALLOC_PERTURB_=fill).stdout for fill in ("255", "129", "254"))
    assert cleared
    assert filled == [cleared, cleared]


def test_the_instruction_set_can_be_forced():
    code = "from pdisc._native import kernels; print(kernels.instruction_set())"
    for name in kernels.instruction_sets():
        assert python(code, PDISC_SIMD=name).stdout.strip() == name
    assert python(code, PDISC_SIMD="").stdout.strip() == kernels.instruction_sets()[-1]
    assert "PDISC_SIMD='mmx' is unknown" in python(code, PDISC_SIMD="mmx").stderr


def test_a_progress_bar_on_request(capsys):
    pdisc.march(*graded(50, 50), asymmetric)
    assert capsys.readouterr().err == ""
    pdisc.march(*graded(50, 50), asymmetric, progress=True)
    assert "march: 100%" in capsys.readouterr().err
    found = pdisc.solve_bvp(*graded(50, 50), asymmetric, progress=True)
    assert f"Newton steps: {found.steps}" in capsys.readouterr().err
