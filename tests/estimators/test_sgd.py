"""The paper's Algorithm 1 and the loop over K."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

from pymc_csrbf import WendlandDensity
from pymc_csrbf.fitting.method import Candidate, FittingMethod
from pymc_csrbf.fitting.search import search
from pymc_csrbf.fitting.sgd import batch_loss
from pymc_csrbf.stats import Conditional, Joint, Structure, Univariate
from tests.estimators.problems import KINDS, frozen_scores, gamma_problem, numerical_gradient


@pytest.mark.parametrize("kind", KINDS)
def test_the_three_objectives_and_their_gradients(kind):
    problem = gamma_problem(kind, False)[1]
    rows, domain = problem.rows, {"lower": problem.lower, "upper": problem.upper}
    centers, theta = rows[[5, 20, 30]], np.array([[0.3, -0.2, 0.1], [-0.9, -0.4, 0.2]])

    def loss(theta):
        parts = {"epsilon": np.exp(theta[1]), "heights": softmax(theta[0])}
        if kind == "joint":
            density = Joint(centers, **parts)
        elif kind == "conditional":
            density = Conditional(np.roll(centers, 1, axis=1), **parts, **domain)
        else:
            density = Univariate(centers[:, 0], **parts, **domain)
        return -np.log(np.exp(frozen_scores(density, rows)) + problem.density_floor).mean()

    value, gradient, _ = batch_loss(problem, rows, centers, theta)
    assert_allclose(value, loss(theta))
    assert_allclose(gradient, numerical_gradient(loss, theta), rtol=1e-5, atol=1e-6)


def test_a_long_run_ends_where_the_penalised_objective_is_flat():
    X = np.random.default_rng(0).beta(2, 2, size=(400, 1))
    settings = {"n_components": 2, "n_epochs": 500, "batch_size": 4000, "random_state": 0}
    fit = WendlandDensity(method="sgd", cover=False, bounds=(0, 1), **settings).fit(X)
    center, epsilon = fit.density_.center, fit.density_.epsilon
    assert_allclose(
        [X[center.mean() > X].mean(), X[center.mean() < X].mean()], np.sort(center), atol=0.005
    )
    masses = [
        Univariate(c, e).cdf([0, 1]) @ [-1, 1] / e for c, e in zip(center, epsilon, strict=True)
    ]
    v = np.log(fit.density_.w / masses)

    def objective(theta):
        parts = {"epsilon": np.exp(theta[1]) / X.std(), "heights": softmax(theta[0])}
        density = Univariate(center, **parts, lower=0, upper=1)
        return -density.logpdf(X).mean() + 400**-0.8 * (theta**2).sum()

    theta = np.array([v - v.mean(), np.log(epsilon * X.std())])
    assert_allclose(numerical_gradient(objective, theta), 0, atol=0.005)


@pytest.mark.parametrize("d", [3, 10, 20])
def test_no_start_collapses_in_several_dimensions(d):
    train, test = np.random.default_rng(0).normal(size=(2, 500, d))
    for seed in range(8):
        fit = WendlandDensity(method="sgd", n_components=1, random_state=seed).fit(train)
        assert fit.score(test) / d > stats.norm.logpdf(test).mean() - 0.1


def test_the_papers_pareto_experiment():
    truth, gaps = stats.genpareto(-0.25, 1, 3), []
    for seed in range(8):
        train, test = np.split(truth.rvs((1000, 1), random_state=seed), [800])
        fit = WendlandDensity(method="sgd", cover=False, bounds=(1, 13), random_state=seed)
        gaps.append(truth.logpdf(test).sum() - fit.fit(train).score_samples(test).sum())
        assert list(fit.density_.cdf([1, 13])) == [0, 1]
        assert fit.n_parameters_ == 3 * fit.n_components_ - 1 == 3 * len(fit.density_.w) - 1
    # The true density scores -369.7 in expectation, and the paper's fit -374.77.
    assert abs(-369.7 - np.mean(gaps) + 374.77) < 6


def test_the_papers_abalone_experiment(data_dir):
    weights = pd.read_csv(data_dir / "abalone.csv")["whole_weight"].to_numpy()[:, None]
    fit = WendlandDensity(method="sgd", cover=False, bounds=(0, None), random_state=0).fit(weights)
    # The paper's BIC of 1143.45, with K = 4 on 836 rows, is a log-likelihood of -0.640 a row.
    assert abs(fit.score(weights) + 0.640) < 0.03


@pytest.mark.parametrize(
    ("scores", "tried"), [([1, 2, 0, 0, 9], 4), ([1, 0, 2, 0, 3, 3, 3, 9], 7), ([1, 0, 0, 9], 3)]
)
def test_the_search_stops_after_two_misses_in_a_row(scores, tried):
    class Scripted(FittingMethod):
        def fit(self, k, rng, previous):
            return [Candidate(None, None, Structure((k,)), "spherical", 0, scores[k - 1])]

    method = Scripted(gamma_problem("joint", False)[1], WendlandDensity().get_params())
    assert [one.n_components for one in search(method, 0)] == list(range(1, tried + 1))
