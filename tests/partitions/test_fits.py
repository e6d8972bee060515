"""A fit of Dask's partitions against that of the same rows in memory."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import pymc_csrbf as csrbf
from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity, WendlandNetwork

pytestmark = pytest.mark.usefixtures("small_samples")
N, INPUTS = 12_000, ["age", "kind", "power"]
POSITIVE = {"bounds": (0, None), "random_state": 0}


def with_holes(frame, columns, share=0.1):
    rng = np.random.default_rng(1)
    return frame.assign(**{x: frame[x].mask(rng.random(len(frame)) < share) for x in columns})


@pytest.mark.parametrize("settings", [{}, {"cover": False}, {"missing": "marginalize"}])
def test_a_plain_fit_is_the_same_however_the_rows_are_cut(claims, settings):
    frame = claims(N)[["age", "power"]]
    rows = (with_holes(frame, ["age"]) if "missing" in settings else frame).to_numpy()
    weights = np.random.default_rng(0).integers(3, size=N)
    estimator = WendlandDensity(n_components=3, random_state=0, **settings)
    expected = clone(estimator).fit(rows, sample_weight=weights).score_samples(rows[weights > 0])
    cuts = [
        (da.from_array(rows, ((5000, 0, 1, N - 5001), (1, 1))), da.from_array(weights, 7000)),
        (dd.from_array(rows, 2500), weights),
    ]
    for X, own in cuts:
        fit = clone(estimator).fit(X, sample_weight=own)
        assert_allclose(fit.score_samples(rows[weights > 0]), expected, atol=1e-6)


def test_the_final_fit_sees_every_row():
    rows = np.random.default_rng(0).normal(size=(60_000, 2))
    fit = WendlandDensity(n_components=1, random_state=0).fit(da.from_array(rows, (7000, 2)))
    # The sample's mean alone would be off by 0.026.
    assert_allclose(fit.density_.mean(), rows.mean(axis=0), atol=0.003)


def test_a_short_table_is_fitted_as_in_memory(claims):
    frame = claims(400)
    parts, estimator = dd.from_pandas(frame, 3), ConditionalWendlandDensity(atoms=[0], **POSITIVE)
    fits = [clone(estimator).fit(x[INPUTS], x["paid"]) for x in (frame, parts)]
    assert_array_equal(*(fit.score_samples(frame[INPUTS], frame["paid"]) for fit in fits))


CASES = {
    "categories": ("cost", {"warp": "auto"}),
    "atoms": ("paid", {"atoms": "auto"}),
    "atoms without a cover": ("paid", {"atoms": [0], "cover": False}),
    "atoms and holes": ("paid", {"atoms": [0], "missing": "marginalize"}),
    "atoms on a grid": ("count", {"atoms": [0], "step": 1}),
    # BIC hardly tells 3 from 4 here, so K would vary with the sample, in memory too.
    "weights": ("cost", {"n_components": 4}),
    "censoring and entry": ("cost", {}),
    "exposure": ("count", {"step": 1}),
    "ensemble": ("cost", {"ensemble": True, "warp": "auto", "max_components": 3}),
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("case", CASES)
def test_a_conditional_agrees_with_the_fit_in_memory(claims, case, monkeypatch):
    # On fewer rows, which sample the search sees would decide K.
    monkeypatch.setattr("pymc_csrbf.fitting.sampling.MOST_ROWS", 4000)
    (target, settings), frame, new = CASES[case], claims(N), claims(6000, seed=1, rare=600)
    rng, by_row, scored = np.random.default_rng(2), {}, {}
    if "holes" in case:
        frame = with_holes(frame, ["kind", "power"])
    if case == "weights":
        by_row["sample_weight"] = rng.random(N) * (1 + (frame["cost"] > 3)) / N
        by_row["sample_weight"][: N // 4] = 0
    if case == "censoring and entry":
        by_row = {"event": frame["cost"] < 6, "entry": frame["cost"].clip(upper=1) * rng.random(N)}
        # No row tells how the cost is spread above 6, so new rows are censored there too.
        scored = {"event": new["cost"] < 6}
        frame["cost"], new["cost"] = frame["cost"].clip(upper=6), new["cost"].clip(upper=6)
    if case == "exposure":
        by_row, scored = {"exposure": rng.uniform(1, 3, N)}, {"exposure": 1.0}
        frame["count"] = rng.poisson(frame["cost"] * by_row["exposure"])
        new["count"] = rng.poisson(new["cost"])
    frame, fits = frame.assign(**by_row, same=1.0), []
    for table in frame, dd.from_pandas(frame, 4):
        estimator = ConditionalWendlandDensity(**POSITIVE, **settings)
        with pytest.warns(UserWarning, match="'same' are constant"):
            estimator.fit(table[[*INPUTS, "same"]], table[target], **{x: table[x] for x in by_row})
        fits.append(estimator)
    X, is_rare = new[INPUTS].assign(same=1.0), new["kind"] == "truck"
    # Without a cover, an atom has a probability even at inputs that no component reaches.
    probe = new[target if settings.get("cover", True) else "cost"]
    is_reached = np.isfinite(sum(fit.score_samples(X, probe, **scored) for fit in fits))
    assert is_reached.mean() > 0.98
    local, spread = (fit.score_samples(X, new[target], **scored)[is_reached] for fit in fits)
    X, is_rare = X[is_reached], is_rare[is_reached]
    assert abs((spread - local)[~is_rare].mean()) < 0.02
    local, spread = (fit.predict(X).clip(0, 6 if "event" in scored else None) for fit in fits)
    assert spread[~is_rare].mean() == pytest.approx(local[~is_rare].mean(), rel=0.05)
    # Only the last partition has this kind.
    assert spread[is_rare].mean() == pytest.approx(local[is_rare].mean(), rel=0.2)


@pytest.mark.parametrize("settings", [{"atoms": [0]}, {"step": 1, "atoms": [0]}, {"step": 1}])
def test_one_column_agrees_with_the_fit_in_memory(claims, settings):
    column = claims(N)["count" if "step" in settings else "paid"]
    local, spread = (
        WendlandDensity(**POSITIVE, **settings).fit(x).density_
        for x in (column, dd.from_pandas(column, 5))
    )
    assert spread.pmf(0) == pytest.approx((column == 0).mean(), abs=0.002)
    assert_allclose(spread.cdf(np.arange(10)), local.cdf(np.arange(10)), atol=0.005)


def test_a_long_column_on_a_fine_grid_is_fitted():
    counts = np.random.default_rng(0).gamma(5, 4000, 30_000).round()
    fit = WendlandDensity(step=1, **POSITIVE).fit(counts[:, None])
    assert_allclose(fit.density_.ppf([0.1, 0.9]), np.quantile(counts, [0.1, 0.9]), rtol=0.02)


@pytest.mark.parametrize("missing", ["error", "marginalize"])
def test_a_network_agrees_with_the_fit_in_memory(claims, missing, tmp_path):
    frame, new = (
        x[[*INPUTS, "paid"]].assign(old=x["age"] + 5 * x["power"] > 70, odd=x.index % 3 == 0)
        for x in (claims(N), claims(4000, seed=1, rare=0))
    )
    frame = with_holes(frame, ["power", "kind"], 0.03) if missing == "marginalize" else frame
    frame["weight"] = np.random.default_rng(0).integers(1, 3, N)
    edges = [("age", "power"), ("age", "old"), ("power", "old"), ("kind", "odd")]
    edges += [(x, "paid") for x in INPUTS]
    network = WendlandNetwork(
        edges,
        bounds={"paid": (0, None), "age": (20, 70)},
        atoms={"paid": [0]},
        missing=missing,
        random_state=0,
    )
    local, spread = (
        clone(network).fit(x.drop(columns="weight"), sample_weight=x["weight"])
        for x in (frame, dd.from_pandas(frame, 4))
    )
    assert spread.categories_ == local.categories_
    assert_allclose(spread.densities_["kind"][()], local.densities_["kind"][()], atol=0.002)
    assert_allclose(spread.score_nodes(new).mean(), local.score_nodes(new).mean(), atol=0.03)
    csrbf.save(spread, tmp_path / "network.json")
    assert_array_equal(
        csrbf.load(tmp_path / "network.json").score_samples(new), spread.score_samples(new)
    )


def test_a_network_learns_its_graph_and_its_nodes_share_their_passes(claims):
    frame, reads = claims(N)[["age", "power", "cost", "kind"]], []
    parts = dd.from_pandas(frame, 2).map_partitions(lambda x: reads.append(1) or x, meta=frame[:0])
    graph = WendlandNetwork(random_state=0).fit(parts).graph_.to_undirected()
    assert graph.has_edge("age", "power") and graph.has_edge("kind", "cost")
    assert len(reads) / 2 < 45


def test_categories_that_differ_by_partition_are_joined(claims, tmp_path):
    frame = claims(N).assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(N), "h"))
    for k, part in frame.groupby(np.arange(N) // 3000):
        part.astype({"kind": "category"}).to_parquet(tmp_path / f"{k}.parquet")
    parts = dd.read_parquet(tmp_path)
    fit = ConditionalWendlandDensity(**POSITIVE).fit(parts[["kind", "day"]], parts["cost"])
    kind, day, _ = fit.density_.columns
    assert set(kind.categories) == set(frame["kind"]) and not day.whole_days
    assert np.ptp(day.observed) == pytest.approx((N - 1) / 24)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("power", np.nan, r"In partition 2: column 'power' is NaN or missing in row 1001\."),
        ("power", np.inf, r"column 'power' is inf in row 1001 of partition 2\."),
        ("count", -1, r"'count'\) is outside bounds.* in row 1001 of partition 2\."),
        ("count", 2.5, r"In partition 2: y \(column 'count'\) is off the grid .* in row 1001\."),
        ("age", -1, r"In partition 2: sample_weight is negative, NaN or inf in row 1001\."),
    ],
)
def test_a_bad_cell_is_named_with_its_partition(claims, column, value, message):
    frame = claims(N).astype({"count": float})
    frame.loc[7001, column] = value
    parts = dd.from_pandas(frame, 4)
    with pytest.raises(ValueError, match=message):
        ConditionalWendlandDensity(step=1, **POSITIVE).fit(
            parts[["kind", "power"]], parts["count"], sample_weight=parts["age"] / 50
        )


def test_arguments_that_do_not_match_the_partitions_are_refused(claims):
    parts, estimator = dd.from_pandas(claims(N), 4), ConditionalWendlandDensity()
    with pytest.raises(ValueError, match="X has 12000 rows, but y has 5"):
        estimator.fit(parts[["age"]], np.arange(5))
    with pytest.raises(ValueError, match=r"In partition \d: X has 3000 rows, but y has \d+"):
        estimator.fit(parts[["age"]], parts["cost"][parts["age"] > 30])
    with pytest.raises(ValueError, match="empty"):
        WendlandDensity().fit(parts[parts["age"] < 0][["age"]])
