"""Marginal densities, draws and means of rows with holes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_csrbf.network.inference.layout import Layout
from pymc_csrbf.network.inference.quadrature import Blanket
from pymc_csrbf.network.inference.sampling import Effort, Sampler
from pymc_csrbf.network.nodes import Among, Node, Within
from pymc_csrbf.tables import Column

#: Rows are taken a few at a time, so that their draws hold about this many values.
_CHUNK_VALUES = 2**22
#: A mean given the other holes is averaged over at most this many draws of them.
_DRAWS_A_MEAN = 128


@dataclass(frozen=True)
class Engine:
    """Inference for encoded rows (n, d), in which NaN is unknown.

    A hole that is alone in its group is summed or integrated out; larger groups are sampled.

    Attributes
    ----------
    nodes, columns, rng, regions
        As in `Sampler`.
    effort : Effort
    """

    nodes: Sequence[Node]
    columns: Sequence[Column]
    rng: np.random.Generator
    effort: Effort
    regions: Mapping[int, Within | Among] = field(default_factory=dict)

    def log_marginal(self, rows: np.ndarray) -> np.ndarray:
        """Return the log-density of each row's known cells; shape (n,)."""
        result, complete = np.empty(len(rows)), ~np.isnan(rows).any(axis=1)
        result[complete] = sum(node.logpdf(rows[complete]) for node in self.nodes)
        for index, part, layout in self._chunks(rows, ~complete):
            total, alone = self._log_known(part, layout), layout.alone
            for node in self.nodes:
                if (some := alone[:, node.column]).any():
                    blanket = self._blanket(node, part[some], layout.group[some])
                    total[some] += blanket.integrate()[0]
            rest = layout.only(~layout.touching(alone))
            if rest.n_groups:
                log_sums = self._sampler.run(part, rest, self.effort)[1]
                total += np.bincount(rest.rows, log_sums, len(part))
            result[index] = total
        return result

    def draws(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return draws (n, draws, d), and each row's log-density and effective sample size.

        The size is inf where no weights were needed. An impossible row keeps NaN in its holes.
        """
        result = np.empty((len(rows), self.effort.draws, rows.shape[1]))
        log_density, worth = np.empty(len(rows)), np.full(len(rows), np.inf)
        for index, part, layout in self._chunks(rows, np.ones(len(rows), dtype=bool)):
            cells, log_sums, sizes = self._sampler.run(part, layout, self.effort)
            total = self._log_known(part, layout) + np.bincount(layout.rows, log_sums, len(part))
            np.minimum.at(worth, index[layout.rows], sizes)
            possible = total > -np.inf
            self._draw_barren(cells, layout.holes & ~layout.hidden & possible[:, None])
            cells[:, ~possible] = part[~possible].T[..., None]
            result[index], log_density[index] = cells.transpose(1, 2, 0), total
        return result, log_density, worth

    def means(
        self, rows: np.ndarray, targets: Sequence[int]
    ) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """Return, by target, its holes' means (n, 1) or probabilities (n, C); NaN elsewhere.

        Also return each row's effective sample size: inf if exact, and 0 if it is impossible.
        """
        widths = {j: self.columns[j].n_categories or 1 for j in targets}
        result = {j: np.full((len(rows), width), np.nan) for j, width in widths.items()}
        worth, asked = np.full(len(rows), np.inf), np.isin(np.arange(rows.shape[1]), targets)
        for index, part, layout in self._chunks(rows, np.isnan(rows[:, asked]).any(axis=1)):
            wanted = layout.holes & asked
            barren, exact = wanted & ~layout.hidden, wanted & layout.alone
            # The holes that must be drawn: those above a barren target, and larger groups'.
            above = np.zeros_like(wanted)
            for node in reversed(self.nodes):
                j = node.column
                passes = barren[:, j] | (above[:, j] & ~layout.hidden[:, j])
                above[:, node.parents] |= passes[:, None] & layout.holes[:, node.parents]
            sampled = layout.only(layout.touching(above | (wanted & ~exact)))
            cells, _, sizes = self._sampler.run(part, sampled, self.effort)
            own_worth = np.where(self._log_known(part, layout) > -np.inf, np.inf, 0.0)
            np.minimum.at(own_worth, sampled.rows, sizes)
            possible, few = own_worth > 0, cells[..., :_DRAWS_A_MEAN]
            self._draw_barren(few, above & ~layout.hidden & possible[:, None])
            for node in (node for node in self.nodes if node.column in result):
                j, means = node.column, np.full((len(part), widths[node.column]), np.nan)
                if (some := exact[:, j]).any():
                    blanket = self._blanket(node, part[some], layout.group[some])
                    log_total, means[some] = blanket.integrate()
                    own_worth[np.flatnonzero(some)[log_total == -np.inf]] = 0.0
                unsure = layout.holes[:, node.parents].any(axis=1)
                some = barren[:, j] & possible & ~unsure
                means[some] = self._mean(node, part[some].T[..., None])
                some = barren[:, j] & possible & unsure
                means[some] = self._mean(node, few[:, some])
                some = wanted[:, j] & possible & ~barren[:, j] & ~exact[:, j]
                means[some] = self._hidden_mean(node, cells[:, some], layout.group[some])
                result[j][index] = means
            worth[index] = own_worth
        return result, worth

    @property
    def _sampler(self) -> Sampler:
        return Sampler(self.nodes, self.columns, self.regions, self.rng)

    def _chunks(
        self, rows: np.ndarray, chosen: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Layout]]:
        width = max(len(self.columns), *(column.n_categories for column in self.columns), 8)
        length = max(_CHUNK_VALUES // (width * max(self.effort.batch, self.effort.draws, 256)), 1)
        positions = np.flatnonzero(chosen)
        for start in range(0, len(positions), length):
            index = positions[start : start + length]
            yield index, rows[index], Layout.of(self.nodes, np.isnan(rows[index]), self.regions)

    def _log_known(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        """Return the sum over the nodes whose whole family is known, or -inf out of bounds."""
        lower, upper = np.transpose([column.bounds for column in self.columns])
        total = np.where(((rows < lower) | (rows > upper)).any(axis=1), -np.inf, 0.0)
        for node in self.nodes:
            some = ~layout.holes[:, node.family].any(axis=1)
            total[some] += node.logpdf(rows[some])
        return total

    def _blanket(self, node: Node, rows: np.ndarray, group: np.ndarray) -> Blanket:
        children = [child for child in self.nodes if node.column in child.parents]
        factors = [(one, group[:, one.column] >= 0) for one in (node, *children)]
        return Blanket(self.columns[node.column], factors, rows)

    def _draw_barren(self, cells: np.ndarray, barren: np.ndarray) -> None:
        for node in self.nodes:
            if (some := barren[:, node.column]).any():
                given = _as_rows(cells if some.all() else cells[:, some])
                values = self._sampler.draw(node, given)
                cells[node.column, some] = values.reshape(-1, cells.shape[2])

    def _mean(self, node: Node, cells: np.ndarray) -> np.ndarray:
        """Return the node's mean given its parents, averaged over their draws (d, n, S)."""
        try:
            means = node.mean(_as_rows(cells), self.columns[node.column].n_categories)
        except ValueError as error:
            raise self._sampler.undefined(node) from error
        return means.reshape(*cells.shape[1:], means.shape[1]).mean(axis=1)

    def _hidden_mean(self, node: Node, cells: np.ndarray, group: np.ndarray) -> np.ndarray:
        count = self.columns[node.column].n_categories
        if not count:
            return cells[node.column].mean(axis=1, keepdims=True)
        # Averaging probabilities, rather than counting draws, leaves none of them at 0.
        cells = cells[..., :_DRAWS_A_MEAN]
        blanket = self._blanket(node, _as_rows(cells), group.repeat(cells.shape[2], axis=0))
        return blanket.integrate()[1].reshape(*cells.shape[1:], count).mean(axis=1)


def _as_rows(cells: np.ndarray) -> np.ndarray:
    return cells.reshape(len(cells), -1).T
