"""A small problem of each kind, and naive references."""

import numpy as np

from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.stats import Conditional
from pymc_csrbf.tables import Table

KINDS = ["univariate", "joint", "conditional"]


def gamma_problem(kind, cover):
    """Return rounded rows that fill more than one block, a target last, and their `Problem`."""
    rng = np.random.default_rng(0)
    rows = rng.gamma(2, size=(300, 1 if kind == "univariate" else 3)).round(1)
    X, y = (rows[:, :-1], rows[:, -1]) if kind == "conditional" else (rows, None)
    bounds = (-np.inf, np.inf) if kind == "joint" else (0.0, rows[:, -1].max())
    return rows, Problem.build(Table(X, y, None, list("abc")[: rows.shape[1]]), bounds, cover, rng)


def frozen_scores(density, rows):
    if isinstance(density, Conditional):
        return density.at(rows[:, :-1]).logpdf(rows[:, -1])
    return density.logpdf(rows if rows.shape[1] > 1 else rows[:, 0])


def numerical_gradient(function, theta):
    steps = 1e-6 * np.eye(theta.size).reshape(-1, *theta.shape)
    slopes = [(function(theta + step) - function(theta - step)) / 2e-6 for step in steps]
    return np.reshape(slopes, theta.shape)
