"""Marginal densities, draws, means and quantiles of rows with holes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pymc_csrbf.network.inference.enumeration import Enumeration, is_enumerable
from pymc_csrbf.network.inference.layout import Layout
from pymc_csrbf.network.inference.sampling import Effort, Sampler
from pymc_csrbf.network.nodes import Among, Node, Within
from pymc_csrbf.tables import Column

#: Rows are taken a few at a time, so that their draws hold about this many values.
_CHUNK_VALUES = 2**22


class _Solution(NamedTuple):
    """Some groups of some rows, solved.

    `cells` (d, n, draws) holds the sampled groups' draws, and `exact` the groups in `summed`.
    Each row has the log-density of its known cells and these groups, and its least ESS.
    """

    cells: np.ndarray
    exact: Enumeration
    summed: Layout
    log_density: np.ndarray
    ess: np.ndarray


@dataclass(frozen=True)
class Engine:
    """Inference for encoded rows (n, d), in which NaN is unknown.

    Small groups of holes are summed and integrated out, and the others are sampled. A row's
    effective sample size (ESS) is inf if it needed no weights, and 0 if it is impossible.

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
            result[index] = self._solve(part, layout).log_density
        return result

    def draws(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return draws (n, draws, d), and each row's log-density and ESS.

        An impossible row keeps NaN in its holes.
        """
        result = np.empty((len(rows), self.effort.draws, rows.shape[1]))
        log_density, ess = np.empty((2, len(rows)))
        for index, part, layout in self._chunks(rows, np.ones(len(rows), dtype=bool)):
            solution = self._solve(part, layout)
            possible = solution.ess > 0
            cells = self._drawn(solution, layout.barren & possible[:, None], self.effort.draws)
            cells[:, ~possible] = part[~possible].T[..., None]
            result[index] = cells.transpose(1, 2, 0)
            log_density[index], ess[index] = solution.log_density, solution.ess
        return result, log_density, ess

    def means(
        self, rows: np.ndarray, targets: Sequence[int]
    ) -> tuple[dict[int, np.ndarray], np.ndarray]:
        """Return, by target, its holes' means (n, 1) or probabilities (n, C); and each ESS."""
        widths = {j: self.columns[j].n_categories or 1 for j in targets}
        result = {j: np.full((len(rows), width), np.nan) for j, width in widths.items()}
        ess, asked = np.full(len(rows), np.inf), np.isin(np.arange(rows.shape[1]), targets)
        for index, part, layout in self._chunks(rows, np.isnan(rows[:, asked]).any(axis=1)):
            wanted = layout.holes & asked
            above = layout.above(wanted, self.nodes)
            solution = self._solve(part, layout.only(layout.touching(above | wanted)))
            ess[index], possible = solution.ess, solution.ess[:, None] > 0
            wanted, above = wanted & possible, above & possible
            cells = solution.cells[..., : self.effort.ess]
            if above.any():
                cells = self._drawn(solution, above & layout.barren, self.effort.ess)
            for node in (node for node in self.nodes if node.column in result):
                j, means = node.column, np.full((len(part), widths[node.column]), np.nan)
                barren, is_summed = wanted[:, j] & layout.barren[:, j], solution.summed.hidden[:, j]
                unsure = layout.holes[:, node.parents].any(axis=1)
                means[is_summed] = solution.exact.mean(j)
                means[barren & ~unsure] = self._mean(node, part[barren & ~unsure].T[..., None])
                means[barren & unsure] = self._mean(node, cells[:, barren & unsure])
                if (some := wanted[:, j] & ~barren & ~is_summed).any():
                    means[some] = self._sampled_mean(node, solution.cells[:, some], layout[some])
                result[j][index] = means
        return result, ess

    def quantiles(
        self, rows: np.ndarray, j: int, levels: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the quantiles (n, len(levels)) of a numeric column of holes, and each ESS."""
        result, ess = np.full((len(rows), len(levels)), np.nan), np.empty(len(rows))
        node = next(node for node in self.nodes if node.column == j)
        for index, part, layout in self._chunks(rows, np.ones(len(rows), dtype=bool)):
            wanted = layout.holes & (np.arange(rows.shape[1]) == j)
            above = layout.above(wanted, self.nodes)
            solution = self._solve(part, layout.only(layout.touching(above | wanted)))
            ess[index], possible = solution.ess, solution.ess > 0
            is_direct, is_alone = layout.barren[:, j] & ~above.any(axis=1), layout.alone[:, j]
            for own, distribution in node.distributions(part[is_direct & possible]):
                result[index[is_direct & possible][own]] = distribution.ppf(levels[:, None]).T
            if is_alone.any():
                cells = np.empty((*part.T.shape, len(levels)))
                solution.exact.fill(cells, np.tile(levels, (solution.summed.n_groups, 1)))
                result[index[is_alone]] = cells[j, is_alone]
            if (some := ~is_direct & ~is_alone & possible).any():
                barren = (above | wanted) & layout.barren & some[:, None]
                draws = self._drawn(solution, barren, self.effort.draws)[j, some]
                result[index[some]] = np.quantile(draws, levels, axis=1, method="inverted_cdf").T
        return result, ess

    @property
    def sampler(self) -> Sampler:
        """What draws from the nodes."""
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

    def _solve(self, rows: np.ndarray, layout: Layout) -> _Solution:
        is_exact = is_enumerable(layout, self.columns, 2 * self.effort.batch)
        is_exact &= layout.total(np.isin(np.arange(rows.shape[1]), list(self.regions))) == 0
        summed, sampled = layout.only(is_exact), layout.only(~is_exact)
        exact = Enumeration(self.nodes, self.columns, rows, summed)
        cells, log_sums, sizes = self.sampler.run(rows, sampled, self.effort)
        total = self._log_known(rows, layout) + np.bincount(sampled.rows, log_sums, len(rows))
        total += np.bincount(summed.rows, exact.log_total, len(rows))
        ess = np.where(total > -np.inf, np.inf, 0.0)
        np.minimum.at(ess, sampled.rows, sizes)
        return _Solution(cells, exact, summed, total, ess)

    def _log_known(self, rows: np.ndarray, layout: Layout) -> np.ndarray:
        """Return the sum over the nodes whose whole family is known, or -inf out of bounds."""
        lower, upper = np.transpose([column.bounds for column in self.columns])
        total = np.where(((rows < lower) | (rows > upper)).any(axis=1), -np.inf, 0.0)
        for node in self.nodes:
            some = ~layout.holes[:, node.family].any(axis=1)
            total[some] += node.logpdf(rows[some])
        return total

    def _drawn(self, solution: _Solution, barren: np.ndarray, size: int) -> np.ndarray:
        """Return `size` draws (d, n, size) of the solved groups and the `barren` holes (n, d)."""
        cells, n_groups = solution.cells[..., :size], solution.summed.n_groups
        levels = (np.arange(size) + self.rng.random((n_groups, 1))) / size
        solution.exact.fill(cells, self.rng.permuted(levels, axis=1))
        for node in self.nodes:
            if (some := barren[:, node.column]).any():
                given = _as_rows(cells if some.all() else cells[:, some])
                cells[node.column, some] = self.sampler.draw(node, given).reshape(-1, size)
        return cells

    def _mean(self, node: Node, cells: np.ndarray) -> np.ndarray:
        """Return the node's mean given its parents, averaged over their draws (d, n, S)."""
        with self.sampler.defined(node):
            means = node.mean(_as_rows(cells), self.columns[node.column].n_categories)
        return means.reshape(*cells.shape[1:], means.shape[1]).mean(axis=1)

    def _sampled_mean(self, node: Node, cells: np.ndarray, layout: Layout) -> np.ndarray:
        j, count = node.column, self.columns[node.column].n_categories
        if not count:
            return cells[j].mean(axis=1, keepdims=True)
        # Averaging probabilities, rather than counting draws, leaves none of them at 0.
        rows = _as_rows(cells[..., : self.effort.ess]).copy()
        logs = np.zeros((count, len(rows)))
        for one in (one for one in self.nodes if j in one.family):
            some = (layout.group[:, one.column] >= 0).repeat(self.effort.ess)
            given = rows[some]
            for code in range(count):
                given[:, j] = code
                logs[code, some] += one.logpdf(given)
        return softmax(logs, axis=0).reshape(count, cells.shape[1], -1).mean(axis=2).T


def _as_rows(cells: np.ndarray) -> np.ndarray:
    return cells.reshape(len(cells), -1).T
