"""The four-point initial value problem."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from pdisc._problem.edges import Boundary, EdgeFunctions
from pdisc._problem.marching import march_into
from pdisc._problem.mesh import is_rough
from pdisc._problem.output import output_array
from pdisc._problem.problem import Problem
from pdisc._runtime.arrays import Floats, Indices
from pdisc._runtime.errors import warn
from pdisc._runtime.threads import checked_workers

from .arguments import marching_problem
from .breakdown import conclude
from .solution import Solution
from .tolerance import checked_tol, refine

if TYPE_CHECKING:
    from pdisc._scheme.scheme import Scheme

_ROUGH_MESH = (
    "The steps of the mesh are too irregular for this scheme, which cannot tell a rough mesh from "
    "a rough change of coordinates: it loses its order, and may not converge. Use a smoothly "
    'graded mesh, or tol=, or a scheme on one cell, such as "mobius" or Scheme.from_pde.'
)


def march(
    x: ArrayLike,
    y: ArrayLike,
    boundary: Boundary,
    *,
    scheme: str | Scheme = "invariant",
    corner: str = "bottom-left",
    every: int | tuple[int, int] = 1,
    out: Floats | None = None,
    workers: int | None = None,
    on_breakdown: str = "raise",
    progress: bool = False,
    tol: float | None = None,
    check: bool = True,
) -> Solution:
    r"""Solve an initial value problem cell by cell, from the two edges at a corner.

    The built-in schemes solve $u u_{xy} - u_x u_y = u^3$. The default is that of Rebelo and
    Valiquette, of first order: $u_{11} = u_{10} u_{01} (1/u_{00} + hk)$.

    Parameters
    ----------
    x, y : array_like
        M and N strictly monotone nodes, evenly spaced or not.
    boundary : callable, formula, number or Edges
        ``u(x, y)``, which is evaluated on the edges only; a formula in x and y; or the edges. For a
        system, a dict with one of these for each unknown.
    scheme : str or Scheme
        "invariant" and "standard" are the paper's. "lattice" and "mobius" are of second order, and
        "lattice" is usually the one to use.
    corner : str
        Where the data are: "bottom-left", "bottom-right", "top-left" or "top-right". The same cell
        equation is solved for the value opposite.
    every : int or (int, int)
        Keep every so-many-th node, and always the last. The others take no memory.
    out : ndarray of float64, optional
        Where to put the kept values.
    workers : int, optional
        Threads. By default all usable cores, if the job gains. The result does not depend on it.
    on_breakdown : str
        "raise", or "mask" to get the valid part, with NaN beyond it and ``success=False``.
    progress : bool
        Show a progress bar.
    tol : float, optional
        March on finer meshes and extrapolate, until the error at the kept nodes is this part of
        the largest ``abs(u)``, for each unknown. Smooth problems reach 1e-11.
    check : bool
        Whether to check the accuracy. Inner loops can do without.

    Returns
    -------
    Solution
        Its ``u`` has shape ``(..., kept x, kept y)``, with the batch axes of the edges first.

    Raises
    ------
    InputError
        If an argument cannot be used.
    BreakdownError
        If a cell cannot be solved, or the solution blows up inside the domain.

    Warns
    -----
    AccuracyWarning
        If the error seems to be above 10% or cannot be checked, if the mesh is too rough for the
        scheme, or if `tol` is not met.

    Examples
    --------
    >>> import numpy as np, pdisc
    >>> x = np.linspace(1, 2, 1001)
    >>> sol = pdisc.march(x, x, pdisc.solutions.secant, scheme="lattice", every=100)
    >>> sol.u.shape, round(float(sol.u[-1, -1]), 4)
    ((11, 11), 4.6811)
    """
    workers, tol = checked_workers(workers), None if tol is None else checked_tol(tol)
    problem, functions = marching_problem(x, y, boundary, scheme, corner, every, on_breakdown)
    u = output_array(out, problem.kept_shape)
    if tol is not None:
        return _to_tolerance(problem, functions, u, tol, workers, progress)
    kernel = problem.scheme.kernel(problem.x, problem.y, problem.corner)
    if functions and (check or problem.scheme.judge.sees_blow_up):
        problem = problem.scheme.judge.noting(problem, functions)
    first_bad = march_into(u, problem, kernel, workers, progress=progress)
    return examined_march(problem, u, first_bad, workers, check=check)


def examined_march(
    problem: Problem,
    u: Floats,
    first_bad: Indices,
    workers: int | None = None,
    *,
    check: bool = True,
) -> Solution:
    """The result of a march, after the checks for blow-up and for too coarse a mesh."""
    scheme = problem.scheme
    if not (check or scheme.judge.sees_blow_up):
        return conclude(problem, u, first_bad, {})
    blow_ups, doubt = scheme.judge.examine_march(problem, u, first_bad, workers)
    solution = conclude(problem, u, first_bad, blow_ups)
    if check and doubt:
        warn(doubt)
    elif check and scheme.is_wide and (is_rough(problem.x) or is_rough(problem.y)):
        warn(_ROUGH_MESH)
    return solution


def _to_tolerance(
    problem: Problem,
    functions: EdgeFunctions,
    u: Floats,
    tol: float,
    workers: int | None,
    progress: bool,
) -> Solution:
    judge = problem.scheme.judge
    blow_ups = judge.blow_ups(judge.noting(problem, functions)) if judge.sees_blow_up else {}
    # No tolerance can be met beside a blow-up, so one that will be raised gets a single refinement.
    will_raise = blow_ups and problem.options["on_breakdown"] == "raise"
    found = refine(problem, functions, np.inf if will_raise else tol, workers, progress)
    u[...], errors = found.values.reshape(u.shape), found.errors.reshape(u.shape)
    problem = replace(problem, options={**problem.options, "tol": tol}, arrays={"errors": errors})
    remark = (
        f" Extrapolated from meshes of up to {found.nodes[0]} x {found.nodes[1]} nodes, the error "
        f"is about {found.reached:.1e} of the largest value."
    )
    if found.reached <= tol and not found.is_met:
        remark += " But the values do not settle as the mesh is refined."
    if condition := problem.unmet_condition(u):
        remark = f" {condition}"
    is_met = found.is_met and not condition
    solution = conclude(problem, u, found.first_bad, blow_ups, remark, is_met)
    if blow_ups:
        errors[np.isnan(u)] = np.nan
    if condition:
        warn(condition)
    elif not is_met:
        warn(
            f"tol={tol:g} is not met.{remark} The cause may be data that are rough or given only "
            "as arrays, a singularity in or near the domain, or rounding."
        )
    return solution
