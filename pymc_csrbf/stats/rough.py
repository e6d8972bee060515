"""A mixture's CDF by the closed form alone: quick, and right in absolute terms.

It gives an average's quantiles in a few Newton steps, and a `Sketch`, which the CRPS integrates.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import expit, logit

from pymc_csrbf.kernel import cubic, interpolated_cdf, rough_bulk, rough_primitives
from pymc_csrbf.stats.transformed import Transformed
from pymc_csrbf.stats.tree import Node
from pymc_csrbf.stats.weighted import WeightedSlices

#: A quantile's log-odds are solved to this precision.
TOLERANCE = 1e-9
_MOST_STEPS = 30
#: A sketch halves a panel whose cubic errs, in area, by this share of the least possible CRPS. The
#: halves that it keeps err far less.
_SKETCH_ERROR = 4e-3
#: In spreads from the centre.
_FIRST_KNOTS = np.sinh([-2.2, -1.2, -0.4, 0.4, 1.2, 2.2])


class RoughCdf:
    """The distributions of n rows, each a sum of slices on one or more scales.

    Parameters
    ----------
    parts : sequence of (Transformed, WeightedSlices)
        A scale, whose inner node has the kernel, and its slices. Heights share their units.

    Attributes
    ----------
    error : (n,) ndarray
        The most by which the CDF is wrong; NaN for a row without mass.
    center, spread : (n,) ndarray
        Roughly where the values lie.
    """

    def __init__(self, parts: Sequence[tuple[Transformed, WeightedSlices]]) -> None:
        self._parts, rows, (first, _) = [], np.arange(len(parts[0][1].mid)), parts[0]
        self.lower, self.upper = first.lower, first.upper
        noise, self._start, self._total, center, spread = np.zeros((5, len(rows)))
        for scale, (heights, mid, epsilon, depth) in parts:
            leaf = scale.inner
            arrays = [*map(np.ascontiguousarray, (heights, mid, epsilon, np.sqrt(depth)))]
            self._parts.append((scale, arrays))
            start, end = (
                rough_primitives(leaf.kernel, np.full(len(rows), z), rows, *arrays)[0]
                for z in (leaf.lower, leaf.upper)
            )
            size, middle, width = rough_bulk(*arrays)
            middle = middle.clip(leaf.lower, leaf.upper)
            noise += leaf.kernel.rounding * size
            self._start += start
            self._total += (mass := (end - start).clip(0.0))
            with np.errstate(over="ignore", invalid="ignore"):
                low, x, high = scale.from_inner(middle + np.multiply.outer([-1, 0, 1], width))
                center, spread = center + mass * x, spread + mass * (high - low) / 2
        with np.errstate(divide="ignore", invalid="ignore"):
            self.error, self.center, self.spread = np.array([noise, center, spread]) / self._total

    def __call__(self, rows: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the CDF and the density at `x` (m,), which must lie in the domain."""
        mass, density = -self._start[rows], np.zeros(len(rows))
        for scale, arrays in self._parts:
            below, value = rough_primitives(scale.inner.kernel, scale.to_inner(x), rows, *arrays)
            mass += below
            density += value * np.exp(scale.warp.log_slope(x))
        return (mass / self._total[rows]).clip(0.0, 1.0), density / self._total[rows]

    def quantiles(self, level: np.ndarray) -> np.ndarray:
        """Return the x (n, t) at which the log-odds reach `level`; NaN where that is in doubt."""
        result = np.full(level.shape, np.nan)
        is_sound = self.error[:, None] < 10.0 * TOLERANCE * expit(-np.abs(level))
        rows, columns = np.nonzero(is_sound & (self.spread > 0)[:, None])
        level, center, longest = level[rows, columns], self.center[rows], 2 * self.spread[rows]
        low, high = np.full(len(rows), self.lower), np.full(len(rows), self.upper)
        x, before = center + 0.25 * longest * level, np.zeros(len(rows))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            x = np.where(x <= low, low + expit(level) * (center - low), x)
            x = np.where(x >= high, high - expit(-level) * (high - center), x)
            for _ in range(_MOST_STEPS):
                cdf, density = self(rows, x)
                excess = logit(cdf) - level
                low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
                step = excess * cdf * (1.0 - cdf) / density
                step = np.where(np.isfinite(step), step, np.copysign(np.inf, excess))
                x, size = x - step.clip(-longest, longest), np.abs(excess)
                is_newton = (np.abs(step) < longest) & (low <= x) & (x <= high)
                # Each step squares the error, so the last two tell how large the next will be.
                is_near = (size < TOLERANCE) | ((size < 1e-4) & (size**3 < TOLERANCE * before**2))
                # In a gap between components, rounding would decide.
                is_clear = self.error[rows] < 10.0 * TOLERANCE * density * self.spread[rows]
                is_solved = is_near & is_newton & is_clear
                result[rows[is_solved], columns[is_solved]] = x[is_solved]
                x = np.where((low < x) & (x < high), x, (low + high) / 2)
                state = rows, columns, level, x, low, high, 1.5 * longest, size * is_newton
                is_open = ~is_near & np.isfinite(x)
                rows, columns, level, x, low, high, longest, before = (y[is_open] for y in state)
                if not len(rows):
                    break
        return result

    def knots(self) -> np.ndarray | None:
        """Return the row, x, CDF and density (4, k) of a sketch's knots; None if in doubt."""
        ends = self._support()
        if not ((self.error < 1e-7) & (self.spread > 0) & np.isfinite(ends).all(axis=0)).all():
            return None

        def knots_at(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
            return np.array([rows, x, *self(rows, x)])

        x = (self.center + np.multiply.outer(_FIRST_KNOTS, self.spread)).clip(*ends)
        x = np.vstack([ends[0], x, ends[1]]).T
        first = knots_at(np.arange(len(x)).repeat(x.shape[1]), x.ravel()).reshape(4, *x.shape)
        found, left, right = [first.reshape(4, -1)], first[..., :-1], first[..., 1:]
        left, right = left[:, right[1] > left[1]], right[:, right[1] > left[1]]
        settled = np.zeros(len(x))
        while left.size:
            rows, length = left[0].astype(int), right[1] - left[1]
            center, spread = self.center[rows], self.spread[rows]
            # Far out the middle is geometric, since a cover reaches a million times as far.
            far = np.arcsinh((np.array([left[1], right[1]]) - center) / spread)
            place = (center + spread * np.sinh(far.mean(axis=0))).clip(left[1], right[1])
            found.append(middle := knots_at(rows, place))
            cdf, density = cubic(left[1:], right[1:], place)
            shorter = np.minimum(place - left[1], right[1] - place)
            error = np.abs(middle[2] - cdf) + 0.25 * shorter * np.abs(middle[3] - density)
            least = _least_score(left, middle) + _least_score(middle, right)
            allowed = _SKETCH_ERROR * (settled + np.bincount(rows, least, len(x)))[rows]
            is_poor = (error * length > allowed) & (error > 10 * self.error[rows]) & (shorter > 0)
            settled += np.bincount(rows, least * ~is_poor, len(x))
            left, middle, right = left[:, is_poor], middle[:, is_poor], right[:, is_poor]
            left, right = np.hstack([left, middle]), np.hstack([middle, right])
        return np.hstack(found)

    def _support(self) -> np.ndarray:
        """Return the least and greatest value (2, n) that any slice reaches."""
        ends = []
        for scale, (heights, mid, epsilon, reach) in self._parts:
            half = np.where((heights > 0) & (reach > 0), reach / epsilon, -np.inf)
            with np.errstate(over="ignore"):
                ends.append(scale.from_inner(np.array([(mid - half).min(1), (mid + half).max(1)])))
        return np.array([np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]])


def _least_score(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the least that the panels between these knots add to the CRPS of any value."""
    return (right[1] - left[1]) * np.minimum(left[2], 1.0 - right[2]) ** 2


class Sketch(Node):
    """Some rows' CDFs as cubics between the `knots` of a `RoughCdf`. It has only `log_odds`."""

    def __init__(self, knots: np.ndarray, bounds: tuple[float, float]) -> None:
        self.lower, self.upper = bounds
        self._knots = knots.T[np.lexsort(knots[1::-1])]

    @classmethod
    def of(
        cls, pieces: Iterable[tuple[np.ndarray, RoughCdf]], rows: np.ndarray
    ) -> tuple["Sketch", np.ndarray] | None:
        """Return what `Node.sketch` does, from some rows' numbers and CDFs; None if in doubt."""
        found = []
        for numbers, cdf in pieces:
            if (knots := cdf.knots()) is None:
                return None
            knots[0] = numbers[knots[0].astype(int)]
            found.append(knots)
        sketch = cls(np.hstack(found), (cdf.lower, cdf.upper))
        owners, places = sketch._knots.T[:2].copy()
        first, last = np.searchsorted(owners, rows), np.searchsorted(owners, rows + 1) - 1
        # A row with fewer knots repeats its last.
        return sketch, places[
            np.minimum(first + np.arange((last - first).max() + 1)[:, None], last)
        ]

    def log_odds(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return ``log(cdf / sf)``."""
        return logit(interpolated_cdf(self._knots, rows, x))

    def log_density(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Refuse."""
        raise NotImplementedError

    def log_between(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Refuse."""
        raise NotImplementedError
