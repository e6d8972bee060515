"""Whitening a block of rows at a time, and the way back for gradients.

A block is stored coordinate by coordinate, shape ``(d, BLOCK)``, so that the innermost loop runs
over rows and vectorises while the whole block stays in the first-level cache.
"""

import numpy as np

from pymc_csrbf.kernel.jit import strict, vectorised

BLOCK = 256


@strict
def scratch(lines: int) -> np.ndarray:
    """Return an array (lines, BLOCK) that starts on a cache line, so that no vector spans two."""
    memory = np.empty(lines * BLOCK + 8)
    skip = (8 - np.int64(memory.ctypes.data) // 8 % 8) % 8
    return memory[skip : skip + lines * BLOCK].reshape(lines, BLOCK)


@strict
def check_shapes(d: int, heights: np.ndarray, centers: np.ndarray, whitening: np.ndarray) -> None:
    """Refuse arrays that the loops, which check no index, would read past the end of."""
    if centers.shape[1] != d or whitening.shape[1] != d or whitening.shape[2] != d:
        raise ValueError("The values, given, center and size differ in the number of coordinates.")
    if len(centers) != len(heights) or len(whitening) != len(heights):
        raise ValueError("The weights, center and size differ in the number of components.")


@vectorised
def load(rows: np.ndarray, columns: np.ndarray) -> None:
    """Copy `rows` (m, p) into `columns` (p, BLOCK)."""
    for j in range(rows.shape[1]):
        for i in range(len(rows)):
            columns[j, i] = rows[i, j]


@vectorised
def whiten(
    m: int,
    columns: np.ndarray,
    center: np.ndarray,
    whitening: np.ndarray,
    z: np.ndarray,
    r2: np.ndarray,
) -> None:
    """Fill `z` (d, BLOCK) with whitened coordinates, and `r2` with the squares of the first p.

    With ``p = d - 1`` columns the target counts as being at its centre.
    """
    for i in range(m):
        r2[i] = 0.0
    for j in range(len(z)):
        out, count = z[j], min(j + 1, len(columns))
        for i in range(0 if count else m):
            out[i] = 0.0
        # Three columns a pass, since a pass costs more in loads and stores than in arithmetic.
        for first in range(0, count, 3):
            second, third = min(first + 1, count - 1), min(first + 2, count - 1)
            e0 = whitening[j, first]
            e1 = whitening[j, second] if second > first else 0.0
            e2 = whitening[j, third] if third > second else 0.0
            c0, c1, c2 = center[first], center[second], center[third]
            x0, x1, x2 = columns[first], columns[second], columns[third]
            if first == 0:
                for i in range(m):
                    out[i] = e0 * (x0[i] - c0) + e1 * (x1[i] - c1) + e2 * (x2[i] - c2)
            elif e0 != 0.0 or e1 != 0.0 or e2 != 0.0:
                for i in range(m):
                    out[i] += e0 * (x0[i] - c0) + e1 * (x1[i] - c1) + e2 * (x2[i] - c2)
        if j < len(columns):
            for i in range(m):
                r2[i] += out[i] * out[i]


@vectorised
def pull_back(
    m: int,
    d_z: np.ndarray,
    columns: np.ndarray,
    center: np.ndarray,
    whitening: np.ndarray,
    d_center: np.ndarray,
    d_whitening: np.ndarray,
    d_rows: np.ndarray,
) -> None:
    """Add to the gradients of `whiten`'s inputs, given that of `z`. `d_rows` may be empty."""
    for j in range(len(d_z)):
        d_out = d_z[j]
        for source in range(min(j + 1, len(columns))):
            entry, origin, column = whitening[j, source], center[source], columns[source]
            total = moment = 0.0
            for i in range(m):
                total += d_out[i]
                moment += d_out[i] * (column[i] - origin)
            d_center[source] -= entry * total
            d_whitening[j, source] += moment
            for i in range(len(d_rows)):
                d_rows[i, source] += entry * d_out[i]


@vectorised
def row_factors(cotangent: np.ndarray, total: np.ndarray, factor: np.ndarray) -> None:
    """Turn a gradient in ``log(total)`` into one in `total`; uncovered rows give none."""
    for i in range(len(total)):
        factor[i] = cotangent[i] / total[i] if total[i] > 0.0 else 0.0
