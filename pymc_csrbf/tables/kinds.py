"""Finding each column's kind, from its training rows and the user's settings."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._limits import LIMITS, require_within
from pymc_csrbf._messages import describe_rows, shorten
from pymc_csrbf.tables.cells import CATEGORY, ORDERED, as_numbers, distinct, type_name
from pymc_csrbf.tables.column import RARE, Column
from pymc_csrbf.tables.names import position_of
from pymc_csrbf.tables.ties import Ties
from pymc_csrbf.tables.times import is_time, to_days

_LEAST_ROWS = 3


def as_domain(bounds: Any) -> tuple[float, float]:
    """Return the `bounds` setting as two floats, infinite where there is no bound."""
    start = f"bounds must be a pair (lower, upper); got {shorten(bounds)}."
    try:
        lower, upper = (-np.inf, np.inf) if bounds is None else bounds
        if np.ndim(lower) or np.ndim(upper):
            raise ValueError("lower and upper must be single numbers.")
        ends = float(-np.inf if lower is None else lower), float(np.inf if upper is None else upper)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{start} {error}") from None
    if np.isnan(ends).any():
        raise ValueError(f"{start} {'lower' if np.isnan(ends[0]) else 'upper'} is NaN.")
    if ends[0] >= ends[1]:
        raise ValueError(f"{start} lower must be below upper.")
    return ends


def listed_categories(categorical: Any, names: list[Hashable]) -> dict[Hashable, Any]:
    """Return the `categorical` setting as a dict from a column's name to its categories or None."""
    if not isinstance(categorical, Mapping):
        one = isinstance(categorical, str) or not isinstance(categorical, Iterable | None)
        listed = [categorical] if one else [] if categorical is None else list(categorical)
        if listed and all(isinstance(flag, bool | np.bool_) for flag in listed):
            if len(listed) != len(names):
                raise ValueError(f"categorical as a mask needs {len(names)} flags.")
            listed = [name for name, flag in zip(names, listed, strict=True) if flag]
        categorical = dict.fromkeys(listed)
    by_position = all(isinstance(name, str) for name in names)

    def find(key: Any) -> Hashable:
        if by_position and isinstance(key, int | np.integer) and 0 <= key < len(names):
            return names[key]
        return names[position_of(key, names, "categorical")]

    return {find(key): given for key, given in categorical.items()}


def describe_categories(
    column: Column,
    values: Any,
    given: Iterable | None = None,
    weights: np.ndarray | None = None,
    *,
    pool: bool = False,
) -> Column:
    """Return `column` with the `given` categories, or its type's, or else those among `values`.

    If `pool`, a column with too many keeps the commonest, and the others become one category.
    """
    column = replace(column, dtype=type_name(values))
    values, most = values if weights is None else values[weights > 0], LIMITS["categories"].most
    codes, seen = distinct(values, column.label)
    if not seen:
        raise _nothing_observed(column, len(values))
    if given is None and column.dtype in (CATEGORY, ORDERED):
        given = values.cat.categories
        given = given if len(given) <= most else given[given.isin(seen)]
    elif given is None:
        given = pd.Categorical(pd.Index(seen, tupleize_cols=False)).categories
    else:
        pool = False
    categories = tuple(
        one.item() if isinstance(one, np.number | np.bool_ | np.str_) else one for one in given
    )
    if len(set(categories)) < len(categories):
        raise ValueError(f"categorical lists a category of {column.label} twice.")
    if not pool or len(categories) <= most:
        return replace(column, categories=categories)
    counts = np.bincount(codes[codes >= 0])
    common = {seen[k] for k in np.flatnonzero(counts > np.sort(counts)[-int(most)])} - {RARE}
    kept = tuple(one for one in categories if one in common)
    return replace(column, categories=(*kept, RARE), unseen_code=float(len(kept)), dtype=CATEGORY)


def is_constant(values: Any, weights: np.ndarray | None) -> bool:
    """Tell whether a column has exactly one value, beside any holes."""
    values = values if weights is None else values[weights > 0]
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        numbers = np.asarray(values)
        return bool(np.fmin.reduce(numbers) == np.fmax.reduce(numbers))
    try:
        return len(pd.factorize(values)[1]) == 1
    except TypeError:
        return False


def describe_column(
    column: Column,
    values: Any,
    *,
    bounds: Any = None,
    atoms: Any = None,
    step: Any = None,
    weights: np.ndarray | None = None,
    censoring: np.ndarray | None = None,
) -> Column:
    """Return a numeric `column` with its settings, checked against its training `values`.

    Holes are passed over. It refuses a column that is empty, constant or out of bounds, without
    copying a plain numeric one.
    """
    if (dtype := type_name(values)) not in (None, CATEGORY, ORDERED):
        column = replace(column, dtype=dtype)
    try:
        if column.is_temporal:
            bounds, atoms = _in_days(column, bounds), _in_days(column, atoms)
            step = to_days(pd.Series([step]))[0] if is_time(step) else step
        column = replace(column, bounds=as_domain(bounds))
    except ValueError as error:
        raise ValueError(f"For {column.label}, {error}") from None
    numbers, counted = as_numbers(values, column.label), None if weights is None else weights > 0
    if step is not None:
        column = _with_grid(column, step, numbers if counted is None else numbers[counted])
        numbers = column.encode(numbers, holes=True, counted=counted)
    column = replace(column, observed=_checked_range(column, numbers, counted))
    if column.is_temporal:
        days = numbers if counted is None else numbers[counted]
        column = replace(column, whole_days=not (days % 1 > 0).any())
    if isinstance(atoms, str) and atoms == "auto":
        atoms = Ties.of(numbers, weights, censoring).heaps(on_grid=step is not None)
    return column if atoms is None else _with_atoms(column, atoms)


def require_rows(n_rows: int, weights: np.ndarray | None, labels: list[str]) -> None:
    """Refuse a table that is too short to fit."""
    count = n_rows if weights is None else np.count_nonzero(weights)
    if (count if weights is None else max(count, weights.sum())) < _LEAST_ROWS:
        raise ValueError(
            f"Too few rows to fit {', '.join(labels[:5])}: got {count} "
            f"sample{'s' * int(count != 1)}, and at least {_LEAST_ROWS} are needed."
        )


def _in_days(column: Column, setting: Any) -> Any:
    """Return the `bounds` or `atoms` of a column of dates or durations as numbers."""
    if is_time(setting) or pd.api.types.is_list_like(setting):
        listed = [setting] if is_time(setting) else setting
        return [None if one is None else column.number(one) for one in listed]
    return setting


def _nothing_observed(column: Column, n_rows: int) -> ValueError:
    return ValueError(
        f"{column.label} has no observed value: it is NaN or missing in "
        f"{describe_rows(np.arange(n_rows))}. Leave it out of the fit."
    )


def _checked_range(
    column: Column, numbers: np.ndarray, counted: np.ndarray | None
) -> tuple[float, float]:
    present = numbers if counted is None else numbers[counted]
    least, greatest = float(np.fmin.reduce(present)), float(np.fmax.reduce(present))
    if np.isnan(least):
        raise _nothing_observed(column, len(numbers))
    size = max(-least, greatest)
    if size > LIMITS["magnitude"].most:
        column.refuse(np.isinf(numbers), "is inf in {}.", counted)
        rows = describe_rows(np.abs(numbers) == size)
        advice = "Correct the cell, or change the column's units."
        require_within("magnitude", size, f"The size of {column.label} in {rows}", advice)
    if least == greatest:
        require_rows(len(numbers), None, [column.label])
        raise ValueError(
            f"{column.label} is constant: it is {column.show(least)} in every row. Leave it out "
            "of the fit."
        )
    if greatest - least < 1 / LIMITS["magnitude"].most:
        raise ValueError(
            f"{column.label} spans only {greatest - least:g}, which is too little to compute "
            f"with: the least is {1 / LIMITS['magnitude'].most:g}. Change the column's units."
        )
    lower, upper = column.bounds
    if least < lower or greatest > upper:
        outside = (numbers < np.float64(lower)) | (numbers > np.float64(upper))
        column.refuse(outside, f"is outside bounds={column.show_bounds()} in {{}}.", counted)
    return least, greatest


def _with_grid(column: Column, step: Any, numbers: np.ndarray) -> Column:
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 < float(step) < np.inf:
        raise ValueError(f"step must be a positive number; got {shorten(step)} for {column.label}.")
    column = replace(column, step=float(step))
    ends = [end for end in column.bounds if np.isfinite(end)]
    if ends:
        if replace(column, origin=ends[0], bounds=(-np.inf, np.inf)).off_grid(ends[-1]):
            raise ValueError(
                f"bounds={column.bounds} are the first and last points of {column.label}, so "
                f"they must be a whole number of step={step:g} apart."
            )
        return replace(column, origin=ends[0])
    # The grid goes through 0, unless the values agree on another, as the middles of bins do.
    finite = numbers[np.isfinite(numbers)].astype(float)
    if not len(finite) or column.off_grid(finite).mean() <= 0.5:
        return column
    middle = np.sort(finite % column.step)[len(finite) // 2]
    shifted = replace(column, origin=float(middle))
    return shifted if shifted.off_grid(finite).mean() < 0.5 else column


def _with_atoms(column: Column, atoms: Any) -> Column:
    try:
        values = np.atleast_1d(np.array(sorted(atoms) if isinstance(atoms, set) else atoms))
        valid = values.ndim == 1 and values.dtype.kind in "iuf" and np.isfinite(values).all()
    except (TypeError, ValueError):
        valid = False
    if not valid:
        raise ValueError(
            f'atoms must be "auto" or a list of finite numbers; got {shorten(atoms)} for '
            f"{column.label}."
        )
    points = np.unique([column.encode_one(atom, "atoms") for atom in values.tolist()])
    return replace(column, atoms=tuple(points.tolist()))
