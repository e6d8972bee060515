"""Reading what users say of values that are only known to lie in an interval, or entered late."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pymc_csrbf._messages import describe_rows, warn
from pymc_csrbf.tables.cells import as_numbers, holds
from pymc_csrbf.tables.column import Column
from pymc_csrbf.tables.containers import as_series
from pymc_csrbf.tables.observations import Observations
from pymc_csrbf.tables.table import Table


def one_a_row(values: Any, n_rows: int, name: str, may_be_times: bool = False) -> np.ndarray:
    """Return an argument with a number for each row, or one for all, as floats (n,)."""
    cells = as_series(values)
    if cells.shape not in ((), (n_rows,)):
        raise ValueError(f"{name} must have shape ({n_rows},), not {cells.shape}.")
    cells = cells if cells.ndim else np.full(n_rows, cells)
    if not may_be_times and (kind := holds(cells)) in ("dates", "durations"):
        raise ValueError(f"{name} must be numbers, not {kind}.")
    return np.asarray(as_numbers(cells, name), dtype=float)


def as_log_exposure(exposure: Any, n_rows: int) -> np.ndarray:
    """Return the log (n,) of checked exposures. Durations count in days."""
    sizes = one_a_row(exposure, n_rows, "exposure", may_be_times=True)
    if (bad := ~((sizes > 0) & (sizes < np.inf))).any():
        raise ValueError(
            f"exposure must be positive and finite, but is not in {describe_rows(bad)}."
        )
    return np.log(sizes)


@dataclass(frozen=True)
class Intervals:
    """The arguments `censoring`, `event`, `interval_end` and `entry`, checked; each (n,) or None.

    Attributes
    ----------
    codes : ndarray
        -1 where the true value is at most the recorded one, 1 where it is at least that or above
        it, and 0 where it is exact.
    is_above : ndarray of bool
        Where it is strictly above.
    end, entry : ndarray
        NaN where there is none.
    """

    codes: Any = None
    is_above: Any = None
    end: Any = None
    entry: Any = None

    @classmethod
    def read(
        cls,
        n_rows: int,
        label: str,
        *,
        censoring: Any = None,
        event: Any = None,
        interval_end: Any = None,
        entry: Any = None,
    ) -> "Intervals":
        """Check the arguments for the column called `label`."""

        def read(name: str, values: Any, allowed: tuple = (), meaning: str = "") -> np.ndarray:
            numbers = one_a_row(values, n_rows, f"{name} of {label}", may_be_times=not allowed)
            if allowed and (bad := ~np.isin(numbers, allowed)).any():
                raise ValueError(
                    f"{name} of {label} must be {meaning}, but is {numbers[bad][0]:g} in "
                    f"{describe_rows(bad)}."
                )
            return numbers

        entry = None if entry is None else read("entry", entry)
        if censoring is None and event is None and interval_end is None:
            return cls(entry=entry)
        end = read("interval_end", np.nan if interval_end is None else interval_end)
        meaning = "-1 (at most the value), 0 (exact) or 1 (at least)"
        codes = read("censoring", 0 if censoring is None else censoring, (-1, 0, 1), meaning)
        is_later = read("event", 1 if event is None else event, (0, 1), "true or false") == 0
        if censoring is not None and event is not None:
            rows = describe_rows(
                np.flatnonzero(is_later | (codes != 0)) if codes.any() or is_later.any() else [0]
            )
            raise ValueError(
                f"Pass event or censoring, not both: each describes {label} in {rows}."
            )
        if (both := (codes != 0) & ~np.isnan(end)).any():
            raise ValueError(
                f"{label} has both censoring and interval_end in {describe_rows(both)}."
            )
        is_above = is_later | ~np.isnan(end)
        codes = (codes + is_above).astype(np.int8)
        return cls(codes, is_above, end, entry) if codes.any() else cls(entry=entry)

    def added_to(self, table: Table) -> Table:
        """Return the table with the closed intervals that these mean for its last column."""
        if self.codes is None and self.entry is None:
            return table
        column, y, ends, start = table.kinds[-1], table.columns[-1].astype(float), None, None
        counted = ~np.isnan(y) & (True if table.weights is None else table.weights > 0)
        if self.codes is not None:
            ends = Observations.of(y[:, None], censoring=self.codes).intervals.T
            ends[self.is_above, 0] = _just_above(y[self.is_above], column)
            ends[:, 1] = np.fmin(ends[:, 1], self.end)
            message = "has an empty interval in {}: interval_end must leave a value above y."
            column.refuse(ends[:, 0] > ends[:, 1], message, counted)
            ends[self.codes == 0] = np.nan
        if self.entry is not None:
            start = _just_above(np.where(np.isnan(self.entry), -np.inf, self.entry), column)
            least = y if ends is None else np.where(np.isnan(self.end), y, ends[:, 0])
            column.refuse(least < start, "is at or below its entry in {}.", counted)
            if ends is not None:
                ends[:, 0] = np.maximum(ends[:, 0], start)
        return replace(table, ends=ends, entry=start)

    def require_fit(self, table: Table) -> None:
        """Refuse training rows that allow no density or fix none, and warn of a likely slip."""
        if table.ends is None:
            return
        column, y = table.kinds[-1], table.columns[-1]
        counted = np.full(len(y), True) if table.weights is None else table.weights > 0
        if self.codes[counted].all() and not np.isfinite(self.end[counted]).any():
            raise ValueError(
                f"{column.label} is censored in every row ({describe_rows(self.codes != 0)}); "
                "a fit needs some exact values, or an interval_end."
            )
        require_room(table)
        at_least = counted & (self.codes > 0) & ~self.is_above
        if column.step and np.isin(y[at_least], y[counted & (self.codes == 0)]).any():
            warn(
                f'{column.label} is on a grid, where censoring=1 means "this value or more". In a '
                'survival table a censored time means "more than this": pass event= instead.'
            )


def require_room(table: Table) -> None:
    """Refuse an interval that lies beyond a bound, which has no probability under any density."""
    if table.ends is None:
        return
    column, rows = table.kinds[-1], table.take()
    lower, upper = rows.spans(column.grid, column.bounds)
    is_empty = ~rows.is_exact & (lower >= upper) & ~rows.holds(column.atoms).any(axis=1)
    bound = rows.y[np.argmax(is_empty)]
    column.refuse(
        is_empty,
        f"is censored at its bound, {bound:g}, in {{}}, and there is no probability beyond it. "
        "Leave that bound out if the true values can pass it; otherwise pass "
        f"atoms=[{bound:g}].",
        rows.weights > 0,
    )


def _just_above(values: np.ndarray, column: Column) -> np.ndarray:
    """Return the least value that the column can take above each of these."""
    if column.grid:
        return column.grid.point(column.grid.index(values) + 1)
    # The float next to 0 is one that some back ends round to 0.
    return np.where(
        values == 0, 1e-300, np.where(np.isinf(values), values, np.nextafter(values, np.inf))
    )
