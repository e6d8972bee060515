"""The values that a column can take, and its distribution at some rows."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pymc_csrbf.stats.atoms import WithAtoms
from pymc_csrbf.stats.average import Average
from pymc_csrbf.stats.components import as_bounds
from pymc_csrbf.stats.rounded import Rounded
from pymc_csrbf.stats.scalar import ScalarMixture
from pymc_csrbf.stats.softmax import Softmax
from pymc_csrbf.stats.tree import Node
from pymc_csrbf.tables import Column, Grid, Observations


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
    atoms_see_completions : bool
        Whether that is averaged over what a row's holes may hold. Otherwise the model gets NaN.
    """

    bounds: tuple[float, float] = (-np.inf, np.inf)
    step: float | None = None
    origin: float = 0.0
    atoms: tuple[float, ...] = ()
    atom_model: Softmax | None = None
    atoms_see_completions: bool = False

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
        if self.grid and self.grid.is_off(np.r_[atoms, self.bounds]).any():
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
    def grid(self) -> Grid | None:
        """The grid, if there is one."""
        return None if self.step is None else Grid(self.step, self.origin, *self.bounds)

    @property
    def domain(self) -> tuple[float, float]:
        """The bounds, widened to hold the whole of a grid's first and last cells."""
        return self.grid.domain if self.grid else self.bounds

    @property
    def column(self) -> Column:
        """The same values, as the tables' layer describes them."""
        return Column(
            None, bounds=self.bounds, atoms=self.atoms, step=self.step, origin=self.origin
        )

    def around(self, inner: Node, rows: Any, log_shares: Any = None) -> Node:
        """Return the tree that puts a distribution on `domain` onto these values.

        The atoms' probabilities follow from the encoded inputs `rows` (..., p), unless their
        `log_shares` (..., 1 + A) are given.
        """
        tree = Rounded(inner, self.grid) if self.grid else inner
        if self.atom_model is None:
            return tree
        logs = self.atom_model.log_proba(rows, inner.xp) if log_shares is None else log_shares
        shares = [logs[..., j] for j in range(self.atom_model.n_classes)]
        return WithAtoms(tree, self.atoms, shares, self.grid)

    def ranges(self, values: np.ndarray, codes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends (2, n) of what `values` (n,) stand for, and the atoms within (n, A).

        That is a point, a grid's cell, or all that lies to one side where `codes` censor it.
        """
        observed = Observations.of(values[:, None], censoring=codes)
        grid = self.grid and Grid(self.grid.step, self.origin)
        return observed.spans(grid, (-np.inf, np.inf)), observed.holds(self.atoms)


class Predictive(ScalarMixture):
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

    def __init__(
        self, blend: Average, outcome: Outcome, rows: np.ndarray, log_shares: Any = None
    ) -> None:
        self.shape, (self.lower, self.upper), self.outcome = blend.shape, outcome.bounds, outcome
        self._components_node, self._tree = blend, outcome.around(blend, rows, log_shares)
