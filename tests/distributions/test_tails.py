"""Kernels and tails, where they meet the rest: edges, long data, wrappers, priors and helpers."""

import warnings
from functools import partial

import cloudpickle
import mpmath as mp
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.distributions.moments import mean
from pymc.initial_point import make_initial_point_fn
from pymc.logprob.utils import ParameterValueError
from scipy import stats
from xarray import Dataset

import pymc_csrbf as csrbf
from pymc_csrbf._compat import from_groups
from pymc_csrbf.diagnostics import edge_report
from pymc_csrbf.stats import Joint, Univariate
from tests.distributions.cases import CASES, PLAIN, evaluate, function, model_logp
from tests.reference import finite_difference

Truncated = csrbf.TruncatedWendland.dist
SHAPE = {"kernel": "C6", "tail": 0.2}
PROFILES = {
    "C2": lambda r: (1 - r) ** 4 * (4 * r + 1),
    "C4": lambda r: (1 - r) ** 6 * (35 * r**2 + 18 * r + 3),
    "C6": lambda r: (1 - r) ** 8 * (32 * r**3 + 25 * r**2 + 8 * r + 1),
}


def exact_logp(kernel, x, center, epsilon, tail, lower, upper):
    height = mass = 0
    for j in range(8 if tail else 1):
        scale, share = mp.mpf(epsilon) / 2**j, mp.mpf(tail) ** j
        u, a, b = (min(max((mp.mpf(at) - center) * scale, -1), 1) for at in (x, lower, upper))
        height += share * scale * PROFILES[kernel](abs(u))
        pieces = sorted({a, min(max(0, a), b), b})
        area = mp.quad(
            lambda r: PROFILES[kernel](abs(r)), pieces, method="gauss-legendre", maxdegree=3
        )
        mass += share * area
    return float(mp.log(height / mass))


@pytest.mark.one_stack
@pytest.mark.parametrize("tail", [0, 1e-12, 0.3])
@pytest.mark.parametrize("kernel", PROFILES)
def test_logs_keep_their_digits_at_edges_and_on_narrow_domains(kernel, tail):
    center, epsilon = 0.1, 0.7
    edge = center + (128 if tail else 1) / epsilon
    rows = np.array(
        [
            (edge - 1e-11, -np.inf, np.inf),
            (center - (1 - 1e-10) / epsilon, -np.inf, 0),
            (edge - 1e-7, edge - 3e-7, np.inf),
            (0.5, 0.5 - 1e-12, 0.5 + 1e-12),
            (0.1, 0.1 - 1e-9, 0.1 + 1e-6),
            (1.0, 0.9, 1.2),
            (-1.0, -1.1, -0.3),
        ]
    )
    x, lower, upper = rows.T
    rv = Truncated(center, epsilon=epsilon, lower=lower, upper=upper, kernel=kernel, tail=tail)
    expected = [exact_logp(kernel, row[0], center, epsilon, tail, *row[1:]) for row in rows]
    assert_allclose(evaluate(pm.logp(rv, x)), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("by_row", [(), ("center",), ("tail",), ("sigma", "lower", "upper")])
def test_long_data_with_some_parameters_by_row(by_row):
    rng, n = np.random.default_rng(0), 700
    typical = {"center": 0.5, "sigma": 0.3, "tail": 0.2, "lower": -1.0, "upper": 9.0}
    rows = {k: x * rng.uniform(0.9, 1.1, n if k in by_row else None) for k, x in typical.items()}
    y, factors = rng.uniform(-0.8, 8, n), pt.vector(shape=(5,))
    scaled = {name: factors[i] * x for i, (name, x) in enumerate(rows.items())}
    logp = pm.logp(Truncated(**scaled), y)
    run = function([factors], [logp, pt.grad(logp @ np.cos(y), factors)])
    found, gradient = run(np.ones(5))
    for i in (0, 255, 256, 511, n - 1):
        own = {name: np.broadcast_to(x, n)[i] for name, x in rows.items()}
        assert_allclose(found[i], Univariate(**own).logpdf(y[i]), rtol=1e-11)
    expected = finite_difference(lambda x: run(x)[0] @ np.cos(y), np.ones(5))
    assert_allclose(gradient, expected, rtol=1e-6, equal_nan=False)


def test_rows_that_do_not_match_are_refused():
    center = pt.vector()
    with pytest.raises(ValueError, match="number of rows"):
        function([center], pm.logp(csrbf.Wendland.dist(center, epsilon=1), np.zeros(5)))(
            np.zeros(3)
        )


@pytest.mark.parametrize("name", ["plain", "conditional", "multivariate mixture"])
def test_a_tail_of_zero_is_none_and_has_a_gradient(name, uncompiled):
    case, tail = CASES[name], pt.scalar()
    logp = pm.logp(case.dist(tail=tail), case.values).sum()
    run = function([tail], [logp, pt.grad(logp, tail)])
    assert_allclose(run(0.0)[0], case.frozen.logpdf(case.values).sum())
    assert_allclose(run(0.0)[1], (run(1e-8)[0] - run(0.0)[0]) / 1e-8, rtol=1e-5)
    in_model = function([tail], logp, "FAST_COMPILE")
    assert in_model(-0.1) == in_model(1.0) == -np.inf
    with pytest.raises(ParameterValueError, match="tail must"):
        logp.eval({tail: 1.0}, mode=PLAIN)
    assert (
        len(case.family.parameters(**case.parameters, tail=0))
        == case.family.signature.count("(") - 1
    )


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_an_invalid_shape_is_named(case):
    family = getattr(csrbf, case.family.__name__.removesuffix("C2"))
    for tail in (-0.1, 1, np.nan, "heavy", [0.1, 2]):
        with pytest.raises(ValueError, match="tail must"):
            family.dist(**case.parameters | {"tail": tail})
    for kernel in ("C3", "c2", 2, None, ["C2"]):
        with pytest.raises(ValueError, match="kernel must"):
            family.dist(**case.parameters | {"kernel": kernel})


def test_shapes_that_do_not_fit_the_family_are_refused():
    with pytest.raises(TypeError, match="no kernel; Wendland does"):
        csrbf.WendlandC2.dist(0, 1, kernel="C4")
    with pytest.raises(ValueError, match="tail differ in the number of components"):
        csrbf.WendlandMixture.dist([0.5, 0.5], [0, 1], radius=1, tail=[0.1, 0.1, 0.1])


def test_some_components_may_have_no_tail():
    parameters = {"heights": [1, 2], "radius": [1, 2], "tail": [0, 0.5]}
    for family, frozen, center, x in (
        (csrbf.WendlandMixture, Univariate, [0, 900], [0.5, 1.5, 700]),
        (csrbf.MvWendlandMixture, Joint, [[0, 0], [900, 0]], [[0.5, 0], [1.5, 0], [700, 9]]),
    ):
        rv, exact = family.dist(center=center, **parameters, size=500), frozen(center, **parameters)
        assert_allclose(
            evaluate(pm.logp(family.dist(center=center, **parameters), x)), exact.logpdf(x)
        )
        assert np.isfinite(exact.logpdf(evaluate(rv))).all()


def test_wrappers_and_copies_keep_the_shape(uncompiled):
    part, plain = partial(csrbf.Wendland.dist, 0, sigma=1, **SHAPE), Univariate(0, sigma=1, **SHAPE)
    x, exact = np.array([-1.0, 7.0, 30.0]), Univariate(0, sigma=1, lower=-1, upper=30, **SHAPE)
    expected = [plain.logcdf(-1), plain.logpdf(7), plain.logsf(30)]
    assert_allclose(evaluate(pm.logp(pm.Censored.dist(part(), -1, 30), x)), expected)
    assert_allclose(evaluate(pm.logp(pm.Truncated.dist(part(), -1, 30), x)), exact.logpdf(x))
    assert stats.kstest(evaluate(pm.Truncated.dist(part(), -1, 30, size=2000)), exact.cdf)[1] > 1e-4
    mixture = pm.Mixture.dist([0.5, 0.5], [part(), part()])
    assert_allclose(evaluate(pm.logp(mixture, x)), plain.logpdf(x))
    assert_allclose(evaluate(pm.logp(2 * part(), x)), plain.logpdf(x / 2) - np.log(2))
    assert_allclose(
        evaluate(mean(Truncated(0, sigma=1, lower=-1, upper=30, **SHAPE, size=2))),
        [exact.mean()] * 2,
    )
    with pm.Model() as model:
        csrbf.Wendland("y", 0, sigma=1, kernel="C6", tail=pm.Beta("tail", 1, 1), shape=3)
    copy = cloudpickle.loads(cloudpickle.dumps(pm.observe(pm.do(model, {"tail": 0.2}), {"y": x})))
    assert_allclose(model_logp(copy)[0], plain.logpdf(x).sum())


def test_a_custom_dist_of_ones_own_takes_the_kernel_by_keyword(uncompiled):
    family, exact = csrbf.Wendland, Univariate(1, 0.5, **SHAPE)
    rv = pm.CustomDist.dist(
        *family.parameters(1, 0.5, **SHAPE)[:-1],
        logp=partial(family.logp, kernel="C6"),
        random=lambda *params, rng, size: family.random(*params, rng=rng, size=size, kernel="C6"),
        size=2000,
    )
    assert_allclose(evaluate(pm.logp(rv, 9.0)), exact.logpdf(9.0))
    assert stats.kstest(evaluate(rv), exact.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    "add",
    [
        lambda: csrbf.Wendland("a", 3, sigma=0.2, **SHAPE),
        lambda: csrbf.TruncatedWendland("a", 3, sigma=0.2, lower=0, **SHAPE),
        lambda: csrbf.MvWendland("a", [3, 3], chol=0.2 * np.eye(2), **SHAPE),
        lambda: csrbf.MvWendlandMixture("a", [1], [[3, 3]], chol=0.2 * np.eye(2), **SHAPE),
        lambda: csrbf.ConditionalWendland("a", [3], [3, 3], chol=0.2 * np.eye(2), **SHAPE),
    ],
)
def test_a_latent_variable_steps_by_its_bulk_and_reaches_its_tail(add, uncompiled):
    with pm.Model() as model:
        rv = add()
    start = make_initial_point_fn(model=model, jitter_rvs={rv}, return_transformed=False)
    starts = np.array([np.ravel(start(seed)["a"])[0] for seed in range(20)])
    assert np.abs(starts - 3).max() < 0.3 and starts.std() > 0.05
    far = model.rvs_to_transforms[rv].backward(pt.full_like(rv, 200.0), *rv.owner.inputs)
    far, logp = evaluate([far, pm.logp(rv, far)])
    assert np.all(far > 30) and np.isfinite(logp)


def test_the_helpers_know_how_far_a_tail_reaches(uncompiled):
    y = np.array([5000.0, 5001, 5064])
    with pm.Model() as model:
        csrbf.Wendland("y", pm.Normal("center", 0, 1e4), radius=1, observed=y, **SHAPE)
    assert np.abs(y - csrbf.find_start(model)["center"]).max() < 128
    idata = from_groups({"posterior": Dataset({"center": (("chain", "draw"), [[5000.0]])})})
    assert_allclose(edge_report(idata, model).sort_index()["distance"], [0, 1 / 128, 0.5])


def test_a_covering_radius_with_a_tail_is_refused(uncompiled):
    with pm.Model() as model:
        radius = csrbf.covering_radius("radius", pm.HalfNormal.dist(1), 0.0, [0.1, 9.0])
        csrbf.Wendland("y", 0, radius=radius, tail=0.1, observed=[0.1, 9.0])
    with pytest.raises(ValueError, match="give the radius a plain prior"):
        model.logp()


def marks(y):
    with pm.Model() as model:
        size = {"sigma": pm.HalfNormal("sigma", 1), "tail": pm.Beta("tail", 1.5, 8)}
        center = pm.Normal("center", y.mean(), y.std())
        csrbf.TruncatedWendland("y", center, **size, lower=0, upper=1, observed=y)
    return model


def test_every_start_is_higher_than_the_modes_beyond_the_bounds(uncompiled, monkeypatch):
    monkeypatch.setattr(pm, "sample", lambda draws, initvals, **_: initvals)
    y = np.random.default_rng(0).beta(9, 3, 700)
    best = stats.norm(y.mean(), y.std()).logpdf(y).sum()
    for start in csrbf.sample(model=marks(y), chains=8, nuts_sampler="pymc", random_seed=0):
        # The other modes are at least 260 lower.
        assert Univariate(**start, lower=0, upper=1).logpdf(y).sum() > best - 50


@pytest.mark.parametrize(
    ("center", "sigma", "message"),
    [
        ([0.7, 1.9], [0.1, 0.1], r"in chains \[1\], most rows of 'y' lie in the tail"),
        ([0.7, 0.7], [0.0015, 0.0015], "tail of 'y' barely reaches row 3, 107 radii"),
        ([0.7, 0.7], [0.1, 0.01], None),
    ],
)
def test_sample_says_what_a_tail_has_done(center, sigma, message, uncompiled, monkeypatch):
    draws = {"center": center, "sigma": sigma, "tail": [0.1, 0.1]}
    posterior = Dataset({name: (("chain", "draw"), np.c_[x]) for name, x in draws.items()})
    monkeypatch.setattr(pm, "sample", lambda *_, **__: from_groups({"posterior": posterior}))
    model = marks(np.array([0.7, 0.701, 0.699, 0.1]))
    with pytest.warns(match=message) if message else warnings.catch_warnings(action="error"):
        csrbf.sample(model=model, initvals={"center": 0.7}, log_likelihood=False, chains=2)


@pytest.mark.slow
@pytest.mark.one_stack
def test_plain_sampling_finds_a_regression_with_outliers():
    rng, truth = np.random.default_rng(0), {"slope": 2.0, "sigma": 0.3, "tail": 0.2}
    x = rng.uniform(size=400)
    y = evaluate(Truncated(2 * x, sigma=0.3, tail=0.2, lower=0))
    with pm.Model():
        shape = {"sigma": pm.HalfNormal("sigma"), "tail": pm.Beta("tail", 1.5, 8)}
        csrbf.TruncatedWendland("y", pm.Normal("slope", 0, 5) * x, lower=0, observed=y, **shape)
        idata = pm.sample(300, tune=300, chains=2, cores=1, random_seed=0, progressbar=False)
    assert not idata.sample_stats["diverging"].any()
    for name, value in truth.items():
        assert abs(idata.posterior[name].mean() - value) < 3.5 * idata.posterior[name].std() < value
