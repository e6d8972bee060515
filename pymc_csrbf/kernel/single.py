"""The log-density of one truncated component whose parameters may all differ by row.

This is the likelihood of a regression. In one dimension the profile and the mass beyond a point
are both polynomials, so a row needs no square root and only one logarithm.
"""

import math
from typing import Any

import numpy as np
from numba import types

from pymc_csrbf.kernel.arithmetic import simd_log
from pymc_csrbf.kernel.blocks import BLOCK, scratch
from pymc_csrbf.kernel.compiler import KERNEL, floats, loop, outputs, strict, vectorised
from pymc_csrbf.kernel.description import Kernel
from pymc_csrbf.kernel.masses import clip
from pymc_csrbf.kernel.profile import horner, phi, phi_slope
from pymc_csrbf.kernel.sums import WRT_ROWS, fill
from pymc_csrbf.kernel.terms import count_below, exact_term

# Where a block's lines start in one flat array; at fixed distances LLVM sees that none overlap.
# First come the inputs, in the loop's order.
_VALUE, _LOWER, _UPPER, _CENTER, _EPSILON, _TAIL = range(0, 6 * BLOCK, BLOCK)
# Then, for each of the first three, its whitened offset and distance, and three sums over copies:
# the profile; its slope for the value, or the mass beyond for an end; and a derivative in the tail.
_OFFSET, _DISTANCE, _PROFILE, _SECOND, _IN_TAIL = range(6 * BLOCK, 21 * BLOCK, 3 * BLOCK)
# Then the whole line's mass and the domain's, each with its derivative in the tail.
_WHOLE, _D_WHOLE, _MASS, _D_MASS, _DOUBT = range(21 * BLOCK, 26 * BLOCK, BLOCK)
# Then the gradient in each input, and last each copy's share with its derivative.
_GRADIENT, _SHARES = 26 * BLOCK, 32 * BLOCK
# A difference this small beside its terms, or a value this near the edge, has lost digits.
_LOST = 3e-4


def _beyond(kernel: Kernel, order: int, t: Any) -> Any:
    """Integrate ``r**order * phi`` from ``r = 1 - t`` to the edge, without cancellation."""
    terms = [c / (j + order + 1) for j, c in enumerate(kernel.value_powers)]
    factor = np.array([sum(terms), *[0] * order, *(-term for term in terms)])
    for _ in range(kernel.power + 1):
        factor = factor.cumsum()[:-1]  # Divides by 1 - r.
    half = math.prod([t] * (kernel.power // 2))
    return half * half * (t * t if kernel.power % 2 else t) * horner(factor, 1.0 - t)


def mass_beyond(kernel: Kernel, t: Any) -> Any:
    """Return the profile's integral from ``r = 1 - t`` to the edge."""
    return _beyond(kernel, 0, t)


def moment_beyond(kernel: Kernel, t: Any) -> Any:
    """Return the integral of ``u * phi`` along any slice, from ``r = 1 - t`` to the edge."""
    return _beyond(kernel, 1, t)


@vectorised
def _share_out(kernel: Kernel, m: int, copies: int, lines: np.ndarray) -> None:
    """Find ``tail**j`` for each copy, and the whole mass."""
    tail, whole, d_whole = lines[_TAIL:], lines[_WHOLE:], lines[_D_WHOLE:]
    one = 2.0 * mass_beyond(kernel, 1.0)
    for i in range(m):
        lines[_SHARES + i], lines[_SHARES + BLOCK + i], whole[i], d_whole[i] = 1.0, 0.0, one, 0.0
    for j in range(1, copies):
        last, share, d_share = (
            lines[_SHARES + (2 * j - 2) * BLOCK :],
            lines[_SHARES + 2 * j * BLOCK :],
            lines[_SHARES + (2 * j + 1) * BLOCK :],
        )
        for i in range(m):
            share[i], d_share[i] = tail[i] * last[i], j * last[i]
            whole[i] += one * share[i]
            d_whole[i] += one * d_share[i]


@vectorised
def _sum_copies(kernel: Kernel, m: int, point: int, widths: np.ndarray, lines: np.ndarray) -> None:
    """Sum the copies at the value, or at one end of the domain."""
    own, far = lines[point:], 2.0 * widths[len(widths) - 1]
    for i in range(m):
        own[_OFFSET + i] = clip((own[i] - lines[_CENTER + i]) * lines[_EPSILON + i], far)
    for i in range(m):
        own[_DISTANCE + i] = abs(own[_OFFSET + i])
        own[_PROFILE + i] = own[_SECOND + i] = own[_IN_TAIL + i] = 0.0
    for j in range(len(widths) - 1, -1, -1):
        if count_below(m, own[_DISTANCE:], widths[j]) == 0:
            break
        shrink, shares = 1.0 / widths[j], lines[_SHARES + 2 * j * BLOCK :]
        for i in range(m if point == _VALUE else 0):
            t = 1.0 - shrink * own[_DISTANCE + i]
            t = t if t > 0.0 else 0.0
            share, d_share = shrink * shares[i], shrink * shares[BLOCK + i]
            own[_PROFILE + i] += share * phi(kernel, t)
            own[_SECOND + i] += share * (shrink * shrink) * phi_slope(kernel, t)
            own[_IN_TAIL + i] += d_share * phi(kernel, t)
        for i in range(0 if point == _VALUE else m):
            t = 1.0 - shrink * own[_DISTANCE + i]
            t = t if t > 0.0 else 0.0
            share, d_share = shares[i], shares[BLOCK + i]
            own[_PROFILE + i] += share * shrink * phi(kernel, t)
            own[_SECOND + i] += share * mass_beyond(kernel, t)
            own[_IN_TAIL + i] += d_share * mass_beyond(kernel, t)


@vectorised
def _find_masses(kernel: Kernel, m: int, lines: np.ndarray) -> int:
    """Find the domain's mass, drop impossible rows, and count those that have lost digits."""
    count, tiny = 0, phi(kernel, _LOST)
    for i in range(m):
        a, b = lines[_OFFSET + _LOWER + i], lines[_OFFSET + _UPPER + i]
        sign_a, sign_b = 1.0 if a >= 0.0 else -1.0, 1.0 if b <= 0.0 else -1.0
        across = 1.0 if (a < 0.0) & (b > 0.0) else 0.0
        beyond_a, beyond_b = lines[_SECOND + _LOWER + i], lines[_SECOND + _UPPER + i]
        mass = lines[_MASS + i] = across * lines[_WHOLE + i] + sign_a * beyond_a + sign_b * beyond_b
        lines[_D_MASS + i] = (
            across * lines[_D_WHOLE + i]
            + sign_a * lines[_IN_TAIL + _LOWER + i]
            + sign_b * lines[_IN_TAIL + _UPPER + i]
        )
        value, low, high = lines[_VALUE + i], lines[_LOWER + i], lines[_UPPER + i]
        tail = lines[_TAIL + i]
        possible = (low <= value) & (value <= high) & (low < high) & (lines[_EPSILON + i] > 0.0)
        possible &= (tail >= 0.0) & (tail < 1.0)
        profile = lines[_PROFILE + i] = lines[_PROFILE + i] if possible else 0.0
        lost = (profile > 0.0) & ((profile < tiny) | (mass < tiny + _LOST * (beyond_a + beyond_b)))
        lines[_DOUBT + i] = 1.0 if lost else 0.0
        count += lost
    return count


@strict
def _mend(kernel: Kernel, i: int, widths: np.ndarray, lines: np.ndarray, spare: np.ndarray) -> None:
    """Sum one row's copies again, in full precision."""
    spare[0, 0], spare[1, 0] = lines[_EPSILON + i], lines[_CENTER + i]
    for is_value in (True, False):
        total = in_tail = 0.0
        lower, upper = lines[_LOWER + i], lines[(_VALUE if is_value else _UPPER) + i]
        for j in range(len(widths)):
            term = exact_term(
                kernel, spare[1], lower, upper, is_value, spare[1], spare[:1], widths[j]
            )
            scaled = term[0] / widths[j] * (1.0 if is_value else spare[0, 0])
            total += lines[_SHARES + 2 * j * BLOCK + i] * scaled
            in_tail += lines[_SHARES + (2 * j + 1) * BLOCK + i] * scaled
        lines[(_PROFILE if is_value else _MASS) + i] = total
        lines[(_IN_TAIL if is_value else _D_MASS) + i] = in_tail


@vectorised
def _take_logs(m: int, lines: np.ndarray, logs: np.ndarray) -> None:
    for i in range(m):
        profile, mass = lines[_PROFILE + i], lines[_MASS + i]
        log = simd_log(profile / mass * lines[_EPSILON + i])
        logs[i] = log if (profile > 0.0) & (mass > 0.0) else -math.inf


@vectorised
def _pull(m: int, lines: np.ndarray) -> None:
    """Find each row's gradients from its cotangent, which is in the line `_DOUBT`."""
    for i in range(m):
        profile, mass, eps = lines[_PROFILE + i], lines[_MASS + i], lines[_EPSILON + i]
        u, a, b = lines[_OFFSET + i], lines[_OFFSET + _LOWER + i], lines[_OFFSET + _UPPER + i]
        over_profile, over_mass = lines[_DOUBT + i] / profile, lines[_DOUBT + i] / mass
        d_u = -2.0 * u * lines[_SECOND + i] * over_profile
        d_a = lines[_PROFILE + _LOWER + i] * over_mass
        d_b = -lines[_PROFILE + _UPPER + i] * over_mass
        d_eps = (lines[_DOUBT + i] + u * d_u + a * d_a + b * d_b) / eps
        d_tail = lines[_IN_TAIL + i] * over_profile - lines[_D_MASS + i] * over_mass
        possible = (profile > 0.0) & (mass > 0.0)
        lines[_GRADIENT + _VALUE + i] = eps * d_u if possible else 0.0
        lines[_GRADIENT + _LOWER + i] = eps * d_a if possible else 0.0
        lines[_GRADIENT + _UPPER + i] = eps * d_b if possible else 0.0
        lines[_GRADIENT + _CENTER + i] = -eps * (d_u + d_a + d_b) if possible else 0.0
        lines[_GRADIENT + _EPSILON + i] = d_eps if possible else 0.0
        lines[_GRADIENT + _TAIL + i] = d_tail if possible else 0.0


@vectorised
def store(m: int, line: np.ndarray, start: int, out: np.ndarray) -> None:
    """Put a block of gradients in `out`, or add them up if all rows share the input."""
    if len(out) > 1:
        for i in range(m):
            out[start + i] = line[i]
    elif len(out):
        total = out[0]
        for i in range(m):
            total += line[i]
        out[0] = total


@strict
def check_length(n: int, length: int) -> None:
    """Refuse an input that has neither one entry nor one for each of `n` rows."""
    if length != 1 and length != n:
        raise ValueError("The values and the parameters differ in the number of rows.")


@loop(KERNEL, *[floats(1)] * 8, types.int64, returns=outputs(1, 1, 1, 1))
def single_loop(
    kernel: Kernel,
    value: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    center: np.ndarray,
    epsilon: np.ndarray,
    tail: np.ndarray,
    widths: np.ndarray,
    cotangent: np.ndarray,
    flags: int,
) -> tuple[np.ndarray, ...]:
    """Return the log-densities of `value` (n,), and three gradients if `cotangent` is not empty.

    Each parameter is (1,) or (n,), and a row with an invalid one gets -inf. The gradients are in
    the centre, epsilon and tail, or with `WRT_ROWS` in the value and the bounds.
    """
    inputs, n = (value, lower, upper, center, epsilon, tail), len(value)
    first, differ = 0 if flags & WRT_ROWS else 3, False
    for k in range(1, 6):
        check_length(n, len(inputs[k]))
        differ |= len(inputs[k]) > 1
    logs, wanted = np.empty(n), len(cotangent) == n
    gradients = (
        np.empty(wanted * len(inputs[first])),
        np.empty(wanted * len(inputs[first + 1])),
        np.empty(wanted * len(inputs[first + 2])),
    )
    for gradient in gradients:
        if len(gradient):
            gradient[0] = 0.0
    lines = scratch(_SHARES // BLOCK + 2 * len(widths)).ravel()
    spare = np.empty((2, 1))

    for start in range(0, n, BLOCK):
        m = BLOCK if start + BLOCK < n else n - start
        # What all rows share is found in the first block, and kept.
        for k in range(6):
            if start == 0 or len(inputs[k]) > 1:
                fill(m, inputs[k], start, lines[k * BLOCK :])
        if start == 0 or len(tail) > 1:
            _share_out(kernel, m, len(widths), lines)
        for point in range(3 if start == 0 or differ else 1):
            _sum_copies(kernel, m, point * BLOCK, widths, lines)
        for i in range(m if _find_masses(kernel, m, lines) else 0):
            if lines[_DOUBT + i]:
                _mend(kernel, i, widths, lines, spare)
        _take_logs(m, lines, logs[start:])
        if wanted:
            fill(m, cotangent, start, lines[_DOUBT:])
            _pull(m, lines)
            for k in range(3):
                store(m, lines[_GRADIENT + (first + k) * BLOCK :], start, gradients[k])
    return logs, gradients[0], gradients[1], gradients[2]
