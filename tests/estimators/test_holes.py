"""Holes, against the Gaussian closed form and scikit-learn's imputer."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity

with warnings.catch_warnings(action="ignore"):
    # Older releases of scikit-learn need the first import, and newer ones warn of it.
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

N = 1500
TRAIN, TEST = slice(N), slice(N, None)
ROOT = np.array([[1, 0, 0, 0], [0.6, 0.8, 0, 0], [-0.3, 0.5, 0.8, 0], [1.5, -1, 0.8, 0.3]])
COV = ROOT @ ROOT.T
ROWS = np.random.default_rng(0).normal(size=(2 * N, 4)) @ ROOT.T


def punched(values, share=0.2):
    return np.where(np.random.default_rng(1).random(values.shape) < share, np.nan, values)


def gaussian_scores(rows):
    """Return the true log-density of the observed cells of the first columns."""
    scores, seen = np.zeros(len(rows)), ~np.isnan(rows)
    for pattern in np.unique(seen[seen.any(axis=1)], axis=0):
        own, columns = (seen == pattern).all(axis=1), np.flatnonzero(pattern)
        normal = stats.multivariate_normal(cov=COV[np.ix_(columns, columns)])
        scores[own] = normal.logpdf(rows[own][:, columns])
    return scores


def covered(fitted, X, y):
    low, high = fitted.predict_interval(X).T
    return ((low <= y) & (y <= high)).mean()


def conditional():
    return ConditionalWendlandDensity(missing="marginalize", random_state=0)


def test_a_joint_fit_matches_the_gaussian_marginals_and_the_imputer():
    rows = punched(ROWS)
    fitted = WendlandDensity(missing="marginalize", random_state=0).fit(rows[TRAIN])
    assert abs(fitted.score(rows[TEST]) - gaussian_scores(rows[TEST]).mean()) < 0.04
    assert_allclose(fitted.density_.cov(), COV, atol=0.08 * np.diag(COV).max())
    peer = IterativeImputer(random_state=0, max_iter=30).fit(rows[TRAIN]).transform(rows[TEST])
    errors = [np.square(one - ROWS[TEST]).sum() for one in (fitted.impute(rows[TEST]), peer)]
    assert errors[0] < 1.01 * errors[1]
    # Draws scatter about the mean as the hidden values do. 600 of those know that to about 10%.
    means, draws = fitted.impute(rows), [fitted.impute(rows, True, seed) for seed in range(5)]
    spreads = np.square(draws - means).mean(axis=(0, 1)), np.square(ROWS - means).mean(axis=0)
    assert_allclose(*spreads, rtol=0.25)
    assert_allclose(fitted.predict_proba(rows).sum(axis=1), 1)


def test_holes_that_depend_on_another_column_leave_no_bias():
    rows = ROWS[:, :2].copy()
    rows[rows[:, 0] > 0.3, 1] = np.nan
    fitted = WendlandDensity(missing="marginalize", random_state=0).fit(rows)
    assert np.nanmean(rows[:, 1]) < -0.3
    assert_allclose(fitted.density_.mean(), 0, atol=0.08)


def test_impute_keeps_the_container_and_the_observed_cells():
    frame = pd.DataFrame(np.exp(ROWS[:300, :2]), columns=["a", "b"], index=np.arange(300) + 7)
    holed = frame.mask(np.isnan(punched(frame.to_numpy())))
    fitted = WendlandDensity(warp="auto", random_state=0).fit(frame)
    filled = fitted.impute(holed)
    pd.testing.assert_frame_equal(filled.mask(holed.isna()), holed)
    assert (filled > 0).all(axis=None)
    with pytest.raises(ValueError, match='missing="marginalize"'):
        fitted.score(holed)


def test_one_column_with_holes():
    counts = punched(np.random.default_rng(2).poisson(3.0, (400, 1)))
    seen, settings = ~np.isnan(counts[:, 0]), {"step": 1, "bounds": (0, None), "random_state": 0}
    fitted = WendlandDensity(missing="marginalize", **settings).fit(counts)
    expected = WendlandDensity(**settings).fit(counts[seen]).score_samples(counts[seen])
    assert_allclose(fitted.score_samples(counts)[seen], expected)
    assert_array_equal(fitted.score_samples(counts)[~seen], 0)
    assert_allclose(fitted.impute(counts)[~seen], np.nanmean(counts), atol=0.05)
    assert not (fitted.impute(counts, draw=True) % 1).any()


@pytest.mark.parametrize("share", [0.0, 0.2])
def test_a_conditional_matches_the_gaussian_closed_form(share):
    X, y = punched(ROWS[:, :3])[TEST], ROWS[TEST, 3]
    fitted = conditional().fit(punched(ROWS[:, :3], share)[TRAIN], ROWS[TRAIN, 3])
    truth = gaussian_scores(np.column_stack([X, y])) - gaussian_scores(X)
    assert abs(fitted.score(X, y) - truth.mean()) < 0.03
    assert 0.87 < covered(fitted, X, y) < 0.93
    some = np.flatnonzero(np.isnan(X).any(axis=1))[:5]
    assert_allclose(fitted.predict(X[some]), fitted.predict(X)[some])


def test_a_curved_conditional_keeps_its_coverage_and_beats_imputing_first():
    X = punched(ROWS[:, :3])
    y = ROWS[:, 0] * ROWS[:, 1] + ROWS[:, 2] + np.random.default_rng(3).normal(0, 0.3, 2 * N)
    fitted = conditional().fit(X[TRAIN], y[TRAIN])
    assert 0.85 < covered(fitted, X[TEST], y[TEST]) < 0.95
    filled = IterativeImputer(random_state=0).fit(X[TRAIN]).transform(X)
    peer = ConditionalWendlandDensity(random_state=0).fit(filled[TRAIN], y[TRAIN])
    assert fitted.score(X[TEST], y[TEST]) > peer.score(filled[TEST], y[TEST])


def test_an_unknown_category_follows_from_the_other_inputs():
    rng = np.random.default_rng(4)
    codes = rng.integers(3, size=N)
    size, effects = 2.0 * codes + rng.normal(size=N), np.array([0.0, 5.0, 1.0])
    frame = pd.DataFrame({"size": size, "kind": np.array(list("abc"))[codes]})
    frame.loc[rng.random(N) < 0.2, "kind"] = None
    fitted = conditional().fit(frame, effects[codes] + rng.normal(size=N))
    size, y = rng.normal(2.0 * codes), rng.normal(effects[codes])
    chances, given_kind = (
        stats.norm.pdf(size[:, None], [0, 2, 4]),
        stats.norm.pdf(y[:, None], effects),
    )
    truth = np.log((chances * given_kind).sum(axis=1) / chances.sum(axis=1)).mean()
    blind = np.log(given_kind.mean(axis=1)).mean()
    # The copula is not the true model, but it gains most of what the size can tell.
    assert fitted.score(pd.DataFrame({"size": size, "kind": None}), y) > 0.8 * truth + 0.2 * blind


def test_an_atoms_chance_is_averaged_over_an_unknown_input():
    rng, x = np.random.default_rng(5), ROWS[:, :1]
    is_dry = rng.random(2 * N) < special.expit(4 * x[:, 0] - 3)
    fitted = conditional().set_params(atoms=[0]).fit(punched(x), ~is_dry * rng.gamma(3, size=2 * N))
    chances = fitted.density_.at([[np.nan], [0.0], [1.0]]).pmf(0)
    assert_allclose(chances, [is_dry.mean(), *special.expit([-3, 1])], atol=0.04)


def test_an_empty_column_is_named():
    frame = pd.DataFrame({"x": ROWS[:50, 0], "void": np.nan})
    with pytest.raises(ValueError, match=r"column 'void' has no observed value.* rows 0, 1"):
        conditional().fit(frame, ROWS[:50, 3])
