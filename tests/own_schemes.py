"""Users' schemes for the tests, each with its residual in plain Python, and loops that solve it."""

import math
from typing import NamedTuple

import numpy as np
from reference_loops import DIRECTIONS
from scipy.optimize import brentq

MIXED = "(u[1,1] - u[1,0] - u[0,1] + u[0,0])"
AREA = "((x[1] - x[0])*(y[1] - y[0]))"
SINE_GORDON = f"{MIXED} = {AREA}*sin((u[1,0] + u[0,1])/2)"


class Cell(NamedTuple):
    u00: float
    u10: float
    u01: float
    u11: float
    x0: float
    x1: float
    y0: float
    y1: float
    m: int
    n: int

    @property
    def mixed(self):
        return self.u11 - self.u10 - self.u01 + self.u00

    @property
    def area(self):
        return (self.x1 - self.x0) * (self.y1 - self.y0)


# None is symmetric under a swap of the axes or a reflection.
EQUATIONS = {
    "linear": (
        f"{MIXED} = {AREA}*(x[1]*u[1,1] - y[0]*u[1,0]/3 + u[0,1] + cos(x - 2*y))",
        lambda c: (
            c.mixed
            - c.area * (c.x1 * c.u11 - c.y0 * c.u10 / 3 + c.u01)
            - c.area * math.cos((c.x0 + c.x1) / 2 - c.y0 - c.y1)
        ),
    ),
    "quadratic": (
        f"{MIXED}/{AREA} = u[1,1]**2 - u[1,0]*u[0,0] + 1/(3 + u[0,1])",
        lambda c: c.mixed / c.area - c.u11**2 + c.u10 * c.u00 - 1 / (3 + c.u01),
    ),
    "transcendental": (
        f"{MIXED} = {AREA}*(sin(u[1,1] + 2*u[0,0]) + exp(-u[1,0])*atan(u[0,1]*x[0]))",
        lambda c: (
            c.mixed
            - c.area * (math.sin(c.u11 + 2 * c.u00) + math.exp(-c.u10) * math.atan(c.u01 * c.x0))
        ),
    ),
    "logarithmic": (
        f"log(u[1,1]) - log(u[1,0]) - log(u[0,1]) + log(u[0,0]) = {AREA}*u[1,0]**0.3",
        lambda c: math.log(c.u11 * c.u00 / (c.u10 * c.u01)) - c.area * c.u10**0.3,
    ),
}


def smooth(x, y):
    return 1.5 + np.sin(x - 2 * y) / 3 + x * y / 5


def _estimate(residual, x, y, u, m, n, i, j):
    """The value at the offset (i, j) of cell (m, n), by bracketing the root near the others."""
    values = u[m : m + 2, n : n + 2].copy()
    guess = values[1 - i, j] + values[i, 1 - j] - values[1 - i, 1 - j]

    def at(value):
        values[i, j] = value
        return residual(Cell(*values.T.flat, x[m], x[m + 1], y[n], y[n + 1], m, n))

    return brentq(at, guess - 0.2, guess + 0.2, xtol=1e-16)


def plain_march(residual, x, y, boundary, corner="bottom-left"):
    along_x, along_y = DIRECTIONS[corner]
    i, j = int(along_x > 0), int(along_y > 0)
    u = boundary(x[:, None], y)
    for m in range(len(x) - 1)[::along_x]:
        for n in range(len(y) - 1)[::along_y]:
            u[m + i, n + j] = _estimate(residual, x, y, u, m, n, i, j)
    return u


def plain_sweeps(residual, x, y, u, sweeps):
    u = u.copy()
    for _, n, m in np.ndindex(sweeps, len(y) - 2, len(x) - 2):
        u[m + 1, n + 1] = np.mean(
            [_estimate(residual, x, y, u, m + 1 - i, n + 1 - j, i, j) for i, j in np.ndindex(2, 2)]
        )
    return u
