"""The lattice of a scheme for u_t = F in one dimension: between walls, or on a period.

A periodic mesh slides with the frame, or follows the derivation's own law of motion. The frame and
the ghost values are those of the standard differences.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pdisc._derive.derivation import Derivation
from pdisc._jit.graph import Value, evaluate
from pdisc._jit.line import line_constant
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError

from ..differences.fluxes import cells_in, tangents
from ..differences.frame import motion_of
from ..differences.ghosts import Closure
from ..differences.lines import graphs_of
from ..differences.rates import rates_of
from ..levels import Level
from ..loop.stepper import Scalar
from ..problem import InitialValueProblem
from .derivation_newton import Times
from .derivation_scheme import TwoLevels
from .runge_kutta import require_sound_start


class Segment:
    def __init__(
        self, problem: InitialValueProblem, derivation: Derivation, scheme: TwoLevels
    ) -> None:
        form, walls, data = rates_of(problem.system), problem.walls, problem.initial_rows()
        require_sound_start(rates_of(problem.system, problem.direction), problem, data)
        if walls and scheme.follows_law:
            raise InputError(
                "A mesh with its own law of motion would cross the walls: use periodic data."
            )
        slides = not (walls or scheme.is_fixed or scheme.follows_law)
        motion = motion_of(form, derivation.action.group if slides else None, walls is None)
        self.problem, self.graphs = (
            problem,
            graphs_of(form, motion, walls, 2 * max(scheme.width, 1)),
        )
        self.constants = self.graphs.constants(problem, problem.t[0])
        self.ghosts = self.graphs.ghosts(Closure(max(2, int(derivation.order)))) if walls else []
        self.velocity = [] if motion.velocity is None else self.graphs.velocity()[:1]
        self.newton, self.times = self.graphs.newton() if motion.images else [], self.graphs.times()

        self.halo, self.solved = self.graphs.halo, scheme.count
        self.count = len(problem.axes[0]) - (2 if walls else 1)
        self.shape: tuple[int, ...] = (self.count,)
        rows = self.first = np.zeros((len(data) + 1, self.count + 2 * self.halo))
        first = 1 if walls else 0
        rows[:-1, self.halo : -self.halo] = data[:, first : first + self.count]
        rows[-1] = problem.axes[0][0] + self.constants[Scalar.SPACING] * (
            np.arange(rows.shape[1]) - self.halo + first
        )
        self.kept_nodes = slice(self.halo - first, self.halo + self.count + 1)
        self.extend(rows, problem.t[0])
        rows[:-1, self.kept_nodes] = data  # at the walls too

    def _evaluated(
        self, outputs: list[Value], level: Floats, whole: bool = False, change: Floats | None = None
    ) -> list[Floats]:
        """Graphs of lines.py, at the first node or on the `whole` level."""
        inputs: dict[Value, object] = {line_constant(k): c for k, c in enumerate(self.constants)}
        for value in cells_in(outputs):
            source, unknown, offset, from_right = value.label[1]
            rows = change if source and change is not None else level
            start = self.halo + offset + from_right * self.count
            inputs[value] = (
                rows[unknown, start : start + self.count] if whole else rows[unknown, start]
            )
        return evaluate(outputs, inputs)

    def extend(self, level: Floats, time: float) -> None:
        rows, halo, count, problem = level, self.halo, self.count, self.problem
        if not self.ghosts:
            rows[:, :halo], rows[:, -halo:] = (
                rows[:, count : count + halo],
                rows[:, halo : 2 * halo],
            )
            period = problem.axes[0][-1] - problem.axes[0][0]
            rows[-1, :halo] -= period
            rows[-1, -halo:] += period
            return
        self.constants[Scalar.NOW] = time
        self.constants[self.graphs.called] = self.graphs.called_values(problem, time)
        ghosts = np.broadcast_arrays(*self._evaluated(self.ghosts, rows), rows[0, 0])[:-1]
        left, right = np.reshape(ghosts, (2, len(rows) - 1, halo, *rows.shape[2:]))
        rows[:-1, :halo], rows[:-1, -halo:] = left[:, ::-1], right

    def extension(self, level: Floats) -> sparse.csr_array:
        size, length = self.solved * self.count, self.count + 2 * self.halo
        rows, places = np.divmod(np.arange(self.solved * length), length)
        known = (
            np.ones(len(rows))
            if not self.ghosts
            else (places >= self.halo) & (places < length - self.halo)
        )
        columns = rows * self.count + (places - self.halo) % self.count
        matrix = sparse.lil_array(sparse.coo_array((1.0 * known, (np.arange(len(rows)), columns))))
        changes = tangents(self.ghosts, set())
        reads = [value.label[1][1:] for value in cells_in(self.ghosts)]
        for unknown, offset in {(a, k + from_right * self.count) for a, k, from_right in reads}:
            unit = np.zeros((self.solved + 1, length))
            unit[unknown, self.halo + offset] = 1
            ghosts = self._evaluated(changes, level, change=unit)
            left, right = np.reshape(ghosts, (2, self.solved, self.halo))
            unit[:-1, : self.halo], unit[:-1, -self.halo :] = left[:, ::-1], right
            response = unit[:-1].ravel()
            (changed,) = response.nonzero()
            matrix[changed, unknown * self.count + offset] = response[changed]
        return sparse.csr_array(matrix, shape=(len(rows), size))

    def guess(self, old: Floats, times: Times) -> Floats:
        new = old.copy()
        new[-1] += self._shift(old, times)
        return new

    def shown(self, level: Floats, times: Times) -> Level:
        rows, is_first = level[:, self.kept_nodes], times[0] == self.problem.t[0]
        return Level(times[0], self.problem.axes if is_first else (rows[-1],), rows[:-1])

    def _shift(self, level: Floats, times: Times) -> float:
        """How far a periodic mesh slides, if it is at rest in the frame of the old level."""
        if not self.velocity:
            return 0.0
        constants = self.constants
        constants[[Scalar.NOW, Scalar.LEFT, Scalar.GOAL]] = times[0], level[-1, self.halo], times[1]
        constants[[Scalar.CLOCK, Scalar.FIRST]] = 0
        mean = np.mean(self._evaluated(self.velocity, level, whole=True)[0])
        if self.newton:  # a boost is linear in its parameter, so one step finds that
            constants[Scalar.MEAN] = mean
            constants[Scalar.FIRST] = self._evaluated(self.newton, level)[0]
        else:
            constants[Scalar.DRIFT] = mean
        constants[Scalar.CLOCK] = self._evaluated(self.times, level)[0]
        return float(self._evaluated(self.times, level)[3])
