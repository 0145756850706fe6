"""Time levels as the entries of a file. docs/files.md describes them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdisc._problem.result import array_entry

from .levels import Levels, Values, points_for

_NODES = ("x", "x_2", "x_3")


def stored_arrays(levels: Levels, unknowns: int) -> dict[str, Values]:
    """What is empty or zero is left out, so a plain run has only `x` and `u`."""
    arrays = dict(zip(_NODES, levels.nodes, strict=False))
    arrays["u"] = levels.values[:unknowns] if unknowns > 1 else levels.values[0]
    if len(levels.names) > unknowns:
        arrays["rates"] = levels.values[unknowns:]
    trends = {"slopes": levels.slopes, "phases": levels.phases}
    return arrays | {name: values for name, values in trends.items() if values.any()}


def stored_levels(run: Mapping[str, Any], entries: Mapping[str, Any]) -> Levels:
    """Damage raises KeyError, TypeError or ValueError."""
    unknowns, axes = len(run["dependent"]), len(run["independent"]) - 1
    names = tuple(run.get("quantities", run["dependent"]))
    nodes = tuple(array_entry(entries, name) for name in _NODES[:axes])
    if not 0 < axes <= len(_NODES) or any(x.ndim != 2 or len(x) != len(nodes[0]) for x in nodes):
        raise ValueError(f"x has the shape {array_entry(entries, 'x').shape}")
    t = array_entry(entries, "t", nodes[0].shape[:1])
    shape = len(t), *(x.shape[1] for x in nodes)
    values = values_entry(entries, "u", (unknowns, *shape) if unknowns > 1 else shape)
    values = values.reshape(unknowns, *shape)
    if len(names) > unknowns:
        rates = values_entry(entries, "rates", (len(names) - unknowns, *shape))
        values = np.concatenate([values, rates])
    trend = len(names), len(t), axes
    slopes, phases = (
        values_entry(entries, name, trend) if name in entries else np.zeros(trend)
        for name in ("slopes", "phases")
    )
    points = run.get("points", points_for(run["order"]))
    if points not in (None, *range(2, 17)):
        raise ValueError("its way of interpolating is unknown")
    return Levels(
        names=names,
        t=t,
        nodes=nodes,
        values=values,
        slopes=slopes,
        phases=phases,
        periodic=run["boundary"] == "periodic",
        points=points,
    )


def values_entry(entries: Mapping[str, Any], name: str, shape: tuple[int, ...]) -> Values:
    """Doubles, or complex numbers."""
    values = np.asarray(entries[name])
    if values.dtype.str[1:] != "c16":
        return array_entry(entries, name, shape)
    array_entry({name: values.real}, name, shape)
    return values.astype(complex, copy=False)
