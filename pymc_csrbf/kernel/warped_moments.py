"""Moments of mixtures of slices that lie on a warped scale, in the data's units."""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.arithmetic import power
from pymc_csrbf.kernel.compiler import KERNEL, floats, loop, outputs, strict
from pymc_csrbf.kernel.description import Kernel, gauss_legendre
from pymc_csrbf.kernel.profile import phi

#: The entries that describe a scale: its curve, and the joints beyond which it is straight.
_MIDDLE, _HALF_WIDTH, _SCALE, _LOW, _HIGH, _X_LOW, _X_HIGH, _SLOPE_LOW, _SLOPE_HIGH = range(9)
#: On the curve the data's units grow like exp(z), which a panel of this length resolves.
_LONGEST_PANEL = 3.0
#: Past this the curve has overflowed, so panels need not be short.
_OVERFLOW = 710.0


@strict
def _unwarp(z: float, scale: np.ndarray) -> float:
    if z <= scale[_LOW]:
        return scale[_X_LOW] + (z - scale[_LOW]) * scale[_SLOPE_LOW]
    if z >= scale[_HIGH]:
        return scale[_X_HIGH] + (z - scale[_HIGH]) * scale[_SLOPE_HIGH]
    growth = math.exp(z)
    decay = 1.0 / growth
    x = 0.5 * scale[_SCALE] * (growth - decay)
    if scale[_HALF_WIDTH] > 0.0:
        x *= math.sqrt(1.0 + (2.0 * scale[_HALF_WIDTH] / (scale[_SCALE] * (growth + decay))) ** 2)
    return scale[_MIDDLE] + x


@strict
def _panel_end(start: float, stop: float, mid: float, longest: float, scale: np.ndarray) -> float:
    """End a panel at the slice's middle or at a joint, where the integrand has kinks."""
    for kink in (mid, scale[_LOW], scale[_HIGH], -_OVERFLOW):
        stop = kink if start < kink < stop else stop
    is_curved = scale[_LOW] <= start < scale[_HIGH] and -_OVERFLOW <= start < _OVERFLOW
    return start + longest if is_curved and stop - start > longest else stop


@loop(KERNEL, *map(floats, (1, 1, 1, 2, 2, 1, 1, 1)), types.int64, floats(1), floats(1), returns=outputs(1))
def _warped_moments(
    kernel: Kernel,
    origin: np.ndarray,
    heights: np.ndarray,
    epsilon: np.ndarray,
    mid: np.ndarray,
    depth: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    scale: np.ndarray,
    order: int,
    nodes: np.ndarray,
    weights: np.ndarray,
) -> np.ndarray:
    result, longest = np.empty(len(origin)), _LONGEST_PANEL / math.sqrt(max(order, 1))
    for i in range(len(origin)):
        # The sum is kept in units of the largest offset's power, so that it cannot overflow.
        mass, moment, unit = 0.0, 0.0, 1e-300
        for k in range(len(epsilon)):
            if not (depth[i, k] > 0.0 and heights[k] > 0.0):
                continue
            center, eps, q2 = mid[i, k], epsilon[k], 1.0 - depth[i, k]
            reach = math.sqrt(depth[i, k]) / eps
            start, stop = max(center - reach, lower[i]), min(center + reach, upper[i])
            if order > 1 and start < stop:
                ends = _unwarp(start, scale) - origin[i], _unwarp(stop, scale) - origin[i]
                extent = max(abs(ends[0]), abs(ends[1]), unit)
                moment, unit = moment * power(unit / extent, order), extent
            while start < stop:
                end = _panel_end(start, stop, center, longest, scale)
                for j in range(len(nodes)):
                    z = start + (end - start) * nodes[j]
                    t = 1.0 - math.sqrt(q2 + ((z - center) * eps) ** 2)
                    term = heights[k] * eps * (end - start) * weights[j] * phi(kernel, abs(t))
                    offset = _unwarp(z, scale) - origin[i]
                    mass += term
                    moment += term * (offset if order == 1 else power(offset / unit, order))
                start = end
        result[i] = moment / mass
        if order > 1:
            size = math.exp(math.log(abs(result[i])) + order * math.log(unit))
            result[i] = math.copysign(size, result[i])
    return result


def warped_moments(
    kernel: Kernel,
    order: int,
    origin: np.ndarray,
    slices: tuple[np.ndarray, ...],
    lower: np.ndarray,
    upper: np.ndarray,
    scale: np.ndarray,
) -> np.ndarray:
    """Return ``E[(x - origin)**order]`` given ``lower <= z <= upper``, to about six digits.

    `origin`, `lower`, `upper` and the result are (n,); it is NaN where there is no mass. `slices`
    are heights (S,), middles (n, S), epsilons (S,) and depths (n, S). `scale` holds the middle of
    the warp's two origins, half their distance and its scale; then its two joints as z, as x, and
    as dx/dz.
    """
    heights, mid, epsilon, depth = slices
    rule = gauss_legendre(kernel.degree // 2 + 4 + 2 * (order > 1) + order // 2)
    arrays = origin, heights, epsilon, mid, depth, lower, upper, scale
    return _warped_moments(kernel, *arrays, order, *rule)
