"""A mixture's slices at some rows: the distributions of univariate and conditional mixtures."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.kernel import (
    ABOVE,
    BELOW,
    DRAW,
    ROUGH,
    Copies,
    Kernel,
    log_sums,
    moments,
    quantiles,
    slice_geometry,
)
from pymc_csrbf.stats.components import parts_of, responsibilities
from pymc_csrbf.stats.scalar import Scalar, pieces


class Slices(NamedTuple):
    """Some rows' slices: `epsilon` is (S,), the rest (n, S). `heights` weigh whitened masses."""

    heights: np.ndarray
    mid: np.ndarray
    epsilon: np.ndarray
    depth: np.ndarray


class SliceMixture(Scalar):
    """Distributions whose quantiles, draws and moments come from each row's list of slices."""

    kernel: Kernel

    @property
    def _log_normaliser(self) -> np.ndarray:
        """The log of each row's mass, -inf where it has none; shape `shape`."""
        raise NotImplementedError

    def _slices(self, rows: np.ndarray) -> Iterator[tuple[slice | np.ndarray, Slices]]:
        """Yield positions among `rows`, and their slices, a piece at a time."""
        raise NotImplementedError

    def _require_mass(self) -> None:
        empty = self._log_normaliser == -np.inf
        if empty.any():
            raise ValueError(
                f"given is outside every component in {describe_rows(empty)}: no component has "
                "mass between lower and upper there, so the conditional distribution is undefined."
            )

    def _solve(self, rows: np.ndarray, p: np.ndarray, mode: int) -> np.ndarray:
        result = np.empty(p.shape)
        for index, slices in self._slices(rows):
            bounds = (np.full(len(slices.mid), end) for end in (self.lower, self.upper))
            arrays = np.broadcast_arrays(*slices)
            found = quantiles(self.kernel, p[:, index].ravel(), *arrays, *bounds, mode)
            result[:, index] = found.reshape(len(p), len(slices.mid))
        return self._defined(result)

    def _defined(self, result: np.ndarray) -> np.ndarray:
        if np.isnan(result).any():
            self._require_mass()
        return result

    def _quantiles(self, rows: np.ndarray, q: np.ndarray, from_above: bool) -> np.ndarray:
        return self._solve(rows, q, ABOVE if from_above else BELOW)

    def _draws(self, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        return self._solve(rows, uniform, DRAW)

    def _moments(self, order: int, origin: np.ndarray) -> np.ndarray:
        result, bounds = np.empty(len(origin)), (self.lower, self.upper)
        for index, slices in self._slices(np.arange(len(origin))):
            heights = np.broadcast_to(slices.heights, slices.mid.shape)
            result[index] = moments(
                self.kernel, order, origin[index], heights, *slices[1:], *bounds
            )
        return self._defined(result)


class Sliced(SliceMixture):
    """One distribution on an interval for each row of `given`, as `Conditional.at` returns.

    Arguments broadcast against `shape`, as those of a frozen SciPy distribution do against its
    parameters. Where no component reaches a row, the density is 0 and all else raises
    ``ValueError``. Build it with `Conditional.at` or `Univariate`, not directly.

    Attributes
    ----------
    shape : tuple of int
        The shape of `given` without its last axis; ``()`` for a `Univariate`.
    lower, upper : float
        The domain, infinite where there is no bound.
    """

    def __init__(
        self, given: np.ndarray, kernel: Kernel, mixture: Copies, bounds: tuple[float, float]
    ) -> None:
        self.shape, self.kernel = given.shape[:-1], kernel
        self.lower, self.upper = bounds
        self._given = given.reshape(math.prod(self.shape), given.shape[-1])
        self._mixture = mixture

    def responsibilities(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that each component produced `x`; shape (..., K).

        Raises ``ValueError`` where the density is 0.
        """
        x = self._broadcast("x", x)
        points = self._points(self._owners(x.shape), x.ravel())
        in_domain = (x >= self.lower) & (x <= self.upper)
        return responsibilities(self.kernel, points, self._mixture, x.shape, in_domain)

    @property
    def w(self) -> np.ndarray:
        """Each component's share of the probability, the paper's γ; shape ``(*shape, K)``."""
        self._require_mass()
        shares = parts_of(self.kernel, self._given, self._mixture, [(self.lower, self.upper)])
        return shares.reshape(*self.shape, len(self._mixture.heights))

    def _given_at(self, rows: np.ndarray) -> np.ndarray:
        return (
            self._given[rows] if self._given.size else np.empty((len(rows), self._given.shape[1]))
        )

    def _points(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.column_stack([self._given_at(rows), x]) if self._given.shape[1] else x[:, None]

    def _log_masses(self, rows: np.ndarray, *intervals: tuple, flags: int = 0) -> np.ndarray:
        given = self._given_at(rows)
        return log_sums(self.kernel, given, self._mixture, intervals, flags=flags).logs

    @cached_property
    def _log_normaliser(self) -> np.ndarray:
        domain = [(self.lower, self.upper)]
        return log_sums(self.kernel, self._given, self._mixture, domain).logs.reshape(self.shape)

    def _normalised(self, rows: np.ndarray, logs: np.ndarray) -> np.ndarray:
        divisor = np.where(self._log_normaliser > -np.inf, self._log_normaliser, np.inf).ravel()
        return np.subtract(logs, divisor if len(divisor) == 1 else divisor[rows], out=logs)

    def _log_density(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        result = log_sums(self.kernel, self._points(rows, x), self._mixture).logs[0]
        if math.isfinite(self.lower) or math.isfinite(self.upper):
            result[(x < self.lower) | (x > self.upper)] = -np.inf
        return self._normalised(rows, result)

    def _log_between(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        ends = tuple(end.clip(self.lower, self.upper) for end in (lower, upper))
        return self._normalised(rows, self._log_masses(rows, ends)[0])

    def _log_odds(self, rows: np.ndarray, x: np.ndarray, rough: bool = False) -> np.ndarray:
        self._require_mass()
        x = x.clip(self.lower, self.upper)
        below, above = self._log_masses(rows, (self.lower, x), (x, self.upper), flags=ROUGH * rough)
        return below - above

    def _slices(self, rows: np.ndarray) -> Iterator[tuple[slice | np.ndarray, Slices]]:
        for piece in pieces(len(rows), self._mixture.heights.size):
            yield piece, self._slices_at(rows[piece])

    def _slices_at(self, rows: np.ndarray) -> Slices:
        widths, heights, centers, whitening = self._mixture
        epsilon = (whitening[:, -1, -1, None] / widths).ravel()
        if self._given.shape[1]:
            mid, depth = slice_geometry(self._given[rows], widths, centers, whitening)
        else:
            mid = np.tile(np.repeat(centers[:, 0], len(widths)), (len(rows), 1))
            depth = np.ones(mid.shape)
        return Slices(heights.ravel() / epsilon, mid, epsilon, depth)
