"""Which numbers count as a point of a grid, or as an atom, for NumPy and PyTensor alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Grid:
    """The points ``origin + step * index``. Each stands for its *cell*, half a step to each side.

    With ``xp=pytensor.tensor`` each method returns a graph, and all but `step` may be tensors.

    Attributes
    ----------
    step : float
    origin : float
        One of the points.
    lower, upper : float
        The first and last points, infinite where there is none.
    """

    step: float
    origin: Any = 0.0
    lower: Any = -np.inf
    upper: Any = np.inf

    def __post_init__(self) -> None:
        # PyTensor may round a Python float to single precision, but keeps NumPy's as it is.
        for name, value in vars(self).items():
            if isinstance(value, int | float):
                object.__setattr__(self, name, np.float64(value))

    @property
    def domain(self) -> tuple[Any, Any]:
        """The outer ends of the first and last cells."""
        return self.lower - self.step / 2, self.upper + self.step / 2

    @property
    def holds_integers(self) -> bool:
        """Whether the points are consecutive whole numbers, as counts are."""
        return bool(self.step == 1 and self.origin % 1 == 0)

    def steps(self, x: Any) -> Any:
        """Return how many steps `x` lies above the origin, without rounding."""
        return (x - self.origin) / self.step

    def point(self, index: Any, xp: Any = np) -> Any:
        """Return the points with these numbers, so that three steps of 0.1 are exactly 0.3."""
        points = self.origin + self.step * index
        digits = np.float64(10.0 ** min(12 - math.floor(math.log10(self.step)), 300))
        is_small = xp.abs(points) < 1e3 * self.step
        points = xp.where(is_small, xp.round(points * digits) / digits, points)
        with np.errstate(invalid="ignore"):
            for end in (self.lower, self.upper):
                points = xp.where(xp.abs(points - end) < self.step / 2, end, points)
        return points

    def nearest(self, x: Any, xp: Any = np) -> Any:
        """Round to the grid, which here goes on beyond its bounds."""
        return self.point(xp.round(self.steps(x)), xp)

    def is_off(self, x: Any, xp: Any = np) -> Any:
        """Tell which values miss the grid by more than single precision explains."""
        steps, slack = self.steps(x), xp.minimum(1e-6 + 2e-7 * xp.abs(x) / self.step, 0.01)
        with np.errstate(invalid="ignore"):
            return xp.abs(steps - xp.round(steps)) > slack

    def index(self, x: Any, xp: Any = np, *, above: bool = False) -> Any:
        """Return the number of the point at `x`, or else of the next one below or `above`."""
        steps = self.steps(x)
        return xp.where(
            self.is_off(x, xp), (xp.ceil if above else xp.floor)(steps), xp.round(steps)
        )

    def cell_end(self, index: Any, xp: Any = np) -> Any:
        """Return the upper ends of the cells with these numbers, within `domain`."""
        ends, (low, high) = self.origin + self.step * (index + 0.5), self.domain
        return xp.where(ends > self.upper, high, xp.where(ends < self.lower, low, ends))

    def cells(self, lower: Any, upper: Any, xp: Any = np) -> tuple[Any, Any]:
        """Return the outer ends of the cells whose points lie from `lower` to `upper`."""
        first, last = self.index(lower, xp, above=True), self.index(upper, xp)
        return self.cell_end(first - 1, xp), self.cell_end(last, xp)


def is_equal(a: Any, b: Any) -> Any:
    """Compare element by element, which ``==`` does not do for tensors."""
    return (a <= b) & (a >= b)


def snapped(x: Any, atoms: Sequence[float], grid: Grid | None = None, xp: Any = np) -> Any:
    """Put values back on the atom or grid point from which single precision has moved them."""
    if grid is not None:
        x = xp.where(grid.is_off(x, xp), x, grid.nearest(x, xp))
    for atom in map(np.float64, atoms):
        is_atom = is_equal(x, np.float64(np.float32(atom)))
        if grid is not None:
            is_atom = ~grid.is_off(x, xp) & (xp.abs(x - atom) < grid.step / 2)
        x = xp.where(is_atom, atom, x)
    return x
