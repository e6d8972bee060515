"""Stand-ins for the log-densities, through which helpers see a model's Wendland variables.

They replace the real ones within `standing_in`. That reaches a Wendland variable however it is
wrapped: truncated, censored, mixed, in a scan, or in a `pm.CustomDist` of the user's own.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.op import HasInnerGraph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.density import Density, ScalarDensity
from pymc_csrbf.distributions.line import Line
from pymc_csrbf.distributions.parameters import is_fixed, log_determinant
from pymc_csrbf.stats import Node, clipped


def _squared_excess(excess: TensorVariable) -> TensorVariable:
    return pt.sqr(pt.switch(excess > 0, excess, 0.0))


def _usable(density: Density) -> TensorVariable:
    return (density.w > 0) | ~(density.w > 0).any(axis=-1, keepdims=True)


def _nearest(density: Density, value: TensorVariable, with_tail: bool = True) -> TensorVariable:
    """Return the squared distance from the nearest component's centre, which is 1 at its edge."""
    squares = density.squared_radii(value) / (pt.sqr(density.shape.reach) if with_tail else 1.0)
    return pt.switch(_usable(density), squares, np.inf).min(axis=-1)


@dataclass(frozen=True)
class Relaxation:
    """Gaussians of the same shapes, less `stiffness` times the squared overshoot of `reach`."""

    reach: Any
    stiffness: Any
    #: The tail, or None, of each density that this has stood in for.
    tails: list = field(default_factory=list)

    def logp(self, density: Density, value: TensorVariable) -> TensorVariable:
        """Return the stand-in for a log-density."""
        self.tails.append(density.shape.tail)
        gaussians = log_determinant(density.whitening)
        gaussians -= 0.5 * density.squared_radii(value) / pt.sqr(density.unit_sigma)
        gaussians = pt.switch(_usable(density), gaussians, -np.inf)
        best = gaussians.max(axis=-1)
        fit = best + pt.log(pt.exp(gaussians - best[..., None]).sum(axis=-1))
        penalty = _squared_excess(pt.sqrt(_nearest(density, value) + 1e-12) - self.reach)
        for sign, bound in zip((1.0, -1.0), density.bounds, strict=False):
            if not is_fixed(bound):
                spread = pt.std(value) if is_fixed(value) else pt.ones(())
                unit = pt.switch(spread > 0, spread, 1.0)
                penalty += _squared_excess(sign * (bound - value) / unit + (1 - self.reach))
        return fit - self.stiffness * penalty

    def log_odds(self, density: Line, value: TensorVariable) -> TensorVariable:
        """Return the stand-in for a CDF's log-odds: a Cauchy's, so that differences stay finite."""
        mid, epsilon, _ = density.slices
        z = (value[..., None] - mid) * epsilon / density.unit_sigma
        below, above = (pt.log(pt.arctan2(1.0, sign * z).sum(axis=-1)) for sign in (-1.0, 1.0))
        return below - above


@dataclass(frozen=True)
class EdgeGauge:
    """A log-density that is a huge multiple of a high power of the distance to the edge.

    It swamps whatever a wrapper adds. So a mixture passes on its nearest component's distance, and
    a sum over time about its greatest.
    """

    #: Whether the edge is that of a tail, or else that of the narrowest copy.
    with_tail: bool = True

    _FACTOR, _POWER = np.float64(-1e130), 16

    def logp(self, density: Density, value: TensorVariable) -> TensorVariable:
        """Return the stand-in for a log-density."""
        return self._FACTOR * _nearest(density, value, self.with_tail) ** (self._POWER // 2)

    def log_odds(self, density: Line, value: TensorVariable) -> TensorVariable:
        """Return the real CDF's log-odds."""
        return density.log_odds(..., value)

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


class Leaf(Node):
    """Puts `stand_in` in the place of a scalar's `density`, under its grid and atoms."""

    xp = pt

    def __init__(self, stand_in: Relaxation | EdgeGauge, density: ScalarDensity) -> None:
        self.stand_in, self.density = stand_in, density
        self.lower, self.upper = density.lower, density.upper

    def log_density(self, rows: Any, x: Any) -> TensorVariable:
        """Return the stand-in for the log-density."""
        return self.stand_in.logp(*self.density.unwarped(x))

    def log_between(self, rows: Any, lower: Any, upper: Any) -> TensorVariable:
        """Judge a cell by its point nearest the bulk, since any overlap makes it possible."""
        return self.log_density(rows, clipped(self.density.support_point(), lower, upper, pt))

    def log_odds(self, rows: Any, x: Any) -> TensorVariable:
        """Return the stand-in for the CDF's log-odds."""
        return self.stand_in.log_odds(*self.density.unwarped(x))


ACTIVE: ContextVar[Relaxation | EdgeGauge | None] = ContextVar("stand_in", default=None)


@contextmanager
def standing_in(stand_in: Relaxation | EdgeGauge) -> Iterator[None]:
    """Build log-densities from `stand_in` within this block."""
    token = ACTIVE.set(stand_in)
    try:
        yield
    finally:
        ACTIVE.reset(token)
