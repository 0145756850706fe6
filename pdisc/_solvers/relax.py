"""The paper's relaxation for boundary value problems."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdisc._liouville.schemes import PAPER_SCHEMES
from pdisc._native import kernels
from pdisc._problem.discretization import Kernel
from pdisc._problem.edges import Boundary
from pdisc._problem.marching import march_into
from pdisc._problem.mesh import CORNERS
from pdisc._problem.output import output_array
from pdisc._problem.problem import Problem
from pdisc._runtime.arrays import Floats, first_true, whole_number
from pdisc._runtime.errors import InputError, warn
from pdisc._runtime.threads import checked_workers, run

from .arguments import discretization_of
from .boundary_problem import SMALLER_MESH, boundary_problem, set_edges
from .breakdown import breakdown_error, node_text
from .solution import Solution, solution_of

if TYPE_CHECKING:
    from pdisc._scheme.scheme import Scheme

_CONVERGED = 1e-8  # relative distance from the fixed point
_MOST_SWEEPS = 10**10


class _Sweeps(NamedTuple):
    sweeps: int
    change: float = 0.0
    relative_change: float = 0.0
    broke_down: bool = False


def relax(
    x: ArrayLike,
    y: ArrayLike,
    boundary: Boundary,
    *,
    scheme: str | Scheme = "invariant",
    sweeps: int = 100,
    initial: ArrayLike | Solution | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Solution:
    r"""Relax a boundary value problem as Rebelo and Valiquette do.

    Each of the four cells around a node gives an estimate of its value. A sweep replaces each
    inner value in turn by their mean, with x running fastest. Convergence takes some $N^4$ sweeps
    on $N \times N$ nodes, so the result is usually close to the first guess: `solve_bvp` solves
    the same equations in a few steps.

    Parameters
    ----------
    x, y, boundary, workers, progress
        As for `march`. All four edges are needed.
    scheme : str or Scheme
        "invariant", "standard", or your own.
    sweeps : int
        How many to make. With 0 the result is the first guess.
    initial : array_like of shape (..., M, N), or Solution, optional
        The first guess inside the edges. By default, the mean of the marches from four corners.

    Returns
    -------
    Solution
        With the last ``change``, the four-point ``defect`` and the edges' ``mismatch``.
        ``success`` is true only if the change shows the result to be within 1e-8 of the limit.

    Raises
    ------
    BreakdownError
        If an estimate cannot be computed. It holds the values after that sweep.

    Warns
    -----
    AccuracyWarning
        If the edges belong to no solution, or the error seems to be above 10%.

    Examples
    --------
    >>> import numpy as np, pdisc
    >>> x = np.linspace(1, 2, 101)
    >>> sol = pdisc.relax(x, x, pdisc.solutions.secant)
    >>> sol.sweeps, sol.success
    (100, False)
    """
    chosen, workers = discretization_of(scheme, PAPER_SCHEMES), checked_workers(workers)
    if (sweeps := whole_number("sweeps", sweeps, 0)) > _MOST_SWEEPS:
        raise InputError(f"sweeps={sweeps} would never end: use solve_bvp to converge.")
    problem = boundary_problem("relax", x, y, boundary, chosen, initial, {"sweeps": sweeps}, 2)
    corner_kernels = [
        problem.scheme.kernel(problem.x, problem.y, corner) for corner in CORNERS.values()
    ]
    u = _first_guess(problem, corner_kernels, workers)

    outcomes = {
        index: _sweep(u[index], problem, corner_kernels, sweeps, workers, progress)
        for index in np.ndindex(problem.batch_shape)
    }
    for index, outcome in outcomes.items():
        if outcome.broke_down:
            n, m = first_true(np.isnan(u[index].T))
            _break_down(problem, u, (*index, m, n), f"Sweep {outcome.sweeps}", outcome.sweeps)

    relative_change = max((outcome.relative_change for outcome in outcomes.values()), default=0)
    mismatch, doubt = chosen.judge.examine_four_edges(problem, u, workers)
    doubt = problem.unmet_condition(u) or doubt
    if doubt:
        warn(doubt)
    converged, message = _verdict(problem, sweeps, relative_change)
    return solution_of(
        problem,
        u,
        converged,
        message,
        sweeps=sweeps,
        change=max((outcome.change for outcome in outcomes.values()), default=0.0)
        if sweeps
        else None,
        defect=max(
            (problem.scheme.defect(problem.x, problem.y, u[i]) for i in outcomes), default=0.0
        ),
        mismatch=mismatch,
    )


def _first_guess(problem: Problem, corner_kernels: list[Kernel], workers: int | None) -> Floats:
    u = output_array(None, problem.kept_shape, SMALLER_MESH)
    if "initial" in problem.arrays:
        u[...] = problem.arrays["initial"]
        set_edges(u, problem)
        return u
    one_march = output_array(None, u.shape, SMALLER_MESH)
    for corner, kernel in zip(CORNERS.values(), corner_kernels, strict=True):
        march_into(
            one_march if corner.number else u, replace(problem, corner=corner), kernel, workers
        )
        if corner.number:
            with np.errstate(over="ignore", invalid="ignore"):
                u += one_march
    u *= 0.25
    set_edges(u, problem)
    if not np.isfinite(u).all():
        u[np.isinf(u)] = np.nan
        _break_down(problem, u, first_true(np.isnan(u)), "A march for the first guess", 0)
    return u


def _break_down(
    problem: Problem, u: Floats, index: tuple[int, ...], what: str, sweeps: int
) -> None:
    causes = problem.scheme.breakdown_causes(problem.x, problem.y, CORNERS["top-right"])
    message = f"{what} broke down at {node_text(problem, index)}: {causes}."
    if condition := problem.unmet_condition(u, has_broken_down=True):
        message += f" {condition}"
    solution = solution_of(problem, u, False, message, sweeps=sweeps)
    raise breakdown_error(solution, index, "Try a finer mesh, or another first guess in initial=.")


def _sweep(
    u: Floats,
    problem: Problem,
    corner_kernels: list[Kernel],
    sweeps: int,
    workers: int | None,
    progress: bool,
) -> _Sweeps:
    """Sweep in place. Each way is slower than the one before, and is tried if that failed."""
    if sweeps == 0 or min(u.shape) < 3:
        return _Sweeps(sweeps)

    def attempt(scales: tuple[Floats, Floats] | None, careful: bool) -> _Sweeps | None:
        job = kernels.Sweeps(corner_kernels, u, sweeps, scales, careful)
        node_time = 1 if scales else sum(kernel.cell_time for kernel in corner_kernels)
        run(
            job,
            workers,
            u.size * sweeps * node_time,
            holds_gil=any(kernel.holds_gil for kernel in corner_kernels),
            progress="relax" if progress else None,
        )
        for kernel in corner_kernels:
            kernel.check()
        if job.failed and not careful:
            return None
        job.read_into(u)
        relative_change = job.change / job.largest if job.largest else job.change
        return _Sweeps(job.done, job.change, relative_change, bool(job.failed))

    scales = problem.scheme.sweep_scales(problem.x, problem.y)
    outcome = attempt(scales, careful=False) if scales else None
    outcome = outcome or attempt(None, careful=False) or attempt(None, careful=True)
    assert outcome is not None
    return outcome


def _verdict(problem: Problem, sweeps: int, relative_change: float) -> tuple[bool, str]:
    """A small change proves little: each sweep removes only a tiny part of the smoothest error."""
    if min(len(problem.x), len(problem.y)) < 3:
        return True, "The mesh has no inner node, so the edges are the solution."
    if sweeps == 0:
        return False, "No sweep was made: this is the first guess."
    # The least eigenvalue of kron(T, T)/4, with T = tridiag(-1, 2, -1).
    rate = math.prod(1 - math.cos(math.pi / (len(nodes) - 1)) for nodes in (problem.x, problem.y))
    distance = max(relative_change, 1e-16) / rate
    if distance <= _CONVERGED:
        return True, f"Converged in {sweeps} sweeps."
    message = (
        f"Not converged, or not shown to be, after {sweeps} sweeps: the last changed u by "
        f"{relative_change:.1e} of its size, and a sweep may remove only {rate:.1e} of the error."
    )
    return False, message + problem.scheme.advice_on_relaxing
