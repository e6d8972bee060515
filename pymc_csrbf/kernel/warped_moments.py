"""Moments of mixtures of slices that lie on a warped scale, in the data's units."""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.arithmetic import EXP_SERIES, power, simd_exp
from pymc_csrbf.kernel.blocks import BLOCK
from pymc_csrbf.kernel.compiler import KERNEL, floats, inline, loop, outputs, strict, vectorised
from pymc_csrbf.kernel.description import Kernel, gauss_legendre
from pymc_csrbf.kernel.masses import clip
from pymc_csrbf.kernel.profile import horner, phi

#: The entries that describe a scale: its curve, and the joints beyond which it is straight.
_MIDDLE, _HALF_WIDTH, _SCALE, _LOW, _HIGH, _X_LOW, _X_HIGH, _SLOPE_LOW, _SLOPE_HIGH = range(9)
#: On the curve the data's units grow like exp(z), which a panel of this length resolves.
_LONGEST_PANEL = 3.0
#: Past this the curve has overflowed, so panels need not be short.
_OVERFLOW = 710.0
# The lines of a block: each row's slice, the ends of what is left of it and of the present panel,
# the exponentials of that panel's middle, and the row's sums.
_HEIGHT, _MID, _Q2, _ORIGIN, _START, _STOP, _END, _GROWTH, _DECAY = range(9)
_MASS, _MOMENT, _UNIT, _LINES = range(9, 13)


@inline
def _unwarp(z: float, growth: float, decay: float, is_double: bool, scale: np.ndarray) -> float:
    """Return x, given z with its exponential and the reciprocal of that."""
    x = 0.5 * scale[_SCALE] * (growth - decay)
    if is_double:
        x *= math.sqrt(1.0 + (2.0 * scale[_HALF_WIDTH] / (scale[_SCALE] * (growth + decay))) ** 2)
    below = scale[_X_LOW] + (z - scale[_LOW]) * scale[_SLOPE_LOW]
    above = scale[_X_HIGH] + (z - scale[_HIGH]) * scale[_SLOPE_HIGH]
    return below if z <= scale[_LOW] else above if z >= scale[_HIGH] else scale[_MIDDLE] + x


@inline
def _cut(start: float, stop: float, kink: float) -> float:
    return kink if start < kink < stop else stop


@vectorised
def _next_panel(m: int, longest: float, scale: np.ndarray, lines: np.ndarray) -> int:
    """End each row's panel at a kink: the slice's middle, or a joint. Return how many have one."""
    count, low, high = 0, max(scale[_LOW], -_OVERFLOW), min(scale[_HIGH], _OVERFLOW)
    for i in range(m):
        start = lines[_START, i] = lines[_END, i]
        end = _cut(start, _cut(start, _cut(start, lines[_STOP, i], lines[_MID, i]), low), high)
        is_long = (low <= start) & (start < high) & (end - start > longest)
        end = lines[_END, i] = start + longest if is_long else end
        count += start < end
    for i in range(m if count else 0):
        growth = lines[_GROWTH, i] = simd_exp(0.5 * (lines[_START, i] + lines[_END, i]))
        lines[_DECAY, i] = 1.0 / growth
    return count


@vectorised
def _find_terms(
    kernel: Kernel,
    m: int,
    node: tuple[float, float],
    eps: float,
    is_double: bool,
    scale: np.ndarray,
    lines: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Fill `terms` (4, BLOCK) with the masses and then the offsets of a node and its mirror."""
    for i in range(m):
        length = lines[_END, i] - lines[_START, i]
        step, middle = length * (node[0] - 0.5), 0.5 * (lines[_START, i] + lines[_END, i])
        short = clip(step, _LONGEST_PANEL)
        even, odd = horner(EXP_SERIES[::2], short**2), short * horner(EXP_SERIES[1::2], short**2)
        terms[0, i], terms[1, i] = middle + step, middle - step
        growth, decay = lines[_GROWTH, i], lines[_DECAY, i]
        one = _unwarp(middle + step, growth * (even + odd), decay * (even - odd), is_double, scale)
        two = _unwarp(middle - step, growth * (even - odd), decay * (even + odd), is_double, scale)
        terms[2, i] = one - lines[_ORIGIN, i] if length > 0.0 else 0.0
        terms[3, i] = two - lines[_ORIGIN, i] if length > 0.0 else 0.0
    for side in range(2):
        for i in range(m):
            t = abs(1.0 - math.sqrt(lines[_Q2, i] + ((terms[side, i] - lines[_MID, i]) * eps) ** 2))
            length = lines[_END, i] - lines[_START, i]
            terms[side, i] = lines[_HEIGHT, i] * (eps * node[1]) * length * phi(kernel, t)


@vectorised
def _add_terms(m: int, order: int, terms: np.ndarray, lines: np.ndarray) -> None:
    for i in range(m):
        lines[_MASS, i] += terms[0, i] + terms[1, i]
    for i in range(m if order > 1 else 0):
        terms[2, i], terms[3, i] = terms[2, i] / lines[_UNIT, i], terms[3, i] / lines[_UNIT, i]
    for _ in range(order - 1):
        for i in range(m):
            terms[0, i], terms[1, i] = terms[0, i] * terms[2, i], terms[1, i] * terms[3, i]
    for i in range(m):
        one, two = (terms[2, i], terms[3, i]) if order else (1.0, 1.0)
        lines[_MOMENT, i] += terms[0, i] * one + terms[1, i] * two


@strict
def _widen_unit(i: int, order: int, origin: float, scale: np.ndarray, lines: np.ndarray) -> None:
    """Keep a row's sum in units of its largest offset's power, so that it cannot overflow."""
    extent = lines[_UNIT, i]
    for z in (lines[_END, i], lines[_STOP, i]):
        x = _unwarp(z, math.exp(z), math.exp(-z), scale[_HALF_WIDTH] > 0.0, scale)
        extent = max(extent, abs(x - origin))
    lines[_MOMENT, i] *= power(lines[_UNIT, i] / extent, order)
    lines[_UNIT, i] = extent


@loop(
    *(KERNEL, *map(floats, (1, 2, 1, 2, 2, 1, 1, 1)), types.int64, floats(1), floats(1)),
    returns=outputs(1),
)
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
    lines, terms, sums = np.empty((_LINES, BLOCK)), np.empty((4, BLOCK)), np.empty((3, BLOCK))
    places = np.empty(BLOCK)
    for first in range(0, len(origin), BLOCK):
        last = min(first + BLOCK, len(origin))
        for i in range(last - first):
            sums[0, i], sums[1, i], sums[2, i] = 0.0, 0.0, 1e-300
        for k in range(len(epsilon)):
            # The rows that this slice reaches are gathered, so that each node is a vectorised loop.
            m, eps = 0, epsilon[k]
            for j in range(first, last):
                reach = math.sqrt(depth[j, k]) / eps
                start, stop = max(mid[j, k] - reach, lower[j]), min(mid[j, k] + reach, upper[j])
                lines[_HEIGHT, m], lines[_MID, m] = heights[j, k], mid[j, k]
                lines[_Q2, m], lines[_END, m], lines[_STOP, m] = 1.0 - depth[j, k], start, stop
                for line in range(3):
                    lines[_MASS + line, m] = sums[line, j - first]
                lines[_ORIGIN, m], places[m] = origin[j], j - first
                m += (start < stop) & (heights[j, k] > 0.0)
            for i in range(m if order > 1 else 0):
                _widen_unit(i, order, lines[_ORIGIN, i], scale, lines)
            while _next_panel(m, longest, scale, lines):
                for j in range(len(nodes) // 2):
                    node = nodes[j], weights[j]
                    if scale[_HALF_WIDTH] > 0.0:
                        _find_terms(kernel, m, node, eps, True, scale, lines, terms)
                    else:
                        _find_terms(kernel, m, node, eps, False, scale, lines, terms)
                    _add_terms(m, order, terms, lines)
            for i in range(m):
                for line in range(3):
                    sums[line, int(places[i])] = lines[_MASS + line, i]
        for i in range(last - first):
            moment = sums[1, i] / sums[0, i]
            size = math.exp(math.log(abs(moment)) + order * math.log(sums[2, i]))
            result[first + i] = math.copysign(size, moment) if order > 1 else moment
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
    are heights (n, S), middles (n, S), epsilons (S,) and depths (n, S). `scale` holds the middle of
    the warp's two origins, half their distance and its scale; then its two joints as z, as x, and
    as dx/dz.
    """
    heights, mid, epsilon, depth = slices
    rule = gauss_legendre(2 * ((kernel.degree // 2 + 5 + order // 2) // 2 + (order > 1)))
    arrays = origin, heights, epsilon, mid, depth, lower, upper, scale
    return _warped_moments(kernel, *arrays, order, *rule)
