"""A problem in Fourier modes: its state y, the blocks of its linear part, and sweeps for the rest.

The rest of y' is computed in three sweeps. The first forms each jet, and transforms it along the
first axis. The second finishes the transforms on slabs across that axis, computes the products
there, and transforms them across. The third finishes those, and adds them up to rates.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

import numpy as np
from sympy import Symbol

from pdisc._formula.symbolic import names
from pdisc._jit.compiler import Code, compile_line
from pdisc._native import kernels
from pdisc._runtime.arrays import Floats
from pdisc._runtime.machine import usable_cores

from ..problem import InitialValueProblem
from .calls import ONE, Array, Call, Sweep, add, aligned_zeros
from .loop import Action, Program
from .mesh import Mesh, one_period
from .operators import Operators, applied
from .products import computed, products_of
from .symbolic.split import NotForFourier
from .transforms import paired_transform, transform

Fields: TypeAlias = Mapping[int, Array]  # a spectrum for each evolving row, as calls take them

_NODES_TO_A_THREAD = 8192  # with fewer, waking a thread costs more than it saves
_OVERRUN = 16  # entries that a line may read and write past its end
NO_MEASURES = np.zeros((0, 0, 0))


class Space:
    """`rows` are the periodic data, without their last nodes."""

    def __init__(self, problem: InitialValueProblem, operators: Operators, rows: Floats) -> None:
        self.problem, self.operators, self.mesh = problem, operators, operators.mesh
        self.split, self.size = operators.split, operators.size
        self.products = products_of(self.split)
        self._inputs = {jet: operators.derivative(*which) for jet, which in self.split.jets.items()}
        self._rounds = self._products_in_rounds()
        data = {row: self.mesh.spectrum(rows[row]) for row in self.split.evolving}
        self.state = self.fields()
        self.project(data)

        self._allocate()
        self._fill_fixed_fields(problem.t[0])
        self.slopes = self._slopes()
        parameters = [problem.parameters[name] for name in self.products.parameters]
        self.constants = np.array([0, 1 / self.mesh.nodes, *parameters, *self.slopes.values()])
        self._codes: list[Code] = [
            compile_line(self.products.line(chosen, tuple(self.slopes)), kernels.instruction_set())
            for chosen in self._rounds
        ]
        if any(code.holds_gil for code in self._codes):
            self.workers = 1
        self._look: tuple[Program, list[Array]] | None = None

    def _products_in_rounds(self) -> list[tuple[int, ...]]:
        """A product that needs a field such as a pressure comes after those that give it."""
        needs = {
            k: {j - self.size for jet in self.products.jets_of([k]) for j in self._inputs[jet]}
            for k in range(len(self.split.products))
        }
        rounds = []
        while needs:
            if not (ready := tuple(k for k in needs if needs[k].isdisjoint(needs))):
                jets = self.products.jets_of(list(needs))
                jets = [
                    jet for jet in jets if any(j - self.size in needs for j in self._inputs[jet])
                ]
                row = min((self.split.jets[jet][0] for jet in jets), key=self.split.evolving.count)
                raise NotForFourier(
                    f"A constraint gives {self.split.system.rows[row][0]}, or its mean, only by a "
                    "nonlinear equation or one with varying coefficients. For Fourier modes it "
                    "must follow from terms with constant coefficients."
                )
            rounds.append(ready)
            needs = {k: needed for k, needed in needs.items() if k not in ready}
        return rounds

    def _allocate(self) -> None:
        mesh, size = self.mesh, self.mesh.height * math.prod(self.mesh.slab)
        most = min(mesh.nodes // _NODES_TO_A_THREAD, mesh.slab_blocks)
        self.workers = max(1, min(self.problem.workers or usable_cores(), most))
        jets = max((len(self.products.jets_of(chosen)) for chosen in self._rounds), default=0)
        count = len(self.split.products)
        # Half-transformed fields. An odd number of cache lines to a row spreads a column's entries.
        columns = mesh.blocks * mesh.width
        pitch = columns + 4 * (columns % 8 == 0)
        halves = aligned_zeros((max(jets, count), mesh.slab_blocks * mesh.height, pitch))
        lines = halves[:, : mesh.line, :columns].reshape(-1, 1, mesh.line, mesh.blocks, mesh.width)
        self._columns = lines.transpose(0, 1, 3, 4, 2)
        slabs = halves[:, :, : mesh.lines]
        self._slabs = slabs.reshape(-1, 1, mesh.slab_blocks, mesh.height, *mesh.slab_modes)
        on_nodes = aligned_zeros(
            (jets + count + 1, self.workers, 1, (size + _OVERRUN) // 8 * 8 + 8), float
        )
        self._on_nodes = on_nodes[..., :size].reshape(-1, self.workers, 1, mesh.height, *mesh.slab)
        self._fixed = np.zeros((len(self.products.fixed), mesh.slab_blocks * size + _OVERRUN))
        self._scratch = self.scratch()
        early = {k for chosen in self._rounds[:-1] for k in chosen}
        self._spectra = [self.field() if k in early else self.scratch() for k in range(count)]

    def field(self) -> Array:
        return aligned_zeros((1, *self.mesh.shape))

    def scratch(self) -> Array:
        """A spectrum that lasts only while one block is worked on."""
        return aligned_zeros((self.workers, 1, self.mesh.shape[1]))

    def fields(self, lasting: bool = True) -> Fields:
        return {row: self.field() if lasting else self.scratch() for row in self.split.evolving}

    def stage(self) -> Fields:
        """Room for a state whose rates are wanted, and which is not needed after that."""
        return self.fields(lasting=len(self._rounds) > 1)

    @property
    def forced(self) -> list[int]:
        """The rows whose rates have more than the linear part."""
        return sorted({row for row, column in self.operators.rates if column >= self.size})

    @property
    def axes_of_translation(self) -> list[int]:
        """Those along which nothing in the equations varies."""
        system = self.split.system
        varying = (
            system.space if system.coefficients else set().union(*map(names, self.products.fixed))
        )
        return [axis for axis, x in enumerate(system.space) if x not in varying]

    def project(self, spectra: Mapping[int, Array]) -> None:
        """Set the state to the part of these spectra that the constraints allow."""
        projected = [applied(self.operators.projection, row, spectra) for row in self.state]
        for field, spectrum in zip(self.state.values(), projected, strict=True):
            field[0] = spectrum

    def tidy(self) -> None:
        """Remove the parts of the state that violate a constraint, or belong to no real values."""
        self.project({row: field[0] for row, field in self.state.items()})
        for field in self.state.values():
            self.mesh.make_real(field[0])

    def _fill_fixed_fields(self, time: float) -> None:
        system, mesh = self.split.system, self.mesh
        known: dict[Any, Any] = {**self.problem.parameters}
        nodes = np.ix_(*(axis[:-1] for axis in self.problem.axes))
        known |= dict(zip(system.space, nodes, strict=True))
        if system.coefficients and self.products.fixed:
            rows = self.problem.coefficient_rows(time)[one_period(len(mesh.counts))]
            whole = Mesh(mesh.counts, mesh.lengths, mesh.order)
            for jet, (name, orders) in system.equations.jets(*self.products.fixed).items():
                known[jet] = rows[system.coefficients.index(name)]
                if any(orders):
                    known[jet] = whole.values(
                        whole.derivative(orders[:-1]) * whole.spectrum(known[jet])
                    )
        values = computed(list(self.products.fixed), known)
        for field, own in zip(self._fixed_by_slabs(), values, strict=True):
            field[...] = np.broadcast_to(own, mesh.counts).reshape(field.shape)

    def _fixed_by_slabs(self) -> Floats:
        mesh, fields = self.mesh, self._fixed[:, : self.mesh.nodes]
        shape = len(fields), mesh.line // mesh.together, *mesh.slab, mesh.together
        return np.moveaxis(fields.reshape(shape), -1, 2)

    def _known_fields(self) -> dict[Symbol, Floats]:
        fields = (field.reshape(self.mesh.counts) for field in self._fixed_by_slabs())
        return dict(zip(self.products.fixed.values(), fields, strict=True))

    def _jet(self, jet: Symbol, vectors: Mapping[int, Array]) -> Any:
        terms = [table.times(vectors[j]) for j, table in self._inputs[jet].items()]
        return sum(terms, np.zeros(self.mesh.shape, complex))

    def _slopes(self) -> dict[tuple[int, Symbol], float]:
        """Complex unknowns count as zero, so that a change of their phase changes nothing."""
        system, t = self.split.system, self.problem.t
        parts = {row for q in system.quantities if q.imaginary is not None for row in q[1:]}
        vectors = {row: field[0] * (row not in parts) for row, field in self.state.items()}
        vectors |= dict.fromkeys(range(self.size, self.size + len(self._spectra)), np.zeros(1))
        means = dict.fromkeys(self._inputs, 0.0)
        for jet, (_, orders) in self.split.jets.items():
            spectrum = np.zeros((1, 1)) if any(orders) else self._jet(jet, vectors)
            if abs(spectrum[0, 0]) > 1e-13 * np.abs(spectrum).max():
                means[jet] = spectrum[0, 0].real
        slopes = self.products.slopes(
            {**self.problem.parameters, **self._known_fields()},
            means,
            lambda jet: self.mesh.values(self._jet(jet, vectors)),
            np.linspace(t[0], t[-1], 7 if any(e.has(system.t) for e in self.split.products) else 1),
        )
        from_state = {
            jet for jet, tables in self._inputs.items() if tables.keys() <= self.state.keys()
        }
        return {(k, jet): slope for (k, jet), slope in slopes.items() if jet in from_state}

    def add_rates(self, sweeps: list[Sweep], state: Fields, rates: Fields, fraction: float) -> None:
        """Go on from the last sweep, and compute what the linear part leaves of the rates."""
        self._add_products(sweeps, state, self._spectra, fraction)
        for row in self.forced:
            tables = ((j, t) for (i, j), t in self.operators.rates.items() if i == row)
            terms = [(table, self._spectra[j - self.size]) for j, table in tables if j >= self.size]
            sweeps[-1].calls.append(add(rates[row], terms))

    def _add_products(
        self, sweeps: list[Sweep], state: Fields, spectra: Sequence[Array], fraction: float
    ) -> None:
        mesh, vectors = self.mesh, {**state, **dict(enumerate(spectra, self.size))}

        def in_lines(spectrum: Array) -> Array:
            return spectrum.reshape(*spectrum.shape[:2], mesh.width, mesh.line)

        for chosen, code in zip(self._rounds, self._codes, strict=True):
            jets = self.products.jets_of(chosen)
            for jet, columns in zip(jets, self._columns, strict=False):
                terms = [(table, vectors[j]) for j, table in self._inputs[jet].items()]
                sweeps[-1].calls.append(
                    add(columns[..., 0] if mesh.line == 1 else self._scratch, terms)
                )
                if mesh.line > 1:
                    sweeps[-1].calls.append(transform(in_lines(self._scratch), columns, False))
            if self.problem.has_unsteady_coefficients:
                refill = Call(
                    Action.PYTHON, [self._scratch], [self._scratch], function=self._refill
                )
                sweeps.append(Sweep([refill], 1, fraction))
            calls = self._on_slabs(code, len(jets), len(chosen))
            sweeps += [Sweep(calls, mesh.slab_blocks, fraction), Sweep([], mesh.blocks)]
            for k, columns in zip(chosen, self._columns, strict=False):
                if mesh.line > 1:
                    sweeps[-1].calls.append(transform(columns, in_lines(spectra[k]), True))
                else:
                    sweeps[-1].calls.append(add(spectra[k], [(ONE, columns[..., 0])]))

    def _refill(self, *_: Array) -> None:
        self._fill_fixed_fields(self.constants[0])

    def _on_slabs(self, code: Code, jets: int, products: int) -> list[Call]:
        inputs, outputs = self._on_nodes[:jets], self._on_nodes[jets : jets + products]
        size = outputs[0, 0].size
        fixed = [field[:-_OVERRUN].reshape(1, -1, size) for field in self._fixed]
        calls = []
        for modes, values in zip(self._slabs, inputs, strict=False):
            calls += self._across(modes, values, forward=False)
        calls.append(
            Call(Action.LINE, [*inputs, *fixed], list(outputs), size, address=code.address)
        )
        for modes, values in zip(self._slabs, outputs, strict=False):
            calls += self._across(modes, values, forward=True)
        return calls

    def _across(self, modes: Array, values: Array, forward: bool) -> list[Call]:
        if self.mesh.together == 1:
            return [transform(values, modes, True) if forward else transform(modes, values, False)]
        shape = self.workers, 1, self.mesh.height // 2, *self.mesh.slab
        scratch, paired = (
            array.reshape(self.workers, -1).view(complex).reshape(shape)
            for array in (self._on_nodes[-1], values)
        )
        return paired_transform(modes, scratch, paired, forward)

    @contextmanager
    def running(self, program: Program) -> Iterator[None]:
        """Let other threads help for the time, and then raise what the lines could not."""
        threads = []
        try:
            program.want_help(True)
            with suppress(RuntimeError):  # those threads that did start will do the work
                for worker in range(1, self.workers):
                    threads.append(
                        threading.Thread(target=program.assist, args=[worker], name="pdisc")
                    )
                    threads[-1].start()
            yield
        finally:
            program.want_help(False)
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join()
        for code in self._codes:
            code.check()

    def vectors(self, time: float, with_products: bool = True) -> dict[int, Array]:
        """What the matrices act on: the state, and the spectra of the whole products."""
        vectors = {row: field[0] for row, field in self.state.items()}
        if not with_products or not self._spectra:
            return vectors
        if self._look is None:
            spectra, sweeps = [self.field() for _ in self._spectra], [Sweep([], self.mesh.blocks)]
            self._add_products(sweeps, self.state, spectra, 0)
            self._look = Program(sweeps, self.constants, self.workers), spectra
        program, spectra = self._look
        try:
            self.constants[len(self.constants) - len(self.slopes) :] = 0
            with self.running(program):
                program.run(time, 0, time, 0, 1, NO_MEASURES, 0, math.inf)
        finally:
            self.constants[len(self.constants) - len(self.slopes) :] = list(self.slopes.values())
        return vectors | {k: field[0] for k, field in enumerate(spectra, self.size)}

    def spectra(self, time: float) -> Iterator[Array]:
        """Of each row, with those that follow from constraints."""
        values = self.operators.values
        vectors = self.vectors(time, any(column >= self.size for _, column in values))
        zero = np.zeros(self.mesh.shape, complex)
        for row in range(self.size):
            yield vectors.get(row, zero) + applied(values, row, vectors)

    def size_of_terms(self, product: int, time: float, vectors: Mapping[int, Array]) -> float:
        known: dict[Any, Any] = {**self.problem.parameters, **self._known_fields()}
        for jet in self.products.jets_of([product]):
            known[jet] = self.mesh.values(self._jet(jet, vectors))
        return self.products.size_of_terms(product, known | {self.split.system.t: time})
