"""Floating-point tools: a logarithm that vectorises, and whitening in twice the precision."""

import math
from typing import Any

import numpy as np

from pymc_csrbf.kernel.compiler import inline, strict
from pymc_csrbf.kernel.profile import horner

#: A gap this small, relative to the squared offset, is rounding: the point is on the edge.
#: Without it ``center + radius`` would fall inside the support for some radii.
EDGE_TOLERANCE = 2.0**-51

_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_SUBNORMAL_SHIFT = 54
_ROUNDER = 1.5 * 2.0**52
#: The first coefficients of the exponential function.
EXP_SERIES = tuple(1.0 / math.factorial(j) for j in range(14))


@inline
def log_near_one(a: Any, b: float) -> float:
    """Return ``log(a / b)`` for a quotient between 2/3 and 3/2, by the series of atanh."""
    z = (a - b) / (a + b)
    x = z * z
    x2, x4 = x * x, (x * x) * (x * x)
    # Estrin's scheme, since the processor would idle along Horner's one long chain.
    low = (2 / 3 + 2 / 5 * x) + x2 * (2 / 7 + 2 / 9 * x)
    middle = (2 / 11 + 2 / 13 * x) + x2 * (2 / 15 + 2 / 17 * x)
    return 2.0 * z + z * x * (low + x4 * (middle + x4 * (2 / 19 + 2 / 21 * x)))


@inline
def simd_log(x: float) -> float:
    """Return ``log(x)`` for finite ``x >= 0``; unlike libm's, LLVM can vectorise it."""
    shift = _SUBNORMAL_SHIFT if x < 1e-300 else 0
    bits = np.float64(x * 2.0**_SUBNORMAL_SHIFT if x < 1e-300 else x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    result = np.int32(exponent - shift) * math.log(2.0) + log_near_one(mantissa, 1.0)
    return result if x > 0.0 else -math.inf  # type: ignore[return-value]


@inline
def log_quotient(a: float, b: float) -> float:
    """Return ``log(a / b)`` for positive numbers far from underflow, with one division in all."""
    bits = np.float64(a).view(np.int64)
    exponent = (bits - np.float64(b).view(np.int64) + 2**51) >> 52
    scaled = np.int64(bits - (exponent << 52)).view(np.float64)
    return np.int32(exponent) * math.log(2.0) + log_near_one(scaled, b)  # type: ignore[return-value]


@inline
def simd_exp(x: float) -> float:
    """Return ``exp(x)`` to ten digits, as inf from 709.4 on and 0 below -709; it vectorises."""
    x = min(max(x, -709.1), 709.7)
    # Adding this rounds to a whole number, which then stands in the last bits.
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    rest = x - (shifted - _ROUNDER) * math.log(2.0)
    scale = np.int64((np.float64(shifted).view(np.int64) + 1023 & 2047) << 52).view(np.float64)
    return scale * horner(EXP_SERIES[:9], rest)


@inline
def power(x: float, n: int) -> float:
    """Return ``x**n`` for an integer that is not negative, by squaring."""
    result = 1.0
    while n:
        result, x, n = result * x if n & 1 else result, x * x, n >> 1
    return result


@inline
def snap_to_edge(gap: float, offset: float) -> float:
    """Return the gap, or 0 at and beyond the support's edge."""
    return gap if gap > EDGE_TOLERANCE * offset * offset else 0.0


@strict
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """Return ``a + b`` and its rounding error (Knuth)."""
    total = a + b
    from_b = total - a
    return total, (a - (total - from_b)) + (b - from_b)


@strict
def _two_product(a: float, b: float) -> tuple[float, float]:
    """Return ``a * b`` and its rounding error (Dekker)."""
    splitter = 2.0**27 + 1.0
    a_high = splitter * a - (splitter * a - a)
    b_high = splitter * b - (splitter * b - b)
    a_low, b_low = a - a_high, b - b_high
    product = a * b
    return product, ((a_high * b_high - product) + a_high * b_low + a_low * b_high) + a_low * b_low


@strict
def _subtract_square(
    gap: tuple[float, float],
    given: np.ndarray,
    last: float,
    center: np.ndarray,
    whitening: np.ndarray,
    axis: int,
) -> tuple[float, tuple[float, float]]:
    """Return coordinate `axis`, z, of ``[*given[:axis], last]``, and ``gap - z**2``."""
    z = z_low = 0.0
    for j in range(axis + 1):
        offset, offset_low = _two_sum(given[j] if j < axis else last, -center[j])
        term, term_low = _two_product(whitening[axis, j], offset)
        z, sum_low = _two_sum(z, term)
        z_low += sum_low + term_low + whitening[axis, j] * offset_low
    z, z_low = _two_sum(z, z_low)
    square, square_low = _two_product(z, z)
    high, low = _two_sum(gap[0], -square)
    return z, _two_sum(high, low + gap[1] - square_low - 2.0 * z * z_low)


@strict
def exact_depth(
    given: np.ndarray, center: np.ndarray, whitening: np.ndarray, width: float
) -> tuple[float, float]:
    """Return ``width**2 - q**2`` as (high, low) parts; zero where `given` misses that copy.

    Only the first d - 1 entries of `given` are read.
    """
    depth = _two_product(width, width)
    for j in range(len(center) - 1):
        _, depth = _subtract_square(depth, given, given[j], center, whitening, j)
    return depth if depth[0] > EDGE_TOLERANCE * width * width else (0.0, 0.0)


@strict
def exact_offset(
    depth: tuple[float, float],
    given: np.ndarray,
    target: float,
    center: np.ndarray,
    whitening: np.ndarray,
) -> tuple[float, float]:
    """Return the whitened offset of `target` along a slice, and the gap there."""
    if abs(target) > 1e290:  # the splitting would overflow
        return target, 0.0
    offset, gap = _subtract_square(depth, given, target, center, whitening, len(center) - 1)
    return offset, snap_to_edge(gap[0], offset)
