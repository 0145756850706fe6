"""Runs the very difference equations of a `Derivation`, by Newton's method on each new level."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu
from sympy import Expr

from pdisc._derive.derivation import Derivation
from pdisc._formula.equations import Equations, read_equations
from pdisc._formula.printing import text
from pdisc._formula.symbolic import names, node, nodes, substitute
from pdisc._jit.graph import Value, Varies, compute, evaluate, given, in_order, slopes_and_noise
from pdisc._jit.line import line_constant
from pdisc._jit.lowering import Lowering
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc.theory._inside import chart_of

from ..differences.fluxes import cells_in, tangents
from ..differences.frame import motion_of
from ..differences.ghosts import Closure
from ..differences.lines import graphs_of
from ..differences.rates import Rates, rates_of
from ..differences.stencils import difference
from ..driver import NO_CONVERGENCE, STEP_VANISHED, Report, Roughness, Stuck
from ..generators import is_zero
from ..inputs.formulas import values_of
from ..levels import Level as ShownLevel
from ..levels import points_for
from ..loop.stepper import Scalar
from ..problem import InitialValueProblem
from .runge_kutta import require_sound_start

_UNSOLVED = f"{NO_CONVERGENCE}, or the derivation's frame divide by a value that is zero"
_TANGLED = "two nodes of the mesh met, as they do on meshes that follow the flow"


def differential_equations(derivation: Derivation, group: object) -> Equations:
    own = derivation.action.group
    if group is not own and not (isinstance(group, str) and group == "auto"):
        raise InputError("A Derivation brings its own group: leave group= out.")
    if functions := chart_of(own).definition.functions:
        raise InputError(
            f"The derivation's group has the arbitrary function {functions[0]}, so evolve has no "
            "invariant motion for its mesh. Derive with a subgroup that has constants only."
        )
    return _equations(derivation)


@lru_cache(maxsize=16)
def _equations(derivation: Derivation) -> Equations:
    group = derivation.action.group
    return read_equations(
        list(derivation.steps[0][1]), dependent=group.dependent, independent=group.independent
    )


class TwoLevels:
    """A scheme as graphs in nodes (row, offset, level). The rows are the unknowns, then x, then t.

    A mesh equation that a sliding even mesh does not meet is a law of motion, and makes x one more
    unknown.
    """

    def __init__(self, derivation: Derivation, form: Rates) -> None:
        self.rows = [*form.system.unknowns, form.x.name, form.t.name]
        self.axes = derivation.action.group.independent
        exprs = list(map(self._in_two_levels, derivation.equations))
        mesh = [self._in_two_levels(eq.lhs - eq.rhs) for eq in derivation.action.mesh]
        self.fixed = any(self._vanishes(e, sliding=False) and not self._vanishes(e) for e in mesh)
        self.fixed |= all(
            len(n.indices) == 1
            for e in derivation.equations
            for n in nodes(e)
            if n.base.name == form.x.name
        )
        laws = [e for e in mesh if not self._vanishes(e, sliding=not self.fixed)]
        if laws and (self.fixed or len([e for e in mesh if not is_zero(e)]) > 1):
            raise InputError(
                f"evolve cannot meet the mesh equations {text(derivation.action.mesh)}. It needs "
                "flat time levels, and nodes that are evenly spaced or else have one law of motion."
            )
        self.follows_law, exprs = bool(laws), exprs + laws
        self.parameters = sorted({s.name for expr in exprs for s in names(expr)})
        places = {
            n: (self.rows.index(n.base.name), *map(int, n.indices)) for e in exprs for n in nodes(e)
        }
        self.inputs = {
            place: given("node", k, Varies.U) for k, place in enumerate(sorted(places.values()))
        }
        constants = {sympy.Symbol(name): line_constant(k) for k, name in enumerate(self.parameters)}
        lower = Lowering(constants | {n: self.inputs[place] for n, place in places.items()})
        self.residuals = list(map(lower, exprs))
        self.slopes = {
            (equation, row, offset): slopes_and_noise(residual, [value])[0][0]
            for equation, residual in enumerate(self.residuals)
            for (row, offset, level), value in self.inputs.items()
            if level == 1 and row < len(exprs)
        }
        self.width = max(abs(offset) for _, offset, _ in self.inputs)
        self.steps = in_order(self.residuals, {*self.inputs.values(), *constants.values()})

    def _in_two_levels(self, expr: Expr) -> Expr:
        """With nodes name[offset, level], where the old level is 0 and each level has one time."""
        x, t = self.rows[-2:]
        places = {}
        for n in nodes(expr):
            axes = self.axes if len(n.indices) == 2 else [n.base.name]
            places[n] = dict(zip(axes, map(int, n.indices), strict=True))
        levels = {place[t] for place in places.values() if t in place} or {0}
        if max(levels) - min(levels) > 1:
            raise InputError(
                f"The derivation spans {max(levels) - min(levels) + 1} time levels, but evolve "
                "runs schemes on two. Derive with order=2, or give such a scheme as naive=."
            )
        return substitute(
            expr,
            {
                n: node(
                    n.base.name,
                    0 if n.base.name == t else place.get(x, 0),
                    place.get(t, min(levels)) - min(levels),
                )
                for n, place in places.items()
            },
        )

    def _vanishes(self, expr: Expr, sliding: bool = True) -> bool:
        """Whether this holds on an even mesh that slides, or is at rest."""
        spacing, shift = sympy.Dummy(), sympy.Dummy() if sliding else 0
        mesh = [n for n in nodes(expr) if n.base.name == self.rows[-2]]
        return is_zero(
            substitute(expr, {n: n.indices[0] * spacing + n.indices[1] * shift for n in mesh})
        )


_two_levels = lru_cache(maxsize=16)(TwoLevels)


@dataclass(frozen=True)
class Level:
    """`rows` holds the unknowns and then x, with ghost nodes at both ends."""

    time: float
    rows: Floats


class Runner:
    def __init__(self, problem: InitialValueProblem, derivation: Derivation) -> None:
        form, walls, data = rates_of(problem.system), problem.walls, problem.initial_rows()
        if len(problem.axes) > 1 or form.has_constraints or len(form.rows) > len(data):
            raise InputError("evolve runs derivations of u_t = F, in one dimension of space.")
        require_sound_start(rates_of(problem.system, problem.direction), problem, data)
        self.problem, self.scheme = problem, _two_levels(derivation, form)
        scheme, unknowns = self.scheme, len(data)
        if walls and scheme.follows_law:
            raise InputError(
                "A mesh with its own law of motion would cross the walls: use periodic data."
            )
        slides = not (walls or scheme.fixed or scheme.follows_law)
        motion = motion_of(form, derivation.action.group if slides else None, walls is None)
        self.graphs = graphs_of(form, motion, walls, 2 * max(scheme.width, 1))
        self.constants = self.graphs.constants(problem, problem.t[0])
        values = values_of(scheme.parameters, problem.parameters).values()
        self.parameters = {line_constant(k): np.float64(value) for k, value in enumerate(values)}
        self.ghosts = self.graphs.ghosts(Closure(max(2, int(derivation.order)))) if walls else []
        self.velocity = [] if motion.velocity is None else self.graphs.velocity()[:1]
        self.newton, self.times = self.graphs.newton() if motion.images else [], self.graphs.times()

        self.halo, self.solved = self.graphs.halo, len(scheme.residuals)
        self.count = len(problem.axes[0]) - (2 if walls else 1)
        self.inner = slice(self.halo, self.halo + self.count)
        self.factors: tuple[float, SuperLU] | None = None
        rows = np.zeros((unknowns + 1, self.count + 2 * self.halo))
        first = 1 if walls else 0
        rows[:-1, self.inner] = data[:, first : first + self.count]
        rows[-1] = problem.axes[0][0] + self.constants[Scalar.SPACING] * (
            np.arange(rows.shape[1]) - self.halo + first
        )
        self.kept_nodes = slice(self.halo - first, self.halo + self.count + 1)
        self.first = self.extended(Level(problem.t[0], rows))
        rows[:-1, self.kept_nodes] = data  # at the walls too

    def evaluated(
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

    def extended(self, level: Level) -> Level:
        """Fill in the ghost nodes. Further axes of the rows are so many separate levels."""
        rows, halo, count, problem = level.rows, self.halo, self.count, self.problem
        if not self.ghosts:
            rows[:, :halo], rows[:, -halo:] = (
                rows[:, count : count + halo],
                rows[:, halo : 2 * halo],
            )
            period = problem.axes[0][-1] - problem.axes[0][0]
            rows[-1, :halo] -= period
            rows[-1, -halo:] += period
            return level
        self.constants[Scalar.NOW] = level.time
        self.constants[self.graphs.called] = self.graphs.called_values(problem, level.time)
        ghosts = np.broadcast_arrays(*self.evaluated(self.ghosts, rows), rows[0, 0])[:-1]
        left, right = np.reshape(ghosts, (2, len(rows) - 1, halo, *rows.shape[2:]))
        rows[:-1, :halo], rows[:-1, -halo:] = left[:, ::-1], right
        return level

    def extension(self, level: Level) -> sparse.csr_array:
        """How all nodes, ghosts included, change with those that are solved for."""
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
            ghosts = self.evaluated(changes, level.rows, change=unit)
            left, right = np.reshape(ghosts, (2, self.solved, self.halo))
            unit[:-1, : self.halo], unit[:-1, -self.halo :] = left[:, ::-1], right
            response = unit[:-1].ravel()
            (changed,) = response.nonzero()
            matrix[changed, unknown * self.count + offset] = response[changed]
        return sparse.csr_array(matrix, shape=(len(rows), size))

    def shift(self, level: Level, time: float) -> float:
        """How far a periodic mesh slides, if it is at rest in the frame of the old level."""
        if not self.velocity:
            return 0.0
        constants = self.constants
        constants[[Scalar.NOW, Scalar.LEFT, Scalar.GOAL]] = (
            level.time,
            level.rows[-1, self.halo],
            time,
        )
        constants[[Scalar.CLOCK, Scalar.FIRST]] = 0
        mean = np.mean(self.evaluated(self.velocity, level.rows, whole=True)[0])
        if self.newton:  # a boost is linear in its parameter, so one step finds that
            constants[Scalar.MEAN] = mean
            constants[Scalar.FIRST] = self.evaluated(self.newton, level.rows)[0]
        else:
            constants[Scalar.DRIFT] = mean
        constants[Scalar.CLOCK] = self.evaluated(self.times, level.rows)[0]
        return float(self.evaluated(self.times, level.rows)[3])

    def inputs(self, *levels: Level) -> dict[Value, object]:
        values: dict[Value, object] = dict(self.parameters)
        for (row, offset, level), value in self.scheme.inputs.items():
            rows, start = levels[level].rows, self.halo + offset
            values[value] = (
                rows[row, start : start + self.count]
                if row < len(rows)
                else np.float64(levels[level].time)
            )
        return values

    def factor(self, old: Level, new: Level) -> SuperLU:
        slopes, each = self.scheme.slopes, np.arange(self.count)
        length = self.count + 2 * self.halo
        entries = [
            np.broadcast_to(v, self.count) for v in evaluate(slopes.values(), self.inputs(old, new))
        ]
        rows = [equation * self.count + each for equation, _, _ in slopes]
        columns = [row * length + self.halo + offset + each for _, row, offset in slopes]
        shape = self.solved * self.count, self.solved * length
        matrix = sparse.csr_array((np.ravel(entries), (np.ravel(rows), np.ravel(columns))), shape)
        return splu(sparse.csc_matrix(matrix @ self.extension(new)))

    def step(self, old: Level, time: float) -> Level | None:
        """Iterate until only rounding is left, on an old Jacobian for as long as it serves."""
        new = Level(time, old.rows.copy())
        new.rows[-1] += self.shift(old, time)
        unknown, last = new.rows[: self.solved, self.inner], math.inf
        for _ in range(40):
            values = self.inputs(old, self.extended(new))
            compute(self.scheme.steps, values)
            residual = np.ravel([values[value] for value in self.scheme.residuals])
            if not np.isfinite(residual).all():
                break
            if fresh := self.factors is None or abs(self.factors[0] / (time - old.time) - 1) > 0.01:
                try:
                    self.factors = time - old.time, self.factor(old, new)
                except RuntimeError:  # the matrix is singular
                    break
            change = self.factors[1].solve(residual).reshape(unknown.shape)
            unknown -= change
            size = (np.abs(change).max(axis=1) / (np.abs(unknown).max(axis=1) + 1e-300)).max()
            if size < 1e-14 or (fresh and last / 2 < size < 1e-9):
                return self.extended(new)
            if size > 0.03 * last:
                self.factors = None
            last = size
        self.factors = None
        return None

    def error(self, old: Level, new: Level) -> float:
        """Compare with two half steps, relative to tol times the standard deviation."""
        half = self.step(old, (old.time + new.time) / 2)
        if (both := half and self.step(half, new.time)) is None:
            return math.inf
        u = new.rows[:-1, self.inner]
        errors = np.sqrt(np.mean((u - both.rows[:-1, self.inner]) ** 2, axis=1))
        allowed = self.problem.tol * u.std(axis=1) + 1e-13 * np.abs(u).max(axis=1) + 1e-300
        return float(2 * (errors / allowed).max())  # at order 1, the difference is half the error

    def roughest(self, level: Level, ranges: Floats) -> tuple[float, float, float]:
        stencil = {j: level.rows[:-1, self.halo + j :][:, : self.count] for j in range(-2, 3)}
        np.maximum(ranges, np.ptp(stencil[0], axis=1) + 1e-9 * np.abs(stencil[0][:, 0]), out=ranges)
        shares = (np.abs(difference(stencil, 4, 2, 1 / 16)) / ranges[:, None]).max(axis=0)
        return float(shares.max()), float(level.rows[-1, self.halo + shares.argmax()]), level.time


class DerivedSteps:
    """A `driver.Stepper`. Without a fixed step, each is checked against two of half the length."""

    def __init__(self, problem: InitialValueProblem, derivation: Derivation) -> None:
        self.runner, self.problem, self.derivation = (
            Runner(problem, derivation),
            problem,
            derivation,
        )
        self.now, self.steps, self.points = self.runner.first, 0, points_for(problem.order)
        self.ranges = np.full(len(problem.system.rows), 1e-300)
        self.span = problem.step or abs(problem.t[1] - problem.t[0])
        self.first = self.latest = self.runner.roughest(self.now, self.ranges)
        self.worst = 0.0, 0.0, 0.0

    @property
    def time(self) -> float:
        return self.now.time

    @np.errstate(all="ignore")
    def advance(self, goal: float, pause: float) -> None:
        runner, level, t = self.runner, self.now, self.problem.t
        pending = math.ceil(abs(goal - level.time) / self.span * (1 - 1e-7))
        time = level.time + (goal - level.time) / pending if pending > 1 else goal
        new = runner.step(level, time)
        if self.problem.step is None:
            error = runner.error(level, new) if new else math.inf
            # By powers of 2, so that rounding cannot steer the steps.
            span = abs(time - level.time) / 2 if error > 1 else self.span * (1 + (error < 0.1))
            self.span = min(span, abs(t[-1] - t[0]))
            if self.span < 1e-11 * max(abs(time), abs(t[-1] - t[0])):
                raise Stuck(STEP_VANISHED, [self.latest[1]], level.time)
            if error > 1:
                return
        if new is None or np.any(np.diff(new.rows[-1]) <= 0):
            raise Stuck(_UNSOLVED if new is None else _TANGLED, [self.latest[1]], level.time)
        self.now, self.steps, before = new, self.steps + 1, self.latest
        self.latest = runner.roughest(new, self.ranges)
        if self.latest[0] > before[0] or time == t[-1]:  # diffusion may be smoothing rough data
            self.worst = max(self.worst, self.latest)

    def jump_to(self, time: float) -> None:
        self.now = self.runner.extended(Level(time, self.now.rows))

    def level(self) -> ShownLevel:
        rows = self.now.rows[:, self.runner.kept_nodes]
        return ShownLevel(self.time, (rows[-1],) if self.steps else self.problem.axes, rows[:-1])

    def report(self) -> Report:
        share, place, time = self.worst
        roughness = Roughness(share, (place,), time, share > 2 * self.first[0])
        group = self.derivation.action.group
        return Report("by the derivation's equations", group, roughness=roughness)

    def close(self) -> None:
        pass


def start(problem: InitialValueProblem) -> DerivedSteps:
    assert problem.derivation is not None
    return DerivedSteps(problem, problem.derivation)
