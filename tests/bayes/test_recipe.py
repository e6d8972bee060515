"""The recipes of docs/variational.md, against the posterior by quadrature."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats
from scipy.special import softmax

import pymc_csrbf as csrbf
from tests.bayes.shared import uncompiled

Y = csrbf.stats.Univariate(1.0, radius=2.0).rvs(100, random_state=0)
TAILS = {"tail": 0.1}


def model_with(recipe):
    with pm.Model() as model:
        center, prior = pm.Normal("center", 0, 3), pm.HalfNormal.dist(3)
        if recipe == "covering radius":
            radius = csrbf.covering_radius("radius", prior, center, Y)
        else:
            radius = pm.HalfNormal("radius", 3)
        csrbf.Wendland("y", center, radius=radius, tail=TAILS.get(recipe, 0.0), observed=Y)
    return model


def test_a_bare_likelihood_has_an_infinite_loss():
    with model_with("nothing"), uncompiled():
        assert np.isinf(pm.fit(30, random_seed=0, progressbar=False).hist).any()


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["covering radius", "tail"])
def test_a_recipe_has_a_finite_loss_and_finds_the_posterior(recipe):
    with model_with(recipe), uncompiled():
        steps, rate = 700, pytensor.shared(0.05)
        approximation = pm.fit(
            steps,
            start=None if recipe in TAILS else csrbf.find_start(),
            obj_optimizer=pm.adam(learning_rate=rate, beta2=0.99),
            callbacks=[lambda approximation, losses, i: rate.set_value(0.05 * (1 - i / steps))],
            random_seed=0,
            progressbar=False,
        )
        posterior = approximation.sample(300, random_seed=0).posterior
    assert len(approximation.hist) == steps and np.isfinite(approximation.hist).all()
    center, radius = np.meshgrid(np.linspace(0.5, 1.5, 150), np.linspace(1.0, 3.5, 150))
    heights = 0.0
    for j in range(8):
        t = np.maximum(1 - np.abs(Y[:, None, None] - center) / (2**j * radius), 1e-30)
        heights += (TAILS.get(recipe, 0.0) / 2) ** j * t**4 * (5 - 4 * t) / radius
    log_prior = stats.norm(0, 3).logpdf(center) + stats.norm(0, 3).logpdf(radius)
    weights = softmax(log_prior + np.log(heights).sum(axis=0))
    for name, values in (("center", center), ("radius", radius)):
        mean = (weights * values).sum()
        std = np.sqrt((weights * (values - mean) ** 2).sum())
        assert float(posterior[name].mean()) == pytest.approx(mean, abs=0.5 * std)
        assert float(posterior[name].std()) == pytest.approx(std, rel=0.35)
