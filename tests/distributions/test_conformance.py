"""What every family must do."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from pymc.distributions.distribution import support_point
from pymc.distributions.moments import mean
from pytensor.gradient import hessian_vector_product
from scipy import integrate, stats

import pymc_csrbf as csrbf
from pymc_csrbf.ops.base import CompiledOp
from tests.distributions.cases import (
    CASES,
    WU,
    evaluate,
    function,
    initial_point,
    model_logp,
)
from tests.reference import finite_difference

SLOW, ONE_STACK = pytest.mark.slow, pytest.mark.one_stack
#: The case with Wu's kernel, whose loops no other test has compiled.
FOURTH = "conditional mixture"


def families(*quick, slow=None):
    """Run a test on these cases, and with --slow on those of `slow`, or else on all the rest."""
    names = CASES if slow is None else [*quick, *slow]
    cases = [pytest.param(CASES[x], id=x, marks=[] if x in quick else SLOW) for x in names]
    return pytest.mark.parametrize("case", cases)


every_family = families(*CASES.keys() - {FOURTH})


def properties(case, rv, value):
    """Return logp and, for a scalar, logcdf, logccdf and icdf; shape (1, 4) or (4, 4)."""
    if not case.scalar:
        return pm.logp(rv, value)[None]
    tails = [pm.logcdf(rv, value), pm.logccdf(rv, value)]
    return pt.stack([pm.logp(rv, value), *tails, pm.icdf(rv, value / 2)])


def expected_properties(case):
    frozen, x = case.frozen, case.values
    if not case.scalar:
        return [frozen.logpdf(x)]
    return [frozen.logpdf(x), frozen.logcdf(x), frozen.logsf(x), frozen.ppf(x / 2)]


def assert_draws_follow(case, draws):
    """`draws` is (n, 4) or (n, 4, d)."""
    if case.scalar:
        assert stats.kstest(case.frozen.cdf(draws).ravel(), "uniform").pvalue > 1e-4
        return
    rows, frozen = draws.reshape(-1, draws.shape[-1]), case.frozen
    assert np.isfinite(frozen.logpdf(rows)).all()
    others = frozen.rvs(len(rows), random_state=1)
    for view in (frozen.logpdf, lambda x: x[:, 0], lambda x: x @ [1, -1, 1]):
        assert stats.ks_2samp(view(rows), view(others)).pvalue > 1e-4


@ONE_STACK
@every_family
def test_mass_is_one(case):
    # The grids are even in the arcsinh, to reach the end of a tail.
    if case.scalar:
        z = np.linspace(*np.arcsinh(case.frozen.support()), 2001).reshape(2001, -1)
        x = np.clip(np.sinh(z), *case.frozen.support())
        density = np.exp(evaluate(pm.logp(case.dist(), x))) * np.cosh(z)
        assert_allclose(integrate.simpson(density, x=z, axis=0), 1, rtol=1e-7)
    else:
        axis = np.linspace(-1, 1, 90) * (7.2 if "tail" in case.parameters else 2.4)
        z = np.stack(np.meshgrid(axis, axis, axis), axis=-1)
        density = np.exp(evaluate(pm.logp(case.dist(), np.sinh(z)))) * np.cosh(z).prod(axis=-1)
        assert_allclose(density.sum() * (axis[1] - axis[0]) ** 3, 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("kernel", "tail"),
    [("C2", 0), ("C4", 0), ("C6", 0.05), pytest.param(WU, 0.4, marks=[SLOW, ONE_STACK])],
)
@families(*CASES)
def test_agrees_with_stats(case, kernel, tail):
    family = getattr(csrbf, case.family.__name__.removesuffix("C2"))
    parameters = case.parameters | {"kernel": kernel, "tail": tail}
    case = replace(case, family=family, parameters=parameters)
    rv = case.dist()
    ours, average = evaluate([properties(case, rv, pt.as_tensor(case.values)), mean(rv)])
    assert_allclose(ours, expected_properties(case), rtol=1e-10, atol=1e-12)
    assert_allclose(average, case.frozen.mean(), rtol=1e-10, atol=1e-12)
    positional = family.logp(case.values, *family.parameters(**parameters))
    assert_allclose(evaluate(positional), ours[0])


@every_family
def test_draws(case):
    assert_draws_follow(case, evaluate(case.dist(size=(2000, 4))))


@families("multivariate mixture", slow=["mixture", FOURTH, "multivariate"])
def test_lengths_may_be_unknown_until_run_time(case):
    if case is CASES["multivariate mixture"]:  # With two components, a length of 1 hides faults.
        three = {"heights": [1, 3, 2], "center": np.eye(3), "radius": [3, 1.7, 4]}
        case = replace(case, parameters=three)
    data = {
        name: x if name == "kernel" else pytensor.shared(np.asarray(x, dtype=float))
        for name, x in case.parameters.items()
    }
    rv, many = (case.family.dist(**data, size=size) for size in (4, (500, 4)))
    ours, draws = evaluate([properties(case, rv, pt.as_tensor(case.values)), many])
    assert_allclose(ours, expected_properties(case), rtol=1e-10, atol=1e-12)
    assert_draws_follow(case, draws)


@families("truncated", "conditional", "multivariate mixture")
def test_gradients_equal_finite_differences(case):
    vector, numbers, rv, value = case.symbolic()
    results = properties(case, rv, value)
    weights = pt.matrix(shape=results.type.shape)
    gradient = function([vector, weights], pt.grad((weights * results).sum(), vector))
    slopes = finite_difference(function([vector], results), numbers)
    for row in np.eye(slopes.shape[1]):
        chosen = np.outer(row, [1.0, -0.5, 2.0, 0.7])
        expected = (slopes * chosen).sum(axis=(1, 2))
        assert_allclose(gradient(numbers, chosen), expected, rtol=1e-6, atol=1e-7, equal_nan=False)


@families("truncated", slow=[FOURTH, "multivariate"])
def test_second_derivatives_equal_finite_differences(case):
    vector, numbers, rv, value = case.symbolic()
    logp = pm.logp(rv, value).sum()
    direction = np.random.default_rng(0).normal(size=numbers.shape)
    gradient = function([vector], pt.grad(logp, vector))
    # The third derivative jumps at a centre, where some values lie, so the step is small.
    expected = finite_difference(lambda step: gradient(numbers + step * direction), 0.0, 1e-8)
    product = function([vector], hessian_vector_product(logp, vector, pt.as_tensor(direction)))
    assert_allclose(product(numbers), expected, rtol=1e-5, atol=1e-4, equal_nan=False)


# Compiling is slow, so each PyMC version takes its own default: C on PyMC 5, Numba on PyMC 6.
@pytest.mark.parametrize(
    ("name", "mode"),
    [
        ("truncated", None),
        *(pytest.param(name, None, marks=SLOW) for name in (FOURTH, "multivariate")),
        *(pytest.param(name, "JAX", marks=SLOW) for name in ("truncated", "multivariate")),
        pytest.param(FOURTH, "JAX", marks=[SLOW, ONE_STACK]),
    ],
)
def test_back_ends_agree(name, mode):
    case = CASES[name]
    if mode == "JAX":
        pytest.importorskip("jax")
    free = {
        name: np.asarray(numbers, dtype=float)
        for name, numbers in case.parameters.items()
        if name in ("center", "sigma", "epsilon", "radius", "heights", "w", "tail")
    }
    inputs = {name: pt.tensor(name, shape=[None] * numbers.ndim) for name, numbers in free.items()}
    symbolic = replace(case, parameters=case.parameters | inputs)
    with pm.Model():
        custom = case.family.custom_dist("custom", **symbolic.parameters)
        other = case.family.custom_dist("other", **case.parameters, size=(2000, 4))
    logp = pm.logp(symbolic.dist(), case.values) + pm.logp(custom, case.values)
    outputs = [logp, *pt.grad(logp.sum(), list(inputs.values()))]
    compiled = function(list(inputs.values()), [*outputs, case.dist(size=(2000, 4)), other], mode)
    assert any(isinstance(node.op, CompiledOp) for node in compiled.maker.fgraph.apply_nodes)
    *results, draws, others = compiled(**free)
    for ours, plain in zip(results, function(list(inputs.values()), outputs)(**free), strict=True):
        assert_allclose(ours, plain, rtol=1e-9, atol=1e-11, equal_nan=False)
    assert_draws_follow(case, np.asarray(draws))
    assert_draws_follow(case, np.asarray(others))
    assert not np.array_equal(draws, compiled(**free)[-2])


@families("plain", slow=["truncated", FOURTH, "multivariate"])
def test_both_routes_agree(case):
    results = []
    for route in (case.family, case.family.custom_dist):
        with pm.Model(coords={"row": range(4), "axis": range(3)}) as model:
            center = pm.Normal("center", case.parameters["center"])
            parameters = case.parameters | {"center": center}
            route("y", **parameters, observed=case.values)
            dims = "row" if case.scalar else ("row", "axis")
            latent = route("latent", **case.parameters, dims=dims)
        point = initial_point(model)
        assert np.isfinite(case.frozen.logpdf(evaluate(support_point(latent)))).all()
        rest = evaluate([properties(case, latent, pt.as_tensor(case.values)), mean(latent), latent])
        results.append([*model_logp(model), *point.values(), *rest])
    for by_class, by_custom_dist in zip(*results, strict=True):
        assert np.isfinite(by_class).all()
        assert_allclose(by_class, by_custom_dist)


@every_family
def test_default_transform(case):
    with pm.Model() as model:
        rv = case.family("x", **case.parameters, size=4)
    transform, inputs = model.rvs_to_transforms[rv], rv.owner.inputs
    free = pt.tensor(shape=case.values.shape)
    value = transform.backward(free, *inputs)
    outputs = [value, transform.forward(value, *inputs), transform.log_jac_det(free, *inputs)]
    run = function([free], outputs)
    at = np.random.default_rng(0).normal(size=case.values.shape)
    _, back, log_jacobian = run(at)
    assert_allclose(back, at)
    jacobian = finite_difference(lambda x: run(x)[0], at).reshape(at.size, at.size)
    assert_allclose(log_jacobian.sum(), np.linalg.slogdet(jacobian)[1], rtol=1e-7)
    if case.scalar:
        ends = [run(np.full(4, far))[0] for far in (-1e5, 1e5)]
        assert_allclose(ends, np.broadcast_arrays(*case.frozen.support(), at)[:2])


@pytest.mark.parametrize(
    ("case", "key"),
    [
        pytest.param(
            case, key, id=f"{name}-{key}", marks=SLOW if case.scalar and "mixture" in name else []
        )
        for name, case in CASES.items()
        for key in case.parameters
        if key not in ("given", "upper", "kernel")
    ],
)
def test_a_parameter_may_differ_by_row(case, key):
    first = np.asarray(case.parameters[key], dtype=float)
    if key == "tail" and "Mixture" in case.family.__name__:
        first = np.atleast_1d(first)
    second = first[::-1] if key in ("w", "heights") else 1.05 * first - 0.01 * (key == "lower")
    others = [replace(case, parameters=case.parameters | {key: x}) for x in (first, second)]
    rows = np.array([0, 1, 1, 0])
    batched = replace(case, parameters=case.parameters | {key: np.stack([first, second])[rows]})
    rv = batched.dist()
    ours = properties(case, rv, pt.as_tensor(case.values))
    ours, point, draws = evaluate([ours, support_point(rv), batched.dist(size=(200, 4))])
    assert_allclose(ours, np.choose(rows, list(map(expected_properties, others))), atol=1e-10)
    assert point.shape == case.values.shape
    for x in (point, draws):
        assert np.isfinite(np.choose(rows, [other.frozen.logpdf(x) for other in others])).all()


@families("plain", slow=[FOURTH, "multivariate"])
def test_missing_values_are_imputed_within_the_support(case):
    observed = case.values.copy()
    observed[1] = np.nan
    for route in (case.family, case.family.custom_dist):
        with pm.Model() as model, pytest.warns(pm.exceptions.ImputationWarning):
            route("y", **case.parameters, observed=observed)
        if case.scalar:
            assert model.rvs_to_transforms[model["y_unobserved"]] == case.family.default_transform
        assert all(np.isfinite(part).all() for part in model_logp(model))
        assert np.isfinite(case.frozen.logpdf(evaluate(model["y"]))).all()


@families("truncated", slow=[FOURTH, "multivariate mixture"])
def test_single_precision(case):
    with pytensor.config.change_flags(floatX="float32"), pm.Model() as model:
        center = pm.Normal("center", case.parameters["center"])
        y = case.family("y", **case.parameters | {"center": center}, observed=case.values)
        latent = case.family("latent", **case.parameters, size=4)
        logp = pm.logp(latent, case.values.astype("float32"))
        assert y.dtype == logp.dtype == evaluate(latent).dtype == "float32"
        assert_allclose(evaluate(logp), case.frozen.logpdf(case.values), rtol=1e-4, atol=1e-5)
        assert all(np.isfinite(part).all() for part in model_logp(model))
