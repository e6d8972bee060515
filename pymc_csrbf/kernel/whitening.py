"""From components' Cholesky factors to their whitening matrices, and the way back for gradients."""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.compiler import KERNEL, floats, loop, outputs, strict
from pymc_csrbf.kernel.description import Kernel


@strict
def _is_factor(matrix: np.ndarray) -> bool:
    """Tell whether a matrix is finite and lower triangular, with a positive diagonal."""
    for a in range(len(matrix)):
        for b in range(len(matrix)):
            entry = matrix[a, b]
            if not abs(entry) < math.inf or (entry != 0.0 if b > a else b == a and entry <= 0.0):
                return False
    return True


@strict
def _invert(factor: np.ndarray, shift: int, work: np.ndarray, out: np.ndarray) -> None:
    d = len(factor)
    for a in range(d):
        for b in range(d):
            work[a, b] = factor[(a + shift) % d, b]
    # Givens rotations make the moved rows triangular again. Going through the covariance would
    # square the condition number, which a fit's is too large for.
    for b in range(d - 1 if shift else 0):
        size = max(abs(work[b, b]), work[b, b + 1])
        size *= math.sqrt((work[b, b] / size) ** 2 + (work[b, b + 1] / size) ** 2)
        cos, sin = work[b, b] / size, work[b, b + 1] / size
        for a in range(b, d):
            left, right = work[a, b], work[a, b + 1]
            work[a, b], work[a, b + 1] = cos * left + sin * right, sin * left - cos * right
    for a in range(d):
        for b in range(a + 1):
            total = 1.0 if a == b else 0.0
            for c in range(b, a):
                total -= work[a, c] * out[c, b]
            out[a, b] = total / work[a, a]


@strict
def _multiply(left: np.ndarray, is_transposed: bool, right: np.ndarray, out: np.ndarray) -> None:
    for a in range(len(out)):
        for b in range(len(out)):
            total = 0.0
            for c in range(len(out)):
                total += (left[c, a] if is_transposed else left[a, c]) * right[c, b]
            out[a, b] = total


@loop(KERNEL, floats(3), floats(3), types.int64, returns=outputs(3, 3))
def whitening_loop(
    kernel: Kernel, factors: np.ndarray, cotangent: np.ndarray, shift: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses of `factors` (K, d, d), and the gradient of any `cotangent` in them.

    With a `shift` of 1, coordinate 0 becomes the last. What is no Cholesky factor gives NaN.
    """
    count, d = len(factors), factors.shape[1]
    result, gradient = np.zeros((count, d, d)), np.zeros((len(cotangent), d, d))
    work = np.empty((3, d, d))
    for k in range(count):
        inverse, is_valid = result[k], _is_factor(factors[k])
        if is_valid:
            _invert(factors[k], shift, work[0], inverse)
        for at in range(0 if is_valid else d * d):
            inverse.ravel()[at] = math.nan
        if not (is_valid and len(cotangent)):
            continue
        # With E the result and F the moved rows, F's gradient is -E' S E F, where S is symmetric
        # and shares its lower triangle with cotangent @ E'.
        for a in range(d):
            for b in range(d):
                work[0, a, b] = factors[k, (a + shift) % d, b]
            for b in range(a + 1):
                total = 0.0
                for c in range(b + 1):
                    total += cotangent[k, a, c] * inverse[b, c]
                work[1, a, b] = work[1, b, a] = total
        _multiply(inverse, False, work[0], work[2])
        _multiply(work[1], False, work[2], work[0])
        _multiply(inverse, True, work[0], work[2])
        for a in range(d):
            for b in range((a + shift) % d + 1):
                gradient[k, (a + shift) % d, b] = -work[2, a, b]
    return result, gradient
