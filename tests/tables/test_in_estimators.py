"""Seeds, limits and containers, through the estimators."""

import os
import signal
import threading

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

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
    assert density.moment(61) > 0 and np.isfinite(density.logpdf([-1e5, 1e5])).all()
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
