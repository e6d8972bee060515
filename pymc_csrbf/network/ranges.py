"""Ranges of a column's values, with their ends included and None for no end."""

from typing import Any

import numpy as np

from pymc_csrbf.network.labels import category_index
from pymc_csrbf.tables import Column


def numbers_between(column: Column, lower: Any, upper: Any) -> tuple[float, float]:
    """Return the encoded ends of a numeric range; on a grid, its first and last points."""
    ends = [
        default if end is None else column.number(end)
        for end, default in ((lower, -np.inf), (upper, np.inf))
    ]
    if np.isnan(ends).any():
        raise ValueError(f"An end of a range of {column.label} is NaN; pass None for no end.")
    if (grid := column.grid) is not None:
        ends = [grid.point(grid.index(ends[0], above=True)), grid.point(grid.index(ends[1]))]
    return float(ends[0]), float(ends[1])


def has_order(column: Column) -> bool:
    """Tell whether a column's categories were declared as ordered, or are numbers."""
    return column.is_ordered or category_index(column).dtype.kind in "iuf"


def categories_between(column: Column, lower: Any, upper: Any, role: str) -> np.ndarray:
    """Return the mask (C,) of the categories in a range, for a column that `has_order`."""
    if not column.is_ordered:
        values, (first, last) = category_index(column), numbers_between(column, lower, upper)
        return np.asarray((values >= first) & (values <= last))
    codes = np.arange(column.n_categories)
    first = 0 if lower is None else column.encode_one(lower, role)
    last = len(codes) if upper is None else column.encode_one(upper, role)
    return (codes >= first) & (codes <= last)
