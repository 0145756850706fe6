"""The same periodic problems for exponax, rkstiff and fluidsim, in doubles and with four stages.

Each function returns, for each peer that is installed, a call that takes so many steps and returns
the values. The peers are in the dependency group `peers`.
"""

import contextlib
import io
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import fft

Calls = dict[str, Callable[[], np.ndarray]]


def _exponax(make: Callable, values: np.ndarray, steps: int) -> Calls:
    """All steps are one compiled loop, and stay in Fourier space."""
    if not find_spec("exponax"):
        return {}
    import exponax
    import jax

    jax.config.update("jax_enable_x64", True)
    repeated = exponax.RepeatedStepper(make(exponax.stepper), steps)
    run = jax.jit(lambda start: repeated.step(start))
    start = jax.numpy.asarray(values[None])
    return {"exponax": lambda: np.asarray(run(start))[0]}


def _rkstiff(
    linear: np.ndarray, rest: Callable, values: np.ndarray, step: float, steps: int, order: int = 4
) -> Calls:
    if not find_spec("rkstiff"):
        return {}
    from rkstiff.etd4 import ETD4
    from rkstiff.etd5 import ETD5

    solver = (ETD4 if order == 4 else ETD5)(linear.ravel(), rest)

    def run() -> np.ndarray:
        modes = fft.rfftn(values).ravel()
        for _ in range(steps):
            modes = solver.step(modes, step)
        return fft.irfftn(modes.reshape(linear.shape), values.shape)

    return {"rkstiff": run}


def _square_flux(factor: np.ndarray, modes: np.ndarray) -> np.ndarray:
    return factor * fft.rfft(fft.irfft(modes) ** 2)


def kuramoto_sivashinsky(values: np.ndarray, length: float, step: float, steps: int) -> Calls:
    k = 2 * np.pi * fft.rfftfreq(len(values), length / len(values))

    def make(steppers: object) -> object:
        return steppers.KuramotoSivashinskyConservative(1, length, len(values), step, order=4)

    rest = partial(_square_flux, -0.5j * k)
    return _exponax(make, values, steps) | _rkstiff(k**2 - k**4, rest, values, step, steps)


def korteweg_de_vries(values: np.ndarray, length: float, step: float, steps: int) -> Calls:
    """By rkstiff's method of order 5."""
    k = 2 * np.pi * fft.rfftfreq(len(values), length / len(values))
    k[-1] = 0
    return _rkstiff(1j * k**3, partial(_square_flux, -3j * k), values, step, steps, order=5)


def vorticity(values: np.ndarray, viscosity: float, step: float, steps: int) -> Calls:
    n = len(values)
    kx, ky = np.meshgrid(fft.fftfreq(n, 1 / n), fft.rfftfreq(n, 1 / n), indexing="ij")
    squares = kx**2 + ky**2
    factors = [1j * kx, 1j * ky, *(-1j * k / np.maximum(squares, 1) for k in (kx, ky))]

    def rest(modes: np.ndarray) -> np.ndarray:
        w_x, w_y, psi_x, psi_y = (fft.irfft2(f * modes.reshape(kx.shape)) for f in factors)
        return fft.rfft2(psi_y * w_x - psi_x * w_y).ravel()

    def make(steppers: object) -> object:
        return steppers.NavierStokesVorticity(  # its stream function has the other sign
            2, 2 * np.pi, n, step, diffusivity=viscosity, vorticity_convection_scale=-1, order=4
        )

    return (
        _exponax(make, values, steps)
        | _rkstiff(-viscosity * squares, rest, values, step, steps)
        | _fluidsim(values, viscosity, step, steps)
    )


def _fluidsim(values: np.ndarray, viscosity: float, step: float, steps: int) -> Calls:
    if not (find_spec("fluidsim") and find_spec("fluidfft")):
        return {}
    with contextlib.redirect_stdout(io.StringIO()):
        from fluidsim.solvers.ns2d.solver import Simul

        params = Simul.create_default_params()
        params.oper.nx = params.oper.ny = len(values)
        params.oper.Lx = params.oper.Ly = 2 * np.pi
        params.nu_2, params.output.HAS_TO_SAVE = viscosity, False
        params.time_stepping.USE_CFL, params.time_stepping.deltat0 = False, step
        params.time_stepping.deltat_max = step
        simulation = Simul(params)

    def run() -> np.ndarray:
        simulation.state.init_from_rotfft(simulation.oper.fft2(values.T.copy()))
        for _ in range(steps):
            simulation.time_stepping.one_time_step_computation()
        return simulation.state.get_var("rot").T

    return {"fluidsim": run}
