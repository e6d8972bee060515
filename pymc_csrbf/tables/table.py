"""Encoded rows, as the estimators take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_csrbf.tables.column import Column

#: Large tables are read this many values at a time, so that they are never copied whole.
CHUNK_VALUES = 2**18


@dataclass(frozen=True)
class Table:
    """The user's rows, in their own units and, if plain, memory. A target is the last column.

    Attributes
    ----------
    X : (n, p) ndarray
    y : (n,) ndarray or None
    weights : (n,) ndarray or None
        Rows of weight 0 count as absent.
    labels : list of str
        How messages call each column.
    kinds : sequence of Column
        What each column is.
    censoring : (n,) ndarray or None
        For the last column: -1 (at most the value), 0 (exact) or 1 (at least). None if all are 0.
    """

    X: np.ndarray
    y: np.ndarray | None
    weights: np.ndarray | None
    labels: list[str]
    kinds: Sequence[Column] = ()
    censoring: np.ndarray | None = None

    @property
    def columns(self) -> list[np.ndarray]:
        """Views of the columns."""
        return [*self.X.T] if self.y is None else [*self.X.T, self.y]

    def take(self, index: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return some rows as float64, and their weights, without those of weight 0."""
        rows = self.X[index] if self.y is None else np.column_stack([self.X[index], self.y[index]])
        rows = np.asarray(rows, dtype=float)
        if self.weights is None:
            return rows, None
        weights = self.weights[index]
        return rows[weights > 0], weights[weights > 0]

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Yield what `take` returns for consecutive pieces of the table."""
        length = max(CHUNK_VALUES // len(self.labels), 1)
        for start in range(0, len(self.X), length):
            rows, weights = self.take(slice(start, start + length))
            if len(rows):
                yield rows, weights
