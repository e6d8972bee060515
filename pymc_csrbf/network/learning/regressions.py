"""Quick penalised log-likelihoods of a column given features, which stand in for a node's.

Each takes the rows' `weights` (n,) and `blocks` of features (k, n), of which the first `forced` are
always used and the rest only where they pay `cost` for each feature. It returns the score, and
residuals (r, n) that are uncorrelated with any further column that would not help.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve, solve_triangular
from scipy.stats import norm

from pymc_csrbf.network.learning.features import Scale, indicators

Blocks = Sequence[np.ndarray]

#: A residual's density is estimated in this many bins, with the best of these kernel widths.
_BINS = 192
_WIDTHS = np.array([1.0, 2.0, 4.0, 8.0])
_KERNELS = norm.pdf(np.arange(_BINS), np.arange(_BINS)[:, None], _WIDTHS[:, None, None]) + 1e-44
_MOST_CLASSES = 12
_NEWTON_STEPS = 8
_RIDGE = 0.1


class _Design:
    """An intercept and some blocks of features. `counts` are rows; `precisions` only weigh them."""

    def __init__(
        self, blocks: Blocks, counts: np.ndarray, precisions: np.ndarray | float = 1.0
    ) -> None:
        self.matrix = np.vstack([np.ones(len(counts)), *blocks])
        self.block = np.repeat(np.arange(len(blocks) + 1), [1, *map(len, blocks)])
        self.n, self.weights = counts.sum(), counts * precisions
        rooted = self.matrix * np.sqrt(self.weights)
        self.gram = rooted @ rooted.T
        self.gram[np.diag_indices_from(self.gram)] *= 1.0 + 1e-9
        self.gram[np.diag_indices_from(self.gram)] += 1e-9
        self.chol = np.linalg.cholesky(self.gram)

    def select(self, responses: np.ndarray, forced: int, cost: float) -> np.ndarray:
        """Return a mask of the features whose block, added in turn, pays for itself."""
        weighted = responses * self.weights
        effects = solve_triangular(
            self.chol, self.matrix @ weighted.T, lower=True, check_finite=False
        )
        left = (weighted * responses).sum(axis=1) - np.square(effects).sum(axis=0)
        noise = np.maximum(left, 1e-12) / max(self.n - len(effects), 1)
        gains = (np.square(effects) / noise).sum(axis=1) / 2 - cost * len(responses)
        pays = np.bincount(self.block, gains) > 0
        # With as many features as rows, every block would seem to pay.
        pays &= 3 * np.bincount(self.block).cumsum() < responses.shape[1]
        pays[: forced + 1] = True
        return pays[self.block]

    def fitted(self, response: np.ndarray, used: np.ndarray) -> np.ndarray:
        """Return the least-squares fit of `response` (n,) by the `used` features."""
        factor = np.linalg.cholesky(self.gram[np.ix_(used, used)]), True
        moments, coefficients = self.matrix @ (response * self.weights), np.zeros(len(used))
        coefficients[used] = cho_solve(factor, moments[used], check_finite=False)
        return coefficients @ self.matrix


def location_scale(
    scales: Sequence[Scale], weights: np.ndarray, blocks: Blocks, forced: int, cost: float
) -> tuple[float, np.ndarray]:
    """Score a curved mean, a changing spread and a residual of any shape, on the best scale."""
    plain, results = _Design(blocks, weights), []
    for scale in scales:
        y = scale.values
        used = plain.select(y[None], forced, cost)
        residual = y - plain.fitted(y, used)
        spread, count = _spread(plain, residual, cost)
        if blocks and (count or np.abs(residual / spread).max() > 6):
            # One step towards a Student t regression, in which noisy and outlying rows count less.
            design = _Design(blocks, weights, 1.0 / (spread**2 + residual**2 / 8))
            used = design.select(y[None], forced, cost)
            residual = y - design.fitted(y, used)
            spread, count = _spread(plain, residual, cost)
        z = residual / spread
        score = _log_density(z, weights, scale.step / np.median(spread), cost)
        score += scale.log_jacobian - weights @ np.log(spread)
        results.append((score - cost * (used.sum() + count), z))
    score, z = max(results, key=lambda result: result[0])
    z = z.clip(-4.0, 4.0)
    return score, np.array([z, np.abs(z), z * (np.abs(z) - 1.6)])


def _spread(design: _Design, residual: np.ndarray, cost: float) -> tuple[np.ndarray, int]:
    """Return each row's spread, whose log is linear in some features, and how many those are."""
    sizes = np.abs(residual) + 1e-9
    mean = design.weights @ sizes / design.n
    logs = np.full(len(sizes), np.log(mean))
    used = design.select(np.minimum(sizes / mean, 5.0)[None], 0, cost)
    for _ in range(4 if used.sum() > 1 else 0):
        logs += design.fitted(np.minimum(sizes * np.exp(-logs), 5.0) - 1.0, used).clip(-1.0, 1.0)
    return np.sqrt(np.pi / 2) * np.exp(logs), int(used.sum()) - 1


def _log_density(z: np.ndarray, weights: np.ndarray, step: float, cost: float) -> float:
    """Return the better of a Gaussian's log-likelihood and a kernel estimate's, leaving one out.

    The kernel estimate is charged as one more parameter.
    """
    n = weights.sum()
    variance = weights @ (z - weights @ z / n) ** 2 / n
    gaussian = -n / 2 * (1 + np.log(2 * np.pi * max(variance, step**2 / 12, 1e-300)))
    # On this scale the tails are short, so that one grid serves every shape.
    mapped, width = np.arcsinh(z), 7.0 / _BINS
    bins = (mapped / width + _BINS / 2).clip(0, _BINS - 1).astype(int)
    counts = np.bincount(bins, weights, _BINS)
    own = np.bincount(bins, weights**2, _BINS) / np.maximum(counts, 1e-300)
    others = _KERNELS @ counts - _KERNELS[:, :1, 0] * own
    scores = np.log((np.maximum(others, 0.0) + 2.0 / _BINS) / ((n + 1) * width)) @ counts
    wide_enough = width * _WIDTHS >= min(step / 2, width * _WIDTHS[-1])
    flexible = scores[wide_enough].max() - weights @ np.log1p(z**2) / 2
    return float(max(gaussian, flexible - cost))


def frequencies(
    codes: np.ndarray, weights: np.ndarray, groups: np.ndarray
) -> tuple[float, np.ndarray]:
    """Return the log-likelihood of `codes` (n,) under their frequencies within `groups` (n,)."""
    cell = np.unique(groups * (codes.max() + 1) + codes, return_inverse=True)[1]
    sizes, classes = np.bincount(groups, weights)[groups], indicators(codes, _MOST_CLASSES)[1:]
    shares = np.array([np.bincount(groups, weights * one)[groups] / sizes for one in classes])
    residuals = classes - shares.reshape(classes.shape)
    return float(weights @ np.log(np.bincount(cell, weights)[cell] / sizes)), residuals


def logistic(
    codes: np.ndarray, weights: np.ndarray, blocks: Blocks, forced: int, cost: float
) -> tuple[float, np.ndarray]:
    """Score a multinomial logistic regression. The rarest classes share one logit.

    A search scores thousands of these, so a few Newton steps stand in for `fit_classifier`.
    """
    classes = indicators(codes, _MOST_CLASSES)
    within = frequencies(codes, weights, classes.argmax(axis=0))[0]
    counts, y = classes @ weights, classes[1:]
    if not len(y):
        return 0.0, y
    design = _Design(blocks, weights)
    X = design.matrix[design.select(y, forced, cost)]
    coefficients, rooted = np.zeros((len(y), len(X))), X * np.sqrt(weights)
    coefficients[:, 0] = np.log(counts[1:] / counts[0])

    def evaluate(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        logits = coefficients @ X
        top = np.maximum(logits.max(axis=0), 0.0)
        log_sums = top + np.log(np.exp(-top) + np.exp(logits - top).sum(axis=0))
        penalty = _RIDGE / 2 * np.square(coefficients).sum()
        return weights @ ((logits * y).sum(axis=0) - log_sums) - penalty, np.exp(logits - log_sums)

    score, p = evaluate(coefficients)
    for _ in range(_NEWTON_STEPS):
        spread = (p[:, None] * rooted).reshape(-1, len(codes))
        curvature = _RIDGE * np.eye(len(spread)) - spread @ spread.T
        for start in range(0, len(spread), len(X)):
            own = slice(start, start + len(X))
            curvature[own, own] += spread[own] @ rooted.T
        slope = ((y - p) * weights) @ X.T - _RIDGE * coefficients
        step = np.linalg.solve(curvature, slope.ravel()).reshape(slope.shape)
        if (step * slope).sum() < 0.2:
            break
        while (trial := evaluate(coefficients + step))[0] < score - 1e-6:
            step /= 2
        coefficients, (score, p) = coefficients + step, trial
    return score + within - cost * len(y) * (len(X) - 1), y - p
