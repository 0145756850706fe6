"""Libraries, threads, interruptions and the weights: what must not change a result."""

import os
import signal
import threading

import mpmath
import numpy as np
import pytest
from periodic_problems import BURGERS, EDDIES, FLOW, VISCOSITY, box, error
from scipy.linalg import expm

import pdisc
from pdisc._evolution.fourier import mesh, transforms
from pdisc._evolution.steppers.exponential_weights import phi_functions
from pdisc._jit import compiler


def flow(cells=(20, 18), t=(0, 0.1), **options):
    options = {"parameters": VISCOSITY, "check": False, **options}
    return pdisc.evolve(FLOW, box(*cells), t, EDDIES, **options)


@pytest.fixture(params=["FFTW", "inner SciPy", "public SciPy"])
def library(request, monkeypatch):
    if request.param == "FFTW":
        pytest.importorskip("pyfftw")
        assert transforms.library() == "FFTW"
        return
    for module in (transforms, mesh):
        monkeypatch.setattr(module, "fftw", lambda: None)
    if request.param == "public SciPy":
        monkeypatch.setattr(transforms, "_pocketfft", lambda: None)


@pytest.mark.parametrize(
    "cells", [(9001,), (64,), (131, 150), (8, 7), (35, 30, 27), (70, 128), (22, 15, 32)]
)
def test_each_library_on_meshes_of_one_block_and_of_many(library, cells):
    phase = " + ".join("xyz"[: len(cells)])
    exact = f"exp(-t)*sin({phase})"
    equation = f"u_t = u_xx + u*u_x - exp(-2*t)*sin(2*({phase}))/2"
    options = {"step": 0.01, "order": "spectral", "group": None, "check": False}
    assert (
        error(pdisc.evolve(equation, box(*cells), [0, 0.02], exact, **options), "u", exact) < 1e-11
    )


def test_threads_do_not_change_a_bit(library):
    one, three = (flow((200, 128), (0, 0.01), step=0.005, workers=n) for n in (1, 3))
    assert np.array_equal(one.u, three.u)


def test_a_thread_that_cannot_start_is_done_without(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    alone = flow((160, 165), (0, 0.01), step=0.01, workers=1)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert np.array_equal(flow((160, 165), (0, 0.01), step=0.01, workers=2).u, alone.u)


def test_the_check_does_not_change_the_run():
    assert np.array_equal(flow(t=(0, 1), check=True).u, flow(t=(0, 1)).u)


def test_without_llvmlite(monkeypatch):
    compiled = flow()
    monkeypatch.setattr(compiler, "llvm", lambda: None)
    monkeypatch.setattr(compiler, "_told_of_llvmlite", True)
    assert np.abs(flow().u - compiled.u).max() < 1e-13


def test_ctrl_c_stops_an_endless_run_and_its_threads(library):
    flow((160, 165), (0, 1e-9), step=1e-9)
    threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        flow((160, 165), (0, 1), step=1e-9, workers=2)
    assert not [thread for thread in threading.enumerate() if thread.name == "pdisc"]


def test_a_drifting_run_is_saved_and_continued(tmp_path):
    options = {"drift": {"x": "t^2"}, "step": 0.05}
    whole = flow(t=(0, 0.2, 0.4), **options)
    flow(t=(0, 0.2), **options).save(tmp_path / "flow.npz")
    earlier = pdisc.load(tmp_path / "flow.npz")
    later = pdisc.evolve(FLOW, box(20, 18), [0.2, 0.4], earlier, parameters=VISCOSITY, **options)
    gaps = (later.resample(box(5, 5)) - whole.resample(box(5, 5))[:, 1:]).reshape(3, 2, -1)
    assert np.abs(gaps[:2]).max() < 1e-7 and np.ptp(gaps[2], axis=1).max() < 1e-7
    assert str(earlier.group) == str(whole.group)


def _burgers(nu):
    return pdisc.evolve(BURGERS, box(32), [0, 1], "sin(x)", parameters={"nu": nu}, order="spectral")


def test_a_sweep_on_dask():
    distributed = pytest.importorskip("distributed")
    viscosities = [0.2, 0.3, 0.5]
    options = {"processes": False, "threads_per_worker": 2, "dashboard_address": None}
    with distributed.Client(n_workers=1, **options) as client:
        results = client.gather(client.map(_burgers, viscosities))
    for nu, found in zip(viscosities, results, strict=True):
        assert np.array_equal(found.u, _burgers(nu).u)


@pytest.mark.parametrize("z", [0, 1e-9, -0.7, 1j, -3 + 40j, -700, -1e9, 5])
def test_phi_functions_of_numbers(z):
    found = phi_functions(np.full((1, 1, 1), z, complex)).ravel()
    exact = [complex(mpmath.hyp1f1(1, k + 1, z) / mpmath.factorial(k)) for k in range(4)]
    assert found == pytest.approx(exact, rel=1e-12, abs=0)


@pytest.mark.parametrize("matrix", [[[0, 1], [0, 0]], [[-2, 1], [0, -2]], [[0, 0.1], [-900, 0]]])
def test_phi_functions_of_jordan_blocks_and_waves(matrix):
    larger = np.eye(8, k=2)
    larger[:2, :2] = matrix
    exact = expm(larger)[:2].reshape(2, 4, 2).swapaxes(0, 1)
    found = phi_functions(np.array(matrix, float)[..., None])[..., 0]
    assert found == pytest.approx(exact, rel=1e-11, abs=1e-14)
