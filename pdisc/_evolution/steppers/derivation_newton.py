"""Solves a scheme on two levels for the new one, by Newton's method with a sparse Jacobian.

A level is an array [row, node, ...] of the unknowns and then the axes, with ghost nodes around it.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import Any, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from pdisc._jit.graph import Value, compute, evaluate
from pdisc._jit.line import line_constant
from pdisc._runtime.arrays import Floats

from ..inputs.formulas import values_of
from ..levels import Level
from .derivation_scheme import Graphs, Site, TwoLevels

Times = Mapping[int, float]  # by level, of which the old one is 0


class Lattice(Protocol):
    """The nodes on which a scheme runs, and what lies beyond them."""

    shape: tuple[int, ...]  # of the nodes that are solved for
    halo: int  # ghost nodes at each end of an axis
    first: Floats

    def guess(self, old: Floats, times: Times) -> Floats:
        """A new level with the old values, and with its mesh in place."""

    def extend(self, level: Floats, time: float) -> None:
        """Fill in the ghost nodes."""

    def extension(self, level: Floats) -> sparse.csr_array:
        """How all nodes of the rows that are solved for change with the inner ones."""

    def shown(self, level: Floats, times: Times) -> Level:
        """The level 0, as the user sees it."""


def window(lattice: Lattice, offsets: tuple[int, ...] = (), more: int = 0) -> tuple[slice, ...]:
    """The inner nodes, moved by these offsets, and with `more` at their upper ends."""
    starts = [lattice.halo + offset for offset in offsets or [0] * len(lattice.shape)]
    return tuple(slice(k, k + n + more) for k, n in zip(starts, lattice.shape, strict=True))


def constants_of(graphs: Graphs, parameters: Mapping[str, float]) -> dict[Value, Any]:
    values = values_of(graphs.parameters, parameters).values()
    return {line_constant(k): np.float64(value) for k, value in enumerate(values)}


class Newton:
    """`null_modes` are patterns that the equations leave open, and as many that they cannot reach.

    The former keep their old values. Along the latter the residual stays, and is the `defect`.
    """

    def __init__(
        self, scheme: TwoLevels, lattice: Lattice, parameters: Mapping[str, float]
    ) -> None:
        self.scheme, self.lattice = scheme, lattice
        self.constants = constants_of(scheme.graphs, parameters)
        self.inner = (slice(scheme.count), *window(lattice))
        self.null_modes: tuple[Floats, Floats] | None = None  # each [mode, row and node]
        self.defect = 0.0  # the largest so far, over the residual of a level that stands still
        self._largest_slope = 0.0
        self._factors: tuple[float, SuperLU] | None = None  # with the step that they are for

    def _inputs(self, old: Floats, new: Floats, times: Times) -> dict[Value, Any]:
        """A mesh that is read beyond the two levels is one at rest."""
        values = dict(self.constants)
        for (row, offsets, level), value in self.scheme.graphs.inputs.items():
            if row < len(old):
                values[value] = (new if level > 0 else old)[row][window(self.lattice, offsets)]
            else:
                values[value] = np.float64(times[level])
        return values

    def slopes(
        self, old: Floats, new: Floats, times: Times, tied: Collection[int] = ()
    ) -> list[tuple[int, Site, Floats]]:
        """Of each equation by each node that is solved for."""
        keys = [key for key in self.scheme.slopes if key[1].level == 1 or key[1].row in tied]
        values = evaluate([self.scheme.slopes[key] for key in keys], self._inputs(old, new, times))
        shape = self.lattice.shape
        return [(*key, np.broadcast_to(v, shape)) for key, v in zip(keys, values, strict=True)]

    def _factored(self, old: Floats, new: Floats, times: Times, tied: Collection[int]) -> SuperLU:
        numbers = np.arange(new[: self.scheme.count].size).reshape(-1, *new.shape[1:])
        size, slopes = math.prod(self.lattice.shape), self.slopes(old, new, times, tied)
        rows = [equation * size + np.arange(size) for equation, _, _ in slopes]
        columns = [numbers[site.row][window(self.lattice, site.offsets)] for _, site, _ in slopes]
        entries = np.ravel([slope for _, _, slope in slopes]), (np.ravel(rows), np.ravel(columns))
        matrix = sparse.csr_array(entries, (self.scheme.count * size, numbers.size))
        matrix = matrix @ self.lattice.extension(new)
        if self.null_modes is not None:
            # A small border is pivoted on last, so its full rows do not fill the factors.
            self._largest_slope = abs(matrix).max()
            free, unreached = (1e-9 * self._largest_slope * modes for modes in self.null_modes)
            matrix = sparse.bmat([[matrix, unreached.T], [free, None]])
        return splu(sparse.csc_matrix(matrix))

    def step(self, old: Floats, times: Times, tied: Collection[int] = ()) -> Floats | None:
        """Iterate until only rounding is left, on an old Jacobian for as long as it serves.

        The rows that are `tied` have their new values on the old level too.
        """
        new, span, last, first = self.lattice.guess(old, times), times[1] - times[0], math.inf, None
        unknown, graphs, old = new[self.inner], self.scheme.graphs, old.copy() if tied else old
        modes = 0 if self.null_modes is None else len(self.null_modes[0])
        for _ in range(40):
            self.lattice.extend(new, times[1])
            old[list(tied)] = new[list(tied)]
            compute(graphs.steps, values := self._inputs(old, new, times))
            residual = np.ravel([values[result] for result in graphs.results])
            if not np.isfinite(residual).all():
                break
            first = first or np.abs(residual).max()
            if fresh := self._factors is None or abs(self._factors[0] / span - 1) > 0.01:
                try:
                    self._factors = span, self._factored(old, new, times, tied)
                except RuntimeError:  # the matrix is singular
                    break
            change = self._factors[1].solve(np.append(residual, np.zeros(modes)))[: unknown.size]
            unknown -= change.reshape(unknown.shape)
            sizes = np.abs(unknown).reshape(len(unknown), -1).max(axis=1)
            changes = np.abs(change).reshape(len(unknown), -1).max(axis=1)
            size = (changes / (sizes + 1e-300)).max()
            # A row may be nothing but the rounding of the others, which a very short step divides.
            is_rounding = np.all(
                changes < (1e-9 * sizes + 1e-14 * sizes.max()) * (1e5 if tied else 1)
            )
            if size < 1e-14 or (fresh and size > last / 2 and is_rounding):
                if modes and first and not tied:
                    self._note_defect(residual, first, 1e-14 * self._largest_slope * sizes.max())
                self.lattice.extend(new, times[1])
                return new
            if size > 0.03 * last:
                self._factors = None
            last = size
        self._factors = None
        return None

    def _note_defect(self, residual: Floats, first: float, rounding: float) -> None:
        assert self.null_modes is not None
        unreached = self.null_modes[1]
        if (left := np.abs(unreached.T @ (unreached @ residual)).max()) > rounding:
            self.defect = max(self.defect, left / first)
