"""Quantiles and draws of mixtures of slices.

The parameters describe m distributions: `heights`, `mid`, `epsilon` and `depth` are (m, K), and
`lower` and `upper` are (m,). Probability ``i`` belongs to distribution ``i % m``. The result is
NaN for a distribution with no mass, which callers report.
"""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.jit import floats, loop, strict
from pymc_csrbf.kernel.masses import edge_distance, gap_at, interval_mass
from pymc_csrbf.kernel.profile import phi

#: Relative differences between masses below this are rounding.
MASS_ROUNDING = 2.0**-50
# Bisection alone reaches neighbouring floats within this many steps.
_MAX_STEPS = 2200
_PARAMETERS = (*map(floats, (2, 2, 2, 2, 1, 1)),)

_Row = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float, float]


@strict
def _weigh(row: _Row, masses: np.ndarray) -> None:
    heights, mid, epsilon, depth, lower, upper = row
    for k in range(len(heights)):
        masses[k] = heights[k] * interval_mass(lower, upper, mid[k], epsilon[k], depth[k])


@strict
def _excess(
    x: float, target: float, from_above: bool, row: _Row, masses: np.ndarray
) -> tuple[float, float, float]:
    """Return how far the mass below `x` exceeds its target, the noise in that, and the density.

    Each slice contributes its smaller tail. Whole masses are set against the target first, so
    a tail of 1e-60 still counts beside them: that finds the true edge of a gap.
    """
    heights, mid, epsilon, depth, lower, upper = row
    whole = below = above = density = 0.0
    for k in range(len(heights)):
        if masses[k] > 0.0:
            tail = heights[k] * interval_mass(lower, x, mid[k], epsilon[k], depth[k])
            mostly_below = tail > 0.5 * masses[k]
            if mostly_below:
                above += heights[k] * interval_mass(x, upper, mid[k], epsilon[k], depth[k])
            else:
                below += tail
            if mostly_below != from_above:
                whole += masses[k]
            gap = gap_at((x - mid[k]) * epsilon[k], depth[k])
            density += heights[k] * epsilon[k] * phi(edge_distance(gap))
    balance = target - whole if from_above else whole - target
    if abs(balance) <= MASS_ROUNDING * target:
        balance = 0.0
    return balance + (below - above), MASS_ROUNDING * (below + above), density


@strict
def _solve(p: float, from_above: bool, row: _Row, masses: np.ndarray) -> float:
    """Return the least x with mass `p` below it (or above it), by Newton steps in a bracket."""
    _, mid, epsilon, depth, lower, upper = row
    low, high, total = math.inf, -math.inf, 0.0
    for k in range(len(masses)):
        if masses[k] > 0.0:
            half_width = math.sqrt(depth[k]) / epsilon[k]
            low = min(low, max(lower, mid[k] - half_width))
            high = max(high, min(upper, mid[k] + half_width))
            total += masses[k]
    if not (total > 0.0 and 0.0 <= p <= 1.0):
        return math.nan
    if p > 0.5:
        p, from_above = 1.0 - p, not from_above
    if p == 0.0:
        return high if from_above else low
    x = 0.5 * (low + high)
    last_step = step_before = high - low
    for _ in range(_MAX_STEPS):
        excess, noise, density = _excess(x, p * total, from_above, row, masses)
        if density > 0.0 and abs(excess) <= noise:
            return x
        if excess < 0.0:
            low = x
        else:
            high = x
        proposal = x - excess / density
        # Rounding x stops Newton short only at a gap's edge, where the root is multiple.
        if proposal == x and abs(excess) < 1e-3 * noise / MASS_ROUNDING:
            return x
        if not (low < proposal < high and abs(proposal - x) < 0.5 * step_before):
            proposal = 0.5 * (low + high)
            if not low < proposal < high:
                break
        step_before, last_step = last_step, abs(proposal - x)
        x = proposal
    return high


@loop(floats(1), *_PARAMETERS, types.boolean)
def quantiles(
    p: np.ndarray,
    heights: np.ndarray,
    mid: np.ndarray,
    epsilon: np.ndarray,
    depth: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    from_above: bool,
) -> np.ndarray:
    """Invert the CDF, or with `from_above` the survival function; shape (n,)."""
    result, masses = np.empty(len(p)), np.empty(heights.shape[1])
    for j in range(len(heights)):
        row = (heights[j], mid[j], epsilon[j], depth[j], lower[j], upper[j])
        _weigh(row, masses)
        for i in range(j, len(p), len(heights)):
            result[i] = _solve(p[i], from_above, row, masses)
    return result


@loop(floats(1), *_PARAMETERS)
def draws(
    uniform: np.ndarray,
    heights: np.ndarray,
    mid: np.ndarray,
    epsilon: np.ndarray,
    depth: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """Turn uniform numbers into exact draws, shape (n,): pick a slice, then invert it alone."""
    n_components = heights.shape[1]
    result, masses, alone = np.empty(len(uniform)), np.empty(n_components), np.zeros(n_components)
    for j in range(len(heights)):
        row = (heights[j], mid[j], epsilon[j], depth[j], lower[j], upper[j])
        _weigh(row, masses)
        total = masses.sum()
        for i in range(j, len(uniform), len(heights)):
            rest, chosen, share = uniform[i] * total, 0, 0.0
            for k in range(n_components):
                if masses[k] > 0.0 and rest >= 0.0:
                    chosen, share = k, rest / masses[k]
                    rest -= masses[k]
            alone[chosen] = masses[chosen]
            # The ends of the support have no density, so they are never drawn.
            share = min(max(share, 2.0**-53), 1.0 - 2.0**-53)
            result[i] = _solve(share, np.bool_(False), row, alone)
            alone[chosen] = 0.0
    return result
