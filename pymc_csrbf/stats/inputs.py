"""What stands between a user's rows and the given coordinates of a fitted conditional."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf.stats.components import as_points
from pymc_csrbf.stats.copula import Copula
from pymc_csrbf.stats.index import Index
from pymc_csrbf.tables import Column, as_log_exposure, bare_numbers, read_rows

#: Rows are completed a few at a time, in temporary arrays of about this many numbers.
_CHUNK = 2**20


class Inputs:
    """The inputs of a conditional: their kinds, the features made of them, and their holes.

    Rows are *encoded* when a category is its position among its column's categories and a hole is
    NaN. Their *features* are the numeric columns, followed by the sum of the categories' effects.
    A new category, whose code is -1, has no effect, and an ignored column has no feature.

    Parameters
    ----------
    columns : sequence of tables.Column
    named : bool
        Whether a frame is matched to `columns` by name.
    effects : (C, r) array_like, optional
        A row for each category of each categorical column, in order.
    copula : Copula or dict of its keywords, optional
        What holes may hold, in the columns that are not ignored. Without it a hole is an error.
    index : Index or dict of its keywords, optional
        What replaces those features by fewer. If it has an exposure, the last column is its log.
    """

    # Pickles from earlier releases have none.
    index: Index | None = None

    def __init__(
        self,
        columns: Sequence[Column],
        named: bool = False,
        effects: ArrayLike | None = None,
        copula: Copula | Mapping[str, Any] | None = None,
        index: Index | Mapping[str, Any] | None = None,
    ) -> None:
        self.columns, self.named = tuple(columns), bool(named)
        self.counts = [column.n_categories for column in self.columns]
        total = sum(self.counts)
        self.effects = np.array(np.empty((total, 0)) if effects is None else effects, dtype=float)
        self.effects = self.effects if self.effects.size else np.empty((total, 0))
        self.copula = Copula(**copula) if isinstance(copula, Mapping) else copula
        if self.effects.shape[:-1] != (total,) or not np.isfinite(self.effects).all():
            raise ValueError(
                f"effects needs a row of finite numbers for each of {total} categories."
            )
        self.index = Index(**index) if isinstance(index, Mapping) else index
        count = len(self.numeric_positions) + self.effects.shape[1]
        if self.index and not np.isin(self.index.reads, range(count)).all():
            raise ValueError(f"The index reads features that are not among the {count}.")
        used = [self.counts[j] for j in self.used]
        if self.copula and [len(x) * (x.ndim - 1) for x in self.copula.margins] != used:
            raise ValueError("The copula's margins do not match the columns.")

    @classmethod
    def numeric(cls, count: int, names: Sequence[Hashable] | None = None) -> "Inputs":
        """Return `count` plain numeric inputs, matched by `names` if there are any."""
        if names is not None and len(names) != count:
            raise ValueError(f"{count} input(s) need as many names; got {list(names)}.")
        return cls(list(map(Column, range(count) if names is None else names)), names is not None)

    def __repr__(self) -> str:
        return f"Inputs({len(self.columns)} columns as {self.n_features} features)"

    @property
    def has_exposure(self) -> bool:
        """Whether the target is a total over some time or size."""
        return self.index is not None and self.index.exposure is not None

    @property
    def given(self) -> tuple[Column, ...]:
        """The columns of a user's table, which holds no exposure."""
        return self.columns[: -1 if self.has_exposure else None]

    @property
    def names(self) -> list[Hashable] | None:
        """The columns' names, if frames are matched by them."""
        return [column.name for column in self.given] if self.named else None

    @cached_property
    def used(self) -> list[int]:
        """The positions of the columns that are not ignored."""
        return [j for j, column in enumerate(self.columns) if not column.is_ignored]

    @cached_property
    def numeric_positions(self) -> list[int]:
        """The positions of the columns that are features themselves."""
        return [j for j in self.used if not self.counts[j]]

    @property
    def least_codes(self) -> np.ndarray:
        """For each column, -1 if a new category has that code, and else 0; shape (p,)."""
        return np.array([min(column.unseen_code or 0, 0) for column in self.columns], dtype=int)

    @property
    def n_features(self) -> int:
        """The number of features, q."""
        return len(self.feature_names([""] * len(self.columns)))

    @property
    def is_plain(self) -> bool:
        """Whether the features are the rows themselves, and holes are refused."""
        return self.copula is self.index is None and len(self.numeric_positions) == len(
            self.columns
        )

    @property
    def parameters(self) -> dict[str, Any]:
        """Keywords that rebuild these inputs exactly."""
        copula = None if self.copula is None else self.copula.parameters
        return {
            "columns": self.columns,
            "named": self.named,
            "effects": self.effects,
            "copula": copula,
            "index": self.index and self.index.parameters,
        }

    def feature_names(self, names: Sequence[str]) -> list[str]:
        """Return what to call the features, given the columns' `names`."""
        result = [names[j] for j in self.numeric_positions]
        result += [f"category effect {j}" for j in range(self.effects.shape[1])]
        if self.index is None:
            return result
        return [*(result[int(j)] for j in self.index.ramps[self.index.kept, 0]), "index"]

    def exposed(self, rows: np.ndarray, exposure: Any, required: bool = False) -> np.ndarray:
        """Complete encoded `given` columns with their exposure, which is 1 unless `required`."""
        if not self.has_exposure:
            if exposure is not None:
                raise ValueError("exposure was passed, but the fit had none.")
            return rows
        if exposure is None and required:
            raise ValueError("The fit had an exposure, so these rows need one too: pass exposure=.")
        logs = as_log_exposure(1.0 if exposure is None else exposure, rows[..., 0].size)
        return np.concatenate([rows, logs.reshape(*rows.shape[:-1], 1)], axis=-1)

    def read(self, given: Any, role: str = "given") -> np.ndarray:
        """Return a user's rows encoded; shape (..., p).

        A numeric array holds the categories themselves where they are numbers, and elsewhere their
        positions.
        """
        holes, columns = self.copula is not None, self.given
        if (numbers := bare_numbers(given)) is not None:
            if self.is_plain:
                return as_points(
                    role, given if np.ma.isMaskedArray(given) else numbers, len(columns)
                )
            if any(self.counts):
                given, columns = numbers.astype(object), tuple(map(_numbered, columns))
        return read_rows(given, len(columns), self.names, columns, role=role, holes=holes)

    def features(self, rows: Any, xp: Any = np) -> Any:
        """Return the features (..., q) of encoded `rows` (..., p) that have no holes.

        With ``xp=pytensor.tensor``, `rows` is a tensor and the result is a graph.
        """
        features = self._with_effects(rows, xp)
        return self.index(features, xp) if self.index else features

    def _with_effects(self, rows: Any, xp: Any) -> Any:
        if len(self.numeric_positions) == len(self.columns):
            return rows
        counts, numeric = np.array(self.counts), rows[..., np.array(self.numeric_positions, int)]
        if not len(coded := np.flatnonzero(counts)):
            return numeric
        codes = rows[..., coded].astype("int64")
        # A row of zeros comes first, for the new categories of every column.
        places = (codes >= 0) * (1 + codes + (counts.cumsum() - counts)[coded])
        effects = xp.take(np.pad(self.effects, [(1, 0), (0, 0)]), places, axis=0).sum(axis=-2)
        return xp.concatenate([numeric, effects], axis=-1)

    def complete(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the features that encoded `rows` (n, p) may have, given their observed cells.

        Returns
        -------
        features : (m, q) ndarray
        owner : (m,) ndarray
            The row that each completes, in order. A row without holes has one entry.
        weight : (m,) ndarray
            Positive, and summing to 1 for each row.
        """
        filled, owner, weight = self.filled(rows)
        return self.features(filled), owner, weight

    def filled(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return what `complete` does, with encoded rows (m, p) in place of their features."""
        if not np.isnan(rows).any():
            return rows, np.arange(len(rows)), np.ones(len(rows))
        has_holes = np.isnan(rows[:, self.used]).any(axis=1)
        whole, holed = np.flatnonzero(~has_holes), np.flatnonzero(has_holes)
        parts = [(rows[whole], whole, np.ones(len(whole)))]
        if not len(holed):
            return parts[0]
        if self.copula is None:
            raise ValueError('A row with a hole needs a fit with missing="marginalize".')
        for own in self.pieces(holed, self.copula.count):
            filled, weights = self.copula.complete(rows[np.ix_(own, self.used)])
            completed = np.zeros((*weights.shape, len(self.columns)))
            completed[..., self.used] = filled
            kept = weights > 0
            parts.append((completed[kept], own[kept.nonzero()[0]], weights[kept]))
        filled, owner, weight = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(owner, kind="stable")
        return filled[order], owner[order], weight[order]

    def pieces(self, index: np.ndarray, count: int) -> list[np.ndarray]:
        """Split the rows `index` so that `count` completions of each piece take little memory."""
        width = sum(min(levels, 4) or 1 for levels in self.counts)
        each = max(count, width) * max(width, *self.counts)
        return np.array_split(index, min(1 + len(index) * each // _CHUNK, max(len(index), 1)))


def _numbered(column: Column) -> Column:
    """Return a column whose categories are numbers: its own, or else their positions."""
    if column.categories is None:
        return replace(column, dtype=None)
    if column.has_numeric_categories:
        return column
    return replace(column, categories=tuple(range(column.n_categories)))
