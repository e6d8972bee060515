"""Rare classes, narrow peaks and holes, against sums of `score_samples` over dense grids."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.exceptions import ConvergenceWarning

from pymc_csrbf import WendlandNetwork
from tests.network.grids import assert_mean, cells, exact

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DIAGNOSIS = [("ill", "marker"), ("marker", "test")]


def fitted(edges, frame):
    return WendlandNetwork(edges, missing="marginalize", random_state=0).fit(frame)


@pytest.fixture(scope="module")
def patients():
    rng = np.random.default_rng(0)
    ill = np.arange(3000) < 30
    marker = rng.normal(8.0 * ill)
    return pd.DataFrame({"ill": ill, "marker": marker, "test": rng.normal(marker, 0.5)})


def test_a_rare_class_is_found_from_two_steps_below(patients):
    net, rows = fitted(DIAGNOSIS, patients), pd.DataFrame({"test": [8.0] * 50})
    grid, shares, log_total = exact(
        net, {"ill": [False, True], "marker": cells(-10, 20, 3000), "test": [8.0]}
    )
    np.testing.assert_allclose(net.predict_proba(rows, "ill")[True], shares @ grid["ill"], 1e-6)
    holed = rows.assign(ill=None, marker=np.nan)
    np.testing.assert_allclose(net.score_samples(holed), log_total + np.log(0.01), atol=1e-3)
    np.testing.assert_allclose(net.impute(holed)["marker"], shares @ grid["marker"], atol=1e-3)
    assert net.impute(holed, draw=True)["ill"].all()


def test_a_rare_class_keeps_its_share_through_holes(patients):
    holed = patients.astype({"ill": "boolean"})
    holed.loc[np.random.default_rng(1).random(3000) < 0.6, ["ill", "marker"]] = np.nan
    assert fitted(DIAGNOSIS, holed).densities_["ill"][()][True] == pytest.approx(0.01, abs=0.001)


@pytest.fixture(scope="module")
def missing_together():
    rng = np.random.default_rng(3)
    x, shared = rng.normal(size=(2, 2000))
    p, q = 0.8 * x + 0.5 * shared + 0.3 * rng.normal(size=(2, 2000))
    seen = rng.random(2000) < expit(2.5 * x - 1.5)
    return pd.DataFrame({"x": x, "p": np.where(seen, p, np.nan), "q": np.where(seen, q, np.nan)})


@pytest.mark.parametrize("edges", ["learn", [("p", "q"), ("p", "x"), ("q", "x")]])
def test_columns_that_are_missing_together_follow_what_is_seen(missing_together, edges):
    answer = fitted(edges, missing_together).query({"x": -1.5}, n_samples=2000)
    # Least squares on the complete rows has a standard error of 0.09 there.
    assert answer.mean()["p"] == pytest.approx(-1.2, abs=0.2)


def test_a_fit_that_still_drifts_warns(missing_together, monkeypatch):
    monkeypatch.setattr("pymc_csrbf.network.training._MOST_ITERATIONS", 2)
    monkeypatch.setattr(
        "pymc_csrbf.network.training.first_completion", lambda rows, *_: np.nan_to_num(rows, nan=2)
    )
    with pytest.warns(ConvergenceWarning, match="did not converge.*'p', 'q'"):
        fitted("complete", missing_together[["p", "q", "x"]])


@pytest.fixture(scope="module")
def parabola():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    frame = pd.DataFrame({"x": x, "y": x**2 + 0.02 * rng.normal(size=1000)})
    return fitted([("x", "y")], frame), frame[:40]


def test_both_narrow_peaks_count_in_means_and_quantiles(parabola):
    (net, rows), x, levels = parabola, cells(-5, 5, 10_000), [0.1, 0.3, 0.8]
    means, quantiles = net.predict(rows, "x"), net.predict_quantiles(rows, "x", levels)
    for i, y in rows["y"].items():
        shares = exact(net, {"x": x, "y": [y]})[1]
        assert means[i] == pytest.approx(shares @ x, abs=0.01)
        reached = np.interp(quantiles.loc[i], x + 0.0005, shares.cumsum())
        assert reached == pytest.approx(levels, abs=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_random_networks_with_rare_modes_and_narrow_links(seed):
    """k -> a -> b -> c, and a -> c on odd seeds, where only c is known."""
    rng, n = np.random.default_rng(seed), 1200
    k = rng.choice(3, n, p=[0.68, 0.3, 0.02])
    a = rng.normal(np.array([0.0, 1.5, 7.0])[k], 0.7)
    b = rng.normal(a, rng.uniform(0.3, 0.8))
    c = [b, np.abs(b) - 0.3 * a, np.abs(b - 1)][seed] + 0.1 * rng.normal(size=n)
    frame = pd.DataFrame({"k": np.array([*"uvw"])[k], "a": a, "b": b, "c": c})
    net = fitted([*zip("kab", "abc", strict=True), *[("a", "c")] * (seed % 2)], frame)
    axes = {"k": [*"uvw"], "a": cells(-5, 12, 85), "b": cells(-6, 14, 400)}
    for value in (np.median(c), np.median(c[k == 2])):
        grid, shares, log_total = exact(net, axes | {"c": [value]})
        rows = pd.DataFrame({"k": None, "a": np.nan, "b": np.nan, "c": [value] * 30})
        scores = net.score_samples(rows[:5])
        np.testing.assert_allclose(scores, log_total + np.log(0.01), atol=4.5 / np.sqrt(1000))
        # Every row must be near, and not only their average: a lost mode strikes a few.
        for mean in net.predict(rows, "b"):
            assert_mean(mean, grid["b"], shares, 100)
        assert_mean(net.predict_proba(rows, "k")["u"].mean(), grid["k"] == "u", shares, 3000)
        median = net.predict_quantiles(rows[:1], "a", 0.5).iloc[0, 0]
        cdf = np.interp(
            median, axes["a"] + 0.1, pd.Series(shares).groupby(grid["a"]).sum().cumsum()
        )
        assert cdf == pytest.approx(0.5, abs=4.5 * 0.5 / np.sqrt(1000))


def test_more_draws_make_a_mean_below_holes_more_exact(clinic):
    grid, shares, _ = exact(
        clinic, {"sex": ["m"], "weight": cells(-9, 9, 900), "ill": [False, True]}
    )
    found = clinic.predict_proba({"sex": ["m"] * 5}, "ill", n_samples=50_000)[True]
    np.testing.assert_allclose(found, shares @ grid["ill"], atol=4.5 * 0.3 / np.sqrt(50_000))


def test_quantiles_below_known_and_unknown_parents(chain, chain_frame):
    rows, levels = chain_frame[:3], [0.05, 0.5, 0.95]
    direct = chain.densities_["c"][()].at(rows[["b", "a"]]).ppf(np.array(levels)[:, None]).T
    np.testing.assert_array_equal(chain.predict_quantiles(rows, "c", levels), direct)
    found = chain.predict_quantiles({"a": [0.4]}, "c", levels, n_samples=5000).iloc[0]
    grid, shares, _ = exact(chain, {"a": [0.4], "b": cells(0, 8, 200), "c": cells(-5, 5, 1000)})
    assert [shares @ (grid["c"] <= x) for x in found] == pytest.approx(levels, abs=0.025)
    with pytest.raises(ValueError, match="q must be a list of probabilities"):
        chain.predict_quantiles(rows, "c", [50])
