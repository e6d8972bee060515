"""A mixture's sum at rows with holes, over which it is integrated.

Integrating m coordinates out of a component leaves a radial function of the others. It is a power
of the gap times a smooth factor, which is tabulated. The radius is the least that any completion
of the row has, so its gradients are those of a whole row at that completion.
"""

import math
from functools import cache

import numpy as np
from numba import types
from scipy.interpolate import CubicSpline

from pymc_csrbf.kernel.compiler import floats, loop, strict, vectorised
from pymc_csrbf.kernel.description import Kernel, gauss_legendre
from pymc_csrbf.kernel.profile import horner
from pymc_csrbf.kernel.sums import Copies

_BLOCK = 256
#: With this many cubic pieces the factor is good to about ten digits.
_PIECES = 512


def smooth_factor(kernel: Kernel, r: np.ndarray) -> np.ndarray:
    """Return the profile at the radius `r`, over ``(1 - r**2)**kernel.power``."""
    return horner(kernel.value_factor, r) / (1.0 + r) ** kernel.power


@cache
def _factor(kernel: Kernel, hidden: int) -> CubicSpline:
    """Return the marginal profile over ``gap**(kernel.power + hidden / 2)``, by radius."""
    q = np.linspace(0.0, 1.0, _PIECES + 1)
    values = smooth_factor(kernel, q)
    if hidden:
        # Squared nodes crowd towards the centre, where the radius has a kink.
        nodes, weights = gauss_legendre(96)
        u = nodes**2
        weights = 2.0 * nodes * weights * u ** (hidden - 1) * (1.0 - u * u) ** kernel.power
        radii = np.hypot(q[:, None], np.sqrt(1.0 - q * q)[:, None] * u)
        sphere = 2.0 * math.pi ** (hidden / 2) / math.gamma(hidden / 2)
        values = sphere * smooth_factor(kernel, radii) @ weights
    return CubicSpline(q, values, bc_type=((1, 0.0), "not-a-knot"))


def marginal_profile(kernel: Kernel, hidden: int, r: np.ndarray) -> np.ndarray:
    """Return the profile's integral over `hidden` coordinates, at the radius `r` of the others."""
    r = np.minimum(r, 1.0)
    return _factor(kernel, hidden)(r) * ((1.0 - r) * (1.0 + r)) ** (kernel.power + hidden / 2)


@strict
def _invert(precision: np.ndarray, holes: np.ndarray, m: int, out: np.ndarray, at: int) -> float:
    """Write the inverse of the holes' block from `out[at]` on; return its determinant's root."""
    for a in range(m):
        for b in range(m):
            out[at + a * m + b] = precision[holes[a], holes[b]]
    root = 1.0
    for c in range(m):
        row = at + c * m
        # Rounding must not make a pivot of nearly collinear columns negative.
        pivot = 1.0 / max(out[row + c], 1e-16 * precision[holes[c], holes[c]])
        root *= math.sqrt(pivot)
        out[row + c] = 1.0
        for b in range(m):
            out[row + b] *= pivot
        for a in range(m):
            if a != c:
                factor, out[at + a * m + c] = out[at + a * m + c], 0.0
                for b in range(m):
                    out[at + a * m + b] -= factor * out[row + b]
    return min(root, 1e300)


@vectorised
def _multiply(n: int, matrix: np.ndarray, lower: bool, x: np.ndarray, out: np.ndarray) -> None:
    for a in range(len(matrix)):
        for i in range(n):
            out[a, i] = 0.0
        for b in range(a + 1 if lower else len(matrix)):
            entry = matrix[a, b]
            for i in range(n):
                out[a, i] += entry * x[b, i]


@vectorised
def _add_moments(
    n: int, pull: np.ndarray, x: np.ndarray, first: np.ndarray, second: np.ndarray
) -> None:
    for a in range(len(x)):
        total = 0.0
        for i in range(n):
            total += pull[i] * x[a, i]
        first[a] += total
        for b in range(a + 1):
            total = 0.0
            for i in range(n):
                total += pull[i] * x[a, i] * x[b, i]
            second[a, b] += total


_INTEGERS = types.Array(types.int64, 1, "C", readonly=True)
_OUT = [types.Array(types.float64, ndim, "C") for ndim in range(5)]


@loop(
    *(floats(2), _INTEGERS, types.Array(types.int64, 2, "C", readonly=True), _INTEGERS),
    *(floats(3), types.int64, floats(1), floats(2), floats(2), floats(3), floats(3)),
    *(floats(1), floats(1), _OUT[1], _OUT[2], _OUT[2], _OUT[2], _OUT[3]),
)
def _marginal_loop(
    columns: np.ndarray,
    pattern: np.ndarray,
    holes: np.ndarray,
    counts: np.ndarray,
    tables: np.ndarray,
    power: int,
    widths: np.ndarray,
    heights: np.ndarray,
    centers: np.ndarray,
    whitening: np.ndarray,
    precision: np.ndarray,
    floor: np.ndarray,
    weights: np.ndarray,
    totals: np.ndarray,
    parts: np.ndarray,
    d_heights: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
) -> None:
    """Fill `totals` and `parts`; with `weights`, add up the moments that make the gradients.

    `first` and `second` are those of the completed offsets, weighted by the gradient in the
    squared radius. `second`, in its lower triangle, also takes the determinants' part.
    """
    (d, size), (count, copies) = columns.shape, heights.shape
    room = min(_BLOCK, len(counts)) * holes.shape[1] ** 2
    inverses, offsets = np.empty((count, room)), np.empty((count, d, _BLOCK))
    values, slopes = np.empty((count, copies, _BLOCK)), np.empty((count, _BLOCK))
    work, roots, radii = np.empty((d, _BLOCK)), np.empty(_BLOCK), np.empty(_BLOCK)
    volumes, shares = np.empty((copies, holes.shape[1] + 1)), np.empty(_BLOCK)
    for c in range(copies):
        for m in range(holes.shape[1] + 1):
            volumes[c, m] = volumes[c, m - 1] * widths[c] if m else 1.0
    for start in range(0, size, _BLOCK):
        n = min(_BLOCK, size - start)
        for i in range(n):
            totals[start + i] = floor[start + i]
        for k in range(count):
            x, inverse = offsets[k], inverses[k]
            for a in range(d):
                for i in range(n):
                    offset = columns[a, start + i] - centers[k, a]
                    x[a, i] = offset if offset == offset else 0.0
            _multiply(n, precision[k], False, x, work)
            at = m = 0
            for i in range(n):
                own = pattern[start + i]
                if i == 0 or own != pattern[start + i - 1]:
                    at, m = at + m * m, counts[own]
                    roots[i] = _invert(precision[k], holes[own], m, inverse, at)
                else:
                    roots[i] = roots[i - 1]
                for a in range(m):
                    total = 0.0
                    for b in range(m):
                        total -= inverse[at + a * m + b] * work[holes[own, b], i]
                    x[holes[own, a], i] = total
                radii[i] = 0.0
            _multiply(n, whitening[k], True, x, work)
            for a in range(d):
                for i in range(n):
                    radii[i] += work[a, i] * work[a, i]
            for i in range(n):
                radii[i] = math.sqrt(radii[i])
                parts[k, start + i] = slopes[k, i] = 0.0
            for c in range(copies):
                shrink, height = 1.0 / widths[c], heights[k, c]
                for i in range(n):
                    r, values[k, c, i] = radii[i] * shrink, 0.0
                    if not r < 1.0:
                        continue
                    m, gap, piece = counts[pattern[start + i]], 1.0 - r * r, int(r * _PIECES)
                    t, cubic = r - piece / _PIECES, tables[m, piece]
                    factor = ((cubic[0] * t + cubic[1]) * t + cubic[2]) * t + cubic[3]
                    rise = (3.0 * cubic[0] * t + 2.0 * cubic[1]) * t + cubic[2]
                    scale = roots[i] * volumes[c, m] * (math.sqrt(gap) if m & 1 else 1.0)
                    for _ in range(power - 1 + (m >> 1)):
                        scale *= gap
                    values[k, c, i] = scale * gap * factor
                    parts[k, start + i] += height * values[k, c, i]
                    slope = 0.5 * gap * rise / max(r, 1e-8) - (power + 0.5 * m) * factor
                    slopes[k, i] += height * scale * slope * shrink * shrink
            for i in range(n):
                totals[start + i] += parts[k, start + i]
        if not len(weights):
            continue
        for i in range(n):
            shares[i] = weights[start + i] / totals[start + i] if totals[start + i] > 0.0 else 0.0
        for k in range(count):
            for c in range(copies):
                total = 0.0
                for i in range(n):
                    total += shares[i] * values[k, c, i]
                d_heights[k, c] += total
            at, total = 0, 0.0
            for i in range(n):
                slopes[k, i] *= shares[i]
                parts[k, start + i] *= shares[i]
                total += parts[k, start + i]
                own = pattern[start + i]
                if i == n - 1 or own != pattern[start + i + 1]:
                    m = counts[own]
                    for a in range(m):
                        for b in range(a + 1):
                            change = 0.5 * total * inverses[k, at + a * m + b]
                            second[k, holes[own, a], holes[own, b]] -= change
                    at, total = at + m * m, 0.0
            _add_moments(n, slopes[k], offsets[k], first[k], second[k])


class Holes:
    """Rows with holes, laid out to score many mixtures by each row's exact marginal.

    Parameters
    ----------
    rows : (m, d) ndarray
        NaN marks a hole.
    weights : (m,) ndarray or None
    kernel : Kernel
    """

    def __init__(self, rows: np.ndarray, weights: np.ndarray | None, kernel: Kernel) -> None:
        is_hole = np.isnan(rows)
        # Rows that lack the same cells share their linear algebra.
        self._order = np.lexsort([*is_hole.T, is_hole.sum(axis=1)])
        self._back, is_hole = np.argsort(self._order), is_hole[self._order]
        is_new = np.r_[True, (is_hole[1:] != is_hole[:-1]).any(axis=1)][: len(rows)]
        counts = is_hole[is_new].sum(axis=1)
        most = int(counts.max(initial=0))
        holes = np.argsort(~is_hole[is_new], axis=1, kind="stable")[:, :most]
        tables = np.array([_factor(kernel, m).c.T for m in range(most + 1)])
        arrays = rows[self._order].T.astype(float), is_new.cumsum() - 1, holes, counts, tables
        self._layout = *map(np.ascontiguousarray, arrays), kernel.power
        self.weights = np.ones(len(rows)) if weights is None else np.asarray(weights, dtype=float)

    def log_sums(self, mixture: Copies) -> np.ndarray:
        """Return the log of the mixture's integral over each row's holes; shape (m,)."""
        return self.terms(mixture, None, np.empty(0))[0]

    def __call__(self, mixture: Copies, floor: np.ndarray | None = None) -> tuple:
        """Return the weighted log-likelihood, and then what follows the logs in `terms`."""
        logs, *rest = self.terms(mixture, floor, self.weights)
        return float(self.weights @ logs), *rest

    def terms(self, mixture: Copies, floor: np.ndarray | None, weights: np.ndarray) -> tuple:
        """Return the logs (m,) of the sums plus `floor` (m,), and the gradients of their total.

        The total is weighted by `weights` (m,). Its gradients are in the heights (K, L), centres
        and whitening. Last comes each component's part (K, m) of each row's weight.
        """
        widths, heights, centers, whitening = mixture
        size, precision = len(self._order), whitening.mT @ whitening
        floor = np.zeros(size) if floor is None else floor[self._order]
        weights = weights[self._order] if len(weights) else weights
        totals, parts = np.empty(size), np.empty((len(heights), size))
        d_heights, first, second = (np.zeros(one.shape) for one in (heights, centers, whitening))
        inputs = widths, heights, centers, whitening, precision, floor, weights
        arguments = *map(np.ascontiguousarray, inputs), totals, parts, d_heights, first, second
        _marginal_loop.bound()(*self._layout, *arguments)
        d_centers = -2.0 * (precision @ first[:, :, None])[:, :, 0]
        d_whitening = np.tril(2.0 * whitening @ (second + np.tril(second, -1).mT))
        with np.errstate(divide="ignore"):
            logs = np.log(totals[self._back])
        return logs, d_heights, d_centers, d_whitening, parts[:, self._back]
