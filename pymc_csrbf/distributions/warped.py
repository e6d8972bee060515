"""The warped Wendland distribution: one skewed component on the log or logit scale."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.distributions.density import ScalarDensity
from pymc_csrbf.distributions.evaluation import fixed_values
from pymc_csrbf.distributions.family import ScalarFamily
from pymc_csrbf.distributions.jumps import as_jumps
from pymc_csrbf.distributions.line import SingleLine
from pymc_csrbf.distributions.parameters import as_bounds, as_floats
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.transforms import SupportInterval
from pymc_csrbf.distributions.variable import FamilyRV
from pymc_csrbf.kernel import LAST_COPY, unit_radius
from pymc_csrbf.ops import FusedSkewed, least
from pymc_csrbf.stats import JOINT, LogScale, OnLogScale
from pymc_csrbf.tables import snapped

_SKEW_MESSAGE = (
    "skew must lie strictly between -1 and 1; give it a prior such as "
    "pm.TruncatedNormal('skew', 0, 0.35, lower=-1, upper=1)"
)


class _LongShape(Shape):
    """A shape with as many copies as this family's tail has."""

    def of_one(self) -> Shape:
        return self if self.tail is None else _LongShape(self.kernel, self.tail[..., None])

    @property
    def widths(self) -> np.ndarray:
        return 2.0 ** np.arange(1 if self.tail is None else LAST_COPY + 1)


class WarpedDensity(OnLogScale, ScalarDensity):
    """`stats.skewed`'s component on the `LogScale` of [lower, upper], as graphs."""

    def __init__(self, shape: Shape, mu: Any, sigma: Any, skew: Any, *bounds: Any) -> None:
        scale, self.shape = LogScale(*bounds), _LongShape(shape.kernel, shape.tail)
        component = FusedSkewed(
            shape.kernel, JOINT * scale.open_side(pt), mu, sigma, skew, shape.tail
        )
        super().__init__(component, scale, pytensor.config.floatX)
        # The log-density is -inf without this check, which would cost a pass over the rows.
        self.mass_checks = {"mu must be finite": pt.abs(mu) < np.inf}
        self.checks = {
            "sigma must be positive and finite": (sigma > 0) & (sigma < np.inf),
            _SKEW_MESSAGE: pt.abs(skew) < 1,
            "lower must be below upper": self.lower < self.upper,
        } | shape.checks

    def partial_mean(self, lower: TensorVariable, upper: TensorVariable) -> TensorVariable:
        """Return the integral of x times the density."""
        ends = self.to_inner(lower), self.to_inner(upper)
        return self.inner.integral(1, np.zeros(()), ends, self.warp)

    def support_point(self) -> TensorVariable:
        """Return the median."""
        return self.warp.inside(self.from_inner(self.inner.mu), pt, self.dtype)

    def support(self) -> tuple[TensorVariable, TensorVariable]:
        """Return the least and greatest possible value."""
        low, high = self.inner.support()
        return self.from_inner(low), self.from_inner(high)

    def bulk(self) -> tuple[TensorVariable, TensorVariable]:
        """Return the median, and the spread there."""
        median = self.support_point()
        return median, self.inner.sigma * pt.exp(-self.warp.log_slope(median, pt))

    def unwarped(self, x: TensorVariable) -> tuple[SingleLine, TensorVariable]:
        """Return the component without its skew, and the value that `x` stands for there."""
        mu, sigma = self.inner.mu, self.inner.sigma
        line = SingleLine(self.shape, mu, 1.0 / (unit_radius(self.shape.kernel) * sigma))
        return line, mu + sigma * self.inner.to_z(self.to_inner(x))


@dataclass(frozen=True)
class _Component:
    """Shows `SupportInterval` a variable's component, in place of the variable."""

    op: Any
    ndim_supp = 0

    def density(self, *inputs: Any) -> FusedSkewed:
        return self.op.density(*inputs).inner


@dataclass(frozen=True)
class WarpedInterval(SupportInterval):
    """The log or logit of a value, and then `SupportInterval`."""

    def _parts(self, inputs: tuple) -> tuple[LogScale, SupportInterval]:
        scale = self.op.density(*inputs).warp
        if self.shared:
            lower, upper = map(pt.atleast_1d, (scale.lower, scale.upper))
            scale = LogScale(least(lower)[..., None], -least(-upper)[..., None])
        return scale, SupportInterval(_Component(self.op), self.shared)

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map a value to the unconstrained scale."""
        scale, interval = self._parts(inputs)
        return interval.forward(scale.forward(value, pt), *inputs).astype(value.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map an unconstrained value into the support."""
        scale, interval = self._parts(inputs)
        x = scale.inverse(interval.backward(value, *inputs), pt)
        return scale.inside(x, pt, value.dtype).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the log-determinant of `backward`'s Jacobian."""
        scale, interval = self._parts(inputs)
        outer = scale.log_inverse_slope(interval.backward(value, *inputs), pt)
        return (outer + interval.log_jac_det(value, *inputs)).astype(value.dtype)


class WarpedWendlandRV(FamilyRV):
    """The random variable of `WarpedWendland`."""

    name = "warped_wendland"
    signature = "(),(),(),(),()->()"
    _print_name = ("WarpedWendland", r"\operatorname{WarpedWendland}")


class WarpedWendland(ScalarFamily):
    r"""A skewed Wendland distribution on the log or logit scale of its domain.

    One likelihood for positive outcomes, shares and counts. With $g$ the logit between two bounds,
    the log of the distance from a single one (negated for an upper one), or else the identity,

    $$
    v = \frac{g(x) - \mu}{\sigma}, \qquad
    v - \text{skew} \, (\sqrt{1 + v^2} - 1) \sim \operatorname{Wendland}(0, \sigma = 1).
    $$

    On the open side of a single bound, $g$ goes on as a straight line beyond $|v| = 3$, so that a
    tail does not inflate the mean.

    | Support | Median | Mean and variance |
    | --- | --- | --- |
    | Within (lower, upper) | g⁻¹(μ) | By quadrature, from `stats.Warped` |

    Parameters
    ----------
    mu, sigma : (...) tensor_like
        The median and the spread on the scale g, as in `pm.LogNormal` and `pm.LogitNormal`.
    skew : (...) tensor_like, default 0
        In (-1, 1); positive for a longer right side.
    tail : (...) tensor_like, default 0
        In [0, 1): how much lies in wider copies of the component, of which there are 32; see
        `Wendland`.
    lower, upper : (...) tensor_like, optional
        The domain. A value can lie on a bound only with `step` or `atoms`.
    kernel : {"C2", "C4", "C6"}, default "C2"
        The Wendland function, by its smoothness.
    step : float, optional
        Rounds the values to a grid whose first and last points are `lower` and `upper`. The
        bounds of g move out by half a step, so counts have ``g(x) = log(x + 0.5)``.
    atoms : dict of float to (...) tensor_like, optional
        Values that have a probability of their own; see `Wendland`.

    Examples
    --------
    >>> with pm.Model() as model:
    ...     mu, sigma = pm.Normal("mu", 0, 2), pm.HalfNormal("sigma")
    ...     skew = pm.TruncatedNormal("skew", 0, 0.35, lower=-1, upper=1)
    ...     shape = {"skew": skew, "tail": pm.Beta("tail", 1.5, 8)}
    ...     y = csrbf.WarpedWendland("y", mu, sigma, **shape, lower=0, observed=[0.2, 1.4, 71.0])
    """

    rv_op = WarpedWendlandRV()
    _transform = WarpedInterval

    @classmethod
    def parameters(
        cls,
        mu: Any = None,
        sigma: Any = None,
        *,
        skew: Any = 0.0,
        tail: Any = 0.0,
        lower: Any = None,
        upper: Any = None,
        kernel: Any = "C2",
        step: float | None = None,
        atoms: dict | None = None,
        center: Any = None,
    ) -> list[Any]:
        """Return ``[mu, sigma, skew, lower, upper]``, the shape and the jumps.

        As in every family, `center` and `mu` are two names for one thing.
        """
        if mu is not None and center is not None:
            raise TypeError("mu was given twice, by position and by name.")
        mu, skew = as_floats("mu", center if mu is None else mu), as_floats("skew", skew)
        (known,) = fixed_values([skew])
        if known is not None and not np.all(np.abs(known) < 1):
            raise ValueError(f"{_SKEW_MESSAGE}. Got {known[~(np.abs(known) < 1)][0]:g}.")
        shape, bounds = Shape.parse(kernel, tail), as_bounds(lower, upper)
        jumps = as_jumps(step, atoms, *bounds)
        return [mu, as_floats("sigma", sigma), skew, *bounds, *shape.params, *jumps]

    @classmethod
    def _build(cls, shape: Shape, *params: Any) -> WarpedDensity:
        return WarpedDensity(shape, *params)

    @classmethod
    def _check_observed(cls, values: np.ndarray, params: list) -> None:
        super()._check_observed(values, params)
        op, tensors = cls._op_for(params)
        values = snapped(values, op.jumps.atoms)
        for name, bound in zip(("lower", "upper"), fixed_values(tensors[3:5]), strict=True):
            if bound is None or op.jumps.step is not None:
                continue
            is_on = (values == bound) & np.isfinite(values) & ~np.isin(values, op.jumps.atoms)
            if is_on.any():
                first = np.broadcast_to(values, is_on.shape)[is_on][0]
                raise ValueError(
                    f"observed lies on the bound {name}={first:g} in "
                    f"{describe_rows(np.atleast_1d(is_on))}, where {cls.__name__} has no density. "
                    f"Give that value a probability of its own, as in atoms={{{first:g}: p}}, or "
                    "pass step if the data are counts or rounded."
                )
