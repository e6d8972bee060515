"""Inverting Cholesky factors. In stock ops this is a third of a model's nodes to compile."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import C2, whitening_loop
from pymc_csrbf.ops.base import CompiledOp, Tensors, partial_pullback
from pymc_csrbf.ops.shapes import target_last


class Whitening(CompiledOp):
    """Factors (K, d, d) to their inverses; or, with a cotangent too, to its gradient in them."""

    __props__ = ("moves_target",)
    loop = whitening_loop

    def __init__(self, moves_target: bool) -> None:
        self.kernel, self.moves_target = C2, moves_target

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs."""
        arrays = [*inputs, "np.empty((0, 0, 0))"][:2]
        return [*arrays, str(int(self.moves_target))], [f"results[{len(inputs) - 1}]"]

    def output_shapes(self, shapes: Sequence[tuple]) -> list[tuple]:
        """Return the outputs' shapes."""
        return [tuple(shapes[0])]

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        factors, *cotangent = inputs
        if cotangent:
            return partial_pullback(self.portable, [factors], cotangent)
        identity = pt.eye(factors.type.shape[-1] or factors.shape[-1], dtype=factors.dtype)
        entries = pt.eq(pt.triu(factors, 1), 0) & (pt.abs(factors) < np.inf)
        valid = entries.all(axis=-1) & ((factors * identity).sum(axis=-1) > 0)
        valid = valid.all(axis=-1)[..., None, None]
        safe = pt.switch(valid, factors, identity)
        inverse = pt.linalg.solve_triangular(safe, identity, lower=True)
        inverse = pt.specify_shape(inverse, factors.type.shape)
        return [pt.switch(valid, _rotated(inverse) if self.moves_target else inverse, np.nan)]

    def gradient(self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable) -> Tensors:
        """Use the loop for the first derivative."""
        if len(inputs) == 1:
            return [self(*inputs, cotangent)]
        return super().gradient(inputs, outputs, cotangent)


def _rotated(whitening: TensorVariable) -> TensorVariable:
    """Return the triangular whitening with coordinate 0 last, by rotations in closed form."""
    column = whitening[..., 0, None]
    sums = pt.cumsum(column * whitening, axis=-2)
    norms = pt.sqrt(sums[..., 0, None])
    earlier = norms[..., :-1, :]
    rows = earlier * whitening[..., 1:, :] - column[..., 1:, :] * sums[..., :-1, :] / earlier
    rows = (sums / norms)[..., :-1, :].set(rows / norms[..., 1:, :])
    return pt.specify_shape(pt.tril(target_last(rows)), whitening.type.shape)


def invert_lower(factors: TensorVariable, moves_target: bool = False) -> TensorVariable:
    """Invert Cholesky factors (..., d, d), perhaps with coordinate 0 last; anything else is NaN."""
    op, batch = Whitening(moves_target), factors.type.broadcastable[:-3]
    if not all(batch):
        return op.portable(factors)[0].astype(factors.dtype)
    stack = pt.atleast_Nd(factors.squeeze(tuple(range(len(batch)))), n=3)
    result = op(stack).astype(factors.dtype)
    return result.squeeze(0) if factors.ndim == 2 else pt.atleast_Nd(result, n=factors.ndim)
