"""Whether a mesh resolves the data, and the nodes that it lacks if not.

Marches on two meshes can agree because both miss the same thing: a narrow peak, a wave that they
alias, or a singularity. So data that are known between the nodes are looked at there.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from pdisc._native import kernels
from pdisc._runtime.arrays import Floats, Indices

from .resampling import places_in

Profile = Callable[[Floats], Floats]  # from points to values, with the points on the last axis

SAMPLES = 4096  # along a side, at least, unless a batch is too large for that
MOST_VALUES = 2**22  # that are sampled at once
MOST_HALVINGS = 60
_MOST_ADDED = 8192  # nodes, by halving
SHORTEST_STEP = 1e-11  # as a part of the coordinate, so that a step can still be cut
# Off the middle, so that samples keep step with no wave of a round period.
SPLIT = 0.5 - 2**-0.5 / 16
# The lines across a coefficient of x and y that are sampled at first, and after a fault.
_LINES = (5, 64)


@cache
def hierarchy(parts: int) -> tuple[Floats, Indices]:
    """Fractions of a step, split again and again. Each splits those at its reach on both sides."""
    places = np.arange(parts, dtype=np.intp)
    fractions, reaches = np.linspace(0, 1, parts + 1), places & -places
    for i in np.argsort(-reaches)[:-1]:
        left, right = fractions[i - reaches[i]], fractions[i + reaches[i]]
        fractions[i] = left + SPLIT * (right - left)
    return fractions[:-1], reaches


def lacking_nodes(nodes: Floats, profile: Profile, rows: int = 1) -> Floats:
    """The points to add so that a profile of so many rows is nearly straight on every step.

    This is adaptivity by hierarchical surpluses: first among fixed samples, which find narrow
    features, and then by halving, which closes in on jumps and singular points.
    """
    wanted = min(SAMPLES, MOST_VALUES // max(rows, 1)) // (len(nodes) - 1)
    fractions, reaches = hierarchy(max(2, 2 ** int(wanted).bit_length()))
    points = kernels.cut_steps(nodes, fractions)
    with np.errstate(all="ignore"):
        values = np.ascontiguousarray(profile(points), float).reshape(-1, len(points))
        spreads = kernels.spreads(values)
        if (kept := kernels.off_chords(values, reaches, SPLIT, spreads)) is None:
            return nodes[:0]
        for reach in np.unique(reaches[1:]):  # a point brings the two that it split
            places = reach + 2 * reach * np.flatnonzero(kept[reach :: 2 * reach])
            kept[places - reach] = kept[places + reach] = True
        kept[:: len(fractions)] = True
        halved = _halved(points[kept], values[:, kept], profile, spreads)
    return np.setdiff1d(np.concatenate([points[kept], halved]), nodes)


def _halved(points: Floats, values: Floats, profile: Profile, spreads: Floats) -> Floats:
    starts, ends, at_starts, at_ends = points[:-1], points[1:], values[:, :-1], values[:, 1:]
    added, reaches = points[:0], np.array([0, 1, 0], np.intp)
    for _ in range(MOST_HALVINGS):
        middles = starts + SPLIT * (ends - starts)
        at_middles = profile(middles).reshape(len(values), -1)
        triples = np.stack([at_starts, at_middles, at_ends], axis=-1)
        triples = np.ascontiguousarray(triples).reshape(len(values), -1)
        if (off := kernels.off_chords(triples, reaches, SPLIT, spreads)) is None:
            break
        split = off[1::3] & (np.abs(ends - starts) > SHORTEST_STEP * np.abs(middles))
        split &= np.isfinite(at_middles).all(axis=0)  # or it is outside the formula's domain
        if not split.any() or len(added) > _MOST_ADDED:
            break
        added = np.append(added, middles[split])
        starts, ends = (
            np.append(starts[split], middles[split]),
            np.append(middles[split], ends[split]),
        )
        at_starts = np.hstack([at_starts[:, split], at_middles[:, split]])
        at_ends = np.hstack([at_middles[:, split], at_ends[:, split]])
    return added


def lacking_for_coefficient(
    coefficient: Callable[[Floats, Floats], Floats],
    x: Floats,
    y: Floats,
    lacking: Callable[[Floats, Profile, int], Floats] = lacking_nodes,
) -> tuple[Floats, Floats]:
    """The `lacking` nodes along x and along y, from lines that cross the whole mesh."""

    def along(nodes: Floats, across: Floats, at: Callable[[Floats, Floats], Floats]) -> Floats:
        shape = at(nodes[:2], across[:2]).shape
        found = nodes[:0]
        for count in _LINES[: shape[0]] if shape[1] > 1 else ():
            fractions = (np.arange(count if shape[0] > 1 else 1) + SPLIT) / count
            lines = across[0] + (across[-1] - across[0]) * fractions
            found = lacking(nodes, lambda points: at(points, lines), len(lines))  # noqa: B023
            if not len(found):
                break
        return found

    return (
        along(x, y, lambda points, lines: coefficient(points[:, None], lines[None]).T),
        along(y, x, lambda points, lines: coefficient(lines[:, None], points[None])),
    )


def joined(nodes: Floats, others: Sequence[Floats]) -> Floats:
    """The nodes, with those of the others that are not so near one that a step would vanish."""
    if not any(map(len, others)):
        return nodes
    extra = np.unique(np.concatenate(others))
    places, least = places_in(nodes, extra), SHORTEST_STEP / 8 * np.abs(extra)
    following = nodes[np.minimum(places + 1, len(nodes) - 1)]
    gaps = np.minimum(np.abs(extra - nodes[places]), np.abs(extra - following))
    apart = np.minimum(gaps, np.diff(extra, prepend=-np.inf)) > least
    return np.union1d(nodes, extra[apart])[:: 1 if nodes[1] > nodes[0] else -1].copy()


def less_tight(nodes: Floats, own: Floats) -> Floats:
    """Without the last three halvings wherever those ran out, but with a mesh's `own` nodes."""
    if len(nodes) == len(own):
        return nodes
    steps = np.abs(np.diff(nodes))
    if steps.min() > 1e3 * SHORTEST_STEP * np.abs(nodes).max():
        return nodes
    dropped = np.zeros(len(nodes), dtype=bool)
    for i in np.flatnonzero(steps < 2 * np.maximum(SHORTEST_STEP * np.abs(nodes[1:]), steps.min())):
        dropped |= np.abs(nodes - nodes[i]) < 4 * steps[i]
    return nodes[~dropped | np.isin(nodes, own)]


def jumping_steps(values: Floats, nodes: Floats) -> Indices:
    """The steps of sampled data at or beside a jump, in any row.

    A jump bends three steps. It must be eight times the bends just beyond those, which noise hardly
    ever is, and above a ten-thousandth of the range, which the rounding of a table is not.
    """
    values = values.reshape(-1, len(nodes))
    if len(nodes) < 8:  # too few to compare bends: one step must then make nearly all the change
        changes = np.abs(np.diff(values))
        alone = changes > 0.9 * changes.sum(axis=1, keepdims=True) + 1e-12 * np.abs(values[:, :1])
        return np.flatnonzero(alone.any(axis=0) & (len(nodes) > 3))
    with np.errstate(all="ignore"):
        steps = np.diff(nodes)
        bends = np.abs(np.diff(np.diff(values) / steps, 2) * steps[1:-1]) / 2
        padded, count = np.pad(bends, [(0, 0), (6, 6)]), bends.shape[1]
        nearby = np.max([padded[:, k : k + count] for k in (0, 1, 2, 3, 9, 10, 11, 12)], axis=0)
        least = 1e-4 * np.ptp(values, axis=1, keepdims=True) + 1e-12 * np.abs(values[:, :1])
        bent = (bends > np.maximum(8 * nearby, least)).any(axis=0)
    return np.flatnonzero(np.convolve(bent, np.ones(3)))


def has_jump(values: Floats, nodes: Floats) -> bool:
    return bool(len(jumping_steps(values, nodes)))
