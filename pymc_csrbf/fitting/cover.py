"""The cover: a ladder of wide, light components that keeps unseen points from scoring -inf."""

import numpy as np

from pymc_csrbf.fitting.weighted import ridge
from pymc_csrbf.stats import Mixture

#: The rungs that hold training rows are this many times as wide as the rows' distance.
_MARGIN = 2.0
#: Each such rung is at least this many times as wide as the one before.
_SPACING = 4.0
_MOST_INNER_RUNGS = 5
#: The outer rungs' widths and shares, beside the last inner one's. Each adds half as much as that
#: one to the sixth moment, and next to nothing to the lower ones.
_OUTER_WIDTHS = np.array([4.0, 32.0, 1e6])
_OUTER_SHARES = 0.5 * _OUTER_WIDTHS**-6.0
#: In a regression's ladder, the second rung's share beside the first's.
_SECOND_SHARE = 0.15
#: A regression's ladder reaches a million times as far as its inputs, unless that many columns
#: would make its volume overflow.
_FLAT, _GREATEST_LOG_VOLUME = 1e6, 350.0


def covariance(rows: np.ndarray, weights: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the covariance of centred rows, positive definite even for collinear columns."""
    n, d = weights.sum(), rows.shape[1]
    matrix = (rows.T * weights) @ rows / n
    shrinkage = min(1.0, (d / n) ** 2)
    return (1.0 - shrinkage) * matrix + np.diag(shrinkage + steps**2 / 12.0 + 1e-10)


def _ladder(distances: np.ndarray, weights: np.ndarray, d: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the shares and radii of rungs for rows at these whitened distances.

    The inner rungs hold every row between them. There are several only if some rows lie far out.
    """
    farthest, ordinary = max(distances.max(), np.sqrt(d) + 1.5), np.sqrt(d) + 4.0
    spacings = np.log(max(farthest / ordinary, 1.0)) / np.log(_SPACING)
    count = min(1 + int(spacings + 0.5), _MOST_INNER_RUNGS)
    reaches = np.geomspace(ordinary, farthest, count) if count > 1 else np.array([farthest])
    # The first rung weighs one row. A far one weighs as much as the rows that only it can hold,
    # but more than a few of those are a fitted component's job.
    held = np.bincount(np.searchsorted(reaches[:-1], distances), weights, count)
    held[0] = 1.0
    shares = held.clip(0.1, 2.0) / (weights.sum() + 10.0)
    shares = np.r_[shares, min(shares[-1], shares[0]) * _OUTER_SHARES]
    return shares * min(1.0, 0.2 / shares.sum()), _MARGIN * np.r_[reaches, farthest * _OUTER_WIDTHS]


def joint_cover(
    rows: np.ndarray, bulk: np.ndarray, weights: np.ndarray, steps: np.ndarray
) -> Mixture:
    """Return components at the origin, shaped like the bulk's covariance, narrowest first."""
    d = rows.shape[1]
    whitening = np.tril(np.linalg.inv(np.linalg.cholesky(covariance(bulk, weights, steps))))
    shares, radii = _ladder(np.linalg.norm(rows @ whitening.T, axis=1), weights, d)
    return Mixture(shares, np.zeros((len(radii), d)), whitening / radii[:, None, None])


def regression_cover(
    rows: np.ndarray, weights: np.ndarray, step: float, unit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the heights, centres and whitening of a ladder round a robust linear regression.

    It is flat along the given columns, so the rungs keep their proportions wherever no fitted
    component reaches. There the first one takes over, which has the residuals' own spread.
    `unit` is the kernel's standard deviation at radius 1.
    """
    (m, d), n = rows.shape, weights.sum()
    design, y, trust = np.column_stack([np.ones(m), rows[:, :-1]]), rows[:, -1], weights
    for _ in range(5):
        coefficients = ridge(design, y, trust, np.r_[0, np.full(d - 1, d / n)])
        errors = np.abs(y - design @ coefficients)
        typical = max(np.average(errors, weights=trust), step / 4, 1e-12)
        trust = weights * (3.0 * typical / np.maximum(errors, 3.0 * typical)) ** 2
    spread = np.sqrt(weights @ np.minimum(errors, 6.0 * typical) ** 2 / n)
    spread = max(spread, typical) * (n + d) / max(n - d, 1.0)
    shares, radii = _ladder(errors / spread, weights, 1)
    # Away from the components this ladder is the whole prediction. So a rung that only outliers
    # need must add no more to the variance than the others, or it would decide the mean.
    inner = radii[: -len(_OUTER_WIDTHS)]
    shares *= (inner[0] / np.minimum(radii, inner[-1])) ** 2
    shares, radii = (
        np.r_[1.0, _SECOND_SHARE * shares / shares[0]],
        spread * np.r_[0.9 / unit, radii],
    )

    reach = _MARGIN * np.sqrt(d) * np.maximum(np.abs(rows[:, :-1]).max(axis=0), 1.0)
    room = np.exp((_GREATEST_LOG_VOLUME - np.log(reach).sum()) / (d - 1))
    centers, whitening = np.zeros((len(radii), d)), np.zeros((len(radii), d, d))
    centers[:, -1] = coefficients[0]
    whitening[:, :-1, :-1] = np.diag(1.0 / (reach * np.clip(room, 1.0, _FLAT)))
    whitening[:, -1] = np.r_[-coefficients[1:], 1.0] / radii[:, None]
    return shares / radii, centers, whitening
