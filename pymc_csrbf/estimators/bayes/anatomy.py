"""Telling apart the pieces of a fitted `density_`: components, their halos, and the cover."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_csrbf.estimators.bayes.draws import Parts
from pymc_csrbf.estimators.log_scale import LOG_SCALE


def _best_member(estimator: Any) -> tuple[slice, Any]:
    """Return which fitted components to sample, and their row of `selection_`.

    An ensemble's members describe the same rows over again, so together they are not identified.
    Neither are the many components that redraw a fit on the log scale.
    """
    members = estimator.selection_.query("weight > 0")
    scores = members[estimator.criterion].where(members["covariance_type"] != LOG_SCALE)
    counts, best = members["n_components"].to_numpy(), scores.argmin()
    return slice(counts[:best].sum(), counts[: best + 1].sum()), members.iloc[best]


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
    parts, (chosen, member) = Parts.of(estimator.density_), _best_member(estimator)
    fitted, rest = parts[chosen], parts[estimator.n_components_ :]
    is_rung = (rest.center == estimator.shift_).all(axis=1)
    layers, cover = _layers(fitted, rest[~is_rung]), rest[is_rung]
    whole = fitted.w.sum() / layers[1, 0] / member["weight"] + cover.w.sum()
    fitted, cover = replace(fitted, w=fitted.w / fitted.w.sum()), replace(cover, w=cover.w / whole)
    return fitted, layers, cover, member["covariance_type"]
