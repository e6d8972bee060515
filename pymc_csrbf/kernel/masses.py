"""The mass of one slice over an interval, to full relative precision."""

import math

import numpy as np

from pymc_csrbf.kernel.arithmetic import log_quotient, snap_to_edge
from pymc_csrbf.kernel.compiler import KERNEL, floats, inline, loop, outputs, strict
from pymc_csrbf.kernel.description import Kernel
from pymc_csrbf.kernel.profile import phi, phi_slope, rules, slice_primitives

#: The least squared distance of a slice from its component's centre, which keeps logs finite.
TINY_SQUARE = 1e-40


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
def closed_form(kernel: Kernel, a: float, b: float, q2: float) -> tuple[float, float, float, float]:
    """Return the mass, its slope in the depth, and ``1 - r`` at both ends. Branch-free.

    The offsets ``a <= b`` must lie within the support. The precision is absolute, not relative.
    """
    q2 = max(TINY_SQUARE, q2)
    r_a, r_b = math.sqrt(q2 + a * a), math.sqrt(q2 + b * b)
    # exp(asinh(u / q)) is (r + u) / q, or q / (r - u) without cancellation for u < 0.
    far_a, far_b = r_a + abs(a), r_b + abs(b)
    numerator = (far_b if b >= 0.0 else q2) * (1.0 if a >= 0.0 else far_a)
    denominator = (1.0 if b >= 0.0 else far_b) * (far_a if a >= 0.0 else q2)
    mass_b, slope_b = slice_primitives(kernel, b, r_b, q2, log_quotient(numerator, denominator))
    mass_a, slope_a = slice_primitives(kernel, a, r_a, q2, 0.0)
    return mass_b - mass_a, slope_b - slope_a, 1.0 - r_a, 1.0 - r_b


@strict
def _one_side(
    kernel: Kernel,
    inner: float,
    inner_gap: float,
    outer: float,
    outer_gap: float,
    width: float,
    depth: float,
) -> tuple[float, float]:
    """Integrate over ``0 <= inner <= u <= outer``."""
    if inner_gap <= 0.0:
        return 0.0, 0.0
    if outer_gap <= 0.0:
        outer = math.sqrt(depth)
        width = inner_gap / (outer + inner)
    exact_nodes, exact_weights, nodes, weights, reach = rules(kernel)
    if depth == 1.0:
        nodes, weights = exact_nodes, exact_weights
    elif width * width > reach * reach * (1.0 - inner_gap):
        mass, slope, _, _ = closed_form(kernel, inner, outer, 1.0 - depth)
        return mass, slope
    mass = slope = 0.0
    # Nodes are measured inwards from the outer end, so that every term is positive.
    for j in range(len(nodes)):
        step = width * nodes[j]
        if depth == 1.0:
            t = outer_gap / (1.0 + outer) + step
        else:
            t = edge_distance(outer_gap + step * (2.0 * outer - step))
        mass += weights[j] * phi(kernel, t)
        slope += weights[j] * phi_slope(kernel, t)
    return width * mass, width * slope


@strict
def slice_integrals(
    kernel: Kernel, a: float, gap_a: float, b: float, gap_b: float, width: float, depth: float
) -> tuple[float, float]:
    """Return the mass between the offsets `a` and `b`, and its slope in the depth.

    The gaps and ``width = b - a`` are passed in because the caller can compute them without
    the cancellation that the offsets have already suffered.
    """
    if not (depth > 0.0 and width > 0.0):
        return 0.0, 0.0
    mass = slope = 0.0
    # The right side, and then the left one in a mirror.
    for _ in range(2):
        if b > 0.0:
            inner, inner_gap, length = (a, gap_a, width) if a >= 0.0 else (0.0, depth, b)
            side = _one_side(kernel, inner, inner_gap, b, gap_b, length, depth)
            mass, slope = mass + side[0], slope + side[1]
        a, gap_a, b, gap_b = -b, gap_b, -a, gap_a
    return mass, slope


@strict
def interval_mass(
    kernel: Kernel, lower: float, upper: float, mid: float, epsilon: float, depth: float
) -> float:
    """Return the whitened mass over [lower, upper] of the slice whose middle is at `mid`."""
    a, b = (lower - mid) * epsilon, (upper - mid) * epsilon
    width = (upper - lower) * epsilon
    return slice_integrals(kernel, a, gap_at(a, depth), b, gap_at(b, depth), width, depth)[0]


@loop(KERNEL, floats(1), floats(1), floats(1), floats(1), returns=outputs(1, 1, 1, 1))
def slice_masses(
    kernel: Kernel, a: np.ndarray, b: np.ndarray, width: np.ndarray, depth: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return masses between offsets, and their derivatives in `a`, `b` and `depth`; all (n,)."""
    n = len(a)
    mass, d_a, d_b, d_depth = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for i in range(n):
        gap_a, gap_b = gap_at(a[i], depth[i]), gap_at(b[i], depth[i])
        mass[i], d_depth[i] = slice_integrals(kernel, a[i], gap_a, b[i], gap_b, width[i], depth[i])
        d_a[i] = -phi(kernel, edge_distance(gap_a)) if width[i] > 0.0 else 0.0
        d_b[i] = phi(kernel, edge_distance(gap_b)) if width[i] > 0.0 else 0.0
    return mass, d_a, d_b, d_depth


def masses_between(
    kernel: Kernel, lower: float, upper: float, center: np.ndarray, epsilon: np.ndarray
) -> np.ndarray:
    """Return the masses on [lower, upper] of one-dimensional components of height 1."""
    center, epsilon = np.broadcast_arrays(center, epsilon)
    a, b, width = (np.ravel(x * epsilon) for x in (lower - center, upper - center, upper - lower))
    return slice_masses(kernel, a, b, width, np.ones(len(a)))[0].reshape(center.shape) / epsilon
