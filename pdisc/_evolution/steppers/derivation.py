"""Runs the very difference equations of a `Derivation`, as a stepper for the driver.

derivation_scheme.py reads them, and derivation_newton.py solves them for a new level. Their nodes
are those of derivation_segment.py, or of derivation_box.py. Here the steps are chosen.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from sympy import Expr, Function, Symbol

from pdisc._derive.derivation import Derivation
from pdisc._formula.equations import read_equations
from pdisc._formula.names import jet_symbol
from pdisc._formula.symbolic import substitute
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc.theory._complex import parts_among
from pdisc.theory._inside import chart_of

from ..driver import NO_CONVERGENCE, STEP_VANISHED, Report, Roughness, Stuck
from ..levels import Level, points_for
from ..problem import InitialValueProblem
from .derivation_newton import Lattice, Newton, Times, window
from .derivation_scheme import two_levels
from .derivation_segment import Segment

_UNSOLVED = f"{NO_CONVERGENCE}, or the derivation's frame divide by a value that is zero"
_TANGLED = "two nodes of the mesh met, as they do on meshes that follow the flow"
_MARGIN = 8  # levels, which is more than the differences of a group's functions reach
_LEAST_DEFECT = 1e-9  # that is not rounding


def differential_equations(derivation: Derivation, group: object) -> tuple[Expr, ...]:
    is_own = group is derivation.group or group is derivation.action.group
    if not is_own and not (isinstance(group, str) and group == "auto"):
        raise InputError("A Derivation brings its own group: leave group= out.")
    return _equations(derivation)


@lru_cache(maxsize=16)
def _equations(derivation: Derivation) -> tuple[Expr, ...]:
    """The parts of a complex unknown or parameter are written as such, since the data are whole."""
    group = derivation.action.group
    real = read_equations(
        list(derivation.steps[0][1]),
        dependent=group.dependent,
        independent=group.independent,
        allow_complex=False,
    )
    parts = {
        part: (name, Function(taking))
        for name, pair in parts_among((*real.dependent, *real.parameters)).items()
        for part, taking in zip(pair, ("re", "im"), strict=True)
    }
    at_a_node = (0,) * len(real.independent)
    leaves = {**{Symbol(name): (name, at_a_node) for name in real.parameters}, **real.jets()}
    whole = {
        leaf: parts[name][1](jet_symbol(parts[name][0], orders, real.independent))
        for leaf, (name, orders) in leaves.items()
        if name in parts
    }
    return tuple(substitute(expr, whole) for expr in real.exprs)


def start(problem: InitialValueProblem) -> DerivedSteps:
    assert problem.derivation is not None
    if problem.coefficients:
        raise InputError(
            f"The scheme was derived for a constant {next(iter(problem.coefficients))}. Write its "
            "formula into the equation, and derive again."
        )
    return DerivedSteps(problem, problem.derivation)


def _is_for_a_segment(problem: InitialValueProblem, derivation: Derivation) -> bool:
    system = problem.system
    is_mixed = any(k[-1] and any(k[:-1]) for _, k in system.expanded.jets().values())
    if len(problem.axes) > 1 or is_mixed or 0 in system.time_orders.values() or problem.drift:
        return False
    return not (problem.periodic and chart_of(derivation.group).definition.functions)


def _chosen_levels(problem: InitialValueProblem) -> Floats | None:
    """The kept times with a margin at both ends, if they are one step apart and vary smoothly."""
    t, steps = problem.t, np.diff(problem.t)
    is_smooth = np.all(np.abs(np.log(steps[1:] / steps[:-1])) < 0.2)
    if problem.step is None or np.abs(steps).max() > problem.step * (1 + 1e-7) or not is_smooth:
        return None
    steps = problem.direction * np.exp(
        np.pad(np.log(abs(steps)), _MARGIN, "reflect", reflect_type="odd")
    )
    before, after = steps[:_MARGIN][::-1].cumsum()[::-1], steps[-_MARGIN:].cumsum()
    return np.concatenate([t[0] - before, t, t[-1] + after])


class DerivedSteps:
    """A `driver.Stepper`. Without a fixed step, each is checked against two of half the length.

    A scheme with a function of time reads the times of further levels, and is accurate only if they
    vary smoothly. So it is shown equal steps, unless the user has chosen all of its levels.
    """

    def __init__(self, problem: InitialValueProblem, derivation: Derivation) -> None:
        scheme = two_levels(derivation, problem.system)
        self.problem, self.derivation, self.points = problem, derivation, points_for(2)
        self.span = problem.step or abs(problem.t[1] - problem.t[0])
        self.levels = scheme.graphs.levels
        self.notes: tuple[str, ...] = ()
        self.time, self.steps = float(problem.t[0]), 0
        self.last_step = problem.direction * min(self.span, abs(problem.t[1] - problem.t[0]))
        self.chosen = _chosen_levels(problem)
        if _is_for_a_segment(problem, derivation):
            self.lattice: Lattice = Segment(problem, derivation, scheme)
            self.newton = Newton(scheme, self.lattice, problem.parameters)
            self.now, self.points = self.lattice.first, points_for(problem.order)
        else:
            self._start_in_a_box()
        self.ranges = np.full(len(scheme.unknowns), 1e-300)
        self.first = self.latest = self._roughness()
        self.worst = Roughness()

    def _start_in_a_box(self) -> None:
        from .derivation_box import Box, null_modes  # which loads the Fourier method's frame

        problem, scheme = self.problem, two_levels(self.derivation, self.problem.system)
        self.lattice = box = Box(problem, self.derivation, scheme)
        self.newton, self.now = Newton(scheme, box, problem.parameters), box.first
        self.notes = box.frame.kept.notes
        if box.images:
            ends = self.levels[0], self.levels[-1], box.images.levels[0], box.images.levels[-1]
            self.levels = range(min(ends), max(ends) + 1)
        span = self.last_step
        with np.errstate(all="ignore"):
            self.newton.null_modes = null_modes(self.newton, self.now, self._even(self.time, span))
            orders = problem.system.time_orders
            if tied := [row for row, name in enumerate(scheme.unknowns) if not orders[name]]:
                self._meet_the_constraints(tied)

    def _meet_the_constraints(self, tied: list[int]) -> None:
        """Unknowns with no derivative in time get their first values from a very short step.

        A constraint is met by the mean of two levels. So where the data meet it only in the limit,
        even the shortest step changes them, and that mean takes their place.
        """

        def after(share: float) -> Floats:
            new = self.newton.step(self.now, self._even(self.time, share * self.last_step), tied)
            if new is None:
                name = self.problem.system.unknowns[tied[0]]
                raise InputError(f"The scheme does not determine the first values of {name}.")
            return new

        free = [row for row in range(len(self.problem.system.unknowns)) if row not in tied]
        short, shorter = after(1e-4), after(1e-5)
        changes = [np.abs(level[free] - self.now[free]).max() for level in (short, shorter)]
        if changes[1] > changes[0] / 2 + 1e-12 * np.abs(self.now[free]).max():
            self.now[free] = (self.now[free] + shorter[free]) / 2
            shorter = after(1e-5)
            moved = f"{changes[1] / 2:.1e}"
            self.notes += (f"The data were changed by {moved}, to meet the scheme's constraint.",)
        self.now[tied] = shorter[tied]

    def _even(self, time: float, span: float) -> Times:
        return {level: time + level * span for level in self.levels}

    def _times(self, span: float) -> Times:
        """Those of the levels around the present one, if the next step is `span`."""
        place = self.steps + _MARGIN
        if self.chosen is None or self.chosen[min(place, len(self.chosen) - 1)] != self.time:
            return self._even(self.time, span)
        return {level: self.chosen[place + level] for level in self.levels}

    @np.errstate(all="ignore")
    def advance(self, goal: float, pause: float) -> None:
        pending = math.ceil(abs(goal - self.time) / self.span * (1 - 1e-7))
        time = self.time + (goal - self.time) / pending if pending > 1 else goal
        span, times = time - self.time, self._times(time - self.time)
        if abs(times[1] - time) > 1e-9 * abs(span):  # a jump lies before the chosen level
            times = self._even(self.time, span)
        new = self.newton.step(self.now, {**times, 1: time})
        if self.problem.step is None and not self._is_accepted(new, span):
            return
        if new is None or np.any(np.diff(new[len(self.ranges)], axis=0) <= 0):
            raise Stuck(_UNSOLVED if new is None else _TANGLED, self.latest.place, self.time)
        self.now, self.time, self.steps, self.last_step = new, time, self.steps + 1, span
        before, self.latest = self.latest, self._roughness()
        # Diffusion may be smoothing rough data.
        if self.latest.share > before.share or self.time == self.problem.t[-1]:
            self.worst = max(self.worst, self.latest, key=lambda roughness: roughness.share)

    def _is_accepted(self, new: Floats | None, span: float) -> bool:
        """Also sets the next step, by powers of 2, so that rounding cannot steer it."""
        t, error = self.problem.t, math.inf if new is None else self._error(new, span)
        longest = abs(t[-1] - t[0])
        self.span = min(abs(span) / 2 if error > 1 else self.span * (1 + (error < 0.1)), longest)
        if self.span < 1e-11 * max(abs(self.time + span), longest):
            raise Stuck(STEP_VANISHED, self.latest.place, self.time)
        return error <= 1

    def _error(self, whole: Floats, span: float) -> float:
        """Compare with two half steps, relative to tol times the standard deviation."""
        half = self.newton.step(self.now, self._even(self.time, span / 2))
        later = self._even(self.time + span / 2, span / 2)
        if half is None or (both := self.newton.step(half, later)) is None:
            return math.inf
        # The others are means over a step, which two halves split in another way.
        evolving = [k for k, order in enumerate(self.problem.system.time_orders.values()) if order]
        u, other = (level[evolving][:, *window(self.lattice)] for level in (whole, both))
        u, other = u.reshape(len(u), -1), other.reshape(len(u), -1)
        errors = np.sqrt(np.mean((u - other) ** 2, axis=1))
        allowed = self.problem.tol * u.std(axis=1) + 1e-13 * np.abs(u).max(axis=1) + 1e-300
        return float(2 * (errors / allowed).max())  # at order 1, the difference is half the error

    def _roughness(self) -> Roughness:
        """The largest fourth difference along an axis, as a share of the range."""
        count, axes = len(self.ranges), len(self.lattice.shape)
        u = self.now[:count, *window(self.lattice)].reshape(count, -1)
        np.maximum(self.ranges, np.ptp(u, axis=1) + 1e-9 * np.abs(u[:, 0]), out=self.ranges)
        wiggles = np.zeros(u.shape)
        for unit in np.eye(axes, dtype=int):
            moved = (self.now[:count, *window(self.lattice, tuple(k * unit))] for k in range(-2, 3))
            fourth = np.tensordot([1, -4, 6, -4, 1], list(moved), 1).reshape(count, -1) / 16
            np.maximum(wiggles, np.abs(fourth), out=wiggles)
        shares = (wiggles / self.ranges[:, None]).max(axis=0)
        place = self.now[count:, *window(self.lattice)].reshape(axes, -1)[:, shares.argmax()]
        return Roughness(float(shares.max()), tuple(place), self.time)

    def jump_to(self, time: float) -> None:
        self.time = time
        self.lattice.extend(self.now, time)

    def level(self) -> Level:
        return self.lattice.shown(self.now, self._times(self.last_step))

    def report(self) -> Report:
        roughness = self.worst._replace(has_grown=self.worst.share > 2 * self.first.share)
        warnings = []
        if self.newton.defect > _LEAST_DEFECT:
            warnings.append(
                "The scheme has no periodic solution: the sum of its equations over the box does "
                "not vanish, as that of the differential equation does. The result solves them but "
                f"for their mean, which reaches {self.newton.defect:.1e} of the rate of change. A "
                "scheme in the form of a flux, given to derive as naive=, has no such defect."
            )
        method, group = "by the derivation's equations", self.derivation.group
        return Report(method, group, self.notes, tuple(warnings), roughness)

    def close(self) -> None:
        pass
