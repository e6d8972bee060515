"""Reducing a table to the weighted rows that the search works on.

Equal rows are merged and sorted. So a fit does not depend on the rows' order, and a weight of 3
is exactly three copies.
"""

from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from pymc_csrbf.fitting import sampling
from pymc_csrbf.stats import Outcome
from pymc_csrbf.tables import Observations, Table

#: One column with more distinct values than this is merged into about as many narrow bins.
MOST_VALUES = 4096


class Summary(NamedTuple):
    """A table's distinct rows, or a sample of them, with the values that its last column takes."""

    observed: Observations
    outcome: Outcome
    conditional: bool
    #: The weight of all the rows, if these are a sample; otherwise 0.
    n_in_all: float


def summarise(table: Table, outcome: Outcome, rng: np.random.Generator) -> Summary:
    """Return the rows that stand for a table. Its weights must count rows; see `counted`."""
    if len(table.labels) == 1 and table.is_exact:
        values, counts = table.pieces.reduce(
            lambda rows, key: _summarise_column(rows.y, rows.weights),
            lambda parts: _summarise_column(*map(np.concatenate, zip(*parts, strict=True))),
        )
        if outcome.grid:
            values, counts = distinct_values(outcome.grid.nearest(values), counts)
        return Summary(Observations(values[:, None], counts), outcome, False, 0.0)
    if not table.n_in_all and (table.whole or len(table.X) > sampling.MOST_ROWS):
        observed, n_in_all = sampling.sample(table.pieces, rng)
    else:
        observed, n_in_all = table.take().informative(), table.n_in_all
    return Summary(observed.merged(), outcome, table.y is not None, n_in_all)


def counted(table: Table) -> Table:
    """Return the table with weights that count rows.

    They are scaled up only if they add up to less than their effective sample size, as weights
    that were scaled to sum to 1 do.
    """
    if table.weights is None:
        return table
    unit = table.weights.max()

    def sums(rows: Table | Observations) -> tuple[float, float]:
        relative = cast(np.ndarray, rows.weights) / unit
        return relative.sum(), relative @ relative

    total, squares = table.whole.total(sums) if table.whole else sums(table)
    if (factor := total / squares / unit) <= 1.0:
        return table
    return table.changed(lambda own: replace(own, weights=own.weights * factor))  # type: ignore[operator]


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
