"""Chooses how to extend a level beyond the walls, by the eigenvalues of a small model."""

from __future__ import annotations

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pdisc._jit.graph import Value, evaluate
from pdisc._jit.line import line_constant
from pdisc._runtime.arrays import Floats, Indices
from pdisc._runtime.errors import InputError

from ..coupling import blocks
from ..loop.stepper import Ends
from ..problem import InitialValueProblem
from .fluxes import cells_in, tangents
from .frame import Motion, motion_of
from .frozen import Frozen
from .ghosts import Closure
from .lines import Graphs, graphs_of
from .rates import Rates
from .stencils import difference, largest_symbol

_MODEL_NODES = 40
_MOST_ROWS = 16  # of a model; its eigenvalues take a second
_NO_GROWTH = 1e-6  # over the spectral radius: rounding moves a double eigenvalue by 1e-8
# Extra nodes and damping, the least first. Waves of second order need the nodes, and no damping.
_WAYS = (0, 0), (0, 0.3), (0, 1), (4, 0), (8, 0), (14, 0), (14, 0.3), (14, 1)


class Choice(NamedTuple):
    closure: Closure
    ends: Ends
    stiffening: float = 1.0  # by how much it enlarges the spectral radius


def stable_closure(
    problem: InitialValueProblem, motion: Motion, frozen: Frozen, rows: Floats
) -> Choice:
    """The most accurate differences and closure under which a small model does not grow.

    One-sided differences of high order are often unstable, and no rule says when.
    """
    assert problem.walls is not None and isinstance(problem.order, int)
    counts, x = list(map(len, problem.walls.conditions)), problem.axes[0]
    # A model has the coefficients of one wall throughout, and so must suit the other wall too.
    nodes = [-s for s in (0, 1) if counts[1 - s] in frozen.conditions_needed(1 - s, -s)]
    models: list[Floats | None] = [frozen.matrices[:, node] for node in nodes]
    if len(nodes) == 2 and np.array_equal(frozen.matrices[:, 0], frozen.matrices[:, -1]):
        models.pop()
    tried = []
    for order, (extra, damping) in itertools.product(range(problem.order, 0, -2), _WAYS):
        graphs = graphs_of(frozen.form, motion, problem.walls, order)
        closure = Closure(order, extra, damping)
        if nodes_needed(graphs, closure) > len(x):
            continue
        extended = _extension_matrix(graphs, closure, problem, rows)
        if frozen.form.has_constraints:  # the model has none, so go by what it finds without them
            if extra < 14 and _needs_extra_nodes(frozen.form, order):
                continue
            return Choice(closure, Ends.FITTED)
        spectra = [
            _spectrum(graphs, closure, extended, model, block)
            for model in models or [None]
            for block in _blocks(frozen, extended)
        ]
        growth, stiffening = np.max(spectra, axis=0)
        tried.append((growth, Choice(closure, Ends.FITTED, stiffening)))
        if growth < _NO_GROWTH:
            break
    if not tried:
        raise InputError(f"x has {len(x)} nodes, which are too few for these walls.")
    # If all grow, the equation itself does, as when a wall feeds energy in.
    allowed = max(2 * min(growth for growth, _ in tried), _NO_GROWTH)
    return next(choice for growth, choice in tried if growth <= allowed)


def _needs_extra_nodes(form: Rates, order: int) -> bool:
    """As waves do, at high orders."""
    oscillates = form.system.equations.parts or max(form.system.time_orders.values()) > 1
    return bool(order > 4 and form.order % 2) or bool(order > 6 and oscillates)


@lru_cache(maxsize=256)
def _changes_of_ghosts(graphs: Graphs, closure: Closure) -> list[Value]:
    return tangents(graphs.ghosts(closure), graphs.guesses)


@lru_cache(maxsize=256)
def nodes_needed(graphs: Graphs, closure: Closure) -> int:
    cells = [value.label[1] for value in cells_in(graphs.at_walls(closure))]
    offsets = [offset for source, _, offset, _ in cells if source == 0]
    return 3 + max(max(offsets), -1 - min(offsets))


def guess_constrained_rows(form: Rates, problem: InitialValueProblem, rows: Floats) -> None:
    """Start Newton's method from a straight line between the values that the walls give."""
    graphs = graphs_of(form, motion_of(form, None, False), problem.walls, 2)
    if nodes_needed(graphs, Closure(2)) > rows.shape[1]:
        return
    ghosts = _evaluated(graphs, graphs.ghosts(Closure(2)), problem, rows)
    at_walls = np.reshape(ghosts, (2, len(rows), -1))[..., 0]
    for row, ends in enumerate(at_walls.T):
        if form.constrained[row] and not rows[row].any() and np.isfinite(ends).all():
            rows[row] = np.linspace(ends[0], ends[1], rows.shape[1])


def _evaluated(
    graphs: Graphs,
    outputs: list[Value],
    problem: InitialValueProblem,
    rows: Floats,
    change: Floats | None = None,
) -> list[Floats]:
    """Graphs at the walls, on the first level. `change` is source 1, without the walls' nodes."""
    constants = graphs.constants(problem, problem.t[0])
    fixed = (
        graphs.fixed_rows(problem, problem.t[0], 1, Ends.FITTED) if problem.coefficients else rows
    )
    inputs = {line_constant(slot): value for slot, value in enumerate(constants)}
    for value in cells_in(outputs):
        source, row, offset, from_right = value.label[1]
        if source == 1 and change is not None:
            inputs[value] = change[row, offset]
        else:
            inputs[value] = (fixed if source else rows)[row, offset + (-1 if from_right else 1)]
    return evaluate(outputs, inputs)


def _extension_matrix(
    graphs: Graphs, closure: Closure, problem: InitialValueProblem, rows: Floats
) -> Floats:
    """[row, node or ghost, row, node]: how the model's level changes with its nodes."""
    size = len(graphs.form.rows)
    model = np.eye(size * _MODEL_NODES).reshape(size, _MODEL_NODES, -1)
    changes = _evaluated(graphs, _changes_of_ghosts(graphs, closure), problem, rows, model)
    found = [np.broadcast_to(row, model.shape[-1]) for row in changes]
    if not np.isfinite(found).all():
        raise InputError(
            "The conditions at a wall are not finite at the first time, are not independent, or "
            "have no solution near the initial data."
        )
    left, right = np.reshape(found, (2, size, graphs.halo, -1))
    return np.concatenate([left[:, ::-1], model, right], axis=1).reshape(
        size, -1, size, _MODEL_NODES
    )


def _blocks(frozen: Frozen, extended: Floats) -> list[Indices]:
    """Rows that neither derivatives nor the walls couple have models of their own."""
    if len(frozen.blocks) == 1:
        return frozen.blocks
    coupled = np.array(extended.any(axis=(1, 3)))
    for block in frozen.blocks:
        coupled[block[0], block] = True
    return blocks(coupled)


def _spectrum(
    graphs: Graphs, closure: Closure, extended: Floats, matrices: Floats | None, block: Indices
) -> tuple[float, float]:
    """The model's growth beyond that of its waves, and its spectral radius, both over the bound."""
    if matrices is None or len(block) > _MOST_ROWS:  # nothing can be learnt, so be safe
        is_safe = closure.damping and (closure.extra or closure.order <= 4)
        return float(not is_safe), 1.3 + closure.damping
    halo, order = graphs.halo, graphs.order
    matrices = matrices[:, block[:, None], block]
    extended = extended[block][:, :, block].reshape(len(block), extended.shape[1], -1)
    sizes = sum(np.abs(a) * largest_symbol(k, order) for k, a in enumerate(matrices))
    if not (bound := np.abs(np.linalg.eigvals(sizes)).max()):
        return 0, 1.3
    far = graphs.sawtooth_reach
    stencil = {j: extended[:, halo + j :][:, :_MODEL_NODES] for j in range(-far, far + 1)}
    waves = {j: np.exp(1j * j * np.linspace(0, np.pi, 33))[:, None, None] for j in stencil}
    operator = -closure.damping * bound * difference(stencil, 2 * far, 2, (-0.25) ** far)
    for k, matrix in enumerate(matrices):
        operator = operator + np.tensordot(matrix, difference(stencil, k, order, 1), 1)
    symbols = sum(matrix * difference(waves, k, order, 1) for k, matrix in enumerate(matrices))
    eigenvalues = np.linalg.eigvals(operator.reshape(-1, operator.shape[-1]))
    excess = eigenvalues.real.max() - max(0, np.linalg.eigvals(symbols).real.max())
    return excess / bound, max(np.abs(eigenvalues).max() / bound, 1 + closure.damping)
