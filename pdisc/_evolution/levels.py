"""Time levels, and their values between the nodes. Nothing here needs SymPy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pdisc._runtime.arrays import Floats

Values: TypeAlias = NDArray[Any]  # real or complex

_CHUNK = 2**20  # entries of a temporary array


class Level(NamedTuple):
    """What a stepper shows of its state, as the user sees it. The arrays may be its own.

    On a period, a row is exp(i*phases . x) times a periodic function, plus slopes . x. A complex
    unknown has its phases in the row of its real part.
    """

    time: float
    nodes: tuple[Floats, ...]  # of each axis, with both ends
    rows: Floats  # [row, node, ...], in the order of `System.rows`
    slopes: Floats | None = None  # [row, axis]
    phases: Floats | None = None  # [row, axis]


class Quantity(NamedTuple):
    """An unknown or one of its derivatives in time, under the user's name, and its rows."""

    name: str
    real: int
    imaginary: int | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Levels:
    """Several time levels, in the user's quantities. Those that were not reached are NaN."""

    names: tuple[str, ...]
    t: Floats
    nodes: tuple[Floats, ...]  # for each axis, [time, node]
    values: Values  # [quantity, time, node, ...]
    slopes: Values  # [quantity, time, axis], as in `Level`
    phases: Floats
    periodic: bool
    points: int | None  # of the polynomials that interpolate; None for Fourier's series

    @classmethod
    def empty(
        cls,
        quantities: Sequence[Quantity],
        t: Floats,
        shape: tuple[int, ...],
        periodic: bool,
        points: int | None,
    ) -> Levels:
        kind = float if all(q.imaginary is None for q in quantities) else complex
        return cls(
            names=tuple(quantity.name for quantity in quantities),
            t=t,
            nodes=tuple(np.empty((len(t), count)) for count in shape),
            values=np.empty((len(quantities), len(t), *shape), kind),
            slopes=np.zeros((len(quantities), len(t), len(shape)), kind),
            phases=np.zeros((len(quantities), len(t), len(shape))),
            periodic=periodic,
            points=points,
        )

    def put(self, k: int, level: Level, quantities: Sequence[Quantity]) -> None:
        for nodes, own in zip(self.nodes, level.nodes, strict=True):
            nodes[k] = own
        for q, (_, real, imaginary) in enumerate(quantities):
            for target, rows in (self.values, level.rows), (self.slopes, level.slopes):
                if rows is not None:
                    target[q, k] = rows[real]
                    if imaginary is not None:
                        target[q, k].imag = rows[imaginary]
            if level.phases is not None:
                self.phases[q, k] = level.phases[real]

    def clear_from(self, k: int) -> None:
        self.values[:, k:] = np.nan
        for nodes in self.nodes:
            nodes[k:] = np.nan

    def of_quantities(self, chosen: slice) -> Levels:
        return replace(
            self,
            names=self.names[chosen],
            values=self.values[chosen],
            slopes=self.slopes[chosen],
            phases=self.phases[chosen],
        )

    def facing(self, directions: Sequence[Floats]) -> Levels:
        """With each axis rising or falling as these nodes do. Interpolation needs rising ones."""
        axes = zip(self.nodes, directions, strict=True)
        signs = [1 if (own[0, 0] < own[0, -1]) == (x[0] < x[-1]) else -1 for own, x in axes]
        if min(signs) > 0:
            return self
        nodes = tuple(own[:, ::sign] for own, sign in zip(self.nodes, signs, strict=True))
        values = np.flip(self.values, tuple(k + 2 for k, sign in enumerate(signs) if sign < 0))
        return replace(self, nodes=nodes, values=values)

    def rising(self) -> Levels:
        return self.facing([np.arange(2.0)] * len(self.nodes))

    def nodes_at(self, k: int) -> tuple[Floats, ...]:
        return tuple(nodes[k] for nodes in self.nodes)

    def at(self, k: int, places: Sequence[Floats], slack: float = 1e-13) -> Values:
        """[quantity, place, ...] at one time, on the grid of these places along each axis.

        Places within `slack` cells of nodes count as those nodes.
        """
        values = self.values[:, k]
        if np.isnan(self.nodes[0][k, 0]):
            return np.full((len(values), *map(len, places)), np.nan, values.dtype)
        for axis, wanted in enumerate(places):
            nodes = self.nodes[axis][k]
            values = values.swapaxes(axis + 1, -1)
            if stride := stride_to(nodes, wanted, slack):
                values = values[..., ::stride]
            else:
                values = self._along_last_axis(values, k, axis, wanted)
            values = values.swapaxes(axis + 1, -1)
        return values

    def _along_last_axis(self, values: Values, k: int, axis: int, places: Floats) -> Values:
        nodes = self.nodes[axis][k]
        if not self.periodic:
            return _by_polynomials(values, nodes, places, self.points or 2, None)
        column = (slice(None), *[None] * (values.ndim - 1))
        slopes, phases = self.slopes[:, k, axis][column], self.phases[:, k, axis][column]
        if slopes.any():
            values = values - slopes * (nodes - nodes[0])
        if phases.any():
            values = values * np.exp(-1j * phases * (nodes - nodes[0]))
        period = nodes[-1] - nodes[0]
        if self.points is None:
            values = _by_fourier_series(values[..., :-1], (places - nodes[0]) / period % 1)
        else:
            inside = nodes[0] + (places - nodes[0]) % period
            values = _by_polynomials(values[..., :-1], nodes[:-1], inside, self.points, period)
        if phases.any():
            values = values * np.exp(1j * phases * (places - nodes[0]))
        return values + slopes * (places - nodes[0]) if slopes.any() else values


def one_level(
    nodes: Sequence[Floats], values: Values, periodic: bool, points: int | None
) -> Levels:
    """An array over the nodes, so that it can be interpolated."""
    all_nodes = tuple(axis[None] for axis in nodes)
    slopes = rises_over_a_period(all_nodes, values[None, None])
    return Levels(
        names=("",),
        t=np.zeros(1),
        nodes=all_nodes,
        values=values[None, None],
        slopes=slopes,
        phases=np.zeros(slopes.shape),
        periodic=periodic,
        points=points,
    )


def open_grid(nodes: Sequence[Floats], t: Floats) -> list[Floats]:
    """The nodes of each axis and then the times, shaped to broadcast to [time, node, ...]."""
    count = len(nodes)
    places = [x.reshape(len(t), *[1] * k, -1, *[1] * (count - 1 - k)) for k, x in enumerate(nodes)]
    return [*places, t.reshape(-1, *[1] * count)]


def rises_over_a_period(nodes: Sequence[Floats], values: Values) -> Values:
    """[quantity, time, axis]: the mean slope from one end of each axis to the other."""
    slopes = []
    for axis, places in enumerate(nodes):
        rises = values.take(-1, axis + 2) - values.take(0, axis + 2)
        slopes.append(rises.reshape(*values.shape[:2], -1).mean(2) / (places[:, -1] - places[:, 0]))
    return np.stack(slopes, axis=-1)


def stride_to(nodes: Floats, places: Floats, slack: float) -> int:
    """If the places are every so many nodes, how many. Else 0."""
    stride, left_over = divmod(len(nodes) - 1, max(len(places) - 1, 1))
    if left_over or len(places) < 2:
        return 0
    return stride if np.abs(nodes[::stride] - places).max() <= slack * (nodes[1] - nodes[0]) else 0


def _by_polynomials(
    values: Values, nodes: Floats, places: Floats, points: int, period: float | None
) -> Values:
    """Lagrange's polynomial through the nodes nearest to each place."""
    points = points if period else min(points, len(nodes))
    result = np.empty((*values.shape[:-1], len(places)), values.dtype)
    same, size = np.eye(points, dtype=bool), _CHUNK // (points * max(points, values[..., 0].size))
    for start in range(0, len(places), size + 1):
        here = places[start : start + size + 1]
        first = np.searchsorted(nodes, here, "right") - points // 2
        if period:
            turns, near = np.divmod(first[:, None] + np.arange(points), len(nodes))
            offsets = nodes[near] - here[:, None] + turns * period
        else:
            near = first.clip(0, len(nodes) - points)[:, None] + np.arange(points)
            offsets = nodes[near] - here[:, None]
        gaps = offsets[:, None, :] - offsets[:, :, None] + same
        weights = np.where(same, 1, offsets[:, None, :] / gaps).prod(axis=2)
        result[..., start : start + size + 1] = (values[..., near] * weights).sum(axis=-1)
    return result


def _by_fourier_series(values: Values, turns: Floats) -> Values:
    """The series through one period of values, at these fractions of the period."""
    from scipy import fft

    if np.iscomplexobj(values):
        return _by_fourier_series(values.real, turns) + 1j * _by_fourier_series(values.imag, turns)
    count, cells = values.shape[-1], len(turns) - 1
    modes = fft.rfft(values, norm="forward")
    modes[..., 1 : (count + 1) // 2] *= 2  # for the conjugate modes
    waves = np.arange(modes.shape[-1])
    if cells > 0:
        misplaced = turns - turns[0] - np.arange(cells + 1) / cells
        if np.abs(misplaced - misplaced.round()).max() < 2e-15:  # an even mesh over one period
            modes *= np.exp(2j * np.pi * waves * turns[0])
            folded = np.zeros((*values.shape[:-1], cells), complex)
            for start in range(0, len(waves), cells):
                part = modes[..., start : start + cells]
                folded[..., : part.shape[-1]] += part
            return fft.ifft(folded, norm="forward").real[..., np.arange(cells + 1) % cells]
    result, size = np.empty((*values.shape[:-1], len(turns))), 1 + _CHUNK // len(waves)
    for start in range(0, len(turns), size):
        basis = np.exp(2j * np.pi * np.outer(waves, turns[start : start + size]))
        result[..., start : start + size] = (modes @ basis).real
    return result


def points_for(order: int | str) -> int | None:
    """How to interpolate, so that this errs less than differences of the given order."""
    return None if isinstance(order, str) else order + 4


def order_for(points: int | None) -> int | str:
    return "spectral" if points is None else points - 4
