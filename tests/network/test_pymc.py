import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms

import pymc_csrbf as csrbf
from tests.network.grids import encoded

pytestmark = pytest.mark.usefixtures("uncompiled")


def test_scalar_log_density_equals_score_samples(chain, chain_frame):
    logp = remove_value_transforms(chain.to_pymc()).compile_logp()
    rows = pd.concat([chain_frame[:5], pd.DataFrame({"a": [0, 1.1], "b": [40, 1], "c": [-30, 0]})])
    scores = [logp(row) for row in rows.to_dict("records")]
    np.testing.assert_allclose(scores, chain.score_samples(rows), rtol=1e-9)


def test_observed_rows_equal_score_samples_in_every_case(mixed, separate, mixed_frame):
    unseen = pd.DataFrame({"y": [1.0], "soil": ["peat"], "wet": [False], "x": [0.0]})
    frame = pd.concat([mixed_frame[:60], unseen], ignore_index=True)
    for net in (mixed, separate):
        model = pm.observe(net.to_pymc(size=len(frame)), encoded(net, frame))
        terms = model.compile_logp(sum=False)({})
        np.testing.assert_allclose(sum(terms), net.score_samples(frame), rtol=1e-9)


def test_a_diagnosis_has_the_log_density_and_slope_of_score_samples(clinic):
    model = remove_value_transforms(pm.observe(clinic.to_pymc(), {"ill": 1, "sex": 1}))
    rows = pd.DataFrame({"ill": True, "sex": "m", "weight": 0.4 + np.array([-1e-5, 0, 1e-5])})
    before, at, after = clinic.score_samples(rows)
    assert model.compile_logp()({"weight": 0.4}) == pytest.approx(at, rel=1e-9)
    assert model.compile_dlogp()({"weight": 0.4}) == pytest.approx([(after - before) / 2e-5])


def test_prior_prediction_after_an_intervention_matches_sample(mixed):
    model = pm.do(mixed.to_pymc(size=2000), {"wet": np.ones(2000, dtype=int)})
    prior = pm.sample_prior_predictive(1, model=model, random_seed=0).prior
    ours = mixed.sample(20_000, do={"wet": True})
    for name in ("x", "y"):
        error = 4.5 * ours[name].std() * np.sqrt(1 / 2000 + 1 / 20_000)
        assert float(prior[name].mean()) == pytest.approx(ours[name].mean(), abs=error)


def test_nuts_with_default_settings_agrees_with_query():
    rng = np.random.default_rng(0)
    a = rng.normal(500, 0.01, 400)
    frame = pd.DataFrame({"a": a, "b": rng.normal(a, 0.01)})
    net = csrbf.WendlandNetwork([("a", "b")], random_state=0).fit(frame)
    model = pm.observe(net.to_pymc(), {"b": 500.02})
    idata = pm.sample(
        300, tune=200, chains=1, model=model, nuts_sampler="pymc", progressbar=False, random_seed=0
    )
    draws, post = idata.posterior["a"], net.query({"b": 500.02})
    assert float(draws.mean()) == pytest.approx(post.mean()["a"], abs=0.4 * post.std()["a"])
    assert float(draws.std()) == pytest.approx(post.std()["a"], rel=0.3)


def test_a_model_is_its_own_even_inside_another(chain):
    with pm.Model() as outer:
        inner = chain.to_pymc()
    assert not outer.named_vars and [rv.name for rv in inner.free_RVs] == ["a", "b", "c"]


def test_odd_names_work_in_pymc_files_and_plots_and_stay_text(tmp_path):
    names = ["mg/dl", "mg_dl", 'it\'s "é"', "$\\oops{$ 5", "1", "draw", "x__", "a::b:"]
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({name: rng.choice(["01", "NA"], 40) for name in names})
    frame[names[0]], frame[names[3]] = rng.normal(size=(2, 40))
    edges = [(names[2], names[0]), (names[0], names[3])]
    csrbf.save(csrbf.WendlandNetwork(edges, random_state=0).fit(frame), tmp_path / "net.json")
    net = csrbf.load(tmp_path / "net.json")
    assert list(net.graph_) == list(net.sample(2)) == names and net.categories_["1"] == ["01", "NA"]
    renamed = {name: text for name, text in net.pymc_names_.items() if name != text}
    assert renamed == {"mg/dl": "mg_dl (2)", "draw": "draw_", "x__": "x", "a::b:": "a_b"}
    prior = pm.sample_prior_predictive(2, model=net.to_pymc()).prior
    assert set(prior.data_vars) == set(net.pymc_names_.values())
    ax = net.plot()
    ax.figure.savefig(tmp_path / "net.png")
    assert [text.get_text() for text in ax.texts if text.get_text()] == names
