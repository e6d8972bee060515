"""Proposals for single holes that reach the values which their nodes seldom draw."""

from collections.abc import Sequence

import numpy as np

from pymc_csrbf.network.inference.layout import Layout
from pymc_csrbf.network.inference.quadrature import Blanket
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.tables import Column

#: The share of a group's forward draws in which a guide, and not the node, sets some hole.
_GUIDED = 0.4


class Guide:
    """For one column in the rows where it is hidden: a proposal to mix with the node's own.

    Categories are equally likely. A number follows the likelihood of those children whose other
    parents are known, and is flat over its column's range if there is none.
    """

    def __init__(
        self, j: int, nodes: Sequence[Node], column: Column, rows: np.ndarray, layout: Layout
    ) -> None:
        some = layout.hidden[:, j]
        self._count = column.n_categories
        self._share = _GUIDED / layout.sizes[layout.group[:, j]][:, None]
        if self._count:
            return
        holes = layout.holes[some]
        factors = [
            (one, holes[:, one.family].sum(axis=1) == 1) for one in nodes if j in one.parents
        ]
        # The rows without such a child share one histogram.
        is_own = np.any([counts for _, counts in factors] or [~holes[:, j]], axis=0)
        kept = is_own.copy()
        kept[np.argmin(is_own)] = True
        self._place = np.zeros((len(rows), 1), dtype=int)
        places = kept.cumsum() - 1
        self._place[some, 0] = np.where(is_own, places, places[np.argmin(is_own)])
        factors = [(one, counts[kept]) for one, counts in factors]
        blanket = Blanket(j, column, factors, rows[some][kept], is_rough=True)
        self._histogram = blanket.histogram()

    def mixed(self, rows: np.ndarray, draws: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return the node's `draws` (n, S) in `rows` (n,), with some replaced by the guide's."""
        size = draws.shape[1]
        # Evenly spread levels leave no part of the guide without a draw.
        levels = (rng.permutation(size) + rng.random((len(rows), 1))) / size / self._share[rows]
        guided, result = levels < 1.0, draws.copy()
        if self._count:
            result[guided] = np.floor(levels[guided] * self._count)
        else:
            places = np.broadcast_to(self._place[rows], draws.shape)
            result[guided] = self._histogram.ppf(places[guided], levels[guided])
        return result

    def logpdf(self, rows: np.ndarray, values: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
        """Return the log-density of `mixed` at `values` (n, S), given the node's own."""
        share = self._share[rows]
        own = 1 / self._count if self._count else self._histogram.pdf(self._place[rows], values)
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log1p(-share) + log_prior, np.log(share * own))
