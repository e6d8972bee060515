"""The weak penalty that keeps a fit from chasing a few rows.

Its strengths count rows, so it fades as the data grow. A conditional component has two parts: its
*gate*, the rows of the whitening for the given columns, and its regression, the last row.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_csrbf.fitting.lbfgs.starts import Moments
from pymc_csrbf.fitting.problem import Problem
from pymc_csrbf.kernel import strict

#: The likelihood says little about gates, so they are held harder: to the components' average
#: shape, and loosely to this multiple of its covariance. Their centres spread like the data's.
_GATE_STRENGTH, _GATE_TAIL, _GATE_SPREAD = 14.0, 1.0, 2.0
#: The strength for a curve whose pieces differ much in length.
_LOOSE_GATE_STRENGTH = 2.0
#: A lone gate has nothing to choose between, and is best flat; this falls off as 1 / K².
_LONE_SPREAD = 20.0
#: The strength and tail of the prior on a conditional's regressions.
_REGRESSION = 2.0, 4.0
#: The cost of a centre that is a whole radius outside the domain.
_OUTSIDE_COST = 1.0
#: A component must reach this many recording steps into the domain, or its tail is a spike.
_LEAST_REACH = 2.5
#: The cost, for each row, of not reaching the domain at all.
_WALL = 10.0


class Prior(NamedTuple):
    """The arguments of `log_prior` that depend on the data.

    Attributes
    ----------
    references : (3, d, d) ndarray
        The squared radii to which components and gates shrink, and the gate centres' precision.
    settings : (6,) ndarray
        The strength and tail of the components' prior, the wall's height, the least reach, and
        the strength and tail of the gates' prior.
    """

    references: np.ndarray
    settings: np.ndarray

    @classmethod
    def build(
        cls, problem: Problem, start: Moments, spread: np.ndarray, loose: bool = False
    ) -> "Prior":
        """Shrink towards the average shape and size of the components in `start`."""
        d = problem.d
        gates = _GATE_SPREAD + _LONE_SPREAD / len(start.counts) ** 2
        references = np.multiply.outer([1.0, gates, 0.0], start.pooled() / problem.variance)
        if problem.conditional:
            references[2, :-1, :-1] = np.linalg.inv(_GATE_SPREAD * spread[:-1, :-1])
        strength, tail = _REGRESSION if problem.conditional else (min(d, 3.0), 2.0)
        wall, reach = _WALL * problem.n, _LEAST_REACH * problem.steps[-1]
        # The first cell of a grid may rightly hold a component of its own.
        reach *= 0.2 if problem.units.outcome.grid else 1.0
        hold = _LOOSE_GATE_STRENGTH if loose else _GATE_STRENGTH
        return cls(references, np.array([strength, tail, wall, reach, hold, _GATE_TAIL]))

    def for_more_rows(self, factor: float) -> "Prior":
        """Return the prior with a wall that holds against `factor` times as many rows."""
        return Prior(self.references, self.settings * [1.0, 1.0, factor, 1.0, 1.0, 1.0])


@strict
def _size_term(
    first: int,
    stop: int,
    strength: float,
    tail: float,
    matrix: np.ndarray,
    reference: np.ndarray,
    d_matrix: np.ndarray,
) -> float:
    """Return the log-prior of some rows of a whitening matrix, and add its gradient.

    It is an inverse Wishart worth `strength` rows, whose own scale has a Gamma prior. So a
    component much narrower than the reference pays only for the logarithm of the ratio.
    """
    trace = result = 0.0
    for j in range(first, stop):
        result += strength * math.log(matrix[j, j])
        d_matrix[j, j] += strength / matrix[j, j]
        for a in range(j + 1):
            for b in range(j + 1):
                trace += matrix[j, a] * reference[a, b] * matrix[j, b]
    power = strength * (stop - first + tail)
    for j in range(first, stop):
        for a in range(j + 1):
            for b in range(j + 1):
                d_matrix[j, a] -= power / (tail + trace) * reference[a, b] * matrix[j, b]
    return result - 0.5 * power * math.log(1.0 + trace / tail)


@strict
def log_prior(
    centers: np.ndarray,
    whitening: np.ndarray,
    conditional: bool,
    lower: float,
    upper: float,
    references: np.ndarray,
    settings: np.ndarray,
    d_centers: np.ndarray,
    d_whitening: np.ndarray,
) -> float:
    """Return the log-prior, and add its gradients to the last two arguments."""
    count, d = centers.shape
    strength, tail, wall, least_reach = settings[0], settings[1], settings[2], settings[3]
    gates, result = d - 1 if conditional else 0, 0.0
    for k in range(count):
        matrix, d_matrix = whitening[k], d_whitening[k]
        result += _size_term(gates, d, strength, tail, matrix, references[0], d_matrix)
        result += _size_term(0, gates, settings[4], settings[5], matrix, references[1], d_matrix)
        for a in range(gates):
            for b in range(gates):
                result -= 0.5 * centers[k, a] * references[2, a, b] * centers[k, b]
                d_centers[k, a] -= references[2, a, b] * centers[k, b]
        center, eps = centers[k, -1], matrix[-1, -1]
        inwards = 1.0 if lower - center > center - upper else -1.0
        beyond = max(lower - center, center - upper)
        if beyond > 0.0:
            result -= _OUTSIDE_COST * (beyond * eps) * (beyond * eps)
            d_centers[k, -1] += 2.0 * _OUTSIDE_COST * beyond * eps * eps * inwards
            d_matrix[-1, -1] -= 2.0 * _OUTSIDE_COST * beyond * beyond * eps
        short = 1.0 - (1.0 / eps - beyond) / least_reach
        if short > 0.0:
            result -= wall * short * short
            d_centers[k, -1] += 2.0 * wall * short * inwards / least_reach
            d_matrix[-1, -1] -= 2.0 * wall * short / (least_reach * eps * eps)
    return result
