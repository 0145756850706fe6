from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ._problem.discretization import Kernel

_Floats = NDArray[np.float64]
_Indices = NDArray[np.intp]

TERM_PADDING: int
TILE_SHAPE: tuple[int, int]

def instruction_sets() -> list[str]: ...
def instruction_set() -> str: ...
def strip_shape() -> tuple[int, int, int]: ...
def use_instruction_set(name: str) -> None: ...
def line_address(scheme: str, corner_number: int) -> int: ...
def fill_closed_form(
    out: _Floats,
    x_factors: _Floats,
    x_integrals: _Floats,
    y_factors: _Floats,
    y_integrals: _Floats,
    streaming: bool,
) -> bool: ...
def survey(
    x: _Floats,
    y: _Floats,
    x_edge: _Floats,
    y_edge: _Floats,
    rows: _Indices,
    cols: _Indices,
    u: _Floats,
) -> _Floats: ...
def is_monotone(nodes: _Floats) -> bool: ...
def mean_square_bend(nodes: _Floats) -> float: ...
def is_usable(values: _Floats, allow_zero: bool) -> bool: ...
def largest_kink(edges: _Floats) -> float: ...
def compare(
    u: _Floats, rows: _Indices, cols: _Indices, other: _Floats
) -> tuple[_Floats, float]: ...
def steps_of(nodes: _Floats, with_inverses: bool = False) -> _Floats: ...
def cut_steps(nodes: _Floats, fractions: _Floats) -> _Floats: ...
def spreads(values: _Floats) -> _Floats: ...
def off_chords(
    values: _Floats, reaches: _Indices, split: float, spreads: _Floats
) -> NDArray[np.bool_] | None: ...
def largest_magnitudes(level: _Floats) -> _Floats: ...
def largest_sums(levels: Sequence[_Floats], weights: _Floats, sizes: _Floats) -> list[float]: ...
def extrapolate(
    levels: Sequence[_Floats], own: _Floats, change: _Floats, floors: _Floats, finest: _Floats
) -> tuple[_Floats, _Floats]: ...

class Job:
    done: int
    total: int
    most_workers: int
    def work(self) -> None: ...
    def cancel(self) -> None: ...

class March(Job):
    first_bad: _Indices
    def __init__(
        self,
        kernel: Kernel,
        along_x: int,
        along_y: int,
        x_edge: _Floats,
        y_edge: _Floats,
        kept_rows: _Indices,
        kept_cols: _Indices,
        out: _Floats,
        streaming: bool = False,
        workers: int = 1,
        far_edges: tuple[_Floats, _Floats] | None = None,
    ) -> None: ...

class Sweeps(Job):
    failed: int
    change: float
    largest: float
    def __init__(
        self,
        kernels: Sequence[Kernel],
        u: _Floats,
        sweeps: int,
        scales: tuple[_Floats, _Floats] | None = None,
        careful: bool = False,
    ) -> None: ...
    def read_into(self, u: _Floats) -> None: ...
