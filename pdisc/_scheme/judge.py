"""The error of a user's scheme, from marches on other meshes.

A march on a finer mesh tells the error, but costs four times the march itself. So the check first
tries a coarser mesh, which has been given every node that the data need. If that is close at every
node that the two share, the finer of them is closer still to the solution.
"""

import math
from dataclasses import replace

import numpy as np

from pdisc._native import kernels
from pdisc._problem.edges import EdgeFunctions
from pdisc._problem.judge import (
    DOUBTFUL_ERROR,
    DOUBTFUL_MISMATCH,
    JUMP_IN_DATA,
    SHARP_KINK,
    Findings,
    Judge,
    coarse_mesh,
    mismatched_edges,
)
from pdisc._problem.problem import Nodes, Problem
from pdisc._problem.resampling import centres, subdivided
from pdisc._problem.resolution import has_jump, joined
from pdisc._problem.trials import (
    coarsened,
    corner_nodes,
    lacking,
    marched,
    on_mesh,
    only,
    with_jumps_moved,
    with_samples_between,
)
from pdisc._runtime.arrays import Floats, Indices
from pdisc._runtime.errors import InputError, UndecidedError

Lacking = tuple[list[Floats], list[Floats]]
Members = range | Indices  # of a batch

# A gap to a coarser march that leaves an error under 10% at any order above 0.4.
_SMALL_GAP = 0.03
_UNRELATED = 0.3  # a larger gap no longer grows with the step, so it tells no order
_UNKNOWN_GAPS = np.array([np.inf])
# From one gap to the next, at half the step. First order gives 0.5, and a pole about 1.
_STALLED_RATIO, _SLOWEST_RATIO = 0.6, 0.9
_ROUNDING = 1e-9  # a smaller part of a value may be all rounding, and is no scale
_LARGE_JOB = 1e6  # cells
_MOST_TRIAL_CELLS = 2e8  # or, if that is more, sixteen times the job's own
_NO_PDE = (
    "since the scheme tends to no PDE as the mesh is refined. Write its steps as x[1] - x[0] and "
    "y[1] - y[0], not as numbers or parameters"
)


class JudgeByTrials(Judge):
    def noting(self, problem: Problem, functions: EdgeFunctions) -> Problem:
        return with_samples_between(problem, functions) if problem.scheme.tends_to_pde else problem

    def examine_march(
        self, problem: Problem, u: Floats, first_bad: Indices, workers: int | None
    ) -> Findings:
        members: Members = range(len(first_bad))
        if not problem.is_whole(first_bad):
            members = np.flatnonzero(first_bad == problem.node_count)
        if not len(members):
            return Findings({})
        if condition := problem.unmet_condition(u):
            return Findings({}, condition)
        try:
            if not problem.scheme.tends_to_pde:
                unchecked = f"The accuracy cannot be checked, {_NO_PDE}; or pass check=False."
                return Findings({}, unchecked)
            return Findings({}, _doubt(problem, problem.by_problem(u), members, workers))
        except (InputError, MemoryError, UndecidedError) as error:  # the result must not be lost
            return Findings({}, f"The accuracy could not be checked on another mesh: {error}")

    def estimate_error(self, problem: Problem, u: Floats) -> tuple[Floats, str | None]:
        if not problem.scheme.tends_to_pde:
            raise InputError(f"The error cannot be estimated, {_NO_PDE}.")
        extra = lacking(problem)
        if problem.solver == "march" and not any(extra) and not problem.scheme.is_wide:
            given = problem.by_problem(u)
        else:
            given = _finer(problem, extra, 1, None)
        finer = _finer(problem, extra, 2, None)
        exact = _extrapolated(given, finer, problem.scheme.order or 1).reshape(u.shape)
        with np.errstate(all="ignore"):
            errors = np.where(np.isnan(exact) & ~np.isnan(u), np.inf, np.abs(u - exact))
        doubt = JUMP_IN_DATA if _samples_jump(problem, extra) else None
        return errors, problem.unmet_condition(u) or doubt

    def examine_four_edges(
        self, problem: Problem, u: Floats, workers: int | None
    ) -> tuple[float, str | None]:
        if not u.size:
            return 0.0, None
        u, given = problem.by_problem(u), marched(problem, workers)
        order, exact = problem.scheme.order, given
        if order:
            extra = lacking(problem)
            base = _finer(problem, extra, 1, workers) if any(extra) else given
            exact = _extrapolated(base, _finer(problem, extra, 2, workers), order)
        sizes = _largest(u)

        def on_far_edges(first: Floats, second: Floats) -> Floats:
            with np.errstate(all="ignore"):
                top, right = first[..., -1:] - second[..., -1:], (first - second)[..., -1:, :]
            return _relative(np.maximum(_largest(top), _largest(right)), sizes)

        # Edges that come from a march by this very scheme belong together, too.
        mismatches = np.minimum(on_far_edges(u, exact), on_far_edges(u, given))
        mismatch = float(mismatches.max())
        doubts = on_far_edges(exact, given) if order else DOUBTFUL_ERROR
        if not np.isfinite(exact).all():
            return mismatch, (
                "The edges cannot be checked, since a march from bottom and left breaks down: "
                "their solution may blow up inside the domain, and the result be meaningless."
            )
        if (mismatches > doubts + DOUBTFUL_MISMATCH).any():
            return mismatch, mismatched_edges(mismatch)
        if not order:
            return mismatch, f"The accuracy cannot be checked, {_NO_PDE}."
        error = float(_relative(_largest(u - exact), sizes).max())
        return mismatch, _too_coarse(problem, error) if error > DOUBTFUL_ERROR else None


def _doubt(problem: Problem, u: Floats, members: Members, workers: int | None) -> str | None:
    """The warning that these members of the batch deserve."""
    extra = lacking(problem)
    (x_name, y_name), (x_edge, y_edge) = corner_nodes(problem), problem.corner_edges()
    is_sharp = _is_sharp(problem, x_name, x_edge) or _is_sharp(problem, y_name, y_edge)
    gaps = _UNKNOWN_GAPS
    if is_sharp and (cases := with_jumps_moved(problem)):
        doubts = (_doubt(case, u, members, workers) for case in cases)
        return next(
            (f"{doubt} An edge seems to jump between two nodes." for doubt in doubts if doubt), None
        )
    for factor in _coarsenings(problem, len(members)):
        if len(members) < len(u):
            problem, u = only(problem, members), u[members]
        found = _gaps_to_coarser(problem, u, extra, factor, workers)
        # A sharp feature of an edge may lie between the nodes that the two meshes share.
        if found is None and not is_sharp:
            return None
        wider, gaps = gaps, np.zeros(len(u)) if found is None else found
        doubted = is_sharp | ~((gaps <= _SMALL_GAP) | _converge_clearly(problem, wider, gaps))
        members, gaps = doubted.nonzero()[0], gaps[doubted]
        if not len(members):
            return None
    if len(members) < len(u):
        problem, u = only(problem, members), u[members]
    return _doubt_by_refining(problem, u, extra, gaps, workers)


def _is_sharp(problem: Problem, name: str, edge: Floats) -> bool:
    return kernels.largest_kink(edge) > SHARP_KINK and f"{name}_samples" not in problem.arrays


def _coarsenings(problem: Problem, members: int) -> list[int]:
    """Few cells prove little, so they are tried only where they save much work."""
    least_cells = 4 if members * problem.node_count > _LARGE_JOB else 12
    cells = min(len(problem.x), len(problem.y)) - 1
    return [4, 2] if cells >= 64 else [2] if cells >= 2 * least_cells else []


def _converge_clearly(problem: Problem, wider: Floats, gaps: Floats) -> np.ndarray:
    """Whether the gaps to steps four and two times as long fall as the order says, to little."""
    if not (wider < _UNRELATED).any():
        return wider < _UNRELATED
    growth = 2 ** (problem.scheme.order or 1)
    with np.errstate(all="ignore"):
        is_regular = (wider < _UNRELATED) & (np.abs(wider / gaps / (growth + 1) - 1) < 0.15)
    return is_regular & (gaps / (growth - 1) < DOUBTFUL_ERROR / 2)


def _gaps_to_coarser(
    problem: Problem, u: Floats, extra: Lacking, factor: int, workers: int | None
) -> Floats | None:
    """For each member, as a part of its range, which no offset can hide. None if all are small."""
    trial, shared = coarsened(problem, factor)
    if any(extra):
        mesh = joined(trial.x, extra[0]), joined(trial.y, extra[1])
        trial = on_mesh(problem, mesh, trial.kept_coordinates())
        _require_affordable(problem, trial)
    coarse = marched(trial, workers)
    compared, worst = kernels.compare(u, shared[0], shared[1], coarse)
    if worst <= _SMALL_GAP:
        return None
    gaps, low, high = compared
    return _relative(gaps, _scales(problem, low, high, coarse)[1])


def _doubt_by_refining(
    problem: Problem, u: Floats, extra: Lacking, gaps: Floats, workers: int | None
) -> str | None:
    """Halve the steps until the error, and what further halving could add to it, are known."""
    everywhere: Nodes = np.arange(u.shape[2]), np.arange(u.shape[3])
    last, error = u, 0.0
    for parts in (2, 4, 8):
        try:
            finer = _finer(problem, extra, parts, workers)
        except InputError:
            if parts == 2:
                raise
            break
        errors, low, high = kernels.compare(u, *everywhere, finer)[0]
        sizes, ranges = _scales(problem, low, high, finer)
        changes = kernels.compare(last, *everywhere, finer)[0][0]
        wider, gaps = gaps, _relative(changes, ranges)
        errors, changes = _relative(errors, sizes), _relative(changes, sizes)
        with np.errstate(all="ignore"):
            ratios = np.where(wider < _UNRELATED, gaps / wider, 1)
        ratios = np.clip(np.nan_to_num(ratios), 0.25, _SLOWEST_RATIO)
        if errors.max() > DOUBTFUL_ERROR:
            order = problem.scheme.order or 1
            return _too_coarse(problem, float((errors + changes / (2**order - 1)).max()))
        # Beyond a pole the gaps stay as they are, however small beside a large value.
        stalled = (ratios >= _STALLED_RATIO) & (gaps > _SMALL_GAP)
        error = float((errors + changes * ratios / (1 - ratios)).max())  # a geometric series
        if error <= DOUBTFUL_ERROR and not stalled.any():
            return None
        last = finer
    if error > DOUBTFUL_ERROR and not stalled.any():
        return _too_coarse(problem, error)
    return (
        "The mesh is too coarse to tell the error: finer ones give other values, which do not "
        "settle. The solution may be singular, or blow up in the domain."
    )


def _finer(problem: Problem, extra: Lacking, parts: int, workers: int | None) -> Floats:
    """The kept values on the mesh with the extra nodes, and each step cut into parts."""
    x, y = (
        subdivided(joined(problem.x, extra[0]), parts),
        subdivided(joined(problem.y, extra[1]), parts),
    )
    _require_affordable(problem, replace(problem, x=x, y=y))
    return marched(on_mesh(problem, (x, y), problem.kept_coordinates()), workers)


def _require_affordable(problem: Problem, trial: Problem) -> None:
    members = math.prod(problem.batch_shape)
    if members * trial.node_count > max(_MOST_TRIAL_CELLS, 16 * members * problem.node_count):
        raise InputError(
            f"The data need some {len(trial.x)} x {len(trial.y)} nodes, so this mesh is too coarse."
        )


def _scales(problem: Problem, low: Floats, high: Floats, other: Floats) -> tuple[Floats, Floats]:
    """The largest size of each unknown on some kept nodes, and its range with the edges."""
    edges = np.concatenate(problem.corner_edges(), axis=-1)
    sizes = np.maximum(np.maximum(high, -low), _ROUNDING * np.abs(edges).max(axis=-1))
    ranges = np.maximum(high, edges.max(axis=-1)) - np.minimum(low, edges.min(axis=-1))
    ranges = np.clip(ranges, _ROUNDING * sizes, 2 * sizes)
    if sizes.shape[1] > 1:
        # An unknown of a system that starts from zero, and whose size changes with the mesh, is
        # all error. It has no size of its own, and takes that of the others.
        others = _largest(other)
        vanishes = ~edges.any(axis=-1) & (np.minimum(sizes, others) < np.maximum(sizes, others) / 2)
        sizes, ranges = (
            np.where(vanishes, s.max(axis=1, keepdims=True), s) for s in (sizes, ranges)
        )
    return sizes, ranges


def _largest(values: Floats) -> Floats:
    """The largest magnitude of each unknown in each problem: infinite if a value is missing."""
    largest = np.abs(values).max(axis=(2, 3))
    return np.where(np.isnan(largest), np.inf, largest)


def _relative(gaps: Floats, scales: Floats) -> Floats:
    """For each problem, that of its worst unknown."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(np.where(gaps > 0, gaps / scales, 0), nan=np.inf, posinf=np.inf).max(
            axis=1
        )


def _extrapolated(given: Floats, finer: Floats, order: int) -> Floats:
    """Richardson's extrapolation from a mesh and its bisection."""
    with np.errstate(all="ignore"):
        return finer + (finer - given) / (2**order - 1)


def _samples_jump(problem: Problem, extra: Lacking) -> bool:
    """Whether data jump in a place that no extra nodes close in on."""
    for name, nodes in corner_nodes(problem).items():
        if f"{name}_samples" not in problem.arrays and has_jump(problem.edges[name], nodes):
            return True
    x, y = centres(problem.x), centres(problem.y)
    for axis, (nodes, others) in enumerate([(x, y), (y, x)]):
        few = slice(None, None, 1 + len(others) // 16)
        lines = [(a if axis else a.T)[few] for a in problem.scheme.coefficient_arrays()]
        for coefficient in () if extra[axis] else problem.scheme.coefficient_functions():
            at = (x[few, None], y[None]) if axis else (x[:, None], y[None, few])
            lines.append(coefficient(*at) if axis else coefficient(*at).T)
        if any(values.shape[1] > 1 and has_jump(values, nodes) for values in lines):
            return True
    return False


def _too_coarse(problem: Problem, error: float) -> str:
    order = problem.scheme.order or 1
    advice = ["The solution may also blow up in the domain."] if error > _UNRELATED else []
    if order == 1:
        advice.append("Scheme.from_pde gives a scheme of second order.")
    return coarse_mesh(problem, error, order, " ".join([*advice, "Or pass tol=."]))
