"""Whitening a block of rows at a time, and the way back for gradients.

A block is stored coordinate by coordinate, shape ``(d, BLOCK)``, so that the innermost loop runs
over rows and vectorises while the whole block stays in the first-level cache.
"""

import numpy as np

from pymc_csrbf.kernel.jit import strict, vectorised

BLOCK = 256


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
    p = len(columns)
    for i in range(m):
        r2[i] = 0.0
    for j in range(len(z)):
        out = z[j]
        for i in range(m):
            out[i] = 0.0
        for source in range(min(j + 1, p)):
            entry, origin, column = whitening[j, source], center[source], columns[source]
            if entry != 0.0:
                for i in range(m):
                    out[i] += entry * (column[i] - origin)
        if j < p:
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
