"""Finds the place within a step at which a switch must turn."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.integrate import OdeSolver
from scipy.optimize import brentq

from pdisc._runtime.arrays import Floats

from .flow import ROUNDING, Flow

_QUARTERS = np.array([0.25, 0.5, 0.75])
_MOST_REFINEMENTS = 32


def first_crossing(
    flow: Flow, solver: OdeSolver, start: float, state: Floats
) -> tuple[float, Floats] | None:
    """The clock and the jets just after it, in the solver's last step from `start` and `state`.

    The switches' margins are sampled, and more finely wherever they bend enough to hide a dip.
    """
    first = flow.margins(start, state)
    if (first < 0).any():
        return start, state
    between, refinements = solver.dense_output(), 0
    # Intervals with the margins at their ends, and whether to look inside. The first is the last.
    pending = [(start, first, solver.t, flow.margins(solver.t, solver.y), True)]
    while pending:
        low, at_low, high, at_high, is_doubtful = pending.pop()
        if is_doubtful and refinements < _MOST_REFINEMENTS:
            refinements += 1
            inner = low + (high - low) * _QUARTERS
            clocks = [low, *inner.tolist(), high]
            samples = np.array([at_low, *map(flow.margins, inner, between(inner).T), at_high])
            bends = np.abs(np.diff(samples, 2, axis=0)).max(axis=0)
            doubts = (np.maximum(np.abs(samples[1:]), np.abs(samples[:-1])) < bends).any(axis=1)
            pending += [
                (clocks[k], samples[k], clocks[k + 1], samples[k + 1], doubts[k])
                for k in (3, 2, 1, 0)
            ]
        elif (turning := at_high < 0).any():
            known = {low: at_low[turning].min(), high: at_high[turning].min()}
            clock = _just_beyond(lambda s, k=turning: flow.margins(s, between(s))[k].min(), known)
            return clock, solver.y if clock == solver.t else between(clock)
    return None


def _just_beyond(margin: Callable[..., float], known: dict[float, float]) -> float:
    """The first clock after a root that has a negative margin. `known` has the two around it."""

    def remembered(clock: float) -> float:
        if clock not in known:
            known[clock] = margin(clock)
        return known[clock] if abs(known[clock]) > 0 else 1e-300  # a zero would end the search

    low, high = known
    brentq(remembered, low, high, xtol=ROUNDING * abs(high - low) + 1e-300, disp=False)
    return min((clock for clock, value in known.items() if value < 0), key=abs)
