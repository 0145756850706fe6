from collections.abc import Callable, Mapping
from enum import IntEnum
from typing import Any

from pdisc._runtime.arrays import Floats

WIDEST_HALO: int

Kind = IntEnum(
    "Kind",
    "TIMES GHOSTS ENTER LEAVE VELOCITY NEWTON EULER FINISH ERROR LOOK RESIDUAL TANGENT "
    "GHOST_TANGENT MEASURE KINDS",
)
Scalar = IntEnum(
    "Scalar",
    "NOW LEFT SPACING CELLS GOAL CLOCK FACTOR DRIFT DAMPING FIRST SECOND MEAN SLOPE SCALARS",
)
Source = IntEnum("Source", "FIXED LEAKS")
Row = IntEnum("Row", "NUMBERS WRAPPED_NUMBERS COEFFICIENTS")
Ends = IntEnum("Ends", "PERIODIC MIRRORED FITTED")
Status = IntEnum(
    "Status",
    "RUNNING ARRIVED NOT_FINITE STEP_VANISHED CHATTERS NO_FRAME NO_CONVERGENCE "
    "NO_CONSTRAINED_VALUES NEEDS_MATRIX",
)

class Stepper:
    steps: int
    implicit_steps: int
    may_be_implicit: bool
    sound_time: float
    busiest: float
    roughest: tuple[float, float, float, bool]
    error: BaseException | None
    def __init__(
        self,
        layout: Any,
        constants: Floats,
        rows: Floats,
        end: float,
        *,
        tol: float,
        step: float,
        stiffening: float,
        callback: Callable[[float], None] | None,
        workers: int,
    ) -> None: ...
    def load(self, routines: Mapping[Kind, Any]) -> None: ...
    def set_fixed(self, rows: Floats) -> None: ...
    def prepare_implicit(self, tableau: Floats, band: int) -> None: ...
    def advance(self, goal: float, pause: float, work: float) -> Status: ...
    def jump_to(self, time: float) -> None: ...
    def read_level(self, rows: Floats) -> None: ...
    def first_stage_at_fault(self) -> list[float]: ...
    def assist(self) -> None: ...
    def dismiss(self) -> None: ...
