"""What the cells of one column hold: numbers, text, dates or holes."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._messages import describe_rows, shorten
from pymc_csrbf.tables.times import as_times, time_kind, time_type, to_days

#: The names of pandas' categorical types.
CATEGORY, ORDERED = "category", "ordered category"
_DATE_TEXT = (
    r"\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])\d\d?\3\d\d(\d\d)?"
    r"|(\d\d?[-. ]*)?(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w*(\.? \d\d?,)?[-. ]*"
    r"\d\d(\d\d)?|\d{4}-(0\d|1[012])|-?\d+ days?,?|\d+:\d\d(:[\d.]+)?)([T ]\+?\d\d?:\d\d.*)?\s*"
)


def plain(column: Any) -> Any:
    """Return a Series or a flat array in a type that pandas handles well, where NaN is a hole."""
    kind = column.dtype
    if isinstance(kind, pd.SparseDtype):
        return plain(column.sparse.to_dense())
    if isinstance(kind, pd.ArrowDtype):
        return _plain_arrow(column)
    if kind.kind == "f" and not isinstance(kind, np.dtype):
        return column.astype(kind.numpy_dtype)
    if column.dtype == object:
        inferred = pd.api.types.infer_dtype(column)
        if inferred == "mixed" and pd.isna(column).any():
            # pandas takes NaT beside numbers, or None beside NumPy's dates, for a mixture.
            inferred = pd.api.types.infer_dtype(column[~pd.isna(column)])
        if inferred.startswith(("datetime", "timedelta")) and not pd.isna(column).all():
            return as_times(column)
    return column


def _plain_arrow(column: pd.Series) -> pd.Series:
    import pyarrow as pa

    cells = column.array.__arrow_array__()
    kind = cells.type
    if pa.types.is_dictionary(kind):
        levels = cells.unify_dictionaries().combine_chunks().dictionary.drop_null().to_pylist()
        levels = levels if kind.ordered else pd.Categorical(levels).categories
        values = pd.Categorical(cells.to_pylist(), levels, ordered=kind.ordered)
    elif pa.types.is_floating(kind):
        values = cells.to_numpy()
    elif column.dtype.kind in "biumM":
        return column
    else:
        values = np.fromiter(cells.to_pylist(), dtype=object, count=len(cells))
    return pd.Series(values, column.index, name=column.name)


def type_name(column: Any) -> str | None:
    """Return the name of the type in which a column's values come back; None for floats or text."""
    kind = column.dtype
    if isinstance(kind, pd.CategoricalDtype):
        return ORDERED if kind.ordered else CATEGORY
    return str(kind) if kind.kind in "iu" else time_type(column)


def as_integers(values: np.ndarray, dtype: str) -> Any:
    """Return the nearest whole numbers, in a wider type than `dtype` only if they need one."""
    whole, holes = values.round(), np.isnan(values)
    for name in (dtype, "int64"):
        if holes.any() and "[" not in name:
            name = name.lower().replace("uint", "UInt").replace("int", "Int")
        kind = pd.api.types.pandas_dtype(name)
        limits = np.iinfo(getattr(kind, "numpy_dtype", kind))
        if not ((whole < limits.min) | (whole >= limits.max + 1.0)).any():
            return whole.astype(kind) if isinstance(kind, np.dtype) else pd.array(whole, kind)
    return whole


def as_numbers(column: Any, label: str) -> np.ndarray:
    """Return a column as real numbers, with NaN for a hole. A numeric array is not copied."""
    if time_type(column):
        return to_days(column)
    values = np.asarray(column)
    if values.dtype.kind in "biuf":
        return values
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, as in {label}.")
    if values.dtype.kind in "mM":
        raise ValueError(f"{label} holds dates or durations, as categories; convert the column.")
    values = np.where(pd.isna(values), np.nan, values.astype(object))
    try:
        return values.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        faulty = np.array([not is_number(value) for value in values], dtype=bool)
        first = values[faulty][0]
        message = (
            f"{label} is not numeric in {describe_rows(faulty)}; the first is {shorten(first)}."
        )
        if isinstance(first, str) and spells_times([first]):
            message += " If it is a date or a duration, use pandas.to_datetime or to_timedelta."
        if isinstance(first, dict | list | set):
            raise TypeError(f"{message} ({error})") from None
        raise ValueError(message) from None


def times_in_days(values: Any) -> Any:
    """Return dates or durations of any shape as days, and anything else as it is."""
    array = np.asanyarray(values)
    if array.dtype.kind not in "mMO" or not time_type(
        cells := plain(np.ravel(array.view(np.ndarray)))
    ):
        return values
    return np.where(np.ma.getmask(array), np.nan, to_days(cells).reshape(array.shape))


def is_number(value: Any) -> bool:
    """Tell whether a cell is a number, or text that spells one."""
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def holds(column: Any) -> str:
    """Return "categories", "text", "booleans", a `time_kind`, or "numbers" for anything else."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "categories"
    if times := time_kind(time_type(column)):
        return times
    inferred = pd.api.types.infer_dtype(column)
    return {"string": "text", "boolean": "booleans"}.get(inferred, "numbers")


def distinct(column: Any, label: str) -> tuple[np.ndarray, list]:
    """Return each cell's position among the distinct ones, -1 for a hole, and those cells."""
    try:
        codes, seen = pd.factorize(column)
    except TypeError:
        raise ValueError(f"{label} holds lists or dicts, which cannot be categories.") from None
    return codes, (pd.Index(seen) if seen.dtype.kind in "mM" else seen).tolist()


def spelling(cell: Any) -> Any:
    """Return text without what readers overlook: case, spaces, and how accents are encoded."""
    if not isinstance(cell, str):
        return cell
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


def spelled_numbers(column: Any, label: str) -> tuple[float, int]:
    """Return the share of a text column's cells that look like numbers, and a row to show.

    That row is the first whose cell keeps the column from being read as numbers, if any does.
    """
    codes, seen = distinct(column, label)
    strict = np.array([is_number(cell) for cell in seen], dtype=bool)
    # Decimal commas, thousands separators, units of money and detection limits.
    loose = pd.Series(seen, dtype=object).str.fullmatch(r"[\s<>$€£+−(-]*\d[\d.,'\s]*[%€)-]?")
    present = np.flatnonzero(codes >= 0)
    looks = (strict | loose.to_numpy(dtype=bool))[codes[present]]
    odd = present[~looks] if not looks.all() else present[~strict[codes[present]]]
    return float(looks.mean()), int(odd[0] if len(odd) else present[0])


def spells_times(cells: Sequence) -> bool:
    """Tell whether most of some distinct cells are text that looks like dates or durations."""
    looks = [isinstance(cell, str) and bool(re.fullmatch(_DATE_TEXT, cell)) for cell in cells]
    return sum(looks) > len(looks) / 2
