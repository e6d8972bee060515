"""Wording shared by error messages."""

import numpy as np
from numpy.typing import ArrayLike

_ROWS_SHOWN = 5


def describe_rows(rows: ArrayLike) -> str:
    """Name the first few rows of a boolean mask or an index array, counting from 0."""
    rows = np.asarray(rows)
    if rows.dtype == bool:
        rows = np.flatnonzero(rows) if rows.ndim <= 1 else np.argwhere(rows)
    shown = ", ".join(str(row.tolist()) for row in rows[:_ROWS_SHOWN])
    hidden = len(rows) - _ROWS_SHOWN
    return f"row{'s' if len(rows) > 1 else ''} {shown}{f' and {hidden} more' if hidden > 0 else ''}"
