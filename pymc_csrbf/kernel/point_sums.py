"""Weighted sums of components at points, and their gradients, with no n × K temporary.

Shapes: `points` (n, d), `heights` (K,), `centers` (K, d), `whitening` (K, d, d).
"""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.arithmetic import exact_depth, exact_offset, simd_log
from pymc_csrbf.kernel.blocks import (
    BLOCK,
    check_shapes,
    load,
    pull_back,
    row_factors,
    scratch,
    whiten,
)
from pymc_csrbf.kernel.jit import floats, inline, loop, strict, vectorised
from pymc_csrbf.kernel.masses import edge_distance
from pymc_csrbf.kernel.profile import phi, phi_slope

# A row whose sum is below this share of the tallest height may lie within 1e-4 of an edge,
# where 1 - r has lost digits. It is summed again by `_exact_term`.
_NEAR_EDGE = 1e-15


@inline
def _inside(r: float) -> float:
    return 1.0 - r if r < 1.0 else 0.0


@strict
def _exact_term(point: np.ndarray, center: np.ndarray, whitening: np.ndarray) -> float:
    given = point[:-1]
    depth = exact_depth(given, center, whitening)
    return phi(edge_distance(exact_offset(depth, given, point[-1], center, whitening)[1]))


@vectorised
def _add_line(x: np.ndarray, height: float, center: float, eps: float, total: np.ndarray) -> None:
    """Add a one-dimensional component, which needs neither scratch space nor a square root."""
    for i in range(len(x)):
        total[i] += height * phi(_inside(abs(x[i] - center) * eps))


@vectorised
def _add_radial(r2: np.ndarray, height: float, total: np.ndarray) -> None:
    """Add a component, and overwrite `r2` with ``1 - r``."""
    for i in range(len(total)):
        t = r2[i] = _inside(math.sqrt(r2[i]))
        total[i] += height * phi(t)


@vectorised
def take_logs(total: np.ndarray, log_total: np.ndarray) -> None:
    """Fill `log_total`."""
    for i in range(len(total)):
        log_total[i] = simd_log(total[i])


@vectorised
def _count_at_most(values: np.ndarray, limit: float) -> int:
    count = 0
    for i in range(len(values)):
        count += values[i] <= limit
    return count


@vectorised
def _sum_block(
    points: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    on_line: bool,
    columns: np.ndarray,
    kept: np.ndarray,
    total: np.ndarray,
) -> None:
    """Fill `total` (m,) for a block of points.

    Unless they are summed `on_line`, `kept` (1 or K, d + 1, BLOCK) is left with the whitened
    coordinates and ``1 - r``, of the last component or of each.
    """
    m, d = points.shape
    near_edge = 0.0
    total[:] = 0.0
    if not on_line:
        load(points, columns)
    for k in range(len(heights)):
        near_edge = max(near_edge, _NEAR_EDGE * heights[k])
        if on_line:
            _add_line(points.reshape(m), heights[k], centers[k, 0], whitening[k, 0, 0], total)
        else:
            lines = kept[k % len(kept)]
            whiten(m, columns, centers[k], whitening[k], lines[:d], lines[d])
            _add_radial(lines[d], heights[k], total)
    for i in range(m if _count_at_most(total, near_edge) else 0):
        if 0.0 < total[i] <= near_edge:
            total[i] = 0.0
            for k in range(len(heights)):
                total[i] += heights[k] * _exact_term(points[i], centers[k], whitening[k])


@loop(floats(2), floats(1), floats(2), floats(3))
def log_kernel_sum(
    points: np.ndarray, heights: np.ndarray, centers: np.ndarray, whitening: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of ``sum_k heights[k] * phi_k(points)``, and the sum itself; both (n,)."""
    n, d = points.shape
    check_shapes(d, heights, centers, whitening)
    log_total, total = np.empty(n), np.empty(n)
    columns, kept = scratch(d), scratch(d + 1).reshape(1, d + 1, BLOCK)
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        block = total[start:stop]
        _sum_block(points[start:stop], heights, centers, whitening, d == 1, columns, kept, block)
        take_logs(block, log_total[start:stop])
    return log_total, total


@vectorised
def _line_gradient(
    x: np.ndarray, factor: np.ndarray, center: float, eps: float
) -> tuple[float, float, float]:
    """Sum ``factor`` times phi, times its slope and the offset, and times the offset again."""
    value = first = second = 0.0
    for i in range(len(x)):
        offset = x[i] - center
        t = _inside(abs(offset) * eps)
        pull = factor[i] * phi_slope(t) * offset
        value += factor[i] * phi(t)
        first += pull
        second += pull * offset
    return value, first, second


@vectorised
def _radial_gradient(
    m: int, factor: np.ndarray, height: float, t: np.ndarray, z: np.ndarray
) -> float:
    """Return the height's gradient, and overwrite `z` with its own. `t` holds ``1 - r``."""
    value = 0.0
    for i in range(m):
        value += factor[i] * phi(t[i])
        t[i] = -2.0 * height * factor[i] * phi_slope(t[i])
    for j in range(len(z)):
        coordinate = z[j]
        for i in range(m):
            coordinate[i] *= t[i]
    return value


@loop(floats(1), floats(2), floats(1), floats(2), floats(3), types.boolean)
def kernel_sum_gradient(
    cotangent: np.ndarray,
    points: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    wrt_rows: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the gradients of ``cotangent @ log_total`` in `log_kernel_sum`, then `log_total`.

    That of `points` has no rows unless `wrt_rows` is set.
    """
    n, d = points.shape
    check_shapes(d, heights, centers, whitening)
    count, on_line = len(heights), d == 1 and not wrt_rows
    log_total, d_points = np.empty(n), np.zeros((n if wrt_rows else 0, d))
    d_heights, d_centers = np.zeros(heights.shape), np.zeros(centers.shape)
    d_whitening = np.zeros(whitening.shape)
    columns, kept = scratch(d), scratch(count * (d + 1)).reshape(count, d + 1, BLOCK)
    total, factor = scratch(1)[0], scratch(1)[0]
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        m, block, d_block = stop - start, points[start:stop], d_points[start:stop]
        _sum_block(block, heights, centers, whitening, on_line, columns, kept, total[:m])
        take_logs(total[:m], log_total[start:stop])
        row_factors(cotangent[start:stop], total[:m], factor)
        for k in range(count):
            center, matrix, z = centers[k], whitening[k], kept[k, :d]
            if on_line:
                eps = matrix[0, 0]
                value, first, second = _line_gradient(block.reshape(m), factor, center[0], eps)
                d_heights[k] += value
                d_centers[k, 0] += 2.0 * heights[k] * eps * eps * first
                d_whitening[k, 0, 0] -= 2.0 * heights[k] * eps * second
            else:
                d_heights[k] += _radial_gradient(m, factor, heights[k], kept[k, d], z)
                pull_back(m, z, columns, center, matrix, d_centers[k], d_whitening[k], d_block)
    return d_points, d_heights, d_centers, d_whitening, log_total


@loop(floats(2), floats(2), floats(3))
def kernel_terms(points: np.ndarray, centers: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Return every component's profile at every point, shape (n, K)."""
    terms = np.empty((len(points), len(centers)))
    for i in range(len(points)):
        for k in range(len(centers)):
            terms[i, k] = _exact_term(points[i], centers[k], whitening[k])
    return terms
