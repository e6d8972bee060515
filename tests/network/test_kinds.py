"""Atoms, grids, scales and shared categories, in every use of a network."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit

import pymc_csrbf as csrbf
from pymc_csrbf.network.labels import SharedCases
from tests.network.grids import assert_mean, cells, encoded

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def frame():
    """Rain with dry days, a count below it, and a measurement below both."""
    rng = np.random.default_rng(0)
    coast = rng.random(900) < 0.5
    wet = rng.random(900) < np.where(coast, 0.7, 0.3)
    rain = wet * np.where(coast, rng.gamma(2, 1, 900), rng.uniform(4, 5, 900))
    snails = rng.poisson(0.5 + rain)
    damage = rng.normal(0.5 * snails - 0.3 * rain, 0.5)
    return pd.DataFrame({"coast": coast, "rain": rain, "snails": snails, "damage": damage})


def garden(**settings):
    edges = [("coast", "rain"), ("rain", "snails"), ("rain", "damage"), ("snails", "damage")]
    kinds = {"atoms": {"rain": [0]}, "step": {"snails": 1}, "missing": "marginalize"}
    bounds = dict.fromkeys(["rain", "snails"], (0, None))
    return csrbf.WendlandNetwork(edges, bounds=bounds, random_state=0, **kinds, **settings)


@pytest.fixture(scope="module", params=[None, {"warp": "auto", "kernel": "C4"}], ids=str)
def net(request, frame):
    return garden(estimator_params=request.param).fit(frame)


def summed(net, **fixed):
    """Return a grid over the free nodes, its points' shares, and the log of their total."""
    axes = {"coast": [False, True], "rain": np.r_[0, cells(0, 20, 400)], "snails": np.arange(30)}
    axes |= {name: np.atleast_1d(values) for name, values in fixed.items()}
    grid = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
    widths = np.where((grid["rain"] > 0) & (len(axes["rain"]) > 1), 0.05, 1.0)
    mass = np.exp(net.score_samples(grid)) * widths
    return grid, mass / mass.sum(), np.log(mass.sum())


def test_draws_have_the_frequencies_of_the_data(net, frame):
    draws = net.sample(20_000)
    dry = [(one["rain"] == 0).groupby(one["coast"]).mean() for one in (draws, frame)]
    np.testing.assert_allclose(*dry, atol=0.03)
    assert not (draws["snails"] % 1).any() and draws["snails"].min() == 0
    counts = [np.bincount(one["snails"].astype(int))[:6] / len(one) for one in (draws, frame)]
    np.testing.assert_allclose(*counts, atol=0.04)


def test_queries_sum_over_atoms_and_grids(net):
    everything = np.r_[0, cells(0, 20, 400)]
    for evidence, fixed in [
        ({}, {}),
        ({"snails": (1.5, 4)}, {"snails": [2, 3, 4]}),
        ({"rain": (0, 1)}, {"rain": everything[:21]}),
        ({"rain": (1e-9, None), "snails": 0}, {"rain": everything[1:], "snails": 0}),
    ]:
        grid, shares, log_total = summed(net, damage=0.8, **fixed)
        post = net.query({"damage": 0.8, **evidence}, n_samples=4000, random_state=0)
        assert post.log_evidence == pytest.approx(log_total, abs=4.5 / np.sqrt(post.ess))
        assert_mean(post.probabilities("coast").loc[True], grid["coast"], shares, post.ess)
        assert_mean((post.draws["rain"] == 0).mean(), grid["rain"] == 0, shares, post.ess)
        for name in ("rain", "snails"):
            assert_mean(post.mean()[name], grid[name], shares, post.ess)
    with pytest.raises(ValueError, match=r"'snails' to the range .* empty"):
        net.query({"snails": (1.2, 1.8)})
    with pytest.raises(ValueError, match="off the grid"):
        net.query({"snails": 1.5})


@pytest.mark.parametrize("target", ["rain", "snails"])
def test_one_unknown_atom_or_count_is_exact(net, frame, target):
    rows = frame[:4].assign(**{target: np.nan})
    means, scores = net.predict(rows, target), net.score_samples(rows)
    for i, row in enumerate(rows.drop(columns=target).to_dict("records")):
        grid, shares, log_total = summed(net, **row)
        assert means[i] == pytest.approx(shares @ grid[target], abs=2e-3)
        assert scores[i] == pytest.approx(log_total, abs=2e-3)


def test_files_and_pymc_give_the_same_scores(net, frame, tmp_path, uncompiled):
    csrbf.save(net, tmp_path / "net.json")
    copy, rows = csrbf.load(tmp_path / "net.json"), frame[:30]
    np.testing.assert_array_equal(copy.score_samples(rows), net.score_samples(rows))
    assert copy.sample(5).equals(net.sample(5)) and copy.get_params() == net.get_params()
    assert () not in copy._nodes[1].cases
    model = pm.observe(copy.to_pymc(size=30), encoded(copy, rows))
    np.testing.assert_allclose(sum(model.compile_logp(sum=False)({})), net.score_samples(rows))


@pytest.mark.slow
@pytest.mark.one_stack
def test_pymc_samples_a_hidden_atom(frame):
    net = garden().fit(frame)
    model = pm.observe(net.to_pymc(), {"snails": 1, "damage": 0.3})
    draws = pm.sample(2000, tune=200, chains=1, model=model, progressbar=False, random_seed=0)
    grid, shares, _ = summed(net, snails=1, damage=0.3)
    assert_mean(float((draws.posterior["rain"] == 0).mean()), grid["rain"] == 0, shares, 300)
    assert_mean(float(draws.posterior["coast"].mean()), grid["coast"], shares, 300)


def test_estimator_settings_reach_every_node(frame):
    net = garden(estimator_params={"kernel": "C4"}).fit(frame[:200])
    assert net.densities_["damage"][()].kernel.name == "C4"


def test_holes_in_every_kind_of_column(frame):
    holes = np.random.default_rng(0).random(frame.shape) < 0.2
    holed = frame.astype({"coast": "boolean"}).mask(holes)[:500]
    net = garden().fit(holed)
    assert net.score(frame[500:]) > garden().fit(frame[:500]).score(frame[500:]) - 0.15
    drawn = net.impute(holed, draw=True)
    assert np.isfinite(net.score_samples(drawn)).all()
    dry = [(one["rain"][:500][holes[:500, 1]] == 0).mean() for one in (drawn, frame)]
    assert dry[0] == pytest.approx(dry[1], abs=0.1)


def test_many_categories_share_strength(tmp_path, uncompiled):
    rng = np.random.default_rng(0)
    codes, effects = rng.integers(6, size=(3, 2000)), rng.normal(size=(3, 6))
    frame = pd.DataFrame(np.array([*"uvwxyz"])[codes.T], columns=[*"pqr"])
    frame["x"] = rng.normal(size=2000)
    mean = np.take_along_axis(effects, codes, axis=1).sum(axis=0) + frame["x"]
    frame["y"] = rng.normal(mean, 0.5)
    frame["k"] = rng.random(2000) < expit(frame["x"] + effects[0, codes[0]])
    edges = [*((parent, "y") for parent in "pqrx"), ("x", "k"), ("p", "k")]
    csrbf.save(csrbf.WendlandNetwork(edges, random_state=0).fit(frame[:800]), tmp_path / "net.json")
    net, new = csrbf.load(tmp_path / "net.json"), frame[800:]
    scores = net.score_nodes(new)["y"]
    assert scores.mean() > stats.norm(mean, 0.5).logpdf(frame["y"])[800:].mean() - 0.08
    cases, row = net.densities_["y"], new.iloc[0]
    assert isinstance(cases, SharedCases) and len(cases) == 216 and ("u", "u") not in cases
    assert cases[row.p, row.q, row.r].at([row.x]).logpdf(row.y) == pytest.approx(scores.iloc[0])
    model = pm.observe(net.to_pymc(size=20), encoded(net, new[:20]))
    np.testing.assert_allclose(sum(model.compile_logp(sum=False)({})), net.score_samples(new[:20]))


def test_a_column_that_is_an_atom_throughout_one_category():
    rng = np.random.default_rng(0)
    arm = np.repeat(["control", "treated"], 100)
    frame = pd.DataFrame({"arm": arm, "dose": (arm == "treated") * rng.uniform(1, 2, 200)})
    net = csrbf.WendlandNetwork("complete", atoms="auto", random_state=0).fit(frame)
    assert net.query({"arm": "control"}).probability("dose", upper=1e-9) > 0.97
    assert net.predict_proba({"dose": [0.0, 1.5]}, "arm").to_numpy().diagonal().min() > 0.97
