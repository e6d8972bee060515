"""The interface that the nodes of a scalar's distribution share, for NumPy and PyTensor alike.

A distribution is a small tree, such as ``WithAtoms(Rounded(Average([Transformed(leaf)])))``. A leaf
knows the Wendland components. Every other node holds an inner one, and changes one thing about it.
"""

from abc import ABC, abstractmethod
from copy import copy
from typing import Any

import numpy as np

from pymc_csrbf.kernel import gauss_legendre

#: The rule by which a smooth function of the CDF is integrated over one panel.
PANEL_RULE = gauss_legendre(6)
#: These quantiles cut the support into panels, on each of which the CDF is smooth.
_TAIL_LEVELS = np.array([0.0, 2e-5, 5e-4, 0.003, 0.015])
_PANEL_LEVELS = np.r_[_TAIL_LEVELS, np.arange(1, 16) / 16, 1.0 - _TAIL_LEVELS[::-1]]
#: Temporary arrays hold about this many numbers, however many rows there are.
_CHUNK = 2**17


class Node(ABC):
    """A distribution on a line for each of some rows.

    In NumPy, values are flat (m,), and `rows` (m,) says which row each belongs to. In PyTensor,
    values broadcast against the parameters and `rows` is ``...``. So ``parameter[rows]`` lines a
    parameter up with the values in both.

    Attributes
    ----------
    xp : module
        ``numpy`` or ``pytensor.tensor``.
    lower, upper : float or tensor
        The domain, infinite where there is no bound.
    """

    xp: Any = np
    lower: Any
    upper: Any

    @abstractmethod
    def log_density(self, rows: Any, x: Any) -> Any:
        """Return the log-density, or the log-probability at an atom or on a grid."""

    @abstractmethod
    def log_between(self, rows: Any, lower: Any, upper: Any) -> Any:
        """Return the log-probability of closed intervals: -inf for an empty one."""

    def log_odds(self, rows: Any, x: Any) -> Any:
        """Return ``log(cdf / sf)``, which keeps its digits in both tails; see `log_cdf`."""
        return self.log_between(rows, self.lower, x) - self.log_between(rows, x, self.upper)

    def log_likelihood(self, rows: Any, y: Any, ends: Any = None, entry: Any = None) -> Any:
        """Return the scores of rows that are all exact, or else all within `ends` (m, 2).

        They are conditional on the value being at least `entry`.
        """
        logs = (
            self.log_density(rows, y)
            if ends is None
            else self.log_between(rows, ends[:, 0], ends[:, 1])
        )
        if entry is None:
            return logs
        eligible = self.log_between(rows, entry, self.xp.zeros_like(entry) + np.inf)
        return logs - self.xp.where(eligible > -np.inf, eligible, np.inf)

    def quantiles(self, rows: Any, q: Any, from_above: bool) -> Any:
        """Return the least values with probability `q` at or below them, or else above them.

        In NumPy `q` has shape (t, m).
        """
        raise NotImplementedError

    def draws(self, rows: Any, uniform: Any) -> Any:
        """Turn uniform numbers, shaped like `quantiles`' `q`, into draws."""
        return self.quantiles(rows, uniform, False)

    def moments(
        self, rows: np.ndarray, order: int, origin: np.ndarray, ends: tuple | None = None
    ) -> np.ndarray:
        """Integrate ``(x - origin)**order`` over everything, or closed intervals; NumPy only."""
        raise NotImplementedError

    def sketch(self, rows: np.ndarray) -> tuple["Node", np.ndarray]:
        """Return a node with about this CDF at `rows`, and edges (e, m) between which it is smooth.

        The edges span the support. Only the node's `log_odds` need work, and they may be quicker.
        """
        return self, self.quantiles(rows, np.repeat(_PANEL_LEVELS[:, None], len(rows), 1), False)

    def around(self, inner: "Node") -> "Node":
        """Return a copy of a node that holds another, with this one in its place."""
        result: Any = copy(self)
        result.inner = inner
        return result

    def quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return points and weights (k, m) for a function of the CDF between `edges` (e, m)."""
        edges, (nodes, weights) = np.sort(edges, axis=0), PANEL_RULE
        lengths = np.diff(edges, axis=0)[:, None]
        parts = edges[:-1, None] + lengths * nodes[:, None], lengths * weights[:, None]
        return parts[0].reshape(-1, edges.shape[1]), parts[1].reshape(-1, edges.shape[1])


def log_add(a: Any, b: Any, xp: Any = np) -> Any:
    """Return ``log(exp(a) + exp(b))``, with a finite gradient even where a term is -inf."""
    if xp is np:
        return np.logaddexp(a, b)
    top, bottom = xp.where(a > b, a, b), xp.where(a > b, b, a)
    both = bottom > -np.inf
    gap = xp.where(both, bottom, 0.0) - xp.where(both, top, 0.0)
    return top + xp.where(both, xp.softplus(gap), 0.0)


def log_cdf(log_odds: Any, xp: Any = np) -> Any:
    """Return the log-CDF from `Node.log_odds`. Negate them to get the log of the survival."""
    if xp is np:
        return 0.0 - np.logaddexp(0.0, -log_odds)
    is_finite = xp.abs(log_odds) < np.inf
    result = -xp.softplus(-xp.where(is_finite, log_odds, 0.0))
    return xp.where(is_finite, result, xp.where(log_odds > 0, 0.0, -np.inf))


def clipped(x: Any, lower: Any, upper: Any, xp: Any = np) -> Any:
    """Clip. Unlike that of ``pt.clip``, the gradient on a bound is the same on every back end."""
    return xp.where(x < lower, lower, xp.where(x > upper, upper, x))


def overflowed(total: np.ndarray) -> np.ndarray:
    """Return a sum of moments, in which NaN can only come from terms too large for a float."""
    return np.where(np.isnan(total), np.inf, total)


def pieces(count: int, each: int) -> list[slice]:
    """Cut `count` rows into pieces of bounded memory, if a row takes `each` numbers."""
    length = max(_CHUNK // each, 1)
    return [slice(start, start + length) for start in range(0, count, length)]
