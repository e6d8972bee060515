"""The log-likelihood of some rows under a mixture, and its gradient, from the one row loop.

An exact value, a cell of a grid and a censored value differ only in what the loop is asked for:
the density at a point, or the mass between two ends. A conditional then divides by the mass on
the whole domain, and a row that entered late by the mass above its entry.
"""

from copy import copy
from typing import NamedTuple

import numpy as np

from pymc_csrbf._threads import thread_map
from pymc_csrbf.kernel import (
    AT_POINTS,
    NO_BOUNDS,
    NO_ROWS,
    ROUGH,
    WITH_PARTS,
    Copies,
    Holes,
    Kernel,
    row_loop,
)
from pymc_csrbf.tables import Observations, added

#: Without a cover, a normaliser is at least this, which is far above the closed form's error.
_LEAST_MASS = 1e-10
#: Blocks hold at most this many rows, so that threads can share them out.
_BLOCK_ROWS = 26_000


class Gradient(NamedTuple):
    """A log-likelihood and its gradients; that in the heights is by sum, shape (T, K, L)."""

    value: float
    d_heights: np.ndarray
    d_centers: np.ndarray
    d_whitening: np.ndarray


class _Block:
    """Rows of one kind, laid out for the loop."""

    def __init__(
        self,
        kernel: Kernel,
        rows: Observations,
        index: np.ndarray,
        domain: tuple[float, float] | None,
    ) -> None:
        self.index, self.loop, self.floor = index, row_loop.bound(kernel), NO_ROWS
        exact, is_run = rows[index[:1]].is_exact[0], index[-1] - index[0] == len(index) - 1
        values = (
            rows.values[index[0] : index[-1] + 1] if is_run else rows.values.take(index, axis=0)
        )
        ends = [] if rows.ends is None or exact else [rows.ends[index].T]
        if domain is not None:
            lowest = [domain[0]] if rows.entry is None else rows.entry[index]
            ends.append(np.array(np.broadcast_arrays(lowest, domain[1])))
        lower, upper = np.stack(np.broadcast_arrays(*ends), axis=1) if ends else [NO_BOUNDS] * 2
        arrays = values if exact else values[:, :-1], lower, upper
        self.arrays = tuple(np.ascontiguousarray(one, dtype=float) for one in arrays)
        self.flags = AT_POINTS if exact else 0

    def reordered(self, order: np.ndarray) -> "_Block":
        def taken(lines: np.ndarray) -> np.ndarray:
            return lines.take(order, axis=1) if lines.shape[1] == len(order) else lines

        result, (rows, *ends) = copy(self), self.arrays
        result.index, result.floor = self.index[order], taken(self.floor)
        result.arrays = rows.take(order, axis=0), *map(taken, ends)
        return result

    def logs(self, mixture: Copies) -> np.ndarray:
        """Return the logs (T, m) of the sums, in full precision and without the floor."""
        return self.loop(*self.arrays, *mixture, NO_ROWS, NO_ROWS, self.flags)[0]

    def terms(self, mixture: Copies, cotangent: np.ndarray, flags: int = 0) -> tuple:
        """Return the logs, the gradients in the heights (T, K, L) and geometry, and the parts."""
        flags += self.flags + ROUGH
        result = self.loop(*self.arrays, *mixture, cotangent, self.floor, flags)
        return result[0], *result[4:]


class _BlockWithHoles:
    """Rows with holes, which take the same part as a `_Block` through their exact marginals."""

    def __init__(self, kernel: Kernel, rows: Observations, index: np.ndarray) -> None:
        self.index, self.floor = index, NO_ROWS
        self._holes = Holes(rows.values[index], None, kernel)

    def reordered(self, order: np.ndarray) -> "_BlockWithHoles":
        """Keep the order, which puts rows with the same holes together."""
        return self

    def logs(self, mixture: Copies) -> np.ndarray:
        return self._holes.log_sums(mixture)[None]

    def terms(self, mixture: Copies, cotangent: np.ndarray, flags: int = 0) -> tuple:
        floor = self.floor[0] if len(self.floor) else None
        logs, d_heights, *rest = self._holes.terms(mixture, floor, cotangent.ravel())
        return logs[None], d_heights[None], *rest


class Likelihood:
    """Some rows, ready to score many mixtures that share one cover.

    Parameters
    ----------
    kernel : Kernel
    rows : Observations
    domain : (lower, upper) or None
        None if the mixtures come normalised, and no row entered late.
    cover : Copies, optional
        Fixed components that are added to every mixture except in `logs`.
    """

    def __init__(
        self,
        kernel: Kernel,
        rows: Observations,
        domain: tuple[float, float] | None,
        cover: Copies | None = None,
    ) -> None:
        self._size, self._signs = len(rows.weights), np.array([1.0, -1.0][: 1 + bool(domain)])
        holes = np.isnan(rows.values)
        # Reducing along short rows is slow, and a long table comes here a piece at a time.
        has_holes = holes.any(axis=1) if holes.any() else np.zeros(self._size, dtype=bool)
        self._blocks: list[_Block | _BlockWithHoles] = [
            _BlockWithHoles(kernel, rows, own)
            if kind is has_holes
            else _Block(kernel, rows, own, domain)
            for kind in (rows.is_exact & ~has_holes, ~rows.is_exact, has_holes)
            if len(index := np.flatnonzero(kind))
            for own in np.array_split(index, 1 + len(index) // _BLOCK_ROWS)
        ]
        for block in self._blocks:
            if cover is not None and len(cover.heights):
                block.floor = np.exp(logs := block.logs(cover), out=logs)
            elif domain:
                block.floor = np.outer([0.0, _LEAST_MASS], np.ones(len(block.index)))

    def grouped(self, labels: np.ndarray) -> "Likelihood":
        """Return the same rows with equal `labels` (m,) side by side.

        The loop skips a component for a run of rows that it does not reach.
        """
        result = copy(self)
        result._blocks = [
            block.reordered(np.argsort(labels[block.index], kind="stable"))
            for block in self._blocks
        ]
        return result

    def cotangents(self, weights: np.ndarray, spare: float = 0.0) -> list[np.ndarray]:
        """Return what `gradient` takes for these weights (m,).

        A conditional's normalisers count as if `spare` more rows fell to the cover alone.
        """
        signs = self._signs * [1.0, 1.0 + spare / weights.sum()][: len(self._signs)]
        return [np.outer(signs, weights[block.index]) for block in self._blocks]

    def gradient(self, mixture: Copies, cotangents: list[np.ndarray]) -> Gradient:
        """Return the weighted log-likelihood with its gradients."""

        def of(j: int) -> tuple:
            logs, *gradients, _ = self._blocks[j].terms(mixture, cotangents[j])
            return np.vdot(cotangents[j], logs), *gradients

        count = len(cotangents)
        return Gradient(*(of(0) if count == 1 else added(thread_map(of, range(count)))))

    def parts(self, mixture: Copies, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return how each row's weight is shared among the components (K, m), and its score."""
        parts, scores = np.empty((len(mixture.heights), self._size)), np.empty(self._size)

        def fill(pair: tuple) -> None:
            block, cotangent = pair
            logs, *_, own = block.terms(mixture, cotangent, WITH_PARTS)
            parts[:, block.index], scores[block.index] = np.maximum(own, 0.0), self._signs @ logs

        thread_map(fill, [*zip(self._blocks, self.cotangents(weights), strict=True)])
        return parts, scores

    def scores(self, mixture: Copies) -> np.ndarray:
        """Return each row's score (m,)."""
        scores = np.empty(self._size)
        for block in self._blocks:
            scores[block.index] = self._signs @ block.terms(mixture, NO_ROWS)[0]
        return scores

    def logs(self, mixture: Copies) -> np.ndarray:
        """Return each row's log-sum and, for a conditional, its log-normaliser; shape (T, m)."""
        result = np.empty((len(self._signs), self._size))
        for block in self._blocks:
            result[:, block.index] = block.logs(mixture)
        return result
