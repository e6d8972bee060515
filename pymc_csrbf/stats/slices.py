"""The leaf of a scalar's tree: a mixture's slices at some rows, truncated and normalised."""

from functools import cached_property

import numpy as np

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.kernel import (
    ABOVE,
    BELOW,
    DRAW,
    Copies,
    Kernel,
    log_sums,
    slice_geometry,
)
from pymc_csrbf.stats.components import parts_of
from pymc_csrbf.stats.rough import RoughCdf, Sketch
from pymc_csrbf.stats.transformed import Transformed
from pymc_csrbf.stats.tree import Node, pieces
from pymc_csrbf.stats.warp import IDENTITY, Warp
from pymc_csrbf.stats.weighted import WeightedSlices


def undefined(is_empty: np.ndarray) -> ValueError:
    """Return the error for the rows that no component reaches."""
    return ValueError(
        f"given is outside every component in {describe_rows(is_empty)}: no component has "
        "mass between lower and upper there, so the conditional distribution is undefined."
    )


class SliceMixture(Node):
    """A mixture's distribution on `bounds` at each row of `given` (n, d - 1).

    Where no component reaches a row, every probability is 0. The CDF, quantiles and moments are
    then an error that names the row by its place in `shape`, or NaN if there is no `shape`.
    """

    def __init__(
        self,
        given: np.ndarray,
        kernel: Kernel,
        mixture: Copies,
        bounds: tuple[float, float],
        shape: tuple[int, ...] | None = None,
    ) -> None:
        self.given, self.kernel, self.mixture, self.shape = given, kernel, mixture, shape
        self.lower, self.upper = bounds

    @cached_property
    def log_normaliser(self) -> np.ndarray:
        """The log of each row's mass, -inf where it has none; shape (n,)."""
        return log_sums(self.kernel, self.given, self.mixture, [(self.lower, self.upper)]).logs[0]

    def _given_at(self, rows: np.ndarray) -> np.ndarray:
        return self.given[rows] if self.given.size else np.empty((len(rows), self.given.shape[1]))

    def _points(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.column_stack([self._given_at(rows), x]) if self.given.shape[1] else x[:, None]

    def _normalised(self, rows: np.ndarray, logs: np.ndarray) -> np.ndarray:
        masses = self.log_normaliser if len(self.given) == 1 else self.log_normaliser[rows]
        return np.subtract(logs, np.where(masses > -np.inf, masses, np.inf), out=logs)

    def _defined(self, result: np.ndarray) -> np.ndarray:
        if self.shape is not None and np.isnan(result).any():
            raise undefined((self.log_normaliser == -np.inf).reshape(self.shape))
        return result

    def log_density(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the log-density."""
        result = log_sums(self.kernel, self._points(rows, x), self.mixture).logs[0]
        if self.lower > -np.inf or self.upper < np.inf:
            result[(x < self.lower) | (x > self.upper)] = -np.inf
        return self._normalised(rows, result)

    def log_between(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log-probability of intervals."""
        ends = lower.clip(self.lower, self.upper), upper.clip(self.lower, self.upper)
        logs = log_sums(self.kernel, self._given_at(rows), self.mixture, [ends]).logs[0]
        return self._normalised(rows, logs)

    def log_odds(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return ``log(cdf / sf)``, which needs no normaliser."""
        x, given = x.clip(self.lower, self.upper), self._given_at(rows)
        sides = (self.lower, x), (x, self.upper)
        below, above = log_sums(self.kernel, given, self.mixture, sides).logs
        with np.errstate(invalid="ignore"):
            return self._defined(below - above)

    def sketch(self, rows: np.ndarray) -> tuple[Node, np.ndarray]:
        """Interpolate the CDF, where the closed form allows it."""
        distinct, bounds = np.unique(rows), (self.lower, self.upper)
        parts = [(Transformed(self, IDENTITY, bounds), self.slices(distinct))]
        return Sketch.of([(distinct, RoughCdf(parts))], rows) or super().sketch(rows)

    def slices(self, rows: np.ndarray) -> WeightedSlices:
        """Return the slices of every copy of every component."""
        widths, heights, centers, whitening = self.mixture
        epsilon = (whitening[:, -1, -1, None] / widths).ravel()
        if self.given.shape[1]:
            mid, depth = slice_geometry(self.given[rows], widths, centers, whitening)
        else:
            mid = np.tile(np.repeat(centers[:, 0], len(widths)), (len(rows), 1))
            depth = np.ones(mid.shape)
        return WeightedSlices(
            np.broadcast_to(heights.ravel() / epsilon, mid.shape), mid, epsilon, depth
        )

    def _invert(self, rows: np.ndarray, p: np.ndarray, mode: int) -> np.ndarray:
        result, bounds = np.empty(p.shape), (self.lower, self.upper)
        for piece in pieces(len(rows), self.mixture.heights.size):
            slices = self.slices(rows[piece])
            result[:, piece] = slices.invert(self.kernel, p[:, piece], bounds, mode)
        return self._defined(result)

    def quantiles(self, rows: np.ndarray, q: np.ndarray, from_above: bool) -> np.ndarray:
        """Return the quantiles."""
        return self._invert(rows, q, ABOVE if from_above else BELOW)

    def draws(self, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Pick a slice with each uniform number, and invert that slice alone."""
        return self._invert(rows, uniform, DRAW)

    def moments(
        self,
        rows: np.ndarray,
        order: int,
        origin: np.ndarray,
        ends: tuple | None = None,
        warp: Warp = IDENTITY,
    ) -> np.ndarray:
        """Integrate ``(warp.inverse(z) - origin)**order``; `ends` are values of z."""
        result, bounds = np.empty(len(rows)), (self.lower, self.upper)
        limits = np.clip(ends or bounds, *bounds)
        for piece in pieces(len(rows), self.mixture.heights.size):
            own = limits[:, piece] if ends else bounds
            result[piece] = self.slices(rows[piece]).moments(
                self.kernel, order, origin[piece], own, warp
            )
        if ends is None:
            return self._defined(result)
        shares = np.exp(self.log_between(rows, *limits))
        return shares * np.where((shares > 0) & ~np.isnan(result), result, 0.0)

    def component_shares(self, rows: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """Return each component's share (m, K) of the density at `x`, or of the probability."""
        if x is None:
            domain = [(self.lower, self.upper)]
            return parts_of(self.kernel, self._given_at(rows), self.mixture, domain)
        is_inside = (x >= self.lower) & (x <= self.upper)
        return parts_of(self.kernel, self._points(rows, x), self.mixture) * is_inside[:, None]
