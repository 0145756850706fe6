"""Data in space (formulas, callables, arrays and earlier results) that any mesh can sample."""

from __future__ import annotations

import inspect
import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pdisc._formula.data import as_function, is_formula, is_function, number_array, values_on
from pdisc._formula.spelling import common_spelling
from pdisc._formula.symbolic import Formula
from pdisc._runtime.arrays import Floats
from pdisc._runtime.errors import InputError

from ..equation import with_formulas
from ..levels import Levels, Values, one_level, stride_to


class Parameters(NamedTuple):
    """The user's parameters, by the way in which they were given."""

    numbers: dict[str, complex]
    formulas: tuple[tuple[str, Formula], ...]
    fields: dict[str, Any]  # arrays and callables

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.numbers, *self.fields)

    def written_out(self, given: Any) -> Any:
        return with_formulas(given, self.formulas) if self.formulas and is_formula(given) else given


def sorted_parameters(given: Mapping[str, Any] | None) -> Parameters:
    if not isinstance(given, Mapping | None):
        raise InputError(f"parameters must be a dict, not {type(given).__name__}.")
    constants, formulas, fields = {}, [], {}
    for key, value in (given or {}).items():
        name = str(key)
        if is_formula(value) and not getattr(value, "is_number", False):
            formulas.append((name, value))
        elif not isinstance(value, numbers.Number) and (callable(value) or np.iterable(value)):
            fields[name] = value
        else:
            constants[name] = number_array(f"The parameter {name!r}", value, True).item()
            if not np.isfinite(constants[name]):
                raise InputError(f"The parameter {name!r} must be finite, not {value!r}.")
    return Parameters(constants, tuple(formulas), fields)


@dataclass(frozen=True, eq=False)
class Given:
    """`source` is what the user gave, and `on(axes, time)` has its values on any grid."""

    source: Any
    on: Callable[[Sequence[Floats], float], Values]
    is_complex: bool
    takes_time: bool = False  # a callable, after the places


@dataclass(frozen=True)
class Sampler:
    """Reads data for the user's own `nodes`, at the first `time`. `axes` are those of the run."""

    nodes: Mapping[str, Floats]
    axes: Sequence[Floats]
    time_name: str
    time: float
    constants: Mapping[str, complex]
    periodic: bool
    points: int | None  # for interpolating an array

    def given(self, title: str, source: Any, may_take_time: bool = False) -> Given:
        if not is_function(source):
            return self._from_array(title, source)
        variables = (*self.nodes, self.time_name)
        takes_time = may_take_time and bool(places := _arguments_with_time(source, variables))
        if takes_time:
            own = as_function(title, source, [variables[k] for k in places], allow_complex=True)

            def source(*point: Any) -> Values:
                return np.broadcast_to(own(*(point[k] for k in places)), np.broadcast(*point).shape)

        def sample(axes: Sequence[Floats], time: float) -> Values:
            if takes_time:  # it is called at each stage, and the steps see what is not finite
                timed: Values = source(*np.ix_(*axes), time)
                return timed
            # A formula may hold the time as well, so an exact solution can be given as it stands.
            grid, constants = (
                dict(zip(self.nodes, axes, strict=True)),
                {**self.constants, self.time_name: time},
            )
            return values_on(title, source, grid, constants, allow_complex=True)

        first = sample(self.axes, self.time)

        def on(axes: Sequence[Floats], time: float) -> Values:
            is_first = time == self.time and all(map(operator.is_, axes, self.axes))
            return first if is_first else sample(axes, time)

        return Given(source, on, np.iscomplexobj(first), takes_time)

    def _from_array(self, title: str, source: Any) -> Given:
        values = values_on(title, source, self.nodes, allow_complex=True)
        values = np.flip(values, tuple(k for k, x in enumerate(self.nodes.values()) if x[0] > x[1]))
        own = [rising(axis) for axis in self.nodes.values()]
        is_complex = np.iscomplexobj(values)

        def on(axes: Sequence[Floats], time: float) -> Values:
            if all(map(operator.is_, axes, own)):
                return values
            strides = [stride_to(nodes, axis, 1e-13) for nodes, axis in zip(own, axes, strict=True)]
            if all(strides):
                return values[tuple(slice(None, None, stride) for stride in strides)]
            points = 2 if self.points and _is_rough(values) else self.points
            found = one_level(own, values, self.periodic, points).at(0, axes)[0]
            is_positive = points and not is_complex and values.min() >= 0
            return np.maximum(found, 0) if is_positive else found

        return Given(values, on, is_complex)


def from_levels(levels: Levels, k: int, name: str, is_complex: bool) -> Given:
    """One quantity of an earlier run, at its kept time `k`."""
    number = levels.names.index(name)
    alone = levels.of_quantities(slice(number, number + 1))

    def on(axes: Sequence[Floats], time: float) -> Values:
        values = alone.at(k, axes)[0]
        return values if is_complex else values.real

    return Given(None, on, is_complex)


def rising(nodes: Floats) -> Floats:
    return nodes if nodes[0] < nodes[-1] else nodes[::-1]


def _is_rough(values: Values) -> bool:
    """Beside a jump, a polynomial would overshoot. Straight lines do not, and keep the total."""
    size = np.abs(values - values.flat[0]).max()
    fourths = (np.abs(np.diff(values, 4, axis)).max(initial=0) for axis in range(values.ndim))
    return bool(max(fourths) > 0.5 * size)


def _arguments_with_time(source: Any, variables: Sequence[str]) -> list[int]:
    """Which variables a callable takes, if time is among them: by their names, or else in order."""
    if isinstance(source, np.ufunc):
        return []
    try:
        arguments = inspect.signature(source).parameters.values()
    except (TypeError, ValueError):  # it is no callable, or has no signature
        return []
    needed = [a.name for a in arguments if a.default is a.empty and "POSITIONAL_O" in a.kind.name]
    given, known = (list(map(common_spelling, names)) for names in (needed, variables))
    if "time" in given and "time" not in known:
        given[given.index("time")] = known[-1]
    if known[-1] in given and set(given) <= set(known):
        return list(map(known.index, given))
    return list(range(len(known))) if len(given) == len(known) else []
