"""Reading the table of a fit: each column is described, checked and encoded."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._limits import require_within
from pymc_csrbf.tables.advice import (
    MOSTLY,
    advise,
    advise_on_constants,
    advise_on_header,
    advise_on_totals,
    advise_on_weights,
)
from pymc_csrbf.tables.cells import holds, spelled_numbers
from pymc_csrbf.tables.column import Column
from pymc_csrbf.tables.faults import Faults
from pymc_csrbf.tables.intervals import Intervals, require_room
from pymc_csrbf.tables.kinds import (
    as_domain,
    describe_categories,
    describe_column,
    is_constant,
    listed_categories,
    require_rows,
)
from pymc_csrbf.tables.names import position_of
from pymc_csrbf.tables.reading import Target, as_weights, checked_weights, encoded_table
from pymc_csrbf.tables.source import Source
from pymc_csrbf.tables.table import Table


def training_table(
    source: Source,
    target: Target | None = None,
    *,
    sample_weight: Any = None,
    bounds: Any = None,
    atoms: Any = None,
    step: Any = None,
    categorical: Any = None,
    holes: bool = False,
    unseen: str = "error",
    **intervals: Any,
) -> Table:
    """Describe, check and encode the rows of a fit, and warn of doubtful columns.

    Parameters
    ----------
    source : Source
    target : what `as_target` returns, optional
        With it, text, ``category`` and listed columns of `source` are categorical, and
        constant ones are ignored.
    sample_weight : (n,) array_like, optional
    bounds, atoms, step, **intervals
        Of the target, or of the only column. The last are the keywords of `Intervals.read`.
    categorical : list, dict or False, optional
        False allows no categorical column.
    holes : bool
        Whether `source` may have holes. A target never may.
    unseen : {"error", "average"}
        What a new category of an input will be.
    """
    names, n = source.names, len(source)
    d = len(names) + (target is not None)
    advice = "Select or reduce the columns, or use a WendlandNetwork."
    require_within("columns", d, "The number of columns", advice)
    alone = target is not None or d == 1
    if not alone:
        _require_none(d, bounds=bounds, atoms=atoms, step=step, **intervals)
    advise_on_header(names)
    weights = as_weights(sample_weight, n)
    pairs = [(Column(name), source.column(j)) for j, name in enumerate(names)]
    pairs += [] if target is None else [target]
    labels = [column.label for column, _ in pairs]
    require_rows(n, weights, labels)
    said = Intervals.read(n, labels[-1], **intervals)
    codes = said.codes
    may_list = target is not None and categorical is not False
    listed = listed_categories(categorical, names) if may_list else {}
    kinds, faults = [], Faults()
    for j, (column, values) in enumerate(pairs):
        # A column at fault is left out of the later checks, which would only repeat the fault.
        kinds.append(replace(column, is_ignored=True))
        given = listed.get(column.name)
        with faults.noted():
            if alone and j == d - 1:
                settings = {"bounds": bounds, "atoms": atoms, "step": step, "censoring": codes}
                kinds[j] = describe_column(column, values, weights=weights, **settings)
            elif target is not None and given is None and is_constant(values, weights):
                continue
            elif may_list and (column.name in listed or _is_categorical(column, values)):
                kinds[j] = _categorical_input(column, values, given, weights, unseen)
            else:
                kinds[j] = describe_column(column, values, weights=weights)
    table = said.added_to(encoded_table(source, target, kinds, holes, weights, faults))
    said.require_fit(table)
    if all(kind.is_ignored for kind in kinds[: len(names)]):
        raise ValueError(
            f"Every input is constant: {', '.join(labels[:-1])}. For the target alone, use "
            "WendlandDensity."
        )
    advise_on_constants([kind for kind in kinds if kind.is_ignored])
    for j, (column, (_, values)) in enumerate(zip(kinds, pairs, strict=True)):
        last = alone and j == d - 1
        role = "alone" if last else "input" if alone else "joint"
        known = column.name in listed
        advise(
            column, values, role, listed=known, weights=weights, censoring=codes if last else None
        )
    advise_on_totals(kinds, table.columns)
    advise_on_weights(weights)
    return table


def further_rows(
    kinds: Sequence[Column],
    source: Source,
    target: Target | None = None,
    *,
    sample_weight: Any = None,
    holes: bool = False,
    **intervals: Any,
) -> Table:
    """Check and encode more rows of a fit whose columns are known, such as a partition."""
    weights = None if sample_weight is None else checked_weights(sample_weight, len(source))
    said = Intervals.read(len(source), kinds[-1].label, **intervals)
    table = said.added_to(encoded_table(source, target, kinds, holes, weights, Faults()))
    require_room(table)
    return table


def describe_and_encode(
    source: Source,
    *,
    holes: bool = False,
    unseen: str = "error",
    weights: np.ndarray | None = None,
    **settings: Any,
) -> tuple[list[Column], np.ndarray]:
    """Return a network's columns and its encoded rows (n, d), and warn of doubtful columns.

    `settings` are those of `describe_columns`. Rows whose checked `weights` (n,) are 0 count as
    absent, so their encoded cells may be anything.
    """
    advise_on_header(source.names)
    faults, rows = Faults(), np.empty(source.data.shape, order="F")
    columns = _described(source, faults, unseen == "average", weights, **settings)
    counted = None if weights is None else weights > 0
    for j, column in enumerate(columns):
        with faults.noted():
            rows[:, j] = column.encode(source.column(j), holes=holes, counted=counted)
    faults.refuse()
    listed = listed_categories(settings.get("categorical"), source.names)
    for j, column in enumerate(columns):
        advise(column, source.column(j), "node", listed=column.name in listed, weights=weights)
    advise_on_totals(columns, list(rows.T))
    advise_on_weights(weights)
    return columns, rows


def describe_columns(source: Source, **settings: Any) -> list[Column]:
    """Describe every column of a table whose settings are dicts by column, as a network's are.

    They are `bounds`, `atoms`, `step` and `categorical`. Text, booleans and ``category`` columns
    are categorical without being listed. ``atoms="auto"`` stands for every numeric column.
    """
    faults = Faults()
    columns = _described(source, faults, False, None, **settings)
    faults.refuse()
    return columns


def _described(
    source: Source,
    faults: Faults,
    pool: bool,
    weights: np.ndarray | None,
    categorical: Any = None,
    **settings: Any,
) -> list[Column]:
    names = source.names
    listed = listed_categories(categorical, names)
    by_column = {role: own for role, own in settings.items() if isinstance(own, Mapping)}
    everywhere: dict[str, Any] = {"atoms": "auto"} if settings.get("atoms") == "auto" else {}
    for role, setting in by_column.items():
        for name in setting:
            with faults.noted():
                position_of(name, names, role)
    columns = [Column(name, is_ignored=True) for name in names]
    for j, name in enumerate(names):
        values = source.column(j)
        own = {role: x[name] for role, x in by_column.items() if x.get(name) is not None}
        with faults.noted():
            if name in listed or holds(values) in ("categories", "text", "booleans"):
                for role in own:
                    raise ValueError(f"{role} names column {name!r}, which is categorical.")
                columns[j] = describe_categories(
                    Column(name), values, listed.get(name), weights, pool=pool
                )
            else:
                columns[j] = describe_column(
                    Column(name), values, weights=weights, **everywhere, **own
                )
    return columns


def _categorical_input(
    column: Column, values: Any, given: Any, weights: np.ndarray | None, unseen: str
) -> Column:
    column = describe_categories(column, values, given, weights, pool=unseen == "average")
    advice = 'Drop the column, or pass unseen="average" to pool its rarest categories.'
    require_within("categories", column.n_categories, f"The count in {column.label}", advice)
    if unseen == "average" and column.unseen_code is None:
        # The training rows must still be among the categories that the user listed.
        column.encode(values, holes=True, counted=None if weights is None else weights > 0)
        return replace(column, unseen_code=-1.0)
    return column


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
                + network * (name in ("bounds", "atoms", "step"))
            )


def _is_categorical(column: Column, values: Any) -> bool:
    """Text that mostly spells numbers is read as numbers, so that a stray cell is an error."""
    content = holds(values)
    if content != "text" or pd.isna(values).all():
        return content == "categories"
    return spelled_numbers(values, column.label)[0] < MOSTLY
