"""One component's part in a block's sums: its value at points, or its mass on intervals.

A component is several concentric *copies* with fixed relative `widths` (L,) and `heights` (L,),
which share its whitening. The way forward leaves in `kept` (3 + L, BLOCK) what the way back needs:
the derivatives in the gap and in the two ends' offsets, and then each copy at height 1.
"""

import math

import numpy as np

from pymc_csrbf.kernel.arithmetic import (
    exact_depth,
    exact_offset,
    log_near_one,
    log_quotient,
    simd_log,
)
from pymc_csrbf.kernel.compiler import inline, strict, vectorised
from pymc_csrbf.kernel.description import Kernel
from pymc_csrbf.kernel.masses import TINY_SQUARE, clip, edge_distance, slice_integrals
from pymc_csrbf.kernel.profile import edge_primitives, phi, phi_slope, slice_primitives

SLOPE, AT_LOWER, AT_UPPER, COPIES = range(4)
# The lines of `add_masses`' scratch space. Each end of the interval has an offset, a radius and an
# arcsinh. Then come the log of q, and a copy's mass and slope from the middle to the edge.
_OFFSET, _RADIUS, _ARCSINH, _END = range(4)
_LOG_Q, _EDGE_MASS, _EDGE_SLOPE, WORK = range(2 * _END, 2 * _END + 4)


@vectorised
def add_line(
    kernel: Kernel,
    x: np.ndarray,
    m: int,
    height: float,
    center: float,
    eps: float,
    total: np.ndarray,
) -> None:
    """Add a one-dimensional copy, which needs neither scratch space nor a square root."""
    for i in range(m):
        r = abs(x[i] - center) * eps
        total[i] += height * phi(kernel, 1.0 - r if r < 1.0 else 0.0)


@vectorised
def pull_line(
    kernel: Kernel, x: np.ndarray, m: int, factor: np.ndarray, center: float, eps: float
) -> tuple[float, float, float]:
    """Sum `factor` times phi, times its slope and the offset, and times the offset again."""
    value = first = second = 0.0
    for i in range(m):
        offset = x[i] - center
        r = abs(offset) * eps
        t = 1.0 - r if r < 1.0 else 0.0
        pull = factor[i] * phi_slope(kernel, t) * offset
        value += factor[i] * phi(kernel, t)
        first += pull
        second += pull * offset
    return value, first, second


@vectorised
def add_values(
    kernel: Kernel,
    m: int,
    q2: np.ndarray,
    shift: np.ndarray,
    y: np.ndarray,
    center: float,
    eps: float,
    widths: np.ndarray,
    heights: np.ndarray,
    kept: np.ndarray,
    total: np.ndarray,
) -> None:
    """Add the copies' values at the targets `y`. The line `AT_UPPER` keeps the offsets."""
    slopes, radii, offsets = kept[SLOPE], kept[AT_LOWER], kept[AT_UPPER]
    for i in range(m):
        u = offsets[i] = shift[i] + eps * (y[i] - center)
        radii[i] = math.sqrt(q2[i] + u * u)
    for copy in range(len(widths)):
        height, shrink, values = heights[copy], 1.0 / widths[copy], kept[COPIES + copy]
        for i in range(m):
            r = shrink * radii[i]
            t = 1.0 - r if r < 1.0 else 0.0
            value = values[i] = phi(kernel, t)
            slope = height * shrink * shrink * phi_slope(kernel, t)
            slopes[i] = slopes[i] + slope if copy else slope
            total[i] += height * value


@vectorised
def count_below(m: int, values: np.ndarray, limit: float) -> int:
    """Count the first `m` values that are below `limit`."""
    count = 0
    for i in range(m):
        count += values[i] < limit
    return count


@vectorised
def _place_end(m: int, q2: np.ndarray, widest: float, end: np.ndarray) -> int:
    """Find an end's other lines from its offsets; return in how many rows it cuts a copy."""
    cuts = 0
    for i in range(m):
        cuts += q2[i] + end[_OFFSET, i] ** 2 < widest * widest
    for i in range(m if cuts else 0):
        u, square = end[_OFFSET, i], max(q2[i], TINY_SQUARE)
        r = end[_RADIUS, i] = math.sqrt(square + u * u)
        end[_ARCSINH, i] = math.copysign(0.5, u) * log_quotient((r + abs(u)) ** 2, square)
    return cuts


@inline
def _integral_to(
    kernel: Kernel,
    i: int,
    q2: float,
    shrink: float,
    may_cut: bool,
    end: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float, float, float]:
    """Integrate a copy from its slice's middle to an end, in one row.

    Returns the mass, its slope, the profile at the end, and its side: 0 if it cuts, or else ±1.
    """
    side = math.copysign(1.0, end[_OFFSET, i])
    outside = side * work[_EDGE_MASS, i], side * work[_EDGE_SLOPE, i], 0.0, side
    if not may_cut:
        return outside
    u, r = shrink * end[_OFFSET, i], shrink * end[_RADIUS, i]
    mass, slope = slice_primitives(kernel, u, r, q2, end[_ARCSINH, i])
    return (mass, slope, phi(kernel, 1.0 - r), 0.0) if r < 1.0 else outside


@vectorised
def _add_copy(
    kernel: Kernel,
    m: int,
    q2: np.ndarray,
    eps: float,
    width: float,
    height: float,
    may_cut: tuple[bool, bool],
    work: np.ndarray,
    out: tuple[np.ndarray, ...],
) -> None:
    kept, masses, total, size = out
    shrink = 1.0 / width
    for i in range(m):
        square = shrink * shrink * q2[i]
        a = _integral_to(kernel, i, square, shrink, may_cut[0], work, work)
        b = _integral_to(kernel, i, square, shrink, may_cut[1], work[_END:], work)
        has_mass = (square < 1.0) & (a[3] * b[3] <= 0.0)
        length = width / eps if has_mass else 0.0
        mass = masses[i] = length * (b[0] - a[0])
        kept[SLOPE, i] += height * shrink * shrink * length * (b[1] - a[1])
        if may_cut[0]:
            kept[AT_LOWER, i] -= height / eps * a[2]
        if may_cut[1]:
            kept[AT_UPPER, i] += height / eps * b[2]
        total[i] += height * mass
        size[i] += height * length


@vectorised
def add_masses(
    kernel: Kernel,
    m: int,
    q2: np.ndarray,
    shift: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    center: float,
    eps: float,
    widths: np.ndarray,
    heights: np.ndarray,
    work: np.ndarray,
    kept: np.ndarray,
    total: np.ndarray,
    size: np.ndarray,
) -> None:
    """Add the copies' masses between the bounds, and to `size` what scales their rounding.

    A mass is the difference of two integrals from the slice's middle. Each is half of the whole
    slice if its end lies outside, and otherwise a closed form whose root and log the copies share.
    """
    far = 2.0 * widths[-1]
    for i in range(m):
        kept[SLOPE, i] = kept[AT_LOWER, i] = kept[AT_UPPER, i] = 0.0
        a, b = shift[i] + eps * (lower[i] - center), shift[i] + eps * (upper[i] - center)
        work[_OFFSET, i] = clip(a, far) if lower[i] < upper[i] else far
        work[_END + _OFFSET, i] = clip(b, far) if lower[i] < upper[i] else far
    for i in range(m):
        work[_LOG_Q, i] = 0.5 * simd_log(min(max(TINY_SQUARE, q2[i]), far * far))
    cuts_below = _place_end(m, q2, widths[-1], work)
    cuts_above = _place_end(m, q2, widths[-1], work[_END:])
    for copy in range(len(widths)):
        width, height, out = widths[copy], heights[copy], (kept, kept[COPIES + copy], total, size)
        log_scale = math.log(1.5 * width)
        for i in range(m):
            square = min(1.0, q2[i] / (width * width))
            u = math.sqrt(1.0 - square)
            arcsinh = log_near_one(1.0 + u, 1.5) + (log_scale - work[_LOG_Q, i])
            work[_EDGE_MASS, i], work[_EDGE_SLOPE, i] = edge_primitives(kernel, u, square, arcsinh)
        # As constants, these tests leave each case a loop with only what it needs.
        if cuts_below and cuts_above:
            _add_copy(kernel, m, q2, eps, width, height, (True, True), work, out)
        elif cuts_below:
            _add_copy(kernel, m, q2, eps, width, height, (True, False), work, out)
        elif cuts_above:
            _add_copy(kernel, m, q2, eps, width, height, (False, True), work, out)
        else:
            _add_copy(kernel, m, q2, eps, width, height, (False, False), work, out)


@strict
def exact_term(
    kernel: Kernel,
    row: np.ndarray,
    lower: float,
    upper: float,
    is_point: bool,
    center: np.ndarray,
    whitening: np.ndarray,
    width: float,
) -> tuple[float, float, float, float]:
    """Return one copy's value at `upper` or its mass, and the mass's derivatives, in full."""
    depth, area = exact_depth(row, center, whitening, width), width * width
    if depth[0] == 0.0:
        return 0.0, 0.0, 0.0, 0.0
    b, gap_b = exact_offset(depth, row, upper, center, whitening)
    at_upper = phi(kernel, edge_distance(gap_b / area))
    if is_point:
        return at_upper, 0.0, 0.0, 0.0
    a, gap_a = exact_offset(depth, row, lower, center, whitening)
    eps = whitening[-1, -1]
    mass, slope = slice_integrals(
        kernel,
        a / width,
        gap_a / area,
        b / width,
        gap_b / area,
        (upper - lower) * eps / width,
        depth[0] / area,
    )
    at_lower = phi(kernel, edge_distance(gap_a / area))
    return mass * width / eps, slope / (width * eps), -at_lower / eps, at_upper / eps


@vectorised
def dot(m: int, a: np.ndarray, b: np.ndarray) -> float:
    """Return the inner product of the first `m` entries."""
    total = 0.0
    for i in range(m):
        total += a[i] * b[i]
    return total


@vectorised
def pull_term(
    m: int,
    is_point: bool,
    factor: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    center: float,
    kept: np.ndarray,
    d_q2: np.ndarray,
    d_shift: np.ndarray,
) -> tuple[float, float]:
    """Add a term's gradients in `q2` and the shift; return their sum, and that in eps.

    The lines `AT_LOWER` and `AT_UPPER` are left with the gradients in the ends' offsets.
    """
    slopes, at_lower, at_upper = kept[SLOPE], kept[AT_LOWER], kept[AT_UPPER]
    shifts = d_eps = 0.0
    for i in range(m if is_point else 0):
        pull = factor[i] * slopes[i]
        d_b = at_upper[i] = -2.0 * pull * at_upper[i]
        d_q2[i] -= pull
        d_shift[i] += d_b
        shifts += d_b
        d_eps += d_b * (upper[i] - center)
    for i in range(0 if is_point else m):
        d_a = at_lower[i] = factor[i] * at_lower[i]
        d_b = at_upper[i] = factor[i] * at_upper[i]
        d_q2[i] -= factor[i] * slopes[i]
        d_shift[i] += d_a + d_b
        shifts += d_a + d_b
        # A bound may be infinite where its gradient is zero.
        d_eps += d_a * (lower[i] - center if d_a != 0.0 else 0.0)
        d_eps += d_b * (upper[i] - center if d_b != 0.0 else 0.0)
    return shifts, d_eps
