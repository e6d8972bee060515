import numpy as np
import pytest
from scipy import integrate, stats
from sklearn.exceptions import NotFittedError
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KernelDensity

import pymc_csrbf as csrbf
from pymc_csrbf.diagnostics import boundary_leak
from pymc_csrbf.stats import Marginal

ROWS = np.random.default_rng(0).gamma(1.5, size=(300, 2)) @ [[1.0, 0.5], [0.0, 1.0]]


def test_a_bounded_fit_leaks_nothing_and_an_unbounded_one_does():
    X = ROWS[:, :1]
    bounded = csrbf.WendlandDensity(bounds=(0, None), method="sgd", random_state=0).fit(X)
    assert boundary_leak(bounded) == 0.0
    free = csrbf.WendlandDensity(method="sgd", random_state=0).fit(X)
    expected = (free.sample(200_000) < 0).mean()
    assert boundary_leak(free, (0, None)) == pytest.approx(expected, abs=0.002)
    assert expected > 0.01


@pytest.mark.parametrize("shape", ["full", "tied", "diag", "spherical"])
def test_gaussian_mixtures_agree_with_their_own_draws(shape):
    model = GaussianMixture(3, covariance_type=shape, random_state=0).fit(ROWS)
    draws = model.sample(300_000)[0]
    second = ((draws[:, 1] < 0.5) | (draws[:, 1] > 4)).mean()
    assert boundary_leak(model, [None, (0.5, 4)]) == pytest.approx(second, abs=0.004)
    either = (draws < 0).any(axis=1).mean()
    assert boundary_leak(model, (0, None)) == pytest.approx(either, abs=0.003)


def test_kernel_estimates_and_scipy_distributions():
    x = ROWS[:, 0]
    kde = stats.gaussian_kde(x)
    assert boundary_leak(kde, (0, 3)) == pytest.approx(1 - kde.integrate_box_1d(0, 3))
    other = KernelDensity(bandwidth=0.3).fit(x[:, None], sample_weight=x)
    inside = integrate.quad(lambda t: np.exp(other.score([[t]])), 0, 3)[0]
    assert boundary_leak(other, (0, 3)) == pytest.approx(1 - inside)
    assert boundary_leak(stats.cauchy(), (-1, 1)) == pytest.approx(0.5)


def test_conditionals_average_over_the_rows():
    model = GaussianMixture(2, random_state=0).fit(ROWS)
    grid, leaks = np.linspace(-15, 15, 30_001), []
    for given in (0.5, 2.0):
        density = np.exp(model.score_samples(np.column_stack([grid, np.full_like(grid, given)])))
        leaks.append(np.trapezoid(density[grid <= 0], dx=1) / density.sum())
    leak = boundary_leak(model, (0, None), given=[0.5, 2.0])
    assert leak == pytest.approx(np.mean(leaks), rel=1e-4)
    ours = csrbf.stats.Conditional([0, 0], radius=3)
    assert boundary_leak(ours, (0, None), given=[[0.1], [1.0]]) == pytest.approx(0.5)


@pytest.mark.parametrize("d", [2, 3, 7])
def test_marginals_of_a_joint_match_its_draws_and_moments(d):
    rng = np.random.default_rng(d)
    chol = np.tril(rng.normal(0, 0.4, (2, d, d)), -1) + np.eye(d)
    joint = csrbf.stats.Joint(rng.normal(size=(2, d)), chol=chol, w=[0.3, 0.7])
    draws, bounds = joint.rvs(200_000, 0), [None] * (d - 1) + [(-1, 1.5)]
    outside = ((draws[:, -1] < -1) | (draws[:, -1] > 1.5)).mean()
    assert boundary_leak(joint, bounds) == pytest.approx(outside, abs=0.005)
    axis = np.linspace(-9, 9, 121)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    mass = Marginal(joint, [d - 1, 0]).terms(points).sum(axis=1) * (axis[1] - axis[0]) ** 2
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    expected = joint.cov()[np.ix_([d - 1, 0], [d - 1, 0])]
    np.testing.assert_allclose(np.cov(points.T, aweights=mass, ddof=0), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (stats.norm(), {}, ValueError, "Pass bounds"),
        (csrbf.stats.Univariate(0, 1), {}, ValueError, "Pass bounds"),
        (stats.norm(), {"bounds": (1, 0)}, ValueError, "lower must be below upper"),
        (stats.norm(), {"bounds": (0, 1), "given": [1]}, ValueError, "given needs"),
        (csrbf.stats.Conditional([0, 0], 1, lower=0), {}, ValueError, "pass given"),
        (csrbf.stats.Joint([0, 0], 1), {"bounds": [(0, 1)] * 3}, ValueError, "or 2; got 3"),
        (KernelDensity(kernel="tophat"), {"bounds": (0, 1)}, TypeError, "KernelDensity"),
        (GaussianMixture(), {"bounds": (0, 1)}, NotFittedError, "not fitted"),
        (csrbf.WendlandDensity(bounds=(0, 1)), {}, NotFittedError, "not fitted"),
    ],
)
def test_bad_input_is_named(model, options, error, message):
    with pytest.raises(error, match=message):
        boundary_leak(model, **options)
