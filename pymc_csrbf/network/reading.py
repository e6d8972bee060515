"""From a user's table to a network's nodes, in memory or from Dask's partitions."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from pymc_csrbf._limits import require_within
from pymc_csrbf.tables import (
    Column,
    Partitioned,
    Source,
    Table,
    as_weights,
    describe_and_encode,
    further_rows,
    read_partitioned,
)


def read_training(X: Any, sample_weight: Any, settings: Mapping[str, Any]) -> Table:
    """Describe, check and encode the rows of a fit."""
    holes = settings["missing"] == "marginalize"

    def describe(X: Any, sample_weight: Any) -> Table:
        frame = Source.of(X, flat_is_column=True)
        require_within("nodes", len(frame.names), "The number of columns", "Split the table.")
        own = {
            name: settings[name] for name in ("bounds", "atoms", "step", "categorical", "unseen")
        }
        weights = as_weights(sample_weight, len(frame))
        columns, rows = describe_and_encode(frame, holes=holes, weights=weights, **own)
        return Table(rows, None, weights, [column.label for column in columns], columns)

    if parts := Partitioned.of(X, sample_weight=sample_weight):
        return read_partitioned(parts, settings["categorical"], describe, partial(_encode, holes))
    return describe(X, sample_weight)


def _encode(holes: bool, columns: Sequence[Column], X: Any, sample_weight: Any) -> Table:
    source = Source.of(X, flat_is_column=True)
    return further_rows(columns, source, sample_weight=sample_weight, holes=holes)
