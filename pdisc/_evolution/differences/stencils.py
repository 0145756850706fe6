"""The weights of centred differences, and of the polynomials that extend a level beyond a wall."""

from collections.abc import Callable
from functools import cache
from typing import TypeVar

import numpy as np
import sympy

from pdisc._jit.graph import ZERO, Value
from pdisc._runtime.arrays import Floats

Number = TypeVar("Number", Value, Floats)
_DECAY = sympy.Rational(4, 5)  # of the weight of a node in a fit, from each node to the next


def reach(derivative: int, order: int) -> int:
    """How many nodes to each side a centred difference of this order of accuracy needs."""
    return (derivative + 1) // 2 + order // 2 - 1 if derivative else 0


@cache
def centred(derivative: int, order: int) -> tuple[float, ...]:
    """The weights of the nodes 1, 2, ... to the right, at unit spacing, by Fornberg's algorithm."""
    far = reach(derivative, order)
    weights = sympy.finite_diff_weights(derivative, range(-far, far + 1), 0)[-1][-1]
    return tuple(map(float, weights[far + 1 :]))


def difference(
    values: dict[int, Number], derivative: int, order: int, scale: Number | float
) -> Number:
    """`scale` times a centred difference of the values at the offsets from a node.

    Neighbours are subtracted first. That is exact, so adding a constant does not add rounding.
    """
    here = values[0]
    if not derivative:
        return here
    terms = [
        (values[j] - values[-j] if derivative % 2 else (values[j] - here) + (values[-j] - here))
        * (scale * weight)
        for j, weight in enumerate(centred(derivative, order), 1)
    ]
    return sum(terms[1:], terms[0])


@cache
def staggered(derivative: int, order: int) -> tuple[float, ...]:
    """For a place between two nodes: the weights of the nodes 1/2, 3/2, ... to the right."""
    far = (order + derivative) // 2
    places = [sympy.Rational(2 * j + 1, 2) for j in range(-far, far)]
    return tuple(map(float, sympy.finite_diff_weights(derivative, places, 0)[-1][-1][far:]))


def difference_between(
    value_at: Callable[[int], Value], derivative: int, order: int, scale: Value
) -> Value:
    """`scale` times a difference midway between the nodes 0 and 1; or the value there."""
    middle = (value_at(0) + value_at(1)) * 0.5
    total = ZERO if derivative else middle
    for j, weight in enumerate(staggered(derivative, order)):
        right, left = value_at(j + 1), value_at(-j)
        if derivative % 2:
            total += (right - left) * (scale * weight)
        elif j:  # the nearest two nodes add nothing to their own mean
            total += ((right - middle) + (left - middle)) * (scale * weight)
    return total


@cache
def largest_symbol(derivative: int, order: int) -> float:
    """The largest factor by which the difference multiplies a wave, at unit spacing."""
    angles = np.linspace(0, np.pi, 257)
    far = reach(derivative, order)
    wave = {j: np.exp(1j * j * angles) for j in range(-far, far + 1)}
    return float(np.abs(difference(wave, derivative, order, 1)).max())


@cache
def extension(
    degree: int, given: tuple[int, ...], extra: int, ghosts: int
) -> tuple[Floats, Floats]:
    """The polynomial in z that has some `given` coefficients, and fits the nodes z = 1, 2, ...

    With no `extra` nodes it interpolates, and otherwise it fits by least squares. Returns its
    coefficients, and its values at z = 0, -1, ..., as matrices that act on the given coefficients
    followed by the values at the nodes. It works exactly, for the problem is ill-conditioned.
    """
    free = [power for power in range(degree + 1) if power not in given]
    count = len(free) + extra
    powers = sympy.Matrix(count, degree + 1, lambda node, power: (node + 1) ** power)
    weighted = powers[:, free].T * sympy.diag(*(_DECAY ** (2 * node) for node in range(count)))
    fit = (weighted * powers[:, free]).inv() * weighted
    identity = sympy.eye(degree + 1)
    coefficients = identity[:, free] * fit
    if given:
        chosen = list(given)
        coefficients = (identity[:, chosen] - coefficients * powers[:, chosen]).row_join(
            coefficients
        )
    beyond = sympy.Matrix(ghosts, degree + 1, lambda node, power: (-node) ** power)
    return sympy.matrix2numpy(coefficients, float), sympy.matrix2numpy(beyond * coefficients, float)
