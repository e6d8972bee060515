"""The families inside PyMC's other machinery."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import pymc_csrbf as csrbf
from pymc_csrbf.stats import Conditional, Joint, Univariate
from tests.distributions.cases import evaluate, model_logp

pytestmark = pytest.mark.usefixtures("uncompiled")
W = csrbf.WendlandC2.dist
DATA = Univariate(1, radius=2, lower=0).rvs(40, random_state=0)
QUIET = {"progressbar": False, "random_seed": 0}


def test_truncated_censored_and_mixture():
    x, plain = np.array([0.1, 0.4, 0.8]), Univariate(0, 1)
    truncated, exact = (
        pm.Truncated.dist(W(0, 1), 0.1, 0.8, size=500),
        Univariate(0, 1, lower=0.1, upper=0.8),
    )
    assert_allclose(evaluate(pm.logp(truncated, 0.4)), exact.logpdf(0.4))
    assert stats.kstest(evaluate(truncated), exact.cdf).pvalue > 1e-4
    censored = pm.Censored.dist(W(0, 1), 0.1, 0.8)
    expected = [plain.logcdf(0.1), plain.logpdf(0.4), plain.logsf(0.8)]
    assert_allclose(evaluate(pm.logp(censored, x)), expected)
    exact = Univariate([0, 1], 1, w=[0.3, 0.7])
    for components in (W([0, 1], 1), [W(0, 1), W(1, 1)]):
        mixture = pm.Mixture.dist([0.3, 0.7], components)
        assert_allclose(evaluate(pm.logp(mixture, x)), exact.logpdf(x))
        draws = evaluate(pm.Mixture.dist([0.3, 0.7], components, size=500))
        assert stats.kstest(draws, exact.cdf).pvalue > 1e-4


@pytest.mark.parametrize("route", [csrbf.WendlandC2, csrbf.WendlandC2.custom_dist])
def test_do_and_observe(route):
    with pm.Model() as model:
        route("y", route("center", 0, 1), radius=2)
    assert np.all(np.abs(pm.draw(pm.do(model, {"center": 10.0})["y"], 50) - 10) < 2)
    logp = model_logp(pm.observe(model, {"y": 0.5, "center": 0.2}))[0]
    assert_allclose(logp, Univariate(0, 1).logpdf(0.2) + Univariate(0.2, radius=2).logpdf(0.5))


def test_the_functions_fit_a_custom_dist_of_ones_own():
    family = csrbf.WendlandC2
    rv = pm.CustomDist.dist(1.0, 0.5, logp=family.logp, random=family.random, size=300)
    assert_allclose(evaluate(pm.logp(rv, 0.3)), Univariate(1, 0.5).logpdf(0.3))
    assert stats.kstest(pm.draw(rv, random_seed=0), Univariate(1, 0.5).cdf).pvalue > 1e-4


def test_custom_dist_draws_need_no_object_mode():
    with pm.Model():
        rv = csrbf.WendlandC2.custom_dist("y", 5, 1, shape=20)
    # The test settings turn Numba's warning into an error.
    assert np.all(abs(pm.draw(rv, mode="NUMBA", random_seed=0) - 5) < 1)


def test_minibatches_scale_the_likelihood():
    y = np.full(100, 0.3)
    given, a, b = pm.Minibatch(np.full((100, 1), 0.2), y, y, batch_size=10)
    with pm.Model() as model:
        csrbf.WendlandC2("a", 0, 1, observed=a, total_size=100)
        csrbf.ConditionalWendland("b", given, [0, 0], 1, observed=b, total_size=100)
    each = Univariate(0, 1).logpdf(0.3) + Conditional([0, 0], 1).at([0.2]).logpdf(0.3)
    assert_allclose(model_logp(model)[0], 100 * each)


@pytest.mark.parametrize("rows", [16, 2], ids=["n=16", "n=K=d"])
@pytest.mark.parametrize("route", ["class", "custom_dist"])
def test_predictions_follow_given(rows, route):
    family = csrbf.ConditionalWendlandMixture
    with pm.Model():
        given = pm.Data("given", np.zeros((rows, 1)))
        center = np.array([[0, 0], [10, 10]]) + pm.Normal("shift", 0, 0.01)
        add = family if route == "class" else family.custom_dist
        add("y", given, [0.5, 0.5], center, radius=1, observed=np.zeros(rows))
        trace = [{"shift": np.array(0.0)}] * 3
        for n in (18, 1):
            new = 10.0 * (np.arange(1, n + 1) % 2)
            pm.set_data({"given": new[:, None]})
            draws = pm.sample_posterior_predictive(trace, return_inferencedata=False, **QUIET)["y"]
            assert draws.shape[-1] == n
            assert np.all(np.abs(draws - new) < 1)


def test_lkj_cholesky_factors():
    y = Joint([0, 0, 0], radius=1).rvs(5, random_state=0)
    with pm.Model() as model:
        chol, *_ = pm.LKJCholeskyCov("chol", n=3, eta=2, sd_dist=pm.Exponential.dist(1))
        csrbf.MvWendlandC2("latent", np.zeros(3), chol=chol)
        csrbf.ConditionalWendland("y", y[:, 1:], np.zeros(3), chol=chol, observed=y[:, 0])
    assert all(np.isfinite(part).all() for part in model_logp(model))
    assert pm.draw(model["latent"], random_seed=0).shape == (3,)


@pytest.mark.filterwarnings("ignore:`find_MAP` will:FutureWarning")
@pytest.mark.slow
def test_laplace_approximation():
    with pm.Model() as model:
        csrbf.TruncatedWendlandC2("y", pm.Flat("center"), radius=3, lower=0, observed=DATA)
        mode = pm.find_MAP(progressbar=False)
        curvature = pt.grad(model.dlogp()[0], model.value_vars[0]).eval({"center": mode["center"]})
    step, center = 1e-4, mode["center"]
    logps = [Univariate(center + s, radius=3, lower=0).logpdf(DATA).sum() for s in (-step, 0, step)]
    assert_allclose(curvature, np.diff(logps, 2)[0] / step**2, rtol=1e-3)
    assert logps[1] >= max(logps) - 1e-7


@pytest.mark.slow
def test_a_pickled_model_opens_in_a_new_process():
    with pm.Model() as model:
        center = csrbf.WendlandC2("center", 1, 1)
        radius = csrbf.covering_radius("radius", pm.HalfNormal.dist(3), center, DATA)
        csrbf.WendlandMixture("y", [1.0], center, radius=radius, lower=0, observed=DATA)
    script = (
        "import pickle, sys, pytensor; pytensor.config.mode = 'FAST_COMPILE'; "
        "model = pickle.load(sys.stdin.buffer); print(model.compile_logp()(model.initial_point()))"
    )
    process = subprocess.run(
        [sys.executable, "-c", script],
        input=cloudpickle.dumps(model),
        capture_output=True,
        check=True,
    )
    assert_allclose(float(process.stdout), model_logp(model)[0])


@pytest.mark.slow
def test_sampling_under_spawn(monkeypatch):
    monkeypatch.setenv("PYTENSOR_FLAGS", "mode=FAST_COMPILE")
    with pm.Model():
        center = csrbf.WendlandC2("center", 0, radius=2)
        csrbf.TruncatedWendlandC2("y", center, radius=4, lower=0, observed=DATA)
        options = {"chains": 2, "cores": 2, "compute_convergence_checks": False, **QUIET}
        nuts = pm.sample(100, tune=100, mp_ctx="spawn", **options)
        smc = pm.sample_smc(100, mp_ctx="spawn", **options)
    grid = np.linspace(-0.5, 1.9, 100)
    logs = [Univariate(x, radius=4, lower=0).logpdf(DATA).sum() for x in grid]
    exact = np.average(grid, weights=np.exp(logs) * Univariate(0, radius=2).pdf(grid))
    assert exact > 0.3  # Twice the tolerance from the prior's mean
    assert_allclose([x.posterior["center"].mean() for x in (nuts, smc)], exact, atol=0.15)
