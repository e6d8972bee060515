"""Nodes of densities with scales, members, atoms, grids, categories and holes."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

from pymc_csrbf.bayes import as_node
from tests import fitted
from tests.bayes.shared import NUTS
from tests.fitted import CONDITIONAL, GIVEN, UNIVARIATE
from tests.reference import finite_difference

pytestmark = pytest.mark.usefixtures("uncompiled")


def build(name, **kwargs):
    """Return a node, and the frozen distribution that it should be."""
    if name in UNIVARIATE:
        density = UNIVARIATE[name]()
        return as_node(density, None, **kwargs), density
    density = CONDITIONAL[name.removeprefix("given, ")]()
    given = fitted.HOLED if "holes" in name else GIVEN
    return as_node(density, None, given, **kwargs), density.at(given)


@pytest.mark.parametrize("name", ["two scales", "atoms", "inflated counts", "of a joint"])
def test_the_gradient_in_given(name):
    density, given = CONDITIONAL[name](), pt.matrix()
    y = np.array([0.0, 1.0, 5.0])
    slope = pytensor.grad(pm.logp(as_node(density, None, given), y).sum(), given)
    expected = finite_difference(lambda rows: density.at(rows).logpdf(y).sum(), GIVEN)
    assert_allclose(slope.eval({given: GIVEN}), expected, rtol=1e-6, atol=1e-8)


def test_a_joint_node():
    density = fitted.joint()
    rows, node = density.rvs(20, 0), as_node(density, None, size=5000)
    assert_allclose(pm.logp(as_node(density, None), rows).eval(), density.logpdf(rows))
    assert_allclose(pm.draw(node, random_seed=0).mean(axis=0), density.mean(), atol=0.15)


@pytest.mark.parametrize("name", ["two scales", "counts"])
def test_censoring(name):
    density, y = UNIVARIATE[name](), np.array([1, 2, 5])
    node = pm.Censored.dist(as_node(density, None), lower=1, upper=5)
    assert_allclose(pm.logp(node, y).eval(), density.log_probability(y, [-1, 0, 1]))


def test_data_may_change_and_gain_holes():
    density = CONDITIONAL["holes"]()
    with pm.Model() as model:
        given, y = pm.Data("given", GIVEN[:2]), pm.Data("target", [1.0, 2.0])
        as_node(density, "y", given, observed=y)
        pm.set_data({"given": fitted.HOLED, "target": [1.0, 2.0, 3.0]})
        assert pm.draw(model["y"]).shape == (3,)
    expected = density.at(fitted.HOLED).logpdf([1.0, 2.0, 3.0])
    assert_allclose(model.compile_logp(sum=False)({})[0], expected)


def test_bad_rows_and_values_are_refused():
    density = CONDITIONAL["categories"]()
    for rows, message in (([0.0, 3.0], "categories"), ([np.nan, 1.0], "NaN")):
        node = as_node(density, None, pt.as_tensor(rows))
        with pytest.raises(ValueError, match=message):
            pm.logp(node, 1.0).eval()
    with pytest.raises(ValueError, match="categories"):
        pm.draw(as_node(density, None, [0.0, -1.0]))
    with pm.Model(), pytest.raises(ValueError, match="off the grid"):
        as_node(UNIVARIATE["counts"](), "y", observed=[1.0, 2.5])


@pytest.mark.parametrize("name", [pytest.param("one pool", marks=pytest.mark.slow), "two scales"])
def test_the_transformed_prior_is_the_density(name):
    density, grid = UNIVARIATE[name](), np.sinh(np.linspace(-7, 7, 4001))
    with pm.Model() as model:
        as_node(density, "a", shape=len(grid))
    model = pickle.loads(pytest.importorskip("cloudpickle").dumps(model))
    (value,), graphs = model.value_vars, model.replace_rvs_by_values([model["a"]])
    x, logp = pytensor.function([value], [*graphs, *model.logp(sum=False)])(grid)
    assert_allclose(np.trapezoid(np.exp(logp), grid), 1, atol=1e-4)
    assert_allclose(np.trapezoid(x * np.exp(logp), grid), density.mean(), rtol=1e-3)
    assert abs(model.initial_point()[value.name]).max() < 3


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize(
    "name", ["two scales", pytest.param("atoms", marks=pytest.mark.one_stack), "counts"]
)
def test_a_prior_gives_the_right_posterior(name):
    density = UNIVARIATE[name]()
    with pm.Model():
        pm.Normal("y", as_node(density, "a"), 2.0, observed=1.0)
        draws = pm.sample(800, tune=400, random_seed=0, **NUTS).posterior["a"].values
    prior = density.rvs(200_000, 0)
    weights = np.exp(-0.5 * ((prior - 1.0) / 2.0) ** 2)
    assert abs(draws.mean() - np.average(prior, weights=weights)) < 0.25
    for x in (0.01, 2.0):
        assert abs((draws <= x).mean() - np.average(prior <= x, weights=weights)) < 0.07


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_other_back_ends(mode):
    pytest.importorskip(mode.lower())
    node, expected = build("given, atoms")
    y = pt.vector()
    logp = pytensor.function([y], pm.logp(node, y), mode=mode)([0.0, 1.0, 2.5])
    assert_allclose(logp, expected.logpdf([0.0, 1.0, 2.5]), rtol=1e-7)
    draws = pm.draw(build("given, atoms", size=(4000, 3))[0], random_seed=0, mode=mode)
    assert_allclose(np.mean(draws, axis=0), expected.mean(), atol=0.2)


@pytest.mark.slow
def test_jax_in_single_precision(request):
    config = pytest.importorskip("jax").config
    # PyTensor sets JAX's precision once, at this import.
    pytest.importorskip("pytensor.link.jax.dispatch")
    request.addfinalizer(lambda: config.update("jax_enable_x64", True))
    config.update("jax_enable_x64", False)
    with pytensor.config.change_flags(floatX="float32"):
        node, expected = build("given, atoms")
        y = pt.vector()
        logp = pytensor.function([y], pm.logp(node, y), mode="JAX")(np.float32([0, 1, 2.5]))
        draws = pm.draw(build("given, atoms", size=(2000, 3))[0], random_seed=0, mode="JAX")
    assert_allclose(logp, expected.logpdf([0.0, 1.0, 2.5]), rtol=1e-3)
    assert_allclose(np.mean(draws, axis=0), expected.mean(), atol=0.3)
