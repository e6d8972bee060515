"""What a fitted estimator reports, against quadrature and sampling; and large tables."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 3, size=(400, 1))
Y = RNG.gamma(4, 0.3 + np.sin(2 * X[:, 0]) ** 2)
VARIANTS = pytest.mark.parametrize(
    "settings",
    [{}, {"ensemble": True}, {"cover": False}, {"method": "sgd", "ensemble": True, "n_epochs": 60}],
    ids=str,
)


def fit(*arguments, **settings):
    kind = WendlandDensity if len(arguments) == 1 else ConditionalWendlandDensity
    return kind(random_state=0, **settings).fit(*arguments)


@VARIANTS
def test_a_conditional_is_normalised_and_its_summaries_match_quadrature(settings):
    estimator, grid = fit(X, Y, bounds=(0, 30), **settings), np.linspace(0, 30, 6001)
    density = np.exp(estimator.score_samples(np.full((len(grid), 1), 0.8), grid))
    cdf = integrate.cumulative_simpson(density, x=grid, initial=0)
    quantiles = estimator.predict_quantiles([[0.8], [2.0]], [0.1, 0.5, 0.9])
    assert_allclose(cdf[-1], 1, atol=1e-6)
    assert_allclose(estimator.predict([[0.8]]), integrate.simpson(grid * density, x=grid), 1e-6)
    assert_allclose(np.interp(quantiles[0], grid, cdf), [0.1, 0.5, 0.9], atol=1e-5)
    draws = estimator.sample([[0.8], [2.0]], 2000)
    assert draws.shape == (2, 2000) and estimator.sample(X).shape == (400,)
    assert stats.kstest(draws[0], lambda y: np.interp(y, grid, cdf)).pvalue > 0.001


@pytest.mark.parametrize("criterion", ["bic", "aic", "nll"])
@pytest.mark.parametrize("method", ["lbfgs", "sgd"])
@pytest.mark.parametrize("rows", [(Y[:, None],), (np.column_stack([X, Y]),), (X, Y)])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_selection_table_describes_the_fit(rows, method, criterion):
    estimator = fit(*rows, method=method, criterion=criterion, max_components=4, n_epochs=40)
    table = estimator.selection_
    best = table.loc[table[criterion].idxmin()]
    total = estimator.score_samples(*rows).sum()
    assert best["selected"] and best["n_components"] == estimator.n_components_
    assert_allclose([best["log_likelihood"], 400 * estimator.score(*rows)], total)
    penalties = best["n_parameters"] * np.array([np.log(400), 2])
    assert_allclose([estimator.bic(*rows), estimator.aic(*rows)], penalties - 2 * total)
    assert_allclose([best["bic"], best["aic"]], penalties - 2 * total)


def test_an_ensemble_is_the_weighted_average_of_its_members():
    rows, settings = Y[:, None], {"method": "sgd", "n_epochs": 60}
    ensemble = fit(rows, ensemble=True, **settings)
    members = ensemble.selection_.query("weight > 0")
    scores = [
        fit(rows, n_components=k, **settings).score_samples(rows) for k in members["n_components"]
    ]
    assert len(members) > 1 and ensemble.n_components_ == members["n_components"].sum()
    assert_allclose(np.exp(ensemble.score_samples(rows)), members["weight"] @ np.exp(scores))


@pytest.mark.parametrize(
    ("sign", "bounds"), [(1, (0, None)), (-1, (None, 0)), (1, (0, 100))], ids=str
)
def test_an_ensemble_of_skewed_rows_leans_on_the_log_scale(sign, bounds):
    truth = stats.lognorm(1.0)
    train, test = np.split(truth.rvs((21_000, 1), random_state=0), [1000])
    ensemble = fit(sign * train, bounds=bounds, ensemble=True)
    member = ensemble.selection_.set_index("covariance_type").loc["log scale"]
    assert member["weight"] > 0.5 and not member["selected"]
    assert_allclose(ensemble.selection_["weight"].sum(), 1)
    assert ensemble.covariance_type_ == "spherical"
    assert ensemble.density_.cdf(0) == (sign < 0)
    # Estimating two parameters costs 0.001 a row, and a plain mixture about 0.02.
    assert ensemble.score(sign * test) > truth.logpdf(test).mean() - 0.01


@pytest.mark.parametrize(
    "rows",
    [[0, 0, 0, 1], [0, 1e-300, 0.5, 1], [0, 1] * 50, np.r_[0:1:101j], 0.5 + 1e-15 * Y],
    ids=["few", "tiny", "only bounds", "even", "narrow"],
)
def test_the_log_scale_takes_rows_on_or_far_from_the_bounds(rows):
    rows = np.array(rows, dtype=float)[:, None]
    plain, ensemble = (fit(rows, bounds=(0, 1), ensemble=flag) for flag in (False, True))
    assert np.isfinite(ensemble.selection_["log_likelihood"]).all()
    assert ensemble.score(rows) > plain.score(rows) - 0.1


def test_the_cover_comes_last_and_hardly_moves_the_moments():
    rows = np.random.default_rng(0).normal(size=(2000, 1))
    covered, bare = fit(rows), fit(rows, cover=False, n_components=1)
    assert covered.n_components_ == len(bare.density_.w) == 1
    assert covered.density_.w[0] > 0.85
    for order, tolerance in ((2, 0.01), (4, 0.15)):
        assert_allclose(covered.density_.moment(order), np.mean(rows**order), rtol=tolerance)
    assert np.isfinite(covered.score_samples([[1e6]])) and np.isinf(bare.score_samples([[10.0]]))
    assert np.isfinite(bare.score(rows))


@pytest.mark.parametrize("d", [1, 2])
def test_predict_proba(d):
    rows = np.column_stack([Y, X])[:, :d]
    bare = fit(rows, n_components=3, cover=False, bounds=(0, None) if d == 1 else None)
    expected = bare.density_.responsibilities(rows[:, 0] if d == 1 else rows)
    assert_allclose(bare.predict_proba(rows), expected, atol=1e-9)
    far = fit(rows, n_components=3).predict_proba(rows[:2] + 1e3)
    assert_array_equal(np.sort(far), [[0, 0, 1]] * 2)


def test_a_long_column_is_summarised_without_loss_or_copy(tmp_path):
    truth = stats.gamma(3)
    np.save(tmp_path / "rows.npy", truth.rvs((3_000_000, 1), random_state=0))
    rows = np.load(tmp_path / "rows.npy", mmap_mode="r")
    fit(rows[:100], bounds=(0, None))
    tracemalloc.start()
    estimator = fit(rows, bounds=(0, None), n_components=6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < rows.nbytes
    score = estimator.score(rows)
    assert abs(estimator.selection_["log_likelihood"].item() / len(rows) - score) < 1e-4
    assert score > truth.logpdf(rows).mean() - 0.001


@pytest.mark.parametrize("cover", [True, False])
@pytest.mark.parametrize("conditional", [False, True])
def test_a_sampled_table_is_finished_on_every_row(monkeypatch, conditional, cover):
    rows = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 20_000)
    arguments = (rows[:, :1], rows[:, 1]) if conditional else (rows,)
    whole = fit(*arguments, n_components=1, cover=cover)
    monkeypatch.setattr("pymc_csrbf.fitting.sampling.MOST_ROWS", 500)
    monkeypatch.setattr("pymc_csrbf.tables.table.CHUNK_VALUES", 9000)
    # The sample's ladder weighs 1 / 500.
    assert (
        fit(*arguments, n_components=1, cover=cover).score(*arguments)
        > whole.score(*arguments) - 0.003
    )
