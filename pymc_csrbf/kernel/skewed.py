"""The log-density of one skewed component, or its log-probability on intervals, row by row.

`stats.skewed` defines the distribution and explains v, z and the joint. This is its compiled
version, with gradients.
"""

import math

import numpy as np
from numba import types

from pymc_csrbf.kernel.arithmetic import log_quotient, simd_log
from pymc_csrbf.kernel.blocks import scratch
from pymc_csrbf.kernel.compiler import KERNEL, floats, inline, loop, outputs, strict, vectorised
from pymc_csrbf.kernel.description import Kernel
from pymc_csrbf.kernel.masses import clip
from pymc_csrbf.kernel.profile import phi, phi_slope
from pymc_csrbf.kernel.series import (
    LAST_COPY,
    unit_radius,
    whole_mass,
    wider_masses,
    wider_profiles,
)
from pymc_csrbf.kernel.single import check_length, mass_beyond, store
from pymc_csrbf.kernel.sums import AT_POINTS, WRT_ROWS, fill

#: A v that lies beyond every support, whatever the skew; and a log of v that is as far.
FAR, LOG_FAR = 1e30, 200.0
# A density below this counts as 0, so that its reciprocal and its log stay in range.
_TINY = 1e-280

#: With this many rows a block's lines fit the first-level cache, and do not compete for its sets.
BLOCK = 112

# Where a block's lines start in one flat array, as in `single`. First come the inputs.
_LOWER, _UPPER, _JOINT, _MU, _SIGMA, _SKEW, _TAIL = range(0, 7 * BLOCK, BLOCK)
# Then, for each end: v; the straight part's stretch, less 1; the root of 1 + v**2; z in radii; and
# the sum over copies, with its derivatives in that z and in the tail.
_V, _STRETCH, _ROOT, _Z, _SUM, _IN_Z, _IN_TAIL = range(7 * BLOCK, 21 * BLOCK, 2 * BLOCK)
# Then 1 / sigma, 1 over the whole mass, the derivative of its log, a result that is 0 for an
# impossible row, its log, the cotangent, and the gradient in each input.
_PRECISION, _NORMALISER, _D_LOG_WHOLE, _RESULT, _LOG, _COTANGENT, _GRADIENT = range(
    21 * BLOCK, 28 * BLOCK, BLOCK
)
# Rare rows are looked for in groups of this many.
_GROUP = 8
_LINES = _GRADIENT // BLOCK + 7


@vectorised
def _normalise(kernel: Kernel, m: int, lines: np.ndarray) -> None:
    for i in range(m):
        tail = lines[_TAIL + i]
        whole, d_whole = whole_mass(kernel, tail)
        normaliser = lines[_NORMALISER + i] = 1.0 / whole if (tail >= 0.0) & (tail < 1.0) else 0.0
        lines[_D_LOG_WHOLE + i] = d_whole * normaliser


@inline
def _group_end(line: np.ndarray, group: int, m: int, least: float) -> int:
    """Return where a group of rows ends, or 0 to skip it if no entry's size reaches `least`."""
    found = False
    for i in range(_GROUP):
        found |= abs(line[group + i]) >= least
    return min(group + _GROUP, m) if found else 0


@strict
def _straighten(m: int, end: int, lines: np.ndarray) -> None:
    """Move the few rows beyond the joint, whose stretch is marked 1; only they need an exp."""
    own = lines[end:]
    for group in range(0, m, _GROUP):
        for i in range(group, _group_end(own[_STRETCH:], group, m, 1.0)):
            if own[_STRETCH + i] == 0.0:
                continue
            joint, sigma = lines[_JOINT + i], lines[_SIGMA + i]
            stretch = own[_STRETCH + i] = math.expm1(min(abs(own[_V + i] - joint) * sigma, LOG_FAR))
            own[_V + i] = joint + math.copysign(min(stretch / sigma, FAR), joint)


@vectorised
def _standardise(kernel: Kernel, m: int, end: int, lines: np.ndarray) -> None:
    """Take one end from its value to v, and on to z."""
    own = lines[end:]
    for i in range(m):
        v = own[_V + i] = clip((own[i] - lines[_MU + i]) * lines[_PRECISION + i], FAR)
        own[_STRETCH + i] = 1.0 if (v - lines[_JOINT + i]) * lines[_JOINT + i] > 0.0 else 0.0
    _straighten(m, end, lines)
    for i in range(m):
        v = own[_V + i]
        root = own[_ROOT + i] = math.sqrt(1.0 + v * v)
        own[_Z + i] = (v - lines[_SKEW + i] * (root - 1.0)) * (1.0 / unit_radius(kernel))


@inline
def _power(x: float, n: int) -> float:
    """Return ``x**n`` for n below 32, without branches."""
    result = 1.0
    for bit in range(5):
        result *= x if n >> bit & 1 else 1.0
        x *= x
    return result


@inline
def _sum_row(kernel: Kernel, is_mass: bool, z: float, tail: float) -> tuple[float, float, float]:
    """Return `series.sum_copies`, with its derivatives in `z` and `tail`."""
    u = abs(z) if abs(z) < 2.0**LAST_COPY else 2.0**LAST_COPY
    first = min(max(int(np.float64(u).view(np.int64) >> 52) - 1022, 0), LAST_COPY)
    shrink = np.int64((1023 - first) << 52).view(np.float64)
    r, far, per_tail = u * shrink, u * 0.5**LAST_COPY, 1.0 if is_mass else 0.5
    t, ratio = 1.0 - r, per_tail * tail
    # The series runs over endless copies; `excess` is the part of it beyond the last one.
    if is_mass:
        own, own_slope = mass_beyond(kernel, t), -phi(kernel, t)
        rest, excess = wider_masses(kernel, r, ratio), wider_masses(kernel, far, ratio)
    else:
        own, own_slope = phi(kernel, t), -2.0 * r * phi_slope(kernel, t)
        rest, excess = wider_profiles(kernel, r, ratio), wider_profiles(kernel, far, ratio)
    before, before_last = _power(ratio, max(first - 1, 0)), _power(ratio, LAST_COPY - 1)
    share, d_share = before * ratio if first else 1.0, np.int32(first) * before
    last, d_last = before_last * ratio, LAST_COPY * before_last
    wider = 1.0 if first < LAST_COPY else 0.0
    total = share * own + wider * (share * rest[0] - last * excess[0])
    in_u = share * shrink * (own_slope + wider * rest[1])
    in_u -= wider * (last * 0.5**LAST_COPY) * excess[1]
    in_ratio = d_share * own + wider * (
        d_share * rest[0] + share * rest[2] - d_last * excess[0] - last * excess[2]
    )
    return total, in_u if z >= 0.0 else -in_u, per_tail * in_ratio


@strict
def _gather(m: int, least: float, lines: np.ndarray, out: np.ndarray) -> int:
    """Copy the number, z and tail of the rows where z's size reaches `least`; return how many."""
    count = 0
    for group in range(0, m, _GROUP):
        for i in range(group, _group_end(lines[_Z:], group, m, least)):
            slot, z = out[count:], lines[_Z + i]
            slot[_V], slot[_Z], slot[_ROOT] = i, z, lines[_TAIL + i]
            count += abs(z) >= least
    return count


@vectorised
def _sum_profiles(kernel: Kernel, m: int, is_shared: bool, lines: np.ndarray) -> None:
    """Sum the copies at each row.

    If all rows share a tail, the sum within the first copy is one polynomial. The other rows are
    gathered, so that the general formula vectorises too.
    """
    least, ratio = 1.0 if is_shared else 0.0, 0.5 * lines[_TAIL]
    before_last, excess = _power(ratio, LAST_COPY - 1), wider_profiles(kernel, 0.0, ratio)
    spare = before_last * ratio * excess[0]
    d_spare = before_last * (LAST_COPY * excess[0] + ratio * excess[2])
    for i in range(m if is_shared else 0):
        z = lines[_Z + i]
        t, rest = 1.0 - abs(z), wider_profiles(kernel, abs(z), ratio)
        lines[_SUM + i] = phi(kernel, t) + (rest[0] - spare)
        lines[_IN_Z + i] = (rest[1] if z >= 0.0 else -rest[1]) - 2.0 * z * phi_slope(kernel, t)
        lines[_IN_TAIL + i] = 0.5 * (rest[2] - d_spare)
    # The second end's lines are free to hold the gathered rows, and their numbers.
    own = lines[_UPPER:]
    count = _gather(m, least, lines, own)
    for j in range(count):
        sums = _sum_row(kernel, False, own[_Z + j], own[_ROOT + j])
        own[_SUM + j], own[_IN_Z + j], own[_IN_TAIL + j] = sums
    for j in range(count):
        row = lines[int(own[_V + j]) :]
        row[_SUM], row[_IN_Z], row[_IN_TAIL] = own[_SUM + j], own[_IN_Z + j], own[_IN_TAIL + j]


@inline
def _is_valid(lines: np.ndarray, i: int) -> bool:
    sigma, skew, normaliser = lines[_SIGMA + i], lines[_SKEW + i], lines[_NORMALISER + i]
    return (sigma > 0.0) & (abs(skew) < 1.0) & (normaliser > 0.0)


@vectorised
def _log_densities(kernel: Kernel, m: int, lines: np.ndarray) -> None:
    for i in range(m):
        root = lines[_ROOT + i]
        slope = (root - lines[_SKEW + i] * lines[_V + i]) * (1.0 + lines[_STRETCH + i])
        height = lines[_NORMALISER + i] * lines[_PRECISION + i] * (1.0 / unit_radius(kernel))
        density = lines[_SUM + i] * slope * height
        possible = _is_valid(lines, i) & (density > _TINY * root) & (lines[_SUM + i] > _TINY)
        lines[_RESULT + i] = density if possible else 0.0
    for i in range(m):
        log = log_quotient(lines[_RESULT + i], lines[_ROOT + i])
        lines[_LOG + i] = log if lines[_RESULT + i] > 0.0 else -math.inf


@vectorised
def _sum_masses(kernel: Kernel, m: int, end: int, lines: np.ndarray) -> None:
    """Find the probability below one end, less 1 if it is above the median, to keep its digits."""
    own = lines[end:]
    for i in range(m):
        beyond, in_z, in_tail = _sum_row(kernel, True, own[_Z + i], lines[_TAIL + i])
        factor = lines[_NORMALISER + i] if own[_Z + i] < 0.0 else -lines[_NORMALISER + i]
        own[_SUM + i], own[_IN_Z + i] = factor * beyond, factor * in_z
        own[_IN_TAIL + i] = factor * (in_tail - beyond * lines[_D_LOG_WHOLE + i])


@vectorised
def _log_masses(m: int, lines: np.ndarray) -> None:
    for i in range(m):
        across = 1.0 if (lines[_Z + i] < 0.0) & (lines[_Z + _UPPER + i] >= 0.0) else 0.0
        mass = across + (lines[_SUM + _UPPER + i] - lines[_SUM + i])
        possible = _is_valid(lines, i) & (lines[_LOWER + i] < lines[_UPPER + i]) & (mass > _TINY)
        mass = lines[_RESULT + i] = mass if possible else 0.0
        lines[_LOG + i] = simd_log(mass)


@vectorised
def _pull_point(kernel: Kernel, m: int, lines: np.ndarray) -> None:
    """Find the gradients of a log-density. Impossible rows get none."""
    for i in range(m):
        v, root, skew, joint = lines[_V + i], lines[_ROOT + i], lines[_SKEW + i], lines[_JOINT + i]
        stretch, cotangent = lines[_STRETCH + i], lines[_COTANGENT + i]
        lean = root - skew * v
        over_all = 1.0 / (lines[_SUM + i] * (root * lean))  # One division serves for three.
        over_sum, over_both = cotangent * (root * lean * over_all), lines[_SUM + i] * over_all
        d_z, over_root = over_sum * lines[_IN_Z + i] * (1.0 / unit_radius(kernel)), lean * over_both
        d_v = (d_z * lean - cotangent * skew * over_both) * over_root * lines[_PRECISION + i]
        straight = cotangent if stretch > 0.0 else 0.0
        d_value = d_v * (1.0 + stretch) + (straight if joint > 0.0 else -straight)
        d_sigma = -d_v * (v + joint * stretch) - cotangent * lines[_PRECISION + i]
        d_skew = d_z * (1.0 - root) - cotangent * v * root * over_both
        d_tail = over_sum * lines[_IN_TAIL + i] - cotangent * lines[_D_LOG_WHOLE + i]
        possible = lines[_RESULT + i] > 0.0
        lines[_GRADIENT + _LOWER + i] = d_value if possible else 0.0
        lines[_GRADIENT + _MU + i] = -d_value if possible else 0.0
        lines[_GRADIENT + _SIGMA + i] = d_sigma - straight * abs(joint) if possible else 0.0
        lines[_GRADIENT + _SKEW + i] = d_skew if possible else 0.0
        lines[_GRADIENT + _TAIL + i] = d_tail if possible else 0.0


@vectorised
def _pull_end(kernel: Kernel, m: int, end: int, lines: np.ndarray) -> None:
    """Add one end's part to the gradients of a log-probability."""
    own, sign = lines[end:], 1.0 if end == _UPPER else -1.0
    for i in range(m):
        v, root, stretch = own[_V + i], own[_ROOT + i], own[_STRETCH + i]
        factor = sign * lines[_COTANGENT + i] / lines[_RESULT + i]
        d_z = factor * own[_IN_Z + i] / unit_radius(kernel)
        d_v = d_z * (1.0 - lines[_SKEW + i] * v / root) * lines[_PRECISION + i]
        possible = lines[_RESULT + i] > 0.0
        d_end = own[_GRADIENT + i] = d_v * (1.0 + stretch) if possible else 0.0
        d_sigma = -d_v * (v + lines[_JOINT + i] * stretch)
        lines[_GRADIENT + _MU + i] -= d_end
        lines[_GRADIENT + _SIGMA + i] += d_sigma if possible else 0.0
        lines[_GRADIENT + _SKEW + i] += d_z * (1.0 - root) if possible else 0.0
        lines[_GRADIENT + _TAIL + i] += factor * own[_IN_TAIL + i] if possible else 0.0


@loop(KERNEL, *[floats(1)] * 8, types.int64, returns=outputs(1, 1, 1, 1, 1))
def skewed_loop(
    kernel: Kernel,
    lower: np.ndarray,
    upper: np.ndarray,
    joint: np.ndarray,
    mu: np.ndarray,
    sigma: np.ndarray,
    skew: np.ndarray,
    tail: np.ndarray,
    cotangent: np.ndarray,
    flags: int,
) -> tuple[np.ndarray, ...]:
    """Return the log-probabilities from `lower` (n,) to `upper`, and four gradients.

    With `AT_POINTS` they are log-densities at `lower`. Every other input is (1,) or (n,), and a
    row with an invalid one gets -inf. The gradients are empty unless there is a `cotangent`. They
    are in the last four inputs, or with `WRT_ROWS` in the first four.
    """
    inputs, n = (lower, upper, joint, mu, sigma, skew, tail), len(lower)
    for k in range(1, 7):
        check_length(n, len(inputs[k]))
    logs, wanted, first = np.empty(n), len(cotangent) == n, 0 if flags & WRT_ROWS else 3
    gradients = (
        np.empty(wanted * len(inputs[first])),
        np.empty(wanted * len(inputs[first + 1])),
        np.empty(wanted * len(inputs[first + 2])),
        np.empty(wanted * len(inputs[first + 3])),
    )
    for gradient in gradients:
        if len(gradient):
            gradient[0] = 0.0
    lines, ends = scratch(_LINES).ravel(), 1 if flags & AT_POINTS else 2

    for start in range(0, n, BLOCK):
        m = BLOCK if start + BLOCK < n else n - start
        # What all rows share is found in the first block, and kept.
        for k in range(7):
            if start == 0 or len(inputs[k]) > 1:
                fill(m, inputs[k], start, lines[k * BLOCK :])
        for i in range(m if start == 0 or len(sigma) > 1 else 0):
            lines[_PRECISION + i] = 1.0 / lines[_SIGMA + i]
        if start == 0 or len(tail) > 1:
            _normalise(kernel, m, lines)
        if ends == 1:
            _standardise(kernel, m, _LOWER, lines)
            _sum_profiles(kernel, m, len(tail) == 1, lines)
            _log_densities(kernel, m, lines)
        else:
            for end in range(0, 2 * BLOCK, BLOCK):
                _standardise(kernel, m, end, lines)
                _sum_masses(kernel, m, end, lines)
            _log_masses(m, lines)
        fill(m, lines[_LOG:], 0, logs[start:])
        if wanted:
            fill(m, cotangent, start, lines[_COTANGENT:])
            for i in range(7 * BLOCK if start == 0 or ends == 2 else 0):
                lines[_GRADIENT + i] = 0.0
            if ends == 1:
                _pull_point(kernel, m, lines)
            for end in range(0, 2 * BLOCK if ends == 2 else 0, BLOCK):
                _pull_end(kernel, m, end, lines)
            for k in range(4):
                store(m, lines[_GRADIENT + (first + k) * BLOCK :], start, gradients[k])
    return logs, gradients[0], gradients[1], gradients[2], gradients[3]
