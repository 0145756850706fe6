"""Von Neumann's analysis of a scheme for evolution equations, with frozen coefficients.

The scheme is linearized about a solution at one point of a very fine even mesh at rest. A wave
g^n exp(i j theta) solves the linear equations if g is a root of their determinant, and the scheme
is stable if no such g lies outside the unit circle. On so fine a mesh only the highest derivatives
count, so growth that the equation itself has, at a bounded rate, is not held against the scheme.
"""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import cast

import numpy as np
import sympy
from numpy.polynomial.polynomial import polyder, polyval
from numpy.typing import NDArray
from sympy import Expr, Symbol

from pdisc._algebra.arithmetic import FINE, Number, Singular
from pdisc._algebra.calculus import symbols_in
from pdisc._algebra.numbers import Point, gradient
from pdisc._formula.orders import Orders, shifted
from pdisc._formula.printing import text
from pdisc._runtime.arrays import Floats
from pdisc._runtime.time_limit import spend
from pdisc.theory._charts.mesh import Mesh
from pdisc.theory._checks.sampling import Sample, trials
from pdisc.theory._checks.verdict import Verdict

from .local_solution import LocalSolutions

Polynomials = NDArray[np.complex128]  # for each wave, the coefficients from the lowest up
Weights = dict[tuple[str, Orders], Number]  # of an unknown at a node, in a linear equation
_Row = dict[tuple[str, Orders, int], Number]  # the same by node in space, and power of g - 1
State = Callable[[Symbol], Fraction]

_FINENESS = 12  # the step in space is 10**-_FINENESS
_SLOW_GROWTH = 1e3  # a rate that terms of lower order may bring
_ROUNDING = 1e-6  # of a root, relative to g - 1
_SPLIT = 1e-3  # the same for the parts of a multiple root
_CANCELLED = 1e-12  # a coefficient this far below its terms is zero
_DOUBLE = 1e-15  # the same part that rounding may leave
_POLISHINGS = 12
_LONG_PRODUCT = 10  # units of work in a product of complex numbers of many digits
_REAL_GROWTH = 1e-3  # in a step twice the bound. Less means that only _ROUNDING made the bound.
_BISECTIONS = 16
_SHARP = 0.01  # how near twice an exponent must come to a whole number
# Of the states that are tried in turn, for one at which the equations are defined.
_SCALES: tuple[Fraction | int, ...] = (1, 1, 1, 10, Fraction(1, 10), -1, -10) * 3
_ROOTS = 30  # units of work in finding those of one polynomial


def stability(
    solutions: LocalSolutions, scheme: Sequence[Expr], time: int, given: Mapping[Symbol, Fraction]
) -> Verdict:
    """Return whether the scheme is stable for every step in time, for small ones, or unstable."""
    equations = solutions.equations
    frozen = [Symbol(name) for name in (*equations.dependent, *equations.parameters)]

    def trial(sample: Sample) -> Verdict:
        def state(symbol: Symbol) -> Fraction:
            return given.get(symbol, (sample.scale + sample.value(symbol, True)) / 2)

        waves = _Waves(solutions, scheme, time, state)
        values = ", ".join(f"{symbol} = {float(waves.jet(symbol)):g}" for symbol in frozen)
        how = f"von Neumann's analysis, with coefficients frozen at {values}"
        # From well below the step of an explicit scheme to well above the step in space.
        steps = [-_FINENESS * halves / 2 for halves in range(2 * solutions.order + 1, 0, -1)]
        first = next((k for k, step in enumerate(steps) if waves.growth(step) > 0), None)
        if first is None:
            return Verdict(True, f"stable for {_steps_allowed(solutions.chart.mesh, time)}", how)
        limit = waves.limit(steps[first - 1], steps[first]) if first else None
        if limit is None or waves.growth(limit + math.log10(2)) < _REAL_GROWTH:
            return Verdict(
                False, "unstable, however small the step", how, waves.worst(steps[first])
            )
        return Verdict(True, f"stable if {_bound(waves, limit, frozen)}", how)

    states = (Sample(f"state {k}", 2, scale, False) for k, scale in enumerate(_SCALES))
    return next(trials(trial, states, 1))


def _steps_allowed(mesh: Mesh, time: int) -> str:
    steps = [
        set(symbols_in(mesh.value(x, shifted(mesh.base, axis)) - mesh.value(x, mesh.base)))
        for axis, x in enumerate(mesh.independent)
    ]
    is_tied = steps.pop(time) & set().union(*steps)
    return "the ratio of steps that the mesh equations fix" if is_tied else "every step"


class _Waves:
    """The growth of waves about one state. Steps are given by their logarithms to base ten."""

    def __init__(
        self,
        solutions: LocalSolutions,
        scheme: Sequence[Expr],
        time: int,
        state: State,
        space_step: int = -_FINENESS,
    ) -> None:
        self.solutions, self.scheme, self.time = solutions, scheme, time
        self.state, self.space_step = state, space_step
        self.jet: Point = solutions.solve(state, 0)
        # Multiples of pi/12 meet the worst waves of the usual stencils. They stop just short of
        # pi, where a centred difference vanishes and leaves only rounding.
        space = len(solutions.equations.independent) - 1
        count = 12 if space == 1 else 4
        angles = [min(k / count, 0.9999) * math.pi for k in range(1, count + 1)]
        both_ways = [[*angles, *(-angle for angle in angles)]] * (space - 1)
        self.angles = np.array(list(itertools.product(angles, *both_ways)))

    def growth(self, step: float) -> float:
        """Return the largest |g| - 1, less what is allowed, or 0 if no wave grows."""
        return max(self._growths(step))

    def worst(self, step: float) -> dict[str, object]:
        angles = self.angles[np.argmax(self._growths(step))]
        lengths = ", ".join(f"{2 * math.pi / abs(angle):.3g}" for angle in angles)
        return {"reason": f"a wave {lengths} steps long grows the faster the finer the mesh"}

    def limit(self, stable: float, unstable: float) -> float:
        """Return the step at which growth sets in, by bisection."""
        for _ in range(_BISECTIONS):
            middle = (stable + unstable) / 2
            stable, unstable = (stable, middle) if self.growth(middle) > 0 else (middle, unstable)
        return stable

    def _growths(self, step: float) -> list[float]:
        """The roots are found as z = g - 1, which keeps the digits of a g near 1."""
        rows = list(map(self._in_powers_of_z, self._linearized(step)))
        matrix, sizes = zip(
            *(self._row(row, np.exp(1j * self.angles)) for row in rows), strict=True
        )
        determinants, doubts = _determinant(matrix, -1), _doubt(matrix, sizes)
        cancelled = np.where(abs(determinants) < doubts, determinants, 0)
        determinants, errors = (
            determinants - cancelled,
            abs(cancelled) + doubts * _DOUBLE / _CANCELLED,
        )
        if not determinants.any():
            raise Singular  # about this state the scheme determines no wave
        spend(_ROOTS * len(determinants))

        def growth(z: Polynomials) -> Floats:
            """|g| - 1, less what is allowed."""
            excess = (2 * z.real + abs(z) ** 2) / (1 + abs(1 + z))
            return excess - _ROUNDING * abs(z) - _SLOW_GROWTH * 10**step

        growths: list[float] = []
        for wave, coefficients in enumerate(determinants):
            z = _roots(coefficients)
            z = z[growth(z) > 0]
            # Many waves have many roots close together, of which doubles lose most digits.
            slopes = abs(polyval(z, polyder(coefficients)))
            is_sure = growth(z) * slopes > 10 * polyval(abs(z), errors[wave])
            if len(z) and not is_sure.any() and max(growths, default=0) <= 0:
                precise = self._precise_determinant(rows, wave)
                z = np.array([_polished(root, precise) for root in z])
            elif not is_sure.all():
                z = z[is_sure]
            growths.append(float(growth(z).max(initial=0)))
        return growths

    def _precise_determinant(self, rows: list[_Row], wave: int) -> Polynomials:
        turns = np.array([[FINE.context.expj(angle) for angle in self.angles[wave]]])
        return _determinant([self._row(row, turns)[0] for row in rows], -1)[0]

    def _linearized(self, step: float) -> list[Weights]:
        mesh = self.solutions.chart.mesh

        def place(name: str, offsets: Orders) -> Fraction:
            axis = mesh.own_axis(name)
            return offsets[axis] * Fraction(
                10.0 ** (step if axis == self.time else self.space_step)
            )

        point = self.solutions.on_mesh(self.jet, self.solutions.order, place, dual=True)
        return [cast(Weights, gradient(point(expr))) for expr in self.scheme]

    def _in_powers_of_z(self, weights: Weights) -> _Row:
        levels = [offsets[self.time] for _, offsets in weights] or [0]
        in_z: _Row = {}
        for (name, offsets), weight in weights.items():
            level, space = offsets[self.time], offsets[: self.time] + offsets[self.time + 1 :]
            for power in range(level - min(levels) + 1):
                term = weight * math.comb(level - min(levels), power)
                in_z[name, space, power] = in_z.get((name, space, power), 0) + term
        largest = max(map(abs, in_z.values()), default=0) or FINE.context.one
        return {key: weight / largest for key, weight in in_z.items()}

    def _row(self, row: _Row, turns: Polynomials) -> tuple[list[Polynomials], list[Polynomials]]:
        """Return what one equation does to a wave in each unknown, and the size of its terms.

        `turns` holds exp(i theta) by wave and axis, in doubles or in many digits.
        """
        unknowns = self.solutions.equations.dependent
        shape = (len(unknowns), len(turns), 1 + max((power for *_, power in row), default=0))
        entries, sizes = np.zeros(shape, turns.dtype), np.zeros(shape, complex)
        for (name, space, power), weight in row.items():
            place = unknowns.index(name), slice(None), power
            share = weight if turns.dtype == object else float(weight)
            entries[place] += np.prod(turns**space, axis=1) * share
            sizes[place] += float(abs(weight))
        return list(entries), list(sizes)


def _doubt(
    matrix: Sequence[Sequence[Polynomials]], sizes: Sequence[Sequence[Polynomials]]
) -> Floats:
    """How far a determinant may move, if each term of its entries does by the part _CANCELLED."""
    moved = [
        [abs(entry) + 1j * _CANCELLED * size for entry, size in zip(*rows, strict=True)]
        for rows in zip(matrix, sizes, strict=True)
    ]
    # An imaginary step gives the first order, and loses no digits.
    return abs(_determinant(moved, 1).imag)


def _roots(coefficients: Polynomials) -> Polynomials:
    """Rounding splits a multiple root, but leaves the mean of its parts."""
    roots = np.roots(coefficients[::-1])
    near = abs(roots - roots[:, None]) <= _SPLIT * abs(roots)
    return roots @ near / near.sum(axis=0)


def _polished(root: complex, precise: Polynomials) -> complex:
    """Return the root nearest to a rough one, of a polynomial in many digits.

    Expanded about a point near some roots, it tells them apart even when rounded to doubles.
    """
    for _ in range(_POLISHINGS):
        spend(_LONG_PRODUCT * len(precise) ** 2)
        shifted_to_root = list(precise)  # by Horner's rule, again and again
        for low in range(len(precise) - 1):
            for k in reversed(range(low, len(precise) - 1)):
                shifted_to_root[k] += root * shifted_to_root[k + 1]
        change = min(np.roots([complex(c) for c in reversed(shifted_to_root)]), key=abs)
        root = complex(root + change)
        if abs(change) < _ROUNDING / 10 * abs(root):
            break
    return root


def _determinant(matrix: Sequence[Sequence[Polynomials]], sign: int) -> Polynomials:
    """Laplace's expansion, which no scaling of a row or column spoils. Sign 1 adds all terms."""

    @functools.cache
    def minor(columns: tuple[int, ...]) -> Polynomials:
        row = matrix[-len(columns)]
        if len(columns) == 1:
            return row[columns[0]]
        length = 1 + sum(other[0].shape[1] - 1 for other in matrix[-len(columns) :])
        total = np.zeros((len(row[0]), length), row[0].dtype)
        for k, column in enumerate(columns):
            if not np.count_nonzero(row[column]):
                continue
            rest = minor(columns[:k] + columns[k + 1 :])
            spend(_LONG_PRODUCT * row[column].shape[1] * (rest.size if rest.dtype == object else 1))
            for power, coefficient in enumerate(row[column].T):
                total[:, power : power + rest.shape[1]] += sign**k * coefficient[:, None] * rest
        return total

    return minor(tuple(range(len(matrix))))


def _bound(waves: _Waves, limit: float, frozen: Sequence[Symbol]) -> str:
    """Write the bound as a product of powers, found by changing one quantity at a time.

    A quantity of which it is no simple power stays at its frozen value.
    """

    def power(state: State, space_step: int, change: float) -> sympy.Rational | None:
        """Find the multiple of 1/2 by which the bound follows a `change` of some logarithm."""
        changed = _Waves(waves.solutions, waves.scheme, waves.time, state, space_step)

        def grows(halves: float) -> bool:
            return changed.growth(limit + change * halves / 2) > 0

        tried = range(-2 * waves.solutions.order - 2, 2 * waves.solutions.order + 3)
        halves = tried.start + bisect.bisect(tried, False, key=lambda k: grows(k + _SHARP))
        return None if halves not in tried or grows(halves - _SHARP) else sympy.Rational(halves, 2)

    def doubled(symbol: Symbol) -> State:
        return lambda other: waves.state(other) * (2 if other == symbol else 1)

    names = [f"d{name}" for name in waves.solutions.equations.independent]
    time_step = names.pop(waves.time)
    exponent = power(waves.state, waves.space_step + 1, 1) or round(limit / waves.space_step)
    product, number, fixed = Symbol(names[0]) ** exponent, limit - exponent * waves.space_step, []
    for symbol in frozen:
        exponent = power(doubled(symbol), waves.space_step, math.log10(2))
        if exponent is None or (exponent and waves.jet(symbol) <= 0):
            fixed.append(symbol)
        elif exponent:
            product *= symbol**exponent
            number -= exponent * math.log10(waves.jet(symbol))
    factor = sympy.Float(f"{10 ** float(number):.3g}", 3)
    return (
        f"{time_step} <= {text(product if abs(factor - 1) < 1e-3 else factor * product)}"
        + (f", with {' = '.join(names)}" if len(names) > 1 else "")
        + (f", at the frozen {text(fixed)}" if fixed else "")
    )
