import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import pymc_csrbf as csrbf
from pymc_csrbf._compat import groups_of
from pymc_csrbf.persistence.distributions import FAMILIES
from pymc_csrbf.persistence.document import MIGRATIONS
from pymc_csrbf.persistence.values import read_value, write_value
from tests.persistence.make_files import FILES, fitted, frozen, scores, table


@pytest.fixture(scope="module")
def objects():
    return fitted()


@pytest.fixture
def reloaded(tmp_path):
    def reload(obj):
        first, second = tmp_path / "first.json", tmp_path / "second.json"
        csrbf.save(obj, str(first))
        json.loads(first.read_bytes(), parse_constant=pytest.fail)
        copy = csrbf.load(str(first))
        csrbf.save(copy, second)
        assert first.read_bytes() == second.read_bytes() and type(copy) is type(obj)
        return copy

    return reload


def assert_same_attributes(copy, original):
    assert vars(copy).keys() == vars(original).keys()
    for name, value in vars(original).items():
        other = getattr(copy, name)
        if name == "selection_":
            pd.testing.assert_frame_equal(other, value, check_exact=True)
        elif name == "density_":
            np.testing.assert_equal(other.parameters, value.parameters)
        elif name != "idata_":
            np.testing.assert_array_equal(other, value, strict=True)


@pytest.mark.parametrize("name", frozen())
def test_frozen_distributions(reloaded, name):
    original = frozen()[name]
    copy = reloaded(original)
    np.testing.assert_equal(copy.parameters, original.parameters)
    np.testing.assert_equal(scores(copy, table()), scores(original, table()))


@pytest.mark.parametrize("name", ["density", "joint_density", "conditional_density"])
def test_estimators(reloaded, objects, name):
    original, frame = objects[name], table()
    copy = reloaded(original)
    assert_same_attributes(copy, original)
    assert copy.get_params() == original.get_params()
    np.testing.assert_equal(scores(copy, frame), scores(original, frame))
    X = frame[original.feature_names_in_]
    np.testing.assert_equal(copy.predict(X), original.predict(X))
    what = X if name == "conditional_density" else 5
    np.testing.assert_equal(copy.sample(what), original.sample(what))


def test_an_estimator_without_column_names_and_with_a_generator(reloaded):
    original = csrbf.WendlandDensity(
        n_components=np.int64(1), random_state=np.random.default_rng(0)
    )
    copy = reloaded(original.fit(table()[["y"]].to_numpy()))
    assert not hasattr(copy, "feature_names_in_")
    np.testing.assert_equal(copy.sample(3), original.sample(3))


def test_an_advi_fit_keeps_its_posterior(reloaded, uncompiled):
    original = csrbf.ConditionalWendlandDensity(
        method="advi", n_components=2, advi_steps=5, advi_draws=4, random_state=0
    )
    original.fit(table()[["x"]], table()["y"])
    copy = reloaded(original)
    assert_same_attributes(copy, original)
    assert type(copy.idata_) is type(original.idata_)
    ours, theirs = groups_of(copy.idata_), groups_of(original.idata_)
    assert ours.keys() == theirs.keys() and all(ours[key].identical(theirs[key]) for key in ours)


def test_networks(reloaded, objects):
    original, frame = objects["network"], table()
    copy = reloaded(original)
    assert copy.get_params() == original.get_params() and vars(copy).keys() == vars(original).keys()
    assert nx.utils.graphs_equal(copy.graph_, original.graph_)
    np.testing.assert_equal(copy.score_samples(frame), original.score_samples(frame))
    first, second = (net.query({"y": 3.0}, n_samples=500) for net in (copy, original))
    assert first.draws.equals(second.draws) and first.ess == second.ess
    assert clone(copy).fit(frame).score(frame) == original.score(frame)


def test_names_and_categories_keep_their_types(reloaded):
    frame = table()
    frame = pd.DataFrame({0: frame.x, "0": frame.hot, 1.5: pd.qcut(frame.y, 2), "n": frame.hot * 7})
    original = csrbf.WendlandNetwork(nx.DiGraph([(1.5, 0), ("0", 0)]), categorical={"n"}).fit(frame)
    copy = reloaded(original)
    assert repr(copy.categories_) == repr(original.categories_)
    pd.testing.assert_frame_equal(*(net.sample(9, random_state=0) for net in (copy, original)))
    assert copy.score(frame) == original.score(frame)


@pytest.mark.parametrize(
    "value",
    [
        [None, True, 2**100, 5e-324, -0.0, np.inf, -np.inf, "NaN"],
        {("a", 1): {"float": (0, None)}, 2: {3}},
        np.array([[1.5, np.nan]], dtype="float32"),
        np.array(["a", "bc"]),
        np.array([], dtype=int),
        np.random.RandomState(1),
        *(np.random.Generator(kind(1)) for kind in (np.random.Philox, np.random.SFC64)),
    ],
)
def test_values(value):
    copy = read_value(json.loads(json.dumps(write_value(value), allow_nan=False)))
    if hasattr(value, "random"):
        assert type(copy) is type(value)
        assert copy.random() == pickle.loads(pickle.dumps(value)).random()
    else:
        assert repr(copy) == repr(value)


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 2))
def test_files_of_every_version_give_their_recorded_results(version):
    folder = FILES / f"version_{version}"
    expected = json.loads((folder / "expected.json").read_text())
    assert {*expected["scores"], "expected"} == {path.stem for path in folder.iterdir()}
    for name, values in expected["scores"].items():
        loaded = csrbf.load(folder / f"{name}.json")
        result = scores(loaded, pd.DataFrame(expected["rows"]), name)
        np.testing.assert_allclose(result, values, rtol=1e-10, err_msg=name)
    w = csrbf.load(folder / "advi.json").idata_.posterior["w"]
    np.testing.assert_allclose(w.mean(["chain", "draw"]), expected["posterior_mean_of_w"])


def test_the_latest_files_use_every_kind_of_entry():
    paths = (FILES / f"version_{len(MIGRATIONS) + 1}").iterdir()
    text = "".join(path.read_text(encoding="utf-8") for path in paths)
    entries = "kernel tail power start atom_model origin effects copula gated classifier int"
    entries += " modelled dtype whole_days unseen ignored timestamp index exposure"
    assert [name for name in [*entries.split(), *FAMILIES] if f'"{name}"' not in text] == []


def test_a_change_to_the_schema_needs_a_new_version(tmp_path):
    for path in (FILES / f"version_{len(MIGRATIONS) + 1}").glob("*.json"):
        if path.stem not in ("expected", "advi"):
            csrbf.save(csrbf.load(path), tmp_path / "again.json")
            again, recorded = (json.loads(p.read_bytes()) for p in (tmp_path / "again.json", path))
            assert again | {"written_by": ""} == recorded | {"written_by": ""}
