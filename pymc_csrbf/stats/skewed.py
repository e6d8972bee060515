"""One skewed component on the log or logit scale, for NumPy and PyTensor alike.

A value g on that scale becomes a standard Wendland variable z in three increasing steps:

1. ``v = (g - mu) / sigma``.
2. Beyond the *joint*, v goes on in proportion to the value itself rather than to its log. A tail
   then falls like a power of the value, and the mean stays near the data's.
3. ``z = v - skew * (sqrt(1 + v**2) - 1)``.
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from pymc_csrbf.kernel import (
    BELOW,
    DRAW,
    FAR,
    LAST_COPY,
    LOG_FAR,
    Kernel,
    gauss_legendre,
    quantiles,
    sum_copies,
    unit_radius,
    whole_mass,
)
from pymc_csrbf.stats.log_scale import LogScale
from pymc_csrbf.stats.scalar import pieces
from pymc_csrbf.stats.transformed import Transformed
from pymc_csrbf.stats.tree import Node, clipped, overflowed

#: The joint's distance from the median, in units of sigma, on the open side of a single bound.
JOINT = 3.0

# A moment's panels end where the copies do, in radii; where the skew bends and at the joint, in v;
# and where the logit bends, in g.
_EDGES = [
    np.r_[-np.array(side), 0.0, side]
    for side in (
        [0.25, 0.5, 0.75, 1.5, 3.0, *2.0 ** np.arange(LAST_COPY + 1)],
        [0.5, 1.0, 2.0, JOINT, 6.0, 12.0],
        [2.0, 5.0, 10.0, 20.0],
    )
]
_EDGE_KINDS = np.repeat(range(3), list(map(len, _EDGES)))


@dataclass(frozen=True, eq=False)
class Skewed(Node):
    """The distribution of g. Its parameters have one entry a row, or are tensors.

    Attributes
    ----------
    kernel : Kernel
    joint : array or tensor
        The v of the joint: `JOINT` or its negative, or 0 for none.
    mu, sigma, skew : array or tensor
    tail : array or tensor, or None for no tail
    """

    kernel: Kernel
    joint: Any
    mu: Any
    sigma: Any
    skew: Any
    tail: Any

    lower: ClassVar[Any] = np.float64(-np.inf)  # type: ignore[misc]
    upper: ClassVar[Any] = np.float64(np.inf)  # type: ignore[misc]

    def take(self, rows: Any) -> "Skewed":
        """Return the distribution with its parameters indexed by `rows`."""
        parameters = self.joint, self.mu, self.sigma, self.skew, self.tail
        return type(self)(self.kernel, *(x if x is None else x[rows] for x in parameters))

    @property
    def widths(self) -> np.ndarray:
        """The radii of the copies, in z."""
        return unit_radius(self.kernel) * 2.0 ** np.arange(
            1 if self.tail is None else LAST_COPY + 1
        )

    def _to_v(self, g: Any) -> tuple[Any, Any]:
        """Return v, and the log of how much the straight part stretches it there."""
        xp, side, is_finite = self.xp, self.xp.sign(self.joint), self.xp.abs(g) < np.inf
        v = (xp.where(is_finite, g, 0.0) - self.mu) / self.sigma
        v = clipped(xp.where(is_finite, v, g), -np.float64(FAR), np.float64(FAR), xp)
        beyond = side * (v - self.joint) * self.sigma
        beyond = xp.where(beyond > 0, xp.where(beyond < LOG_FAR, beyond, LOG_FAR), 0.0)
        return xp.where(beyond > 0, self.joint + side * xp.expm1(beyond) / self.sigma, v), beyond

    def _from_v(self, v: Any) -> Any:
        xp, side = self.xp, self.xp.sign(self.joint)
        beyond = side * (v - self.joint) * self.sigma
        straight = self.sigma * self.joint + side * xp.log1p(xp.where(beyond > 0, beyond, 0.0))
        return self.mu + xp.where(beyond > 0, straight, self.sigma * v)

    def _skewed(self, v: Any) -> Any:
        return v - self.skew * (self.xp.sqrt(1.0 + v * v) - 1.0)

    def _unskewed(self, z: Any) -> Any:
        shifted, room = z - self.skew, (1.0 - self.skew) * (1.0 + self.skew)
        return (shifted + self.skew * self.xp.sqrt(shifted * shifted + room)) / room

    def to_z(self, g: Any) -> Any:
        """Return the standard variable, which is finite even where `g` is not."""
        return self._skewed(self._to_v(g)[0])

    def from_z(self, z: Any) -> Any:
        """Undo `to_z`."""
        return self._from_v(self._unskewed(z))

    def _sum_copies(self, z: Any, is_mass: bool) -> Any:
        """Return the density of z, or its probability beyond ``abs(z)`` on one side."""
        xp, radius = self.xp, np.float64(unit_radius(self.kernel))
        whole = whole_mass(self.kernel, np.float64(0) if self.tail is None else self.tail)[0]
        total = sum_copies(self.kernel, xp.where(z < 0, -z, z) / radius, self.tail, is_mass, xp)
        return total / (whole if is_mass else whole * radius)

    def _density_of_v(self, v: Any) -> Any:
        slope = 1.0 - self.skew * v / self.xp.sqrt(1.0 + v * v)
        return self._sum_copies(self._skewed(v), False) * slope

    def _log(self, x: Any) -> Any:
        return self.xp.where(x > 0, self.xp.log(self.xp.where(x > 0, x, 1.0)), -np.inf)

    def log_density(self, rows: Any, x: Any) -> Any:
        """Return the log-density."""
        own = self.take(rows)
        v, log_stretch = own._to_v(x)
        return self._log(own._density_of_v(v) * self.xp.exp(log_stretch) / own.sigma)

    def log_between(self, rows: Any, lower: Any, upper: Any) -> Any:
        """Return the log-probability of intervals, from each end's smaller tail."""
        xp, own = self.xp, self.take(rows)
        a, b = own.to_z(lower), own.to_z(upper)
        below_a, below_b = (xp.where(z < 0, 1.0, -1.0) * own._sum_copies(z, True) for z in (a, b))
        mass = xp.where((a < 0) & (b >= 0), 1.0, 0.0) + (below_b - below_a)
        return self._log(xp.where(lower < upper, mass, 0.0))

    def _invert(self, p: Any, is_draw: bool) -> Any:
        """Return quantiles of z, or draws, for `p` (t, m)."""
        tail = np.zeros(1) if self.tail is None else self.tail
        tail = tail[:1] if np.all(tail == tail[:1]) else tail
        shares = tail[:, None] ** np.arange(len(self.widths))
        slices = np.broadcast_arrays(shares, 0.0, 1.0 / self.widths, 1.0)
        ends = (np.full(len(tail), end) for end in (self.lower, self.upper))
        mode = DRAW if is_draw else BELOW
        return quantiles(self.kernel, p.ravel(), *slices, *ends, mode).reshape(p.shape)

    def quantiles(self, rows: Any, q: Any, from_above: bool) -> Any:
        """Return the quantiles; z is symmetric."""
        own = self.take(rows)
        z = own._invert(q, False)
        return own.from_z(-z if from_above else z)

    def draws(self, rows: Any, uniform: Any) -> Any:
        """Return draws."""
        own = self.take(rows)
        return own.from_z(own._invert(uniform, True))

    def integral(self, order: int, origin: Any, ends: tuple, scale: LogScale) -> Any:
        """Integrate ``(x - origin)**order`` between two values of g, by Gauss's rule in v."""
        xp, (nodes, weights) = self.xp, gauss_legendre(10 + order // 2)
        own, at = self.take((..., None)), np.concatenate(_EDGES)
        edges = xp.where(_EDGE_KINDS == 1, at, own._to_v(at)[0])
        edges = xp.where(_EDGE_KINDS == 0, own._unskewed(at * self.widths[0]), edges)
        low, high = (own._to_v(end[..., None])[0] for end in ends)
        edges = clipped(xp.sort(edges, axis=-1), low, xp.where(high > low, high, low), xp)
        own, lengths = own.take((..., None)), (edges[..., 1:] - edges[..., :-1])[..., None]
        v = edges[..., :-1, None] + lengths * nodes
        shares = own._density_of_v(v) * lengths * weights
        scale = LogScale(scale.lower[..., None, None], scale.upper[..., None, None])
        x = scale.inverse(own._from_v(xp.where(shares > 0, v, 0.0)), xp)
        return (shares * (x - origin[..., None, None]) ** order).sum(axis=(-2, -1))

    def moments(  # type: ignore[override]
        self, rows: np.ndarray, order: int, origin: np.ndarray, ends: tuple | None, scale: LogScale
    ) -> np.ndarray:
        """Return `integral` for `Transformed`."""
        result = np.empty(len(rows))
        low, high = (np.broadcast_to(end, len(rows)) for end in ends or (-np.inf, np.inf))
        for piece in pieces(len(rows), 16 * len(_EDGE_KINDS)):
            with np.errstate(over="ignore", invalid="ignore"):
                own = self.take(rows[piece])
                result[piece] = own.integral(order, origin[piece], (low[piece], high[piece]), scale)
        return overflowed(result)

    def component_shares(self, rows: np.ndarray, x: np.ndarray | None) -> np.ndarray:
        """Return the share of its only component, for `ScalarMixture`."""
        return np.ones((len(rows), 1))


class OnLogScale(Transformed):
    """A `Skewed` component in the data's units. Its draws are good to be stored as `dtype`."""

    def __init__(self, component: Skewed, scale: LogScale, dtype: str = "float64") -> None:
        super().__init__(component, scale, (scale.lower, scale.upper))
        self.dtype = dtype

    def to_inner(self, x: Any) -> Any:
        """Return `x` on the log scale, which needs no clipping."""
        return self.warp.forward(x, self.xp)

    def draws(self, rows: Any, uniform: Any) -> Any:
        """Return draws, none of which is on a bound."""
        return self.warp.inside(super().draws(rows, uniform), self.xp, self.dtype)
