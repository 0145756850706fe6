"""The lattice of a scheme in a periodic box, whose group may hold arbitrary functions of time.

The scheme is solved in the frame, where the mesh is at rest and the values are periodic. Each level
is then moved by the discretized element of the group that follows the drift. Since the scheme is
invariant, the moved levels solve it too.
"""

from __future__ import annotations

import contextlib
import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import sympy
from scipy import sparse
from scipy.linalg import orth

from pdisc._derive.derivation import Derivation
from pdisc._formula.symbolic import node, nodes, substitute
from pdisc._jit.graph import evaluate
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.machine import require_memory
from pdisc.theory._charts.definition import SLOTS
from pdisc.theory._inside import chart_of

from ..fourier.frame import Frame
from ..fourier.products import computed
from ..fourier.symbolic.split import NotForFourier
from ..levels import Level, rises_over_a_period
from ..problem import InitialValueProblem
from .derivation_newton import Newton, Times, constants_of, window
from .derivation_scheme import Graphs, TwoLevels
from .exponential import prepared


class Box:
    def __init__(
        self, problem: InitialValueProblem, derivation: Derivation, scheme: TwoLevels
    ) -> None:
        if not problem.periodic or scheme.follows_law:
            raise InputError(
                "Between walls or with a law of motion for the mesh, evolve runs derivations only "
                "of u_t = F in one dimension of space, and the latter only for finite groups."
            )
        self.problem, self.scheme, self.halo = problem, scheme, max(scheme.width, 2)
        self.shape = tuple(count - 1 for count in problem.shape)
        if min(self.shape) <= 2 * self.halo:
            raise InputError(f"This scheme needs at least {2 * self.halo + 2} nodes on each axis.")
        size = scheme.count * math.prod(self.shape)
        filled = scheme.count * scheme.width * 10 * math.prod(sorted(self.shape)[:-1]) ** 0.75
        require_memory(size, len(scheme.graphs.steps) + 2 * filled, "Use fewer nodes.")

        continuous = replace(problem, group=derivation.group, order="spectral", derivation=None)
        with contextlib.suppress(NotForFourier):
            prepared(continuous)  # which refuses data that have no periodic solution
        self.frame = Frame(continuous)
        rows = self.frame.enter(problem.initial_rows())
        rows[[name not in problem.initial for name in scheme.unknowns]] = 0
        axes = [
            x[0] + (x[-1] - x[0]) / count * np.arange(-self.halo, count + self.halo)
            for x, count in zip(problem.axes, self.shape, strict=True)
        ]
        rows = np.pad(rows, self._padding(), "wrap")
        self.first = np.concatenate([rows, np.meshgrid(*axes, indexing="ij")])
        movers = tuple(mover.name for mover in self.frame.kept.movers)
        self.identity = chart_of(derivation.group).definition.identity
        self.images = _images(derivation, scheme, movers) if problem.drift else None

    def _padding(self) -> list[tuple[int, int]]:
        return [(0, 0)] + [(self.halo, self.halo)] * len(self.shape)

    def guess(self, old: Floats, times: Times) -> Floats:
        return old.copy()

    def extend(self, level: Floats, time: float) -> None:
        unknowns = level[: self.scheme.count]
        unknowns[:] = np.pad(unknowns[:, *window(self)], self._padding(), "wrap")

    def extension(self, level: Floats) -> sparse.csr_array:
        inner = np.arange(self.scheme.count * math.prod(self.shape)).reshape(-1, *self.shape)
        sources = np.pad(inner, self._padding(), "wrap").ravel()
        return sparse.csr_array((np.ones(len(sources)), (np.arange(len(sources)), sources)))

    def shown(self, level: Floats, times: Times) -> Level:
        """At the first and the last time, the drift's differences are taken to be its derivatives.

        They reach levels outside the run, where the mesh may be put so as to make that true.
        """
        problem, count = self.problem, self.scheme.count
        moved = self.frame.leave(times[0], level[:count, *window(self, more=1)].copy())
        if self.images is None or times[0] in (problem.t[0], problem.t[-1]):
            return moved
        t, start, values = problem.system.t, problem.t[0], dict(problem.parameters)
        paths = []
        for mover, speed in zip(self.frame.kept.movers, self.frame._speeds, strict=True):  # noqa: SLF001
            values[mover.name] = float(self.identity[mover.name]) + speed
            drift = problem.drift.get(str(mover.axis), sympy.S.Zero)
            at = np.array([start, *(times[k] for k in self.images.levels)])
            places, factor = computed([drift, mover.factor], {**problem.parameters, t: at})
            places = places + speed * at
            paths.append((places[1:] - places[0]) / factor)
        inputs = constants_of(self.images, values)
        for (row, offsets, k), value in self.images.inputs.items():
            if row < len(level):
                inputs[value] = level[row][window(self, offsets, more=1)]
            else:
                path = row - len(level) - 1
                inputs[value] = paths[path][k - self.images.levels[0]] if path >= 0 else times[k]
        rows = np.array(evaluate(self.images.results, inputs))
        slopes = rises_over_a_period([axis[None] for axis in moved.nodes], rows[:, None])[:, 0]
        return moved._replace(rows=rows, slopes=slopes * (np.abs(slopes) > 1e-13 * np.ptp(rows)))


@lru_cache(maxsize=16)
def _images(derivation: Derivation, scheme: TwoLevels, movers: tuple[str, ...]) -> Graphs:
    """The discretized action on the unknowns. All but the `movers` are those of the identity."""
    definition = chart_of(derivation.group).definition
    images = dict(zip(definition.variables, chart_of(derivation.action).base_images(), strict=True))
    exprs = []
    for name in scheme.unknowns:
        image = images[name][1]
        values = {
            sympy.Symbol(c): definition.identity[c] for c in {*definition.constants} - {*movers}
        }
        for n in nodes(image):
            if n.base.name in {*definition.functions} - {*movers}:
                arguments = (
                    node(str(a), *n.indices) for a in definition.signatures[n.base.name][0]
                )
                slots = dict(zip(SLOTS, arguments, strict=False))
                values[n] = substitute(definition.identity[n.base.name], slots)
        exprs.append(scheme.renumbered(substitute(image, values)))
    return Graphs(exprs, [*scheme.rows, *movers])


def null_modes(newton: Newton, level: Floats, times: Times) -> tuple[Floats, Floats] | None:
    """The waves that a step leaves open and those that it cannot reach, each of length 1.

    They are found from the symbol of the scheme, frozen at the mean of each unknown.
    """
    shape, count, state = newton.lattice.shape, newton.scheme.count, level.copy()
    for row in range(count):
        state[row] = level[row][window(newton.lattice)].mean()
    stencils = np.zeros((*shape, count, count))
    for equation, site, slope in newton.slopes(state, state, times):
        stencils[(*site.offsets, equation, site.row)] += slope.mean()
    if not np.isfinite(stencils).all():
        return None
    space = tuple(range(len(shape)))
    symbols = np.fft.fftn(stencils, axes=space).conj().reshape(-1, count, count)
    by_equation = np.abs(symbols).max(axis=(0, 2), keepdims=True) + 1e-300
    by_row = np.abs(symbols / by_equation).max(axis=(0, 1), keepdims=True) + 1e-300
    left, sizes, right = np.linalg.svd(symbols / by_equation / by_row)
    found = np.argwhere(sizes < 1e-13)
    if not 0 < len(found) <= 4 * sum(shape):
        return None
    free, unreached = [], []
    for wave, k in found:
        turns = np.unravel_index(wave, shape) / np.array(shape)
        pattern = np.exp(2j * np.pi * np.tensordot(turns, np.indices(shape), 1)).ravel()
        free.append(np.outer(right[wave, k].conj() / by_row.ravel(), pattern).ravel())
        unreached.append(np.outer(left[wave, :, k] / by_equation.ravel(), pattern).ravel())
    return _real_basis(free), _real_basis(unreached)


def _real_basis(waves: list[Floats]) -> Floats:
    units = np.array(waves) / np.linalg.norm(waves, axis=1, keepdims=True)
    return orth(np.concatenate([units.real, units.imag]).T, rcond=1e-8).T
