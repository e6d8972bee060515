"""A fitted node: one distribution for each combination of its categorical parents."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

#: The codes of a node's first few categorical parents.
Case = tuple[int, ...]


@dataclass(frozen=True)
class Shares:
    """The distribution of a category's code, with the methods of `stats.Univariate`."""

    p: np.ndarray

    def logpdf(self, codes: np.ndarray) -> np.ndarray:
        """Return the log-probability of each code."""
        return np.log(self.p)[codes.astype(int)]

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        """Return `size` codes."""
        return random_state.choice(len(self.p), size, p=self.p)


@dataclass(frozen=True)
class Node:
    """The distribution of one column given its parents. Columns are known by position.

    Attributes
    ----------
    column : int
    switches : tuple of int
        The categorical parents.
    given : tuple of int
        The continuous parents, in the order that the conditional distributions take them.
    cases : dict
        A `Shares`, `stats.Univariate` or `stats.Conditional` for each case. A row uses the
        longest case with which its `switches` begin.
    n_parameters : float
    """

    column: int
    switches: tuple[int, ...]
    given: tuple[int, ...]
    cases: dict[Case, Any]
    n_parameters: float

    @property
    def parents(self) -> tuple[int, ...]:
        """The categorical parents, and then the continuous ones."""
        return self.switches + self.given

    def logpdf(self, rows: np.ndarray) -> np.ndarray:
        """Return the node's log-density in each of the network's `rows` (n, d); shape (n,)."""
        result = np.empty(len(rows))
        for index, distribution in self._distributions(rows):
            result[index] = distribution.logpdf(rows[index, self.column])
        return result

    def cdf(self, rows: np.ndarray) -> np.ndarray:
        """Return a continuous node's CDF in each row; shape (n,)."""
        result = np.empty(len(rows))
        for index, distribution in self._distributions(rows):
            result[index] = distribution.cdf(rows[index, self.column])
        return result

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> None:
        """Fill the node's column of `rows` with draws, given its parents' columns."""
        for index, distribution in self._distributions(rows):
            rows[index, self.column] = distribution.rvs(len(index), rng)

    def _distributions(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Any]]:
        for case, index in group_rows(rows[:, self.switches]):
            while case and case not in self.cases:
                case = case[:-1]
            distribution = self.cases[case]
            if self.given:
                distribution = distribution.at(rows[np.ix_(index, self.given)])
            yield index, distribution


def group_rows(codes: np.ndarray) -> Iterator[tuple[Case, np.ndarray]]:
    """Yield each distinct row of `codes` (n, c) in order, and the positions at which it stands."""
    if not len(codes):
        return
    groups = np.zeros(len(codes), dtype=int)
    for column in codes.T.astype(int):
        # Renumbering after each column keeps many parents from overflowing the key.
        groups = pd.factorize(groups * (column.max() + 1) + column, sort=True)[0]
    order = np.argsort(groups, kind="stable")
    for index in np.split(order, np.cumsum(np.bincount(groups))[:-1]):
        yield tuple(codes[index[0]].astype(int).tolist()), index
