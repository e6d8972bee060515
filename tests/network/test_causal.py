"""Effects, counterfactuals and the bootstrap, against simulations whose truth is known."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.base import clone

from pymc_csrbf import WendlandNetwork

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
EDGES = [("age", "pill"), ("age", "pain"), ("pill", "pain")]


@pytest.fixture(scope="module")
def trial():
    """The old take the pill more, and it helps them more: by ``1 + age / 2``."""
    rng = np.random.default_rng(0)
    age = rng.normal(size=800)
    pill = rng.logistic(size=800) < age
    pain = rng.normal(2 * age - pill * (1 + age / 2), 0.5)
    frame = pd.DataFrame({"age": age, "pill": pill, "pain": pain})
    return WendlandNetwork(EDGES, random_state=0).fit(frame), frame


def assert_near(effect, truth, most_error):
    error = float(effect.draws.std())
    assert error < most_error and effect.estimate == pytest.approx(truth, abs=3.5 * error)


def test_a_confounded_effect_in_all_rows_and_in_some(trial):
    net, frame = trial
    truth = -1 - frame["age"] / 2
    for where in (frame["pill"], frame["age"][::-1] < 0):
        assert_near(net.effect(frame, "pill", "pain", where=where, n=4), truth[where].mean(), 0.09)
    effect = net.effect(frame, "pill", "pain", values=(True, False), n=4)
    assert_near(effect, -truth.mean(), 0.07)
    assert effect.adjusted_for == ["age"] and "pill from True to False on pain" in repr(effect)
    assert az.summary(effect.draws).iloc[0]["ess_bulk"] > 1000
    lower, upper = effect.interval(0.9)
    assert ((effect.draws > lower) & (effect.draws < upper)).mean() == pytest.approx(0.9, abs=0.01)
    again = clone(net).fit(frame).effect(frame, "pill", "pain", values=(True, False), n=4)
    assert again.draws.equals(effect.draws)


def test_a_randomised_effect_on_a_skewed_outcome_has_the_error_of_a_difference_in_means():
    rng = np.random.default_rng(0)
    treated = rng.random(600) < 0.4
    pay = rng.lognormal(size=600) * (rng.random(600) < 0.7) * np.where(treated, 1.6, 1)
    frame = pd.DataFrame({"treated": treated, "pay": pay})
    net = WendlandNetwork("complete", bounds={"pay": (0, None)}, atoms={"pay": [0]}, random_state=0)
    effect = net.fit(frame).effect(frame, "treated", "pay", n=6)
    groups = frame.groupby("treated")["pay"]
    error = np.linalg.norm(groups.sem())
    assert effect.estimate == pytest.approx(np.diff(groups.mean())[0], abs=0.2 * error)
    assert float(effect.draws.std()) == pytest.approx(error, rel=0.15)


def test_a_curved_dose_through_a_mediator_to_a_category_with_holes():
    rng = np.random.default_rng(1)
    z, noise = rng.normal(size=(2, 1500))
    dose = rng.normal(0.5 * z)
    level = 2 * np.tanh(2 * dose) + 0.5 * noise
    cured = np.where(rng.logistic(size=1500) < level - z, "yes", "no")
    frame = pd.DataFrame({"z": z, "dose": dose, "level": level, "cured": cured})
    frame = frame.mask(rng.random(frame.shape) < 0.05)
    edges = [("z", "dose"), ("dose", "level"), ("level", "cured"), ("z", "cured")]
    net = WendlandNetwork(edges, missing="marginalize", random_state=0).fit(frame)
    truth = [expit(2 * np.tanh(2 * x) + 0.5 * noise - z).mean() for x in (-0.5, 0.5)]
    effect = net.effect(frame, "dose", "cured", (-0.5, 0.5), n=6)
    assert_near(effect, truth[1] - truth[0], 0.06)
    assert effect.adjusted_for == ["z"] and "P(cured = 'yes'), through 'level'" in repr(effect)


def test_doubtful_answers_warn(trial):
    net, frame = trial
    with pytest.warns(UserWarning, match=r"no path.*required_edges=\[\('pain', 'age'\)\]"):
        assert net.effect(frame, "pain", "age", (0, 1)).interval() == (0, 0)
    with pytest.warns(UserWarning, match="'pain' = 99 lies far beyond"):
        net.counterfactual(frame[:1].assign(pain=99), {"age": 0})
    with pytest.warns(UserWarning, match="Poor overlap: given 'age'.*'pill'"):
        net.effect(frame[:300].assign(pill=frame["age"] > 0), "pill", "pain", n=2)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda net, f: net.effect(f, "sol", "y"), "treatment names the unknown column 'sol'"),
        (lambda net, f: net.effect(f, "y", "y", (1, 2)), "'y' is both"),
        (lambda net, f: net.effect(f, "x", "y"), "two values .* of column 'x'"),
        (lambda net, f: net.effect(f, "y", "x", (-1, 1)), "'y' to -1, which is impossible"),
        (lambda net, f: net.effect(f, "wet", "soil"), "'soil', has no mean.*category="),
        (lambda net, f: net.effect(f, "wet", "y", where=f["x"]), "True or False for each"),
        (lambda net, f: net.effect(f, "wet", "y", where=f["y"] < 0), "picks no row"),
        (lambda net, f: net.effect(f[f["wet"]], "wet", "y"), "no rows to compare.*where="),
        (lambda net, f: net.effect(f[:5], "wet", "y"), "has 5 rows"),
        (lambda net, f: net.counterfactual(f, {"z": 1}), "do names the unknown column 'z'"),
        (lambda net, f: net.counterfactual(f, {"y": -f["y"]}), "In do, column 'y' is outside"),
        (lambda net, f: net.counterfactual(f, {"x": [1, 2]}), "one for each of the 500 rows"),
        (lambda net, f: net.counterfactual(f.assign(y=-1.0), {"x": 1}), "'y' is outside bounds"),
        (lambda net, f: net.bootstrap(f, 0), "n must be a positive integer"),
        (lambda net, f: net.plot(confidence=f), "edge_confidence"),
    ],
)
def test_bad_questions_are_named(mixed, mixed_frame, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(mixed, mixed_frame)


def test_a_counterfactual_keeps_each_rows_own_noise(chain, chain_frame):
    frame = chain_frame.assign(note="kept").set_axis(chain_frame.index[::-1])
    for do in ({}, {"a": frame["a"][::-1]}):
        pd.testing.assert_frame_equal(chain.counterfactual(frame, do), frame, check_exact=True)
    other = chain.counterfactual(frame, {"a": 0.8})
    a, b, c = chain_frame.to_numpy().T
    true_b = b * (0.5 + 2 * 0.8) / (0.5 + 2 * a)
    true_c = c - np.sin(b) + a + np.sin(true_b) - 0.8
    # The noise of b is a factor, so adding its residual to even the true mean does worse.
    added = b + 2 * (0.8 - a)
    assert np.std(other["b"] - true_b) < np.std(added - true_b)
    assert np.abs(other["c"] - true_c).mean() < np.abs(c - true_c).mean() / 3
    back = chain.counterfactual(other, {"a": frame["a"]})
    pd.testing.assert_frame_equal(back, frame, atol=1e-6)


def test_ranks_that_are_ranges_are_drawn():
    rng = np.random.default_rng(0)
    wet = rng.random(1500) < 0.5
    frame = pd.DataFrame({"wet": wet, "snails": rng.poisson(1 + 2 * wet)})
    frame["rain"] = (rng.random(1500) < 0.3 + 0.4 * wet) * rng.gamma(3, 1 + wet)
    frame["mould"] = rng.random(1500) < 0.2 + 0.4 * wet
    net = WendlandNetwork(
        [("wet", name) for name in frame.columns[1:]],
        bounds=dict.fromkeys(["snails", "rain"], (0, None)),
        step={"snails": 1},
        atoms={"rain": [0]},
        missing="marginalize",
        random_state=0,
    ).fit(frame)
    dry = net.sample(5000, do={"wet": False})
    other, forced = net.counterfactual(dry, {"wet": True}), net.sample(50_000, do={"wet": True})
    assert other.dtypes.equals(dry.dtypes) and (other.astype(float) >= dry).mean().min() > 0.995
    for name in frame.columns[1:]:
        assert (other[name] == 0).mean() == pytest.approx((forced[name] == 0).mean(), abs=0.03)
    holed = dry.assign(rain=np.nan)
    pd.testing.assert_frame_equal(net.counterfactual(holed, {}), holed)
    drawn = net.counterfactual(holed, {"wet": True})["rain"]
    assert drawn.mean() == pytest.approx(forced["rain"].mean(), rel=0.06)


def test_the_bootstrap_of_a_share_is_its_beta_posterior():
    frame = pd.DataFrame({"ill": np.arange(200) < 40})
    net = WendlandNetwork([], random_state=0).fit(frame)
    shares = [one.densities_["ill"][()][True] for one in net.bootstrap(frame, 400)]
    assert np.mean(shares) == pytest.approx(0.2, abs=0.006)
    assert np.std(shares) == pytest.approx(np.sqrt(0.2 * 0.8 / 201), rel=0.15)


def test_edges_are_learned_again_under_each_weighting(trial):
    frame = trial[1][:300].assign(luck=np.random.default_rng(1).normal(size=300))
    net = WendlandNetwork(required_edges=[("age", "pill")], random_state=0).fit(frame)
    shares = net.edge_confidence(frame, 20)
    either = shares + shares.T
    assert shares.loc["age", "pill"] == 1 and either.loc["pill", "pain"] == 1
    assert either["luck"].max() < 0.4 and either.max(axis=None) <= 1
    assert "100%" in [text.get_text() for text in net.plot(confidence=shares).texts]
    plt.close("all")
    # Between two Gaussian columns, neither direction fits better.
    pair = frame[["luck"]].assign(more=frame["luck"] + frame["age"])
    graphs = [one.graph_ for one in WendlandNetwork(random_state=0).fit(pair).bootstrap(pair, 12)]
    assert {tuple(graph.edges) for graph in graphs} == {(("luck", "more"),), (("more", "luck"),)}
