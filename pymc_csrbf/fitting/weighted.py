"""Statistics of weighted rows, which may have holes."""

import numpy as np
from scipy.special import ndtri

from pymc_csrbf.stats import Hidden

_EM_STEPS = 12


def normal_scores(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean of a standard normal over each value's share of the ranks; NaN stays."""
    result, seen = np.full(len(values), np.nan), ~np.isnan(values)
    which = np.unique(values[seen], return_inverse=True)[1]
    shares = np.bincount(which, weights[seen]) / weights[seen].sum()
    heights = np.exp(-0.5 * ndtri(np.r_[0.0, shares.cumsum()].clip(0.0, 1.0)) ** 2)
    means = -np.diff(heights) / (np.sqrt(2 * np.pi) * np.maximum(shares, 1e-300))
    result[seen] = means.clip(-5.0, 5.0)[which]
    return result


def standardised(columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return `columns` (n, m) with mean 0 and variance 1, and 0 at holes and if constant."""
    seen = ~np.isnan(columns)
    totals = np.maximum(weights @ seen, 1e-300)
    offsets = np.where(seen, columns - weights @ np.where(seen, columns, 0.0) / totals, 0.0)
    spread = np.sqrt(weights @ offsets**2 / totals)
    is_constant = spread <= 1e-12 * np.abs(np.where(seen, columns, 0.0)).max(axis=0)
    return offsets / np.where(is_constant, np.inf, spread)


def quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Return the observed values at these levels of their weighted distribution."""
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    cumulative = weights[order].cumsum()
    return values[order[np.searchsorted(cumulative[:-1], levels * cumulative[-1])]]


def ridge(
    design: np.ndarray, targets: np.ndarray, weights: np.ndarray, penalty: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return the coefficients (p, ...) of a least squares fit, even if `design` is collinear."""
    weighted = design.T * weights
    normal = weighted @ design
    np.einsum("ii->i", normal)[:] += penalty + 1e-9 * np.diagonal(normal) + 1e-300
    return np.linalg.solve(normal, weighted @ targets)


def fit_gaussian(
    rows: np.ndarray, weights: np.ndarray, steps: int = _EM_STEPS
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Fit a Gaussian to standardised rows with holes, by EM, with a prior worth one row.

    Returns its mean and covariance, and the rows with each hole at its conditional mean.
    """
    size, n = rows.shape[1], weights.sum()
    patterns, which = np.unique(np.isnan(rows), axis=0, return_inverse=True)
    which = which.ravel()
    counts, mean, cov = np.bincount(which, weights), np.zeros(size), np.eye(size)
    for _ in range(steps if patterns.any() else 1):
        precision = np.linalg.inv(cov)
        hidden = Hidden.of(precision, patterns)
        offsets = np.nan_to_num(rows - mean)
        pull = np.take_along_axis(offsets @ precision, hidden.axes[which], 1) * hidden.used[which]
        moves, filled = np.einsum("nij,nj->ni", hidden.cov[which], pull), offsets + mean
        filled[np.isnan(rows)] -= moves[hidden.used[which]]
        mean = weights @ filled / n
        spread = hidden.cov * (counts[:, None] * hidden.used)[:, :, None]
        cells = hidden.axes[:, :, None] * size + hidden.axes[:, None, :]
        scatter = np.bincount(cells.ravel(), spread.ravel(), size**2).reshape(size, size)
        scatter += ((filled - mean).T * weights) @ (filled - mean)
        cov = (scatter + np.eye(size)) / (n + 1.0)
    return mean, (cov + cov.T) / 2, filled
