"""Boundary data: from what the user gives to checked values on the edges."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pdisc._formula.data import Data, as_function, is_formula, is_function
from pdisc._formula.spelling import match_names
from pdisc._native import kernels
from pdisc._runtime.arrays import Floats, first_true, first_unusable, place, real_array
from pdisc._runtime.errors import AS_TWO_REAL, InputError
from pdisc._runtime.labels import by_labels
from pdisc._runtime.pickling import PublicCall

from .mesh import CORNERS
from .resampling import interpolated

if TYPE_CHECKING:
    from .discretization import Discretization

Edge: TypeAlias = "ArrayLike | Data"
EdgeFunctions: TypeAlias = dict[str, Callable[[Floats], Floats]]
# Each edge's axis, and the end of the other axis at which it lies.
_PLACES = {"bottom": (0, 0), "left": (1, 0), "top": (0, -1), "right": (1, -1)}
EDGE_NAMES = tuple(_PLACES)
_FEW_VALUES = 4096  # on more, NumPy's vectors outrun a plain scan
_AGREEMENT = 1e-11  # of two edges in double precision at their corner


@dataclass(frozen=True, kw_only=True, eq=False)
class Edges:
    """The values of u on the edges of a rectangle.

    ``bottom`` is ``u(x, y[0])``, ``top`` is ``u(x, y[-1])``, ``left`` is ``u(x[0], y)`` and
    ``right`` is ``u(x[-1], y)``. Each is an array with a value to a node, a number, a formula, or a
    callable of one variable. Leading axes make a batch, and are broadcast against each other. The
    labels of xarray and pandas data are honoured. A solver reads only the edges that it needs.

    Examples
    --------
    >>> import numpy as np, pdisc
    >>> x = np.linspace(0, 1, 101)
    >>> pdisc.march(x, x, pdisc.Edges(bottom=np.cos, left=1)).u.shape
    (101, 101)
    """

    bottom: Edge | None = None
    left: Edge | None = None
    top: Edge | None = None
    right: Edge | None = None

    def __reduce__(self) -> tuple[object, ...]:
        return PublicCall("Edges"), (), vars(self)


Boundary: TypeAlias = "Edges | Data | Mapping[str, Edges | Data]"


def read_edges(
    boundary: Boundary, x: Floats, y: Floats, names: Sequence[str], scheme: Discretization
) -> tuple[dict[str, Floats], EdgeFunctions]:
    """Checked copies of the named edges, all with the same batch axes, and the callable ones.

    For a system, both have an axis for the unknowns before that of the nodes.
    """
    unknowns, mesh = scheme.unknowns, (x, y)
    if len(unknowns) == 1 and (type(boundary) is Edges or not isinstance(boundary, Mapping)):
        return _read_one(boundary, mesh, names, scheme.variables, scheme.allows_zero[0])
    if isinstance(boundary, int | float):
        boundary = dict.fromkeys(unknowns, boundary)
    given = (
        match_names({str(k): v for k, v in boundary.items()}, unknowns)
        if isinstance(boundary, Mapping)
        else {}
    )
    if given.keys() != set(unknowns):
        example = ", ".join(f'"{name}": ...' for name in unknowns)
        raise InputError(
            f"boundary must give the data of each unknown, as {{{example}}}, but it has "
            f"{', '.join(given) or 'no names'}. For single edges, use pdisc.Edges."
        )
    parts = []
    for name, allow_zero in zip(unknowns, scheme.allows_zero, strict=True):
        try:
            parts.append(_read_one(given[name], mesh, names, scheme.variables, allow_zero))
        except InputError as error:
            raise InputError(f"In the boundary of {name}: {error}") from None
    if len(parts) == 1:
        return parts[0]
    values = _broadcast(
        {f"{u}'s {n}": e for u, p in zip(unknowns, parts, strict=True) for n, e in p[0].items()}
    )
    edges = {name: np.stack([values[f"{u}'s {name}"] for u in unknowns], axis=-2) for name in names}
    functions: EdgeFunctions = {}
    for name in names:
        each = [own.get(name) for _, own in parts]
        if any(each):
            functions[name] = partial(_stacked, each, edges[name], mesh[_PLACES[name][0]])
    return edges, functions


def _read_one(
    boundary: Any,
    mesh: tuple[Floats, Floats],
    names: Sequence[str],
    variables: Sequence[str],
    allow_zero: bool,
) -> tuple[dict[str, Floats], EdgeFunctions]:
    values: dict[str, Floats] = {}
    functions: EdgeFunctions = {}
    sources = _sources(boundary, names, variables)
    for name, source in sources.items():
        axis, end = _PLACES[name]
        nodes = mesh[axis]
        if type(source) is not np.ndarray and (callable(source) or is_formula(source)):
            if isinstance(boundary, Edges) and not is_formula(source):
                sources[name] = functions[name] = as_function(name, source, [variables[axis]])
            else:
                whole = _of_both(name, source, variables) if is_formula(source) else source
                functions[name] = partial(_on_edge, whole, axis, mesh[1 - axis][end])
            edge = functions[name](nodes)
        else:
            edge = _from_array(name, source, variables[axis], nodes)
        is_cleared = edge.size < _FEW_VALUES and kernels.is_usable(edge.ravel(), allow_zero)
        if not is_cleared and (fault := first_unusable(edge, allow_zero=allow_zero)):
            raise _unusable(name, *fault, mesh, allow_zero)
        values[name] = edge
    edges = _broadcast(values)
    for name, function in functions.items():
        if edges[name] is not values[name]:
            functions[name] = partial(_spread, function, edges[name].shape[:-1])
    _check_corners(edges, sources, allow_zero)
    return edges, functions


def _sources(boundary: Any, names: Sequence[str], variables: Sequence[str]) -> dict[str, Any]:
    if isinstance(boundary, Edges):
        sources = {name: given for name in names if (given := getattr(boundary, name)) is not None}
        if len(sources) < len(names):
            missing = [name for name in names if name not in sources]
            raise InputError(
                f"boundary lacks {' and '.join(missing)}: this problem needs "
                f"Edges({', '.join(f'{name}=...' for name in names)})."
            )
        return sources
    if isinstance(boundary, complex):
        raise InputError(f"boundary is complex. {AS_TWO_REAL}")
    if not is_function(boundary):
        raise InputError(
            "boundary must be a callable u(x, y), a formula as text, or pdisc.Edges(bottom=..., "
            f"left=...), not {type(boundary).__name__}."
        )
    if callable(boundary) or is_formula(boundary):
        boundary = _of_both("boundary", boundary, variables)
    return dict.fromkeys(names, boundary)


def _of_both(name: str, given: Data, variables: Sequence[str]) -> Callable[..., Floats]:
    """A formula may call the variables x and y, whatever the equation calls them."""
    try:
        return as_function(name, given, variables)
    except InputError as error:
        try:
            return as_function(name, given, ("x", "y"))
        except InputError:
            raise error from None


def _on_edge(function: Callable[..., Floats], axis: int, level: float, points: Floats) -> Floats:
    return function(level, points) if axis else function(points, level)


def _spread(function: Callable[[Floats], Floats], batch: tuple[int, ...], points: Floats) -> Floats:
    return np.broadcast_to(function(points), (*batch, len(points)))


def _stacked(each: list[Any], edge: Floats, nodes: Floats, points: Floats) -> Floats:
    """A system's edge between the nodes, where some unknowns are known at the nodes only."""
    values = np.empty((*edge.shape[:-1], len(points)))
    for k, function in enumerate(each):
        values[..., k, :] = (
            function(points) if function else interpolated(edge[..., k, :], nodes, points, 8)
        )
    return values


def _from_array(name: str, given: Any, variable: str, nodes: Floats) -> Floats:
    if type(given) is not np.ndarray:
        given = by_labels(name, given, {variable: nodes})
    edge = real_array(name, given)
    if edge.ndim == 0:
        return np.full(len(nodes), edge)
    if edge.shape[-1] != len(nodes):
        raise InputError(
            f"{name} has length {edge.shape[-1]} (shape {edge.shape}), but {variable} has "
            f"{len(nodes)} nodes: give one value to a node, along the last axis."
        )
    return edge


def _unusable(
    name: str, index: tuple[int, ...], what: str, mesh: tuple[Floats, Floats], allow_zero: bool
) -> InputError:
    axis, end = _PLACES[name]
    m, n = (end, index[-1]) if axis else (index[-1], end)
    need = "finite" if allow_zero else "finite and not zero, since the equation divides by u"
    return InputError(
        f"The edge value {place(name, index)} is {what}, at (x, y) = ({mesh[0][m]:g}, "
        f"{mesh[1][n]:g}). Edge values must be {need}: mend the data, or move the mesh off that "
        "point."
    )


def _broadcast(values: dict[str, Floats]) -> dict[str, Floats]:
    if len(batches := {edge.shape[:-1] for edge in values.values()}) == 1:
        return values
    try:
        batch = np.broadcast_shapes(*batches)
    except ValueError:
        shapes = ", ".join(f"{name} {edge.shape}" for name, edge in values.items())
        raise InputError(
            f"The edges have batch axes that do not broadcast together: their shapes are {shapes}."
        ) from None
    return {name: np.broadcast_to(edge, (*batch, edge.shape[-1])) for name, edge in values.items()}


def _check_corners(values: dict[str, Floats], sources: dict[str, Any], allow_zero: bool) -> None:
    for corner in CORNERS.values():
        if corner.x_edge not in values or corner.y_edge not in values:
            continue
        x_edge, y_edge = values[corner.x_edge], values[corner.y_edge]
        m, n = _PLACES[corner.y_edge][1], _PLACES[corner.x_edge][1]
        first, second = x_edge[..., m], y_edge[..., n]
        if first.tobytes() == second.tobytes():
            continue
        scale = np.abs(first)
        if allow_zero:  # sin(pi) agrees with 0
            scale = np.maximum(np.abs(x_edge).max(axis=-1), np.abs(y_edge).max(axis=-1))
        halved_gaps = np.abs(first / 2 - second / 2)  # which cannot overflow
        if (halved_gaps <= _AGREEMENT / 2 * scale).all():
            continue
        allowed = [_rounding(sources[n], values[n], scale) for n in (corner.x_edge, corner.y_edge)]
        if (bad := np.asarray(halved_gaps > np.maximum(*allowed) / 2)).any():
            at = first_true(bad)
            raise InputError(
                f"The edges disagree at the {corner.name} corner: "
                f"{place(corner.x_edge, (*at, m))} = {float(first[at])!r}, but "
                f"{place(corner.y_edge, (*at, n))} = {float(second[at])!r}. Make them equal."
            )


def _rounding(source: Any, edge: Floats, scale: Floats) -> Floats:
    """How far an edge may be off, if it is in single precision or was written with few digits."""
    relative = max(_AGREEMENT, 4 * getattr(source, "rounding", 0))
    dtype = getattr(source, "dtype", None)
    if isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8:
        relative = 4 * float(np.finfo(dtype).eps)
    sample = edge.ravel()[:: 1 + edge.size // 64].tolist()
    if callable(source) or np.ndim(source) == 0 or not any(sample):
        return relative * scale
    written = [Decimal(repr(value)).normalize().as_tuple() for value in sample if value]
    digits, decimals = max(len(n.digits) for n in written), max(-int(n.exponent) for n in written)
    # Its nodes were rounded too, so it gets a few units of the last place. Under six digits would
    # hide real faults.
    by_digits = max(relative, 4 * 10.0 ** (1 - max(digits, 6)) if digits < 15 else 0) * scale
    return np.maximum(by_digits, np.minimum(4 * 10.0 ** -max(decimals, 6), 1e-3 * scale))
