"""One step of Krogstad's method as a program of sweeps, with the measures of its error."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from pdisc._runtime.machine import require_memory

from ..fourier.calls import MINUS_ONE, ONE, Array, Call, Kind, Sweep, Table, add, squares
from ..fourier.loop import Measure, Program
from ..fourier.operators import Block
from ..fourier.space import Fields, Space
from ..fourier.start import LESS_MEMORY
from .exponential_weights import STAGES, WEIGHTS, Weights


class Step:
    """With `doubling`, it is taken whole and in two halves. The state before it is in `start`."""

    def __init__(self, space: Space, blocks: list[Block], doubling: bool) -> None:
        self._space, self._blocks, mesh, state = space, blocks, space.mesh, space.state
        tables = (1 + doubling) * WEIGHTS * sum(block.matrix.nbytes for block in blocks)
        require_memory(mesh.nodes, tables / (8 * mesh.nodes) + 6 * len(state), LESS_MEMORY)
        self.weights = Weights([block.matrix for block in blocks], 1 + doubling)
        self.start, self._stage = space.fields(), space.stage()
        self._rates = [space.fields(lasting=k < len(STAGES) - 1) for k in range(len(STAGES))]

        self.sweeps = [Sweep(list(_copies(self.start, state)), mesh.blocks)]
        space.add_rates(self.sweeps, state, self._rates[0], 0)
        whole = space.fields() if doubling else state
        self._add_stages(whole, halvings=0, begin=0)
        if doubling:
            self._add_stages(state, halvings=1, begin=0)
            space.add_rates(self.sweeps, state, self._rates[0], 0.5)
            self._add_stages(state, halvings=1, begin=0.5)
        self.measures = self._add_measures(whole if doubling else None)
        self.program = Program(self.sweeps, space.constants, space.workers)

    def _add_stages(self, result: Fields, halvings: int, begin: float) -> None:
        """From the state, whose rates are known."""
        for (share, numbers), rates in zip(STAGES, self._rates[1:], strict=False):
            self.sweeps[-1].calls.extend(self._sums(self._stage, halvings, numbers))
            self._space.add_rates(self.sweeps, self._stage, rates, begin + share / 2**halvings)
        calls, numbers = self.sweeps[-1].calls, STAGES[-1][1]
        if all(len(block.matrix) == 1 for block in self._blocks):
            calls += self._sums(result, halvings, numbers)
        else:  # a matrix must not overwrite what it acts on
            calls += [*self._sums(self._stage, halvings, numbers), *_copies(result, self._stage)]

    def _sums(self, target: Fields, halvings: int, numbers: Sequence[int | None]) -> Iterator[Call]:
        """The weights with these numbers, times the state and the rates of the stages."""
        state, forced = self._space.state, self._space.forced
        for (rows, matrix), tables in zip(self._blocks, self.weights.tables, strict=True):
            kind = Kind.REAL if tables.dtype == float else Kind.COMPLEX
            for place, row in enumerate(rows):
                i, columns = (place, rows) if len(matrix) > 1 else (0, [row])
                terms = (
                    (Table(kind, tables[halvings, number, i, j]), source[column])
                    for number, source in zip(numbers, [state, *self._rates], strict=False)
                    for j, column in enumerate(columns)
                    if number is not None and (source is state or column in forced)
                )
                yield add(target[row], terms)

    def _add_measures(self, whole: Fields | None) -> Array:
        """The two parts of a complex unknown are measured together."""
        space, calls, mesh = self._space, self.sweeps[-1].calls, self._space.mesh
        quantities = [q for q in space.problem.system.quantities if q.real in space.state]
        measures = np.zeros((len(quantities), Measure.MEASURES, 2, 1, mesh.blocks))
        without_mean, change = mesh.weights.copy(), space.scratch()
        without_mean[0, 0] = 0
        for sums, (_, *rows) in zip(measures, quantities, strict=True):
            for part, row in enumerate(row for row in rows if row is not None):
                new, own = space.state[row], sums[:, part]
                calls.append(squares(own[Measure.SIZE], new, mesh.weights))
                if whole:
                    calls.append(squares(own[Measure.VARIANCE], new, without_mean))
                    for measure, other in (Measure.CHANGE, self.start), (Measure.ERROR, whole):
                        calls.append(add(change, [(ONE, new), (MINUS_ONE, other[row])]))
                        calls.append(squares(own[measure], change, mesh.weights))
        return measures.reshape(len(quantities), Measure.MEASURES, -1)

    def take_back(self) -> None:
        for row, field in self._space.state.items():
            field[...] = self.start[row]


def _copies(target: Fields, source: Fields) -> Iterator[Call]:
    return (add(target[row], [(ONE, source[row])]) for row in target)
