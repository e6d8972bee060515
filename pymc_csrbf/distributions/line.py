"""The density of a scalar: a mixture of slices on an interval."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.density import Density, match_components, pick, typical
from pymc_csrbf.distributions.parameters import (
    ELLIPSE_MESSAGE,
    Checks,
    checked,
    diagonal,
    log_determinant,
    relative_exp,
    require,
    size_checks,
    target_last,
    weight_checks,
)
from pymc_csrbf.distributions.variable import Noise
from pymc_csrbf.kernel.profile import log_volume
from pymc_csrbf.ops import portable
from pymc_csrbf.ops.quantile import Draw, Quantile, invert, support
from pymc_csrbf.ops.shapes import append, batch_zeros, spread
from pymc_csrbf.ops.slice_mass import masses
from pymc_csrbf.ops.sums import are_shared, log_kernel_sum, log_slice_sum

_DOMAIN_MESSAGE = "the domain from lower to upper must meet the support"
_UNBOUNDED = (pt.constant(-np.inf, dtype="float64"), pt.constant(np.inf, dtype="float64"))


class Line(Density):
    """Slices with peak `heights`, normalised together on [lower, upper]."""

    heights: TensorVariable
    #: The log of the mass under `heights`; +inf where no slice has any, so that `logp` is -inf.
    log_normaliser: TensorVariable
    #: What the CDF, quantiles and draws need beyond `checks`.
    mass_checks: Checks

    def __init__(
        self,
        given: TensorVariable | None,
        components: Sequence[TensorVariable],
        slices: portable.Slices,
        bounds: tuple[TensorVariable, TensorVariable],
    ) -> None:
        super().__init__(*components)
        self.given, self.slices = given, slices
        self.lower, self.upper = bounds
        self.checks = {"lower must be below upper": self.lower < self.upper}

    @cached_property
    def masses(self) -> TensorVariable:
        """Each slice's mass on the domain at height 1; shape (..., K)."""
        return masses(self.slices, self.lower, self.upper) / self.slices.epsilon

    def squared_radii(self, value: TensorVariable) -> TensorVariable:
        """Return ``r**2`` at `value` in every component; shape (..., K)."""
        return self.slices.squared_radii(value)

    def logp(self, value: TensorVariable) -> TensorVariable:
        """Return the log-density."""
        components = (self.heights, self.centers, self.whitening)
        if are_shared(*components):
            result = log_kernel_sum(self._points(value), *components)
        else:
            terms = self.heights * portable.profile(self.squared_radii(value))
            result = portable.safe_log(terms.sum(axis=-1))
        inside = (value >= self.lower) & (value <= self.upper)
        return checked(pt.switch(inside, result - self.log_normaliser, -np.inf), self.checks)

    def log_tail(self, value: TensorVariable, above: bool) -> TensorVariable:
        """Return the log of the probability below `value`, or above it."""
        value = pt.switch(value < self.lower, self.lower, value)
        value = pt.switch(value > self.upper, self.upper, value)
        tails = [self._log_mass(self.lower, value), self._log_mass(value, self.upper)]
        this, other = tails[::-1] if above else tails
        # The odds keep their digits in both tails, where a ratio to the whole mass would not.
        both = (this > -np.inf) & (other > -np.inf)
        result = -pt.softplus(pt.switch(both, other, 0.0) - pt.switch(both, this, 0.0))
        result = pt.switch(both, result, pt.switch(this > -np.inf, 0.0, -np.inf))
        return checked(result, self.checks | self.mass_checks)

    def icdf(self, p: TensorVariable) -> TensorVariable:
        """Return the least value with probability `p` at or below it; NaN outside [0, 1]."""
        return pt.switch((p >= 0) & (p <= 1), self._invert(Quantile(), p), np.nan)

    def draw(self, uniform: TensorVariable, noise: Noise) -> TensorVariable:
        """Return one exact draw for each uniform number."""
        return self._invert(Draw(), uniform)

    def support(self) -> tuple[TensorVariable, TensorVariable]:
        """Return the least and greatest possible value."""
        return support(self.slices, self.heights * self.masses > 0, self.lower, self.upper)

    def bulk(self) -> tuple[TensorVariable, TensorVariable]:
        """Return roughly where the values lie, and a typical slice's spread."""
        mid, epsilon, depth = self.slices
        shares = self.w
        if self.given is not None:
            # Near enough to each slice's mass, at far less cost.
            shares = self.heights / epsilon * pt.switch(depth > 0, depth, 0.0) ** 6
        return typical(shares, mid, pt.sqrt(self.unit_variance) / epsilon, axis=-1)

    def support_point(self) -> TensorVariable:
        """Return the heaviest slice's middle, drawn inwards where the domain cuts the slice."""
        mid, half_width = self.slices.mid, self.slices.half_width()
        low = pt.maximum(mid - half_width, self.lower[..., None])
        high = pt.minimum(mid + half_width, self.upper[..., None])
        mode = pt.clip(mid, low, high)
        points = mode + 0.2 * ((low - mode) + (high - mode))
        return pick(points, 0, pt.argmax(self.heights * self.masses, axis=-1))

    def _points(self, value: TensorVariable) -> TensorVariable:
        if self.given is None:
            return value[..., None]
        batch = batch_zeros((self.given, 1), (value, 0))
        return append(self.given, value, spread(self.centers[..., 0, :], 1, batch))

    def _log_mass(
        self, lower: TensorVariable, upper: TensorVariable, as_divisor: bool = False
    ) -> TensorVariable:
        components = (self.heights / self.slices.epsilon, self.centers, self.whitening)
        return log_slice_sum(self.given, lower, upper, *components, as_divisor=as_divisor)

    def _invert(self, op: Quantile, p: TensorVariable) -> TensorVariable:
        heights = self.heights / self.slices.epsilon
        result = invert(op, p, heights, self.slices, self.lower, self.upper)
        return checked(result, self.checks | self.mass_checks, always_raise=True)


class UnivariateLine(Line):
    """One-dimensional components (..., K); `w` are their shares after truncation."""

    def __init__(
        self,
        w: TensorVariable | None,
        center: TensorVariable,
        epsilon: TensorVariable,
        bounds: tuple[TensorVariable, TensorVariable] | None,
    ) -> None:
        shares, center, epsilon = match_components(w, (center, 0), (epsilon, 0))
        components = (shares, center[..., None], epsilon[..., None, None])
        slices = portable.Slices(center, epsilon, pt.ones((), "float64"))
        super().__init__(None, components, slices, bounds or _UNBOUNDED)
        message = "epsilon, radius or sigma must be positive and finite"
        self.checks = size_checks(center, epsilon, message) | self.checks
        if bounds is None:
            self.masses = np.exp(log_volume(1)) / self.slices.epsilon
        kept = pt.switch(self.masses > 0, shares, 0.0)
        total = kept.sum(axis=-1, keepdims=True)
        divisor = total * self.masses
        self.heights = kept / pt.switch(divisor > 0, divisor, 1.0)
        self.log_normaliser, self.mass_checks = pt.zeros((), "float64"), {}
        if w is not None:
            self.checks |= weight_checks(shares)
        self.checks[_DOMAIN_MESSAGE] = total > 0


class ConditionalLine(Line):
    """Joint components (..., K, d), target first, sliced at `given`; `w` are joint shares."""

    def __init__(
        self,
        given: TensorVariable,
        w: TensorVariable | None,
        center: TensorVariable,
        whitening: TensorVariable,
        bounds: tuple[TensorVariable, TensorVariable],
    ) -> None:
        matching = {
            "given must have shape (..., d - 1), where center has (..., d)": pt.eq(
                given.shape[-1] + 1, center.shape[-1]
            )
        }
        if None in (given.type.shape[-1], center.type.shape[-1]):
            given = require(given, matching, always_raise=True)
        components = match_components(w, (target_last(center), 1), (whitening, 2))
        super().__init__(given, components, portable.slices_at(given, *components[1:]), bounds)
        self.checks = size_checks(center, diagonal(whitening), ELLIPSE_MESSAGE) | self.checks
        self.heights = self.w
        self.checks["given must not be NaN"] = ~pt.isnan(given)
        # A tilted component's extent would cost an inversion; its rows are -inf all the same.
        target, radius = center[..., 0], 1.0 / whitening[..., -1, -1]
        meets = (target + radius > self.lower[..., None]) & (
            target - radius < self.upper[..., None]
        )
        tilted = pt.neq(whitening[..., -1, :-1], 0).any(axis=-1)
        self.checks[_DOMAIN_MESSAGE] = (meets | tilted).any(axis=-1)
        if w is not None:
            self.heights = self.w * relative_exp(log_determinant(self.whitening))[0]
            self.checks |= weight_checks(self.w)
        self.log_normaliser = self._log_mass(self.lower, self.upper, as_divisor=True)
        message = "given is outside every component that has mass between lower and upper"
        self.mass_checks = {message: self.log_normaliser < np.inf}
