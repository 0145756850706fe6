"""Moving frames, continuous and joint, and invariantization."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, SupportsIndex

import sympy
from sympy import Expr

from pdisc._formula.printing import Printable, Rows
from pdisc._runtime.errors import InputError
from pdisc._runtime.pickling import PublicCall
from pdisc._runtime.time_limit import bounded, work_limit

from ._charts.nodes import MeshChart
from ._charts.types import Formula, Formulas, Stencil
from ._checks.laws import independent_indices
from ._checks.meshes import stencil_coordinates
from ._checks.sampling import Draws
from ._checks.verdict import Verdict
from ._frames import checks
from ._frames.automatic import compact_frame
from ._frames.frame import ChartFrame
from ._inside import frame_of
from ._printing import action_title

if TYPE_CHECKING:
    from ._action import Action


class Frame(Printable):
    """A right moving frame: the group element that takes each point to a cross-section.

    Made by ``moving_frame``.

    Attributes
    ----------
    action : Action

    Examples
    --------
    >>> import pdisc
    >>> frame = pdisc.groups.lie.discretize().moving_frame(["x[0] = 0", "u[0,0] = 1"])
    >>> frame.invariantize("u[0,1]")
    u[0, 1]/u[0, 0]
    """

    _made_from: tuple[Any, ...] = ()  # the arguments of `moving_frame`, for pickles

    def __init__(self, action: Action, frame: ChartFrame, made_from: tuple[Any, ...] = ()) -> None:
        self.action, self._frame, self._chart = action, frame, frame.chart
        self._made_from = made_from

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if not self._made_from:
            return super().__reduce_ex__(protocol)
        arguments = self.action, *self._made_from, self._frame.grown_to
        return PublicCall("theory.Frame._restore"), arguments

    @staticmethod
    def _restore(action: Action, cross_section: Formulas | None, order: int) -> Frame:
        """Pickles call this, so its arguments must stay. No clock may keep one from loading."""
        with work_limit(math.inf):
            frame = action.moving_frame(cross_section)
            frame_of(frame).grow_to(order)
        return frame

    @property
    def cross_section(self) -> list[sympy.Equality]:
        """The equations of the cross-section, as far as an automatic one has grown."""
        return self._frame.cross_section

    @property
    @bounded
    def parameters(self) -> dict[Expr, Expr]:
        """The value of each parameter of the group that is solved for."""
        return self._frame.parameters()

    @property
    @bounded
    def conditions(self) -> list[sympy.Rel]:
        """The inequalities under which the frame holds."""
        return self._frame.conditions()

    def _title(self) -> str:
        return f"Moving frame of {action_title(self.action.group.name, self._chart)}"

    def _mesh_variables(self) -> tuple[str, ...]:
        return self.action.group.independent if isinstance(self._chart, MeshChart) else ()

    def _rows(self) -> Rows:
        section = [("cross-section", self.cross_section)]
        return [*section, *self.parameters.items(), ("conditions", self.conditions)]

    @bounded
    def invariantize(self, formula: Formula) -> Expr:
        """Return the invariant F(rho(z).z), which agrees with F on the cross-section."""
        return self._chart.to_user(self._frame.invariantize(self._chart.from_user(formula)))

    @bounded
    def invariants(self, stencil: Stencil) -> dict[Expr, Expr]:
        """Return a complete set of independent invariants, by the coordinate that each comes from.

        `stencil` is the order of a jet or, on a mesh, a list of offsets such as ``(1, 0)``.
        They hold the nodes of a given cross-section too; an automatic one is fitted to the stencil.
        """
        chart, frame = self._chart, self._frame
        coordinates = stencil_coordinates(chart, stencil)
        frame = frame if frame.candidates is None else compact_frame(chart, coordinates)
        found = list(map(frame.invariantize, coordinates))
        kept = independent_indices(chart, found)
        return {chart.to_user(coordinates[i]): chart.to_user(found[i]) for i in kept}

    @bounded
    def check_equivariance(self) -> Verdict:
        """Check that rho(g.z) g = rho(z), by letting both sides act on other data."""
        return checks.check_equivariance(self._frame, Draws())

    @bounded
    def check_compatibility(self, higher: Frame) -> Verdict:
        """Check that a frame of higher order gives the same values to this one's parameters."""
        if not isinstance(higher, Frame) or higher.action is not self.action:
            raise InputError("Compatibility is between two frames of the same action.")
        return checks.check_compatibility(self._frame, frame_of(higher))

    @bounded
    def check_consistency(self, continuous: Frame) -> Verdict:
        """Check that this joint frame's cross-section tends to that of a frame on graph jets."""
        graph = self.action.group.prolong()
        is_graph = isinstance(continuous, Frame) and continuous.action is graph
        if not isinstance(self._chart, MeshChart) or not is_graph:
            raise InputError(
                "Consistency is between a joint frame and a frame on the graph jets of the same "
                "group: joint.check_consistency(group.moving_frame(...))."
            )
        return checks.check_consistency(self._frame, frame_of(continuous))
