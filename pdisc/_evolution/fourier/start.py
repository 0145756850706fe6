"""Takes a problem through the stages, in order, to all that a stepper needs."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory

from ..problem import InitialValueProblem
from .calls import Array
from .checks import Conditions, require_allowed_data, require_well_posed
from .frame import Frame
from .mesh import Mesh
from .operators import Block, Operators, applied
from .space import Space
from .symbolic.pencil import Pencil, pencil_of
from .symbolic.split import Split, split_of

LESS_MEMORY = "Use fewer nodes."


class Start(NamedTuple):
    space: Space
    frame: Frame
    data: Floats  # in the frame, without the last nodes
    conditions: Conditions
    blocks: list[Block]  # of the linear part, with the travel
    travel: Array | None  # see `_fitted_travel`


def prepared(problem: InitialValueProblem) -> Start:
    """Raise `NotForFourier` for an equation of another kind, and `InputError` for bad data."""
    split = split_of(problem.system)
    tables = len(_pencil(split, problem.order).formulas().rates)
    fields = 20 + 8 * len(problem.system.rows) + 2 * len(split.jets) + tables  # from measurements
    require_memory(math.prod(problem.shape), fields, LESS_MEMORY)
    frame, given = Frame(problem), problem.initial_rows()
    rounding, data = 1e-13 * np.abs(given).max(), frame.enter(given)
    del given
    space = _space(problem, frame, data, problem.order)
    vectors, conditions = space.vectors(problem.t[0]), Conditions(space)
    if not all(np.isfinite(vector).all() for vector in vectors.values()):
        raise InputError("The equation is not finite on the initial data.")
    travel = _fitted_travel(space, vectors)
    if not problem.is_trial:
        require_well_posed(space)
        try:
            require_allowed_data(space, data, rounding)
        except InputError:
            if problem.order == "spectral":
                raise
            # Data that satisfy a constraint satisfy its differences only roughly.
            require_allowed_data(_space(problem, frame, data, "spectral"), data, rounding)
        conditions.require_at_start()
    blocks = space.operators.blocks(space.slopes)
    if travel is not None:
        blocks = [Block(rows, m + np.multiply.outer(np.eye(len(m)), travel)) for rows, m in blocks]
    return Start(space, frame, data, conditions, blocks, travel)


def _pencil(split: Split, order: int | str) -> Pencil:
    """A plain system keeps its sawtooth modes, at which u_x vanishes and u_xx does not."""
    return pencil_of(split, order == "spectral" and not split.is_plain)


def _space(problem: InitialValueProblem, frame: Frame, data: Floats, order: int | str) -> Space:
    split = split_of(problem.system, frame.velocities())
    mesh = Mesh(data.shape[1:], list(map(np.ptp, problem.axes)), order, split.is_plain)
    return Space(problem, Operators(_pencil(split, order), mesh, problem.parameters), data)


def _fitted_travel(space: Space, vectors: dict[int, Array]) -> Array | None:
    """The multiplier of c . grad, for the velocity c at which the data change least.

    The modes are computed as an observer at that velocity sees them, and moved back for each
    level. That needs only translations, and a travelling wave is then exact in time.
    """
    problem, mesh = space.problem, space.mesh
    if problem.group is None or problem.order != "spectral" or not space.forced:
        return None
    gradient = [mesh.flat(mesh.multiplier(axis, 1)) for axis in space.axes_of_translation]
    sizes = {row: mesh.norm(vectors[row]) for row in space.state}
    normal = np.zeros((len(gradient) + 1,) * 2)  # the equations of least squares
    for _, *parts in problem.system.quantities:
        rows = [row for row in parts if row in sizes]
        size = math.hypot(*(sizes[row] for row in rows))
        for row in rows if size > 1e-8 * max(sizes.values()) else ():
            rate = applied(space.operators.rates, row, vectors) + np.zeros(mesh.shape)
            fields = [*(along * vectors[row] / size for along in gradient), rate / size]
            normal += [[np.vdot(a, mesh.weights * b).real for a in fields] for b in fields]
    if not np.isfinite(normal).all():
        return None
    velocity = np.linalg.lstsq(normal[:-1, :-1], -normal[:-1, -1], rcond=1e-10)[0]
    # A small gain is not worth complex weights.
    is_gain = -velocity @ normal[:-1, -1] > 0.3 * normal[-1, -1]
    return np.tensordot(velocity, gradient, 1) if is_gain else None
