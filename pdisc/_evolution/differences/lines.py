"""An equation, a group and walls, as the graphs of the lines that stepper.pyx calls.

=============  ================================================================================
TIMES          the frame's time until GOAL; its pace, the user's time and the mesh at CLOCK
GHOSTS         the values at and beyond the left wall, and the right one; then any leaks
ENTER, LEAVE   the level in the frame, and back from it
VELOCITY       the velocity at each node, and with a frame its moment and its square
NEWTON         better parameters for the frame, and how far the present ones miss
EULER          source 1 + FACTOR*f(source 0); a constrained row stays as it is in source 1
FINISH         the last stage of the classical method, and the level of Zonneveld's fifth
ERROR          for each row: the square of the error, and the level's deviation and its square
LOOK           for each row: roughness, u, -u and |f|; each depth and its negative; J's bounds
RESIDUAL       EULER less source 0, or else the constraint
TANGENT        minus the change of RESIDUAL, if source 0 changes by source 1
GHOST_TANGENT  the change of GHOSTS, likewise
MEASURE        as ERROR, for the error in source 1
=============  ================================================================================

The loop's time always rises: where the user's falls, the two have opposite signs.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, cached_property, lru_cache

import numpy as np
import sympy
from sympy import Expr, Symbol

from pdisc._formula.symbolic import differentiate, names, substitute
from pdisc._jit.graph import ZERO, Value, apply, where
from pdisc._jit.line import line_constant
from pdisc._jit.lowering import Lowering
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError

from ..inputs.formulas import values_of
from ..inputs.walls import Walls
from ..loop.stepper import WIDEST_HALO, Ends, Kind, Row, Scalar, Source
from ..problem import InitialValueProblem
from .fluxes import Stencils, cell, cells_in, tangents
from .frame import OFFSETS, Motion
from .geometry import CELLS, CLOCK, GOAL, LEFT, NODE, NOW, SCALARS, Geometry
from .ghosts import Closure, Wall
from .leaks import flux_of, leak
from .rates import Rates, opaque_brackets, rate_of_call
from .stencils import centred, difference, extension, largest_symbol, reach

_FACTOR = line_constant(Scalar.FACTOR.value)
_NUMBER = cell(Source.FIXED, Row.NUMBERS)
_STIFFER_FLUX = 1.15  # differences between the nodes have a little more spectral radius


class Graphs:
    """After the stepper's own constants come the `parameters`, and then the `called` values.

    Between mirrors, as on a period, it is given no `walls`.
    """

    def __init__(self, form: Rates, motion: Motion, walls: Walls | None, order: int) -> None:
        self.form, self.motion, self.walls, self.order = form, motion, walls, order
        self.rows = range(len(form.rows))
        self.geometry = geometry = Geometry(form, motion, walls)
        sides = walls.conditions if walls else ()
        self.conditions = [form.completed(side, walls.called if walls else ()) for side in sides]

        symbols = {*map(Symbol, form.system.equations.parameters)}
        symbols |= {*map(Symbol, walls.parameters if walls else ())}
        variables = {form.x, form.t, *map(Symbol, form.system.unknowns), *OFFSETS}
        symbols |= {s for image in motion.images.values() for s in names(image) - variables}
        self.parameters = sorted(symbol.name for symbol in symbols)
        called = [rate_of_call(s, k) for k in range(3) for s in (walls.called if walls else ())]
        used = {symbol for side in self.conditions for expr in side for symbol in names(expr)}
        self.calls_rates = bool(used & set(called[len(called) // 3 :]))
        self.first_slot = Scalar.SCALARS + len(self.rows)
        self.called = slice(end := self.first_slot + len(self.parameters), end + len(called))
        users = enumerate([*map(Symbol, self.parameters), *called], self.first_slot)
        self.leaves = {symbol: line_constant(int(slot)) for slot, symbol in SCALARS.items()}
        self.leaves |= {time: self.signed(self.leaves[time]) for time in (NOW, GOAL, CLOCK)}
        self.leaves |= {symbol: line_constant(slot) for slot, symbol in users}
        self.lower = Lowering(self.leaves)

        # The nodes move through the frame, which adds their velocity times u_x to u_t.
        node_velocity, motion_of_nodes = sympy.Dummy(), geometry.frame_place.diff(CLOCK)
        self.moving = [motion_of_nodes != 0 and not fixed for fixed in form.constrained]
        self.carried = [node_velocity * form.jet(a, 1) * int(self.moving[a]) for a in self.rows]
        in_frame = {
            form.t: self.lower(geometry.frame_time),
            node_velocity: self.along_mesh(motion_of_nodes),
        }
        self.node_velocity = node_velocity
        self.stencils = Stencils(
            form,
            order,
            self.lower(geometry.frame_place.diff(NODE)),
            self.leaves | in_frame,
            cache(lambda number: self.along_mesh(geometry.frame_place, number)),
            walls is None,
        )
        self.rates = [
            self.stencils.value(form.rates[a] + self.carried[a]) + self._averaging(a)
            for a in self.rows
        ]
        self.leaking = [[flux_of(form, a, side) for a in self.rows] for side in self.conditions]
        if motion.images or not any(map(any, self.leaking)):
            self.leaking = []
        for a in self.rows:
            if any(side[a] for side in self.leaking):
                self.rates[a] += cell(Source.LEAKS, a)
        self.sawtooth_reach = reach(max(1, form.order), order) + 1
        self.reach = max(_reach_of(self.rates), self.sawtooth_reach - 1)
        velocity = [] if motion.velocity is None else self.velocity()
        self.halo = max(
            self.reach, self.sawtooth_reach, _reach_of([*velocity, *self.bounds.values()])
        )
        if self.halo > WIDEST_HALO:
            raise InputError(
                f"At order {order}, this equation's differences reach over {self.halo} nodes, "
                f"which is more than {WIDEST_HALO}. Lower the order."
            )
        self.guesses: set[Value] = set()
        self.at_walls = cache(self._at_walls)

    def signed(self, value: Value) -> Value:
        return value if self.form.direction > 0 else -value

    def constants(self, problem: InitialValueProblem, time: float) -> Floats:
        """The lines' constants for the problem's first mesh, in the frame of the user."""
        x, constants = problem.axes[0], np.zeros(self.called.stop + 1)
        spacing = (x[-1] - x[0]) / (len(x) - 1)
        constants[:4] = self.form.direction * time, x[0], spacing, len(x) - 1  # NOW to CELLS
        values = values_of(self.parameters, problem.parameters)
        constants[self.first_slot : self.called.start] = list(values.values())
        if problem.wall_functions:
            constants[self.called] = self.called_values(problem, time)
        return constants

    def called_values(self, problem: InitialValueProblem, time: float) -> Floats:
        """The callables at the walls, and then their first two derivatives in time."""
        if not self.calls_rates:
            return np.tile(problem.wall_values(time), 3)
        step = 1e-4 * abs(problem.t[-1] - problem.t[0])
        near = {j: np.array(problem.wall_values(time + j * step)) for j in range(-2, 3)}
        return np.concatenate([difference(near, k, 4, step**-k) for k in range(3)])

    def fixed_rows(
        self, problem: InitialValueProblem, time: float, ghosts: int, ends: Ends
    ) -> Floats:
        """The source FIXED, at the nodes that the loop steps and at so many beyond each end."""
        cells = len(problem.axes[0]) - 1
        numbers = np.arange(
            (ends == Ends.FITTED) - ghosts, cells + (ends == Ends.MIRRORED) + ghosts
        )
        wrapped = numbers % cells if ends == Ends.PERIODIC else numbers
        rows = np.empty((Row.COEFFICIENTS + len(self.form.system.coefficients), len(numbers)))
        rows[Row.NUMBERS], rows[Row.WRAPPED_NUMBERS] = numbers, wrapped
        for row, values in enumerate(problem.coefficient_rows(time), Row.COEFFICIENTS):
            rows[row] = values[wrapped.clip(0, cells)]  # near a mirror, they are constant
            if ends == Ends.FITTED and ghosts > 1:  # by the polynomial through the nearest nodes
                _, weights = extension(min(self.order + 1, cells), (), 0, ghosts - 1)
                rows[row, ghosts - 2 :: -1] = weights @ values[: weights.shape[1]]
                rows[row, 1 - ghosts :] = weights @ values[::-1][: weights.shape[1]]
        return rows

    def along_mesh(self, expr: Expr, number: Value = _NUMBER) -> Value:
        """A formula that is linear in the number of the node."""
        at_first = self.lower(substitute(expr, {NODE: sympy.S.Zero}))
        return at_first + self.lower(expr.diff(NODE)) * number

    def _sawtooth(self, row: int) -> Value:
        """A difference beyond the order of the others, scaled to keep a sawtooth as it is."""
        far = self.sawtooth_reach
        values = {j: cell(0, row, j) for j in range(-far, far + 1)}
        return difference(values, 2 * far, 2, (-0.25) ** far)

    def _averaging(self, row: int) -> Value:
        """What replaces u, in each term u*v_x, by its mean over the nodes that a difference joins.

        The order stays. This is Zabusky and Kruskal's form (u*Du + D(u^2))/3, which conserves both
        u and u^2, and errs several times less.
        """
        total, form = ZERO, self.form
        rate, brackets = opaque_brackets(form.rates[row])
        for jet, (b, order) in form.jets_in(rate).items():
            slope = differentiate(rate, jet) if order == 1 else sympy.S.Zero
            for other, (c, k) in form.jets_in(slope).items():
                factor = differentiate(slope, other)
                if k or form.jets_in(factor) or names(factor) & set(brackets):
                    continue
                u, scale = cell(0, c), self.stencils.value(factor)
                for j, weight in enumerate(centred(1, self.order), 1):
                    mean = (cell(0, c, j) - u) + (cell(0, c, -j) - u)
                    size = scale * (self.stencils.per_spacing(1) * (weight / 3))
                    total += mean * (cell(0, b, j) - cell(0, b, -j)) * size
        return total

    def ghosts(self, closure: Closure) -> list[Value]:
        return self.at_walls(closure)[: 2 * len(self.rows) * self.halo]

    def _at_walls(self, closure: Closure) -> list[Value]:
        walls = [self._wall(side, closure) for side in (0, 1)]
        self.guesses |= walls[0].guesses | walls[1].guesses
        return [value for wall in walls for a in self.rows for value in wall.ghosts(a)] + [
            leak(self.stencils, walls[side], side, a, terms, self.guesses) if terms else ZERO
            for side, fluxes in enumerate(self.leaking)
            for a, terms in enumerate(fluxes)
        ]

    def _wall(self, side: int, closure: Closure) -> Wall:
        form, geometry, conditions = self.form, self.geometry, self.conditions[side]
        # The conditions, for the frame's unknowns as functions of the user's x.
        in_frame = {}
        for jet, (row, order) in form.jets_in(*conditions).items() if self.motion.images else ():
            expr = geometry.from_origin(self.motion.inverses[form.jet(row, 0)], form.x, form.t)
            for _ in range(order):
                expr = form.derivative(expr)
            in_frame[jet] = expr
        spacing = self.lower(geometry.place.diff(NODE))
        at_wall = {
            form.x: self.lower(substitute(geometry.place, {NODE: side * CELLS})),
            form.t: self.lower(geometry.time),
        }
        for jet, (_, order) in form.coefficients_in(*conditions).items():
            if order:
                raise InputError(f"A wall's condition has {jet}: give that parameter as a formula.")
        for number, name in enumerate(form.system.coefficients):
            at_wall[Symbol(name)] = cell(
                Source.FIXED, Row.COEFFICIENTS + number, side - 1, bool(side)
            )
        return Wall(
            form,
            [substitute(condition, in_frame) for condition in conditions],
            closure,
            self.halo,
            lambda row, i: cell(0, row, -1 - i if side else i, bool(side)),
            self.leaves | at_wall,
            -spacing if side else spacing,
        )

    def times(self) -> list[Value]:
        geometry = self.geometry
        shift = substitute(geometry.place, {NODE: sympy.S.Zero}) - LEFT
        exprs = geometry.span, geometry.pace, geometry.time, shift, geometry.place.diff(NODE)
        span, pace, time, *mesh = map(self.lower, exprs)
        return [self.signed(span), pace, self.signed(time), *mesh]

    def _transformed(self, formulas: Mapping[Symbol, Expr]) -> list[Value]:
        form, geometry = self.form, self.geometry
        unknowns = {form.jet(a, 0): cell(0, a) for a in self.rows}
        point = {
            form.x: self.along_mesh(geometry.place - geometry.origin[form.x]),
            form.t: self.lower(geometry.time - geometry.origin[form.t]),
        }
        return list(map(Lowering(self.leaves | point | unknowns), map(formulas.get, unknowns)))

    def velocity(self) -> list[Value]:
        velocity = self.stencils.value(self.motion.velocity)
        if not self.motion.images:
            return [velocity]
        return [velocity, velocity * self.along_mesh(NODE - CELLS / 2), velocity * velocity]

    def newton(self) -> list[Value]:
        offsets, misses = self.geometry.better_frame()
        return [*map(self.lower, offsets), sum((abs(self.lower(miss)) for miss in misses), ZERO)]

    def _measures(self, errors: Sequence[Value], source: int) -> list[Value]:
        outputs = []
        for a, error in enumerate(errors):
            deviation = cell(source, a) - line_constant(Scalar.SCALARS + a)
            outputs += [error * error, deviation, deviation * deviation]
        return outputs

    def _rises(self, closure: Closure) -> list[Value]:
        """FACTOR*f for each row that has a rate."""
        damping = line_constant(Scalar.DAMPING.value) * closure.damping
        return [
            ZERO if fixed else _FACTOR * (self.signed(rate) - damping * self._sawtooth(a))
            for a, (rate, fixed) in enumerate(zip(self.rates, self.form.constrained, strict=True))
        ]

    def first_lines(self, closure: Closure, checked: bool) -> dict[Kind, list[Value]]:
        """All but those of the implicit method, which many runs never need."""
        rises, motion = self._rises(closure), self.motion
        lines = {
            Kind.EULER: [cell(1, a) + rise for a, rise in enumerate(rises)],
            Kind.TIMES: self.times(),
            Kind.LOOK: self._look(),
        }
        if not self.form.has_constraints:
            lines |= self._last_stages(rises, checked)
        if self.walls:
            lines[Kind.GHOSTS] = self.at_walls(closure)
        if motion.velocity is not None:
            lines[Kind.VELOCITY] = self.velocity()
        if motion.images:
            lines[Kind.ENTER] = self._transformed(motion.images)
            lines[Kind.LEAVE] = self._transformed(motion.inverses)
            lines[Kind.NEWTON] = self.newton()
        return lines

    def _last_stages(self, rises: Sequence[Value], checked: bool) -> dict[Kind, list[Value]]:
        results, probes, errors = [], [], []
        for a, rise in enumerate(rises):
            # The rises of the earlier stages are read off their levels, which saves storing them.
            start = cell(1, a)
            one, two, three, whole = (cell(source, a) - start for source in range(2, 6))
            so_far = one + two + two + three
            results.append(start + (so_far + rise * 0.5) * (1 / 3))
            probes.append(start + (10 * one + 14 * two + 13 * three - rise) * (1 / 32))
            last = 6 * whole - 2 * so_far
            errors.append(4 / 3 * one - 4 * two - 2 * three - 2 * last + 16 / 3 * rise)
        if not checked:
            return {Kind.FINISH: results}
        return {Kind.FINISH: results + probes, Kind.ERROR: self._measures(errors, 5)}

    def implicit_lines(self, closure: Closure) -> dict[Kind, list[Value]]:
        fixed, rises = self.form.constrained, self._rises(closure)
        own = [self.rates[a] if fixed[a] else rises[a] - cell(0, a) for a in self.rows]
        lines = {
            Kind.RESIDUAL: [
                self.rates[a] if fixed[a] else (cell(1, a) - cell(0, a)) + rises[a]
                for a in self.rows
            ],
            Kind.TANGENT: [-change for change in tangents(own, self.stencils.blends)],
            Kind.MEASURE: self._measures([cell(1, a) for a in self.rows], 0),
        }
        if self.walls:
            lines[Kind.GHOST_TANGENT] = tangents(self.at_walls(closure), self.guesses)
        return lines

    def _look(self) -> list[Value]:
        outputs = []
        for a, (_, in_time) in enumerate(self.form.rows):
            roughness = ZERO if in_time else abs(self._sawtooth(a))
            outputs += [roughness, cell(0, a), -cell(0, a), abs(self.rates[a])]
        for depth in map(self.stencils.value, self.stencils.depths):
            outputs += [depth, -depth]
        return [*outputs, *self.bounds.values()]

    @cached_property
    def bounds(self) -> dict[tuple[int, int], Value]:
        """The entries, by blocks, of a matrix whose Perron root bounds the spectral radius."""
        form, block_of, entries = self.form, self.motion.block_of, defaultdict(list)
        for a in self.rows:
            slopes = dict(form.slopes[a])
            if self.moving[a]:
                slopes[a, 1] = slopes.get((a, 1), 0) + self.node_velocity
            for (b, order), slope in slopes.items():
                if not (form.constrained[a] or form.constrained[b]):
                    entries[block_of[a], block_of[b], order].append(self._size(slope))
        bounds: dict[tuple[int, int], Value] = {}
        for (row, column, order), sizes in entries.items():
            size = sizes[0]
            if len(sizes) > 1:  # Frobenius's norm, which rotations keep
                size = apply("sqrt", sum((entry * entry for entry in sizes), ZERO))
            most = largest_symbol(order, self.order)
            most *= _STIFFER_FLUX if form.has_fluxes and order > 1 else 1
            size *= self.stencils.per_spacing(order) * most
            bounds[row, column] = bounds.get((row, column), ZERO) + size
        return bounds

    def _size(self, slope: Expr) -> Value:
        """A flux reads its coefficients at the walls too, where they need not be finite."""
        if not self.form.has_fluxes:
            return abs(self.stencils.value(slope))
        places, floored = (-2, 0, 2) if self.walls else (0,), self.stencils.floored(slope)
        size = ZERO
        for place in places:
            own = abs(self.stencils.value(floored, place))
            size = where((own > size) & (own < float("inf")), own, size)
        return size


graphs_of = lru_cache(maxsize=64)(Graphs)


def _reach_of(outputs: list[Value]) -> int:
    return max((abs(value.label[1][2]) for value in cells_in(outputs)), default=0)
