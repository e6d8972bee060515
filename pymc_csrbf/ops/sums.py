"""The fused sums over components: a mixture's density and its mass on an interval.

Shapes are `heights` (..., K), `centers` (..., K, d) and `whitening` (..., K, d, d). Where all
three are the same for every row, one compiled loop does the sum with no n × K temporary.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph import Apply, FunctionGraph, ancestors, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import AS_DIVISOR, AT_POINTS, C2, WRT_ROWS, Kernel, row_loop
from pymc_csrbf.ops import portable
from pymc_csrbf.ops.base import CompiledOp, Tensors, partial_pullback
from pymc_csrbf.ops.shapes import (
    as_rows,
    batch_zeros,
    core_of,
    flatten,
    is_shared,
    shaped_like,
    spread,
)
from pymc_csrbf.ops.slice_mass import masses

_CORE_NDIMS = (1, 2, 3)


_NO_BOUNDS, _NO_ROWS = "np.empty((0, 1))", "np.empty((0, 0))"


class _LogSum(CompiledOp):
    """``(*rows, heights, centers, whitening)`` to the log of a sum; shape (n,)."""

    loop = row_loop
    flags: int
    #: The gradients in the inputs before the heights, among the loop's results.
    row_gradients: tuple[str, ...]

    def arguments(self, inputs: Sequence[str], cotangent: str, flags: int = 0) -> list[str]:
        """Return expressions for the loop's arguments."""
        rows, *ends, heights, centers, whitening = inputs
        bounds = [f"{end}.reshape((1, len({end})))" for end in ends] or [_NO_BOUNDS] * 2
        mixture = "np.ones(1)", f"{heights}.reshape((len({heights}), 1))", centers, whitening
        return [rows, *bounds, *mixture, cotangent, _NO_ROWS, str(self.flags + flags)]

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs."""
        return self.arguments(inputs, _NO_ROWS), ["results[0][0]"]

    def output_shapes(self, shapes: Sequence[tuple]) -> list[tuple]:
        """Return the outputs' shapes."""
        return [tuple(shapes[0])[:1]]

    def gradient(self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable) -> Tensors:
        # Rows are usually data. Their gradient has an op of its own, which is then pruned.
        return [
            gradient
            for wrt_rows in (True, False)
            for gradient in SumGradient(self, wrt_rows)(cotangent, *inputs)[:-1]
        ]


class KernelSum(_LogSum):
    """The sum of the components' profiles at `points` (n, d)."""

    flags = AT_POINTS
    row_gradients = ("results[1]",)

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        points, heights, *geometry = inputs
        total = (
            heights * portable.profile(portable.squared_radii(points, *geometry), self.kernel)
        ).sum(-1)
        return [portable.safe_log(total)]


class SliceSum(_LogSum):
    """The sum of masses at `given` (n, d - 1), from `lower` to `upper` (1,) or (n,).

    With `as_divisor` the log of 0 is +inf. Subtracting it then needs no guard against NaN, which
    would make the cotangent depend on the result and so prevent `_sum_once`.
    """

    __props__ = ("kernel", "as_divisor")
    row_gradients = ("results[1]", "results[2][0]", "results[3][0]")

    def __init__(self, kernel: Kernel = C2, as_divisor: bool = False) -> None:
        self.kernel, self.as_divisor, self.flags = kernel, as_divisor, AS_DIVISOR * as_divisor

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        given, lower, upper, heights, *geometry = inputs
        offsets = portable.slices_at(given, *geometry).offsets(lower, upper)
        heights = heights / geometry[1][..., -1, -1]
        total = (heights * portable.slice_mass(*offsets, self.kernel)).sum(-1) + batch_zeros(
            (given, 1)
        )
        return [_log_mass(total, self.as_divisor)]


def _log_mass(total: TensorVariable, as_divisor: bool) -> TensorVariable:
    result = portable.safe_log(total)
    return pt.switch(total > 0, result, np.inf) if as_divisor else result


class SumGradient(CompiledOp):
    """``(cotangent, *inputs)`` to a sum's gradients in its rows, or in its components.

    The last output is the sum's own, which the loop finds on the way.
    """

    __props__ = ("forward", "wrt_rows")

    loop = row_loop

    def __init__(self, forward: _LogSum, wrt_rows: bool) -> None:
        self.kernel, self.forward, self.wrt_rows = forward.kernel, forward, wrt_rows

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs."""
        cotangent = f"{inputs[0]}.reshape((1, len({inputs[0]})))"
        arguments = self.forward.arguments(inputs[1:], cotangent, WRT_ROWS * self.wrt_rows)
        components = "results[4].ravel()", "results[5]", "results[6]"
        gradients = self.forward.row_gradients if self.wrt_rows else components
        return arguments, [*gradients, "results[0][0]"]

    def output_shapes(self, shapes: Sequence[tuple]) -> list[tuple]:
        """Return the outputs' shapes: each gradient has that of its input."""
        return [*map(tuple, shapes[1:-3] if self.wrt_rows else shapes[-3:]), tuple(shapes[1])[:1]]

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        gradients = partial_pullback(self.forward.portable, inputs[1:], inputs[:1])
        chosen = gradients[:-3] if self.wrt_rows else gradients[-3:]
        return [*chosen, *self.forward.portable(*inputs[1:])]


@node_rewriter([KernelSum, SliceSum])
def _sum_once(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Take a sum from its gradient's op, unless that op's cotangent depends on the sum."""
    for client, _ in fgraph.clients[node.inputs[-1]]:
        if (
            isinstance(client.op, SumGradient)
            and client.op.forward == node.op
            and client.inputs[1:] == node.inputs
            and node.outputs[0] not in ancestors(client.inputs[:1])
        ):
            return client.outputs[-1:]
    return None


# After equal inputs are merged, and before elementwise fusion ties a cotangent to the sum.
optdb.register("csrbf_sum_once", in2out(_sum_once), "fast_run", position=48.55)


def are_shared(*components: TensorVariable) -> bool:
    """Tell whether the heights, centres and whitening are the same for every row."""
    return all(map(is_shared, components, _CORE_NDIMS))


def _batch(components: Tensors, *rows: tuple[TensorVariable, int]) -> TensorVariable:
    return batch_zeros(*zip(components, _CORE_NDIMS, strict=True), *rows)


def log_kernel_sum(
    points: TensorVariable, *components: TensorVariable, kernel: Kernel = C2
) -> TensorVariable:
    """Return the log of ``sum_k heights[k] * phi_k(points)`` for `points` (..., d)."""
    if not are_shared(*components):
        return KernelSum(kernel).portable(points, *components)[0]
    flat = KernelSum(kernel)(as_rows(points), *map(core_of, components, _CORE_NDIMS))
    return shaped_like(flat, _batch(components, (points, 1)))


def log_slice_sum(
    given: TensorVariable | None,
    lower: TensorVariable,
    upper: TensorVariable,
    *components: TensorVariable,
    as_divisor: bool = False,
    kernel: Kernel = C2,
) -> TensorVariable:
    """Return the log of ``sum_k heights[k] * mass_k``, with whitened masses on [lower, upper]."""
    if not are_shared(*components):
        heights, *geometry = components
        each = masses(portable.slices_at(given, *geometry), lower, upper, kernel)
        return _log_mass((heights * each).sum(-1), as_divisor)
    batch = _batch(components, (lower, 0), (upper, 0), *([] if given is None else [(given, 1)]))
    bounds = [
        core_of(end, 0)[None] if is_shared(end, 0) else flatten(spread(end, 0, batch))
        for end in (lower, upper)
    ]
    if given is None:
        rows = pt.zeros((flatten(batch).shape[0], 0), "float64")
    else:
        rows = as_rows(spread(given, 1, batch))
    heights, centers, whitening = map(core_of, components, _CORE_NDIMS)
    heights = heights * whitening[:, -1, -1]
    flat = SliceSum(kernel, as_divisor)(rows, *bounds, heights, centers, whitening)
    return shaped_like(flat, batch)
