"""The distinct rows of a fit whose columns are not all plain, and their normal scores."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_csrbf.tables import Table


class Records(NamedTuple):
    """Encoded inputs `X` (n, p), and a target `y` with its `codes` of censoring and `weights`.

    For one column alone, p is 0.
    """

    X: np.ndarray
    y: np.ndarray
    codes: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, table: Table) -> "Records":
        """Sort a table and merge its equal rows, so that a weight of 3 is exactly three copies."""
        n = len(table.X)
        codes = np.zeros(n) if table.censoring is None else table.censoring
        weights = np.ones(n) if table.weights is None else table.weights
        rows = np.column_stack([*table.columns, codes]).astype(float)
        kept = np.flatnonzero((weights > 0) & ~np.isnan(rows[:, -2]))
        keys = np.nan_to_num(rows[kept], nan=np.inf)
        order = np.lexsort(keys.T[::-1])
        keys, kept = keys[order], kept[order]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        rows = rows[kept[starts]]
        return cls(rows[:, :-2], rows[:, -2], rows[:, -1], np.add.reduceat(weights[kept], starts))

    def take(self, index: np.ndarray) -> "Records":
        """Return some of the rows."""
        return Records(*(values[index] for values in self))

    def sample(self, most: int, rng: np.random.Generator) -> "Records":
        """Return the rows, or a random `most` of them."""
        n = len(self.y)
        return self if n <= most else self.take(np.sort(rng.choice(n, most, replace=False)))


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
