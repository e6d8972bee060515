"""`StackedDensity`, over regressors whose truth is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, PoissonRegressor
from sklearn.model_selection import ShuffleSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import pymc_csrbf as csrbf
from pymc_csrbf import ConditionalWendlandDensity, StackedDensity

RNG = np.random.default_rng(0)
X, NEW = RNG.uniform(size=(2, 1500, 2))


def test_the_spread_may_depend_on_other_inputs_than_the_mean():
    truth, truth_of_new = (stats.norm(5 * x[:, 0], 0.2 + x[:, 1]) for x in (X, NEW))
    stack = StackedDensity(LinearRegression()).fit(X, truth.rvs(random_state=0))
    y = truth_of_new.rvs(random_state=1)
    assert stack.score(NEW, y) > truth_of_new.logpdf(y).mean() - 0.03
    assert_allclose(stack.predict_interval(NEW), stack.predict_quantiles(NEW, [0.05, 0.95]))
    assert_allclose(stack.crps(NEW[:5], y[:5]), stack.at(NEW[:5]).crps(y[:5]))
    assert_array_equal(pickle.loads(pickle.dumps(stack)).predict(NEW), stack.predict(NEW))


def test_a_regressor_that_memorises_its_rows_is_not_believed():
    y, new = np.random.default_rng(1).normal(size=(2, 1500))
    low, high = StackedDensity(KNeighborsRegressor(1)).fit(X, y).predict_interval(NEW).T
    assert 0.87 < np.mean((low < new) & (new < high)) < 0.93


def test_counts_with_extra_zeros_and_exposure():
    rng = np.random.default_rng(2)
    exposure = rng.uniform(0.5, 3, 1500)
    y = rng.poisson(exposure * np.exp(1 + X[:, 0])) * (rng.random(1500) < 0.7)
    counts = ConditionalWendlandDensity(bounds=(0, None), step=1, atoms=[0], random_state=0)
    stack = StackedDensity(PoissonRegressor(alpha=0), counts).fit(X, y, exposure=exposure)
    rates = 2 * np.exp(1 + NEW[:, 0])
    assert_allclose(stack.predict(NEW, exposure=2).mean(), 0.7 * rates.mean(), rtol=0.06)
    assert_allclose(stack.at(NEW, 2).pmf(0).mean(), 0.3, atol=0.04)
    draws = stack.sample(NEW, 3, exposure=2)
    assert draws.shape == (1500, 3) and draws.min() == 0 and (draws % 1 == 0).all()


def test_a_pipeline_gets_the_frame_as_it_is():
    rng = np.random.default_rng(3)
    frame = pd.DataFrame({"soil": rng.choice(["clay", "loam"], 300), "x": X[:300, 0]})
    y = rng.normal(3.0 * (frame.soil == "loam") + frame.x, 0.1)
    encoder = make_column_transformer((OneHotEncoder(), ["soil"]), remainder="passthrough")
    stack = StackedDensity(make_pipeline(encoder, LinearRegression())).fit(frame, y)
    assert_allclose(stack.predict(frame), y, atol=0.4)
    assert list(stack.feature_names_in_) == ["soil", "x"]


def test_what_it_cannot_do_is_refused_by_name(tmp_path):
    y = np.random.default_rng(4).normal(X[:60, 0])
    stack = StackedDensity(LinearRegression()).fit(X[:60], y)
    with pytest.raises(TypeError, match="StackedDensity"):
        csrbf.save(stack, tmp_path / "file")
    assert not list(tmp_path.iterdir())
    with pytest.raises(TypeError, match="StackedDensity"):
        stack.to_pymc("y", X[:2])
    with pytest.raises(ValueError, match="hold each row out once"):
        stack.set_params(cv=ShuffleSplit(2, random_state=0)).fit(X[:60], y)
    with pytest.raises(TypeError, match="got WendlandDensity"):
        stack.set_params(density=csrbf.WendlandDensity()).fit(X[:60], y)
