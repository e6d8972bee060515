"""Edges, tails, empty components and invalid parameters."""

import warnings
from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pymc.distributions.distribution import support_point
from pymc.logprob.utils import ParameterValueError
from pytensor.compile.mode import Mode
from scipy import integrate

import pymc_csrbf as csrbf
from pymc_csrbf.kernel import C2
from tests.distributions.cases import PLAIN, evaluate, function
from tests.reference import Slice, finite_difference

W = csrbf.WendlandC2.dist
Truncated = csrbf.TruncatedWendlandC2.dist
Conditional = csrbf.ConditionalWendland.dist
Mixture = csrbf.WendlandMixture.dist
pytestmark = pytest.mark.filterwarnings("ignore:WendlandMixture reads a size")
Mv = csrbf.MvWendlandC2.dist
INF = np.inf


def raw(graph):
    """Evaluate outside a model, where a failed check raises."""
    return graph.eval(mode=PLAIN)


def test_values_outside_the_support():
    assert_allclose(raw(pm.logp(W(0, 1), [0, 2])), [np.log(1.5), -INF])
    assert_allclose(raw(pm.logcdf(W(0, 1), [-2, -1, 0, 1, 2])), [-INF, -INF, np.log(0.5), 0, 0])
    assert_array_equal(raw(pm.logccdf(W(0, 1), [-INF, INF])), [0, -INF])
    assert_allclose(raw(pm.icdf(W(1, radius=3), [-0.1, 0, 1, 1.1])), [np.nan, -2, 4, np.nan])
    assert_array_equal(raw(pm.logp(Truncated(0, 1, lower=0, upper=0.5), [-1e-300, 0.51])), -INF)


@pytest.mark.parametrize("center", [0, [0, 0]], ids=["fused", "by row"])
@pytest.mark.parametrize("bounds", [(-INF, INF), (0.9999, 1), (-1, -0.9999), (0.3, 0.3 + 1e-12)])
def test_tails_and_narrow_domains(center, bounds):
    rv, exact = Truncated(center, 1, lower=bounds[0], upper=bounds[1]), Slice(0, 1, 0, *bounds)
    x = 0.9999 if np.isinf(bounds[0]) else np.mean(bounds)
    ours = [raw(method(rv, x)).flat[0] for method in (pm.logp, pm.logcdf, pm.logccdf)]
    assert_allclose(ours, exact.logs(x), rtol=0, atol=1e-9)
    draws = evaluate(Truncated(center, 1, lower=bounds[0], upper=bounds[1], size=(200, 2)))
    assert np.isfinite(raw(pm.logp(rv, draws))).all()
    assert np.isfinite(raw(pm.logp(rv, support_point(rv)))).all()


def test_far_from_zero():
    x = 1e6 + np.linspace(-1, 1, 2001)
    density = np.exp(raw(pm.logp(W(1e6, radius=1), x)))
    assert_allclose(integrate.simpson(density * (x - 1e6) ** 2, x=x), 1 / 14, rtol=1e-8)


@pytest.mark.parametrize(
    ("build", "value", "message"),
    [
        (lambda: W(0, 0), 0, "epsilon"),
        (lambda: W(0, [1, -1]), 0, "epsilon"),
        (lambda: W(0, radius=-1), 0, "radius"),
        (lambda: W(0, sigma=0), 0, "sigma"),
        (lambda: W(np.nan, 1), 0, "center"),
        (lambda: Truncated(0, -1, lower=0), 0, "epsilon"),
        (lambda: Truncated(0, 1, lower=0.5, upper=0.5), 0.5, "lower must be below upper"),
        (lambda: Truncated(0, 1, lower=1), 1, "lower to upper must meet the support"),
        (lambda: Mixture([0.5, 0.6], [0, 1], 1), 0, "w must"),
        (lambda: Mixture([1.5, -0.5], [0, 1], 1), 0, "w must"),
        (lambda: Mixture(heights=[-1, -1], center=[0, 1], epsilon=1), 0, "heights must"),
        (lambda: Mixture([0, 1], [0, 5], 1, upper=2), 0, "lower to upper"),
        (lambda: Conditional([0], [0, 0], -1), 0, "epsilon"),
        (lambda: Conditional([0], [0, 0], 1, lower=1, upper=0), 0, "lower must be below upper"),
        (lambda: Conditional([0], [0, 0], 1, lower=2), 2, "lower to upper must meet the support"),
        (lambda: Conditional([np.nan], [0, 0], 1), 0, "given"),
        (lambda: Conditional([0], [0, 0], chol=[[1, 1], [0, 1]]), 0, "chol"),
        (lambda: Mv([0, 0], cov=[[1, 2], [2, 1]]), [0, 0], "cov"),
        (lambda: Mv([0, 0], cov=[[1, 0.5], [0, 1]]), [0, 0], "cov"),
        (lambda: Mv([0, 0], chol=[[1, 1], [0, 1]]), [0, 0], "chol"),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_invalid_values_are_named(build, value, message):
    with pytest.raises(ParameterValueError, match=message):
        raw(pm.logp(build(), value))
    with pytest.raises(ParameterValueError, match=message):
        evaluate(build())
    assert np.all(function([], pm.logp(build(), value), "FAST_COMPILE")() == -INF)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: W(0, 1, radius=1), "epsilon and radius"),
        (lambda: W(0), "exactly one of epsilon, radius, sigma"),
        (lambda: Mixture([1], [0], 1, heights=[1]), "w and heights"),
        (lambda: Mixture([0.5, 0.5], [0, 1, 2], 1), "number of components"),
        (lambda: Mv([0, 0], 1, cov=np.eye(2)), "epsilon and cov"),
        (lambda: Mv([0, 0], cov=np.eye(3)), "cov must end in shape"),
        (lambda: pm.logp(Mv([0, 0], 1), [0, 0, 0]), "shape"),
        (lambda: Conditional([1, 2, 3], [0, 0], 1), r"given\[:, None\]"),
        (lambda: evaluate(Conditional(pytensor.shared(np.ones(3)), [0, 0], 1)), "given must have"),
    ],
)
def test_invalid_arguments_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.parametrize(
    ("family", "arguments", "advice"),
    [
        (csrbf.Wendland, (0, 10), "sigma=.*epsilon="),
        (csrbf.TruncatedWendland, (0, 10), "sigma=.*epsilon="),
        (csrbf.WendlandMixture, ([1], [0], 10), "sigma=.*epsilon="),
        (csrbf.MvWendland, ([0], 10), "cov=.*epsilon="),
    ],
)
def test_a_size_typed_as_for_a_normal_is_warned_of(family, arguments, advice):
    for route in (family.dist, partial(family, "a"), partial(family.custom_dist, "a")):
        with pm.Model(), pytest.warns(UserWarning, match=advice) as caught:
            rv = route(*arguments)
        assert [warning.filename for warning in caught] == [__file__]
        assert_allclose(raw(pm.logp(rv, np.zeros(rv.type.shape))), np.log(15))
    with warnings.catch_warnings(action="error"):
        W(0, 10), family.dist(*arguments[:-1], epsilon=10)


def test_a_keyword_of_another_family_is_refused():
    with pytest.raises(TypeError, match="lower"):
        W(0, 1, lower=0)


def awkward_logps(x, by_row):
    """Return log-densities whose gradients in `x` = (0, 1, 0, 0, 0.5) meet each special case."""
    center, epsilon, value, given, share = (x[i] for i in range(5))
    scale = epsilon * np.ones(2) if by_row else epsilon
    joint = pt.stack([center, center])
    centers = center + np.array([0.0, 0.3, -5.0, 7.0])
    w = pt.stack([share, 0 * share, 0.75 - share, 0.25])
    return [
        pm.logp(W(center, scale), value),
        pm.logp(Truncated(center, scale, lower=-1, upper=INF), value),
        pm.logp(Truncated(center, scale, lower=0), value + 0.1),
        pm.logcdf(Truncated(center, scale, upper=1), value),
        pm.logp(Conditional(given[None], joint, scale, lower=-INF, upper=0.5), value),
        pm.logp(Mv(joint, scale), pt.stack([value, given])),
        pm.logp(Mixture(w, centers, scale[..., None], lower=-2), value),
        pm.logp(Mixture([0.5, 0.5], centers[:2], scale[..., None]), value + 1),
    ]


@pytest.mark.parametrize(
    ("by_row", "mode"),
    [(False, PLAIN), (True, PLAIN), pytest.param(False, "JAX", marks=pytest.mark.slow)],
)
def test_gradients_at_centres_edges_and_infinite_bounds(by_row, mode):
    if mode == "JAX":
        pytest.importorskip("jax")
    x, at = pt.vector(shape=(5,)), np.array([0, 1, 0, 0, 0.5])
    total = sum(logp.sum() for logp in awkward_logps(x, by_row))
    gradient = function([x], pt.grad(total, x), mode)(at)
    assert_allclose(gradient, finite_difference(function([x], total), at), rtol=1e-6, atol=1e-6)
    assert np.isfinite(gradient).all()


@pytest.mark.parametrize("lower", [None, 0])
def test_equal_weights_and_one_size_break_no_rewrite(lower):
    radius = pt.scalar()
    logp = pm.logp(Mixture([0.5, 0.5], [0, 1], radius=radius, lower=lower), 0.3)
    with pytensor.config.change_flags(on_opt_error="raise"):
        slope = function([radius], pt.grad(logp, radius), Mode("py", "fast_run"))(2.0)
    assert_allclose(slope, finite_difference(function([radius], logp), 2.0), rtol=1e-6)


def test_second_derivatives_at_the_centre():
    x = pt.vector(shape=(2,))
    logp = pm.logp(Conditional(x[1:], [0, 0], 1), x[0])
    rows = [pt.grad(slope, x) for slope in pt.grad(logp, x)]
    hessian = function([x], pt.stack(rows))([0.0, 0.0])
    # phi''(0) = -20, and the mass at q falls as 2/3 - 5 q**2.
    assert_allclose(hessian, [[-20, 0], [0, -20 + 15]], atol=1e-8)


@pytest.mark.parametrize("size", [1.0, [[1.0], [1.0], [1.0]]], ids=["fused", "by row"])
def test_uncovered_rows_have_no_density_and_a_finite_gradient(size):
    center = pt.vector(shape=(2,))
    logp = pm.logp(Mixture([0.5, 0.5], center, size), [-5.0, 0.0, -4.0])
    value, gradient = function([center], [logp, pt.grad(logp.sum(), center)])([-5.0, 5.0])
    assert_allclose(value, [np.log(0.75), -INF, -INF])
    assert np.isfinite(gradient).all()


def test_a_component_outside_the_domain_is_dropped():
    mixture, alone = Mixture([0.9, 0.1], [-5, 0.2], 1, lower=0), Truncated(0.2, 1, lower=0)
    for method in (pm.logp, pm.logcdf, pm.icdf):
        assert_allclose(raw(method(mixture, 0.3)), raw(method(alone, 0.3)))


def test_a_mixture_with_a_gap():
    mixture = Mixture([0.5, 0.5], [-5, 5], 1)
    assert raw(pm.icdf(mixture, 0.5)) == -4
    assert abs(raw(support_point(mixture))) == 5


def test_given_outside_every_component():
    given = [[0.0], [3.0]]
    mixture = csrbf.ConditionalWendlandMixture.dist(given, [0.5, 0.5], [[0, 0], [0, 1]], 1)
    for rv in (Conditional(given, [0, 0], 1), mixture):
        assert_array_equal(np.isneginf(raw(pm.logp(rv, 0.0))), [False, True])
        for method in (pm.logcdf, pm.logccdf, pm.icdf):
            with pytest.raises(ValueError, match="given is outside every component"):
                raw(method(rv, 0.5))
        with pytest.raises(ValueError, match="given is outside every component"):
            evaluate(rv)


def test_a_conditional_keeps_the_digits_of_a_very_thin_component():
    # The second input follows the target to one part in 1e7, which a covariance cannot express.
    chol = np.array([[1.0, 0, 0], [0.5, 1, 0], [1, 0, 1e-7]])
    rv = Conditional([0.1, 0.2], np.zeros(3), chol=chol)
    median, end = raw(pm.icdf(rv, [0.5, 1.0]))
    radius = np.sqrt(1 / C2.variance(3) - 0.2**2)
    assert_allclose([median, end - median], [0.2, 1e-7 * radius], rtol=1e-6)
