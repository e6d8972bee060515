"""Turning what users pass into arrays, with errors that name the column and the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array, column_or_1d

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.stats.components import as_bounds

#: Large tables are read this many values at a time, so that they are never copied whole.
CHUNK_VALUES = 2**18
_LEAST_ROWS = 3


def as_table(X: Any, *, flat_is_column: bool) -> Any:
    """Read a Series or a flat list as one column; a flat array too, if `flat_is_column`."""
    if hasattr(X, "to_frame") and not hasattr(X, "columns"):
        return X.to_frame() if getattr(X, "name", None) else np.asarray(X)[:, None]
    if isinstance(X, list | tuple | range) and len(X) and np.ndim(X[0]) == 0:
        return np.asarray(X)[:, None]
    if flat_is_column and isinstance(X, np.ndarray) and X.ndim == 1:
        return X[:, None]
    return X


def column_labels(X: Any, count: int) -> list[str]:
    """Return how messages call each column of `X`."""
    names = X.columns if hasattr(X, "columns") else range(count)
    return [f"column {name!r}" for name in names]


def header(X: Any, matrix: np.ndarray, *, always_named: bool = False) -> Any:
    """Return what scikit-learn should record or check the columns of `X` from.

    It ignores names that are not strings, and would then miss a change in their order. So they
    become strings, unless they are just the positions.
    """
    names = list(getattr(X, "columns", ()))
    if not names or (names == list(range(len(names))) and not always_named):
        return matrix
    if all(type(name) is str for name in names):
        return X
    return pd.DataFrame(columns=[str(name) for name in names])


def _is_text(value: Any) -> bool:
    try:
        float(value)
    except ValueError:
        return True
    except TypeError:
        return hasattr(value, "isoformat")
    return False


def _column_as_numbers(column: Any, label: str) -> np.ndarray:
    values = np.asarray(column)
    if values.dtype.kind in "biuf":
        return values
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, as in {label}.")
    if values.dtype.kind in "mM":
        raise ValueError(f"{label} holds dates or durations; convert them to numbers.")
    values = np.where(pd.isna(values), np.nan, values.astype(object))
    text = np.array([_is_text(value) for value in values], dtype=bool)
    if text.any():
        raise ValueError(
            f"{label} is not numeric in {describe_rows(text)}; the first is {values[text][0]!r}."
        )
    return values.astype(float)


def as_matrix(X: Any) -> np.ndarray:
    """Return `X` as a numeric array (n, d). Numeric arrays are not copied."""
    if isinstance(X, pd.DataFrame):
        if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in X.dtypes):
            X = X.to_numpy()
        else:
            columns = [X.iloc[:, j] for j in range(X.shape[1])]
            return _stack(columns, column_labels(X, len(columns)))
    elif hasattr(X, "get_columns"):
        return _stack(X.get_columns(), column_labels(X, 0))
    if np.ma.isMaskedArray(X):
        X = np.ma.filled(X.astype(float), np.nan)
    if not (isinstance(X, np.ndarray) and X.ndim == 2 and X.size and X.dtype.kind in "iuf"):
        X = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
    if X.dtype.kind not in "biuf":
        return _stack(X.T, column_labels(X, X.shape[1]))
    return np.asarray(X)


def _stack(columns: Sequence[Any], labels: list[str]) -> np.ndarray:
    numbers = [_column_as_numbers(*pair) for pair in zip(columns, labels, strict=True)]
    return check_array(np.array(numbers, dtype=float).T, ensure_all_finite=False)


def as_target(y: Any, n_rows: int, owner: str) -> tuple[np.ndarray, str]:
    """Return `y` as a numeric array (n,), and how messages call it."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    name = getattr(y, "name", None)
    label = f"y (column {name!r})" if name else "y"
    values = np.ma.filled(y.astype(float), np.nan) if np.ma.isMaskedArray(y) else np.asarray(y)
    values = _column_as_numbers(
        values if values.ndim == 1 else column_or_1d(values, warn=True), label
    )
    if len(values) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(values)}.")
    return values, label


def as_weights(sample_weight: Any, n_rows: int) -> np.ndarray | None:
    """Return checked weights (n,), or None."""
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, dtype=float)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(f"sample_weight must have shape ({n_rows},), not {weights.shape}.")
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise ValueError(f"sample_weight is negative, NaN or inf in {describe_rows(bad)}.")
    if not weights.any():
        raise ValueError(
            "sample_weight is zero in every row; at least one weight must be non-zero."
        )
    return weights


def as_domain(bounds: Any) -> tuple[float, float]:
    """Return the `bounds` setting as two floats."""
    if bounds is None:
        return -np.inf, np.inf
    try:
        lower, upper = bounds
        return as_bounds(lower, upper)
    except (TypeError, ValueError) as error:
        raise ValueError(f"bounds must be a pair (lower, upper); got {bounds!r}. {error}") from None


@dataclass(frozen=True)
class Table:
    """The user's rows, in their own units and memory. A target is the last column.

    Attributes
    ----------
    X : (n, p) ndarray
    y : (n,) ndarray or None
    weights : (n,) ndarray or None
        Rows of weight 0 count as absent.
    labels : list of str
        How messages call each column.
    """

    X: np.ndarray
    y: np.ndarray | None
    weights: np.ndarray | None
    labels: list[str]

    @property
    def columns(self) -> list[np.ndarray]:
        """Views of the columns."""
        return [*self.X.T] if self.y is None else [*self.X.T, self.y]

    def take(self, index: slice | np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return some rows as float64, and their weights, without those of weight 0."""
        rows = self.X[index] if self.y is None else np.column_stack([self.X[index], self.y[index]])
        rows = np.asarray(rows, dtype=float)
        if self.weights is None:
            return rows, None
        weights = self.weights[index]
        return rows[weights > 0], weights[weights > 0]

    def chunks(self) -> Iterator[tuple[np.ndarray, np.ndarray | None]]:
        """Yield what `take` returns for consecutive pieces of the table."""
        length = max(CHUNK_VALUES // len(self.labels), 1)
        for start in range(0, len(self.X), length):
            rows, weights = self.take(slice(start, start + length))
            if len(rows):
                yield rows, weights

    def require_finite(self) -> None:
        """Refuse NaN and inf."""
        with np.errstate(over="ignore", invalid="ignore"):
            if np.isfinite(self.X.sum()) and (self.y is None or np.isfinite(self.y.sum())):
                return
        for label, column in zip(self.labels, self.columns, strict=True):
            for fault, test in (("NaN or missing", np.isnan), ("inf", np.isinf)):
                self._refuse(test(column), f"{label} is {fault} in {{rows}}.")

    def require_fit_for_training(self, lower: float, upper: float) -> None:
        """Refuse too few rows, a constant column, and a last column outside its bounds."""
        count = len(self.X) if self.weights is None else np.count_nonzero(self.weights)
        total = count if self.weights is None else max(count, self.weights.sum())
        if total < _LEAST_ROWS:
            raise ValueError(
                f"Too few rows to fit {', '.join(self.labels[:5])}: got {count} "
                f"sample{'s' * (count != 1)}, and at least {_LEAST_ROWS} are needed."
            )
        for label, column in zip(self.labels, self.columns, strict=True):
            present = column if self.weights is None else column[self.weights > 0]
            least, greatest = float(present.min()), float(present.max())
            if least == greatest:
                raise ValueError(
                    f"{label} is constant: it is {least} in every row. Leave it out of the fit."
                )
        if least < lower or greatest > upper:
            outside = (column < np.float64(lower)) | (column > np.float64(upper))
            self._refuse(outside, f"{label} is outside bounds=({lower}, {upper}) in {{rows}}.")

    def _refuse(self, faulty: np.ndarray, message: str) -> None:
        if self.weights is not None:
            faulty &= self.weights > 0
        if faulty.any():
            raise ValueError(describe_rows(faulty).join(message.rsplit("{rows}", 1)))
