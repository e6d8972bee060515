"""Choosing the scales worth a fit, by how Gaussian they make a column or a regression's errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pymc_csrbf.fitting.summary import Summary, distinct_values
from pymc_csrbf.fitting.units import recording_step
from pymc_csrbf.fitting.weighted import ridge
from pymc_csrbf.stats import Warp, warped

#: The choice is made on this many rows.
_MOST_ROWS = 2000
#: An input is warped only for this gain in log-likelihood a row, and any column for this in all.
_LEAST_GAIN_A_ROW, _LEAST_GAIN = 0.1, 2.0
#: An input with fewer values than this has no shape to straighten.
_FEWEST_VALUES = 5


def scales_to_try(summary: Summary) -> list[tuple[Warp, ...]]:
    """Return a few choices of a scale for every column; the first warps nothing."""
    rows, bounds = summary.observed.values, summary.outcome.bounds
    d = rows.shape[1]
    plain, free = (Warp(),) * d, (-np.inf, np.inf)
    every = -(-len(rows) // _MOST_ROWS)
    sample, weights = rows[::every], summary.observed.weights[::every] * every

    def best(j: int, given: np.ndarray, ends: tuple[float, float], a_row: float = 0.0) -> Warp:
        seen, values = (
            ~np.isnan(sample[:, j]),
            distinct_values(rows[:, j], summary.observed.weights),
        )
        if len(values[0]) < _FEWEST_VALUES or seen.sum() <= 2 * given.shape[1] + _FEWEST_VALUES:
            return Warp()
        warps = [Warp(), *_candidates(*values, ends)]
        scores = _gaussian_scores(warps, sample[seen, j], given[seen], weights[seen])
        scores[0] += max(_LEAST_GAIN, a_row * weights[seen].sum())
        return warps[int(np.argmax(scores))]

    if not summary.conditional:
        warps = tuple(best(j, sample[:, :0], bounds if d == 1 else free) for j in range(d))
        return list(dict.fromkeys([plain, warps]))
    # An input has no tail to hold in, so its scale stays curved beyond the data.
    curved = [best(j, sample[:, :0], free, _LEAST_GAIN_A_ROW) for j in range(d - 1)]
    options = []
    for inputs in (plain[:-1], tuple(replace(one, low=-np.inf, high=np.inf) for one in curved)):
        given = warped(sample[:, :-1], inputs)
        options += [(*inputs, Warp()), (*inputs, best(d - 1, given, bounds))]
    return list(dict.fromkeys(options))


def _candidates(
    values: np.ndarray, counts: np.ndarray, bounds: tuple[float, float]
) -> Iterator[Warp]:
    """Yield scales like the log from either end, the logit, and one for two heavy tails."""
    low, high, levels = values[0], values[-1], np.cumsum(counts) / counts.sum()
    lower = bounds[0] if np.isfinite(bounds[0]) or low < 0 else 0.0
    median, step = values[np.searchsorted(levels, 0.5)], recording_step(values, counts)
    pairs = [(end, end) for end in (lower, low, median, high, bounds[1])] + [bounds]
    for start, end in dict.fromkeys(pair for pair in pairs if np.isfinite(pair).all()):
        distances = np.minimum(np.abs(values - start), np.abs(values - end))
        if distances.min() > 30.0 * (high - low) or not distances.any():
            continue
        away = distances > 0
        near, *wider = np.quantile(
            distances[away], [0.01, 0.1, 0.3, 0.6, 0.9], weights=counts[away], method="inverted_cdf"
        )
        # Only a true bound earns a full logarithm: at a data value it would make a spike.
        is_bound = start in (lower, bounds[1])
        scales = [near / 2, near, *wider] if is_bound else wider[1 + (start == median) :]
        for scale in np.unique(np.maximum(scales, 2.0 * step)):
            yield Warp(start, end, scale, low, high)


def _gaussian_scores(
    warps: list[Warp], values: np.ndarray, given: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the log-likelihood of a Gaussian linear regression on each scale, as Box-Cox does."""
    z, n = np.column_stack([warp.forward(values) for warp in warps]), weights.sum()
    z, given = (part - weights @ part / n for part in (z, given))
    squares = weights @ (z - given @ ridge(given, z, weights)) ** 2
    slopes = weights @ np.column_stack([warp.log_slope(values) for warp in warps])
    return slopes - 0.5 * n * np.log(np.maximum(squares, 1e-300))
