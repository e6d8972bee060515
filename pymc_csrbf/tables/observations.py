"""What each row tells the likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_csrbf.tables.grid import Grid


@dataclass(frozen=True)
class Observations:
    """Encoded rows. A target is the last column.

    A row says that each cell has its value, except that a hole says nothing, and that the last
    cell may only be known to lie in an interval.

    Attributes
    ----------
    values : (n, d) ndarray
        NaN marks a hole.
    weights : (n,) ndarray
        How many times each row counts.
    ends : (n, 2) ndarray or None
        The closed interval that holds the last cell, and NaN where that is exact.
    entry : (n,) ndarray or None
        The row would be absent if its last cell were below this.
    """

    values: np.ndarray
    weights: np.ndarray
    ends: np.ndarray | None = None
    entry: np.ndarray | None = None

    @classmethod
    def of(cls, values: np.ndarray, weights: Any = None, censoring: Any = None) -> "Observations":
        """Read `censoring` (n,): -1 (at most the value), 0 (exact) or 1 (at least)."""
        weights = np.ones(len(values)) if weights is None else weights
        if censoring is None:
            return cls(values, weights)
        y = np.where(censoring == 0, np.nan, values[:, -1])
        ends = np.where(censoring < 0, -np.inf, y), np.where(censoring > 0, np.inf, y)
        return cls(values, weights, np.column_stack(ends))

    @classmethod
    def join(cls, parts: Sequence["Observations"]) -> "Observations":
        """Put rows one after the other. Either all or none of them must have an entry."""
        if any(part.ends is not None for part in parts):
            parts = [part.with_ends() for part in parts]
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(None if own[0] is None else np.concatenate(own) for own in fields))  # type: ignore[arg-type]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> "Observations":
        parts: list[Any] = [None if part is None else part[index] for part in vars(self).values()]
        return Observations(*parts)

    @property
    def X(self) -> np.ndarray:
        """All but the last column; shape (n, d - 1)."""
        return self.values[:, :-1]

    @property
    def y(self) -> np.ndarray:
        """The last column; shape (n,)."""
        return self.values[:, -1]

    @property
    def targets(self) -> tuple:
        """All that the rows tell of the last column, as `stats.Node.log_likelihood` takes it."""
        return self.y, self.ends, self.entry

    @property
    def is_exact(self) -> np.ndarray:
        """Which rows have no interval; shape (n,)."""
        return np.full(len(self), True) if self.ends is None else np.isnan(self.ends[:, 0])

    @property
    def intervals(self) -> np.ndarray:
        """The least and greatest value (2, n) of the last cell, which are equal if it is exact."""
        if self.ends is None:
            return np.array([self.y, self.y])
        return np.where(self.is_exact, self.y, self.ends.T)

    @property
    def censoring(self) -> np.ndarray:
        """-1 where the interval has no lower end, 1 where it has no upper one, else 0; (n,)."""
        lower, upper = self.intervals
        return np.isinf(upper).astype(np.int8) - np.isinf(lower)

    @property
    def eligible(self) -> "Observations":
        """Rows that say only what their entry does: that the last cell is at least that."""
        entry = np.full(len(self), -np.inf) if self.entry is None else self.entry
        return Observations(
            self.values, self.weights, np.column_stack([entry, np.full(len(self), np.inf)])
        )

    def spans(self, grid: Grid | None, bounds: tuple[float, float]) -> np.ndarray:
        """Return the ends (2, n) of the stretch of the line, or the point, that each row is."""
        return np.array(grid.cells(*self.intervals)) if grid else self.intervals.clip(*bounds)

    def holds(self, atoms: Sequence[float]) -> np.ndarray:
        """Tell which of some values each row's last cell may be; shape (n, A)."""
        lower, upper = self.intervals[..., None]
        return (lower <= atoms) & (upper >= atoms)

    def by_kind(self) -> list[tuple[slice | np.ndarray, "Observations"]]:
        """Split the rows into exact ones, without `ends`, and intervals; each with its index."""
        if self.ends is None:
            return [(slice(None), self)]
        exact, others = np.flatnonzero(self.is_exact), np.flatnonzero(~self.is_exact)
        groups = (exact, replace(self[exact], ends=None)), (others, self[others])
        return [group for group in groups if len(group[0])]

    def with_ends(self) -> "Observations":
        """Return the same rows with `ends`, even if all are exact."""
        return (
            self if self.ends is not None else replace(self, ends=np.full((len(self), 2), np.nan))
        )

    def with_inputs(self, X: np.ndarray) -> "Observations":
        """Return the same targets beside other inputs (n, p)."""
        return replace(self, values=np.column_stack([X, self.y]))

    def reweighted(self, factors: np.ndarray | float) -> "Observations":
        """Return the same rows with their weights multiplied."""
        return replace(self, weights=self.weights * factors)

    def informative(self) -> "Observations":
        """Leave out the rows whose likelihood is 1: those of weight 0, or of nothing but holes."""
        kept = self.weights > 0
        if np.isnan(self.y).any():
            kept &= ~np.isnan(self.values).all(axis=1)
        return self if kept.all() else self[kept]

    def merged(self) -> "Observations":
        """Sort the rows and merge equal ones, so that a weight of 3 is exactly three copies."""
        parts = [self.values, *(part for part in list(vars(self).values())[2:] if part is not None)]
        # NaN never equals itself, which would keep equal rows with holes apart.
        keys = np.fmin(np.column_stack(parts), np.inf)
        order = np.argsort(keys[:, 0])
        if (keys[order[1:], 0] > keys[order[:-1], 0]).all():
            return self[order]
        order = np.lexsort(keys.T[::-1])
        keys = keys[order]
        starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]).any(axis=1)])
        return replace(self[order[starts]], weights=np.add.reduceat(self.weights[order], starts))

    def sample(self, most: int, rng: np.random.Generator) -> "Observations":
        """Return the rows, or a random `most` of them."""
        n = len(self)
        return self if n <= most else self[np.sort(rng.choice(n, most, replace=False))]
