"""The weak penalty that keeps a fit from chasing a few rows."""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.jit import floats, loop, strict


@strict
def _size_term(
    first: int,
    stop: int,
    strength: float,
    tail: float,
    matrix: np.ndarray,
    reference: np.ndarray,
    d_matrix: np.ndarray,
) -> float:
    """Return the log-prior of some rows of a whitening matrix, and add its gradient.

    It is an inverse Wishart worth `strength` rows, whose own scale has a Gamma prior. So a
    component much narrower than the reference pays only for the logarithm of the ratio.
    """
    trace = result = 0.0
    for j in range(first, stop):
        result += strength * math.log(matrix[j, j])
        d_matrix[j, j] += strength / matrix[j, j]
        for a in range(j + 1):
            for b in range(j + 1):
                trace += matrix[j, a] * reference[a, b] * matrix[j, b]
    power = strength * (stop - first + tail)
    for j in range(first, stop):
        for a in range(j + 1):
            for b in range(j + 1):
                d_matrix[j, a] -= power / (tail + trace) * reference[a, b] * matrix[j, b]
    return result - 0.5 * power * math.log(1.0 + trace / tail)


@loop(
    *(floats(1), floats(2), floats(3), types.boolean, types.float64, types.float64, floats(3)),
    *(floats(1), types.float64[:, ::1], types.float64[:, ::1], types.float64[:, :, ::1]),
)
def log_prior(
    shares: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    conditional: bool,
    lower: float,
    upper: float,
    references: np.ndarray,
    strengths: np.ndarray,
    d_log_heights: np.ndarray,
    d_centers: np.ndarray,
    d_whitening: np.ndarray,
) -> float:
    """Return the log-prior, and add its gradients to the last three arguments."""
    count, d = centers.shape
    share, size, tail, gate, gate_tail = strengths[0], strengths[1], strengths[2], strengths[3], strengths[4]
    outside, wall, least_reach = strengths[5], strengths[6], strengths[7]
    split, result = d - 1 if conditional else 0, 0.0
    for k in range(count):
        result += share * math.log(shares[k])
        d_log_heights[k, -1] += share
        result += _size_term(split, d, size, tail, whitening[k], references[0], d_whitening[k])
        result += _size_term(0, split, gate, gate_tail, whitening[k], references[1], d_whitening[k])
        for a in range(split):
            for b in range(split):
                result -= 0.5 * centers[k, a] * references[2, a, b] * centers[k, b]
                d_centers[k, a] -= references[2, a, b] * centers[k, b]
        center, eps = centers[k, d - 1], whitening[k, d - 1, d - 1]
        side = 1.0 if lower - center > center - upper else -1.0
        beyond = max(lower - center, center - upper)
        if beyond > 0.0:
            result -= outside * (beyond * eps) * (beyond * eps)
            d_centers[k, d - 1] += 2.0 * outside * beyond * eps * eps * side
            d_whitening[k, d - 1, d - 1] -= 2.0 * outside * beyond * beyond * eps
        short = 1.0 - (1.0 / eps - beyond) / least_reach
        if short > 0.0:
            result -= wall * short * short
            d_centers[k, d - 1] += 2.0 * wall * short * side / least_reach
            d_whitening[k, d - 1, d - 1] -= 2.0 * wall * short / (least_reach * eps * eps)
    return result
