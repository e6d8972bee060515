"""Whitening a block of rows at a time, and the way back for gradients.

A block is stored coordinate by coordinate, shape ``(d, BLOCK)``, so that the innermost loop runs
over rows and vectorises. A pass over it costs more in loads and stores than in arithmetic, so each
pass takes a *tile* of the whitening matrix: three of its rows, by three of its columns.
"""

import numpy as np

from pymc_csrbf.kernel.compiler import strict, vectorised

BLOCK = 256


@strict
def scratch(lines: int) -> np.ndarray:
    """Return an array (lines, BLOCK)."""
    return np.empty((lines, BLOCK))


@strict
def load(rows: np.ndarray, start: int, m: int, columns: np.ndarray) -> None:
    """Copy `m` of the `rows` (n, c) into `columns` (c, BLOCK)."""
    for j in range(rows.shape[1]):
        for i in range(m):
            columns[j, i] = rows[start + i, j]


@strict
def _three(first: int, stop: int) -> tuple[int, int, int]:
    """Return three positions from `first` on; the last one before `stop` may be repeated."""
    return first, min(first + 1, stop - 1), min(first + 2, stop - 1)


@strict
def _entries(line: np.ndarray, first: int, stop: int) -> tuple[float, float, float]:
    """Return three entries from `first` on, with 0 from `stop` on."""
    second = line[first + 1] if first + 1 < stop else 0.0
    return line[first], second, line[first + 2] if first + 2 < stop else 0.0


@vectorised
def whiten(
    m: int,
    p: int,
    columns: np.ndarray,
    center: np.ndarray,
    whitening: np.ndarray,
    reach: float,
    z: np.ndarray,
    r2: np.ndarray,
) -> int:
    """Fill `z` (d, BLOCK) with whitened coordinates, and `r2` with the squares of the first `p`.

    Only `p` columns are read. With ``p = d - 1`` the target counts as being at its centre. Returns
    how many rows have an `r2` below ``reach**2``, and stops as soon as none has.
    """
    for i in range(m):
        r2[i] = z[p, i] = 0.0
    inside = m
    for top in range(0, len(center) if p else 0, 3):
        a, b, c = _three(top, len(center))
        for first in range(0, min(c + 1, p), 3):
            a0, a1, a2 = _entries(whitening[a], first, min(a + 1, p))
            b0, b1, b2 = _entries(whitening[b], first, min(b + 1, p))
            c0, c1, c2 = _entries(whitening[c], first, min(c + 1, p))
            j0, j1, j2 = _three(first, p)
            m0, m1, m2 = center[j0], center[j1], center[j2]
            for i in range(m):
                x0, x1, x2 = columns[j0, i] - m0, columns[j1, i] - m1, columns[j2, i] - m2
                z_a, z_b, z_c = (z[a, i], z[b, i], z[c, i]) if first else (0.0, 0.0, 0.0)
                z[a, i] = z_a + a0 * x0 + a1 * x1 + a2 * x2
                z[b, i] = z_b + b0 * x0 + b1 * x1 + b2 * x2
                z[c, i] = z_c + c0 * x0 + c1 * x1 + c2 * x2
        if top < p:
            inside = 0
            for i in range(m):
                z_a, z_b, z_c = z[a, i], z[b, i], z[c, i]
                z_b, z_c = z_b if top + 1 < p else 0.0, z_c if top + 2 < p else 0.0
                total = r2[i] = r2[i] + z_a * z_a + z_b * z_b + z_c * z_c
                inside += total < reach * reach
        if not inside:
            break
    return inside


@strict
def _add_entries(line: np.ndarray, first: int, stop: int, entries: tuple) -> None:
    for j in range(min(3, stop - first)):
        line[first + j] += entries[j]


@vectorised
def pull_back(
    m: int,
    p: int,
    columns: np.ndarray,
    center: np.ndarray,
    whitening: np.ndarray,
    d_z: np.ndarray,
    d_center: np.ndarray,
    d_whitening: np.ndarray,
) -> None:
    """Add to the gradients of `whiten`'s centre and whitening, given that of `z`."""
    d = len(center)
    for top in range(0, d if p else 0, 3):
        a, b, c = _three(top, d)
        for first in range(0, min(c + 1, p), 3):
            j0, j1, j2 = _three(first, p)
            m0, m1, m2 = center[j0], center[j1], center[j2]
            a0 = a1 = a2 = b0 = b1 = b2 = c0 = c1 = c2 = 0.0
            for i in range(m):
                x0, x1, x2 = columns[j0, i] - m0, columns[j1, i] - m1, columns[j2, i] - m2
                a0, a1, a2 = a0 + d_z[a, i] * x0, a1 + d_z[a, i] * x1, a2 + d_z[a, i] * x2
                b0, b1, b2 = b0 + d_z[b, i] * x0, b1 + d_z[b, i] * x1, b2 + d_z[b, i] * x2
                c0, c1, c2 = c0 + d_z[c, i] * x0, c1 + d_z[c, i] * x1, c2 + d_z[c, i] * x2
            tile = (a0, a1, a2), (b0, b1, b2), (c0, c1, c2)
            for j in range(top, c + 1):
                _add_entries(d_whitening[j], first, min(j + 1, p), tile[j - top])
    for j in range(d if p else 0):
        total = 0.0
        for i in range(m):
            total += d_z[j, i]
        for source in range(min(j + 1, p)):
            d_center[source] -= whitening[j, source] * total
