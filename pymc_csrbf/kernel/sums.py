"""The one loop over a mixture's rows, for the nodes, `stats` and the fitting methods.

It finds T weighted sums of the components in each row, with no n × K temporary: first, if asked,
their value at the row's point, and then their mass on each of S intervals of the target. A density,
its normaliser, a CDF's two tails and a censored row's probability are all such sums.

Vectorised closed forms do nearly all of the work. Their error is absolute, so the few rows whose
sum is small beside the heights that took part are summed again in full precision.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from pymc_csrbf.kernel.arithmetic import simd_log
from pymc_csrbf.kernel.blocks import BLOCK, load, pull_back, scratch, whiten
from pymc_csrbf.kernel.compiler import KERNEL, floats, loop, outputs, strict, vectorised
from pymc_csrbf.kernel.description import Kernel
from pymc_csrbf.kernel.profile import phi, trusted_mass
from pymc_csrbf.kernel.terms import (
    AT_LOWER,
    AT_UPPER,
    COPIES,
    SLOPE,
    WORK,
    add_line,
    add_masses,
    add_values,
    count_below,
    dot,
    exact_term,
    pull_line,
    pull_term,
)

#: Flags, to be added up. The first sum is the value at the points; the log of a last sum of 0 is
#: +inf, so that subtracting it gives -inf; the gradients in the rows and bounds are wanted; so
#: is each component's part of the first sum; and absolute precision will do.
AT_POINTS, AS_DIVISOR, WRT_ROWS, WITH_PARTS, ROUGH = 1, 2, 4, 8, 16
#: A value within this share of a radius from the edge has lost digits.
_NEAR_EDGE = 3e-4


class Sums(NamedTuple):
    """The results of `log_sums`. Gradients are those of ``(cotangent * logs).sum()``.

    Attributes
    ----------
    logs : (T, n) ndarray
    d_rows, d_lower, d_upper : ndarray
        Shaped like their inputs with `WRT_ROWS`, and otherwise empty.
    d_heights : (T, K, L) ndarray
        By sum.
    d_centers, d_whitening : ndarray
    parts : (K, n) ndarray
        With `WITH_PARTS`, each component's share of the first sum, times its cotangent.
    """

    logs: np.ndarray
    d_rows: np.ndarray
    d_lower: np.ndarray
    d_upper: np.ndarray
    d_heights: np.ndarray
    d_centers: np.ndarray
    d_whitening: np.ndarray
    parts: np.ndarray


@vectorised
def take_logs(m: int, total: np.ndarray, of_zero: float, logs: np.ndarray) -> None:
    """Fill `logs`, with `of_zero` where `total` is not positive."""
    for i in range(m):
        logs[i] = simd_log(total[i]) if total[i] > 0.0 else of_zero


@vectorised
def divide(m: int, cotangent: np.ndarray, total: np.ndarray) -> None:
    """Replace each sum by the gradient in it, given that in its log; uncovered rows give none."""
    for i in range(m):
        total[i] = cotangent[i] / total[i] if total[i] > 0.0 else 0.0


@vectorised
def fill(m: int, source: np.ndarray, start: int, out: np.ndarray) -> None:
    """Copy a block of `source` (n,); a single entry is repeated, and no entry means 0."""
    if len(source) > 1:
        for i in range(m):
            out[i] = source[start + i]
    else:
        value = source[0] if len(source) else 0.0
        for i in range(m):
            out[i] = value


@strict
def _sum_exactly(
    kernel: Kernel,
    i: int,
    row: np.ndarray,
    lower: float,
    upper: float,
    is_point: bool,
    widths: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    kept: np.ndarray,
    stride: int,
) -> float:
    """Return one row's sum in full precision, and mend what was kept of its masses."""
    total = 0.0
    for k in range(len(heights)):
        slope = at_lower = at_upper = 0.0
        for copy in range(len(widths)):
            height = heights[k, copy]
            term = exact_term(
                kernel, row, lower, upper, is_point, centers[k], whitening[k], widths[copy]
            )
            kept[k * stride + COPIES + copy, i] = term[0]
            total, slope = total + height * term[0], slope + height * term[1]
            at_lower, at_upper = at_lower + height * term[2], at_upper + height * term[3]
        if not is_point:
            kept[k * stride + SLOPE, i] = slope
            kept[k * stride + AT_LOWER, i] = at_lower
            kept[k * stride + AT_UPPER, i] = at_upper
    return total


@vectorised
def scale_lines(m: int, count: int, factor: np.ndarray, z: np.ndarray) -> None:
    """Turn `count` whitened coordinates into their gradients, given that in their squares."""
    for j in range(count):
        line = z[j]
        for i in range(m):
            line[i] *= 2.0 * factor[i]


@strict
def _pull_rows(m: int, p: int, whitening: np.ndarray, d_z: np.ndarray, d_rows: np.ndarray) -> None:
    for j in range(p + 1):
        for source in range(j + 1 if j < p else p):
            for i in range(m):
                d_rows[i, source] += whitening[j, source] * d_z[j, i]


@strict
def _add_parts(m: int, height: float, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    for i in range(m):
        out[i] += height * a[i] * b[i]


@strict
def _check_shapes(
    n: int, d: int, bounds: tuple, heights: np.ndarray, centers: np.ndarray, whitening: np.ndarray
) -> None:
    """Refuse arrays that the loops, which check no index, would read past the end of."""
    if centers.shape[1] != d or whitening.shape[1] != d or whitening.shape[2] != d:
        raise ValueError("The values, given, center and size differ in the number of coordinates.")
    if len(centers) != len(heights) or len(whitening) != len(heights):
        raise ValueError("The weights, center and size differ in the number of components.")
    if (bounds[0] != 1 and bounds[0] != n) or (bounds[1] != 1 and bounds[1] != n):
        raise ValueError("The values, bounds and given differ in the number of rows.")


@loop(
    KERNEL,
    *map(floats, (2, 2, 2, 1, 2, 2, 3, 2, 2)),
    types.int64,
    returns=outputs(2, 2, 2, 2, 3, 2, 3, 2),
)
def row_loop(
    kernel: Kernel,
    rows: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    widths: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    cotangent: np.ndarray,
    floor: np.ndarray,
    flags: int,
) -> tuple[np.ndarray, ...]:
    """Return the fields of `Sums`; see `log_sums`.

    Each sum starts from its `floor` (T, n), which needs `ROUGH`. It and `cotangent` may be empty.
    """
    (n, c), (count, copies) = rows.shape, heights.shape
    points, backward, exact = flags & AT_POINTS, len(cotangent) > 0, flags & ROUGH == 0
    p, sums = c - points, points + len(lower)
    _check_shapes(n, p + 1, (lower.shape[1], upper.shape[1]), heights, centers, whitening)
    wanted = 1 if flags & WRT_ROWS else 0
    logs, d_rows = np.empty((sums, n)), np.zeros((n * wanted, c))
    d_lower = np.zeros((len(lower) * wanted, lower.shape[1]))
    d_upper = np.zeros((len(lower) * wanted, upper.shape[1]))
    d_heights, d_whitening = np.zeros((sums, count, copies)), np.zeros((count, p + 1, p + 1))
    d_centers, reached = np.zeros((count, p + 1)), np.zeros(count)
    parts = np.zeros((count, n if flags & WITH_PARTS else 0))

    on_line = c == 1 and sums == points and flags & (WRT_ROWS | WITH_PARTS) == 0
    each = p + 1 + sums * (COPIES + copies)
    stride = each if backward and not on_line else 0
    kept, columns, work = scratch(each + stride * count), scratch(c + 1), scratch(WORK + 1)
    ends, totals, sizes = scratch(2 * sums), scratch(sums), scratch(sums)
    q2, y, nothing = work[WORK], columns[p], widths[:0]
    widest, near_edge = widths[copies - 1], 0.0
    for k in range(count):
        for copy in range(copies):
            limit = heights[k, copy] * phi(kernel, _NEAR_EDGE)
            near_edge = limit if limit > near_edge else near_edge

    for start in range(0, n, BLOCK):
        m = BLOCK if start + BLOCK < n else n - start
        load(rows, start, m, columns)
        for s in range(sums):
            fill(m, floor[s] if len(floor) else nothing, start, totals[s])
            if s >= points:
                fill(m, nothing, 0, sizes[s])
                fill(m, lower[s - points], start, ends[2 * s])
                fill(m, upper[s - points], start, ends[2 * s + 1])

        for k in range(count):
            z, center, eps = kept[k * stride :], centers[k, p], whitening[k, p, p]
            if on_line:
                for copy in range(copies):
                    add_line(kernel, y, m, heights[k, copy], center, eps / widths[copy], totals[0])
                continue
            reached[k] = whiten(m, p, columns, centers[k], whitening[k], widest, z, q2)
            for s in range(sums if reached[k] else 0):
                own = z[p + 1 + s * (COPIES + copies) :]
                if s < points:
                    add_values(
                        kernel, m, q2, z[p], y, center, eps, widths, heights[k], own, totals[s]
                    )
                else:
                    add_masses(
                        kernel,
                        m,
                        q2,
                        z[p],
                        ends[2 * s],
                        ends[2 * s + 1],
                        center,
                        eps,
                        widths,
                        heights[k],
                        work,
                        own,
                        totals[s],
                        sizes[s],
                    )

        for s in range(sums):
            total, is_point = totals[s], s < points
            low, high = ends[2 * s], y if is_point else ends[2 * s + 1]
            for i in range(
                m if exact and (not is_point or count_below(m, total, near_edge)) else 0
            ):
                if is_point:
                    doubtful = 0.0 < total[i] < near_edge
                else:
                    doubtful = total[i] <= trusted_mass(kernel) * sizes[s, i] and low[i] < high[i]
                if doubtful:
                    own = kept[p + 1 + s * (COPIES + copies) :]
                    total[i] = _sum_exactly(
                        kernel,
                        i,
                        rows[start + i],
                        low[i],
                        high[i],
                        is_point,
                        widths,
                        heights,
                        centers,
                        whitening,
                        own,
                        stride,
                    )
            is_divisor = flags & AS_DIVISOR and s == sums - 1
            take_logs(m, total, math.inf if is_divisor else -math.inf, logs[s][start:])
            if backward:
                divide(m, cotangent[s][start:], total)

        for k in range(count if backward else 0):
            z, center, eps = kept[k * stride :], centers[k, p], whitening[k, p, p]
            for copy in range(copies if on_line else 0):
                scaled = eps / widths[copy]
                value, first, second = pull_line(kernel, y, m, totals[0], center, scaled)
                d_heights[0, k, copy] += value
                d_centers[k, 0] += 2.0 * heights[k, copy] * scaled * scaled * first
                d_whitening[k, 0, 0] -= 2.0 * heights[k, copy] * scaled * second / widths[copy]
            if on_line or not reached[k]:
                continue
            fill(m, nothing, 0, q2)
            fill(m, nothing, 0, z[p])
            for s in range(sums):
                own, is_point = z[p + 1 + s * (COPIES + copies) :], s < points
                for copy in range(copies):
                    value = dot(m, totals[s], own[COPIES + copy])
                    d_heights[s, k, copy] += value
                    d_whitening[k, p, p] -= 0.0 if is_point else heights[k, copy] * value / eps
                    if s == 0 and flags & WITH_PARTS:
                        height = heights[k, copy]
                        _add_parts(m, height, totals[s], own[COPIES + copy], parts[k][start:])
                low, high = ends[2 * s], y if is_point else ends[2 * s + 1]
                shifts, d_eps = pull_term(m, is_point, totals[s], low, high, center, own, q2, z[p])
                d_centers[k, p] -= eps * shifts
                d_whitening[k, p, p] += d_eps
                if wanted and is_point:
                    for i in range(m):
                        d_rows[start + i, p] += eps * own[AT_UPPER, i]
                elif wanted:
                    for i in range(m):
                        at = start + i
                        d_lower[s - points, at % lower.shape[1]] += eps * own[AT_LOWER, i]
                        d_upper[s - points, at % upper.shape[1]] += eps * own[AT_UPPER, i]
            scale_lines(m, p, q2, z)
            pull_back(m, p, columns, centers[k], whitening[k], z, d_centers[k], d_whitening[k])
            if wanted:
                _pull_rows(m, p, whitening[k], z, d_rows[start:])
    return logs, d_rows, d_lower, d_upper, d_heights, d_centers, d_whitening, parts


#: For `row_loop`: no intervals; no cotangent or no floor; and the widths of a single copy.
NO_BOUNDS, NO_ROWS, ONE_COPY = np.empty((0, 1)), np.empty((0, 0)), np.ones(1)


class Copies(NamedTuple):
    """A mixture as the loops take it.

    Attributes
    ----------
    widths : (L,) ndarray
        The relative sizes of each component's concentric copies, rising.
    heights : (K, L) ndarray
    centers : (K, d) ndarray
    whitening : (K, d, d) ndarray
    """

    widths: np.ndarray
    heights: np.ndarray
    centers: np.ndarray
    whitening: np.ndarray


def log_sums(
    kernel: Kernel,
    rows: np.ndarray,
    mixture: Copies,
    intervals: Sequence[tuple[ArrayLike, ArrayLike]] = (),
    cotangent: ArrayLike = NO_ROWS,
    flags: int = 0,
) -> Sums:
    """Return the logs of a mixture's sums and, given their `cotangent` (T, n), the gradients.

    Parameters
    ----------
    kernel : Kernel
    rows : (n, d) or (n, d - 1) ndarray
        With the target, the first sum is the mixture's value there.
    mixture : Copies
    intervals : sequence of (lower, upper)
        Each end is one number, or one a row. Masses are in the target's units.
    """
    lower, upper = (
        np.stack(np.broadcast_arrays(*map(np.ravel, ends))) if ends else NO_BOUNDS
        for ends in ([one[0] for one in intervals], [one[1] for one in intervals])
    )
    flags += AT_POINTS * (rows.shape[1] >= mixture.centers.shape[1] or not intervals)
    return Sums(*row_loop(kernel, rows, lower, upper, *mixture, cotangent, NO_ROWS, flags))
