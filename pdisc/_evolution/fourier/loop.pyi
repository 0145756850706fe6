from collections.abc import Sequence
from enum import IntEnum

from pdisc._runtime.arrays import Floats

from .calls import Sweep

JOIN_SLABS: int
PART_SLABS: int

class Action(IntEnum):
    ADD = 0
    SQUARES = 1
    LINE = 2
    PLANNED = 3
    PYTHON = 4

class Measure(IntEnum):
    SIZE = 0
    VARIANCE = 1
    CHANGE = 2
    ERROR = 3
    MEASURES = 4

class Program:
    error: float
    counted_error: float
    def __init__(self, sweeps: Sequence[Sweep], constants: Floats, workers: int) -> None: ...
    def assist(self, worker: int) -> None: ...
    def want_help(self, wanted: bool) -> None: ...
    def run(
        self,
        origin: float,
        step: float,
        goal: float,
        first: int,
        last: int,
        measures: Floats,
        least: float,
        most: float,
    ) -> int: ...
