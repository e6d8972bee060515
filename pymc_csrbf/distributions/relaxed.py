"""Stand-ins for the log-densities that are finite everywhere, for `find_start` to climb.

They replace the real ones while `relaxed` is active. That reaches a Wendland variable however it
is wrapped: truncated, censored, mixed, or in a `pm.CustomDist` of the user's own.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph import Constant
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.density import Density
from pymc_csrbf.distributions.line import Line
from pymc_csrbf.distributions.parameters import last_length, log_determinant
from pymc_csrbf.kernel.profile import variance


def _is_fixed(tensor: TensorVariable) -> bool:
    return all(
        isinstance(root, Constant | SharedVariable) and isinstance(root.type, pt.TensorType)
        for root in graph_inputs([tensor])
    )


def _squared_excess(excess: TensorVariable) -> TensorVariable:
    return pt.sqr(pt.switch(excess > 0, excess, 0.0))


@dataclass(frozen=True)
class Relaxation:
    """Gaussians of the same shapes, less `stiffness` times the squared overshoot of `reach`."""

    reach: TensorVariable
    stiffness: TensorVariable

    def logp(self, density: Density, value: TensorVariable) -> TensorVariable:
        """Return the stand-in for a log-density."""
        usable = (density.w > 0) | ~(density.w > 0).any(axis=-1, keepdims=True)
        r2 = density.squared_radii(value)
        gaussians = log_determinant(density.whitening)
        gaussians -= 0.5 * r2 / variance(1.0 * last_length(density.centers))
        gaussians = pt.switch(usable, gaussians, -np.inf)
        best = gaussians.max(axis=-1)
        fit = best + pt.log(pt.exp(gaussians - best[..., None]).sum(axis=-1))
        nearest = pt.sqrt(pt.switch(usable, r2, np.inf).min(axis=-1) + 1e-12)
        penalty = _squared_excess(nearest - self.reach)
        if isinstance(density, Line):
            spread = pt.std(value) if _is_fixed(value) else pt.ones(())
            unit = pt.switch(spread > 0, spread, 1.0)
            for sign, bound in ((1.0, density.lower), (-1.0, density.upper)):
                if not _is_fixed(bound):
                    penalty += _squared_excess(sign * (bound - value) / unit + (1 - self.reach))
        return fit - self.stiffness * penalty

    def log_tail(self, density: Line, value: TensorVariable, above: bool) -> TensorVariable:
        """Return the stand-in for a log-CDF: a Cauchy's, so that differences stay finite."""
        z = (value[..., None] - density.slices.mid) * density.slices.epsilon / np.sqrt(variance(1))
        return pt.log(pt.arctan2(1.0, z if above else -z).mean(axis=-1) / np.pi)


ACTIVE: ContextVar[Relaxation | None] = ContextVar("relaxation", default=None)


@contextmanager
def relaxed(reach: TensorVariable, stiffness: TensorVariable) -> Iterator[None]:
    """Build log-densities from the stand-ins within this block."""
    token = ACTIVE.set(Relaxation(reach, stiffness))
    try:
        yield
    finally:
        ACTIVE.reset(token)
