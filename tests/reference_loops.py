"""The schemes as plain loops, from their equations, on floats or on exact fractions."""

import math
from fractions import Fraction

import numpy as np
from scipy.optimize import brentq

import pdisc

SCHEMES = ["invariant", "standard", "lattice", "mobius"]
DIRECTIONS = {
    "bottom-left": (1, 1),
    "bottom-right": (-1, 1),
    "top-left": (1, -1),
    "top-right": (-1, -1),
}


def asymmetric(x, y):
    """2 f' g'/(f + g)^2 for unlike f and g, so that swapped axes show."""
    return 2 * (1 + x**2) * np.exp(y) / (x + x**3 / 3 + np.exp(y)) ** 2


def graded(rows, cols, size=1.0):
    s, t = np.linspace(0, size, rows), np.linspace(0, size, cols)
    return 1 + (s + s**2) / 2, np.expm1(t) / 2


def on_mesh(function, x, y):
    return function(np.asarray(x)[:, None], np.asarray(y))


def edges_of(u):
    return pdisc.Edges(bottom=u[..., 0], top=u[..., -1], left=u[..., 0, :], right=u[..., -1, :])


def exactly(values):
    return np.vectorize(Fraction, otypes=[object])(values)


def _wide(nodes, i):
    low, high = max(i - 1, 0), min(i + 1, len(nodes) - 1)
    return (nodes[high] - nodes[low]) / (high - low)


def cell_residual(scheme, x, y, m, n, u00, u10, u01, u11):
    area = (x[m + 1] - x[m]) * (y[n + 1] - y[n])
    if scheme == "invariant":
        return u11 * u00 - u10 * u01 - area * u00 * u10 * u01
    if scheme == "standard":
        return u11 * u00 - u10 * u01 - area * u00**3
    if scheme == "lattice":
        w10, w01 = _wide(x, m + 1) * _wide(y, n) * u10, _wide(x, m) * _wide(y, n + 1) * u01
        return u11 * u00 * (1 - w10 / 2) * (1 - w01 / 2) - u10 * u01
    s = area * math.copysign(math.sqrt(max(u10 * u01, 0)), u10) / 2
    return u11 * u00 * (1 - s) - u10 * u01 * (1 + s)


def is_linear(scheme, corner):
    if scheme == "mobius":
        return corner in ("bottom-left", "top-right")
    return (scheme, corner) != ("standard", "top-right")


def solve_cell(scheme, corner, x, y, u, m, n):
    """The value at (m, n), from the cell that a march from `corner` uses."""
    dx, dy = DIRECTIONS[corner]
    cell = min(m, m - dx), min(n, n - dy)
    nodes = [(cell[0] + i, cell[1] + j) for j in (0, 1) for i in (0, 1)]
    guess = u[m - dx, n] * u[m, n - dy] / u[m - dx, n - dy]

    def residual(factor):
        values = [factor * guess if node == (m, n) else u[node] for node in nodes]
        return cell_residual(scheme, x, y, *cell, *values)

    if is_linear(scheme, corner):
        return guess * residual(0) / (residual(0) - residual(1))
    return guess * brentq(residual, 0.2, 1.5, xtol=1e-16, rtol=1e-15)


def march(scheme, corner, x, y, values):
    """March from the two edges of `values` at the corner."""
    u = values.copy()
    dx, dy = DIRECTIONS[corner]
    for m in range(len(x))[::dx][1:]:
        for n in range(len(y))[::dy][1:]:
            u[m, n] = solve_cell(scheme, corner, x, y, u, m, n)
    return u


def march_by_rows(scheme, x, y, values):
    """From the bottom left, on a mesh too large for `march`, and in extended precision."""
    u = values.astype(np.longdouble)
    h, k, wide_x, wide_y = np.diff(x), np.diff(y), np.gradient(x), np.gradient(y)
    for diagonal in range(len(x) + len(y) - 3):
        m = np.arange(max(0, diagonal - len(y) + 2), min(diagonal + 1, len(x) - 1))
        n = diagonal - m
        u00, u10, u01, area = u[m, n], u[m + 1, n], u[m, n + 1], h[m] * k[n]
        if scheme == "invariant":
            u11 = u10 * u01 * (1 / u00 + area)
        elif scheme == "standard":
            u11 = (u10 * u01 + area * u00**3) / u00
        elif scheme == "lattice":
            w10, w01 = wide_x[m + 1] * wide_y[n] * u10, wide_x[m] * wide_y[n + 1] * u01
            u11 = u10 * u01 / (u00 * (1 - w10 / 2) * (1 - w01 / 2))
        else:
            s = area * np.sqrt(u10 * u01) / 2
            u11 = u10 * u01 * (1 + s) / (u00 * (1 - s))
        u[m + 1, n + 1] = u11
    return u.astype(float)


def relax(scheme, x, y, initial, sweeps, *, x_fastest=True):
    u = initial.copy()
    nodes = [(m, n) for n in range(1, len(y) - 1) for m in range(1, len(x) - 1)]
    for _ in range(sweeps):
        for m, n in nodes if x_fastest else sorted(nodes):
            u[m, n] = sum(solve_cell(scheme, corner, x, y, u, m, n) for corner in DIRECTIONS) / 4
    return u
