"""The log-likelihood and its gradient in one compiled pass over the rows.

Each component has *layers*: concentric copies of itself, the first of its own size. They share
the whitening, and the way back reuses what the way forward computed, so this is several times
faster than the kernel's separate loops. Unlike those it has only absolute precision, which is
enough because the cover keeps every sum away from 0.
"""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.arithmetic import simd_log
from pymc_csrbf.kernel.blocks import BLOCK, pull_back, scratch, whiten
from pymc_csrbf.kernel.jit import floats, loop, vectorised
from pymc_csrbf.kernel.masses import clip, closed_form, whole_slice
from pymc_csrbf.kernel.profile import phi, phi_slope

#: The lines of a block that follow its d coordinates.
WEIGHT, COVER_TOTAL, COVER_MASS = range(-3, 0)
# What the way forward keeps of each layer: its height at the row and that height's slope in the
# gap; its slice's mass, and that mass's slopes in the depth and in the two bounds' offsets.
_VALUE, _SLOPE, _MASS, _MASS_SLOPE, _AT_LOWER, _AT_UPPER = (BLOCK * line for line in range(6))


def pack(rows: np.ndarray, weights: np.ndarray, total: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Lay out rows, their weights and the cover's two sums as blocks (b, d + 3, BLOCK)."""
    padded = np.zeros((-(-len(rows) // BLOCK) * BLOCK, rows.shape[1] + 3))
    padded[: len(rows)] = np.column_stack([rows, weights, total, mass])
    return np.ascontiguousarray(padded.reshape(-1, BLOCK, padded.shape[1]).mT)


@vectorised
def _add_layer(
    m: int, r: np.ndarray, height: float, shrink: float, kept: np.ndarray, total: np.ndarray
) -> None:
    for i in range(m):
        t = 1.0 - shrink * r[i]
        t = t if t > 0.0 else 0.0
        kept[_VALUE + i] = height * phi(t)
        kept[_SLOPE + i] = height * shrink * shrink * phi_slope(t)
        total[i] += height * phi(t)


@vectorised
def _add_whole_slice(
    m: int, ends: np.ndarray, height: float, shrink: float, kept: np.ndarray, mass: np.ndarray
) -> None:
    for i in range(m):
        q2 = shrink * shrink * ends[i]
        integral, slope = whole_slice(q2 if q2 < 1.0 else 1.0)
        kept[_MASS + i] = height / shrink * integral
        kept[_MASS_SLOPE + i] = height * shrink * slope
        kept[_AT_LOWER + i] = kept[_AT_UPPER + i] = 0.0
        mass[i] += height / shrink * integral


@vectorised
def _add_slice(
    m: int, ends: np.ndarray, height: float, shrink: float, kept: np.ndarray, mass: np.ndarray
) -> None:
    """Add a layer's slices; `ends` holds each one's ``1 - depth`` and its bounds' offsets."""
    cut = 0
    for i in range(m):
        cut += (shrink * ends[BLOCK + i] > -1.0) | (shrink * ends[2 * BLOCK + i] < 1.0)
    if not cut:
        _add_whole_slice(m, ends, height, shrink, kept, mass)
        return
    for i in range(m):
        q2 = shrink * shrink * ends[i]
        q2 = q2 if q2 < 1.0 else 1.0
        half_width = math.sqrt(1.0 - q2)
        a = clip(shrink * ends[BLOCK + i], half_width)
        b = clip(shrink * ends[2 * BLOCK + i], half_width)
        integral, slope, t_a, t_b = closed_form(a, b, q2)
        kept[_MASS + i] = height / shrink * integral
        kept[_MASS_SLOPE + i] = height * shrink * slope
        # At the support's edge phi is below 1e-60 but a bound may be 1e100 away.
        kept[_AT_LOWER + i] = height * phi(t_a) if t_a > 1e-8 else 0.0
        kept[_AT_UPPER + i] = height * phi(t_b) if t_b > 1e-8 else 0.0
        mass[i] += height / shrink * integral


@vectorised
def _slice_ends(
    m: int,
    r2: np.ndarray,
    z: np.ndarray,
    y: np.ndarray,
    eps: float,
    lower: float,
    upper: float,
    ends: np.ndarray,
) -> None:
    for i in range(m):
        ends[i] = abs(r2[i] - z[i] * z[i])
        ends[BLOCK + i] = z[i] + eps * (lower - y[i])
        ends[2 * BLOCK + i] = z[i] + eps * (upper - y[i])


@vectorised
def _take_roots(m: int, r2: np.ndarray) -> None:
    for i in range(m):
        r2[i] = math.sqrt(r2[i])


@vectorised
def _sum_logs(m: int, weights: np.ndarray, sums: np.ndarray) -> float:
    """Return ``weights @ log(sums)``, and overwrite `sums` with its gradient."""
    result = 0.0
    for i in range(m):
        result += weights[i] * simd_log(sums[i])
        sums[i] = weights[i] / sums[i]
    return result


@vectorised
def _pull(m: int, factor: np.ndarray, kept: np.ndarray, pull: np.ndarray) -> float:
    """Return a layer's share of the rows, and add its gradient in each ``r**2 / 2`` to `pull`."""
    share = 0.0
    for i in range(m):
        share += factor[i] * kept[_VALUE + i]
        pull[i] -= 2.0 * factor[i] * kept[_SLOPE + i]
    return share


@vectorised
def _pull_slice(
    m: int,
    factor: np.ndarray,
    kept: np.ndarray,
    y: np.ndarray,
    lower: float,
    upper: float,
    pulls: np.ndarray,
) -> tuple[float, float]:
    """As `_pull`, for minus the log of the mass; also return the gradient in eps."""
    share = d_eps = 0.0
    for i in range(m):
        at_lower, at_upper = factor[i] * kept[_AT_LOWER + i], factor[i] * kept[_AT_UPPER + i]
        share += factor[i] * kept[_MASS + i]
        pulls[BLOCK + i] += 2.0 * factor[i] * kept[_MASS_SLOPE + i]
        pulls[2 * BLOCK + i] += at_lower - at_upper
        d_eps += at_lower * (lower - y[i]) - at_upper * (upper - y[i])
    return share, d_eps


@vectorised
def _whitened_gradient(m: int, pulls: np.ndarray, z: np.ndarray) -> None:
    for j in range(len(z) - 1):
        line = z[j]
        for i in range(m):
            line[i] *= pulls[i] + pulls[BLOCK + i]
    line = z[-1]
    for i in range(m):
        line[i] = line[i] * pulls[i] + pulls[2 * BLOCK + i]


@loop(
    *(floats(3), types.int64, types.boolean, types.float64, types.float64),
    *(floats(1), floats(2), floats(2), floats(3), types.float64[:, ::1]),
)
def log_likelihood(
    blocks: np.ndarray,
    n: int,
    conditional: bool,
    lower: float,
    upper: float,
    widths: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    memberships: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the log-likelihood of `n` packed rows, its gradients, and each component's count.

    The layers have relative `widths` (L,) and `heights` (K, L); the gradients are in the heights'
    logs (with a spare column for `log_prior`), the centres and the whitening. Only a conditional
    is normalised here, on bounds that must be finite.
    `memberships` (K, n) is filled with weighted responsibilities, unless it has no columns.
    """
    count, d = centers.shape
    d_heights, d_centers = np.zeros((count, len(widths) + 1)), np.zeros(centers.shape)
    d_whitening, counts = np.zeros(whitening.shape), np.zeros(count)
    z = scratch(count * d).reshape(count, d, BLOCK)
    kept = scratch(count * len(widths) * 6).reshape(count, len(widths), 6 * BLOCK)
    lines = scratch(15).reshape(5, 3 * BLOCK)
    r2, total, mass, ends, pulls = lines[0], lines[1], lines[2], lines[3], lines[4]
    no_rows, result = np.empty((0, d)), 0.0
    for index in range(len(blocks)):
        block, m = blocks[index], min(BLOCK, n - index * BLOCK)
        columns, y = block[:d], block[d - 1]
        for i in range(m):
            total[i], mass[i] = block[COVER_TOTAL, i], block[COVER_MASS, i]
        for k in range(count):
            whiten(m, columns, centers[k], whitening[k], z[k], r2)
            eps = whitening[k, d - 1, d - 1]
            if conditional:
                _slice_ends(m, r2, z[k, d - 1], y, eps, lower, upper, ends)
            _take_roots(m, r2)
            for layer in range(len(widths)):
                height, shrink = heights[k, layer], 1.0 / widths[layer]
                _add_layer(m, r2, height, shrink, kept[k, layer], total)
                if conditional:
                    _add_slice(m, ends, height / eps, shrink, kept[k, layer], mass)
        result += _sum_logs(m, block[WEIGHT], total)
        if conditional:
            result -= _sum_logs(m, block[WEIGHT], mass)
        for k in range(count):
            for i in range(3 * BLOCK):
                pulls[i] = 0.0
            for layer in range(len(widths)):
                share = _pull(m, total, kept[k, layer], pulls)
                counts[k] += share
                d_heights[k, layer] += share
                if conditional:
                    share, d_eps = _pull_slice(m, mass, kept[k, layer], y, lower, upper, pulls)
                    d_heights[k, layer] -= share
                    d_whitening[k, d - 1, d - 1] += d_eps + share / whitening[k, d - 1, d - 1]
                for i in range(m if memberships.shape[1] else 0):
                    memberships[k, index * BLOCK + i] += total[i] * kept[k, layer, _VALUE + i]
            _whitened_gradient(m, pulls, z[k])
            pull_back(
                m, z[k], columns, centers[k], whitening[k], d_centers[k], d_whitening[k], no_rows
            )
    return result, d_heights, d_centers, d_whitening, counts
