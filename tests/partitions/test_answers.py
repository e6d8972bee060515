"""Scores and predictions of Dask's partitions: lazy, cut alike, and equal to those in memory."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity, WendlandNetwork, crps_scorer

pytestmark = pytest.mark.usefixtures("small_samples")
INPUTS = ["age", "kind", "power"]
SETTINGS = {"missing": "marginalize", "random_state": 0}


@pytest.fixture(scope="module")
def fits(claims):
    frame = claims(600)
    conditional = ConditionalWendlandDensity(bounds=(0, None), step=1, **SETTINGS)
    return (
        WendlandDensity(**SETTINGS).fit(frame[["age", "power"]]),
        conditional.fit(frame[INPUTS], frame["count"]),
        WendlandNetwork([("age", "power"), ("power", "kind")], **SETTINGS).fit(frame[INPUTS]),
    )


CALLS = {
    "joint scores": lambda fits, x: fits[0].score_samples(x[["age", "power"]]),
    "components": lambda fits, x: fits[0].predict(x[["age", "power"]]),
    "memberships": lambda fits, x: fits[0].predict_proba(x[["age", "power"]]),
    "joint imputation": lambda fits, x: fits[0].impute(x[["age", "power"]]),
    "scores": lambda fits, x: fits[1].score_samples(x[INPUTS], x["count"], event=x["cost"] < 4),
    "means": lambda fits, x: fits[1].predict(x[INPUTS]),
    "quantiles": lambda fits, x: fits[1].predict_quantiles(x[INPUTS], [0.1, 0.5, 0.9]),
    "intervals": lambda fits, x: fits[1].predict_interval(x[INPUTS], 0.8),
    "crps": lambda fits, x: fits[1].crps(x[INPUTS], x["count"]),
    "network scores": lambda fits, x: fits[2].score_samples(x),
    "node scores": lambda fits, x: fits[2].score_nodes(x),
    "network means": lambda fits, x: fits[2].predict(x, "age"),
    "network categories": lambda fits, x: fits[2].predict(x, "kind"),
    "network shares": lambda fits, x: fits[2].predict_proba(x, "kind"),
    "network quantiles": lambda fits, x: fits[2].predict_quantiles(x, "age", [0.2, 0.8]),
    "network imputation": lambda fits, x: fits[2].impute(x),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_an_answer_is_lazy_and_equals_that_in_memory(claims, fits, call):
    frame, reads = claims(60, seed=1, rare=5).set_axis(np.arange(100, 160)), []
    frame.loc[[103, 131], "age"] = np.nan
    parts = dd.from_pandas(frame, 4)
    parts = parts.map_partitions(lambda x: reads.append(1) or x[x.index < 145], meta=parts._meta)
    lazy, expected = call(fits, parts), call(fits, frame[:45])
    assert not reads and lazy.npartitions == 4
    result = lazy.compute()
    assert type(result) is type(expected)
    if isinstance(expected, np.ndarray):
        assert lazy.dtype == result.dtype == expected.dtype
        assert_allclose(result, expected, rtol=1e-4)
    else:
        assert lazy.divisions == parts.divisions
        result, expected = pd.DataFrame(result), pd.DataFrame(expected)
        assert_frame_equal(result.astype(expected.dtypes.to_dict()), expected, rtol=1e-3)


def test_an_array_keeps_its_chunks(claims):
    rows = claims(500)[["age", "power"]].to_numpy()
    X = da.from_array(rows, ((200, 0, 300), (2,)))
    fit, network = WendlandDensity(random_state=0).fit(rows), WendlandNetwork([(0, 1)]).fit(rows)
    assert fit.score_samples(X).chunks == X.chunks[:1] and fit.impute(X).chunks == X.chunks
    pd.testing.assert_series_equal(network.predict(X, 1).compute(), network.predict(rows, 1))


def test_totals_are_numbers(claims, fits):
    frame = claims(300, seed=1)
    results = [
        [
            fits[0].score(x[["age", "power"]], sample_weight=x["cost"]),
            fits[1].bic(x[INPUTS], x["count"]),
            crps_scorer(fits[1], x[INPUTS], x["count"], sample_weight=frame["cost"]),
            fits[2].score(x, sample_weight=x["cost"].where(x["count"] > 3, 0)),
        ]
        for x in (frame, dd.from_pandas(frame, 3))
    ]
    assert_allclose(*results, rtol=1e-9)


@pytest.mark.parametrize("seed", [None, 3])
def test_equal_partitions_draw_differently_but_the_same_each_time(fits, seed):
    frame = pd.DataFrame({"age": np.nan, "kind": "van", "power": [4.0] * 400})
    parts = dd.from_pandas(frame, 2)
    for lazy in (
        fits[0].impute(parts[["age", "power"]], draw=True, random_state=seed)["age"],
        fits[1].sample(parts, random_state=seed),
        fits[2].impute(parts, draw=True, random_state=seed)["age"],
    ):
        draws = np.asarray(lazy.compute())
        assert (draws == lazy.compute()).all() and draws.dtype == lazy.dtype
        assert abs(np.corrcoef(draws.reshape(2, -1))[0, 1]) < 0.25


def test_a_later_fit_does_not_change_a_lazy_answer():
    rows = np.random.default_rng(0).normal(size=(300, 1))
    estimator = WendlandDensity().fit(rows)
    lazy, expected = (
        estimator.score_samples(da.from_array(rows, 100)),
        estimator.score_samples(rows),
    )
    estimator.fit(rows + 5)
    assert_allclose(lazy, expected)


def test_a_new_category_is_named_with_its_partition(claims, fits):
    frame = claims(60)[INPUTS]
    frame.loc[50, "kind"] = "tram"
    with pytest.raises(ValueError, match=r"In partition 2: column 'kind' has .*'tram' in row 10"):
        fits[1].predict(dd.from_pandas(frame, 3)).compute()
