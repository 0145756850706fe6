"""The frame of a periodic run: the element of the group that takes the data to rest.

Generators h(t) d/dx + ... move the mesh. The data are pulled back by the element whose velocity is
theirs, the same equation is solved for periodic values, and each level is pushed forward again. So
the drift never enters a step. The element adds slope*x to an unknown, or turns its phase.
"""

from __future__ import annotations

from collections.abc import Mapping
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
from .checks import doubt
from .kept_group import KeptGroup, kept_group
from .mesh import Mesh
from .products import computed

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
                    path = paths.get(str(mover.axis), sympy.S.Zero) + speed * t
                    path = (path - substitute(path, {t: _START})) / mover.factor
                    for _ in range(jet.orders[0]):
                        path = differentiate(path, t)
                    values[symbol] += path
        images = {v: substitute(definition.formulas[v.name], values) for v in images}

    def at_origin(expr: Expr) -> Expr:
        return substitute(expr, dict.fromkeys(images, 0))

    rows = [images[Symbol(name)] if k == 0 else sympy.S.Zero for name, k in system.rows]
    gains, phases = [[sympy.S.One, sympy.S.Zero] for _ in rows], [[0] * len(system.space) for _ in rows]
    for _, real, imaginary in system.quantities:
        if imaginary is not None and not system.rows[real][1]:
            cos, sin = (rows[row].diff(Symbol(system.rows[real][0])) for row in (real, imaginary))
            gains[real] = [at_origin(cos), at_origin(sin)]
            phases[real] = [at_origin(cos * sin.diff(x) - sin * cos.diff(x)) for x in system.space]
    slopes = [[at_origin(row.diff(x)) for x in system.space] for row in rows]
    shifts, offsets = ([at_origin(e) for e in part] for part in ([images[x] for x in system.space], rows))
    element = _Element(*(np.array(part, object) for part in (shifts, gains, offsets, phases, slopes)))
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
                    f"{axis} by an arbitrary function of {system.t}. " + self.kept.obstacle
                )
        self._family = _family(self.kept, tuple(sorted(problem.drift.items())))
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
            raise InputError(f"The drift, or a derivative of it, is not finite at {t} = {time:.6g}.")
        pieces = np.split(numbers, np.cumsum([part.size for part in parts])[:-1])
        return _Element(*(piece.reshape(part.shape) for piece, part in zip(pieces, parts, strict=True)))

    @property
    def nodes(self) -> list[Floats]:
        """Where the frame's nodes are, in the frame."""
        return [axis - shift for axis, shift in zip(self.problem.axes, self._first.shifts, strict=True)]

    def velocities(self) -> tuple[Expr, ...]:
        """Those of the frame through a fixed mesh, if it moves through one."""
        if not (self.is_fixed and self.kept.movers):
            return ()
        numbers = {k: sympy.Rational(v) for k, v in self._known(self._speeds).items() if not isinstance(k, str)}
        t = self.problem.system.t
        return tuple(differentiate(substitute(e, numbers), t) for e in self._family.element.shifts)

    def enter(self, data: Floats) -> Floats:
        """Fit the frame to the data, and return their periodic values in it, without last nodes."""
        problem, rows = self.problem, data
        if self.kept.movers:
            self._fit(self._rises(self._pulled_back(data)), by_means=False)
            self._fit(self._means(self._pulled_back(data)), by_means=True)
            rows = self._pulled_back(data)
            self._require_no_speed_beyond_the_drift(rows, np.abs(data).max())
        if not problem.is_trial:
            _require_periodic(problem, rows, np.abs(data).max())
        return rows[(..., *[slice(-1)] * len(problem.axes))]

    def _given(self, evolving: bool) -> list[int]:
        """The rows that have data."""
        system = self.problem.system
        names = system.needs_data if evolving else self.problem.initial
        return [row for q in system.quantities if q.name in names for row in q[1:] if row is not None]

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
        inside = [slice(-1)] * len(self.problem.axes)
        return np.array([rows[(row, *inside)].mean() for row in self._given(evolving=True)])

    def _fit(self, found: Floats, by_means: bool) -> None:
        """Add the speeds that explain what was `found`. A slope tells a speed before a mean does.

        No steady drift is guessed that would make periodic data lose their period, as against drag.
        """
        effects, base = [], self._element(self.problem.t[0], self._speeds)
        for unit, mover, tilts in zip(np.eye(len(self._speeds)), self.kept.movers, self._family.tilts, strict=True):
            other = self._element(self.problem.t[0], self._speeds + unit)
            rises = np.array([other.slopes - base.slopes, other.phases - base.phases])
            rises = rises[:, self._given(evolving=False)].ravel()
            usable = not rises.any() and (not tilts or str(mover.axis) in self.problem.drift)
            means = (other.offsets - base.offsets)[self._given(evolving=True)]
            effects.append(means * usable if by_means else rises)
        self._speeds = self._speeds + np.linalg.lstsq(np.transpose(effects), found, rcond=1e-12)[0]
        self._first = self._element(self.problem.t[0], self._speeds)

    def _require_no_speed_beyond_the_drift(self, rows: Floats, size: float) -> None:
        """What is put down to the mesh or to rounding is left in the data."""
        raise NotImplementedError
