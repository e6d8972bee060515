"""`WarpedWendland`, against its definition written out plainly."""

import pickle

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from pymc.distributions.moments import mean
from pymc.logprob.utils import ParameterValueError
from pytensor.gradient import hessian_vector_product
from scipy import integrate, special, stats

import pymc_csrbf as csrbf
from pymc_csrbf import WarpedWendland
from pymc_csrbf.kernel import C2, as_kernel
from pymc_csrbf.ops import Profile
from pymc_csrbf.ops.skewed import SkewedDensity, SkewedMass
from tests.distributions.cases import evaluate, function, initial_point, model_logp
from tests.reference import finite_difference

pytestmark = pytest.mark.usefixtures("uncompiled")

SHAPE = {"mu": 0.4, "sigma": 0.7, "skew": 0.35, "tail": 0.2}
CASES = {
    "positive": (SHAPE | {"lower": 0}, [0.01, 0.9, 2.5, 40.0, 3e4]),
    "negative": (SHAPE | {"upper": 2, "skew": -0.6}, [-3e4, -40.0, 0.0, 1.1, 1.99]),
    "share": (SHAPE | {"lower": -1, "upper": 4}, [-0.9999, 0.0, 2.0, 3.5, 3.999]),
    "unbounded": (SHAPE | {"tail": 0.6, "kernel": "C6"}, [-1e7, -1.0, 0.4, 3.0, 500.0]),
    "no tail": (SHAPE | {"tail": 0, "lower": 0}, [0.3, 0.9, 2.5, 13.0, 25.0]),
}
every_case = pytest.mark.parametrize(("keywords", "x"), CASES.values(), ids=CASES)


def below(x, mu, sigma, skew=0, tail=0, lower=None, upper=None, kernel="C2", side=1):
    """Return the CDF, or with ``side=-1`` the survival function, by summing every copy."""
    x, kernel = np.asarray(x, dtype=float), as_kernel(kernel)
    with np.errstate(divide="ignore"):
        g = (0 if lower is None else np.log(x - lower)) - (
            0 if upper is None else np.log(upper - x)
        )
    v = ((x if lower is None and upper is None else g) - mu) / sigma
    if (lower is None) != (upper is None):
        sign, distance = (1, x - lower) if upper is None else (-1, upper - x)
        joint = np.exp(sign * mu + 3 * sigma)
        v = np.where(distance > joint, sign * (3 + (distance / joint - 1) / sigma), v)
    v = v.clip(-1e20, 1e20)
    z = side * (v - skew * (np.sqrt(1 + v**2) - 1)) * kernel.variance(1) ** 0.5
    # In powers of the distance from the edge, so that a far tail keeps its digits.
    mass = (Polynomial.basis(kernel.power) * Polynomial(kernel.factor)(Polynomial([1, -1]))).integ()
    beyond = mass((1 - np.abs(z)[..., None] / 2.0 ** np.arange(32)).clip(0)) / (2 * mass(1))
    beyond = np.average(beyond, axis=-1, weights=float(tail) ** np.arange(32))
    return np.where(z < 0, beyond, 1 - beyond)


@every_case
def test_it_follows_its_definition(keywords, x):
    rv, x, q = WarpedWendland.dist(**keywords), np.array(x), np.array([1e-3, 0.2, 0.5, 0.9, 0.999])
    graphs = [pm.logp(rv, x), pm.logcdf(rv, x), pm.logccdf(rv, x), pm.icdf(rv, q)]
    logp, logcdf, logsf, quantiles = evaluate(graphs)
    assert_allclose(np.exp(logcdf), below(x, **keywords), rtol=1e-9)
    assert_allclose(np.exp(logsf), below(x, **keywords, side=-1), rtol=1e-9)
    assert_allclose(below(quantiles, **keywords), q, rtol=1e-6)
    ends = np.array([[keywords.get("lower", -np.inf)], [keywords.get("upper", np.inf)]])
    step = 1e-5 * np.minimum(np.abs(x - ends).min(axis=0), 1 + np.abs(x))
    for at, h, side, ours in zip(x, step, np.where(logcdf < logsf, 1, -1), logp, strict=True):
        change = np.diff(below([at - h, at + h], **keywords, side=side))
        assert_allclose(np.exp(ours), side * change / (2 * h), rtol=1e-6)
    draws = evaluate(WarpedWendland.dist(**keywords, size=4000))
    assert stats.kstest(below(draws, **keywords), "uniform").pvalue > 1e-3


def test_mu_is_the_median_and_without_bounds_it_is_a_wendland():
    bounds = {"lower": [0, 0, -np.inf, -np.inf], "upper": [np.inf, 1, 0, np.inf]}
    medians = evaluate(pm.icdf(WarpedWendland.dist(**SHAPE, **bounds), 0.5))
    assert_allclose(medians, [np.exp(0.4), special.expit(0.4), -np.exp(-0.4), 0.4])
    x = np.linspace(-8, 8, 9)
    plain = csrbf.stats.Univariate(1, sigma=2).logpdf(x)
    assert_allclose(evaluate(pm.logp(WarpedWendland.dist(1, 2), x)), plain)


@pytest.mark.parametrize(
    "keywords",
    [{"lower": 0}, {"lower": 0, "sigma": 2.5, "skew": 0.8}, {"lower": 0, "upper": 1, "mu": -6}],
)
def test_the_mean_is_the_integral_of_the_survival_function(keywords):
    keywords = SHAPE | keywords
    g = np.linspace(-35, 35, 40_001)
    x = special.expit(g) if "upper" in keywords else np.exp(g)
    slope = x * (1 - x) if "upper" in keywords else x
    exact = integrate.simpson(below(x, **keywords, side=-1) * slope, x=g)
    assert_allclose(evaluate(mean(WarpedWendland.dist(**keywords))), exact, rtol=1e-6)


def test_counts_with_an_atom():
    counts, keywords = np.arange(20_000), SHAPE | {"tail": 0.05}
    rv = WarpedWendland.dist(**keywords, lower=0, step=1, atoms={0: 0.3})
    exact = -0.7 * np.diff(below(np.arange(-0.5, 20_000), **keywords, lower=-0.5, side=-1))
    exact[0] += 0.3
    logp, average, draws = evaluate([pm.logp(rv, counts), mean(rv), rv])
    assert_allclose(np.exp(logp), exact, rtol=1e-8)
    assert_allclose(average, exact @ counts, rtol=1e-7)
    assert draws.dtype == "int64"


@pytest.mark.parametrize("op", [SkewedDensity, SkewedMass])
@pytest.mark.parametrize("rows", [1, 300])
def test_the_loop_equals_the_portable_graph(op, rows):
    rng, op = np.random.default_rng(rows), op(Profile(C2))
    lower = rng.standard_cauchy(300)
    upper = lower + rng.exponential(size=300)
    lower[:4], upper[2:6], lower[6], upper[7] = -np.inf, np.inf, 4e9, lower[7]
    tail = rng.uniform(0, 0.95, rows) * (np.arange(rows) % 5 < 4)
    shape = [rng.uniform(0.1, 2, rows), rng.uniform(-0.95, 0.95, rows), tail]
    ends = [lower, upper] if isinstance(op, SkewedMass) else [lower]
    numbers = [*ends, rng.choice([-3.0, 0, 3], 300), rng.normal(size=300), *shape]
    inputs, weights = (
        [pt.tensor(shape=x.shape) for x in numbers],
        pt.as_tensor(rng.normal(size=300)),
    )
    results = []
    for logs in (op(*inputs), op.portable(*inputs)[0]):
        gradients = pt.grad(None, inputs[:-5] + inputs[-4:], known_grads={logs: weights})
        results.append(function(inputs, [logs, *gradients])(*numbers))
    for fused, portable in zip(*results, strict=True):
        assert_allclose(fused, portable, rtol=1e-8, atol=1e-10, equal_nan=False)


@pytest.mark.parametrize("step", [None, 1])
def test_gradients_equal_finite_differences(step):
    vector, x = pt.vector(shape=(6,)), np.array([1.0, 2.0, 5.0, 40.0, 900.0])
    keywords = dict(zip([*SHAPE, "lower"], vector, strict=False)) | ({"lower": 0} if step else {})
    rv = WarpedWendland.dist(**keywords, step=step, atoms={2: vector[5]})
    parts = [pm.logp(rv, x), pm.logcdf(rv, x), pm.logccdf(rv, x)]
    parts += [] if step else [pm.icdf(rv, [0.1, 0.99]), mean(rv)]
    numbers, total = np.array([*SHAPE.values(), 0.1, 0.2]), sum(part.sum() for part in parts)
    expected = finite_difference(function([vector], total), numbers)
    assert_allclose(function([vector], pt.grad(total, vector))(numbers), expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.compiled
@pytest.mark.parametrize("mode", [None, pytest.param("JAX", marks=pytest.mark.one_stack)])
def test_back_ends_and_routes_agree(mode):
    vector, x = pt.vector(shape=(4,)), np.array([0.0, 2.0, 5.0, 40.0])
    keywords = dict(zip(SHAPE, vector, strict=True)) | {"lower": 0}
    with pm.Model():
        counts = WarpedWendland.custom_dist("counts", **keywords, step=1)
    logp = pm.logp(counts, x) + pm.logp(WarpedWendland.dist(**keywords), x + 0.1)
    outputs, numbers = [logp, pt.grad(logp.sum(), vector)], np.array([*SHAPE.values()])
    draws = WarpedWendland.dist(**keywords, size=300)
    *results, draws = function([vector], [*outputs, draws], mode)(numbers)
    for ours, plain in zip(results, function([vector], outputs)(numbers), strict=True):
        assert_allclose(ours, plain, rtol=1e-9)
    assert stats.kstest(below(draws, **SHAPE, lower=0), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", ["negative", "share", "no tail"])
def test_as_a_prior_its_density_on_the_samplers_scale_has_mass_one(name):
    with pm.Model() as model:
        WarpedWendland("x", **CASES[name][0] | {"tail": 0.02 * (name != "no tail")}, size=4001)
    z = np.linspace(-7, 7, 4001)
    logp = function(model.value_vars, model.logp(sum=False)[0])(np.sinh(z))
    assert_allclose(integrate.simpson(np.exp(logp) * np.cosh(z), x=z), 1, rtol=1e-5)
    assert np.abs(*initial_point(model).values()).max() < 0.5


def test_an_ordered_prior_stays_in_order():
    ordered = pm.distributions.transforms.ordered
    with pm.Model() as model:
        rv = WarpedWendland("x", [2, 0, 1], 1, tail=0.1, lower=[0, -3, 0], transform=ordered)
    values = function(model.value_vars, model.replace_rvs_by_values([rv])[0])
    for free in np.random.default_rng(0).normal(size=(20, 3)):
        assert (np.diff(values(free)) > 0).all()


def test_inside_pymcs_wrappers():
    x, keywords = np.array([0.5, 2.0, 6.0]), SHAPE | {"lower": 0}
    rv, other = WarpedWendland.dist(**keywords), pm.Gamma.dist(2, 1)
    wrapped = [
        pm.Censored.dist(rv, 0.5, 6),
        pm.Truncated.dist(rv, 0.5, 6),
        pm.Mixture.dist([0.3, 0.7], [rv, other]),
        rv,
    ]
    censored, truncated, mixed, density = np.exp(evaluate([pm.logp(one, x) for one in wrapped]))
    low, high = below([0.5, 6], **keywords)
    assert_allclose(censored, [low, density[1], 1 - high])
    assert_allclose(truncated, density / (high - low))
    assert_allclose(mixed, 0.3 * density + 0.7 * stats.gamma(2).pdf(x))


@pytest.mark.parametrize("float_x", ["float64", "float32"])
def test_imputed_values_and_draws_stay_off_the_bounds(float_x):
    keywords = SHAPE | {"sigma": 3, "tail": 0.5, "lower": 0, "upper": 1}
    with pytensor.config.change_flags(floatX=float_x), pm.Model() as model:
        with pytest.warns(pm.exceptions.ImputationWarning):
            WarpedWendland("y", **keywords, observed=np.array([0.2, np.nan]))
        rv = WarpedWendland.dist(**keywords, size=2000)
        draws = evaluate(rv)
        assert draws.dtype == float_x and draws.max() > 1 - 1e-6
        assert np.isfinite(evaluate(pm.logp(rv, draws))).all()
        model = pickle.loads(pytest.importorskip("cloudpickle").dumps(model))
        assert all(np.isfinite(part).all() for part in model_logp(model))


def test_the_helpers_cover_data_without_a_tail():
    y = np.array([0.0, 3e3, 5e3, 2e4, 9e4])
    with pm.Model() as model:
        mu, sigma = pm.Normal("mu", 0, 10), pm.HalfNormal("sigma")
        WarpedWendland("y", mu, sigma, skew=0.2, lower=0, atoms={0: 0.2}, observed=y)
    start = csrbf.find_start(model)
    ranks = below(y[1:], start["mu"], start["sigma"], 0.2, lower=0)
    assert ((ranks > 0) & (ranks < 1)).all()


@pytest.mark.parametrize("step", [None, 0.5])
def test_nan_and_values_outside_the_domain_are_impossible(step):
    rv, x = WarpedWendland.dist(**SHAPE, lower=0, step=step), pt.constant([np.nan, -1.0, -np.inf])
    assert (np.array(evaluate([pm.logp(rv, x), pm.logcdf(rv, x)])) == -np.inf).all()


def test_second_derivatives_equal_finite_differences():
    vector, numbers, direction = (
        pt.vector(shape=(4,)),
        np.array([*SHAPE.values()]),
        np.arange(4.0) - 1.5,
    )
    rv = WarpedWendland.dist(**dict(zip(SHAPE, vector, strict=True)), lower=0)
    logp = pm.logp(rv, [0.01, 0.9, 40.0]).sum()
    gradient = function([vector], pt.grad(logp, vector))
    expected = finite_difference(lambda step: gradient(numbers + step * direction), 0.0)
    product = hessian_vector_product(logp, vector, pt.as_tensor(direction))
    assert_allclose(function([vector], product)(numbers), expected, rtol=1e-5)


def test_errors_name_the_cure():
    with pm.Model():
        with pytest.raises(ValueError, match=r"lower=0 in row.*atoms=\{0: p\}, or pass step"):
            WarpedWendland("y", 0, 1, lower=0, observed=[1.0, 0.0])
        with pytest.raises(ValueError, match=r"upper=1 in row.*atoms=\{1: p\}"):
            WarpedWendland("y", 0, 1, lower=0, upper=1, atoms={0: 0.1}, observed=[0, 1])
    with pytest.raises(ValueError, match=r"between -1 and 1.*TruncatedNormal"):
        WarpedWendland.dist(0, 1, skew=[0, 1])
    for name, wrong in {"skew": -1.2, "sigma": 0.0, "tail": 1.0}.items():
        value = pt.scalar()
        logp = pm.logp(WarpedWendland.dist(**SHAPE | {name: value}), 0.5)
        with pytest.raises(ParameterValueError, match=name):
            logp.eval({value: wrong})
