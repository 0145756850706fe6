"""Finds the jumps and pulses of formulas, which steps or nodes could pass over.

No even sampling finds a pulse such as exp(-((t - 50)/1e-6)^2). But the argument of that function is
tame, and has its extremum where the pulse is. So a formula is searched from the inside out: the
roots and extrema of each argument join the samples on which the next is examined.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sympy import Expr, Symbol

from pdisc._formula.symbolic import names
from pdisc._jit.graph import Value, Varies, evaluate, given, in_order, noises
from pdisc._jit.lowering import Lowering
from pdisc._runtime.arrays import Floats, Indices

_FIRST_SAMPLES, _MOST_SAMPLES = 2**9, 2**18
_ZOOM = np.linspace(0, 1, 33)
_NEIGHBOURS = np.outer([-1, 1], 4.0 ** -np.arange(16)).ravel()  # of a root, in spacings
_MOST_WITH_NEIGHBOURS = 2000
_ARITHMETIC = ("add", "sub", "mul", "neg", "given")


class Features(NamedTuple):
    """All are sorted."""

    peaks: Floats  # the local extrema of each largest part that holds no unknown
    jumps: Floats  # [jump, 2]: the last place before it and the first after it
    centres: Floats = np.empty(0)  # the roots and extrema of the functions' arguments


NO_FEATURES = Features(np.empty(0), np.empty((0, 2)))


def features(
    exprs: Sequence[Expr], variable: Symbol, ends: tuple[float, float], known: Mapping[str, float]
) -> Features:
    """The features in `variable` between the `ends`. Names that are not `known` are unknowns.

    The expressions may hold no brackets: pass what is inside those.
    """
    parts = _parts(tuple(exprs), variable, frozenset(known))
    if not parts.largest:
        return NO_FEATURES
    return _features(parts, min(ends), max(ends), tuple(known[name] for name in parts.constants))


def joined(found: Sequence[Features]) -> Features:
    """Jumps that overlap become one."""
    found = [each for each in found if any(map(len, each))]
    if not found:
        return NO_FEATURES
    jumps: list[list[float]] = []
    for before, after in sorted(np.concatenate([each.jumps for each in found]).tolist()):
        if jumps and before <= jumps[-1][1]:
            jumps[-1][1] = max(jumps[-1][1], after)
        else:
            jumps.append([before, after])
    peaks = np.unique(np.concatenate([each.peaks for each in found]))
    centres = np.unique(np.concatenate([each.centres for each in found]))
    return Features(peaks, np.reshape(jumps, (-1, 2)), centres)


def sampled_features(function: Callable[[Floats], Floats], ends: tuple[float, float]) -> Features:
    """Of a callable, only the pulses that some thousands of samples meet can be found."""
    samples = _samples(min(ends), max(ends), 4 * _FIRST_SAMPLES)
    values = function(samples)
    return Features(samples[_extrema(values.real + 0.7 * values.imag)], NO_FEATURES.jumps)


class _Parts:
    """The steps of the formulas that vary with the variable, and with no unknown."""

    def __init__(self, exprs: tuple[Expr, ...], variable: Symbol, known: frozenset[str]) -> None:
        exprs = tuple(expr for expr in exprs if variable in names(expr))
        symbols = sorted({s for expr in exprs for s in names(expr)} - {variable}, key=str)
        self.variable = given("variable", 0, Varies.X)
        leaves = {
            symbol: given("name", k, Varies.NEVER if symbol.name in known else Varies.U)
            for k, symbol in enumerate(symbols)
        }
        results = list(map(Lowering(leaves | {variable: self.variable}), exprs))
        steps = in_order(results)
        inside = [arg for step in steps if step.varies & Varies.U for arg in step.args]
        self.largest = [v for v in dict.fromkeys([*results, *inside]) if v.varies == Varies.X]
        own = in_order(self.largest)
        self.constants = {s.name: value for s, value in leaves.items() if value in own}
        self.switches = {step.args[0] for step in own if step.op == "sign"}
        arguments = {arg for step in own if step.op not in _ARITHMETIC for arg in step.args}
        # A factor such as t - a has its root at a pulse, where its square may be too flat to see.
        arguments |= {
            arg for step in own if step.op == "mul" for arg in step.args if arg.op in ("add", "sub")
        }
        self.arguments = [step for step in own if step in arguments and step.varies]
        searched = [*self.largest, *self.arguments]
        self.noises = dict(zip(searched, noises(searched, [self.variable]), strict=True))


_parts = lru_cache(maxsize=256)(_Parts)


@lru_cache(maxsize=1024)
def _features(parts: _Parts, low: float, high: float, constants: tuple[float, ...]) -> Features:
    inputs = dict(zip(parts.constants.values(), map(np.float64, constants), strict=True))

    def function_of(step: Value) -> Callable[[Floats], Floats]:
        return lambda places: evaluate([step], inputs | {parts.variable: places})[0]

    count = _FIRST_SAMPLES
    while True:  # until the samples resolve the oscillations
        found, busiest = _search(parts, function_of, _samples(low, high, count))
        if 8 * busiest < count or count >= _MOST_SAMPLES:
            return found
        count *= 8


def _search(
    parts: _Parts, function_of: Callable[[Value], Callable[[Floats], Floats]], samples: Floats
) -> tuple[Features, int]:
    """Also returns the most extrema that one part has."""
    low, high, spacing = samples[0], samples[-1], (samples[-1] - samples[0]) / len(samples)
    found, busiest = [], 0

    def noise_of(step: Value, places: Floats) -> float:
        bounds = function_of(parts.noises[step])(places)
        return 2**-50 * float(np.median(bounds[np.isfinite(bounds)].tolist() or [0]))

    for argument in parts.arguments:
        function = function_of(argument)
        extrema = _extrema(values := function(samples), noise_of(argument, samples))
        busiest = max(busiest, len(extrema))
        if len(extrema):
            tops = _zoomed_to_extrema(function, samples, values, extrema)
            samples = _with(samples, tops, spacing)
            found.append(NO_FEATURES._replace(centres=tops))
            values = function(samples)
        signs = np.sign(values)
        (changes,) = np.nonzero(np.abs(signs[1:] - signs[:-1]) > 0)
        if len(changes):
            roots = _zoomed_to_roots(function, samples[changes], samples[changes + 1])
            samples = _with(samples, roots[:, 0], spacing)
            found.append(NO_FEATURES._replace(centres=roots[:, 0]))
            if argument in parts.switches:
                jumps = _widened(roots, function, function_of(parts.noises[argument]), low, high)
                found.append(NO_FEATURES._replace(jumps=jumps))
    for part in parts.largest:
        function = function_of(part)
        extrema = _extrema(values := function(samples), noise_of(part, samples))
        busiest, peaks = max(busiest, len(extrema)), samples[extrema]
        if len(extrema):
            tops = _zoomed_to_extrema(function, samples, values, extrema)
            # On a plateau, or at a gap such as that of sin(t)/t, the sample is the better place.
            is_better = np.abs(function(tops) - values[extrema]) > 1e-9 * np.abs(values[extrema])
            peaks = np.where(is_better, tops, peaks)
        found.append(NO_FEATURES._replace(peaks=peaks))
    return joined(found), busiest


def _widened(
    roots: Floats,
    function: Callable[[Floats], Floats],
    noise: Callable[[Floats], Floats],
    low: float,
    high: float,
) -> Floats:
    """Beyond the rounding of a stage's time, and to where rounding cannot change the sign."""
    margin = 2e-15 * np.maximum(np.abs(roots), max(-low, high) if low < 0 < high else 0)
    for _ in range(8):
        ends = roots + margin * [-1, 1]
        if not (is_unsure := np.abs(function(ends)) < 2**-52 * noise(ends)).any():
            break
        margin[is_unsure] *= 4
    return ends


def _samples(low: float, high: float, count: int) -> Floats:
    """Nearly even, but so that no frequency looks constant on them."""
    numbers = np.arange(count + 1.0)
    numbers[1:-1] += (numbers[1:-1] ** 2 * 0.618033988749895 % 1 - 0.5) / 2
    samples = low + (high - low) / count * numbers
    samples[-1] = high
    return samples


def _with(samples: Floats, points: Floats, spacing: float) -> Floats:
    """Near the points, a feature of any width then has samples on its flanks."""
    if len(points) < _MOST_WITH_NEIGHBOURS:
        points = np.append(points, points[:, None] + spacing * _NEIGHBOURS)
    return np.union1d(samples, points.clip(samples[0], samples[-1]))


def _extrema(values: Floats, noise: float = 0) -> Indices:
    """Where the values turn back by more than rounding. A plateau counts by its first sample."""
    (finite,) = np.nonzero(np.isfinite(values))
    values = values[finite]
    if len(values) < 3 or not (size := np.median(np.abs(values)) + 1e-3 * np.abs(values).max()):
        return finite[:0]
    rises = np.diff(np.round(values / (1e-9 * size + 100 * noise)))
    (moving,) = np.nonzero(rises)
    upward = rises[moving] > 0
    return finite[moving[:-1][upward[1:] != upward[:-1]] + 1]


def _zoomed_to_extrema(
    function: Callable[[Floats], Floats], samples: Floats, values: Floats, extrema: Indices
) -> Floats:
    each, upward = np.arange(len(extrema)), np.sign(values[extrema] - values[extrema - 1])
    low, high = samples[extrema - 1], samples[extrema + 1]
    for _ in range(8):
        places = low[:, None] + (high - low)[:, None] * _ZOOM
        best = (upward[:, None] * function(places)).argmax(axis=1).clip(1, len(_ZOOM) - 2)
        low, high = places[each, best - 1], places[each, best + 1]
    return (low + high) / 2


def _zoomed_to_roots(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """[root, 2]: neighbouring doubles, or nearly, between which the sign changes."""
    each = np.arange(len(low))
    for _ in range(11):
        places = low[:, None] + (high - low)[:, None] * _ZOOM
        places[:, -1] = high
        signs = np.sign(function(places))
        first = (signs != signs[:, :1]).argmax(axis=1).clip(1)
        low, high = places[each, first - 1], places[each, first]
    return np.stack([low, high], axis=1)
