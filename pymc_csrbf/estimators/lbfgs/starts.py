"""Starting points, as ways to share the rows among components.

Memberships have shape (K, m): how much of each row's weight goes to each component.
"""

from typing import NamedTuple

import numpy as np

from pymc_csrbf.estimators.problem import Problem

_LLOYD_STEPS = 4


class Moments(NamedTuple):
    """Each component's count (K,), mean (K, d) and covariance (K, d, d)."""

    counts: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


def moments(problem: Problem, memberships: np.ndarray, spread: np.ndarray) -> Moments:
    """Return the components' moments; a touch of `spread` (d, d) keeps them regular."""
    far = problem.outlying
    if far.any():
        # Outliers count only in a component that is mostly made of them.
        mostly = memberships @ far > 0.5 * memberships.sum(axis=1)
        memberships = memberships * (far == mostly[:, None])
    counts = memberships.sum(axis=1) + 1e-9
    means = memberships @ problem.rows / counts[:, None]
    covariances = np.empty((len(counts), problem.d, problem.d))
    for k, mean in enumerate(means):
        offsets = problem.rows - mean
        covariances[k] = (offsets.T * memberships[k]) @ offsets
    size = np.einsum("kjj->k", covariances) / counts / problem.d
    touch = np.where(counts > problem.d + 1.5, np.minimum(size, 1.0), 0.25) + 1e-12 * size
    covariances += touch[:, None, None] * spread
    covariances /= (counts + 1.0)[:, None, None]
    return Moments(counts, means, covariances + np.diag(problem.steps**2 / 12.0) + 1e-12 * size[:, None, None] * np.eye(problem.d))


def clustered(rows: np.ndarray, weights: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Return the memberships of a few steps of k-means from a k-means++ start.

    scikit-learn's takes longer to set up than a whole fit of a few hundred rows.
    """
    centers, nearest = np.empty((k, rows.shape[1])), np.full(len(rows), 1e30)
    for j, level in enumerate(rng.random(k)):
        cumulative = np.cumsum(weights * nearest)
        centers[j] = rows[np.searchsorted(cumulative, level * cumulative[-1])]
        nearest = np.minimum(nearest, ((rows - centers[j]) ** 2).sum(axis=1))
    for _ in range(_LLOYD_STEPS):
        labels = (rows @ centers.T - 0.5 * (centers**2).sum(axis=1)).argmax(axis=1)
        memberships = (labels == np.arange(k)[:, None]) * weights
        centers = memberships @ rows / (memberships.sum(axis=1)[:, None] + 1e-9)
    return memberships


def splits(problem: Problem, memberships: np.ndarray, fitted: Moments, most: int) -> list[np.ndarray]:
    """Return up to `most` ways to cut one component in two, the most promising first.

    A component may be skewed, flat or two-humped along some direction, or have heavy tails.
    Each cut is ranked by the squared z-score of the moment that calls for it.
    """
    d, options = problem.d, []
    whitening = np.linalg.inv(np.linalg.cholesky(fitted.covariances))
    for k, (count, mean) in enumerate(zip(fitted.counts, fitted.means, strict=True)):
        z = (problem.rows - mean) @ whitening[k].T
        r2 = np.einsum("ij,ij->i", z, z)
        pull = memberships[k] * np.minimum(r2, d + 8.0 * np.sqrt(2 * d)) / count
        pull *= r2 < 100 * d
        skew = pull @ z
        excess, axes = np.linalg.eigh((z.T * pull) @ z - (d + 2) * np.eye(d))
        options += [
            (count * (skew @ skew) / (2 * d + 4), k, z @ skew),
            (count * min(excess[0], -0.1) ** 2 / (4 * d + 20), k, z @ axes[:, 0]),
            (count * max(excess.sum(), 0.1) ** 2 / (8 * d * (d + 2)), k, r2 - d),
        ]
        if d > 1:
            tame = memberships[k] * (r2 < 100 * d) * (np.minimum(z[:, -1] ** 2, 9.0) - 1.0) / count
            excess, axes = np.linalg.eigh((z[:, :-1].T * tame) @ z[:, :-1])
            options.append((count * max(excess[-1], 0.1) ** 2 / 4, k, z[:, -1] * (z[:, :-1] @ axes[:, -1])))
    options.sort(key=lambda option: -option[0])
    results = []
    for _, k, side in options[:most]:
        part = memberships[k] * np.where(side > 0.0, 0.98, 0.02)
        result = np.vstack([memberships, part])
        result[k] -= part
        results.append(result)
    return results
