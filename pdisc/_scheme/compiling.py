"""From an equation and the values of its parameters to a kernel on one mesh."""

from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy

from pdisc._formula.symbolic import node
from pdisc._jit.compiler import compile_line
from pdisc._jit.graph import Value, Varies, compute, evaluate, given, in_order
from pdisc._jit.lowering import Lowering
from pdisc._native import kernels
from pdisc._problem.discretization import Kernel
from pdisc._problem.mesh import CORNERS, Corner, with_nodes_beyond
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.time_limit import timed

from .equation import Equations, require_unknowns
from .parameters import require_set
from .program import Program, program_of
from .solving import solve
from .stencil import MESH, OFFSETS, with_steps

# The parameters' names and what each varies with. With the equation, this decides the code.
Signature: TypeAlias = tuple[tuple[str, Varies], ...]

_NUMPY_CELL_TIME = 100.0  # nanoseconds
LEAST_CELLS_FOR_STRIPS = 5e7  # on fewer, they save less time than they take to compile
_BLOCK_CELLS = 16384  # what NumPy's temporaries can keep in cache


class Reading(NamedTuple):
    """How equations read the mesh around a cell."""

    ignores_neighbours: bool = False  # the steps beside a cell are taken to be as long as its own
    rising: bool = False  # a falling axis is read backwards

    def backwards(self, nodes: Floats) -> bool:
        return self.rising and bool(nodes[1] < nodes[0])

    def corner(self, corner: Corner, x: Floats, y: Floats) -> Corner:
        """The corner that a march starts from, as the equations see it."""
        if not self.rising:
            return corner
        number = corner.number ^ (self.backwards(x) + 2 * self.backwards(y))
        return next(other for other in CORNERS.values() if other.number == number)

    def along_axis(self, nodes: Floats, place: int) -> Floats:
        if not self.backwards(nodes):
            return _along_axis(nodes, place, self.ignores_neighbours)
        return _along_axis(nodes[::-1].copy(), place, self.ignores_neighbours)[:, ::-1].copy()


class Coefficients:
    """The parameters that are numbers or arrays, as kernels read them.

    A part of an array keeps the signature of the whole, and with it the same code and rounding.
    """

    def __init__(self, values: Mapping[str, float | Floats], signature: Signature | None) -> None:
        self.signature = signature or tuple(
            (name, _varies(values[name])) for name in sorted(values)
        )
        self.graph_inputs = _parameter_inputs(self.signature)
        in_cells = {n: np.asarray(values[n]) for n, v in self.signature if v == Varies.CELL}
        if len({array.shape for array in in_cells.values()}) > 1:
            shapes = ", ".join(f"{name} {array.shape}" for name, array in in_cells.items())
            raise InputError(f"The arrays must have one value to a cell, but differ: {shapes}.")
        # One block, of which the values become views.
        arrays = list(in_cells.values()) or [np.empty((1, 1))]
        self.cell_terms = np.stack(arrays) if arrays[1:] else arrays[0][None][: len(in_cells)]
        self.values = {**values, **dict(zip(in_cells, self.cell_terms, strict=True))}
        for value in self.values.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def inputs(
        self, read: Iterable[Value], x: Floats, y: Floats, reading: Reading
    ) -> dict[Value, Any]:
        """The values, and what is `read` of the mesh, to broadcast to one value to a cell."""
        rows, cols = len(x) - 1, len(y) - 1
        inputs: dict[Value, Any] = {}
        for name, value in self.graph_inputs.items():
            inputs[value] = self.values[name]
            if not value.varies:
                continue
            needed = rows if value.varies & Varies.X else 1, cols if value.varies & Varies.Y else 1
            if (shape := np.shape(inputs[value])) != needed:
                raise InputError(
                    f"The coefficient {name} has the shape {shape}, but {len(x)} x {len(y)} nodes "
                    f"make {(rows, cols)} cells: give one value to a cell, at its centre."
                )
        for step in read:
            kind, place = step.label
            if kind == "x":
                inputs[step] = reading.along_axis(x, place).T
            elif kind == "y":
                inputs[step] = reading.along_axis(y, place)
        return inputs


def _along_axis(nodes: Floats, place: int, ignores_neighbours: bool) -> Floats:
    """A row with each cell's node or step at this place of a `stencil.Axis`: 4 nodes, 3 steps."""
    if place in (1, 2):
        return nodes[None, 1:] if place == 2 else nodes[None, :-1]
    if place == 5 or ignores_neighbours:
        steps = kernels.steps_of(nodes)
        return steps if place > 3 else nodes[1:] + steps if place else nodes[:-1] - steps
    wide = with_nodes_beyond(nodes)
    rows = wide[None, place:] if place < 4 else kernels.steps_of(wide)[:, place - 4 :]
    return rows[:, : len(nodes) - 1]


def _varies(value: float | Floats) -> Varies:
    rows, cols = np.shape(value) or (1, 1)
    return Varies((rows > 1) * Varies.X | (cols > 1) * Varies.Y)


@lru_cache(maxsize=256)
def _parameter_inputs(signature: Signature) -> dict[str, Value]:
    in_cells = [name for name, varies in signature if varies == Varies.CELL]
    return {
        name: given("cell_terms", in_cells.index(name), varies)
        if name in in_cells
        else given("parameter", place, varies)
        for place, (name, varies) in enumerate(signature)
    }


def _leaves(signature: Signature) -> dict[sympy.Expr, Value]:
    return MESH | {sympy.Symbol(name): v for name, v in _parameter_inputs(signature).items()}


@lru_cache(maxsize=256)
@timed
def program_for(
    equations: Equations, names: tuple[str, ...], signature: Signature, corner: Corner
) -> Program:
    require_set(equations, dict(signature))
    require_unknowns(equations, names, corner.unknown, corner.name)
    return program_of(solve(equations, names, corner.unknown, _leaves(signature)))


def kernel_of(
    program: Program, coefficients: Coefficients, x: Floats, y: Floats, reading: Reading
) -> Kernel:
    values = coefficients.inputs(program.term_inputs, x, y, reading)
    if program.term_steps:
        with np.errstate(all="ignore"):
            compute(program.term_steps, values)
    code = compile_line(program.line, kernels.instruction_set())
    strip = None
    if (len(x) - 1) * (len(y) - 1) >= LEAST_CELLS_FOR_STRIPS and not code.holds_gil:
        from .strips import strip_for  # needs llvmlite

        strip = strip_for(program, kernels.instruction_set())
    return Kernel(
        code.address,
        _table([values[term].T for term in program.terms["x_terms"]], len(x) - 1),
        _table([values[term] for term in program.terms["y_terms"]], len(y) - 1),
        coefficients.cell_terms,
        tuple([float(values[term]) for term in program.terms["constants"]]),
        _NUMPY_CELL_TIME if code.holds_gil else program.cell_time,
        code.holds_gil,
        (code, strip),
        code.check,
        strip.address if strip else 0,
    )


def _table(rows: list[Floats], length: int) -> Floats:
    return rows[0] if len(rows) == 1 else np.concatenate([np.empty((0, length)), *rows])


def _corner(number: int) -> Value:
    return given("corner", number, Varies.U)


@lru_cache(maxsize=256)
@timed
def _residuals(equations: Equations, names: tuple[str, ...], signature: Signature) -> list[Value]:
    require_set(equations, dict(signature))
    corners = [node(name, *offsets) for name in names for offsets in OFFSETS]
    lower = Lowering(_leaves(signature) | {leaf: _corner(n) for n, leaf in enumerate(corners)})
    return [lower(with_steps(equation)) for equation in equations]


def on_cells(
    expr: sympy.Expr,
    names: tuple[str, ...],
    coefficients: Coefficients,
    x: Floats,
    y: Floats,
    u: Floats,
) -> Floats:
    """A formula by (problem, row, column) of the cells, given `u` by (problem, unknown, ...)."""
    (value,) = _residuals((expr,), names, coefficients.signature)
    inputs = _cell_inputs(value, coefficients, x, y, u.swapaxes(0, 1), Reading())
    return np.broadcast_to(evaluate([value], inputs)[0], (len(u), len(x) - 1, len(y) - 1))


def _cell_inputs(
    value: Value, coefficients: Coefficients, x: Floats, y: Floats, u: Floats, reading: Reading
) -> dict[Value, Any]:
    """All that a value reads, on every cell. The first axis of `u` is that of the unknowns."""
    inputs = coefficients.inputs([s for s in in_order([value]) if s.op == "given"], x, y, reading)
    rows, cols = len(x) - 1, len(y) - 1
    offsets = [(i ^ reading.backwards(x), j ^ reading.backwards(y)) for i, j in OFFSETS]
    corners = [own[..., i : i + rows, j : j + cols] for own in u for i, j in offsets]
    return inputs | {_corner(number): values for number, values in enumerate(corners)}


def largest_residual(
    equations: Equations,
    coefficients: Coefficients,
    x: Floats,
    y: Floats,
    u: Floats,
    reading: Reading,
) -> float:
    (residual,) = _residuals(equations, ("u",), coefficients.signature)
    inputs = _cell_inputs(residual, coefficients, x, y, u[None], reading)
    rows, cols = len(x) - 1, len(y) - 1
    height = max(1, _BLOCK_CELLS // cols)
    largest = []
    for m in range(0, rows, height):
        block = {
            key: array[m : m + height] if key.varies & (Varies.X | Varies.U) else array
            for key, array in inputs.items()
        }
        largest.append(np.abs(evaluate([residual], block)[0]).max())
    return float(np.max(largest))


def position_terms(
    equations: Equations, names: tuple[str, ...], values: Mapping[str, float]
) -> list[Callable[[Floats, Floats], Floats]]:
    """The largest parts of the equations that depend on x, on y, or on both, but on no unknown."""
    signature = tuple((name, Varies.NEVER) for name in sorted(values))
    steps = in_order(_residuals(equations, names, signature))
    mesh = [step for step in steps if step in MESH.values()]
    located = {step for step in mesh if step.label[1] < 4}  # the nodes, and not the steps
    for step in steps:
        if not step.varies & Varies.U and not located.isdisjoint(step.args):
            located.add(step)
    terms = {
        arg: None
        for step in steps
        for arg in step.args
        if arg in located and arg.varies != step.varies
    }
    numbers = {value: values[name] for name, value in _parameter_inputs(signature).items()}

    def at(term: Value, x: Floats, y: Floats) -> Floats:
        # A cell of no size stands for the point, and any one step serves as a factor.
        points = {s: (x if s.varies == Varies.X else y) if s in located else 1.0 for s in mesh}
        return evaluate([term], numbers | points)[0]

    return [partial(at, term) for term in terms]
