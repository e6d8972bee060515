"""How a fitted network's parts are called, for users and for PyMC."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf.network.nodes import Node
from pymc_csrbf.stats import Inputs
from pymc_csrbf.tables import Column


def category_index(column: Column) -> pd.Index:
    """Return a column's categories as the labels of a Series."""
    return pd.Index(list(column.categories or ()), name=column.name, tupleize_cols=False)


def labelled_cases(node: Node, columns: Sequence[Column]) -> Mapping[tuple, Any]:
    """Return a node's cases with categories in place of codes."""
    column = columns[node.column]
    given = [columns[j] for j in node.given]
    if any(parent.categories for parent in given) or (column.categories and given):
        return SharedCases(node.cases[()], column, given)
    choices = [columns[j].categories or () for j in node.switches]
    index = category_index(column).rename(None)
    return {
        tuple(own[code] for own, code in zip(choices, case, strict=False)): (
            pd.Series(part.p, index, copy=True) if column.categories else _named(part, given)
        )
        for case, part in node.cases.items()
    }


def _named(density: Any, parents: Sequence[Column]) -> Any:
    """Return a density whose `at` matches a frame's columns to its numeric parents by name."""
    if not parents:
        return density
    named = copy(density)
    pairs = zip(density.inputs.columns, parents, strict=True)
    kinds = [replace(own, name=parent.name, dtype=parent.dtype) for own, parent in pairs]
    named.inputs = Inputs(kinds, named=True)
    return named


class SharedCases(Mapping):
    """One model of all a node's parents, seen from each combination of the categorical ones."""

    def __init__(self, model: Any, column: Column, parents: Sequence[Column]) -> None:
        self._model, self._column = model, column
        self._choices = [parent.categories for parent in parents if parent.categories]
        self._numeric = [Column(x.name, dtype=x.dtype) for x in parents if not x.categories]

    def __repr__(self) -> str:
        return f"SharedCases({len(self)} of {self._model!r})"

    def __len__(self) -> int:
        return prod(map(len, self._choices))

    def __iter__(self) -> Iterator[tuple]:
        return product(*self._choices)

    def __getitem__(self, key: tuple) -> Any:
        try:
            codes = [own.index(one) for own, one in zip(self._choices, key, strict=True)]
        except (TypeError, ValueError):
            raise KeyError(key) from None
        if self._numeric:
            return SharedCase(self._model, self._column, codes, self._numeric)
        return self._model.at(np.array(codes, dtype=float))


@dataclass(frozen=True)
class SharedCase:
    """A node's model with its categorical parents fixed."""

    model: Any
    column: Column
    codes: list[int]
    numeric: list[Column]

    def at(self, given: Any) -> Any:
        """Return the distribution, or the categories' probabilities, at the numeric parents."""
        numbers = Inputs(self.numeric, named=True).read(given)
        codes = np.broadcast_to(self.codes, (*numbers.shape[:-1], len(self.codes)))
        rows = np.concatenate([codes, numbers], axis=-1)
        if not self.column.categories:
            return self.model.at(rows)
        shares, index = np.exp(self.model.log_proba(rows)), category_index(self.column)
        return pd.Series(shares, index) if rows.ndim == 1 else pd.DataFrame(shares, columns=index)


def pymc_names(names: Sequence[Hashable]) -> dict[Hashable, str]:
    """Return each name as it is, unless PyMC or ArviZ would refuse, hide or confuse it."""

    def usable(name: Hashable) -> str:
        text = str(name).replace("/", "_").replace("::", "_").strip(":")
        text = text.rstrip("_") if text.endswith("__") else text
        return f"{text}_" if text in ("", "chain", "draw", "row") else text

    taken, result = {name for name in names if usable(name) == name}, {}
    for name in names:
        text, count = usable(name), 1
        while text != name and text in taken:
            count += 1
            text = f"{usable(name)} ({count})"
        taken.add(text)
        result[name] = text
    return result
