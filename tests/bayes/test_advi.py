import pickle

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy.special import softmax

import pymc_csrbf as csrbf
from pymc_csrbf._compat import groups_of
from pymc_csrbf.bayes import advi
from pymc_csrbf.bayes.draws import Draws
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.fitting.sgd import batch_loss
from pymc_csrbf.tables import Table
from tests.bayes.shared import uncompiled

RNG = np.random.default_rng(0)
BETA = np.where(RNG.random(2000) < 0.6, RNG.beta(2, 12, 2000), RNG.beta(12, 2, 2000))[:, None]
CLOUD = RNG.normal(size=(1200, 2)) * [1, 50] + RNG.integers(2, size=(1200, 1)) * [4, 200]


def beta_estimator(**settings):
    return csrbf.WendlandDensity(
        **{"method": "advi", "bounds": (0, 1), "random_state": 0} | settings
    )


@pytest.fixture(scope="module")
def beta():
    return beta_estimator(advi_steps=1000, advi_draws=400).fit(BETA[:1600])


@pytest.mark.parametrize(("d", "conditional"), [(1, False), (2, False), (2, True)])
def test_the_log_posterior_is_the_papers_objective(d, conditional):
    rows = np.random.default_rng(d).gamma(3.0, size=(60, d))
    table = Table(*((rows[:, :1], rows[:, 1]) if conditional else (rows, None)), None, ["x"] * d)
    bounds = (0.0 if d == 1 or conditional else -np.inf, np.inf)
    problem, rng = Problem.build(table, bounds, False, RNG), np.random.default_rng(0)
    paper, centers = (
        advi.PaperModel(d, conditional, True, 3, problem.kernel),
        problem.rows[[5, 30, 50]],
    )
    paper.load(problem, centers, advi.prior_std(problem, "auto"))
    logp, offsets = paper.model.compile_logp(mode="FAST_COMPILE"), []
    # The later points leave rows uncovered.
    for theta in rng.normal(0, 0.3, (4, 2, 3)) + np.linspace(-2, 0.5, 4)[:, None, None]:
        objective = (
            batch_loss(problem, problem.rows, centers, theta)[0] + 60**-0.8 * (theta**2).sum()
        )
        offsets.append(logp({"v": theta[0], "log_epsilon": theta[1]}) + 60 * objective)
    np.testing.assert_allclose(offsets, offsets[0], atol=1e-8)


@pytest.mark.slow
def test_the_beta_sample_scores_like_sgd_with_a_finite_loss(beta):
    sgd = beta_estimator(method="sgd").fit(BETA[:1600])
    assert beta.score(BETA[1600:]) == pytest.approx(sgd.score(BETA[1600:]), abs=0.03)
    assert beta.loss_curve_.shape == (1000,) and np.isfinite(beta.loss_curve_).all()
    # The loss exceeds the negative log-likelihood by the little that 2 K parameters cost.
    excess = beta.loss_curve_[-200:].mean() + 1600 * beta.score(BETA[:1600])
    assert 0 < excess < 10 * beta.n_components_


@pytest.mark.slow
def test_the_approximation_matches_the_exact_posterior_of_one_component(beta):
    x = np.random.default_rng(1).normal(size=(200, 1))
    fit = beta_estimator(bounds=None, n_components=1, advi_draws=4000).fit(x)
    density, grid = fit.density_, np.linspace(-1.8, -0.9, 600)
    log_posterior = -(200**0.2) * grid**2
    for i, epsilon in enumerate(np.exp(grid) / fit.scale_):
        line = csrbf.stats.Univariate(
            density.center, np.r_[epsilon, density.epsilon[1:]], w=density.w
        )
        log_posterior[i] += line.logpdf(x).sum()
    mean = softmax(log_posterior) @ grid
    std = np.sqrt(softmax(log_posterior) @ (grid - mean) ** 2)
    posterior = fit.idata_.posterior
    assert float(posterior["log_epsilon"].mean()) == pytest.approx(mean, abs=0.25 * std)
    assert float(posterior["log_epsilon"].std()) == pytest.approx(std, rel=0.15)
    # A lone weight is not in the likelihood, so it keeps its prior.
    assert float(posterior["v"].std()) == pytest.approx((2 * 200**0.2) ** -0.5, rel=0.15)


@pytest.mark.slow
def test_idata_is_in_the_datas_units_and_works_in_arviz(beta):
    k, posterior = beta.n_components_, beta.idata_.posterior
    assert dict(posterior["radius"].sizes) == {"chain": 1, "draw": 400, "component": k}
    np.testing.assert_allclose(
        posterior["radius"].median("draw")[0], 1 / beta.density_.epsilon[:k], rtol=0.03
    )
    np.testing.assert_allclose(beta.idata_.constant_data["center"], beta.density_.center[:k])
    assert len(az.summary(beta.idata_, kind="stats")) == 4 * k
    copy = pickle.loads(pickle.dumps(beta))
    assert copy.idata_.posterior["w"].equals(posterior["w"])


@pytest.mark.slow
def test_a_refit_compiles_nothing_and_depends_on_its_seed_alone(beta, monkeypatch):
    monkeypatch.setattr(advi.Engine, "__init__", None)
    first = beta_estimator(n_components=3, advi_steps=50, advi_draws=5).fit(BETA[:100])
    beta_estimator(n_components=7, advi_steps=50, advi_draws=5).fit(BETA[100:150])
    with pm.Model() as outer:
        second = beta_estimator(n_components=3, advi_steps=50, advi_draws=5).fit(BETA[:100])
    np.testing.assert_array_equal(first.loss_curve_, second.loss_curve_)
    assert not outer.named_vars


@pytest.mark.slow
def test_weights_count_as_copies_and_batches_agree_with_all_rows(beta, monkeypatch):
    x, settings = BETA[:400], {"n_components": 2, "advi_steps": 600, "advi_draws": 5}
    weighted = beta_estimator(**settings).fit(x, sample_weight=np.full(400, 3))
    copied = beta_estimator(**settings).fit(np.repeat(x, 3, axis=0))
    np.testing.assert_allclose(weighted.loss_curve_, copied.loss_curve_)
    monkeypatch.setattr(advi, "_BATCH", 128)
    batched = beta_estimator(**settings).fit(x, sample_weight=np.full(400, 3))
    np.testing.assert_allclose(batched.density_.epsilon, copied.density_.epsilon, rtol=0.03)


@pytest.mark.parametrize(("conditional", "cover"), [(False, True), (True, False)])
def test_joint_and_conditional_fits_score_like_sgd(conditional, cover):
    kind = csrbf.ConditionalWendlandDensity if conditional else csrbf.WendlandDensity
    train, test = ((x[:, :1], x[:, 1]) if conditional else (x,) for x in (CLOUD[:900], CLOUD[900:]))
    # With small batches, SGD is too erratic on these rows to serve as a reference.
    settings = {"n_components": 2, "cover": cover, "batch_size": 256, "random_state": 0}
    with uncompiled():
        fit = kind(method="advi", advi_steps=300, advi_draws=20, **settings).fit(*train)
    assert np.isfinite(fit.loss_curve_).all()
    assert (len(fit.density_.w) > 2) == cover
    scores = np.array(
        [one.score_samples(*test) for one in (fit, kind(method="sgd", **settings).fit(*train))]
    )
    covered = np.isfinite(scores).all(axis=0)
    assert covered.mean() > 0.98
    assert np.diff(scores[:, covered].mean(axis=1))[0] == pytest.approx(0, abs=0.03)
    drawn = Draws.from_groups(groups_of(fit.idata_)).density((0, 0))
    np.testing.assert_allclose(drawn.center, fit.density_.center)
    np.testing.assert_allclose(drawn.chol, fit.density_.chol, rtol=0.2, atol=1e-6)


def test_no_regularization_is_refused():
    with pytest.raises(ValueError, match="positive regularization"):
        beta_estimator(regularization=0).fit(BETA)
