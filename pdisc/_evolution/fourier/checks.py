"""Refusals of problems that have no periodic solution, or are ill-posed."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pdisc._formula.printing import brief
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError

from .calls import Array
from .mesh import Mesh
from .operators import Operators, applied
from .space import Space

_SLACK = 1e-8  # of the data in a constraint, beside their size
_LARGEST_EXCUSE = 0.05  # however coarse the mesh is


def doubt(mesh: Mesh, spectrum: Array) -> float:
    """By how much a mode may be wrong, for all that this mesh shows."""
    tail = sum(mesh.tail(spectrum, axis) for axis in range(len(mesh.counts)))
    return min(tail, _LARGEST_EXCUSE * mesh.norm(spectrum))


def require_well_posed(space: Space) -> None:
    """Refuse an equation in which ever shorter waves, far beyond the mesh, grow ever faster."""
    problem, counts = space.problem, space.mesh.counts
    lengths = [length / (100 * max(counts)) for length in space.mesh.lengths]
    mesh = Mesh([5] * len(counts), lengths, "spectral")
    longer = (
        mesh.flat(np.max(np.broadcast_arrays(*map(np.abs, mesh.waves)), axis=0) < 2).ravel() > 0
    )
    for block in Operators(space.operators.pencil, mesh, problem.parameters).blocks(space.slopes):
        if not np.isfinite(block.matrix).all():
            continue
        eigenvalues = problem.direction * block.eigenvalues()
        rounding = 1e-6 * np.abs(eigenvalues).max(axis=1, keepdims=True)
        growth = np.where(eigenvalues.real > rounding, eigenvalues.real, 0)
        if growth.max() > 1.3 * growth[longer].max():
            backward = " Diffusion cannot be run backward in time." * (problem.direction < 0)
            raise InputError(
                "The problem is ill-posed: the shorter a wave in "
                f"{problem.system.rows[block.rows[0]][0]}, the faster it grows. Check the sign of "
                f"the highest derivative.{backward}"
            )


def require_allowed_data(space: Space, rows: Floats, rounding: float) -> None:
    """Refuse data that solving the constraints has changed."""
    mesh, system = space.mesh, space.problem.system
    data = {row: mesh.spectrum(rows[row]) for row in space.state}
    for row, spectrum in enumerate(space.spectra(space.problem.t[0])):
        coupled = {row, *(j for i, j in space.operators.projection if i == row)} & data.keys()
        if row not in data or mesh.norm(change := data[row] - spectrum) <= rounding:
            continue
        allowed = sum(10 * _SLACK * mesh.norm(data[j]) + doubt(mesh, data[j]) for j in coupled)
        if mesh.norm(change) > allowed:
            name, size = system.jet(system.rows[row][0], (), system.rows[row][1]), mesh.norm(change)
            raise InputError(_words_on_data(space, str(name), change, size))


def _words_on_data(space: Space, name: str, change: Array, size: float) -> str:
    system, mesh = space.problem.system, space.mesh
    moduli = np.abs(change).reshape(mesh.used.shape)
    even = [not np.any((moduli > 1e-3 * moduli.max()) & (waves != 0)) for waves in mesh.waves]
    along, across = (
        " and ".join(
            str(x) for x, is_even in zip(system.space, even, strict=True) if is_even == side
        )
        for side in (True, False)
    )
    if not across:
        return (
            f"The mean of the initial {name} is {change[0, 0].real:.3g} more than the equations "
            "allow on a period: subtract that."
        )
    timed = {term.equation for term in space.split.mass}
    exprs = [expr for k, expr in enumerate(system.equations.exprs) if k not in timed]
    if exprs:
        return (
            f"The initial data do not satisfy the constraint "
            f"{' or '.join(brief(expr) + ' = 0' for expr in exprs)}: {name} is off by {size:.2g}. "
            "The velocity of an incompressible flow, for one, must have no divergence."
        )
    if along:
        return (
            f"The mean of the initial {name} in {along} varies with {across}, by {size:.2g}, which "
            "the equation does not allow on a period. Subtract that mean."
        )
    return f"The initial {name} holds waves of size {size:.2g} that the equation does not allow."


class Conditions:
    """The equations that were dropped at null modes, and must hold by themselves."""

    def __init__(self, space: Space) -> None:
        self._space, self._matrix = space, space.operators.conditions
        self._sizes: dict[int, float] = {}  # of the terms of each product

    def __bool__(self) -> bool:
        return bool(self._matrix)

    def require_at_start(self) -> None:
        """A row that no equation determines at a mode is a gauge only if any value will do."""
        space, time = self._space, self._space.problem.t[0]
        if not self:
            return
        self.require(time, 0)
        for row, field in space.state.items():
            if space.operators.has_free_mean(row):
                mean = field[0, 0, 0]
                field[0, 0, 0] += 0.37 * space.mesh.norm(field[0])
                fault = self._fault(time, 0)
                field[0, 0, 0] = mean
                if fault:
                    raise InputError(
                        f"On a period, equation {fault[0] + 1} leaves a nonlinear condition on the "
                        f"mean of {space.problem.system.rows[row][0]}, and no equation for its "
                        "rate. Such constraints are not solved."
                    )

    def require(self, time: float, slack: float) -> None:
        if fault := self._fault(time, slack):
            raise InputError(self._words(time, *fault))

    def _fault(self, time: float, slack: float) -> tuple[int, int, float] | None:
        """An equation that fails, the mode at which it does, and by how much."""
        space, vectors, slack = self._space, self._space.vectors(time), max(slack, _SLACK)
        for equation in sorted({i for i, _ in self._matrix}):
            misfit = np.abs(applied(self._matrix, equation, vectors))
            if not (misfit > self._allowed(equation, vectors, slack, False)).any():
                continue
            for column in {j for i, j in self._matrix if i == equation and j >= space.size}:
                self._sizes[column] = space.size_of_terms(column - space.size, time, vectors)
            if (excess := misfit - self._allowed(equation, vectors, slack, True)).max() > 0:
                return equation, int(excess.argmax()), float(misfit.flat[excess.argmax()])
        return None

    def _allowed(
        self, equation: int, vectors: Mapping[int, Array], slack: float, lenient: bool
    ) -> Array:
        mesh, total = self._space.mesh, np.zeros(self._space.mesh.shape)
        for (i, j), table in self._matrix.items():
            if i == equation:
                size = slack * (self._sizes.get(j) or mesh.norm(vectors[j]))
                total += np.abs(table.values) * (size + (doubt(mesh, vectors[j]) if lenient else 0))
        return total

    def _words(self, time: float, equation: int, mode: int, misfit: float) -> str:
        system, split, mesh = self._space.problem.system, self._space.split, self._space.mesh
        waves = [int(mesh.flat(along).flat[mode]) for along in mesh.waves]
        terms = [t for t in split.outer if t.equation == equation]
        terms = [
            t for t in terms if not any(n and not k for n, k in zip(t.orders, waves, strict=True))
        ]
        what = (
            brief(sum(t.constant * split.products[t.column] for t in terms))
            if terms
            else "its terms"
        )
        start = f"There is no periodic solution: equation {equation + 1} needs "
        found = f", but at {system.t} = {time:.6g} that is {misfit:.2g} in size."
        if any(waves):
            return (
                f"{start}{what} to lack the wave with the numbers {tuple(waves)}, on which its "
                f"linear terms vanish{found} Other data or periods may avoid such a resonance."
            )
        mixed = any(any(term.orders) for term in split.mass if term.equation == equation)
        hint = f" The derivative of the equation in {system.space[0]} has no such condition."
        return f"{start}the mean of {what} to vanish{found}" + hint * (mixed and len(waves) == 1)
