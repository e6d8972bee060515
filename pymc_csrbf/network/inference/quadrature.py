"""Summing or integrating out one unknown column, in many rows at once."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from pymc_csrbf.network.nodes import Node
from pymc_csrbf.tables import Column

#: The first cells end at these quantiles of the node, and at these shares of its column's range.
_LEVELS = np.array([0.002, 0.1, 0.5, 0.9, 0.998])
_BEYOND = np.array([0.3, 1.5, 10.0, 1e2, 1e4])
_SHARES = np.r_[-_BEYOND, np.linspace(0, 1, 9), 1 + _BEYOND]
_POINTS = np.linspace(0, 1, 5)
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90
_SIMPSON = np.array([1, 4, 2, 4, 1]) / 12
#: A cell is halved while the two rules differ in it by this share of the row's integral.
_TOLERANCE = 2e-5
#: A cell that holds a peak is halved until the log-density varies less than this in it.
_PEAK_RANGE = 4.0
_MOST_HALVINGS = 30
#: A grid with more points than this in its column's range is integrated, not summed.
_MOST_POINTS = 200


@dataclass(frozen=True)
class Blanket:
    """The density of one column in some rows, up to each row's constant.

    Attributes
    ----------
    column : Column
    factors : sequence of (Node, (n,) ndarray of bool)
        The column's node, and then its children, each with the rows in which it counts.
    rows : (n, d) ndarray
    """

    column: Column
    factors: Sequence[tuple[Node, np.ndarray]]
    rows: np.ndarray

    def integrate(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's log-integral (n,), and its mean (n, 1) or probabilities (n, C)."""
        column, everyone = self.column, np.arange(len(self.rows))
        if column.categories is not None:
            logs = self._logpdf(everyone, np.arange(column.n_categories, dtype=float))
            total = logsumexp(logs, axis=1)
            return total, np.exp(logs - _finite(total)[:, None])
        if column.step and np.ptp(column.observed) <= _MOST_POINTS * column.step:
            points, widths = self._grid()
            pieces = [_piece(everyone, self._logpdf(everyone, points), points, widths)]
        else:
            pieces = self._cells()
            if column.atoms and not column.step:
                atoms = np.array(column.atoms)
                pieces.append(_piece(everyone, self._logpdf(everyone, atoms), atoms, 1.0))
        owner, log_mass, mean = map(np.concatenate, zip(*pieces, strict=True))
        total = self._total(owner, log_mass)
        shares = np.exp(log_mass - _finite(total)[owner])
        return total, np.bincount(owner, shares * mean, len(total))[:, None]

    def _logpdf(self, owner: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the log-density at `values` (m, k) or (k,) in the rows `owner` (m,)."""
        values = np.broadcast_to(values, (len(owner), values.shape[-1]))
        result, own = np.zeros(values.shape), self.factors[0][0].column
        for node, counts in self.factors:
            some = np.flatnonzero(counts[owner])
            cells = np.empty((self.rows.shape[1], len(some), values.shape[1]))
            for j in node.family:
                cells[j] = values[some] if j == own else self.rows[owner[some], j, None]
            result[some] += node.logpdf(cells.reshape(len(cells), -1).T).reshape(cells.shape[1:])
        return result

    def _grid(self) -> tuple[np.ndarray, np.ndarray]:
        """Return every grid point near the data and ever fewer beyond, and how many each is."""
        column, step = self.column, self.column.step or 1.0
        low, high = column.observed
        beyond = np.unique(np.round(1.1 ** np.arange(90)))
        steps = np.r_[
            -beyond, np.arange(round((high - low) / step) + 1), (high - low) / step + beyond
        ]
        points = np.unique(column.nearest_on_grid(np.clip(low + step * steps, *column.bounds)))
        gaps = np.diff(points, prepend=points[0] - step, append=points[-1] + step)
        return points, (gaps[1:] + gaps[:-1]) / (2 * step)

    def _cells(self) -> list[tuple[np.ndarray, ...]]:
        """Integrate by Boole's rule, halving the cells that hold an error or a narrow peak."""
        edges = self._edges()
        owner, position = np.nonzero(np.diff(edges) > 0)
        start, width = edges[owner, position], np.diff(edges)[owner, position]
        logs = self._smooth(owner, start, width, _POINTS)
        top, same = logs.max(axis=1), owner[1:] == owner[:-1]
        peak = np.r_[True, ~same | (top[1:] >= top[:-1] - 1e-6)]
        peak &= np.r_[~same | (top[:-1] >= top[1:] - 1e-6), True]
        pieces, settled = [], np.full(len(self.rows), -np.inf)
        for halvings in range(_MOST_HALVINGS + 1):
            points = start[:, None] + width[:, None] * _POINTS
            piece = _piece(owner, logs, points, width[:, None] * _BOOLE)
            total = np.logaddexp(settled, self._total(owner, piece[1]))
            top = logs.max(axis=1)
            shape = np.exp(logs - _finite(top)[:, None])
            error = np.abs(shape @ (_BOOLE - _SIMPSON)) / np.maximum(shape @ _BOOLE, 1e-300)
            split = error * np.exp(piece[1] - _finite(total)[owner]) > _TOLERANCE
            split |= peak & (top > logs.min(axis=1) + _PEAK_RANGE)
            split &= halvings < _MOST_HALVINGS
            pieces.append(tuple(part[~split] for part in piece))
            if not split.any():
                break
            settled = np.logaddexp(settled, self._total(*pieces[-1][:2]))
            owner, start, width, peak = owner[split], start[split], width[split], peak[split]
            nine = np.empty((len(owner), 9))
            nine[:, ::2] = logs[split]
            nine[:, 1::2] = self._smooth(owner, start, width, _POINTS[1:] - 0.125)
            logs = np.vstack([nine[:, :5], nine[:, 4:]])
            peak = np.tile(peak, 2) & (logs.max(axis=1) == np.tile(nine.max(axis=1), 2))
            owner, start = np.tile(owner, 2), np.r_[start, start + width / 2]
            width = np.tile(width / 2, 2)
        return pieces

    def _edges(self) -> np.ndarray:
        column, node = self.column, self.factors[0][0]
        low, high = column.observed
        shared = np.r_[low + (high - low) * _SHARES, column.atoms]
        quantiles = np.full((len(self.rows), len(_LEVELS)), low)
        for index, distribution in node.distributions(self.rows):
            # A row that no component reaches has no quantiles, and the shared edges serve.
            with suppress(ValueError):
                quantiles[index] = distribution.ppf(_LEVELS[:, None]).T
        edges = np.hstack([quantiles, np.tile(shared, (len(self.rows), 1))])
        if column.step:
            around = np.add.outer(column.atoms, [-column.step / 2, column.step / 2]).ravel()
            edges = np.hstack([edges, np.tile(around, (len(edges), 1))])
        margin = (column.step or 0.0) / 2
        return np.sort(edges.clip(column.bounds[0] - margin, column.bounds[1] + margin))

    def _smooth(
        self, owner: np.ndarray, start: np.ndarray, width: np.ndarray, at: np.ndarray
    ) -> np.ndarray:
        """Return the log-density within cells, keeping off their ends, where atoms may lie."""
        low, high = np.nextafter(start, np.inf), np.nextafter(start + width, -np.inf)
        values = start[:, None] + width[:, None] * at.clip(1e-9, 1 - 1e-9)
        values, column = values.clip(low[:, None], high[:, None]), self.column
        if column.step:
            values = column.nearest_on_grid(values.clip(*column.bounds))
            return self._logpdf(owner, values) - np.log(column.step)
        return np.where(np.isin(values, column.atoms), -np.inf, self._logpdf(owner, values))

    def _total(self, owner: np.ndarray, log_mass: np.ndarray) -> np.ndarray:
        top = np.full(len(self.rows), -np.inf)
        np.maximum.at(top, owner, log_mass)
        sums = np.bincount(owner, np.exp(log_mass - _finite(top)[owner]), len(top))
        return top + np.log(np.maximum(sums, 1.0))


def _piece(
    owner: np.ndarray, logs: np.ndarray, points: np.ndarray, weights: np.ndarray | float
) -> tuple[np.ndarray, ...]:
    """Return the rows, log-masses and means of sets of weighted points."""
    top = logs.max(axis=1)
    terms = np.exp(logs - _finite(top)[:, None]) * weights
    mass = np.maximum(terms.sum(axis=1), 1e-300)
    return owner, top + np.log(mass), (terms * points).sum(axis=1) / mass


def _finite(logs: np.ndarray) -> np.ndarray:
    return np.where(logs > -np.inf, logs, 0.0)
