"""Krogstad's exponential Runge-Kutta method, of order 4, on Fourier modes in a moving frame.

The linear part is integrated exactly. With `tol`, each step is taken both whole and in two halves,
and their difference is its error: an embedded estimate would be blind to forcing. Steps are rungs
of a ladder in ratios of sqrt(2), so that weights serve again, and rounding cannot steer them.
"""

from __future__ import annotations

import math

import numpy as np

from pdisc._runtime.arrays import Floats

from ..driver import NOT_FINITE, STEP_VANISHED, Report, Stuck
from ..fourier.mesh import Mesh, one_period
from ..fourier.operators import Block
from ..fourier.start import Start, prepared
from ..fourier.transforms import library
from ..levels import Level, points_for
from ..problem import InitialValueProblem
from .exponential_step import Step

_DOUBLING = 15  # the difference of a whole step from two halves, over the error of those
_ROOM_TO_GROW = 0.1  # of the allowed error: below it, the next rung would be allowed too
_PATIENCE = 16  # steps after a rejection, before the step may grow again
# The first step, on the ladder. Forcing could vanish at all stages of a long one.
_FIRST_RUNG, _FIRST_RUNG_IF_FORCED = -12, -28
_LARGEST_GROWTH = 5  # the logarithm of the factor by which rounding may grow until it is removed
_MOST_UNCHECKED = 64  # steps between two tests of the conditions
_VALUES_BETWEEN_RETURNS = 1e6  # times steps: some tens of milliseconds


def start(problem: InitialValueProblem) -> ExponentialStepper:
    return ExponentialStepper(prepared(problem))


class ExponentialStepper:
    fewest_steps = 1  # from one stop to the next

    def __init__(self, begun: Start) -> None:
        self.space, self._frame, self._travel = begun.space, begun.frame, begun.travel
        self._problem = problem = begun.space.problem
        self._data: Floats | None = begun.data  # the first level shows them as they were given
        self.time, self.steps, self.points = problem.t.item(0), 0, points_for(problem.order)
        self._span, is_linear = abs(problem.t[-1] - problem.t[0]), not self.space.forced
        self._adaptive = problem.step is None and not is_linear
        self._step = Step(self.space, begun.blocks, self._adaptive)

        is_forced = any(product.has(problem.system.t) for product in self.space.split.products)
        self._rung, self._patience = _FIRST_RUNG_IF_FORCED if is_forced else _FIRST_RUNG, 0
        # Equal steps are planned from an origin to a goal.
        self._origin, self._goal, self._taken, self._planned = self.time, math.nan, 0, 0
        self._conditions, self._unchecked, self._between_checks = begun.conditions, 0, 1
        self._growth = 0 if is_linear else _growth(begun.blocks, self.space.mesh, problem.direction)
        self._grown = 0.0

    @property
    def _length(self) -> float:
        """Of a step, with its sign."""
        return self._step.weights.step

    @property
    def _clock(self) -> float:
        """The state's own time, which may differ from `time` by a rounding."""
        return self._origin + self._taken * self._length

    def _is_below(self, share: float) -> bool:
        """Whether the step is shorter than this share of the run, or lost in the clock."""
        return bool(abs(self._length) < max(share * self._span, 2e-15 * abs(self.time)))

    def advance(self, goal: float, pause: float) -> None:
        self._data = None
        if goal != self._goal:
            self._plan(goal)
        program, first = self._step.program, self._taken
        last = first + max(1, math.ceil(self._steps_until_return(pause)))
        allowed = min(_DOUBLING * self._problem.tol, 0.1) if self._adaptive else math.inf
        may_grow = self._adaptive and not self._patience and self._planned > self.fewest_steps
        least = _ROOM_TO_GROW * allowed if may_grow else 0
        with self.space.running(program):
            self._taken = program.run(
                self._origin, self._length, goal, first, last, self._step.measures, least, allowed
            )
        is_sudden = allowed <= program.error < math.inf and not program.counted_error
        if is_sudden and self._is_below(1e-12):
            # A source has switched on, and beside values of zero no error is small. Before a
            # singularity, the last step would have had an error too.
            self._taken, program.counted_error, program.error = (
                self._taken + 1,
                program.error,
                least,
            )
        taken = self._taken - first
        self.time = goal if self._taken == self._planned else self._clock
        self.steps += taken * (1 + self._adaptive)
        self._patience = max(0, self._patience - taken)
        if not program.error < allowed:
            self._reject(program.error / allowed)
        elif program.error < least and self._rung_for(program.error / allowed) > self._rung:
            self._rung, self._goal = self._rung_for(program.error / allowed), math.nan
        elif program.error < least:  # the kept times have made the step short
            self._patience = _PATIENCE
        self._look_after(taken)

    def _plan(self, goal: float) -> None:
        origin, longest = self._clock, self._problem.step or math.inf
        if self._adaptive:
            longest = self._span * 2 ** (self._rung / 2)
        count = max(self.fewest_steps, math.ceil(abs(goal - origin) / longest * (1 - 1e-9)))
        rounding = 4e-16 * max(abs(goal), abs(origin))
        self._step.weights.use((goal - origin) / count, rounding / count)
        self._origin, self._goal, self._taken, self._planned = origin, goal, 0, count

    def _steps_until_return(self, pause: float) -> float:
        values = (self.space.mesh.nodes + 100) * len(self.space.state) * (1 + 2 * self._adaptive)
        limits = [self._planned - self._taken, _VALUES_BETWEEN_RETURNS / values]
        if self._length:
            limits.append((pause - self._clock) / self._length)
        if self._growth * self._length:
            limits.append((_LARGEST_GROWTH - self._grown) / abs(self._growth * self._length))
        if self._conditions:
            limits.append(self._between_checks - self._unchecked)
        return min(*limits, self._patience or math.inf)

    def _rung_for(self, error: float) -> int:
        """Of the step whose error would be somewhat below the allowed one, which is 1 here."""
        factor = min(max(0.6 / max(error, 1e-9), 1e-4) ** 0.2, 4.5)
        return math.floor(2 * math.log2(factor * abs(self._length or self._span) / self._span))

    def _reject(self, error: float) -> None:
        self._step.take_back()
        if not self._adaptive or self._is_below(1e-15):
            cause = STEP_VANISHED if error < math.inf else NOT_FINITE
            raise Stuck(cause, self._busiest_place(), self.time)
        self._rung, self._goal, self._patience = self._rung_for(error), math.nan, _PATIENCE

    def _look_after(self, taken: int) -> None:
        problem = self._problem
        self._grown += taken * abs(self._length) * self._growth
        if self._grown >= _LARGEST_GROWTH:
            self.space.tidy()
            self._grown = 0
        self._unchecked += taken
        if self._unchecked >= self._between_checks or self.time == problem.t[-1]:
            self._between_checks = min(2 * self._between_checks, _MOST_UNCHECKED)
            self._unchecked = 0
            if self._conditions and not problem.is_trial:  # they may rest on a conserved quantity
                self._conditions.require(self.time, min(1e-3, problem.tol * self.steps))

    def jump_to(self, time: float) -> None:
        self._origin, self._goal, self._taken, self.time = time, math.nan, 0, time

    def level(self) -> Level:
        mesh, elapsed = self.space.mesh, self._clock - self._problem.t[0]
        back = 1 if self._travel is None else np.exp(-elapsed * self._travel)
        rows = np.empty((self.space.size, *self._problem.shape))
        inside = rows[one_period(len(mesh.counts))]
        for row, spectrum in enumerate(self.space.spectra(self.time)):
            if self._data is not None and row in self.space.state:
                inside[row] = self._data[row]
            else:
                inside[row] = mesh.values(spectrum * back)
        for axis in range(1, rows.ndim):
            along = rows.swapaxes(axis, 0)
            along[-1] = along[0]
        return self._frame.leave(self.time, rows)

    def _busiest_place(self) -> list[float]:
        with np.errstate(all="ignore"):
            level = self.level()
            rows = level.rows[list(self.space.state)]
            departures = np.abs(rows - np.median(rows, range(1, rows.ndim), keepdims=True))
        node = np.unravel_index(np.nan_to_num(departures).argmax(), rows.shape)[1:]
        return [float(axis[k]) for axis, k in zip(level.nodes, node, strict=True)]

    def report(self) -> Report:
        method, kept = f"exponential, with transforms by {library()}", self._frame.kept
        if self._problem.group is None:
            return Report(method, None)
        return Report(method, kept.group, kept.notes)

    def close(self) -> None:
        """Threads live only for one call."""


def _growth(blocks: list[Block], mesh: Mesh, direction: int) -> float:
    """The fastest rate at which a part of the state can grow that the products do not see.

    Such a part violates a constraint, or makes two conjugate modes differ that are both stored.
    """
    paired, rates = np.flatnonzero(mesh.weights.ravel() == 1), [0.0]
    for block in blocks:
        is_constrained = len(block.rows) > len(block.matrix)
        if (is_constrained or len(mesh.counts) > 1) and np.isfinite(block.matrix).all():
            eigenvalues = block.eigenvalues(slice(None) if is_constrained else paired)
            rates.append((direction * eigenvalues.real).max())
    return float(max(rates))
