"""A network reads tables as they are meant, and gives their types back."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import pymc_csrbf as csrbf

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
GRADES = ["poor", "fair", "good", "fine"]


@pytest.fixture(scope="module")
def orders():
    rng = np.random.default_rng(0)
    days, code = rng.integers(400, size=400), rng.integers(4, size=400)
    return pd.DataFrame(
        {
            "day": pd.Timestamp("2024-01-01") + pd.to_timedelta(days, unit="D"),
            "grade": pd.Categorical.from_codes(code, GRADES, ordered=True),
            "stars": code + 1,
            "items": rng.poisson(1 + code).astype("int16"),
            "price": rng.normal(500 + days + 50 * code, 30).round().astype(int),
            "serial": 10**12 + rng.binomial(20, 0.5, 400),
        }
    )


@pytest.fixture(scope="module")
def shop(orders):
    return csrbf.WendlandNetwork(
        [("day", "price"), ("grade", "price"), ("grade", "items")],
        bounds={"items": (0, None)},
        step={"items": 1, "serial": 1},
        categorical=["stars"],
        missing="marginalize",
        random_state=0,
    ).fit(orders)


def test_types_come_back(shop, orders, tmp_path):
    csrbf.save(shop, tmp_path / "net.json")
    for net in (shop, csrbf.load(tmp_path / "net.json"), pickle.loads(pickle.dumps(shop))):
        assert net.sample(5).dtypes.equals(orders.dtypes)
    assert shop.counterfactual(orders, {"grade": "fine"}).dtypes.equals(orders.dtypes)
    assert shop.sample(2, do={"price": 700.5})["price"].tolist() == [700.5] * 2
    assert (shop.predict(orders, "day") - orders["day"]).abs().mean() < pd.Timedelta(days=30)
    assert shop.predict_quantiles(orders[:2], "day", 0.5)[0.5].dtype == orders["day"].dtype
    holed = orders.assign(day=orders["day"].mask(orders.index < 9))
    assert shop.impute(holed).dtypes.equals(orders.dtypes) and shop.impute(holed).notna().all(
        axis=None
    )
    late = shop.query({"day": ("2024-12-01", None)}, n_samples=500)
    assert late.probability("day", upper="2024-11-30") == 0 and late.mean()["price"] > 900
    assert late.mean()["day"] > pd.Timestamp("2024-12-01") and late.std()["day"].days < 40


def test_ranges_include_their_ends_and_all_between(shop):
    for name, ends, inside in [
        ("grade", ("poor", "good"), GRADES[:3]),
        ("grade", ("good", None), GRADES[2:]),
        ("stars", (1, 4), [1, 2, 3, 4]),
        ("stars", [1, 4], [1, 4]),
        ("serial", (10**12 + 9, 10**12 + 11), 10**12 + np.arange(9, 12)),
    ]:
        assert set(shop.query({name: ends}, n_samples=500).draws[name]) == set(inside)
    answer = shop.query(n_samples=2000)
    assert answer.probability("items", 0, 0) == (answer.draws["items"] == 0).mean() > 0.05
    assert (
        answer.probability("grade", "fair", "good")
        == answer.draws["grade"].isin(GRADES[1:3]).mean()
    )
    with pytest.raises(ValueError, match="empty list or range"):
        shop.query({"grade": ("good", "poor")})


def test_parents_and_headers_are_read_by_name(chain, chain_frame):
    density, rows = chain.densities_["c"][()], chain_frame[:5]
    expected = density.at(rows[["a", "b"]].to_numpy()).mean()
    np.testing.assert_array_equal(density.at(rows[["b", "a"]]).mean(), expected)
    assert density.at({"b": rows["b"][0], "a": rows["a"][0]}).mean() == pytest.approx(expected[0])
    assert chain.predict(rows.iloc[0][["b", "a"]], "c").tolist() == pytest.approx(expected[:1])
    for header in (" b", "B"):
        with pytest.warns(UserWarning, match=f"(?s)(?=.*'{header}').*'b'"):
            chain.predict(rows.rename(columns={"b": header}), "c")


def test_an_unseen_category_is_averaged_over(mixed, mixed_frame):
    net, rows = pickle.loads(pickle.dumps(mixed)).set_params(unseen="average"), mixed_frame[:9]
    each = [np.exp(net.score_samples(rows.assign(soil=x))) for x in net.categories_["soil"]]
    new = rows.assign(soil="silt")
    np.testing.assert_allclose(net.score_samples(new), np.log(np.sum(each, axis=0)))
    np.testing.assert_allclose(net.predict(new, "x"), net.predict(rows.drop(columns="soil"), "x"))
    assert net.query({"soil": "silt"}, n_samples=9).log_evidence == 0
    with pytest.raises(ValueError, match="unseen category"):
        net.sample(do={"soil": "silt"})


def test_calls_with_other_inputs_draw_independently(chain):
    first, second = (chain.sample(2000, do={"a": a})["b"] for a in (0.5, 0.501))
    assert abs(first.corr(second)) < 4.5 / np.sqrt(2000)
    rows = [pd.DataFrame({"a": [a] * 2000, "b": np.nan}) for a in (0.5, 0.501)]
    first, second = (chain.impute(one, draw=True)["b"] for one in rows)
    assert abs(first.corr(second)) < 4.5 / np.sqrt(2000)


def test_a_weight_counts_as_that_many_rows(mixed, mixed_frame):
    frame, weights = mixed_frame[:200], np.random.default_rng(0).integers(4, size=200)
    frame = frame.assign(y=frame["y"].where(weights > 0, -1.0))
    weighted = clone(mixed).fit(frame, sample_weight=weights)
    copies = frame.loc[frame.index.repeat(weights)]
    repeated = clone(mixed).fit(copies)
    np.testing.assert_allclose(
        weighted.score_nodes(copies), repeated.score_nodes(copies), atol=0.01
    )
    assert weighted.score(frame, sample_weight=weights) == pytest.approx(weighted.score(copies))


def test_fits_in_threads_leave_the_warning_filters(chain_frame):
    filters, show = list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: csrbf.WendlandNetwork().fit(chain_frame[:100]), range(4)))
    assert warnings.filters == filters and warnings.showwarning is show
