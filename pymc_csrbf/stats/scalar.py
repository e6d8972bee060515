"""SciPy's methods for distributions on a line, one for each of some rows."""

import math
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from pymc_csrbf._limits import require_within
from pymc_csrbf._seeds import as_generator
from pymc_csrbf.stats.components import RandomState, Size, as_numbers, as_responsibilities, as_shape
from pymc_csrbf.stats.slices import undefined
from pymc_csrbf.stats.tree import Node, log_cdf, pieces
from pymc_csrbf.tables import Observations


class Scalar:
    """SciPy's methods for a tree of `Node`s. Arguments broadcast against `shape`, as SciPy's do.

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
    _tree: Node

    def logpdf(self, x: ArrayLike) -> np.ndarray:
        """Return the log-density at `x`: -inf outside the support."""
        x = self._broadcast("x", x)
        return self._tree.log_density(self._owners(x.shape), x.ravel()).reshape(x.shape)[()]

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """Return the density at `x`."""
        return np.exp(self.logpdf(x))

    def logcdf(self, x: ArrayLike) -> np.ndarray:
        """Return the log of the probability at or below `x`."""
        return log_cdf(self._odds_at(x))

    def cdf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability at or below `x`."""
        return np.exp(self.logcdf(x))

    def logsf(self, x: ArrayLike) -> np.ndarray:
        """Return the log of the probability above `x`."""
        return log_cdf(-self._odds_at(x))

    def sf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability above `x`."""
        return np.exp(self.logsf(x))

    def pmf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability of exactly `x`, which is 0 except at an atom or on a grid."""
        return np.exp(self.log_between(*[self._broadcast("x", x)] * 2))

    def log_between(self, lower: ArrayLike, upper: ArrayLike) -> np.ndarray:
        """Return the log of the probability from `lower` to `upper`, both included."""
        ends = np.broadcast_arrays(self._broadcast("lower", lower), self._broadcast("upper", upper))
        shape = ends[0].shape
        return self._tree.log_between(self._owners(shape), *map(np.ravel, ends)).reshape(shape)[()]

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
        observed = Observations.of(x.reshape(-1, 1), censoring=codes.ravel())
        return self._scores(observed, self._owners(x.shape)).reshape(x.shape)[()]

    def _scores(self, observed: Observations, rows: np.ndarray | None = None) -> np.ndarray:
        """Return the log-likelihood (m,) of the last column of `observed`."""
        rows, result = (
            self._owners((len(observed),)) if rows is None else rows,
            np.empty(len(observed)),
        )
        for index, alike in observed.by_kind():
            result[index] = self._tree.log_likelihood(rows[index], *alike.targets)
        return result

    def ppf(self, q: ArrayLike) -> np.ndarray:
        """Return the least value with probability `q` at or below it."""
        q = self._probabilities("q", q)
        return self._tree.quantiles(*self._by_row(q), from_above=False).reshape(q.shape)[()]

    def isf(self, q: ArrayLike) -> np.ndarray:
        """Return the least value with probability `q` above it."""
        q = self._probabilities("q", q)
        return self._tree.quantiles(*self._by_row(q), from_above=True).reshape(q.shape)[()]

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
        rng, result = as_generator(random_state), np.empty(shape)
        rows, draws = self._by_row(result)
        # A piece at a time, so that the temporary arrays stay small beside the result.
        for piece in pieces(len(draws), max(len(rows) // 8, 1)):
            draws[piece] = self._tree.draws(rows, rng.random(draws[piece].shape))
        return result[()]

    def moment(self, order: int) -> np.ndarray:
        """Return the raw moment ``E[x**order]``; infinite only if it overflows a float."""
        if not isinstance(order, Integral) or order < 0:
            raise ValueError(f"order must be a non-negative integer; got {order!r}.")
        require_within("moment order", int(order), "order")
        return self._moment_about(np.zeros(self.shape), int(order))

    def mean(self) -> np.ndarray:
        """Return the mean."""
        return self.moment(1)

    def var(self) -> np.ndarray:
        """Return the variance."""
        mean = self.mean()
        # The second term takes out the rounding of the mean, which a narrow interval would feel.
        return self._moment_about(mean, 2) - self._moment_about(mean, 1) ** 2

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

    def shortfall(self, q: ArrayLike) -> np.ndarray:
        """Return the mean of the values above the `q` quantile; the quantile, if none is."""
        x = np.asarray(self.ppf(q))
        excess = self._moment_about(x, 1, (x.ravel(), np.full(x.size, np.inf)))
        return (x + excess / np.maximum(self.sf(x), np.finfo(float).tiny))[()]

    def crps(self, x: ArrayLike) -> np.ndarray:
        """Return the continuous ranked probability score of `x`, in its units; lower is better.

        It is the integral of the squared difference between the CDF and a step at `x`, found by
        quadrature to about four digits.
        """
        x = self._broadcast("x", x)
        rows, values, result = self._owners(x.shape), x.ravel(), np.empty(x.size)
        for piece in pieces(x.size, 256):
            sketch, edges = self._tree.sketch(rows[piece])
            nodes, weights = (x.T for x in self._tree.quadrature(np.vstack([edges, values[piece]])))
            used = weights > 0
            owners, cdf = np.broadcast_to(rows[piece, None], used.shape)[used], np.zeros(used.shape)
            cdf[used] = expit(sketch.log_odds(owners, nodes[used]))
            result[piece] = (weights * (cdf - (nodes >= values[piece, None])) ** 2).sum(axis=1)
        return result.reshape(x.shape)[()]

    def _moment_about(self, origin: np.ndarray, order: int, ends: tuple | None = None) -> Any:
        rows = self._owners(origin.shape)
        return self._tree.moments(rows, order, origin.ravel(), ends).reshape(origin.shape)[()]

    def _odds_at(self, x: ArrayLike) -> np.ndarray:
        x = self._broadcast("x", x)
        return self._tree.log_odds(self._owners(x.shape), x.ravel()).reshape(x.shape)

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


class ScalarMixture(Scalar):
    """A `Scalar` that is made of components. Those of several members come in order."""

    #: The node of the tree that has `component_shares`.
    _components_node: Any

    @property
    def w(self) -> np.ndarray:
        """Each component's share of the probability outside atoms; shape ``(*shape, K)``."""
        shares = self._components_node.component_shares(self._owners(self.shape), None)
        if not shares.any(axis=1).all():
            raise undefined(~shares.any(axis=1).reshape(self.shape))
        return shares.reshape(*self.shape, shares.shape[1])

    def responsibilities(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that each component produced `x`; shape (..., K).

        Atoms and a grid are left out. Raises ``ValueError`` where the density is 0.
        """
        x = self._broadcast("x", x)
        shares = self._components_node.component_shares(self._owners(x.shape), x.ravel())
        return as_responsibilities(shares, x.shape)
