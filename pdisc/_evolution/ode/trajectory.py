"""What `solve_ode` returns. Opening a stored result needs no SymPy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pdisc._formula.spelling import match_names
from pdisc._problem.result import array_entry
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError

from ..levels import Values
from ..moving import Change
from ..results import Stepped
from ..storing import values_entry

if TYPE_CHECKING:
    import xarray


def primed(key: object) -> str:
    """The name of an unknown or a derivative. SymPy's ``F(z).diff(z)`` becomes ``F'``."""
    order = 0
    while not isinstance(key, type) and hasattr(key, "expr"):
        order, key = order + getattr(key, "derivative_count", 0), key.expr
    return str(getattr(key, "name", key)) + "'" * order


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trajectory(Stepped):
    """The solution of an ODE, from `solve_ode`.

    Attributes
    ----------
    x : ndarray
        The kept points.
    u : ndarray
        The values there, which may be complex, with NaN after a breakdown. A system has an axis for
        its `unknowns` first. ``sol["u"]`` picks one, and ``sol["u_x"]`` a derivative below the
        equation's order.
    group : PseudoGroup or None
        The symmetries that this run kept.
    steps : int
    success : bool
    message : str
        It names the solvers that took the steps, and the symmetries that were left out, and why.
    """

    _jets: Values  # the rows that the run's "jets" names
    _mesh_axes: ClassVar[int] = 1

    def __getitem__(self, name: object) -> Values:
        """The values of one unknown, or of a derivative below the equation's order."""
        jets, key = self._run["jets"], primed(name)
        if primes := key.count("'"):
            key = f"{key[:-primes]}_{self.independent[0] * primes}"
        row = match_names({jet: k for k, jet in enumerate(jets)}, [key]).get(key)
        if row is None:
            raise KeyError(f"The result has {', '.join(map(repr, jets))}.")
        values = self._jets[row]
        return values if jets[row] in self._run.get("complex", ()) else values.real

    def error_estimate(self) -> Floats:
        """Estimate ``abs(u - exact)`` at each kept point, by solving again with smaller steps.

        Examples
        --------
        >>> import pdisc
        >>> sol = pdisc.solve_ode("u_xx = -u", [0, 10], {"u": 0, "u_x": 1}, group=None)
        >>> bool(sol.error_estimate().max() < 1e-8)
        True
        """
        from .frame import frame_of
        from .reading import reposed, whole_jets
        from .solving import solved

        run = self._run
        if run.get("moved"):
            raise InputError("Ask for the estimate before moving the result.")
        problem = reposed(run, self._equations(), self.x, self._jets[:, 0], run["tol"] / 1000)
        frame = frame_of(problem.ode, "auto" if run["found"] else self.group)
        finer = whole_jets(problem.ode, solved(problem, frame, given=not run["found"])[0].jets)
        return np.abs(self.u - np.reshape([finer[name] for name in self.unknowns], self.u.shape))

    def to_xarray(self) -> xarray.DataArray:
        """The values with their points as a coordinate. Needs xarray."""
        return self._labelled(list(self.independent), {self.independent[0]: self.x})

    def _moved(self, change: Change) -> Trajectory:
        """For `PseudoGroup.move`. Only the derivatives that `change` gives are kept."""
        (x,), jets = self.independent, self._run["jets"]
        with np.errstate(all="ignore"):
            images = change({x: self.x, **{jet: self[jet] for jet in jets}})
        kept = {jet: np.broadcast_to(images[jet], self.x.shape) for jet in jets if jet in images}
        u = np.array([kept[name] for name in self.unknowns]).reshape(self.u.shape)
        places = np.array(np.broadcast_to(images[x], self.x.shape), float)
        if not np.isfinite([places, *kept.values()])[:, np.isfinite(self._jets).all(axis=0)].all():
            raise InputError("The element takes some of the result's points to no finite place.")
        return replace(
            self,
            x=places,
            u=u,
            message=f"Moved by an element of a group, from this run: {self.message}",
            _jets=np.array(list(kept.values())),
            _run={**self._run, "jets": list(kept), "moved": True},
        )

    def _arrays(self) -> dict[str, Values]:
        return {"x": self.x, "u": self.u, "jets": self._jets}


def stored_trajectory(entries: Mapping[str, Any], shared: Mapping[str, Any]) -> Trajectory:
    """`shared` has the fields that all results in time have."""
    run, x = shared["_run"], array_entry(entries, "x")
    unknowns = tuple(run["dependent"])
    if x.ndim != 1 or len(run["independent"]) != 1:
        raise ValueError(f"x has the shape {x.shape}")
    return Trajectory(
        x=x,
        u=values_entry(entries, "u", (len(unknowns), len(x)) if unknowns[1:] else x.shape),
        unknowns=unknowns,
        _jets=values_entry(entries, "jets", (len(run["jets"]), len(x))),
        **shared,
    )
