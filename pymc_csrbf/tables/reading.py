"""From what users pass to an estimator or a density, to checked rows."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.tables.cells import CATEGORY, ORDERED, as_numbers, plain, type_name
from pymc_csrbf.tables.column import Column
from pymc_csrbf.tables.containers import as_pandas, as_series, named_row, unmasked
from pymc_csrbf.tables.faults import Faults
from pymc_csrbf.tables.intervals import Intervals, one_a_row
from pymc_csrbf.tables.names import matched
from pymc_csrbf.tables.source import Source, one_row
from pymc_csrbf.tables.table import Table
from pymc_csrbf.tables.times import time_kind

Target = tuple[Column, np.ndarray]


def new_table(
    source: Source,
    target: Target | None = None,
    kinds: Sequence[Column] | None = None,
    *,
    holes: bool = False,
    **intervals: Any,
) -> Table:
    """Check and encode rows to score or to predict from.

    `kinds` are those of the training table, matched by position; by default all are plain.
    Values outside the bounds pass. `intervals` are the keywords of `Intervals.read`.
    """
    own = [Column(name) for name in source.names] + ([] if target is None else [target[0]])
    if kinds is not None:
        own = [replace(kind, name=one.name) for kind, one in zip(kinds, own, strict=False)]
    known = Intervals.read(len(source), own[-1].label, **intervals)
    faults = Faults()
    if target is not None:
        with faults.noted():
            own[-1].require_holding(time_kind(target[0].dtype) or "numbers")
    return known.added_to(encoded_table(source, target, own, holes, None, faults))


def read_rows(
    given: Any,
    width: int,
    names: Sequence[Hashable] | None = None,
    kinds: Sequence[Column] | None = None,
    *,
    role: str = "given",
    holes: bool = False,
) -> np.ndarray:
    """Return rows (..., `width`) as floats, from an array, a masked array or any frame.

    A frame, a dict, or a Series that is one row is matched to `names`, if there are any. Its
    cells are encoded as `kinds` say, and so are those of an array of objects. A numeric array is
    taken as already encoded. A masked cell is a hole.
    """
    if (row := one_row(given, names)) is not None:
        return read_rows(pd.DataFrame([row]), width, names, kinds, role=role, holes=holes)[0]
    frame = as_pandas(given)
    if isinstance(frame, pd.Series) and names is not None and [frame.name] == list(names):
        frame = frame.to_frame()
    if isinstance(frame, pd.DataFrame):
        source = Source(matched(frame, names, role), given)
        shape = source.data.shape
    else:
        array = np.asarray(as_series(frame))
        array = array[None] if array.ndim == 0 and width == 1 else array
        shape = array.shape
        source = Source(array.reshape(-1, width) if shape[-1:] == (width,) else array, given)
        if kinds is not None and array.dtype.kind in "biuf":
            kinds = [Column(kind.name, is_ignored=kind.is_ignored) for kind in kinds]
    if shape[-1:] != (width,):
        hint = f" For one value a row, pass {role}[:, None]." if width == 1 else ""
        raise ValueError(f"{role} must have shape (..., {width}), not {shape}.{hint}")
    try:
        rows = new_table(source, None, kinds, holes=holes).X
    except ValueError as error:
        raise ValueError(f"In {role}, {error}") from None
    return np.asarray(rows, dtype=float).reshape(shape)


def bare_numbers(given: Any) -> np.ndarray | None:
    """Return numbers that come without names as an array, with NaN where masked; else None."""
    if not isinstance(given, np.ndarray | list | tuple | Real) or named_row(given) is not None:
        return None
    if as_pandas(given) is not given:
        return None
    array = unmasked(given)
    return array if array.dtype.kind in "biuf" else None


def as_target(y: Any, n_rows: int, owner: str) -> Target:
    """Return the column that `y` is, and its numbers (n,)."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    values = as_series(y)
    values = values if values.ndim == 1 else plain(column_or_1d(values, warn=True))
    dtype = None if (dtype := type_name(values)) in (CATEGORY, ORDERED) else dtype
    column = Column(getattr(values, "name", None), is_target=True, dtype=dtype)
    values = as_numbers(values, column.label)
    if len(values) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(values)}.")
    return column, values


def as_weights(sample_weight: Any, n_rows: int) -> np.ndarray | None:
    """Return checked weights (n,), or None."""
    if sample_weight is None:
        return None
    weights = checked_weights(sample_weight, n_rows)
    require_weight(weights.max())
    return weights


def require_weight(total: float) -> None:
    """Refuse rows whose weights come to nothing."""
    if not total:
        raise ValueError(
            "sample_weight is zero in every row; at least one weight must be non-zero."
        )


def checked_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    """Return weights (n,) that are finite and not negative. In one partition all may be 0."""
    weights = one_a_row(sample_weight, n_rows, "sample_weight")
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise ValueError(f"sample_weight is negative, NaN or inf in {describe_rows(bad)}.")
    return weights


def encoded_table(
    source: Source,
    target: Target | None,
    kinds: Sequence[Column],
    holes: bool,
    weights: np.ndarray | None,
    faults: Faults,
) -> Table:
    """Encode the columns by position, and refuse their faults along with any earlier `faults`."""
    counted, inputs = None if weights is None else weights > 0, kinds[: source.data.shape[1]]
    numbers = source.plain_numbers() if all(kind.is_plain for kind in inputs) else None
    X = np.empty(source.data.shape, order="F") if numbers is None else numbers
    if numbers is None or not _all_finite(numbers):
        for j, kind in enumerate(inputs):
            with faults.noted():
                values = kind.encode(source.column(j), holes=holes, counted=counted)
                if numbers is None:
                    X[:, j] = values
    y = None if target is None else target[1]
    if y is not None and not (kinds[-1].is_plain and _all_finite(y)):
        with faults.noted():
            y = kinds[-1].encode(y, counted=counted)
    faults.refuse()
    return Table(X, y, weights, [kind.label for kind in kinds], tuple(kinds))


def _all_finite(values: np.ndarray) -> bool:
    """Tell it without a temporary array; a sum that overflows only costs a closer look."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(values.sum()))
