from collections import Counter
from itertools import permutations

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from pymc_csrbf import WendlandNetwork
from pymc_csrbf.network.fitting import NodeFitter


@pytest.fixture(scope="module")
def collider():
    """a -> c <- b and c -> d, where neither a nor b is correlated with c; e stands alone."""
    rng = np.random.default_rng(0)
    a, b, e = rng.uniform(-2, 2, size=(3, 500))
    c = 2 * np.abs(a) + b**2 + 0.5 * rng.normal(size=500)
    return pd.DataFrame({"d": c + rng.gamma(2, size=500), "c": c, "e": e, "b": b, "a": a})


def test_learns_edges_that_correlation_cannot_see_and_fits_no_node_twice(collider, monkeypatch):
    fits, original = Counter(), NodeFitter.fit

    def counting(self, rows, weights, column, parents):
        fits[column, frozenset(parents)] += 1
        return original(self, rows, weights, column, parents)

    monkeypatch.setattr(NodeFitter, "fit", counting)
    net = WendlandNetwork("learn", random_state=0).fit(collider)
    assert set(net.graph_.edges) == {("a", "c"), ("b", "c"), ("c", "d")}
    assert set(fits.values()) == {1}
    refitted = WendlandNetwork(net.graph_, random_state=0).fit(collider)
    assert refitted.score(collider) == net.score(collider)


def test_an_edge_that_changes_only_the_spread():
    rng = np.random.default_rng(0)
    x = rng.uniform(0.2, 2, 400)
    net = WendlandNetwork(random_state=0).fit({"x": x, "y": x * rng.normal(size=400)})
    assert net.graph_.number_of_edges() == 1


def test_independent_columns_get_no_edges():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.gamma(3, size=(300, 4))).assign(k=rng.choice(["u", "v"], 300))
    assert not WendlandNetwork(random_state=0).fit(frame).graph_.edges


@pytest.mark.parametrize("seed", range(4))
def test_constraints_hold(collider, seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(collider.columns).tolist()
    required, limit = [tuple(order[:2]), tuple(order[1:3])], 1 + seed % 2
    forbidden = [edge for edge in [("c", "d"), ("d", "c"), ("a", "c")] if edge not in required]
    net = WendlandNetwork(
        required_edges=required, forbidden_edges=forbidden, max_parents=limit, random_state=seed
    )
    graph = net.fit(collider[:150]).graph_
    assert nx.is_directed_acyclic_graph(graph) and set(required) <= set(graph.edges)
    assert not set(forbidden) & set(graph.edges)
    assert max(count for _, count in graph.in_degree) <= limit


def test_categorical_columns_are_learned_as_parents_and_children(capsys):
    rng = np.random.default_rng(0)
    sex, (age, noise, luck) = rng.choice(["f", "m"], 800), rng.normal(size=(3, 800))
    weight = (sex == "m") + age + noise
    ill = rng.logistic(size=800) < 1.5 * (weight + luck)
    frame = {"ill": ill, "weight": weight, "luck": luck, "sex": sex, "age": age}
    net = WendlandNetwork(verbose=1, random_state=0).fit(frame)
    expected = {("sex", "weight"), ("age", "weight"), ("weight", "ill"), ("luck", "ill")}
    assert set(net.graph_.edges) == expected
    assert "Fitting the nodes" in capsys.readouterr().out


def test_one_column_is_silent(collider, capsys):
    assert WendlandNetwork().fit(collider[["d"]]).parents_ == {"d": []}
    assert capsys.readouterr().out == ""


def test_a_product_of_two_categories_is_their_child():
    p, q = np.random.default_rng(0).integers(4, size=(2, 3000))
    frame = pd.DataFrame({"P": p, "Q": q, "U": p * q})
    for order in permutations(frame):
        net = WendlandNetwork(categorical=order, random_state=0).fit(frame[list(order)])
        assert set(net.graph_.edges) == {("P", "U"), ("Q", "U")}


def test_holes_neither_hide_edges_nor_add_them(collider):
    holed = collider.mask(np.random.default_rng(1).random(collider.shape) < 0.15)
    net = WendlandNetwork(missing="marginalize", random_state=0).fit(holed)
    assert {*map(frozenset, net.graph_.edges)} == {*map(frozenset, ["ac", "bc", "cd"])}


def test_logging_skewed_columns_changes_no_edge(collider):
    skewed = np.exp(collider[:200] / collider.std()).assign(e=lambda f: f.e * (f.d > f.d.median()))
    logged = skewed.assign(c=np.log(skewed.c), a=np.log10(skewed.a), e=np.log1p(skewed.e))
    first, second = (
        set(WendlandNetwork(atoms={"e": [0]}, random_state=0).fit(frame).graph_.edges)
        for frame in (skewed, logged)
    )
    assert first == second and len(first) >= 3


def test_rows_of_little_weight_make_no_edge():
    rng = np.random.default_rng(0)
    x, linked = rng.normal(size=600), np.arange(600) < 300
    frame = {"x": x, "y": rng.normal(x * linked), "k": rng.logistic(size=600) < 3 * x * linked}
    for weights, count in ((np.where(linked, 1, 0.01), 2), (np.where(linked, 0.01, 1), 0)):
        net = WendlandNetwork(random_state=0).fit(frame, sample_weight=weights)
        assert net.graph_.number_of_edges() == count
