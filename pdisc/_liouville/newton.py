"""Damped Newton-Krylov iteration, in log(u), for the nine-point equations of one problem."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pdisc._runtime.arrays import Floats

from . import newton_loops as loops

KRYLOV_SIZE = 30
_MOST_STEPS = 60
_LARGEST_STEP = 1.0  # in log(u)
_LEAST_DAMPING = 2**-10
_ROUNDING_PER_NODE = 4 * float(np.finfo(float).eps)  # times the nodes of a side: see the loops


@dataclass
class Convergence:
    failure: str | None = None
    steps: int = 0
    products: int = 0
    change: float = 0.0
    relative_change: float = 0.0
    worst_node: tuple[int, int] = (1, 1)


class _Equations:
    """The equations times the inverse of their leading part, so that residuals measure errors."""

    def __init__(self, x: Floats, y: Floats, standard: bool, convergence: Convergence) -> None:
        self.h, self.k, self.standard, self.convergence = (
            np.diff(x),
            np.diff(y),
            standard,
            convergence,
        )
        self.inner = len(x) - 2, len(y) - 2
        self.slopes = np.empty((len(self.h), 6, len(self.k)))

    def linearize(self, u: Floats) -> Floats:
        """The residual at `u`, about which `newton_step` then works."""
        residual = np.empty(self.inner)
        loops.linearize(u, self.h, self.k, self.standard, residual, self.slopes)
        if not np.isfinite(residual).all():
            self.convergence.worst_node = _node_of_largest(~np.isfinite(residual))
        loops.precondition(residual)
        return residual

    def _product(self, change: Floats) -> Floats:
        self.convergence.products += 1
        result = np.empty(self.inner)
        change = np.ascontiguousarray(change).reshape(self.inner)
        loops.apply_jacobian(self.slopes, self.standard, change, result)
        loops.precondition(result)
        return result.ravel()

    def newton_step(self, residual: Floats, accuracy: float) -> tuple[Floats, bool]:
        jacobian = LinearOperator((residual.size,) * 2, self._product, dtype=float)
        step, unsolved = gmres(
            jacobian, residual.ravel(), rtol=accuracy, restart=KRYLOV_SIZE, maxiter=4
        )
        return np.negative(step, out=step).reshape(self.inner), not unsolved


def _node_of_largest(inner: np.ndarray) -> tuple[int, int]:
    m, n = np.unravel_index(np.argmax(inner), inner.shape)
    return int(m) + 1, int(n) + 1


def _size(values: Floats) -> float:
    return float(np.sqrt(np.einsum("ij,ij->", values, values)))


def solve(
    x: Floats, y: Floats, u: Floats, standard: bool, tol: float, on_step: Callable[[], object]
) -> Convergence:
    """Improve `u` in place, until a step changes no value by more than `tol` of itself."""
    convergence = Convergence()
    if min(u.shape) < 3:
        return convergence
    equations = _Equations(x, y, standard, convergence)
    floor = _ROUNDING_PER_NODE * max(u.shape)
    with np.errstate(all="ignore"):
        residual = equations.linearize(u)
        if not np.isfinite(_size(residual)):
            convergence.failure = "the equations cannot be evaluated at the first guess"
            return convergence
        trial, previous = u.copy(), np.inf
        while convergence.steps < _MOST_STEPS:
            convergence.steps += 1
            step, solved = equations.newton_step(residual, 1e-4)
            on_step()
            convergence.worst_node = _node_of_largest(magnitudes := np.abs(step))
            length = convergence.relative_change = float(magnitudes.max())
            at_floor = previous / 2 < length <= 1000 * floor
            if solved and (length <= max(tol, floor) or at_floor):
                step = np.expm1(step, out=step) * u[1:-1, 1:-1]
                u[1:-1, 1:-1] += step
                convergence.change = float(np.abs(step).max())
                return convergence
            found = _damped(equations, u, trial, step, length, _size(residual), floor)
            if found is None:
                convergence.failure = "no fraction of its step lessens the residual"
                return convergence
            convergence.change = float(np.abs(trial - u).max())
            u[...], residual, previous = trial, found, length
    convergence.failure = f"{_MOST_STEPS} steps were not enough"
    return convergence


def _damped(
    equations: _Equations,
    u: Floats,
    trial: Floats,
    step: Floats,
    length: float,
    size: float,
    floor: float,
) -> Floats | None:
    """Put in `trial` as much of the step as lessens the residual, and return that residual."""
    damping = min(1.0, _LARGEST_STEP / length) if length > 0 else 0.0
    while damping >= _LEAST_DAMPING:
        factor = damping * step
        np.multiply(u[1:-1, 1:-1], np.exp(factor, out=factor), out=trial[1:-1, 1:-1])
        residual = equations.linearize(trial)
        if _size(residual) <= max((1 - damping / 10) * size, floor * np.sqrt(step.size)):
            return residual
        damping /= 2
    return None
