"""Fitting an `Index`: an additive model of the target, and the inputs to keep beside it.

A mixture of regressions has too many parameters for a wide or short table. An additive model
shrinks the inputs that do not matter away, and the mixture then needs only its sum and a few more.
"""

from dataclasses import replace

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from pymc_csrbf.fitting.encoding.effects import target_scales, uncensored
from pymc_csrbf.fitting.weighted import quantiles, ridge
from pymc_csrbf.stats import Index
from pymc_csrbf.tables import Observations

#: A curve bends at these quantiles of its feature, and is flat beyond the outer ones.
_KNOTS = np.array([0.002, 0.1, 0.3, 0.5, 0.7, 0.9, 0.998])
_MOST_ROWS, _FOLDS, _UPDATES = 20_000, 5, 6


def fit_index(
    rows: Observations, n_kept: int, exposure: int | None, rng: np.random.Generator
) -> tuple[Index, np.ndarray, float]:
    """Return the index of `rows`' features, their new features, and its degrees of freedom.

    A row's own index comes from a fit without it, so that it does not give its target away.
    """
    X, weights, n = rows.X, rows.weights, len(rows)
    ramps, groups = _ramps(X, weights)
    index = Index(ramps, [], np.zeros(len(ramps)), 0.0, exposure)
    chosen = np.sort(rng.permutation(n)[:_MOST_ROWS])
    some, basis = rows[chosen], index.basis(X[chosen])
    center = np.average(basis, axis=0, weights=some.weights)
    # The ramps of one feature share its scale, so a penalty on them is one on its curve's slope.
    scale = np.maximum(basis.std(axis=0), 1e-300)[np.searchsorted(ramps[:, 0], ramps[:, 0])]
    design = np.column_stack([np.ones(len(some)), (basis - center) / scale])
    if exposure is None:
        scales = uncensored(target_scales(some), some.censoring[:, None], 0.0, 1.0)
        errors = some.weights @ (scales - design @ ridge(design, scales, some.weights, 10.0)) ** 2
        y, offset = scales[:, np.argmin(errors)], None
    else:
        y, offset = np.abs(some.y), some.X[:, exposure]
        design[:, 1:] *= ramps[:, 0] != exposure
    beta, dof = _additive(design, groups, y, some.weights, offset)
    slopes = beta[1:] / scale
    kept = _most_useful(some, y - design @ beta if offset is None else y, n_kept, rng)
    kept = np.searchsorted(ramps[:, 0], kept)
    index = replace(index, kept=kept, slopes=slopes, intercept=beta[0] - center @ slopes)

    # The mixture refits the part that is linear in the kept features, and could read a row's
    # target off a change in that part. So only the rest is taken from the other folds.
    linear, change = np.column_stack([design[:, 0], basis[:, kept]]), np.zeros(n)
    linear[:, 1:] -= linear[:, 1:].mean(axis=0)
    rest, folds = design - linear @ ridge(linear, design, some.weights), rng.permutation(len(some))
    for fold in range(_FOLDS if dof > 0.005 * len(some) else 0):
        own = folds % _FOLDS == fold
        other = _additive(design, groups, y, some.weights * ~own, offset)[0]
        change[chosen[own]] = rest[own] @ (other - beta)
    return index, index(X, change=change), dof


def _ramps(X: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each feature's straight ramp and then its bends, with their groups (F,)."""
    # The shorter the table, the farther new rows fall beyond it.
    ramps, groups = [], []
    for j in range(X.shape[1]):
        knots = np.unique(quantiles(X[:, j], weights, _KNOTS))
        low, high = knots[[0, -1]] if len(knots) > 1 else (X[:, j].min(), X[:, j].max())
        bends = [(j, *knots[k : k + 2]) for k in range(len(knots) - 1 if len(knots) > 2 else 0)]
        margin = (high - low) * min(0.25, 50 / weights.sum())
        ramps += [(j, low - margin, high + margin), *bends]
        groups += [2 * j, *[2 * j + 1] * len(bends)]
    return np.reshape(ramps, (-1, 3)), np.array(groups, dtype=int)


def _additive(
    design: np.ndarray,
    groups: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray,
    offset: np.ndarray | None,
) -> tuple[np.ndarray, float]:
    """Return a ridge regression's coefficients and degrees of freedom.

    MacKay's updates learn each group's penalty. With an `offset` it is a quasi-Poisson regression.
    """
    beta, penalties, n = np.zeros(design.shape[1]), np.full(len(groups), 10.0), weights.sum()
    working, target, gram = weights, y, None
    if offset is not None:
        beta[0] = np.log(weights @ y / (weights @ np.exp(offset)) + 1e-300)
        penalties *= weights @ y / n
    for _ in range(_UPDATES * (1 if offset is None else 2)):
        if offset is not None:
            mean = np.exp(design @ beta + offset)
            working, target = weights * mean, design @ beta + y / mean - 1.0
        if offset is not None or gram is None:
            gram = (design.T * working) @ design
        inverse = np.linalg.inv(gram + np.diag(np.r_[0.0, penalties]))
        step = inverse @ ((working * target) @ design) - beta
        # On the log scale a full step can overshoot by far.
        beta += step if offset is None else step / max(np.abs(design @ step).max() / 2, 1.0)
        dof = np.bincount(groups, 1.0 - penalties * np.diagonal(inverse)[1:])
        noise = working @ (target - design @ beta) ** 2 / max(n - dof.sum() - 1, 0.2 * n)
        noise += 1e-9 * working.sum() / n
        sizes = np.bincount(groups, beta[1:] ** 2)
        penalties = ((dof + 0.1) / (sizes / noise + 0.01 / working.sum()))[groups]
    return beta, float(dof.sum())


def _most_useful(
    rows: Observations, residuals: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Return the features that random trees use most for the target's level, and what is left."""
    if not 0 < count < rows.X.shape[1]:
        return np.arange(min(count, rows.X.shape[1]))
    level, index = target_scales(rows)[:, 1], rng.permutation(len(rows))[:3000]
    signs = np.column_stack(
        [level, residuals / residuals.std(), np.abs(residuals) / residuals.std()]
    )
    trees = ExtraTreesRegressor(30, min_samples_leaf=5, random_state=int(rng.integers(2**31)))
    X = (rows.X - rows.X.mean(axis=0)) / np.maximum(rows.X.std(axis=0), 1e-300)
    trees.fit(X[index], np.nan_to_num(signs[index]), rows.weights[index])
    return np.sort(np.argsort(-trees.feature_importances_)[:count])
