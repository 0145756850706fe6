"""Ends an initial value problem: masks what is not valid, and raises or returns."""

import numpy as np

from pdisc._problem.judge import BlowUp
from pdisc._problem.problem import Problem
from pdisc._runtime.arrays import Floats, Indices
from pdisc._runtime.errors import BreakdownError

from .solution import Solution, problem_of, solution_of


def batch_index(problem: Problem, member: int) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(member, problem.batch_shape)))


def node_text(problem: Problem, index: tuple[int, ...]) -> str:
    *batch, m, n = index
    text = f"node ({m}, {n}), (x, y) = ({problem.x[m]:.6g}, {problem.y[n]:.6g})"
    return f"{text}, of problem {list(batch)}" if batch else text


def breakdown_error(solution: Solution, index: tuple[int, ...], advice: str) -> BreakdownError:
    problem = problem_of(solution)
    point = float(problem.x[index[-2]]), float(problem.y[index[-1]])
    return BreakdownError(f"{solution.message} {advice}", index, point, solution)


def conclude(
    problem: Problem,
    u: Floats,
    first_bad: Indices,
    blow_ups: dict[int, BlowUp],
    remark: str = "",
    success: bool = True,
) -> Solution:
    """The result, given the first node at which each problem's arithmetic failed.

    Those are flat indices in marching order, or the number of nodes where nothing failed.
    """
    rows, cols = len(problem.x), len(problem.y)
    method = f"the {problem.scheme.name} scheme" if problem.scheme.name else "the closed form"
    if not blow_ups and problem.is_whole(first_bad):
        return solution_of(
            problem, u, success, f"Solved {rows} x {cols} nodes with {method}.{remark}"
        )
    first_invalid = first_bad.copy()
    for member, blow_up in blow_ups.items():
        _mask(problem, u[batch_index(problem, member)], blow_up)
        row = int(np.argmax(blow_up.valid < cols))
        first_invalid[member] = min(first_bad[member], row * cols + blow_up.valid[row])
    failed = np.flatnonzero(first_invalid < rows * cols)

    member = int(failed[0])
    m, n = divmod(int(first_invalid[member]), cols)
    index = (
        *batch_index(problem, member),
        m if problem.corner.along_x > 0 else rows - 1 - m,
        n if problem.corner.along_y > 0 else cols - 1 - n,
    )
    if member in blow_ups:
        message = (
            "The solution blows up on a curve that crosses the domain, and accuracy falls near "
            f"it. The first node without a value is {node_text(problem, index)}."
        )
    else:
        causes = problem.scheme.breakdown_causes(problem.x, problem.y, problem.corner)
        message = f"With {method} there is a breakdown at {node_text(problem, index)}: {causes}."
        if condition := problem.unmet_condition(u, has_broken_down=True):
            message += f" {condition}"
    if len(failed) > 1:
        message += f" In all, {len(failed)} problems of the batch failed."
    solution = solution_of(problem, u, False, message, blow_up=_curves(problem, blow_ups))
    if problem.options["on_breakdown"] == "raise":
        raise breakdown_error(
            solution, index, 'Use on_breakdown="mask" to get the valid part, with NaN beyond it.'
        )
    return solution


def _mask(problem: Problem, u: Floats, blow_up: BlowUp) -> None:
    rows, cols = problem.marching_kept()
    counts = np.searchsorted(cols, blow_up.valid[rows])
    u = problem.in_marching_order(u)
    for row in np.flatnonzero(counts < len(cols)):
        u[row, counts[row] :] = np.nan


def _curves(problem: Problem, blow_ups: dict[int, BlowUp]) -> Floats | None:
    if not blow_ups:
        return None
    points = max(len(blow_up.curve) for blow_up in blow_ups.values())
    curves = np.full((*problem.batch_shape, points, 2), np.nan)
    for member, blow_up in blow_ups.items():
        curves[batch_index(problem, member)][: len(blow_up.curve)] = blow_up.curve
    return curves
