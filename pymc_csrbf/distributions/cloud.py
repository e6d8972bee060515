"""The density of a vector: a mixture of whole components."""

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.density import Density, choose, match_components, pick, typical
from pymc_csrbf.distributions.parameters import (
    ELLIPSE_MESSAGE,
    checked,
    diagonal,
    log_determinant,
    relative_exp,
    size_checks,
    weight_checks,
)
from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.distributions.variable import Noise
from pymc_csrbf.ops import apply_matrix, invert_lower, least, log_kernel_sum, squared_radii


class Cloud(Density):
    """Components (..., K, d) with shares `w`, or a single one if `w` is None."""

    def __init__(
        self,
        shape: Shape,
        w: TensorVariable | None,
        centers: TensorVariable,
        whitening: TensorVariable,
    ) -> None:
        super().__init__(shape, *match_components(shape, w, (centers, 1), (whitening, 2)))
        self.checks = size_checks(centers, diagonal(whitening), ELLIPSE_MESSAGE) | shape.checks
        if w is not None:
            self.checks |= weight_checks(self.w)

    def squared_radii(self, value: TensorVariable) -> TensorVariable:
        """Return ``r**2`` at `value` (..., d) in every component; shape (..., K)."""
        return squared_radii(value, self.centers, self.whitening)

    def logp(self, value: TensorVariable) -> TensorVariable:
        """Return the log-density at `value` (..., d)."""
        if value.ndim == 0 or len({value.type.shape[-1], self.centers.type.shape[-1], None}) > 2:
            raise ValueError(f"The value's shape, {value.type.shape}, does not end in center's.")
        peaks, log_scale = relative_exp(log_determinant(self.whitening))
        heights = (self.w * peaks)[..., None] * self.shape.heights(self.d)
        result = log_kernel_sum(self.shape.profile, value, heights, self.centers, self.whitening)
        log_volume = self.shape.kernel.log_volume(self.d, None if isinstance(self.d, int) else pt)
        log_mass = log_volume + pt.log(self.w.sum(axis=-1)) - log_scale
        return checked(result - log_mass, self.checks)

    def draw(self, uniform: TensorVariable, noise: Noise) -> TensorVariable:
        """Pick a component with each uniform number, then draw a radius and a direction."""
        chosen = choose(self.w, uniform)
        center = pick(self.centers, 1, chosen)

        def another() -> TensorVariable:
            return noise(pt.random.uniform, pt.zeros_like(uniform), 1.0)

        shares, b = self.shape.kernel.radius_distribution(self.d)
        power = choose(pt.as_tensor(shares, dtype="float64"), another())
        radius = noise(pt.random.beta, power.astype("float64") + self.d, b)
        if self.shape.tail is not None:
            copies = pick(self.shape.shares * pt.ones_like(self.w)[..., None], 1, chosen)
            radius *= pt.constant(self.shape.widths)[choose(copies, another())]
        direction = noise(pt.random.normal, pt.zeros_like(center), 1.0)
        ball = direction * (radius / pt.sqrt(pt.sqr(direction).sum(axis=-1)))[..., None]
        offset = apply_matrix(pick(invert_lower(self.whitening), 2, chosen), ball)
        return checked(center + offset, self.checks, always_raise=True)

    def mean(self) -> TensorVariable:
        """Return the expected value."""
        return checked((self.w[..., None] * self.centers).sum(axis=-2), self.checks)

    def support_point(self) -> TensorVariable:
        """Return the centre of the heaviest component."""
        return pick(self.centers, 1, pt.argmax(self.w, axis=-1))

    def support(self) -> tuple[TensorVariable, TensorVariable]:
        """Return the corners of the box around the components that have weight."""
        extent = self._half_widths() * self.shape.reach[..., None]
        low, minus_high = (
            least(pt.switch(self.w[..., None] > 0, sign * self.centers - extent, np.inf).mT)
            for sign in (1.0, -1.0)
        )
        return low, -minus_high

    def bulk(self) -> tuple[TensorVariable, TensorVariable]:
        """Return roughly where each coordinate lies, and a typical component's spread there."""
        spreads = self.unit_sigma * self._half_widths()
        return typical(self.w[..., None], self.centers, spreads, axis=-2)

    def _half_widths(self) -> TensorVariable:
        return pt.sqrt(pt.sqr(invert_lower(self.whitening)).sum(axis=-1))
