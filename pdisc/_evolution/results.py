"""What `evolve` and `solve_ode` return. Opening a stored result needs no SymPy."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdisc._formula.spelling import common_spelling, match_names
from pdisc._problem.result import Entries, Result, scalar_entry, with_run
from pdisc._runtime.arrays import Floats, first_unusable, real_array
from pdisc._runtime.errors import InputError, import_extra, suggestion
from pdisc._runtime.pickling import PublicCall
from pdisc._version import __version__

from .levels import Levels, Values
from .moving import Change, moved
from .storing import stored_arrays, stored_levels, values_entry

if TYPE_CHECKING:
    import xarray
    from sympy import Expr

    from pdisc.theory import PseudoGroup

    from .inputs.reading import Axes, Earlier
    from .inputs.walls import Boundary


def _for_netcdf(name: str) -> str:
    """NetCDF 3 takes names in Latin-1, so a Greek letter is spelled out, and others numbered."""
    if all(ord(letter) < 256 for letter in name):
        return name
    return "".join(c if ord(c) < 256 else f"u{ord(c):04x}" for c in common_spelling(name))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Stepped(Result):
    x: Floats
    steps: int
    _group: PseudoGroup | Mapping[str, Any] | None  # from a file, the group's arguments as text
    _run: Mapping[str, Any]  # the problem as text and numbers

    @property
    def independent(self) -> tuple[str, ...]:
        """The names of the independent variables."""
        return tuple(self._run["independent"])

    @cached_property
    def group(self) -> PseudoGroup | None:
        """The symmetries that this run kept."""
        if not isinstance(self._group, Mapping):
            return self._group
        from .generators import group_from_record

        return group_from_record(self._group)

    @abstractmethod
    def _arrays(self) -> dict[str, Values]: ...

    @property
    def _format_version(self) -> int:
        """The oldest that can hold this result."""
        return 3 if np.iscomplexobj(self.u) else 2

    def _entries(self) -> Entries:
        record = self._group
        if not isinstance(record, Mapping | None):
            from .generators import record_of

            record = record_of(record)
        figures = {"success": self.success, "message": self.message, "steps": self.steps}
        run = {**self._run, "group": record}
        return with_run(self._format_version, self._arrays() | figures, run)

    def __reduce__(self) -> tuple[object, ...]:
        return PublicCall("_restore"), (self._entries(),)

    def _equations(self) -> list[Expr]:
        from .inputs.formulas import stored_formula

        return [stored_formula(text, self._run["parameters"]) for text in self._run["equations"]]

    def _labelled(self, dims: list[str], coords: dict[str, Any]) -> xarray.DataArray:
        several = len(self.unknowns) > 1
        attributes = {
            "pdisc_version": __version__,
            "solver": self._run["solver"],
            "equation": "; ".join(f"{text} = 0" for text in self._run["equations"]),
            "success": int(self.success),  # NetCDF has no booleans
            "message": self.message,
            "steps": self.steps,
        }
        array: xarray.DataArray = import_extra("xarray", "xarray").DataArray(
            self.u,
            dims=["unknown"] * several + list(map(_for_netcdf, dims)),
            coords={_for_netcdf(name): values for name, values in coords.items()}
            | ({"unknown": list(self.unknowns)} if several else {}),
            name=None if several else _for_netcdf(self.unknowns[0]),
            attrs=attributes,
        )
        return array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evolution(Stepped):
    """The time levels that `evolve` kept.

    Attributes
    ----------
    t : ndarray
        The kept times.
    nodes : dict of ndarray, each of shape (len(t), nodes)
        The nodes of each axis at each of those times. A periodic mesh may travel.
    x : ndarray
        Those of the first axis.
    u : ndarray, shape (len(t), nodes, ...)
        The values there, which may be complex. A system has an axis for its `unknowns` first.
        ``sol["h"]`` picks one, and ``sol["u_t"]`` a derivative below the equation's order in time.
        After a breakdown, the later rows of the nodes and values are NaN.
    group : PseudoGroup or None
        The symmetries that this run kept, as far as they take its boundary conditions to others
        of the same kind.
    steps : int
    success : bool
    message : str
        It also names the symmetries that were left out, and why.
    """

    t: Floats
    _shown: Levels  # with the derivatives in time
    _levels: Levels  # as they were computed: on rising nodes, which `accuracy` may have chosen
    _boundary: Boundary | None = None  # if it holds callables, which are not stored
    _fields: Mapping[str, Any] = field(default_factory=dict)  # parameters: arrays and callables

    @property
    def nodes(self) -> dict[str, Floats]:
        """The nodes by the name of their axis."""
        return dict(zip(self.independent, self._shown.nodes, strict=False))

    @property
    def periodic(self) -> bool:
        """Whether the data are periodic, and not between walls."""
        return self._levels.periodic

    def __getitem__(self, name: str) -> Values:
        """The values of one unknown, or of a lower derivative of it in time."""
        known = self._shown.names
        number = match_names({n: k for k, n in enumerate(known)}, [str(name)]).get(name)
        if number is None:
            listed = ", ".join(map(repr, known))
            raise KeyError(f"The unknowns are {listed}.{suggestion(name, known)}")
        values = self.u if len(known) == 1 else self._shown.values[number]
        return values if known[number] in self._run.get("complex", ()) else values.real

    def resample(self, x: Axes) -> Values:
        """The values at fixed places, at each kept time. For several axes, `x` is a dict of them.

        It interpolates by Fourier's series, or by polynomials of a higher order than the run's.

        Examples
        --------
        >>> import numpy as np, pdisc
        >>> x = np.linspace(0, 2 * np.pi, 65)
        >>> sol = pdisc.evolve("u_t + u*u_x = u_xx", x, [0, 1], "3 + sin(x)")
        >>> sol.resample([0, 3]).round(3).tolist()
        [[3.0, 3.141], [2.94, 3.0]]
        """
        axes, levels = self.independent[:-1], self._levels.of_quantities(slice(len(self.unknowns)))
        given = {axes[0]: x}
        if isinstance(x, Mapping):
            given = match_names({str(name): places for name, places in x.items()}, axes)
        if set(given) != set(axes):
            raise InputError(f"x must be a dict with the places along {', '.join(axes)}.")
        places = [real_array(name, given[name]) for name in axes]
        for name, own, nodes in zip(axes, places, levels.nodes, strict=True):
            if first_unusable(own, allow_zero=True):
                raise InputError(f"{name} must be finite.")
            left, right = np.nanmax(nodes[:, 0]), np.nanmin(nodes[:, -1])
            margin = 1e-9 * (right - left)
            if not self.periodic and np.any((own < left - margin) | (own > right + margin)):
                raise InputError(
                    f"{name} must lie between the walls, at {left:.6g} and {right:.6g}."
                )
        flat, shape = [own.ravel() for own in places], [n for own in places for n in own.shape]
        values = np.stack([levels.at(k, flat) for k in range(len(self.t))], axis=1)
        return values.reshape(*self.u.shape[: -len(axes)], *shape)

    def error_estimate(self) -> Floats:
        """Estimate ``abs(u - exact)`` at each kept node, where `exact` solves the PDE.

        It solves again with twice the nodes and a much smaller error in time, and extrapolates.
        It is NaN at the times that either run did not reach.

        Examples
        --------
        >>> import numpy as np, pdisc
        >>> x = np.linspace(0, 2 * np.pi, 33)
        >>> sol = pdisc.evolve("u_t = u_xx", x, [0, 1], "sin(x)", group=None)
        >>> error = np.abs(sol.u[-1] - np.sin(x) / np.e).max()
        >>> round(float(sol.error_estimate().max() / error), 1)
        1.0
        """
        from .inputs.reading import reposed
        from .judge.trials import estimated_errors

        run = self._run
        if run.get("moved"):
            raise InputError("Ask for the estimate before moving the result.")
        if not (run["boundary"] or self._boundary) or set(run.get("fields", ())) - {*self._fields}:
            raise InputError(
                "The estimate needs the callable that gave a parameter or the values at the walls, "
                "which is not stored. Ask for it before saving, or give a formula."
            )
        problem = reposed(
            run,
            self._equations(),
            [nodes[0] for nodes in self._shown.nodes],
            self._levels,
            run["boundary"] or self._boundary,
            self._fields,
            "auto" if self._group else None,
        )
        shown = self._shown.of_quantities(slice(len(self.unknowns)))
        return estimated_errors(problem, shown).reshape(self.u.shape)

    def to_xarray(self) -> xarray.DataArray:
        """The values by time and node, with the nodes' places as coordinates. Needs xarray.

        With several axes, the dimensions are ``x_node``, ``y_node`` and so on. Greek letters in
        names are spelled out, as NetCDF needs.
        """
        *axes, t = self.independent
        dims = [f"{_for_netcdf(axis)}_node" for axis in axes] if axes[1:] else ["node"]
        places = {
            axis: ((_for_netcdf(t), dim), nodes)
            for dim, (axis, nodes) in zip(dims, self.nodes.items(), strict=True)
        }
        return self._labelled([t, *dims], {t: self.t, **places})

    def _moved(self, change: Change) -> Evolution:
        """For `PseudoGroup.move`: the result at the points that `change` takes these to."""
        count = slice(len(self.unknowns))
        shown, levels = (
            moved(own.of_quantities(count), self.independent, self._run.get("complex", ()), change)
            for own in (self._shown, self._levels)
        )
        run = {**self._run, "moved": True, "initial": {}, "fields": []}
        run["boundary"] = "periodic" if levels.periodic else None
        run["complex"] = [name for name in shown.names if name in run.get("complex", ())]
        return evolution_of(
            shown,
            levels.rising(),
            success=self.success,
            message=f"Moved by an element of a group, from this run: {self.message}",
            steps=self.steps,
            _group=self._group,
            _run=run,
        )

    def _arrays(self) -> dict[str, Values]:
        count, arrays = len(self.unknowns), {"t": self.t}
        arrays |= stored_arrays(self._shown, count)
        if self._levels is not self._shown:
            arrays |= {f"own_{k}": v for k, v in stored_arrays(self._levels, count).items()}
        for number, name in enumerate(self._run.get("fields", ())):
            if isinstance(self._fields.get(name), np.ndarray):
                arrays[f"parameter_{number}"] = self._fields[name]
        return arrays

    @property
    def _format_version(self) -> int:
        """The oldest that can hold this result."""
        run, is_plain = self._run, self._arrays().keys() == {"t", "x", "u"}
        is_new = any(run.get(key) for key in ("complex", "drift", "fields", "moved"))
        return 2 if is_plain and not is_new and run["order"] != "spectral" else 3


def evolution_of(shown: Levels, levels: Levels, **others: Any) -> Evolution:
    """`shown` is what the user sees, and `levels` what was computed."""
    unknowns = tuple(others["_run"]["dependent"])
    others["_run"] = {**others["_run"], "quantities": shown.names, "points": levels.points}
    return Evolution(
        t=shown.t,
        x=shown.nodes[0],
        u=shown.values[: len(unknowns)] if unknowns[1:] else shown.values[0],
        unknowns=unknowns,
        _shown=shown,
        _levels=levels,
        **others,
    )


def continuation(
    result: Evolution, x: Axes, t: ArrayLike, keep_nodes: bool
) -> tuple[Axes, Earlier]:
    """The nodes and the data with which a run goes on from the last time of an earlier one.

    If `x` are that run's own nodes, it goes on where they have travelled to, and nothing is lost.
    """
    from .inputs.reading import Earlier

    levels, axes = result._levels, result.independent[:-1]  # noqa: SLF001
    last, times = result.t[-1], np.ravel(real_array("t", t))
    if np.isnan(levels.nodes[0][-1, 0]):
        raise InputError(f"The result in initial did not reach its last time: {result.message}")
    if len(times) and not abs(times[0] - last) <= 1e-12 * abs(last - result.t[0]):
        raise InputError(f"t must start at {last!s}, where the result in initial ends.")
    named = dict(x) if isinstance(x, Mapping) else {axes[0]: x}
    if list(map(common_spelling, map(str, named))) != list(map(common_spelling, axes)):
        raise InputError(f"x must have the axes of the result in initial: {', '.join(axes)}.")
    for (name, given), nodes in zip(named.items(), result.nodes.values(), strict=True):
        places, length = real_array(str(name), given), abs(nodes[-1, -1] - nodes[-1, 0])
        is_own = places.shape == nodes[0].shape and np.allclose(places, nodes[0], 0, 1e-12 * length)
        if is_own and keep_nodes:
            named[name] = nodes[-1]
        elif (
            levels.periodic
            and not is_own
            and places.size
            and abs(np.ptp(places) / length - 1) > 1e-6
        ):
            raise InputError(f"{name} must span the period of the result in initial, {length:.9g}.")
        elif not levels.periodic and places.size:
            result.resample([places.min(), places.max()])  # which refuses places beyond the walls
    complex_names = tuple(result._run.get("complex", ()))  # noqa: SLF001
    return named, Earlier(levels, len(result.t) - 1, complex_names, {})


def from_entries(run: Mapping[str, Any], entries: Mapping[str, Any]) -> Stepped:
    """The result that `save` stored. Damage raises KeyError, TypeError or ValueError."""
    run = {name: value for name, value in run.items() if name not in ("entries", "pdisc_version")}
    is_ode, unknowns, group = run["solver"] == "solve_ode", run["dependent"], run.pop("group")
    words = [*unknowns, *run["independent"], *run["equations"]]
    if not all(isinstance(word, str) for word in words) or not isinstance(group, dict | None):
        raise TypeError("its problem is not stored as text")
    shared: dict[str, Any] = {
        "success": scalar_entry(entries, "success", bool),
        "message": scalar_entry(entries, "message", str),
        "steps": scalar_entry(entries, "steps", int),
        "_group": group,
        "_run": run,
    }
    if not is_ode:
        return _evolution_from(run, entries, shared)
    from .ode.trajectory import stored_trajectory  # which builds on this module

    return stored_trajectory(entries, shared)


def _evolution_from(
    run: Mapping[str, Any], entries: Mapping[str, Any], shared: Mapping[str, Any]
) -> Evolution:
    orders = (2, 4, 6, 8, "spectral")
    if run["order"] not in orders or not isinstance(run["boundary"], str | dict | None):
        raise ValueError("its order or its boundary is unknown")
    levels = shown = stored_levels(run, entries)
    if "own_u" in entries:
        own = {name.removeprefix("own_"): entries[name] for name in entries if "own_" in name}
        levels = stored_levels(run, own | {"t": shown.t})
    fields = {
        name: values_entry(entries, f"parameter_{number}", tuple(x.shape[1] for x in shown.nodes))
        for number, name in enumerate(run.get("fields", ()))
        if f"parameter_{number}" in entries
    }
    return evolution_of(shown, levels, _fields=fields, **shared)
