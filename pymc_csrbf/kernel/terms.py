"""One component's part in a block's sums: its value at points, or its mass on intervals.

A component is several concentric *copies* with fixed relative `widths` (L,) and `heights` (L,),
which share its whitening. The way forward leaves in `kept` (3 + L, BLOCK) what the way back needs:
the derivatives in the gap and in the two ends' offsets, and then each copy at height 1.
"""

import math

import numpy as np

from pymc_csrbf.kernel.arithmetic import exact_depth, exact_offset
from pymc_csrbf.kernel.description import Kernel
from pymc_csrbf.kernel.jit import strict, vectorised
from pymc_csrbf.kernel.masses import clip, closed_form, edge_distance, slice_integrals, whole_slice
from pymc_csrbf.kernel.profile import phi, phi_slope

SLOPE, AT_LOWER, AT_UPPER, COPIES = range(4)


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

    `work` (5, BLOCK) is scratch space, which keeps the loops simple enough to vectorise.
    """
    slopes, at_lower, at_upper = kept[SLOPE], kept[AT_LOWER], kept[AT_UPPER]
    for i in range(m):
        slopes[i] = at_lower[i] = at_upper[i] = 0.0
    for copy in range(len(widths)):
        height, shrink, masses = heights[copy], 1.0 / widths[copy], kept[COPIES + copy]
        length, cut = widths[copy] / eps, 0
        for i in range(m):
            a = shrink * (shift[i] + eps * (lower[i] - center))
            b = shrink * (shift[i] + eps * (upper[i] - center))
            depth = 1.0 - shrink * shrink * q2[i]
            nearest = a if a > 0.0 else b if b < 0.0 else 0.0
            active = (nearest * nearest < depth) & (lower[i] < upper[i])
            cut += active & ((a > 0.0) | (b < 0.0) | (a * a < depth) | (b * b < depth))
            work[0, i], work[1, i], work[2, i] = a, b, depth if active else 0.0
        for i in range(m if cut else 0):
            depth = work[2, i]
            reach = math.sqrt(depth)
            a, b = clip(work[0, i], reach), clip(work[1, i], reach)
            work[3, i], slope, t_a, t_b = closed_form(kernel, a, b, 1.0 - depth)
            work[0, i] = phi(kernel, t_a) if abs(a) < reach else 0.0
            work[1, i] = phi(kernel, t_b) if abs(b) < reach else 0.0
            work[4, i] = slope
        for i in range(0 if cut else m):
            work[3, i], work[4, i] = whole_slice(kernel, 1.0 - work[2, i])
        for i in range(m if cut else 0):
            at_lower[i] -= height / eps * work[0, i]
            at_upper[i] += height / eps * work[1, i]
        for i in range(m):
            scale = length if work[2, i] > 0.0 else 0.0
            mass = masses[i] = scale * work[3, i]
            slopes[i] += height * shrink * shrink * scale * work[4, i]
            total[i] += height * mass
            size[i] += height * scale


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
