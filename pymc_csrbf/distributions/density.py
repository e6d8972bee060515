"""What the two kinds of density, on a line and in space, have in common."""

from abc import ABC, abstractmethod

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.parameters import Checks
from pymc_csrbf.distributions.variable import Noise
from pymc_csrbf.ops.shapes import core_of, is_shared


def pick(values: TensorVariable, core_ndim: int, chosen: TensorVariable) -> TensorVariable:
    """Take component `chosen` (...) from `values` (..., K, *core); shape (..., *core)."""
    if is_shared(values, core_ndim + 1):
        return core_of(values, core_ndim + 1)[chosen]
    axis = -core_ndim - 1
    counts = pt.ones_like(values, dtype="int64").cumsum(axis=axis)
    return pt.switch(pt.eq(counts, pt.shape_padright(chosen, -axis) + 1), values, 0.0).sum(axis)


class Density(ABC):
    """A mixture of components as graphs in float64. A single component has K = 1.

    Parameters
    ----------
    w : (..., K) tensor
    centers : (..., K, d) tensor
    whitening : (..., K, d, d) tensor
        The component axes may have length 1, for broadcasting.
    """

    checks: Checks

    def __init__(self, w: TensorVariable, centers: TensorVariable, whitening: TensorVariable):
        lengths = [w.type.shape[-1], centers.type.shape[-2], whitening.type.shape[-3]]
        if len({*lengths} - {None, 1}) > 1:
            raise ValueError(
                f"The weights, center and size differ in the number of components: {lengths}."
            )
        longest = next((i for i, length in enumerate(lengths) if length != 1), 0)
        count = (w, centers, whitening)[longest].shape[-1 - longest]
        components = pt.zeros((lengths[longest] or count,), "float64")
        self.w, self.centers, self.whitening = (
            (
                pt.second(pt.shape_padright(components, core_ndim), tensor)
                if length == 1
                else tensor
            ).astype("float64")
            for core_ndim, (tensor, length) in enumerate(
                zip((w, centers, whitening), lengths, strict=True)
            )
        )

    @abstractmethod
    def logp(self, value: TensorVariable) -> TensorVariable:
        """Return the log-density."""

    @abstractmethod
    def squared_radii(self, value: TensorVariable) -> TensorVariable:
        """Return ``r**2`` at `value` in every component; shape (..., K)."""

    @abstractmethod
    def draw(self, uniform: TensorVariable, noise: Noise) -> TensorVariable:
        """Return one exact draw for each uniform number, using further `noise` if need be."""

    @abstractmethod
    def support_point(self) -> TensorVariable:
        """Return a point well inside the heaviest component."""

    @abstractmethod
    def support(self) -> tuple[TensorVariable, TensorVariable]:
        """Return the least and greatest possible value of each coordinate."""
