"""Joint densities with some coordinates unknown: marginals, scores and imputation."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, roots_gegenbauer

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.kernel import (
    Copies,
    Holes,
    Kernel,
    gauss_legendre,
    marginal_profile,
    smooth_factor,
)
from pymc_csrbf.stats.copula import Hidden
from pymc_csrbf.stats.tree import pieces
from pymc_csrbf.stats.warp import Member, log_jacobian, warped

if TYPE_CHECKING:
    from pymc_csrbf.stats.fitted import FittedJoint
    from pymc_csrbf.stats.joint import Joint

_NODES, _WEIGHTS = gauss_legendre(24)


class _Standard(NamedTuple):
    """A joint density in units of `scale` (d,), where volumes neither overflow nor vanish."""

    kernel: Kernel
    mixture: Copies
    scale: np.ndarray
    log_mass: float

    @classmethod
    def of(cls, joint: "Joint") -> "_Standard":
        widths, heights, centers, whitening = joint._mixture
        scale = 1.0 / np.abs(whitening[heights.sum(axis=1).argmax()]).max(axis=0)
        mixture = Copies(widths, heights, centers / scale, whitening * scale)
        return cls(joint.kernel, mixture, scale, joint._log_mass)

    def flat(self) -> "_Standard":
        """Make each concentric copy a component of its own."""
        widths, heights, centers, whitening = self.mixture
        whitening = (whitening[:, None] / widths[:, None, None]).reshape(-1, *whitening.shape[1:])
        centers = np.repeat(centers, len(widths), axis=0)
        return self._replace(mixture=Copies(np.ones(1), heights.reshape(-1, 1), centers, whitening))

    def shares(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-density (n,) of the observed cells, and each component's share (K, n)."""
        holes = Holes(rows / self.scale, None, self.kernel)
        logs, *_, parts = holes.terms(self.mixture, None, holes.weights)
        return logs + np.isnan(rows) @ np.log(self.scale) - self.log_mass, parts


class Marginal:
    """The distribution of some columns of a `Joint` or a `FittedJoint`, in the data's units.

    It is not a Wendland mixture.
    """

    def __init__(self, joint: "Joint | FittedJoint", columns: list[int]) -> None:
        self.members, self.columns = joint.members, columns
        self.d = len(self.members[0].warps)

    def terms(self, points: np.ndarray) -> np.ndarray:
        """Return each member's components' parts of the density at `points` (n, m); (n, K)."""
        rows = np.full((len(points), self.d), np.nan)
        rows[:, self.columns] = points
        found = _by_member(self.members, rows, flat=False)
        return np.vstack([shares * np.exp(logs) for *_, logs, shares in found]).T

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that a single coordinate is at or below `x`."""
        return self._beyond(x, -1.0)

    def sf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that a single coordinate is above `x`."""
        return self._beyond(x, 1.0)

    def _beyond(self, x: ArrayLike, side: float) -> Any:
        (j,) = self.columns
        return sum(
            weight * self._plain_beyond(joint, warps[j].forward(np.asarray(x, float)), side)
            for weight, joint, warps in self.members
        )

    def _plain_beyond(self, joint: "Joint", x: np.ndarray, side: float) -> np.ndarray:
        (j,), d = self.columns, self.d
        kernel, parts, values = joint.kernel, joint._components, np.ravel(x)
        reach = np.linalg.norm(joint.chol[:, j], axis=1) / np.sqrt(kernel.variance(d))
        reach, shares = np.outer(reach, parts.widths), joint.w[:, None] * parts.copy_shares
        result = np.empty(len(values))
        for piece in pieces(len(values), shares.size * len(_NODES)):
            offsets = side * (values[piece, None] - joint.center[:, j])[..., None] / reach
            start = np.minimum(np.abs(offsets), 1.0)[..., None]
            heights = (1.0 - start) * marginal_profile(kernel, d - 1, start + (1 - start) * _NODES)
            beyond = heights @ _WEIGHTS * np.exp(-kernel.log_volume(d))
            result[piece] = (np.where(offsets < 0, 1.0 - beyond, beyond) * shares).sum(axis=(1, 2))
        return result.reshape(np.shape(x))


def _by_member(members: Sequence[Member], rows: np.ndarray, flat: bool = True) -> Iterator[tuple]:
    """Yield each member in standard units, its warped rows, its weighted scores and shares."""
    for weight, density, warps in members:
        standard = _Standard.of(density).flat() if flat else _Standard.of(density)
        logs, shares = standard.shares(points := warped(rows, warps))
        yield standard, points, logs + log_jacobian(rows, warps) + np.log(weight), shares


def _pieces(members: Sequence[Member], rows: np.ndarray) -> list[slice]:
    components = sum(member.density._mixture.heights.size for member in members)
    return pieces(len(rows), 1 + (components + rows.shape[1] ** 2) // 16)


def log_marginals(members: Sequence[Member], rows: np.ndarray) -> np.ndarray:
    """Return the log-density of the cells of `rows` (n, d) that are not NaN; shape (n,)."""
    result = np.empty(len(rows))
    for piece in _pieces(members, rows):
        result[piece] = logsumexp([one[2] for one in _by_member(members, rows[piece])], axis=0)
    return np.where(np.isnan(rows).all(axis=1), 0.0, result)


def memberships(member: Member, count: int, rows: np.ndarray) -> np.ndarray:
    """Return the shares (n, count) of a member's first components in `rows` (n, d), NaN or not.

    A row that none of them reaches goes to the nearest, in units of their sizes.
    """
    standard = _Standard.of(member.density)
    widths, heights, centers, whitening = standard.mixture
    own = Copies(widths, heights[:count], centers[:count], whitening[:count])
    rows = warped(rows, member.warps)
    shares = standard._replace(mixture=own).shares(rows)[1].T.copy()
    if len(missed := np.flatnonzero(~shares.any(axis=1))):
        radii = [_nearest(standard, k, rows[missed])[2] for k in range(shares.shape[1])]
        shares[missed, np.argmin(radii, axis=0)] = 1.0
    return shares


def _nearest(
    standard: _Standard, k: int, rows: np.ndarray
) -> tuple[np.ndarray, Hidden, np.ndarray]:
    """Return the offsets (n, 1, d) from component `k`, their holes, and their least radius (n,)."""
    center, whitening = standard.mixture.centers[k], standard.mixture.whitening[k]
    offsets = (rows / standard.scale - center)[:, None]
    hidden = Hidden.of(whitening.T @ whitening, np.isnan(rows))
    return (
        offsets,
        hidden,
        np.hypot.reduce(np.abs(hidden.filled(offsets)[:, 0] @ whitening.T), axis=1),
    )


def imputed(
    members: Sequence[Member], rows: np.ndarray, rng: np.random.Generator | None = None
) -> np.ndarray:
    """Return `rows` (n, d) with each NaN at its conditional mean or, with `rng`, drawn."""
    result, holed = np.array(rows, dtype=float), np.flatnonzero(np.isnan(rows).any(axis=1))
    for piece in _pieces(members, rows[holed]):
        index = holed[piece]
        found = list(_by_member(members, rows[index]))
        total = logsumexp([one[2] for one in found], axis=0)
        if (total == -np.inf).any():
            raise ValueError(
                f"The observed cells of {describe_rows(index[total == -np.inf])} are outside the "
                "density's support, so nothing can be imputed there. Fit with cover=True."
            )
        shares = np.vstack([one[3] * np.exp(one[2] - total) for one in found])
        if rng is not None:
            cumulative = shares.cumsum(axis=0)
            chosen = (cumulative > rng.random(len(index)) * cumulative[-1]).argmax(axis=0)
            shares = 1.0 * (np.arange(len(shares))[:, None] == chosen)
        filled, each = np.zeros((len(index), rows.shape[1])), iter(shares)
        for (standard, scaled, *_), member in zip(found, members, strict=True):
            for k, share in zip(range(len(standard.mixture.heights)), each, strict=False):
                if len(own := np.flatnonzero(share)):
                    points, weights = _within(standard, k, scaled[own], rng)
                    for j, warp in enumerate(member.warps):
                        filled[own, j] += share[own] * (warp.inverse(points[..., j]) @ weights)
        result[index] = np.where(np.isnan(rows[index]), filled, rows[index])
    return result


def _within(
    standard: _Standard, k: int, rows: np.ndarray, rng: np.random.Generator | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return points (n, M, d) of component `k` given `rows` (n, d), and their weights (M,).

    They are one exact draw, or else a quadrature rule with each hole's mean and variance.
    """
    kernel, (offsets, hidden, r) = standard.kernel, _nearest(standard, k, rows)
    r, counts = np.minimum(r, 1.0 - 1e-9), hidden.used.sum(axis=1)
    if rng is None:
        variance = np.empty(len(rows))
        for m in np.unique(counts).tolist():
            inner, outer = (marginal_profile(kernel, m + j, r[counts == m]) for j in (0, 2))
            variance[counts == m] = outer / (2.0 * np.pi * np.maximum(inner, 1e-300))
        nodes, weights = roots_gegenbauer(7, kernel.power + 1.5)
        weights = weights / weights.sum()
        spread = np.sqrt(variance[:, None] * np.einsum("nii->ni", hidden.cov))
        steps = spread[:, None] * (nodes / np.sqrt(weights @ nodes**2))[:, None]
    else:
        directions = rng.standard_normal(hidden.used.shape) * hidden.used
        lengths = _lengths(kernel, r, counts, rng) / np.linalg.norm(directions, axis=1)
        steps = (lengths[:, None] * directions)[:, None] @ np.linalg.cholesky(hidden.cov).mT
        weights = np.ones(1)
    points = hidden.filled(np.repeat(offsets, len(weights), axis=1), steps)
    return (points + standard.mixture.centers[k]) * standard.scale, weights


def _lengths(
    kernel: Kernel, r: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw the whitened distance of `counts` holes from their mean, by rejection from a Beta."""
    most = 1.001 * smooth_factor(kernel, np.linspace(0.0, 1.0, 257)).max()
    result, waiting = np.empty(len(r)), np.arange(len(r))
    while len(waiting):
        squares = (1.0 - r[waiting] ** 2) * rng.beta(counts[waiting] / 2, kernel.power + 1.0)
        result[waiting] = np.sqrt(squares)
        height = smooth_factor(kernel, np.sqrt(r[waiting] ** 2 + squares))
        waiting = waiting[most * rng.random(len(waiting)) > height]
    return result
