"""Where the values of any solver's result lie, for whatever shows or measures them."""

from typing import TypeAlias

import numpy as np

from pdisc._evolution.levels import open_grid
from pdisc._evolution.ode.trajectory import Trajectory
from pdisc._evolution.results import Evolution
from pdisc._runtime.arrays import Floats
from pdisc._solvers.solution import Solution, problem_of

AnyResult: TypeAlias = Solution | Evolution | Trajectory


def variables_of(result: AnyResult) -> tuple[str, ...]:
    if isinstance(result, Solution):
        return tuple(problem_of(result).scheme.variables)
    return result.independent


def grid_of(result: AnyResult) -> list[Floats]:
    """Each independent variable at each kept node, as a view that takes no memory."""
    if isinstance(result, Solution):
        return list(np.broadcast_arrays(result.x[:, None], result.y))
    if isinstance(result, Evolution):
        return list(np.broadcast_arrays(*open_grid(list(result.nodes.values()), result.t)))
    return [result.x]
