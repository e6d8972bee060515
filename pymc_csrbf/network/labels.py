"""How a fitted network's parts are called, for users and for PyMC."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf.network.nodes import Node, Shares
from pymc_csrbf.stats import Softmax
from pymc_csrbf.tables import Column, read_rows


def category_index(column: Column) -> pd.Index:
    """Return a column's categories as the labels of a Series."""
    return pd.Index(list(column.categories or ()), name=column.name, tupleize_cols=False)


def labelled_cases(node: Node, columns: Sequence[Column]) -> Mapping[tuple, Any]:
    """Return a node's cases with categories in place of codes."""
    column = columns[node.column]
    if any(columns[j].categories for j in node.given) or (column.categories and node.given):
        return SharedCases(node.cases[()], column, [columns[j] for j in node.given])
    choices = [columns[j].categories or () for j in node.switches]
    index = category_index(column).rename(None)
    return {
        tuple(own[code] for own, code in zip(choices, case, strict=False)): (
            pd.Series(part.p, index, copy=True) if isinstance(part, Shares) else part
        )
        for case, part in node.cases.items()
    }


class SharedCases(Mapping):
    """One model of all a node's parents, seen from each combination of the categorical ones."""

    def __init__(self, model: Any, column: Column, parents: Sequence[Column]) -> None:
        self._model, self._column = model, column
        self._choices = [parent.categories for parent in parents if parent.categories]
        self._names = [parent.name for parent in parents if not parent.categories]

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
        if self._names:
            return SharedCase(self._model, self._column, codes, self._names)
        return self._model.at(np.array(codes, dtype=float))


@dataclass(frozen=True)
class SharedCase:
    """A node's model with its categorical parents fixed."""

    model: Any
    column: Column
    codes: list[int]
    names: list[Hashable]

    def at(self, given: Any) -> Any:
        """Return the distribution, or the categories' probabilities, at the numeric parents."""
        numbers = read_rows(given, len(self.names), self.names)
        codes = np.broadcast_to(self.codes, (*numbers.shape[:-1], len(self.codes)))
        rows = np.concatenate([codes, numbers], axis=-1)
        if not isinstance(self.model, Softmax):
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
