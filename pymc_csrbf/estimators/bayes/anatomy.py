"""Telling apart the pieces of a fitted `density_`: components, their halos, and the cover."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_csrbf.estimators.bayes.draws import Parts


def _best_member(estimator: Any) -> tuple[slice, str]:
    """Return which fitted components to sample, and their covariance type.

    An ensemble's members describe the same rows over again, so together they are not identified.
    """
    members = estimator.selection_.query("weight > 0")
    counts = members["n_components"].to_numpy()
    if len(members) == 1 or counts.sum() != estimator.n_components_:
        return slice(estimator.n_components_), estimator.covariance_type_
    best = int(members[estimator.criterion].argmin())
    chosen = slice(counts[:best].sum(), counts[: best + 1].sum())
    return chosen, members["covariance_type"].iloc[best]


def _merged(cover: Parts) -> Parts:
    """Join the copies of each rung, of which an ensemble has one a member."""
    sizes = np.diagonal(cover.chol, axis1=1, axis2=2)
    _, first, which = np.unique(sizes, axis=0, return_index=True, return_inverse=True)
    return replace(cover[first], w=np.bincount(which.ravel(), cover.w).astype(float))


def _layers(fitted: Parts, halos: Parts) -> np.ndarray:
    """Return `Draws.layers`, which are the same for every component, from the heaviest."""
    core = fitted[np.argmax(fitted.w)]
    own = halos[(halos.center == core.center).all(axis=1)]
    shares = np.r_[core.w, own.w]
    return np.array([np.r_[1.0, own.chol[:, 0, 0] / core.chol[0, 0]], shares / shares.sum()])


def dissect(estimator: Any) -> tuple[Parts, np.ndarray, Parts, str]:
    """Return an estimator's components, their layers, its cover and the covariance type.

    The components' shares sum to 1. Of an ensemble, they are the best member's.
    """
    parts, (chosen, covariance_type) = Parts.of(estimator.density_), _best_member(estimator)
    fitted, rest = parts[chosen], parts[estimator.n_components_ :]
    is_rung = (rest.center == estimator.shift_).all(axis=1)
    layers, cover = _layers(fitted, rest[~is_rung]), _merged(rest[is_rung])
    return replace(fitted, w=fitted.w / fitted.w.sum()), layers, cover, covariance_type
