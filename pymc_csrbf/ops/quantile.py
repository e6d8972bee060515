"""Quantiles and draws of mixtures of slices."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import BELOW, DRAW, MASS_ROUNDING, Kernel, quantiles
from pymc_csrbf.ops import portable
from pymc_csrbf.ops.base import CompiledOp, Tensors, partial_pullback
from pymc_csrbf.ops.portable import Slices, least
from pymc_csrbf.ops.shapes import as_rows, batch_zeros, flatten, is_shared, shaped_like, spread
from pymc_csrbf.ops.slice_mass import masses

# A profile this low is within rounding of its edge.
_EDGE_DENSITY = 1e-55


def support(
    slices: Slices, present: TensorVariable, lower: TensorVariable, upper: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """Return the least and greatest value of the slices that are `present` (..., K)."""
    half_width = slices.half_width()
    # With none present the log-density is -inf anyway, and any finite answer will do.
    present = present | ~present.any(axis=-1, keepdims=True)
    low = least(pt.switch(present, slices.mid - half_width, np.inf))
    high = -least(pt.switch(present, -slices.mid - half_width, np.inf))
    return pt.switch(low > lower, low, lower), pt.switch(high < upper, high, upper)


def bracket(kernel: Kernel, *inputs: TensorVariable) -> Tensors:
    """Return the ends of the support, and each slice's mass, from `Quantile`'s inputs."""
    _, heights, *geometry, lower, upper = inputs
    whole = heights * masses(kernel, Slices(*geometry), lower, upper)
    return [*support(Slices(*geometry), whole > 0, lower, upper), whole]


def excess(
    kernel: Kernel, x: TensorVariable, whole: TensorVariable, *inputs: TensorVariable
) -> Tensors:
    """Return how far the mass below `x` exceeds its target.

    As in the loop, each slice contributes its smaller tail, which finds the true edge of a gap.
    """
    p, heights, *geometry, lower, upper = inputs
    below, above = (
        heights * masses(kernel, Slices(*geometry), *ends) for ends in ((lower, x), (x, upper))
    )
    target = p * whole.sum(-1)
    balance = pt.switch(below > above, whole, 0.0).sum(-1) - target
    balance = pt.switch(pt.abs(balance) <= MASS_ROUNDING * target, 0.0, balance)
    return [balance + pt.switch(below > above, -above, below).sum(-1)]


def movement(kernel: Kernel, x: TensorVariable, *inputs: TensorVariable) -> Tensors:
    """Return a quantity whose gradient in `inputs`, at the quantile `x`, is the quantile's."""
    p, heights, mid, epsilon, depth, lower, upper = inputs
    slices = Slices(mid, epsilon, depth)
    below, above = (heights * masses(kernel, slices, *ends) for ends in ((lower, x), (x, upper)))
    density = (heights * epsilon * portable.profile(slices.squared_radii(x), kernel)).sum(-1)
    shortfall = p * above.sum(-1) - (1.0 - p) * below.sum(-1)
    newton_step = shortfall / pt.switch(density > 0, density, 1.0)
    # At an edge the quantile moves with the edge.
    edges = mid + pt.switch(x[:, None] > mid, 1.0, -1.0) * slices.half_width()
    distance = pt.switch(below + above > 0, pt.abs(x[:, None] - edges), np.inf)
    edge = least(pt.switch(distance <= distance.min(-1, keepdims=True), edges, np.inf))
    edge = pt.switch(x <= lower, lower, pt.switch(x >= upper, upper, edge))
    interior = (density > _EDGE_DENSITY * (heights * epsilon).sum(-1)) & (p > 0) & (p < 1)
    return [pt.switch(interior, newton_step, edge)]


class Quantile(CompiledOp):
    """``(p, heights, mid, epsilon, depth, lower, upper) -> x``, shaped as in `kernel.quantiles`.

    The parameters have one row, or one for each `p`. It has no portable graph: JAX bisects.
    """

    loop = quantiles
    mode = BELOW

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs."""
        return [*inputs, str(self.mode)], ["results"]

    def output_shapes(self, shapes: Sequence[tuple]) -> list[tuple]:
        """Return the outputs' shapes."""
        return [tuple(shapes[0])]

    def gradient(self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable) -> Tensors:
        """Differentiate ``cdf(x) = p`` implicitly."""
        moved = partial(movement, self.kernel)
        return partial_pullback(moved, [*outputs, *inputs], [cotangent])[1:]


class Draw(Quantile):
    """Turn uniform numbers into draws; the loop inverts one slice, which is faster."""

    mode = DRAW


def invert(
    op: Quantile,
    p: TensorVariable,
    heights: TensorVariable,
    slices: Slices,
    lower: TensorVariable,
    upper: TensorVariable,
) -> TensorVariable:
    """Apply `Quantile` or `Draw` over any batch axes; `heights` weigh whitened masses."""
    components = pt.broadcast_arrays(heights, *slices)
    parameters = batch_zeros((components[0], 1), (lower, 0), (upper, 0))
    batch = parameters + batch_zeros((p, 0))
    rows = parameters if is_shared(parameters, 0) else batch
    flat = op(
        flatten(spread(p, 0, batch)),
        *(as_rows(spread(array, 1, rows)) for array in components),
        *(flatten(spread(bound, 0, rows)) for bound in (lower, upper)),
    )
    return shaped_like(flat, batch)
