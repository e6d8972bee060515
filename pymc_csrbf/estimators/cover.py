"""The cover: a ladder of wide, light components that keeps unseen points from scoring -inf."""

import numpy as np

from pymc_csrbf.estimators.mixture import Mixture

#: The rungs that hold training rows are this many times as wide as the rows' distance.
_MARGIN = 2.0
#: Each such rung is at least this many times as wide as the one before.
_SPACING = 4.0
_MOST_INNER_RUNGS = 5
#: The first rung weighs as much as this many rows.
_SPARE_ROWS = 1.0
#: The outer rungs' widths and shares, beside the last inner one's. The shares fall so fast that
#: the first four moments hardly feel them.
_OUTER_WIDTHS = np.array([4.0, 64.0, 1e6])
_OUTER_SHARES = np.array([2.0**-6, 2.0**-25, 1e-27])
OUTER_RUNGS = len(_OUTER_WIDTHS)


def covariance(rows: np.ndarray, weights: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the covariance of centred rows, positive definite even for collinear columns."""
    n, d = weights.sum(), rows.shape[1]
    matrix = (rows.T * weights) @ rows / n
    shrinkage = min(1.0, (d / n) ** 2)
    return (1.0 - shrinkage) * matrix + np.diag(shrinkage + steps**2 / 12.0 + 1e-10)


def build_cover(
    rows: np.ndarray, bulk: np.ndarray, weights: np.ndarray, steps: np.ndarray
) -> Mixture:
    """Return components at the origin, shaped like the bulk's covariance, narrowest first.

    All but the last `OUTER_RUNGS` are inner rungs, which between them hold every training row.
    There are several only if some rows lie far outside the bulk.
    """
    n, d = weights.sum(), rows.shape[1]
    whitening = np.tril(np.linalg.inv(np.linalg.cholesky(covariance(bulk, weights, steps))))
    distances = np.linalg.norm(rows @ whitening.T, axis=1)
    farthest = max(distances.max(), np.sqrt(d) + 1.5)
    ordinary = np.sqrt(d) + 4.0
    spacings = np.log(max(farthest / ordinary, 1.0)) / np.log(_SPACING)
    count = min(1 + int(spacings + 0.5), _MOST_INNER_RUNGS)
    reaches = np.geomspace(ordinary, farthest, count) if count > 1 else np.array([farthest])
    # A far rung weighs as much as the rows that only it can hold, but more than a few of those
    # are a fitted component's job.
    held = np.bincount(np.searchsorted(reaches[:-1], distances), weights, count)
    held[0] = _SPARE_ROWS
    shares = held.clip(0.1, 2.0) / (n + 10.0)
    shares = np.r_[shares, min(shares[-1], shares[0]) * _OUTER_SHARES]
    radii = _MARGIN * np.r_[reaches, farthest * _OUTER_WIDTHS]
    shares *= min(1.0, 0.2 / shares.sum())
    return Mixture(shares, np.zeros((len(radii), d)), whitening / radii[:, None, None])
