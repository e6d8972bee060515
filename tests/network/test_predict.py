"""Predictions and marginal scores against sums of `score_samples` over grids."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.base import clone

import pymc_csrbf as csrbf
from tests.network.grids import assert_mean, cells, exact

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
AXES = {"a": (0, 1, 200), "b": (0, 20, 1000), "c": (-12, 12, 1200)}


def over_holes(net, row, finer=1):
    """Return a grid over a row's holes, the shares of its points, and the row's log-density."""
    holes = {name: AXES[name] for name in row.index[row.isna()]}
    axes = {name: cells(low, high, int(finer * n)) for name, (low, high, n) in holes.items()}
    grid, shares, log_total = exact(net, {name: [x] for name, x in row.items()} | axes)
    return grid, shares, log_total + sum(np.log(x[1] - x[0]) for x in axes.values())


@pytest.fixture(scope="module")
def lenient(chain, tmp_path_factory):
    path = tmp_path_factory.mktemp("network") / "chain.json"
    csrbf.save(chain, path)
    return csrbf.load(path).set_params(missing="marginalize")


@pytest.mark.parametrize("target", AXES)
def test_one_unknown_column_is_exact(lenient, chain_frame, target):
    rows = chain_frame[10:14].assign(**{target: np.nan})
    means, scores = lenient.predict(rows, target), lenient.score_samples(rows)
    for (label, row), score in zip(rows.iterrows(), scores, strict=True):
        grid, shares, log_total = over_holes(lenient, row, finer=5)
        assert means[label] == pytest.approx(shares @ grid[target], abs=2e-4)
        assert score == pytest.approx(log_total, abs=2e-4)
    for same in (chain_frame[10:14], rows.drop(columns=target)):
        pd.testing.assert_series_equal(lenient.predict(same, target, random_state=1), means)


def test_several_unknown_columns_are_sampled(lenient):
    nan = np.nan
    rows = pd.DataFrame([[nan, nan, -1.2], [nan, 2.0, nan], [0.3, nan, nan]], columns=[*"abc"])
    filled, scores = lenient.impute(rows, n_samples=2000), lenient.score_samples(rows)
    many = lenient.impute(rows.loc[rows.index.repeat(1000)], draw=True)
    for i, row in rows.iterrows():
        grid, shares, log_total = over_holes(lenient, row, finer=0.3)
        assert scores[i] == pytest.approx(log_total, abs=4.5 / np.sqrt(1000))
        for name in row.index[row.isna()]:
            assert_mean(filled.loc[i, name], grid[name], shares, 128)
            assert_mean(many.loc[i, name].mean(), grid[name], shares, 1000)
        product = grid[row.index[row.isna()]].prod(axis=1)
        assert_mean(many.loc[i, row.isna()].prod(axis=1).mean(), product, shares, 1000)
    assert filled.where(rows.notna()).equals(rows)
    np.testing.assert_array_equal(lenient.score_samples(rows), scores)
    np.testing.assert_allclose(lenient.score_nodes(rows).sum(axis=1), scores)
    assert lenient.score_samples(rows * nan).tolist() == [0, 0, 0]


def test_a_category_above_its_evidence_follows_bayes_rule(mixed, mixed_frame):
    rows = mixed_frame[:50]
    joint = np.exp([mixed.score_samples(rows.assign(soil=x)) for x in mixed.categories_["soil"]])
    shares = mixed.predict_proba(rows, "soil")
    np.testing.assert_allclose(shares, (joint / joint.sum(axis=0)).T)
    assert mixed.predict(rows, "soil").tolist() == shares.idxmax(axis=1).tolist()
    axes = {**mixed.categories_, "x": cells(-20, 20, 2000), "y": [3.0]}
    grid, weights, _ = exact(mixed, axes)
    sampled = mixed.predict_proba({"y": [3.0]}, "wet", n_samples=2000)
    assert_mean(sampled[True][0], grid["wet"], weights, 128)


def test_a_category_below_a_measurement_is_close_to_the_truth(clinic, clinic_frame):
    rows = clinic_frame[["sex", "weight"]]
    truth = expit(2 * rows["weight"] - (rows["sex"] == "m"))
    shares = clinic.predict_proba(rows, "ill")
    assert np.abs(shares[True] - truth).mean() < 0.03
    men = rows["sex"] == "m"
    public = clinic.densities_["ill"][("m",)].at(rows.loc[men, ["weight"]])
    np.testing.assert_allclose(public, shares[men])
    assert clinic.parents_["ill"] == ["sex", "weight"]


def test_a_fit_with_holes_is_not_biased_by_which_rows_have_them():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    frame = pd.DataFrame({"x": x, "y": x + 0.5 * rng.normal(size=1500)})
    holed = frame.assign(x=frame.x.mask(rng.random(1500) < expit(3 * frame.y - 1)))
    assert holed.x.mean() < -0.4
    net = csrbf.WendlandNetwork([("x", "y")], missing="marginalize", random_state=0).fit(holed)
    assert net.densities_["x"][()].mean() == pytest.approx(x.mean(), abs=0.08)
    holes, drawn = holed.x.isna(), net.impute(holed, draw=True)
    assert np.std((net.impute(holed).x - x)[holes]) == pytest.approx(np.sqrt(0.2), rel=0.1)
    assert stats.ks_2samp(*((one.x - 0.8 * one.y)[holes] for one in (drawn, frame))).pvalue > 1e-3


def test_impute_keeps_the_container_its_labels_and_other_columns(mixed, mixed_frame):
    frame = mixed_frame[:30].set_axis([f"r{i}" for i in range(30)]).astype({"wet": "boolean"})
    holed = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.3).assign(note=None)
    filled = mixed.impute(holed)
    assert filled.dtypes.equals(holed.dtypes) and filled["note"].isna().all()
    pd.testing.assert_frame_equal(filled.mask(holed.isna())[list(frame)], holed[list(frame)])
    assert np.isfinite(mixed.score_samples(filled)).all()
    polars = pytest.importorskip("polars")
    lists = holed[list(frame)].astype(object).where(holed.notna(), None).to_dict("list")
    other = mixed.impute(polars.DataFrame(lists))
    assert other.to_dict(as_series=False) == filled[list(frame)].to_dict("list")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda net, f: net.predict(f, "soill"), "target names the unknown column 'soill'"),
        (lambda net, f: net.predict(f, np.arange(500)), r"unknown column an array of shape"),
        (lambda net, f: net.predict_proba(f, "x"), "'x', is not categorical"),
        (lambda net, f: net.predict(f.assign(x=np.nan), "y"), 'missing="marginalize"'),
        (lambda net, f: net.predict(f.assign(y=-1.0), "x"), "'y' is outside bounds.*more"),
        (lambda net, f: net.predict(f.assign(x=1e30), "wet"), "rows 0, .* more are impossible"),
        (lambda net, f: net.impute(f.assign(x=1e30, y=np.nan)), "are impossible"),
        (lambda net, f: net.predict(f.to_numpy(), "x"), "none of the network's columns"),
        (lambda net, f: net.predict(f, "x", n_samples=0), "positive integer"),
        (
            lambda net, f: clone(net).set_params(missing="marginalize").fit(f.assign(x=np.nan)),
            "'x' has no observed value",
        ),
    ],
)
def test_bad_requests_are_named_briefly(mixed, mixed_frame, ask, message):
    with pytest.raises(ValueError, match=message) as caught:
        ask(mixed, mixed_frame)
    assert len(str(caught.value)) < 300
