"""A problem for `evolve`, in a form that can be posed again on another mesh."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from sympy import Expr

from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError

from .equation import System
from .inputs.data import Given
from .inputs.walls import Walls
from .switches import Features, features, joined, sampled_features

if TYPE_CHECKING:
    from pdisc._derive.derivation import Derivation
    from pdisc.theory import PseudoGroup

PLACES_EXAMINED = (0.0731, 0.2913, 0.5207, 0.7129, 0.9371)  # as shares of each axis


@dataclass(frozen=True, kw_only=True, eq=False)
class InitialValueProblem:
    system: System
    axes: tuple[Floats, ...]  # even and rising, with both ends
    t: Floats  # rising or falling
    initial: Mapping[str, Given]  # by quantity; those that need no data may have some
    parameters: Mapping[str, float]  # with the parts of the complex ones
    coefficients: Mapping[str, Given]  # by the user's names
    walls: Walls | None
    wall_functions: Sequence[tuple[Callable[..., Any], bool]]  # of x and t, and if it has two parts
    order: int | Literal["spectral"]
    tol: float
    step: float | None
    group: PseudoGroup | str | None
    drift: Mapping[str, Expr]  # by axis, in time alone
    derivation: Derivation | None
    workers: int | None
    progress: bool
    is_trial: bool = False  # a run that only checks another, whose input has been examined
    memo: dict[str, Any] = field(default_factory=dict)  # shared with those trials

    @property
    def direction(self) -> int:
        return 1 if self.t[1] > self.t[0] else -1

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def periodic(self) -> bool:
        return self.walls is None

    @property
    def ignores_data_on_walls(self) -> bool:
        """Once it has been run: whether the steps leave them out, though no value replaces them."""
        return bool(self.walls and self.walls.bear_on_slopes and not self.memo.get("mirrored"))

    @property
    def centre(self) -> tuple[float, ...]:
        return tuple((axis[0] + axis[-1]) / 2 for axis in self.axes)

    def with_cells(self, cells: Sequence[int], **changes: Any) -> InitialValueProblem:
        axes = (
            axis if count + 1 == len(axis) else np.linspace(axis[0], axis[-1], count + 1)
            for axis, count in zip(self.axes, cells, strict=True)
        )
        return replace(self, axes=tuple(axes), **changes)

    def initial_rows(self) -> Floats:
        """[row, node, ...], as `System.rows` lists them. A row without data is zero."""
        rows = np.zeros((len(self.system.rows), *self.shape))
        for name, real, imaginary in self.system.quantities:
            if name in self.initial:
                values = self.initial[name].on(self.axes, self.t[0])
                rows[real] = values.real
                if imaginary is not None:
                    rows[imaginary] = values.imag
        if (size := max(rows.max(), -rows.min())) and not 1e-130 < size < 1e130:
            raise InputError(  # since errors are squared
                f"The initial values reach {size:.1e}, which is out of range: rescale them."
            )
        return rows

    def has_data(self, first_sizes: Floats) -> NDArray[np.bool_]:
        """Which of the first quantities start from data that are not zero, and so have a scale."""
        names = (quantity.name for quantity in self.system.quantities[: len(first_sizes)])
        return np.array([name in self.system.needs_data for name in names]) & (first_sizes > 0)

    @property
    def has_unsteady_coefficients(self) -> bool:
        return any(given.takes_time for given in self.coefficients.values())

    def coefficient_rows(self, time: float) -> Floats:
        """[coefficient, node, ...], as `System.coefficients` lists them."""
        parts = {name: both for name, *both in self.system.equations.parts}
        rows = np.empty((len(self.system.coefficients), *self.shape))
        for name, given in self.coefficients.items():
            values = given.on(self.axes, time if given.takes_time else self.t[0])
            for part, own in zip(parts.get(name, [name]), (values.real, values.imag), strict=False):
                rows[self.system.coefficients.index(part)] = own
        return rows

    def wall_values(self, time: float) -> list[float]:
        """The values of `walls.called`."""
        found = []
        for function, is_complex in self.wall_functions:
            ends = [function(self.axes[0][end], time) for end in (0, -1)]
            if not is_complex and any(end.imag for end in ends):
                raise InputError("A wall's value turns complex: give complex initial data.")
            found += [end.real for end in ends] + [end.imag for end in ends if is_complex]
        return found

    def features_in_time(self) -> Features:
        """The jumps and pulses of the equations and the walls."""
        if "features" not in self.memo:
            self.memo["features"] = joined([*self._of_formulas(), *self._of_callables()])
        found: Features = self.memo["features"]
        return found

    def _of_formulas(self) -> list[Features]:
        system, ends, found = self.system, (self.t[0], self.t[-1]), []
        if any(expr.has(system.t) for expr in system.formulas):
            for share in PLACES_EXAMINED:
                places = (axis[0] + share * (axis[-1] - axis[0]) for axis in self.axes)
                known = dict(zip(map(str, system.space), places, strict=True))
                found.append(
                    features(system.formulas, system.t, ends, {**self.parameters, **known})
                )
        for side, conditions in enumerate(self.walls.conditions if self.walls else ()):
            known = {**self.parameters, system.space[0].name: self.axes[0][-side]}
            found.append(features(conditions, system.t, ends, known))
        return found

    def _of_callables(self) -> list[Features]:
        functions = [
            partial(function, self.axes[0][end])
            for function, _ in self.wall_functions
            for end in (0, -1)
        ]
        functions += [
            partial(given.source, *(axis[0] + share * np.ptp(axis) for axis in self.axes))
            for given in self.coefficients.values()
            if given.takes_time
            for share in PLACES_EXAMINED
        ]
        return [sampled_features(function, (self.t[0], self.t[-1])) for function in functions]


def require_periodic(name: str, u: Floats) -> None:
    """Tails that differ a little pass, unless the data go on to the first value one node late."""
    gap = abs(u[-1] - u[0])
    if gap <= 1e-12 * abs(u[0]) or gap <= 1e-12 * (size := np.abs(u).max()):
        return
    late = (
        len(u) > 4 and abs(4 * u[-1] - 6 * u[-2] + 4 * u[-3] - u[-4] - u[0]) < 0.2 * gap
    )  # a cubic
    if late or gap > 1e-4 * np.abs(u - u[0]).max() + 1e-7 * size:
        raise InputError(
            f"The initial {name} is not periodic: it is {u[0]:.10g} at the first node and "
            f"{u[-1]:.10g} at the last. x must include both ends of the period, so do not use "
            "endpoint=False. For data between walls, give boundary=."
        )
