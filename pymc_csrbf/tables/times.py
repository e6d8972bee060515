"""Dates and durations, which are fitted as numbers of days. Dates count from 1 January 1970."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

#: The type of a column of Python's `date` objects, for which pandas has no name.
DATE = "date"
_TICKS_A_DAY = {"s": 86_400, "ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
#: The days on which Python's calendar begins and ends.
_CALENDAR = -719_162, 2_932_896


def time_type(column: Any) -> str | None:
    """Return the name of a column's type if it holds dates or durations."""
    if column.dtype == object:
        return DATE if pd.api.types.infer_dtype(column) == "date" else None
    if column.dtype.kind not in "mM":
        return None
    if isinstance(column.dtype, np.dtype):
        return str(_numpy_times(column[:0]).dtype)
    try:
        return str(pd.api.types.pandas_dtype(str(column.dtype)))
    except TypeError:
        # A time zone that has no name could not be found again.
        return f"datetime64[{column.dtype.unit}, UTC]"


def time_kind(dtype: str | None) -> str | None:
    """Return what a type holds, as messages put it, if that is dates or durations."""
    if dtype is None or not dtype.startswith((DATE, "timestamp", "timedelta", "duration")):
        return None
    if dtype.startswith(("timedelta", "duration")):
        return "durations"
    return "dates with a time zone" if "," in dtype else "dates"


def to_days(column: Any) -> np.ndarray:
    """Return dates or durations as days (n,), with NaN for a hole."""
    times = _numpy_times(column)
    ticks = _TICKS_A_DAY[np.datetime_data(times.dtype)[0]]
    # In two parts, so that one moment is the same number whatever its unit.
    days, rest = np.divmod(times.view("int64"), ticks)
    return np.where(np.isnat(times), np.nan, days + rest / ticks)


def from_days(days: np.ndarray, dtype: str) -> Any:
    """Undo `to_days`. A type that cannot hold some value gives way to one with a coarser unit."""
    holes, is_duration = ~np.isfinite(days), time_kind(dtype) == "durations"
    days = np.where(holes, 0.0, days)
    if dtype == DATE or dtype.startswith(("date32", "date64")):
        days = days.round()
        if ((days >= _CALENDAR[0]) & (days <= _CALENDAR[1])).all():
            dates = days.astype("int64").astype("M8[D]").astype(object)
            dates[holes] = None
            return dates if dtype == DATE else pd.array(dates, dtype)
        dtype = "datetime64[s]"
    wanted, reach = dtype.partition("[")[2].rstrip("]"), np.abs(days).max(initial=0.0)
    units = [unit for unit in _TICKS_A_DAY if reach * _TICKS_A_DAY[unit] < 9.2e18]
    if not units:
        raise ValueError(f"A result of {reach:g} days is too far for any date or duration.")
    unit = next((unit for unit in units if wanted.startswith(unit)), units[-1])
    # A date's days hold microseconds, and nothing finer.
    fine = "us" if unit == "ns" and not is_duration else unit
    whole, ticks = np.floor(days), _TICKS_A_DAY[fine]
    counts = whole.astype("int64") * ticks + ((days - whole) * ticks).round().astype("int64")
    letter = "m" if is_duration else "M"
    times = counts.view(f"{letter}8[{fine}]").astype(f"{letter}8[{unit}]")
    times[holes] = "NaT"
    if not wanted.startswith(unit):
        dtype = dtype.replace("[ns", f"[{unit}").replace("[us", f"[{unit}")
    if time_kind(dtype) == "dates with a time zone":
        return pd.Series(times).dt.tz_localize("UTC").astype(dtype).array
    return pd.Series(times).astype(dtype).array if "pyarrow" in dtype else times


def as_times(column: Any) -> Any:
    """Return objects that are all moments, or all durations, in pandas' own type for them."""
    cells = pd.Series(column)
    if pd.api.types.infer_dtype(cells).startswith("timedelta"):
        return pd.to_timedelta(cells)
    zones = {getattr(cell, "tzinfo", None) for cell in cells.dropna()}
    if None in zones and len(zones) > 1:
        return column
    try:
        return pd.to_datetime(cells, utc=len(zones) > 1)
    except pd.errors.OutOfBoundsDatetime:
        return cells.astype("datetime64[us]")


def parse_times(text: Any, kind: str) -> Any:
    """Return text as dates, if it is in ISO 8601's order, which leaves no doubt; else as it is."""
    cells = pd.Series(text, dtype=object)
    if kind == "durations" or not cells.dropna().str.match(r"\s*\d{4}-\d\d-\d\d").all():
        return text
    try:
        return as_times(cells.map(pd.Timestamp, na_action="ignore").astype(object))
    except ValueError:
        return text


def is_time(value: Any) -> bool:
    """Tell whether a single value is a date or a duration."""
    return isinstance(value, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64)


def _numpy_times(column: Any) -> np.ndarray:
    """Return an array of ``datetime64`` in UTC or of ``timedelta64``, in one of pandas' units."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    elif isinstance(column.dtype, pd.ArrowDtype):
        column = column.array.__arrow_array__().to_numpy()
    elif column.dtype == object:
        column = pd.Series(column).to_numpy(na_value=None).astype("M8[us]")
    times = np.asarray(column)
    unit = np.datetime_data(times.dtype)[0]
    return times.astype(f"{times.dtype.kind}8[{unit if unit in _TICKS_A_DAY else 's'}]")
