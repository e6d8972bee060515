"""Averaging the good candidates into one Wendland mixture."""

import numpy as np

from pymc_csrbf.estimators.method import Candidate, FittingMethod
from pymc_csrbf.estimators.mixture import Mixture


def member_weights(method: FittingMethod, candidates: list[Candidate]) -> np.ndarray:
    """Weigh equally the best candidate of each size from BIC's choice to one past AIC's."""
    sizes = np.array([one.n_components for one in candidates])
    bic, aic = (
        np.array([method.score(one, name) for one in candidates]) for name in ("bic", "aic")
    )
    weights = np.zeros(len(candidates))
    for size in range(sizes[bic.argmin()], sizes[aic.argmin()] + 2):
        if size in sizes:
            weights[np.where(sizes == size, aic, np.inf).argmin()] = 1.0
    return weights / weights.sum()


def average(method: FittingMethod, members: list[Candidate], weights: np.ndarray) -> Candidate:
    """Return the weighted average of candidates, with the fitted components first."""
    problem = method.problem
    mixtures = [one.mixture.scaled(weight) for one, weight in zip(members, weights, strict=True)]
    pairs = list(zip(mixtures, members, strict=True))
    fitted = Mixture.join([mixture[: one.n_components] for mixture, one in pairs])
    mixture = Mixture.join([fitted, *(mixture[one.n_components :] for mixture, one in pairs)])
    n_parameters = float(weights @ [one.n_parameters for one in members])
    return Candidate(mixture, len(fitted), "full", n_parameters, problem.log_likelihood(mixture))
