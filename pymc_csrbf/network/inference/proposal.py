"""Heavy-tailed proposals for groups of holes, fitted to weighted draws of them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from pymc_csrbf.tables import Column

#: The Student t's degrees of freedom.
_DF = 5.0
#: Weights are flattened until they leave this many effective draws for each numeric hole.
_DRAWS_A_HOLE = 2
#: The share of a categorical hole's proposals that is spread evenly.
_EVEN_SHARE = 0.1


def normalised(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return weights (G, S) that sum to 1 or 0, their log-sums, and effective sample sizes."""
    top = log_weights.max(axis=1)
    weights = np.exp(log_weights - np.where(top > -np.inf, top, 0.0)[:, None])
    sums = np.maximum(weights.sum(axis=1), 1.0)
    weights /= sums[:, None]
    sizes = (top > -np.inf) / np.maximum(np.square(weights).sum(axis=1), 1e-300)
    return weights, top + np.log(sums), sizes


class Proposal:
    """For each group, a Student t for its numeric holes and shares for each categorical one.

    Parameters
    ----------
    cells : (d, n, S) ndarray
        S draws of each row.
    log_weights : (G, S) ndarray
    group : (n, d) ndarray of int
        The group of each cell to propose, and -1 elsewhere.
    columns : sequence of Column
    """

    def __init__(
        self,
        cells: np.ndarray,
        log_weights: np.ndarray,
        group: np.ndarray,
        columns: Sequence[Column],
    ) -> None:
        n_groups, size = log_weights.shape
        #: By column: its rows, their groups, and their shares or their places in the t.
        self._categorical, self._numeric = {}, {}
        self._widths, members = np.zeros(n_groups, dtype=int), {}
        for j in np.flatnonzero((group >= 0).any(axis=0)).tolist():
            rows = np.flatnonzero(group[:, j] >= 0)
            members[j] = rows, group[rows, j]
            if columns[j].categories is None:
                self._numeric[j] = *members[j], self._widths[group[rows, j]]
                self._widths[group[rows, j]] += 1
        enough = np.minimum(_DRAWS_A_HOLE * np.maximum(self._widths, 2), size / 8)
        weights, sizes = _flattened(log_weights, enough)
        for j in members.keys() - self._numeric.keys():
            (rows, groups), count = members[j], columns[j].n_categories
            keys = cells[j, rows].astype(int) + count * np.arange(len(rows))[:, None]
            seen = np.bincount(keys.ravel(), weights[groups].ravel(), count * len(rows))
            shares = (1.0 - _EVEN_SHARE) * seen.reshape(-1, count) + _EVEN_SHARE / count
            self._categorical[j] = rows, groups, shares
        values = self._packed(cells)
        self._used = np.arange(values.shape[1]) < self._widths[:, None]
        self._center = values @ weights[..., None]
        offsets = values - self._center
        spread = np.sqrt(np.square(offsets) @ weights[..., None])
        ranges = np.ones_like(spread)
        for j, (_, groups, places) in self._numeric.items():
            ranges[groups, places] = np.ptp(columns[j].observed)
        self._scale = np.where(spread > 1e-12 * ranges, spread, ranges)
        offsets /= self._scale
        # Few draws get a rounder shape, which cannot collapse onto them.
        ridge = np.where(sizes > 2 * self._widths + 2, 1.0 / sizes**2, 1.0)[:, None]
        ridge = np.where(self._used & (spread == self._scale)[..., 0], ridge, 1.0)
        shape = (offsets * weights[:, None]) @ offsets.mT
        self._chol = np.linalg.cholesky(shape + ridge[..., None] * np.eye(values.shape[1]))

    def draw(self, cells: np.ndarray, rng: np.random.Generator) -> None:
        """Fill the proposed cells of `cells` (d, n, S)."""
        size = cells.shape[2]
        for j, (rows, _, shares) in self._categorical.items():
            levels = rng.random((len(rows), 1, size))
            cells[j, rows] = (shares.cumsum(axis=1)[:, :-1, None] <= levels).sum(axis=1)
        noise = rng.standard_normal((*self._used.shape, size))
        noise *= np.sqrt(_DF / rng.chisquare(_DF, (len(noise), 1, size)))
        values = self._center + self._scale * (self._chol @ noise)
        for j, (rows, groups, places) in self._numeric.items():
            cells[j, rows] = values[groups, places]

    def logpdf(self, cells: np.ndarray) -> np.ndarray:
        """Return each group's log-density at `cells` (d, n, S); shape (G, S)."""
        noise = np.linalg.inv(self._chol) @ ((self._packed(cells) - self._center) / self._scale)
        half = (_DF + self._widths) / 2
        sizes = np.diagonal(self._chol, axis1=1, axis2=2) * self._scale[..., 0]
        constant = gammaln(half) - gammaln(_DF / 2) - np.log(sizes).sum(axis=1)
        constant -= self._widths / 2 * np.log(_DF * np.pi)
        result = constant[:, None] - half[:, None] * np.log1p(np.square(noise).sum(1) / _DF)
        for j, (rows, groups, shares) in self._categorical.items():
            result[groups] += np.take_along_axis(np.log(shares), cells[j, rows].astype(int), 1)
        return result

    def _packed(self, cells: np.ndarray) -> np.ndarray:
        """Return each group's numeric values, padded with zeros; shape (G, width, S)."""
        values = np.zeros((len(self._widths), max(self._widths.max(), 1), cells.shape[2]))
        for j, (rows, groups, places) in self._numeric.items():
            values[groups, places] = cells[j, rows]
        return values


def _flattened(log_weights: np.ndarray, enough: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return weights raised to a power that leaves `enough` effective draws, and their number."""
    possible = (log_weights > -np.inf).sum(axis=1)
    logs = np.where(possible[:, None] > 0, log_weights, 0.0)
    weights, _, sizes = normalised(logs)
    while (few := sizes < np.minimum(enough, possible / 2)).any():
        logs[few] *= 0.7
        weights[few], _, sizes[few] = normalised(logs[few])
    return weights, sizes
