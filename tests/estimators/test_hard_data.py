"""Data on which density estimators are known to go wrong."""

import tracemalloc
import warnings

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity

pytestmark = pytest.mark.filterwarnings("ignore:.*distinct values")
METHODS = pytest.mark.parametrize("method", ["lbfgs", "sgd"])


def fit(X, y=None, **settings):
    X = np.reshape(X, (len(X), -1))
    if y is None:
        return WendlandDensity(random_state=0, **settings).fit(X)
    return ConditionalWendlandDensity(random_state=0, **settings).fit(X, y)


def two_clusters(n, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, 2)) + 8 * (np.arange(n) >= n // 2)[:, None]


@METHODS
def test_units_change_only_the_jacobian(method):
    X, scale = two_clusters(300), np.array([1e-6, 1e6])
    moved = X * scale + [3.0, -7e7]
    for select, log_scale in (
        (lambda X: (X,), 0.0),
        (lambda X: (X[:, :1],), np.log(1e-6)),
        (lambda X: (X[:, :1], X[:, 1]), np.log(1e6)),
    ):
        plain, scaled = (fit(*select(rows), method=method) for rows in (X, moved))
        assert plain.n_components_ == scaled.n_components_
        expected = plain.score_samples(*select(X)) - log_scale
        assert_allclose(scaled.score_samples(*select(moved)), expected, atol=1e-4)


@METHODS
@pytest.mark.parametrize("cover", [True, False])
def test_values_on_a_bound(method, cover):
    x = np.r_[0.0, 1.0, np.random.default_rng(0).beta(1.2, 1.2, 200)]
    scores = fit(x, bounds=(0, 1), method=method, cover=cover).score_samples([0.0, 1.0])
    assert (np.abs(scores) < 3).all()


@METHODS
@pytest.mark.parametrize("bounds", [None, (0, None)])
@pytest.mark.parametrize(
    ("draw", "step"),
    [
        (lambda rng: np.array([1, 1, 1, 1, 2]), 1),
        (lambda rng: np.repeat([1, 2], [400, 100]), 1),
        (lambda rng: rng.normal(5, 0.2, 3000).round(1), 0.1),
        (lambda rng: rng.poisson(1.0, 2000), 1),
        (lambda rng: rng.geometric(0.2, 2000) - 1, 1),
    ],
)
def test_no_spike_is_narrower_than_the_recording_step(method, bounds, draw, step):
    x = draw(np.random.default_rng(0))
    estimator = fit(x, bounds=bounds, method=method)
    assert (1 / estimator.density_.epsilon >= step).all()
    # Nowhere is the density far above the histogram, whose bar on a bound is half as wide.
    values, counts = np.unique(x, return_counts=True)
    bars = counts / len(x) / step * np.where((values == 0) & (bounds is not None), 2, 1)
    assert estimator.density_.pdf(np.linspace(x.min(), x.max(), 2001)).max() < 1.5 * bars.max()


def test_counts_get_no_spikes_in_several_columns():
    X = np.random.default_rng(0).poisson([0.7, 2.0], size=(2000, 2))
    assert fit(X).score_samples(X).max() < 0
    assert fit(X[:, 1], X[:, 0]).score_samples(X[:, 1:], X[:, 0]).max() < 0


@pytest.mark.parametrize("settings", [{}, {"ensemble": True, "warp": "auto"}], ids=str)
@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_a_count_target_gets_no_spikes_from_discrete_inputs(bounds, settings):
    rng = np.random.default_rng(0)
    X = rng.integers(6, size=(2000, 2))
    truth = stats.poisson(0.5 + 0.4 * X[:, 0])
    y = truth.rvs(random_state=rng)
    rows = fit(X, y, bounds=bounds, **settings).density_.at(X)
    cells = rows.log_between(y - 0.5, y + 0.5)
    assert cells.mean() > truth.logpmf(y).mean() - 0.03
    assert abs((rows.logpdf(y) - cells)[y > 0].mean()) < 0.1


def test_a_binary_given_column_does_not_blur_the_target():
    rng = np.random.default_rng(0)
    x = rng.integers(2, size=400)
    y = 10 * x + rng.normal(0, 0.1, 400)
    assert fit(x, y).score(x[:, None], y) > stats.norm(0, 0.1).logpdf(y - 10 * x).mean() - 0.05


@METHODS
def test_a_point_mass_warns(method):
    rng = np.random.default_rng(0)
    x = rng.gamma(2, size=400) * (np.arange(400) % 2)
    given = rng.normal(size=(400, 1))
    for arguments in ((x[:, None],), (given, x)):
        with pytest.warns(UserWarning, match="exactly 0 in 50% .* hurdle model"):
            estimator = fit(*arguments, bounds=(0, None), method=method)
        assert np.isfinite(estimator.score_samples(*arguments)).all()


def test_counts_are_not_taken_for_a_point_mass():
    with pytest.warns(UserWarning, match="Pass step=1"):
        assert fit(np.random.default_rng(0).poisson(0.8, 3000), bounds=(0, None)).n_components_ < 5


@METHODS
@pytest.mark.parametrize("noise", [0.0, 1e-9, 1e-4])
def test_collinear_columns(method, noise):
    rng = np.random.default_rng(0)
    x = rng.normal(size=200)
    X = np.column_stack([x, 2 * x + 1 + noise * rng.normal(size=200)])
    y, settings = x + rng.normal(size=200), {"method": method, "n_components": 2}
    assert np.isfinite(fit(X, **settings).score_samples(X)).all()
    assert np.isfinite(fit(x, X[:, 1], **settings).score_samples(X[:, :1], X[:, 1])).all()
    assert fit(X, y, **settings).score(X, y) > -1.8


def test_a_pareto_tail():
    truth = stats.pareto(1.2)
    train, test = truth.rvs((2, 2000), random_state=0)
    estimator = fit(train, bounds=(1, None))
    assert estimator.score(test[:, None]) > truth.logpdf(test).mean() - 0.05
    assert stats.kstest(train, estimator.density_.cdf).pvalue > 0.05


@METHODS
@pytest.mark.parametrize("d", [1, 3])
def test_one_row_a_thousand_deviations_out(method, d):
    train, test = np.random.default_rng(0).normal(size=(2, 500, d))
    clean = fit(train, method=method)
    train[0] = 1000
    assert np.isfinite(clean.score_samples(train)).all()
    assert fit(train, method=method).score(test) > clean.score(test) - 0.05


@pytest.mark.parametrize("column", [0, 1])
def test_an_outlier_in_a_conditional(column):
    rng = np.random.default_rng(0)
    train, test = rng.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]], size=(2, 500))
    clean = fit(*train.T)
    train[0, column] = 1000
    assert np.isfinite(clean.score_samples(train[:, :1], train[:, 1])).all()
    assert np.isfinite(clean.predict(train[:, :1])).all()
    held_out = test[:, :1], test[:, 1]
    assert fit(*train.T).score(*held_out) > clean.score(*held_out) - 0.05


def test_clusters_of_very_different_sizes():
    rng = np.random.default_rng(0)
    parts = stats.norm(0, 1e-3), stats.norm(5, 1), stats.norm(1e4, 10)
    x = np.concatenate([part.rvs(n, rng) for part, n in zip(parts, (450, 500, 50), strict=True)])
    truth = np.log(np.dot([0.45, 0.5, 0.05], [part.pdf(x) for part in parts])).mean()
    estimator = fit(x)
    assert estimator.n_components_ == 3
    assert estimator.score(x[:, None]) > truth - 0.03


def test_uniform_data():
    estimator = fit(np.random.default_rng(0).random(2000), bounds=(0, 1))
    assert_allclose(estimator.density_.pdf([0, 0.5, 1]), 1, atol=0.1)
    draws = estimator.sample(20_000)
    assert draws.min() >= 0 and draws.max() <= 1


@pytest.mark.parametrize("angle", [0.0, 0.3, np.pi / 4])
def test_two_parallel_long_clusters(angle):
    rng = np.random.default_rng(0)
    labels = np.arange(600) % 2
    X = np.column_stack([rng.normal(0, 10, 600), rng.normal(3.0 * labels, 0.3)])
    X = X @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    estimator = fit(X)
    assert estimator.n_components_ == 2
    assert np.mean(estimator.predict(X) == labels) in (0.0, 1.0)


def test_crossing_lines():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    estimator = fit(x, x * rng.choice([-1, 1], 500) + rng.normal(0, 0.2, 500))
    assert estimator.n_components_ == 2
    assert_allclose(estimator.predict_quantiles([[1.5]], [0.25, 0.75]), [[-1.5, 1.5]], atol=0.15)


def test_grid_search_with_an_outlier_in_a_test_fold():
    X = np.random.default_rng(0).permutation(two_clusters(300))
    X[0] = 1e4
    grid = GridSearchCV(WendlandDensity(random_state=0), {"n_components": [1, 2]}, cv=3).fit(X)
    assert np.isfinite(grid.cv_results_["mean_test_score"]).all()
    assert grid.best_params_ == {"n_components": 2}
    assert np.diff(grid.cv_results_["split0_test_score"]) > 0.3


@pytest.mark.parametrize("d", [1, 2])
def test_draws_are_shuffled_and_repeatable(d):
    estimator = fit(two_clusters(300)[:, :d])
    draws = estimator.sample(1000, random_state=1)
    assert 30 < (draws[:100, 0] > 4).sum() < 70
    assert_array_equal(draws, estimator.sample(1000, random_state=1))
    assert_array_equal(estimator.sample(5), estimator.sample(5))
    assert (draws != estimator.sample(1000, random_state=2)).all()


@METHODS
def test_a_winning_max_components_warns(method):
    with pytest.warns(ConvergenceWarning, match="max_components=2"):
        fit(two_clusters(200), max_components=2, method=method)
    with warnings.catch_warnings(action="error"):
        assert fit(two_clusters(200), n_components=2, method=method).n_components_ == 2


@pytest.mark.parametrize(("n", "d"), [(10, 5), (15, 30)])
def test_few_rows_get_a_simple_fit(n, d):
    train, test = np.split(np.random.default_rng(0).normal(size=(n + 200, d)), [n])
    assert fit(train).score(test) / d > stats.norm.logpdf(test).mean() - 0.25


@pytest.mark.parametrize("seed", range(12))
def test_small_awkward_tables_fit(seed):
    rng = np.random.default_rng(seed)
    n, d = rng.choice([3, 5, 12, 40]), rng.choice([2, 3, 8, 30])
    X = (rng.standard_cauchy((n, d)) * 10.0 ** rng.integers(0, 3, d)).round(rng.integers(3))
    X = np.abs(X) + np.eye(n)[:, :1] * 0.5
    settings = {"cover": bool(seed % 2), "ensemble": seed % 3 == 0}
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        assert np.isfinite(fit(X, **settings).score_samples(X)).all()
        settings["bounds"] = (X[:, 0].min(), None)
        assert np.isfinite(fit(X[:, 0], **settings).score_samples(X[:, :1])).all()
        assert np.isfinite(fit(X[:, 1:], X[:, 0], **settings).score(X[:, 1:], X[:, 0]))


@pytest.mark.parametrize("seed", range(4))
def test_without_a_cover_rows_with_categories_and_atoms_are_reached(seed):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.normal(size=200), rng.integers(12, size=200)])
    y = rng.gamma(2, 1 + X[:, 1]) * (rng.random(200) < 0.7)
    settings = {"atoms": [0], "categorical": [1], "cover": False, "random_state": seed}
    fit = ConditionalWendlandDensity(bounds=(0, None), **settings).fit(X, y)
    assert np.isfinite(fit.score_samples(X, y)).all()


def test_many_draws_take_little_more_memory_than_they_fill():
    counts = np.random.default_rng(0).poisson(3, (200, 1))
    fit = WendlandDensity(bounds=(0, None), step=1, atoms=[0], random_state=0).fit(counts)
    fit.sample(10)
    tracemalloc.start()
    size = fit.sample(4_000_000).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.2 * size


def test_an_ensemble_fits_when_joblib_prefers_processes():
    X = np.random.default_rng(0).gamma(3, size=(100, 2))
    fit = ConditionalWendlandDensity(ensemble=True, random_state=0)
    alone = fit.fit(X[:, :1], X[:, 1]).predict(X[:, :1])
    with joblib.parallel_config(prefer="processes"):
        np.testing.assert_allclose(fit.fit(X[:, :1], X[:, 1]).predict(X[:, :1]), alone)
