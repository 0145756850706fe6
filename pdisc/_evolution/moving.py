"""Takes the nodes and values of time levels to other points, as an element of a group does."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pdisc._runtime.errors import InputError

from .levels import Levels, Values, open_grid, points_for, rises_over_a_period

# From arrays that broadcast together to their images, both by the names of all variables.
Change: TypeAlias = Callable[[Mapping[str, Values]], Mapping[str, Values]]


def moved(
    levels: Levels, variables: Sequence[str], complex_names: Collection[str], change: Change
) -> Levels:
    """The levels must stay flat in time, and their meshes rectangular. Nodes may then fall."""
    *space, time = variables
    reached = ~np.isnan(levels.nodes[0][:, 0])

    def images_of(own: Levels) -> dict[str, Values]:
        shape = own.values.shape[1:]
        points = dict(zip(variables, open_grid(own.nodes, own.t), strict=True))
        for name, values in zip(own.names, own.values, strict=True):
            points[name] = values if name in complex_names else values.real
        with np.errstate(all="ignore"):
            return {name: np.broadcast_to(image, shape) for name, image in change(points).items()}

    images = images_of(levels)
    if not all(np.isfinite(image[reached]).all() for image in images.values()):
        raise InputError(
            "The element takes some of the result's points to no finite place or value."
        )
    t = _coordinate(time, images[time], reached, None)[:, 0]
    nodes = tuple(_coordinate(name, images[name], reached, k) for k, name in enumerate(space))
    for name, steps in zip(
        variables, [*(np.diff(x[reached]) for x in nodes), np.diff(t[reached])], strict=True
    ):
        if not (np.all(steps > 0) or np.all(steps < 0)):
            raise InputError(f"The element folds the result over along {name}.")
    values = np.stack([images[name] for name in levels.names])
    slopes = np.nan_to_num(rises_over_a_period(nodes, values))
    periodic = levels.periodic and all(
        _repeats(images, images_of(_a_period_on(levels, axis)), reached)
        for axis in range(len(space))
    )
    return replace(
        levels,
        t=t,
        nodes=nodes,
        values=values,
        slopes=slopes * periodic,
        phases=np.zeros(slopes.shape),
        periodic=periodic,
        points=levels.points if periodic else levels.points or points_for(8),
    )


def _coordinate(name: str, image: Values, reached: Values, axis: int | None) -> Values:
    """[time, node]: the image along its own axis, which must not vary along the others."""
    own = image[(slice(None), *(slice(None if k == axis else 1) for k in range(image.ndim - 1)))]
    if np.abs(image - own)[reached].max() > 1e-12 * np.abs(image[reached]).max():
        raise InputError(
            f"The element makes the new {name} vary along another axis, so the moved values would "
            "lie on no rectangular mesh at fixed times. Apply `transform`'s formulas to the arrays."
        )
    return np.array(own.reshape(len(own), -1), float)


def _a_period_on(levels: Levels, axis: int) -> Levels:
    nodes = list(levels.nodes)
    periods = nodes[axis][:, -1] - nodes[axis][:, 0]
    nodes[axis] = nodes[axis] + periods[:, None]
    slopes, phases = (
        (trend[..., axis] * periods)[(..., *[None] * len(nodes))]
        for trend in (levels.slopes, levels.phases)
    )
    values = levels.values * np.exp(1j * phases) if phases.any() else levels.values
    return replace(levels, nodes=tuple(nodes), values=values + slopes)


def _repeats(images: Mapping[str, Values], later: Mapping[str, Values], reached: Values) -> bool:
    """Whether the next period has the same images, but for a constant at each time."""
    for name, image in images.items():
        rises = (later[name] - image)[reached].reshape(reached.sum(), -1)
        if not np.abs(rises - rises[:, :1]).max() <= 1e-10 * np.abs(later[name][reached]).max():
            return False
    return True
