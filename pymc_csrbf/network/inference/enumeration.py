"""Exact answers for small groups of holes: a few categories, and at most one number."""

from collections.abc import Sequence

import numpy as np

from pymc_csrbf.network.inference.histogram import choose
from pymc_csrbf.network.inference.layout import Layout
from pymc_csrbf.network.inference.quadrature import Blanket, normalised_by_row
from pymc_csrbf.network.nodes import Node, recorded
from pymc_csrbf.tables import Column

#: About how many weighted draws take as long as one integral.
_INTEGRAL_COST = 100


def is_enumerable(layout: Layout, columns: Sequence[Column], budget: int) -> np.ndarray:
    """Tell which groups (G,) are a single hole, or cost no more than `budget` draws."""
    counts = np.array([column.n_categories for column in columns])
    log_cost = layout.total(np.log(np.where(counts, counts, _INTEGRAL_COST)))
    is_cheap = (layout.total(counts == 0) <= 1) & (log_cost <= np.log(budget) + 1e-9)
    return is_cheap | (layout.sizes == 1)


class Enumeration:
    """Every combination of each group's unknown categories, with its number integrated out.

    Attributes
    ----------
    log_total : (G,) ndarray
        The log of each group's sum.
    """

    def __init__(
        self, nodes: Sequence[Node], columns: Sequence[Column], rows: np.ndarray, layout: Layout
    ) -> None:
        self._columns, self._layout = columns, layout
        counts = np.array([column.n_categories for column in columns])
        sizes = np.exp(layout.total(np.log(np.maximum(counts, 1)))).round().astype(int)
        self._owner = owner = np.arange(layout.n_groups).repeat(sizes)
        source = layout.rows[owner]
        self._rows, member = rows[source], layout.group[source] == owner[:, None]
        self._holes = holes = member & layout.hidden[source]
        # A combination's number within its group has one digit for each categorical hole.
        number = np.arange(len(owner)) - (sizes.cumsum() - sizes)[owner]
        for j in np.flatnonzero(counts).tolist():
            number[holes[:, j]], self._rows[holes[:, j], j] = divmod(number[holes[:, j]], counts[j])
        logs, numeric = np.zeros(len(owner)), holes & (counts == 0)
        for node in nodes:
            some = member[:, node.column] & ~numeric[:, node.family].any(axis=1)
            logs[some] += node.logpdf(self._rows[some])
        self._blankets = {}
        for j in np.flatnonzero(numeric.any(axis=0)).tolist():
            some = holes[:, j]
            factors = [(one, member[some, one.column]) for one in nodes if j in one.family]
            self._blankets[j] = Blanket(j, columns[j], factors, self._rows[some])
            log_integral, self._rows[some, j] = self._blankets[j].integrate()
            logs[some] += log_integral
        self.log_total, shares = normalised_by_row(owner, logs[:, None], np.ones(1), len(sizes))
        self._shares = shares[:, 0]

    def mean(self, j: int) -> np.ndarray:
        """Return column `j`'s mean (m, 1) or probabilities (m, C) in the rows that hide it."""
        some, count = self._holes[:, j], self._columns[j].n_categories
        keys, values, shares = self._owner[some], self._rows[some, j], self._shares[some]
        keys, terms = (
            (keys * count + values.astype(int), shares) if count else (keys, shares * values)
        )
        sums = np.bincount(keys, terms, len(self.log_total) * (count or 1)).reshape(-1, count or 1)
        return sums[self._layout.group[self._layout.hidden[:, j], j]]

    def fill(self, cells: np.ndarray, levels: np.ndarray) -> None:
        """Set the hidden `cells` (d, n, S) by inverting each group's CDF at `levels` (G, S).

        Uniform levels give joint draws. A number that is alone in its group gets its quantiles.
        """
        hidden = self._layout.hidden
        for j in np.flatnonzero(hidden.any(axis=0)).tolist():
            groups = self._layout.group[hidden[:, j], j]
            chosen, within = choose(self._owner, self._shares, groups[:, None], levels[groups])
            values = self._rows[chosen, j]
            if j in self._blankets:
                places = (self._holes[:, j].cumsum() - 1)[chosen]
                values = self._blankets[j].histogram().ppf(places, within)
                values = recorded(self._columns[j], values)
            cells[j, hidden[:, j]] = values
