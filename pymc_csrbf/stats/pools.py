"""Quantiles and quick CDFs of an average of mixtures whose targets lie on several scales."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from pymc_csrbf.kernel import ABOVE, BELOW, LOOSELY, quantiles, rough_masses
from pymc_csrbf.stats.sliced import Slices
from pymc_csrbf.stats.warp import Member

#: A quantile's log-odds are solved to this precision.
_TOLERANCE = 1e-9
_MOST_STEPS = 200


def invert(
    member: Member, slices: Slices, p: np.ndarray, mode: int, bounds: tuple[float, float]
) -> np.ndarray:
    """Solve for `p` (t, n) on a member's scale, and return the data's units; NaN if empty."""
    density = member.density
    ends = (np.full(len(slices.mid), end) for end in (density.lower, density.upper))
    z = quantiles(density.kernel, p.ravel(), *np.broadcast_arrays(*slices), *ends, mode)
    x = member.warps[0].inverse(z).clip(*bounds)
    x[z <= density.lower], x[z >= density.upper] = bounds
    return x.reshape(p.shape)


class Pools:
    """Some rows' slices, with one pool for each kernel and scale of the target.

    Parameters
    ----------
    pools : list of (Member, Slices)
        A member that stands for the pool, and its slices, all (n, S), weighed alike in every pool.
    bounds : (lower, upper)
    exact : callable
        ``exact(rows, x)`` gives the log-odds in full precision, for where the closed form fails.
    """

    def __init__(
        self, pools: list[tuple[Member, Slices]], bounds: tuple[float, float], exact: Callable
    ) -> None:
        self._pools, self._bounds, self._exact = pools, bounds, exact

    def _masses(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        masses = [
            rough_masses(one.kernel, warps[0].forward(x), rows, *slices, one.lower, one.upper)
            for (_, one, warps), slices in self._pools
        ]
        return np.sum(masses, axis=0)

    @cached_property
    def _totals_and_noise(self) -> tuple[np.ndarray, np.ndarray]:
        n = len(self._pools[0][1].mid)
        noise = [
            m.density.kernel.rounding * np.vecdot(s.heights, s.depth > 0) for m, s in self._pools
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
        found = [invert(*pool, q, mode, self._bounds).T for pool in self._pools]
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
