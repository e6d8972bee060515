"""From what users pass to an estimator or a density, to checked rows."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from pymc_csrbf._limits import require_within
from pymc_csrbf._messages import describe_rows, list_some, shorten
from pymc_csrbf.tables.advice import MOSTLY, advise
from pymc_csrbf.tables.cells import as_numbers, holds, spelled_numbers
from pymc_csrbf.tables.column import Column
from pymc_csrbf.tables.kinds import (
    as_domain,
    describe_categories,
    describe_column,
    listed_categories,
    require_rows,
)
from pymc_csrbf.tables.source import Source, as_frame, as_series
from pymc_csrbf.tables.table import Table

Target = tuple[Column, np.ndarray]


def training_table(
    source: Source,
    target: Target | None = None,
    *,
    sample_weight: Any = None,
    censoring: Any = None,
    bounds: Any = None,
    atoms: Any = None,
    step: Any = None,
    categorical: Any = None,
    holes: bool = False,
) -> Table:
    """Describe, check and encode the rows of a fit, and warn of doubtful columns.

    Parameters
    ----------
    source : Source
    target : what `as_target` returns, optional
        With it, text, ``category`` and listed columns of `source` are categorical.
    sample_weight : (n,) array_like, optional
    censoring, bounds, atoms, step
        Of the target, or of the only column.
    categorical : list, dict or False, optional
        False allows no categorical column.
    holes : bool
        Whether `source` may have holes. A target never may.
    """
    names, n = source.names, len(source)
    d = len(names) + (target is not None)
    advice = "Select or reduce the columns, or use a WendlandNetwork."
    require_within("columns", d, "The number of columns", advice)
    alone = target is not None or d == 1
    if not alone:
        _require_none(d, bounds=bounds, atoms=atoms, step=step, censoring=censoring)
    weights = as_weights(sample_weight, n)
    pairs = [(Column(name), source.column(j)) for j, name in enumerate(names)]
    pairs += [] if target is None else [target]
    labels = [column.label for column, _ in pairs]
    require_rows(n, weights, labels)
    codes = as_censoring(censoring, n, labels[-1], training=True, weights=weights)
    may_list = target is not None and categorical is not False
    listed = listed_categories(categorical, names) if may_list else {}
    kinds = []
    for j, (column, values) in enumerate(pairs):
        if alone and j == d - 1:
            settings = {"bounds": bounds, "atoms": atoms, "step": step, "censoring": codes}
            column = describe_column(column, values, weights=weights, **settings)
        elif may_list and (column.name in listed or _is_categorical(column, values)):
            column = describe_categories(column, values, listed.get(column.name), weights)
            require_within("categories", column.n_categories, f"The count in {column.label}")
        else:
            column = describe_column(column, values, weights=weights)
        kinds.append(column)
    table = _encoded(source, target, kinds, holes, weights, codes)
    for j, (column, (_, values)) in enumerate(zip(kinds, pairs, strict=True)):
        last = alone and j == d - 1
        role = "alone" if last else "input" if alone else "joint"
        known = column.name in listed
        advise(
            column, values, role, listed=known, weights=weights, censoring=codes if last else None
        )
    return table


def new_table(
    source: Source,
    target: Target | None = None,
    kinds: Sequence[Column] | None = None,
    *,
    censoring: Any = None,
    holes: bool = False,
) -> Table:
    """Check and encode rows to score or to predict from.

    `kinds` are those of the training table, matched by position; by default all are plain.
    Values outside the bounds pass.
    """
    own = [Column(name) for name in source.names] + ([] if target is None else [target[0]])
    if kinds is not None:
        own = [replace(kind, name=one.name) for kind, one in zip(kinds, own, strict=False)]
    codes = as_censoring(censoring, len(source), own[-1].label)
    return _encoded(source, target, own, holes, None, codes)


def read_rows(
    given: Any,
    width: int,
    names: Sequence[Hashable] | None = None,
    kinds: Sequence[Column] | None = None,
    *,
    role: str = "given",
    holes: bool = False,
) -> np.ndarray:
    """Return rows (..., `width`) as floats, from an array, a masked array or any frame.

    A frame, a dict, or a Series that is one row is matched to `names`, if there are any. Its
    cells are encoded as `kinds` say, and so are those of an array of objects. A numeric array is
    taken as already encoded. A masked cell is a hole.
    """
    if names is not None and _is_named_row(given, names):
        row = pd.DataFrame([dict(given)])
        return read_rows(row, width, names, kinds, role=role, holes=holes)[0]
    frame = as_frame(given)
    if frame is not None:
        source = Source(_matched(frame, names, role), given)
        shape = source.data.shape
    else:
        cells = as_series(given)
        if isinstance(given, list | tuple) and cells.dtype.kind in "US":
            cells = np.array(given, dtype=object)
        array = np.asarray(cells)
        array = array[None] if array.ndim == 0 and width == 1 else array
        shape = array.shape
        source = Source(array.reshape(-1, width) if shape[-1:] == (width,) else array, given)
        kinds = None if array.dtype.kind in "biuf" else kinds
    if shape[-1:] != (width,):
        hint = f" For one value a row, pass {role}[:, None]." if width == 1 else ""
        raise ValueError(f"{role} must have shape (..., {width}), not {shape}.{hint}")
    try:
        rows = new_table(source, None, kinds, holes=holes).X
    except ValueError as error:
        raise ValueError(f"In {role}, {error}") from None
    return np.asarray(rows, dtype=float).reshape(shape)


def as_target(y: Any, n_rows: int, owner: str) -> Target:
    """Return the column that `y` is, and its numbers (n,)."""
    if y is None:
        raise ValueError(f"{owner} requires y to be passed, but the target y is None.")
    values = as_series(y)
    column = Column(getattr(values, "name", None), is_target=True)
    values = as_numbers(
        values if values.ndim == 1 else column_or_1d(values, warn=True), column.label
    )
    if len(values) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(values)}.")
    return column, values


def as_weights(sample_weight: Any, n_rows: int) -> np.ndarray | None:
    """Return checked weights (n,), or None."""
    if sample_weight is None:
        return None
    weights = _one_a_row(sample_weight, n_rows, "sample_weight")
    bad = ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise ValueError(f"sample_weight is negative, NaN or inf in {describe_rows(bad)}.")
    if not weights.any():
        raise ValueError(
            "sample_weight is zero in every row; at least one weight must be non-zero."
        )
    return weights


def as_censoring(
    censoring: Any,
    n_rows: int,
    label: str,
    *,
    training: bool = False,
    weights: np.ndarray | None = None,
) -> np.ndarray | None:
    """Return the codes (n,) of the column called `label`, or None if every row is exact."""
    if censoring is None:
        return None
    codes = _one_a_row(censoring, n_rows, f"censoring of {label}")
    bad = ~np.isin(codes, (-1, 0, 1))
    if bad.any():
        raise ValueError(
            f"censoring of {label} must be -1 (at most the value), 0 (exact) or 1 (at least), but "
            f"is {codes[bad][0]:g} in {describe_rows(bad)}."
        )
    if training and (codes if weights is None else codes[weights > 0]).all():
        raise ValueError(
            f"{label} is censored in every row ({describe_rows(codes != 0)}); a fit needs some "
            "exact values, whose censoring code is 0."
        )
    return codes.astype(np.int8) if codes.any() else None


def _one_a_row(values: Any, n_rows: int, name: str) -> np.ndarray:
    cells = as_series(values)
    if cells.shape not in ((), (n_rows,)):
        raise ValueError(f"{name} must have shape ({n_rows},), not {cells.shape}.")
    cells = cells if cells.ndim else np.full(n_rows, cells)
    return np.asarray(as_numbers(cells, name), dtype=float)


def _require_none(d: int, **settings: Any) -> None:
    for name, value in settings.items():
        try:
            unset = as_domain(value) == (-np.inf, np.inf) if name == "bounds" else value is None
        except ValueError:
            unset = False
        if not unset:
            network = (
                f" For a joint density with such columns use "
                f'WendlandNetwork(edges="complete", {name}={{...}}).'
            )
            raise ValueError(
                f"{name} need{'s' * (name[-1] != 's')} a single column, but X has {d}."
                + network * (name != "censoring")
            )


def _is_categorical(column: Column, values: Any) -> bool:
    """Text that mostly spells numbers is read as numbers, so that a stray cell is an error."""
    content = holds(values)
    if content != "text" or pd.isna(values).all():
        return content == "categories"
    return spelled_numbers(values, column.label)[0] < MOSTLY


def _encoded(
    source: Source,
    target: Target | None,
    kinds: Sequence[Column],
    holes: bool,
    weights: np.ndarray | None,
    censoring: np.ndarray | None,
) -> Table:
    counted, inputs = None if weights is None else weights > 0, kinds[: source.data.shape[1]]
    X = source.plain_numbers() if all(kind.is_plain for kind in inputs) else None
    if X is None:
        X = np.empty(source.data.shape, order="F")
        for j, kind in enumerate(inputs):
            X[:, j] = kind.encode(source.column(j), holes=holes, counted=counted)
    elif not _all_finite(X):
        for kind, values in zip(inputs, X.T, strict=True):
            kind.encode(values, holes=holes, counted=counted)
    y = None if target is None else target[1]
    if y is not None and not (kinds[-1].is_plain and _all_finite(y)):
        y = kinds[-1].encode(y, counted=counted)
    return Table(X, y, weights, [kind.label for kind in kinds], tuple(kinds), censoring)


def _all_finite(values: np.ndarray) -> bool:
    """Tell it without a temporary array; a sum that overflows only costs a closer look."""
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isfinite(values.sum()))


def _is_named_row(given: Any, names: Sequence[Hashable]) -> bool:
    if isinstance(given, pd.Series):
        return set(map(str, names)) <= set(map(str, given.index))
    return isinstance(given, Mapping) and not any(map(np.ndim, given.values()))


def _matched(frame: pd.DataFrame, names: Sequence[Hashable] | None, role: str) -> pd.DataFrame:
    if names is None:
        own = frame.columns.tolist()
        positions = list(range(len(own)))
        return frame[positions] if set(own) == set(positions) else frame
    found = {str(name): j for j, name in enumerate(frame.columns)}
    if len(found) < frame.shape[1]:
        raise ValueError(f"{role} has two columns of one name: {shorten(list(frame.columns))}.")
    lacking = [name for name in names if str(name) not in found]
    if lacking:
        raise ValueError(
            f"{role} lacks the column(s) {list_some(lacking)} of the fit; it has "
            f"{list_some(list(frame.columns))}."
        )
    return frame.iloc[:, [found[str(name)] for name in names]]
