"""What a solver returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pdisc._problem.problem import Problem
from pdisc._problem.result import Entries, Result
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import import_extra, warn
from pdisc._runtime.pickling import PublicCall
from pdisc._version import __version__

from .solution_record import FIELDS, FIGURES, entries_of, read_entries

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Result):
    """The values that a solver found, and how far to trust them.

    An attribute that does not apply to the solver is None. For a batch, each figure is that of
    the worst problem.

    Attributes
    ----------
    x, y : ndarray
        The kept nodes.
    u : ndarray, shape (..., len(x), len(y))
        ``u[..., m, n]`` is the value at ``(x[m], y[n])``. Leading axes are those of the batch. A
        system has one more before the mesh's, for its unknowns: ``sol["v"]`` gives one of them.
    unknowns : tuple of str
        Their names.
    success : bool
        Whether the scheme's equations are solved at every node, and any ``tol`` is met.
    message : str
        The same in words.
    sweeps : int
        The sweeps that `relax` made.
    steps, products : int
        The Newton steps of `solve_bvp`, and their products with the Jacobian.
    change : float
        The largest change of a value in the last sweep or Newton step.
    defect : float
        The largest residual of the four-point equation, from `relax` and `solve_bvp`.
    mismatch : float
        How far the four edges are from belonging to one solution, as a relative error.
    blow_up : ndarray, shape (..., points, 2)
        Points ``(x, y)`` on the curve where the solution becomes infinite, if that crosses the
        domain. In a batch, shorter curves are filled up with NaN.
    """

    x: Floats
    y: Floats
    sweeps: int | None = None
    steps: int | None = None
    products: int | None = None
    change: float | None = None
    defect: float | None = None
    mismatch: float | None = None
    blow_up: Floats | None = None
    _problem: Problem

    def error_estimate(self) -> Floats:
        """Estimate ``abs(u - exact)`` at each kept node, where `exact` solves the PDE.

        After ``tol=``, the estimate is already known. Otherwise a built-in scheme is compared with
        the closed form, and a `Scheme` with a march on a mesh of half the steps, which takes four
        times as long as the solve did. It is NaN where `u` is. If sampled data seem to jump, it
        may be too small, and an `AccuracyWarning` says so.

        Examples
        --------
        >>> import numpy as np, pdisc
        >>> x = np.linspace(1, 2, 101)
        >>> sol = pdisc.march(x, x, pdisc.solutions.secant, scheme="lattice")
        >>> bool(sol.error_estimate().max() < 1e-2)
        True
        """
        if "errors" in self._problem.arrays:
            return self._problem.arrays["errors"].copy()
        errors, doubt = self._problem.scheme.judge.estimate_error(self._problem, self.u)
        if doubt:
            warn(doubt)
        return errors

    def to_xarray(self) -> xarray.DataArray:
        """The values with their coordinates, ready for NetCDF or Zarr. Needs the xarray extra.

        A system has the dimension ``unknown``, which ``.to_dataset("unknown")`` splits.
        """
        problem, scheme = self._problem, self._problem.scheme
        attributes = {  # of the kinds that both NetCDF and Zarr can hold
            "pdisc_version": __version__,
            "solver": problem.solver,
            "scheme": scheme.name or None,
            "equation": scheme.equation_text() or None,
            "success": int(self.success),
            "message": self.message,
            **{name: getattr(self, name) for name in FIGURES},
        }
        is_system, axes = len(self.unknowns) > 1, len(problem.batch_shape)
        coords = {"unknown": list(self.unknowns)} if is_system else {}
        coords |= {"x": self.x, "y": self.y}  # type: ignore[dict-item]
        array: xarray.DataArray = import_extra("xarray", "xarray").DataArray(
            self.u,
            dims=[*(["batch"] if axes == 1 else [f"batch_{i}" for i in range(axes)]), *coords],
            coords=coords,
            name="u",
            attrs={name: value for name, value in attributes.items() if value is not None},
        )
        return array

    def _entries(self) -> Entries:
        return entries_of(self._problem, {name: getattr(self, name) for name in FIELDS})

    def __reduce__(self) -> tuple[object, ...]:
        return PublicCall("_restore"), (self._entries(),)


def from_entries(entries: Mapping[str, Any]) -> Solution:
    problem, fields = read_entries(entries)
    return Solution(unknowns=problem.scheme.unknowns, _problem=problem, **fields)


def problem_of(solution: Solution) -> Problem:
    return solution._problem  # noqa: SLF001


def solution_of(
    problem: Problem, u: Floats, success: bool, message: str, **figures: Any
) -> Solution:
    x, y = problem.kept_coordinates()
    return Solution(
        x=x,
        y=y,
        u=u,
        success=success,
        message=message,
        unknowns=problem.scheme.unknowns,
        _problem=problem,
        **figures,
    )
