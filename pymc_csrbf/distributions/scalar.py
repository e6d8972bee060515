"""A scalar variable's distribution: a continuous density, with its grid and atoms if it has any."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions import relaxed
from pymc_csrbf.distributions.density import ScalarDensity
from pymc_csrbf.distributions.jumps import Jumps
from pymc_csrbf.distributions.parameters import Checks, checked
from pymc_csrbf.distributions.variable import Noise
from pymc_csrbf.ops import safe_log
from pymc_csrbf.stats import Node, Rounded, WithAtoms, clipped, log_cdf
from pymc_csrbf.tables import Grid, snapped

#: A grid's mean sums this many cells around the median, and integrates over the rest.
_SUMMED_CELLS = 257
#: How far single precision can take a sum of probabilities above 1.
_ROUNDING = 1e-6


class ScalarDistribution:
    """Puts a grid and atoms around `density`, and checks the parameters of every result.

    Parameters
    ----------
    density : ScalarDensity
        On a grid, its domain reaches half a step beyond the first and last points.
    jumps : Jumps
    grid : Grid, optional
    shares : sequence of tensors
        The atoms' probabilities.
    """

    def __init__(
        self, density: ScalarDensity, jumps: Jumps, grid: Grid | None, shares: Sequence
    ) -> None:
        self.density, self.jumps, self.grid, self.shares = density, jumps, grid, shares
        self.rest = 1.0 - sum(shares)
        self.tree = self._around(density)
        self.jump_checks = self._grid_checks() | self._atom_checks()
        self.checks = density.checks | self.jump_checks
        self.mass_checks = self.checks | density.mass_checks

    def _around(self, leaf: Node) -> Node:
        tree = leaf if self.grid is None else Rounded(leaf, self.grid)
        if not self.shares:
            return tree
        log_shares = [safe_log(share) for share in (self.rest, *self.shares)]
        return WithAtoms(tree, self.jumps.atoms, log_shares, self.grid)

    def _grid_checks(self) -> Checks:
        if self.grid is None:
            return {}
        grid, apart = self.grid, f"a whole number of step={self.grid.step:g} apart"
        last = pt.switch(pt.isinf(grid.upper), grid.origin, grid.upper)
        checks = {f"lower and upper must be {apart}": ~grid.is_off(last, pt)}
        if self.jumps.is_integer:
            message = "with step=1, a random lower or upper must be a whole number"
            checks[message] = pt.eq(grid.origin, pt.round(grid.origin))
        return checks

    def _atom_checks(self) -> Checks:
        checks, atoms = {}, ", ".join(f"{atom:g}" for atom in self.jumps.atoms)
        for atom, share in zip(map(np.float64, self.jumps.atoms), self.shares, strict=True):
            checks[f"the probability of the atom at {atom:g} must not be negative"] = share >= 0
            # In single precision a bound can round past the atom that lies on it.
            lower, upper = (snapped(x, [atom], None, pt) for x in self.bounds)
            checks[f"the atom at {atom:g} must lie from lower to upper"] = (lower <= atom) & (
                upper >= atom
            )
            if self.grid is not None:
                message = f"the atom at {atom:g} must lie on the grid of step={self.grid.step:g}"
                checks[message] = ~self.grid.is_off(atom, pt)
        if self.shares:
            message = f"the probabilities of the atoms at {atoms} must sum to at most 1"
            checks[message] = self.rest >= -_ROUNDING
        return checks

    @property
    def bounds(self) -> tuple[TensorVariable, TensorVariable]:
        """The user's `lower` and `upper`."""
        source = self.grid or self.density
        return source.lower, source.upper

    def _scoring_tree(self) -> Node:
        """Return the tree, or the one that a helper has asked for in its place."""
        stand_in = relaxed.ACTIVE.get()
        return self._around(relaxed.Leaf(stand_in, self.density)) if stand_in else self.tree

    def _checked(self, result: TensorVariable, checks: Checks) -> TensorVariable:
        # A stand-in must lead back from where the support misses the domain, and may be huge.
        return result if relaxed.ACTIVE.get() else checked(result, checks)

    def logp(self, value: TensorVariable) -> TensorVariable:
        """Return the log-density, or the log-probability at an atom or on a grid."""
        value = value if self.grid is None else disconnected_grad(value)
        return self._checked(self._scoring_tree().log_density(..., value), self.checks)

    def log_tail(self, value: TensorVariable, above: bool) -> TensorVariable:
        """Return the log of the probability at or below `value`, or above it."""
        odds = self._scoring_tree().log_odds(..., value)
        return self._checked(log_cdf(-odds if above else odds, pt), self.mass_checks)

    def icdf(self, p: TensorVariable) -> TensorVariable:
        """Return the least value with probability `p` at or below it; NaN outside [0, 1]."""
        result = checked(self.tree.quantiles(..., p, False), self.mass_checks, always_raise=True)
        return pt.switch((p >= 0) & (p <= 1), result, np.nan)

    def draw(self, uniform: TensorVariable, noise: Noise) -> TensorVariable:
        """Return one exact draw for each uniform number."""
        dtype = "int64" if self.jumps.is_integer else None
        return checked(self.tree.draws(..., uniform), self.mass_checks, True, dtype)

    def mean(self) -> TensorVariable:
        """Return the expected value."""
        result = self.density.mean() if self.grid is None else self._rounded_mean(self.grid)
        atoms = zip(map(np.float64, self.jumps.atoms), self.shares, strict=True)
        return checked(self.rest * result + sum(x * p for x, p in atoms), self.mass_checks)

    def _rounded_mean(self, grid: Grid) -> TensorVariable:
        """Sum over the cells of the bulk, and integrate beyond it with Sheppard's correction."""
        density = self.density
        median = density.quantiles(..., pt.constant(0.5, dtype="float64"), False)
        first = pt.round(grid.steps(median)) - _SUMMED_CELLS // 2
        index = first + pt.shape_padright(np.arange(_SUMMED_CELLS), first.ndim)
        cells = grid.cell_end(index - 1, pt), grid.cell_end(index, pt)
        total = (pt.exp(density.log_between(..., *cells)) * grid.point(index, pt)).sum(axis=0)
        for ends in ((density.lower, cells[0][0]), (cells[1][-1], density.upper)):
            low, high = (pt.exp(density.log_density(..., end)) for end in ends)
            correction = pt.switch(ends[0] < ends[1], grid.step**2 / 12 * (low - high), 0.0)
            total += density.partial_mean(*ends) + correction
        return clipped(total, grid.lower, grid.upper, pt)

    def support_point(self) -> TensorVariable:
        """Return a starting value: the density's own, or the median of a variable that jumps."""
        if not self.jumps:
            return self.density.support_point()
        return self.tree.quantiles(..., pt.constant(0.5, dtype="float64"), False)


def just_below(x: Any, grid: Grid | None, atoms: Sequence[float]) -> TensorVariable:
    """Return a point where the CDF is the probability strictly below `x`."""
    x = pt.as_tensor_variable(x).astype("float64")
    if grid is not None:
        return pt.switch(grid.is_off(x, pt), x, x - grid.step / 4)
    for atom in map(np.float64, atoms):
        # The gap must survive PyMC's cast to floatX.
        precision = np.finfo(pytensor.config.floatX)
        gap = 4 * np.float64(precision.eps) * abs(atom) + np.float64(precision.tiny)
        x = pt.switch(pt.eq(snapped(x, [atom], None, pt), atom), atom - gap, x)
    return x
