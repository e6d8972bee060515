"""The containers that tables come in, turned into NumPy's or pandas' own and back."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from pymc_csrbf.tables.cells import holds, plain


def as_pandas(X: Any) -> Any:
    """Return a frame or a series as pandas' own, and anything else as it is."""
    if isinstance(X, np.ndarray):
        return as_pandas({name: X[name] for name in X.dtype.names}) if X.dtype.names else X
    if isinstance(X, pd.DataFrame | pd.Series):
        return X
    if isinstance(X, pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(X)
    if isinstance(X, Mapping) and not hasattr(X, "toarray"):
        cells = {name: _dict_column(values) for name, values in X.items()}
        return pd.DataFrame([cells] if all(map(pd.api.types.is_scalar, cells.values())) else cells)
    if isinstance(X, list | tuple):
        rows = [named_row(row) for row in X] if X and named_row(X[0]) is not None else None
        return X if rows is None else pd.DataFrame(rows)
    if _is_arrow(X):
        if not hasattr(X, "column_names"):
            return pd.Series(pd.arrays.ArrowExtensionArray(X))
        frame = pd.DataFrame(dict(enumerate(map(as_pandas, X.columns))))
        return frame.set_axis(X.column_names, axis=1)
    native = _narwhals(X)
    if isinstance(native, nw.DataFrame):
        return pd.DataFrame({one.name: _pandas_column(one) for one in native.iter_columns()})
    return _pandas_column(native) if isinstance(native, nw.Series) else X


def named_row(X: Any) -> dict[Hashable, Any] | None:
    """Return the cells by name, if `X` is one row that names them."""
    if isinstance(X, Mapping) and not hasattr(X, "toarray"):
        return None if any(map(pd.api.types.is_list_like, X.values())) else dict(X)
    if isinstance(X, pd.Series) and X.index.inferred_type == "string" and X.index.is_unique:
        return dict(X.items())
    if isinstance(X, np.void) and X.dtype.names:
        return {name: X[name] for name in X.dtype.names}
    return dict(X._asdict()) if isinstance(X, tuple) and hasattr(X, "_asdict") else None


def as_series(values: Any) -> Any:
    """Return one column as a pandas Series or, if it has no type of its own, an array."""
    data = as_pandas(values)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        return np.asarray(plain(data.iloc[:, 0]))[:, None]
    data = data if isinstance(data, pd.Series) else unmasked(data)
    return plain(data) if data.ndim == 1 else data


def unmasked(X: Any) -> np.ndarray:
    """Return an array in which a masked cell is NaN or NaT, and text has left numbers alone."""
    if isinstance(X, list | tuple):
        if any(np.ma.isMaskedArray(row) for row in X):
            return np.array([unmasked(row) for row in X])
        array = np.asarray(X)
        return np.array(X, dtype=object) if array.dtype.kind in "US" else array
    if not np.ma.is_masked(X):
        return np.asarray(X)
    if X.dtype.kind in "mM":
        return np.ma.filled(X, X.dtype.type("NaT"))
    return np.ma.filled(X.astype(float if X.dtype.kind in "biuf" else object), np.nan)


def like(original: Any, frame: pd.DataFrame, changed: list[Hashable]) -> Any:
    """Return `frame`, whose `changed` columns are new, in the container that it came from."""
    if isinstance(original, pd.Series):
        return frame.iloc[:, 0].rename(original.name)
    if isinstance(original, pd.DataFrame | Mapping):
        return frame
    if _is_arrow(original):
        import pyarrow as pa

        arrays = [pa.chunked_array(_arrow_chunks(column)) for _, column in frame.items()]
        if not isinstance(original, pa.Table | pa.ChunkedArray):
            arrays = [array.combine_chunks() for array in arrays]
        if not hasattr(original, "column_names"):
            return arrays[0]
        return type(original).from_arrays(arrays, original.column_names)
    native = _narwhals(original)
    if isinstance(native, nw.Series):
        return _native_column(frame.iloc[:, 0], native).to_native()
    if isinstance(native, nw.DataFrame):
        native = native.with_columns(_native_column(frame[x], native[str(x)]) for x in changed)
        lazy = nw.from_native(original)
        is_lazy = isinstance(lazy, nw.LazyFrame)
        return (native.lazy(lazy.implementation) if is_lazy else native).to_native()
    return frame


def with_type_of(values: pd.Series, given: pd.Series) -> pd.Series:
    """Undo what `plain` did to the column `given`, where its type can hold the new `values`."""
    kind = given.dtype
    if kind == values.dtype or holds(plain(given)) != holds(values) or given.isna().all():
        return values
    with suppress(TypeError, ValueError, NotImplementedError):
        if not isinstance(kind, pd.ArrowDtype):
            return values.astype(kind) if plain(given).dtype == values.dtype else values
        import pyarrow as pa

        cells = pa.chunked_array(_arrow_chunks(values)).cast(kind.pyarrow_dtype)
        return pd.Series(pd.arrays.ArrowExtensionArray(cells), values.index)
    return values


def _is_arrow(X: Any) -> bool:
    return type(X).__module__.startswith("pyarrow") and hasattr(X, "nbytes")


def _arrow_chunks(column: pd.Series) -> list:
    import pyarrow as pa

    array = pa.array(column)
    return array.chunks if isinstance(array, pa.ChunkedArray) else [array]


def _narwhals(X: Any) -> Any:
    native = nw.from_native(X, pass_through=True, allow_series=True)
    return native.collect() if isinstance(native, nw.LazyFrame) else native


def _dict_column(values: Any) -> Any:
    """Only pandas' own series have an index by which to align them; the others go by position."""
    if np.ma.isMaskedArray(values):
        return unmasked(values)[()]
    column = as_pandas(values)
    return column.array if isinstance(column, pd.Series) and column is not values else column


def _pandas_column(column: Any) -> pd.Series:
    """Convert through NumPy or lists, since ``to_pandas`` needs PyArrow."""
    kind, holes = column.dtype, column.null_count() > 0
    values: Any
    if kind == nw.Enum:
        values = pd.Categorical(column.to_list(), list(kind.categories), ordered=True)
    elif kind == nw.Categorical:
        values = pd.Categorical(column.to_list())
    elif kind in (nw.Int128, nw.UInt128) or (holes and kind.is_integer()):
        cells = column.to_list()
        fits = all(cell is None or abs(cell) < 2**63 for cell in cells)
        values = pd.array(cells, "Int64") if fits else np.array(cells, dtype=float)
    elif holes and kind == nw.Boolean:
        values = pd.array(column.to_list(), "boolean")
    elif kind == nw.Datetime and kind.time_zone:
        values = pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(kind.time_zone)
    elif kind.is_integer() or kind.is_float() or kind in (nw.Boolean, nw.Datetime, nw.Duration):
        values = column.to_numpy()
    else:
        values = np.fromiter(column.to_list(), dtype=object)
    return pd.Series(values, name=column.name or None)


def _native_column(values: pd.Series, old: Any) -> Any:
    cells = values.astype(object).where(values.notna(), None).tolist()
    new = nw.new_series(old.name, cells, backend=old.implementation)
    if old.dtype == nw.Enum and not set(cells) <= {None, *old.dtype.categories}:
        return new
    keeps = holds(values) == holds(plain(_pandas_column(old))) and old.null_count() < len(old)
    widened = old.dtype.is_integer() and new.dtype.is_float()
    return new.cast(old.dtype) if keeps and not widened else new
