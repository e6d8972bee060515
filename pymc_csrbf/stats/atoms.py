"""A distribution with atoms: values that have a probability of their own."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from pymc_csrbf.stats.tree import Node, clipped, log_add, log_cdf, overflowed
from pymc_csrbf.tables import Grid, is_equal, snapped

#: A probability whose log-odds are this near the top of an atom's jump belongs to the atom.
_ROUNDING = 1e-9


class WithAtoms(Node):
    """A mixture of `inner` and point masses. On a grid, an atom adds to its cell's probability.

    Parameters
    ----------
    inner : Node
    atoms : sequence of float
        In increasing order.
    log_shares : sequence of arrays or tensors
        For each row: the log-probability of `inner`, and then that of each atom.
    grid : Grid, optional
        The grid on which `inner` lies.
    """

    def __init__(
        self, inner: Node, atoms: Sequence[float], log_shares: Sequence, grid: Grid | None = None
    ) -> None:
        self.inner, self.atoms, self.grid = inner, list(map(np.float64, atoms)), grid
        self.xp, self.lower, self.upper = inner.xp, inner.lower, inner.upper
        self.log_rest, *self.log_atoms = log_shares

    def _snapped(self, x: Any) -> Any:
        return snapped(x, self.atoms, self.grid, self.xp)

    def _held(self, lower: Any, upper: Any) -> list:
        """Tell, for each atom, which closed intervals hold it."""
        lower, upper = self._snapped(lower), self._snapped(upper)
        return [(lower <= atom) & (upper >= atom) for atom in self.atoms]

    def _total(self, rows: Any, inner_logs: Any, held: Iterable) -> Any:
        """Add the atoms that are `held` to the inner distribution's log-probabilities."""
        total = self.log_rest[rows] + inner_logs
        for is_held, logs in zip(held, self.log_atoms, strict=True):
            total = log_add(total, self.xp.where(is_held, logs[rows], -np.inf), self.xp)
        return total

    def _odds(self, rows: Any, inner_odds: Any, below: Iterable) -> Any:
        """Turn the inner distribution's log-odds into the whole's, given the atoms `below`."""
        lesser = self._total(rows, log_cdf(inner_odds, self.xp), below)
        return lesser - self._total(rows, log_cdf(-inner_odds, self.xp), (~one for one in below))

    def log_density(self, rows: Any, x: Any) -> Any:
        """Return the log-probability at an atom, and elsewhere the share of the inner value."""
        logs, point = self.inner.log_density(rows, x), self._snapped(x)
        held = [is_equal(point, atom) for atom in self.atoms]
        for is_atom in held if self.grid is None else ():
            logs = self.xp.where(is_atom, -np.inf, logs)
        return self._total(rows, logs, held)

    def log_between(self, rows: Any, lower: Any, upper: Any) -> Any:
        """Return the log-probability of closed intervals."""
        logs = self._total(
            rows, self.inner.log_between(rows, lower, upper), self._held(lower, upper)
        )
        return self.xp.where(logs > 0, 0.0, logs)

    def log_odds(self, rows: Any, x: Any) -> Any:
        """Return ``log(cdf / sf)``."""
        point = self._snapped(x)
        below = [point >= atom for atom in self.atoms]
        return self._odds(rows, self.inner.log_odds(rows, x), below)

    def quantiles(self, rows: Any, q: Any, from_above: bool) -> Any:
        """Return an atom where `q` falls within its jump, and else an inner quantile."""
        xp, order, share = self.xp, np.arange(len(self.atoms)), self.xp.exp(self.log_rest[rows])
        with np.errstate(divide="ignore"):
            level = (xp.log(q) - xp.log1p(-q)) * (-1.0 if from_above else 1.0)
        low, high, is_atom, rest = -np.inf, np.inf, np.False_, q
        for j, atom in enumerate(self.atoms):
            odds = self.inner.log_odds(rows, atom + xp.zeros_like(share))
            is_reached = self._odds(rows, odds, order < j) < level
            is_passed = self._odds(rows, odds, order <= j) < level - _ROUNDING
            low = xp.where(is_passed, atom, low)
            high = xp.where(is_passed, high, xp.minimum(high, atom))
            is_atom = (is_reached & ~is_passed) | is_atom
            is_counted = ~is_passed if from_above else is_passed
            rest = rest - xp.where(is_counted, xp.exp(self.log_atoms[j][rows]), 0.0)
        rest = xp.where(q >= 1, 1.0, clipped(rest / xp.where(share > 0, share, 1.0), 0.0, 1.0, xp))
        x = self.inner.quantiles(rows, xp.where(is_atom, 0.5, rest), from_above)
        return xp.where(is_atom, high, clipped(x, low, high, xp))

    def draws(self, rows: Any, uniform: Any) -> Any:
        """Share the unit interval out: first to the inner distribution, then to each atom."""
        xp, edge = self.xp, self.xp.exp(self.log_rest[rows])
        rest = xp.where(uniform < edge, uniform / xp.where(edge > 0, edge, 1.0), 0.5)
        result = self.inner.draws(rows, rest)
        for atom, logs in zip(self.atoms, self.log_atoms, strict=True):
            result = xp.where((uniform >= edge) & (logs[rows] > -np.inf), atom, result)
            edge = edge + xp.exp(logs[rows])
        return result

    def moments(
        self, rows: np.ndarray, order: int, origin: np.ndarray, ends: tuple | None = None
    ) -> np.ndarray:
        """Add the atoms' powers to the inner integral."""
        held = [True] * len(self.atoms) if ends is None else self._held(*ends)
        with np.errstate(over="ignore", invalid="ignore"):
            total = np.exp(self.log_rest[rows]) * self.inner.moments(rows, order, origin, ends)
            for atom, logs, is_held in zip(self.atoms, self.log_atoms, held, strict=True):
                total += np.where(is_held, np.exp(logs[rows]) * (atom - origin) ** order, 0.0)
        return overflowed(total)

    def sketch(self, rows: np.ndarray) -> tuple[Node, np.ndarray]:
        """Put the atoms beside the inner sketch."""
        inner, edges = self.inner.sketch(rows)
        return self.around(inner), edges

    def quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cut the panels where the CDF jumps."""
        jumps = np.repeat(np.array(self.atoms)[:, None], edges.shape[1], axis=1)
        return self.inner.quadrature(np.vstack([edges, jumps]))
