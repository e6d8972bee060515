"""Members that share a kernel and their scales, whose slices one solver takes together."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logit

from pymc_csrbf.kernel import ABOVE, BELOW, LOOSELY, ONE_COPY, Copies
from pymc_csrbf.stats.rough import TOLERANCE, RoughCdf
from pymc_csrbf.stats.slices import SliceMixture
from pymc_csrbf.stats.transformed import Transformed
from pymc_csrbf.stats.warp import Member
from pymc_csrbf.stats.weighted import WeightedSlices

_MOST_STEPS = 200


class Pool:
    """Some of the `members`, at the positions `own`."""

    xp = np

    def __init__(self, members: Sequence[Member], own: list[int]) -> None:
        self.own, (_, first, self.warps) = own, members[own[0]]
        self.kernel, self.lower, self.upper = first.kernel, first.lower, first.upper
        self._mixtures = [members[j].density._mixture for j in own]

    @classmethod
    def of(cls, members: Sequence[Member]) -> list["Pool"]:
        """Share out all the members."""
        groups: dict[tuple, list[int]] = {}
        for j, (_, density, warps) in enumerate(members):
            groups.setdefault((density.kernel, warps, density.lower, density.upper), []).append(j)
        return [cls(members, own) for own in groups.values()]

    @cached_property
    def _merged(self) -> tuple[Copies, np.ndarray]:
        """The distinct components, since members share a cover; and their heights (M, S)."""
        centers = np.vstack([one.centers.repeat(len(one.widths), 0) for one in self._mixtures])
        d, sizes = centers.shape[1], [one.heights.size for one in self._mixtures]
        whitening = np.vstack(
            [
                (x.whitening.reshape(-1, 1, d * d) / x.widths[:, None]).reshape(-1, d * d)
                for x in self._mixtures
            ]
        )
        distinct, places = np.unique(np.hstack([centers, whitening]), axis=0, return_inverse=True)
        heights, owners = np.zeros((len(sizes), len(distinct))), np.arange(len(sizes)).repeat(sizes)
        values = np.concatenate([one.heights.ravel() for one in self._mixtures])
        np.add.at(heights, (owners, places.ravel()), values)
        geometry = distinct[:, :d].copy(), distinct[:, d:].reshape(-1, d, d).copy()
        return Copies(ONE_COPY, np.ones((len(distinct), 1)), *geometry), heights / distinct[:, -1]

    def slices(self, given: np.ndarray, factors: np.ndarray, count: int) -> WeightedSlices:
        """Weigh each member by its `factors` (M, e), and join the slices into `count` rows."""
        mixture, heights = self._merged
        leaf = SliceMixture(given, self.kernel, mixture, (self.lower, self.upper))
        _, mid, epsilon, depth = leaf.slices(np.arange(len(given)))
        heights, mid, depth = (x.reshape(count, -1) for x in (factors.T @ heights, mid, depth))
        return WeightedSlices(heights, mid, np.tile(epsilon, len(given) // count), depth)


class Leaves:
    """A pool's leaves. Each method returns a row of results for each, so they warp once."""

    xp = np

    def __init__(self, leaves: list[SliceMixture]) -> None:
        self.leaves, self.lower, self.upper = leaves, leaves[0].lower, leaves[0].upper

    def log_density(self, *arguments: Any) -> np.ndarray:
        """Return each leaf's."""
        return np.array([leaf.log_density(*arguments) for leaf in self.leaves])

    def log_between(self, *arguments: Any) -> np.ndarray:
        """Return each leaf's."""
        return np.array([leaf.log_between(*arguments) for leaf in self.leaves])

    def log_odds(self, *arguments: Any) -> np.ndarray:
        """Return each leaf's."""
        return np.array([leaf.log_odds(*arguments) for leaf in self.leaves])


def pooled_quantiles(
    parts: list[tuple[Transformed, WeightedSlices]],
    q: np.ndarray,
    from_above: bool,
    exact: Callable,
) -> np.ndarray:
    """Return the quantiles (t, n) of the sum of some pools' slices; NaN for an empty row.

    ``exact(rows, x)`` gives the log-odds in full precision, for where the closed form fails.
    """
    level = -logit(q.T) if from_above else logit(q.T)
    result = RoughCdf(parts).quantiles(level) if len(parts) > 1 else np.full(level.shape, np.nan)
    if not len(left := np.flatnonzero(np.isnan(result).any(axis=1))):
        return result.T
    # The quantile lies between those of the pools.
    found, mode, level = [], (ABOVE if from_above else BELOW) + LOOSELY, level[left]
    for scale, slices in parts:
        if len(left) < len(result):
            slices = WeightedSlices(*(x[left] if x.ndim > 1 else x for x in slices))
        pool = scale.inner
        z = slices.invert(pool.kernel, q[:, left], (pool.lower, pool.upper), mode)
        found.append(scale.from_inner(z).T)
    low, high, known = np.fmin.reduce(found), np.fmax.reduce(found), result[left]
    own = np.where(np.isnan(known), np.where(level == -np.inf, low, high), known)
    is_open = (low < high) & np.isfinite(level) & np.isnan(known)
    if len(rows := left[np.nonzero(is_open)[0]]):
        level = level[is_open]
        own[is_open] = _root(
            lambda at, x: exact(rows[at], x) - level[at], low[is_open], high[is_open]
        )
    result[left] = own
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
        active = (np.abs(f) > TOLERANCE) & ~is_last
    return result
