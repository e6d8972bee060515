"""Whitening a block of rows at a time, and the way back for gradients.

A block is stored coordinate by coordinate, shape ``(d, BLOCK)``, so that the innermost loop runs
over rows and vectorises while the whole block stays in the first-level cache.
"""

import numpy as np

from pymc_csrbf.kernel.jit import allocating, strict, vectorised

BLOCK = 256


@allocating
def scratch(lines: int) -> np.ndarray:
    """Return an array (lines, BLOCK) that starts on a cache line, so that no vector spans two."""
    memory = np.empty((lines + 1) * BLOCK)
    skip = (8 - np.int64(memory.ctypes.data) // 8 % 8) % 8
    return memory[skip : skip + lines * BLOCK].reshape(lines, BLOCK)


@strict
def load(rows: np.ndarray, start: int, m: int, columns: np.ndarray) -> None:
    """Copy `m` of the `rows` (n, c) into `columns` (c, BLOCK)."""
    for j in range(rows.shape[1]):
        for i in range(m):
            columns[j, i] = rows[np.uint64(start + i), j]


@vectorised
def whiten(
    m: int,
    p: int,
    columns: np.ndarray,
    center: np.ndarray,
    whitening: np.ndarray,
    z: np.ndarray,
    r2: np.ndarray,
) -> None:
    """Fill `z` (d, BLOCK) with whitened coordinates, and `r2` with the squares of the first `p`.

    Only `p` columns are read. With ``p = d - 1`` the target counts as being at its centre.
    """
    for i in range(m):
        r2[i] = 0.0
    for j in range(len(center)):
        out, count = z[j], j + 1 if j < p else p
        for i in range(m):
            out[i] = 0.0
        # Three columns a pass, since a pass costs more in loads and stores than in arithmetic.
        for first in range(0, count, 3):
            second = first + 1 if first + 1 < count else first
            third = first + 2 if first + 2 < count else first
            e0 = whitening[j, first]
            e1 = whitening[j, second] if second > first else 0.0
            e2 = whitening[j, third] if third > first else 0.0
            c0, c1, c2 = center[first], center[second], center[third]
            x0, x1, x2 = columns[first], columns[second], columns[third]
            for i in range(m if e0 != 0.0 or e1 != 0.0 or e2 != 0.0 else 0):
                out[i] += e0 * (x0[i] - c0) + e1 * (x1[i] - c1) + e2 * (x2[i] - c2)
        for i in range(m if j < p else 0):
            r2[i] += out[i] * out[i]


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
    for j in range(len(center)):
        d_out, count = d_z[j], j + 1 if j < p else p
        for first in range(0, count, 3):
            second = first + 1 if first + 1 < count else first
            third = first + 2 if first + 2 < count else first
            c0, c1, c2 = center[first], center[second], center[third]
            x0, x1, x2 = columns[first], columns[second], columns[third]
            total = m0 = m1 = m2 = 0.0
            for i in range(m):
                total += d_out[i]
                m0 += d_out[i] * (x0[i] - c0)
                m1 += d_out[i] * (x1[i] - c1)
                m2 += d_out[i] * (x2[i] - c2)
            source = first
            while source < count and source < first + 3:
                d_center[source] -= whitening[j, source] * total
                d_whitening[j, source] += m0
                source, m0, m1 = source + 1, m1, m2
