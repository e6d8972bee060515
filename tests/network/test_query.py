"""Queries against quadrature and enumeration of `score_samples`, within 4.5 standard errors."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.datasets import load_wine

from pymc_csrbf import WendlandNetwork
from tests.network.grids import assert_mean, cells, exact

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("evidence", "do"),
    [
        ({"b": 2.5}, {}),
        ({"c": 0.2}, {}),
        ({"c": -1.8}, {}),
        ({"a": 0.3, "c": 0.9}, {}),
        ({"a": 0.9}, {}),
        ({"c": 0.2}, {"b": 1.0}),
        ({"c": -0.5}, {"a": 0.8}),
        ({}, {"b": 2.5}),
    ],
)
def test_continuous_queries_match_quadrature(chain, evidence, do):
    ranges = {"a": (0, 1, 100), "b": (0, 12, 600), "c": (-8, 8, 400)}
    fixed = evidence | do
    axes = {name: [fixed[name]] if name in fixed else cells(*ranges[name]) for name in ranges}
    grid, shares, log_total = exact(chain, axes, do)
    post = chain.query(evidence, do, random_state=0)
    assert 10_000 <= post.ess <= len(post.draws) == 20_000
    for name in ranges.keys() - fixed:
        values, (lower, upper, n) = grid[name].to_numpy(), ranges[name]
        log_total += np.log((upper - lower) / n)
        assert_mean(post.mean()[name], values, shares, post.ess)
        assert_mean(post.std()[name] ** 2, (values - shares @ values) ** 2, shares, post.ess)
        assert_mean(post.probability(name, 0.2, 0.8), abs(values - 0.5) < 0.3, shares, post.ess)
        cdf = np.r_[0, np.cumsum(pd.Series(shares).groupby(values).sum())]
        levels = np.interp(post.quantile([0.1, 0.5])[name], np.linspace(lower, upper, n + 1), cdf)
        assert levels == pytest.approx([0.1, 0.5], abs=4.5 * 0.5 / np.sqrt(post.ess))
    assert post.log_evidence == pytest.approx(log_total, abs=4.5 / np.sqrt(post.ess))
    assert all((post.draws[name] == value).all() for name, value in fixed.items())


@pytest.mark.parametrize("evidence", [{"y": 5.0}, {"y": 0.6, "soil": "peat"}])
def test_mixed_queries_match_quadrature(mixed, evidence):
    axes = {**mixed.categories_, "x": cells(-20, 20, 2000)} | {k: [v] for k, v in evidence.items()}
    grid, shares, _ = exact(mixed, axes)
    post = mixed.query(evidence, random_state=0)
    assert_mean(post.mean()["x"], grid["x"], shares, post.ess)
    assert_mean(post.probabilities("wet").loc[True], grid["wet"], shares, post.ess)
    assert list(post.mean().index) == ["y", "x"]


@pytest.mark.parametrize("seed", range(3))
def test_categorical_queries_match_enumeration(seed):
    rng = np.random.default_rng(seed)
    cells = pd.DataFrame(product("ab", "cde", "fg", "hij"), columns=list("pqrs"))
    frame = cells.sample(300, replace=True, weights=rng.gamma(0.4, size=36), random_state=seed)
    net = WendlandNetwork([("p", "q"), ("p", "r"), ("q", "s"), ("r", "s")]).fit(frame)
    assert exact(net, net.categories_)[2] == pytest.approx(0, abs=1e-12)
    for evidence, do in [({"s": "h"}, {}), ({"s": "j", "r": "f"}, {}), ({"s": "i"}, {"q": "c"})]:
        axes = net.categories_ | {name: [value] for name, value in (evidence | do).items()}
        grid, shares, _ = exact(net, axes, do)
        post = net.query(evidence, do, random_state=seed)
        for name in "pqr":
            for value, estimate in post.probabilities(name).items():
                if name not in evidence | do:
                    assert_mean(estimate, grid[name] == value, shares, post.ess)


@pytest.mark.parametrize(
    "evidence",
    [{"c": (0.5, None)}, {"b": (2.0, 3.0), "c": 0.2}, {"a": (None, 0.1), "c": (-1.0, -0.5)}],
)
def test_ranges_match_quadrature(chain, evidence):
    axes = {"a": (0, 1), "b": (0, 6), "c": (-4, 4)}
    for name, seen in evidence.items():
        if isinstance(seen, tuple):
            axes[name] = [own if x is None else x for x, own in zip(seen, axes[name], strict=True)]
    axes = {name: cells(*ends, 70) for name, ends in axes.items()}
    axes |= {name: [seen] for name, seen in evidence.items() if not isinstance(seen, tuple)}
    grid, shares, log_total = exact(chain, axes)
    post = chain.query(evidence, random_state=0)
    for name in (name for name, points in axes.items() if len(points) > 1):
        assert_mean(post.mean()[name], grid[name], shares, post.ess)
        log_total += np.log(axes[name][1] - axes[name][0])
    assert post.log_evidence == pytest.approx(log_total, abs=4.5 / np.sqrt(post.ess))


def test_a_range_has_its_exact_probability_however_small(chain):
    density = chain.densities_["b"][()].at([0.5])
    for ends in ((1.0, 1.0 + 1e-9), (4.0, None), (None, 0.3)):
        post = chain.query({"a": 0.5, "b": ends}, n_samples=100)
        lower, upper = ends[0] or 0.0, ends[1] or np.inf
        expected = np.log(density.sf(lower) - density.sf(upper))
        expected += chain.densities_["a"][()].logpdf(0.5)
        assert post.log_evidence == pytest.approx(expected, abs=1e-5)
        assert post.draws["b"].between(lower, upper).all()


def test_a_list_of_categories_matches_enumeration(mixed):
    axes = {"soil": ["peat", "sand"], "wet": [False, True], "x": cells(-20, 20, 2000), "y": [4.0]}
    grid, shares, log_total = exact(mixed, axes)
    post = mixed.query({"soil": ["peat", "sand"], "y": 4.0}, random_state=0)
    assert post.probabilities("soil")["clay"] == 0
    assert_mean(post.probabilities("soil")["peat"], grid["soil"] == "peat", shares, post.ess)
    assert_mean(post.mean()["x"], grid["x"], shares, post.ess)
    assert post.log_evidence == pytest.approx(log_total + np.log(0.02), abs=0.04)


def test_a_diagnosis_informs_the_measurement_above_it(clinic):
    grid, shares, _ = exact(clinic, {"sex": ["f", "m"], "weight": cells(-9, 9, 900), "ill": [True]})
    post = clinic.query({"ill": True}, random_state=0)
    assert_mean(post.mean()["weight"], grid["weight"], shares, post.ess)
    assert_mean(post.probabilities("sex")["m"], grid["sex"] == "m", shares, post.ess)
    forced = clinic.query(do={"ill": True}).mean()["weight"]
    assert forced == pytest.approx(0.5, abs=0.1) and post.mean()["weight"] > forced + 0.4


@pytest.mark.parametrize("edges", ["learn", "complete"])
def test_draws_have_the_spread_of_few_rows_in_many_columns(edges):
    frame = load_wine(as_frame=True).data.iloc[:, :8]
    draws = WendlandNetwork(edges, random_state=0).fit(frame).sample(50_000)
    np.testing.assert_allclose(draws.std(), frame.std(), rtol=0.2)


def test_networks_that_share_a_seed_draw_independently(chain_frame):
    a, b = (WendlandNetwork(random_state=0).fit(chain_frame[[x]]).sample(5000)[x] for x in "ab")
    assert abs(a.corr(b)) < 4.5 / np.sqrt(5000)


def test_draws_follow_each_node_and_interventions_leave_ancestors_alone(chain):
    draws = chain.sample(4000, do={"b": 2.0}, random_state=0)
    densities = {name: cases[()] for name, cases in chain.densities_.items()}
    assert stats.kstest(draws["a"], densities["a"].cdf).pvalue > 1e-3
    levels = densities["c"].at(draws[["a", "b"]]).cdf(draws["c"])
    assert stats.kstest(levels, "uniform").pvalue > 1e-3


def test_draws_are_seeded_shuffled_and_of_the_columns_types(mixed, mixed_frame):
    draws = mixed.sample(1000)
    pd.testing.assert_frame_equal(draws, mixed.sample(1000))
    assert not draws.equals(mixed.sample(1000, random_state=1))
    assert list(draws) == list(mixed_frame) and draws["wet"].dtype == bool
    assert {"clay", "sand"} <= set(draws["soil"][:50]) and np.isfinite(mixed.score(draws))
    post = mixed.query(mixed_frame.iloc[0][["y"]], n_samples=2000)
    assert abs(post.draws["x"].autocorr()) < 0.1


def test_sharp_evidence_with_several_hidden_nodes_adapts():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(500, 3)), columns=list("abc"))
    for name in "abc":
        frame[name.upper()] = frame[name] + 0.02 * rng.normal(size=500)
    net = WendlandNetwork([(name, name.upper()) for name in "abc"], random_state=0).fit(frame)
    evidence = {"A": 1.5, "B": -2.0, "C": 0.5}
    post = net.query(evidence, n_samples=4000, max_samples=100_000)
    assert post.ess >= 2000
    axes = {name: [0.0] for name in "bcBC"} | {"a": cells(-15, 15, 30_000), "A": [1.5]}
    grid, shares, _ = exact(net, axes)
    assert_mean(post.mean()["a"], grid["a"], shares, post.ess)


def test_evidence_with_two_explanations_keeps_both():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 600)
    frame = pd.DataFrame({"x": x, "y": np.abs(x) + 0.05 * rng.normal(size=600)})
    net = WendlandNetwork([("x", "y")], bounds={"x": (-2, 2)}, random_state=0).fit(frame)
    grid, shares, _ = exact(net, {"x": cells(-2, 2, 4000), "y": [1.5]})
    post = net.query({"y": 1.5}, n_samples=5000)
    assert 0.3 < post.probability("x", upper=0) < 0.7
    assert_mean(post.probability("x", upper=0), grid["x"] < 0, shares, post.ess)


def test_evidence_far_in_a_tail_is_right_and_warns(chain):
    with pytest.warns(UserWarning, match="'b' = 25 lies far beyond.*effective sample size"):
        post = chain.query({"b": 25.0}, n_samples=5000)
    grid, shares, _ = exact(chain, {"a": cells(0, 1, 5000), "b": [25.0], "c": [0.0]}, do="c")
    assert_mean(post.mean()["a"], grid["a"], shares, post.ess)
    with pytest.warns(UserWarning, match="extrapolates"):
        chain.sample(do={"b": 25.0})


def test_a_spent_budget_warns_with_the_effective_sample_size(chain):
    with pytest.warns(UserWarning, match="max_samples=500") as caught:
        post = chain.query({"c": -1.8}, max_samples=500)
    assert post.ess < 500 and f"is {post.ess:.0f} of" in str(caught[0].message)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"evidence": {"y": -1.0}}, "'y' to -1.0, which is impossible"),
        ({"evidence": {"x": 1e30}, "max_samples": 20_000}, "evidence on 'x' is impossible"),
        ({"evidence": {"x": 1e30, "wet": True, "soil": "clay"}}, "is impossible"),
        ({"evidence": {"soil": "silt"}}, "'silt', an unseen category"),
        ({"evidence": {"x": np.nan}}, "one finite number"),
        ({"evidence": {"x": [1, 2]}}, "one finite number"),
        ({"evidence": {"x": np.zeros(999)}}, r"an array of shape \(999,\), but"),
        ({"evidence": {"x": (2, 1)}}, r"'x' to the range \(2, 1\), which is empty"),
        ({"evidence": {"x": (1, 1)}}, "which is empty"),
        ({"evidence": {"x": (1, 2, 3)}}, "a range is two numbers"),
        ({"evidence": {"x": (1e30, None)}, "max_samples": 9000}, "evidence on 'x' is impossible"),
        ({"evidence": {"y": (-2, -1)}}, "'y' to the range .* impossible"),
        ({"evidence": {"soil": []}}, "'soil' an empty list"),
        ({"evidence": {"soil": ["clay", "silt"]}}, "'silt', an unseen category"),
        ({"do": {"x": (1, 2)}}, "one finite number"),
        ({"evidence": {"x": "high"}}, "one finite number"),
        ({"evidence": {"z": 1}}, "evidence names the unknown column 'z'"),
        ({"do": {"z": 1}}, "do names the unknown column 'z'"),
        ({"do": {"y": -1}}, "impossible"),
        ({"do": {"x": 1e30}}, "Cannot draw column 'y'"),
        ({"evidence": {"x": 1}, "do": {"x": 1}}, "'x' is in both"),
        ({"n_samples": 0}, "n_samples must be a positive integer"),
    ],
)
def test_bad_questions_are_named(mixed, arguments, message):
    with pytest.raises(ValueError, match=message):
        mixed.query(**arguments)


def test_probabilities_of_the_wrong_kind_point_to_the_right_method(mixed):
    post = mixed.query(n_samples=10)
    assert post.ess == 10 and post.log_evidence == 0
    with pytest.raises(ValueError, match="use probabilities"):
        post.probability("soil", 0, 1)
    with pytest.raises(ValueError, match=r"use probability\("):
        post.probabilities("x")
