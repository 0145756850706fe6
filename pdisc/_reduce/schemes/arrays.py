"""The exact solution of a scheme as arrays, on a mesh that the user gives."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from pdisc._formula.printing import brief, equation, text
from pdisc._formula.symbolic import nodes
from pdisc._problem.mesh import checked_nodes, with_nodes_beyond
from pdisc._runtime.arrays import Floats, real_array
from pdisc._runtime.errors import InputError
from pdisc.theory._charts.mesh import Mesh
from pdisc.theory._moving import evaluated

from .discretized import Discretized
from .lattice import Nodes

_NUDGE, _MARGIN = 1e-13, 100  # a residual may be this many times what such relative changes make
_BEYOND = 3  # nodes at each end of an axis, for the differences in an ansatz


def on_mesh(
    action: Discretized, solution: Nodes, given: Any, parameters: Mapping[str, float]
) -> dict[str, Floats]:
    """Return each unknown at the nodes, once the scheme is seen to hold there."""
    mesh, old = action.mesh, solution.indices.old
    places, shape = _read_mesh(mesh, given)
    solution = copy.copy(solution)
    solution.given = set(mesh.independent) - {x.name for x in action.relabelled}
    starts = {solution.origin(x).name: float(array.flat[0]) for x, array in places.items()}
    indices = dict(zip(old, np.indices(shape, sparse=True), strict=True))

    def at(node: Expr) -> Floats:
        name = str(node.base)
        if name not in places:
            raise InputError(f"The solution holds {text(node)}: give a formula for that too.")
        if len(mesh.axes[name]) > 1:
            return places[name]
        wide, index = places[name], old[mesh.axes[name][0]]
        for _ in range(_BEYOND):
            wide = with_nodes_beyond(wide)
        return wide[indices[index] + int(node.indices[0] - index) + _BEYOND]

    values = {}
    for name in mesh.dependent:
        formula = action.carried(name, solution, action.relabelled)
        arguments = {**indices, **{node: at(node) for node in nodes(formula)}}
        values[name] = evaluated(formula, arguments, {**starts, **parameters}) + np.zeros(shape)
        if bad := np.argwhere(~np.isfinite(values[name]))[:1].tolist():
            raise InputError(f"{name} is not finite at the node {tuple(bad[0])} of this mesh.")
    whole = {x: at(sympy.IndexedBase(x)[old[mesh.own_axis(x)]]) + np.zeros(shape) for x in places}
    derivation = action.derivation
    for expr in [*(r.lhs - r.rhs for r in derivation.action.mesh), *derivation.equations]:
        _require_zero(expr, mesh, whole | values, parameters)
    return values


def _read_mesh(mesh: Mesh, given: Any) -> tuple[dict[str, Floats], tuple[int, ...]]:
    """A variable that may vary along several axes gets an array with all the axes."""
    if not isinstance(given, Mapping) or set(given) != set(mesh.independent):
        raise InputError(f"mesh must be a dict with the nodes of {text(mesh.independent)}.")
    places, shapes = {}, []
    for name in mesh.independent:
        array = real_array(name, given[name])
        if len(mesh.axes[name]) == 1 or array.ndim != mesh.dimension:
            array = checked_nodes(name, array)
            shape = [len(array) if k == mesh.own_axis(name) else 1 for k in range(mesh.dimension)]
        else:
            shape = list(array.shape)
        places[name] = array if len(mesh.axes[name]) == 1 else array.reshape(shape)
        shapes.append(tuple(shape))
    try:
        return places, np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"The arrays of the mesh do not fit together: {shapes}.") from None


def _require_zero(
    expr: Expr, mesh: Mesh, arrays: Mapping[str, Floats], parameters: Mapping[str, float]
) -> None:
    """Compare the residual on each stencil with what rounding its nodes would cause."""
    sites = {node: site for node in nodes(expr) if (site := mesh.site(node))}
    offsets = np.array([offset for _, offset in sites.values()])
    first = -offsets.min(axis=0)
    counts = np.array(arrays[mesh.dependent[0]].shape) - np.ptp(offsets, axis=0)
    if counts.min() < 1:
        raise InputError(f"The mesh has too few nodes for {brief(equation(expr))}.")
    values: dict[Expr | Symbol, Floats] = {
        node: arrays[name][tuple(map(slice, first + offset, first + offset + counts))]
        for node, (name, offset) in sites.items()
    }
    residual, noise = evaluated(expr, values, parameters), np.zeros(counts)
    for node, (name, _) in sites.items():
        size = np.max([abs(values[other]) for other in sites if sites[other][0] == name], axis=0)
        nudged = evaluated(expr, {**values, node: values[node] + _NUDGE * size}, parameters)
        noise += abs(nudged - residual)
    if bad := np.argwhere(~(abs(residual) <= _MARGIN * noise + 1e-300))[:1].tolist():
        where = tuple((first + bad[0]).tolist())
        raise InputError(
            f"The solution does not hold on this mesh: at the node {where}, "
            f"{brief(equation(expr))} is off by {residual[tuple(bad[0])]:.3g}. The mesh is part "
            "of a solution: see the reduction's `mesh`."
        )
