"""An ensemble member for one bounded column, fitted on the log or logit scale.

Data often thin out towards a bound and trail away from it, which takes fewer parameters on that
scale. The result is redrawn as an ordinary mixture, so every exact method still works.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_csrbf._messages import collected
from pymc_csrbf.fitting import ensemble
from pymc_csrbf.fitting.lbfgs import Lbfgs
from pymc_csrbf.fitting.method import Candidate, FittingMethod
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.fitting.search import search
from pymc_csrbf.stats import Warp
from pymc_csrbf.tables import Observations, Table

#: What stands for this member's covariance type in ``selection_``.
LOG_SCALE = "log scale"
_GRID_POINTS = 256
#: The grid leaves out this many rows' worth of each tail.
_TAIL_ROWS = 0.05
#: Each row counts this many times in the redrawing, whose error is then far below the fit's.
_EMPHASIS = 200.0
#: This many standard deviations from a bound, the logarithm is as good as a straight line.
_FAR = 100.0


def applies(method: FittingMethod) -> bool:
    """Tell whether the ensemble of this fit gets such a member."""
    problem, settings = method.problem, method.settings
    is_free = isinstance(method, Lbfgs) and settings["n_components"] == "auto" and settings["cover"]
    return bool(
        is_free
        and problem.d == 1
        and problem.observed.ends is problem.observed.entry is None
        and _ends(problem)
    )


def _ends(problem: Problem) -> list[float]:
    """Return the bounds that are near the data, moved out so that values on them stay finite."""
    margin, x = max(problem.steps[0] / 2, 1e-9), problem.rows[:, 0]
    ends = problem.lower - margin, problem.upper + margin
    return [end for end in ends if np.abs(x - end).min() < _FAR]


def _on_grid(density: Any, z: np.ndarray, n: float) -> tuple[np.ndarray, np.ndarray]:
    """Return points and their probabilities that stand for the density fitted to `z`."""
    tail, reach = _TAIL_ROWS / n, 0.5 * np.ptp(z)
    low, high = density.ppf([tail, 1.0 - tail]).clip(z.min() - reach, z.max() + reach)
    # Even steps keep the tails, and quantiles keep narrow peaks.
    quantiles = density.ppf(np.arange(1, _GRID_POINTS) / _GRID_POINTS)
    edges = np.unique(np.r_[np.linspace(low, high, _GRID_POINTS), quantiles])
    return 0.5 * (edges[1:] + edges[:-1]), np.maximum(np.diff(density.cdf(edges)), 1e-12)


def _redrawn(method: FittingMethod, x: np.ndarray, shares: np.ndarray, seed: int) -> Candidate:
    """Return a mixture on the problem's own scale that fits these points closely."""
    problem = method.problem
    x = x.clip(problem.lower, problem.upper)
    bulk = x.clip(problem.bulk.min(), problem.bulk.max())
    weights = _EMPHASIS * problem.n * shares
    grid = replace(
        problem,
        rows=x[:, None],
        weights=weights,
        observed=Observations(x[:, None], weights),
        bulk=bulk[:, None],
        outlying=bulk != x,
        log_jacobians=np.zeros(len(x)),
    )
    plain = {"criterion": "bic", "ensemble": False, "n_init": 1, "verbose": 0}
    copier = Lbfgs(grid, {**method.settings, **plain})
    return min(search(copier, seed), key=copier.score)


def fit_member(method: FittingMethod, seed: int) -> Candidate:
    """Return the redrawn ensemble of the log scale, with that ensemble's count of parameters."""
    problem, ends = method.problem, _ends(method.problem)
    warp = Warp(ends[0], ends[-1], scale=1e-12)
    z = warp.forward(problem.rows[:, 0])
    # The fit on the data's own scale has given any warning that concerns the user.
    with collected():
        table = Table(z[:, None], None, problem.weights, ["z"])
        stretched = Problem.build(
            table, (-np.inf, np.inf), True, np.random.default_rng(seed), problem.kernel
        )
        inner = Lbfgs(stretched, {**method.settings, "verbose": 0})
        candidates = search(inner, seed)
        fit = ensemble.average(candidates, ensemble.member_weights(candidates))
        points, shares = _on_grid(stretched.frozen(fit.mixture), z, problem.n)
        copy = _redrawn(method, warp.inverse(points), shares, seed)
    log_likelihood = problem.log_likelihood(copy.mixture)
    return Candidate(
        method, copy.mixture, copy.structure, LOG_SCALE, fit.n_parameters, log_likelihood
    )
