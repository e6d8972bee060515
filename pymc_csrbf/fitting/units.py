"""From the data's units to those of a fit: each column's scale, and then standardising."""

from dataclasses import dataclass

import numpy as np

from pymc_csrbf.fitting.likelihood import Rows
from pymc_csrbf.stats import Warp

#: For a column's mean and standard deviation, values are pulled in to this many times the
#: distance from its median to its farther outer decile.
_REACH_OF_BULK = 6.0
#: A value that occurs this many times shows that the column was rounded.
_TIED = 4


@dataclass(frozen=True)
class Units:
    """A fit sees ``(warp(x) - shift) / scale`` for each column.

    Attributes
    ----------
    warps : tuple of Warp
    shift, scale : (d,) ndarray
    bounds : (lower, upper)
        The last column's, in the data's units.
    step : float or None
        The spacing of the last column's grid.
    """

    warps: tuple[Warp, ...]
    shift: np.ndarray
    scale: np.ndarray
    bounds: tuple[float, float]
    step: float | None

    @property
    def warped_bounds(self) -> tuple[float, float]:
        """The last column's domain on its scale, with a grid's first and last cells whole."""
        half = (self.step or 0.0) / 2
        lower, upper = self.warps[-1].forward(np.add(self.bounds, [-half, half]))
        return float(lower), float(upper)

    @property
    def domain(self) -> tuple[float, float]:
        """The last column's standardised domain."""
        lower, upper = (np.array(self.warped_bounds) - self.shift[-1]) / self.scale[-1]
        return float(lower), float(upper)

    def standardised(
        self, rows: np.ndarray, weights: np.ndarray, censoring: np.ndarray | None
    ) -> Rows:
        """Return rows (m, d) in these units, with the intervals of cells and censored values."""
        values = rows.copy()
        for j, warp in enumerate(self.warps):
            values[:, j] = (warp.forward(rows[:, j]) - self.shift[j]) / self.scale[j]
        if self.step is None and censoring is None:
            return Rows(values, weights)
        ends = rows[:, -1] + np.array([[-0.5], [0.5]]) * (self.step or 0.0)
        ends = (self.warps[-1].forward(ends) - self.shift[-1]) / self.scale[-1]
        if censoring is not None:
            ends[0, censoring < 0], ends[1, censoring > 0] = self.domain
            ends[:, (censoring == 0) & (self.step is None)] = np.nan
        return Rows(values, weights, ends.clip(*self.domain))

    def blurred(self, rows: Rows, step: float) -> tuple[Rows, np.ndarray]:
        """Give each exact value of the last column the cell that was rounded to it.

        `step` is in the data's units. Also returns the log of the new cells' widths (m,).
        """
        warp, shift, scale, exact = self.warps[-1], self.shift[-1], self.scale[-1], rows.is_exact
        ends = warp.inverse(shift + scale * rows.values[:, -1]) + np.array([[-0.5], [0.5]]) * step
        ends = ((warp.forward(ends) - shift) / scale).clip(*self.domain)
        log_widths = np.log(ends[1] - ends[0]) * exact
        ends = ends if rows.ends is None else np.where(exact, ends, rows.ends)
        return rows._replace(ends=ends), log_widths

    def log_slopes(self, rows: np.ndarray) -> np.ndarray:
        """Return the log of the slope of each standardised value (m, d); NaN at a hole."""
        slopes = [warp.log_slope(column) for warp, column in zip(self.warps, rows.T, strict=True)]
        return np.where(np.isnan(rows), np.nan, np.column_stack(slopes) - np.log(self.scale))


def recording_step(values: np.ndarray, counts: np.ndarray) -> float:
    """Return the step to which a column seems rounded, from its distinct values in order."""
    gaps = np.diff(values)
    # Gaps that are only floating-point noise, as between 0.3 and 0.1 + 0.2, do not count.
    real = gaps > 4 * np.spacing(np.abs(values[1:]))
    gaps = np.sort(gaps[real] if real.any() else gaps)
    # Among tied values, a few that were recorded more finely must not set the step.
    return float(gaps[len(gaps) // 4 if counts.max() >= _TIED else 0])


def describe_column(values: np.ndarray, counts: np.ndarray, warp: Warp) -> tuple[float, ...]:
    """Return a warped column's shift, scale and recording step, and the two ends of its bulk."""
    step = recording_step(values, counts)
    if not warp.is_identity:
        # No component may be narrower than the cell of the tied value that is stretched most.
        slopes, tied = np.exp(warp.log_slope(values)), counts >= _TIED
        step *= slopes[tied].max() if tied.any() else slopes.min()
        values = warp.forward(values)
    cumulative = np.cumsum(counts)
    # The odd levels keep rounding in the weights from choosing between two values.
    levels = cumulative[-1] * np.array([0.100001, 0.500001, 0.899999])
    low, median, high = values[np.searchsorted(cumulative, levels)]
    reach = _REACH_OF_BULK * max(high - median, median - low) or values[-1] - values[0]
    offsets = np.clip(values - median, -reach, reach) / reach
    mean = counts @ offsets / cumulative[-1]
    scale = reach * np.sqrt(counts @ (offsets - mean) ** 2 / cumulative[-1])
    return median + reach * mean, scale, step, median - reach, median + reach
