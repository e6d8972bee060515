"""From the data's units to those of a fit: each column's scale, and then standardising."""

from dataclasses import dataclass, replace

import numpy as np

from pymc_csrbf.stats import Outcome, StandardisedWarp, Warp
from pymc_csrbf.tables import Grid, Observations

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
    outcome : Outcome
        The last column's, in the data's units.
    """

    warps: tuple[Warp, ...]
    shift: np.ndarray
    scale: np.ndarray
    outcome: Outcome

    @property
    def scales(self) -> list[StandardisedWarp]:
        """Each column's map to these units."""
        return list(map(StandardisedWarp, self.warps, self.shift, self.scale))

    @property
    def domain(self) -> tuple[float, float]:
        """The last column's standardised domain."""
        lower, upper = self.scales[-1].forward(np.array(self.outcome.domain))
        return float(lower), float(upper)

    def standardised(self, observed: Observations) -> Observations:
        """Return rows in these units, with a grid's cells as intervals."""
        # In place, since fresh memory is most of the cost on Dask's workers.
        outcome, values = self.outcome, np.empty(observed.values.shape)
        for own, x, scale in zip(values.T, observed.values.T, self.scales, strict=True):
            np.subtract(scale.warp.forward(x), scale.shift, out=own)
            own /= scale.scale
        rows = replace(observed, values=values)
        if observed.entry is not None:
            rows = replace(rows, entry=self._spans(observed.eligible)[:, 0])
        if outcome.grid is None and observed.ends is None:
            return rows
        ends = self._spans(observed)
        ends[observed.is_exact & (outcome.grid is None)] = np.nan
        return replace(rows, ends=ends)

    def _spans(self, observed: Observations) -> np.ndarray:
        spans = observed.spans(self.outcome.grid, self.outcome.bounds).T
        return self.scales[-1].forward(spans).clip(*self.domain)

    def in_cells(self, rows: Observations, step: float) -> tuple[Observations, np.ndarray]:
        """Give each exact value of standardised `rows` a cell `step` wide in the data's units.

        Also returns the log of the new cells' widths (m,).
        """
        scale, exact = self.scales[-1], rows.is_exact
        cells = np.column_stack(Grid(step, 0.0, *[scale.inverse(rows.y)] * 2).domain)
        ends = scale.forward(cells).clip(*self.domain)
        log_widths = np.log(ends[:, 1] - ends[:, 0]) * exact
        ends = ends if rows.ends is None else np.where(exact[:, None], ends, rows.ends)
        return replace(rows, ends=ends), log_widths


def recording_step(values: np.ndarray, counts: np.ndarray) -> float:
    """Return the step to which a column seems rounded, from its distinct values in order."""
    gaps = np.diff(values)
    # Gaps that are only floating-point noise, as between 0.3 and 0.1 + 0.2, do not count.
    real = gaps > 4 * np.spacing(np.abs(values[1:]))
    gaps = np.sort(gaps[real] if real.any() else gaps)
    # Among tied values, a few that were recorded more finely must not set the step.
    return float(gaps[len(gaps) // 4 if counts.max() >= _TIED else 0])


def location_and_scale(values: np.ndarray, counts: np.ndarray, warp: Warp) -> tuple[float, ...]:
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
