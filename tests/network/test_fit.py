import pickle
import subprocess
import sys
from itertools import product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import simpson
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV

from pymc_csrbf import WendlandNetwork


def test_complete_network_has_mass_one_on_its_box_and_none_outside():
    rng = np.random.default_rng(0)
    u = rng.random(400)
    frame = pd.DataFrame({"u": u, "v": 2 * rng.beta(1 + 2 * u, 1)})
    net = WendlandNetwork("complete", bounds={"u": (0, 1), "v": (0, 2)}, random_state=0).fit(frame)
    u, v = np.linspace(0, 1, 101), np.linspace(0, 2, 401)
    grid = pd.DataFrame(product(u, v), columns=["u", "v"])
    density = np.exp(net.score_samples(grid)).reshape(101, 401)
    assert simpson(simpson(density, x=v), x=u) == pytest.approx(1, abs=1e-5)
    assert density.min() > 0
    outside = pd.DataFrame({"u": [-1e-9, 0.5, 0.5], "v": [1, 2 + 1e-9, 1]})
    assert np.isneginf(net.score_samples(outside)).tolist() == [True, True, False]
    draws = net.sample(5000)
    assert draws["u"].between(0, 1).all() and draws["v"].between(0, 2).all()


def test_score_is_close_to_the_true_density(chain, chain_frame):
    a, b, c = chain_frame.to_numpy().T
    truth = (
        stats.beta(2, 2).logpdf(a)
        + stats.gamma(8, scale=(0.5 + 2 * a) / 8).logpdf(b)
        + stats.norm(np.sin(b) - a, 0.3).logpdf(c)
    )
    assert chain.score(chain_frame) == pytest.approx(truth.mean(), abs=0.1)


def test_scores_add_up_the_public_densities(mixed, mixed_frame):
    row, parts = mixed_frame.iloc[100], mixed.densities_
    assert mixed.parents_["x"] == ["wet", "soil"]
    expected = {
        "y": parts["y"][(row.wet,)].at([row.x]).logpdf(row.y),
        "soil": np.log(parts["soil"][()][row.soil]),
        "wet": np.log(parts["wet"][(row.soil,)].loc[row.wet]),
        "x": parts["x"][row.wet, row.soil].logpdf(row.x),
    }
    assert mixed.score_nodes(mixed_frame).loc[100].to_dict() == pytest.approx(expected)
    assert mixed.score_samples(mixed_frame)[100] == pytest.approx(sum(expected.values()))


def test_rare_and_unseen_combinations_fall_back_on_the_other_parent(separate):
    cases = separate.densities_["x"]
    assert () not in cases and (True, "peat") not in cases
    rows = pd.DataFrame({"soil": "peat", "wet": [True, False], "x": 1.0, "y": 1.0})
    expected = [cases[(True,)].logpdf(1.0), cases[(False,)].logpdf(1.0)]
    assert separate.score_nodes(rows)["x"].tolist() == pytest.approx(expected)
    assert np.isfinite(separate.score_samples(rows)).all()


def test_categorical_tables_follow_the_counts(mixed, mixed_frame):
    counted = mixed_frame.groupby("soil")["wet"].mean()
    for soil in ("clay", "sand"):
        assert mixed.densities_["wet"][(soil,)].loc[True] == pytest.approx(counted[soil], abs=0.005)


def test_a_column_that_is_constant_within_a_category():
    rng = np.random.default_rng(0)
    arm = np.repeat(["control", "treated"], 60)
    dose = (arm == "treated") * rng.uniform(1, 2, 120)
    frame = pd.DataFrame({"arm": arm, "dose": dose, "effect": rng.normal(dose)})
    with pytest.warns(UserWarning, match="Node 'dose'.*hurdle") as caught:
        net = WendlandNetwork("complete", random_state=0).fit(frame)
    assert any("all 60 rows" in str(one.message) for one in caught)
    assert np.isfinite(net.score_samples(frame)).all()


def test_integer_codes_and_categories_without_rows():
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(size=60), "k": [3, 7] * 30})
    net = WendlandNetwork("complete", categorical={"k": [7, 3, 5]}, random_state=0).fit(frame)
    assert net.categories_ == {"k": [7, 3, 5]} and list(net.graph_.edges) == [("k", "x")]
    assert np.isfinite(net.score(frame.assign(k=5)))
    assert net.sample(5)["k"].dtype == np.int64
    listed = WendlandNetwork([], categorical=["k"]).fit(frame)
    assert listed.categories_ == {"k": [3, 7]}


def test_every_kind_of_table_and_graph_gives_the_same_fit(mixed, mixed_frame):
    polars = pytest.importorskip("polars")
    expected, lists = mixed.score_samples(mixed_frame), mixed_frame.to_dict("list")
    twin = clone(mixed).set_params(edges=nx.DiGraph(mixed.edges[::-1]))
    tables = lists, polars.DataFrame(lists), mixed_frame.convert_dtypes()
    for table in (*tables, mixed_frame.astype({"soil": "category", "x": object})):
        np.testing.assert_array_equal(mixed.score_samples(table), expected)
        np.testing.assert_array_equal(twin.fit(table).score_samples(mixed_frame), expected)
    shuffled = mixed_frame.iloc[:, ::-1].assign(extra="ignored")
    np.testing.assert_array_equal(mixed.score_samples(shuffled), expected)


def test_arrays_have_numbered_columns_and_nodes_need_no_edges(chain_frame):
    rows = chain_frame.to_numpy()[:100]
    net = WendlandNetwork([(0, 1)], bounds={0: (0, 1)}, random_state=0).fit(rows)
    assert net.parents_ == {0: [], 1: [0], 2: []}
    assert net.sample(3, do={0: 0.5})[0].tolist() == [0.5] * 3


def test_grid_search_and_pickle(chain_frame):
    grid = {"edges": [[], [("a", "b")]]}
    search = GridSearchCV(WendlandNetwork(random_state=0), grid, cv=2).fit(chain_frame[["a", "b"]])
    assert search.best_params_ == {"edges": [("a", "b")]}
    copy = pickle.loads(pickle.dumps(search.best_estimator_))
    assert copy.score(chain_frame) == search.score(chain_frame)


def test_estimator_settings_reach_the_nodes_and_warnings_name_them(chain_frame):
    net = WendlandNetwork([], estimator_params={"max_components": 1, "cover": False})
    with pytest.warns(ConvergenceWarning, match="Node 'b'.*max_components"):
        net.fit(chain_frame[["b"]])
    assert len(net.densities_["b"][()].center) == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"edges": [("x", "y"), ("y", "x")]}, "cycle: '[xy]' -> '[xy]' -> '[xy]'"),
        ({"edges": [("x", "x")]}, "cycle: 'x' -> 'x'"),
        ({"edges": [("soill", "x")]}, "unknown column 'soill'. Did you mean 'soil'"),
        ({"edges": nx.empty_graph(["lost"], nx.DiGraph)}, "unknown column 'lost'"),
        ({"edges": nx.Graph([("x", "y")])}, "directed"),
        ({"edges": ("x", "y")}, "pairs; got 'x'"),
        ({"edges": iter([("x", "y")])}, "edges is an iterator"),
        ({"edges": "lern"}, "got 'lern'"),
        ({"bounds": {"z": (0, 1)}}, "bounds names the unknown column 'z'"),
        ({"bounds": {"soil": (0, 1)}}, "'soil', which is categorical"),
        ({"bounds": {"x": (1, 0)}}, "'x'.*lower must be below upper"),
        ({"bounds": {"x": (0, None)}}, "'x' is outside bounds.* in rows"),
        ({"bounds": (0, 1)}, "'bounds' parameter"),
        ({"categorical": ["z"]}, "unknown column 'z'"),
        ({"categorical": {"soil": ["clay", "sand"]}}, "unseen category 'peat'"),
        ({"categorical": {"wet": [True, False, True]}}, "twice"),
        ({"edges": [], "required_edges": [("x", "y")]}, 'need edges="learn"'),
        ({"required_edges": [("x", "y"), ("y", "x")]}, "required_edges has a cycle"),
        ({"required_edges": [("x", "y")], "forbidden_edges": [("x", "y")]}, "both required and"),
        ({"required_edges": [("x", "y")], "max_parents": 0}, "'y' 1 parent"),
        ({"forbidden_edges": [("x", "z")]}, "forbidden_edges names the unknown column 'z'"),
        ({"estimator_params": {"bounds": (0, 1)}}, "to the network itself"),
        ({"estimator_params": {"ensembel": True}}, "ensembel"),
        ({"edges": [], "estimator_params": {"n_components": 900}}, "Cannot fit column 'y'"),
    ],
)
def test_bad_settings_are_named(mixed_frame, settings, message):
    with pytest.raises(ValueError, match=message):
        WendlandNetwork(**settings).fit(mixed_frame)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.assign(x=f.x.mask(f.index == 7)), "'x' is NaN or missing in row 7"),
        (lambda f: f.assign(x=f.x.mask(f.index == 7, np.inf)), "'x' is inf in row 7"),
        (lambda f: f.assign(soil=f.soil.mask(f.index == 7)), "'soil' is NaN or missing in row 7"),
        (lambda f: f.assign(x=f.x.astype(object).mask(f.index == 7, "?")), "'x' is not numeric"),
        (lambda f: f.assign(x=pd.Timestamp(0)), "'x' (is constant: it is 1970|holds dates)"),
        (lambda f: f.rename(columns={"y": "x"}), "more than one column named 'x'"),
        (lambda f: f[:0], "empty"),
    ],
)
def test_bad_rows_are_named_and_leave_the_fit_whole(mixed, mixed_frame, spoil, message):
    net = pickle.loads(pickle.dumps(mixed))
    for method in (net.fit, net.score_samples):
        with pytest.raises(ValueError, match=message):
            method(spoil(mixed_frame))
    assert net.score(mixed_frame) == mixed.score(mixed_frame)


def test_rows_that_do_not_match_the_fit(mixed, mixed_frame):
    with pytest.raises(ValueError, match="'soil' has the unseen category 'silt' in rows 0, 1"):
        mixed.score_samples(mixed_frame.assign(soil="silt"))
    with pytest.raises(ValueError, match=r"lacks.*'wet'"):
        mixed.score_samples(mixed_frame.drop(columns="wet"))
    with pytest.raises(ValueError, match="'x' is constant"):
        clone(mixed).fit(mixed_frame.assign(x=1.0))
    with pytest.warns(UserWarning, match="'id' is read as categorical"):
        WendlandNetwork([]).fit({"id": [f"no. {i}" for i in range(30)]})


def test_limits_are_refused_before_any_node_is_fitted(monkeypatch):
    monkeypatch.delattr("pymc_csrbf.network.fitting.NodeFitter.fit")
    rows = np.random.default_rng(0).normal(size=(1001, 501))
    with pytest.raises(ValueError, match="is 501, past the limit of 500 columns in a network"):
        WendlandNetwork().fit(rows)
    with pytest.raises(ValueError, match="column 119 and its parents is 120, past the limit"):
        WendlandNetwork("complete").fit(rows[:, :120])
    with pytest.raises(ValueError, match="column 1 is 1,001, past the limit of 1,000 categories"):
        WendlandNetwork([(0, 1)], categorical=[1]).fit(rows[:, :2])


def test_unfitted_network():
    net = WendlandNetwork()
    for method in (net.sample, net.query, net.plot, lambda: net.score_samples({"a": [1]})):
        with pytest.raises(NotFittedError):
            method()


def test_networks_and_files_do_not_import_pymc_or_matplotlib():
    code = (
        "import sys; from pymc_csrbf import WendlandNetwork, load;"
        "assert not {'pymc', 'pytensor', 'arviz', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
