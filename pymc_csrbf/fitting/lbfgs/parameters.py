"""From free parameters to components, and gradients back again.

A component's parameters are one row of `theta` (K, 2 + d + d * d): the log of its share, its
centre, its whitening matrix by rows with logs on the diagonal, and the tilt of its copies. Those
are concentric and of fixed relative widths, and a greater tilt moves weight to the wider ones.
Every row holds the same tilt.
"""

import math

import numpy as np
from numba import types

from pymc_csrbf.fitting.lbfgs.prior import log_prior
from pymc_csrbf.kernel import KERNEL, Kernel, clip, closed_form, floats, loop, outputs, phi, strict

SHAPES = ("spherical", "diag", "full")
_SPHERICAL, _FULL = SHAPES.index("spherical"), SHAPES.index("full")
#: The prior standard deviation of the tilt.
_TILT_SPREAD = 1.0
_SETTING = (types.boolean, types.float64, types.float64, floats(2), floats(1))


@strict
def _truncated(
    kernel: Kernel, lower: float, upper: float, center: float, eps: float
) -> tuple[float, float, float]:
    """Return the mass of a one-dimensional component, and its log's slopes in center and eps."""
    a, b = clip((lower - center) * eps, 1.0), clip((upper - center) * eps, 1.0)
    mass, _, t_a, t_b = closed_form(kernel, a, b, 0.0)
    mass, at_a, at_b = abs(mass) + 1e-12, phi(kernel, t_a), phi(kernel, t_b)
    return mass / eps, eps * (at_a - at_b) / mass, ((b * at_b - a * at_a) / mass - 1.0) / eps


@loop(KERNEL, floats(2), *_SETTING, returns=outputs(2, 2, 3, 3))
def expand(
    kernel: Kernel,
    theta: np.ndarray,
    conditional: bool,
    lower: float,
    upper: float,
    profile: np.ndarray,
    finest: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the copies' heights (K, L), the centres, the whitening, and slopes for `contract`.

    `profile` (3, L) has their widths, their untilted shares, and factors on their heights. A height
    is that factor, times the shares, over the component's mass: the truncated mass in one
    dimension, that of the middle slice in a conditional, and otherwise the volume. A conditional's
    shares need not sum to 1, which leaves the cover's part to the fit. The diagonal of the
    whitening levels off at ``1 / finest`` (d,).
    """
    count, d, n_copies = len(theta), len(finest), profile.shape[1]
    heights, centers = np.empty((count, n_copies)), np.empty((count, d))
    whitening, slopes = np.empty((count, d, d)), np.empty((count, n_copies, 3))
    total = tilted = mean_copy = 0.0
    for k in range(count):
        total += math.exp(theta[k, 0])
    for copy in range(n_copies):
        share = profile[1, copy] * math.exp(copy * theta[0, -1])
        tilted, mean_copy = tilted + share, mean_copy + copy * share
    for k in range(count):
        height = math.exp(theta[k, 0]) / (1.0 if conditional else total)
        for j in range(d):
            centers[k, j] = theta[k, 1 + j]
            for i in range(d):
                whitening[k, j, i] = theta[k, 1 + d + j * d + i] if i < j else 0.0
            radius2 = math.exp(-2.0 * theta[k, 1 + d + j * d + j]) + finest[j] * finest[j]
            whitening[k, j, j] = 1.0 / math.sqrt(radius2)
            if d > 1 and (j == d - 1 or not conditional):
                height *= whitening[k, j, j]
        for copy in range(n_copies):
            mass, d_center, d_log_eps = 1.0, 0.0, 0.0
            if d == 1:
                eps = whitening[k, 0, 0] / profile[0, copy]
                mass, d_center, d_eps = _truncated(kernel, lower, upper, centers[k, 0], eps)
                d_log_eps = d_eps * eps
            share = profile[1, copy] * math.exp(copy * theta[0, -1]) / tilted
            heights[k, copy] = height * share * profile[2, copy] / mass
            slopes[k, copy, 0], slopes[k, copy, 1] = -d_center, -d_log_eps
            slopes[k, copy, 2] = copy - mean_copy / tilted
    return heights, centers, whitening, slopes


@loop(
    *map(floats, (2, 2, 2, 3, 3, 3)),
    *(types.float64[:, ::1], types.float64[:, :, ::1], *_SETTING[:3], *map(floats, (1, 3, 1))),
    types.int64,
    returns=outputs(0, 2, 1),
)
def contract(
    theta: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    slopes: np.ndarray,
    d_heights: np.ndarray,
    d_centers: np.ndarray,
    d_whitening: np.ndarray,
    conditional: bool,
    lower: float,
    upper: float,
    finest: np.ndarray,
    references: np.ndarray,
    settings: np.ndarray,
    shape: int,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log-prior, the gradient in `theta` with it, and each component's count of rows.

    The shares' prior adds one row to each. The gradient stays within the shape that has this
    index in `SHAPES`, and moves every row's tilt alike.
    """
    (count, d), tilt = d_centers.shape, theta[0, -1]
    gradient, counts, total, everyone = np.empty(theta.shape), np.zeros(count), 0.0, 1.0 * count
    result, d_tilt = -0.5 * (tilt / _TILT_SPREAD) ** 2, -tilt / _TILT_SPREAD**2
    result += log_prior(
        centers, whitening, conditional, lower, upper, references, settings, d_centers, d_whitening
    )
    for k in range(count):
        row, d_log_height, d_center, d_log_size, mean = gradient[k], 0.0, 0.0, 0.0, 0.0
        for copy in range(heights.shape[1]):
            pull = heights[k, copy] * d_heights[0, k, copy]
            counts[k] += pull
            pull += heights[k, copy] * d_heights[1, k, copy] if len(d_heights) > 1 else 0.0
            d_log_height += pull
            d_center += pull * slopes[k, copy, 0]
            d_log_size += pull * slopes[k, copy, 1]
            d_tilt += pull * slopes[k, copy, 2]
        row[0] = d_log_height + 1.0
        total, result = total + math.exp(theta[k, 0]), result + theta[k, 0]
        everyone += 0.0 if conditional else d_log_height
        for j in range(d):
            eps = whitening[k, j, j]
            row[1 + j] = d_centers[k, j] + d_center
            for i in range(d):
                row[1 + d + j * d + i] = d_whitening[k, j, i] if i < j and shape == _FULL else 0.0
            d_log_eps = eps * d_whitening[k, j, j] + d_log_size
            if d > 1 and (j == d - 1 or not conditional):
                d_log_eps += d_log_height
            row[1 + d + j * d + j] = d_log_eps * (1.0 - eps * eps * finest[j] * finest[j])
            mean += row[1 + d + j * d + j] / d
        for j in range(d if shape == _SPHERICAL else 0):
            row[1 + d + j * d + j] = mean
    for k in range(count):
        gradient[k, 0] -= math.exp(theta[k, 0]) / total * everyone
        gradient[k, -1] = d_tilt / count
    return result - count * math.log(total), gradient, counts
