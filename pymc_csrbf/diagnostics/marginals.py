"""Marginals of a joint mixture. They are not Wendland mixtures, so they need quadrature."""

import math

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf.kernel import C2, gauss_legendre, phi
from pymc_csrbf.kernel.profile import log_volume, variance
from pymc_csrbf.stats import Joint

_NODES, _WEIGHTS = gauss_legendre(24)
#: Many points are evaluated this many at a time, to bound the quadrature's temporaries.
_PIECE = 4096


def _profile(distance: np.ndarray, kept: int, d: int) -> np.ndarray:
    """Return the density of `kept` coordinates of the unit component, at a distance from 0."""
    result, inside = np.zeros(distance.shape), distance < 1.0
    r, hidden = distance[inside], d - kept
    if hidden == 0:
        result[inside] = phi(C2, 1.0 - r)
    else:
        reach = np.sqrt(1.0 - r * r)
        s = reach[:, None] * _NODES
        shells = phi(C2, 1.0 - np.hypot(r[:, None], s)) * s ** (hidden - 1)
        sphere = 2.0 * math.pi ** (hidden / 2) / math.gamma(hidden / 2)
        result[inside] = sphere * reach * (shells @ _WEIGHTS)
    return result * math.exp(-log_volume(d))


def _tail(offset: np.ndarray, d: int) -> np.ndarray:
    """Return the probability that one coordinate of the unit component exceeds `offset` (n,)."""
    start = np.minimum(np.abs(offset), 1.0)[:, None]
    pieces = np.array_split(start, 1 + len(start) // _PIECE)
    beyond = np.concatenate(
        [((1.0 - a) * _profile(a + (1.0 - a) * _NODES, 1, d)) @ _WEIGHTS for a in pieces]
    )
    return np.where(offset < 0, 1.0 - beyond, beyond)


class Marginal:
    """The distribution of some coordinates of a `Joint`."""

    def __init__(self, joint: Joint, columns: list[int]) -> None:
        self.w, self.d = joint.w, joint.center.shape[1]
        self.center = joint.center[:, columns]
        rows = joint.chol[:, columns]
        #: These map the unit ball onto each component's shadow.
        self.axes = np.linalg.qr(rows.mT).R.mT / np.sqrt(variance(self.d))

    def terms(self, points: np.ndarray) -> np.ndarray:
        """Return each component's part of the density at `points` (n, m); shape (n, K)."""
        parts = []
        for w, center, axes in zip(self.w, self.center, self.axes, strict=True):
            distance = np.linalg.norm(np.linalg.solve(axes, (points - center).T), axis=0)
            parts.append(w * _profile(distance, len(center), self.d) / abs(np.linalg.det(axes)))
        return np.column_stack(parts)

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that a single coordinate is at or below `x`."""
        return self._beyond(x, -1.0)

    def sf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that a single coordinate is above `x`."""
        return self._beyond(x, 1.0)

    def _beyond(self, x: ArrayLike, side: float) -> np.ndarray:
        offsets = side * (np.ravel(x) - self.center) / np.abs(self.axes[:, 0])
        return (self.w @ np.array([_tail(row, self.d) for row in offsets])).reshape(np.shape(x))
