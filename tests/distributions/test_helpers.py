"""Each helper on each kind of model, against quadrature; and their arguments."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from xarray import Dataset

import pymc_csrbf as csrbf
from pymc_csrbf._compat import PYMC_6, from_groups, groups_of
from pymc_csrbf.diagnostics import cross_validation, edge_report, kfold
from tests.distributions import zoo
from tests.distributions.zoo import GRID, RADIUS, Y

pytestmark = pytest.mark.usefixtures("uncompiled")
QUIET = {"cores": 1, "progressbar": False, "random_seed": 0, "compute_convergence_checks": False}
FEW = {"draws": 4, "tune": 4, "chains": 2, **QUIET}
QUICK = (zoo.plain, zoo.initval, zoo.censored, zoo.scanned, zoo.minibatch, zoo.cached)
every_kind = pytest.mark.parametrize("kind", zoo.KINDS)


def exact_draws(y, count=50):
    """Return evenly spaced quantiles of the centre's posterior, as a trace."""
    center = np.interp((np.arange(count) + 0.5) / count, zoo.posterior(y).cumsum(), GRID)
    draws = {"center": (("chain", "draw"), center[None])}
    draws["other"] = (("chain", "draw", "pair"), np.ones((1, count, 2)))
    return from_groups({"posterior": Dataset(draws)})


@pytest.mark.parametrize(
    "kind", [pytest.param(x, marks=[] if x in QUICK else pytest.mark.slow) for x in zoo.KINDS]
)
def test_sample_covers_and_scores_every_row(kind):
    y = np.r_[Y[:-1], Y.min() + 1.7 * RADIUS]
    if kind is zoo.minibatch:
        assert np.abs(y - csrbf.find_start(zoo.build(kind, y))["center"]).max() < RADIUS
        return
    idata = csrbf.sample(model=zoo.build(kind, y), **FEW | {"chains": 1})
    draws, (scores,) = idata.posterior["center"].values[0], idata.log_likelihood.data_vars.values()
    expected = [csrbf.stats.Univariate(center, radius=RADIUS).logpdf(y) for center in draws]
    assert np.isfinite(expected).all()
    assert_allclose(scores.values[0], expected, rtol=1e-6)


def test_sample_finds_the_posterior_without_a_gradient():
    idata = csrbf.sample(800, tune=60, chains=1, model=zoo.build(zoo.gradient_free), **QUIET)
    weights, draws = zoo.posterior(Y), idata.posterior["center"].values
    sd = np.sqrt(weights @ GRID**2 - (weights @ GRID) ** 2)
    # Four standard errors at an effective sample size of 400.
    assert abs(draws.mean() - weights @ GRID) < 0.2 * sd
    assert_allclose(draws.std(), sd, rtol=0.15)


@every_kind
def test_edge_report_measures_each_row(kind):
    idata = exact_draws(Y, 5)
    report = edge_report(idata, zoo.build(kind)).sort_index()
    expected = np.abs(Y - idata.posterior["center"].values.T).mean(axis=0) / RADIUS
    assert_allclose(report["distance"][: len(Y)], expected, rtol=1e-6)
    assert not report["impossible"].any()


@every_kind
def test_kfold_scores_each_row(kind, monkeypatch):
    halves = [(np.arange(6), np.arange(6, 12)), (np.arange(6, 12), np.arange(6))]
    traces = iter(exact_draws(Y[train]) for train, _ in halves)
    monkeypatch.setattr(cross_validation, "sample", lambda **_: next(traces))
    y = Y.copy()
    if kind is zoo.imputed:
        y[3], kind = np.nan, zoo.plain
    result = kfold(lambda rows: zoo.build(kind, rows), y, folds=halves)
    expected = np.empty(len(Y))
    for train, test in halves:
        expected[test] = np.log(zoo.posterior(Y[train]) @ zoo.densities(Y[test]))
    assert_allclose(result.pointwise, np.where(np.isnan(y), 0, expected), atol=0.02)


def test_a_far_row_of_a_pymc_mixture_does_not_underflow(monkeypatch):
    def build(y):
        with pm.Model() as model:
            pm.NormalMixture("y", [0.3, 0.7], zoo.prior() + np.zeros(2), 1.0, observed=y)
        return model

    y, idata = np.array([0.0, 200.0]), exact_draws(Y, 1)
    assert np.isfinite(csrbf.find_start(build(y))["center"])
    monkeypatch.setattr(cross_validation, "sample", lambda **_: idata)
    expected = stats.norm(idata.posterior["center"].item()).logpdf(y)
    assert_allclose(kfold(build, y, folds=2).pointwise, expected)


def test_a_random_walk_is_one_row():
    with pm.Model() as model:
        steps = zoo.W(zoo.prior())
        pm.RandomWalk("y", init_dist=zoo.W(0), innovation_dist=steps, observed=np.r_[0, Y.cumsum()])
    idata = exact_draws(Y, 1)
    farthest = np.abs(Y - idata.posterior["center"].item()).max() / RADIUS
    report = edge_report(idata, model)
    assert farthest <= report["distance"].item() < 1.1 * farthest
    assert not report["impossible"].any()
    assert np.abs(Y - csrbf.find_start(model)["center"]).max() < RADIUS


def test_a_failure_after_sampling_keeps_the_draws(monkeypatch):
    def fail(*args, **kwargs):
        raise MemoryError

    monkeypatch.setattr(pm, "compute_log_likelihood", fail)
    with pytest.warns(UserWarning, match="without their log-likelihood.*MemoryError"):
        idata = csrbf.sample(model=zoo.build(zoo.plain), **FEW)
    assert idata.posterior["center"].shape == (2, 4)


def test_arguments_mean_what_they_do_in_pymc():
    nuts, idata_kwargs = {"max_treedepth": 2}, {"log_likelihood": False}
    idata = csrbf.sample(model=zoo.build(zoo.plain), nuts=nuts, idata_kwargs=idata_kwargs, **FEW)
    assert (nuts, idata_kwargs) == ({"max_treedepth": 2}, {"log_likelihood": False})
    assert "log_likelihood" not in groups_of(idata)


def test_initvals_on_either_scale(monkeypatch):
    monkeypatch.setattr(pm, "sample", lambda draws, initvals, **_: initvals)
    with pm.Model() as model:
        csrbf.WendlandC2("y", zoo.prior(), radius=pm.HalfNormal("radius", 9), observed=Y)
    point = model.initial_point() | {"center": 51.0, "radius_log__": np.log(20)}
    starts = csrbf.sample(model=model, initvals=[point, {"center": 49, "radius": 30}], chains=2)
    assert_allclose([[x["center"], x["radius"]] for x in starts], [[51, 20], [49, 30]])
    with pytest.raises(KeyError, match="centre"):
        csrbf.sample(model=model, initvals={"centre": 50})


@pytest.mark.parametrize("init", ["advi+adapt_diag", "jitter+adapt_diag_grad"])
def test_an_init_that_roams_keeps_the_start_or_is_refused(init):
    with pm.Model(), pytest.raises(ValueError, match="init="):
        csrbf.WendlandC2("y", zoo.prior(), radius=0.5, observed=[50.0])
        csrbf.sample(init=init, **FEW)
    with pm.Model():
        csrbf.WendlandC2("y", zoo.prior(), radius=20, observed=[500.0])
        idata = csrbf.sample(init=init, n_init=20, **FEW)
    assert np.all(abs(idata.posterior["center"] - 500) < 20)


@pytest.mark.skipif(not PYMC_6, reason="PyMC 5 never chooses nutpie.")
def test_an_old_nutpie_is_passed_over(monkeypatch):
    monkeypatch.setattr(pytest.importorskip("nutpie"), "__version__", "0.16.8")
    monkeypatch.setattr(pm, "sample", lambda draws, **options: options)
    assert "nuts_sampler" not in csrbf.sample(model=zoo.build(zoo.plain), backend="numba")


@pytest.mark.slow
def test_each_chain_has_its_own_start():
    pytest.importorskip("nutpie")
    options = FEW | ({"backend": "numba"} if PYMC_6 else {})
    with pm.Model():
        csrbf.WendlandC2("y", abs(zoo.prior()), radius=RADIUS, observed=Y)
        idata = csrbf.sample(initvals=[{"center": -50}, {"center": 50}], **options)
        assert_allclose(idata.posterior["center"].mean("draw"), [-50, 50], atol=3)
        with pytest.raises(ValueError, match="no list of initvals"):
            csrbf.sample(initvals=[{}, {}], nuts_sampler="nutpie", **FEW)
        if PYMC_6:
            assert csrbf.sample(**options).posterior.attrs["inference_library"] == "nutpie"


@pytest.mark.slow
def test_nutpie_takes_a_start_for_a_transformed_dims_variable():
    pytest.importorskip("nutpie")
    idata = csrbf.sample(model=zoo.build(zoo.named_dims), nuts_sampler="nutpie", **FEW)
    assert np.all(abs(idata.posterior["center"] - Y.mean()) < RADIUS)
    assert np.all(idata.posterior["other"] > 0)


def least_radius(model, **point):
    """Return the least radius that the sampler can reach, having built the log-density."""
    model.logp()
    radius = model.replace_rvs_by_values([model["radius"]])[0]
    function = model.compile_fn(radius, inputs=model.value_vars, on_unused_input="ignore")
    return function(model.initial_point() | point | {"radius_covering__": np.array(-50.0)})


def covered(data=lambda name, values: values):
    with pm.Model() as model:
        y = data("rows", Y)
        mu = pm.Deterministic("mu", pm.Normal("z", 0, 100) * data("x", np.ones(len(Y))))
        radius = csrbf.covering_radius("radius", pm.HalfNormal.dist(10), mu, y)
        csrbf.WendlandC2("y", mu, radius=radius, observed=y)
    return model


def test_a_covering_radius_follows_an_intervention():
    model = pm.do(covered(), {"mu": np.full(len(Y), 50.0)})
    assert_allclose(least_radius(model), np.abs(Y - 50).max())


@pytest.mark.parametrize(
    "copy",
    [pm.Model.copy, zoo.freeze_dims_and_data, lambda model: pm.observe(model, {"y": Y})],
    ids=["copy", "freeze", "observe"],
)
def test_a_covering_radius_on_data_can_be_copied(copy):
    model = copy(covered(pm.Data))
    assert_allclose(least_radius(model, z=np.array(49.0)), np.abs(Y - 49).max())
    assert_allclose(least_radius(pm.do(model, {"z": 50.0})), np.abs(Y - 50).max())


@pytest.mark.parametrize(
    ("change", "name"),
    [
        (lambda model: pm.observe(model, {"y": Y - 50}), "the observed data"),
        (lambda model: pm.do(model, {"mu": np.full(len(Y), 50.0)}), "'mu'"),
        (lambda model: pm.do(model, {"x": np.full(len(Y), 2.0)}), "'x'"),
    ],
)
def test_a_copy_that_a_covering_radius_cannot_follow_is_refused(change, name):
    with pytest.raises(ValueError, match=f"differs from the original in {name}"):
        change(covered(pm.Data)).logp()


def test_a_covering_radius_follows_new_data():
    model = covered(pm.Data)
    logp, point = model.compile_logp(), model.initial_point()
    model.set_data("rows", Y + 1000)
    assert np.isfinite(logp(point))


def test_one_prior_gives_independent_radii():
    with pm.Model() as model:
        prior = pm.HalfNormal.dist(3)
        radii = [csrbf.covering_radius(name, prior, 0.0, [1.0]) for name in "ab"]
    assert abs(np.corrcoef(pm.draw(radii, 400, random_seed=0))[0, 1]) < 0.2
    assert np.isfinite(model.compile_logp()(model.initial_point()))
