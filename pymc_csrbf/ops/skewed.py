"""One skewed component as graphs, with a fused op for its log-density and its intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.kernel import AT_POINTS, WRT_ROWS, skewed_loop
from pymc_csrbf.ops.base import Tensors
from pymc_csrbf.ops.portable import FULL_DEPTH, Profile, Slices, tail_powers
from pymc_csrbf.ops.quantile import Draw, Quantile, invert
from pymc_csrbf.ops.single import over_rows
from pymc_csrbf.ops.sums import RowOp
from pymc_csrbf.stats import Skewed


class _StockSkewed(Skewed):
    """`Skewed` in stock ops."""

    xp = pt


class SkewedDensity(RowOp):
    """``(value, joint, mu, sigma, skew, tail)``, each (1,) or (n,), to log-densities."""

    loop = skewed_loop
    n_parameters = 4
    flags = AT_POINTS
    #: The gradients in the inputs before the parameters, among the loop's results.
    row_gradients: tuple[int, ...] = (1, 3)

    def _arguments(self, inputs: Sequence[str], cotangent: str, flags: int) -> list[str]:
        ends = inputs[:-5] if len(inputs) == 7 else [inputs[0], "np.zeros(1)"]
        return [*ends, *inputs[-5:], cotangent, str(self.flags + flags)]

    def call(self, inputs: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs."""
        return self._arguments(inputs, "np.empty(0)", 0), ["results[0]"]

    def call_back(
        self, cotangent: str, inputs: Sequence[str], wrt_rows: bool
    ) -> tuple[Sequence[str], Sequence[str]]:
        """Return the loop's arguments and the outputs, for `RowGradient`."""
        outputs = (*(self.row_gradients if wrt_rows else range(1, 5)), 0)
        arguments = self._arguments(inputs, cotangent, WRT_ROWS * wrt_rows)
        return arguments, [f"results[{i}]" for i in outputs]

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        return [_StockSkewed(self.kernel, *inputs[1:]).log_density(..., inputs[0])]


class SkewedMass(SkewedDensity):
    """``(lower, upper, joint, mu, sigma, skew, tail)`` to the log-probabilities of intervals."""

    flags = 0
    row_gradients = (1, 2, 3)

    def portable(self, *inputs: TensorVariable) -> Tensors:
        """Return the outputs as a graph of stock ops."""
        return [_StockSkewed(self.kernel, *inputs[2:]).log_between(..., *inputs[:2])]


class FusedSkewed(_StockSkewed):
    """`Skewed` for tensors, by the compiled loops."""

    def _apply(self, op: type[SkewedDensity], *values: Any) -> TensorVariable:
        tail = pt.constant(0.0, dtype="float64") if self.tail is None else self.tail
        inputs = *map(pt.as_tensor_variable, values), self.joint, self.mu, self.sigma, self.skew
        return over_rows(op(Profile(self.kernel)), *inputs, tail)

    def log_density(self, rows: Any, x: Any) -> TensorVariable:
        """Return the log-density."""
        return self._apply(SkewedDensity, x)

    def log_between(self, rows: Any, lower: Any, upper: Any) -> TensorVariable:
        """Return the log-probability of intervals."""
        return self._apply(SkewedMass, lower, upper)

    def support(self) -> tuple[TensorVariable, TensorVariable]:
        """Return the least and greatest possible value."""
        first, last = self.widths[[0, -1]]
        reach = first if self.tail is None else pt.switch(self.tail > 0, last, first)
        return self.from_z(-reach), self.from_z(reach)

    def bulk(self) -> tuple[TensorVariable, TensorVariable]:
        """Return the median, and the spread there."""
        return self.mu, self.sigma

    def _invert(self, p: Any, is_draw: bool) -> TensorVariable:
        count = len(self.widths)
        shares = np.ones(1) if self.tail is None else tail_powers(self.tail, count)
        slices = Slices(pt.zeros(count, "float64"), pt.as_tensor(1.0 / self.widths), FULL_DEPTH)
        op = (Draw if is_draw else Quantile)(self.kernel)
        return invert(op, p, shares, slices, *map(pt.as_tensor, (self.lower, self.upper)))
