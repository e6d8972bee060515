"""The density of a scalar: a mixture of slices on an interval."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.density import Density, ScalarDensity, match_components, pick, typical
from pymc_csrbf.distributions.parameters import (
    ELLIPSE_MESSAGE,
    diagonal,
    is_fixed,
    last_length,
    log_determinant,
    relative_exp,
    require,
    size_checks,
    weight_checks,
)
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.kernel import moment_beyond
from pymc_csrbf.ops import (
    FULL_DEPTH,
    Draw,
    Quantile,
    Slices,
    append,
    batch_zeros,
    edge_distance,
    invert,
    is_shared,
    log_kernel_sum,
    log_single,
    log_slice_sum,
    masses,
    merged,
    slices_at,
    spread,
    support,
    target_last,
)
from pymc_csrbf.stats import clipped

_DOMAIN_MESSAGE = "the domain from lower to upper must meet the support"
_UNBOUNDED = (pt.constant(-np.inf, dtype="float64"), pt.constant(np.inf, dtype="float64"))


class Line(Density, ScalarDensity):
    """Slices of the components' copies, with peak `heights`, normalised on [lower, upper]."""

    #: Shape (..., K, L).
    heights: TensorVariable
    #: The log of the mass under `heights`; +inf where no slice has any, which makes the logs -inf.
    log_normaliser: TensorVariable

    def __init__(
        self,
        shape: Shape,
        given: TensorVariable | None,
        components: Sequence[TensorVariable],
        slices: Slices,
        bounds: tuple[TensorVariable, TensorVariable],
    ) -> None:
        super().__init__(shape, *components)
        self.given, self.slices = given, slices
        self.copies = slices.copies(shape.profile.widths)
        self.lower, self.upper = self.bounds = bounds
        self.checks = {"lower must be below upper": self.lower < self.upper} | shape.checks

    @cached_property
    def masses(self) -> TensorVariable:
        """Each slice's mass on the domain at height 1; shape (..., K, L)."""
        ends = self.lower[..., None], self.upper[..., None]
        return masses(self.shape.kernel, self.copies, *ends) / self.copies.epsilon

    def _in_one_axis(self, weights: TensorVariable) -> tuple[TensorVariable, Slices]:
        """Return `weights` (..., K, L) and the slices, with each copy as a component."""
        zeros = pt.zeros((last_length(self.w), len(self.shape.widths)), "float64")
        weights, *slices = (merged(pt.second(zeros, x)) for x in (weights, *self.copies))
        return weights, Slices(*slices)

    def squared_radii(self, value: TensorVariable) -> TensorVariable:
        """Return ``r**2`` at `value` in every component; shape (..., K)."""
        return self.slices.squared_radii(value)

    def unwarped(self, x: TensorVariable) -> tuple["Line", TensorVariable]:
        """Return this line and `x`, since there is no warp."""
        return self, x

    def log_density(self, rows: Any, x: TensorVariable) -> TensorVariable:
        """Return the log-density."""
        components = (self.heights, self.centers, self.whitening)
        result = log_kernel_sum(self.shape.profile, self._points(x), *components)
        inside = (x >= self.lower) & (x <= self.upper)
        return pt.switch(inside, result - self.log_normaliser, -np.inf)

    def log_between(self, rows: Any, lower: Any, upper: Any) -> TensorVariable:
        """Return the log-probability of intervals."""
        lower = clipped(lower, self.lower, self.upper, pt)
        return self._log_mass(lower, clipped(upper, lower, self.upper, pt)) - self.log_normaliser

    def log_odds(self, rows: Any, x: Any) -> TensorVariable:
        """Return ``log(cdf / sf)``, which needs no normaliser."""
        x = clipped(x, self.lower, self.upper, pt)
        return self._log_mass(self.lower, x) - self._log_mass(x, self.upper)

    def quantiles(self, rows: Any, q: Any, from_above: bool) -> TensorVariable:
        """Return the least values with probability `q` at or below them, or else above them."""
        return self._invert(Quantile, 1.0 - q if from_above else q)

    def draws(self, rows: Any, uniform: Any) -> TensorVariable:
        """Return one exact draw for each uniform number."""
        return self._invert(Draw, uniform)

    def support(self) -> tuple[TensorVariable, TensorVariable]:
        """Return the least and greatest possible value."""
        shares, slices = self._in_one_axis(self.heights * self.masses)
        return support(slices, shares > 0, self.lower, self.upper)

    def bulk(self) -> tuple[TensorVariable, TensorVariable]:
        """Return roughly where the values lie, and a typical slice's spread."""
        shares = self.w[..., None] * self.shape.shares
        if self.given is not None:
            # Near enough to each slice's mass, at far less cost.
            depth = pt.switch(self.copies.depth > 0, self.copies.depth, 0.0)
            shares = self.heights / self.copies.epsilon * depth**6
        shares, (mid, epsilon, _) = self._in_one_axis(shares)
        return typical(shares, mid, self.unit_sigma / epsilon, axis=-1)

    def partial_mean(self, lower: TensorVariable, upper: TensorVariable) -> TensorVariable:
        """Return the integral of x times the density, from `lower` to `upper` in the domain."""
        (mid, epsilon, depth), kernel = self.copies, self.shape.kernel
        ends = lower[..., None], upper[..., None]
        a, b, *_ = self.copies.offsets(*ends)
        beyond_a, beyond_b = (moment_beyond(kernel, edge_distance(depth - x**2)) for x in (a, b))
        moments = mid * masses(kernel, self.copies, *ends) + (beyond_a - beyond_b) / epsilon
        first, total = (self.heights * moments / epsilon), (self.heights * self.masses)
        return first.sum(axis=(-2, -1)) / total.sum(axis=(-2, -1))

    def support_point(self) -> TensorVariable:
        """Return the heaviest slice's middle, drawn inwards where the domain cuts the slice."""
        shares, slices = self._in_one_axis(self.heights * self.masses)
        mid, half_width = slices.mid, slices.half_width()
        low = pt.maximum(mid - half_width, self.lower[..., None])
        high = pt.minimum(mid + half_width, self.upper[..., None])
        mode = pt.clip(mid, low, high)
        points = mode + 0.2 * ((low - mode) + (high - mode))
        return pick(points, 0, pt.argmax(shares, axis=-1))

    def _points(self, value: TensorVariable) -> TensorVariable:
        if self.given is None:
            return value[..., None]
        batch = batch_zeros((self.given, 1), (value, 0))
        return append(self.given, value, spread(self.centers[..., 0, :], 1, batch))

    def _log_mass(
        self, lower: TensorVariable, upper: TensorVariable, as_divisor: bool = False
    ) -> TensorVariable:
        inputs = self.given, lower, upper, self.heights, self.centers, self.whitening
        return log_slice_sum(self.shape.profile, *inputs, as_divisor=as_divisor)

    def _invert(self, op: type[Quantile], p: TensorVariable) -> TensorVariable:
        heights, slices = self._in_one_axis(self.heights / self.copies.epsilon)
        return invert(op(self.shape.kernel), p, heights, slices, self.lower, self.upper)


class UnivariateLine(Line):
    """One-dimensional components (..., K); `w` are their shares after truncation."""

    def __init__(
        self,
        shape: Shape,
        w: TensorVariable | None,
        center: TensorVariable,
        epsilon: TensorVariable,
        bounds: tuple[TensorVariable, TensorVariable] | None,
    ) -> None:
        shares, center, epsilon = match_components(shape, w, (center, 0), (epsilon, 0))
        components = (shares, center[..., None], epsilon[..., None, None])
        slices = Slices(center, epsilon, FULL_DEPTH)
        super().__init__(shape, None, components, slices, bounds or _UNBOUNDED)
        message = "epsilon, radius or sigma must be positive and finite"
        self.checks = size_checks(center, epsilon, message) | self.checks
        if bounds is None:
            self.masses = np.exp(shape.kernel.log_volume(1)) / self.copies.epsilon
        self.log_normaliser = pt.zeros((), "float64")
        if w is not None:
            self.checks |= weight_checks(shares)
        if bounds is not None:
            self.checks[_DOMAIN_MESSAGE] = self._meets_domain()

    @cached_property
    def _component_masses(self) -> TensorVariable:
        return (self.shape.heights(1) * self.masses).sum(axis=-1)

    @cached_property
    def _kept(self) -> TensorVariable:
        return pt.switch(self._component_masses > 0, self.w, 0.0)

    def _meets_domain(self) -> TensorVariable:
        return self._kept.sum(axis=-1, keepdims=True) > 0

    @cached_property
    def heights(self) -> TensorVariable:  # type: ignore[override]
        """The copies' peaks; shape (..., K, L)."""
        divisor = self._kept.sum(axis=-1, keepdims=True) * self._component_masses
        peaks = self._kept / pt.switch(divisor > 0, divisor, 1.0)
        return peaks[..., None] * self.shape.heights(1)

    def volumes(self) -> TensorVariable:
        """Return each component's mass on the domain if its copies' sum peaks at 1; (..., K)."""
        return self._component_masses / self.shape.heights(1).sum(axis=-1)


class SingleLine(UnivariateLine):
    """One one-dimensional component, whose log-density has a fused op of its own."""

    def __init__(
        self,
        shape: Shape,
        center: TensorVariable,
        epsilon: TensorVariable,
        bounds: tuple[TensorVariable, TensorVariable] | None = None,
    ) -> None:
        tail = pt.constant(0.0, dtype="float64") if shape.tail is None else shape.tail
        self._parameters = center, epsilon, tail
        super().__init__(shape.of_one(), None, center[..., None], epsilon[..., None], bounds)

    def _meets_domain(self) -> TensorVariable:
        center, epsilon, _ = self._parameters
        outside = pt.maximum(self.lower - center, center - self.upper)
        return outside * epsilon < self.shape.reach[..., 0]

    def log_density(self, rows: Any, x: TensorVariable) -> TensorVariable:
        """Return the log-density."""
        parameters = self.lower, self.upper, *self._parameters
        has_rows = is_fixed(x) and not is_shared(x, 0)
        if has_rows and self.shape.tail is None and all(is_shared(one, 0) for one in parameters):
            # This normalises once, which is twice as fast on long data.
            return super().log_density(rows, x)
        return log_single(self.shape.profile, x, *parameters)


class ConditionalLine(Line):
    """Joint components (..., K, d), target first, sliced at `given`; `w` are joint shares."""

    def __init__(
        self,
        shape: Shape,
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
        components = match_components(shape, w, (target_last(center), 1), (whitening, 2))
        super().__init__(shape, given, components, slices_at(given, *components[1:]), bounds)
        self.checks = size_checks(center, diagonal(whitening), ELLIPSE_MESSAGE) | self.checks
        peaks = self.w
        self.checks["given must not be NaN"] = ~pt.isnan(given)
        # A tilted component's extent would cost an inversion; its rows are -inf all the same.
        target, radius = center[..., 0], shape.reach / whitening[..., -1, -1]
        meets = (target + radius > self.lower[..., None]) & (
            target - radius < self.upper[..., None]
        )
        tilted = pt.neq(whitening[..., -1, :-1], 0).any(axis=-1)
        self.checks[_DOMAIN_MESSAGE] = (meets | tilted).any(axis=-1)
        if w is not None:
            peaks = self.w * relative_exp(log_determinant(self.whitening))[0]
            self.checks |= weight_checks(self.w)
        self.heights = peaks[..., None] * shape.heights(self.d)
        self.log_normaliser = self._log_mass(self.lower, self.upper, as_divisor=True)
        message = "given is outside every component that has mass between lower and upper"
        self.mass_checks = {message: self.log_normaliser < np.inf}
