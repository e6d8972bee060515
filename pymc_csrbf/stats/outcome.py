"""The values that a column can take, and its distribution at some rows."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.stats.blend import Blend
from pymc_csrbf.stats.components import as_bounds
from pymc_csrbf.stats.grid import OnGrid
from pymc_csrbf.stats.scalar import Scalar
from pymc_csrbf.stats.softmax import Softmax
from pymc_csrbf.tables import Column

#: A probability whose log-odds are this near the top of an atom's jump belongs to the atom.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Outcome:
    """The values that one column, or a conditional's target, can take.

    Parameters
    ----------
    bounds : (lower, upper)
        The domain, ends included. On a grid they are its first and last points.
    step : float, optional
        The spacing of a grid. Its point v has the probability of the cell v ± step / 2.
    origin : float
        One point of the grid.
    atoms : sequence of float
        The values that have a probability of their own, in increasing order. On a grid it adds
        to that of the cell.
    atom_model : Softmax, optional
        Given a row, class 0 is the probability of no atom, and class j that of atom j - 1.
    """

    bounds: tuple[float, float] = (-np.inf, np.inf)
    step: float | None = None
    origin: float = 0.0
    atoms: tuple[float, ...] = ()
    atom_model: Softmax | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "bounds", as_bounds(*self.bounds))
        object.__setattr__(self, "atoms", tuple(map(float, self.atoms)))
        object.__setattr__(self, "origin", float(self.origin))
        if self.step is not None:
            object.__setattr__(self, "step", float(self.step))
            if not (0 < self.step < np.inf and np.isfinite(self.origin)):
                raise ValueError(f"A grid needs a positive step and a finite origin; got {self}.")
        atoms, (lower, upper) = np.array(self.atoms), self.bounds
        is_inside = np.isfinite(atoms) & (atoms >= lower) & (atoms <= upper)
        if not is_inside.all() or (np.diff(atoms) <= 0).any():
            raise ValueError(f"atoms must be increasing and within the bounds; got {self.atoms}.")
        if self.column.off_grid(np.r_[atoms, self.bounds]).any():
            raise ValueError(f"atoms and bounds must lie on the grid; got {self}.")
        if (1 if self.atom_model is None else self.atom_model.n_classes) != len(atoms) + 1:
            raise ValueError("atom_model needs one class for each atom, after one for no atom.")

    @property
    def parameters(self) -> dict[str, Any]:
        """Keywords that rebuild this description exactly."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def is_continuous(self) -> bool:
        """Whether there is neither a grid nor an atom."""
        return self.step is None and not self.atoms

    @property
    def domain(self) -> tuple[float, float]:
        """The bounds, widened to hold the whole of a grid's first and last cells."""
        half = (self.step or 0.0) / 2
        return self.bounds[0] - half, self.bounds[1] + half

    @property
    def column(self) -> Column:
        """The same values, as the tables' layer describes them."""
        return Column(
            None, bounds=self.bounds, atoms=self.atoms, step=self.step, origin=self.origin
        )

    def ranges(self, values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends (2, n) of what `values` (n,) stand for, and the atoms within (n, A).

        That is a point, a grid's cell, or all that lies to one side where `codes` censor it.
        """
        half = (self.step or 0.0) / 2
        lower = np.where(codes < 0, -np.inf, values - half)
        upper = np.where(codes > 0, np.inf, values + half)
        held = (lower[:, None] <= self.atoms) & (upper[:, None] >= self.atoms)
        return np.array([lower, upper]), held


class Predictive(Scalar):
    """A fitted column's distribution at some rows, as `FittedConditional.at` returns.

    It has the methods of `Sliced`, in the data's units. At an atom or on a grid, `logpdf` and
    `pdf` give the value's probability, as `pmf` does.

    Attributes
    ----------
    shape : tuple of int
        The shape of `given` without its last axis; ``()`` for a `FittedUnivariate`.
    lower, upper : float
        The bounds, infinite where there is none.
    outcome : Outcome
    """

    def __init__(self, blend: Blend, outcome: Outcome, rows: np.ndarray) -> None:
        self.shape, (self.lower, self.upper), self.outcome = blend.shape, outcome.bounds, outcome
        self._blend, self._atoms = blend, np.array(outcome.atoms)
        self._rest: Scalar = blend if outcome.step is None else OnGrid(blend, outcome.column)
        logs = np.zeros((len(rows), 1))
        if outcome.atom_model is not None:
            logs = outcome.atom_model.log_proba(rows)
        self._log_rest, self._log_atoms = logs[:, 0], logs[:, 1:]

    def pmf(self, x: ArrayLike) -> np.ndarray:
        """Return the probability of exactly `x`, which is 0 except at an atom or on a grid."""
        return np.exp(self.log_between(x, x))

    @property
    def w(self) -> np.ndarray:
        """The share of each member's components, in order, of the probability outside atoms."""
        shares = self._blend._component_shares(self._owners(self.shape), None)
        return self._blend._defined(shares).reshape(*self.shape, shares.shape[1])

    def responsibilities(self, x: ArrayLike) -> np.ndarray:
        """Return the share of each member's components, in order, of the density at `x`.

        The shape is (..., K). Atoms and the grid are left out. Raises ``ValueError`` where the
        density is 0.
        """
        x = self._broadcast("x", x)
        shares = self._blend._component_shares(self._owners(x.shape), x.ravel())
        outside = np.isnan(shares).any(axis=1).reshape(x.shape)
        if outside.any():
            raise ValueError(
                f"x is outside the support in {describe_rows(outside)}, "
                "where no component is responsible."
            )
        return shares.reshape(*x.shape, shares.shape[1])

    def _snapped(self, x: np.ndarray) -> np.ndarray:
        """Take a value that single precision has moved off an atom for the atom."""
        column = self.outcome.column
        if column.step is not None:
            return np.where(column.off_grid(x), x, column.nearest_on_grid(x))
        for atom in self._atoms:
            x = np.where(x == float(np.float32(atom)), atom, x)
        return x

    def _with_atoms(self, rows: np.ndarray, logs: np.ndarray, held: np.ndarray) -> np.ndarray:
        """Add to log-probabilities outside the atoms those of the atoms that are `held` (m, A)."""
        own = np.logaddexp.reduce(np.where(held, self._log_atoms[rows], -np.inf), axis=-1)
        return np.logaddexp(self._log_rest[rows] + logs, own)

    def _log_density(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        logs = self._rest._log_density(rows, x)
        if not len(self._atoms):
            return logs
        held = self._snapped(x)[:, None] == self._snapped(self._atoms)
        if self.outcome.step is None:
            logs[held.any(axis=1)] = -np.inf
        return self._with_atoms(rows, logs, held)

    def _log_between(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        if not len(self._atoms):
            return self._rest._log_between(rows, lower, upper)
        lower, upper, atoms = map(self._snapped, (lower, upper, self._atoms))
        held = (lower[:, None] <= atoms) & (atoms <= upper[:, None])
        return self._with_atoms(rows, self._rest._log_between(rows, lower, upper), held).clip(max=0)

    def _odds_with(self, rows: np.ndarray, odds: np.ndarray, below: np.ndarray) -> np.ndarray:
        """Turn log-odds outside the atoms into the whole's, with the atoms `below` (m, A)."""
        lesser = self._with_atoms(rows, -np.logaddexp(0.0, -odds), below)
        return lesser - self._with_atoms(rows, -np.logaddexp(0.0, odds), ~below)

    def _log_odds(self, rows: np.ndarray, x: np.ndarray, rough: bool = False) -> np.ndarray:
        odds = self._rest._log_odds(rows, x, rough)
        if not len(self._atoms):
            return odds
        return self._odds_with(rows, odds, self._snapped(self._atoms) <= self._snapped(x)[:, None])

    def _quantiles(self, rows: np.ndarray, q: np.ndarray, from_above: bool) -> np.ndarray:
        if not len(self._atoms):
            return self._rest._quantiles(rows, q, from_above)
        level, order = -logit(q) if from_above else logit(q), np.arange(len(self._atoms))
        passed, reached = np.zeros((2, *q.shape), dtype=int)
        for j, atom in enumerate(self._atoms):
            odds = self._rest._log_odds(rows, np.full(len(rows), atom))
            reached += self._odds_with(rows, odds, order < j) < level
            passed += self._odds_with(rows, odds, order <= j) < level - _ROUNDING
        counted = (order >= passed[..., None]) if from_above else (order < passed[..., None])
        rest = q - (np.exp(self._log_atoms[rows]) * counted).sum(axis=-1)
        rest = np.where(q == 1, 1.0, (rest / np.exp(self._log_rest[rows])).clip(0.0, 1.0))
        is_atom, fences = reached > passed, np.r_[-np.inf, self._atoms, np.inf]
        x = self._rest._quantiles(rows, np.where(is_atom, 0.5, rest), from_above)
        return np.where(is_atom, fences[passed + 1], x.clip(fences[passed], fences[passed + 1]))

    def _draws(self, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        if not len(self._atoms):
            return self._rest._draws(rows, uniform)
        share = np.exp(self._log_rest[rows])
        edges = share + np.cumsum(np.exp(self._log_atoms[rows]), axis=1).T[:-1]
        result = self._atoms[sum((uniform >= edge for edge in edges), np.zeros(uniform.shape, int))]
        free = uniform < share
        owners = np.broadcast_to(rows, uniform.shape)[free]
        result[free] = self._rest._draws(owners, (uniform / share)[free][None])[0]
        return result

    def _moments(self, order: int, origin: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            own = np.exp(self._log_atoms) * (self._atoms - origin[:, None]) ** order
            total = np.exp(self._log_rest) * self._rest._moments(order, origin) + own.sum(axis=1)
        return np.where(np.isnan(total), np.inf, total)

    def _quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        jumps = self._atoms[:, None].repeat(edges.shape[1], axis=1)
        return self._rest._quadrature(np.vstack([edges, jumps]))
