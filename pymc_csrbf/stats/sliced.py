"""Distributions on a line: the methods shared by univariate and conditional mixtures."""

import math
from functools import cached_property
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.kernel.moments import moments
from pymc_csrbf.kernel.point_sums import log_kernel_sum
from pymc_csrbf.kernel.quantiles import draws, quantiles
from pymc_csrbf.kernel.slice_sums import log_slice_sum, slice_geometry
from pymc_csrbf.stats.components import RandomState, Size, as_numbers, as_shape, responsibilities


class Sliced:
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
        self,
        given: np.ndarray,
        heights: np.ndarray,
        centers: np.ndarray,
        whitening: np.ndarray,
        bounds: tuple[float, float],
    ) -> None:
        self.shape = given.shape[:-1]
        self.lower, self.upper = bounds
        self._given = given
        self._heights = heights
        self._geometry = (centers, whitening)
        self._epsilon = whitening[:, -1, -1]

    def logpdf(self, x: ArrayLike) -> np.ndarray:
        """Return the log-density at `x`: -inf outside the support."""
        x = self._broadcast("x", x)
        points = self._points(x).reshape(x.size, self._given.shape[-1] + 1)
        result = log_kernel_sum(points, self._heights, *self._geometry)[0].reshape(x.shape)
        result -= np.where(self._log_normaliser > -np.inf, self._log_normaliser, np.inf)
        if math.isfinite(self.lower) or math.isfinite(self.upper):
            result[(x < self.lower) | (x > self.upper)] = -np.inf
        return result[()]

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """Return the density at `x`."""
        return np.exp(self.logpdf(x))

    def logcdf(self, x: ArrayLike) -> np.ndarray:
        """Return the log of the probability at or below `x`."""
        return 0.0 - np.logaddexp(0.0, -self._log_odds(x))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability at or below `x`."""
        return np.exp(self.logcdf(x))

    def logsf(self, x: ArrayLike) -> np.ndarray:
        """Return the log of the probability above `x`."""
        return 0.0 - np.logaddexp(0.0, self._log_odds(x))

    def sf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability above `x`."""
        return np.exp(self.logsf(x))

    def ppf(self, q: ArrayLike) -> np.ndarray:
        """Return the least value with probability `q` at or below it."""
        return self._quantiles(q, from_above=False)

    def isf(self, q: ArrayLike) -> np.ndarray:
        """Return the least value with probability `q` above it."""
        return self._quantiles(q, from_above=True)

    def rvs(self, size: Size = None, random_state: RandomState = None) -> np.ndarray:
        """Return exact draws.

        Parameters
        ----------
        size : int or tuple of int, optional
            The result's whole shape, which must end in `shape`. By default, one draw a row.
        random_state : int, Generator or RandomState, optional
        """
        shape = self.shape if size is None else as_shape(size)
        try:
            np.broadcast_to(np.empty(self.shape, dtype=bool), shape)
        except ValueError:
            raise ValueError(f"size {shape} must end in the rows' shape, {self.shape}.") from None
        uniform = np.random.default_rng(random_state).random(math.prod(shape))
        return draws(uniform, *self._solver_rows(shape)).reshape(shape)[()]

    def moment(self, order: int) -> np.ndarray:
        """Return the raw moment ``E[x**order]`` of any non-negative whole order."""
        if not isinstance(order, Integral) or order < 0:
            raise ValueError(f"order must be a non-negative integer; got {order!r}.")
        return self._moment(int(order), 0.0)

    def mean(self) -> np.ndarray:
        """Return the mean."""
        return self.moment(1)

    def var(self) -> np.ndarray:
        """Return the variance."""
        mean = self.mean()
        # The second term takes out the rounding of the mean, which a narrow interval would feel.
        return self._moment(2, mean) - self._moment(1, mean) ** 2

    def std(self) -> np.ndarray:
        """Return the standard deviation."""
        return np.sqrt(self.var())

    def median(self) -> np.ndarray:
        """Return the median."""
        return self.ppf(0.5)

    def interval(self, confidence: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of the interval with this probability and equal tails."""
        tail = (1.0 - self._probabilities("confidence", confidence)) / 2.0
        return self.ppf(tail), self.isf(tail)

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and greatest possible values. A mixture may have gaps between them."""
        return self.interval(1.0)

    def responsibilities(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that each component produced `x`; shape (..., K).

        Raises ``ValueError`` where the density is 0.
        """
        x = self._broadcast("x", x)
        in_domain = (x >= self.lower) & (x <= self.upper)
        return responsibilities(self._points(x), self._heights, *self._geometry, in_domain)

    @property
    def w(self) -> np.ndarray:
        """Each component's share of the probability, the paper's γ; shape ``(*shape, K)``."""
        return self._slices[2].reshape(*self.shape, len(self._heights)).copy()

    def _broadcast(self, name: str, values: ArrayLike) -> np.ndarray:
        array = as_numbers(name, values)
        try:
            return np.broadcast_to(array, np.broadcast_shapes(array.shape, self.shape))
        except ValueError:
            raise ValueError(
                f"{name} has shape {array.shape}, which does not broadcast against the rows of "
                f"given, {self.shape}. For several values at every row, pass {name}[:, None]."
            ) from None

    def _probabilities(self, name: str, values: ArrayLike) -> np.ndarray:
        array = self._broadcast(name, values)
        if ((array < 0) | (array > 1)).any():
            raise ValueError(f"{name} must lie between 0 and 1.")
        return array

    def _given_rows(self, shape: tuple[int, ...]) -> np.ndarray:
        width = self._given.shape[-1]
        return np.broadcast_to(self._given, (*shape, width)).reshape(math.prod(shape), width)

    def _points(self, x: np.ndarray) -> np.ndarray:
        if self._given.shape[-1] == 0:
            return x[..., None]
        given = np.broadcast_to(self._given, (*x.shape, self._given.shape[-1]))
        return np.concatenate([given, x[..., None]], axis=-1)

    def _log_mass(self, shape: tuple[int, ...], lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
        bounds = np.ravel(lower), np.ravel(upper)
        heights = self._heights / self._epsilon
        log_mass, _ = log_slice_sum(
            self._given_rows(shape), *bounds, heights, *self._geometry, False
        )
        return log_mass.reshape(shape)

    @cached_property
    def _log_normaliser(self) -> np.ndarray:
        return self._log_mass(self.shape, self.lower, self.upper)

    def _require_mass(self) -> None:
        empty = self._log_normaliser == -np.inf
        if empty.any():
            raise ValueError(
                f"given is outside every component in {describe_rows(empty)}: no component has "
                "mass between lower and upper there, so the conditional distribution is undefined."
            )

    def _log_odds(self, x: ArrayLike) -> np.ndarray:
        """Return ``log(cdf / sf)``, from which both tails follow without cancellation."""
        self._require_mass()
        x = np.clip(self._broadcast("x", x), self.lower, self.upper)
        shape = np.shape(x)
        return self._log_mass(shape, self.lower, x) - self._log_mass(shape, x, self.upper)

    @cached_property
    def _slices(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The middles, depths and shares of every row's slices; all (n, K)."""
        self._require_mass()
        given = self._given_rows(self.shape)
        mid, depth, mass = slice_geometry(given, self.lower, self.upper, *self._geometry)
        mass *= self._heights / self._epsilon
        return mid, depth, mass / mass.sum(axis=1, keepdims=True)

    def _solver_rows(self, shape: tuple[int, ...]) -> list[np.ndarray]:
        """Return the quantile loops' parameters, which repeat along the leading axes of `shape`."""
        mid, depth, _ = self._slices
        rows = np.arange(len(mid)).reshape(self.shape)
        if len(mid) > 1:
            rows = np.broadcast_to(rows, shape[len(shape) - rows.ndim :])
        mid, depth = mid[rows.ravel()], depth[rows.ravel()]
        return [
            *np.broadcast_arrays(self._heights / self._epsilon, mid, self._epsilon, depth),
            np.full(len(mid), self.lower),
            np.full(len(mid), self.upper),
        ]

    def _quantiles(self, q: ArrayLike, from_above: bool) -> np.ndarray:
        q = self._probabilities("q", q)
        return quantiles(q.ravel(), *self._solver_rows(q.shape), from_above).reshape(q.shape)[()]

    def _moment(self, order: int, origin: ArrayLike) -> np.ndarray:
        mid, depth, shares = self._slices
        origin = np.broadcast_to(origin, self.shape).ravel()
        result = moments(order, origin, shares, mid, self._epsilon, depth, self.lower, self.upper)
        return result.reshape(self.shape)[()]
