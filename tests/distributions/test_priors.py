"""Latent Wendland variables: their transforms under each way of fitting."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.distributions.transforms import Interval, ordered
from pymc.initial_point import make_initial_point_fn

import pymc_csrbf as csrbf
from pymc_csrbf.stats import Univariate

QUIET = {"progressbar": False, "random_seed": 0}
NUTS = {"tune": 300, "chains": 2, "cores": 1, "compute_convergence_checks": False, **QUIET}
# As in a fitted density: the bulk, and ever wider and lighter components around it.
W, WIDTHS = np.array([1 - 1e-4, 1e-4 - 1e-27, 1e-27]), np.array([1, 8, 1e7])


def fitted(name, kind):
    """Add a variable whose first coordinate is about Normal(3, 0.2)."""
    if kind == "univariate":
        return csrbf.WendlandMixture(name, W, [3, 3, 3], sigma=0.2 * WIDTHS)
    chol = np.diag([0.2, 0.15]) * WIDTHS[:, None, None]
    if kind == "joint":
        return csrbf.MvWendlandMixture(name, W, [[3, 1]] * 3, chol=chol)[0]
    return csrbf.ConditionalWendlandMixture(name, [1.1], W, [[3, 1]] * 3, chol=chol, lower=0)


def on_a_grid(model, *axes):
    """Return a model's one variable and its probabilities, on a grid of its unconstrained scale."""
    (free,) = model.value_vars
    outputs = [model.replace_rvs_by_values(model.free_RVs)[0], model.logp()]
    function = model.compile_fn(outputs, inputs=[free], point_fn=False)
    points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, *[len(axes)] * free.ndim)
    values, logps = map(np.array, zip(*map(function, points), strict=True))
    return values, np.exp(logps) / np.exp(logps).sum()


@pytest.mark.parametrize("kind", ["univariate", "joint", "conditional"])
def test_a_unit_step_is_the_bulks_spread(kind, uncompiled):
    with pm.Model() as model:
        fitted("a", kind)
    start = make_initial_point_fn(model=model, jitter_rvs={model["a"]}, return_transformed=False)
    starts = np.array([np.ravel(start(seed)["a"])[0] for seed in range(30)])
    assert np.abs(starts - 3).max() < 0.21 and starts.std() > 0.08


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`find_MAP` will:FutureWarning")
@pytest.mark.parametrize("way", ["pymc", "nutpie", "advi", "map"])
def test_a_fitted_density_is_a_prior_like_any_other(way):
    with pm.Model():
        for kind in ("univariate", "joint"):
            a = pm.Deterministic(kind, fitted(f"{kind}_prior", kind))
            pm.Normal(f"{kind}_rows", a, 1, observed=np.full(25, 3.3))
        if way == "map":
            draws = pm.find_MAP(progressbar=False)
        elif way == "advi":
            draws = pm.fit(10_000, **QUIET).sample(2000, random_seed=0).posterior
        else:
            pytest.importorskip(way)
            draws = pm.sample(nuts_sampler=way, **NUTS).posterior
    for kind in ("univariate", "joint"):
        assert_allclose(draws[kind].mean(), 3.15, atol=0.025)
        assert way == "map" or abs(draws[kind].std() - 0.143) < 0.02


@pytest.mark.parametrize(
    "route", [csrbf.WendlandC2, pytest.param(csrbf.WendlandC2.custom_dist, marks=pytest.mark.slow)]
)
def test_an_ordered_variable_is_ordered_in_its_values(route, uncompiled):
    with pm.Model() as model:
        route("a", [-0.5, 0.5], radius=2, transform=ordered)
    assert np.isfinite(model.compile_logp()(model.initial_point()))
    values, p = on_a_grid(model, np.linspace(-6, 5, 23), np.linspace(-7, 2.5, 25))
    draws = Univariate(0, radius=2).rvs((400_000, 2), random_state=0) + np.array([-0.5, 0.5])
    assert_allclose(p @ values, draws[draws[:, 0] < draws[:, 1]].mean(axis=0), atol=0.005)


def test_any_other_transform_acts_on_the_value(uncompiled):
    with pm.Model() as model:
        csrbf.WendlandC2("a", 1.0, radius=2, transform=Interval(0, 1.5))
    values, p = on_a_grid(model, np.linspace(-15, 15, 100))
    assert_allclose(p @ values, Univariate(1, radius=2, lower=0, upper=1.5).mean(), rtol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["batch", "list"])
def test_a_pymc_mixture_takes_the_domain(form, uncompiled):
    size = {"sigma": 0.15, "lower": 0, "upper": 1}
    part = csrbf.TruncatedWendlandC2.dist
    parts = {
        "batch": part([0.2, 0.6], **size),
        "list": [part(0.2, **size), part(0.6, **size)],
    }[form]
    with pm.Model() as model:
        rv = pm.Mixture("x", [0.5, 0.5], parts, shape=6)
    free = pt.constant(np.linspace(-3, 3, 6))
    value = model.rvs_to_transforms[rv].backward(free, *rv.owner.inputs)
    assert_allclose(value.eval(), pt.sigmoid(free).eval())
    assert np.isfinite(model.compile_logp()(model.initial_point()))


def test_mu_is_the_center_and_other_keywords_are_refused(uncompiled):
    with pm.Model():
        for name, route in enumerate([csrbf.WendlandC2, csrbf.WendlandC2.custom_dist]):
            assert abs(pm.draw(route(f"y{name}", mu=5, radius=1)) - 5) < 1
            with pytest.raises(TypeError, match="lowr"):
                route("z", 0, 1, lowr=0)
            with pytest.raises(TypeError, match="only one"):
                route("z", center=0, mu=0, radius=1)
