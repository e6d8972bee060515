"""Atoms, grids and censoring, against the classical model of each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats
from sklearn.linear_model import LogisticRegression

import pymc_csrbf as csrbf
from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity

N = 1500
TRAIN, TEST = slice(N), slice(N, None)
X = np.random.default_rng(0).normal(size=(2 * N, 2))
LINE = 1 + X @ [0.5, -0.3]
CHANCE = special.expit(X[:, 1] - 0.5)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def conditional(**settings):
    return ConditionalWendlandDensity(random_state=0, **settings)


def classical_fit(log_likelihood, size):
    return optimize.minimize(lambda p: -log_likelihood(p)[TRAIN].mean(), np.zeros(size)).x


def classical_score(log_likelihood, size):
    """Fit ``log_likelihood(parameters)`` to the training rows, and score the others."""
    return log_likelihood(classical_fit(log_likelihood, size))[TEST].mean()


def test_survival_matches_kaplan_meier(rng):
    life, end = 3 * rng.weibull(1.5, N), rng.uniform(0, 7, N)
    time, codes = np.minimum(life, end), life > end
    fitted = WendlandDensity(bounds=(0, None), random_state=0).fit(time[:, None], censoring=codes)
    curve = stats.ecdf(stats.CensoredData.right_censored(time, codes)).sf
    grid = np.linspace(0.1, 6, 30)
    assert_allclose(fitted.density_.sf(grid), curve.evaluate(grid), atol=0.03)
    scores = fitted.score_samples([2.0] * 3, censoring=[-1, 0, 1])
    density = fitted.density_
    assert_allclose(scores, [density.logcdf(2), density.logpdf(2), density.logsf(2)])


def test_a_detection_limit_matches_tobit(rng):
    latent = LINE + rng.normal(size=2 * N)
    y, codes = latent.clip(0.7), -1 * (latent < 0.7)

    def tobit(p):
        normal = stats.norm(p[0] + X @ p[1:3], np.exp(p[3]))
        return np.where(codes, normal.logcdf(y), normal.logpdf(y))

    fitted = conditional().fit(X[TRAIN], y[TRAIN], censoring=codes[TRAIN])
    assert fitted.score(X[TEST], y[TEST], censoring=codes[TEST]) > classical_score(tobit, 4) - 0.02
    best = classical_fit(tobit, 4)
    assert np.abs(fitted.predict(X) - best[0] - X @ best[1:3]).mean() < 0.04


def test_counts_match_their_frequencies(rng):
    counts = rng.choice(4, N, p=[0.62, 0.25, 0.1, 0.03])
    fitted = WendlandDensity(bounds=(0, 3), step=1, random_state=0).fit(counts[:, None])
    chances = np.exp(fitted.score_samples([0, 1, 2, 3]))
    assert_allclose(chances.sum(), 1)
    assert_allclose(chances, np.bincount(counts) / N, atol=0.02)
    assert_allclose(fitted.density_.mean(), counts.mean(), atol=0.02)
    assert set(fitted.sample(500).ravel()) == {0, 1, 2, 3}


@pytest.mark.parametrize("inflated", [False, True])
def test_counts_match_a_negative_binomial_regression(inflated, rng):
    y = rng.negative_binomial(3, 3 / (3 + np.exp(LINE)))
    y[inflated & (rng.random(2 * N) < CHANCE)] = 0

    def regression(p):
        size, zero = np.exp(p[3]), inflated * special.expit(p[4] + X @ p[5:])
        chance = stats.nbinom.pmf(y, size, size / (size + np.exp(p[0] + X @ p[1:3])))
        return np.log(zero * (y == 0) + (1 - zero) * chance)

    fitted = conditional(bounds=(0, None), step=1, atoms=[0] * inflated).fit(X[TRAIN], y[TRAIN])
    assert fitted.score(X[TEST], y[TEST]) > classical_score(regression, 7) - 0.03
    grid = np.arange(2000)
    assert_allclose(np.exp(fitted.score_samples(X[[0] * len(grid)], grid)).sum(), 1, atol=1e-6)


@pytest.mark.parametrize("atom", [0.0, 4.0])
def test_an_atom_is_a_logistic_model_times_the_other_rows(atom, rng):
    is_atom = rng.random(2 * N) < CHANCE
    y = np.where(is_atom, atom, rng.gamma(3, np.exp(LINE / 2)))
    fitted = conditional(bounds=(0, None), atoms="auto").fit(X[TRAIN], y[TRAIN])
    assert fitted.density_.outcome.atoms == (atom,)
    chance = LogisticRegression().fit(X[TRAIN], is_atom[TRAIN]).predict_proba(X)[:, 1]
    others = np.flatnonzero(~is_atom[TRAIN])
    rest = conditional(bounds=(0, None)).fit(X[others], y[others])
    expected = np.where(is_atom, np.log(chance), np.log1p(-chance) + rest.score_samples(X, y))
    assert abs(fitted.score(X[TEST], y[TEST]) - expected[TEST].mean()) < 0.015
    assert np.abs(fitted.density_.at(X).pmf(atom) - chance).mean() < 0.02
    assert_allclose((fitted.sample(X) == atom).mean(), is_atom.mean(), atol=0.03)


def test_an_atom_below_a_detection_limit(rng):
    """Half of the gauges cannot tell a dry day from one with under 2 mm."""
    rain = np.where(rng.random(2 * N) < 0.4, 0.0, rng.gamma(2, 2, 2 * N))
    codes = -1 * ((rain < 2) & (rng.random(2 * N) < 0.5))
    fitted = WendlandDensity(bounds=(0, None), atoms=[0], random_state=0)
    density = fitted.fit(np.where(codes, 2.0, rain)[:, None], censoring=codes).density_
    grid = np.array([0, 1, 2, 5, 10])
    assert_allclose(density.cdf(grid), 0.4 + 0.6 * stats.gamma.cdf(grid, 2, scale=2), atol=0.03)


def untidy(n, rng):
    frame = pd.DataFrame({"x": X[:n, 0], "z": X[:n, 1], "site": rng.choice(list("abc"), n)})
    y = rng.poisson(np.exp(LINE[:n] + (frame.site == "b"))) * (rng.random(n) > CHANCE[:n])
    return frame.mask(rng.random(frame.shape) < 0.1), y.clip(max=12), 1 * (y >= 12)


EVERYTHING = {"bounds": (0, None), "step": 1, "atoms": [0], "missing": "marginalize"}


def test_weights_are_copies_in_any_order_with_every_kind_at_once(rng):
    frame, y, codes = untidy(200, rng)
    weights = rng.integers(0, 4, 200)
    copies = rng.permutation(np.repeat(np.arange(200), weights))
    weighted = conditional(**EVERYTHING).fit(frame, y, weights, censoring=codes)
    repeated = conditional(**EVERYTHING).fit(frame.iloc[copies], y[copies], censoring=codes[copies])
    assert_array_equal(weighted.score_samples(frame, y), repeated.score_samples(frame, y))
    assert_allclose(
        weighted.bic(frame, y, weights, censoring=codes),
        repeated.bic(frame.iloc[copies], y[copies], censoring=codes[copies]),
    )


@pytest.mark.parametrize("best", [{}, {"ensemble": True, "warp": "auto", "max_components": 3}])
def test_every_answer_agrees_with_the_probabilities(best, rng, tmp_path):
    frame, y, codes = untidy(300, rng)
    fitted = conditional(**EVERYTHING, **best).fit(frame, y, censoring=codes)
    csrbf.save(fitted, tmp_path / "fit.json")
    loaded = csrbf.load(tmp_path / "fit.json")
    assert_array_equal(loaded.score_samples(frame, y), fitted.score_samples(frame, y))
    grid = np.arange(200)
    for row in (frame.dropna().iloc[:1], frame[frame.x.isna()].iloc[:1]):
        chances = np.exp(fitted.score_samples(row.iloc[[0] * len(grid)], grid))
        cdf = chances.cumsum()
        assert_allclose(cdf[-1], 1, atol=1e-4)
        assert_allclose(fitted.predict(row), chances @ grid, rtol=0.01)
        assert_array_equal(fitted.predict_interval(row, 0.8)[0], np.searchsorted(cdf, [0.1, 0.9]))
        assert_allclose(fitted.crps(row, [3]), ((cdf - (grid >= 3)) ** 2).sum(), rtol=2e-3)
        assert_allclose(fitted.score(row, [3], censoring=[1]), np.log1p(-cdf[2]))
        draws = fitted.sample(row, 4000)
        assert_allclose((draws[0, :, None] <= grid[:20]).mean(axis=0), cdf[:20], atol=0.03)


def test_an_input_that_varies_only_among_the_atoms(rng):
    closed = np.arange(300) < 100
    given, y = np.column_stack([closed, X[:300, 0]]), ~closed * rng.gamma(4, size=300)
    fitted = conditional(bounds=(0, None), atoms=[0]).fit(given, y)
    assert_allclose(fitted.predict([[1, 0], [0, 0]]), [0, 4], atol=0.4)


@pytest.mark.parametrize(
    ("settings", "change", "codes", "message"),
    [
        ({"step": 1}, 0.5, None, r"y is off the grid of step=1 .* row 3"),
        ({}, 0, [0, 0, 0, 2] + [0] * 36, r"censoring of y must be .* row 3"),
        ({}, 0, [1] * 40, r"y is censored in every row \(rows 0, 1"),
        ({"bounds": (0, None)}, 0, [-1] + [0] * 39, r"y is censored at its bound, 0, in row 0"),
        ({"atoms": list(range(39))}, 0, None, "y has too few rows besides atoms"),
        ({"missing": "marginalize"}, np.nan, None, "y is NaN or missing in row 3"),
        ({"method": "sgd", "atoms": [0]}, 0, None, "atoms needs method='lbfgs'"),
        ({"method": "advi", "step": 1}, 0, None, "step needs method='lbfgs'"),
        ({"method": "sgd"}, 0, [1] + [0] * 39, "censoring needs method='lbfgs'"),
        ({"method": "sgd", "missing": "marginalize"}, 0, None, "missing=.* needs method='lbfgs'"),
    ],
)
def test_errors_name_the_cause(settings, change, codes, message):
    y = np.arange(40.0)
    y[3] += change
    with pytest.raises(ValueError, match=message):
        conditional(**settings).fit(X[:40], y, censoring=codes)
