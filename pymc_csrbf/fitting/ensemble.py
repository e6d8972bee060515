"""Averaging the good candidates into one Wendland mixture."""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from pymc_csrbf.fitting.method import Candidate
from pymc_csrbf.stats import Mixture, Structure

#: Akaike weights charge 2 a parameter, at a temperature of 1. Averaging gains from weights that are
#: far more even, the more so as each component adds more parameters.
_CHARGE, _TEMPERATURE, _RIVAL_TEMPERATURE = 3.0, 6.0, 3.0
_LEAST_WEIGHT = 0.02
_MOST_FOR_RIVAL = 0.9


def member_weights(candidates: list[Candidate]) -> np.ndarray:
    """Return tempered Akaike weights, with the correction for small samples."""
    counts = np.array([one.n_parameters for one in candidates])
    problem = candidates[0].method.problem
    observed = problem.n * (1 if problem.conditional else problem.d)
    scores = _CHARGE * counts - 2.0 * np.array([one.log_likelihood for one in candidates])
    scores += 2.0 * counts * (counts + 1.0) / np.maximum(observed - counts - 1.0, 1.0)
    best = int(scores.argmin())
    each = (counts[best] + 1.0) / candidates[best].n_components
    weights = np.exp((scores[best] - scores) / (2.0 * _TEMPERATURE * np.sqrt(each / 3.0)))
    weights[(weights < _LEAST_WEIGHT * weights.sum()) & (weights < 1.0)] = 0.0
    return weights / weights.sum()


def with_rival(candidates: list[Candidate], weights: np.ndarray, rival: Candidate) -> np.ndarray:
    """Return the weights, and last that of a `rival` which is itself an average."""
    own, method = average(candidates, weights), rival.method
    lead = method.score(own, "aic") - method.score(rival, "aic")
    share = expit(lead / (2.0 * _RIVAL_TEMPERATURE))
    share = 0.0 if share < _LEAST_WEIGHT else min(share, _MOST_FOR_RIVAL)
    return np.r_[(1.0 - share) * weights, share]


def average(candidates: list[Candidate], weights: np.ndarray) -> Candidate:
    """Return the weighted average: every member's fitted components in turn, then one cover."""
    members = [one for one, weight in zip(candidates, weights, strict=True) if weight]
    if len(members) == 1:
        return members[0]
    weights, method = weights[weights > 0], members[0].method
    problem, n_cover = method.problem, members[0].structure.n_cover
    factors = weights
    if problem.conditional:
        # The sum is normalised as a whole, so each member counts by its mass on a row's slice.
        # These factors give the members their weights at a typical row.
        logs = np.array([problem.log_normalisers(one.mixture) for one in members])
        reached = np.isfinite(logs).all(axis=0)
        typical = logs[:, reached] @ problem.weights[reached] / max(problem.weights @ reached, 1.0)
        factors = weights * np.exp(typical.min() - typical)
    fitted, wider, cover = [], [], np.zeros(n_cover)
    for member, factor in zip(members, factors / factors.sum(), strict=True):
        mixture, first = member.mixture.reweighted(factor), len(member.mixture) - n_cover
        fitted.append(mixture[: member.n_components])
        wider.append(mixture[member.n_components : first])
        cover += mixture.w[first:]
    mixture = Mixture.join([*fitted, *wider, replace(mixture[first:], w=cover)])
    best = int(
        np.argmin(
            [np.inf if x.covariance_type == "log scale" else method.score(x) for x in members]
        )
    )
    sizes, n_copies = tuple(map(len, fitted)), members[0].structure.n_copies
    shapes = {one.covariance_type for one in members}
    return Candidate(
        method,
        mixture,
        Structure(sizes, n_copies, n_cover, best, float(weights[best])),
        next(shape for shape in ("full", "diag", "spherical") if shape in shapes),
        float(weights @ [one.n_parameters for one in members]),
        problem.log_likelihood(mixture),
    )
