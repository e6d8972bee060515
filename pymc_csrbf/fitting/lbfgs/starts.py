"""Starting points, as ways to share the rows among components.

Memberships have shape (K, m): how much of each row's weight goes to each component.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.tree import DecisionTreeRegressor

from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.kernel import floats, loop, outputs, vectorised
from pymc_csrbf.tables import listed

_LLOYD_STEPS = 4
#: The cover's rows get a start of their own when it holds this many.
_LEAST_LEFT_OVER = 2.5


class Moments(NamedTuple):
    """Each component's count (K,), mean (K, d) and covariance (K, d, d)."""

    counts: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def pooled(self) -> np.ndarray:
        """Return a covariance with the components' average shape and size."""
        shares = self.counts / self.counts.sum()
        log_sizes = np.linalg.slogdet(self.covariances)[1] / self.means.shape[1]
        return self.covariances.T @ (shares * np.exp(shares @ log_sizes - log_sizes))


@vectorised
def _add_scatter(m: int, block: np.ndarray, scatter: np.ndarray) -> None:
    """Add to the lower triangle, from `m` rows' offsets in `block` (d, BLOCK)."""
    for a in range(len(scatter)):
        for b in range(a + 1):
            total = 0.0
            for i in range(m):
                total += block[a, i] * block[b, i]
            scatter[a, b] += total


@loop(floats(2), floats(2), floats(2), returns=outputs(3))
def _scatters(rows: np.ndarray, memberships: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Return each component's scatter matrix (K, d, d), from the rows that it has a share of."""
    (count, n), d = memberships.shape, rows.shape[1]
    result, block = np.zeros((count, d, d)), np.empty((d, 136))
    for k in range(count):
        m = 0
        for i in range(n):
            if memberships[k, i] > 0.0:
                root = math.sqrt(memberships[k, i])
                for a in range(d):
                    block[a, m] = root * (rows[i, a] - means[k, a])
                m += 1
            if m == 128 or i == n - 1:
                _add_scatter(m, block, result[k])
                m = 0
        for a in range(d):
            for b in range(a):
                result[k, b, a] = result[k, a, b]
    return result


def moments(problem: Problem, memberships: np.ndarray, spread: np.ndarray) -> Moments:
    """Return the components' moments, made regular by one more row shaped like `spread`."""
    far, d = problem.outlying, problem.d
    if far.any():
        # Outliers count only in a component that is mostly made of them.
        mostly = memberships @ far > 0.5 * memberships.sum(axis=1)
        memberships = memberships * (far == mostly[:, None])
    counts = memberships.sum(axis=1) + 1e-9
    means = memberships @ problem.rows / counts[:, None]
    scatter = _scatters(problem.rows, memberships, means)
    size = (np.einsum("kjj->k", scatter) / (counts * d))[:, None, None]
    touch = np.where(counts[:, None, None] > d + 1.5, np.minimum(size, 1.0), 0.25)
    covariances = (scatter + touch * spread) / (counts[:, None, None] + 1.0)
    # The recording step's own variance, and enough to outweigh rounding.
    covariances += np.eye(d) * (np.maximum(problem.steps, 1e-12) ** 2 / 12.0 + 1e-12 * size)
    return Moments(counts, means, covariances)


@loop(floats(2), floats(1), floats(1), returns=outputs(2))
def _nearest(products: np.ndarray, offsets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Give each row's weight to the centre whose inner product (K, m) most exceeds its offset."""
    result = np.zeros(products.shape)
    for i in range(len(weights)):
        best, most = 0, -math.inf
        for k in range(len(offsets)):
            own = products[k, i] - offsets[k]
            best, most = (k, own) if own > most else (best, most)
        result[best, i] = weights[i]
    return result


def clustered(
    problem: Problem, k: int, rng: np.random.Generator, spread: np.ndarray | None = None
) -> np.ndarray:
    """Return the memberships after a few steps of k-means from a k-means++ start.

    Distances are measured against the covariance `spread`, so they do not depend on how the data
    are turned. scikit-learn's k-means takes as long to set up as a small candidate to fit.
    """
    rows, weights = problem.bulk, problem.weights
    if spread is not None:
        rows = rows @ np.linalg.inv(np.linalg.cholesky(spread)).T
    # By column, and through inner products, which is several times as fast in few columns.
    columns, squares = np.ascontiguousarray(rows.T), np.einsum("ij,ij->i", rows, rows)
    centers, nearest = np.empty((k, problem.d)), np.full(len(rows), 1e30)
    for j, level in enumerate(rng.random(k)):
        cumulative = (weights * nearest).cumsum()
        centers[j] = rows[row := cumulative.searchsorted(level * cumulative[-1])]
        nearest = np.minimum(nearest, np.abs(squares + squares[row] - 2.0 * centers[j] @ columns))
    for _ in range(_LLOYD_STEPS):
        memberships = _nearest(centers @ columns, 0.5 * np.vecdot(centers, centers), weights)
        centers = memberships @ rows / (memberships.sum(axis=1)[:, None] + 1e-9)
    return memberships


def left_over(problem: Problem, memberships: np.ndarray) -> list[tuple[None, np.ndarray]]:
    """Return, as `splits` does, a component for the rows that the cover holds, if it has any."""
    rest = np.maximum(problem.weights - memberships.sum(axis=0), 0.0)
    return [(None, rest[None])] if rest.sum() > _LEAST_LEFT_OVER else []


def grown(
    problem: Problem,
    fitted: Moments,
    changes: list[tuple[int | None, np.ndarray]],
    spread: np.ndarray,
) -> list[Moments]:
    """Return a start for each change, which adds components to `fitted` and may replace one."""
    new = moments(problem, np.vstack([parts for _, parts in changes]), spread)
    pool, stop, starts = (
        [*map(np.concatenate, zip(fitted, new, strict=True))],
        len(fitted.counts),
        [],
    )
    for replaced, parts in changes:
        kept, stop = [k for k in range(len(fitted.counts)) if k != replaced], stop + len(parts)
        starts.append(Moments(*(x[[*kept, *range(stop - len(parts), stop)]] for x in pool)))
    return starts


def _cuts(z: np.ndarray, weights: np.ndarray, count: float) -> list[tuple[float, Callable]]:
    """Return ways to cut whitened rows: the evidence for each, and what gives a score to cut at 0.

    The evidence is the squared z-score, for Gaussian rows, of the moment that calls for the cut.
    """
    d, r2 = z.shape[1], np.einsum("ij,ij->i", z, z)
    shares = weights * (r2 < 100 * d) / count
    pull = shares * np.minimum(r2, d + 8.0 * math.sqrt(2 * d))
    skew, (excess, axes) = pull @ z, np.linalg.eigh((z.T * pull) @ z)
    excess -= d + 2

    def flat() -> np.ndarray:
        return z @ axes[:, 0] - _threshold(z @ axes[:, 0], count * shares, 5 * d)

    cuts = [
        (skew @ skew / (2 * d + 4), lambda: z @ skew),  # lopsided or curved
        (min(excess[0], -0.1) ** 2 / (4 * d + 20), flat),  # flat or two-humped
        (max(excess.sum(), 0.1) ** 2 / (8 * d * (d + 2)), lambda: r2 - d),  # heavy-tailed
    ]
    if d > 1:
        others, pull = z[:, :-1], shares * (np.minimum(z[:, -1] ** 2, 9.0) - 1.0)
        spreads, ways = np.linalg.eigh((others.T * pull) @ others)
        crossing = max(spreads[-1], 0.1) ** 2 / 4, lambda: z[:, -1] * (others @ ways[:, -1])
        cuts.append(crossing)
    return [(count * evidence, side) for evidence, side in cuts]


def _threshold(score: np.ndarray, weights: np.ndarray, least: int) -> float:
    """Return where to cut a score so that a Gaussian on each side fits best, or 0 if none helps.

    This is Kittler and Illingworth's threshold. It peels one of several parallel clusters off,
    where a cut through their middle would gain nothing. Each side keeps `least` rows.
    """
    score = score.clip(-1e6, 1e6)
    # Sixty-four bins across the bulk, since sorting every row would cost more than the cut.
    edges = np.linspace(-3.0, 3.0, 65) * np.sqrt(
        weights @ score**2 / (weights.sum() + 1e-9) + 1e-12
    )
    bins = np.clip((score - edges[0]) / (edges[1] - edges[0]) + 1, 0, len(edges)).astype(int)
    sums = np.array([np.bincount(bins, weights * score**j, len(edges) + 1) for j in range(3)])
    below = sums.cumsum(axis=1)
    count, first, second = np.stack([below, below[:, -1:] - below], axis=1)
    count = count.clip(1e-9)
    spread = np.maximum(second / count - (first / count) ** 2, 0) + (edges[1] - edges[0]) ** 2 / 12
    fit = (count * (np.log(count) - 0.5 * np.log(spread))).sum(axis=0)
    gains = np.where(count.min(axis=0) > least, fit - fit[-1], 0.0)[:-1]
    return edges[gains.argmax()] if gains.max() > 5 else 0.0


def splits(
    problem: Problem, memberships: np.ndarray, fitted: Moments, most: int
) -> list[tuple[int, np.ndarray]]:
    """Return the `most` promising ways to cut one component in two, the best first.

    Each is that component's number, and the memberships (2, m) of its two parts.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(fitted.covariances))

    def options_for(k: int) -> list[tuple]:
        index, count = np.flatnonzero(memberships[k]), fitted.counts[k]
        z, weights = (
            (problem.rows.take(index, axis=0) - fitted.means[k]) @ whitening[k].T,
            memberships[k, index],
        )
        # The regularised covariance is too wide across a thin cluster, which would look flat.
        own = ((z.T * weights) @ z + np.eye(problem.d)) / (count + 1.0)
        if count > 20 * problem.d and np.linalg.eigvalsh(own)[0] < 0.8:
            z = z @ np.linalg.inv(np.linalg.cholesky(own)).T
        return [(*cut, k, index) for cut in _cuts(z, weights, count)]

    options, results = listed([*map(options_for, range(len(memberships)))]), []
    for _, side, k, index in sorted(options, key=lambda option: -option[0])[:most]:
        share = np.zeros(memberships.shape[1])
        share[index] = np.where(side() > 0, 0.98, 0.02)
        results.append((k, memberships[k] * [1.0 - share, share]))
    return results


def merged(memberships: np.ndarray) -> np.ndarray:
    """Return a start with one component for the two that share the most rows."""
    roots = np.sqrt(memberships / (memberships.sum(axis=1, keepdims=True) + 1e-9))
    overlaps = roots @ roots.T
    np.fill_diagonal(overlaps, -1.0)
    pair = np.unravel_index(overlaps.argmax(), overlaps.shape)
    return np.vstack([np.delete(memberships, pair, axis=0), memberships[list(pair)].sum(axis=0)])


def leaves(problem: Problem, k: int, rng: np.random.Generator) -> np.ndarray:
    """Return memberships by the leaves of a random regression tree of the target."""
    if k == 1:
        return problem.weights[None]
    present = problem.weights > 0
    X, y = problem.bulk[:, :-1].astype(np.float32), problem.bulk[:, -1]
    tree = DecisionTreeRegressor(
        max_leaf_nodes=k,
        min_samples_leaf=max(problem.d // 2 + 2, int(present.sum() / (4 * k))),
        max_features=0.5,
        random_state=int(rng.integers(2**31)),
    )
    with config_context(skip_parameter_validation=True):
        tree.fit(X[present], y[present], problem.weights[present], check_input=False)
    labels = tree.apply(np.ascontiguousarray(X), check_input=False)
    memberships = (labels == np.unique(labels)[:, None]) * problem.weights
    # With too few distinct inputs for `k` leaves, the rest must differ in the target.
    return memberships if len(memberships) == k else clustered(problem, k, rng)


def branches(
    problem: Problem, memberships: np.ndarray, k: int, rng: np.random.Generator
) -> np.ndarray:
    """Cut each component into `leaves`, `k` in all.

    A tree alone cannot part two modes that share their inputs; this keeps those already found.
    """
    counts, sizes = memberships.sum(axis=1), np.ones(len(memberships), dtype=int)
    for _ in range(k - len(sizes)):
        sizes[np.argmax(counts / (sizes + 0.5))] += 1
    main = memberships * (memberships >= 0.2 * memberships.max(axis=0))
    # A faint, wide component may lead in too few rows to be cut by them, or hold none at all.
    is_faint = np.count_nonzero(main, axis=1) < 2 * sizes
    main[is_faint] = memberships[is_faint] + 1e-6 * problem.weights
    parts = zip(main, sizes, strict=True)
    return np.vstack([leaves(replace(problem, weights=own), size, rng) for own, size in parts])
