"""A user's table, read as a NumPy array or a pandas frame."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from pymc_csrbf.tables.cells import as_integers, holds, plain
from pymc_csrbf.tables.containers import as_pandas, like, named_row, unmasked, with_type_of
from pymc_csrbf.tables.names import matched


@dataclass(frozen=True)
class Source:
    """A user's table.

    Attributes
    ----------
    data : (n, d) ndarray or pandas.DataFrame
        A numeric array is the user's own, not a copy.
    original : object
        What the user passed.
    is_row : bool
        Whether that was one row with named cells, such as ``frame.iloc[0]``.
    """

    data: Any
    original: Any
    is_row: bool = False

    @classmethod
    def of(
        cls, X: Any, *, flat_is_column: bool = False, names: Sequence[Hashable] | None = None
    ) -> "Source":
        """Read an array, a dict of columns, or any frame that Narwhals knows.

        A series or a flat list is one column; so is a flat array, if `flat_is_column`. But a series
        that is labelled by the `names` of a fit's columns is one row.
        """
        if isinstance(X, Source):
            return X
        if (row := one_row(X, names)) is not None:
            return cls(pd.DataFrame([row]), X, is_row=True)
        data = as_pandas(X)
        if isinstance(data, pd.Series):
            data = data.to_frame() if data.name not in (None, "") else data.rename(0).to_frame()
        if not isinstance(data, pd.DataFrame):
            return cls(_as_array(data, flat_is_column), X)
        if data.columns.has_duplicates:
            repeated = ", ".join(map(repr, data.columns[data.columns.duplicated()].unique()))
            raise ValueError(f"The data has more than one column named {repeated}.")
        if data.empty:
            raise ValueError(f"The data is empty: its shape is {data.shape}.")
        return cls(data, X)

    def __len__(self) -> int:
        return len(self.data)

    @property
    def is_frame(self) -> bool:
        """Whether the columns have names and types of their own."""
        return isinstance(self.data, pd.DataFrame)

    @property
    def names(self) -> list[Hashable]:
        """The columns' names; an array's are 0, 1, ..."""
        return self.data.columns.tolist() if self.is_frame else list(range(self.data.shape[1]))

    @property
    def index(self) -> pd.Index:
        """The rows' labels."""
        return self.data.index if self.is_frame else pd.RangeIndex(len(self))

    def column(self, j: int) -> Any:
        """Return the column at position `j`, as a Series or a flat array."""
        return plain(self.data.iloc[:, j] if self.is_frame else self.data[:, j])

    def in_order_of(self, names: Sequence[Hashable] | None) -> "Source":
        """Return the columns `names` of dicts or rows, whose order means nothing; else itself."""
        is_loose = self.is_row or isinstance(self.original, Mapping | list | tuple)
        if names is None or not (self.is_frame and is_loose):
            return self
        return replace(self, data=matched(self.data, names, "X"))

    def plain_numbers(self) -> np.ndarray | None:
        """Return the table as an array (n, d) if it holds only NumPy's real numbers."""
        if not self.is_frame:
            return self.data if self.data.dtype.kind in "biuf" else None
        if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in self.data.dtypes):
            return self.data.to_numpy()
        return None

    def header(self, *, always_named: bool = False) -> Any:
        """Return an empty table from which scikit-learn can record or check the columns.

        It ignores names that are not strings, and would then miss a change in their order. So
        they become strings, unless they are just the positions.
        """
        names = self.names
        if self.is_frame and (always_named or names != list(range(len(names)))):
            return pd.DataFrame(columns=[str(name) for name in names])
        return np.empty((1, len(names)))

    def filled(self, values: Mapping[Hashable, Any]) -> Any:
        """Return a copy in the user's own container, with holes filled from `values`.

        `values` holds whole columns, by name. Cells that are not holes stay as they are, and a
        column keeps its type, so that one of integers gets the nearest whole numbers.
        """
        return self._written(values, only_holes=True)

    def replaced(self, values: Mapping[Hashable, Any]) -> Any:
        """Return what `filled` does, but with every cell overwritten for which `values` has one."""
        return self._written(values, only_holes=False)

    def _written(self, values: Mapping[Hashable, Any], only_holes: bool) -> Any:
        frame, changed = pd.DataFrame(self.data).copy(), []
        for j, name in enumerate(self.names):
            if name not in values:
                continue
            column, new = pd.Series(self.column(j)), pd.Series(values[name], frame.index)
            cells = np.flatnonzero(column.isna() if only_holes else new.notna())
            if not only_holes and column.dtype.kind in "iu" and holds(new) == "numbers":
                column = column.astype(float) if (new % 1).any() else column
            if len(cells):
                frame[name] = with_type_of(_with_cells(column, new, cells), frame[name])
                changed.append(name)
        if self.is_row and isinstance(self.original, pd.Series):
            return frame.iloc[0].rename(self.original.name)
        if self.is_frame:
            return like(self.original, frame, changed)
        return frame.to_numpy().reshape(np.shape(self.original))


def one_row(X: Any, names: Sequence[Hashable] | None) -> dict[Hashable, Any] | None:
    """Return the cells by name, if `X` is one row. A Series is told from a column by `names`."""
    if not isinstance(X, pd.Series):
        return named_row(X)
    if names is None or not X.index.is_unique:
        return None
    wanted = set(map(str, names))
    if X.index.inferred_type == "string":
        is_row = X.index.isin(wanted).any() or (len(wanted) > 1 and str(X.name) not in wanted)
    else:
        # Numbers also label the cells of a column, so here only a complete match tells.
        is_row = len(X) == len(wanted) > 1 and set(map(str, X.index)) == wanted
    return dict(X.items()) if is_row else None


def _as_array(X: Any, flat_is_column: bool) -> np.ndarray:
    if isinstance(X, list | tuple | range) and len(X):
        X, flat_is_column = unmasked(X), True
    if isinstance(X, np.ndarray):
        X = unmasked(X[:, None] if flat_is_column and X.ndim == 1 else X)
        if X.ndim == 2 and X.size and X.dtype.kind != "c":
            return X
    return np.asarray(check_array(X, dtype=None, ensure_all_finite=False, input_name="X"))


def _with_cells(column: pd.Series, values: pd.Series, cells: np.ndarray) -> pd.Series:
    """Return `column` with the `cells` at these positions taken from `values`."""
    new, kind = values.iloc[cells], column.dtype
    if isinstance(new.dtype, pd.CategoricalDtype):
        new = new.astype(new.dtype.categories.dtype)
    if isinstance(kind, pd.CategoricalDtype):
        column = column.cat.add_categories([x for x in new.unique() if x not in kind.categories])
    elif holds(column) != holds(new):
        # Text that was read as numbers or dates, or a column of nothing but holes.
        return values
    elif kind.kind in "iu":
        new = pd.Series(as_integers(new.to_numpy(dtype=float), str(kind)))
        column = column if new.dtype == kind else column.astype("Int64")
    elif kind.kind in "mM" and new.dtype == object:
        new = pd.to_datetime(new).astype(kind)
    elif kind.kind in "mM" and isinstance(kind, np.dtype | pd.DatetimeTZDtype):
        new = new.dt.as_unit(column.dt.unit).astype(kind)
    elif pd.api.types.infer_dtype(column) == "decimal":
        places = max(-cell.as_tuple().exponent for cell in column.dropna())
        new = new.map(lambda value: Decimal(f"{value:.{max(places, 0)}f}"))
    elif column.dtype != object:
        new = new.astype(kind)
    column = column.set_axis(values.index).copy()
    column.iloc[cells] = new.array
    return column
