"""The frame of a periodic run: the element of the group that takes the data to rest.

Generators h(t) d/dx + ... move the mesh. The data are pulled back by the element whose velocity is
theirs, the same equation is solved for periodic values, and each level is pushed forward again. So
the drift never enters a step. The element adds slope*x to an unknown, or turns its phase.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy
from sympy import Expr, Symbol

from pdisc._formula.symbolic import differentiate, substitute
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc.theory._inside import chart_of

from ..levels import Level
from ..problem import InitialValueProblem, require_periodic
from ..switches import features
from .checks import doubt
from .mesh import Mesh, one_period
from .products import computed
from .symbolic.kept_group import KeptGroup, kept_group

_START = sympy.Dummy("start")


class _Element(NamedTuple):
    """x -> x + shifts, and row -> gain * exp(i*phases . x) * row + offset + slopes . x.

    Its fields hold formulas or numbers. Gains and phases stand in the row of a real part.
    """

    shifts: Any  # [axis]
    gains: Any  # [row, real or imaginary]
    offsets: Any  # [row]
    phases: Any  # [row, axis]
    slopes: Any


class _Family(NamedTuple):
    speeds: list[Symbol]  # for each of the group's movers, beyond any drift that is given
    element: _Element
    tilts: list[bool]  # whether a steady speed would give some unknown a slope


@lru_cache(maxsize=64)
def _family(kept: KeptGroup, drift: tuple[tuple[str, Expr], ...]) -> _Family:
    system, t, paths = kept.system, kept.system.t, dict(drift)
    speeds = [sympy.Dummy() for _ in kept.movers]
    images = {v: v for v in (*system.space, *map(Symbol, system.unknowns))}
    if kept.group and kept.movers:
        definition = chart_of(kept.group).definition
        values = {s: jet.value(definition.identity) for s, jet in definition.jets.items()}
        for speed, mover in zip(speeds, kept.movers, strict=True):
            for symbol, jet in definition.jets.items():
                if jet.name == mover.name and mover.axis is None:
                    values[symbol] += speed
                elif jet.name == mover.name:
                    path = (paths.get(str(mover.axis), 0) + speed * (t - _START)) / mover.factor
                    for _ in range(jet.orders[0]):
                        path = differentiate(path, t)
                    values[symbol] += path
        images = {v: substitute(definition.formulas[v.name], values) for v in images}

    def at_origin(expr: Expr) -> Expr:
        return substitute(expr, dict.fromkeys(images, 0))

    rows = [images[Symbol(name)] if k == 0 else sympy.S.Zero for name, k in system.rows]
    gains, phases = (
        [[sympy.S.One, sympy.S.Zero] for _ in rows],
        [[0] * len(system.space) for _ in rows],
    )
    for _, real, imaginary in system.quantities:
        if imaginary is not None and not system.rows[real][1]:
            cos, sin = (rows[row].diff(Symbol(system.rows[real][0])) for row in (real, imaginary))
            gains[real] = [at_origin(cos), at_origin(sin)]
            phases[real] = [at_origin(cos * sin.diff(x) - sin * cos.diff(x)) for x in system.space]
    slopes = [[at_origin(row.diff(x)) for x in system.space] for row in rows]
    shifts, offsets = (
        [at_origin(e) for e in part] for part in ([images[x] for x in system.space], rows)
    )
    element = _Element(
        *(np.array(part, object) for part in (shifts, gains, offsets, phases, slopes))
    )
    return _Family(speeds, element, [any(s.has(v) for row in slopes for s in row) for v in speeds])


class Frame:
    """With `group=None` and a drift, the mesh stays where it is, and the fluid passes through."""

    def __init__(self, problem: InitialValueProblem) -> None:
        self.problem, system = problem, problem.system
        self.is_fixed = problem.group is None
        self.kept = kept_group(system, "auto" if self.is_fixed and problem.drift else problem.group)
        for axis in problem.drift:
            if not any(str(mover.axis) == axis for mover in self.kept.movers):
                raise InputError(
                    f"drift cannot be given for {axis}: no symmetry that this run can keep moves "
                    f"{axis} by an arbitrary function of {system.t}. " + " ".join(self.kept.notes)
                )
            _require_smooth_drift(problem, axis)
        self._family = _family(self.kept, tuple(sorted(problem.drift.items())))
        self._inside = one_period(len(problem.axes))
        self._speeds = np.zeros(len(self.kept.movers))
        self._first = self._element(problem.t[0], self._speeds)

    def _known(self, speeds: Floats) -> dict[Any, Any]:
        known: dict[Any, Any] = {**self.problem.parameters, _START: self.problem.t[0]}
        return known | dict(zip(self._family.speeds, speeds, strict=True))

    def _element(self, time: float, speeds: Floats) -> _Element:
        parts, t = self._family.element, self.problem.system.t
        exprs = [sympy.S(expr) for part in parts for expr in part.flat]
        numbers = np.array(computed(exprs, self._known(speeds) | {t: time}), float)
        if not np.isfinite(numbers).all():
            raise InputError(
                f"The drift, or a derivative of it, is not finite at {t} = {time:.6g}."
            )
        pieces = np.split(numbers, np.cumsum([part.size for part in parts])[:-1])
        return _Element(
            *(piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True))
        )

    def velocities(self) -> tuple[Expr, ...]:
        """Those of the frame through a fixed mesh, if it moves through one."""
        if not (self.is_fixed and self.kept.movers):
            return ()
        speeds = dict(zip(self._family.speeds, map(sympy.Rational, self._speeds), strict=True))
        rates = (
            differentiate(shift, self.problem.system.t) for shift in self._family.element.shifts
        )
        return tuple(substitute(rate, speeds) for rate in rates)

    def enter(self, data: Floats) -> Floats:
        """Fit the frame to the data, and return their periodic values in it, without last nodes."""
        problem, rows = self.problem, data
        if self.kept.movers:
            self._fit(self._rises(self._pulled_back(data)), by_means=False)
            self._fit(self._means(self._pulled_back(data)), by_means=True)
            rows = self._pulled_back(data)
        if problem.drift:
            rows = self._follow_the_drift(data, rows)
        if not problem.is_trial:
            _require_periodic(problem, rows, np.abs(data).max())
        return rows[self._inside]

    def _given(self, evolving: bool) -> list[int]:
        """The rows that have data."""
        system = self.problem.system
        names = system.needs_data if evolving else self.problem.initial
        return [
            row for q in system.quantities if q.name in names for row in q[1:] if row is not None
        ]

    def _rises(self, rows: Floats) -> Floats:
        """[slope or phase, row, axis]: what keeps the data from being periodic."""
        found = np.zeros((2, *self._first.slopes.shape))
        for axis, nodes in enumerate(self.problem.axes):
            first, last = (rows.take(end, axis + 1).reshape(len(rows), -1) for end in (0, -1))
            for _, real, imaginary in self.problem.system.quantities:
                pair = [real] if imaginary is None else [real, imaginary]
                gaps = last[pair] - first[pair]
                if np.abs(gaps).max() > 1e-9 * np.abs(rows[pair]).max():
                    found[0, pair, axis] = gaps.mean(axis=1) / np.ptp(nodes)
                    ends = (end[pair[0]] + 1j * end[pair[-1]] for end in (first, last))
                    found[1, real, axis] = np.angle(np.vdot(*ends)) / np.ptp(nodes)
        return found[:, self._given(evolving=False)].ravel()

    def _means(self, rows: Floats) -> Floats:
        return np.array([rows[row][self._inside].mean() for row in self._given(evolving=True)])

    def _fit(self, found: Floats, by_means: bool) -> None:
        """Add the speeds that explain what was `found`. A slope tells a speed before a mean does.

        No steady drift is guessed that would make periodic data lose their period, as against drag.
        """
        effects, base = [], self._element(self.problem.t[0], self._speeds)
        for unit, mover, tilts in zip(
            np.eye(len(self._speeds)), self.kept.movers, self._family.tilts, strict=True
        ):
            other = self._element(self.problem.t[0], self._speeds + unit)
            rises = np.array([other.slopes - base.slopes, other.phases - base.phases])
            rises = rises[:, self._given(evolving=False)].ravel()
            usable = not rises.any() and (not tilts or str(mover.axis) in self.problem.drift)
            means = (other.offsets - base.offsets)[self._given(evolving=True)]
            effects.append(means * usable if by_means else rises)
        self._speeds = self._speeds + np.linalg.lstsq(np.transpose(effects), found, rcond=1e-12)[0]
        self._first = self._element(self.problem.t[0], self._speeds)

    def _follow_the_drift(self, data: Floats, fitted: Floats) -> Floats:
        """Where a drift is given, a further speed may only be an error of the mesh."""
        problem, movers = self.problem, self.kept.movers
        beyond = self._speeds * [str(mover.axis) in problem.drift for mover in movers]
        self._speeds = self._speeds - beyond
        self._first = self._element(problem.t[0], self._speeds)
        rows = self._pulled_back(data)
        mesh = Mesh(
            [count - 1 for count in problem.shape], list(map(np.ptp, problem.axes)), "spectral"
        )
        for row in () if problem.is_trial else self._given(evolving=False):
            excess = np.abs(rows[row] - fitted[row]).max() - 1e-7 * np.abs(data[row]).max()
            if excess > 1e-13 * np.abs(data).max() and excess > doubt(
                mesh, mesh.spectrum(fitted[row][self._inside])
            ):
                axis, t = movers[np.abs(beyond).argmax()].axis, problem.system.t
                rate = differentiate(problem.drift[str(axis)], t)
                speed = computed([rate], {**problem.parameters, t: problem.t[0]})[0]
                raise InputError(
                    f"The drift contradicts the initial data: at {t} = {problem.t[0]:g} its "
                    f"velocity in {axis} is {speed:.9g}, but that of the data, which "
                    f"{problem.system.rows[row][0]} tells, is {speed + max(beyond, key=abs):.9g}."
                )
        return rows

    def _pulled_back(self, data: Floats) -> Floats:
        rows = data.copy()
        self._add_offsets(rows, self._first, self.problem.axes, -1)
        self._turn(rows, self._first, self.problem.axes, -1)
        return rows

    def leave(self, time: float, rows: Floats) -> Level:
        """Push periodic rows, which have both ends, forward to the user's observer."""
        nodes = self.problem.axes
        if not self.kept.movers:
            return Level(time, nodes, rows)
        element = self._element(time, self._speeds)
        if not self.is_fixed:
            shifts = element.shifts - self._first.shifts
            nodes = tuple(axis + shift for axis, shift in zip(nodes, shifts, strict=True))
        self._turn(rows, element, nodes, 1)
        self._add_offsets(rows, element, nodes, 1)
        return Level(time, nodes, rows, element.slopes, element.phases)

    def _add_offsets(
        self, rows: Floats, element: _Element, nodes: Sequence[Floats], sign: int
    ) -> None:
        for row, offset, slopes in zip(rows, element.offsets, element.slopes, strict=True):
            if offset or slopes.any():
                row += sign * (offset + _ramp(slopes, element, nodes))

    def _turn(self, rows: Floats, element: _Element, nodes: Sequence[Floats], sign: int) -> None:
        for _, real, imaginary in self.problem.system.quantities:
            gain, phases = complex(*element.gains[real]), element.phases[real]
            if gain != 1 or phases.any():
                factor = gain**sign * np.exp(sign * 1j * _ramp(phases, element, nodes))
                turned = factor * (rows[real] + 1j * rows[imaginary])
                rows[real], rows[imaginary] = turned.real, turned.imag


def _ramp(slopes: Floats, element: _Element, nodes: Sequence[Floats]) -> Any:
    """slopes . x, at the places in the frame of these nodes of the user's."""
    along = zip(slopes, np.ix_(*nodes), element.shifts, strict=True)
    return sum(slope * (x - shift) for slope, x, shift in along if slope)


def _require_smooth_drift(problem: InitialValueProblem, axis: str) -> None:
    """A jump in the velocity would need an infinite pressure."""
    t, place = problem.system.t, problem.drift[axis]
    exprs = [place, differentiate(place, t)]
    for before, after in features(exprs, t, (problem.t[0], problem.t[-1]), {}).jumps:
        for values in computed(exprs, {t: np.array([before, after, *problem.t])}):
            if np.ndim(values) and abs(values[1] - values[0]) > 1e-9 * np.abs(values).max():
                raise InputError(
                    f"The drift in {axis}, or its velocity, jumps at {t} = {after:.6g}. Both must "
                    "be continuous."
                )


def _require_periodic(problem: InitialValueProblem, rows: Floats, size: float) -> None:
    for name, *parts in problem.system.quantities:
        for row in parts if name in problem.system.needs_data else ():
            for axis, variable in enumerate(problem.system.space if row is not None else ()):
                lines = np.moveaxis(rows[row], axis, 0)
                gaps = np.abs(lines[-1] - lines[0])
                if gaps.max() > 1e-12 * size + 1e-9 * np.abs(lines).max():
                    worst = np.unravel_index(gaps.argmax(), gaps.shape)
                    along = f", along {variable}," * (len(problem.axes) > 1)
                    require_periodic(name + along, lines[(slice(None), *worst)])
