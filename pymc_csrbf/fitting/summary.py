"""Reducing a table to the weighted rows that the search works on.

Equal rows are merged and sorted. So a fit does not depend on the rows' order, and a weight of 3
is exactly three copies.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_csrbf.stats import Outcome
from pymc_csrbf.tables import Observations, Table

#: One column with more distinct values than this is merged into about as many narrow bins.
MOST_VALUES = 4096
#: The search sees a random sample of a longer table with several columns.
MOST_ROWS = 50_000


class Summary(NamedTuple):
    """A table's distinct rows, or a sample of them, with the values that its last column takes."""

    observed: Observations
    outcome: Outcome
    conditional: bool
    is_sample: bool


def summarise(table: Table, outcome: Outcome, rng: np.random.Generator) -> Summary:
    """Return the rows that stand for a table. Its weights must count rows; see `counted`."""
    if len(table.labels) == 1 and table.is_exact:
        pieces = [_summarise_column(chunk.y, chunk.weights) for chunk in table.chunks()]
        values, counts = _summarise_column(*map(np.concatenate, zip(*pieces, strict=True)))
        return Summary(Observations(values[:, None], counts), outcome, False, False)
    present = None if table.weights is None else np.flatnonzero(table.weights)
    count = len(table.X) if present is None else len(present)
    observed = table.take(_sample(table, present, count, rng) if count > MOST_ROWS else slice(None))
    return Summary(observed.informative().merged(), outcome, table.y is not None, count > MOST_ROWS)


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


def distinct_values(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's distinct values in order, and the weight of each. Holes are left out."""
    if (weights == 1.0).all():
        values = np.sort(values)
    else:
        order = np.argsort(values)
        values, weights = values[order], weights[order]
    seen = np.searchsorted(values, np.nan)
    starts = np.flatnonzero(np.r_[True, values[1:seen] != values[: seen - 1]])
    return values[starts], np.add.reduceat(weights[:seen], starts)


def _summarise_column(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
