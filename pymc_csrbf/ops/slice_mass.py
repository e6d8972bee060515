"""The mass of slices over intervals, element by element."""

from collections.abc import Sequence
from functools import partial

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import Kernel, slice_masses
from pymc_csrbf.ops import portable
from pymc_csrbf.ops.base import CompiledOp, Tensors, partial_pullback
from pymc_csrbf.ops.portable import Slices
from pymc_csrbf.ops.shapes import flatten, shaped_like


class SliceMass(CompiledOp):
    """``(a, b, width, depth) -> (mass, d_a, d_b, d_depth)``, all of shape (n,).

    `width` is ``b - a`` without its rounding, so the ends carry its gradient.
    """

    loop = slice_masses

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs."""
        return inputs, [f"results[{i}]" for i in range(4)]

    def output_shapes(self, shapes: Sequence[tuple]) -> list[tuple]:
        """Return the outputs' shapes."""
        return [tuple(shapes[0])] * 4

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        a, b, width, depth = inputs
        at_a, at_b = (
            pt.switch(width > 0, portable.profile(1.0 - depth + pt.sqr(end), self.kernel), 0.0)
            for end in (a, b)
        )
        mass = partial(portable.slice_mass, kernel=self.kernel)
        d_depth = partial_pullback(lambda *x: [mass(*x)], inputs, [pt.ones_like(a)])
        return [mass(*inputs), -at_a, at_b, d_depth[-1]]

    def gradient(self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable) -> Tensors:
        """Use the derivatives that the loop computed along the way."""
        _, d_a, d_b, d_depth = outputs
        return [cotangent * d_a, cotangent * d_b, pt.zeros_like(inputs[2]), cotangent * d_depth]


def masses(
    kernel: Kernel, slices: Slices, lower: TensorVariable, upper: TensorVariable
) -> TensorVariable:
    """Return each slice's whitened mass between `lower` and `upper` (...); shape (..., K)."""
    arrays = pt.broadcast_arrays(*slices.offsets(lower, upper))
    return shaped_like(SliceMass(kernel)(*map(flatten, arrays))[0], arrays[0])
