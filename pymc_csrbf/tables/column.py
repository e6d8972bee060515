"""One column's kind, and the passage between its cells and floats."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._messages import describe_rows, list_some, shorten, warn
from pymc_csrbf.tables.cells import (
    CATEGORY,
    ORDERED,
    as_integers,
    as_numbers,
    distinct,
    holds,
    plain,
    spelling,
)
from pymc_csrbf.tables.faults import AVERAGE, MARGINALIZE, Faults
from pymc_csrbf.tables.grid import Grid, snapped
from pymc_csrbf.tables.names import near_misses, require_columns
from pymc_csrbf.tables.source import Source
from pymc_csrbf.tables.times import from_days, is_time, parse_times, time_kind, time_type

#: The category that pools the rarest ones of a column that has too many.
RARE = "(rare)"


@dataclass(frozen=True)
class Column:
    """One variable. Encoded, a category is its position among the categories, and a hole is NaN.

    A date or a duration is a number of days.

    Attributes
    ----------
    name : hashable
    categories : tuple or None
        None for a numeric column.
    bounds, observed : (float, float)
        A numeric column's domain, and the range of its training rows.
    atoms : tuple of float
        The values that have a probability of their own, in order.
    step : float or None
        The spacing of the grid on which the values lie.
    origin : float
        One point of that grid: the lower bound, if there is one.
    is_target : bool
        Whether users know it as `y`.
    dtype : str or None
        The name of the training column's type, unless that held floats or text.
    whole_days : bool
        Whether its dates or durations were all whole days, as its draws then are.
    unseen_code : float or None
        How a new category is encoded; None makes it an error. -1 has the average effect.
    is_ignored : bool
        Whether it is an input that was constant. Whatever it holds is then encoded as 0.
    """

    name: Hashable
    categories: tuple | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    observed: tuple[float, float] = (-np.inf, np.inf)
    atoms: tuple[float, ...] = ()
    step: float | None = None
    origin: float = 0.0
    is_target: bool = False
    dtype: str | None = None
    whole_days: bool = False
    unseen_code: float | None = None
    is_ignored: bool = False

    @property
    def label(self) -> str:
        """How messages call the column."""
        if self.is_target:
            return "y" if self.name is None else f"y (column {self.name!r})"
        return f"column {self.name!r}"

    @property
    def n_categories(self) -> int:
        """The number of categories; 0 for a numeric column."""
        return len(self.categories or ())

    @property
    def is_plain(self) -> bool:
        """Whether it holds numbers with no atom and no grid, so that encoding changes no value."""
        special = self.atoms or self.is_temporal or self.is_ignored
        return self.categories is None and self.step is None and not special

    @property
    def is_temporal(self) -> bool:
        """Whether it holds dates or durations, and not as categories."""
        return self.categories is None and time_kind(self.dtype) is not None

    @property
    def is_ordered(self) -> bool:
        """Whether its categories have an order, which their codes follow."""
        return self.dtype == ORDERED

    @property
    def has_numeric_categories(self) -> bool:
        """Whether its own categories are numbers, which then stand for themselves in an array."""
        return all(isinstance(one, Real) or one == RARE for one in self.categories or ())

    def taking(self, unseen: str) -> "Column":
        """Return the column that, if `unseen` is "average", encodes a new category as a hole."""
        is_strict = unseen == "error" or self.unseen_code is not None
        return self if is_strict else replace(self, unseen_code=np.nan)

    def encode(
        self, values: Any, *, holes: bool = False, counted: np.ndarray | None = None
    ) -> np.ndarray:
        """Return a Series or a flat array as floats (n,).

        An unseen category, inf and a value off the grid are errors, and so is a hole unless
        `holes`. Only the rows in the mask `counted` are checked, if it is given.
        """
        if self.is_ignored:
            return np.zeros(len(values))
        if self.categories is None:
            numbers = self._snapped(self._numbers(values).astype(float), counted)
            self.refuse(np.isinf(numbers), "is inf in {}.", counted)
            missing = np.isnan(numbers)
        else:
            numbers, missing = self._codes(values, counted)
        if not holes:
            advice = MARGINALIZE * (not self.is_target)
            self.refuse(missing, "is NaN or missing in {}." + advice, counted)
        return numbers

    def encode_one(self, value: Any, role: str, unseen: str = "error") -> float:
        """Return the one value that `role`, such as evidence, gives this column.

        With ``unseen="average"`` a new category is NaN.
        """
        start = f"{role} sets {self.label} to {shorten(value)}"
        if self.categories is not None:
            is_cell = isinstance(value, Hashable) and np.all(pd.notna(value))
            if is_cell and value in self.categories:
                return float(self.categories.index(value))
            if is_cell and unseen == "average":
                return np.nan
            raise ValueError(f"{start}, an unseen category. {self._choices(value)}")
        try:
            number = np.array(self.number(value))
        except ValueError:
            number = np.array(np.nan)
        if not np.isfinite(number):
            wanted = f"of its {time_kind(self.dtype)}" if self.is_temporal else "finite number"
            raise ValueError(f"{start}, but it takes one {wanted}.")
        if self.off_grid(number):
            raise ValueError(f"{start}, which is impossible: it is off the grid of {self._grid()}.")
        snapped = float(self._snapped(number[None], None)[0])
        if not self.bounds[0] <= snapped <= self.bounds[1]:
            raise ValueError(f"{start}, which is impossible: its bounds are {self.show_bounds()}.")
        return snapped

    def number(self, value: Any) -> float:
        """Return one value of a numeric column as a float. For dates, a number counts days."""
        if is_time(value) or (self.is_temporal and isinstance(value, str)):
            return float(self._numbers(plain(pd.Series([value])))[0])
        number = np.asarray(float(value) if isinstance(value, Decimal) else value)
        if number.ndim or number.dtype.kind not in "biuf" or np.ma.is_masked(value):
            raise ValueError(f"{self.label} takes one number; got {shorten(value)}.")
        return float(number)

    def decode(self, values: np.ndarray, *, drawn: bool = False) -> Any:
        """Undo `encode` for values (n,), in the training column's type. Text is a `pd.Categorical`.

        A column of integers stays float, as a mean needs, unless the values were `drawn`.
        """
        if self.categories is not None:
            return self._cells(np.nan_to_num(values, nan=-1).astype(int))
        if self.dtype is None:
            return values
        is_whole = self.whole_days or not self.is_temporal
        if rounds := drawn and is_whole and not ((self.step or 1) % 1 or self.origin % 1):
            values = values.clip(np.ceil(self.bounds[0]), np.floor(self.bounds[1])).round()
        if self.is_temporal:
            return from_days(values, self.dtype)
        return as_integers(values, self.dtype) if rounds else values

    def decode_array(self, values: np.ndarray, *, drawn: bool = False) -> np.ndarray:
        """Return what `decode` does for numbers of any shape, as an array. It uses `values` up."""
        if not (self.is_temporal or (self.dtype and drawn)) or not values.size:
            return values
        flat = values.reshape(-1)
        kind = np.asarray(self.decode(np.array([flat.min(), flat.max()]), drawn=drawn)).dtype
        # In pieces and in place, since draws may fill much of the memory.
        result = flat.view(kind) if kind == np.int64 else np.empty(len(flat), kind)
        for start in range(0, len(flat), 2**18):
            piece = slice(start, start + 2**18)
            result[piece] = np.asarray(self.decode(flat[piece], drawn=drawn))
        return result.reshape(values.shape)

    def show(self, value: float) -> str:
        """Return an encoded number as messages give it."""
        if self.is_temporal and np.isfinite(value):
            return str(pd.Series(self.decode(np.array([value])))[0])
        return str(value)

    def show_bounds(self) -> str:
        """Return the bounds as messages give them."""
        return f"({', '.join(map(self.show, self.bounds))})"

    @property
    def grid(self) -> Grid | None:
        """The grid on which the values lie, if there is one."""
        return None if self.step is None else Grid(self.step, self.origin, *self.bounds)

    def nearest_on_grid(self, values: Any) -> np.ndarray:
        """Round to the grid, if there is one."""
        return values if self.grid is None else self.grid.nearest(values)

    def off_grid(self, values: Any) -> np.ndarray:
        """Tell which values miss the grid, if there is one."""
        return np.zeros(np.shape(values), bool) if self.grid is None else self.grid.is_off(values)

    def refuse(self, faulty: np.ndarray, message: str, counted: np.ndarray | None = None) -> None:
        """Raise if a counted row is `faulty`. The message's last ``{}`` takes the rows."""
        faulty = faulty if counted is None else faulty & counted
        if faulty.any():
            raise ValueError(f"{self.label} {describe_rows(faulty).join(message.rsplit('{}', 1))}")

    def require_holding(self, content: str) -> None:
        """Refuse new cells of another kind, such as dates where the fit had numbers."""
        if content != (wanted := time_kind(self.dtype) or "numbers"):
            raise ValueError(f"{self.label} holds {content}, but was fitted as {wanted}.")

    def _snapped(self, numbers: np.ndarray, counted: np.ndarray | None) -> np.ndarray:
        if self.step is not None:
            self.refuse(
                self.off_grid(numbers), f"is off the grid of {self._grid()} in {{}}.", counted
            )
        return snapped(numbers, self.atoms, self.grid)

    def _numbers(self, values: Any) -> np.ndarray:
        """Refuse dates for numbers and the reverse. A bare array of numbers may count days."""
        wanted = time_kind(self.dtype)
        if wanted and holds(values) == "text":
            values = parse_times(values, wanted)
        if time_kind(time_type(values)) != wanted:
            if pd.isna(values).all():
                return np.full(len(values), np.nan)
            if not (isinstance(values, np.ndarray) and values.dtype.kind in "iuf"):
                self.require_holding(holds(values))
        return as_numbers(values, self.label)

    def _codes(self, values: Any, counted: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells' codes, and which cells are holes."""
        positions, seen = distinct(values, self.label)
        known = {category: code for code, category in enumerate(self.categories or ())}
        codes = np.array([*(known.get(cell, -1) for cell in seen), np.nan])[positions]
        is_new = (codes < 0) if counted is None else (codes < 0) & counted
        new = [seen[k] for k in pd.unique(positions[is_new])]
        if new and self.unseen_code is None:
            others = f" Also unseen: {list_some(new[1:])}."
            raise ValueError(
                f"{self.label} has the unseen category {shorten(new[0])} in "
                f"{describe_rows(positions == positions[is_new][0])}.{others * (len(new) > 1)} "
                f"{self._choices(new[0])}{AVERAGE}"
            )
        by_spelling = {spelling(str(category)): category for category in known} if new else {}
        alike = [cell for cell in new if spelling(str(cell)) in by_spelling]
        if alike and RARE not in known:
            warn(
                f"{self.label} has {shorten(alike[0])}, which counts as a new category though it "
                f"looks like {shorten(by_spelling[spelling(str(alike[0]))])}."
            )
        return np.where(codes < 0, self.unseen_code or 0.0, codes), positions < 0

    def _cells(self, codes: np.ndarray) -> Any:
        categories = pd.Index(list(self.categories or ()), tupleize_cols=False)
        cells = pd.Categorical.from_codes(codes, categories, ordered=self.is_ordered)
        if self.dtype in (CATEGORY, ORDERED) or categories.dtype.kind not in "biufmM":
            return cells
        if self.dtype is None or (codes < 0).any():
            return np.asarray(cells)
        typed = pd.Series(categories[codes]).astype(self.dtype)
        return typed.to_numpy() if isinstance(typed.dtype, np.dtype) else typed.array

    def _choices(self, unseen: Any) -> str:
        for known in self.categories or ():
            if isinstance(unseen, str) and spelling(known) == spelling(unseen):
                return (
                    f"It differs from the category {shorten(known)} only in case, spaces or how "
                    "accents are encoded."
                )
            if str(known) == str(unseen):
                return f"It differs from the category {shorten(known)} in type."
        return f"Its categories are {list_some(self.categories or ())}."

    def _grid(self) -> str:
        return f"step={self.step:g} through {self.origin:g}"


def encode(
    source: Source,
    columns: Sequence[Column],
    *,
    holes: bool = False,
    unseen: str = "error",
    partial: bool = False,
) -> np.ndarray:
    """Return the rows of `columns`, which are matched by name, as floats (n, d).

    With ``unseen="average"`` a new category is NaN, as a hole is. If `partial`, so is a column that
    the table lacks, with a warning if another of its headers looks like that name.
    """
    positions, names = {name: j for j, name in enumerate(source.names)}, [x.name for x in columns]
    faults, rows = Faults(), np.full((len(source), len(columns)), np.nan, order="F")
    if not partial:
        with faults.noted():
            require_columns(names, source.names, "The data")
    elif hint := near_misses(
        [name for name in names if name not in positions],
        [header for header in positions if header not in names],
    ):
        warn(f"The data lacks some of the fit's columns, which count as unknown.{hint}")
    for j, column in enumerate(columns):
        if column.name in positions:
            with faults.noted():
                values = source.column(positions[column.name])
                rows[:, j] = column.taking(unseen).encode(values, holes=holes)
    faults.refuse()
    return rows


def decode(rows: np.ndarray, columns: Sequence[Column], *, drawn: bool = False) -> pd.DataFrame:
    """Undo `encode`. See `Column.decode` for `drawn`."""
    cells = {one.name: one.decode(rows[:, j], drawn=drawn) for j, one in enumerate(columns)}
    return pd.DataFrame(cells)
