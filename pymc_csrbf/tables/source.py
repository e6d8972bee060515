"""The containers that tables come in. Each is read as a NumPy array or a pandas frame."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn.utils import check_array


@dataclass(frozen=True)
class Source:
    """A user's table.

    Attributes
    ----------
    data : (n, d) ndarray or pandas.DataFrame
        A numeric array is the user's own, not a copy.
    original : object
        What the user passed.
    """

    data: Any
    original: Any

    @classmethod
    def of(cls, X: Any, *, flat_is_column: bool = False) -> "Source":
        """Read an array, a dict of columns, or any frame that Narwhals knows.

        A series or a flat list is one column; so is a flat array, if `flat_is_column`.
        """
        if isinstance(X, Source):
            return X
        data = _as_pandas(X)
        if isinstance(data, pd.Series):
            data = data.to_frame() if data.name not in (None, "") else data.rename(0).to_frame()
        if not isinstance(data, pd.DataFrame):
            return cls(_as_array(data, flat_is_column), X)
        if data.columns.has_duplicates:
            repeated = data.columns[data.columns.duplicated()].tolist()[0]
            raise ValueError(f"The data has more than one column named {repeated!r}.")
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
        return self.data.iloc[:, j] if self.is_frame else self.data[:, j]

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

        `values` holds whole columns, by name. Cells that are not holes stay as they are.
        """
        frame = self.data.copy() if self.is_frame else pd.DataFrame(self.data, copy=True)
        changed = [name for name in values if frame[name].isna().any()]
        for name in changed:
            frame[name] = _fill(frame[name], np.asarray(values[name]))
        original = self.original
        if isinstance(original, pd.Series):
            return frame.iloc[:, 0].rename(original.name)
        if isinstance(original, pd.DataFrame | Mapping):
            return frame
        native = nw.from_native(original, pass_through=True, allow_series=True)
        if isinstance(native, nw.Series):
            return _native_column(frame.iloc[:, 0], native).to_native()
        if isinstance(native, nw.DataFrame | nw.LazyFrame):
            eager = native.collect() if isinstance(native, nw.LazyFrame) else native
            eager = eager.with_columns(_native_column(frame[x], eager[str(x)]) for x in changed)
            lazy = isinstance(native, nw.LazyFrame)
            return (eager.lazy(native.implementation) if lazy else eager).to_native()
        return frame if self.is_frame else frame.to_numpy().reshape(np.shape(original))


def as_series(values: Any) -> Any:
    """Return one column as a pandas Series or, if it has no type of its own, an array."""
    data = _as_pandas(values)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        return data.to_numpy()
    return data if isinstance(data, pd.Series) else _unmasked(data)


def as_frame(X: Any) -> pd.DataFrame | None:
    """Return `X` as a pandas frame if it has named columns."""
    data = _as_pandas(X)
    return data if isinstance(data, pd.DataFrame) else None


def _as_pandas(X: Any) -> Any:
    """Return a frame or a series as pandas' own, and anything else as it is."""
    if isinstance(X, np.ndarray):
        return pd.DataFrame(X) if X.dtype.names else X
    if isinstance(X, pd.DataFrame | pd.Series):
        return X
    if isinstance(X, Mapping) and not hasattr(X, "toarray"):
        cells = {name: _cells(values) for name, values in X.items()}
        is_one_row = all(map(pd.api.types.is_scalar, cells.values()))
        return pd.DataFrame([cells] if is_one_row else cells)
    if isinstance(X, list | tuple):
        return pd.DataFrame(X) if X and isinstance(X[0], Mapping) else X
    native = nw.from_native(X, pass_through=True, allow_series=True)
    if isinstance(native, nw.LazyFrame):
        native = native.collect()
    if isinstance(native, nw.DataFrame):
        return pd.DataFrame({one.name: _pandas_column(one) for one in native.iter_columns()})
    if isinstance(native, nw.Series):
        return _pandas_column(native)
    # Arrow's plain arrays and record batches, which Narwhals does not take.
    return X.to_pandas() if type(X).__module__.startswith("pyarrow") else X


def _cells(values: Any) -> Any:
    values = _as_pandas(values)
    return _unmasked(values) if np.ma.isMaskedArray(values) else values


def _pandas_column(column: Any) -> pd.Series:
    """Convert through NumPy or lists, since ``to_pandas`` needs PyArrow."""
    kind, holes = column.dtype, column.null_count() > 0
    values: Any
    if kind in (nw.Categorical, nw.Enum):
        order = column.cat.get_categories().to_list() if nw.is_ordered_categorical(column) else None
        values = pd.Categorical(column.to_list(), order)
    elif holes and (kind.is_integer() or kind == nw.Boolean):
        values = pd.array(column.to_list())
    elif kind.is_numeric() or kind.is_temporal() or kind == nw.Boolean:
        values = column.to_numpy()
    else:
        values = np.fromiter(column.to_list(), dtype=object)
    return pd.Series(values, name=column.name or None)


def _unmasked(X: Any) -> np.ndarray:
    if not np.ma.isMaskedArray(X):
        return np.asarray(X)
    return np.ma.filled(X.astype(float if X.dtype.kind in "biuf" else object), np.nan)


def _as_array(X: Any, flat_is_column: bool) -> np.ndarray:
    if isinstance(X, list | tuple | range) and len(X):
        array = np.asarray(X)
        # NumPy would turn the numbers beside any text into text.
        X = np.array(X, dtype=object) if array.dtype.kind in "US" else array
        flat_is_column = True
    if isinstance(X, np.ndarray):
        X = _unmasked(X[:, None] if flat_is_column and X.ndim == 1 else X)
        if X.ndim == 2 and X.size and X.dtype.kind != "c":
            return X
    return np.asarray(check_array(X, dtype=None, ensure_all_finite=False, input_name="X"))


def _fill(column: pd.Series, values: np.ndarray) -> pd.Series:
    holes = column.isna().to_numpy()
    new, kind = values[holes], column.dtype
    if isinstance(kind, pd.CategoricalDtype):
        column = column.cat.add_categories([x for x in pd.unique(new) if x not in kind.categories])
    elif kind.kind in "iub" and new.dtype.kind == "f" and (kind.kind == "b" or (new % 1).any()):
        column = column.astype("Float64")
    elif kind.kind == "f":
        fits = new.dtype.kind in "iuf"
        new = new.astype(getattr(kind, "numpy_dtype", kind)) if fits else new
        column = column if fits else column.astype(object)
    elif hasattr(kind, "pyarrow_dtype") and kind.kind == "O":
        column = column.astype(object)
    column = column.copy()
    column.iloc[np.flatnonzero(holes)] = new
    return column


def _native_column(values: pd.Series, like: Any) -> Any:
    column = nw.new_series(like.name, values.tolist(), backend=like.implementation)
    widened = like.dtype.is_integer() and column.dtype.is_float()
    keeps = like.dtype.is_numeric() or like.dtype in (nw.Categorical, nw.Enum)
    return column.cast(like.dtype) if keeps and not widened else column
