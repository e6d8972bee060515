"""The log or logit scale of a domain, for NumPy and PyTensor alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class LogScale:
    """The logit between two bounds, the log of the distance from one, or else the identity.

    It is increasing, so the log is negated for an upper bound. The bounds map to ±inf. They are
    NumPy floats or tensors, infinite where there is none; a graph need not know which are.
    """

    lower: Any
    upper: Any

    @property
    def has_bounds(self) -> tuple[Any, Any]:
        """Whether there is a lower bound, and whether there is an upper one."""
        return self.lower > -np.inf, self.upper < np.inf

    def open_side(self, xp: Any = np) -> Any:
        """Return 1 if only the right side is unbounded, -1 if only the left, and else 0."""
        has_lower, has_upper = (xp.where(has, np.float64(1), 0.0) for has in self.has_bounds)
        return has_lower - has_upper

    def _finite(self, xp: Any) -> tuple[Any, Any]:
        has_lower, has_upper = self.has_bounds
        return xp.where(has_lower, self.lower, 0.0), xp.where(has_upper, self.upper, 0.0)

    def _log_distances(self, x: Any, xp: Any) -> tuple[Any, Any]:
        """Return the logs of the distances from the bounds; 0 if absent, or if `x` is outside."""
        (has_lower, has_upper), (low, high) = self.has_bounds, self._finite(xp)
        inside = (x > self.lower) & (x < self.upper)
        return (
            xp.log(xp.where(has_lower & inside, x - low, 1.0)),
            xp.log(xp.where(has_upper & inside, high - x, 1.0)),
        )

    def forward(self, x: Any, xp: Any = np) -> Any:
        """Return `x` on this scale."""
        (has_lower, has_upper), (left, right) = self.has_bounds, self._log_distances(x, xp)
        result = xp.where((has_lower | has_upper) & ~xp.isnan(x), left - right, x)
        return xp.where(x <= self.lower, -np.inf, xp.where(x >= self.upper, np.inf, result))

    def log_slope(self, x: Any, xp: Any = np) -> Any:
        """Return the log of `forward`'s derivative, or something finite outside the domain."""
        (has_lower, has_upper), (low, high) = self.has_bounds, self._finite(xp)
        left, right = self._log_distances(x, xp)
        return (
            xp.log(xp.where(has_lower & has_upper & (low < high), high - low, 1.0)) - left - right
        )

    def inverse(self, g: Any, xp: Any = np) -> Any:
        """Undo `forward`. Each bound is the origin for its own half, where it keeps most digits."""
        (has_lower, has_upper), (low, high) = self.has_bounds, self._finite(xp)
        from_lower = has_lower & ((g < 0) | ~has_upper)
        with np.errstate(over="ignore", invalid="ignore"):
            odds = xp.exp(xp.where(from_lower, g, xp.where(has_upper, -g, 0.0)))
            distance = xp.where(has_lower & has_upper, (high - low) * odds / (1.0 + odds), odds)
        return xp.where(from_lower, low + distance, xp.where(has_upper, high - distance, g))

    def log_inverse_slope(self, g: Any, xp: Any = np) -> Any:
        """Return the log of `inverse`'s derivative, even where `inverse` rounds to a bound."""
        (has_lower, has_upper), (low, high) = self.has_bounds, self._finite(xp)
        size, has_both = xp.where(g < 0, -g, g), has_lower & has_upper & (low < high)
        logistic = xp.log(xp.where(has_both, high - low, 1.0)) - size - 2 * xp.log1p(xp.exp(-size))
        return xp.where(has_both, logistic, self.open_side(xp) * g)

    def inside(self, x: Any, xp: Any = np, dtype: str = "float64") -> Any:
        """Move values that have been rounded onto a bound, where there is no density, off it."""
        precision = np.finfo(dtype)
        low, high = (
            xp.abs(end) * np.float64(precision.eps) + np.float64(1e4 * precision.tiny)
            for end in self._finite(xp)
        )
        low, high = self.lower + low, self.upper - high
        return xp.where(x < low, low, xp.where(x > high, high, x))
