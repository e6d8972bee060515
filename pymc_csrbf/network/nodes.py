"""A fitted node: the distribution of one column given its parents."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf.stats import Softmax
from pymc_csrbf.tables import Column

#: The codes of a node's first few categorical parents.
Case = tuple[int, ...]


@dataclass(frozen=True)
class Shares:
    """The distribution of a category's code: `p` is (C,), or (n, C) for one a row."""

    p: np.ndarray

    def logpdf(self, codes: np.ndarray) -> np.ndarray:
        """Return the log-probability of each code."""
        chosen = codes.astype(int)
        with np.errstate(divide="ignore"):
            if self.p.ndim == 1:
                return np.log(self.p)[chosen]
            return np.log(self.p[np.arange(len(chosen)), chosen])

    def rvs(self, size: int, random_state: np.random.Generator) -> np.ndarray:
        """Return `size` codes. The shares need not sum to 1."""
        return self.ppf(random_state.random(size) * self.p.sum(axis=-1))

    def pmf(self, codes: np.ndarray) -> np.ndarray:
        """Return the probability of each code."""
        return np.exp(self.logpdf(codes))

    def cdf(self, codes: np.ndarray) -> np.ndarray:
        """Return the probability of each code or an earlier one."""
        return Shares(np.cumsum(self.p, axis=-1)).pmf(codes)

    def sf(self, codes: np.ndarray) -> np.ndarray:
        """Return the probability of a later code."""
        return np.maximum(1.0 - self.cdf(codes), 0.0)

    def ppf(self, levels: np.ndarray) -> np.ndarray:
        """Return the code at each level of the CDF."""
        cumulative = np.cumsum(self.p, axis=-1)
        if self.p.ndim == 1:
            return np.searchsorted(cumulative[:-1], levels, side="right")
        return (cumulative[:, :-1] <= levels[:, None]).sum(axis=1)

    def isf(self, levels: np.ndarray) -> np.ndarray:
        """Return the code at each level of `sf`."""
        return self.ppf(1.0 - levels)

    def mean(self) -> np.ndarray:
        """Return the mean of each category's indicator."""
        return self.p


@dataclass(frozen=True)
class Within:
    """Evidence that a value lies in (`below`, `upper`]; `lower` is the least that it can be."""

    below: float
    lower: float
    upper: float

    def draw(
        self, distribution: Any, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return draws from the range, and its log-probability."""
        start, log_mass = (
            distribution.cdf(self.below),
            distribution.log_between(self.lower, self.upper),
        )
        invert = distribution.ppf
        # Far in the upper tail, only the probabilities above keep their digits.
        if np.mean(start) > 0.5:
            start, invert = distribution.sf(self.upper), distribution.isf
        values = invert(np.minimum(start + rng.random(size) * np.exp(log_mass), 1.0))
        return np.clip(values, self.lower, self.upper), log_mass


@dataclass(frozen=True)
class Among:
    """Evidence that a category is one of those flagged in `allowed` (C,)."""

    allowed: np.ndarray

    def draw(
        self, distribution: Shares, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return draws from these categories, and their log-probability."""
        p = distribution.p * self.allowed
        with np.errstate(divide="ignore"):
            return Shares(p).rvs(size, rng), np.log(p.sum(axis=-1))


@dataclass(frozen=True)
class Node:
    """The distribution of one column given its parents. Columns are known by position.

    Its methods take `rows` (n, d) of the whole network, and read only the node's family.

    Attributes
    ----------
    column : int
    switches : tuple of int
        The categorical parents that choose a case.
    given : tuple of int
        The parents that each case takes as inputs, in its order: categorical ones first.
    cases : dict
        A `Shares`, a `Softmax` or a density for each case. A row uses the longest case with
        which its `switches` begin.
    n_parameters : float
    """

    column: int
    switches: tuple[int, ...]
    given: tuple[int, ...]
    cases: dict[Case, Any]
    n_parameters: float

    @property
    def parents(self) -> tuple[int, ...]:
        """The categorical parents, and then the numeric ones."""
        return self.switches + self.given

    @property
    def family(self) -> tuple[int, ...]:
        """The node's column, and its parents."""
        return (self.column, *self.parents)

    @property
    def is_categorical(self) -> bool:
        """Whether its cases are tables or a classifier, and not densities."""
        return isinstance(next(iter(self.cases.values())), Shares | Softmax)

    def logpdf(self, rows: np.ndarray) -> np.ndarray:
        """Return the node's log-density in each row; shape (n,)."""
        return self._each(rows, rows[:, self.column], lambda own, x: own.logpdf(x))

    def cdf(self, rows: np.ndarray) -> np.ndarray:
        """Return the node's CDF in each row; shape (n,)."""
        return self._each(rows, rows[:, self.column], lambda own, x: own.cdf(x))

    def ranks(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the probabilities (n,) below each row's value, at it, and above it."""
        at = self._each(rows, rows[:, self.column], lambda own, x: own.pmf(x))
        above = self._each(rows, rows[:, self.column], lambda own, x: own.sf(x))
        return np.maximum(self.cdf(rows) - at, 0.0), at, above

    def invert(self, rows: np.ndarray, below: np.ndarray, above: np.ndarray) -> np.ndarray:
        """Return the values (n,) at these ranks, from the smaller one, which keeps its digits."""
        result, low = np.empty(len(rows)), below <= above
        result[low] = self._each(rows[low], below[low], lambda own, q: own.ppf(q))
        result[~low] = self._each(rows[~low], above[~low], lambda own, q: own.isf(q))
        return result

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return a draw given each row's parents; shape (n,)."""
        return self._each(rows, rows[:, self.column], lambda own, x: own.rvs(len(x), rng))

    def draw_within(
        self, rows: np.ndarray, region: Within | Among, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return a draw from `region` for each row, and the region's log-probability."""
        values, log_mass = np.empty((2, len(rows)))
        for index, distribution in self.distributions(rows):
            values[index], log_mass[index] = region.draw(distribution, len(values[index]), rng)
        return values, log_mass

    def mean(self, rows: np.ndarray, n_categories: int) -> np.ndarray:
        """Return each row's mean (n, 1), or its categories' probabilities (n, C)."""
        result = np.empty((len(rows), n_categories or 1))
        for index, distribution in self.distributions(rows):
            result[index] = np.reshape(distribution.mean(), (-1, result.shape[1]))
        return result

    def distributions(self, rows: np.ndarray) -> Iterator[tuple[Any, Any]]:
        """Yield an index of some rows, and their distribution."""
        if not len(rows):
            return
        groups: Any = group_rows(rows[:, self.switches]) if self.switches else [((), slice(None))]
        for case, index in groups:
            while case and case not in self.cases:
                case = case[:-1]
            part = self.cases[case]
            if self.given:
                inputs = np.column_stack([rows[index, j] for j in self.given])
                if self.is_categorical:
                    part = Shares(np.exp(part.log_proba(inputs)))
                else:
                    part = part.at_rows(inputs)
            yield index, part

    def _each(self, rows: np.ndarray, values: np.ndarray, function: Callable) -> np.ndarray:
        """Return `function` of each row's distribution and its entry in `values`; shape (n,)."""
        result = np.empty(len(rows))
        for index, distribution in self.distributions(rows):
            result[index] = function(distribution, values[index])
        return result


def recorded(column: Column, values: np.ndarray) -> np.ndarray:
    """Return the values of a column that any numbers stand for: in bounds, and on the grid."""
    return column.nearest_on_grid(values.clip(*column.bounds))


def group_rows(codes: np.ndarray) -> Iterator[tuple[Case, np.ndarray]]:
    """Yield each distinct row of `codes` (n, c) in order, and the positions at which it stands."""
    if not len(codes):
        return
    groups = number_rows(codes)
    order = np.argsort(groups, kind="stable")
    for index in np.split(order, np.cumsum(np.bincount(groups))[:-1]):
        yield tuple(codes[index[0]].astype(int).tolist()), index


def number_rows(codes: np.ndarray) -> np.ndarray:
    """Return the rank of each row of `codes` (n, c) among the distinct ones; shape (n,)."""
    groups = np.zeros(len(codes), dtype=int)
    for column in codes.T.astype(int):
        # Renumbering after each column keeps many parents from overflowing the key.
        groups = pd.factorize(groups * (column.max() + 1) + column, sort=True)[0]
    return groups
