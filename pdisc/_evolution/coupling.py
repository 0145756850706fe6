"""Splits a system into the parts that are coupled. Importing SciPy's graphs takes longer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pdisc._runtime.arrays import Indices


def block_numbers(coupled: NDArray[Any]) -> Indices:
    """A number from 0 up for each row of a square matrix: the same where entries join rows."""
    joined = (coupled != 0) | (coupled != 0).T | np.eye(len(coupled), dtype=bool)
    least = np.arange(len(joined))
    while not np.array_equal(least, lower := np.where(joined, least, len(least)).min(axis=1)):
        least = lower[lower]
    return np.unique(least, return_inverse=True)[1]


def blocks(coupled: NDArray[Any]) -> list[Indices]:
    """The rows of each block."""
    numbers = block_numbers(coupled)
    return [np.flatnonzero(numbers == block) for block in range(numbers.max() + 1)]
