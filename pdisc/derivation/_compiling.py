"""From an equation and the values of its parameters to a kernel on one mesh."""

from collections.abc import Mapping
from functools import cache, lru_cache
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import sympy

from .._errors import install_hint, warn
from .._native import kernels
from ..solvers._arrays import Floats
from ..solvers._cell import Kernel
from ._graph import Value, Varies, evaluate, given
from ._lowering import Lowering
from ._numpy_line import NumpyLine
from ._program import Program, program_of
from ._solving import solve
from ._stencil import MESH, X0, X1, Y0, Y1, H, K, U, with_steps

# The parameters' names and what each varies with. With the equation, this decides the code.
Signature: TypeAlias = tuple[tuple[str, Varies], ...]

_NUMPY_CELL_TIME = 100.0
_BLOCK_CELLS = 16384
_told_of_llvmlite = False


def signature_of(values: Mapping[str, float | Floats]) -> Signature:
    def varies(value: float | Floats) -> Varies:
        rows, cols = np.shape(value) or (1, 1)
        return Varies((rows > 1) * Varies.X | (cols > 1) * Varies.Y)

    return tuple((name, varies(values[name])) for name in sorted(values))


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
def program_for(equation: sympy.Expr, signature: Signature, unknown: tuple[int, int]) -> Program:
    return program_of(solve(with_steps(equation), unknown, _leaves(signature)))


def _inputs(values: Mapping[str, float | Floats], x: Floats, y: Floats) -> dict[Value, Any]:
    """Arrays that broadcast to one value to a cell."""
    x = x[:, None]
    mesh = {X0: x[:-1], X1: x[1:], H: x[1:] - x[:-1], Y0: y[:-1], Y1: y[1:], K: y[1:] - y[:-1]}
    parameters = _parameter_inputs(signature_of(values))
    return {MESH[leaf]: array for leaf, array in mesh.items()} | {
        parameters[name]: value for name, value in values.items()
    }


@cache
def _jit() -> ModuleType | None:
    try:
        import llvmlite.binding  # noqa: F401
    except (ImportError, OSError):
        return None
    from . import _llvm_line

    return _llvm_line


def _tell_of_llvmlite() -> None:
    global _told_of_llvmlite
    if not _told_of_llvmlite:
        _told_of_llvmlite = True
        warn(
            "llvmlite did not import, so schemes run by NumPy, on one thread and many times more "
            f"slowly. To compile them, {install_hint('jit')}.",
            UserWarning,
        )


def kernel_of(
    program: Program, values: Mapping[str, float | Floats], cell_terms: Floats, x: Floats, y: Floats
) -> Kernel:
    inputs = _inputs(values, x, y)
    tables = {}
    for kind, length in (("x_terms", len(x) - 1), ("y_terms", len(y) - 1), ("constants", 1)):
        tables[kind] = np.empty((len(program.terms[kind]), length))
        for row, term in zip(tables[kind], evaluate(program.terms[kind], inputs), strict=True):
            row[:] = np.ravel(term)
    terms = tables["x_terms"], tables["y_terms"], cell_terms, tuple(tables["constants"][:, 0])
    if jit := _jit():
        code = jit.compiled(program.line, kernels.instruction_set())
        return Kernel(code.address, *terms, cell_time=program.cell_time, owner=code)
    _tell_of_llvmlite()
    line = NumpyLine(program.line)
    return Kernel(
        line.address, *terms, _NUMPY_CELL_TIME, holds_gil=True, owner=line, check=line.check
    )


@lru_cache(maxsize=64)
def _residual(equation: sympy.Expr, signature: Signature) -> tuple[Value, dict[Any, Value]]:
    corners = {offset: given("corner", place, Varies.U) for place, offset in enumerate(U)}
    lower = Lowering(_leaves(signature) | {U[offset]: value for offset, value in corners.items()})
    return lower(with_steps(equation)), corners


def largest_residual(
    equation: sympy.Expr, values: Mapping[str, float | Floats], x: Floats, y: Floats, u: Floats
) -> float:
    residual, corners = _residual(equation, signature_of(values))
    inputs = _inputs(values, x, y)
    rows, cols = len(x) - 1, len(y) - 1
    inputs |= {value: u[i : i + rows, j : j + cols] for (i, j), value in corners.items()}
    height = max(1, _BLOCK_CELLS // cols)
    largest = []
    for m in range(0, rows, height):
        block = {
            key: array[m : m + height] if key.varies & (Varies.X | Varies.U) else array
            for key, array in inputs.items()
        }
        largest.append(np.abs(evaluate([residual], block)[0]).max())
    return float(np.max(largest))
