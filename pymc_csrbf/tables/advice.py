"""Warnings about training tables that are probably not meant as they are read."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from pymc_csrbf._limits import LIMITS
from pymc_csrbf._messages import describe_rows, shorten, warn
from pymc_csrbf.tables.cells import as_numbers, holds, spelled_numbers, spelling, spells_times
from pymc_csrbf.tables.column import RARE, Column
from pymc_csrbf.tables.ties import Ties

#: Text with more categories than this, most of them seen once, is probably no category at all.
_MANY_CATEGORIES = 20
#: A column with at most this many values, each seen several times, is not continuous.
_FEW_VALUES = 10
#: Text of which this share looks like numbers was meant as numbers.
MOSTLY = 0.7


class ColumnWarning(UserWarning):
    """A training column is probably not meant as it is read."""


def advise(
    column: Column,
    values: Any,
    role: str,
    *,
    listed: bool = False,
    weights: np.ndarray | None = None,
    censoring: np.ndarray | None = None,
) -> None:
    """Warn of what looks wrong in a training column, and name the setting that would help.

    Parameters
    ----------
    column : Column
    values : Series or (n,) ndarray
    role : {"alone", "joint", "node", "input"}
        The only column of a density or a target; one of a joint density's; a network's; or one
        that is only conditioned on.
    listed : bool
        Whether the user declared it categorical.
    weights, censoring : (n,) ndarray, optional
    """
    if column.is_ignored:
        return
    if column.categories is not None:
        doubts = iter(()) if listed else _category_doubts(column, values)
    else:
        ties = Ties.of(as_numbers(values, column.label), weights, censoring)
        doubts = _number_doubts(column, ties.without(column.atoms), role)
        if role == "input" and holds(values) == "text":
            doubts = chain(doubts, _digit_doubts(column, ties))
    if doubt := next(doubts, None):
        start = f"Node {column.name!r}: " * (role == "node")
        warn(f"{start}{column.label} {doubt}", ColumnWarning)


def advise_on_constants(columns: Sequence[Column]) -> None:
    """Say which inputs are ignored, if any are."""
    if columns:
        warn(
            f"The input(s) {', '.join(repr(column.name) for column in columns)} are constant in "
            "the training rows, and are ignored.",
            ColumnWarning,
        )


def advise_on_header(names: Sequence) -> None:
    """Warn of a file whose columns were read as one."""
    if len(names) == 1 and (found := re.search(r"[;\t|]", str(names[0]))):
        warn(
            f"The only column is named {shorten(names[0])}, which looks like several. Read the "
            f"file with sep={found[0]!r}, and with decimal= if it has decimal commas.",
            ColumnWarning,
        )


def advise_on_totals(columns: Sequence[Column], values: Sequence[np.ndarray]) -> None:
    """Warn of a last or first row that adds up the others, as a spreadsheet's totals do."""
    numeric = [pair for pair in zip(columns, values, strict=True) if not pair[0].categories]
    for row, rest in ((-1, slice(-1)), (0, slice(1, None))):
        if labels := [column.label for column, x in numeric if _is_total(float(x[row]), x[rest])]:
            warn(
                f"The {'last' if row else 'first'} row is the sum of the others in "
                f"{', '.join(labels[:5])}. If it is a row of totals, drop it.",
                ColumnWarning,
            )


def advise_on_weights(weights: np.ndarray | None) -> None:
    """Warn of weights that look like a survey's, which would count as so many more rows."""
    if weights is None:
        return
    used = weights[weights > 0]
    # Real counts of rows are whole, and a long table of them has some small ones.
    are_counts = not (used % 1).any() and (used.min() < 10 or len(used) < 30)
    if used.mean() > 1.5 and not are_counts:
        relative = used / used.max()
        warn(
            f"sample_weight counts rows, so these {len(used):,} rows count as {used.sum():,.0f}. "
            "If they are survey or importance weights, the fit is overconfident: scale them, as "
            "sample_weight / sample_weight.sum(), and they count as their effective sample size, "
            f"{relative.sum() ** 2 / (relative @ relative):,.0f}. Scaling them to a mean of 1 is "
            "close to that.",
            ColumnWarning,
        )


def _is_total(value: float, others: np.ndarray) -> bool:
    if len(others) < 5 or not value:
        return False
    total = others.sum(dtype=float)
    total = np.nansum(others, dtype=float) if np.isnan(total) else total
    if not abs(value - total) <= 1e-3 * abs(value):
        return False
    # Sums of small whole numbers also match by chance, and then do not stand out.
    largest = max(-float(np.fmin.reduce(others)), float(np.fmax.reduce(others)))
    is_exact = abs(value - total) < 1e-9 * largest and np.count_nonzero(others) > 2
    return bool(abs(value) > 2 * largest or (value % 1 and is_exact))


def _category_doubts(column: Column, values: Any) -> Iterator[str]:
    categories, count = column.categories or (), column.n_categories
    silence = "If they are categories, list the column in categorical=."
    if RARE in categories and column.unseen_code is not None:
        yield (
            f"has more than {LIMITS['categories'].most:,} categories, so all but the commonest "
            f"{count - 1} are pooled as {RARE!r}, with new ones. Drop it if it is an identifier."
        )
    if holds(values) == "text":
        if spells_times(categories):
            yield (
                f"is read as categorical, with {count} categories, because it holds text such as "
                f"{shorten(categories[0])}; but its cells look like dates or durations. Convert "
                f"them, with pandas.to_datetime or to_timedelta. {silence}"
            )
        share, row = spelled_numbers(values, column.label)
        if share >= MOSTLY and (count > _FEW_VALUES or (share < 1 and count > 3)):
            yield (
                f"is read as categorical, with {count} categories, because it holds text such as "
                f"{shorten(np.asarray(values)[row])} in {describe_rows([row])}; but its cells look "
                "like numbers. Convert them, with pandas.to_numeric or the decimal= and "
                f"na_values= of read_csv. {silence}"
            )
    if count > max(_MANY_CATEGORIES, len(values) / 2):
        yield (
            f"is read as categorical, with {count} categories in {len(values)} rows. Drop it if "
            f"it is an identifier; convert it if it holds numbers. {silence}"
        )
    spellings: dict[Any, list] = {}
    for category in categories:
        spellings.setdefault(spelling(category), []).append(category)
    for alike in spellings.values():
        if len(alike) > 1:
            yield (
                f"has the categories {', '.join(map(shorten, alike[:5]))}, which differ only in "
                "case, spaces or how accents are encoded. Merge them, or list the column in "
                "categorical= to keep them apart."
            )


def _digit_doubts(column: Column, ties: Ties) -> Iterator[str]:
    if not (ties.values % 1).any() and ties.counts.sum() >= 4 * len(ties.values):
        yield (
            f"holds text that spells {len(ties.values)} whole numbers, and is read as numbers. If "
            f"they are codes, pass categorical=[{column.name!r}]; if not, convert the column with "
            "pandas.to_numeric."
        )


def _number_doubts(column: Column, ties: Ties, role: str) -> Iterator[str]:
    values, total = ties.values, ties.counts.sum()
    if len(values) < 2:
        return

    def setting(name: str, value: str) -> str:
        if role == "alone":
            return f"{name}={value}"
        by_column = f"{name}={{{column.name!r}: {value}}}"
        return by_column if role == "node" else f'WendlandNetwork("complete", {by_column})'

    if (code := _missing_code(ties)) is not None:
        yield (
            f"is exactly {code:g} in {ties.share(code):.1%} of the rows, far from its other "
            "values. If that is a code for a missing value, replace it with NaN, and drop those "
            'rows or pass missing="marginalize".'
            + f" If it is real, pass {setting('atoms', f'[{code:g}]')}."
            * (role != "input")
        )
    if role == "input" or column.step is not None:
        return
    ends = values[0], values[-1]
    for value in sorted(ties.heaps(0.1, 10), key=ties.share, reverse=True):
        yield (
            f"is exactly {value:g} in {ties.share(value):.0%} of the rows. A density can only "
            "imitate such a point mass with a spike; it needs a hurdle model: pass "
            f"{setting('atoms', f'[{value:g}]')}"
            + (", or censoring= if it is a detection limit" * (role == "alone" and value in ends))
            + "."
        )
    step = ties.spacing()
    on_bound = any(ties.share(end) >= 0.05 for end in column.bounds)
    if step and total >= max(20, 4 * len(values)) and (len(values) <= _FEW_VALUES or on_bound):
        grid = setting("step", f"{step:g}")
        listing = f"categorical=[{column.name!r}]"
        remedy = f"{listing}, or {grid} for counts and ratings" if role == "node" else grid
        held = f"{values[0]:g} {'and' if len(values) == 2 else 'to'} {values[-1]:g}"
        yield (
            f"takes only {len(values)} distinct values, {held}, but is fitted as continuous, "
            f"which puts probability between them and can bias means. Pass {remedy}."
        )


def _missing_code(ties: Ties) -> float | None:
    """Return an end of the column that stands apart, and is all nines or much repeated."""
    values = ties.values
    if len(values) < 3:
        return None
    for end, rest in ((0, values[1:]), (-1, values[:-1])):
        value, count = float(values[end]), ties.counts[end]
        apart = abs(value - rest[end]) / (rest[-1] - rest[0])
        nines = re.fullmatch(r"-9+(\.9+)?|99+(\.9+)?", f"{value:.10g}")
        repeated = count >= max(5, 0.01 * ties.counts.sum())
        if nines and (apart > 1 or (repeated and (apart > 0.2 or value < 0 <= rest[0]))):
            return value
        if repeated and value != 0 and apart > 5 and len(values) > _FEW_VALUES:
            return value
    return None
