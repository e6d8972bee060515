"""Adding up the rows' scores, in memory or on Dask's workers."""

from typing import Any

import numpy as np

from pymc_csrbf.tables.partitions import Partitioned
from pymc_csrbf.tables.pieces import added
from pymc_csrbf.tables.reading import checked_weights, require_weight


def weighted_total(scores: Any, sample_weight: Any) -> tuple[float, float]:
    """Return the sum of `scores` (n,) by their positive weights, and that of the weights."""
    if parts := Partitioned.of(scores, sample_weight=sample_weight):
        total, n = parts.reduce(lambda k, own, by_row: _total(own, **by_row), added)
    else:
        total, n = _total(scores, sample_weight)
    require_weight(n)
    return total, n


def _total(scores: np.ndarray, sample_weight: Any) -> tuple[float, float]:
    if sample_weight is None or not len(scores):
        return float(scores.sum()), len(scores)
    weights = checked_weights(sample_weight, len(scores))
    return float(weights[weights > 0] @ scores[weights > 0]), float(weights.sum())
