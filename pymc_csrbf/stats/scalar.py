"""SciPy's methods for distributions on a line, one for each of some rows."""

import math
from abc import ABC, abstractmethod
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from pymc_csrbf._limits import require_within
from pymc_csrbf._seeds import as_generator
from pymc_csrbf.kernel import gauss_legendre
from pymc_csrbf.stats.components import RandomState, Size, as_numbers, as_shape

#: For the CRPS, these quantiles cut the line into panels, on each of which the CDF is smooth.
_PANEL_LEVELS = np.r_[0.003, 0.012, np.arange(1, 20) / 20, 0.988, 0.997]
#: Further panels end these multiples of the outermost one's length beyond it.
_OUTER_PANELS = np.array([[1.0], [3.0], [10.0], [40.0]])
_PANEL_RULE = gauss_legendre(6)
#: Temporary arrays hold about this many numbers, however many rows there are.
CHUNK = 2**17


class Scalar(ABC):
    """Distributions on a line. Arguments broadcast against `shape`, as SciPy's do.

    The abstract methods take flat values (m,), and `rows` (m,) that say whose they are.

    Attributes
    ----------
    shape : tuple of int
        The rows' shape; ``()`` for a single distribution.
    lower, upper : float
        The domain, infinite where there is no bound.
    """

    shape: tuple[int, ...]
    lower: float
    upper: float

    @abstractmethod
    def _log_density(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the log-density."""

    @abstractmethod
    def _log_odds(self, rows: np.ndarray, x: np.ndarray, rough: bool = False) -> np.ndarray:
        """Return ``log(cdf / sf)``; if `rough`, good only for the CDF's absolute precision."""

    def _log_between(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log of the probability of closed intervals."""
        raise NotImplementedError

    @abstractmethod
    def _quantiles(self, rows: np.ndarray, q: np.ndarray, from_above: bool) -> np.ndarray:
        """Return the quantiles (m, len(rows)) for probabilities of that shape."""

    @abstractmethod
    def _draws(self, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Turn uniform numbers (m, len(rows)) into draws."""

    @abstractmethod
    def _moments(self, order: int, origin: np.ndarray) -> np.ndarray:
        """Return every row's ``E[(x - origin)**order]``."""

    def logpdf(self, x: ArrayLike) -> np.ndarray:
        """Return the log-density at `x`: -inf outside the support."""
        x = self._broadcast("x", x)
        return self._log_density(self._owners(x.shape), x.ravel()).reshape(x.shape)[()]

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """Return the density at `x`."""
        return np.exp(self.logpdf(x))

    def logcdf(self, x: ArrayLike) -> np.ndarray:
        """Return the log of the probability at or below `x`."""
        return 0.0 - np.logaddexp(0.0, -self._odds_at(x))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability at or below `x`."""
        return np.exp(self.logcdf(x))

    def logsf(self, x: ArrayLike) -> np.ndarray:
        """Return the log of the probability above `x`."""
        return 0.0 - np.logaddexp(0.0, self._odds_at(x))

    def sf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability above `x`."""
        return np.exp(self.logsf(x))

    def pmf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability of exactly `x`, which is 0 except at an atom or on a grid."""
        return np.zeros(self._broadcast("x", x).shape)[()]

    def log_between(self, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
        """Return the log of the probability from `lower` to `upper`, both included."""
        ends = np.broadcast_arrays(self._broadcast("lower", lower), self._broadcast("upper", upper))
        shape = ends[0].shape
        return self._log_between(self._owners(shape), *map(np.ravel, ends)).reshape(shape)[()]

    def log_probability(self, x: ArrayLike, censoring: ArrayLike | None = None) -> np.ndarray:
        """Return the score of `x`: `logpdf`, or the log-probability of a censored value.

        `censoring` is -1 (at most `x`), 0 (exact) or 1 (at least `x`), and broadcasts against it.
        """
        if censoring is None:
            return self.logpdf(x)
        x, codes = np.broadcast_arrays(
            self._broadcast("x", x), self._broadcast("censoring", censoring)
        )
        if not np.isin(codes, (-1, 0, 1)).all():
            raise ValueError("censoring must be -1 (at most the value), 0 (exact) or 1 (at least).")
        result, censored = np.array(self.logpdf(x)), codes != 0
        ends = np.where(codes < 0, -np.inf, x)[censored], np.where(codes > 0, np.inf, x)[censored]
        result[censored] = self._log_between(self._owners(x.shape)[censored.ravel()], *ends)
        return result[()]

    def ppf(self, q: ArrayLike) -> np.ndarray:
        """Return the least value with probability `q` at or below it."""
        q = self._probabilities("q", q)
        return self._quantiles(*self._by_row(q), from_above=False).reshape(q.shape)[()]

    def isf(self, q: ArrayLike) -> np.ndarray:
        """Return the least value with probability `q` above it."""
        q = self._probabilities("q", q)
        return self._quantiles(*self._by_row(q), from_above=True).reshape(q.shape)[()]

    def rvs(self, size: Size = None, random_state: RandomState = None) -> np.ndarray:
        """Return exact draws.

        Parameters
        ----------
        size : int or tuple of int, optional
            The result's whole shape, which must end in `shape`. By default, one draw a row.
        random_state : int, Generator or RandomState, optional
        """
        shape = self.shape if size is None else as_shape(size)
        require_within("draws", math.prod(shape), "size")
        try:
            np.broadcast_to(np.empty(self.shape, dtype=bool), shape)
        except ValueError:
            raise ValueError(f"size {shape} must end in the rows' shape, {self.shape}.") from None
        uniform = as_generator(random_state).random(shape)
        return self._draws(*self._by_row(uniform)).reshape(shape)[()]

    def moment(self, order: int) -> np.ndarray:
        """Return the raw moment ``E[x**order]``; infinite only if it overflows a float."""
        if not isinstance(order, Integral) or order < 0:
            raise ValueError(f"order must be a non-negative integer; got {order!r}.")
        require_within("moment order", int(order), "order")
        return self._moments(int(order), np.zeros(math.prod(self.shape))).reshape(self.shape)[()]

    def mean(self) -> np.ndarray:
        """Return the mean."""
        return self.moment(1)

    def var(self) -> np.ndarray:
        """Return the variance."""
        mean = np.ravel(self.mean())
        # The second term takes out the rounding of the mean, which a narrow interval would feel.
        return (self._moments(2, mean) - self._moments(1, mean) ** 2).reshape(self.shape)[()]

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

    def crps(self, x: ArrayLike) -> np.ndarray:
        """Return the continuous ranked probability score of `x`, in its units; lower is better.

        It is the integral of the squared difference between the CDF and a step at `x`, found by
        quadrature to about four digits.
        """
        x = self._broadcast("x", x)
        rows, values, result = self._owners(x.shape), x.ravel(), np.empty(x.size)
        for piece in pieces(x.size, 256):
            levels = np.repeat(_PANEL_LEVELS[:, None], len(rows[piece]), axis=1)
            inner = self._quantiles(rows[piece], levels, False)
            outer = [end + _OUTER_PANELS * (end - near) for end, near in inner[[[0, 1], [-1, -2]]]]
            edges = np.vstack([inner, *np.clip(outer, self.lower, self.upper), values[piece]])
            nodes, weights = self._quadrature(edges)
            used = weights > 0
            owners, cdf = np.broadcast_to(rows[piece], used.shape)[used], np.zeros(used.shape)
            cdf[used] = expit(self._log_odds(owners, nodes[used], rough=True))
            result[piece] = (weights * (cdf - (nodes >= values[piece])) ** 2).sum(axis=0)
        return result.reshape(x.shape)[()]

    def _quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes and weights (nodes, m) for a function of the CDF between `edges` (e, m)."""
        edges, (nodes, weights) = np.sort(edges, axis=0), _PANEL_RULE
        lengths = np.diff(edges, axis=0)[:, None]
        points = edges[:-1, None] + lengths * nodes[:, None]
        return points.reshape(-1, edges.shape[1]), (lengths * weights[:, None]).reshape(
            -1, edges.shape[1]
        )

    def _odds_at(self, x: ArrayLike) -> np.ndarray:
        x = self._broadcast("x", x)
        return self._log_odds(self._owners(x.shape), x.ravel()).reshape(x.shape)

    def _owners(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the row of each entry of an array of this shape, flat."""
        count = math.prod(self.shape)
        if count == 1:
            return np.broadcast_to(0, math.prod(shape))
        return np.broadcast_to(np.arange(count).reshape(self.shape), shape).ravel()

    def _by_row(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows that repeat along the leading axes of `values`, and those (m, rows)."""
        trailing = values.shape[values.ndim - len(self.shape) :]
        rows = self._owners(self.shape if math.prod(self.shape) == 1 else trailing)
        return rows, values.reshape(-1 if len(rows) else 0, len(rows))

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


def pieces(count: int, each: int) -> list[slice]:
    """Cut `count` rows into pieces of bounded memory, if a row takes `each` numbers."""
    length = max(CHUNK // each, 1)
    return [slice(start, start + length) for start in range(0, count, length)]
