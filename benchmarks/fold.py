"""Shows that the nine-point equations lose their solution as the corner nears the singularity.

On 101 x 101 nodes, with the secant's edges, the branch of solutions is followed with the value at
the centre as its parameter and the corner as an unknown. So it can be followed round a fold. It
uses a plain residual and a sparse direct solver, and takes only its first point from pdisc.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from timing import print_table

import pdisc

Array = np.ndarray


def residual(inner: Array, corner: complex) -> Array:
    """The invariant scheme's nine-point mean over the value, less 1. `inner` is log(u/exact)."""
    side = len(inner) + 2
    nodes, area = corner + np.linspace(0, 1, side), (side - 1.0) ** -2
    u = (2 / np.cos(nodes[:, None] + nodes) ** 2).astype(complex)
    u[1:-1, 1:-1] *= np.exp(inner)
    sw, w, nw, s, centre, n, se, e, ne = (
        u[i : side - 2 + i, j : side - 2 + j] for i in range(3) for j in range(3)
    )
    total = w * s * (1 / sw + area) + e * n / (ne - area * e * n)
    total += s * e / (se * (1 + area * s)) + w * n / (nw * (1 + area * w))
    return total / (4 * centre) - 1


def jacobian(inner: Array, corner: float) -> sparse.csc_matrix:
    """By complex steps, on nine sets of nodes that share no equation."""
    m, n = np.indices(inner.shape)
    entries = []
    for i, j in np.ndindex(3, 3):
        slopes = residual(inner + 1e-30j * ((m % 3 == i) & (n % 3 == j)), corner).imag * 1e30
        to_m, to_n = m + (i - m + 1) % 3 - 1, n + (j - n + 1) % 3 - 1
        inside = (np.minimum(to_m, to_n) >= 0) & (np.maximum(to_m, to_n) < len(inner))
        entries.append(
            (slopes[inside], (m * len(inner) + n)[inside], (to_m * len(inner) + to_n)[inside])
        )
    values, rows, cols = map(np.concatenate, zip(*entries, strict=True))
    return sparse.csc_matrix((values, (rows, cols)))


def branch(side: int, corner: float, ratios: Array) -> Array:
    """The corner at which u at the centre is each of these multiples of the exact value."""
    nodes = corner + np.linspace(0, 1, side)
    first = pdisc.solve_bvp(nodes, nodes, pdisc.solutions.secant).u
    inner = np.log(first / pdisc.solutions.secant(nodes[:, None], nodes))[1:-1, 1:-1]
    middle, corners = (len(inner) // 2,) * 2, []
    for ratio in ratios:
        for _ in range(20):
            solve = splu(jacobian(inner, corner), permc_spec="MMD_AT_PLUS_A").solve
            step = -solve(residual(inner, corner).real.ravel()).reshape(inner.shape)
            by_corner = residual(inner, corner + 1e-30j).imag.ravel() * 1e30
            tangent = -solve(by_corner).reshape(inner.shape)
            shift = (np.log(ratio) - inner[middle] - step[middle]) / tangent[middle]
            step += shift * tangent
            inner, corner = inner + step, corner + shift
            if np.abs(step).max() < 1e-7:
                break
        else:
            raise ArithmeticError("the branch was lost")
        corners.append(corner)
    return np.array(corners)


def main() -> None:
    ratios = np.geomspace(1.08, 3, 18)
    corners = branch(101, 0.84, ratios)
    print_table(
        ["u / exact at the centre", "Corner"],
        ([f"{ratio:.2f}", f"{corner:.4f}"] for ratio, corner in zip(ratios, corners, strict=True)),
    )
    print(f"\nThe branch comes no nearer than the corner {corners.min():.4f}.")


if __name__ == "__main__":
    main()
