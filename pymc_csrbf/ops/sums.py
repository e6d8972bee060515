"""The fused sums over components: a mixture's density and its mass on an interval.

Shapes are `heights` (..., K, L), for L concentric copies, `centers` (..., K, d) and `whitening`
(..., K, d, d). Where all three are the same for every row, one compiled loop does the sum with no
n × K temporary.
"""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph import Apply, FunctionGraph, ancestors, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import AS_DIVISOR, AT_POINTS, WRT_ROWS, Loop, row_loop
from pymc_csrbf.ops import portable
from pymc_csrbf.ops.base import CompiledOp, Tensors, partial_pullback
from pymc_csrbf.ops.portable import Profile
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

_CORE_NDIMS = (2, 2, 3)
_NO_BOUNDS, _NO_ROWS = "np.empty((0, 1))", "np.empty((0, 0))"


class RowOp(CompiledOp):
    """An op that gives one number a row.

    Its last `n_parameters` inputs describe the components.
    """

    __props__: tuple[str, ...] = ("profile",)
    n_parameters = 3

    def __init__(self, profile: Profile) -> None:
        self.profile, self.kernel = profile, profile.kernel
        self.widths_source = f"np.array({profile.widths})"

    def call_back(
        self, cotangent: str, inputs: Sequence[str], wrt_rows: bool
    ) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs, for `RowGradient`."""
        raise NotImplementedError

    def output_shapes(self, shapes: Sequence[tuple]) -> list[tuple]:
        """Return the outputs' shapes."""
        return [tuple(shapes[0])[:1]]

    def gradient(self, inputs: Tensors, outputs: Tensors, cotangent: TensorVariable) -> Tensors:
        """Give the rows, which are usually data, a gradient op of their own that can be pruned."""
        return [
            gradient
            for wrt_rows in (True, False)
            for gradient in RowGradient(self, wrt_rows)(cotangent, *inputs)[:-1]
        ]


class RowGradient(CompiledOp):
    """``(cotangent, *inputs)`` to a `RowOp`'s gradients in its rows, or in its components.

    The last output is that op's own, which the loop finds on the way.
    """

    __props__ = ("forward", "wrt_rows")

    def __init__(self, forward: RowOp, wrt_rows: bool) -> None:
        self.kernel, self.forward, self.wrt_rows = forward.kernel, forward, wrt_rows

    @property
    def loop(self) -> Loop:  # type: ignore[override]
        """The forward op's loop."""
        return self.forward.loop

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs."""
        return self.forward.call_back(inputs[0], inputs[1:], self.wrt_rows)

    def output_shapes(self, shapes: Sequence[tuple]) -> list[tuple]:
        """Return the outputs' shapes: each gradient has that of its input."""
        return [*map(tuple, self._chosen(shapes[1:])), tuple(shapes[1])[:1]]

    def _chosen(self, by_input: Sequence) -> Sequence:
        count = self.forward.n_parameters
        return by_input[:-count] if self.wrt_rows else by_input[-count:]

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        gradients = partial_pullback(self.forward.portable, inputs[1:], inputs[:1])
        return [*self._chosen(gradients), *self.forward.portable(*inputs[1:])]


@node_rewriter([RowOp])
def _pass_once(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable] | None:
    """Take a result from its gradient's op, unless that op's cotangent depends on the result."""
    for client, _ in fgraph.clients[node.inputs[-1]]:
        if (
            isinstance(client.op, RowGradient)
            and client.op.forward == node.op
            and client.inputs[1:] == node.inputs
            and node.outputs[0] not in ancestors(client.inputs[:1])
        ):
            return client.outputs[-1:]
    return None


# After equal inputs are merged, and before elementwise fusion ties a cotangent to the result.
optdb.register("csrbf_pass_once", in2out(_pass_once), "fast_run", position=48.55)


class _LogSum(RowOp):
    """``(*rows, heights, centers, whitening)`` to the log of a sum; shape (n,)."""

    loop = row_loop
    flags: int
    #: The gradients in the inputs before the heights, among the loop's results.
    row_gradients: tuple[str, ...]

    def _arguments(self, inputs: Sequence[str], cotangent: str, flags: int = 0) -> list[str]:
        rows, *ends = inputs[:-3]
        bounds = [f"{end}.reshape((1, len({end})))" for end in ends] or [_NO_BOUNDS] * 2
        mixture = self.widths_source, *inputs[-3:]
        return [rows, *bounds, *mixture, cotangent, _NO_ROWS, str(self.flags + flags)]

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs."""
        return self._arguments(inputs, _NO_ROWS), ["results[0][0]"]

    def call_back(
        self, cotangent: str, inputs: Sequence[str], wrt_rows: bool
    ) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs, for `RowGradient`."""
        cotangent = f"{cotangent}.reshape((1, len({cotangent})))"
        gradients = (
            self.row_gradients if wrt_rows else ("results[4][0]", "results[5]", "results[6]")
        )
        return self._arguments(inputs, cotangent, WRT_ROWS * wrt_rows), [
            *gradients,
            "results[0][0]",
        ]


class KernelSum(_LogSum):
    """The sum of the components' profiles at `points` (n, d)."""

    flags = AT_POINTS
    row_gradients = ("results[1]",)

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        points, heights, *geometry = inputs
        r2 = portable.squared_radii(points, *geometry)[..., None] / np.square(self.profile.widths)
        return [portable.safe_log((heights * portable.profile(r2, self.kernel)).sum((-2, -1)))]


class SliceSum(_LogSum):
    """The sum of masses at `given` (n, d - 1), from `lower` to `upper` (1,) or (n,).

    With `as_divisor` the log of 0 is +inf. Subtracting it then needs no guard against NaN, which
    would make the cotangent depend on the result and so prevent `_pass_once`.
    """

    __props__ = ("profile", "as_divisor")
    row_gradients = ("results[1]", "results[2][0]", "results[3][0]")

    def __init__(self, profile: Profile, as_divisor: bool = False) -> None:
        super().__init__(profile)
        self.as_divisor, self.flags = as_divisor, AS_DIVISOR * as_divisor

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        given, lower, upper, heights, *geometry = inputs
        copies = portable.slices_at(given, *geometry).copies(self.profile.widths)
        a, b, width, depth = copies.offsets(lower[:, None], upper[:, None])
        each = portable.slice_mass(a, b, width, depth, self.kernel)
        total = (heights * each / copies.epsilon).sum((-2, -1)) + batch_zeros((given, 1))
        return [_log_mass(total, self.as_divisor)]


def _log_mass(total: TensorVariable, as_divisor: bool) -> TensorVariable:
    result = portable.safe_log(total)
    return pt.switch(total > 0, result, np.inf) if as_divisor else result


def _are_shared(*components: TensorVariable) -> bool:
    return all(map(is_shared, components, _CORE_NDIMS))


def _batch(components: Tensors, *rows: tuple[TensorVariable, int]) -> TensorVariable:
    return batch_zeros(*zip(components, _CORE_NDIMS, strict=True), *rows)


def log_kernel_sum(
    profile: Profile, points: TensorVariable, *components: TensorVariable
) -> TensorVariable:
    """Return the log of the sum of ``heights * phi`` at `points` (..., d)."""
    if not _are_shared(*components):
        return KernelSum(profile).portable(points, *components)[0]
    flat = KernelSum(profile)(as_rows(points), *map(core_of, components, _CORE_NDIMS))
    return shaped_like(flat, _batch(components, (points, 1)))


def log_slice_sum(
    profile: Profile,
    given: TensorVariable | None,
    lower: TensorVariable,
    upper: TensorVariable,
    *components: TensorVariable,
    as_divisor: bool = False,
) -> TensorVariable:
    """Return the log of the integral of the sum of ``heights * phi`` over [lower, upper]."""
    if not _are_shared(*components):
        heights, *geometry = components
        copies = portable.slices_at(given, *geometry).copies(profile.widths)
        each = masses(profile.kernel, copies, lower[..., None], upper[..., None]) / copies.epsilon
        return _log_mass((heights * each).sum((-2, -1)), as_divisor)
    batch = _batch(components, (lower, 0), (upper, 0), *([] if given is None else [(given, 1)]))
    bounds = [
        core_of(end, 0)[None] if is_shared(end, 0) else flatten(spread(end, 0, batch))
        for end in (lower, upper)
    ]
    if given is None:
        rows = pt.zeros((flatten(batch).shape[0], 0), "float64")
    else:
        rows = as_rows(spread(given, 1, batch))
    flat = SliceSum(profile, as_divisor)(rows, *bounds, *map(core_of, components, _CORE_NDIMS))
    return shaped_like(flat, batch)
