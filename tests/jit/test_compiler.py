"""The generated code: its functions, its cache, threads and forks, and life without it."""

import _thread
import ctypes
import operator
import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import mpmath
import numpy as np
import pytest
import scipy.special
from own_schemes import AREA, MIXED, SINE_GORDON, smooth
from reference_loops import graded

import pdisc
from pdisc._formula.functions import FUNCTIONS
from pdisc._jit import compiler, numpy_line
from pdisc._jit.graph import evaluate, gradients
from pdisc._jit.line import Line, LineFields, line_input
from pdisc._problem.mesh import CORNERS

pytest.importorskip("llvmlite")
from pdisc._jit import llvm_line

X, Y = graded(31, 41)


def compiled(formula, arguments):
    """A formula in u[0,0] at each argument, by a batch of single cells. NaN if not finite."""
    edge = np.stack([arguments, np.ones_like(arguments)], axis=-1)
    scheme, edges = pdisc.Scheme(f"u[1,1] = {formula}"), pdisc.Edges(bottom=edge, left=edge)
    sol = pdisc.march([0, 1], [0, 1], edges, scheme=scheme, on_breakdown="mask", check=False)
    return sol.u[:, 1, 1]


def hard_arguments():
    random = np.random.default_rng(0)
    quarter_turns = np.pi / 2 * np.append(np.arange(1, 60), [29 * 2**10, 204551, 409102, 636619])
    sizes = np.concatenate(
        [
            10 ** random.uniform(-307, 308, 100),
            10 ** random.uniform(-3, 7, 300),
            random.uniform(0, 4, 300),
            1 + random.normal(size=30) * 1e-9,
            quarter_turns,
            [699.9, 700.1, 709.7, 709.9, 710.4, 744, 746, 1e6, 3e-308, 1.7e308],
        ]
    )
    return np.concatenate([sizes, -sizes])


@pytest.mark.parametrize("name", ["sin", "cos", "tan", "exp", "log", "sinh", "cosh", "tanh"])
def test_vector_functions_are_right_to_a_few_units(name, instruction_set):
    arguments = hard_arguments()
    with np.errstate(all="ignore"):
        finite = np.isfinite(getattr(np, name)(arguments))
    found = compiled(f"{name}(u[0,0])", arguments)
    np.testing.assert_array_equal(np.isfinite(found), finite)
    with mpmath.workdps(40):
        exact = np.array([float(getattr(mpmath, name)(value)) for value in arguments[finite]])
    assert (np.abs(found[finite] - exact) / np.spacing(np.abs(exact))).max() <= 4


SMOOTH = {name for name, f in FUNCTIONS.items() if f.arity == 1} - {
    "abs",
    "sign",
    "heaviside",
    "held",
}


@pytest.mark.parametrize("name", sorted(SMOOTH))
def test_every_function_and_its_derivative(name):
    """Newton's method gets only so far with a wrong slope."""
    function, point = getattr(mpmath, name), 1.6 if name == "acosh" else 0.6
    assert compiled(f"{name}(u[0,0])", np.array([point])) == pytest.approx(float(function(point)))
    scheme = pdisc.Scheme(
        f"{name}(u[1,1]) + u[1,1]/1000 = a", a=float(function(point)) + point / 1e3
    )
    root = pdisc.march([0, 1], [0, 1], point + 0.1, scheme=scheme, check=False).u[1, 1]
    assert root == pytest.approx(point, rel=1e-14)


@pytest.mark.parametrize(
    ("formula", "function"),
    [
        ("min(u[0,0], 1)", lambda z: np.minimum(z, 1)),
        ("max(u[0,0], 1e-20)", lambda z: np.maximum(z, 1e-20)),
        ("Heaviside(u[0,0])", lambda z: np.heaviside(z, 0.5)),
        ("besselj(1, u[0,0])", scipy.special.j1),
        ("min(sqrt(u[0,0]), 1)", lambda z: np.minimum(np.emath.sqrt(z).real / (z >= 0), 1)),
    ],
)
def test_steps_and_special_functions(formula, function):
    arguments = np.array([-2.5, 0, 0.3, 1, 1e20])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(compiled(formula, arguments)[:4], function(arguments)[:4])


@pytest.mark.parametrize("exponent", ["2", "3", "7", "-4", "0.5", "-1.5", "0.3", "u[0,0]"])
def test_powers(exponent):
    bases = np.linspace(0.1, 5, 50)
    expected = bases ** (bases if "u" in exponent else float(exponent))
    np.testing.assert_allclose(compiled(f"u[0,0]**{exponent}", bases), expected, rtol=2e-15)


def test_a_formula_with_many_functions(instruction_set):
    arguments = np.append(np.linspace(0.1, 3, 20), 1e9)
    formula = " + ".join(f"sin({2**n}*u[0,0])*atan(u[0,0] + {n})" for n in range(15))
    expected = sum(np.sin(2**n * arguments) * np.arctan(arguments + n) for n in range(15))
    np.testing.assert_allclose(compiled(formula, arguments), expected, rtol=0, atol=1e-14)


def code_of(scheme):
    return scheme._discretization.kernel(X, Y, CORNERS["bottom-left"]).owner[0]


def test_new_values_and_copies_compile_nothing():
    scheme = pdisc.Scheme.from_pde("u_xy = a*sin(u) + c", a=1, c=np.ones((30, 40)))
    changed = scheme.with_parameters(a=0, c=np.zeros((30, 40)))
    assert code_of(changed) is code_of(pickle.loads(pickle.dumps(scheme))) is code_of(scheme)
    assert code_of(scheme.with_parameters(c=1)) is not code_of(scheme)


def test_each_instruction_set_has_its_own_code(instruction_set):
    scheme = pdisc.Scheme(SINE_GORDON)
    line = scheme._discretization.program(CORNERS["bottom-left"]).line
    assert code_of(scheme) is llvm_line.compiled(line, instruction_set)


def test_no_name_reaches_the_code():
    scheme = pdisc.Scheme.from_pde("u_xy = system*sin(u_x) + printf", system=1, printf=X[1:, None])
    code = str(llvm_line.module_of(scheme._discretization.program(CORNERS["bottom-left"]).line, 4))
    assert "fmul" in code
    assert not any(word in code for word in ("system", "printf", "fast"))


def test_threads_compile_and_march_at_once():
    def solve(number):
        scheme = pdisc.Scheme(f"{MIXED} = {AREA}*cos(u[1,1] + {number % 4}/77)")
        return pdisc.march(X, Y, smooth, scheme=scheme).u

    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(solve, range(8)))
    np.testing.assert_array_equal(together, [solve(number) for number in range(8)])


def run(script):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, env=environment)
    assert done.returncode == 0, done.stderr
    return done


def test_a_fork_during_compilation():
    run("""
import itertools, os, signal, threading, numpy as np, pdisc
x, stop = np.linspace(0, 1, 21), threading.Event()
def solve(number):
    return pdisc.march(x, x, 1, scheme=pdisc.Scheme.from_pde(f"sin(u_x + {number})")).success
def compile_until_stopped():
    any(solve(number) and stop.is_set() for number in itertools.count(2))
solve(1)
threading.Thread(target=compile_until_stopped).start()
try:
    for number in range(4):
        stop.wait(0.03)
        if not os.fork():
            signal.alarm(30)
            os._exit(not solve(-number))
        assert os.wait()[1] == 0
finally:
    stop.set()
""")


def test_without_llvmlite_it_solves_and_says_so_once():
    done = run("""
import sys, warnings, numpy as np, pdisc
sys.modules["llvmlite"] = None
warnings.simplefilter("always")
x = np.linspace(0, 1, 101)
for rate in (1, 2):
    scheme = pdisc.Scheme.from_pde(f"u_xy = {rate}*u")
    u = pdisc.march(x, x, f"exp({rate}*x + y)", scheme=scheme, workers=2).u
    assert abs(u[-1, -1]/np.exp(rate + 1) - 1) < 1e-3
""")
    assert done.stderr.count("[jit]") == 1


@pytest.mark.parametrize("solver", [pdisc.march, pdisc.relax])
def test_an_exception_in_the_callback_is_not_lost(solver, monkeypatch):
    def fail(*_):
        raise MemoryError("from the callback")

    monkeypatch.setattr(compiler, "llvm", lambda: None)
    monkeypatch.setattr(compiler, "_told_of_llvmlite", True)
    monkeypatch.setattr(numpy_line, "compute", fail)
    options = {"initial": 1} if solver is pdisc.relax else {}
    with pytest.raises(MemoryError, match="from the callback"):
        solver(X, Y, smooth, scheme=pdisc.Scheme(SINE_GORDON), **options)


def test_ctrl_c_is_kept_wherever_it_strikes():
    """The signal is already pending when C calls the line, so it strikes at the first chance."""
    code = numpy_line.NumpyLine(Line((2 * line_input(0),)))
    rows = np.ones((2, 4))
    inputs, outputs = ((ctypes.c_void_p * 1)(row.ctypes.data) for row in rows)
    fields = LineFields(4, inputs, outputs, None)
    call = partial(ctypes.CFUNCTYPE(None, ctypes.c_void_p)(code.address), ctypes.addressof(fields))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        list(map(operator.call, [_thread.interrupt_main, call, call]))  # no Python in between
    finally:
        signal.signal(signal.SIGINT, before)
    assert np.isnan(rows[1]).all()
    with pytest.raises(KeyboardInterrupt):
        code.check()
    call()
    code.check()
    assert rows[1].tolist() == [2] * 4


def test_without_executable_memory_it_solves_and_says_so_once():
    done = run("""
import ctypes, sys, warnings, numpy as np, pdisc
warnings.simplefilter("always")
if sys.platform != "linux" or ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE
    sys.exit(print("not supported"))
x = np.linspace(0, 1, 21)
u = pdisc.march(x, x, "exp(x + y)", scheme=pdisc.Scheme.from_pde("u_xy = u")).u
assert abs(u[-1, -1]/np.exp(2) - 1) < 1e-3
u = pdisc.evolve("u_t = u_xx", 2*np.pi*x, [0, 1], "cos(x)", group=None).u
assert abs(u[-1, 0] - np.exp(-1)) < 1e-3
""")
    if "not supported" in done.stdout:
        pytest.skip("this system cannot deny executable memory")
    assert done.stderr.count("may not make executable memory") == 1


def test_gradients_hold_only_what_each_result_depends_on():
    u = [line_input(k) for k in range(200)]
    found = gradients([u[k - 1] - u[k] * u[k] for k in range(200)], u)
    assert all(set(slopes) == {u[k - 1], u[k]} for k, slopes in enumerate(found))
    assert evaluate([found[7][u[6]], found[7][u[7]]], {u[7]: 3.0}) == [1, -6]


@pytest.mark.parametrize("most_steps", [10, 6000])
def test_a_line_with_many_outputs(most_steps, instruction_set, monkeypatch):
    monkeypatch.setattr(llvm_line, "_MANY_STEPS", most_steps)
    u = line_input(0)
    code = compiler.compile_line(
        Line(tuple(u * u + k * most_steps for k in range(41))), instruction_set
    )
    rows = np.zeros((42, 21 + 16))
    rows[0] = np.arange(37)
    inputs, outputs = (
        (ctypes.c_void_p * len(r))(*(a.ctypes.data for a in r)) for r in (rows[:1], rows[1:])
    )
    fields = LineFields(21, inputs, outputs, None)
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(code.address)(ctypes.addressof(fields))
    assert np.array_equal(rows[1:, :21], np.arange(21) ** 2 + most_steps * np.arange(41)[:, None])
