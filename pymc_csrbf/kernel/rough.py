"""Sums over a row's slices by the closed form, whose error is absolute.

`heights`, `mid` and `reach`, the root of the depth, are (n, S), and `epsilon` is (S,).
"""

import math
from typing import Any

import numpy as np

from pymc_csrbf.kernel.arithmetic import log_quotient
from pymc_csrbf.kernel.compiler import KERNEL, floats, loop, outputs, vectorised
from pymc_csrbf.kernel.description import Kernel
from pymc_csrbf.kernel.masses import TINY_SQUARE, clip
from pymc_csrbf.kernel.profile import phi, slice_primitives


@vectorised
def _primitive(kernel: Kernel, x: float, row: tuple, work: np.ndarray) -> tuple[float, float]:
    heights, mid, epsilon, reach = row
    offsets, squares, radii = work[0], work[1], work[2]
    mass = density = 0.0
    # In two passes, since the processor would idle along one long chain.
    for k in range(len(mid)):
        u = offsets[k] = clip((x - mid[k]) * epsilon[k], reach[k])
        q2 = squares[k] = max(TINY_SQUARE, 1.0 - reach[k] * reach[k])
        r = radii[k] = math.sqrt(q2 + u * u)
        density += heights[k] * epsilon[k] * phi(kernel, 1.0 - r if abs(u) < reach[k] else 0.0)
    for k in range(len(mid)):
        u, q2, r = offsets[k], squares[k], radii[k]
        arcsinh = math.copysign(0.5, u) * log_quotient((r + abs(u)) ** 2, q2)
        mass += heights[k] * slice_primitives(kernel, u, r, q2, arcsinh)[0]
    return mass, density


@loop(KERNEL, *map(floats, (1, 1, 2, 2, 1, 2)), returns=outputs(2))
def rough_primitives(
    kernel: Kernel,
    x: np.ndarray,
    rows: np.ndarray,
    heights: np.ndarray,
    mid: np.ndarray,
    epsilon: np.ndarray,
    reach: np.ndarray,
) -> np.ndarray:
    """Return the mass from the slices' middles to `x` (m,), and the density there; shape (2, m)."""
    result, work = np.empty((2, len(x))), np.empty((3, len(epsilon)))
    for i in range(len(x)):
        j = int(rows[i])
        row = heights[j], mid[j], epsilon, reach[j]
        result[0, i], result[1, i] = _primitive(kernel, x[i], row, work)
    return result


@vectorised
def _bulk(row: tuple) -> tuple[float, float, float]:
    heights, mid, epsilon, reach = row
    size = total = center = spread = 0.0
    for k in range(len(mid)):
        # Near enough to the slice's mass, at far less cost.
        mass = heights[k] * reach[k] ** 9
        size += heights[k] if reach[k] > 0.0 else 0.0
        total, center = total + mass, center + mass * mid[k]
    center /= max(total, 1e-300)
    for k in range(len(mid)):
        own = math.sqrt((mid[k] - center) ** 2 + (0.25 * reach[k] / epsilon[k]) ** 2)
        spread += heights[k] * reach[k] ** 9 / own if reach[k] > 0.0 else 0.0
    return size, center, total / max(spread, 1e-300)


@loop(*map(floats, (2, 2, 1, 2)), returns=outputs(2))
def rough_bulk(
    heights: np.ndarray, mid: np.ndarray, epsilon: np.ndarray, reach: np.ndarray
) -> np.ndarray:
    """Return what scales each row's rounding, and about its centre and spread; shape (3, n).

    The spread is a harmonic mean, which a light slice cannot sway, however wide.
    """
    result = np.empty((3, len(mid)))
    for j in range(len(mid)):
        result[0, j], result[1, j], result[2, j] = _bulk((heights[j], mid[j], epsilon, reach[j]))
    return result


def cubic(left: Any, right: Any, x: Any) -> tuple[Any, Any]:
    """Return Hermite's cubic and its slope, between two knots: each a place, value and slope."""
    length, rise = right[0] - left[0], right[1] - left[1]
    t, a, b = (x - left[0]) / length, left[2] * length - rise, rise - right[2] * length
    bend = a + (b - a) * t
    slope = rise + (1.0 - 2.0 * t) * bend + t * (1.0 - t) * (b - a)
    return left[1] + t * (rise + (1.0 - t) * bend), slope / length


@loop(floats(2), floats(1), floats(1), returns=outputs(1))
def interpolated_cdf(knots: np.ndarray, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return each row's CDF at `x` (m,); it is quickest if they come in order.

    `knots` (k, 4) hold a row, a place, the CDF and the density, in order of the first two.
    """
    result, at = np.empty(len(x)), 0
    for i in range(len(x)):
        while knots[at, 0] != rows[i]:
            at += 1 if knots[at, 0] < rows[i] else -1
        while at > 0 and knots[at - 1, 0] == rows[i] and knots[at, 1] > x[i]:
            at -= 1
        while at + 1 < len(knots) and knots[at + 1, 0] == rows[i] and knots[at + 1, 1] <= x[i]:
            at += 1
        if x[i] < knots[at, 1] or at + 1 == len(knots) or knots[at + 1, 0] != rows[i]:
            result[i] = 0.0 if x[i] < knots[at, 1] else 1.0
        else:
            result[i] = min(max(cubic(knots[at][1:], knots[at + 1][1:], x[i])[0], 0.0), 1.0)
    return result
