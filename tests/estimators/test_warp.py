"""Scales and kernels that the fit chooses, and the conditional ensemble."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity
from pymc_csrbf.stats import Univariate, Warp
from tests.fitted import LOG, LOGIT, SKEW

BEST = {"ensemble": True, "warp": "auto", "random_state": 0}


def regression(n, seed):
    """Return a skewed input and an idle one, a log-normal target, and its true distribution."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.lognormal(0, 1.5, n), rng.normal(size=n)])
    truth = stats.lognorm(0.5, scale=X[:, 0] ** 0.7)
    return X, truth.rvs(random_state=rng), truth


@pytest.mark.parametrize("warp", [LOG, LOGIT, SKEW, Warp(1, 1, 0.01)])
def test_a_warp_has_an_inverse_and_a_slope(warp):
    x = np.random.default_rng(0).uniform(-20, 50, 200)
    assert_allclose(warp.inverse(warp.forward(x)), x, rtol=1e-10)
    slopes = (warp.forward(x + 1e-5) - warp.forward(x - 1e-5)) / 2e-5
    assert_allclose(np.exp(warp.log_slope(x)), slopes, rtol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_log_normal_column_needs_one_component(sign):
    truth = stats.lognorm(1.5)
    train, test = truth.rvs((2, 2000, 1), 0)
    bounds = (0, None) if sign > 0 else (None, 0)
    fit = WendlandDensity(bounds=bounds, warp="auto", random_state=0).fit(sign * train)
    assert fit.n_components_ == 1
    assert fit.score(sign * test) > truth.logpdf(test).mean() - 0.015
    z = np.linspace(-25, 12, 20_001)
    assert_allclose(integrate.simpson(fit.density_.pdf(sign * np.exp(z)) * np.exp(z), x=z), 1, 1e-6)


def test_a_symmetric_column_is_left_alone():
    x = np.random.default_rng(0).normal(size=(1000, 1))
    plain, warped = (WendlandDensity(warp=w, random_state=0).fit(x) for w in (None, "auto"))
    assert_allclose(warped.score_samples(x), plain.score_samples(x))


@pytest.mark.filterwarnings("ignore:.*distinct values")
def test_a_warp_makes_no_spike_on_ties_at_a_bound():
    x = np.random.default_rng(0).geometric(0.2, (2000, 1)) - 1.0
    density = WendlandDensity(bounds=(0, None), **BEST).fit(x).density_
    assert density.pdf(np.linspace(0, 3, 3001)).max() < 1.5 * 2 * 0.2


@pytest.mark.parametrize("kernel", ["C2", "C6"])
def test_the_true_kernel_is_chosen(kernel):
    x = Univariate(0, 1, kernel=kernel).rvs((50_000, 1), 0)
    fit = WendlandDensity(kernel="auto", cover=False, n_components=1, random_state=0).fit(x)
    assert fit.density_.kernel.name == kernel


@pytest.mark.parametrize("ensemble", [False, True])
def test_a_power_law_regression_is_nearly_recovered(ensemble):
    (X, y, _), (new_X, new_y, truth) = regression(1000, 0), regression(2000, 1)
    fit = ConditionalWendlandDensity(bounds=(0, None), **BEST | {"ensemble": ensemble}).fit(X, y)
    assert fit.score(new_X, new_y) > truth.logpdf(new_y).mean() - 0.03
    low, high = fit.predict_interval(new_X).T
    assert 0.87 < np.mean((low < new_y) & (new_y < high)) < 0.93
    assert np.median(np.abs(fit.predict(new_X) / truth.mean() - 1)) < 0.05


@pytest.mark.parametrize("warp", [None, "auto"])
def test_an_ensemble_beats_one_fit_and_inverts_its_cdf(warp):
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (1600, 3))
    truth = stats.norm(np.sin(2 * X[:, 0]) + X[:, 1] ** 2, 0.3)
    y = truth.rvs(random_state=rng)
    single = ConditionalWendlandDensity(random_state=0).fit(X[:600], y[:600])
    fit = ConditionalWendlandDensity(**BEST | {"warp": warp}).fit(X[:600], y[:600])
    assert fit.score(X[600:], y[600:]) > single.score(X[600:], y[600:])
    given, q = np.vstack([X[:20], 30 * X[:5]]), np.array([1e-7, 0.05, 0.5, 0.99])
    levels = fit.density_.at(given).cdf(fit.predict_quantiles(given, q).T)
    assert_allclose(levels.T, np.tile(q, (25, 1)), rtol=1e-7)


def test_threads_do_not_change_an_ensemble():
    X, y, _ = regression(200, 0)
    fits = [ConditionalWendlandDensity(**BEST, n_jobs=jobs).fit(X, y) for jobs in (1, 2)]
    assert_array_equal(*(fit.score_samples(X, y) for fit in fits))


def test_repeated_rows_do_not_reward_a_spike():
    (X, y, _), (new_X, new_y, truth) = regression(100, 0), regression(2000, 1)
    fit = ConditionalWendlandDensity(bounds=(0, None), **BEST).fit(X.repeat(3, 0), y.repeat(3))
    assert fit.score(new_X, new_y) > truth.logpdf(new_y).mean() - 0.15


def test_a_large_ensemble_keeps_two_modes_while_it_follows_their_curves():
    rng = np.random.default_rng(0)
    X = rng.uniform(-2, 2, (6000, 2))
    curves = np.sin(2 * X) + np.array([0, 4])
    y = rng.normal(curves[np.arange(6000), rng.integers(2, size=6000)], 0.3)
    truth = np.log(stats.norm.pdf(y[:, None], curves, 0.3).mean(axis=1))
    fit = ConditionalWendlandDensity(**BEST).fit(X[:4000], y[:4000])
    assert fit.score(X[4000:], y[4000:]) > truth[4000:].mean() - 0.1
