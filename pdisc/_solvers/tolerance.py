"""A march to a tolerance: on finer and finer meshes, from which `romberg` extrapolates.

Each cell of the user's mesh is cut evenly, so the error at the user's nodes is a series in the
size of the cut, whatever the grading. A symmetric scheme has its even powers only.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from numbers import Real
from typing import NamedTuple

import numpy as np

from pdisc._native import kernels
from pdisc._problem.edges import EdgeFunctions
from pdisc._problem.marching import march_into
from pdisc._problem.output import output_array
from pdisc._problem.problem import Problem
from pdisc._problem.resampling import places_in, subdivided, with_its_doubt
from pdisc._problem.resolution import joined, lacking_for_coefficient, less_tight
from pdisc._problem.smoothness import is_resolved, lacking_for_tolerance
from pdisc._problem.trials import Mesh, corner_nodes, marched, on_mesh
from pdisc._runtime.arrays import Floats, Indices
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory

from .romberg import Table

_LEAST_CELLS = 16  # along a side of the first mesh
_FEW_CELLS = 64  # that are kept, at which two meshes may agree by chance
_MOST_NANOSECONDS = 3e8  # of estimated work for one mesh, once three are done
_POINTS = 8  # through which sampled data are interpolated
_LINEAR_RESPONSE = 1e-6  # a smaller change is the same whichever way the data are moved


class Refinement(NamedTuple):
    values: Floats  # with the axes (problem, unknown, row, column)
    errors: Floats
    first_bad: Indices
    reached: float  # the largest error, relative to the largest value of its unknown
    is_met: bool
    nodes: tuple[int, int]  # of the finest mesh


def checked_tol(tol: object) -> float:
    if not isinstance(tol, Real) or not 0 < float(tol) < 1:
        raise InputError(f"tol must be a number between 0 and 1, not {tol!r}.")
    return float(tol)


def refine(
    problem: Problem, functions: EdgeFunctions, tol: float, workers: int | None, progress: bool
) -> Refinement:
    """Refine until the tolerance is met, or the work runs out, or rounding takes over."""
    if (order := problem.scheme.order) is None:
        raise InputError(
            "tol needs a scheme that tends to a PDE as the mesh is refined. Write its steps as "
            "x[1] - x[0] and y[1] - y[0], not as numbers or parameters."
        )
    require_memory(math.prod(problem.kept_shape), 7, "With tol=, keep fewer nodes with every=.")
    plain = [subdivided(s, -(-_LEAST_CELLS // (len(s) - 1))) for s in (problem.x, problem.y)]
    base, kept = (
        _first_mesh(problem, plain[0], plain[1], functions, tol),
        problem.kept_coordinates(),
    )
    table = _table_for(problem, order, plain, base)
    breakdowns, data_errors = 0, None
    for parts in _cuts(order):
        mesh = subdivided(base[0], parts), subdivided(base[1], parts)
        try:
            if not all(map(kernels.is_monotone, mesh)):
                raise InputError("The steps are too short to be cut: move the origin nearer.")
            trial = on_mesh(problem, mesh, kept, functions, _POINTS)
            kernel = trial.scheme.kernel(*mesh, trial.corner)
            work = math.prod(problem.batch_shape) * trial.node_count * kernel.cell_time
            if parts > 4 and work > _MOST_NANOSECONDS:
                break
            u = output_array(None, trial.kept_shape)
        except InputError:  # no room for the next mesh
            if parts == 1:
                raise
            break
        finest, first_bad = trial, march_into(u, trial, kernel, workers, progress=progress)
        is_whole = trial.is_whole(first_bad)
        table.add(parts, trial.by_problem(u), is_whole)
        if parts == 2:
            data_errors = _errors_of_data(problem, functions, base, table, workers)
        # A coarse mesh may break down where a fine one does not, so that must happen thrice.
        breakdowns = 0 if is_whole else breakdowns + 1
        if breakdowns >= 3 and parts >= 8 and problem.options["on_breakdown"] == "raise":
            break
        if table.is_done(tol if data_errors is None else max(tol, table.relative(data_errors))):
            break
    values, errors = table.best(tol)
    if data_errors is not None:
        errors = np.fmax(errors, data_errors)
    nodes = len(finest.x), len(finest.y)
    first_bad = _on_users_mesh(problem, finest, first_bad)
    reached = table.relative(errors)
    return Refinement(
        values, errors, first_bad, reached, reached <= tol and table.is_met(tol), nodes
    )


def _table_for(problem: Problem, order: int, plain: list[Floats], base: Mesh) -> Table:
    """An empty table, for a `base` mesh that is the `plain` one with the nodes that data need."""
    x_edge, y_edge = problem.corner_edges()
    kept_cells = math.prod(len(nodes) - 1 for nodes in problem.kept)
    return Table(
        order,
        len(base[0]) * len(base[1]),
        starts_from_zero=np.logical_not(x_edge.any(axis=-1) | y_edge.any(axis=-1)),
        is_smooth=all(map(is_resolved, plain, base)) and not problem.scheme.has_switches,
        may_be_lucky=kept_cells < _FEW_CELLS or sum(map(len, base)) > sum(map(len, plain)),
    )


def _first_mesh(
    problem: Problem, x: Floats, y: Floats, functions: EdgeFunctions, tol: float
) -> Mesh:
    """A mesh with the nodes added that the data need."""
    lacking, rows = partial(lacking_for_tolerance, tol=tol), math.prod(problem.kept_shape[:-2])
    found = [
        lacking_for_coefficient(coefficient, x, y, lacking)
        for coefficient in problem.scheme.coefficient_functions()
    ]
    extra = [pair[0] for pair in found], [pair[1] for pair in found]
    for extras, name, nodes in zip(extra, corner_nodes(problem), (x, y), strict=True):
        if name in functions and rows:
            extras.append(lacking(nodes, functions[name], rows))
    return joined(x, extra[0]), joined(y, extra[1])


def _errors_of_data(
    problem: Problem, functions: EdgeFunctions, base: Mesh, table: Table, workers: int | None
) -> Floats | None:
    """What no refinement can mend, when the table's finest mesh is the bisected base.

    It is the change when interpolated samples are moved by their doubt, and jumps and singular
    points are closed in on less tightly.
    """
    x, y = less_tight(base[0], problem.x), less_tight(base[1], problem.y)
    is_sampled = problem.scheme.coefficient_arrays() or not all(
        name in functions or not np.ptp(problem.edges[name], axis=-1).any()
        for name in corner_nodes(problem)
    )
    if not is_sampled and (len(x), len(y)) == tuple(map(len, base)):
        return None
    mesh, kept = (subdivided(x, 2), subdivided(y, 2)), problem.kept_coordinates()

    def change(side: int) -> Floats:
        other = on_mesh(problem, mesh, kept, functions, _POINTS, partial(with_its_doubt, side=side))
        return np.abs(marched(other, workers) - table.finest())

    errors = change(1)
    if is_sampled and table.relative(errors) > _LINEAR_RESPONSE:
        return np.fmax(errors, change(-1))
    return errors


def _cuts(order: int) -> Iterator[int]:
    """Bulirsch's 1, 2, 3, 4, 6, 8, ..., or at first order, which rounds worse, Romberg's."""
    yield 1
    for power in itertools.count(1):
        yield from (2**power, 3 * 2 ** (power - 1))[:order]


def _on_users_mesh(problem: Problem, finest: Problem, first_bad: Indices) -> Indices:
    """The user's first node at or beyond each bad node of the finest mesh."""
    found = np.full(len(first_bad), problem.node_count)
    if finest.is_whole(first_bad):
        return found
    for member in np.flatnonzero(first_bad < finest.node_count):
        bad = divmod(int(first_bad[member]), len(finest.y))
        m, n = (
            len(own) - 1 - places_in(own[::-1], fine[[i]])[0]
            for own, fine, i in zip(
                problem.marching_nodes(), finest.marching_nodes(), bad, strict=True
            )
        )
        found[member] = m * len(problem.y) + n
    return found
