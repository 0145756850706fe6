"""A derivation's action and frame, from the plain data that a pickle holds of them."""

from __future__ import annotations

import functools
import math
from typing import Any

from pdisc._runtime.time_limit import bounded, work_limit
from pdisc.theory import DiscreteAction, Frame
from pdisc.theory._charts.conjugated import mesh_chart
from pdisc.theory._charts.curves import CurveChart
from pdisc.theory._frames.automatic import default_candidates, needs_mesh_first
from pdisc.theory._frames.elimination import Elimination
from pdisc.theory._frames.frame import Candidate, ChartFrame
from pdisc.theory._inside import chart_of, frame_of


def record_of(action: DiscreteAction) -> dict[str, Any]:
    return {
        "group": action.group,
        "mesh": action.mesh,
        "differences": action.differences,
        "is_curve": isinstance(chart_of(action), CurveChart),
    }


def action_from(record: dict[str, Any]) -> DiscreteAction:
    """The mesh was checked when it was made. No clock may keep a pickle from loading."""
    make = CurveChart if record["is_curve"] else mesh_chart
    with work_limit(math.inf):
        chart = make(chart_of(record["group"]), record["mesh"] or "generic", record["differences"])
        return DiscreteAction(record["group"], chart)


def section_of(frame: Frame) -> dict[str, Any]:
    own = frame_of(frame)
    return {"equations": own.cross_section, "is_automatic": own.candidates is not None}


@bounded
def frame_from(action: DiscreteAction, section: dict[str, Any]) -> Frame:
    """An automatic frame makes the same choices again, and then grows as formulas need it to."""
    chart = chart_of(action)
    if not section["is_automatic"]:
        return action.moving_frame(section["equations"])
    chosen = [Candidate(e.lhs, chart.from_user(e.lhs), (int(e.rhs),)) for e in section["equations"]]
    first = ChartFrame(Elimination(chart), [], lambda _: chosen)
    first.grow()
    later = functools.partial(default_candidates, chart)
    frame = ChartFrame(first.elimination, first.section, later)
    frame.expands = not needs_mesh_first(chart)
    return Frame(action, frame)
