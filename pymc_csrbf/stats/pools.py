"""Members that share a kernel and a scale, whose slices one solver takes together."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pymc_csrbf.kernel import ABOVE, BELOW, LOOSELY, rough_masses
from pymc_csrbf.stats.slices import SliceMixture, WeightedSlices
from pymc_csrbf.stats.transformed import Transformed
from pymc_csrbf.stats.tree import Node

#: A quantile's log-odds are solved to this precision.
_TOLERANCE = 1e-9
_MOST_STEPS = 200


class Pool(Node):
    """Leaves on one scale. Each method returns a row of results for each, so they warp once."""

    def __init__(self, leaves: list[SliceMixture]) -> None:
        self.leaves, first = leaves, leaves[0]
        self.kernel, self.lower, self.upper = first.kernel, first.lower, first.upper

    def log_density(self, *arguments: Any) -> np.ndarray:
        """Return each leaf's."""
        return np.array([leaf.log_density(*arguments) for leaf in self.leaves])

    def log_between(self, *arguments: Any) -> np.ndarray:
        """Return each leaf's."""
        return np.array([leaf.log_between(*arguments) for leaf in self.leaves])

    def log_odds(self, *arguments: Any) -> np.ndarray:  # type: ignore[override]
        """Return each leaf's."""
        return np.array([leaf.log_odds(*arguments) for leaf in self.leaves])

    def moments(self, *arguments: Any) -> np.ndarray:  # type: ignore[override]
        """Return each leaf's."""
        return np.array([leaf.moments(*arguments) for leaf in self.leaves])

    def slices(self, rows: np.ndarray, factors: np.ndarray, count: int) -> WeightedSlices:
        """Weigh each leaf by its `factors` (leaves, m), and join the slices into `count` rows."""
        parts: list[Any] = [leaf.slices(rows) for leaf in self.leaves]
        parts = [
            np.broadcast_arrays(*one._replace(heights=np.outer(factor, one.heights)))
            for one, factor in zip(parts, factors, strict=True)
        ]
        return WeightedSlices(*(np.hstack(x).reshape(count, -1) for x in zip(*parts, strict=True)))


class PooledSlices:
    """Quantiles and quick CDFs of an average, from some rows' slices on each of its scales.

    Parameters
    ----------
    pools : list of (Transformed, WeightedSlices)
        A transformed `Pool`, and its slices (n, S), whose heights are in the same units for all.
    exact : callable
        ``exact(rows, x)`` gives the log-odds in full precision, for where the closed form fails.
    """

    def __init__(self, pools: list[tuple[Transformed, WeightedSlices]], exact: Callable) -> None:
        self._pools, self._exact = pools, exact

    def _masses(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        total = np.zeros(len(rows))
        for node, slices in self._pools:
            pool, z = node.inner, node.warp.forward(x)
            total += rough_masses(pool.kernel, z, rows, *slices, pool.lower, pool.upper)
        return total

    @cached_property
    def _totals_and_noise(self) -> tuple[np.ndarray, np.ndarray]:
        n = len(self._pools[0][1].mid)
        noise = [
            x.inner.kernel.rounding * np.vecdot(s.heights, s.depth > 0) for x, s in self._pools
        ]
        return self._masses(np.arange(n), np.full(n, np.inf)), np.sum(noise, axis=0)

    def log_odds(self, rows: np.ndarray, x: np.ndarray, error: np.ndarray | float) -> np.ndarray:
        """Return ``log(cdf / sf)``, for a CDF that is right to within `error`."""
        total, noise = (one[rows] for one in self._totals_and_noise)
        odds, rough = np.empty(len(x)), noise < error * total
        odds[rough] = logit((self._masses(rows[rough], x[rough]) / total[rough]).clip(0.0, 1.0))
        odds[~rough] = self._exact(rows[~rough], x[~rough])
        return odds

    def quantiles(self, q: np.ndarray, from_above: bool) -> np.ndarray:
        """Return the quantiles (t, n), which lie between the pools'; NaN for an empty row."""
        mode = (ABOVE if from_above else BELOW) + LOOSELY
        found = [
            node.from_inner(slices.invert(pool.kernel, q, (pool.lower, pool.upper), mode)).T
            for node, slices in self._pools
            for pool in [node.inner]
        ]
        low, high = np.fmin.reduce(found), np.fmax.reduce(found)
        level = -logit(q.T) if from_above else logit(q.T)
        result, open_ = np.where(level == -np.inf, low, high), (low < high) & np.isfinite(level)
        rows, level = np.nonzero(open_)[0], level[open_]
        error = 10.0 * _TOLERANCE * expit(-np.abs(level))
        if len(rows):
            result[open_] = _root(
                lambda at, x: self.log_odds(rows[at], x, error[at]) - level[at],
                low[open_],
                high[open_],
            )
        return result.T


def _root(excess: Callable, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Find where increasing functions reach 0, by Anderson and Björck's false position.

    ``excess(index, x)`` evaluates the functions at some positions.
    """
    index = np.arange(len(low))
    old, new, f_old, f_new = low, high, excess(index, low), excess(index, high)
    result = np.where(f_old >= 0, low, high)
    active = (f_old < 0) & (f_new > 0)
    for step in range(_MOST_STEPS):
        index, old, new, f_old, f_new = (a[active] for a in (index, old, new, f_old, f_new))
        if not len(index):
            break
        with np.errstate(invalid="ignore", divide="ignore"):
            x = new - f_new * (new - old) / (f_new - f_old)
            is_inside = (x - old) * (x - new) < 0
            x = np.where(is_inside & (step < 8 or step % 2 == 0), x, (old + new) / 2)
            f, is_last = excess(index, x), (x == old) | (x == new)
            crossed, shrink = (f < 0) != (f_new < 0), 1.0 - f / f_new
        f_old = np.where(crossed, f_new, f_old * np.where(shrink > 0, shrink, 0.5))
        old, new, f_new = np.where(crossed, new, old), x, f
        result[index] = np.where(is_last, np.maximum(old, new), x)
        active = (np.abs(f) > _TOLERANCE) & ~is_last
    return result
