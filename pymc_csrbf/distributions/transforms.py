"""Default transforms: onto a family's support, in steps that are the size of its bulk.

A support can be a million times wider than where the probability lies. Samplers jitter their
starts, and ADVI sets out, by about one unit, so that unit must be the bulk's spread. The kernel
changes that little, and the support not at all, so one transform serves all of a family's kernels.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.gradient import undefined_grad
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.parameters import last_length, log_determinant
from pymc_csrbf.distributions.scalar import just_below
from pymc_csrbf.ops import apply_matrix, invert_lower, least
from pymc_csrbf.stats import clipped, log_cdf

# A support that is narrow beside the bulk's spread is this many units wide.
_LEAST_WIDTH = 4.0
# The quantiles of 0 and 1 lie on the support's edge, where there is no density.
_LEAST_PROBABILITY = np.float64(1e-15)


@dataclass(frozen=True)
class SupportInterval(Transform):
    """A map onto the interval, or the box, that holds a family's support.

    It standardises the bulk, and near each end it bends as a logarithm does.

    Parameters
    ----------
    op : FamilyRV
        The family's random variable.
    shared : bool
        Whether all entries along the last axis take one map, which then keeps their order.
    name : str
        What PyMC calls the transformed variable by.
    """

    op: Any
    shared: bool = False
    name: str = "interval"

    @property
    def ndim_supp(self) -> int:
        """The number of axes in one value."""
        return self.op.ndim_supp

    def _frame(self, inputs: tuple) -> tuple[TensorVariable, ...]:
        """Return the support's ends, and the origin and unit of the unconstrained scale."""
        density = self.op.density(*inputs)
        (low, high), (middle, spread) = density.support(), density.bulk()
        if self.shared:
            low, high, middle, spread = map(pt.atleast_1d, (low, high, middle, spread))
            low, high = least(low)[..., None], -least(-high)[..., None]
            middle, spread = (x.mean(axis=-1, keepdims=True) for x in (middle, spread))
        # Invalid parameters have no density, and any finite map will do for them.
        high = pt.switch(high > low, high, low + spread)
        unit = spread / pt.sqrt(1.0 + pt.sqr(_LEAST_WIDTH * spread / (high - low)))
        inwards = pt.softplus((low - middle) / unit) - pt.softplus((middle - high) / unit)
        return low, high, middle + unit * inwards, unit

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map a value to the unconstrained scale."""
        low, high, origin, unit = self._frame(inputs)
        bend = pt.log1mexp((low - value) / unit) - pt.log1mexp((value - high) / unit)
        return ((value - origin) / unit + bend).astype(value.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map an unconstrained value into the support."""
        low, high, origin, unit = self._frame(inputs)
        straight = origin + unit * value
        under, over = (low - straight) / unit, (straight - high) / unit
        # This is softplus(under) - softplus(over), split so that rounding never steps outside.
        clipped = pt.switch(under > 0, low, pt.switch(over > 0, high, straight))
        up, down = (pt.softplus(pt.switch(x > 0, -x, x)) for x in (under, over))
        return (clipped + unit * (up - down)).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the log-determinant of `backward`'s Jacobian."""
        low, high, origin, unit = self._frame(inputs)
        straight = origin + unit * value
        bend = pt.softplus((low - straight) / unit) + pt.softplus((straight - high) / unit)
        result = (pt.log(unit) + pt.log1mexp((low - high) / unit) - bend).astype(value.dtype)
        return result.sum(axis=-1) if self.ndim_supp else result


@dataclass(frozen=True)
class Ellipsoid(Transform):
    """A map onto one component's ellipsoid, which whitens the bulk."""

    op: Any
    name = "ellipsoid"
    ndim_supp = 1

    def _frame(self, inputs: tuple) -> tuple[TensorVariable, ...]:
        """Return the centre, the matrix that whitens the bulk, and the squared radius there."""
        cloud = self.op.density(*inputs)
        spread = cloud.unit_sigma
        whitening = cloud.whitening[..., 0, :, :] / spread
        return cloud.centers[..., 0, :], whitening, pt.sqr(cloud.shape.reach / spread)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map a value to the unconstrained scale."""
        center, whitening, edge = self._frame(inputs)
        ball = apply_matrix(whitening, value - center)
        result = ball / pt.sqrt(1 - pt.sqr(ball).sum(axis=-1, keepdims=True) / edge)
        return result.astype(value.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map an unconstrained value into the support."""
        center, whitening, edge = self._frame(inputs)
        ball = value / pt.sqrt(1 + pt.sqr(value).sum(axis=-1, keepdims=True) / edge)
        return (center + apply_matrix(invert_lower(whitening), ball)).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the log-determinant of `backward`'s Jacobian."""
        _, whitening, edge = self._frame(inputs)
        power = pt.cast(last_length(value), value.dtype) / 2 + 1
        shrinking = pt.log1p(pt.sqr(value).sum(axis=-1, keepdims=True) / edge)[..., 0]
        return (-power * shrinking - log_determinant(whitening)).astype(value.dtype)


@dataclass(frozen=True)
class NormalScore(Transform):
    """A value with atoms or on a grid, as the quantile of a standard normal's CDF.

    A range of scores gives each atom or point, so a sampler of continuous variables visits it as
    often as it should.
    """

    op: Any
    name = "score"
    ndim_supp = 0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the score in the middle of the value's range."""
        own, x = self.op.distribution(*inputs), value.astype("float64")
        ends = just_below(x, own.grid, own.jumps.atoms), x
        p = sum(pt.exp(log_cdf(own.tree.log_odds(..., end), pt)) for end in ends) / 2
        return (-np.sqrt(2.0) * pt.erfcinv(2.0 * p)).astype(value.dtype)

    def _quantile(self, score: TensorVariable, inputs: tuple) -> TensorVariable:
        p = pt.erfc(-score.astype("float64") / np.sqrt(2.0)) / 2
        p = clipped(p, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY, pt)
        return self.op.distribution(*inputs).tree.quantiles(..., p, False).astype(score.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the value of a score."""
        x = self._quantile(value, inputs)
        # What depends on a grid's value is a staircase, so PyMC should not choose NUTS for it.
        return x if self.op.jumps.step is None else undefined_grad(x)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return what turns the value's log-probability into the score's log-density."""
        x = self._quantile(value, inputs).astype("float64")
        own = self.op.distribution(*inputs).logp(x)
        normal = -0.5 * (pt.sqr(value) + np.log(2 * np.pi))
        return pt.switch(own > -np.inf, normal - own, -np.inf).astype(value.dtype)


@dataclass(frozen=True)
class Domain:
    """The ends of a family's domain, as `pm.distributions.transforms.Interval` asks for them."""

    op: Any

    def __call__(self, *inputs: Any) -> tuple[TensorVariable | None, ...]:
        """Return the least `lower` and the greatest `upper`, or None for a constant infinity."""
        line, ends = self.op.density(*inputs), []
        for sign, end in ((1.0, line.lower), (-1.0, line.upper)):
            known = pt.get_underlying_scalar_constant_value(end, raise_not_constant=False)
            if isinstance(known, TensorVariable):
                ends.append(sign * least(sign * end.ravel()).astype(inputs[-1].dtype))
            else:
                ends.append(None if np.isinf(known) else pt.constant(known, dtype=inputs[-1].dtype))
        return tuple(ends)
