"""Shapes of data that the default must get right, and densities that behave as their data do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity


@pytest.mark.parametrize("sigma", [1, 2])
def test_a_skewed_input_leaves_intervals_as_wide_as_the_noise(sigma):
    rng = np.random.default_rng(0)
    x = np.sort(rng.lognormal(0, sigma, (1000, 1)), axis=0)
    fit = ConditionalWendlandDensity(random_state=0).fit(x, rng.normal(1 + 2 * x[:, 0]))
    assert_allclose(np.diff(fit.predict_interval(x)), 2 * stats.norm.ppf(0.95), rtol=0.2)


@pytest.mark.parametrize("angle", [0, 0.6, 2.0])
def test_five_parallel_clusters_however_they_are_turned(angle):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3000, 2)) * [20, 0.3] + np.outer(rng.integers(5, size=3000), [0, 3])
    truth = stats.norm.logpdf(rows[:, 0], 0, 20) - np.log(5)
    truth += logsumexp(stats.norm.logpdf(rows[:, 1:], 3 * np.arange(5), 0.3), axis=1)
    rows = rows @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    fit = WendlandDensity(random_state=0).fit(rows[:1000])
    assert fit.n_components_ == 5
    assert fit.score(rows[1000:]) > truth[1000:].mean() - 0.06


def test_gaussian_clusters_in_twenty_columns():
    rng = np.random.default_rng(0)
    centers = rng.normal(0, 3, (3, 20))
    rows = rng.normal(centers[rng.integers(3, size=8000)])
    truth = logsumexp(stats.norm.logpdf(rows[4000:, None], centers).sum(axis=2), axis=1) - np.log(3)
    fit = WendlandDensity(random_state=0).fit(rows[:4000])
    assert fit.n_components_ == 3
    assert fit.score(rows[4000:]) > truth.mean() - 0.08


def test_a_gate_can_be_sharp():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (2000, 3))
    mean = 10.0 * (x[:, 0] > 0)
    fit = ConditionalWendlandDensity(random_state=0).fit(x, rng.normal(mean, 0.3))
    clear = np.abs(x[:, 0]) > 0.1
    assert np.sqrt(np.mean((fit.predict(x) - mean)[clear] ** 2)) < 0.15


@pytest.mark.parametrize("settings", [{}, {"ensemble": True}, {"method": "sgd"}], ids=str)
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_the_cover_leaves_six_moments_alone_and_far_points_finite(bounds, settings):
    x = np.random.default_rng(0).gamma(3, size=(1000, 1))
    fit = WendlandDensity(bounds=bounds, random_state=0, **settings).fit(x)
    ratios = [fit.density_.moment(order) / np.mean(x**order) for order in range(1, 7)]
    assert (np.abs(np.log2(ratios)) < [0.05, 0.1, 0.3, 1, 1, 1]).all()
    assert np.isfinite(fit.score_samples([[1e3], [1e6]])).all()
    # From the seventh on, the cover decides a moment.
    grid = np.sinh(np.linspace(0 if bounds else -19, 19, 40_001))
    twelfth = np.trapezoid(grid**12 * fit.density_.pdf(grid), grid)
    assert fit.density_.moment(12) == pytest.approx(twelfth, rel=1e-4)
    assert fit.density_.moment(60) == np.inf
