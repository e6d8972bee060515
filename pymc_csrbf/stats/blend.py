"""The average of several mixtures, each on a scale of its own, at some rows."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.kernel import DRAW, ROUGH, log_sums, moments, warped_moments
from pymc_csrbf.stats.components import parts_of
from pymc_csrbf.stats.pools import Pools, invert
from pymc_csrbf.stats.scalar import Scalar, pieces
from pymc_csrbf.stats.sliced import Sliced, Slices
from pymc_csrbf.stats.warp import Member, Warp

#: Up to this many completions, the members' normalisers are kept between calls.
_MOST_KEPT = 2**15
#: The error that is allowed in a rough CDF.
_ROUGH_ERROR = 1e-7


class Completions(NamedTuple):
    """The ways to fill in some rows' holes: `features` (m, q), and `owner` and `weight` (m,).

    Owners are in order, and each row's weights sum to 1.
    """

    features: np.ndarray
    owner: np.ndarray
    weight: np.ndarray

    @classmethod
    def whole(cls, features: np.ndarray) -> "Completions":
        """Describe rows without holes."""
        return cls(features, np.arange(len(features)), np.broadcast_to(1.0, len(features)))


def warped(rows: np.ndarray, warps: Sequence[Warp]) -> np.ndarray:
    """Return rows (..., q) with each column on its scale."""
    if all(warp.is_identity for warp in warps):
        return rows
    return np.stack([warp.forward(rows[..., j]) for j, warp in enumerate(warps)], axis=-1)


def _sliced(member: Member, given: np.ndarray) -> Sliced:
    density = member.density
    return Sliced(given, density.kernel, density._mixture, (density.lower, density.upper))


def _all_slices(sliced: Sliced) -> Slices:
    return sliced._slices_at(np.arange(sliced.shape[0]))


def _scale_entries(warp: Warp) -> np.ndarray:
    """Describe a scale as `warped_moments` takes it."""
    if warp.is_identity:
        return np.array([0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0])
    joints = np.array([warp.low, warp.high])
    curve = (warp.start + warp.end) / 2, (warp.end - warp.start) / 2, warp.scale
    with np.errstate(divide="ignore"):
        return np.r_[curve, warp.forward(joints), joints, np.exp(-warp.log_slope(joints))]


class _Piece:
    """Some rows, each spread into its completions, which are called entries here."""

    def __init__(self, blend: "Blend", rows: np.ndarray) -> None:
        self.blend, counts = blend, blend._counts[rows]
        self.starts = np.cumsum(counts) - counts
        self.position = np.repeat(np.arange(len(rows)), counts)
        self.local = np.arange(len(self.position))
        self.entries = (blend._firsts[rows] - self.starts)[self.position] + self.local
        self.sliced = blend._members_at(self.entries)

    @property
    def weights(self) -> np.ndarray:
        """The weight of each member at each entry, whether or not it reaches it; shape (M, e)."""
        return self.blend._weights[:, self.entries] * self.blend._completions.weight[self.entries]

    @cached_property
    def log_normalisers(self) -> np.ndarray:
        """The members' masses; shape (M, e)."""
        if len(self.blend._completions.owner) <= _MOST_KEPT:
            return self.blend._log_normalisers[:, self.entries]
        return np.array([sliced._log_normaliser for sliced in self.sliced])

    def shares(self, reaches: np.ndarray | np.bool) -> np.ndarray:
        """Share each row's probability among the members and entries (M, e) that have mass."""
        weights = self.weights * reaches
        total = self.by_row(weights)[self.position]
        return weights / np.where(total > 0, total, 1.0)

    @cached_property
    def log_factors(self) -> np.ndarray:
        """What turns a member's sum into its part of the row's probability; shape (M, e)."""
        reaches = self.log_normalisers > -np.inf
        with np.errstate(divide="ignore"):
            return np.log(self.shares(reaches)) - np.where(reaches, self.log_normalisers, 0.0)

    def by_row(self, terms: np.ndarray) -> np.ndarray:
        """Add up terms (M, e) for each row."""
        return np.add.reduceat(terms.sum(axis=0), self.starts)

    def log_total(self, log_sums: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
        """Return each row's log-probability from the members' unnormalised ones (M, e)."""
        terms = self.log_factors + log_sums
        peak = np.maximum.reduceat(terms.max(axis=0), self.starts)
        peak[peak == -np.inf] = 0.0
        with np.errstate(divide="ignore"):
            return peak + np.log(self.by_row(np.exp(terms - peak[self.position])))


class Blend(Scalar):
    """For each row, an average over members and over the completions of its holes.

    Each is normalised separately. Those that have no mass at a row, as can happen without a
    cover, leave their weight to the others.

    Parameters
    ----------
    members : sequence of Member
    completions : Completions
    shape : tuple of int
    bounds : (lower, upper)
        The domain in the data's units.
    weights : (M, m) ndarray, optional
        The members' weights, if they differ by completion.
    """

    def __init__(
        self,
        members: Sequence[Member],
        completions: Completions,
        shape: tuple[int, ...],
        bounds: tuple[float, float],
        weights: np.ndarray | None = None,
    ) -> None:
        self.shape, (self.lower, self.upper) = shape, bounds
        self._members, self._completions = members, completions
        own = np.array([[member.weight] for member in members]) if weights is None else weights
        self._weights = np.broadcast_to(own, (len(members), len(completions.owner)))
        self._counts = np.bincount(completions.owner, minlength=math.prod(shape))
        self._firsts = np.cumsum(self._counts) - self._counts
        self._sizes = [member.density._mixture.heights.size for member in members]

    def _members_at(self, entries: np.ndarray | slice) -> list[Sliced]:
        features = self._completions.features[entries]
        given = {warps: warped(features, warps) for warps in {m.warps[1:] for m in self._members}}
        return [_sliced(member, given[member.warps[1:]]) for member in self._members]

    @cached_property
    def _log_normalisers(self) -> np.ndarray:
        return np.array([sliced._log_normaliser for sliced in self._members_at(slice(None))])

    def _pieces(self, rows: np.ndarray, each: int = 1) -> Iterator[tuple[slice, _Piece]]:
        """Cut `rows` into pieces of bounded memory, if a completion takes `each` numbers."""
        ends = np.cumsum(self._counts[rows])
        spans = pieces(int(ends[-1]) if len(rows) else 0, max(each // 4, len(self._members)))
        cuts = np.unique(
            np.r_[np.searchsorted(ends, [span.start + 1 for span in spans]), len(rows)]
        )
        for start, stop in zip(cuts[:-1].astype(int), cuts[1:].astype(int), strict=True):
            yield slice(start, stop), _Piece(self, rows[start:stop])

    def _on_scales(self, x: np.ndarray) -> list[np.ndarray]:
        """Return `x` on each member's scale, within its domain; the bounds map exactly."""
        scales = {warp: warp.forward(x) for warp in {member.warps[0] for member in self._members}}
        found: dict[tuple, np.ndarray] = {}
        keys = [(m.warps[0], m.density.lower, m.density.upper) for m in self._members]
        for warp, lower, upper in set(keys):
            z = np.where(x >= self.upper, upper, scales[warp].clip(lower, upper))
            found[warp, lower, upper] = np.where(x <= self.lower, lower, z)
        return [found[key] for key in keys]

    def _defined(self, result: np.ndarray) -> np.ndarray:
        if np.isnan(result).any():
            rows = np.arange(math.prod(self.shape))
            reached = [
                piece.by_row(np.isfinite(piece.log_factors)) for _, piece in self._pieces(rows)
            ]
            raise ValueError(
                "given is outside every component in "
                f"{describe_rows(np.concatenate(reached).reshape(self.shape) == 0)}: no component "
                "has mass between lower and upper there, so the conditional distribution is "
                "undefined."
            )
        return result

    def _member_densities(self, piece: _Piece, x: np.ndarray) -> np.ndarray:
        """Return the members' unnormalised log-densities at the entries' `x`; shape (M, e)."""
        with np.errstate(divide="ignore"):
            slopes = {warp: warp.log_slope(x) for warp in {m.warps[0] for m in self._members}}
        logs = [
            log_sums(sliced.kernel, sliced._points(piece.local, z), sliced._mixture).logs[0]
            + slopes[member.warps[0]]
            for member, sliced, z in zip(
                self._members, piece.sliced, self._on_scales(x), strict=True
            )
        ]
        return np.where((x < self.lower) | (x > self.upper), -np.inf, logs)

    def _log_density(self, rows: np.ndarray, x: np.ndarray) -> np.ndarray:
        result = np.empty(len(x))
        for span, piece in self._pieces(rows):
            result[span] = piece.log_total(self._member_densities(piece, x[span][piece.position]))
        return result

    def _member_masses(
        self, piece: _Piece, lower: np.ndarray, upper: np.ndarray, flags: int = 0
    ) -> np.ndarray:
        """Return the members' unnormalised log-masses between the rows' ends; shape (M, e)."""
        ends = (self._on_scales(end[piece.position]) for end in (lower, upper))
        return np.array(
            [
                sliced._log_masses(piece.local, (low, high), flags=flags)[0]
                for sliced, low, high in zip(piece.sliced, *ends, strict=True)
            ]
        )

    def _log_between(
        self, rows: np.ndarray, lower: np.ndarray, upper: np.ndarray, rough: bool = False
    ) -> np.ndarray:
        result = np.empty(len(lower))
        for span, piece in self._pieces(rows):
            masses = self._member_masses(piece, lower[span], upper[span], ROUGH * rough)
            result[span] = piece.log_total(masses)
        return result.clip(max=0.0)

    def _log_odds(self, rows: np.ndarray, x: np.ndarray, rough: bool = False) -> np.ndarray:
        result = np.empty(len(x))
        if rough:
            order, distinct = np.argsort(rows, kind="stable"), np.unique(rows)
            for index, pools in self._in_pools(distinct):
                own = order[np.isin(rows[order], distinct[index])]
                local = np.searchsorted(distinct[index], rows[own])
                result[own] = pools.log_odds(local, x[own], _ROUGH_ERROR)
            return result
        for span, piece in self._pieces(rows):
            pairs = zip(piece.sliced, self._on_scales(x[span][piece.position]), strict=True)
            sides = np.array(
                [one._log_masses(piece.local, (one.lower, z), (z, one.upper)) for one, z in pairs]
            )
            with np.errstate(invalid="ignore"):
                result[span] = piece.log_total(sides[:, 0]) - piece.log_total(sides[:, 1])
        return self._defined(result)

    @cached_property
    def _pools(self) -> list[list[int]]:
        """The members that share a kernel and a target's scale, whose slices one solver takes."""
        pools: dict[tuple, list[int]] = {}
        for j, (_, density, warps) in enumerate(self._members):
            pools.setdefault((density.kernel, warps[0], density.lower, density.upper), []).append(j)
        return list(pools.values())

    def _pooled(self, piece: _Piece, pool: list[int]) -> Slices:
        """Return a pool's slices for rows that all have the same number of completions."""
        peak = np.maximum.reduceat(piece.log_factors.max(axis=0), piece.starts)[piece.position]
        factors = np.exp(piece.log_factors[pool] - np.where(peak > -np.inf, peak, 0.0))
        parts, n = [_all_slices(piece.sliced[j]) for j in pool], len(piece.starts)
        heights = np.concatenate([part.heights for part in parts])
        heights = heights * np.repeat(factors.T, [self._sizes[j] for j in pool], axis=1)
        return Slices(
            heights.reshape(n, -1),
            np.hstack([part.mid for part in parts]).reshape(n, -1),
            np.tile(np.concatenate([part.epsilon for part in parts]), (n, len(piece.local) // n)),
            np.hstack([part.depth for part in parts]).reshape(n, -1),
        )

    def _in_pools(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Pools]]:
        """Yield positions among `rows`, and their slices, a piece at a time."""
        for count in np.unique(self._counts[rows]):
            alike = np.flatnonzero(self._counts[rows] == count)
            for span, piece in self._pieces(rows[alike], sum(self._sizes)):
                pools = [(self._members[own[0]], self._pooled(piece, own)) for own in self._pools]

                def exact(at: np.ndarray, x: np.ndarray, own: Any = rows[alike[span]]) -> Any:
                    return self._log_odds(own[at], x)

                yield alike[span], Pools(pools, (self.lower, self.upper), exact)

    def _quantiles(self, rows: np.ndarray, q: np.ndarray, from_above: bool) -> np.ndarray:
        result = np.empty(q.shape)
        for index, pools in self._in_pools(rows):
            result[:, index] = pools.quantiles(q[:, index], from_above)
        return self._defined(result)

    def _draws(self, rows: np.ndarray, uniform: np.ndarray) -> np.ndarray:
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
        """Pick a completion and a member, and draw from it; return the unused randomness too."""
        result, rest = np.empty(len(rows)), np.empty(len(rows))
        chosen, entries = np.empty((2, len(rows)), dtype=int)
        for span, piece in self._pieces(rows):
            reaches = piece.log_normalisers > -np.inf if only_reaching else np.True_
            shares = piece.shares(reaches).T.ravel()
            edges = np.r_[0.0, np.cumsum(shares)]
            first, last = (np.r_[piece.starts, len(piece.local)] * len(self._members))[
                np.arange(len(piece.starts)) + np.array([[0], [1]])
            ]
            point = edges[first] + uniform[span] * (edges[last] - edges[first])
            pick = (np.searchsorted(edges, point, side="right") - 1).clip(first, last - 1)
            rest[span] = ((point - edges[pick]) / shares[pick].clip(1e-300)).clip(0.0, 1.0)
            local, chosen[span] = np.divmod(pick, len(self._members))
            entries[span] = piece.entries[local]
        bounds = self.lower, self.upper
        for j, member in enumerate(self._members):
            own = np.flatnonzero(chosen == j)
            for span in pieces(len(own), self._sizes[j]):
                given = warped(self._completions.features[entries[own[span]]], member.warps[1:])
                slices = _all_slices(_sliced(member, given))
                result[own[span]] = invert(member, slices, rest[own[span]], DRAW, bounds)
        return result, rest

    def _moments(self, order: int, origin: np.ndarray) -> np.ndarray:
        result = np.empty(len(origin))
        for span, piece in self._pieces(np.arange(len(origin)), max(self._sizes)):
            each = self._member_moments(piece, order, origin[span])
            shares = piece.shares(~np.isnan(each))
            result[span] = np.where(piece.by_row(shares) > 0, _sum(piece, shares, each), np.nan)
        return self._defined(result)

    def _partial_moments(
        self, order: int, origin: np.ndarray, lower: np.ndarray, upper: np.ndarray
    ) -> np.ndarray:
        """Return every row's integral of ``(x - origin)**order`` from `lower` to `upper`."""
        result, some = np.zeros(len(origin)), np.flatnonzero(lower < upper)
        for span, piece in self._pieces(some, max(self._sizes)):
            ends = lower[some[span]], upper[some[span]]
            each = self._member_moments(piece, order, origin[some[span]], ends)
            shares = np.exp(piece.log_factors + self._member_masses(piece, *ends))
            result[some[span]] = _sum(piece, shares, each)
        return result

    def _member_moments(
        self, piece: _Piece, order: int, origin: np.ndarray, ends: tuple | None = None
    ) -> np.ndarray:
        """Return each member's moment (M, e), between `ends` if given; NaN where it is empty."""
        origin, found = origin[piece.position], []
        limits = ends or np.full((2, len(piece.starts)), [[self.lower], [self.upper]])
        scaled = (self._on_scales(end[piece.position]) for end in limits)
        for member, sliced, lower, upper in zip(self._members, piece.sliced, *scaled, strict=True):
            slices, warp, kernel = _all_slices(sliced), member.warps[0], sliced.kernel
            if warp.is_identity and ends is None:
                heights = np.broadcast_to(slices.heights, slices.mid.shape)
                found.append(
                    moments(kernel, order, origin, heights, *slices[1:], lower[0], upper[0])
                )
            else:
                entries = _scale_entries(warp)
                found.append(warped_moments(kernel, order, origin, slices, lower, upper, entries))
        return np.array(found)

    def _component_shares(self, rows: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """Return each component's share of the density at `x`, or of all the probability."""
        result = np.empty((len(rows), sum(len(member.density.center) for member in self._members)))
        for span, piece in self._pieces(rows, result.shape[1]):
            if x is None:
                logs = piece.log_normalisers
                where = [(one._given, [(one.lower, one.upper)]) for one in piece.sliced]
            else:
                values = x[span][piece.position]
                logs = self._member_densities(piece, values)
                pairs = zip(piece.sliced, self._on_scales(values), strict=True)
                where = [(one._points(piece.local, z), []) for one, z in pairs]
            with np.errstate(invalid="ignore"):
                shares = np.exp(piece.log_factors + logs - piece.log_total(logs)[piece.position])
            parts = [
                share[:, None] * parts_of(one.kernel, points, one._mixture, intervals)
                for share, one, (points, intervals) in zip(shares, piece.sliced, where, strict=True)
            ]
            result[span] = np.add.reduceat(np.hstack(parts), piece.starts)
        return result


def _sum(piece: _Piece, shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return each row's weighted sum of moments, of which some may have overflowed."""
    with np.errstate(invalid="ignore", over="ignore"):
        total = piece.by_row(np.where((shares > 0) & ~np.isnan(values), shares * values, 0.0))
    return np.where(np.isnan(total), np.inf, total)
