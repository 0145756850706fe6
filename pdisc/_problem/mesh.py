"""The nodes of a rectangular mesh, its corners, and the nodes that are kept."""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pdisc._native import kernels
from pdisc._runtime.arrays import (
    SMALLEST,
    Floats,
    Indices,
    first_unusable,
    real_array,
    whole_number,
)
from pdisc._runtime.errors import InputError, one_of


class Corner(NamedTuple):
    """Where a march starts, and the edges along x and along y that meet there."""

    name: str
    number: int
    along_x: int  # the direction of the march: +1 or -1
    along_y: int
    x_edge: str
    y_edge: str

    @property
    def unknown(self) -> tuple[int, int]:
        """The offset in a cell of the value that is solved for."""
        return int(self.along_x > 0), int(self.along_y > 0)


CORNERS = {
    corner.name: corner
    for corner in (
        Corner("bottom-left", 0, 1, 1, "bottom", "left"),
        Corner("bottom-right", 1, -1, 1, "bottom", "right"),
        Corner("top-left", 2, 1, -1, "top", "left"),
        Corner("top-right", 3, -1, -1, "top", "right"),
    )
}


def corner_named(name: object) -> Corner:
    return CORNERS[one_of("corner", name, CORNERS)]


def checked_nodes(name: str, given: ArrayLike) -> Floats:
    """A read-only copy of strictly monotone nodes."""
    nodes = real_array(name, given)
    if nodes.ndim != 1 or len(nodes) < 2:
        raise InputError(
            f"{name} has the shape {nodes.shape}: give the nodes of one axis, two or more, "
            "as a one-dimensional array."
        )
    if not kernels.is_monotone(nodes):
        raise InputError(_fault_in(name, nodes))
    nodes.setflags(write=False)
    return nodes


def _fault_in(name: str, nodes: Floats) -> str:
    if fault := first_unusable(nodes, allow_zero=True):
        return f"{name}[{fault[0][0]}] is {fault[1]}: nodes must be finite."
    with np.errstate(over="ignore"):
        steps = np.diff(nodes)
    direction = 1 if 2 * np.count_nonzero(steps > 0) >= np.count_nonzero(steps) else -1
    i = int(np.argmax((direction * steps < SMALLEST) | np.isinf(steps)))
    pair = f"{name}[{i}] = {float(nodes[i])!r} and {name}[{i + 1}] = {float(nodes[i + 1])!r}"
    if direction * steps[i] > 0:
        return f"The step between {pair} is out of range: rescale {name}."
    return (
        f"The nodes {pair} are {'repeated' if steps[i] == 0 else 'out of order'}: {name} must be "
        "strictly monotone (increasing or decreasing)."
    )


def checked_every(every: int | tuple[int, int]) -> tuple[int, int]:
    if not isinstance(every, (tuple, list)):
        every = whole_number("every", every, 1)
        return every, every
    if len(every) != 2:
        raise InputError(f"every must be a whole number or a pair (kx, ky), not {every!r}.")
    return whole_number("every", every[0], 1), whole_number("every", every[1], 1)


@lru_cache(maxsize=16)
def kept_nodes(count: int, every: int) -> Indices:
    """Every so-many-th index, and always the last. The array is shared, so it is read-only."""
    kept = np.append(np.arange(0, count - 1, min(every, count)), count - 1).astype(np.intp)
    kept.flags.writeable = False
    return kept


def with_nodes_beyond(nodes: Floats) -> Floats:
    """The nodes with one more beyond each end, for schemes that take centred steps.

    It lies on the cubic, in the index, through the last four. Where that would make the step jump,
    the last two steps are continued in their ratio.
    """
    beyond = []
    for end in (nodes[:4].tolist(), nodes[:-5:-1].tolist()):
        steps = [later - node for node, later in pairwise(end)]
        step = 3 * (steps[0] - steps[1]) + steps[2] if len(steps) == 3 else 0
        if not 1 / 4 < step / steps[0] < 4:
            step = steps[0] * (steps[0] / steps[:2][-1])
        beyond.append(end[0] - step)
    wide = np.empty(len(nodes) + 2)
    wide[0], wide[1:-1], wide[-1] = beyond[0], nodes, beyond[1]
    return wide


def is_rough(nodes: Floats) -> bool:
    """Whether the steps are too irregular for a scheme that takes centred ones.

    On a smooth mesh of N steps, their second differences are about 1/N**2 of a step. Where they
    are more like 1/N, such a scheme falls to first order; and under 2% they do little harm.
    """
    steps = len(nodes) - 1
    return steps >= 4 and kernels.mean_square_bend(nodes) > max(3 / steps, 0.02) ** 2
