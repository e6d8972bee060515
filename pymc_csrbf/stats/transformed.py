"""A distribution that is given on another scale, such as the log."""

from typing import Any

import numpy as np

from pymc_csrbf.stats.tree import Node, clipped


class Transformed(Node):
    """The distribution of x on [lower, upper], where ``warp.forward(x)`` follows `inner`.

    `warp` is increasing, and has the `forward`, `inverse` and `log_slope` of a `Warp`.
    """

    def __init__(self, inner: Any, warp: Any, bounds: tuple[Any, Any]) -> None:
        self.inner, self.warp = inner, warp
        self.xp, (self.lower, self.upper) = inner.xp, bounds

    def to_inner(self, x: Any) -> Any:
        """Return `x` on the inner scale and within its domain. The bounds map exactly."""
        xp, low, high = self.xp, self.inner.lower, self.inner.upper
        z = clipped(self.warp.forward(x, xp), low, high, xp)
        return xp.where(x < self.lower, low, xp.where(x > self.upper, high, z))

    def from_inner(self, z: Any) -> Any:
        """Undo `to_inner`."""
        xp, x = self.xp, clipped(self.warp.inverse(z, self.xp), self.lower, self.upper, self.xp)
        x = xp.where(z >= self.inner.upper, self.upper, x)
        return xp.where(z <= self.inner.lower, self.lower, x)

    def to_end(self, x: Any) -> Any:
        """Map the end of an interval, for which a bound must leave no sliver of probability."""
        z = self.xp.where(x >= self.upper, self.inner.upper, self.to_inner(x))
        return self.xp.where(x <= self.lower, self.inner.lower, z)

    def log_density(self, rows: Any, x: Any) -> Any:
        """Return the inner log-density plus the log of the warp's slope."""
        with np.errstate(divide="ignore"):
            logs = self.inner.log_density(rows, self.to_inner(x)) + self.warp.log_slope(x, self.xp)
        return self.xp.where((x < self.lower) | (x > self.upper), -np.inf, logs)

    def log_between(self, rows: Any, lower: Any, upper: Any) -> Any:
        """Return the log-probability of closed intervals."""
        return self.inner.log_between(rows, self.to_end(lower), self.to_end(upper))

    def log_odds(self, rows: Any, x: Any) -> Any:
        """Return ``log(cdf / sf)``."""
        return self.inner.log_odds(rows, self.to_end(x))

    def quantiles(self, rows: Any, q: Any, from_above: bool) -> Any:
        """Return the inner quantiles, mapped back."""
        return self.from_inner(self.inner.quantiles(rows, q, from_above))

    def draws(self, rows: Any, uniform: Any) -> Any:
        """Return the inner draws, mapped back."""
        return self.from_inner(self.inner.draws(rows, uniform))

    def moments(
        self, rows: np.ndarray, order: int, origin: np.ndarray, ends: tuple | None = None
    ) -> np.ndarray:
        """Leave the integral to the leaf, whose compiled loop applies the warp."""
        ends = None if ends is None else tuple(map(self.to_end, ends))
        return self.inner.moments(rows, order, origin, ends, self.warp)
