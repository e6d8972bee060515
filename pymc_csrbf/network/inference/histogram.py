"""Piecewise uniform distributions, one for each of some rows, with cells of their own."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Histogram:
    """Cells (m,), sorted by their row and then by their start. One of width 0 is a point mass.

    Attributes
    ----------
    owner : (m,) ndarray of int
        Each cell's row. Every row has a cell.
    start, width : (m,) ndarray
    share : (m,) ndarray
        The cell's probability within its row.
    """

    owner: np.ndarray
    start: np.ndarray
    width: np.ndarray
    share: np.ndarray

    def ppf(self, rows: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return the quantiles of `rows` at `levels`, which broadcast against each other."""
        cell, within = choose(self.owner, self.share, rows, levels)
        return self.start[cell] + self.width[cell] * within

    def pdf(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the density of `rows` (n, 1) at `values` (n, S). There must be no point mass."""
        # Complex numbers sort by their real part first, so this searches within each row.
        cell = np.searchsorted(self.owner + 1j * self.start, rows + 1j * values, side="right") - 1
        inside = (self.owner[cell] == rows) & (values >= self.start[cell])
        inside &= values <= self.start[cell] + self.width[cell]
        return np.where(inside, self.share[cell] / np.maximum(self.width[cell], 1e-300), 0.0)


def choose(
    owner: np.ndarray, shares: np.ndarray, rows: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Invert the rows' discrete CDFs, given as `shares` (m,) that are sorted by `owner` (m,).

    Return the position on which each level falls, and how far through its share, from 0 to 1.
    """
    ends = np.r_[0.0, np.cumsum(shares)]
    starts = np.searchsorted(owner, np.arange(owner[-1] + 2))
    first, stop = starts[rows], starts[rows + 1]
    targets = ends[first] + np.clip(levels, 1e-10, 1 - 1e-10) * (ends[stop] - ends[first])
    chosen = (np.searchsorted(ends, targets) - 1).clip(first, stop - 1)
    return chosen, ((targets - ends[chosen]) / np.maximum(shares[chosen], 1e-300)).clip(0.0, 1.0)
