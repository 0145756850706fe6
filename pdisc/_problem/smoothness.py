"""Features of the data that are faint, and yet spoil a result to a tolerance.

A small jump beside a node looks the same on every finer mesh, and so does a low peak between the
nodes. So a side is cut into panels, and a panel is split until a polynomial fits its samples.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pdisc._native import kernels
from pdisc._runtime.arrays import Floats

from .resampling import places_in
from .resolution import (
    MOST_HALVINGS,
    MOST_VALUES,
    SAMPLES,
    SHORTEST_STEP,
    SPLIT,
    Profile,
    hierarchy,
    lacking_nodes,
)

_PANELS = 16
_BOUNDS = np.arange(_PANELS) / _PANELS
_DEGREE = 11
_LEAST_SAMPLES = 32  # in a panel
_MOST_SPLITS = 256  # noise would go on for ever, and the meshes do see that
# A panel's misfit times its share of the side, over the mean size of the data, may be this part of
# the tolerance, since the solution can magnify it; but it lies within these bounds.
_MARGIN, _LEAST_MISFIT, _MOST_MISFIT = 1e-4, 1e-14, 1e-10


def lacking_for_tolerance(nodes: Floats, profile: Profile, rows: int, tol: float) -> Floats:
    """The `lacking_nodes`, and those that close in on what is not smooth."""
    if rows * _PANELS * _LEAST_SAMPLES > MOST_VALUES:
        return lacking_nodes(nodes, profile, rows)
    allowed = min(max(_MARGIN * tol, _LEAST_MISFIT), _MOST_MISFIT)
    with np.errstate(all="ignore"):
        splits, widths = _splits(nodes[0], nodes[-1], profile, rows, allowed)
    steps = np.abs(kernels.steps_of(nodes)[0])
    if not len(splits) and steps.max() <= 2 * abs(nodes[-1] - nodes[0]) / _PANELS:
        return splits
    needed = splits[widths < 2 * steps[places_in(nodes, splits)]]
    return np.union1d(lacking_nodes(nodes, profile, rows), needed)


def is_resolved(nodes: Floats, refined: Floats) -> bool:
    """Whether the nodes that were added resolve smooth data, and did not close in on a point."""
    if len(refined) == len(nodes):
        return True
    shortest = np.abs(np.diff(refined)).min() / abs(nodes[-1] - nodes[0])
    return bool(shortest > 0.01 / SAMPLES) and len(refined) - len(nodes) < _MOST_SPLITS / 2


def _splits(
    first: float, last: float, profile: Profile, rows: int, allowed: float
) -> tuple[Floats, Floats]:
    """The points at which panels were split, and the widths of those panels."""
    bounds = kernels.cut_steps(np.array([first, last]), _BOUNDS)
    starts, ends = bounds[:-1], bounds[1:]
    splits = widths = bounds[:0]
    allowances = None
    for _ in range(MOST_HALVINGS):
        room = min(SAMPLES // _PANELS, MOST_VALUES // (rows * len(starts)))
        fractions, basis = _fit(max(_LEAST_SAMPLES, 2 ** (room.bit_length() - 1)))
        lengths = ends - starts
        points = starts[:, None] + lengths[:, None] * fractions
        points[:, -1] = ends
        values = profile(points.ravel()).reshape(-1, len(fractions))
        misfits = np.abs(values - values @ basis @ basis.T).max(axis=1).reshape(-1, len(starts))
        if allowances is None:
            inner = np.abs(values[:, 1:-1:16]).reshape(len(misfits), -1)
            allowances = inner.sum(axis=1, keepdims=True) * (
                allowed * abs(last - first) / inner.shape[1]
            )
        is_off = ~(misfits * np.abs(lengths) <= allowances).all(axis=0)
        if not is_off.any() or len(splits) + is_off.sum() > _MOST_SPLITS:
            break
        is_off &= np.abs(lengths) > SHORTEST_STEP * np.abs(starts)
        if not is_off.any():
            break
        middles = (starts + SPLIT * lengths)[is_off]
        splits, widths = np.append(splits, middles), np.append(widths, np.abs(lengths[is_off]))
        starts, ends = np.append(starts[is_off], middles), np.append(middles, ends[is_off])
    return splits, widths


@cache
def _fit(parts: int) -> tuple[Floats, Floats]:
    """Where a panel is sampled, and an orthonormal basis of the polynomials there."""
    fractions = np.append(hierarchy(parts)[0], 1)
    basis, _ = np.linalg.qr(legendre.legvander(2 * fractions - 1, _DEGREE))
    return fractions, basis
