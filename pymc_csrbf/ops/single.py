"""The log-density of one truncated component, whose parameters may differ by row."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import WRT_ROWS, single_loop
from pymc_csrbf.ops import portable
from pymc_csrbf.ops.base import Tensors
from pymc_csrbf.ops.portable import Profile, Slices
from pymc_csrbf.ops.shapes import batch_zeros, flatten, is_shared, long_axes, shaped_like, spread
from pymc_csrbf.ops.sums import RowOp


class SingleDensity(RowOp):
    """``(value, lower, upper, center, epsilon, tail)``, each (1,) or (n,), to log-densities."""

    loop = single_loop

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs."""
        return [*inputs, self.widths_source, "np.empty(0)", "0"], ["results[0]"]

    def call_back(
        self, cotangent: str, inputs: Sequence[str], wrt_rows: bool
    ) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs, for `RowGradient`."""
        arguments = [*inputs, self.widths_source, cotangent, str(WRT_ROWS * wrt_rows)]
        return arguments, [f"results[{i}]" for i in (1, 2, 3, 0)]

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        value, lower, upper, center, epsilon, tail = inputs
        kernel, widths = self.profile
        shares = portable.tail_powers(tail, len(widths))
        copies = Slices(center[:, None], epsilon[:, None] / np.array(widths), portable.FULL_DEPTH)
        heights = shares * copies.epsilon * portable.profile(copies.squared_radii(value), kernel)
        a, b, width, _ = copies.offsets(lower, upper)
        mass = (shares * portable.line_mass(a, b, width, kernel)).sum(-1)
        possible = (value >= lower) & (value <= upper) & (mass > 0)
        density = pt.switch(possible, heights.sum(-1), 0.0) / pt.switch(possible, mass, 1.0)
        return [portable.safe_log(density)]


def log_single(profile: Profile, *inputs: TensorVariable) -> TensorVariable:
    """Apply `SingleDensity` to inputs that broadcast."""
    return over_rows(SingleDensity(profile), *inputs)


def over_rows(op: RowOp, *inputs: TensorVariable) -> TensorVariable:
    """Apply an op of values (n,) and parameters (1,) or (n,) to inputs that broadcast."""
    ndim = max(x.ndim for x in inputs)
    value, *params = (pt.atleast_Nd(x, n=ndim) for x in inputs)
    axes = long_axes(value)
    # The usual case needs no broadcasting, whose graph would slow compiling.
    if len(axes) > 1 or any(long_axes(x) not in ([], axes) for x in params):
        batch = batch_zeros(*((x, 0) for x in inputs))
        value = spread(value, 0, batch)
        params = [x if is_shared(x, 0) else spread(x, 0, batch) for x in params]
    return shaped_like(op(flatten(value), *map(flatten, params)), value)
