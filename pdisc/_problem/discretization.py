"""What a scheme on four-point cells gives the solvers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdisc._runtime.arrays import Floats

from .mesh import Corner

if TYPE_CHECKING:
    from .judge import Judge


class Kernel(NamedTuple):
    """The equations of a cell on one mesh, solved for the values opposite one corner.

    `address` is that of a C function ``void f(const line_t *)`` (see _simd/kernels.h), which any
    number of threads may call at once. Its inputs are, for each unknown in turn, the values at the
    corner that the march comes from, beside that along x, and beside it along y; then the terms
    of x, of y and of the cell. It has an output for each unknown, and must keep these promises:

    - A cell's results depend on that cell's inputs alone, to the bit.
    - A cell that cannot be solved gives NaN or an infinity. So does each unknown whose own value
      beside the corner is not finite.
    - It may work on up to 16 entries past `count`, but those hold anything, NaN included. No
      pointer need be aligned.

    The terms are whatever the function wants computed beforehand, in the order of the mesh: their
    shapes are (any, len(x) - 1), (any, len(y) - 1) and (any, len(x) - 1, len(y) - 1). Cell terms
    must be the same for every corner.
    """

    address: int
    x_terms: Floats
    y_terms: Floats
    cell_terms: Floats = np.empty((0, 1, 1))
    constants: tuple[float, ...] = ()
    # Roughly, in nanoseconds. It decides whether threads pay, and whether the calling thread may
    # be too busy to hear Ctrl-C.
    cell_time: float = 1.0
    # A function that calls back into Python is run on one thread, which is not the caller's.
    holds_gil: bool = False
    # Whatever must stay alive for `address` to be valid.
    owner: object = None
    # To call after a job: it raises what a function that calls back into Python could not.
    check: Callable[[], None] = lambda: None
    # The same cells in the form of _simd/strips.h, which is quicker for the cheapest schemes.
    strip_address: int = 0


class Record(NamedTuple):
    """A scheme as a file holds it: what JSON can say, arrays, and the format that this needs."""

    description: Any
    arrays: dict[str, Floats]
    format_version: int = 1


class Discretization(ABC):
    """Equations in the values at the four corners of a cell. It is immutable and can be pickled."""

    name: str
    judge: Judge
    unknowns: tuple[str, ...] = ("u",)
    variables: tuple[str, ...] = ("x", "y")  # what users call the two axes
    # Whether it reads the node beyond each end of a cell, and so needs a smooth mesh.
    is_wide: bool = False
    has_conditions: bool = False  # on where it holds
    advice_on_relaxing: str = ""

    @property
    @abstractmethod
    def order(self) -> int | None:
        """Of accuracy, or None if the scheme tends to no PDE."""

    @property
    def tends_to_pde(self) -> bool:
        return self.order is not None

    @property
    def has_switches(self) -> bool:
        """Whether the equations have a jump or a kink at some values of the unknowns."""
        return False

    @property
    @abstractmethod
    def allows_zero(self) -> tuple[bool, ...]:
        """For each unknown, whether it may be zero."""

    @abstractmethod
    def kernel(self, x: Floats, y: Floats, corner: Corner) -> Kernel:
        """The kernel for this mesh, or an InputError that says why there is none."""

    @abstractmethod
    def defect(self, x: Floats, y: Floats, u: Floats) -> float:
        """The largest residual of the cell equation, on values `u` of shape (len(x), len(y))."""

    @abstractmethod
    def breakdown_causes(self, x: Floats, y: Floats, corner: Corner) -> str:
        """What makes a cell fail, to end the sentence "... broke down at a node: "."""

    @abstractmethod
    def record(self, x: Floats, y: Floats) -> Record:
        """What is saved with a result on this mesh."""

    @abstractmethod
    def for_any_mesh(self) -> Discretization:
        """The same scheme, but taking the steps beside a cell to be as long as the cell's own.

        That keeps its order on a mesh with kinks, such as one whose cells are each cut evenly.
        """

    def unmet_condition(
        self, mesh: tuple[Floats, Floats], u: Floats, *, has_broken_down: bool = False
    ) -> str | None:
        """A sentence, if the scheme does not hold for these values on these nodes.

        The values have the axes (problem, unknown, row, column).
        """
        return None

    def for_mesh(self, x: Floats, y: Floats) -> Discretization:
        """The scheme for the user's mesh, with any labelled coefficients put in its order."""
        return self

    def with_arrays(
        self, change: Callable[[Floats], Floats], *, part: bool = False
    ) -> Discretization:
        """The scheme for another mesh, given how to carry over an array of values at the cells.

        For a `part` of the same mesh, cells must round as they do in the whole.
        """
        return self

    def coefficient_arrays(self) -> list[Floats]:
        """The coefficients that are known at the centres of the cells only."""
        return []

    def coefficient_functions(self) -> list[Callable[[Floats, Floats], Floats]]:
        """Those that are known everywhere. Each takes a column of x and a row of y.

        A result has one row or one column if it does not change along that axis.
        """
        return []

    def equation_text(self) -> str:
        return ""

    def sweep_scales(self, x: Floats, y: Floats) -> tuple[Floats, Floats] | None:
        """For the one scheme that has a quick sweep of its own, what that multiplies u by."""
        return None
