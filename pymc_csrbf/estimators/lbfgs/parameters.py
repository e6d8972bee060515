"""From free parameters to components, and gradients back again.

A component's parameters are one row of `theta` (K, 1 + d + d * d): the logit of its share, its
centre, and its whitening matrix by rows, with logs on the diagonal.
"""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.jit import floats, loop, strict
from pymc_csrbf.kernel.masses import clip, closed_form
from pymc_csrbf.kernel.profile import phi

SHAPES = ("spherical", "diag", "full")
_SPHERICAL, _FULL = SHAPES.index("spherical"), SHAPES.index("full")
_SETTING = (types.boolean, types.float64, types.float64, floats(1), floats(1))


@strict
def _truncated(lower: float, upper: float, center: float, eps: float) -> tuple[float, float, float]:
    """Return the mass of a one-dimensional component, and its log's slopes in center and eps."""
    a, b = clip((lower - center) * eps, 1.0), clip((upper - center) * eps, 1.0)
    mass, _, t_a, t_b = closed_form(a, b, 0.0)
    mass = abs(mass) + 1e-12
    d_eps = ((b * phi(t_b) - a * phi(t_a)) / mass - 1.0) / eps
    return mass / eps, eps * (phi(t_a) - phi(t_b)) / mass, d_eps


@loop(floats(2), *_SETTING, floats(1))
def expand(
    theta: np.ndarray,
    conditional: bool,
    lower: float,
    upper: float,
    widths: np.ndarray,
    finest: np.ndarray,
    factors: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the shares (K,), the layers' heights (K, L), the centres and the whitening.

    The diagonal of the whitening levels off at ``1 / finest`` (d,). A layer's height is its entry
    of `factors` (L,), times the share, over the component's mass: the truncated mass in one
    dimension, that of the middle slice in a conditional, and otherwise the volume.
    """
    count, d = len(theta), len(finest)
    shares, heights = np.empty(count), np.empty((count, len(widths)))
    centers, whitening = np.empty((count, d)), np.zeros((count, d, d))
    total = 0.0
    for k in range(count):
        total += math.exp(theta[k, 0])
    for k in range(count):
        shares[k] = height = math.exp(theta[k, 0]) / total
        for j in range(d):
            centers[k, j] = theta[k, 1 + j]
            for i in range(j):
                whitening[k, j, i] = theta[k, 1 + d + j * d + i]
            radius2 = math.exp(-2.0 * theta[k, 1 + d + j * d + j]) + finest[j] * finest[j]
            whitening[k, j, j] = 1.0 / math.sqrt(radius2)
            if d > 1 and (j == d - 1 or not conditional):
                height *= whitening[k, j, j]
        for layer in range(len(widths)):
            heights[k, layer] = height * factors[layer]
            if d == 1:
                eps = whitening[k, 0, 0] / widths[layer]
                heights[k, layer] /= _truncated(lower, upper, centers[k, 0], eps)[0]
    return shares, heights, centers, whitening


@loop(*map(floats, (1, 2, 3, 2, 2, 3)), *_SETTING, types.int64)
def contract(
    shares: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    d_log_heights: np.ndarray,
    d_centers: np.ndarray,
    d_whitening: np.ndarray,
    conditional: bool,
    lower: float,
    upper: float,
    widths: np.ndarray,
    finest: np.ndarray,
    shape: int,
) -> np.ndarray:
    """Return the gradient in `theta`, within the shape that has this index in `SHAPES`.

    The last column of `d_log_heights` (K, L + 1) is the gradient in the shares' logs.
    """
    count, d = centers.shape
    gradient, everyone = np.zeros((count, 1 + d + d * d)), 0.0
    for k in range(count):
        row, d_log_height, mean = gradient[k], 0.0, 0.0
        for layer in range(len(widths)):
            d_log_height += d_log_heights[k, layer]
        row[0] = d_log_height + d_log_heights[k, len(widths)]
        everyone += row[0]
        for j in range(d):
            eps = whitening[k, j, j]
            row[1 + j] = d_centers[k, j]
            for i in range(j if shape == _FULL else 0):
                row[1 + d + j * d + i] = d_whitening[k, j, i]
            d_log_eps = eps * d_whitening[k, j, j]
            if d == 1:
                for layer in range(len(widths)):
                    scaled = eps / widths[layer]
                    _, d_center, d_scaled = _truncated(lower, upper, centers[k, 0], scaled)
                    row[1] -= d_log_heights[k, layer] * d_center
                    d_log_eps -= d_log_heights[k, layer] * d_scaled * scaled
            elif j == d - 1 or not conditional:
                d_log_eps += d_log_height
            row[1 + d + j * d + j] = d_log_eps * (1.0 - eps * eps * finest[j] * finest[j])
            mean += row[1 + d + j * d + j] / d
        for j in range(d if shape == _SPHERICAL else 0):
            row[1 + d + j * d + j] = mean
    for k in range(count):
        gradient[k, 0] -= shares[k] * everyone
    return gradient
