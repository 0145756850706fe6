"""Krogstad's exponential Runge-Kutta method, of order 4, on Fourier modes in a moving frame.

The linear part is integrated exactly. With `tol`, each step is taken both whole and in two halves,
and their difference is its error: an embedded estimate would be blind to forcing. Steps change by
powers of sqrt(2), so that their weights can be used again, and rounding cannot steer them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory

from ..driver import NOT_FINITE, STEP_VANISHED, Report, Stuck
from ..fourier.calls import MINUS_ONE, ONE, Array, Kind, Sweep, Table, add, aligned_zeros, squares
from ..fourier.checks import Conditions, require_allowed_data, require_well_posed
from ..fourier.frame import Frame
from ..fourier.loop import Measure, Program
from ..fourier.mesh import Mesh, one_period
from ..fourier.operators import Block, Operators, applied
from ..fourier.space import Fields, Space
from ..fourier.symbolic.pencil import pencil_of
from ..fourier.symbolic.split import split_of
from ..fourier.transforms import library
from ..levels import Level, points_for
from ..problem import InitialValueProblem
from .exponential_weights import STAGES, WEIGHTS, fill_weights

_DOUBLING = 15  # the difference of a whole step from two halves, over the error of those
_PATIENCE = 16  # steps after a rejection, before the step may grow again
_NODES_BETWEEN_RETURNS = 1e6  # times steps: some tens of milliseconds
_CACHED_BYTES = 2**25  # of weights for steps that may come again
_LESS_MEMORY = "Use fewer nodes."


def start(problem: InitialValueProblem) -> ExponentialStepper:
    """Raise `NotForFourier` for an equation of another kind, and `InputError` for bad data."""
    return ExponentialStepper(*prepared(problem))


def prepared(problem: InitialValueProblem) -> tuple[Space, Frame, Array]:
    """The last is the data in the frame."""
    split = split_of(problem.system)
    formulas = pencil_of(split, False if split.is_plain else problem.order == "spectral").formulas()
    fields = 8 * len(problem.system.rows) + len(formulas.rates) + 2 * (len(split.jets) + WEIGHTS)
    require_memory(math.prod(problem.shape), fields, _LESS_MEMORY)
    frame, data = Frame(problem), problem.initial_rows()
    size, rows = np.abs(data).max(), frame.enter(data)
    del data
    space = _space(problem, frame, rows, problem.order)
    if not problem.is_trial:
        require_well_posed(space)
        try:
            require_allowed_data(space, rows, 1e-13 * size)
        except InputError:
            if problem.order == "spectral":
                raise
            # Data that satisfy a constraint satisfy its differences only roughly.
            require_allowed_data(_space(problem, frame, rows, "spectral"), rows, 1e-13 * size)
    return space, frame, rows


def _space(problem: InitialValueProblem, frame: Frame, rows: Array, order: int | str) -> Space:
    split = split_of(problem.system, frame.velocities())
    mesh = Mesh(rows.shape[1:], list(map(np.ptp, problem.axes)), order, split.is_plain)
    pencil = pencil_of(split, False if split.is_plain else order == "spectral")
    return Space(problem, Operators(pencil, mesh, problem.parameters), rows)


class _Method:
    """The sweeps of one step, which leave the state before it in `start`."""

    def __init__(self, space: Space, blocks: list[Block], doubling: bool) -> None:
        self._space, self._blocks, mesh = space, blocks, space.mesh
        shapes = [(1 + doubling, WEIGHTS, *block.matrix.shape) for block in blocks]
        doubles = sum(
            math.prod(s) * b.matrix.itemsize // 8 for s, b in zip(shapes, blocks, strict=True)
        )
        require_memory(mesh.nodes, doubles / mesh.nodes + 6 * len(space.state), _LESS_MEMORY)
        self._weights = [
            aligned_zeros(s, b.matrix.dtype.type) for s, b in zip(shapes, blocks, strict=True)
        ]
        self._known: dict[float, list[Array]] = {}
        self._most_known = _CACHED_BYTES // (8 * doubles)
        self.step = math.nan

        self.start, state = space.fields(), space.state
        self._stage, self._rates = space.stage(), [space.fields(k < 3) for k in range(4)]
        self.sweeps = sweeps = [Sweep([], mesh.blocks)]
        sweeps[-1].calls.extend(add(self.start[row], [(ONE, state[row])]) for row in state)
        space.add_rates(sweeps, state, self._rates[0], 0)
        whole = space.fields() if doubling else state
        self._add_step(whole, 0, 0)
        if doubling:
            self._add_step(state, 1, 0)
            space.add_rates(sweeps, state, self._rates[0], 0.5)
            self._add_step(state, 1, 0.5)
        self.measures = self._add_measures(whole if doubling else None)
        self.program = Program(sweeps, space.constants, space.workers)

    def _add_step(self, result: Fields, halvings: int, begin: float) -> None:
        """From the state, whose rates are known."""
        space = self._space
        for k, (share, numbers) in enumerate(STAGES, 1):
            sources = [space.state, *self._rates]
            is_direct = k == len(STAGES) and all(len(block.matrix) == 1 for block in self._blocks)
            target = result if is_direct else self._stage  # a matrix must not overwrite its input
            for block, weights in zip(self._blocks, self._weights, strict=True):
                kind = Kind.REAL if weights.dtype == float else Kind.COMPLEX
                for i, row in enumerate(block.rows):
                    columns = block.rows if len(block.matrix) > 1 else [row]
                    terms = [
                        (
                            Table(kind, weights[halvings, number, i % len(columns), j]),
                            source[column],
                        )
                        for number, source in zip(numbers, sources, strict=False)
                        for j, column in enumerate(columns)
                        if number is not None and (source is space.state or column in space.forced)
                    ]
                    self.sweeps[-1].calls.append(add(target[row], terms))
            if k < len(STAGES):
                space.add_rates(
                    self.sweeps, self._stage, self._rates[k], begin + share / 2**halvings
                )
        if not is_direct:
            copies = (add(result[row], [(ONE, self._stage[row])]) for row in result)
            self.sweeps[-1].calls.extend(copies)

    def _add_measures(self, whole: Fields | None) -> Array:
        """The two parts of a complex unknown are measured together."""
        space, calls, mesh = self._space, self.sweeps[-1].calls, self._space.mesh
        quantities = [q for q in space.problem.system.quantities if q.real in space.state]
        measures = np.zeros((len(quantities), Measure.MEASURES, 2, 1, mesh.blocks))
        without_mean, change = mesh.weights.copy() if whole else mesh.weights, space.scratch()
        without_mean[0, 0] = not whole
        for sums, (_, *rows) in zip(measures, quantities, strict=True):
            for part, row in enumerate(row for row in rows if row is not None):
                calls.append(squares(sums[Measure.SIZE, part], space.state[row], mesh.weights))
                if whole:
                    calls.append(
                        squares(sums[Measure.VARIANCE, part], space.state[row], without_mean)
                    )
                    for measure, other in (Measure.CHANGE, self.start), (Measure.ERROR, whole):
                        calls.append(
                            add(change, [(ONE, space.state[row]), (MINUS_ONE, other[row])])
                        )
                        calls.append(squares(sums[measure, part], change, mesh.weights))
        return measures.reshape(len(quantities), Measure.MEASURES, -1)

    def use(self, step: float, slack: float) -> None:
        """Set the weights for this step, or for one within `slack` of it that is known."""
        if abs(step - self.step) <= slack:
            return
        self.step = next((known for known in self._known if abs(step - known) <= slack), step)
        if self.step in self._known:
            self._known[self.step] = copies = self._known.pop(self.step)
            for weights, copy in zip(self._weights, copies, strict=True):
                weights[...] = copy
            return
        for weights, (_, matrix) in zip(self._weights, self._blocks, strict=True):
            fill_weights(
                weights.reshape(*weights.shape[:4], -1), matrix.reshape(*matrix.shape[:2], -1), step
            )
        if self._most_known:
            if len(self._known) >= min(self._most_known, 16):
                del self._known[next(iter(self._known))]
            self._known[step] = [weights.copy() for weights in self._weights]


class ExponentialStepper:
    fewest_steps = 1  # from one stop to the next

    def __init__(self, space: Space, frame: Frame, data: Array) -> None:
        self.space, self._frame, self._problem = space, frame, space.problem
        problem, mesh = self._problem, space.mesh
        self.time, self.steps, self.points = float(problem.t[0]), 0, points_for(problem.order)
        self._data: Array | None = data  # the first level shows them as they were given
        self._conditions = Conditions(space)
        if not all(np.isfinite(vector).all() for vector in space.vectors(self.time).values()):
            raise InputError("The equation is not finite on the initial data.")
        if not problem.is_trial:
            self._conditions.require_at_start()
        blocks = space.operators.blocks(space.slopes)
        self._travel = self._fitted_travel()
        if self._travel is not None:
            blocks = [
                Block(rows, m + np.eye(len(m))[..., None, None] * self._travel)
                for rows, m in blocks
            ]
        self._growth = _growth_of_rounding(blocks, mesh, problem.direction) if space.forced else 0
        self._adaptive = problem.step is None and bool(space.forced)
        self._method = _Method(space, blocks, self._adaptive)

        # Forcing could vanish at all stages of a long first step.
        self._rung = -28 if any(p.has(problem.system.t) for p in space.split.products) else -12
        self._patience = 0
        # The state's own time, which may differ from `time` by a rounding.
        self._origin, self._taken, self._planned, self._goal = self.time, 0, 0, math.nan
        self._unchecked, self._between_checks, self._untidied = 0, 1, 0.0

    def _fitted_travel(self) -> Array | None:
        """The multiplier of c . grad, for the velocity c at which the data change least.

        The modes are computed as an observer at that velocity sees them, and moved back for each
        level. That needs only translations, and a travelling wave is then exact in time.
        """
        space, problem, mesh = self.space, self._problem, self.space.mesh
        if problem.group is None or problem.order != "spectral" or not space.forced:
            return None
        axes = space.axes_of_translation
        slopes = [mesh.flat(mesh.multiplier(axis, 1)) for axis in axes]
        vectors, products = space.vectors(self.time), np.zeros((len(axes) + 1,) * 2)
        sizes = {row: mesh.norm(vectors[row]) for row in space.state}
        for _, *parts in problem.system.quantities:
            rows = [row for row in parts if row in sizes]
            size = math.hypot(*(sizes[row] for row in rows))
            for row in rows if size > 1e-8 * max(sizes.values()) else ():
                rate = applied(space.operators.rates, row, vectors) + np.zeros(mesh.shape)
                fields = [*(slope * vectors[row] / size for slope in slopes), rate / size]
                products += [[np.vdot(a, mesh.weights * b).real for a in fields] for b in fields]
        if not np.isfinite(products).all():
            return None
        velocity = np.linalg.lstsq(products[:-1, :-1], -products[:-1, -1], rcond=1e-10)[0]
        if not -velocity @ products[:-1, -1] > 0.3 * products[-1, -1]:  # too little is gained
            return None
        return np.tensordot(velocity, slopes, 1)

    @property
    def _clock(self) -> float:
        return self._origin + self._taken * self._method.step if self._taken else self._origin

    def _plan(self, goal: float) -> None:
        """Equal steps from here to the goal."""
        problem, origin = self._problem, self._clock
        longest = problem.step or math.inf
        if self._adaptive:
            longest = abs(problem.t[-1] - problem.t[0]) * 2 ** (self._rung / 2)
        count = max(self.fewest_steps, math.ceil(abs(goal - origin) / longest * (1 - 1e-9)))
        rounding = 4e-16 * max(abs(goal), abs(origin))
        self._method.use((goal - origin) / count, rounding / count)
        self._origin, self._taken, self._planned, self._goal = origin, 0, count, goal

    def advance(self, goal: float, pause: float) -> None:
        self._data = None
        if goal != self._goal:
            self._plan(goal)
        method, problem, first = self._method, self._problem, self._taken
        most = [self._planned - first, _NODES_BETWEEN_RETURNS / self._cost]
        if method.step:
            most.append((pause - self._clock) / method.step)
        if self._growth:
            most.append((5 - self._untidied) / abs(self._growth * method.step or 1))
        if self._conditions:
            most.append(self._between_checks - self._unchecked)
        if self._patience:
            most.append(self._patience)
        allowed = _DOUBLING * problem.tol if self._adaptive else math.inf
        may_grow = self._adaptive and not self._patience and self._planned > 1
        with self.space.running(method.program):
            self._taken = method.program.run(
                self._origin,
                method.step,
                goal,
                first,
                first + max(1, math.ceil(min(most))),
                method.measures,
                allowed / 10 if may_grow else 0,
                allowed,
            )
        error, taken = method.program.error / allowed, self._taken - first
        self.time = goal if self._taken == self._planned else self._clock
        self.steps += taken * (1 + self._adaptive)
        self._patience = max(0, self._patience - taken)
        if not error < 1:
            self._reject(error)
        elif may_grow and error < 0.1 and self._rung_for(error) > self._rung:
            self._rung, self._goal = self._rung_for(error), math.nan
        elif may_grow and error < 0.1:
            self._patience = _PATIENCE
        self._look_after(taken)

    @property
    def _cost(self) -> float:
        """Of a step, in nodes of a single equation."""
        return (self.space.mesh.nodes + 100) * len(self.space.state) * (1 + 2 * self._adaptive)

    def _rung_for(self, error: float) -> int:
        """Of the step whose error would be somewhat below what is allowed."""
        span = abs(self._problem.t[-1] - self._problem.t[0])
        factor = min(max(0.6 / max(error, 1e-9), 1e-4) ** 0.2, 4.5)
        return math.floor(2 * math.log2(factor * abs(self._method.step or span) / span))

    def _reject(self, error: float) -> None:
        for row, field in self.space.state.items():
            field[...] = self._method.start[row]
        times = self._problem.t
        if not self._adaptive or abs(self._method.step) < 2e-15 * max(
            abs(self.time), abs(times[-1] - times[0])
        ):
            cause = STEP_VANISHED if error < math.inf and self._adaptive else NOT_FINITE
            raise Stuck(cause, self._busiest_place(), self.time)
        self._rung, self._goal, self._patience = self._rung_for(error), math.nan, _PATIENCE

    def _look_after(self, taken: int) -> None:
        """Remove rounding before it grows where nothing else would stop it, and test conditions."""
        space = self.space
        self._untidied += taken * abs(self._method.step) * self._growth
        if self._untidied >= 5:
            space.tidy()
            self._untidied = 0
        self._unchecked += taken
        if self._conditions and (
            self._unchecked >= self._between_checks or self.time == self._problem.t[-1]
        ):
            self._unchecked, self._between_checks = 0, min(2 * self._between_checks, 64)
            if not self._problem.is_trial:
                self._conditions.require(self.time, min(1e-3, self._problem.tol * self.steps))

    def jump_to(self, time: float) -> None:
        self._origin, self._taken, self._goal, self.time = time, 0, math.nan, time

    def _rows(self) -> Array:
        mesh, elapsed = self.space.mesh, self._clock - self._problem.t[0]
        back = 1 if self._travel is None else np.exp(-elapsed * self._travel)
        rows = np.empty((self.space.size, *self._problem.shape))
        inside = one_period(len(mesh.counts))
        for row, spectrum in enumerate(self.space.spectra(self.time)):
            if self._data is not None and row in self.space.state:
                rows[row][inside] = self._data[row]
            else:
                rows[row][inside] = mesh.values(spectrum * back)
        for axis in range(1, rows.ndim):
            ends = np.moveaxis(rows, axis, 0)
            ends[-1] = ends[0]
        return rows

    def level(self) -> Level:
        return self._frame.leave(self.time, self._rows())

    def _busiest_place(self) -> Sequence[float]:
        with np.errstate(all="ignore"):
            level = self.level()
            rows = level.rows[list(self.space.state)]
            departures = np.nan_to_num(
                np.abs(rows - np.median(rows, range(1, rows.ndim), keepdims=True))
            )
        node = np.unravel_index(departures.argmax(), rows.shape)[1:]
        return [float(axis[k]) for axis, k in zip(level.nodes, node, strict=True)]

    def report(self) -> Report:
        problem, kept = self._problem, self._frame.kept
        method = (
            f"exponential, on {' x '.join(map(str, self.space.mesh.counts))} nodes by {library()}"
        )
        return (
            Report(method, None, ())
            if problem.group is None
            else Report(method, kept.group, kept.notes)
        )

    def close(self) -> None:
        """Threads live only for one call."""


def _growth_of_rounding(blocks: list[Block], mesh: Mesh, direction: int) -> float:
    """The fastest rate at which a part of the state grows that the products do not see.

    That is a part which violates a constraint, or which belongs to no real values.
    """
    doubled = np.flatnonzero(mesh.weights.ravel() == 1) if len(mesh.counts) > 1 else np.arange(1)
    rates = [0.0]
    for block in blocks:
        if np.isfinite(block.matrix).all() and (
            len(mesh.counts) > 1 or len(block.rows) > len(block.matrix)
        ):
            modes = slice(None) if len(block.matrix) == 1 else doubled
            rates.append((direction * block.eigenvalues(modes).real).max())
    return float(max(rates))
