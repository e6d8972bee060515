"""Seeds, limits, weights, types and odd columns, through the estimators."""

import os
import pickle
import signal
import threading
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn import clone, config_context
from sklearn.model_selection import GridSearchCV

import pymc_csrbf as csrbf
from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(RNG.normal(size=(200, 2)), columns=["_x", "y"])


def test_different_fits_draw_independently_and_one_repeats_itself(tmp_path):
    first = WendlandDensity(random_state=0).fit(FRAME[["_x"]].to_numpy())
    second = ConditionalWendlandDensity(random_state=0).fit(FRAME[["_x"]].to_numpy(), FRAME.y)
    third = WendlandDensity(random_state=0).fit(FRAME.y)
    x = first.sample(5000)
    for other in (second.sample(np.zeros((5000, 1))), third.sample(5000)[:, 0]):
        assert abs(np.corrcoef(x[:, 0], other)[0, 1]) < 0.05
    csrbf.save(first, tmp_path / "fit.json")
    assert_array_equal(csrbf.load(tmp_path / "fit.json").sample(5000), x)


def test_a_legacy_random_state():
    fits = [WendlandDensity(random_state=np.random.RandomState(0)).fit(FRAME) for _ in range(2)]
    assert_array_equal(*(fit.sample(3) for fit in fits))


@pytest.mark.parametrize("convert", [pa.Table.from_pandas, lambda x: pl.from_pandas(x).lazy()])
def test_other_frames_have_the_same_names_and_fit(convert):
    ours, theirs = (WendlandDensity(random_state=0).fit(x) for x in (convert(FRAME), FRAME))
    assert list(ours.feature_names_in_) == ["_x", "y"]
    assert_array_equal(ours.score_samples(convert(FRAME)), theirs.score_samples(FRAME))


def test_limits_are_refused_by_name():
    with pytest.raises(ValueError, match="columns is 200, past the limit of 100 columns"):
        WendlandDensity().fit(RNG.normal(size=(2000, 200)))
    with pytest.raises(ValueError, match="n_components is 10,000, past the limit"):
        WendlandDensity(n_components=10_000).fit(RNG.normal(size=(20_000, 1)))
    with pytest.raises(ValueError, match=r'n_samples.* past the limit.*"draws"'):
        WendlandDensity().fit(FRAME).sample(10**10)


def test_moments_follow_the_data_and_far_points_stay_finite():
    x = np.random.default_rng(0).normal(1, 1, 2000)
    density = WendlandDensity(random_state=0).fit(x[:, None]).density_
    for order in range(1, 7):
        assert 0.5 < density.moment(order) / np.mean(x**order) < 2
    assert np.isfinite(density.logpdf([-1e5, 1e5])).all()
    with pytest.raises(ValueError, match=r'order is 1,000,000, past the limit.*"moment order"'):
        density.moment(10**6)


def test_a_fitted_conditional_matches_columns_by_name_and_refuses_masked_cells():
    estimator = ConditionalWendlandDensity(random_state=0).fit(
        FRAME, FRAME @ [3, -1] + RNG.random(200)
    )
    swapped = estimator.density_.at(FRAME[["y", "_x"]])
    np.testing.assert_allclose(swapped.mean(), estimator.predict(FRAME))
    with pytest.raises(ValueError, match=r"missing|NaN|masked"):
        estimator.density_.at(np.ma.masked_equal([[1.0, 9.0]], 9))


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("delay", [0.03, 0.06, 0.1, 0.15])
def test_ctrl_c_during_a_fit_is_a_keyboard_interrupt(delay):
    rows = RNG.gamma(2, size=(20_000, 3))
    WendlandDensity(n_components=2).fit(rows[:50])
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            WendlandDensity(n_components=40, n_init=5).fit(rows)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)


def test_the_largest_value_allowed_is_fitted():
    rows = FRAME.to_numpy().copy()
    rows[5, 0] = 1e100
    assert np.isfinite(WendlandDensity(random_state=0).fit(rows).score_samples(rows)).all()


def test_a_name_with_a_leading_underscore_stays_in_a_legend():
    estimator = ConditionalWendlandDensity(random_state=0).fit(FRAME[["_x"]], FRAME.y)
    ax = csrbf.diagnostics.plot_slice(estimator, FRAME[["_x"]].head(2))
    assert ["_x = " in text.get_text() for text in ax.get_legend().get_texts()] == [True, True]


def test_each_step_of_a_forecast_draws_anew():
    series = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=2000))
    model = ConditionalWendlandDensity(random_state=0).fit(series[:-1, None], series[1:])
    paths = np.zeros((2000, 1))
    for _ in range(14):
        paths = model.sample(paths, 1)
    assert paths.std() == pytest.approx(1 / 0.6, rel=0.08)
    assert_array_equal(model.sample(paths), model.sample(paths.copy()))


def test_imputations_of_other_rows_are_independent():
    model = WendlandDensity(random_state=0).fit(FRAME)
    first, second = (model.impute(FRAME.assign(y=np.nan, _x=x), draw=True).y for x in (0.0, 0.1))
    assert abs(first.corr(second)) < 0.25


def test_survey_weights_get_a_warning_whose_advice_works():
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(500, 1)), rng.uniform(500, 3000, 500)
    with pytest.warns(UserWarning, match=r"survey.*sample_weight / sample_weight.sum\(\)"):
        WendlandDensity(n_components=1).fit(rows, sample_weight=weights)
    with warnings.catch_warnings(action="error"):
        assert WendlandDensity().fit(rows, sample_weight=weights / weights.sum()).n_components_ == 1


@pytest.mark.parametrize("routing", [True, False])
@pytest.mark.parametrize("scoring", [csrbf.crps_scorer, {"score": csrbf.crps_scorer}])
def test_the_crps_scorer_takes_weights(routing, scoring):
    X, y, weights = FRAME[["_x"]], FRAME.y, (FRAME.y > 0) + 0.1
    model, (train, test) = ConditionalWendlandDensity(random_state=0), np.split(np.arange(200), 2)
    scores = model.fit(X[:100], y[:100], weights[:100]).crps(X[100:], y[100:])
    with config_context(enable_metadata_routing=routing):
        model = model.set_fit_request(sample_weight=True) if routing else model
        search = GridSearchCV(model, {}, scoring=scoring, cv=[(train, test)], refit=False)
        found = search.fit(X, y, sample_weight=weights).cv_results_["mean_test_score"]
    assert found == pytest.approx(-np.average(scores, weights=weights[100:]))


def copies(model, tmp_path):
    csrbf.save(model, tmp_path / "fit.json")
    return model, csrbf.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(model))


SOILS = pd.DataFrame({"x": FRAME["_x"], "soil": np.resize(["clay", "loam", "sand"], 200)})
CROP = SOILS.x + SOILS.soil.map({"clay": 2, "loam": 4, "sand": 9}) + 0.5 * FRAME.y
KINDS = [{}, {"missing": "marginalize"}, {"atoms": [2]}, {"ensemble": True, "warp": "auto"}]


@pytest.mark.parametrize("settings", KINDS, ids=str)
@pytest.mark.parametrize("used", [["x"], ["x", "soil"]], ids=str)
def test_constant_inputs_are_ignored(settings, used, tmp_path):
    X, y = SOILS[used], CROP.clip(2) if "atoms" in settings else CROP
    wide = pd.concat([pd.DataFrame({"a": 1.0}, X.index), X.assign(b="same", c=False)], axis=1)
    expected = ConditionalWendlandDensity(random_state=0, **settings).fit(X, y).predict(X)
    with pytest.warns(UserWarning, match="'a', 'b', 'c' are constant") as caught:
        model = ConditionalWendlandDensity(random_state=0, **settings).fit(wide, y)
    assert len(caught) == 1
    changed = wide.assign(a=7.0, b="other", c=None)
    for copy in copies(model, tmp_path):
        assert_allclose(copy.predict(changed), expected)
        assert_allclose(copy.density_.at(changed).mean(), expected)


@pytest.mark.parametrize("settings", KINDS, ids=str)
def test_a_new_category_gets_the_average_effect(settings, tmp_path):
    y, new = CROP.clip(2) if "atoms" in settings else CROP, SOILS[:6].assign(x=0.0, soil="peat")
    strict = ConditionalWendlandDensity(random_state=0, **settings).fit(SOILS, y)
    with pytest.raises(ValueError, match=r"unseen category 'peat'.*unseen=\"average\""):
        strict.predict(new)
    for model in copies(clone(strict).set_params(unseen="average").fit(SOILS, y), tmp_path):
        assert_array_equal(model.predict(SOILS), strict.predict(SOILS))
        assert_allclose(model.predict(new), 5, atol=0.25)
    if "missing" in settings:
        beside_holes = pd.concat([new.assign(x=np.nan), new.assign(soil=None)])
        assert_allclose(model.predict(beside_holes)[:6], model.predict(beside_holes[:6]))


def test_dates_and_durations_are_fitted_as_days_and_come_back(tmp_path):
    start, day = pd.Timestamp("2024-03-01", tz="Europe/Madrid"), pd.Timedelta(days=1)
    days = pd.DataFrame({"sown": 10 * FRAME["_x"], "grown": 40 + 5 * FRAME["_x"] + FRAME.y})
    X, y = (start + days[["sown"]] * day), days.grown * day
    numeric = ConditionalWendlandDensity(bounds=(20, None), random_state=0)
    numeric.fit(days[["sown"]], days.grown)
    timed = clone(numeric).set_params(bounds=(20 * day, None)).fit(X, y)
    for model in copies(timed, tmp_path):
        assert_allclose(model.predict(X) / day, numeric.predict(days[["sown"]]), rtol=1e-4)
        assert_allclose(model.density_.at(X).mean(), model.predict(X) / day)
        assert model.score(X, y) == pytest.approx(numeric.score(days[["sown"]], days.grown), 1e-3)
        assert model.sample(X, 2).dtype == model.predict_interval(X).dtype == y.dtype
    with pytest.raises(ValueError, match="holds numbers, but was fitted as durations"):
        timed.score(X, days.grown)
    frame = X.assign(grown=y, count=(100 * days.grown).astype("int32") + np.arange(200) % 50)
    for model in copies(WendlandDensity(random_state=0).fit(frame), tmp_path):
        draws = model.sample(2000)
        assert draws.dtypes.equals(frame.dtypes) and abs(draws.sown.mean() - X.sown.mean()) < day
        filled = model.impute(frame.assign(sown=frame.sown.mask(frame.index < 50)))
        assert filled.dtypes.equals(frame.dtypes)
        assert (filled.sown - frame.sown)[:50].abs().mean() < 2.5 * day


def test_counts_are_drawn_as_integers():
    counts = np.random.default_rng(0).poisson(3, 200).astype("int16")
    settings = {"bounds": (0, None), "step": 1, "random_state": 0}
    model = ConditionalWendlandDensity(**settings).fit(FRAME, counts)
    for draws in (
        WendlandDensity(**settings).fit(counts[:, None]).sample(999),
        model.sample(FRAME, 5),
    ):
        assert draws.dtype == "int16" and draws.mean() == pytest.approx(counts.mean(), abs=0.2)
    assert model.predict(FRAME).dtype == float
