"""Encoded rows, as the estimators take them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_csrbf._threads import thread_map
from pymc_csrbf.tables.column import Column
from pymc_csrbf.tables.observations import Observations
from pymc_csrbf.tables.pieces import Pieces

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
    ends, entry : (n, 2) and (n,) ndarray, or None
        As in `Observations`.
    whole : Pieces or None
        All the rows of a long or partitioned table, of which the others are then only a sample.
    n_in_all : float
        The weight of the `whole`, if this sample is the one for the search; otherwise 0.
    """

    X: np.ndarray
    y: np.ndarray | None
    weights: np.ndarray | None
    labels: list[str]
    kinds: Sequence[Column] = ()
    ends: np.ndarray | None = None
    entry: np.ndarray | None = None
    whole: Pieces | None = None
    n_in_all: float = 0.0

    @classmethod
    def of(cls, observed: Observations, kinds: Sequence[Column]) -> "Table":
        """Hold one column, or inputs and a target."""
        X, y = (observed.X, observed.y) if len(kinds) > 1 else (observed.values, None)
        labels = [kind.label for kind in kinds]
        return cls(X, y, observed.weights, labels, kinds, observed.ends, observed.entry)

    @property
    def is_exact(self) -> bool:
        """Whether no row is only known to lie in an interval, and none entered late."""
        return self.ends is None and self.entry is None

    @property
    def columns(self) -> list[np.ndarray]:
        """Views of the columns."""
        return [*self.X.T] if self.y is None else [*self.X.T, self.y]

    def take(self, index: slice | np.ndarray = slice(None)) -> Observations:
        """Return some rows as float64."""
        rows = self.X[index] if self.y is None else np.column_stack([self.X[index], self.y[index]])
        weights = np.ones(len(rows)) if self.weights is None else self.weights[index]
        others = (None if part is None else part[index] for part in (self.ends, self.entry))
        return Observations(np.asarray(rows, dtype=float), weights, *others)

    def with_input(self, values: np.ndarray, column: Column) -> "Table":
        """Return the table with one more input (n,), just before the target."""
        kinds = (*self.kinds[:-1], column, self.kinds[-1])
        X = np.column_stack([self.X, values])
        return replace(self, X=X, kinds=kinds, labels=[kind.label for kind in kinds])

    def changed(self, change: Callable[["Table"], "Table"]) -> "Table":
        """Return the table after a change of each row by itself, in its `whole` too."""
        if self.whole is None:
            return change(self)
        kinds, labels, split = self.kinds, self.labels, self.y is not None

        def step(rows: Observations) -> Observations:
            X, y = (rows.X, rows.y) if split else (rows.values, None)
            return change(Table(X, y, rows.weights, labels, kinds, rows.ends, rows.entry)).take()

        return replace(change(self), whole=self.whole.mapped(step))

    @property
    def spans(self) -> list[slice]:
        """The rows of each piece."""
        length = max(CHUNK_VALUES // len(self.labels), 1)
        return [slice(start, start + length) for start in range(0, len(self.X), length)]

    @property
    def pieces(self) -> Pieces:
        """All the rows that tell anything."""

        def run(visit: Callable, merge: Callable) -> Any:
            def own(span: slice) -> Any:
                return visit(self.take(span).informative(), (span.start,))

            return merge(thread_map(own, self.spans))

        return self.whole or Pieces(run)
