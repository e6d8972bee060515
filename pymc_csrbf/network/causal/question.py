"""Reading a question about an effect, and the nodes that it touches."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._messages import list_some, shorten
from pymc_csrbf.network.graph import descendants
from pymc_csrbf.network.labels import category_index
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.tables import Column, Source, position_of


@dataclass(frozen=True)
class Question:
    """The change in an outcome's mean between two values of a treatment, all encoded.

    Attributes
    ----------
    treatment, outcome : int
    values : (2,) ndarray
    scores : (C,) ndarray or None
        The number that each category of a categorical outcome counts as.
    path : list of Node
        The nodes on directed paths from the treatment to the outcome, which comes last.
    covariates : list of int
        The columns to adjust for. None is a descendant of the treatment.
    label : str
    """

    treatment: int
    outcome: int
    values: np.ndarray
    scores: np.ndarray | None
    path: list[Node]
    covariates: list[int]
    label: str

    @classmethod
    def read(
        cls,
        nodes: Sequence[Node],
        columns: Sequence[Column],
        is_learned: bool,
        treatment: Hashable,
        outcome: Hashable,
        values: Any,
        category: Hashable,
    ) -> "Question":
        """Check a user's arguments against the network."""
        names = [column.name for column in columns]
        t, y = position_of(treatment, names, "treatment"), position_of(outcome, names, "outcome")
        if t == y:
            raise ValueError(f"{columns[t].label} is both the treatment and the outcome.")
        pair = _two_values(values, columns[t])
        encoded = np.array([columns[t].encode_one(value, "values") for value in pair])
        scores, subject = _scores(columns[y], category)
        below, needed = descendants(nodes, [t]), {y}
        for node in reversed(nodes):
            needed |= set(node.parents) if node.column in needed & below else set()
        path = [node for node in nodes if node.column in needed & below]
        # A search leaves out weak edges, and the confounding through many of them adds up.
        needed |= set(range(len(columns)) if is_learned else ())
        label = f"{treatment} from {shorten(pair[0])} to {shorten(pair[1])} on {subject}"
        return cls(t, y, encoded, scores, path, sorted(needed - below - {t}), label)


def aligned(values: Any, source: Source) -> Any:
    """Return a Series in the order of a pandas frame's labels, and anything else as it is."""
    is_labelled = isinstance(values, pd.Series) and isinstance(source.original, pd.DataFrame)
    if is_labelled and not values.index.equals(source.index):
        return values.reindex(source.index)
    return values


def read_where(where: Any, source: Source) -> np.ndarray:
    """Return the mask (n,) of the rows to average over."""
    if where is None:
        return np.ones(len(source), dtype=bool)
    where = where(source.data) if callable(where) else where
    mask = np.asarray(aligned(where, source))
    if mask.shape != (len(source),) or pd.api.types.infer_dtype(mask, skipna=False) != "boolean":
        raise ValueError(
            f"where must be True or False for each of the {len(source)} rows, such as "
            f'frame["treated"] == 1; got {shorten(where)}.'
        )
    return mask.astype(bool)


def _two_values(values: Any, column: Column) -> list:
    if values is None and column.n_categories == 2:
        return list(column.categories or ())
    if not pd.api.types.is_list_like(values, allow_sets=False) or len(values) != 2:
        raise ValueError(
            f"values must be the two values (a, b) of {column.label} to compare; "
            f"got {shorten(values)}."
        )
    return list(values)


def _scores(column: Column, category: Hashable) -> tuple[np.ndarray | None, str]:
    """Return what the outcome's categories count as, and the outcome's description."""
    if column.categories is None:
        if category is not None:
            raise ValueError(f"category needs a categorical outcome, but {column.label} is not.")
        return None, str(column.name)
    if category is None:
        if category_index(column).dtype.kind in "iuf":
            return np.array(column.categories, dtype=float), str(column.name)
        if column.n_categories > 2:
            raise ValueError(
                f"The outcome, {column.label}, has no mean. For the change in one category's "
                f"probability, pass category= with one of {list_some(column.categories)}."
            )
        category = column.categories[-1]
    chosen = np.arange(column.n_categories) == column.encode_one(category, "category")
    return chosen.astype(float), f"P({column.name} = {shorten(category)})"
