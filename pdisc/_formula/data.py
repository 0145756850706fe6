"""Whatever a user gives as a function (text, SymPy, a callable, a number) as one of arrays."""

from __future__ import annotations

import cmath
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdisc._runtime.arrays import Floats, first_unusable, real_array
from pdisc._runtime.errors import InputError, warn
from pdisc._runtime.labels import by_labels

from .numeric import CompiledFormula, complex_among, text_of

if TYPE_CHECKING:
    import sympy

Data: TypeAlias = "str | complex | sympy.Expr | Callable[..., ArrayLike]"

# A callable that returns one number for an array is asked point by point. Beyond so many points,
# it counts as constant if it gives that number at as many of them, spread evenly.
_MOST_ASKED = 2**16
_AGREEMENT = 1e-5  # between a call on an array and on a number: above single precision's rounding


def is_formula(given: object) -> bool:
    """Whether this is text or a SymPy expression, found without importing SymPy."""
    return isinstance(given, str) or (hasattr(given, "free_symbols") and not callable(given))


def is_function(given: object) -> bool:
    """Whether `as_function` takes this. What it does not take may be an array."""
    return isinstance(given, numbers.Real) or callable(given) or is_formula(given)


def as_function(
    name: str,
    given: Data,
    variables: Sequence[str],
    parameters: Mapping[str, complex] | None = None,
    *,
    allow_complex: bool = False,
) -> CompiledFormula | CheckedCallable:
    """Return `given` as a function of arrays, one for each variable. `name` is for messages.

    It returns a new float64 array of the arguments' broadcast shape, after any axes of a batch that
    a callable puts first. Values that are not finite pass, since the caller can name their place.
    With `allow_complex`, the array is complex if the values are.
    """
    if isinstance(given, str):
        return CompiledFormula(given, variables, parameters, allow_complex=allow_complex)
    if callable(given):
        return CheckedCallable(name, given, variables, allow_complex)
    if is_formula(given):
        text = text_of(given, variables, complex_among(parameters) if allow_complex else None)
        return CompiledFormula(text, variables, parameters, True, allow_complex)
    if not isinstance(given, numbers.Complex) or isinstance(given, bool):
        raise InputError(
            f"{name} must be a formula, a number, or a callable of {' and '.join(variables)}, not "
            f"{type(given).__name__}."
        )
    if not cmath.isfinite(value := number_array(name, given, allow_complex).item()):
        raise InputError(f"{name} is {value}, but must be finite.")
    return CompiledFormula("_value", variables, {"_value": value}, allow_complex=allow_complex)


def number_array(name: str, values: Any, allow_complex: bool) -> NDArray[Any]:
    """A new array of doubles, or of complex numbers if they are allowed and `values` has any."""
    try:
        array = np.asanyarray(values) if allow_complex else None
        if array is not None and array.dtype.kind == "O":  # such as SymPy's numbers
            array = array.astype(complex) if array.astype(complex).imag.any() else None
    except (TypeError, ValueError, OverflowError):
        array = None  # real_array names the fault
    if array is None or array.dtype.kind != "c":
        return real_array(name, values)
    result = real_array(name, array.real).astype(complex)
    result.imag = array.imag
    return result


def values_on(
    name: str,
    given: Data | ArrayLike,
    axes: Mapping[str, Floats],
    parameters: Mapping[str, complex] | None = None,
    *,
    allow_complex: bool = False,
) -> NDArray[Any]:
    """Finite values on the grid of these axes, from a function of any kind or from an array.

    They are doubles, unless `allow_complex` is set and they are complex.
    """
    shape = tuple(map(len, axes.values()))
    if is_function(given):
        function = as_function(name, given, tuple(axes), parameters, allow_complex=allow_complex)
        values = function(*np.ix_(*axes.values()))
    else:
        values = number_array(name, by_labels(name, given, axes), allow_complex)
    if values.shape not in ((), shape):
        raise InputError(
            f"{name} has the shape {values.shape}, but the nodes of {' and '.join(axes)} need "
            f"{shape}."
        )
    values = values if values.ndim else np.full(shape, values)
    if fault := first_unusable(abs(values) if np.iscomplexobj(values) else values, allow_zero=True):
        point = (f"{axis} = {axes[axis][i]:g}" for axis, i in zip(axes, fault[0], strict=True))
        raise InputError(f"{name} is {fault[1]} at {', '.join(point)}, but must be finite.")
    return values


class CheckedCallable:
    """A user's callable, which may take only numbers, or may mix the points of an array.

    `rounding` is the relative spacing of the coarsest floats that it has returned.
    """

    allow_complex = False  # for one that was pickled without it

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        variables: Sequence[str],
        allow_complex: bool = False,
    ) -> None:
        self.allow_complex = allow_complex
        self.name, self.function, self.variables = name, function, tuple(variables)
        self.rounding = 2.0**-52
        self._pointwise = self._warned = False

    def __call__(self, *arrays: ArrayLike) -> Floats:
        shape = np.broadcast(*arrays).shape
        points = [_filled(shape, array) for array in arrays]
        with np.errstate(all="ignore"):
            values = None if self._pointwise or not shape else self._at_once(points)
            return self._one_by_one(points) if values is None else values

    def _at_once(self, points: list[Floats]) -> Floats | None:
        """The values from one call, or None if they cannot be had or trusted."""
        shape = points[0].shape
        try:
            result = self.function(*[axis.copy() for axis in points])  # it may write to them
        except (TypeError, ValueError, AttributeError):  # as math.sin and SymPy's functions do
            return None
        if is_formula(result):
            return None
        values = self._numbers(result)
        if not values.ndim:  # a constant, or else a reduction such as np.max([x, y])
            if (step := points[0].size // _MOST_ASKED) > 0:
                sample = self._one_by_one([axis.flat[:: step + 1] for axis in points])
                return np.full(shape, values) if np.all(sample == values) else None
            return None
        if values.shape[-len(shape) :] != shape:
            raise InputError(
                f"{self.name} has length {values.shape[-1]} (shape {values.shape}), but was called "
                f"with the shape {shape}: give one value to a node, along the last axis."
            )
        if self._warned or isinstance(self.function, np.ufunc) or self._agrees(points, values):
            return values
        # A function of one variable may mean its whole edge, as x/np.max(x) does.
        self._warned, self._pointwise = True, len(points) > 1
        warn(
            f"The callable for {self.name} gives one value for a point alone and another for the "
            "same point in an array, as a reduction such as np.max([x, y]) or np.mean(x) does. "
            f"It is called {'point by point' if self._pointwise else 'on the whole array'}. To "
            "say what you mean, wrap it in np.vectorize, or give its values as an array."
        )
        return None if self._pointwise else values

    def _agrees(self, points: list[Floats], values: Floats) -> bool:
        """Compare with calls at three points alone. A reduction agrees at one of them at most."""
        size = points[0].size
        together = values.reshape(-1, size) if size else values
        for place in {0, size * 2 // 5, size - 1} if size > 1 else ():
            try:
                alone = self.function(*[axis.item(place) for axis in points])
                if len(together) == 1 and isinstance(alone, float) and alone == together[0, place]:
                    continue
                gap = np.abs(np.asarray(alone, complex).reshape(len(together)) - together[:, place])
            except Exception:  # then it is for arrays only, and there is one way to read it
                continue
            scale = np.max(np.abs(together), where=np.isfinite(together), initial=0)
            if np.any(gap > max(_AGREEMENT, 16 * self.rounding) * scale):
                return False
        return True

    def _one_by_one(self, points: list[Floats]) -> Floats:
        results = []
        for point in zip(*(axis.ravel().tolist() for axis in points), strict=True):
            try:
                results.append(self.function(*point))
            except (ArithmeticError, TypeError, ValueError) as error:
                place = ", ".join(
                    f"{v} = {at!r}" for v, at in zip(self.variables, point, strict=True)
                )
                raise InputError(
                    f"The callable failed for {self.name} at the node {place}: {error}. It must "
                    f"take {len(point)} argument(s), {' and '.join(self.variables)}."
                ) from error
        values = self._numbers(results)
        return np.moveaxis(values, 0, -1).reshape(values.shape[1:] + points[0].shape)

    def _numbers(self, result: Any) -> Floats:
        sample = result[0] if isinstance(result, list) and result else result
        dtype = np.dtype(bool) if isinstance(sample, bool) else getattr(sample, "dtype", None)
        if isinstance(dtype, np.dtype) and dtype.kind == "b":  # a step, written as x > 0
            result = np.asanyarray(result) * 1.0
        elif isinstance(dtype, np.dtype) and dtype.kind == "f" and dtype.itemsize < 8:
            self.rounding = max(self.rounding, float(np.finfo(dtype).eps))
        # This is a copy, since the callable may reuse its buffer.
        return number_array(self.name, result, self.allow_complex)


def _filled(shape: tuple[int, ...], values: ArrayLike) -> Floats:
    array = np.empty(shape)
    array[...] = values
    return array
