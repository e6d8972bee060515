"""Reducing a table to the weighted rows that the search works on.

Equal rows are merged and sorted. So a fit does not depend on the rows' order, and a weight of 3
is exactly three copies.
"""

import numpy as np

from pymc_csrbf.tables import Table

#: One column with more distinct values than this is merged into about as many narrow bins.
MOST_VALUES = 4096
#: The search sees a random sample of a longer table with several columns.
MOST_ROWS = 50_000


def summarise(table: Table, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return distinct rows (m, d), their weights (m,), and whether they are only a sample."""
    if len(table.labels) == 1:
        pieces = [_summarise_column(rows[:, 0], weights) for rows, weights in table.chunks()]
        values, counts = pieces[0]
        if len(pieces) > 1:
            values, counts = _summarise_column(*map(np.concatenate, zip(*pieces, strict=True)))
        return values[:, None], counts * weight_factor(table), False
    present = None if table.weights is None else np.flatnonzero(table.weights)
    count = len(table.X) if present is None else len(present)
    index = _sample(table, present, count, rng) if count > MOST_ROWS else slice(None)
    rows, weights = table.take(index)
    order = np.lexsort(rows.T[::-1])
    rows, counts = _merge_equal(rows[order], None if weights is None else weights[order])
    return rows, counts * weight_factor(table), count > MOST_ROWS


def weight_factor(table: Table) -> float:
    """Return what turns the weights into counts of rows.

    It is 1 unless they add up to less than their effective sample size, as weights that were
    scaled to sum to 1 do.
    """
    if table.weights is None:
        return 1.0
    relative = table.weights / table.weights.max()
    effective = relative.sum() ** 2 / (relative @ relative)
    return max(1.0, float(effective / table.weights.sum()))


def _sample(
    table: Table, present: np.ndarray | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Choose rows at random, and add each column's extremes, which the cover must reach."""
    chosen = [rng.choice(count, MOST_ROWS, replace=False)]
    for column in table.columns:
        values = column if present is None else column[present]
        chosen.append(np.array([np.argmax(values == end) for end in (values.min(), values.max())]))
    index = np.unique(np.concatenate(chosen))
    return index if present is None else present[index]


def _merge_equal(rows: np.ndarray, weights: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    differs = rows[1:] != rows[:-1]
    starts = np.flatnonzero(np.r_[True, differs if rows.ndim == 1 else differs.any(axis=1)])
    if weights is None:
        return rows[starts], np.diff(starts, append=len(rows)).astype(float)
    return rows[starts], np.add.reduceat(weights, starts)


def distinct_values(
    values: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's distinct values in order, and the weight of each."""
    if weights is None:
        return _merge_equal(np.sort(values), None)
    order = np.argsort(values)
    return _merge_equal(values[order], weights[order])


def _summarise_column(
    values: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    values, counts = distinct_values(values, weights)
    if len(values) <= MOST_VALUES:
        return values, counts
    # Bins of equal weight, also cut at the widest gaps so that tails and clusters stay apart,
    # and around every value that would fill a bin alone.
    cumulative, bins, gaps = np.cumsum(counts), MOST_VALUES // 2, MOST_VALUES // 4
    even = np.searchsorted(cumulative, cumulative[-1] * np.arange(bins) / bins, side="right")
    widest = np.argpartition(np.diff(values), -gaps)[-gaps:] + 1
    after_heavy = np.flatnonzero(counts[:-1] > cumulative[-1] / bins) + 1
    starts = np.unique(np.r_[0, 1, even, widest, after_heavy, len(values) - 1])
    totals = np.add.reduceat(counts, starts)
    offsets = values - np.repeat(values[starts], np.diff(starts, append=len(values)))
    return values[starts] + np.add.reduceat(counts * offsets, starts) / totals, totals
