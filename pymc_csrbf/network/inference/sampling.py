"""Adaptive importance sampling of the hidden holes, each group with weights of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_csrbf.network.inference.layout import Layout
from pymc_csrbf.network.inference.proposal import Proposal, normalised
from pymc_csrbf.network.nodes import Among, Node, Within
from pymc_csrbf.tables import Column

#: After the first round the network itself still proposes this share, so that no mode is lost.
_DEFENSIVE = 0.25


@dataclass(frozen=True)
class Effort:
    """How hard to try, for each group.

    Attributes
    ----------
    draws : int
        The equally weighted draws to return.
    worth : int
        Rounds go on until the weighted draws are worth this many independent ones.
    batch, most : int
        The weighted draws in one round, and in all.
    """

    draws: int
    worth: int
    batch: int
    most: int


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
        log_sum = np.full(layout.n_groups, -np.inf)
        trust, worth = np.zeros((2, layout.n_groups))
        groups, index = np.arange(layout.n_groups), np.arange(len(rows))
        unfinished, spent = np.ones(len(groups), dtype=bool), 0
        cells = log_weights = np.empty(0)
        while unfinished.any() and spent < effort.most:
            layout, groups = layout.only(unfinished), groups[unfinished]
            busy = layout.hidden.any(axis=1)
            index = index[busy]
            layout = Layout(layout.holes[busy], layout.hidden[busy], layout.group[busy])
            proposal = None
            if spent:
                adapted = np.where(layout.hidden & self._adapts(), layout.group, -1)
                proposal = Proposal(cells[:, busy], log_weights[unfinished], adapted, self.columns)
            size = min(effort.batch, effort.most - spent)
            cells, log_weights = self._round(rows[index], layout, proposal, size)
            weights, log_total, effective = normalised(log_weights)
            # Rounds count by their effective size, so a poor proposal's few heavy weights do not
            # swamp the later ones.
            own = np.maximum(effective - 1.0, 1e-9)
            trust[groups] += own
            worth[groups] += effective
            log_sum[groups] = np.logaddexp(log_sum[groups], log_total + np.log(own / size))
            chosen = self._resample(weights, effort.draws)
            replaced = self.rng.random(chosen.shape) < (own / trust[groups])[:, None]
            if spent:
                replaced &= effective[:, None] > 0
                replaced |= (worth[groups] == effective)[:, None]
            for j in np.flatnonzero(layout.hidden.any(axis=0)).tolist():
                some = np.flatnonzero(layout.hidden[:, j])
                own_groups, places = layout.group[some, j], index[some]
                new = np.take_along_axis(cells[j, some], chosen[own_groups], axis=1)
                new = self._recorded(j, new)
                result[j, places] = np.where(replaced[own_groups], new, result[j, places])
            unfinished, spent = worth[groups] < effort.worth, spent + size
        return result, log_sum - np.log(trust), worth

    def draw(self, node: Node, rows: np.ndarray) -> np.ndarray:
        """Return a draw of a node in each of `rows` (n, d)."""
        try:
            return node.draw(rows, self.rng)
        except ValueError as error:
            raise self.undefined(node) from error

    def undefined(self, node: Node) -> ValueError:
        """Return the error for a node whose parents leave it without a distribution."""
        parents = ", ".join(repr(self.columns[j].name) for j in node.given)
        return ValueError(
            f"Cannot draw {self.columns[node.column].label}: its parents ({parents}) take values "
            "outside all of its components. Either a fixed value is far beyond the training rows, "
            "or the network was fitted with cover=False."
        )

    def _adapts(self) -> np.ndarray:
        """Tell which columns a `Proposal` can draw. The rest always come from their nodes."""
        return np.array([not x.atoms and j not in self.regions for j, x in enumerate(self.columns)])

    def _round(
        self, rows: np.ndarray, layout: Layout, proposal: Proposal | None, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return draws (d, n, `size`), and each group's log-weights (G, `size`)."""
        cells = np.repeat(rows.T[..., None], size, axis=2)
        forward = size if proposal is None else int(np.ceil(_DEFENSIVE * size))
        if proposal is not None:
            proposal.draw(cells[..., forward:], self.rng)
        log_weights, log_prior = np.zeros((2, layout.n_groups, size))
        adaptable = self._adapts()
        for node in self.nodes:
            j, groups, adapts = node.column, layout.group[:, node.column], adaptable[node.column]
            known = np.flatnonzero((groups >= 0) & ~layout.hidden[:, j])
            log_weights[groups[known]] += self._logpdf(node, cells, known)
            some = np.flatnonzero(layout.hidden[:, j])
            if j in self.regions:
                try:
                    given = self._family(node, cells, some)
                    values, log_mass = node.draw_within(given, self.regions[j], self.rng)
                except ValueError as error:
                    raise self.undefined(node) from error
                cells[j, some] = values.reshape(-1, size)
                log_weights[groups[some]] += log_mass.reshape(-1, size)
                continue
            count = forward if adapts else size
            values = self.draw(node, self._family(node, cells[..., :count], some))
            if adapts and (step := self.columns[j].step):
                # Spread over its cell, a grid's point can be proposed like any number.
                values += step * self.rng.uniform(-0.499, 0.499, len(values))
            cells[j, some, :count] = values.reshape(-1, count)
            if adapts and proposal is not None:
                log_prior[groups[some]] += self._log_prior(node, cells, some)
        if proposal is not None and forward < size:
            share = forward / size
            mixed = np.logaddexp(
                np.log(share) + log_prior, np.log1p(-share) + proposal.logpdf(cells)
            )
            log_weights += log_prior - mixed
        return cells, log_weights

    def _log_prior(self, node: Node, cells: np.ndarray, some: np.ndarray) -> np.ndarray:
        column, values = self.columns[node.column], cells[node.column, some]
        margin = (column.step or 0.0) / 2
        inside = (values >= column.bounds[0] - margin) & (values <= column.bounds[1] + margin)
        return np.where(inside, self._logpdf(node, cells, some) - np.log(column.step or 1), -np.inf)

    def _logpdf(self, node: Node, cells: np.ndarray, some: np.ndarray) -> np.ndarray:
        return node.logpdf(self._family(node, cells, some)).reshape(-1, cells.shape[2])

    def _family(self, node: Node, cells: np.ndarray, some: np.ndarray) -> np.ndarray:
        """Return the draws of some rows as rows (n * S, d), of which only the family is set."""
        result = np.empty((len(cells), len(some), cells.shape[2]))
        for j in node.family:
            result[j] = self._recorded(j, cells[j, some])
        return result.reshape(len(cells), -1).T

    def _recorded(self, j: int, values: np.ndarray) -> np.ndarray:
        """Return the values that proposed numbers stand for: in bounds, and on the grid."""
        return self.columns[j].nearest_on_grid(values.clip(*self.columns[j].bounds))

    def _resample(self, weights: np.ndarray, count: int) -> np.ndarray:
        """Return `count` positions for each group by systematic resampling, in random order."""
        (n_groups, size), offsets = weights.shape, np.arange(len(weights))[:, None]
        levels = (self.rng.random((n_groups, 1)) + np.arange(count)) / count
        cumulative = np.minimum(weights.cumsum(axis=1), 1.0) + offsets
        chosen = (
            np.searchsorted(cumulative.ravel(), levels + offsets, side="right") - size * offsets
        )
        return self.rng.permuted(chosen.clip(0, size - 1), axis=1)
