"""Finds peaks of the data, sources and coefficients that lie between the nodes.

Runs on other meshes would miss such a peak too, and so agree with a wrong result.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from pdisc._formula.data import is_formula
from pdisc._formula.equations import read_parts
from pdisc._formula.printing import brief
from pdisc._formula.spelling import match_names
from pdisc._formula.symbolic import Formula, names
from pdisc._jit.graph import evaluate
from pdisc._jit.line import line_input
from pdisc._jit.lowering import Lowering
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError

from ..equation import System
from ..inputs.data import Given
from ..levels import Values
from ..problem import PLACES_EXAMINED, InitialValueProblem
from ..switches import features, sampled_features

_MOST_POINTS = 20_000


class Axis(NamedTuple):
    low: float
    high: float
    cells: int
    distance: int

    def at(self, shares: Any) -> Any:
        return self.low + np.multiply(shares, self.high - self.low)

    def beside(self, points: Floats, at_walls: bool) -> list[Floats]:
        """With `at_walls`, the nodes on the walls do not count: the steps do not read them."""
        numbers = (points - self.low) / (self.high - self.low) * self.cells
        if self.distance:
            return [
                self.at((numbers + side * self.distance).clip(0, self.cells) / self.cells)
                for side in (-1, 1)
            ]
        below = np.floor(numbers).clip(0, self.cells - 1)
        # A little beyond the nodes, so that a jump on one has both of its values.
        corners = (below - 1e-9, below + 1 + 1e-9)
        return [self.at(c.clip(at_walls, self.cells - at_walls) / self.cells) for c in corners]


class Hidden(NamedTuple):
    share: float = (
        0.0  # by how much a value lies outside those at its cell's corners, over the size
    )
    place: tuple[float, ...] = ()
    title: str = ""


def unresolved(problem: InitialValueProblem, cells: Sequence[int]) -> Hidden | None:
    """A peak between the nodes; or, for differences, one that is only a few cells wide."""
    if (hidden := worst_hidden(problem, cells)).share > 0.25:
        return hidden
    if problem.order != "spectral" and (narrow := worst_hidden(problem, cells, 2)).share > 0.8:
        return narrow
    return None


def worst_hidden(problem: InitialValueProblem, cells: Sequence[int], distance: int = 0) -> Hidden:
    """Compares peaks with their cells' corners, or with the points so many cells from them."""
    axes = tuple(
        Axis(x.item(0), x.item(-1), n, distance) for x, n in zip(problem.axes, cells, strict=True)
    )
    system, values, found = problem.system, tuple(problem.parameters.items()), [Hidden()]
    for title, expr, is_source in _terms(system):
        times = [problem.t.item(0)]
        if system.t in names(expr):
            peaks, jumps, _ = problem.features_in_time()
            times += [*peaks[:4], *jumps[:4].ravel(), *np.linspace(times[0], problem.t[-1], 4)[1:]]
        at_walls = is_source and not problem.periodic
        found += [_in_formula(title, expr, system, axes, values, t, at_walls) for t in times]
    for name, given in (*problem.initial.items(), *problem.coefficients.items()):
        title = f"the initial {name}" if name in problem.initial else f"the parameter {name}"
        at_walls = name in problem.initial and problem.ignores_data_on_walls
        if is_formula(given.source):
            for part in _real_parts(given.source, system, tuple(problem.parameters)):
                found.append(
                    _in_formula(title, part, system, axes, values, problem.t.item(0), at_walls)
                )
        elif callable(given.source) and len(axes) == 1:
            found.append(_in_callable(title, given, axes, problem.t[0]))
    return max(found)


def jumps_between_nodes(problem: InitialValueProblem, cells: int) -> bool:
    """Whether a term jumps at no node, in one dimension. All meshes may misplace that alike."""
    system, (low, high) = problem.system, problem.axes[0][[0, -1]]
    known = {**problem.parameters, system.t.name: problem.t[0]}
    terms = [expr for _, expr, _ in _terms(system)]
    numbers = (
        (features(terms, system.space[0], (low, high), known).jumps - low) / (high - low) * cells
    )
    return bool(np.any(np.abs(numbers - numbers.round()) > 1e-12 * cells))


@lru_cache(maxsize=64)
def _terms(system: System) -> list[tuple[str, Expr, bool]]:
    """The largest parts of the equations that vary in space, and if each is added as a source."""
    variables = {*system.space, system.t, *map(Symbol, system.equations.parameters)}

    def largest(expr: Expr, is_added: bool) -> Iterator[tuple[Expr, bool]]:
        free = [part for part in expr.args if names(part) <= variables]
        if expr.is_Add or expr.is_Mul:
            yield expr.func(*free), is_added and expr.is_Add
        else:
            yield from ((part, False) for part in free)
        for part in set(expr.args) - set(free):
            yield from largest(part, False)

    found = {part for expr in system.formulas for part in largest(expr, True)}
    varying = [(part, is_source) for part, is_source in found if names(part) & set(system.space)]
    return [(f"the term {brief(part)}", part, is_source) for part, is_source in varying]


@lru_cache(maxsize=256)
def _real_parts(formula: Formula, system: System, known: tuple[str, ...]) -> list[Expr]:
    try:
        pair = read_parts(formula, system.equations, parameters=known)
    except InputError:  # a function that only NumPy can take of a complex number
        return []
    return [part for part in pair if names(part) & set(system.space)]


@lru_cache(maxsize=1024)
def _in_formula(
    title: str,
    expr: Expr,
    system: System,
    axes: tuple[Axis, ...],
    values: tuple[tuple[str, float], ...],
    time: float,
    at_walls: bool = False,
) -> Hidden:
    symbols = sorted(names(expr) | set(system.space), key=str)
    known = match_names({**dict(values), system.t.name: time}, map(str, symbols))
    leaves = {symbol: line_input(place) for place, symbol in enumerate(symbols)}
    graph = Lowering(leaves)(sympy.S(expr))
    constants = {leaves[s]: np.float64(known[s.name]) for s in symbols if s not in system.space}

    def function(grid: Sequence[Floats]) -> Values:
        places = dict(zip((leaves[x] for x in system.space), np.ix_(*grid), strict=True))
        return np.broadcast_to(evaluate([graph], constants | places)[0], tuple(map(len, grid)))

    points, pairs = [], list(zip(system.space, axes, strict=True))
    for variable, axis in pairs:
        others = {x.name: float(own.at(PLACES_EXAMINED[1])) for x, own in pairs if x != variable}
        peaks, _, centres = features([expr], variable, axis[:2], known | others)
        between = (centres[1:] + centres[:-1]) / 2  # as in the middle of a layer
        points.append(np.union1d(peaks, [*centres, *between, axis.low, axis.high]))
    return _outside_cells(title, function, points, axes, at_walls)


def _in_callable(title: str, given: Given, axes: Sequence[Axis], time: float) -> Hidden:
    def function(grid: Sequence[Floats]) -> Values:
        return given.on(grid, time)

    try:
        peaks = sampled_features(lambda x: function([x]), axes[0][:2]).peaks
        return _outside_cells(title, function, [peaks], axes, False)
    except InputError:  # it has values at the nodes only
        return Hidden()


def _outside_cells(
    title: str,
    function: Callable[[Sequence[Floats]], Values],
    points: Sequence[Floats],
    axes: Sequence[Axis],
    at_walls: bool,
) -> Hidden:
    most = round(_MOST_POINTS ** (1 / len(axes)))
    grid = [
        np.append(own[:: 1 + len(own) // most], axis.at(PLACES_EXAMINED))
        for own, axis in zip(points, axes, strict=True)
    ]
    corners = [axis.beside(own, at_walls) for own, axis in zip(grid, axes, strict=True)]
    with np.errstate(all="ignore"):
        values = function(grid)
        around = np.array([function(corner) for corner in itertools.product(*corners)])
        excess = np.zeros(values.shape)
        for part in (np.real, np.imag) if np.iscomplexobj(values) else (np.real,):
            above, under = part(values) - part(around).max(0), part(around).min(0) - part(values)
            excess = np.maximum(excess, np.maximum(above, under))
    is_finite = np.isfinite(values) & np.isfinite(around).all(axis=0)
    size = np.maximum(np.abs(values), np.abs(around).max(axis=0)).max(where=is_finite, initial=0)
    worst = np.unravel_index(np.where(is_finite, excess, 0).argmax(), excess.shape)
    if not size or not is_finite[worst]:
        return Hidden()
    return Hidden(
        excess[worst] / size, tuple(x[i] for x, i in zip(grid, worst, strict=True)), title
    )
