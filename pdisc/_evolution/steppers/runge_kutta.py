"""Differences in space, and in time the classical Runge-Kutta method or an implicit one.

The steps are taken by loop/stepper.pyx. This module checks the problem, compiles its lines, and
gives that loop the face of a `driver.Stepper`.
"""

from __future__ import annotations

import operator
import threading
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdisc._jit.compiler import Code, compile_line
from pdisc._jit.graph import Value, in_order, replaced
from pdisc._jit.line import Line, line_input
from pdisc._native import kernels
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory, usable_cores

from .. import driver
from ..differences.closures import Choice, guess_constrained_rows, nodes_needed, stable_closure
from ..differences.fluxes import cells_in
from ..differences.frame import Motion, motion_of
from ..differences.frozen import Frozen, require_well_posed
from ..differences.ghosts import Closure
from ..differences.lines import Graphs, graphs_of
from ..differences.mirrors import are_mirrors
from ..differences.rates import Rates, rates_of, require_solvable_constraints
from ..differences.stencils import reach
from ..driver import Report, Roughness, Stuck
from ..levels import Level, points_for
from ..loop.stepper import Ends, Kind, Row, Scalar, Status, Stepper
from ..problem import InitialValueProblem, require_periodic
from .tableau import implicit_tableau

Read = tuple[int, int, int, bool]  # the source, the row, the offset, and if from the right end

_VALUES_TO_A_THREAD = 16384  # with fewer, waking a thread costs more than it saves
_VALUES_BETWEEN_RETURNS = 4e6  # times steps: some tens of milliseconds
_FIXED_STEP_TOL = 1e-11  # for Newton's method, where the user's tol does not apply
_NOW, _MESH = int(Scalar.NOW), slice(int(Scalar.LEFT), Scalar.SPACING + 1)
_FAILURES = {
    Status.NOT_FINITE: driver.NOT_FINITE,
    Status.STEP_VANISHED: driver.STEP_VANISHED,
    Status.CHATTERS: "a switch in the unknowns chatters, so the steps would never arrive; "
    "smooth it with tanh, or give step=",
    Status.NO_FRAME: driver.NO_FRAME,
    Status.NO_CONVERGENCE: driver.NO_CONVERGENCE,
    Status.NO_CONSTRAINED_VALUES: "Newton's method found no values that meet the constraints",
}


class Layout(NamedTuple):
    """What the loop must know of the rows and the lines."""

    ends: Ends
    framed: bool
    has_leaks: bool
    halo: int
    fixed_rows: int
    block_of: tuple[int, ...]
    rate_of: tuple[int, ...]
    constrained: tuple[bool, ...]
    constraints_are_linear: bool
    is_forced: bool  # by something that varies in time
    has_switches: bool  # that depend on the unknowns
    depths: int
    bounds: tuple[tuple[int, int], ...]


@lru_cache(maxsize=64)
def _layout(graphs: Graphs, ends: Ends) -> Layout:
    form, block_of = graphs.form, graphs.motion.block_of
    blocks = dict(zip(form.rows, block_of, strict=True))
    earlier = {block: blocks.get((name, k - 1), -1) for (name, k), block in blocks.items()}
    return Layout(
        ends=ends,
        framed=bool(graphs.motion.images),
        has_leaks=bool(graphs.leaking),
        halo=graphs.halo,
        fixed_rows=Row.COEFFICIENTS + len(form.system.coefficients),
        block_of=block_of,
        rate_of=tuple(earlier[block] for block in range(len(earlier))),
        constrained=form.constrained,
        constraints_are_linear=form.constraints_are_linear,
        is_forced=bool(graphs.walls) or any(rate.has(form.t) for rate in form.rates),
        has_switches=any(
            step.op == "sign" and any(not value.label[1][0] for value in cells_in([step]))
            for step in in_order(graphs.rates)
        ),
        depths=len(graphs.stencils.depths),
        bounds=tuple(graphs.bounds),
    )


def _as_lines(outputs: Mapping[Kind, list[Value]]) -> dict[Kind, tuple[Line, list[Read]]]:
    lines = {}
    for kind, values in outputs.items():
        cells = cells_in(values)
        inputs = {value: line_input(place) for place, value in enumerate(cells)}
        lines[kind] = (
            Line(tuple(replaced(values, inputs)), fusing=True),
            [c.label[1] for c in cells],
        )
    return lines


@lru_cache(maxsize=64)
def _first_lines(
    graphs: Graphs, closure: Closure, checked: bool
) -> dict[Kind, tuple[Line, list[Read]]]:
    return _as_lines(graphs.first_lines(closure, checked))


@lru_cache(maxsize=64)
def _implicit_lines(graphs: Graphs, closure: Closure) -> dict[Kind, tuple[Line, list[Read]]]:
    return _as_lines(graphs.implicit_lines(closure))


def require_sound_start(form: Rates, problem: InitialValueProblem, rows: Floats) -> Frozen | None:
    """Refuse a problem that has no solution, or no single one. Between walls, say why."""
    sides = problem.walls.conditions if problem.walls else ()
    if form.has_constraints:
        called = problem.walls.called if problem.walls else ()
        require_solvable_constraints(form, [c for s in sides for c in form.completed(s, called)])
    require_well_posed(form, problem, rows)
    if not sides:
        for name, real, imaginary in form.system.quantities:
            if name in form.system.needs_data:
                u = rows[real] if imaginary is None else rows[real] + 1j * rows[imaginary]
                require_periodic(name, u)
        return None
    frozen = Frozen.of(form, problem, rows, problem.t[0])
    frozen.require_conditions(list(map(len, sides)))
    return frozen


def _choice_of_ends(
    form: Rates, problem: InitialValueProblem, motion: Motion, rows: Floats
) -> Choice:
    """Also checks the start, and guesses constrained rows. A trial follows its own run."""
    assert isinstance(problem.order, int)
    choice: Choice | None = problem.memo.get("closure") if problem.is_trial else None
    if problem.periodic:
        choice = Choice(Closure(problem.order), Ends.PERIODIC)
    elif not choice and not motion.images and are_mirrors(form, problem, rows):
        choice = Choice(Closure(problem.order), Ends.MIRRORED)
    if form.has_constraints and (not choice or choice.ends == Ends.FITTED):
        guess_constrained_rows(form, problem, rows)
    frozen = None if problem.is_trial else require_sound_start(form, problem, rows)
    if not choice:
        frozen = frozen or Frozen.of(form, problem, rows, problem.t[0])
        choice = stable_closure(problem, motion, frozen, rows)
    problem.memo.update(closure=choice, mirrored=choice.ends == Ends.MIRRORED)
    return choice


class RungeKutta:
    def __init__(self, problem: InitialValueProblem) -> None:
        assert isinstance(problem.order, int)
        self.problem, self.direction = problem, problem.direction
        form, rows = rates_of(problem.system, problem.direction), problem.initial_rows()
        if extra := len(form.rows) - len(rows):
            rows = np.concatenate([rows, np.zeros((extra, rows.shape[1]))])
        if (count := rows.shape[1]) < (least := 2 * reach(max(form.order, 1), problem.order) + 3):
            raise InputError(f"x has {count} nodes, but this equation needs {least} at this order.")
        motion = motion_of(form, problem.group, problem.periodic)
        self.closure, self.ends, stiffening = _choice_of_ends(form, problem, motion, rows)
        walls = problem.walls if self.ends == Ends.FITTED else None
        self.graphs = graphs = graphs_of(form, motion, walls, self.closure.order)
        needed = nodes_needed(graphs, self.closure) if walls else graphs.halo + 1
        if count < needed:
            raise InputError(f"x has {count} nodes, but this equation needs {needed}.")

        self.points = points_for(problem.order)
        self.constants, self.first_rows = graphs.constants(problem, problem.t[0]), rows
        self.first_mesh = self.constants[_MESH].tolist()
        self.codes: list[Code] = []
        self.notes = list(motion.notes)
        routines = self._compiled(_first_lines(graphs, self.closure, problem.step is None))
        calls_back = bool(problem.wall_functions) or problem.has_unsteady_coefficients
        interpreted = any(code.holds_gil for code in self.codes)
        self.workers, self.threads = 1, list[threading.Thread]()
        if rows.size >= 2 * _VALUES_TO_A_THREAD and not interpreted:
            self.workers = min(problem.workers or usable_cores(), rows.size // _VALUES_TO_A_THREAD)
        self.work = 1 if interpreted else _VALUES_BETWEEN_RETURNS / (rows.size + 200)
        self.loop = Stepper(
            _layout(graphs, self.ends),
            self.constants,
            rows,
            self.direction * problem.t[-1],
            tol=problem.tol if problem.step is None else _FIXED_STEP_TOL,
            step=problem.step or 0,
            stiffening=stiffening,
            callback=self._renew_callables if calls_back else None,
            workers=self.workers,
        )
        self.loop.load(routines)
        self.loop.set_fixed(graphs.fixed_rows(problem, problem.t[0], graphs.halo, self.ends))

    def _compiled(
        self, lines: Mapping[Kind, tuple[Line, list[Read]]]
    ) -> dict[Kind, tuple[Code, list[Read], int]]:
        instructions = kernels.instruction_set()
        routines = {
            kind: (compile_line(line, instructions), reads, len(line.outputs))
            for kind, (line, reads) in lines.items()
        }
        self.codes += [code for code, _, _ in routines.values()]
        return routines

    def _renew_callables(self, loop_time: float) -> None:
        graphs, problem, time = self.graphs, self.problem, self.direction * loop_time
        if problem.wall_functions:
            self.constants[graphs.called] = graphs.called_values(problem, time)
        if problem.has_unsteady_coefficients:
            self.loop.set_fixed(graphs.fixed_rows(problem, time, graphs.halo, self.ends))

    @property
    def time(self) -> float:
        return self.direction * self.constants.item(_NOW)

    @property
    def steps(self) -> int:
        return self.loop.steps

    def advance(self, goal: float, pause: float) -> None:
        self._start_threads()
        status = Status.NEEDS_MATRIX
        while status == Status.NEEDS_MATRIX:
            status = self.loop.advance(self.direction * goal, self.direction * pause, self.work)
            for code in self.codes:
                code.check()
            if self.loop.error is not None:
                raise self.loop.error
            if status == Status.NEEDS_MATRIX:
                self._prepare_implicit()
        if status in _FAILURES:
            raise self._stuck(status)

    def _start_threads(self) -> None:
        """Whichever threads are there share the work, so one that cannot start is not missed."""
        for _ in range(self.workers - 1):
            self.threads.append(threading.Thread(target=self.loop.assist, name="pdisc"))
            try:
                self.threads[-1].start()
            except (RuntimeError, MemoryError):
                self.notes.append(
                    f"It ran on {len(self.threads)} thread(s), since no more started."
                )
                break
        self.workers = 1

    def _prepare_implicit(self) -> None:
        graphs, problem = self.graphs, self.problem
        # How many nodes apart two values may be, if one acts on the other's rate.
        coupling = max(graphs.reach, graphs.sawtooth_reach if self.closure.damping else 0)
        if graphs.walls:
            coupling = max(coupling, nodes_needed(graphs, self.closure) - 3)
        band = (coupling * (2 if problem.periodic else 1) + 1) * len(graphs.rows) - 1
        try:
            require_memory(self.first_rows.size, 3 * band + 8, "The problem needs a band matrix.")
            self.loop.prepare_implicit(implicit_tableau(), band)
        except (InputError, MemoryError) as error:
            if problem.step or graphs.form.has_constraints:
                raise InputError(str(error) or "Memory cannot hold the band matrix.") from None
            self.loop.may_be_implicit = False
            self.notes.append("Implicit steps were not tried, since their matrix is too large.")
            return
        self.loop.load(self._compiled(_implicit_lines(graphs, self.closure)))

    def _stuck(self, status: Status) -> Exception:
        loop = self.loop
        if status == Status.NOT_FINITE and not loop.steps:
            return InputError(
                f"The equation is not finite on the initial data near {self.graphs.form.x} = "
                f"{loop.busiest:.6g}, or a wall's condition is not finite or has no solution."
            )
        time = self.direction * loop.sound_time if status == Status.NOT_FINITE else self.time
        faults = loop.first_stage_at_fault()
        is_local = 0 < len(faults) < self.first_rows.shape[1] / 2
        place, cause = faults[len(faults) // 2] if is_local else loop.busiest, _FAILURES[status]
        if faults and any(step.op in ("sqrt", "pow") for step in in_order(self.graphs.rates)):
            cause += "; if a root's argument comes to zero there, write max(..., 0) under the root"
        return Stuck(cause, [place], time)

    def jump_to(self, time: float) -> None:
        self.loop.jump_to(self.direction * time)

    def level(self) -> Level:
        x, count = self.problem.axes[0], len(self.problem.system.rows)
        if not self.steps and not self.graphs.form.has_constraints:
            return Level(self.time, (x,), self.first_rows)
        if not self.steps:
            self.advance(self.time, self.time)
        self.loop.read_level(rows := np.empty((count, len(x))))
        if not self.steps:  # the data stay as they were given, also at the walls
            given = ~np.array(self.graphs.form.constrained[:count])
            rows[given] = self.first_rows[:count][given]
        shift, stretch = map(operator.sub, self.constants[_MESH].tolist(), self.first_mesh)
        if stretch:
            x = x + stretch * np.arange(len(x))
        return Level(self.time, (x + shift if shift else x,), rows)

    def report(self) -> Report:
        implicit, (share, place, time, has_grown) = self.loop.implicit_steps, self.loop.roughest
        asked, order, warnings = self.problem.order, self.closure.order, []
        if order != asked:
            warnings.append(
                f"Differences of order {asked} are unstable at these walls, or need more nodes, so "
                f"this run has order {order}."
            )
        if self.graphs.stencils.blends and share < 0.1:  # a kink at a front or an interface
            has_grown = False
        return Report(
            f"{implicit} of them implicit" if implicit else "all explicit",
            self.graphs.motion.group,
            tuple(self.notes),
            tuple(warnings),
            Roughness(share, (place,), self.direction * time, has_grown),
        )

    def close(self) -> None:
        self.loop.dismiss()
        for thread in filter(threading.Thread.is_alive, self.threads):
            thread.join()


def start(problem: InitialValueProblem) -> RungeKutta:
    return RungeKutta(problem)
