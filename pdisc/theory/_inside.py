"""The one way from a public object to what it wraps, for the other parts of the package.

The way back is the constructor: ``DiscreteAction(group, chart)`` or ``Frame(action, frame)``.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, overload

from ._charts.chart import Chart
from ._charts.jets import JetChart
from ._charts.nodes import MeshChart
from ._frames.frame import ChartFrame

if TYPE_CHECKING:
    from ._action import Action
    from ._discrete import DiscreteAction
    from ._frame import Frame
    from ._group import PseudoGroup


@overload
def chart_of(wrapper: PseudoGroup) -> JetChart: ...
@overload
def chart_of(wrapper: DiscreteAction) -> MeshChart: ...
@overload
def chart_of(wrapper: Action) -> Chart: ...
def chart_of(wrapper: PseudoGroup | Action) -> Chart:
    return wrapper._chart  # noqa: SLF001


def frame_of(wrapper: Frame) -> ChartFrame:
    return wrapper._frame  # noqa: SLF001
