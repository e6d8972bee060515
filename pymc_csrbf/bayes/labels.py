"""Undoing the label switching of a mixture's draws."""

import numpy as np
from scipy.optimize import linear_sum_assignment

_ROUNDS = 20


def _match(features: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return each draw's most probable order (n, K) under a Gaussian for each label."""
    costs = np.stack(
        [((features - m) ** 2 / v).sum(axis=-1) for m, v in zip(mean, variance, strict=True)],
        axis=1,
    )
    return np.array([linear_sum_assignment(cost)[1] for cost in costs])


def consistent_order(features: np.ndarray, pivot: np.ndarray) -> np.ndarray:
    """Return the order of each draw's components in which all draws agree best.

    Draws are matched to `pivot`, and then to the mean and variance of the matched draws, until
    nothing changes. Components are only permuted, so different modes stay different.

    Parameters
    ----------
    features : (chains, draws, K, F) ndarray
        Numbers that describe each component, in any units.
    pivot : (K, F) ndarray
        One labelled mixture.

    Returns
    -------
    (chains, draws, K) ndarray of int
        ``order[c, i, k]`` is the component of that draw which takes label k.
    """
    flat = features.reshape(-1, *pivot.shape)
    spread = flat.std(axis=(0, 1))
    spread[spread == 0] = 1.0
    flat, pivot = flat / spread, pivot / spread
    order = _match(flat, pivot, np.ones_like(pivot))
    for _ in range(_ROUNDS):
        matched = permuted(flat, order)
        previous, order = order, _match(flat, matched.mean(axis=0), matched.var(axis=0) + 1e-12)
        if (order == previous).all():
            break
    return order.reshape(features.shape[:-1])


def permuted(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Apply `order` (..., K) to `values` (..., K, *rest)."""
    index = order.reshape(order.shape + (1,) * (values.ndim - order.ndim))
    return np.take_along_axis(values, index, axis=order.ndim - 1)
