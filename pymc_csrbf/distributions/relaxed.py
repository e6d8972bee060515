"""Stand-ins for the log-densities, through which helpers see a model's Wendland variables.

They replace the real ones within `standing_in`. That reaches a Wendland variable however it is
wrapped: truncated, censored, mixed, in a scan, or in a `pm.CustomDist` of the user's own.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.density import Density
from pymc_csrbf.distributions.line import Line
from pymc_csrbf.distributions.parameters import is_fixed, log_determinant


def _squared_excess(excess: TensorVariable) -> TensorVariable:
    return pt.sqr(pt.switch(excess > 0, excess, 0.0))


def _usable(density: Density) -> TensorVariable:
    return (density.w > 0) | ~(density.w > 0).any(axis=-1, keepdims=True)


def _nearest(density: Density, value: TensorVariable) -> TensorVariable:
    """Return the squared distance from the nearest component's centre, which is 1 at its edge."""
    squares = density.squared_radii(value) / pt.sqr(density.shape.reach)
    return pt.switch(_usable(density), squares, np.inf).min(axis=-1)


@dataclass(frozen=True)
class Relaxation:
    """Gaussians of the same shapes, less `stiffness` times the squared overshoot of `reach`."""

    reach: Any
    stiffness: Any

    def logp(self, density: Density, value: TensorVariable) -> TensorVariable:
        """Return the stand-in for a log-density."""
        gaussians = log_determinant(density.whitening)
        gaussians -= 0.5 * density.squared_radii(value) / pt.sqr(density.unit_sigma)
        gaussians = pt.switch(_usable(density), gaussians, -np.inf)
        best = gaussians.max(axis=-1)
        fit = best + pt.log(pt.exp(gaussians - best[..., None]).sum(axis=-1))
        penalty = _squared_excess(pt.sqrt(_nearest(density, value) + 1e-12) - self.reach)
        if isinstance(density, Line):
            spread = pt.std(value) if is_fixed(value) else pt.ones(())
            unit = pt.switch(spread > 0, spread, 1.0)
            for sign, bound in ((1.0, density.lower), (-1.0, density.upper)):
                if not is_fixed(bound):
                    penalty += _squared_excess(sign * (bound - value) / unit + (1 - self.reach))
        return fit - self.stiffness * penalty

    def log_tail(self, density: Line, value: TensorVariable, above: bool) -> TensorVariable:
        """Return the stand-in for a log-CDF: a Cauchy's, so that differences stay finite."""
        mid, epsilon, _ = density.slices
        z = (value[..., None] - mid) * epsilon / density.unit_sigma
        return pt.log(pt.arctan2(1.0, z if above else -z).mean(axis=-1) / np.pi)


class EdgeGauge:
    """A log-density that is a huge multiple of a high power of the distance to the edge.

    It swamps whatever a wrapper adds. So a mixture passes on its nearest component's distance, and
    a sum over time about its greatest.
    """

    _FACTOR, _POWER = np.float64(-1e130), 16

    def logp(self, density: Density, value: TensorVariable) -> TensorVariable:
        """Return the stand-in for a log-density."""
        return self._FACTOR * _nearest(density, value) ** (self._POWER // 2)

    def log_tail(self, density: Line, value: TensorVariable, above: bool) -> TensorVariable:
        """Return the real log-CDF."""
        return density.log_tail(value, above)

    def is_in(self, logp: TensorVariable) -> bool:
        """Tell whether a log-likelihood was built from this stand-in, inner graphs included."""
        return any(
            self.is_in(output)
            for x in ancestors([logp])
            if x.owner and isinstance(x.owner.op, HasInnerGraph)
            for output in x.owner.op.inner_outputs
        ) or any(
            isinstance(x, pt.TensorConstant) and np.any(x.data == self._FACTOR)
            for x in ancestors([logp])
        )

    def distance(self, logp: np.ndarray) -> np.ndarray:
        """Read the distances, 1 at the edge, off a log-likelihood built from this stand-in."""
        return np.maximum(logp / self._FACTOR, 0.0) ** (1 / self._POWER)


ACTIVE: ContextVar[Relaxation | EdgeGauge | None] = ContextVar("stand_in", default=None)


@contextmanager
def standing_in(stand_in: Relaxation | EdgeGauge) -> Iterator[None]:
    """Build log-densities from `stand_in` within this block."""
    token = ACTIVE.set(stand_in)
    try:
        yield
    finally:
        ACTIVE.reset(token)
