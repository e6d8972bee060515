"""Moments of mixtures of slices, by Gauss-Legendre rules that are exact to rounding."""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.arithmetic import power
from pymc_csrbf.kernel.compiler import KERNEL, floats, loop, outputs, strict, vectorised
from pymc_csrbf.kernel.description import Kernel, gauss_legendre
from pymc_csrbf.kernel.masses import clip, closed_form, edge_distance, gap_at, interval_mass
from pymc_csrbf.kernel.profile import moment_primitive, phi, rules, trusted_mass

# The kink in a slice's middle is of size q**4, which is below rounding within this distance.
_SHORTEST_PANEL = 1e-4


@strict
def _one_side(
    kernel: Kernel,
    inner: float,
    width: float,
    depth: float,
    start: float,
    unit: float,
    order: int,
    rule: tuple,
) -> tuple[float, float]:
    """Integrate phi and ``(start + unit * s)**order * phi`` for ``0 <= s = u - inner <= width``."""
    nodes, weights = rule
    inner_gap = gap_at(inner, depth)
    width = min(width, inner_gap / (math.sqrt(depth) + inner))
    mass = moment = done = 0.0
    while done < width:
        # Panels grow with their distance from the branch points at u = ±iq.
        radius = math.sqrt(1.0 - depth + (inner + done) ** 2)
        reach = max(rules(kernel)[4] * radius, _SHORTEST_PANEL) if depth < 1.0 else width
        end = min(done + reach, width)
        for j in range(len(nodes)):
            s = done + (end - done) * nodes[j]
            t = edge_distance(inner_gap - s * (2.0 * inner + s))
            term = (end - done) * weights[j] * phi(kernel, t)
            mass += term
            moment += term * power(start + unit * s, order)
        done = end
    return mass, moment


@vectorised
def _quick_mean(kernel: Kernel, row: tuple, origin: float) -> float:
    """Return a row's mean by the closed form, or NaN if that is not precise."""
    heights, mid, epsilon, depth, lower, upper = row
    total = moment = noise = 0.0
    for k in range(len(heights)):
        reach = math.sqrt(depth[k])
        a, b = (
            clip((lower - mid[k]) * epsilon[k], reach),
            clip((upper - mid[k]) * epsilon[k], reach),
        )
        height = heights[k] if a < b else 0.0
        mass, _, t_a, t_b = closed_form(kernel, a, b, 1.0 - depth[k])
        pull = moment_primitive(kernel, 1.0 - t_b) - moment_primitive(kernel, 1.0 - t_a)
        total, noise = total + height * mass, noise + height * trusted_mass(kernel)
        moment += height * (mass * (mid[k] - origin) + pull / epsilon[k])
    return moment / total if total > noise else math.nan


@loop(
    KERNEL,
    *map(floats, (1, 2, 2, 1, 2)),
    types.float64,
    types.float64,
    types.int64,
    floats(1),
    floats(1),
    returns=outputs(1),
)
def _moments(
    kernel: Kernel,
    origin: np.ndarray,
    heights: np.ndarray,
    mid: np.ndarray,
    epsilon: np.ndarray,
    depth: np.ndarray,
    lower: float,
    upper: float,
    order: int,
    nodes: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    result = np.empty(len(origin))
    for i in range(len(origin)):
        row = heights[i], mid[i], epsilon, depth[i], lower, upper
        result[i] = _quick_mean(kernel, row, origin[i]) if order == 1 else math.nan
        if not math.isnan(result[i]):
            continue
        # The sum is kept in units of exp(scale), so that no term overflows on its own.
        total, scaled, scale = 0.0, 0.0, -math.inf
        for k in range(len(epsilon)):
            eps, center = epsilon[k], mid[i, k]
            share = heights[i, k] * interval_mass(kernel, lower, upper, center, eps, depth[i, k])
            if not share > 0.0:
                continue
            nearest, reach = min(max(center, lower), upper), math.sqrt(depth[i, k]) / eps
            ends = max(center - reach, lower) - origin[i], min(center + reach, upper) - origin[i]
            extent = max(abs(ends[0]), abs(ends[1]), 1e-300)
            inner, start = abs(nearest - center) * eps, (nearest - origin[i]) / extent
            mass = moment = 0.0
            for side, length in ((-1.0, nearest - lower), (1.0, upper - nearest)):
                unit = side / (eps * extent)
                part = _one_side(
                    kernel, inner, length * eps, depth[i, k], start, unit, order, (nodes, weights)
                )
                mass, moment = mass + part[0], moment + part[1]
            # A sliver thinner than the rounding of its middle is a point.
            mean = moment / mass if mass > 0.0 else power(start, order)
            own = math.log(share) + order * math.log(extent)
            if own > scale:
                scaled, scale = scaled * math.exp(scale - own), own
            total, scaled = total + share, scaled + mean * math.exp(own - scale)
        result[i] = math.copysign(math.exp(math.log(abs(scaled) / total) + scale), scaled)
    return result


def moments(
    kernel: Kernel,
    order: int,
    origin: np.ndarray,
    heights: np.ndarray,
    mid: np.ndarray,
    epsilon: np.ndarray,
    depth: np.ndarray,
    lower: float,
    upper: float,
) -> np.ndarray:
    """Return ``E[(x - origin)**order]`` for n mixtures of slices; shape (n,).

    `origin` is (n,) and `epsilon` (K,). `mid`, `depth` and `heights`, which weigh whitened masses,
    are (n, K).
    """
    rule = gauss_legendre(len(kernel.slice_rule[0]) + (order + 1) // 2)
    return _moments(kernel, origin, heights, mid, epsilon, depth, lower, upper, order, *rule)
