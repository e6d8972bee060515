"""Behaviour of the frozen distributions: invariants, shapes and errors."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from pymc_csrbf.stats import Conditional, Joint, Univariate


def random_joint(rng, d=3, k=3):
    factor = rng.normal(size=(k, d, d))
    cov = factor @ factor.mT + np.eye(d)
    return Joint(rng.normal(size=(k, d)), cov=cov, w=rng.dirichlet(np.ones(k)))


def random_line(seed):
    rng = np.random.default_rng(seed)
    if seed % 2:
        return random_joint(rng).condition(1, -1.0, 3.0).at(rng.normal(size=2))
    sizes = rng.uniform(1, 3, 4)
    return Univariate(rng.normal(size=4), radius=sizes, heights=rng.random(4), lower=-0.5)


@pytest.mark.parametrize("seed", range(8))
def test_the_methods_agree_with_each_other(seed):
    line = random_line(seed)
    x = np.linspace(*line.support(), 4001)
    density = line.pdf(x)
    assert_allclose(integrate.cumulative_simpson(density, x=x), line.cdf(x[1:]), atol=1e-8)
    assert_allclose(line.cdf(x) + line.sf(x), 1)
    assert_allclose(integrate.simpson(density * x, x=x), line.mean(), atol=1e-8)
    assert_allclose(integrate.simpson(density * (x - line.mean()) ** 2, x=x), line.std() ** 2)
    p = np.linspace(0, 1, 21)
    assert_allclose(line.cdf(line.ppf(p)), p, atol=1e-11)
    assert_allclose(line.sf(line.isf(p)), p, atol=1e-11)
    assert_allclose(line.cdf(np.array(line.interval(0.9))), [0.05, 0.95])
    inside = x[density > 0]
    shares = line.responsibilities(inside) * line.pdf(inside)[:, None]
    assert_allclose(integrate.trapezoid(shares, inside, axis=0), line.w, atol=1e-5)
    assert stats.kstest(line.rvs(3000, random_state=seed), line.cdf).pvalue > 1e-4


def test_sizes_and_weights_mean_what_they_say():
    assert_allclose(Univariate(1, sigma=0.3).std(), 0.3)
    assert_allclose(Univariate(1, radius=3).support(), (-2, 4))
    assert_allclose(Univariate([0, 5], [1, 2], w=[0.3, 0.7], lower=0.5).cdf(3), 0.3)
    peaks = Univariate([0, 5], [1, 2], heights=[1, 4]).pdf([0, 5])
    assert_allclose(peaks[1] / peaks[0], 4)
    peaks = Joint([[0, 0], [5, 5]], [1, 2], heights=[1, 4]).pdf([[0, 0], [5, 5]])
    assert_allclose(peaks[1] / peaks[0], 4)


def test_gaps_and_dropped_components():
    apart = Univariate([-5, 5], radius=1, w=[0.5, 0.5])
    assert apart.ppf(0.5) == -4
    assert apart.logpdf(0) == -np.inf
    assert_allclose(Univariate([-5, 5], radius=1, w=[0.5, 0.5], lower=0).w, [0, 1])


@pytest.mark.parametrize("bounds", [(0.9999, 1), (-1, -0.9999), (0.3, 0.3 + 1e-12)])
def test_draws_stay_in_a_narrow_domain(bounds):
    line = Univariate(0, 1, lower=bounds[0], upper=bounds[1])
    assert np.isfinite(line.logpdf(line.rvs(500, random_state=0))).all()


@pytest.mark.parametrize("d", [1, 2, 3, 10])
def test_joint_mass_is_one(d):
    joint, axis = Joint(np.zeros(d), radius=2), np.eye(d)[0]
    sphere = 2 * np.pi ** (d / 2) / special.gamma(d / 2)
    mass, _ = integrate.quad(lambda r: sphere * r ** (d - 1) * joint.pdf(r * axis), 0, 2)
    assert_allclose(mass, 1)


def test_joint_draws_have_its_moments():
    joint = random_joint(np.random.default_rng(0))
    x = joint.rvs(200_000, random_state=0)
    assert_allclose(x.mean(axis=0), joint.mean(), atol=0.03)
    assert_allclose(np.cov(x.T), joint.cov(), atol=0.1)
    assert_allclose(joint.responsibilities(x[:50_000]).mean(axis=0), joint.w, atol=0.01)


@pytest.mark.parametrize("target", [0, 1, 2, -1])
def test_a_conditional_is_the_renormalised_joint(target):
    joint, given = random_joint(np.random.default_rng(1)), np.array([0.3, -0.5])
    y = np.linspace(-1, 2, 2001)
    along = joint.pdf(np.insert(np.tile(given, (len(y), 1)), target % 3, y, axis=1))
    line = joint.condition(target, -1, 2).at(given)
    assert_allclose(line.pdf(y), along / integrate.simpson(along, x=y), rtol=1e-9)
    assert_array_equal(line.pdf([-1.01, 2.01]), 0)


def test_rows_of_given_broadcast():
    rng = np.random.default_rng(2)
    conditional, given = random_joint(rng).condition(0, 0), rng.normal(size=(2, 3, 2))
    rows, p = conditional.at(given), np.array([0.1, 0.8])[:, None, None]
    assert_allclose(rows.ppf(p)[1, 1, 2], conditional.at(given[1, 2]).ppf(0.8))
    assert_allclose(rows.var()[0, 1], conditional.at(given[0, 1]).var())
    assert rows.rvs((5, 2, 3), random_state=0).shape == (5, 2, 3)
    assert conditional.at(np.empty((0, 2))).mean().shape == (0,)


def test_given_outside_every_component():
    rows = Conditional([0, 0], 1).at([[0.5], [3.0]])
    assert_array_equal(np.isneginf(rows.logpdf(0)), [False, True])
    for call in (lambda: rows.cdf(0), lambda: rows.ppf(0.5), rows.rvs, rows.mean):
        with pytest.raises(ValueError, match="given is outside every component in row 1"):
            call()


def test_infinite_values_have_no_density():
    far = [-np.inf, -1e300, 1e300, np.inf]
    for line in (Univariate(0, 1), random_line(1)):
        assert_array_equal(line.logpdf(far), -np.inf)
        assert_array_equal(line.cdf(far), [0, 0, 1, 1])
    assert random_joint(np.random.default_rng(0)).pdf([np.inf, -np.inf, 0]) == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Univariate(0, 0), "epsilon must be positive"),
        (lambda: Univariate(0, radius=-1), "radius must be positive"),
        (lambda: Univariate(0, 1, radius=1), "epsilon and radius"),
        (lambda: Univariate(0), "exactly one of"),
        (lambda: Univariate(np.nan, 1), "center is NaN"),
        (lambda: Univariate(0, 1, lower=1, upper=1), "lower must be below upper"),
        (lambda: Univariate(0, 1, lower=1), "misses the support"),
        (lambda: Univariate([0, 1], 1), "needs w or heights"),
        (lambda: Univariate([0, 1], 1, w=[1, 1]), "w must sum to 1"),
        (lambda: Univariate([0, 1], 1, heights=[1, -1]), "heights must be"),
        (lambda: Univariate(0, 1).ppf(1.5), "q must lie between"),
        (lambda: Univariate(0, 1).pdf([0, np.nan]), "x is NaN in row 1"),
        (lambda: Univariate(0, 1).moment(0.5), "order must be"),
        (lambda: Univariate(0, 1).responsibilities([0, 2]), "outside the support in row 1"),
        (lambda: Joint([0, 0], cov=[[1, 2], [2, 1]]), "cov must be positive definite"),
        (lambda: Joint([0, 0], chol=[[1, 1], [0, 1]]), "chol must be lower"),
        (lambda: Joint([0, 0], 1).condition(2), "target must be"),
        (lambda: Conditional([0, 0], 1).at([1, 2]), "given must have shape"),
        (lambda: Conditional([0, 0], 1, lower=2), "misses the support"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_parameters_and_pickles_rebuild_it():
    joint = random_joint(np.random.default_rng(3))
    x = joint.rvs(5, random_state=0)
    for copy in (Joint(**joint.parameters), pickle.loads(pickle.dumps(joint))):
        assert_array_equal(copy.logpdf(x), joint.logpdf(x))
