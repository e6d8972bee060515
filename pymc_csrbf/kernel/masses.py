"""The mass of one slice over an interval, to full relative precision."""

import math

import numpy as np

from pymc_csrbf.kernel.arithmetic import log_quotient, snap_to_edge
from pymc_csrbf.kernel.jit import floats, inline, loop, strict
from pymc_csrbf.kernel.profile import (
    POLYNOMIAL_RULE,
    SLICE_RULE,
    SLICE_RULE_REACH,
    phi,
    phi_slope,
    slice_primitives,
)

_POLYNOMIAL_NODES, _POLYNOMIAL_WEIGHTS = POLYNOMIAL_RULE
_SLICE_NODES, _SLICE_WEIGHTS = SLICE_RULE


@inline
def edge_distance(gap: float) -> float:
    """Return ``1 - r`` from the gap ``1 - r**2``."""
    return gap / (1.0 + math.sqrt(abs(1.0 - gap)))


@inline
def gap_at(offset: float, depth: float) -> float:
    """Return the gap at an offset along a slice, or 0 outside its support."""
    half_width = math.sqrt(depth if depth > 0.0 else 0.0)
    return snap_to_edge((half_width - offset) * (half_width + offset), offset)


@inline
def clip(offset: float, limit: float) -> float:
    """Return the offset, kept within ``±limit``."""
    offset = offset if offset > -limit else -limit
    return offset if offset < limit else limit


@inline
def closed_form(a: float, b: float, q2: float) -> tuple[float, float, float, float]:
    """Return the mass, its slope in the depth, and ``1 - r`` at both ends. Branch-free.

    The offsets ``a <= b`` must lie within the support. The precision is absolute, not relative.
    """
    q2 = q2 if q2 > 1e-40 else 1e-40
    r_a, r_b = math.sqrt(q2 + a * a), math.sqrt(q2 + b * b)
    # exp(asinh(u / q)) is (r + u) / q, or q / (r - u) without cancellation for u < 0.
    far_a, far_b = r_a + abs(a), r_b + abs(b)
    numerator = (far_b if b >= 0.0 else q2) * (1.0 if a >= 0.0 else far_a)
    denominator = (1.0 if b >= 0.0 else far_b) * (far_a if a >= 0.0 else q2)
    mass_b, slope_b = slice_primitives(b, r_b, q2, log_quotient(numerator, denominator))
    mass_a, slope_a = slice_primitives(a, r_a, q2, 0.0)
    return mass_b - mass_a, slope_b - slope_a, 1.0 - r_a, 1.0 - r_b


@inline
def whole_slice(q2: float) -> tuple[float, float]:
    """Return the first two of `closed_form` for a slice that no bound cuts, at half the cost."""
    q2 = q2 if q2 > 1e-40 else 1e-40
    u = math.sqrt(1.0 - q2)
    mass, slope = slice_primitives(u, 1.0, q2, 0.5 * log_quotient((1.0 + u) * (1.0 + u), q2))
    return 2.0 * mass, 2.0 * slope


@strict
def _one_side(
    inner: float, inner_gap: float, outer: float, outer_gap: float, width: float, depth: float
) -> tuple[float, float]:
    """Integrate over ``0 <= inner <= u <= outer``."""
    if inner_gap <= 0.0:
        return 0.0, 0.0
    if outer_gap <= 0.0:
        outer = math.sqrt(depth)
        width = inner_gap / (outer + inner)
    mass = slope = 0.0
    # Nodes are measured inwards from the outer end, so that every term is positive.
    if depth == 1.0:
        outer_t = outer_gap / (1.0 + outer)
        for j in range(len(_POLYNOMIAL_NODES)):
            t = outer_t + width * _POLYNOMIAL_NODES[j]
            mass += _POLYNOMIAL_WEIGHTS[j] * phi(t)
            slope += _POLYNOMIAL_WEIGHTS[j] * phi_slope(t)
    elif width * width <= SLICE_RULE_REACH**2 * (1.0 - inner_gap):
        for j in range(len(_SLICE_NODES)):
            step = width * _SLICE_NODES[j]
            t = edge_distance(outer_gap + step * (2.0 * outer - step))
            mass += _SLICE_WEIGHTS[j] * phi(t)
            slope += _SLICE_WEIGHTS[j] * phi_slope(t)
    else:
        return closed_form(inner, outer, 1.0 - depth)[:2]
    return width * mass, width * slope


@strict
def slice_integrals(
    a: float, gap_a: float, b: float, gap_b: float, width: float, depth: float
) -> tuple[float, float]:
    """Return the mass between the offsets `a` and `b`, and its slope in the depth.

    The gaps and ``width = b - a`` are passed in because the caller can compute them without
    the cancellation that the offsets have already suffered.
    """
    if not (depth > 0.0 and width > 0.0):
        return 0.0, 0.0
    if a >= 0.0:
        return _one_side(a, gap_a, b, gap_b, width, depth)
    if b <= 0.0:
        return _one_side(-b, gap_b, -a, gap_a, width, depth)
    left = _one_side(0.0, depth, -a, gap_a, -a, depth)
    right = _one_side(0.0, depth, b, gap_b, b, depth)
    return left[0] + right[0], left[1] + right[1]


@strict
def interval_mass(lower: float, upper: float, mid: float, epsilon: float, depth: float) -> float:
    """Return the whitened mass over [lower, upper] of the slice whose middle is at `mid`."""
    a, b = (lower - mid) * epsilon, (upper - mid) * epsilon
    width = (upper - lower) * epsilon
    return slice_integrals(a, gap_at(a, depth), b, gap_at(b, depth), width, depth)[0]


@loop(floats(1), floats(1), floats(1), floats(1))
def slice_masses(
    a: np.ndarray, b: np.ndarray, width: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return masses between offsets, and their derivatives in `a`, `b` and `depth`; all (n,)."""
    n = len(a)
    mass, d_a, d_b, d_depth = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        gap_a, gap_b = gap_at(a[i], depth[i]), gap_at(b[i], depth[i])
        mass[i], d_depth[i] = slice_integrals(a[i], gap_a, b[i], gap_b, width[i], depth[i])
        d_a[i] = -phi(edge_distance(gap_a)) if width[i] > 0.0 else 0.0
        d_b[i] = phi(edge_distance(gap_b)) if width[i] > 0.0 else 0.0
    return mass, d_a, d_b, d_depth
