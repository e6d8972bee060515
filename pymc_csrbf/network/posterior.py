"""The answer to a query."""

from collections.abc import Collection, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf.network.labels import category_index
from pymc_csrbf.network.ranges import categories_between, has_order, numbers_between
from pymc_csrbf.tables import Column, position_of


class Posterior:
    """The distribution of a network's nodes given evidence, as `WendlandNetwork.query` returns it.

    Attributes
    ----------
    draws : pandas.DataFrame
        Equally weighted draws of every node, in random order. The importance weights are already
        applied, so plain pandas on them is right. Fixed nodes are constant.
    ess : float
        The effective sample size: a mean's Monte Carlo error is about ``std / sqrt(ess)``.
    log_evidence : float
        An estimate of the evidence's log-density, under the interventions; 0 without evidence.
        A range or a list of categories counts with its probability.
    """

    def __init__(
        self,
        rows: np.ndarray,
        columns: Sequence[Column],
        ess: float,
        log_evidence: float,
        fixed: Collection[int] = (),
    ) -> None:
        # Rounding to an integer type must not move a column off the value that it was given.
        rounds = [j not in fixed or not (rows[:, j] % 1).any() for j in range(len(columns))]
        self.draws = pd.DataFrame(
            {one.name: one.decode(rows[:, j], drawn=rounds[j]) for j, one in enumerate(columns)}
        )
        self.ess = ess
        self.log_evidence = log_evidence
        self._columns = columns

    def __repr__(self) -> str:
        return (
            f"Posterior({len(self.draws)} draws of {len(self._columns)} nodes, ess={self.ess:.0f})"
        )

    def mean(self) -> pd.Series:
        """Return the mean of each numeric node."""
        return self._numeric().mean()

    def std(self) -> pd.Series:
        """Return the standard deviation of each numeric node."""
        return self._numeric().std()

    def quantile(self, q: float | Sequence[float] = 0.5) -> pd.Series | pd.DataFrame:
        """Return each numeric node's quantile; for several `q`, a frame with a row for each."""
        return self._numeric().quantile(q)

    def probability(self, node: Hashable, lower: Any = None, upper: Any = None) -> float:
        """Return the probability that a numeric or ordered node lies in [lower, upper]."""
        column, values = self._find(node)
        if column.categories is None:
            first, last = numbers_between(column, lower, upper)
            if (
                lower is not None
                and upper is not None
                and column.number(lower) > column.number(upper)
            ):
                raise ValueError(f"lower must not be above upper; got {lower} and {upper}.")
            return float(np.mean((values >= first) & (values <= last)))
        if not has_order(column):
            raise ValueError(f"{column.label} is categorical: use probabilities({node!r}).")
        return float(categories_between(column, lower, upper, "An end")[values.astype(int)].mean())

    def probabilities(self, node: Hashable) -> pd.Series:
        """Return the probability of each category of a categorical node."""
        column, values = self._find(node)
        if column.categories is None:
            raise ValueError(
                f"{column.label} is continuous: use probability({node!r}, lower, upper)."
            )
        counts = np.bincount(values.astype(int), minlength=len(column.categories))
        return pd.Series(counts / counts.sum(), category_index(column), name="probability")

    def _numeric(self) -> pd.DataFrame:
        return self.draws.loc[:, [column.categories is None for column in self._columns]]

    def _find(self, node: Hashable) -> tuple[Column, np.ndarray]:
        j = position_of(node, [column.name for column in self._columns], "node")
        return self._columns[j], self._columns[j].encode(self.draws.iloc[:, j])
