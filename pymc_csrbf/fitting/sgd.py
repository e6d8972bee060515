"""The paper's Algorithm 1: round components at k-means centres, fitted by stochastic gradients."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax
from sklearn.cluster import KMeans

from pymc_csrbf.fitting.method import Candidate, FittingMethod
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.kernel import ONE_COPY, Copies, log_sums

#: A row at the very edge of the support has an unbounded gradient, so steps are cut to this.
_LONGEST_STEP = 2.0
#: That gradient is cut too, or a late step could widen a component more than the rest undo.
_STEEPEST = 20.0
_GRID = 2.0**-14
#: The paper's loss is infinite while a row is uncovered. When fewer than this share of a batch
#: are covered, as at the start in many dimensions, every log ε falls by `_WIDENING` instead.
_LEAST_COVERED, _WIDENING = 0.5, 0.5


def kmeans_centers(problem: Problem, k: int, rng: np.random.Generator) -> np.ndarray:
    """Return the paper's fixed centres, by k-means from a k-means++ start; shape (k, d)."""
    clustering = KMeans(k, n_init=1, random_state=int(rng.integers(2**31)))
    merged = problem.outlying.any() and len(np.unique(problem.bulk, axis=0)) < k
    rows = problem.rows if merged else problem.bulk
    return clustering.fit(rows, sample_weight=problem.weights).cluster_centers_


def penalty_strength(problem: Problem, regularization: float | str) -> float:
    """Return the paper's λ, which is ``M**-0.8`` unless a number is set."""
    return problem.n**-0.8 if regularization == "auto" else float(regularization)


def batch_loss(
    problem: Problem, batch: np.ndarray, centers: np.ndarray, theta: np.ndarray
) -> tuple[float, np.ndarray, float]:
    """Return the mean negative log of the floored density, its gradient, and the share covered.

    The gradient is in `theta` (2, K), which holds the paper's v and log ε.
    """
    d, size = problem.d, len(batch)
    heights, epsilon = softmax(theta[0]), np.exp(theta[1])
    mixture = Copies(ONE_COPY, heights[:, None], centers, epsilon[:, None, None] * np.eye(d))
    is_joint = d > 1 and not problem.conditional
    domain = [] if is_joint else [(problem.lower, problem.upper)]
    logs = log_sums(problem.kernel, batch, mixture, domain).logs
    masses = heights * np.exp(problem.kernel.log_volume(d) - d * theta[1])
    log_mass = np.log(masses.sum()) if is_joint else logs[1]
    density = np.exp(logs[0] - np.where(log_mass > -np.inf, log_mass, np.inf))
    cotangent = density / (density + problem.density_floor) / size
    sums = log_sums(
        problem.kernel, batch, mixture, domain, np.outer([1, -1][: len(logs)], cotangent)
    )
    # The density ignores a common factor of the heights, so the softmax adds no term.
    gradient = np.array(
        [heights * sums.d_heights.sum(axis=(0, 2)), epsilon * np.einsum("kjj->k", sums.d_whitening)]
    )
    if is_joint:
        gradient += np.outer([-1, d], cotangent.sum() * masses / masses.sum())
    loss = -float(np.log(density + problem.density_floor).sum()) / size
    return loss, -gradient, np.count_nonzero(logs[0] > -np.inf) / size


def _on_grid(problem: Problem) -> Problem:
    """Round the standardised data, so that the same rows in other units are the same numbers.

    The first, long steps are chaotic, and would turn the last digit into a different fit.
    """
    names = "rows", "bulk", "lower", "upper", "steps"
    rounded = {name: np.round(getattr(problem, name) / _GRID) * _GRID for name in names}
    return replace(problem, **rounded | {"steps": np.maximum(rounded["steps"], _GRID)})


class Sgd(FittingMethod):
    """Stages 1 and 2 of Algorithm 1, for the univariate, joint and conditional objectives."""

    def fit(self, k: int, rng: np.random.Generator, previous: Candidate | None) -> list[Candidate]:
        """Fit the weights and sizes of `k` components."""
        problem, settings = _on_grid(self.problem), self.settings
        centers = kmeans_centers(problem, k, rng)
        theta = np.array([np.full(k, 1.0 / k), np.log(1.0 - rng.random(k))])
        strength = penalty_strength(problem, settings["regularization"])
        epochs, least = settings["n_epochs"], settings["min_learning_rate"]
        cosine = 0.5 * (1.0 + np.cos(np.pi * np.arange(epochs) / epochs))
        cumulative = np.cumsum(problem.weights)
        # On tied values the likelihood has no maximum, so epsilon stops at the recording step.
        narrowest = -np.log(problem.least_radii.max())
        # Rows that a step leaves outside the support give no gradient to bring it back, so one
        # step may shrink a component's volume by a factor of e at most, and grow it by e**4.
        longest = np.array([[_LONGEST_STEP], [1.0 / problem.d]])
        for rate in least + (settings["learning_rate"] - least) * cosine:
            picks = np.searchsorted(cumulative, cumulative[-1] * rng.random(settings["batch_size"]))
            _, gradient, covered = batch_loss(problem, problem.rows[picks], centers, theta)
            step = -rate * (gradient.clip(max=_STEEPEST) + 2.0 * strength * theta)
            if covered < _LEAST_COVERED:
                step[1] = -_WIDENING
            theta += step.clip(-np.minimum(4.0 * longest, _LONGEST_STEP), longest)
            theta[1] = np.minimum(theta[1], narrowest)
        whitening = np.exp(theta[1])[:, None, None] * np.eye(problem.d)
        return [self.candidate(self.problem.from_heights(softmax(theta[0]), centers, whitening))]
