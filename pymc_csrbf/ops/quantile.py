"""Quantiles and draws of mixtures of slices."""

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel.quantiles import MASS_ROUNDING, draws, quantiles
from pymc_csrbf.ops import portable
from pymc_csrbf.ops.base import CompiledOp, Tensors, partial_pullback
from pymc_csrbf.ops.portable import Slices
from pymc_csrbf.ops.shapes import as_rows, batch_zeros, is_shared, shaped_like, spread
from pymc_csrbf.ops.slice_mass import masses

_BISECTIONS = 60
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


def least(values: TensorVariable) -> TensorVariable:
    """Return the minimum over the last axis; unlike `pt.min`, ties share the gradient."""
    least = pt.eq(values, values.min(axis=-1, keepdims=True))
    return pt.switch(least, values, 0.0).sum(axis=-1) / least.sum(axis=-1)


def _newton_step(x: TensorVariable, *inputs: TensorVariable) -> Tensors:
    """Return a step from the quantile `x`: of length 0, but with the quantile's gradient."""
    p, heights, mid, epsilon, depth, lower, upper = inputs
    slices = Slices(mid, epsilon, depth)
    below, above = (heights * masses(slices, *ends) for ends in ((lower, x), (x, upper)))
    excess = (1.0 - p) * below.sum(-1) - p * above.sum(-1)
    density = (heights * epsilon * portable.profile(slices.squared_radii(x))).sum(-1)
    step = (disconnected_grad(excess) - excess) / pt.switch(density > 0, density, 1.0)
    # At an edge the quantile moves with the edge.
    distance = pt.abs(pt.abs(x[:, None] - mid) - slices.half_width())
    distance = pt.switch(below + above > 0, distance, np.inf)
    edges = mid + pt.sign(x[:, None] - mid) * slices.half_width()
    edge = least(pt.switch(distance <= distance.min(-1, keepdims=True), edges, np.inf))
    edge = pt.switch(x <= lower, lower, pt.switch(x >= upper, upper, edge))
    interior = (density > _EDGE_DENSITY * (heights * epsilon).sum(-1)) & (p > 0) & (p < 1)
    return [pt.switch(interior, step, edge - disconnected_grad(edge))]


class Quantile(CompiledOp):
    """``(p, heights, mid, epsilon, depth, lower, upper) -> x``, shaped as in `kernel.quantiles`.

    The parameters have one row, or one for each `p`.
    """

    loop = quantiles
    results = ((None, 0),)
    flags = (False,)

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the quantile by bisection, with its gradient."""
        p, heights, mid, epsilon, depth, lower, upper = map(disconnected_grad, inputs)
        slices = Slices(mid, epsilon, depth)
        whole = heights * portable.slice_mass(*slices.offsets(lower, upper))
        low, high = support(slices, whole > 0, lower, upper)

        def halve(step: TensorVariable, x: TensorVariable) -> TensorVariable:
            trial = x - step * (high - low)
            ends = pt.stack(pt.broadcast_arrays(lower, trial, upper))
            below, above = heights * portable.slice_mass(*slices.offsets(ends[:-1], ends[1:]))
            # As in the loop, each slice contributes its smaller tail, to find the edge of a gap.
            target = p * whole.sum(-1)
            balance = pt.switch(below > above, whole, 0.0).sum(-1) - target
            balance = pt.switch(pt.abs(balance) <= MASS_ROUNDING * target, 0.0, balance)
            excess = balance + pt.switch(below > above, -above, below).sum(-1)
            return pt.switch(excess >= 0, trial, x)

        steps = pt.constant(0.5 ** np.arange(1, _BISECTIONS + 1))
        x = pytensor.scan(halve, steps, pt.second(p, high), return_updates=False)[-1]
        x = disconnected_grad(pt.switch(p > 0, pt.switch(p < 1, x, high), low))
        x = pt.switch(whole.sum(-1) > 0, x, np.nan)
        return [x + _newton_step(x, *inputs)[0]]

    def gradient(self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable) -> Tensors:
        """Differentiate ``cdf(x) = p`` implicitly."""
        return partial_pullback(_newton_step, [*outputs, *inputs], [cotangent])[1:]


class Draw(Quantile):
    """Turn uniform numbers into draws; the loop inverts one slice, which is faster."""

    loop = draws
    flags = ()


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
        spread(p, 0, batch).ravel(),
        *(as_rows(spread(array, 1, rows)) for array in components),
        *(spread(bound, 0, rows).ravel() for bound in (lower, upper)),
    )
    return shaped_like(flat, batch)
