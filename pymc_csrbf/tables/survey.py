"""Learning what a partitioned table's columns are, from a few rows that show all that matters."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_csrbf._limits import LIMITS
from pymc_csrbf._messages import naming_rows
from pymc_csrbf.tables.cells import as_numbers, distinct, holds
from pymc_csrbf.tables.containers import as_series
from pymc_csrbf.tables.kinds import listed_categories
from pymc_csrbf.tables.partitions import Partitioned, joined, taken
from pymc_csrbf.tables.reading import checked_weights
from pymc_csrbf.tables.source import Source
from pymc_csrbf.tables.table import Table

#: A survey has this many random rows. A table that has no more is simply read into memory.
SURVEY_ROWS = 50_000
#: Text with more distinct cells than this is no column of categories, and they are not all kept.
_MOST_DISTINCT = 20 * int(LIMITS["categories"].most)


class _Survey(NamedTuple):
    """Some rows, with their partitions and positions there (m, 2), out of `n` in all."""

    X: Any
    by_row: Mapping[str, Any]
    places: np.ndarray
    lots: np.ndarray
    n: int

    def thinned(self, categorical: Any) -> "_Survey":
        """Keep the rows with the lowest lots, each column's extremes, and each category."""
        if len(self.lots) <= SURVEY_ROWS:
            return self
        source, weights = Source.of(self.X, flat_is_column=True), self.by_row.get("sample_weight")
        counted = np.arange(len(source))
        if weights is not None:
            counted = np.flatnonzero(checked_weights(weights, len(source)))
        listed = listed_categories(categorical, source.names)
        columns = [(source.column(j), name in listed) for j, name in enumerate(source.names)]
        if (y := self.by_row.get("y")) is not None:
            columns.append((as_series(y) if np.ndim(y) == 1 else np.ravel(y), False))
        shown = [np.argpartition(self.lots, SURVEY_ROWS)[:SURVEY_ROWS]]
        for values, is_listed in columns if len(counted) else ():
            values = values if len(counted) == len(source) else taken(values, counted)
            shown.append(counted[_witnesses(values, is_listed)])
        index = np.unique(np.concatenate(shown))
        by_row = {name: taken(values, index) for name, values in self.by_row.items()}
        return _Survey(taken(self.X, index), by_row, self.places[index], self.lots[index], self.n)


def _witnesses(values: Any, is_listed: bool) -> np.ndarray:
    """Return the positions of the cells without which a column would be described otherwise."""
    content, found = holds(values), [np.empty(0, dtype=int)]
    if is_listed or content in ("categories", "text", "booleans"):
        # Codes come in order of first appearance.
        firsts = np.diff(np.maximum.accumulate(distinct(values, "A column")[0]), prepend=-1)
        found.append(np.flatnonzero(firsts)[:_MOST_DISTINCT])
    try:
        numbers = (
            as_numbers(values, "A column") if not is_listed and content != "categories" else None
        )
    except (TypeError, ValueError):
        numbers = None
    if numbers is not None:
        found += [
            np.argmax(numbers == end.reduce(numbers), keepdims=True) for end in (np.fmin, np.fmax)
        ]
        if content not in ("numbers", "text", "booleans"):
            found.append(np.argmax(numbers % 1 > 0, keepdims=True))
    return np.concatenate(found)


def _of_partition(categorical: Any, k: int, X: Any, by_row: Mapping) -> _Survey:
    n = len(X)
    places = np.column_stack([np.full(n, k, np.int32), np.arange(n, dtype=np.uint32)])
    lots = np.random.default_rng(k).random(n, dtype=np.float32)
    return _Survey(X, by_row, places, lots, n).thinned(categorical)


def _merged(categorical: Any, parts: list[_Survey]) -> _Survey:
    X, by_row, places, lots, n = zip(
        *([part for part in parts if part.n] or parts[:1]), strict=True
    )
    arguments = {name: joined([own[name] for own in by_row]) for name in by_row[0]}
    return _Survey(joined(X), arguments, joined(places), joined(lots), sum(n)).thinned(categorical)


def read_partitioned(
    table: Partitioned,
    categorical: Any,
    describe: Callable[..., Table],
    encode: Callable[..., Table],
) -> Table:
    """Return a sample of a table, checked and encoded, which has all the rows as its `whole`.

    ``describe(X, **arguments)`` reads rows as a fit does. ``encode(kinds, X, **arguments)`` reads
    further ones, on the workers.
    """
    survey = table.reduce(partial(_of_partition, categorical), partial(_merged, categorical))
    X = survey.X.reset_index(drop=True) if isinstance(survey.X, pd.Series) else survey.X
    with naming_rows(lambda row: "{1} of partition {0}".format(*survey.places[row])):
        sample = describe(X, **survey.by_row)
    if survey.n <= SURVEY_ROWS:
        return sample
    return replace(sample, whole=table.pieces(partial(encode, sample.kinds)))
