"""A user's model and its posterior, computed once."""

from functools import cache

import numpy as np
import pymc as pm

import pymc_csrbf as csrbf
from tests.bayes.shared import NUTS, uncompiled

Y = np.r_[csrbf.stats.Univariate(0.0, radius=1.0).rvs(39, random_state=0), 1.3]


def wendland_model(y):
    with pm.Model() as model:
        center, radius = pm.Normal("center", 0, 1), pm.HalfNormal("radius", 2)
        data = pm.Data("data", y)
        csrbf.WendlandC2("y", center, radius=radius, observed=data, shape=data.shape)
    return model


@cache
def user_posterior():
    with wendland_model(Y) as model, uncompiled():
        idata = csrbf.sample(100, tune=50, max_treedepth=3, random_seed=0, **NUTS)
        pm.sample_posterior_predictive(idata, extend_inferencedata=True, progressbar=False)
    return model, idata
