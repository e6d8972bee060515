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
    for i in range(len(total)):
        total[i] += height * phi(_inside(math.sqrt(r2[i])))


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


@loop(floats(2), floats(1), floats(2), floats(3))
def log_kernel_sum(
    points: np.ndarray, heights: np.ndarray, centers: np.ndarray, whitening: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of ``sum_k heights[k] * phi_k(points)``, and the sum itself; both (n,)."""
    n, d = points.shape
    check_shapes(d, heights, centers, whitening)
    log_total, total = np.empty(n), np.empty(n)
    columns, z, r2 = scratch(d), scratch(d), scratch(1)[0]
    flat = points.reshape(n * d)
    near_edge = 0.0
    for height in heights:
        near_edge = max(near_edge, _NEAR_EDGE * height)
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        block = total[start:stop]
        block[:] = 0.0
        if d == 1:
            for k in range(len(heights)):
                _add_line(flat[start:stop], heights[k], centers[k, 0], whitening[k, 0, 0], block)
        else:
            load(points[start:stop], columns)
            for k in range(len(heights)):
                whiten(stop - start, columns, centers[k], whitening[k], z, r2)
                _add_radial(r2, heights[k], block)
        if _count_at_most(block, near_edge):
            for i in range(start, stop):
                if 0.0 < total[i] <= near_edge:
                    total[i] = 0.0
                    for k in range(len(heights)):
                        total[i] += heights[k] * _exact_term(points[i], centers[k], whitening[k])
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
    m: int, factor: np.ndarray, height: float, r2: np.ndarray, z: np.ndarray
) -> float:
    """Return the height's gradient, and overwrite `z` with its own."""
    value = 0.0
    for i in range(m):
        t = _inside(math.sqrt(r2[i]))
        value += factor[i] * phi(t)
        r2[i] = -2.0 * height * factor[i] * phi_slope(t)
    for j in range(len(z)):
        coordinate = z[j]
        for i in range(m):
            coordinate[i] *= r2[i]
    return value


@loop(floats(1), floats(1), floats(2), floats(1), floats(2), floats(3), types.boolean)
def kernel_sum_gradient(
    cotangent: np.ndarray,
    total: np.ndarray,
    points: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    wrt_rows: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the gradients of ``cotangent @ log_total`` in the inputs of `log_kernel_sum`.

    That of `points` has no rows unless `wrt_rows` is set.
    """
    n, d = points.shape
    d_points = np.zeros((n if wrt_rows else 0, d))
    d_heights, d_centers = np.zeros(heights.shape), np.zeros(centers.shape)
    d_whitening = np.zeros(whitening.shape)
    columns, z = scratch(d), scratch(d)
    r2, factor = scratch(1)[0], scratch(1)[0]
    flat = points.reshape(n * d)
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        row_factors(cotangent[start:stop], total[start:stop], factor)
        if d == 1 and not wrt_rows:
            for k in range(len(heights)):
                eps = whitening[k, 0, 0]
                value, first, second = _line_gradient(flat[start:stop], factor, centers[k, 0], eps)
                d_heights[k] += value
                d_centers[k, 0] += 2.0 * heights[k] * eps * eps * first
                d_whitening[k, 0, 0] -= 2.0 * heights[k] * eps * second
            continue
        load(points[start:stop], columns)
        m, d_block = stop - start, d_points[start:stop]
        for k in range(len(heights)):
            center, matrix = centers[k], whitening[k]
            whiten(m, columns, center, matrix, z, r2)
            d_heights[k] += _radial_gradient(m, factor, heights[k], r2, z)
            pull_back(m, z, columns, center, matrix, d_centers[k], d_whitening[k], d_block)
    return d_points, d_heights, d_centers, d_whitening


@loop(floats(2), floats(2), floats(3))
def kernel_terms(points: np.ndarray, centers: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """Return every component's profile at every point, shape (n, K)."""
    terms = np.empty((len(points), len(centers)))
    for i in range(len(points)):
        for k in range(len(centers)):
            terms[i, k] = _exact_term(points[i], centers[k], whitening[k])
    return terms
