"""Scorers for scikit-learn's model selection."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from pymc_csrbf.tables import as_weights


def crps_scorer(
    estimator: Any, X: Any, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None
) -> float:
    """Return minus the mean CRPS, so that greater is better; pass it as ``scoring=``.

    Parameters
    ----------
    estimator : estimator
        A fitted density of one column or a target, or a pipeline or search that ends in one.
    X : (n, p) array_like or data frame
    y : (n,) array_like, optional
    sample_weight : (n,) array_like, optional

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from pymc_csrbf import WendlandDensity
    >>> X = np.random.default_rng(0).normal(size=(300, 1))
    >>> float(cross_val_score(WendlandDensity(), X, scoring=crps_scorer).mean().round(1))
    -0.6
    """
    while isinstance(estimator, Pipeline) or hasattr(estimator, "best_estimator_"):
        if isinstance(estimator, Pipeline):
            X, estimator = estimator[:-1].transform(X) if len(estimator) > 1 else X, estimator[-1]
        else:
            estimator = estimator.best_estimator_
    if not hasattr(estimator, "crps"):
        raise TypeError(f"crps_scorer needs a Wendland density, not {type(estimator).__name__}.")
    scores = estimator.crps(X, y)
    return -float(np.average(scores, weights=as_weights(sample_weight, len(scores))))
