"""Lie pseudo-groups, their discretization, moving frames and invariants.

Everything starts from `PseudoGroup`. The other classes are what its methods return.
"""

from ._action import Action
from ._discrete import DiscreteAction
from ._frames import Frame
from ._generators import VectorField
from ._group import PseudoGroup
from ._limits import Limit
from ._verdict import UndecidedError, Verdict, time_limit

__all__ = [
    "Action",
    "DiscreteAction",
    "Frame",
    "Limit",
    "PseudoGroup",
    "UndecidedError",
    "VectorField",
    "Verdict",
    "time_limit",
]
