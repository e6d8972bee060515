"""Categorical inputs, against the densities that drew the data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from pymc_csrbf import ConditionalWendlandDensity

N = 3000
RNG = np.random.default_rng(0)
X, NOISE = RNG.normal(size=(2, 2 * N))
CODES = {f"c{count}": RNG.integers(count, size=2 * N) for count in (5, 6, 8)}
FRAME = pd.DataFrame({"x": X} | {k: np.array(list("abcdefgh"))[v] for k, v in CODES.items()})
ADDITIVE = X + sum(RNG.normal(size=8)[codes] for codes in CODES.values())
OWN = RNG.normal(size=8)[CODES["c8"]]


def fit(X, y, **settings):
    return ConditionalWendlandDensity(random_state=0, **settings).fit(X, y)


@pytest.mark.parametrize(
    ("mean", "spread", "loss"),
    [
        (ADDITIVE, 0.5, 0.03),
        (X, np.exp(0.5 * OWN), 0.05),
        (ADDITIVE + OWN * X, 0.5, 0.06),
        (2.0 * ((CODES["c5"] == 0) ^ (CODES["c6"] < 3)), 1.0, 0.06),
    ],
    ids=["means", "spreads", "slopes", "interaction"],
)
def test_levels_share_strength(mean, spread, loss):
    y = mean + spread * NOISE
    truth = stats.norm.logpdf(y, mean, spread)[N:].mean()
    assert fit(FRAME[:N], y[:N]).score(FRAME[N:], y[N:]) > truth - loss


@pytest.mark.parametrize("size", [0.0, 1.0])
def test_rare_levels_do_not_give_their_targets_away(size):
    rng = np.random.default_rng(1)
    codes = np.tile(np.arange(500), 4)
    given, y = np.column_stack([X[:2000], codes]), size * rng.normal(size=500)[codes] + NOISE[:2000]
    fitted = fit(given[:1000], y[:1000], categorical=[1])
    low, high = fitted.predict_interval(given[1000:]).T
    assert 0.86 < ((low < y[1000:]) & (y[1000:] < high)).mean() < 0.95
    # The best possible, with two rows a level and known variances.
    variance = 1 + size**2 / (1 + 2 * size**2)
    assert fitted.score(given[1000:], y[1000:]) > -stats.norm(0, variance**0.5).entropy() - 0.08


@pytest.mark.parametrize("n_shared", [0, 100])
def test_an_identifier_predicts_nothing(n_shared):
    given, y = np.r_[np.zeros(n_shared), 1 : 501 - n_shared][:, None], NOISE[:500]
    fitted = fit(given, y, categorical=[0])
    assert fitted.score(given, NOISE[500:1000]) > stats.norm.logpdf(NOISE[500:1000]).mean() - 0.05


def test_text_categories_and_listed_numbers_are_the_same_fit():
    frame, y = FRAME[["x", "c5"]][:300], ADDITIVE[:300] + NOISE[:300]
    numbers = np.column_stack([X, 10 * CODES["c5"] + 10])[:300]
    expected, listed = fit(frame, y).predict(frame), fit(numbers, y, categorical=[1])
    assert_array_equal(listed.predict(numbers), expected)
    assert_array_equal(listed.density_.at(numbers).mean(), expected)
    typed = frame.astype({"c5": "category"})
    assert_array_equal(fit(typed, y).density_.at(typed[["c5", "x"]]).mean(), expected)


def test_only_categories_with_a_single_row_and_an_unseen_level():
    frame = pd.DataFrame({"soil": ["clay"] * 100 + ["sand"] * 100 + ["peat"]})
    fitted = fit(frame, np.repeat([0.0, 5.0, 9.0], [100, 100, 1]) + NOISE[:201])
    clay, sand, peat = fitted.predict(frame.iloc[[0, 100, 200]])
    assert_allclose([clay, sand], [0, 5], atol=0.3)
    assert 5 < peat < 11
    with pytest.raises(ValueError, match="column 'soil' has the unseen category 'loam' in row 1"):
        fitted.predict(pd.DataFrame({"soil": ["clay", "loam"]}))
    with pytest.raises(ValueError, match=r"categorical input \(column 'soil'\) needs method="):
        fit(frame, NOISE[:201], method="sgd")
