"""Adaptive importance sampling of the hidden holes, each group with weights of its own."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pymc_csrbf.network.inference.guides import Guide
from pymc_csrbf.network.inference.layout import Layout
from pymc_csrbf.network.inference.proposal import Proposal, normalised
from pymc_csrbf.network.nodes import Among, Node, Within, recorded
from pymc_csrbf.tables import Column

#: After the first round the network itself still proposes this share, so that no mode is lost.
_DEFENSIVE = 0.25
#: While even the best draw leaves a known value this far in its node's tail, a mode may have been
#: missed, however equal the weights are. Sampling then goes on for up to this many rounds.
_TAIL, _SEARCH_ROUNDS = 0.003, 8


@dataclass(frozen=True)
class Effort:
    """How hard to try, for each group.

    Attributes
    ----------
    draws : int
        The equally weighted draws to return.
    ess : int
        Rounds go on until the weighted draws have this effective sample size.
    batch, most : int
        The weighted draws in one round, and in all.
    """

    draws: int
    ess: int
    batch: int
    most: int


class _Pool:
    """Each group's average over its rounds of the mean weight, and their effective sample size.

    A round counts by its own effective size, so that the first, poor proposals add little noise.
    But it never counts less than an earlier one: its few heavy weights may be a new mode.
    """

    def __init__(self, n_groups: int) -> None:
        self._weight, self._total, self.ess = np.zeros((3, n_groups))
        self._log_sum = np.full(n_groups, -np.inf)

    @property
    def log_mean(self) -> np.ndarray:
        return self._log_sum - np.log(self._total)

    def add(self, groups: np.ndarray, log_mean: np.ndarray, ess: np.ndarray) -> np.ndarray:
        """Add a round of some groups, and return its share of each one's posterior so far."""
        self._weight[groups] = weight = np.maximum(self._weight[groups], ess - 1.0).clip(1e-9)
        self._total[groups] += weight
        log_term = log_mean + np.log(weight)
        self._log_sum[groups] = log_sum = np.logaddexp(self._log_sum[groups], log_term)
        possible = log_sum > -np.inf
        share = np.exp(log_term - np.where(possible, log_sum, 0.0))
        variance = share**2 / ess.clip(1.0) + (1.0 - share) ** 2 / self.ess[groups].clip(1.0)
        self.ess[groups] = possible / variance
        return share


@dataclass(frozen=True)
class Sampler:
    """Draws from a network given the cells that are known.

    Attributes
    ----------
    nodes : sequence of Node
        Parents come before their children. A column without a node is fixed.
    columns : sequence of Column
    regions : mapping
        By column, a range or a list of categories that holds in every row.
    rng : Generator
    """

    nodes: Sequence[Node]
    columns: Sequence[Column]
    regions: Mapping[int, Within | Among]
    rng: np.random.Generator

    def run(
        self, rows: np.ndarray, layout: Layout, effort: Effort
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return `rows` with draws of the hidden holes (d, n, draws).

        Also return each group's log-integral (G,) and effective sample size (G,).
        """
        result = np.repeat(rows.T[..., None], effort.draws, axis=2)
        pool = _Pool(layout.n_groups)
        groups, index = np.arange(layout.n_groups), np.arange(len(rows))
        guides = {
            j: Guide(j, self.nodes, self.columns[j], rows, layout)
            for j in np.flatnonzero(layout.hidden.any(axis=0) & self._adapts()).tolist()
        }
        unfinished, spent = np.ones(len(groups), dtype=bool), 0
        is_explained, cells, log_weights = ~unfinished, np.empty(0), np.empty(0)
        while unfinished.any() and spent < effort.most:
            layout, groups = layout.only(unfinished), groups[unfinished]
            busy = layout.hidden.any(axis=1)
            index, layout, proposal = index[busy], layout[busy], None
            if spent:
                adapted = np.where(layout.hidden & self._adapts(), layout.group, -1)
                proposal = Proposal(cells[:, busy], log_weights[unfinished], adapted, self.columns)
            size = min(effort.batch, effort.most - spent)
            cells, log_weights = self._round(rows, index, layout, guides, proposal, size)
            weights, log_total, ess = normalised(log_weights)
            share = pool.add(groups, log_total - np.log(size), ess)
            chosen = self._resample(weights, effort.draws)
            replaced = self.rng.random(chosen.shape) < share[:, None]
            for j in np.flatnonzero(layout.hidden.any(axis=0)).tolist():
                some = np.flatnonzero(layout.hidden[:, j])
                own, places = layout.group[some, j], index[some]
                new = recorded(self.columns[j], np.take_along_axis(cells[j, some], chosen[own], 1))
                result[j, places] = np.where(replaced[own], new, result[j, places])
            spent += size
            if spent < _SEARCH_ROUNDS * effort.batch:
                is_explained[groups] |= self._explains(cells, weights, layout)
            else:
                is_explained[:] = True
            unfinished = (pool.ess[groups] < effort.ess) | ~is_explained[groups]
        return result, pool.log_mean, pool.ess

    def draw(self, node: Node, rows: np.ndarray) -> np.ndarray:
        """Return a draw of a node in each of `rows` (n, d)."""
        with self.defined(node):
            return node.draw(rows, self.rng)

    @contextmanager
    def defined(self, node: Node) -> Iterator[None]:
        """Name the cause if a node's parents leave it without a distribution."""
        try:
            yield
        except ValueError as error:
            parents = ", ".join(repr(self.columns[j].name) for j in node.given)
            raise ValueError(
                f"Cannot draw {self.columns[node.column].label}: its parents ({parents}) take "
                "values outside all of its components. Either a fixed value is far beyond the "
                "training rows, or the network was fitted with cover=False."
            ) from error

    def _adapts(self) -> np.ndarray:
        """Tell which columns have guides and proposals. The rest always come from their nodes."""
        return np.array([not x.atoms and j not in self.regions for j, x in enumerate(self.columns)])

    def _explains(self, cells: np.ndarray, weights: np.ndarray, layout: Layout) -> np.ndarray:
        """Tell whether each group's best draw keeps all its known values out of the far tails."""
        best, result = weights.argmax(axis=1), weights.any(axis=1)
        for node in (node for node in self.nodes if not node.is_categorical):
            groups = layout.group[:, node.column]
            some = np.flatnonzero((groups >= 0) & ~layout.holes[:, node.column])
            some = some[result[groups[some]]]
            draws = cells[:, some, best[groups[some]], None]
            below, at, _ = node.ranks(self._family(node, draws, np.arange(len(some))))
            result[groups[some]] = (below + at > _TAIL) & (below < 1 - _TAIL)
        return result

    def _round(
        self,
        rows: np.ndarray,
        index: np.ndarray,
        layout: Layout,
        guides: Mapping[int, Guide],
        proposal: Proposal | None,
        size: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return draws (d, n, `size`) of ``rows[index]``, and the groups' log-weights (G, `size`).

        Some draws run forward through the nodes and their guides; the rest are the proposal's.
        """
        cells = np.repeat(rows[index].T[..., None], size, axis=2)
        forward = size if proposal is None else int(np.ceil(_DEFENSIVE * size))
        if proposal is not None:
            proposal.draw(cells[..., forward:], self.rng)
        log_weights, log_proposed = np.zeros((2, layout.n_groups, size))
        for node in self.nodes:
            j, groups = node.column, layout.group[:, node.column]
            known = np.flatnonzero((groups >= 0) & ~layout.hidden[:, j])
            log_weights[groups[known]] += self._logpdf(node, cells, known)
            some = np.flatnonzero(layout.hidden[:, j])
            if not len(some):
                continue
            if j in self.regions:
                with self.defined(node):
                    given = self._family(node, cells, some)
                    values, log_mass = node.draw_within(given, self.regions[j], self.rng)
                cells[j, some] = values.reshape(-1, size)
                log_weights[groups[some]] += log_mass.reshape(-1, size)
                continue
            count = forward if j in guides else size
            values = self.draw(node, self._family(node, cells[..., :count], some))
            if j not in guides:
                cells[j, some] = values.reshape(-1, size)
                continue
            if step := self.columns[j].step:
                # Spread over its cell, a grid's point can be proposed like any number.
                values += step * self.rng.uniform(-0.499, 0.499, len(values))
            guide, own, values = guides[j], index[some], values.reshape(-1, count)
            cells[j, some, :count] = guide.mixed(own, values, self.rng)
            log_prior = self._log_prior(node, cells, some)
            # A draw of weight 0 still needs a value from which its children can be drawn.
            is_possible = log_prior[:, :count] > -np.inf
            cells[j, some, :count] = np.where(is_possible, cells[j, some, :count], values)
            log_weights[groups[some]] += log_prior
            log_proposed[groups[some]] += guide.logpdf(own, cells[j, some], log_prior)
        if proposal is not None and forward < size:
            share = forward / size
            log_proposed = np.logaddexp(
                np.log(share) + log_proposed, np.log1p(-share) + proposal.logpdf(cells)
            )
        return cells, log_weights - np.where(log_weights > -np.inf, log_proposed, 0.0)

    def _log_prior(self, node: Node, cells: np.ndarray, some: np.ndarray) -> np.ndarray:
        column, values = self.columns[node.column], cells[node.column, some]
        lower, upper = column.bounds if column.grid is None else column.grid.domain
        inside = (values >= lower) & (values <= upper)
        return np.where(inside, self._logpdf(node, cells, some) - np.log(column.step or 1), -np.inf)

    def _logpdf(self, node: Node, cells: np.ndarray, some: np.ndarray) -> np.ndarray:
        return node.logpdf(self._family(node, cells, some)).reshape(-1, cells.shape[2])

    def _family(self, node: Node, cells: np.ndarray, some: np.ndarray) -> np.ndarray:
        """Return the draws of some rows as rows (n * S, d), of which only the family is set."""
        result = np.empty((len(cells), len(some), cells.shape[2]))
        for j in node.family:
            result[j] = recorded(self.columns[j], cells[j, some])
        return result.reshape(len(cells), -1).T

    def _resample(self, weights: np.ndarray, count: int) -> np.ndarray:
        """Return `count` positions for each group by systematic resampling, in random order."""
        (n_groups, size), offsets = weights.shape, np.arange(len(weights))[:, None]
        levels = (self.rng.random((n_groups, 1)) + np.arange(count)) / count
        cumulative = np.minimum(weights.cumsum(axis=1), 1.0) + offsets
        chosen = (
            np.searchsorted(cumulative.ravel(), levels + offsets, side="right") - size * offsets
        )
        return self.rng.permuted(chosen.clip(0, size - 1), axis=1)
