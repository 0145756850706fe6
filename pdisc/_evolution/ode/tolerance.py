"""The error that a step may have in each jet.

It is relative, so that units do not matter and a small value that grows again stays right. Sizes
are measured in a way that the group's affine maps do not change, so steps keep those symmetries.
Three floors spare the steps what cannot be had, or is of no use: rounding, the first moments of a
jet that starts from rest, and the last of one that has died long before the others, if its rate
is linear and so cannot revive it.
"""

from __future__ import annotations

import numpy as np

from pdisc._runtime.arrays import Floats

from .flow import Flow
from .frame import OdeFrame
from .system import Ode

_LEAST = 1e-250
_DEAD = 1e-32  # times its own greatest size, while other jets keep theirs
_EARLY = 1e-3  # times the size that a jet at rest is about to reach


class Tolerance:
    """`allowed` is changed in place, since a solver of SciPy's reads that array at each step."""

    def __init__(self, flow: Flow, ode: Ode, frame: OdeFrame, tol: float) -> None:
        self.flow, self.tol, count = flow, tol, len(ode.rates)
        orders = np.array([k for jets in ode.jets for k in range(len(jets))])
        blocks = np.repeat(frame.blocks or range(len(ode.jets)), list(map(len, ode.jets)))
        mixed = (blocks == blocks[:, None]) & (orders == orders[:, None])
        self.mixed = mixed if mixed.sum() > count else None
        self.sized = np.array([float(jet not in frame.shifted) for jet in ode.rates])
        self.highest = np.array([float(jet == jets[-1]) for jets in ode.jets for jet in jets])
        self.derivatives = [np.flatnonzero(orders == k) for k in range(orders.max(), 0, -1)]
        self.allowed, self.floor, self.change = np.zeros((3, count))
        self.peaks, self.expected, self.noise = np.zeros((3, count))
        self.at_rest = np.zeros(count, bool)  # and with no size `expected` yet

    def _sizes(self, state: Floats, change: Floats, step: float) -> Floats:
        """The terms of each jet's Taylor series that no symmetry can shift."""
        sizes = self.sized * self._joint(state) + self.highest * change
        for jets in self.derivatives:
            sizes[jets - 1] += step * sizes[jets]
        return sizes

    def _joint(self, values: Floats) -> Floats:
        """Absolute values. Jets that the group rotates share the length of their vector."""
        if self.mixed is None:
            return np.abs(values)
        return np.hypot.reduce(self.mixed * values, axis=1, initial=0)

    def after_step(self, state: Floats, change: Floats, step: float) -> None:
        # A step across a maximum changes nothing, which says little about the next.
        self.change = np.maximum(self._joint(change), self.change / 2)
        np.add(self.tol * self._sizes(state, self.change, step), self.floor, out=self.allowed)

    def renew_floor(self, state: Floats, step: float, jacobian: Floats, noise: Floats) -> None:
        """`step` has a sign. The `noise` of the rates spreads as in an implicit Euler step."""
        try:
            response = np.abs(np.linalg.inv(np.eye(len(state)) - step * jacobian))
        except np.linalg.LinAlgError:
            response = np.eye(len(state))
        rounding = np.nan_to_num(abs(step) * response @ noise, posinf=0)
        sizes = np.abs(state)
        np.maximum(self.noise, rounding, out=self.noise)
        np.maximum(self.peaks, sizes, out=self.peaks)
        self.expected[sizes > self.expected] = 0
        alive = (sizes / (self.peaks + _LEAST)).max()
        spared = _EARLY * self.expected + _DEAD * alive * self.peaks * self.flow.programs.is_linear
        self.floor = self._joint(rounding + self.tol * spared) + _LEAST

    def first_step(self, state: Floats, longest: float) -> float:
        """A step from the clock 0 that is shorter than the problem's own times. Both have signs."""
        flow = self.flow
        step = longest / max(1, abs(longest) * _quickest(flow.jacobian(0, state)))
        self.change = self._joint(step * np.asarray(flow.rates(0, state)))
        self.at_rest |= self._sizes(state, self.change, abs(step)) == 0
        self.change = np.zeros(len(state))
        return self.look_ahead(0, state, step) / 4

    def look_ahead(self, clock: float, state: Floats, step: float) -> float:
        """Find the sizes that jets at rest reach within the step, or within the one returned."""
        flow = self.flow
        for _ in range(60 if self.at_rest.any() else 0):
            change = _picard(flow, clock + step, state, step)
            waking = self.at_rest & (self._joint(change) != 0)
            if not waking.any():
                break
            ahead = (flow.jacobian(clock + step, state + share * change) for share in (0, 1))
            if np.isfinite(change).all() and abs(step) * max(map(_quickest, ahead)) < 2:
                self.expected[waking], self.at_rest[waking] = self._joint(change)[waking], False
                break
            step /= 4
        return step


def _quickest(jacobian: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(jacobian)).max())


def _picard(flow: Flow, end: float, state: Floats, step: float) -> Floats:
    """A rough change over the step, iterated until it sets no further jet in motion."""
    change, moving = np.zeros(len(state)), -1
    while np.count_nonzero(change) > moving:
        moving = int(np.count_nonzero(change))
        change = step * np.asarray(flow.rates(end, state + change))
    return change
