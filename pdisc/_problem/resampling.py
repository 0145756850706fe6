"""Edges and cell coefficients, carried over to another mesh."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from pdisc._native import kernels
from pdisc._runtime.arrays import Floats, Indices
from pdisc._runtime.machine import require_memory

# From values at nodes to values at other points, through so many nodes.
Interpolation = Callable[[Floats, Floats, Floats, int], Floats]


def centres(nodes: Floats) -> Floats:
    return nodes[:-1] + np.diff(nodes) / 2


def subdivided(nodes: Floats, parts: int) -> Floats:
    """Each step cut into equal parts."""
    if parts == 1:
        return nodes
    return kernels.cut_steps(nodes, np.array([part / parts for part in range(parts)]))


def places_in(nodes: Floats, points: Floats) -> Indices:
    """The index of the last of the monotone `nodes` that does not come after each point."""
    if nodes[-1] < nodes[0]:
        nodes, points = -nodes, -points
    return nodes.searchsorted(points, "right") - 1


def interpolated(values: Floats, nodes: Floats, points: Floats, size: int) -> Floats:
    """Along the last axis, by Lagrange's polynomial through the `size` nodes around each point."""
    size = min(size, len(nodes))
    first = np.clip(places_in(nodes, points) + 1 - size // 2, 0, len(nodes) - size)
    stencil = first + np.arange(size)[:, None]
    around, total = nodes[stencil], np.zeros((*values.shape[:-1], len(points)))
    distances = points - around
    with np.errstate(all="ignore"):
        for place, chosen in enumerate(stencil):
            factors = distances / (around[place] - around)
            factors[place] = 1
            total += values[..., chosen] * factors.prod(axis=0)
    return total


def with_its_doubt(values: Floats, nodes: Floats, points: Floats, size: int, side: int) -> Floats:
    """The `interpolated` values, moved by what other degrees say of their error.

    They move mostly to one `side`, 1 or -1. Beside a jump or a kink the degrees differ by a wiggle,
    which a march would integrate to nothing, while the true error does add up.
    """
    own, size = interpolated(values, nodes, points, size), min(size, len(nodes))
    # Symmetric data may suit one lower degree by chance.
    sizes = [size + 2] if size + 2 <= len(nodes) else [size - 1, max(2, size - 2)]
    gaps = np.array([interpolated(values, nodes, points, other) - own for other in sizes])
    return own + side * (gaps[0] + 3 * np.abs(gaps).max(axis=0))


def interpolated_edge(
    edge: Floats, nodes: Floats, points: Floats, size: int, keep_sign: bool, method: Interpolation
) -> Floats:
    """With `keep_sign`, in the logarithm where the edge has one sign."""
    signs = np.sign(edge[..., :1])
    if not (keep_sign and (np.sign(edge) == signs).all()):
        return method(edge, nodes, points, size)
    with np.errstate(all="ignore"):
        values = signs * np.exp(method(np.log(abs(edge)), nodes, points, size))
    places = places_in(nodes, points)
    return np.where(nodes[places] == points, edge[..., places], values)


def interpolated_cells(
    values: Floats,
    old: tuple[Floats, Floats],
    new: tuple[Floats, Floats],
    size: int,
    method: Interpolation,
) -> Floats:
    """From the centres of one mesh to those of another. An axis of length one stays so."""
    lengths = [len(nodes) if n > 1 else 1 for nodes, n in zip(new, values.shape, strict=True)]
    require_memory(lengths[0] * lengths[1], 3, "The coefficients are needed on a finer mesh.")
    for old_nodes, new_nodes in zip(old[::-1], new[::-1], strict=True):
        if values.shape[-1] > 1:
            values = method(values, centres(old_nodes), centres(new_nodes), size)
        values = values.T
    return values


def merged_cells(values: Floats, rows: Indices, cols: Indices, *, quickly: bool) -> Floats:
    """For the mesh of these nodes: the mean of the cells that are merged, or the middle one."""
    rows, cols = (
        nodes if count > 1 else np.arange(2)
        for nodes, count in zip((rows, cols), values.shape, strict=True)
    )
    if quickly:
        return values[np.ix_((rows[:-1] + rows[1:] - 1) // 2, (cols[:-1] + cols[1:] - 1) // 2)]
    with np.errstate(all="ignore"):
        bands = np.array([values[m:n].mean(axis=0) for m, n in pairwise(rows)])
        return np.add.reduceat(bands, cols[:-1], axis=1) / np.diff(cols)
