"""Averaging the good candidates into one Wendland mixture."""

from dataclasses import replace

import numpy as np

from pymc_csrbf.estimators.method import Candidate, FittingMethod
from pymc_csrbf.estimators.mixture import Mixture

#: Akaike weights have a temperature of 1. Averaging gains from weights that are far more even,
#: the more so as each component adds more parameters.
_TEMPERATURE = 3.0
_LEAST_WEIGHT = 0.02


def member_weights(method: FittingMethod, candidates: list[Candidate]) -> np.ndarray:
    """Return tempered Akaike weights, with the correction for small samples."""
    counts = np.array([one.n_parameters for one in candidates])
    scores = np.array([method.score(one, "aic") for one in candidates])
    scores += 2.0 * counts * (counts + 1.0) / np.maximum(method.problem.n - counts - 1.0, 1.0)
    best = int(scores.argmin())
    each = (counts[best] + 1.0) / candidates[best].n_components
    weights = np.exp((scores[best] - scores) / (2.0 * _TEMPERATURE * np.sqrt(each / 3.0)))
    weights[(weights < _LEAST_WEIGHT * weights.sum()) & (weights < 1.0)] = 0.0
    return weights / weights.sum()


def average(method: FittingMethod, members: list[Candidate], weights: np.ndarray) -> Candidate:
    """Return the weighted average: every member's fitted components in turn, then one cover."""
    problem, rungs = method.problem, len(method.problem.cover)
    factors = weights
    if problem.conditional:
        # The sum is normalised as a whole, so each member counts by its mass on a row's slice.
        # These factors give the members their weights at a typical row.
        logs = np.array([problem.log_normalisers(one.mixture) for one in members])
        reached = np.isfinite(logs).all(axis=0)
        typical = logs[:, reached] @ problem.weights[reached] / max(problem.weights @ reached, 1.0)
        factors = weights * np.exp(typical.min() - typical)
    fitted, halos, ladder = [], [], np.zeros(rungs)
    for member, factor in zip(members, factors / factors.sum(), strict=True):
        mixture = member.mixture.scaled(factor)
        fitted.append(mixture[: member.n_components])
        halos.append(mixture[member.n_components : len(mixture) - rungs])
        ladder += mixture.w[len(mixture) - rungs :]
    mixture = Mixture.join([*fitted, *halos, replace(problem.cover, w=ladder)])
    richest = max(members, key=lambda one: one.n_parameters / one.n_components)
    return Candidate(
        mixture,
        sum(map(len, fitted)),
        richest.covariance_type,
        float(weights @ [one.n_parameters for one in members]),
        problem.log_likelihood(mixture),
    )
