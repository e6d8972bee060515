"""The average of several mixtures, each on scales of its own, at some rows."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from pymc_csrbf.stats.pools import Leaves, Pool, pooled_quantiles
from pymc_csrbf.stats.rough import RoughCdf, Sketch
from pymc_csrbf.stats.slices import SliceMixture, undefined
from pymc_csrbf.stats.transformed import Transformed
from pymc_csrbf.stats.tree import Node, log_cdf, overflowed, pieces
from pymc_csrbf.stats.warp import Member, warped
from pymc_csrbf.stats.weighted import WeightedSlices

#: Up to this many completions, the members' normalisers are kept between calls.
_MOST_KEPT = 2**15


class Completions(NamedTuple):
    """The ways to fill in some rows' holes: `features` (m, q), and `owner` and `weight` (m,).

    `owner` is the row that each completes, in order. A row's weights sum to 1, and a row without
    holes is its own only completion.
    """

    features: np.ndarray
    owner: np.ndarray
    weight: np.ndarray


class _Piece:
    """Some rows of an `Average`, each spread into its e completions in all.

    Attributes
    ----------
    position : (e,) ndarray
        Each completion's place among the piece's rows.
    completions, index : (e,) ndarray
        Its place among all completions, and among the rows of `leaves`.
    """

    def __init__(self, average: "Average", rows: np.ndarray) -> None:
        self.average, counts = average, average.counts[rows]
        self.starts = np.cumsum(counts) - counts
        self.position = np.repeat(np.arange(len(rows)), counts)
        self.index = np.arange(len(self.position))
        self.completions = (average.firsts[rows] - self.starts)[self.position] + self.index
        if len(average.completions.owner) <= _MOST_KEPT:
            self.leaves, self.index = average.kept_leaves, self.completions
        else:
            self.leaves = average.leaves(self.completions)

    def each(self, evaluate: Callable[[Transformed], np.ndarray]) -> np.ndarray:
        """Gather a value (M, e) for every member, from the node of each pool."""
        result = np.empty((len(self.leaves), len(self.index)))
        for pool in self.average.pools:
            leaves = Leaves([self.leaves[j] for j in pool.own])
            result[pool.own] = evaluate(self.average.transformed(pool.own[0], leaves))
        return result

    @cached_property
    def log_normalisers(self) -> np.ndarray:
        """The members' masses; shape (M, e)."""
        return np.array([leaf.log_normaliser[self.index] for leaf in self.leaves])

    def shares(self, reaches: np.ndarray | np.bool) -> np.ndarray:
        """Share each row's probability among the members and completions (M, e) that have mass."""
        average, own = self.average, self.completions
        weights = average.weights[:, own] * average.completions.weight[own] * reaches
        total = self.by_row(weights)[self.position]
        return weights / np.where(total > 0, total, 1.0)

    @cached_property
    def log_shares(self) -> np.ndarray:
        """The log of `shares`; shape (M, e)."""
        with np.errstate(divide="ignore"):
            return np.log(self.shares(self.log_normalisers > -np.inf))

    def by_row(self, terms: np.ndarray) -> np.ndarray:
        """Add up terms (M, e) for each row."""
        return np.add.reduceat(terms.sum(axis=0), self.starts)

    def log_average(self, logs: np.ndarray) -> np.ndarray:
        """Return each row's log-probability from the members' (M, e)."""
        terms = np.where(self.log_shares > -np.inf, self.log_shares + logs, -np.inf)
        peak = np.maximum.reduceat(terms.max(axis=0), self.starts)
        peak[peak == -np.inf] = 0.0
        with np.errstate(divide="ignore"):
            return peak + np.log(self.by_row(np.exp(terms - peak[self.position])))

    def pooled(self, count: int) -> list[tuple[Transformed, WeightedSlices]]:
        """Return each pool's scale and slices, for `count` rows of equally many completions."""
        logs = self.log_shares - np.where(self.log_shares > -np.inf, self.log_normalisers, 0.0)
        peak = logs.max(axis=0).reshape(count, -1).max(axis=1).repeat(len(self.index) // count)
        factors, parts = np.exp(logs - np.where(peak > -np.inf, peak, 0.0)), []
        for pool in self.average.pools:
            given, scale = (
                self.leaves[pool.own[0]].given,
                self.average.transformed(pool.own[0], pool),
            )
            parts.append((scale, pool.slices(given[self.index], factors[pool.own], count)))
        return parts


class Average(Node):
    """For each row, an average over members and over the completions of its holes.

    Each is normalised separately. Those that have no mass at a row, as can happen without a
    cover, leave their weight to the others. Rows are taken a piece at a time, to bound memory.

    Parameters
    ----------
    members : sequence of Member
    pools : sequence of Pool
        Those of the members.
    completions : Completions
    shape : tuple of int
        That of the rows.
    bounds : (lower, upper)
        The domain in the data's units.
    weights : (M, m) ndarray, optional
        The members' weights, if they differ by completion.
    """

    def __init__(
        self,
        members: Sequence[Member],
        pools: Sequence[Pool],
        completions: Completions,
        shape: tuple[int, ...],
        bounds: tuple[float, float],
        weights: np.ndarray | None = None,
    ) -> None:
        self.shape, (self.lower, self.upper) = shape, bounds
        self.members, self.pools, self.completions = members, pools, completions
        own = np.array([[member.weight] for member in members]) if weights is None else weights
        self.weights = np.broadcast_to(own, (len(members), len(completions.owner)))
        self.counts = np.bincount(completions.owner, minlength=math.prod(shape))
        self.firsts = np.cumsum(self.counts) - self.counts
        self._n_slices = sum(member.density._mixture.heights.size for member in members)

    def leaves(self, completions: Any, members: Sequence[Member] = ()) -> list[SliceMixture]:
        """Return the distributions of all or some `members` at some completions."""
        members, features = members or self.members, self.completions.features[completions]
        given = {warps: warped(features, warps) for warps in {one.warps[1:] for one in members}}
        return [
            SliceMixture(given[warps[1:]], one.kernel, one._mixture, (one.lower, one.upper))
            for _, one, warps in members
        ]

    @cached_property
    def kept_leaves(self) -> list[SliceMixture]:
        """`leaves` at every completion."""
        return self.leaves(slice(None))

    def transformed(self, j: int, inner: Any) -> Transformed:
        """Take a distribution off the scale of member `j`'s target."""
        return Transformed(inner, self.members[j].warps[0], (self.lower, self.upper))

    def _pieces(self, rows: np.ndarray, each: int = 1) -> Iterator[tuple[slice, _Piece]]:
        """Cut `rows` into pieces of bounded memory, if a completion takes `each` numbers."""
        ends = np.cumsum(self.counts[rows])
        spans = pieces(int(ends[-1]) if len(rows) else 0, max(each // 4, len(self.members)))
        cuts = np.unique([*np.searchsorted(ends, [span.start + 1 for span in spans]), len(rows)])
        for start, stop in pairwise(cuts):
            yield slice(start, stop), _Piece(self, rows[start:stop])

    def _each(self, method: Callable, rows: np.ndarray, *values: np.ndarray) -> Iterator[tuple]:
        """Yield each piece of the rows, with every member's result (M, e) of a `Node` method."""
        for span, piece in self._pieces(rows):
            own = piece.index, *(x[span][piece.position] for x in values)
            yield span, piece, piece.each(lambda node, own=own: method(node, *own))  # type: ignore[misc]

    def _defined(self, result: np.ndarray) -> np.ndarray:
        if np.isnan(result).any():
            everywhere = self._pieces(np.arange(len(self.counts)))
            reached = [piece.by_row(piece.log_shares > -np.inf) for _, piece in everywhere]
            raise undefined(np.concatenate(reached).reshape(self.shape) == 0)
        return result

    def log_density(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the log-density."""
        result = np.empty(len(rows))
        for span, piece, logs in self._each(Transformed.log_density, rows, x):
            result[span] = piece.log_average(logs)
        return result

    def log_between(self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """Return the log-probability of intervals."""
        result = np.empty(len(rows))
        for span, piece, logs in self._each(Transformed.log_between, rows, lower, upper):
            result[span] = piece.log_average(logs)
        return result.clip(max=0.0)

    def log_odds(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return ``log(cdf / sf)``."""
        result = np.empty(len(rows))
        for span, piece, odds in self._each(Transformed.log_odds, rows, x):
            with np.errstate(invalid="ignore"):
                result[span] = piece.log_average(log_cdf(odds)) - piece.log_average(log_cdf(-odds))
        return self._defined(result)

    def _pooled(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, list]]:
        """Yield positions among `rows`, and their pools' slices, a piece at a time."""
        for count in np.unique(self.counts[rows]):
            alike = np.flatnonzero(self.counts[rows] == count)
            for span, piece in self._pieces(rows[alike], self._n_slices):
                yield alike[span], piece.pooled(len(piece.starts))

    def quantiles(self, rows: np.ndarray, q: np.ndarray, from_above: bool) -> np.ndarray:
        """Return the quantiles."""
        result = np.empty(q.shape)
        for index, parts in self._pooled(rows):

            def exact(at: np.ndarray, x: np.ndarray, own: np.ndarray = rows[index]) -> np.ndarray:
                return self.log_odds(own[at], x)

            result[:, index] = pooled_quantiles(parts, q[:, index], from_above, exact)
        return self._defined(result)

    def sketch(self, rows: np.ndarray) -> tuple[Node, np.ndarray]:
        """Interpolate the CDF, where the closed form allows it."""
        distinct = np.unique(rows)
        found = ((distinct[index], RoughCdf(parts)) for index, parts in self._pooled(distinct))
        return Sketch.of(found, rows) or super().sketch(rows)

    def draws(self, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
        """Pick a completion and a member with each uniform number, and draw from that."""
        owners, rest = np.broadcast_to(rows, uniform.shape).ravel(), uniform.ravel()
        result = np.empty(uniform.size)
        for span in pieces(uniform.size, 2):
            # Finding which members reach a row costs more than the draw, and is seldom needed.
            drawn, left = self._draw_members(owners[span], rest[span], False)
            missed = np.isnan(drawn)
            drawn[missed] = self._draw_members(owners[span][missed], left[missed], True)[0]
            result[span] = drawn
        return self._defined(result).reshape(uniform.shape)

    def _draw_members(
        self, rows: np.ndarray, uniform: np.ndarray, only_reaching: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return draws, and the uniform numbers that are left after picking their members."""
        result, rest = np.empty((2, len(rows)))
        chosen, completions = np.empty((2, len(rows)), dtype=int)
        for span, piece in self._pieces(rows):
            reaches = piece.log_normalisers > -np.inf if only_reaching else np.True_
            shares = piece.shares(reaches).T.ravel()
            edges = np.r_[0.0, np.cumsum(shares)]
            ends = np.r_[piece.starts, len(piece.index)] * len(self.members)
            first, last = ends[:-1], ends[1:]
            point = edges[first] + uniform[span] * (edges[last] - edges[first])
            pick = (np.searchsorted(edges, point, side="right") - 1).clip(first, last - 1)
            rest[span] = ((point - edges[pick]) / shares[pick].clip(1e-300)).clip(0.0, 1.0)
            local, chosen[span] = np.divmod(pick, len(self.members))
            completions[span] = piece.completions[local]
        for j in np.unique(chosen):
            own = np.flatnonzero(chosen == j)
            node = self.transformed(j, *self.leaves(completions[own], [self.members[j]]))
            result[own] = node.draws(np.arange(len(own)), rest[None, own])[0]
        return result, rest

    def moments(
        self, rows: np.ndarray, order: int, origin: np.ndarray, ends: tuple | None = None
    ) -> np.ndarray:
        """Average the pools' integrals."""
        result = np.zeros(len(rows))
        some = np.arange(len(rows)) if ends is None else np.flatnonzero(ends[0] < ends[1])
        for span, piece in self._pieces(rows[some], self._n_slices):
            own, shares = some[span][piece.position], np.exp(piece.log_shares)
            is_reached, limits = piece.by_row(shares) > 0, [end[own] for end in ends or ()]
            if ends:
                between = piece.each(lambda x, i=piece.index, at=limits: x.log_between(i, *at))  # type: ignore[misc]
                shares = shares * np.exp(between)
            terms = []
            for scale, slices in piece.pooled(len(own)):
                pool = scale.inner
                within = [*map(scale.to_end, limits)] or (pool.lower, pool.upper)
                each = slices.moments(pool.kernel, order, origin[own], within, scale.warp)
                share = shares[pool.own].sum(axis=0)
                terms.append(share * np.where((share > 0) & ~np.isnan(each), each, 0.0))
            with np.errstate(invalid="ignore", over="ignore"):
                total = overflowed(piece.by_row(np.array(terms)))
            result[some[span]] = np.where(is_reached, total, np.nan)
        return self._defined(result)

    def component_shares(self, rows: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """Return each component's share (m, K) of the density at `x`, or of the probability."""
        result = np.empty((len(rows), sum(len(member.density.center) for member in self.members)))
        for span, piece in self._pieces(rows, result.shape[1]):
            logs, at = piece.log_shares, None if x is None else x[span][piece.position]
            if at is not None:
                own = piece.each(lambda node, i=piece.index, at=at: node.log_density(i, at))  # type: ignore[misc]
                with np.errstate(invalid="ignore"):
                    logs = logs + own - piece.log_average(own)[piece.position]
            parts = [
                share[:, None]
                * leaf.component_shares(
                    piece.index, None if at is None else self.transformed(j, leaf).to_inner(at)
                )
                for j, (share, leaf) in enumerate(zip(np.exp(logs), piece.leaves, strict=True))
            ]
            result[span] = np.add.reduceat(np.hstack(parts), piece.starts)
        return np.nan_to_num(result)
