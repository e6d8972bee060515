"""An ensemble member for one bounded column, fitted on the log or logit scale.

Data often thin out towards a bound and trail away from it, which takes fewer parameters on that
scale. The result is redrawn as an ordinary mixture, so every exact method still works.
"""

import warnings
from dataclasses import replace

import numpy as np
from scipy.special import expit

from pymc_csrbf.estimators import ensemble
from pymc_csrbf.estimators.inputs import Table
from pymc_csrbf.estimators.lbfgs import Lbfgs
from pymc_csrbf.estimators.method import Candidate, FittingMethod
from pymc_csrbf.estimators.problem import Problem
from pymc_csrbf.estimators.search import search

#: What stands for this member's covariance type in ``selection_``.
LOG_SCALE = "log scale"
_GRID_POINTS = 512
#: The grid leaves out this many rows' worth of each tail.
_TAIL_ROWS = 0.05
#: Each row counts this many times in the redrawing, whose error is then far below the fit's.
_EMPHASIS = 200.0


def applies(method: FittingMethod) -> bool:
    """Tell whether the ensemble of this fit gets such a member."""
    problem = method.problem
    is_bounded_column = problem.d == 1 and np.isfinite(problem.bounds).any()
    is_free = method.settings["n_components"] == "auto" and method.settings["cover"]
    return bool(isinstance(method, Lbfgs) and is_bounded_column and is_free)


def _stretch(x: np.ndarray, lower: float, upper: float) -> np.ndarray:
    below = np.log(x - lower) if np.isfinite(lower) else 0.0
    return below - (np.log(upper - x) if np.isfinite(upper) else 0.0)


def _unstretch(z: np.ndarray, lower: float, upper: float) -> np.ndarray:
    if np.isinf(upper):
        return lower + np.exp(z)
    return upper - np.exp(-z) if np.isinf(lower) else lower + (upper - lower) * expit(z)


def fit_member(method: FittingMethod, seed: int) -> Candidate:
    """Return the redrawn ensemble of the log scale, with that ensemble's count of parameters."""
    problem, settings = method.problem, {**method.settings, "verbose": 0}
    x, margin = problem.rows[:, 0], max(problem.steps[0] / 2, 1e-9)
    # Values on a bound must stay finite.
    ends = min(problem.lower, x.min()) - margin, max(problem.upper, x.max()) + margin
    z = _stretch(x, *ends)
    # The fit on the data's own scale has given these warnings already.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        table = Table(z[:, None], None, problem.weights, ["z"])
        stretched = Problem.build(table, (-np.inf, np.inf), True, np.random.default_rng(seed))
        inner = Lbfgs(stretched, settings)
        candidates = search(inner, seed)
        fit = ensemble.average(inner, candidates, ensemble.member_weights(inner, candidates))

        density, tail = stretched.frozen(fit.mixture), _TAIL_ROWS / problem.n
        reach = 0.5 * np.ptp(z)
        low, high = density.ppf([tail, 1.0 - tail]).clip(z.min() - reach, z.max() + reach)
        # Even steps keep the tails, and the quantiles keep narrow peaks.
        levels = np.arange(1, _GRID_POINTS // 2) / (_GRID_POINTS // 2)
        edges = np.unique(np.r_[np.linspace(low, high, _GRID_POINTS // 2), density.ppf(levels)])
        rows = _unstretch(0.5 * (edges[1:] + edges[:-1]), *ends)
        rows = rows.clip(problem.lower, problem.upper)[:, None]
        weights = _EMPHASIS * problem.n * np.maximum(np.diff(density.cdf(edges)), 1e-12)
        bulk = rows.clip(problem.bulk.min(), problem.bulk.max())
        grid = replace(
            problem, rows=rows, weights=weights, bulk=bulk, outlying=bulk[:, 0] != rows[:, 0]
        )
        copier = Lbfgs(grid, {**settings, "criterion": "bic", "ensemble": False, "n_init": 1})
        copy = min(search(copier, seed), key=copier.score)
    log_likelihood = problem.log_likelihood(copy.mixture)
    return Candidate(copy.mixture, copy.n_components, LOG_SCALE, fit.n_parameters, log_likelihood)
