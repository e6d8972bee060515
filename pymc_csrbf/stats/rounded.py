"""A continuous distribution rounded to a grid."""

import math
from typing import Any

import numpy as np

from pymc_csrbf.stats.tree import PANEL_RULE, Node, clipped, overflowed, pieces
from pymc_csrbf.tables import Grid, is_equal

#: A moment sums the cells between the outer two of these quantiles, up to `_MOST_CELLS` of them.
_BULK = np.array([[1e-3], [0.5], [1.0 - 1e-3]])
_MOST_CELLS = 256
#: A quantile this near a cell's end, in steps, belongs to that cell.
_ROUNDING = 1e-7


class Rounded(Node):
    """Gives each point of `grid` the probability of its cell under `inner`, on `Grid.domain`."""

    def __init__(self, inner: Node, grid: Grid) -> None:
        self.inner, self.grid = inner, grid
        self.xp, self.lower, self.upper = inner.xp, grid.lower, grid.upper

    def _point(self, index: Any) -> Any:
        # Adding 0 turns -0.0 into 0.0.
        return clipped(self.grid.point(index, self.xp), self.lower, self.upper, self.xp) + 0.0

    def log_density(self, rows: Any, x: Any) -> Any:
        """Return the log-probability of each point: -inf off the grid."""
        return self.log_between(rows, x, x)

    def log_between(self, rows: Any, lower: Any, upper: Any) -> Any:
        """Return the log-probability of the points in closed intervals."""
        return self.inner.log_between(rows, *self.grid.cells(lower, upper, self.xp))

    def log_odds(self, rows: Any, x: Any) -> Any:
        """Return ``log(cdf / sf)``."""
        end = self.grid.cell_end(self.grid.index(x, self.xp), self.xp)
        return self.inner.log_odds(rows, end)

    def quantiles(self, rows: Any, q: Any, from_above: bool) -> Any:
        """Return the points whose cells hold the inner quantiles."""
        steps = self.grid.steps(self.inner.quantiles(rows, q, from_above))
        slack = self.xp.where(is_equal(q, float(from_above)), _ROUNDING, -_ROUNDING)
        return self._point(self.xp.ceil(steps - 0.5 + slack))

    def draws(self, rows: Any, uniform: Any) -> Any:
        """Round the inner draws."""
        return self._point(self.xp.round(self.grid.steps(self.inner.draws(rows, uniform))))

    def moments(
        self, rows: np.ndarray, order: int, origin: np.ndarray, ends: tuple | None = None
    ) -> np.ndarray:
        """Sum over the cells of the bulk, and integrate over those to either side of it."""
        grid, everything = self.grid, np.full((2, len(rows)), [[-np.inf], [np.inf]])
        lower, upper = everything if ends is None else ends
        least, greatest = grid.index(lower, above=True), grid.index(upper)
        first, middle, last = grid.index(self.quantiles(rows, _BULK.repeat(len(rows), 1), False))
        first = np.maximum(first - 2, middle - _MOST_CELLS // 2).clip(least, greatest + 1)
        # An interval that starts beyond the bulk still has most of its probability at its start.
        last = np.where(first > last, np.inf, last + 2)
        last = np.minimum(np.minimum(last, first + _MOST_CELLS), greatest)
        edges = [grid.cell_end(index) for index in (least - 1, first - 1, last, greatest)]
        with np.errstate(invalid="ignore"):
            total = self._sum_cells(rows, order, origin, first, last)
            for side in (edges[:2], edges[2:]):
                total += self._integrate_cells(rows, order, origin, *side)
        return overflowed(total)

    def _sum_cells(
        self, rows: np.ndarray, order: int, origin: np.ndarray, first: np.ndarray, last: np.ndarray
    ) -> np.ndarray:
        result, counts = np.zeros(len(rows)), (last - first + 1).astype(int)
        for piece in pieces(len(rows), int(counts.max(initial=1))):
            local, offset = np.nonzero(np.arange(counts[piece].max()) < counts[piece, None])
            own = local + piece.start
            index = first[own] + offset
            cells = self.grid.cell_end(index - 1), self.grid.cell_end(index)
            shares = np.exp(self.inner.log_between(rows[own], *cells))
            with np.errstate(over="ignore", invalid="ignore"):
                terms = np.where(
                    shares > 0, shares * (self._point(index) - origin[own]) ** order, 0
                )
            result[piece] = np.bincount(local, terms, len(counts[piece]))
        return result

    def _integrate_cells(
        self, rows: np.ndarray, order: int, origin: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """Replace the sum over many cells by an integral, with Sheppard's correction."""
        result = self.inner.moments(rows, order, origin, (lower, upper))
        variance, some = self.grid.step**2 / 12, np.flatnonzero(lower < upper)
        with np.errstate(over="ignore", invalid="ignore"):
            if order >= 2:
                lesser = self.inner.moments(rows, order - 2, origin, (lower, upper))
                result += variance * math.comb(order, 2) * lesser
            for sign, ends in ((1.0, lower), (-1.0, upper)) if order else ():
                own = some[np.isfinite(ends[some])]
                density = np.exp(self.inner.log_density(rows[own], ends[own]))
                slope = order * (ends[own] - origin[own]) ** (order - 1)
                result[own] += np.where(density > 0, sign * variance * slope * density, 0.0)
        return result

    def sketch(self, rows: np.ndarray) -> tuple[Node, np.ndarray]:
        """Round the inner sketch."""
        inner, edges = self.inner.sketch(rows)
        return self.around(inner), self._point(np.round(self.grid.steps(edges)))

    def quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take every cell of a short panel, and interpolate between pairs in a long one."""
        edges, grid, (nodes, weights) = np.sort(edges, axis=0), self.grid, PANEL_RULE
        first, last = grid.index(edges[:-1], above=True)[:, None], grid.index(edges[1:])[:, None]
        count, most = (last - first).clip(0), 2 * len(nodes)
        spread = np.sqrt((count**2 - 3).clip(0))
        nodes = ((count - 1) / 2 + (nodes[:, None] - 0.5) * spread).clip(0, (count - 1).clip(0))
        whole, part = np.divmod(nodes, 1.0)
        sampled = np.concatenate([whole, whole + 1], axis=1)
        shares = np.concatenate([1 - part, part], axis=1) * np.tile(weights, 2)[:, None] * count
        each = np.arange(most)[:, None]
        points = grid.origin + grid.step * (first + np.where(count > most, sampled, each))
        weights = grid.step * np.where(count > most, shares, each < count)
        # An edge off the grid leaves part of a step at either end of its panel.
        start = np.minimum(grid.origin + grid.step * first, edges[1:, None])
        stop = np.maximum(grid.origin + grid.step * last, start)
        # The CDF is flat between two points, so its middle there is safe from rounding.
        middles = (
            points + grid.step / 2,
            (edges[:-1, None] + start) / 2,
            (stop + edges[1:, None]) / 2,
        )
        lengths = weights, start - edges[:-1, None], edges[1:, None] - stop
        points, weights = (
            np.concatenate(parts, axis=1).reshape(-1, edges.shape[1])
            for parts in (middles, lengths)
        )
        return points, weights.clip(0.0)
