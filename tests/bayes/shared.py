"""Fits and posteriors that several test modules use, each computed once."""

from functools import cache

import numpy as np
import pandas as pd
import pytensor

import pymc_csrbf as csrbf

NUTS = {"chains": 2, "cores": 1, "progressbar": False, "nuts_sampler": "pymc"}


def uncompiled():
    return pytensor.config.change_flags(mode="FAST_COMPILE")


def two_clusters(d, seed=0):
    """Rows far from unit scale; 60% lie around 500, and 40% around 700."""
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=(300, d)) @ np.triu(np.ones((d, d)))
    return np.r_[500 + 10 * noise[:180], 700 + 15 * noise[180:]]


@cache
def clusters_posterior():
    X = two_clusters(1)
    estimator = csrbf.WendlandDensity(bounds=(0, None), n_components=2, random_state=0).fit(X)
    return estimator, X, estimator.sample_posterior(X, tune=500, draws=1000, **NUTS)


@cache
def short_posterior(conditional):
    """A few draws with awkward column names: enough for layouts and plots, not for inference."""
    frame = pd.DataFrame(two_clusters(3)[::3], columns=["a $b$/c", "l'été", "$\\x$"])
    data = (frame.iloc[:, :2], frame.iloc[:, 2]) if conditional else (frame,)
    kind = csrbf.ConditionalWendlandDensity if conditional else csrbf.WendlandDensity
    estimator = kind(n_components=2, covariance_type="full", random_state=0).fit(*data)
    with uncompiled():
        idata = estimator.sample_posterior(
            *data, tune=6, draws=6, max_treedepth=3, discard_tuned_samples=False, **NUTS
        )
    return estimator, data, idata
