"""A network's columns, and the passage between data frames and one matrix of numbers.

In that matrix a category is its position among its column's categories.
"""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.estimators.inputs import Table, as_domain, as_matrix

_CATEGORIES_SHOWN = 10
#: Text with more categories than this, most of them seen once, is probably no category at all.
_MANY_CATEGORIES = 20


@dataclass(frozen=True)
class Column:
    """One variable.

    Attributes
    ----------
    name : hashable
    categories : tuple or None
        None for a continuous column.
    bounds, observed : (float, float)
        A continuous column's domain, and the range of its training rows.
    """

    name: Hashable
    categories: tuple | None = None
    bounds: tuple[float, float] = (-np.inf, np.inf)
    observed: tuple[float, float] = (-np.inf, np.inf)

    @property
    def label(self) -> str:
        """How messages call the column."""
        return f"column {self.name!r}"

    def encode(self, values: pd.Series) -> np.ndarray:
        """Return the values as numbers, refusing missing ones and unseen categories."""
        if self.categories is None:
            return _numbers(self.name, values)
        _refuse_missing(self.label, values)
        codes, seen = pd.factorize(values)
        known = {category: code for code, category in enumerate(self.categories)}
        for position, value in enumerate(seen.tolist()):
            if value not in known:
                raise ValueError(
                    f"{self.label} has the unseen category {value!r} in "
                    f"{describe_rows(codes == position)}. {self._choices()}"
                )
        return np.array([known[value] for value in seen.tolist()], dtype=float)[codes]

    def encode_one(self, value: Any, role: str) -> float:
        """Return the one value that `role`, evidence or an intervention, gives this column."""
        start = f"{role} sets {self.label} to {value!r}"
        if self.categories is not None:
            if not isinstance(value, Hashable) or value is pd.NA or value not in self.categories:
                raise ValueError(f"{start}, an unseen category. {self._choices()}")
            return float(self.categories.index(value))
        number = np.asarray(value)
        if number.ndim or number.dtype.kind not in "biuf" or not np.isfinite(number):
            raise ValueError(f"{start}, but it takes one finite number.")
        if not self.bounds[0] <= float(number) <= self.bounds[1]:
            raise ValueError(f"{start}, which is impossible: its bounds are {self.bounds}.")
        return float(number)

    def decode(self, values: np.ndarray) -> Any:
        """Undo `encode`. Categories that are not numbers or booleans become a `pd.Categorical`."""
        if self.categories is None:
            return values
        categories = pd.Index(list(self.categories), tupleize_cols=False)
        if categories.dtype.kind in "biuf":
            return categories.to_numpy()[values.astype(int)]
        return pd.Categorical.from_codes(values.astype(int), categories)

    def _choices(self) -> str:
        categories = self.categories or ()
        more = ", ..." * (len(categories) > _CATEGORIES_SHOWN)
        return f"Its categories are {', '.join(map(repr, categories[:_CATEGORIES_SHOWN]))}{more}."


def as_frame(X: Any) -> pd.DataFrame:
    """Return a pandas or Polars frame, a mapping of columns or an array as a pandas frame."""
    if hasattr(X, "get_columns"):
        X = {column.name: column.to_numpy() for column in X.get_columns()}
    frame = X if isinstance(X, pd.DataFrame) else pd.DataFrame(X)
    if frame.columns.has_duplicates:
        repeated = frame.columns[frame.columns.duplicated()].tolist()[0]
        raise ValueError(f"The data has more than one column named {repeated!r}.")
    if frame.empty:
        raise ValueError(f"The data is empty: its shape is {frame.shape}.")
    return frame


def position_of(name: Any, names: Sequence[Hashable], role: str) -> int:
    """Return the position of a column that the argument `role` names."""
    if isinstance(name, Hashable) and name in names:
        return names.index(name)
    by_text = {str(known): known for known in names}
    close = get_close_matches(str(name), by_text, n=1)
    hint = f"Did you mean {by_text[close[0]]!r}?" if close else f"The columns are {list(names)}."
    raise ValueError(f"{role} names the unknown column {name!r}. {hint}")


def describe(frame: pd.DataFrame, bounds: Mapping | None, categorical: Any) -> list[Column]:
    """Return the columns of a training frame, checked against the network's settings."""
    names, bounds = frame.columns.tolist(), bounds or {}
    if not isinstance(categorical, Mapping):
        listed = [categorical] if isinstance(categorical, str) else categorical
        categorical = dict.fromkeys(() if listed is None else listed)
    for role, setting in (("bounds", bounds), ("categorical", categorical)):
        for name in setting:
            position_of(name, names, role)
    columns = []
    for j, name in enumerate(names):
        values = frame.iloc[:, j]
        if name in categorical or _holds_categories(values):
            if bounds.get(name) is not None:
                raise ValueError(f"bounds names column {name!r}, which is categorical.")
            columns.append(_categorical(name, values, categorical.get(name), name in categorical))
        else:
            columns.append(_continuous(name, values, bounds.get(name)))
    return columns


def encode(frame: pd.DataFrame, columns: Sequence[Column]) -> np.ndarray:
    """Return the frame's rows as numbers; shape (n, d). Columns are matched by name."""
    positions = {name: j for j, name in enumerate(frame.columns.tolist())}
    missing = [column.name for column in columns if column.name not in positions]
    if missing:
        raise ValueError(f"The data lacks the network's column(s) {', '.join(map(repr, missing))}.")
    return np.array([column.encode(frame.iloc[:, positions[column.name]]) for column in columns]).T


def decode(rows: np.ndarray, columns: Sequence[Column]) -> pd.DataFrame:
    """Undo `encode`."""
    return pd.DataFrame({one.name: one.decode(rows[:, j]) for j, one in enumerate(columns)})


def _holds_categories(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values) in ("categorical", "string", "boolean")


def _refuse_missing(label: str, values: pd.Series) -> None:
    missing = values.isna().to_numpy()
    if missing.any():
        raise ValueError(f"{label} is NaN or missing in {describe_rows(missing)}.")


def _numbers(name: Hashable, values: pd.Series) -> np.ndarray:
    matrix = as_matrix(pd.DataFrame({name: values})).astype(float)
    Table(matrix, None, None, [f"column {name!r}"]).require_finite()
    return matrix[:, 0]


def _continuous(name: Hashable, values: pd.Series, bounds: Any) -> Column:
    try:
        domain = as_domain(bounds)
    except ValueError as error:
        raise ValueError(f"For column {name!r}, {error}") from None
    numbers = _numbers(name, values)
    Table(numbers[:, None], None, None, [f"column {name!r}"]).require_fit_for_training(*domain)
    return Column(name, None, domain, (float(numbers.min()), float(numbers.max())))


def _categorical(name: Hashable, values: pd.Series, given: Iterable | None, asked: bool) -> Column:
    if given is None:
        given = pd.Categorical(values).remove_unused_categories().categories
    categories = tuple(one.item() if isinstance(one, np.generic) else one for one in given)
    if len(set(categories)) < len(categories):
        raise ValueError(f"categorical lists a category of column {name!r} twice.")
    if not asked and len(categories) > max(_MANY_CATEGORIES, len(values) / 2):
        warnings.warn(
            f"column {name!r} is read as categorical, with {len(categories)} categories in "
            f"{len(values)} rows. Drop it if it is an identifier; convert it if it holds numbers.",
            UserWarning,
            stacklevel=4,
        )
    return Column(name, categories)
