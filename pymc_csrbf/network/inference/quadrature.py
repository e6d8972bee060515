"""Integrating out one unknown numeric column, in many rows at once."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pymc_csrbf.network.inference.histogram import Histogram
from pymc_csrbf.network.nodes import Node, recorded
from pymc_csrbf.tables import Column

#: The first cells end at these quantiles of the node, and at these shares of its column's range.
_LEVELS = np.array([0.002, 0.1, 0.5, 0.9, 0.998])
_BEYOND = np.array([0.3, 1.5, 10.0, 1e2, 1e4])
_SHARES = np.r_[-_BEYOND, np.linspace(0, 1, 9), 1 + _BEYOND]
#: Each cell is evaluated at five points, which give Boole's rule and Simpson's.
_POINTS = np.linspace(0, 1, 5)
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON = np.array([1, 4, 2, 4, 1]) / 12
_MOST_HALVINGS = 30
#: A factor's CDF jumps in a cell if it changes by this much, mostly in one half.
_LEAST_JUMP = 0.004
#: A grid with more points than this in its column's range is integrated, not summed.
_MOST_POINTS = 200


class _Cells(NamedTuple):
    """Each cell's row, start and width (m,), and its log-density at `_POINTS` times its width."""

    owner: np.ndarray
    start: np.ndarray
    width: np.ndarray
    logs: np.ndarray

    def take(self, index: np.ndarray) -> "_Cells":
        return _Cells(*(part[index] for part in self))


@dataclass(frozen=True)
class Blanket:
    """The density of a numeric column in some rows, up to each row's constant.

    Attributes
    ----------
    position : int
    column : Column
    factors : sequence of (Node, (n,) ndarray of bool)
        The column's node and its children, each with the rows in which it counts.
    rows : (n, d) ndarray
    is_rough : bool
        Whether it is only for proposals: to two digits, not four, and near the training rows.
    """

    position: int
    column: Column
    factors: Sequence[tuple[Node, np.ndarray]]
    rows: np.ndarray
    is_rough: bool = False

    def integrate(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's log-integral (n,) and mean (n,)."""
        owner, start, width, logs = self._cells
        log_total, heights = normalised_by_row(owner, logs, _BOOLE, len(self.rows))
        moments = start * (heights @ _BOOLE) + width * (heights @ (_BOOLE * _POINTS))
        return log_total, np.bincount(owner, moments, len(self.rows))

    def histogram(self) -> Histogram:
        """Return the density, from the quartic through each cell's five points."""
        cells, parts = self._cells, 4 if self.is_rough else 16
        owner, start, width, logs = cells.take(np.lexsort((cells.width, cells.start, cells.owner)))
        ends = np.linspace(0, 1, parts + 1)
        integrals = np.diff(ends[:, None] ** np.arange(1, 6) / np.arange(1, 6), axis=0)
        rule = integrals @ np.linalg.inv(np.vander(_POINTS, increasing=True))
        heights = normalised_by_row(owner, logs, _BOOLE, len(self.rows))[1]
        shares = np.maximum(heights @ rule.T, 0.0)
        shares /= np.maximum(np.bincount(owner, shares.sum(axis=1)), 1e-300)[owner, None]
        starts = start[:, None] + width[:, None] * ends[:-1]
        return Histogram(
            owner.repeat(parts), starts.ravel(), (width / parts).repeat(parts), shares.ravel()
        )

    @cached_property
    def _cells(self) -> _Cells:
        column = self.column
        if column.step and np.ptp(column.observed) <= _MOST_POINTS * column.step:
            return self._grid_cells(column.step)
        parts = list(self._adaptive_cells())
        if column.atoms and not column.step:
            atoms = np.array(column.atoms)
            parts.append(self._flat_cells(atoms, atoms, np.zeros(len(atoms)), 0.0))
        return _Cells(*map(np.concatenate, zip(*parts, strict=True)))

    def _flat_cells(
        self,
        points: np.ndarray,
        start: np.ndarray,
        width: np.ndarray,
        log_counts: np.ndarray | float,
    ) -> _Cells:
        """Return the same cells in every row, each with its point's probability times a count."""
        n = len(self.rows)
        logs = self._logpdf(np.arange(n), np.tile(points, (n, 1))) + log_counts
        logs = logs.reshape(-1, 1).repeat(len(_POINTS), axis=1)
        return _Cells(np.arange(n).repeat(len(points)), np.tile(start, n), np.tile(width, n), logs)

    def _grid_cells(self, step: float) -> _Cells:
        """Return a cell for every grid point near the data, and ever wider ones beyond."""
        low, high = self.column.observed
        beyond = np.unique(np.round(1.1 ** np.arange(1 if self.is_rough else 90)))
        count = round((high - low) / step)
        steps = np.r_[-beyond, np.arange(count + 1), count + beyond]
        points = np.unique(recorded(self.column, low + step * steps))
        padded = np.r_[points[0] - step, points, points[-1] + step]
        ends = (padded[1:] + padded[:-1]) / 2
        return self._flat_cells(points, ends[:-1], np.diff(ends), np.log(np.diff(ends) / step))

    def _adaptive_cells(self) -> Iterator[_Cells]:
        """Halve each cell while the two rules differ in it by much of its row's integral."""
        n, (owner, start, width) = len(self.rows), self._first_cells()
        cells = _Cells(owner, start, width, self._log_heights(owner, start, width, _POINTS))
        tolerance, settled = 1e-2 if self.is_rough else 2e-5, np.full(n, -np.inf)
        for _ in range(_MOST_HALVINGS):
            log_open, heights = normalised_by_row(cells.owner, cells.logs, _BOOLE, n)
            share = np.exp(log_open - _finite(np.logaddexp(log_open, settled)))
            split = np.abs(heights @ (_BOOLE - _SIMPSON)) * share[cells.owner] > tolerance
            done, (owner, start, width, logs) = cells.take(~split), cells.take(split)
            yield done
            if not split.any():
                return
            settled = np.logaddexp(settled, normalised_by_row(done.owner, done.logs, _BOOLE, n)[0])
            nine = np.empty((len(owner), 9))
            nine[:, ::2] = logs
            nine[:, 1::2] = self._log_heights(owner, start, width, _POINTS[1:] - 0.125)
            halves = np.vstack([nine[:, :5], nine[:, 4:]]) - np.log(2.0)
            start = np.r_[start, start + width / 2]
            cells = _Cells(np.tile(owner, 2), start, np.tile(width / 2, 2), halves)
        yield cells

    def _first_cells(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the rows, starts and widths of cells that have an end on every peak."""
        column, n, (low, high) = self.column, len(self.rows), self.column.observed
        near = low - _BEYOND[0] * (high - low), high + _BEYOND[0] * (high - low)
        shared = np.r_[low + (high - low) * _SHARES, column.atoms]
        if column.grid is not None:
            shared = np.r_[shared, *column.grid.cells(*[np.array(column.atoms)] * 2)]
        edges = np.hstack([np.full((n, len(_LEVELS)), low), np.tile(shared, (n, 1))])
        for node, _ in self.factors:
            for index, own in node.distributions(self.rows) if node.column == self.position else ():
                # A row that no component reaches has no quantiles, and the shared edges serve.
                with suppress(ValueError):
                    edges[index, : len(_LEVELS)] = own.ppf(_LEVELS[:, None]).T
        edges = edges.clip(*near) if self.is_rough else edges
        edges = np.sort(edges.clip(*(column.bounds if column.grid is None else column.grid.domain)))
        owners, points = [np.arange(n).repeat(edges.shape[1])], [edges.ravel()]
        for node, counts in self.factors:
            if not node.is_categorical and counts.any():
                with suppress(ValueError):
                    for owner, point in self._jumps(
                        node, np.flatnonzero(counts), edges.clip(*near)
                    ):
                        owners.append(owner)
                        points.append(point)
        owner, point = np.concatenate(owners), np.concatenate(points)
        order = np.lexsort((point, owner))
        owner, point = owner[order], point[order]
        kept = (np.diff(owner) == 0) & (np.diff(point) > 0)
        return owner[1:][kept], point[:-1][kept], np.diff(point)[kept]

    def _jumps(
        self, node: Node, rows: np.ndarray, edges: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield rows, and in each a point on a narrow peak of one factor.

        The factor's density may show no sign of a peak between two points, but its CDF jumps
        there, and bisection finds the jump.
        """

        def cdf(owner: np.ndarray, values: np.ndarray) -> np.ndarray:
            return node.cdf(self._family(node, owner, recorded(self.column, values[:, None])))

        is_new = np.diff(edges[rows], prepend=-np.inf) > 0
        owner, points = rows[np.nonzero(is_new)[0]], edges[rows][is_new]
        levels, same = cdf(owner, points), np.diff(owner) == 0
        ends = np.array([points[:-1], points[1:], levels[:-1], levels[1:]])[:, same]
        owner = owner[1:][same]
        for depth in range(_MOST_HALVINGS):
            going = np.abs(ends[3] - ends[2]) > _LEAST_JUMP
            going &= ends[1] - ends[0] > (self.column.step or 0.0)
            if not going.any():
                return
            owner, (left, right, first, last) = owner[going], ends[:, going]
            middle = (left + right) / 2
            level = cdf(owner, middle)
            share = (level - first) / (last - first)
            found = np.abs(share - 0.5) < 0.25
            # The first two depths are among the cell's five points anyway.
            if depth > 1:
                yield owner[found], middle[found]
            ends = np.where(share > 0.5, [left, middle, first, level], [middle, right, level, last])
            owner, ends = owner[~found], ends[:, ~found]

    def _log_heights(
        self, owner: np.ndarray, start: np.ndarray, width: np.ndarray, at: np.ndarray
    ) -> np.ndarray:
        """Return the log of the density times the width, off the ends, where atoms may lie."""
        low, high = np.nextafter(start, np.inf), np.nextafter(start + width, -np.inf)
        values = start[:, None] + width[:, None] * at.clip(1e-9, 1 - 1e-9)
        values, column = values.clip(low[:, None], high[:, None]), self.column
        logs = self._logpdf(owner, recorded(column, values))
        logs += np.log(width / (column.step or 1.0))[:, None]
        return logs if column.step else np.where(np.isin(values, column.atoms), -np.inf, logs)

    def _logpdf(self, owner: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the log-density at `values` (m, k) in the rows `owner` (m,)."""
        result = np.zeros(values.shape)
        for node, counts in self.factors:
            some = np.flatnonzero(counts[owner])
            logs = node.logpdf(self._family(node, owner[some], values[some]))
            result[some] += logs.reshape(len(some), values.shape[1])
        return result

    def _family(self, node: Node, owner: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return a row for each of `values` (m, k), of which only the node's family is set."""
        cells = np.empty((self.rows.shape[1], *values.shape))
        for j in node.family:
            cells[j] = values if j == self.position else self.rows[owner, j, None]
        return cells.reshape(len(cells), -1).T


def normalised_by_row(
    owner: np.ndarray, logs: np.ndarray, weights: np.ndarray, n: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of each row's sum of ``exp(logs) @ weights`` (n,), and the terms over it."""
    top = np.full(n, -np.inf)
    np.maximum.at(top, owner, logs.max(axis=1))
    terms = np.exp(logs - _finite(top)[owner, None])
    sums = np.maximum(np.bincount(owner, terms @ weights, n), 1e-300)
    return top + np.log(sums), terms / sums[owner, None]


def _finite(logs: np.ndarray) -> np.ndarray:
    return np.where(logs > -np.inf, logs, 0.0)
