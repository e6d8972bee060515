"""The default method's compiled objective, its optimiser, and the fits that they give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from sklearn.mixture import GaussianMixture

from pymc_csrbf import ConditionalWendlandDensity, WendlandDensity
from pymc_csrbf.fitting.lbfgs.objective import Objective
from pymc_csrbf.fitting.lbfgs.prior import Prior
from pymc_csrbf.fitting.lbfgs.starts import branches, clustered, moments
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.stats import Joint, Univariate
from pymc_csrbf.tables import Table
from tests.estimators.problems import KINDS, frozen_scores, gamma_problem, numerical_gradient


def started(kind, cover, shape="full"):
    rows, problem = gamma_problem(kind, cover)
    objective, spread = Objective(problem), np.eye(problem.d)
    start = moments(problem, clustered(problem, 2, np.random.default_rng(0)), spread)
    function = objective.function(shape, Prior.build(problem, start, spread))
    return rows, objective, function, objective.thetas([start], shape)[0]


@pytest.mark.parametrize("cover", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_loop_agrees_with_the_frozen_distribution(kind, cover):
    rows, objective, _, theta = started(kind, cover)
    density = objective.problem.frozen(objective.mixture(theta))
    assert_allclose(
        objective.problem.weights @ objective.memberships(theta)[1],
        frozen_scores(density, rows).sum(),
        rtol=1e-7,
    )


@pytest.mark.parametrize("cover", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_gradient(kind, cover):
    _, objective, function, theta = started(kind, cover)
    problem = objective.problem
    if cover and kind != "joint":
        # Centres beyond both bounds, the second so far out that it meets the wall.
        theta[:, problem.d] = problem.upper + 0.1, problem.lower - 0.9 * np.exp(-theta[1, -2])
    theta[:, -1] = 0.3
    expected = numerical_gradient(lambda theta: function(theta).value, theta)
    expected[:, -1] = expected[0, -1] / len(theta)  # The components share the first one's tilt.
    assert_allclose(function(theta).gradient, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_scipy_finds_nothing_better_nearby(kind):
    _, objective, function, theta = started(kind, True)
    best = objective.ascent(theta, "full", function).run(300, 1e-9).point

    def loss(flat):
        point = function(flat.reshape(theta.shape).copy())
        return -point.value, -point.gradient.ravel()

    assert best.value > function(theta).value + 1
    assert -optimize.minimize(loss, best.theta.ravel(), jac=True).fun < best.value + 1e-4


def test_a_truncated_component_with_its_centre_outside_is_recovered():
    truth = Univariate(-1.0, radius=5.0, lower=0)
    estimator = WendlandDensity(bounds=(0, None), cover=False, random_state=0)
    density = estimator.fit(truth.rvs((30_000, 1), 0)).density_
    assert_allclose([*density.center, *1 / density.epsilon], [-1, 5], atol=0.15)


@pytest.mark.parametrize(
    ("shape", "cov"),
    [
        ("spherical", np.eye(3)),
        ("diag", np.diag([0.1, 1, 1])),
        ("full", 0.4 * np.eye(3) + 0.6),
    ],
)
def test_the_true_shape_is_selected_and_recovered(shape, cov):
    truth = Joint([[0, 0, 0], [9, 9, 9]], cov=cov, w=[0.3, 0.7])
    estimator = WendlandDensity(cover=False, random_state=0).fit(truth.rvs(3000, 0))
    density = estimator.density_
    assert (estimator.n_components_, estimator.covariance_type_) == (2, shape)
    assert_allclose(np.sort(density.w), truth.w, atol=0.03)
    assert_allclose(density.chol @ density.chol.mT, [cov, cov], atol=0.15)


@pytest.mark.parametrize("kind", ["joint", "conditional"])
def test_a_fixed_shape_is_kept(kind):
    rows = gamma_problem(kind, True)[0] @ np.triu(np.ones((3, 3)))
    estimator = WendlandDensity if kind == "joint" else ConditionalWendlandDensity
    # Two regressions, and one gate at a discount.
    counts = (9, 13, 19) if kind == "joint" else (9, 2 * 2 + 0.6 * 5, 2 * 4 + 0.6 * 5 + 0.15)
    for shape, count in zip(("spherical", "diag", "full"), counts, strict=True):
        fit = estimator(covariance_type=shape, n_components=2, random_state=0)
        fit.fit(*((rows,) if kind == "joint" else (rows[:, :2], rows[:, 2])))
        chol = fit.density_.chol[:2] / fit.scale_[:, None]
        sizes = np.diagonal(chol, axis1=1, axis2=2)
        assert fit.n_parameters_ == pytest.approx(count)
        assert (np.abs(np.tril(chol, -1)).max() > 1e-9) == (shape == "full")
        assert (np.ptp(sizes, axis=1).max() < 0.01) == (shape == "spherical")


def test_a_bounded_variable_is_fitted_better_than_by_gaussians():
    train, test = stats.expon.rvs(size=(2, 1000, 1), random_state=0)
    peers = [GaussianMixture(k, random_state=0).fit(train).score(test) for k in range(1, 7)]
    score = WendlandDensity(bounds=(0, None), random_state=0).fit(train).score(test)
    assert score > max(peers)
    assert score > stats.expon.logpdf(test).mean() - 0.01


@pytest.mark.parametrize("shares", [(0.88, 0.12), (0.0, 0.0)])
def test_a_component_that_leads_in_no_row_can_still_branch(shares):
    _, problem = gamma_problem("conditional", cover=True)
    memberships = np.outer(shares, problem.weights)
    shared = branches(problem, memberships, 18, np.random.default_rng(0))
    assert len(shared) == 18
    assert_allclose(shared.sum(axis=0), memberships.sum(axis=0), atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*distinct values")
def test_without_a_cover_every_row_of_a_coarse_target_is_covered():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        X, y = rng.pareto(0.7, (200, 4)), rng.integers(2, size=200)
        estimator = ConditionalWendlandDensity(bounds=(0, None), cover=False, random_state=0)
        assert np.isfinite(estimator.fit(X, y).score_samples(X, y)).all()


@pytest.mark.parametrize(("repeats", "step"), [(1, 0.0), (2, 1.0)])
def test_a_target_is_coarse_only_if_it_has_ties(repeats, step):
    rng, y = np.random.default_rng(0), np.arange(8.0).repeat(repeats)
    table = Table(rng.normal(size=(len(y), 1)), y, None, ["x", "y"])
    assert Problem.build(table, (-np.inf, np.inf), True, rng).coarse_step == pytest.approx(step)
