"""A Dask array or data frame, which is read and answered one partition at a time.

Dask is imported only once such a table has been passed.
"""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._seeds import as_generator
from pymc_csrbf.tables.containers import as_series
from pymc_csrbf.tables.observations import Observations
from pymc_csrbf.tables.pieces import Pieces
from pymc_csrbf.tables.table import Table

#: Results are merged on the workers, this many at a time.
_FAN_IN = 16


def is_partitioned(X: Any) -> bool:
    """Tell whether `X` is a Dask array, frame or series."""
    dask = sys.modules.get("dask")
    return bool(dask and dask.is_dask_collection(X) and hasattr(X, "npartitions") and X.ndim)


@dataclass(frozen=True)
class Partitioned:
    """A user's partitioned table, with the arguments that have a value for each of its rows.

    Attributes
    ----------
    X : Dask collection
    parts : list of dask.delayed.Delayed
        Each gives one partition of the table, and a dict of the arguments for its rows.
    """

    X: Any
    parts: list

    @classmethod
    def of(cls, X: Any, **by_row: Any) -> "Partitioned | None":
        """Cut the arguments as `X` is cut; return None unless that is partitioned."""
        if not is_partitioned(X):
            return None
        from dask import delayed

        own = _delayed_parts(X)
        columns = {name: _cut_like(X, values, name) for name, values in by_row.items()}
        pack = delayed(lambda X, *values: (X, dict(zip(columns, values, strict=True))), name="rows")
        return cls(X, [pack(*row, pure=False) for row in zip(own, *columns.values(), strict=True)])

    def each(self, function: Callable, *others: Sequence) -> list:
        """Delay ``function(k, X, arguments, ...)`` for each partition; an error will name it."""
        from dask import delayed

        # As a value of its own, the function is sent once and not with every task.
        shared, call = delayed([function], traverse=False), delayed(_on_partition)
        return [
            call(shared, k, *own) for k, own in enumerate(zip(self.parts, *others, strict=True))
        ]

    def reduce(self, function: Callable, merge: Callable[[list], Any], *others: Sequence) -> Any:
        """Compute `each`, and merge its results in order."""
        from dask import delayed

        results, merged = self.each(function, *others), delayed(partial(_merged, merge))
        while len(results) > 1:
            results = [merged(*results[j : j + _FAN_IN]) for j in range(0, len(results), _FAN_IN)]
        return results[0].compute()

    def pieces(self, read: Callable[..., Table]) -> Pieces:
        """Return the rows that ``read(X, **arguments)`` encodes, anew in every pass."""
        return Pieces(_Passes(self, read))

    def answers(self, method: Callable, empty: Any, **options: Any) -> Any:
        """Return ``method(X, **arguments, **options)`` lazily, with the partitions of the table.

        `empty` is like its result for no rows. Each partition gets its own `random_state`.
        """
        seed = None
        if "random_state" in options:
            seed = int(as_generator(options.pop("random_state")).integers(2**63))
        lengths = _known_lengths(self.X)
        starts = None if lengths is None else np.cumsum([0, *lengths])

        def answer(k: int, X: Any, by_row: Mapping) -> Any:
            if not len(X):
                return empty
            own = {} if seed is None else {"random_state": np.random.default_rng([seed, k])}
            result = method(X, **by_row, **options, **own)
            if starts is None or isinstance(result, np.ndarray):
                return result
            return result.set_axis(result.index + starts[k])

        parts = self.each(answer)
        if isinstance(empty, np.ndarray):
            return _array_of(parts, lengths or [np.nan] * len(parts), empty)
        import dask.dataframe as dd

        if not isinstance(self.X._meta, np.ndarray):
            empty = empty.set_axis(self.X._meta.index)
        is_known = getattr(self.X, "known_divisions", False)
        return dd.from_delayed(
            parts, empty, self.X.divisions if is_known else None, verify_meta=False
        )

    @property
    def empty(self) -> Any:
        """The table without its rows."""
        meta = self.X._meta
        return (
            np.empty((0, *self.X.shape[1:]), meta.dtype) if isinstance(meta, np.ndarray) else meta
        )


@dataclass(frozen=True)
class _Passes:
    """What `Pieces` runs. `kept` has each partition's rows to add to those that `step` leaves."""

    table: Partitioned
    read: Callable[..., Table]
    step: Callable | None = None
    kept: tuple[list, ...] = ()

    def __call__(self, visit: Callable, merge: Callable) -> Any:
        read, step = self.read, self.step

        def on_partition(k: int, X: Any, by_row: Mapping, kept: Sequence = ()) -> Any:
            results = [
                visit(step(rows, key) if step else rows, key)
                for rows, key in _pieces_of(read, k, X, by_row)
            ]
            return merge(results + [visit(rows, (k, len(X) + j)) for j, rows in enumerate(kept)])

        return self.table.reduce(on_partition, merge, *self.kept)

    def beside(self, step: Callable, once: Callable) -> "_Passes":
        """Return passes over what `step` leaves of each piece, and what `once` has made of it."""
        from dask import persist

        read = self.read
        made = self.table.each(lambda *part: [once(*piece) for piece in _pieces_of(read, *part)])
        return replace(self, step=step, kept=(list(persist(*made)),))


def _pieces_of(
    read: Callable, k: int, X: Any, by_row: Mapping
) -> Iterator[tuple[Observations, tuple]]:
    if len(X):
        table = read(X, **by_row)
        for span in table.spans:
            yield table.take(span).informative(), (k, span.start)


@contextmanager
def naming_partition(k: int) -> Iterator[None]:
    """Say in an error which partition it is about. Its rows count from 0."""
    try:
        yield
    except (TypeError, ValueError) as error:
        if type(error) not in (TypeError, ValueError):
            raise
        raise type(error)(f"In partition {k}: {error}") from error


def _on_partition(function: list, k: int, part: tuple, *others: Any) -> Any:
    X, by_row = part
    with naming_partition(k):
        for name, values in by_row.items():
            if np.ndim(values) and len(values) != len(X):
                raise ValueError(
                    f"X has {len(X)} rows, but {name} has {len(values)}. Give them the same "
                    "partitions, as columns of one Dask frame have."
                )
        return function[0](k, X, by_row, *others)


def _array_of(parts: list, lengths: Sequence[float], empty: np.ndarray) -> Any:
    """Return the array whose chunks are `parts`; Dask's `concatenate` would drop empty ones."""
    from dask.array import Array
    from dask.highlevelgraph import HighLevelGraph

    name, rest = f"answers-{parts[0].key}", empty.shape[1:]
    layer: dict = {(name, k, *[0] * len(rest)): part.key for k, part in enumerate(parts)}
    chunks = tuple(lengths), *((length,) for length in rest)
    return Array(HighLevelGraph.from_collections(name, layer, parts), name, chunks, meta=empty)


def _merged(merge: Callable, *parts: Any) -> Any:
    return merge(list(parts))


def _delayed_parts(X: Any) -> list:
    if not hasattr(X, "chunks") or not isinstance(X._meta, np.ndarray):
        return list(X.to_delayed())
    whole_rows = X.rechunk({1: -1}) if X.ndim > 1 and X.numblocks[1] > 1 else X
    # Unoptimised, the columns of one array still share the tasks that make it.
    return list(whole_rows.to_delayed(optimize_graph=False).ravel())


def _known_lengths(X: Any) -> list[int] | None:
    is_known = isinstance(X._meta, np.ndarray) and not np.isnan(X.shape[0])
    return list(X.chunks[0]) if is_known else None


def _lengths(X: Any) -> list[int]:
    from dask import compute, delayed

    return _known_lengths(X) or list(compute(*map(delayed(len), _delayed_parts(X))))


def _cut_like(X: Any, values: Any, name: str) -> list:
    """Return the part of an argument that goes with each partition of `X`."""
    from dask import delayed

    count = X.numblocks[0] if isinstance(X._meta, np.ndarray) else X.npartitions
    if not is_partitioned(values):
        if values is None or pd.api.types.is_scalar(values):
            return [values] * count
        parts, lengths = [values := as_series(values)], [len(values)]
    else:
        parts, known = _delayed_parts(values), (_known_lengths(X), _known_lengths(values))
        if len(parts) == count and (None in known or known[0] == known[1]):
            return parts
        lengths = _lengths(values)
    wanted, starts = np.cumsum([0, *_lengths(X)]), np.cumsum([0, *lengths])
    if wanted[-1] != starts[-1]:
        raise ValueError(f"X has {wanted[-1]} rows, but {name} has {starts[-1]}.")
    result = []
    for low, high in pairwise(wanted):
        first = min(np.searchsorted(starts, low, side="right") - 1, len(parts) - 1)
        own = parts[first : max(np.searchsorted(starts, high), first + 1)]
        cut = delayed(_rows_between) if is_partitioned(values) else _rows_between
        result.append(cut(int(low - starts[first]), int(high - starts[first]), *own))
    return result


def _rows_between(start: int, stop: int, *parts: Any) -> Any:
    return taken(joined(parts), slice(start, stop))


def taken(values: Any, index: Any) -> Any:
    """Return some rows of an array, a series or a frame, by position; one value stays as it is."""
    if isinstance(values, pd.Series | pd.DataFrame):
        return values.iloc[index]
    return values[index] if np.ndim(values) else values


def joined(parts: Sequence) -> Any:
    """Undo the cutting into partitions, whose categories may differ."""
    if len(parts) == 1 or not np.ndim(parts[0]):
        return parts[0]
    if isinstance(parts[0], np.ndarray):
        return (np.ma if any(map(np.ma.isMaskedArray, parts)) else np).concatenate(parts)
    from dask.dataframe.dispatch import concat

    return concat(list(parts), uniform=True)
