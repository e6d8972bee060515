"""Moments of slices, by Gauss-Legendre rules that are exact to rounding."""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.jit import floats, loop, strict
from pymc_csrbf.kernel.masses import edge_distance, gap_at
from pymc_csrbf.kernel.profile import SLICE_RULE, SLICE_RULE_REACH, gauss_legendre, phi

# The kink in a slice's middle is of size q**4, which is below rounding within this distance.
_SHORTEST_PANEL = 1e-4


@strict
def _one_side(
    inner: float, width: float, depth: float, start: float, unit: float, order: int, rule: tuple
) -> tuple[float, float]:
    """Integrate phi and ``(start + unit * s)**order * phi`` for ``0 <= s = u - inner <= width``."""
    nodes, weights = rule
    inner_gap = gap_at(inner, depth)
    width = min(width, inner_gap / (math.sqrt(depth) + inner))
    mass = moment = done = 0.0
    while done < width:
        # Panels grow with their distance from the branch points at u = ±iq.
        radius = math.sqrt(1.0 - depth + (inner + done) ** 2)
        reach = max(SLICE_RULE_REACH * radius, _SHORTEST_PANEL) if depth < 1.0 else width
        end = min(done + reach, width)
        for j in range(len(nodes)):
            s = done + (end - done) * nodes[j]
            term = (end - done) * weights[j] * phi(edge_distance(inner_gap - s * (2.0 * inner + s)))
            mass += term
            moment += term * (start + unit * s) ** order
        done = end
    return mass, moment


@loop(
    *map(floats, (1, 2, 2, 1, 2)), types.float64, types.float64, types.int64, floats(1), floats(1)
)
def _moments(
    origin: np.ndarray,
    shares: np.ndarray,
    mid: np.ndarray,
    epsilon: np.ndarray,
    depth: np.ndarray,
    lower: float,
    upper: float,
    order: int,
    nodes: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    result = np.zeros(len(origin))
    for i in range(len(origin)):
        for k in range(len(epsilon)):
            if shares[i, k] > 0.0:
                mass = moment = 0.0
                nearest = min(max(mid[i, k], lower), upper)
                inner = abs(nearest - mid[i, k]) * epsilon[k]
                for side, length in ((-1.0, nearest - lower), (1.0, upper - nearest)):
                    part = _one_side(
                        inner,
                        length * epsilon[k],
                        depth[i, k],
                        nearest - origin[i],
                        side / epsilon[k],
                        order,
                        (nodes, weights),
                    )
                    mass += part[0]
                    moment += part[1]
                # A sliver thinner than the rounding of its middle is a point.
                mean = moment / mass if mass > 0.0 else (nearest - origin[i]) ** order
                result[i] += shares[i, k] * mean
    return result


def moments(
    order: int,
    origin: np.ndarray,
    shares: np.ndarray,
    mid: np.ndarray,
    epsilon: np.ndarray,
    depth: np.ndarray,
    lower: float,
    upper: float,
) -> np.ndarray:
    """Return ``E[(x - origin)**order]`` for n mixtures of slices; shape (n,).

    `origin` is (n,) and `epsilon` (K,); `shares`, `mid` and `depth` are (n, K).
    """
    rule = gauss_legendre(len(SLICE_RULE[0]) + (order + 1) // 2)
    return _moments(origin, shares, mid, epsilon, depth, lower, upper, order, *rule)
