"""`event`, `interval_end`, `entry` and `exposure`, against the truth and the classical methods."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import KFold, cross_val_score

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity, crps_scorer

POSITIVE, BEST = {"bounds": (0, None), "random_state": 0}, {"ensemble": True, "warp": "auto"}
LIFE, TIMES = stats.weibull_min(1.5, scale=3), np.array([1, 2, 4, 6])
either = pytest.mark.parametrize("settings", [{}, BEST], ids=["default", "ensemble"])


def assert_survival(expected, settings, y, **rows):
    X = np.random.default_rng(1).normal(size=(len(y), 1))
    alone = WendlandDensity(**settings, **POSITIVE).fit(y[:, None], **rows).density_
    given = ConditionalWendlandDensity(**settings, **POSITIVE).fit(X, y, **rows).density_
    for density in alone, given.at([0.0]):
        assert_allclose(density.sf(TIMES), expected, atol=1.5 / np.sqrt(len(y)))


@either
def test_late_entry_follows_kaplan_meier(settings):
    rng = np.random.default_rng(0)
    life, entry = LIFE.rvs(3000, rng), rng.uniform(0, 3, 3000) * (rng.random(3000) < 0.7)
    life, entry = life[life > entry], entry[life > entry]
    end = entry + rng.exponential(4, len(life))
    y, event = np.minimum(life, end), life <= end
    at_risk = ((entry < y[event, None]) & (y[event, None] <= y)).sum(axis=1)
    classical = [np.prod(1 - 1 / at_risk[y[event] <= time]) for time in TIMES]
    assert_survival(classical, settings, y, event=event, entry=entry)


@either
def test_lives_that_end_between_two_visits(settings):
    rng = np.random.default_rng(0)
    visits = np.c_[np.zeros(1000), np.sort(rng.uniform(0, 8, (1000, 3))), np.full(1000, np.inf)]
    after = (visits < LIFE.rvs(1000, rng)[:, None]).sum(axis=1)
    start, end = visits[np.arange(1000), [after - 1, after]]
    assert_survival(LIFE.sf(TIMES), settings, start, interval_end=end)


def test_on_a_grid_a_censored_time_is_one_that_was_survived():
    weeks = np.random.default_rng(0).geometric(0.006, (432, 1))
    fit, seen, event = WendlandDensity(step=1, **POSITIVE), weeks.clip(max=52), weeks[:, 0] <= 52
    assert_allclose(fit.fit(seen, event=event).density_.sf(52), 1 - event.mean(), atol=0.01)
    seen[0], event[0] = 52, True
    with pytest.warns(UserWarning, match="pass event="):
        fit.fit(seen, censoring=1 - event)


def test_late_entry_does_not_change_an_atom():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(4000) < 0.3, 2.0, LIFE.rvs(4000, rng))
    entry = rng.uniform(0, 3, 4000) * (rng.random(4000) < 0.7)
    fit = WendlandDensity(atoms=[2], **POSITIVE)
    fit.fit(life[life > entry, None], entry=entry[life > entry])
    assert_allclose(fit.density_.pmf(2), 0.3, atol=0.03)


@pytest.mark.parametrize("kind", [{}, {"step": 1}, {"atoms": [3]}, BEST], ids=str)
def test_scores_are_probabilities_of_ranges_given_survival_to_entry(kind):
    y = np.random.default_rng(0).gamma(4, size=(200, 1))
    y = y.round() if "step" in kind else np.where(("atoms" in kind) & (y > 6), 3, y)
    fit = WendlandDensity(**kind, **POSITIVE).fit(y)
    rows = {"event": [1, 0, 1, 0], "interval_end": [np.nan, np.nan, 5, 4], "entry": [2, 1, 3, 0]}
    pdf, sf = fit.density_.pdf, fit.density_.sf
    expected = np.r_[pdf(3), sf(3), sf(3) - sf(5), sf(3) - sf(4)] / sf(rows["entry"])
    assert_allclose(np.exp(fit.score_samples(np.full((4, 1), 3), **rows)), expected)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"interval_end": [np.nan, 2, *[np.nan] * 28]}, "empty interval in row 1"),
        ({"entry": [0, 0, 3, *[0] * 27]}, "at or below its entry in row 2"),
        ({"exposure": [1, 1, 1, 0, *[1] * 26]}, "positive and finite, but is not in row 3"),
        ({"exposure": [np.nan, *[1] * 29]}, "positive and finite, but is not in row 0"),
        ({"event": [0, *[1] * 29], "censoring": [1, *[0] * 29]}, "not both: .* row 0"),
        ({"event": [2, *[1] * 29]}, "true or false, but is 2 in row 0"),
        ({"entry": [0, 0]}, r"must have shape \(30,\)"),
    ],
)
def test_impossible_rows_are_named(rows, message):
    X, y = np.random.default_rng(0).normal(size=(30, 1)), np.arange(1.0, 31)
    with pytest.raises(ValueError, match=message):
        ConditionalWendlandDensity().fit(X, y, **rows)


def claims(n, level=0.0):
    rng = np.random.default_rng(0)
    X, exposure = rng.normal(size=(n, 3)), rng.uniform(0.05, 1, n) * rng.choice([1, 3], n)
    rate = np.exp(level + X @ [0.5, -0.3, 0])
    truth = stats.nbinom(3, 3 / (3 + rate * exposure))
    y = truth.rvs(random_state=rng)
    return X, y, exposure, rate, truth.logpmf(y)


@pytest.mark.parametrize(
    ("level", "settings"), [(-2, {}), (2.5, {}), (0, BEST), (0, {"atoms": [0]})], ids=str
)
def test_counts_grow_with_their_exposure(level, settings):
    X, y, exposure, rate, best = claims(5000, level)
    fit = ConditionalWendlandDensity(step=1, **settings, **POSITIVE)
    fit.fit(X[:3000], y[:3000], exposure=exposure[:3000])
    assert fit.score(X[3000:], y[3000:], exposure=exposure[3000:]) > best[3000:].mean() - 0.025
    # The manual gives the limit for small expected counts.
    for size, tolerance in (0.25, 0.25), (1, 0.1), (2, 0.1):
        mean = fit.predict(X[:200], exposure=size).mean()
        assert_allclose(mean, size * rate[:200].mean(), tolerance)
    assert_allclose(fit.predict(X[:5]), fit.predict(X[:5], exposure=1))


def test_the_unit_of_exposure_does_not_matter():
    X, y, exposure, *_ = claims(400)
    fit = ConditionalWendlandDensity(step=1, **POSITIVE)
    years, days = (
        fit.fit(X, y, exposure=own).score_samples(X, y, exposure=own)
        for own in (exposure, 365 * exposure)
    )
    assert_allclose(years, days, atol=1e-3)


def test_exposure_cannot_be_forgotten_or_added_later():
    X, y, exposure, *_ = claims(200)
    fit = ConditionalWendlandDensity(step=1, n_components=1, **POSITIVE)
    with pytest.raises(ValueError, match="exposure"):
        fit.fit(X, y, exposure=exposure).score(X, y)
    with pytest.raises(ValueError, match="exposure"):
        fit.fit(X, y).predict(X, exposure=exposure)


def test_scikit_learn_routes_the_rows_to_fit_and_to_score():
    X, y, exposure, *_ = claims(300)
    fit = ConditionalWendlandDensity(step=1, n_components=1, **POSITIVE)
    rows = {"exposure": exposure, "event": y < 4, "entry": np.where(y > 1, 0, np.nan)}
    train, test = split = next(KFold(2).split(X))
    own = [{name: values[part] for name, values in rows.items()} for part in split]
    half = clone(fit).fit(X[train], y[train], **own[0])
    with sklearn.config_context(enable_metadata_routing=True):
        fit.set_fit_request(**dict.fromkeys(rows, True))
        fit.set_score_request(**dict.fromkeys(rows, True))
        scores = [
            cross_val_score(fit, X, y, params=rows, cv=[split], scoring=scoring)[0]
            for scoring in (None, crps_scorer)
        ]
    crps = half.crps(X[test], y[test], exposure=exposure[test]).mean()
    assert_allclose(scores, [half.score(X[test], y[test], **own[1]), -crps])


@pytest.mark.pymc
@pytest.mark.usefixtures("uncompiled")
def test_a_node_takes_exposure_as_data_or_as_a_tensor():
    import pymc as pm

    X, y, exposure, *_ = claims(200)
    fit = ConditionalWendlandDensity(step=1, **POSITIVE).fit(X, y, exposure=exposure)
    for wrap in np.asarray, lambda values: pm.Data("size", values):
        with pm.Model():
            node = fit.to_pymc("y", X[:9], exposure=wrap(exposure[:9]))
        expected = fit.score_samples(X[:9], y[:9], exposure=exposure[:9])
        assert_allclose(pm.logp(node, y[:9]).eval(), expected)
