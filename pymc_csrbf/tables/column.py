"""One column's kind, and the passage between its cells and floats."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._messages import describe_rows, list_some, shorten
from pymc_csrbf.tables.cells import MARGINALIZE, MISSING, as_numbers, distinct, spelling
from pymc_csrbf.tables.grid import Grid, snapped
from pymc_csrbf.tables.source import Source


@dataclass(frozen=True)
class Column:
    """One variable. Encoded, a category is its position among the categories, and a hole is NaN.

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
    """

    name: Hashable
    categories: tuple | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    observed: tuple[float, float] = (-np.inf, np.inf)
    atoms: tuple[float, ...] = ()
    step: float | None = None
    origin: float = 0.0
    is_target: bool = False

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
        """Whether it is numeric, with no atom and no grid, so that encoding changes no value."""
        return self.categories is None and self.step is None and not self.atoms

    def encode(
        self, values: Any, *, holes: bool = False, counted: np.ndarray | None = None
    ) -> np.ndarray:
        """Return a Series or a flat array as floats (n,).

        An unseen category, inf and a value off the grid are errors, and so is a hole unless
        `holes`. Only the rows in the mask `counted` are checked, if it is given.
        """
        if self.categories is None:
            numbers = self._snapped(as_numbers(values, self.label).astype(float), counted)
        else:
            numbers = self._codes(values, counted)
        self.refuse(np.isinf(numbers), "is inf in {}.", counted)
        if not holes:
            self.refuse(np.isnan(numbers), MISSING + MARGINALIZE * (not self.is_target), counted)
        return numbers

    def encode_one(self, value: Any, role: str) -> float:
        """Return the one value that `role`, such as evidence, gives this column."""
        start = f"{role} sets {self.label} to {shorten(value)}"
        if self.categories is not None:
            if not isinstance(value, Hashable) or value is pd.NA or value not in self.categories:
                raise ValueError(f"{start}, an unseen category. {self._choices(value)}")
            return float(self.categories.index(value))
        number = np.asarray(value if np.isscalar(value) or hasattr(value, "ndim") else None)
        if number.ndim or number.dtype.kind not in "biuf" or not np.isfinite(number):
            raise ValueError(f"{start}, but it takes one finite number.")
        if self.off_grid(number):
            raise ValueError(f"{start}, which is impossible: it is off the grid of {self._grid()}.")
        snapped = float(self._snapped(number.astype(float)[None], None)[0])
        if not self.bounds[0] <= snapped <= self.bounds[1]:
            raise ValueError(f"{start}, which is impossible: its bounds are {self.bounds}.")
        return snapped

    def decode(self, values: np.ndarray) -> Any:
        """Undo `encode`. Categories that are not numbers or booleans become a `pd.Categorical`."""
        if self.categories is None:
            return values
        categories = pd.Index(list(self.categories), tupleize_cols=False)
        if categories.dtype.kind in "biuf":
            return categories.to_numpy()[values.astype(int)]
        return pd.Categorical.from_codes(values.astype(int), categories)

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

    def _snapped(self, numbers: np.ndarray, counted: np.ndarray | None) -> np.ndarray:
        if self.step is not None:
            self.refuse(
                self.off_grid(numbers), f"is off the grid of {self._grid()} in {{}}.", counted
            )
        return snapped(numbers, self.atoms, self.grid)

    def _codes(self, values: Any, counted: np.ndarray | None) -> np.ndarray:
        positions, seen = distinct(values, self.label)
        known = {category: code for code, category in enumerate(self.categories or ())}
        codes = np.array([*(known.get(cell, -1) for cell in seen), np.nan])[positions]
        unseen = (codes < 0) if counted is None else (codes < 0) & counted
        if unseen.any():
            first = positions[unseen][0]
            raise ValueError(
                f"{self.label} has the unseen category {shorten(seen[first])} in "
                f"{describe_rows(positions == first)}. {self._choices(seen[first])}"
            )
        return np.maximum(codes, 0.0)

    def _choices(self, unseen: Any) -> str:
        for known in self.categories or ():
            if isinstance(unseen, str) and spelling(known) == spelling(unseen):
                return (
                    f"It differs from the category {shorten(known)} only in case, spaces or how "
                    "accents are encoded."
                )
        return f"Its categories are {list_some(self.categories or ())}."

    def _grid(self) -> str:
        return f"step={self.step:g} through {self.origin:g}"


def position_of(name: Any, names: Sequence[Hashable], role: str) -> int:
    """Return the position of a column that the argument `role` names."""
    if isinstance(name, Hashable) and name in names:
        return names.index(name)
    by_text = {str(known): known for known in names}
    close = get_close_matches(shorten(name).strip("'"), by_text, n=1)
    hint = (
        f"Did you mean {by_text[close[0]]!r}?" if close else f"The columns are {list_some(names)}."
    )
    raise ValueError(f"{role} names the unknown column {shorten(name)}. {hint}")


def encode(source: Source, columns: Sequence[Column], *, holes: bool = False) -> np.ndarray:
    """Return the rows of `columns`, which are matched by name, as floats (n, d)."""
    positions = {name: j for j, name in enumerate(source.names)}
    lacking = [column.name for column in columns if column.name not in positions]
    if lacking:
        raise ValueError(f"The data lacks the column(s) {list_some(lacking)}.")
    encoded = [one.encode(source.column(positions[one.name]), holes=holes) for one in columns]
    return np.array(encoded).reshape(len(columns), len(source)).T


def decode(rows: np.ndarray, columns: Sequence[Column]) -> pd.DataFrame:
    """Undo `encode`."""
    return pd.DataFrame({one.name: one.decode(rows[:, j]) for j, one in enumerate(columns)})
