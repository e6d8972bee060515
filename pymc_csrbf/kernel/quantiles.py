"""Quantiles and draws of mixtures of slices.

The parameters describe m distributions: `heights`, `mid`, `epsilon` and `depth` are (m, K), and
`lower` and `upper` are (m,). Probability ``i`` belongs to distribution ``i % m``. The result is
NaN for a distribution with no mass, which callers report.
"""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.compiler import KERNEL, floats, loop, outputs, strict, vectorised
from pymc_csrbf.kernel.description import Kernel
from pymc_csrbf.kernel.masses import clip, closed_form, edge_distance, gap_at, interval_mass
from pymc_csrbf.kernel.profile import phi, trusted_mass

#: Relative differences between masses below this are rounding.
MASS_ROUNDING = 2.0**-50
# Bisection alone reaches neighbouring floats within this many steps.
_MAX_STEPS = 2200
_QUICK_STEPS = 30
#: What the probabilities mean: the mass below, the mass above, or a uniform number to draw with.
BELOW, ABOVE, DRAW = range(3)
#: Added to one of those, it lets the closed form answer with `SLACK` times its usual error.
LOOSELY, SLACK = 4, 1000.0
# The lines that describe a row's slices to the quick solver.
_HEIGHT, _MID, _EPSILON, _DEPTH, _MASS = range(5)

_Row = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float, float]


@strict
def _weigh(kernel: Kernel, row: _Row, masses: np.ndarray) -> None:
    heights, mid, epsilon, depth, lower, upper = row
    for k in range(len(heights)):
        masses[k] = heights[k] * interval_mass(kernel, lower, upper, mid[k], epsilon[k], depth[k])


@strict
def _excess(
    kernel: Kernel,
    x: float,
    target: float,
    from_above: bool,
    row: _Row,
    masses: np.ndarray,
    first: int,
    last: int,
) -> tuple[float, float, float]:
    """Return how far the mass below `x` exceeds its target, the noise in that, and the density.

    Each slice contributes its smaller tail. Whole masses are set against the target first, so
    a tail of 1e-60 still counts beside them: that finds the true edge of a gap.
    """
    heights, mid, epsilon, depth, lower, upper = row
    whole = below = above = density = 0.0
    for k in range(first, last):
        if masses[k] > 0.0:
            tail = heights[k] * interval_mass(kernel, lower, x, mid[k], epsilon[k], depth[k])
            mostly_below = tail > 0.5 * masses[k]
            if mostly_below:
                above += heights[k] * interval_mass(kernel, x, upper, mid[k], epsilon[k], depth[k])
            else:
                below += tail
            if mostly_below != from_above:
                whole += masses[k]
            gap = gap_at((x - mid[k]) * epsilon[k], depth[k])
            density += heights[k] * epsilon[k] * phi(kernel, edge_distance(gap))
    balance = target - whole if from_above else whole - target
    if abs(balance) <= MASS_ROUNDING * target:
        balance = 0.0
    return balance + (below - above), MASS_ROUNDING * (below + above), density


@strict
def _solve(
    kernel: Kernel,
    p: float,
    from_above: bool,
    row: _Row,
    masses: np.ndarray,
    first: int,
    last: int,
    guess: float,
) -> float:
    """Return the least x with mass `p` below it (or above it), by Newton steps in a bracket.

    Only the slices from `first` up to `last` count. The `guess` may be NaN.
    """
    _, mid, epsilon, depth, lower, upper = row
    low, high, total = math.inf, -math.inf, 0.0
    for k in range(first, last):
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
    x = guess if low < guess < high else 0.5 * (low + high)
    last_step = step_before = high - low
    for _ in range(_MAX_STEPS):
        excess, noise, density = _excess(kernel, x, p * total, from_above, row, masses, first, last)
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


@vectorised
def _masses_below(
    kernel: Kernel, x: float, lower: float, count: int, slices: np.ndarray, out: np.ndarray
) -> tuple[float, float]:
    """Fill `out` with the masses from `lower` to `x`; return their sum and the density."""
    total = density = 0.0
    for k in range(count):
        height, mid, eps = slices[_HEIGHT, k], slices[_MID, k], slices[_EPSILON, k]
        reach = math.sqrt(slices[_DEPTH, k])
        a, b = clip((lower - mid) * eps, reach), clip((x - mid) * eps, reach)
        mass, _, _, t = closed_form(kernel, a, b, 1.0 - slices[_DEPTH, k])
        mass = out[k] = height * mass if mass > 0.0 else 0.0
        total += mass
        density += height * eps * phi(kernel, t)
    return total, density


@strict
def _gather(row: _Row, slices: np.ndarray, places: np.ndarray) -> int:
    """Copy the slices that may have mass, note their `places`, and return how many there are."""
    heights, mid, epsilon, depth, lower, upper = row
    count = 0
    for k in range(len(heights)):
        nearest = lower if mid[k] < lower else upper if mid[k] > upper else mid[k]
        if heights[k] > 0.0 and gap_at((nearest - mid[k]) * epsilon[k], depth[k]) > 0.0:
            slices[_HEIGHT, count], slices[_MID, count] = heights[k], mid[k]
            slices[_EPSILON, count], slices[_DEPTH, count] = epsilon[k], depth[k]
            places[count], count = k, count + 1
    return count


@strict
def _solve_quickly(
    kernel: Kernel,
    p: float,
    lower: float,
    upper: float,
    count: int,
    slices: np.ndarray,
    work: np.ndarray,
) -> tuple[float, float]:
    """Return the x with mass `p` below it by the closed form, and its error over that allowed."""
    total = noise = x = spread = sharpest = 0.0
    for k in range(count):
        total, noise = total + slices[_MASS, k], noise + slices[_HEIGHT, k]
        x += slices[_MASS, k] * slices[_MID, k]
        sharpest = slices[_EPSILON, k] if slices[_EPSILON, k] > sharpest else sharpest
    noise *= trusted_mass(kernel)
    error = noise / (10.0 * p * (1.0 - p) * total)
    if not 0.0 < error < SLACK:
        return math.nan, math.inf
    x /= total
    for k in range(count):
        own = 0.25 * math.sqrt(slices[_DEPTH, k]) / slices[_EPSILON, k]
        spread += slices[_MASS, k] / total * math.sqrt((slices[_MID, k] - x) ** 2 + own * own)
    low, high = lower, upper
    x += 0.55 * spread * math.log(p / (1.0 - p))
    if not low < x < high:
        inset = spread if spread < high - low else high - low
        x = low + p * inset if x <= low else high - (1.0 - p) * inset
    for _ in range(_QUICK_STEPS):
        below, density = _masses_below(kernel, x, lower, count, slices, work)
        step = (below - p * total) / density
        if abs(step) * sharpest < 1e-8:
            # In a gap, or on a domain far narrower than a slice, rounding would decide.
            error = max(error, noise * sharpest / (100.0 * density))
            is_sound = (upper - lower) * sharpest > 1e-3 and lower < x - step < upper
            return x - step, error if is_sound else math.inf
        low, high = (x, high) if below < p * total else (low, x)
        spread *= 1.5
        x -= clip(step, spread)
        x = x if low < x < high else 0.5 * (low + high)
    return math.nan, math.inf


@strict
def _pick(uniform: float, count: int, masses: np.ndarray) -> tuple[int, float]:
    """Choose a slice by its mass; return it, and what is left of the uniform number."""
    total, chosen, share = 0.0, 0, 0.0
    for k in range(count):
        total += masses[k]
    rest = uniform * total
    for k in range(count):
        if masses[k] > 0.0 and rest >= 0.0:
            chosen, share = k, rest / masses[k]
            rest -= masses[k]
    # The ends of the support have no density, so they are never drawn.
    return chosen, 0.5 + clip(share - 0.5, 0.5 - 2.0**-53)


@loop(KERNEL, *map(floats, (1, 2, 2, 2, 2, 1, 1)), types.int64, returns=outputs(1))
def quantiles(
    kernel: Kernel,
    p: np.ndarray,
    heights: np.ndarray,
    mid: np.ndarray,
    epsilon: np.ndarray,
    depth: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    mode: int,
) -> np.ndarray:
    """Invert the CDF or the survival function, or draw by inverting one slice alone; (n,)."""
    width = heights.shape[1]
    result, lines = np.empty(len(p)), np.empty((3, width))
    slices, alone = np.empty((5, width)), np.empty((5, 1))
    places, work, masses = lines[0], lines[1], lines[2]
    allowed, mode = SLACK if mode & LOOSELY else 1.0, mode % LOOSELY
    for j in range(len(heights)):
        low, high = lower[j], upper[j]
        row = (heights[j], mid[j], epsilon[j], depth[j], low, high)
        count, noise = _gather(row, slices, places), 0.0
        total = _masses_below(kernel, high, low, count, slices, slices[_MASS])[0]
        for k in range(count):
            noise += slices[_HEIGHT, k] * trusted_mass(kernel)
        weighed = False
        for i in range(j, len(p), len(heights)):
            level, x, error = p[i], math.nan, math.inf
            if mode != DRAW:
                below = 1.0 - level if mode == ABOVE else level
                x, error = _solve_quickly(kernel, below, low, high, count, slices, work)
            elif 1e3 * total > noise:
                k, level = _pick(level, count, slices[_MASS])
                for line in range(5):
                    alone[line, 0] = slices[line, k]
                x, error = _solve_quickly(kernel, level, low, high, 1, alone, work)
            if not error < allowed:
                if not weighed:
                    _weigh(kernel, row, masses)
                    weighed = True
                first, last = 0, width
                if mode == DRAW:
                    if 1e3 * total > noise:
                        first = int(places[k])
                    else:
                        first, level = _pick(level, width, masses)
                    last = first + 1
                x = _solve(kernel, level, mode == ABOVE, row, masses, first, last, x)
            result[i] = x
    return result
