"""The answer to a query."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf.network.labels import category_index
from pymc_csrbf.stats import as_bounds
from pymc_csrbf.tables import Column, decode, position_of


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
        self, rows: np.ndarray, columns: Sequence[Column], ess: float, log_evidence: float
    ) -> None:
        self.draws = decode(rows, columns)
        self.ess = ess
        self.log_evidence = log_evidence
        self._columns = columns

    def __repr__(self) -> str:
        return (
            f"Posterior({len(self.draws)} draws of {len(self._columns)} nodes, ess={self.ess:.0f})"
        )

    def mean(self) -> pd.Series:
        """Return the mean of each continuous node."""
        return self._continuous().mean()

    def std(self) -> pd.Series:
        """Return the standard deviation of each continuous node."""
        return self._continuous().std()

    def quantile(self, q: float | Sequence[float] = 0.5) -> pd.Series | pd.DataFrame:
        """Return each continuous node's quantile; for several `q`, a frame with a row for each."""
        return self._continuous().quantile(q)

    def probability(
        self, node: Hashable, lower: float | None = None, upper: float | None = None
    ) -> float:
        """Return the probability that a continuous node lies in [lower, upper]."""
        column, values = self._find(node)
        if column.categories is not None:
            raise ValueError(f"{column.label} is categorical: use probabilities({node!r}).")
        return float(values.between(*as_bounds(lower, upper)).mean())

    def probabilities(self, node: Hashable) -> pd.Series:
        """Return the probability of each category of a categorical node."""
        column, values = self._find(node)
        if column.categories is None:
            raise ValueError(
                f"{column.label} is continuous: use probability({node!r}, lower, upper)."
            )
        counts = np.bincount(column.encode(values).astype(int), minlength=len(column.categories))
        return pd.Series(counts / counts.sum(), category_index(column), name="probability")

    def _continuous(self) -> pd.DataFrame:
        return self.draws.loc[:, [column.categories is None for column in self._columns]]

    def _find(self, node: Hashable) -> tuple[Column, Any]:
        j = position_of(node, [column.name for column in self._columns], "node")
        return self._columns[j], self.draws.iloc[:, j]
