"""A user's equations with the values of their parameters, as the solvers run them."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy

from pdisc._formula.symbolic import ENTRIES, as_text, from_stored, nodes
from pdisc._problem.discretization import Discretization, Kernel, Record
from pdisc._problem.mesh import Corner
from pdisc._problem.resampling import centres
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError
from pdisc._runtime.forking import remembered
from pdisc._runtime.labels import by_labels, is_labelled
from pdisc._runtime.machine import require_memory
from pdisc._runtime.time_limit import timed

from .compiling import (
    Coefficients,
    Reading,
    Signature,
    kernel_of,
    largest_residual,
    position_terms,
    program_for,
)
from .equation import Equations, Names, has_switches, real, require_unknowns
from .judge import JudgeByTrials
from .order import order_of, tends_to_pde
from .parameters import Parameter, checked_value, on_grids, require_set, with_formulas
from .program import Program
from .region import Region, guessed_region, unmet_condition
from .solving import forbids_zero
from .stencil import BEYOND

_CAUSES = {
    "formula": "",
    "quadratic": "the cell's quadratic has no real root, or ",
    "newton": "Newton's method found no root on the branch that belongs to the PDE, or ",
}
# Those that a reader of format version 1 does not know.
_LATER_FUNCTIONS = ("erf", "erfc", "heaviside", "min", "max", "bessel", "power")


@dataclass(eq=False)
class UserScheme(Discretization):
    """`templates` name the coefficients that are formulas; `equations` have them written out."""

    templates: Equations
    parameters: dict[str, Parameter]
    called: Names = field(default_factory=Names)
    least_order: int = 0  # known from how it was made, which spares a series that may be long
    region: Region = field(default_factory=Region)
    ignores_neighbours: bool = False
    signature: Signature | None = None  # of the whole, if this is for a part of a mesh

    name = "given"
    judge = JudgeByTrials()

    def __post_init__(self) -> None:
        self.unknowns, self.variables = self.called
        self.equations = with_formulas(self.templates, self.parameters)
        self.is_wide = any(nodes(equation) & BEYOND for equation in self.equations)
        values = {n: v for n, v in self.parameters.items() if isinstance(v, float | np.ndarray)}
        self.coefficients = Coefficients(values, self.signature)
        self.parameters = self.parameters | self.coefficients.values
        self.has_conditions = bool(self.region.positive or self.region.nonzero)
        self.reading = Reading(self.ignores_neighbours, self.region.needs_rising)
        self._programs: dict[str, Program] = {}
        self.labelled: dict[str, Any] = {n: v for n, v in self.parameters.items() if is_labelled(v)}
        self.callables = {
            name: on_grids(name, value, self.variables)
            for name, value in self.parameters.items()
            if callable(value) and not isinstance(value, sympy.Expr)
        }

    def __reduce__(self) -> tuple[object, ...]:
        fields = self.templates, self.parameters, self.called, self.least_order, self.region
        return UserScheme, (*fields, self.ignores_neighbours, self.signature)

    @property
    @remembered
    @timed
    def order(self) -> int | None:
        if self.least_order >= 2:
            return 2
        return order_of(self.equations, self.called.inside, self.coefficients.values)

    @property
    @remembered
    @timed
    def tends_to_pde(self) -> bool:
        values = self.coefficients.values
        return self.least_order > 0 or tends_to_pde(self.equations, self.called.inside, values)

    @property
    @remembered
    @timed
    def allows_zero(self) -> tuple[bool, ...]:
        return tuple(not forbids_zero(self.equations, name) for name in self.called.inside)

    @property
    @remembered
    def has_switches(self) -> bool:
        return has_switches(self.equations, at_zero=any(self.allows_zero))

    def program(self, corner: Corner) -> Program:
        if (
            corner.name not in self._programs
        ):  # quicker than the shared cache, which hashes formulas
            known = self.equations, self.called.inside, self.coefficients.signature
            self._programs[corner.name] = program_for(*known, corner)
        return self._programs[corner.name]

    def kernel(self, x: Floats, y: Floats, corner: Corner) -> Kernel:
        scheme = self._sampled(x, y) if self.callables else self
        program = scheme.program(self.reading.corner(corner, x, y))
        return kernel_of(program, scheme.coefficients, x, y, self.reading)

    def defect(self, x: Floats, y: Floats, u: Floats) -> float:
        coefficients = self._sampled(x, y).coefficients
        return largest_residual(self.equations, coefficients, x, y, u, self.reading)

    def unmet_condition(
        self, mesh: tuple[Floats, Floats], u: Floats, *, has_broken_down: bool = False
    ) -> str | None:
        known = self.region, self.called, self.parameters
        return unmet_condition(*known, mesh, u, has_broken_down=has_broken_down)

    def breakdown_causes(self, x: Floats, y: Floats, corner: Corner) -> str:
        corner = self.reading.corner(corner, x, y)
        lost = "overflowed" if all(self.allows_zero) else "overflowed or vanished"
        method = self._with_values(dict.fromkeys(self.callables, 1.0)).program(corner).method
        others = "a denominator vanished, or a function left its domain"
        return f"{_CAUSES[method]}a value {lost}, {others}"

    def _with_values(
        self, values: Mapping[str, Parameter], signature: Signature | None = None
    ) -> UserScheme:
        return (
            replace(self, parameters={**self.parameters, **values}, signature=signature)
            if values
            else self
        )

    def _sampled(self, x: Floats, y: Floats) -> UserScheme:
        """With an array for each callable."""
        values: dict[str, Parameter] = {}
        for name, function in self.callables.items():
            column, row = centres(x)[:, None], centres(y)[None]
            if function(column[[0, -1]], row[:, [0, -1]]).size == 4:
                mend = f"The callable {name} is kept at every cell: give it as a formula."
                require_memory(column.size * row.size, 6, mend)
            values[name] = checked_value(name, function(column, row), self.called)
        return self._with_values(values)

    def for_mesh(self, x: Floats, y: Floats) -> UserScheme:
        if not self.labelled:
            return self
        values = {}
        for name, array in self.labelled.items():
            axes = self.variables if {*self.variables} & {*getattr(array, "dims", ())} else "xy"
            picked = by_labels(name, array, dict(zip(axes, (centres(x), centres(y)), strict=True)))
            values[name] = checked_value(name, picked, self.called)
        return self._with_values(values)

    def for_any_mesh(self) -> UserScheme:
        return self._ignoring_neighbours if self.is_wide else self

    @property
    @remembered
    def _ignoring_neighbours(self) -> UserScheme:
        return replace(self, ignores_neighbours=True)

    def with_arrays(self, change: Callable[[Floats], Floats], *, part: bool = False) -> UserScheme:
        if not self.parameters:
            return self
        arrays = {n: change(v) for n, v in self.parameters.items() if isinstance(v, np.ndarray)}
        keeps_signature = part and not self.callables
        return self._with_values(arrays, self.coefficients.signature if keeps_signature else None)

    def coefficient_arrays(self) -> list[Floats]:
        return [value for value in self.parameters.values() if isinstance(value, np.ndarray)]

    @remembered
    def coefficient_functions(self) -> list[Callable[[Floats, Floats], Floats]]:
        typical = {
            name: value if isinstance(value, float) else 1.0
            for name, value in self.parameters.items()
            if not isinstance(value, sympy.Expr)
        }
        return [
            *position_terms(self.equations, self.called.inside, typical),
            *self.callables.values(),
        ]

    def equation_text(self) -> str:
        return "; ".join(map(str, self.equations))

    def record(self, x: Floats, y: Floats) -> Record:
        """A callable is saved as its values at the centres."""
        parameters: dict[str, object] = {}
        arrays: dict[str, Floats] = {}
        for name, value in self._sampled(x, y).parameters.items():
            if isinstance(value, np.ndarray):
                parameters[name] = {"array": (key := f"coefficient_{len(arrays)}")}
                arrays[key] = value
            else:
                parameters[name] = value if isinstance(value, float) else as_text(value)
        texts = list(map(as_text, self.templates))
        description: dict[str, object] = {
            "equation": texts if texts[1:] else texts[0],
            "parameters": parameters,
        }
        if self.least_order:
            description["least_order"] = self.least_order
            description["region"] = {
                "needs_rising": self.region.needs_rising,
                "positive": list(map(as_text, self.region.positive)),
                "nonzero": list(map(as_text, self.region.nonzero)),
            }
        if self.called != Names():
            description |= self.called._asdict()
        calls = {
            call.func for equation in self.equations for call in equation.atoms(sympy.Function)
        }
        is_new = any(ENTRIES[call].name.startswith(_LATER_FUNCTIONS) for call in calls)
        return Record(description, arrays, 2 if texts[1:] or self.is_wide or is_new else 1)


@timed
def from_record(description: Any, arrays: Mapping[str, Floats]) -> UserScheme:
    """The scheme that `UserScheme.record` described, in this release or an earlier one."""
    try:
        texts = description["equation"]
        called = Names(
            *(tuple(map(str, description.get(k, v))) for k, v in Names()._asdict().items())
        )
        values = {
            name: real(from_stored(value))
            if isinstance(value, str)
            else checked_value(
                name, arrays[value["array"]] if isinstance(value, dict) else value, called
            )
            for name, value in description["parameters"].items()
        }
        templates = tuple(
            real(from_stored(t)) for t in ([texts] if isinstance(texts, str) else texts)
        )
        least_order = operator.index(description.get("least_order", 0))
        if (stored := description.get("region")) is None:
            region = guessed_region(templates, least_order)
        else:
            conditions = (tuple(map(from_stored, stored[key])) for key in ("positive", "nonzero"))
            region = Region(bool(stored["needs_rising"]), *conditions)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"The record of the scheme is damaged: {error!r}.") from None
    require_unknowns(templates, called.inside, (1, 1), "bottom-left")
    scheme = UserScheme(templates, values, called, least_order, region)
    require_set(scheme.equations, scheme.parameters)
    return scheme
