"""A continuous distribution rounded to a grid."""

import math

import numpy as np

from pymc_csrbf.kernel import gauss_legendre
from pymc_csrbf.stats.blend import Blend
from pymc_csrbf.stats.scalar import Scalar, pieces
from pymc_csrbf.tables import Column

#: A moment sums the cells between these two quantiles, but no more than so many.
_BULK = np.array([[1e-3], [0.5], [1.0 - 1e-3]])
_MOST_CELLS = 256
#: A quantile this near a cell's end, in cells, belongs to that cell.
_ROUNDING = 1e-7
_NODES, _WEIGHTS = gauss_legendre(6)


class OnGrid(Scalar):
    """Gives each point v of a `column`'s grid the probability of `blend` within v ± step / 2."""

    def __init__(self, blend: Blend, column: Column) -> None:
        self.shape, (self.lower, self.upper) = blend.shape, column.bounds
        self._blend, self._column = blend, column
        self._step, self._origin = float(column.step or 0.0), column.origin

    def _index(self, x: np.ndarray, rounding: np.ufunc = np.floor) -> np.ndarray:
        """Return the number of the grid's point at `x`, or else of the one below or above."""
        steps = (x - self._origin) / self._step
        return np.where(self._column.off_grid(x), rounding(steps), np.round(steps))

    def _point(self, index: np.ndarray) -> np.ndarray:
        points = self._column.nearest_on_grid(self._origin + self._step * index)
        return points.clip(self.lower, self.upper) + 0.0

    def _end(self, index: np.ndarray) -> np.ndarray:
        """Return the upper ends of cells. The outer ends are the domain's exactly."""
        ends = self._origin + self._step * (index + 0.5)
        ends = np.where(ends > self.upper, self._blend.upper, ends)
        return np.where(ends < self.lower, self._blend.lower, ends)

    def _log_between(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        first, last = self._index(lower, np.ceil), self._index(upper)
        return self._blend._log_between(rows, self._end(first - 1), self._end(last))

    def _log_density(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        return self._log_between(rows, x, x)

    def _log_odds(self, rows: np.ndarray, x: np.ndarray, rough: bool = False) -> np.ndarray:
        return self._blend._log_odds(rows, self._end(self._index(x)), rough)

    def _quantiles(self, rows: np.ndarray, q: np.ndarray, from_above: bool) -> np.ndarray:
        steps = (self._blend._quantiles(rows, q, from_above) - self._origin) / self._step
        is_least = q == float(from_above)
        return self._point(np.ceil(steps - 0.5 + np.where(is_least, _ROUNDING, -_ROUNDING)))

    def _draws(self, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        return self._point(
            np.round((self._blend._draws(rows, uniform) - self._origin) / self._step)
        )

    def _moments(self, order: int, origin: np.ndarray) -> np.ndarray:
        rows = np.arange(len(origin))
        first, middle, last = self._index(self._quantiles(rows, _BULK.repeat(len(rows), 1), False))
        first = np.maximum(first - 2, middle - _MOST_CELLS // 2)
        last = np.minimum(last + 2, first + _MOST_CELLS)
        below, above = self._end(first - 1), self._end(last)
        parts = [
            self._sum_cells(order, origin, first, last),
            self._integrate_cells(order, origin, np.full(len(rows), self._blend.lower), below),
            self._integrate_cells(order, origin, above, np.full(len(rows), self._blend.upper)),
        ]
        with np.errstate(invalid="ignore"):
            total = np.sum(parts, axis=0)
        return np.where(np.isnan(total), np.inf, total)

    def _sum_cells(
        self, order: int, origin: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> np.ndarray:
        result, counts = np.empty(len(origin)), (last - first + 1).astype(int)
        for piece in pieces(len(origin), int(counts.max(initial=1))):
            local, offset = np.nonzero(np.arange(counts[piece].max()) < counts[piece, None])
            rows = local + piece.start
            index = first[rows] + offset
            shares = np.exp(self._blend._log_between(rows, self._end(index - 1), self._end(index)))
            with np.errstate(over="ignore", invalid="ignore"):
                terms = shares * (self._point(index) - origin[rows]) ** order
            result[piece] = np.bincount(local, np.where(shares > 0, terms, 0.0))
        return result

    def _integrate_cells(
        self, order: int, origin: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """Stand an integral for the sum over many cells, with Sheppard's correction."""
        result = self._blend._partial_moments(order, origin, lower, upper)
        area, some = self._step**2 / 12, np.flatnonzero(lower < upper)
        with np.errstate(over="ignore", invalid="ignore"):
            if order >= 2:
                lesser = self._blend._partial_moments(order - 2, origin, lower, upper)
                result += area * math.comb(order, 2) * lesser
            for sign, ends in ((1.0, lower), (-1.0, upper)) if order else ():
                rows = some[np.isfinite(ends[some])]
                density = np.exp(self._blend._log_density(rows, ends[rows]))
                slope = order * (ends[rows] - origin[rows]) ** (order - 1)
                result[rows] += np.where(density > 0, sign * area * slope * density, 0.0)
        return result

    def _quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take every cell of a short panel, and interpolate between pairs in a long one."""
        edges = np.sort(edges, axis=0)
        first, last = self._index(edges[:-1], np.ceil)[:, None], self._index(edges[1:])[:, None]
        count, most = (last - first).clip(0), 2 * len(_NODES)
        spread = np.sqrt((count**2 - 3).clip(0))
        nodes = ((count - 1) / 2 + (_NODES[:, None] - 0.5) * spread).clip(0, (count - 1).clip(0))
        whole, part = np.divmod(nodes, 1.0)
        sampled = np.concatenate([whole, whole + 1], axis=1)
        shares = np.concatenate([1 - part, part], axis=1) * np.tile(_WEIGHTS, 2)[:, None] * count
        each = np.arange(most)[:, None]
        points = self._origin + self._step * (first + np.where(count > most, sampled, each))
        weights = self._step * np.where(count > most, shares, each < count)
        # An edge off the grid leaves a part of a cell at either end of its panel.
        start = np.minimum(self._origin + self._step * first, edges[1:, None])
        stop = np.maximum(self._origin + self._step * last, start)
        # The CDF is flat within a cell, so the middles keep clear of rounding at its ends.
        middles = [
            points + self._step / 2,
            (edges[:-1, None] + start) / 2,
            (stop + edges[1:, None]) / 2,
        ]
        lengths = [weights, start - edges[:-1, None], edges[1:, None] - stop]
        flat = (
            np.concatenate(parts, axis=1).reshape(-1, edges.shape[1])
            for parts in (middles, lengths)
        )
        return next(flat), next(flat).clip(0.0)
