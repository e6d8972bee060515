"""What the holes of a row may hold, given its other cells."""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri, softmax

#: A numeric column is described by its quantiles at these normal scores.
SCORES = np.linspace(-4.0, 4.0, 161)
#: Along the direction that moves the target most, completions are spread this much wider than
#: their distribution and weighted back, so that a few of them reach its tails.
_STRETCH = 1.6


class Hidden(NamedTuple):
    """The Gaussian distribution of each row's unknown coordinates, padded to one length h.

    Attributes
    ----------
    axes : (n, h) ndarray
        The unknown coordinates in order, and then some known ones as padding.
    used : (n, h) ndarray of bool
        False on the padding.
    cov : (n, h, h) ndarray
        The identity on the padding.
    gain : (n, h, D) ndarray
        Maps a row, with 0 where it is unknown, to the mean.
    """

    axes: np.ndarray
    used: np.ndarray
    cov: np.ndarray
    gain: np.ndarray

    @classmethod
    def of(cls, precision: np.ndarray, unknown: np.ndarray) -> "Hidden":
        """Condition a centred Gaussian on the coordinates that are not `unknown` (n, D)."""
        index = np.argsort(~unknown, axis=1, kind="stable")[:, : unknown.sum(axis=1).max(initial=1)]
        used = np.take_along_axis(unknown, index, axis=1)
        block = precision[index[:, :, None], index[:, None, :]]
        both = used[:, :, None] & used[:, None, :]
        cov = np.linalg.inv(np.where(both, block, np.eye(index.shape[1])))
        return cls(index, used, cov, -cov @ (precision[index] * used[:, :, None]))

    def filled(self, latent: np.ndarray, offsets: Any = 0.0) -> np.ndarray:
        """Return `latent` (n, M, D) with its NaNs at their mean plus `offsets` (n, M, h)."""
        result = np.where(np.isnan(latent), 0.0, latent)
        values = result @ self.gain.mT + offsets
        rows, places = np.nonzero(self.used)
        result[rows, :, self.axes[rows, places]] = values[rows, :, places]
        return result


class Points(NamedTuple):
    """The numbers behind M completions: `normals` and `uniforms` (n or 1, M, p), and weights."""

    normals: np.ndarray
    uniforms: np.ndarray
    weights: np.ndarray

    @classmethod
    def random(cls, n: int, count: int, p: int, rng: np.random.Generator) -> "Points":
        """Return stratified random points, different for each of `n` rows."""
        normals = rng.standard_normal((n, count, p))
        normals[..., 0], weights = _stretched(count, rng.uniform(1e-9, 1.0, (n, 1)))
        return cls(normals, (rng.random((n, 1, p)) + _lattice(count, p)) % 1.0, weights)


def _stretched(count: int, shift: Any) -> tuple[np.ndarray, np.ndarray]:
    stretch = _STRETCH if count > 4 else 1.0
    nodes = stretch * ndtri((np.arange(count) + shift) / count)
    return nodes, softmax(0.5 * (stretch**-2 - 1.0) * nodes**2, axis=-1)


def _lattice(count: int, p: int) -> np.ndarray:
    """Return evenly spread points (count, p): multiples of the roots of the primes, modulo 1."""
    primes = [k for k in range(2, 8 * p + 8) if all(k % j for j in range(2, int(k**0.5) + 1))]
    return np.arange(1, count + 1)[:, None] * np.sqrt(primes[:p]) % 1.0


@cache
def fixed_points(count: int, p: int) -> Points:
    """Return quasi-random points whose leading normals have the exact mean and covariance."""
    first, weights = _stretched(count, 0.5)
    order = np.argsort(_lattice(count, 2 * p), axis=0)
    uniforms = np.empty(order.shape)
    np.put_along_axis(uniforms, order, weights[order].cumsum(axis=0) - weights[order] / 2, axis=0)
    normals = np.column_stack([np.ones(count), first, ndtri(uniforms[:, 1::2][:, 1:])])
    exact, root = min(p + 1, count // 4), np.sqrt(weights)[:, None]
    q, r = np.linalg.qr(root * normals[:, :exact])
    normals[:, :exact] = q * np.sign(np.diagonal(r)) / root
    return Points(normals[None, :, 1:], uniforms[None, :, ::2], weights[None])


def latent_rows(margins: Sequence[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """Return the Gaussian coordinates (n, D) of `rows` (n, p), NaN at holes; see `Copula`."""
    parts = []
    for margin, values in zip(margins, rows.T, strict=True):
        if margin.ndim == 2:
            table = np.vstack([margin[:, 1:], np.full(margin.shape[1] - 1, np.nan)])
            parts.append(table[np.nan_to_num(values, nan=-1).astype(int)])
        else:
            # Tied quantiles share the mean score of the probability that they span.
            distinct, which = np.unique(margin, return_inverse=True)
            density = np.exp(-0.5 * SCORES**2)
            scores = np.bincount(which, density * SCORES) / np.bincount(which, density)
            parts.append(np.where(np.isnan(values), np.nan, np.interp(values, distinct, scores)))
    return np.column_stack(parts)


class Copula:
    """A Gaussian copula of numeric and categorical columns.

    A numeric column has one Gaussian coordinate, its normal score. A categorical one has a few,
    which are a point for each category; an unknown category follows by discriminant analysis.

    Parameters
    ----------
    margins : sequence of array_like
        For a numeric column its quantiles at `SCORES`. For a categorical one, shape (C, 1 + r):
        each category's share and its point.
    mean, slopes : (D,) array_like
        The coordinates' mean, and the direction in which they move the target.
    cov : (D, D) array_like
    count : int
        The number of completions of a row.
    """

    def __init__(
        self,
        margins: Sequence[ArrayLike],
        mean: ArrayLike,
        cov: ArrayLike,
        slopes: ArrayLike,
        count: int = 32,
    ) -> None:
        self.margins = [np.array(margin, dtype=float) for margin in margins]
        self.mean, self.cov, self.slopes = (np.array(x, dtype=float) for x in (mean, cov, slopes))
        self.count = int(count)
        widths = [1 if margin.ndim == 1 else margin.shape[-1] - 1 for margin in self.margins]
        self._starts, size = np.cumsum([0, *widths]), sum(widths)
        shapes = self.mean.shape, self.slopes.shape, self.cov.shape
        if (
            shapes != ((size,), (size,), (size, size))
            or not 8 <= self.count <= 4096
            or any(margin.ndim != 2 and margin.shape != SCORES.shape for margin in self.margins)
            or not all(np.isfinite(x).all() for x in (*self.margins, self.mean, self.slopes))
            or not np.linalg.eigvalsh(self.cov).min() > 0
        ):
            raise ValueError("The copula's margins, mean, cov, slopes and count do not agree.")
        self._precision = np.linalg.inv(self.cov)

    @property
    def parameters(self) -> dict[str, Any]:
        """Keywords that rebuild this copula exactly."""
        return {name: getattr(self, name) for name in ("margins", "mean", "cov", "slopes", "count")}

    def complete(
        self, rows: np.ndarray, points: Points | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return completions (n, M, p) of `rows` (n, p), and their weights (n, M).

        By default they come from `count` fixed points, so a row's do not depend on the others.
        """
        (n, p), holes = rows.shape, np.isnan(rows)
        points = points or fixed_points(self.count, p)
        count = points.weights.shape[1]
        weights = np.broadcast_to(points.weights, (n, count)).copy()
        result = np.repeat(rows[:, None], count, axis=1)
        known = latent_rows(self.margins, rows) - self.mean
        # A new category, whose code is -1, is no hole: it stands at the mean.
        known[np.isnan(known) & ~holes.repeat(np.diff(self._starts), axis=1)] = 0.0
        latent, unknown = np.repeat(known[:, None], count, axis=1), np.isnan(known)
        for j, margin in enumerate(self.margins):
            if margin.ndim == 1 or not len(own := np.flatnonzero(holes[:, j])):
                continue
            block, chances = slice(*self._starts[j : j + 2]), self._chances(j, known[own])
            order = np.argsort(margin[:, 1:] @ self.slopes[block], kind="stable")
            levels = np.broadcast_to(points.uniforms[..., j], (n, count))[own, :, None]
            codes = order[(chances[:, None, order].cumsum(axis=2)[..., :-1] < levels).sum(axis=2)]
            if len(margin) <= count:
                # A row that lacks nothing else can have each category once, at its exact chance.
                alone = holes[own].sum(axis=1) == 1
                codes[alone] = np.arange(count) % len(margin)
                weights[own[alone]] = np.pad(chances[alone], [(0, 0), (0, count - len(margin))])
            result[own, :, j], latent[own, :, block] = codes, margin[codes, 1:] - self.mean[block]
            unknown[:, block] = False
        hidden = Hidden.of(self._precision, unknown)
        latent = hidden.filled(latent, self._offsets(hidden, points.normals)) + self.mean
        for j, margin in enumerate(self.margins):
            if margin.ndim == 1:
                scores = latent[holes[:, j], :, self._starts[j]]
                result[holes[:, j], :, j] = np.interp(scores, SCORES, margin)
        return result, weights

    def _chances(self, j: int, known: np.ndarray) -> np.ndarray:
        """Return the probabilities (n, C) of column `j`'s categories, for rows that lack it."""
        margin, block = self.margins[j], slice(*self._starts[j : j + 2])
        places, r = margin[:, 1:] - self.mean[block], margin.shape[1] - 1
        hidden = Hidden.of(self._precision, np.isnan(known))
        own = np.isnan(known[:, : block.start]).sum(axis=1)[:, None] + np.arange(r)
        cov = hidden.cov[np.arange(len(known))[:, None, None], own[:, :, None], own[:, None, :]]
        offsets = places - hidden.filled(known[:, None])[..., block]
        # The other cells' likelihood is the point's density given them, over its density before.
        after = (offsets @ np.linalg.inv(cov) * offsets).sum(axis=2)
        before = (places @ np.linalg.inv(self.cov[block, block]) * places).sum(axis=1)
        return softmax(np.log(margin[:, 0]) + 0.5 * (before - after), axis=1)

    def _offsets(self, hidden: Hidden, normals: np.ndarray) -> np.ndarray:
        """Return deviations (n, M, h), turned so that the first normal moves the target most."""
        chol = np.linalg.cholesky(hidden.cov)
        mirror = ((self.slopes[hidden.axes] * hidden.used)[:, None] @ chol)[:, 0]
        mirror /= np.maximum(np.linalg.norm(mirror, axis=1, keepdims=True), 1e-300)
        mirror[:, 0] += np.where(mirror[:, 0] < 0, -1.0, 1.0)
        mirror /= np.linalg.norm(mirror, axis=1, keepdims=True)
        turned = chol - 2.0 * (chol @ mirror[:, :, None]) * mirror[:, None]
        return normals[..., : chol.shape[1]] @ turned.mT
