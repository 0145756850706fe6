"""The schemes as vectorized NumPy."""

import numpy as np

Array = np.ndarray


def march(
    scheme: str, h: Array, k: Array, bottom: Array, left: Array, every: int, u: Array
) -> None:
    """March a batch, and keep every so-many-th node."""
    if scheme == "invariant":
        _by_rows(h, k, bottom, left, every, u)
    else:
        _by_diagonals(scheme, h, k, bottom, left, every, u)


def _by_rows(h: Array, k: Array, bottom: Array, left: Array, every: int, u: Array) -> None:
    """The invariant scheme is linear in the new row, which is then a running product."""
    row = left.copy()
    u[:, 0] = row[:, ::every]
    for m in range(bottom.shape[1] - 1):
        row[:, 1:] *= 1 / row[:, :-1] + h[m] * k
        row[:, 0] = bottom[:, m + 1]
        np.cumprod(row, axis=1, out=row)
        if (m + 1) % every == 0:
            u[:, (m + 1) // every] = row[:, ::every]


def _by_diagonals(
    scheme: str, h: Array, k: Array, bottom: Array, left: Array, every: int, u: Array
) -> None:
    rows, cols = bottom.shape[1], left.shape[1]
    older, old, new = np.empty((3, rows, len(bottom)))
    for d in range(rows + cols - 1):
        first, end = max(1, d - cols + 1), min(rows, d)
        if first < end:
            u00, u10, u01 = older[first - 1 : end - 1], old[first:end], old[first - 1 : end - 1]
            hs, ks = h[first - 1 : end - 1, None], k[d - end : d - first][::-1, None]
            if scheme == "standard":
                new[first:end] = u10 * u01 / u00 + hs * ks * u00 * u00
            elif scheme == "mobius":
                s = hs * ks * np.copysign(np.sqrt(u10 * u01), u10) / 2
                new[first:end] = u10 * u01 * (1 + s) / (u00 * (1 - s))
            else:
                w10 = h[first:end, None] * ks * u10
                w01 = hs * k[d - end + 1 : d - first + 1][::-1, None] * u01
                new[first:end] = u10 * u01 / (u00 * (1 - w10 / 2) * (1 - w01 / 2))
        if d < cols:
            new[0] = left[:, d]
        if d < rows:
            new[d] = bottom[:, d]
        if d % every == 0:
            m = np.arange(max(0, d - cols + 1), min(rows, d + 1), every)
            u[:, m // every, (d - m) // every] = new[m].T
        older, old, new = old, new, older


def relax(scheme: str, h: Array, k: Array, v: Array, sweeps: int) -> None:
    """Sweep v[n, m] in the paper's order, a line of equal m + 2n at a time."""
    y_size, x_size = v.shape
    flat, stride = v.reshape(-1), x_size - 2
    for _ in range(sweeps):
        for line in range(3, x_size + 2 * y_size - 5):
            first, end = max(1, (line - x_size + 3) // 2), min(y_size - 1, (line + 1) // 2)
            start, count = line + first * stride, end - first
            sw, s, se, w, centre, e, nw, n, ne = (
                flat[start + dn * x_size + dm :: stride][:count]
                for dn in (-1, 0, 1)
                for dm in (-1, 0, 1)
            )
            h0, h1 = (h[line - 2 * first + dm :: -2][:count] for dm in (-1, 0))
            k0, k1 = k[first - 1 : end - 1], k[first:end]
            if scheme == "invariant":
                total = w * s * (1 / sw + h0 * k0) + e * n / (ne - h1 * k1 * e * n)
                total += s * e / (se * (1 + h1 * k0 * s)) + w * n / (nw * (1 + h0 * k1 * w))
            else:
                total = w * s / sw + h0 * k0 * sw * sw + _cubic_root(ne, e * n, h1 * k1)
                total += s * (e - h1 * k0 * s * s) / se + w * (n - h0 * k1 * w * w) / nw
            centre[:] = total / 4


def _cubic_root(u11: Array, product: Array, area: Array) -> Array:
    u00 = product / u11
    for _ in range(2):
        square = area * u00 * u00
        u00 -= ((u11 - square) * u00 - product) / (u11 - 3 * square)
    return u00
