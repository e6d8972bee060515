"""The recipes in docs/distributions.md for libraries that build PyMC models."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import pymc_csrbf as csrbf
from pymc_csrbf.stats import Univariate
from tests.distributions.cases import evaluate

pytestmark = pytest.mark.usefixtures("uncompiled")


@pytest.mark.slow
def test_a_bambi_family():
    bmb = pytest.importorskip("bambi")
    x = np.linspace(0, 1, 60)
    y = [
        Univariate(0.2 + 2 * a, sigma=0.3, tail=0.1, lower=0).rvs(random_state=i)
        for i, a in enumerate(x)
    ]
    likelihood = bmb.Likelihood(
        "Wendland", ["mu", "sigma", "tail", "lower"], parent="mu", dist=csrbf.TruncatedWendland
    )
    family = bmb.Family("wendland", likelihood, link="identity")
    priors = {
        "sigma": bmb.Prior("HalfNormal", sigma=1),
        "tail": bmb.Prior("Beta", alpha=1.5, beta=8),
        "lower": 0,
        "x": bmb.Prior("Wendland", mu=2, radius=3, dist=csrbf.Wendland),
    }
    model = bmb.Model("y ~ x", pd.DataFrame({"x": x, "y": y}), family=family, priors=priors)
    idata = model.fit(40, 60, chains=1, random_seed=0, progressbar=False)
    assert abs(idata.posterior["x"].mean() - 2) < 0.6

    model.compute_log_likelihood(idata)
    draw = idata.posterior.isel(chain=0, draw=0)
    center = draw["Intercept"].item() + draw["x"].item() * x[0]
    exact = Univariate(center, sigma=draw["sigma"].item(), tail=draw["tail"].item(), lower=0)
    assert_allclose(idata.log_likelihood["y"][0, 0, 0], exact.logpdf(y[0]))
    model.predict(idata, kind="response", data=pd.DataFrame({"x": [-1.0, 3.0]}), random_seed=0)
    new = idata.posterior_predictive["y"].values[0]
    assert (new >= 0).all() and abs(np.median(new[:, 1]) - 6.2) < 1.5


@dataclass
class WendlandPrior:
    parameters: dict
    dims: tuple = ()

    def create_variable(self, name, xdist=False):
        parameters = {
            key: x.create_variable(f"{name}_{key}") if hasattr(x, "create_variable") else x
            for key, x in self.parameters.items()
        }
        return csrbf.TruncatedWendland(name, **parameters, dims=self.dims or None)


def test_a_factory_among_pymc_extras_priors():
    Prior = pytest.importorskip("pymc_extras.prior").Prior
    center = Prior("Normal", mu=1, sigma=0.1)
    scale = WendlandPrior({"mu": center, "radius": 2, "lower": 0}, dims=("channel",))
    with pm.Model(coords={"channel": ["a", "b"], "week": range(3)}) as model:
        effect = Prior("Normal", sigma=scale, dims=("channel", "week")).create_variable("effect")
    assert evaluate(effect).shape == (2, 3)
    fixed = pm.do(model, {"effect_sigma_mu": 0.5})
    exact = Univariate(0.5, radius=2, lower=0).logpdf([0.1, 2.0])
    assert_allclose(evaluate(pm.logp(fixed["effect_sigma"], [0.1, 2.0])), exact)
