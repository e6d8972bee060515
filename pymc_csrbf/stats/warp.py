"""Monotone scales, and the mixtures that are fitted on them."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np


@dataclass(frozen=True)
class Warp:
    """The scale ``z = (asinh((x - start) / scale) + asinh((x - end) / scale)) / 2``.

    With `start` and `end` at one bound it is like the log of the distance from it, and with one at
    each bound like the logit. Unlike those it is finite on the bounds, so data may lie there. The
    default is the identity.

    Parameters
    ----------
    start, end : float
    scale : float
        Within this distance of `start` and `end` the scale is nearly straight.
    low, high : float
        Beyond these it goes on as a straight line, so that no tail is stretched without limit.
    """

    start: float = 0.0
    end: float = 0.0
    scale: float = math.inf
    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            object.__setattr__(self, name, float(value))
        if not (-math.inf < self.start <= self.end < math.inf and self.scale > 0):
            raise ValueError(f"A warp needs finite start <= end and a positive scale; got {self}.")
        if not self.low < self.high:
            raise ValueError(f"A warp needs low < high; got {self}.")

    @property
    def is_identity(self) -> bool:
        """Whether it leaves every value as it is."""
        return self.scale == math.inf

    @property
    def parameters(self) -> dict[str, float]:
        """Keywords that rebuild this scale exactly."""
        return {} if self.is_identity else asdict(self)

    @property
    def for_loops(self) -> np.ndarray:
        """The scale as the compiled `kernel.warped_moments` takes it."""
        if self.is_identity:
            return np.array([0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0])
        joints = np.array([self.low, self.high])
        curve = (self.start + self.end) / 2, (self.end - self.start) / 2, self.scale
        with np.errstate(divide="ignore"):
            return np.r_[curve, self.forward(joints), joints, np.exp(-self.log_slope(joints))]

    def forward(self, x: Any, xp: Any = np) -> Any:
        """Return `x` on this scale. With ``xp=pytensor.tensor``, each method returns a graph."""
        if self.is_identity:
            return x
        z = self._curve(xp.clip(x, self.low, self.high), xp)
        for joint, beyond in self._joints(xp):
            z = z + (beyond(x, joint) - joint) * self._slope(joint, np)
        return z

    def inverse(self, z: Any, xp: Any = np) -> Any:
        """Undo `forward`."""
        if self.is_identity:
            return z
        inner = xp.clip(z, self._curve(self.low, np), self._curve(self.high, np))
        if self.start == self.end:
            x = self.start + self.scale * xp.sinh(inner)
        else:
            half = xp.arcsinh((self.end - self.start) / (2.0 * self.scale * xp.cosh(inner)))
            # Each end is the origin for its own half, where it keeps the most digits.
            from_start = self.start + self.scale * xp.sinh(inner + half)
            x = xp.where(inner < 0, from_start, self.end + self.scale * xp.sinh(inner - half))
        for joint, beyond in self._joints(xp):
            level = self._curve(joint, np)
            x = x + (beyond(z, level) - level) / self._slope(joint, np)
        return x

    def log_slope(self, x: Any, xp: Any = np) -> Any:
        """Return ``log(dz / dx)`` at `x`."""
        if self.is_identity:
            return xp.zeros_like(x, dtype="float64")
        return xp.log(self._slope(xp.clip(x, self.low, self.high), xp))

    def _joints(self, xp: Any) -> list[tuple[float, Any]]:
        pairs = (self.low, xp.minimum), (self.high, xp.maximum)
        return [pair for pair in pairs if math.isfinite(pair[0])]

    def _curve(self, x: Any, xp: Any) -> Any:
        origins = sorted({self.start, self.end})
        return sum(xp.arcsinh((x - origin) / self.scale) for origin in origins) / len(origins)

    def _slope(self, x: Any, xp: Any) -> Any:
        origins = sorted({self.start, self.end})
        slopes = (1.0 / xp.sqrt(1.0 + ((x - origin) / self.scale) ** 2) for origin in origins)
        return sum(slopes) / (len(origins) * self.scale)


IDENTITY = Warp()


@dataclass(frozen=True)
class StandardisedWarp:
    """The scale ``(warp.forward(x) - shift) / scale``, on which a column is fitted."""

    warp: Warp
    shift: float
    scale: float
    is_identity = False

    def forward(self, x: Any, xp: Any = np) -> Any:
        """Return `x` on this scale."""
        return (self.warp.forward(x, xp) - self.shift) / self.scale

    def inverse(self, z: Any, xp: Any = np) -> Any:
        """Undo `forward`."""
        return self.warp.inverse(self.shift + self.scale * z, xp)

    def log_slope(self, x: Any, xp: Any = np) -> Any:
        """Return ``log(dz / dx)`` at `x`."""
        return self.warp.log_slope(x, xp) - np.log(self.scale)


def warped(rows: Any, warps: Sequence[Any], xp: Any = np, inverse: bool = False) -> Any:
    """Return rows (..., d) with each column put on its scale, or taken off it."""
    if all(warp.is_identity for warp in warps):
        return rows
    maps = [warp.inverse if inverse else warp.forward for warp in warps]
    return xp.stack([apply(rows[..., j], xp) for j, apply in enumerate(maps)], axis=-1)


def log_jacobian(rows: Any, warps: Sequence[Any], xp: Any = np) -> Any:
    """Return the log-determinant (...) of `warped`, in the cells that are not holes."""
    total = 0.0
    with np.errstate(divide="ignore"):
        for j, warp in enumerate(warps):
            if not warp.is_identity:
                cells = rows[..., j]
                total = total + xp.where(xp.isnan(cells), 0.0, warp.log_slope(cells, xp))
    return total


class Member(NamedTuple):
    """One of the mixtures that a fitted density averages.

    Attributes
    ----------
    weight : float
    density : Univariate, Joint or Conditional
        On the warped scales.
    warps : tuple of Warp
        One for each coordinate of `density`, so a conditional's target comes first.
    """

    weight: float
    density: Any
    warps: tuple[Warp, ...]

    @classmethod
    def with_target_last(cls, weight: float, density: Any, warps: Sequence[Warp]) -> "Member":
        """Take the warps in the order of the columns of a row."""
        first = len(warps) - density.is_conditional
        return cls(weight, density, (*warps[first:], *warps[:first]))

    @property
    def column_warps(self) -> tuple[Warp, ...]:
        """The warps in the order of the columns of a row, where a target comes last."""
        first = int(self.density.is_conditional)
        return self.warps[first:] + self.warps[:first]
