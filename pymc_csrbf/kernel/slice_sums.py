"""Weighted sums of slice masses, and their gradients, with no n × K temporary.

Such a sum is a conditional mixture's normaliser, and with a row's value as a bound, its CDF.
Shapes: `given` (n, d - 1), `lower` and `upper` (1,) or (n,), `heights` (K,), `centers` (K, d),
`whitening` (K, d, d). Masses are in whitened units.

The vectorised closed form does nearly all of the work. Its error is absolute, so the few rows
whose sum is small beside a height that took part are summed again in full precision.
"""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.arithmetic import exact_depth, exact_offset
from pymc_csrbf.kernel.blocks import (
    BLOCK,
    check_shapes,
    load,
    pull_back,
    row_factors,
    scratch,
    whiten,
)
from pymc_csrbf.kernel.jit import floats, loop, strict, vectorised
from pymc_csrbf.kernel.masses import clip, closed_form, edge_distance, slice_integrals
from pymc_csrbf.kernel.point_sums import take_logs
from pymc_csrbf.kernel.profile import phi

# Above this share of a height, the closed form's 3e-15 is a relative error below 1e-11.
_TRUSTED = 3e-4
# The rows of the scratch array that `_block_terms` fills.
_MASS, _SLOPE, _PHI_LOWER, _PHI_UPPER, _ACTIVE = range(5)


@vectorised
def _load_bound(bound: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """Fill `out` for a block; a shared bound is still there from the first one."""
    if len(bound) > 1 or start == 0:
        for i in range(stop - start):
            out[i] = bound[start + i if len(bound) > 1 else 0]


@vectorised
def _block_terms(
    m: int,
    bounds: np.ndarray,
    center: float,
    eps: float,
    shift: np.ndarray,
    q2: np.ndarray,
    terms: np.ndarray,
    with_slopes: bool,
) -> None:
    """Fill `terms` (5 * BLOCK,) for one component, by the closed form."""
    lower, upper = bounds[0], bounds[1]
    for i in range(m):
        half_width = math.sqrt(1.0 - q2[i] if q2[i] < 1.0 else 0.0)
        raw_a = (lower[i] - center) * eps + shift[i]
        raw_b = (upper[i] - center) * eps + shift[i]
        active = (q2[i] < 1.0) & (raw_a < half_width) & (raw_b > -half_width)
        active &= lower[i] < upper[i]
        a, b = clip(raw_a, half_width), clip(raw_b, half_width)
        mass, slope, t_a, t_b = closed_form(a, b, q2[i])
        terms[_MASS * BLOCK + i] = mass if active else 0.0
        if with_slopes:
            terms[_SLOPE * BLOCK + i] = slope if active else 0.0
            terms[_PHI_LOWER * BLOCK + i] = phi(t_a) if active & (raw_a > -half_width) else 0.0
            terms[_PHI_UPPER * BLOCK + i] = phi(t_b) if active & (raw_b < half_width) else 0.0
        terms[_ACTIVE * BLOCK + i] = 1.0 if active else 0.0


@strict
def _exact_terms(
    given: np.ndarray, lower: float, upper: float, center: np.ndarray, whitening: np.ndarray
) -> tuple[float, float, float, float]:
    """Return the first four of `_block_terms` for one row, in full precision."""
    depth = exact_depth(given, center, whitening)
    if depth[0] == 0.0:
        return 0.0, 0.0, 0.0, 0.0
    a, gap_a = exact_offset(depth, given, lower, center, whitening)
    b, gap_b = exact_offset(depth, given, upper, center, whitening)
    width = (upper - lower) * whitening[-1, -1]
    mass, slope = slice_integrals(a, gap_a, b, gap_b, width, depth[0])
    return mass, slope, phi(edge_distance(gap_a)), phi(edge_distance(gap_b))


@vectorised
def _add_masses(terms: np.ndarray, height: float, total: np.ndarray, tallest: np.ndarray) -> None:
    for i in range(len(total)):
        total[i] += height * terms[_MASS * BLOCK + i]
        taking_part = height * terms[_ACTIVE * BLOCK + i]
        tallest[i] = taking_part if taking_part > tallest[i] else tallest[i]


@vectorised
def _sum_block(
    given: np.ndarray,
    bounds: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    with_slopes: bool,
    lines: np.ndarray,
    z: np.ndarray,
    terms: np.ndarray,
    total: np.ndarray,
) -> None:
    """Fill `total` (m,) for a block of rows, whose columns are left in `lines` (d + 1, BLOCK).

    `z` (1, d, BLOCK) and `terms` (1, 5 * BLOCK) are scratch space. `with_slopes`, they have a
    row for each component, and keep what its gradient needs.
    """
    m, p = given.shape
    columns, q2, tallest = lines[:p], lines[p], lines[p + 1]
    load(given, columns)
    total[:] = 0.0
    tallest[:] = 0.0
    for k in range(len(heights)):
        at = k if with_slopes else 0
        whiten(m, columns, centers[k], whitening[k], z[at], q2)
        center, eps = centers[k, p], whitening[k, p, p]
        _block_terms(m, bounds, center, eps, z[at, p], q2, terms[at], with_slopes)
        _add_masses(terms[at], heights[k], total, tallest)
    for i in range(m):
        if total[i] <= _TRUSTED * tallest[i] and bounds[0, i] < bounds[1, i]:
            total[i] = 0.0
            for k in range(len(heights)):
                exact = _exact_terms(given[i], bounds[0, i], bounds[1, i], centers[k], whitening[k])
                total[i] += heights[k] * exact[_MASS]
                for term in range(_ACTIVE if with_slopes else 0):
                    terms[k, term * BLOCK + i] = exact[term]


@vectorised
def _take_logs(total: np.ndarray, as_divisor: bool, log_total: np.ndarray) -> None:
    take_logs(total, log_total)
    for i in range(len(total) if as_divisor else 0):
        log_total[i] = log_total[i] if total[i] > 0.0 else math.inf


@strict
def _check_bounds(n: int, lower: np.ndarray, upper: np.ndarray) -> None:
    if len(lower) not in (1, n) or len(upper) not in (1, n):
        raise ValueError("The values, bounds and given differ in the number of rows.")


@loop(*map(floats, (2, 1, 1, 1, 2, 3)), types.boolean)
def log_slice_sum(
    given: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    as_divisor: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of ``sum_k heights[k] * mass_k(given)``, and the sum itself; both (n,).

    With `as_divisor` the log of 0 is +inf, so that subtracting it from any log gives -inf.
    """
    n, p = given.shape
    check_shapes(p + 1, heights, centers, whitening)
    _check_bounds(n, lower, upper)
    log_total, total = np.empty(n), np.empty(n)
    bounds, lines = scratch(2), scratch(p + 2)
    z, terms = scratch(p + 1).reshape(1, p + 1, BLOCK), scratch(5).reshape(1, 5 * BLOCK)
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        rows, block = given[start:stop], total[start:stop]
        _load_bound(lower, start, stop, bounds[0])
        _load_bound(upper, start, stop, bounds[1])
        _sum_block(rows, bounds, heights, centers, whitening, False, lines, z, terms, block)
        _take_logs(block, as_divisor, log_total[start:stop])
    return log_total, total


@vectorised
def _slice_gradient(
    m: int,
    factor: np.ndarray,
    height: float,
    center: float,
    bounds: np.ndarray,
    terms: np.ndarray,
    z: np.ndarray,
) -> tuple[float, float, float]:
    """Return the gradients in the height, the summed shift and eps; put that of `z` in `z`."""
    d_height = d_shifts = d_eps = 0.0
    lower, upper, d_shift = bounds[0], bounds[1], z[-1]
    for i in range(m):
        d_a = -height * factor[i] * terms[_PHI_LOWER * BLOCK + i]
        d_b = height * factor[i] * terms[_PHI_UPPER * BLOCK + i]
        d_height += factor[i] * terms[_MASS * BLOCK + i]
        d_shift[i] = d_a + d_b
        d_shifts += d_a + d_b
        # A bound may be infinite where its gradient is zero.
        d_eps += d_a * (lower[i] - center if d_a != 0.0 else 0.0)
        d_eps += d_b * (upper[i] - center if d_b != 0.0 else 0.0)
    for j in range(len(z) - 1):
        coordinate = z[j]
        for i in range(m):
            coordinate[i] *= -2.0 * height * factor[i] * terms[_SLOPE * BLOCK + i]
    return d_height, d_shifts, d_eps


@vectorised
def _add_bound_gradient(
    scale: float, factor: np.ndarray, phis: np.ndarray, start: int, d_bound: np.ndarray
) -> None:
    for i in range(len(factor)):
        d_bound[start + i if len(d_bound) > 1 else 0] += scale * factor[i] * phis[i]


@loop(*map(floats, (1, 2, 1, 1, 1, 2, 3)), types.boolean, types.boolean)
def slice_sum_gradient(
    cotangent: np.ndarray,
    given: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    as_divisor: bool,
    wrt_rows: bool,
) -> tuple[np.ndarray, ...]:
    """Return the gradients of ``cotangent @ log_total`` in `log_slice_sum`, then `log_total`.

    Those of `given`, `lower` and `upper` have no rows unless `wrt_rows` is set.
    """
    (n, p), count = given.shape, len(heights)
    check_shapes(p + 1, heights, centers, whitening)
    _check_bounds(n, lower, upper)
    log_total, d_given = np.empty(n), np.zeros((n if wrt_rows else 0, p))
    d_lower = np.zeros(len(lower) if wrt_rows else 0)
    d_upper = np.zeros(len(upper) if wrt_rows else 0)
    d_heights, d_centers = np.zeros(heights.shape), np.zeros(centers.shape)
    d_whitening = np.zeros(whitening.shape)
    bounds, lines, total, factors = scratch(2), scratch(p + 2), scratch(1)[0], scratch(1)[0]
    z = scratch(count * (p + 1)).reshape(count, p + 1, BLOCK)
    terms = scratch(count * 5).reshape(count, 5 * BLOCK)
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        m, rows, d_rows = stop - start, given[start:stop], d_given[start:stop]
        block, factor = total[:m], factors[:m]
        _load_bound(lower, start, stop, bounds[0])
        _load_bound(upper, start, stop, bounds[1])
        _sum_block(rows, bounds, heights, centers, whitening, True, lines, z, terms, block)
        _take_logs(block, as_divisor, log_total[start:stop])
        row_factors(cotangent[start:stop], block, factor)
        for k in range(count):
            height, center, matrix, kept = heights[k], centers[k], whitening[k], terms[k]
            d_height, d_shift, d_eps = _slice_gradient(
                m, factor, height, center[p], bounds, kept, z[k]
            )
            d_heights[k] += d_height
            d_centers[k, p] -= matrix[p, p] * d_shift
            d_whitening[k, p, p] += d_eps
            pull_back(m, z[k], lines[:p], center, matrix, d_centers[k], d_whitening[k], d_rows)
            if wrt_rows:
                scale = height * matrix[p, p]
                _add_bound_gradient(-scale, factor, kept[_PHI_LOWER * BLOCK :], start, d_lower)
                _add_bound_gradient(scale, factor, kept[_PHI_UPPER * BLOCK :], start, d_upper)
    return d_given, d_lower, d_upper, d_heights, d_centers, d_whitening, log_total


@loop(floats(2), types.float64, types.float64, floats(2), floats(3))
def slice_geometry(
    given: np.ndarray, lower: float, upper: float, centers: np.ndarray, whitening: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return every slice's middle, depth and mass over [lower, upper]; all (n, K)."""
    shape = (len(given), len(centers))
    mid, depth, mass = np.empty(shape), np.empty(shape), np.empty(shape)
    for i in range(len(given)):
        for k in range(len(centers)):
            center, matrix = centers[k], whitening[k]
            parts = exact_depth(given[i], center, matrix)
            shift = exact_offset(parts, given[i], center[-1], center, matrix)[0]
            mid[i, k] = center[-1] - (shift / matrix[-1, -1] if parts[0] > 0.0 else 0.0)
            depth[i, k] = parts[0]
            mass[i, k] = _exact_terms(given[i], lower, upper, center, matrix)[_MASS]
    return mid, depth, mass
