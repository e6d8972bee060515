"""Rows as they would have been, if each node keeps its rank given its parents."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._messages import shorten, warn
from pymc_csrbf.network.causal.question import aligned
from pymc_csrbf.network.graph import descendants
from pymc_csrbf.network.prediction import Predictor, require_in_bounds
from pymc_csrbf.network.questions import by_position, far_values
from pymc_csrbf.tables import Column, Source


def read_do(do: Any, columns: Sequence[Column], source: Source) -> dict[int, np.ndarray]:
    """Return the encoded values (n,) that `do` sets in each row, by column."""
    result = {}
    for j, value in by_position(do, columns, "do"):
        column = columns[j]
        if isinstance(value, tuple) or not pd.api.types.is_list_like(value):
            result[j] = np.full(len(source), column.encode_one(value, "do"))
        else:
            values = Source.of(aligned(value, source), flat_is_column=True)
            if values.data.shape != (len(source), 1):
                raise ValueError(
                    f"do must give {column.label} one value, or one for each of the "
                    f"{len(source)} rows; got {shorten(value)}."
                )
            try:
                result[j] = column.encode(values.column(0))
                require_in_bounds(result[j][:, None], [column])
            except ValueError as error:
                raise ValueError(f"In do, {error}") from None
    return result


def counterfactual_rows(
    predictor: Predictor, rows: np.ndarray, do: Mapping[int, np.ndarray]
) -> dict[int, np.ndarray]:
    """Return the new values (n,) of the columns in `do` and their descendants; NaN if the same."""
    engine, actual = predictor.engine, predictor.drawn(rows)
    result, below = actual.copy(), descendants(engine.nodes, do)
    for j, values in do.items():
        result[:, j] = values
    # Far beyond the training rows, neither a rank nor the value at one can be trusted.
    given = {j: rows[:, j] for j in below} | dict(do)
    ends = [
        (j, end(values)) for j, values in given.items() for end in (np.fmin.reduce, np.fmax.reduce)
    ]
    for doubt in far_values((engine.columns[j], x) for j, x in dict.fromkeys(ends)):
        warn(doubt)
    for node in (node for node in engine.nodes if node.column in below):
        # A row whose parents are as they were keeps its value to the last digit.
        moved = (result[:, node.parents] != actual[:, node.parents]).any(axis=1)
        with engine.sampler.defined(node):
            under, at, over = node.ranks(actual[moved])
            # The rank of an atom, a grid's point or a category is only known to lie in a range.
            share = engine.rng.random(len(at))
            levels = under + share * at, over + (1.0 - share) * at
            result[moved, node.column] = node.invert(result[moved], *levels)
    result[result == rows] = np.nan
    return {j: result[:, j] for j in (*do, *below)}
