"""The values that a numeric column repeats."""

from dataclasses import dataclass

import numpy as np

#: A longer column is judged by a sample of this many rows.
_MOST_ROWS = 50_000
#: A value is compared with this many distinct ones on each side.
_WINDOW = 5


@dataclass(frozen=True)
class Ties:
    """A column's distinct exact values (m,), in order, and how many rows hold each (m,)."""

    values: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(
        cls, numbers: np.ndarray, weights: np.ndarray | None, censoring: np.ndarray | None
    ) -> "Ties":
        """Count a column's values, without its holes and censored rows."""
        index: slice | np.ndarray = slice(None)
        if len(numbers) > _MOST_ROWS:
            index = np.sort(np.random.default_rng(0).integers(len(numbers), size=_MOST_ROWS))
        sample = np.asarray(numbers[index], dtype=float)
        kept = np.isfinite(sample)
        if censoring is not None:
            kept &= censoring[index] == 0
        if weights is not None:
            kept &= weights[index] > 0
        # Weights that are not counts of rows say nothing of whether a value recurs.
        if weights is None or (weights[index] % 1).any():
            return cls(*np.unique(sample[kept], return_counts=True))
        values, positions = np.unique(sample[kept], return_inverse=True)
        return cls(values, np.bincount(positions, weights[index][kept]))

    def without(self, values: tuple[float, ...]) -> "Ties":
        """Leave out some values, also as single precision holds them."""
        kept = ~np.isin(self.values, [*values, *np.array(values, dtype=np.float32)])
        return Ties(self.values[kept], self.counts[kept])

    def heaps(
        self, least_share: float = 0.01, least_rows: int = 5, on_grid: bool = False
    ) -> list[float]:
        """Return the values that recur far more than rounding makes their neighbours recur."""
        counts, found = self.counts, []
        if len(counts) <= _WINDOW:
            return []
        for j in np.flatnonzero(counts >= max(least_rows, least_share * counts.sum())):
            around = np.r_[counts[max(j - _WINDOW, 0) : j], counts[j + 1 : j + 1 + _WINDOW]]
            beside = max(counts[k] for k in (j - 1, j + 1) if 0 <= k < len(counts))
            # Off a grid, a neighbour may only be rare for being recorded more finely, so
            # look further, at the second largest: the largest may be another heap.
            usual = beside if on_grid else max(beside, np.sort(around)[-2])
            if counts[j] > 4 * usual + 2 * np.sqrt(usual):
                found.append(float(self.values[j]))
        return found

    def share(self, value: float) -> float:
        """Return the share of the rows that hold `value`."""
        return float(self.counts[self.values == value].sum() / self.counts.sum())

    def spacing(self) -> float | None:
        """Return the step of a coarse grid that holds every value, if there is one."""
        gaps = np.diff(self.values)
        if not len(gaps):
            return None
        if not (self.values % 1).any() and np.abs(self.values).max() < 2**53:
            return float(np.gcd.reduce(gaps.astype(np.int64)))
        multiples = gaps / gaps.min()
        even = multiples.max() < 10 and np.allclose(multiples, multiples.round(), atol=1e-4)
        return float(gaps.min()) if even else None
