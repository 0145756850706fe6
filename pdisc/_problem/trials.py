"""The same PDE and data on other meshes, for the checks of accuracy and for `tol=`."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from pdisc._runtime.arrays import Floats, Indices

from .edges import EdgeFunctions
from .marching import march_into
from .mesh import kept_nodes
from .output import output_array
from .problem import Nodes, Problem
from .resampling import (
    Interpolation,
    interpolated,
    interpolated_cells,
    interpolated_edge,
    merged_cells,
    places_in,
    subdivided,
)
from .resolution import joined, jumping_steps, lacking_for_coefficient, lacking_nodes

Mesh = tuple[Floats, Floats]


def corner_nodes(problem: Problem) -> dict[str, Floats]:
    """The names of the two edges that a march reads, with their nodes."""
    return {problem.corner.x_edge: problem.x, problem.corner.y_edge: problem.y}


def with_samples_between(problem: Problem, functions: EdgeFunctions) -> Problem:
    """Keep more of each callable edge that the mesh does not resolve."""
    arrays = dict(problem.arrays)
    for name, nodes in corner_nodes(problem).items():
        rows = problem.edges[name].size // len(nodes)
        if name in functions and rows and len(extra := lacking_nodes(nodes, functions[name], rows)):
            # Straight lines through these serve a trial mesh that is cut twice more.
            points = subdivided(joined(nodes, [extra]), 4)
            arrays[f"{name}_extra_nodes"], arrays[f"{name}_points"] = extra, points
            arrays[f"{name}_samples"] = np.array(functions[name](points))
    return replace(problem, arrays=arrays)


def with_jumps_moved(problem: Problem) -> list[Problem]:
    """Samples do not tell where in its step a jump lies: the problems with it at either end."""
    moved: tuple[dict[str, Floats], dict[str, Floats]] = {}, {}
    for name, nodes in corner_nodes(problem).items():
        edge = problem.edges[name]
        if f"{name}_samples" in problem.arrays or not len(steps := jumping_steps(edge, nodes)):
            continue
        for end, arrays in enumerate(moved):
            near, far = steps + end, steps + 1 - end
            extra = nodes[near] + (nodes[far] - nodes[near]) / 32
            arrays[f"{name}_extra_nodes"] = extra
            arrays[f"{name}_points"] = np.insert(nodes, steps + 1, extra)
            arrays[f"{name}_samples"] = np.insert(edge, steps + 1, edge[..., far], axis=-1)
    return [replace(problem, arrays=problem.arrays | arrays) for arrays in moved if arrays]


def lacking(problem: Problem) -> tuple[list[Floats], list[Floats]]:
    """The nodes that the noted edges and the coefficients need, along x and along y."""
    found: tuple[list[Floats], list[Floats]] = [], []
    for axis, name in enumerate(corner_nodes(problem) if problem.arrays else ()):
        if f"{name}_extra_nodes" in problem.arrays:
            found[axis].append(problem.arrays[f"{name}_extra_nodes"])
    for coefficient in problem.scheme.coefficient_functions():
        more = lacking_for_coefficient(coefficient, problem.x, problem.y)
        for extras, extra in zip(found, more, strict=True):
            extras += [extra] if len(extra) else []
    return found


def on_mesh(
    problem: Problem,
    mesh: Mesh,
    kept: Mesh,
    functions: EdgeFunctions | None = None,
    points: int = 6,
    method: Interpolation = interpolated,
) -> Problem:
    """A march on a mesh that keeps the nodes at the coordinates `kept`.

    What is known only at the old nodes or cells is interpolated through so many `points`.
    """
    edges, keep_sign = {}, not any(problem.scheme.allows_zero)
    for (name, old), new in zip(corner_nodes(problem).items(), mesh, strict=True):
        if new is old:
            edges[name] = problem.edges[name]
        elif functions and name in functions:
            edges[name] = functions[name](new)
        elif (samples := problem.arrays.get(f"{name}_samples")) is not None:
            edges[name] = interpolated(samples, problem.arrays[f"{name}_points"], new, 2)
        else:
            edges[name] = interpolated_edge(
                problem.edges[name], old, new, points, keep_sign, method
            )
    # Cells have no value at the ends of the mesh, and a high degree extrapolates badly.
    carry = partial(
        interpolated_cells, old=(problem.x, problem.y), new=mesh, size=points - 2, method=method
    )
    scheme = problem.scheme.for_any_mesh().with_arrays(carry)
    chosen = places_in(mesh[0], kept[0]), places_in(mesh[1], kept[1])
    return Problem("march", *mesh, edges, scheme, problem.corner, chosen_nodes=chosen)


@lru_cache(maxsize=32)
def _coarse_axis(count: int, every: int, factor: int) -> tuple[Indices, Indices, Indices]:
    """Nodes about `factor` apart; and the kept ones among them, by place in both lists."""
    kept = kept_nodes(count, every)
    shared = np.array(kept_nodes(len(kept), -(-factor // every)))
    if len(shared) > 2 and kept[-1] - kept[shared[-2]] < factor:  # no step stays as short as it was
        shared = np.delete(shared, -2)
    ranks = np.append(0, np.cumsum(np.maximum(1, np.diff(kept[shared]) // factor)))
    nodes = np.rint(np.interp(np.arange(ranks[-1] + 1), ranks, kept[shared])).astype(np.intp)
    return nodes, shared, ranks


def coarsened(problem: Problem, factor: int) -> tuple[Problem, Nodes]:
    """A march with steps about `factor` times as long, and which kept nodes it keeps too."""
    rows, shared_rows, row_ranks = _coarse_axis(len(problem.x), problem.every[0], factor)
    cols, shared_cols, col_ranks = _coarse_axis(len(problem.y), problem.every[1], factor)
    corner = problem.corner
    edges = {
        corner.x_edge: problem.edges[corner.x_edge].take(rows, axis=-1),
        corner.y_edge: problem.edges[corner.y_edge].take(cols, axis=-1),
    }
    # Means cost a pass over the whole array, so the first and coarsest trial does without.
    merge = partial(merged_cells, rows=rows, cols=cols, quickly=factor > 2)
    scheme = problem.scheme.for_any_mesh().with_arrays(merge)
    x, y, chosen = problem.x.take(rows), problem.y.take(cols), (row_ranks, col_ranks)
    trial = Problem("march", x, y, edges, scheme, corner, chosen_nodes=chosen)
    return trial, (shared_rows, shared_cols)


def only(problem: Problem, members: range | Indices) -> Problem:
    """Some members of the batch, as a batch with one axis."""
    batch_axes = len(problem.batch_shape)

    def picked(values: Floats) -> Floats:
        return values.reshape(-1, *values.shape[batch_axes:])[members]

    edges = {name: picked(edge) for name, edge in problem.edges.items()}
    arrays = {n: picked(a) if n.endswith("_samples") else a for n, a in problem.arrays.items()}
    return replace(problem, edges=edges, arrays=arrays)


def marched(trial: Problem, workers: int | None) -> Floats:
    """The kept values, with the axes (problem, unknown, row, column), and NaN past a breakdown."""
    u = output_array(None, trial.kept_shape)
    march_into(u, trial, trial.scheme.kernel(trial.x, trial.y, trial.corner), workers)
    return trial.by_problem(u)
