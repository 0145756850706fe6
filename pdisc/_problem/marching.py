"""The bare march of a checked problem, on which the solvers build."""

from pdisc._native import kernels
from pdisc._runtime.arrays import Floats, Indices
from pdisc._runtime.threads import run, threads_for

from .discretization import Kernel
from .output import for_kernels, is_worth_streaming
from .problem import Problem


def march_into(
    u: Floats, problem: Problem, kernel: Kernel, workers: int | None, *, progress: bool = False
) -> Indices:
    """Fill `u` with the kept values, and NaN where they rest on a breakdown.

    Returns, for each problem of the batch, the flat index in marching order of its first bad
    node. That is the number of nodes if it has none.
    """
    (x_edge, y_edge), (rows, cols) = problem.marching_edges(), problem.marching_kept()
    flat, is_copy = for_kernels(u, (*x_edge.shape[:2], len(rows), len(cols)))
    along_x, along_y = problem.corner.along_x, problem.corner.along_y
    out, streaming = problem.in_marching_order(flat), is_worth_streaming(u)
    nanoseconds = len(x_edge) * problem.node_count * kernel.cell_time
    workers = 1 if kernel.holds_gil else threads_for(nanoseconds, workers)
    title = "march" if progress else None
    job = kernels.March(
        kernel, along_x, along_y, x_edge, y_edge, rows, cols, out, streaming, workers
    )
    run(job, workers, nanoseconds, holds_gil=kernel.holds_gil, progress=title)
    kernel.check()
    if is_copy:
        u[...] = flat.reshape(u.shape)
    return job.first_bad
