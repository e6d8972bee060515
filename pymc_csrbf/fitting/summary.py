"""Reducing a table to the weighted rows that the search works on.

Equal rows are merged and sorted. So a fit does not depend on the rows' order, and a weight of 3
is exactly three copies.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_csrbf.tables import Table

#: One column with more distinct values than this is merged into about as many narrow bins.
MOST_VALUES = 4096
#: The search sees a random sample of a longer table with several columns.
MOST_ROWS = 50_000


class Summary(NamedTuple):
    """Distinct rows (m, d) in the data's units, with their weights and censoring codes (m,)."""

    rows: np.ndarray
    weights: np.ndarray
    censoring: np.ndarray | None
    step: float | None
    conditional: bool
    is_sample: bool


def summarise(table: Table, rng: np.random.Generator) -> Summary:
    """Return the rows that stand for a table. Its weights must count rows; see `counted`."""
    coded, is_sample = _coded(table), False
    if len(coded.labels) == 1:
        pieces = [_summarise_column(rows[:, 0], weights) for rows, weights, _ in chunks(table)]
        values, counts = pieces[0]
        if len(pieces) > 1:
            values, counts = _summarise_column(*map(np.concatenate, zip(*pieces, strict=True)))
        rows = values[:, None]
    else:
        present = None if table.weights is None else np.flatnonzero(table.weights)
        count = len(table.X) if present is None else len(present)
        is_sample = count > MOST_ROWS
        rows, weights = coded.take(
            _sample(coded, present, count, rng) if is_sample else slice(None)
        )
        order = np.lexsort(rows.T[::-1])
        rows, counts = _merge_equal(rows[order], None if weights is None else weights[order])
    step = table.kinds[-1].step if table.kinds else None
    return Summary(*_decoded(table, rows, counts), step, table.y is not None, is_sample)


def chunks(table: Table) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
    """Yield every row that tells anything, with its weight and censoring, a piece at a time."""
    for rows, weights in _coded(table).chunks():
        chunk = _decoded(table, rows, np.ones(len(rows)) if weights is None else weights)
        if len(chunk[0]):
            yield chunk


def _coded(table: Table) -> Table:
    """Return the table with its censoring codes, if it has any, as a first column."""
    if table.censoring is None:
        return table
    X = np.column_stack([table.censoring, table.X])
    return replace(table, X=X, labels=["censoring", *table.labels], censoring=None)


def _decoded(
    table: Table, rows: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Undo `_coded`. A row of nothing but holes has a likelihood of 1, so it is left out."""
    first = table.censoring is not None
    if np.isnan(rows[:, -1]).any():
        telling = ~np.isnan(rows[:, first:]).all(axis=1)
        rows, weights = rows[telling], weights[telling]
    return rows[:, first:], weights, rows[:, 0] if first else None


def counted(table: Table) -> Table:
    """Return the table with weights that count rows.

    They are scaled up only if they add up to less than their effective sample size, as weights
    that were scaled to sum to 1 do.
    """
    if table.weights is None:
        return table
    relative = table.weights / table.weights.max()
    factor = relative.sum() ** 2 / (relative @ relative) / table.weights.sum()
    return replace(table, weights=table.weights * factor) if factor > 1.0 else table


def _sample(
    table: Table, present: np.ndarray | None, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Choose rows at random, and add each column's extremes, which the cover must reach."""
    chosen = [rng.choice(count, MOST_ROWS, replace=False)]
    for column in table.columns:
        values = column if present is None else column[present]
        ends = np.fmin.reduce(values), np.fmax.reduce(values)
        chosen.append(np.array([np.argmax(values == end) for end in ends]))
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
    if weights is None or (weights == 1.0).all():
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
