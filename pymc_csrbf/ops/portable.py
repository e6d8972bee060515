"""The kernel's formulas as graphs of stock ops; everything broadcasts.

Each `pt.switch` guards its operands as well as its result, so that no derivative of any order
meets ``0 * inf``. They stand in for `pt.maximum`, whose gradient at a tie differs by back end.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import EDGE_TOLERANCE, Kernel, phi, phi_near_center, slice_primitives

# Keeps square roots differentiable at 0, and changes no value by more than rounding.
_TINY = 1e-24
# A whitened offset beyond every support, in place of an infinite one.
_FAR = 2.0
#: The depth of a one-dimensional component.
FULL_DEPTH = pt.constant(1.0, dtype="float64")


class Profile(NamedTuple):
    """A kernel, and the relative widths of each component's concentric copies."""

    kernel: Kernel
    widths: tuple[float, ...] = (1.0,)


class Slices(NamedTuple):
    """The middle, inverse radius and depth of each component's slice; shapes (..., K)."""

    mid: TensorVariable
    epsilon: TensorVariable
    depth: TensorVariable

    def copies(self, widths: Sequence[float]) -> "Slices":
        """Return the slices of each component's concentric copies; shapes (..., K, L)."""
        mid, epsilon, depth = map(pt.shape_padright, self)
        if len(widths) == 1:
            return Slices(mid, epsilon, depth)
        shrink = 1.0 / np.array(widths)
        return Slices(mid, epsilon * shrink, depth * shrink**2 + (1.0 - shrink**2))

    def half_width(self) -> TensorVariable:
        """Return half the length of each slice's support, or of the component where it misses."""
        return pt.sqrt(pt.switch(self.depth > 0, self.depth, 1.0)) / self.epsilon

    def squared_radii(self, value: TensorVariable) -> TensorVariable:
        """Return ``r**2`` at `value` (...); shape (..., K)."""
        return (1.0 - self.depth) + pt.sqr((value[..., None] - self.mid) * self.epsilon)

    def offsets(self, lower: TensorVariable, upper: TensorVariable) -> list[TensorVariable]:
        """Return the whitened ends and width of an interval (...), with the depth; (..., K)."""
        ends = [bound[..., None] for bound in (lower, upper)]
        finite = [pt.switch(pt.isinf(end), 0.0, end) for end in ends]
        a, b = (
            pt.switch(
                pt.isinf(end), pt.switch(end > 0, _FAR, -_FAR), (at - self.mid) * self.epsilon
            )
            for end, at in zip(ends, finite, strict=True)
        )
        unbounded = pt.isinf(ends[0]) | pt.isinf(ends[1])
        return [
            a,
            b,
            pt.switch(unbounded, b - a, (finite[1] - finite[0]) * self.epsilon),
            self.depth,
        ]


def safe_log(total: TensorVariable) -> TensorVariable:
    """Return the logarithm, with -inf and no gradient where `total` is not positive."""
    return pt.switch(total > 0, pt.log(pt.switch(total > 0, total, 1.0)), -np.inf)


def tail_powers(tail: TensorVariable, count: int) -> TensorVariable:
    """Return ``tail**j`` for j below `count`, on a new last axis, with derivatives at 0 too."""
    j, power = np.arange(count), tail[..., None]
    result = pt.switch(j & 1 > 0, power, 1.0)
    for bit in range(1, (count - 1).bit_length()):
        power = pt.sqr(power)
        result *= pt.switch(j >> bit & 1 > 0, power, 1.0)
    return result


def least(values: TensorVariable) -> TensorVariable:
    """Return the minimum over the last axis; unlike `pt.min`, ties share the gradient."""
    lowest = pt.eq(values, values.min(axis=-1, keepdims=True))
    return pt.switch(lowest, values, 0.0).sum(axis=-1) / lowest.sum(axis=-1)


def apply_matrix(matrix: TensorVariable, vector: TensorVariable) -> TensorVariable:
    """Return ``matrix @ vector`` for small matrices, over any batch axes."""
    return (matrix * vector[..., None, :]).sum(axis=-1)


def squared_radii(
    points: TensorVariable, centers: TensorVariable, whitening: TensorVariable
) -> TensorVariable:
    """Return ``r**2`` of `points` (..., d) in every component; shape (..., K)."""
    return pt.sqr(apply_matrix(whitening, points[..., None, :] - centers)).sum(axis=-1)


def slices_at(
    given: TensorVariable | None, centers: TensorVariable, whitening: TensorVariable
) -> Slices:
    """Slice the components at `given` (..., d - 1), which is None in one dimension."""
    mid, epsilon = centers[..., -1], whitening[..., -1, -1]
    if given is None or given.type.shape[-1] == 0:
        return Slices(mid, epsilon, FULL_DEPTH)
    z = apply_matrix(whitening[..., :-1], given[..., None, :] - centers[..., :-1])
    return Slices(mid - z[..., -1] / epsilon, epsilon, 1.0 - pt.sqr(z[..., :-1]).sum(axis=-1))


def profile(r2: TensorVariable, kernel: Kernel) -> TensorVariable:
    """Return the profile at the squared radius `r2`."""
    inside = r2 < 1.0 - EDGE_TOLERANCE
    r2 = pt.switch(inside, r2, 1.0)
    r = pt.sqrt(r2 + _TINY)
    return pt.switch(r2 < 0.25, phi_near_center(kernel, r, r2), phi(kernel, (1.0 - r2) / (1.0 + r)))


def edge_distance(gap: TensorVariable) -> TensorVariable:
    """Return ``1 - r`` from the gap ``1 - r**2``, or 0 beyond the edge."""
    gap = pt.switch(gap > 0, gap, 0.0)
    return gap / (1.0 + pt.sqrt(pt.switch(gap < 1, 1.0 - gap, _TINY)))


def _one_side(
    inner: TensorVariable, width: TensorVariable, depth: TensorVariable, kernel: Kernel
) -> TensorVariable:
    """Integrate the profile over ``0 <= inner <= u <= inner + width``."""
    active = (width > 0) & (depth - pt.sqr(inner) > EDGE_TOLERANCE)
    depth, inner = pt.switch(active, depth, 0.5), pt.switch(active, inner, 0.0)
    reach = pt.sqrt(depth) - inner
    width = pt.switch(active & (width < reach), width, reach)
    q2 = 1.0 - depth

    nodes, weights = kernel.slice_rule
    u = inner[..., None] + width[..., None] * nodes
    quadrature = width * (weights * profile(q2[..., None] + pt.sqr(u), kernel)).sum(axis=-1)

    def primitive(u: TensorVariable) -> TensorVariable:
        # Not a sum: a compiler would fold the constant into the 1 of ``1 - depth``, and lose it.
        q2_above_0 = pt.switch(q2 > _TINY, q2, _TINY)
        r = pt.sqrt(q2_above_0 + pt.sqr(u))
        return slice_primitives(kernel, u, r, q2, pt.log(r + u) - 0.5 * pt.log(q2_above_0))[0]

    short = pt.sqr(width) <= kernel.slice_reach**2 * (q2 + pt.sqr(inner))
    # With q = 0 the integrand is a polynomial, for which the rule is exact.
    mass = pt.switch(short | pt.eq(q2, 0), quadrature, primitive(inner + width) - primitive(inner))
    return pt.switch(active, mass, 0.0)


def _sides(a: TensorVariable, b: TensorVariable, width: TensorVariable, ndim: int) -> tuple:
    """Return the inner end and width of the right side and the mirrored left one, on axis 0."""
    right = pt.constant(np.reshape([True, False], (2, *[1] * max(a.ndim, b.ndim, ndim))))
    near, far = pt.switch(right, a, -b), pt.switch(right, b, -a)
    return pt.switch(near >= 0, near, 0.0), pt.switch(near >= 0, width, far)


def slice_mass(
    a: TensorVariable,
    b: TensorVariable,
    width: TensorVariable,
    depth: TensorVariable,
    kernel: Kernel,
) -> TensorVariable:
    """Return the whitened mass between the offsets `a` and ``b = a + width``."""
    inner, width = _sides(a, b, width, depth.ndim)
    return _one_side(inner, width, depth, kernel).sum(axis=0)


def line_mass(
    a: TensorVariable, b: TensorVariable, width: TensorVariable, kernel: Kernel
) -> TensorVariable:
    """Return `slice_mass` at full depth, where a short rule is exact."""
    inner, width = _sides(a, b, width, 0)
    room = pt.switch((inner < 1) & (width > 0), 1.0 - inner, 0.0)
    width = pt.switch((width > 0) & (width < room), width, room)
    rule = zip(*kernel.polynomial_rule, strict=True)
    return (width * sum(weight * phi(kernel, room - width * x) for x, weight in rule)).sum(axis=0)
