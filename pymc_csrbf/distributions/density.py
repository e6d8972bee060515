"""What the two kinds of density, on a line and in space, have in common."""

from abc import ABC, abstractmethod
from typing import Any

import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.parameters import Checks, dimension
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.ops import core_of, is_shared
from pymc_csrbf.stats import Node, clipped


def pick(values: TensorVariable, core_ndim: int, chosen: TensorVariable) -> TensorVariable:
    """Take component `chosen` (...) from `values` (..., K, *core); shape (..., *core)."""
    if is_shared(values, core_ndim + 1):
        return core_of(values, core_ndim + 1)[chosen]
    axis = -core_ndim - 1
    counts = pt.ones_like(values, dtype="int64").cumsum(axis=axis)
    return pt.switch(pt.eq(counts, pt.shape_padright(chosen, -axis) + 1), values, 0.0).sum(axis)


def choose(shares: TensorVariable, uniform: TensorVariable) -> TensorVariable:
    """Turn uniform numbers (...) into positions along the last axis of `shares`."""
    edges = shares.cumsum(axis=-1)
    return (edges[..., :-1] <= (uniform * edges[..., -1])[..., None]).sum(axis=-1)


def match_components(
    shape: Shape, w: TensorVariable | None, *others: tuple[TensorVariable, int]
) -> list[TensorVariable]:
    """Broadcast the component axis of `w` and of ``(tensor, axes after it)`` pairs."""
    parts = [(pt.ones(1, "float64") if w is None else w, 0), *others]
    parts += [] if shape.tail is None else [(shape.tail, 0)]
    lengths = [tensor.type.shape[-1 - after] for tensor, after in parts]
    if len({*lengths} - {None, 1}) > 1:
        raise ValueError(
            f"The weights, center, size and any tail differ in the number of components: {lengths}."
        )
    counts = [
        n or x.shape[-1 - after] for (x, after), n in zip(parts, lengths, strict=True) if n != 1
    ]
    return [
        pt.second(pt.zeros((counts[0], *[1] * after)), tensor) if counts and length == 1 else tensor
        for (tensor, after), length in zip(parts, lengths, strict=True)
    ][: 1 + len(others)]


def typical(
    shares: TensorVariable, middles: TensorVariable, spreads: TensorVariable, axis: int
) -> tuple[TensorVariable, TensorVariable]:
    """Average the components' middles and spreads along `axis`, smoothly in their `shares`.

    The spreads' mean is geometric, so that a light component cannot sway it, however wide.
    """
    if shares.type.shape[axis] == 1:
        return middles.squeeze(axis), spreads.squeeze(axis)
    shares = shares + 1e-150
    shares = shares / shares.sum(axis=axis, keepdims=True)
    return (shares * middles).sum(axis), pt.exp((shares * pt.log(spreads)).sum(axis))


class Density(ABC):
    """A mixture of components as graphs in float64. A single component has K = 1.

    Parameters
    ----------
    shape : Shape
    w : (..., K) tensor
    centers : (..., K, d) tensor
    whitening : (..., K, d, d) tensor
    """

    checks: Checks
    #: The lower and upper bounds, which only a scalar has.
    bounds: tuple[TensorVariable, ...] = ()

    def __init__(
        self, shape: Shape, w: TensorVariable, centers: TensorVariable, whitening: TensorVariable
    ) -> None:
        self.shape, self.w, self.centers, self.whitening = shape, w, centers, whitening
        self.d = dimension(centers)
        #: The standard deviation of each coordinate of a tailless component of radius 1.
        self.unit_sigma = pt.as_tensor(shape.kernel.variance(self.d) ** 0.5, dtype="float64")

    @abstractmethod
    def squared_radii(self, value: TensorVariable) -> TensorVariable:
        """Return ``r**2`` at `value` in every component's first copy; shape (..., K)."""


class ScalarDensity(Node):
    """A continuous distribution of a scalar as graphs in float64: the leaf of a variable's tree.

    Its methods ignore `rows`, and leave `checks` to their caller. Outside the domain, and for an
    empty interval, they give -inf with a finite gradient.
    """

    xp = pt
    checks: Checks
    #: What the CDF, quantiles and draws need beyond `checks`.
    mass_checks: Checks = {}  # noqa: RUF012

    @abstractmethod
    def partial_mean(self, lower: TensorVariable, upper: TensorVariable) -> TensorVariable:
        """Return the integral of x times the density, from `lower` to `upper` in the domain."""

    def mean(self) -> TensorVariable:
        """Return the expected value."""
        # On a very narrow domain the integral is mostly rounding.
        return clipped(self.partial_mean(self.lower, self.upper), self.lower, self.upper, pt)

    @abstractmethod
    def support_point(self) -> TensorVariable:
        """Return a point well inside the heaviest component."""

    @abstractmethod
    def support(self) -> tuple[TensorVariable, TensorVariable]:
        """Return the least and greatest possible value."""

    @abstractmethod
    def bulk(self) -> tuple[TensorVariable, TensorVariable]:
        """Return roughly where the values lie, and a typical component's spread there."""

    @abstractmethod
    def unwarped(self, x: TensorVariable) -> tuple[Any, TensorVariable]:
        """Return the `Line` of components behind this density, and `x` on that line's scale."""
