"""A heavy-tailed proposal for the hidden nodes, fitted to weighted draws of them."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax
from scipy.stats import multivariate_t

from pymc_csrbf.network.nodes import Shares
from pymc_csrbf.tables import Column

_DEGREES_OF_FREEDOM = 4
#: Weights are flattened until they leave this many effective draws for each hidden node.
_DRAWS_A_NODE = 25
#: The share of a categorical node's proposals that is spread evenly.
_EVEN_SHARE = 0.05


def effective_size(log_weights: np.ndarray) -> float:
    """Return Kish's effective number of draws."""
    if not (log_weights > -np.inf).any():
        return 0.0
    return float(1.0 / np.square(softmax(log_weights)).sum())


class Proposal:
    """A multivariate Student t for the continuous nodes, and shares for each categorical one.

    Parameters
    ----------
    rows : (n, d) ndarray
    log_weights : (n,) ndarray
        All finite.
    hidden : sequence of int
        The columns to propose.
    columns : sequence of Column
    """

    def __init__(
        self,
        rows: np.ndarray,
        log_weights: np.ndarray,
        hidden: Sequence[int],
        columns: Sequence[Column],
    ) -> None:
        enough = min(_DRAWS_A_NODE * len(hidden), len(rows) / 2)
        while effective_size(log_weights) < enough:
            log_weights = 0.8 * log_weights
        weights = softmax(log_weights)
        self.shares = {}
        for j in hidden:
            if count := len(columns[j].categories or ()):
                seen = np.bincount(rows[:, j].astype(int), weights, count)
                self.shares[j] = Shares((1.0 - _EVEN_SHARE) * seen + _EVEN_SHARE / count)
        self.continuous = [j for j in hidden if j not in self.shares]
        if not self.continuous:
            return
        values = rows[:, self.continuous]
        self.center = weights @ values
        spread = np.sqrt(weights @ np.square(values - self.center))
        ranges = np.array([np.ptp(columns[j].observed) for j in self.continuous])
        self.scale = spread if len(rows) > 1 and spread.all() else ranges
        standard = (values - self.center) / self.scale
        ridge = (1e-8 if len(rows) > enough + len(hidden) else 1.0) * np.eye(len(ranges))
        self.t = multivariate_t(
            shape=(standard.T * weights) @ standard + ridge, df=_DEGREES_OF_FREEDOM
        )

    def draw(self, rows: np.ndarray, rng: np.random.Generator) -> None:
        """Fill the hidden columns of `rows` (n, d)."""
        for j, shares in self.shares.items():
            rows[:, j] = shares.rvs(len(rows), rng)
        if self.continuous:
            standard = self.t.rvs(len(rows), rng).reshape(len(rows), -1)
            rows[:, self.continuous] = self.center + self.scale * standard

    def logpdf(self, rows: np.ndarray) -> np.ndarray:
        """Return the log-density of the hidden columns of `rows` (n, d); shape (n,)."""
        result = np.zeros(len(rows))
        for j, shares in self.shares.items():
            result += shares.logpdf(rows[:, j])
        if self.continuous:
            standard = (rows[:, self.continuous] - self.center) / self.scale
            result += self.t.logpdf(standard) - np.log(self.scale).sum()
        return result
