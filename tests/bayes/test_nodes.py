import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_csrbf as csrbf
from tests.persistence.make_files import FILES

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    RNG.gamma(2.0, size=(150, 3)).cumsum(axis=1) * [1e-3, 1.0, 1e3], columns=["a", "b / c", "é"]
)
# Some rows that only the cover reaches.
NEW = pd.concat([FRAME[:6], FRAME[:2] * 8, FRAME[:1] * 300], ignore_index=True)
SETTINGS = [{}, {"ensemble": True}, {"method": "sgd", "cover": False, "n_components": 2}]


def observed_logp(model):
    return model.compile_logp(sum=False, mode="FAST_COMPILE")({})[0]


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize("columns", [["a"], ["a", "b / c", "é"]])
def test_a_density_node_equals_score_samples(settings, columns):
    bounds = (0, None) if len(columns) == 1 else None
    estimator = csrbf.WendlandDensity(bounds=bounds, random_state=0, **settings).fit(FRAME[columns])
    with pm.Model() as model:
        estimator.to_pymc("x", observed=NEW[columns])
    expected = estimator.score_samples(NEW[columns])
    np.testing.assert_allclose(observed_logp(model).ravel(), expected, rtol=1e-8)


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_conditional_node_equals_score_samples(settings):
    columns = ["a", "b / c"]
    estimator = csrbf.ConditionalWendlandDensity(bounds=(0, None), random_state=0, **settings)
    estimator.fit(FRAME[columns], FRAME["é"])
    with pm.Model() as model:
        estimator.to_pymc("y", NEW[columns], observed=NEW[["é"]])
    expected = estimator.score_samples(NEW[columns], NEW["é"])
    np.testing.assert_allclose(observed_logp(model), expected, rtol=1e-8)


def test_given_may_be_data_a_column_or_other_nodes():
    one = csrbf.ConditionalWendlandDensity(n_components=1).fit(FRAME["a"], FRAME["é"])
    two = csrbf.ConditionalWendlandDensity(n_components=1).fit(FRAME[["a", "b / c"]], FRAME["é"])
    with pm.Model() as model:
        a = pm.Data("a", NEW["a"])
        assert tuple(one.to_pymc("series", NEW["a"]).shape.eval(mode="FAST_COMPILE")) == (9,)
        one.to_pymc("y", a, observed=pm.Data("target", NEW["é"]))
        node = two.to_pymc("z", [a, 3.0])
    logp = model.compile_logp([model["y"]], sum=False, mode="FAST_COMPILE")
    point = {value.name: np.zeros(9) for value in model.value_vars}
    np.testing.assert_allclose(logp(point)[0], one.score_samples(NEW["a"], NEW["é"]), rtol=1e-8)
    expected = two.score_samples(NEW[["a"]].assign(**{"b / c": 3.0}), NEW["é"])
    value = pm.logp(node, NEW["é"].to_numpy()).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(value, expected, rtol=1e-8)


def test_a_file_of_the_first_release_is_a_prior_like_its_density(uncompiled):
    """Its cover reaches millions of standard deviations, which must not set the sampler's scale."""
    estimator, grid = csrbf.load(FILES / "version_1" / "density.json"), np.linspace(-12, 12, 2001)
    with pm.Model() as model:
        estimator.to_pymc("a", shape=len(grid))
    graphs = [*model.replace_rvs_by_values([model["a"]]), *model.logp(sum=False)]
    x, logp = model.compile_fn(graphs, inputs=model.value_vars, point_fn=False)(grid)
    p, density = np.exp(logp) * (grid[1] - grid[0]), estimator.density_
    np.testing.assert_allclose([p.sum(), p @ x], [1, density.mean()], rtol=0.005)
    assert 0.3 < np.sqrt(p @ grid**2 - (p @ grid) ** 2) < 3


def test_frames_and_rows_are_read_by_name():
    X, y = FRAME[["a", "é"]], FRAME["b / c"]
    joint = csrbf.WendlandDensity(n_components=1).fit(FRAME)
    conditional = csrbf.ConditionalWendlandDensity(n_components=1).fit(X, y)
    with pm.Model() as model:
        joint.to_pymc("joint", observed=FRAME.iloc[:, ::-1])
        conditional.to_pymc("frame", X.iloc[:, ::-1], observed=y)
        conditional.to_pymc("series", X.iloc[0, ::-1], observed=y[0])
        conditional.to_pymc("dict", {"é": pt.constant(X["é"][0]), "a": X["a"][0]}, observed=y[0])
    scores = conditional.score_samples(X, y)
    expected = joint.score_samples(FRAME), scores, scores[0], scores[0]
    for found, wanted in zip(model.compile_logp(sum=False)({}), expected, strict=True):
        np.testing.assert_allclose(found, wanted)
