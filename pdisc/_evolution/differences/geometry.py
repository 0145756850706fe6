"""Where a node is, and when, for the user and in the frame, as formulas in the loop's scalars."""

from __future__ import annotations

import sympy
from sympy import Expr, Symbol

from pdisc._formula.symbolic import substitute

from ..inputs.walls import Walls
from ..loop.stepper import Scalar
from .frame import OFFSETS, Motion
from .rates import Rates

SCALARS = {slot: sympy.Dummy(slot.name) for slot in Scalar}
SCALARS |= {Scalar.FIRST: OFFSETS[0], Scalar.SECOND: OFFSETS[1]}
NOW, LEFT, SPACING, CELLS, GOAL, CLOCK = (SCALARS[Scalar(slot)] for slot in range(6))
NODE = sympy.Dummy("node")


class Geometry:
    """`place` and `time` are the user's at the frame's CLOCK, for the node of the number NODE."""

    def __init__(self, form: Rates, motion: Motion, walls: Walls | None) -> None:
        x, t = self.variables = form.x, form.t
        self.motion = motion
        # The frame's formulas are most regular at the origin, so that is moved to the level.
        centre = {x: LEFT + SPACING * CELLS / 2, t: NOW}
        self.origin = {v: centre[v] if v in motion.movable else sympy.S.Zero for v in (x, t)}
        start = self.image(t, x, NOW)
        self.frame_time = start + CLOCK
        self.span = self.image(t, x, GOAL) - start
        self.time = self.origin[t] + substitute(motion.inverses.get(t, t), {t: self.frame_time})
        self.pace = substitute(self.image(t, x, t).diff(t), {t: self.time})

        self.place = LEFT + NODE * SPACING
        if walls is None:  # a periodic mesh is rigid in the frame
            drift = 0 if motion.velocity is None else SCALARS[Scalar.DRIFT]
            self.frame_place = self.image(x, self.place, NOW) + drift * CLOCK
            moved = {x: self.frame_place, t: self.time - self.origin[t]}
            self.place = self.origin[x] + substitute(motion.inverses.get(x, x), moved)
            return
        if walls.paths:
            left, right = (substitute(path, {t: self.time}) for path in walls.paths)
            self.place = left + NODE * (right - left) / CELLS
        self.frame_place = self.image(x, self.place, self.time)

    def from_origin(self, expr: Expr, place: Expr, time: Expr) -> Expr:
        x, t = self.variables
        return substitute(expr, {x: place - self.origin[x], t: time - self.origin[t]})

    def image(self, variable: Symbol, place: Expr, time: Expr) -> Expr:
        return self.from_origin(self.motion.images.get(variable, variable), place, time)

    def better_frame(self) -> tuple[list[Expr], list[Expr]]:
        """Newton's step for the frame's offsets, and the velocities that it is to remove.

        The frame moves at -X_t/X_x. Add to that the velocity that is left in the frame.
        """
        (x, t), conditions = self.variables, self.motion.conditions
        place, time = self.image(x, x, t), self.image(t, x, t)
        own, unit = -place.diff(t) / place.diff(x), time.diff(t) / place.diff(x)
        length = SPACING * CELLS
        pairs = {
            "mean": (own, unit * SCALARS[Scalar.MEAN]),
            "slope": (own.diff(x) * length, unit * SCALARS[Scalar.SLOPE] * CELLS),
        }
        velocities, misses = sympy.Matrix([pairs[name] for name in conditions]).T.tolist()
        slopes = sympy.Matrix(velocities).jacobian(OFFSETS[: len(conditions)])
        changes = [*(slopes.adjugate() * sympy.Matrix(misses) / slopes.det("berkowitz")), 0]
        offsets = [offset + change for offset, change in zip(OFFSETS, changes, strict=False)]
        here = {x: LEFT + length / 2, t: NOW}
        return [substitute(e, here) for e in offsets], [substitute(e, here) for e in misses]
