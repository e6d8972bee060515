"""Fitting a `Softmax`: penalised likelihood, with the penalties chosen by the evidence.

Features come in groups, such as one column's curve, and each group's coefficients have a Gaussian
prior. MacKay's updates set the priors' variances, so a group that the data do not need shrinks
away and is dropped.
"""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pymc_csrbf.fitting.sampling import MOST_PASSES
from pymc_csrbf.stats import Softmax
from pymc_csrbf.tables import Observations, Pieces, added

#: A column's curve is a sum of smooth steps at these quantiles.
_KNOTS = np.array([0.05, 0.2, 0.4, 0.6, 0.8, 0.95])
_MOST_PAIRS = 64
#: A longer table is fitted on a sample that has this many feature values.
_MOST_VALUES = 20_000_000
_UPDATES = 6
_INTERCEPT_VARIANCE = 100.0
_MOST_VARIANCE = 400.0
#: A curve, or the pairs, is dropped once it stands for fewer parameters than this.
_LEAST_PARAMETERS = 0.4


def fit_classifier(
    rows: np.ndarray,
    counts: Sequence[int],
    likelihood: np.ndarray,
    weights: np.ndarray | None = None,
    *,
    curved: bool = True,
    eligible: np.ndarray | None = None,
    whole: tuple[Pieces, Callable] | None = None,
) -> tuple[Softmax, float]:
    """Maximise ``sum_i w_i log(sum_c p_c(x_i) L_ic)``, with a penalty.

    Parameters
    ----------
    rows : (n, p) ndarray
        Categories as codes, and NaN for a hole; p may be 0.
    counts : (p,) sequence of int
        Each column's number of categories, or 0 if it is continuous.
    likelihood : (n, C) ndarray
        L: one-hot for a row whose class is known. Each row needs a positive entry.
    weights : (n,) ndarray, optional
        How many times each row counts.
    curved : bool
        Whether to try curves and interactions, beside the linear terms.
    eligible : (n, C) ndarray, optional
        For a truncated sample: the probability, in each class, that the row would be in the table.
    whole : (Pieces, callable), optional
        The table that the rows are a sample of, and what turns a piece into `rows`, `likelihood`
        and `eligible`. The sample then picks features and penalties, and all rows the coefficients.

    Returns
    -------
    Softmax, and its effective number of parameters.
    """
    weights = np.ones(len(rows)) if weights is None else np.asarray(weights, dtype=float)
    kept = np.flatnonzero(weights > 0)
    most = _MOST_VALUES // (sum(count or len(_KNOTS) + 2 for count in counts) + _MOST_PAIRS)
    if len(kept) > most:
        kept = np.random.default_rng(0).choice(kept, most, replace=False)
    rows, weights = np.asarray(rows, dtype=float)[kept], weights[kept]
    likelihood = np.asarray(likelihood, dtype=float)[kept]
    if not (likelihood.max(axis=1) > 0).all():
        raise ValueError("Every row needs a class under which its likelihood is positive.")
    n_classes = likelihood.shape[1]
    if n_classes == 1:
        return Softmax(len(counts), [0.0]), 0.0
    blank, groups, optional = _features(rows, counts, weights, n_classes, curved)
    sample = _Likelihood(
        blank, weights, rows, likelihood, None if eligible is None else eligible[kept]
    )
    solution, dof, posterior = _fit_with_evidence(sample, groups, optional)
    if whole is not None:
        solution[:, posterior.active] = _on_all_rows(posterior, solution, blank, *whole)
    solution = np.pad(solution, [(n_classes - len(solution), 0), (0, 0)])
    return _pruned(blank, solution[:, 0], solution[:, 1:].T), dof


def _features(
    rows: np.ndarray,
    counts: Sequence[int],
    weights: np.ndarray,
    n_classes: int,
    curved: bool,
) -> tuple[Softmax, np.ndarray, int]:
    """Return a model without coefficients, its features' groups, and the first optional group."""
    ramps: list[tuple] = []
    steps: list[tuple] = []
    levels, broad = [], []
    for j, count in enumerate(counts):
        seen = ~np.isnan(rows[:, j])
        values, shares = rows[seen, j], weights[seen]
        if not len(values) or values.min() == values.max():
            continue
        if count:
            levels += [(j, code) for code in np.unique(values)]
            continue
        order = np.argsort(values)
        cumulative = np.cumsum(shares[order]) / shares.sum()
        low, *knots, high = values[order][np.searchsorted(cumulative[:-1], [0, *_KNOTS, 2])]
        # Far outliers would set the scale, and sway the slope.
        reach = 3 * (knots[-1] - knots[0]) or high - low
        low, high = max(low, knots[0] - reach), min(high, knots[-1] + reach)
        center = np.average(values.clip(low, high), weights=shares)
        scale = np.sqrt(np.average((values.clip(low, high) - center) ** 2, weights=shares))
        ramps.append((j, center, scale, low - scale, high + scale))
        if curved:
            broad.append(len(steps))
            steps.append((j, center, 2 * scale))
            if len(distinct := np.unique(knots)) > 2:
                steps += [(j, *pair) for pair in zip(distinct, np.gradient(distinct), strict=True)]
    sources = np.array([one[0] for one in (*ramps, *steps, *levels)], dtype=int)
    smooth = [len(ramps) + k for k in broad]
    coded = list(range(len(ramps) + len(steps), len(sources))) * curved
    for members in (smooth + coded[: _MOST_PAIRS + 1], smooth, []):
        pairs = [(a, b) for a, b in combinations(members, 2) if sources[a] != sources[b]]
        if len(pairs) <= _MOST_PAIRS and len(members) <= _MOST_PAIRS:
            break
    p, size = len(counts), len(sources)
    zeros = np.zeros(n_classes), np.zeros((size, n_classes))
    blank = Softmax(p, *zeros, ramps, steps, levels, np.zeros(size))
    present = weights @ ~np.isnan(rows)
    means = weights @ blank.features(rows) / present[sources]
    coefficients = np.zeros((size + len(pairs), n_classes))
    # Groups: the intercept, all the slopes, each categorical column; each curve, all the pairs.
    kinds = np.repeat([0, 2, 1], [len(ramps), len(steps), len(levels)])
    groups = np.where(kinds == 0, 1, 2 + (kinds - 1) * p + sources)
    groups = np.r_[0, groups, np.full(len(pairs), 2 + 2 * p)]
    return replace(blank, coefficients=coefficients, means=means, pairs=pairs), groups, 2 + p


class _Likelihood:
    """The coefficients' log-likelihood on some rows, whose features are `design` (F, n)."""

    def __init__(
        self,
        blank: Softmax,
        weights: np.ndarray,
        rows: np.ndarray,
        likelihood: np.ndarray,
        eligible: np.ndarray | None,
    ) -> None:
        self.design = np.vstack([np.ones(len(rows)), blank.features(rows).T])
        with np.errstate(divide="ignore"):
            self.logs = np.ascontiguousarray(np.log(likelihood.T))
            # Truncation shifts each class's logit, and its likelihood the other way.
            self.offset = 0.0 if eligible is None else np.log(eligible.T)
        self.labels, self.weights = (self.logs > -np.inf).astype(float), weights
        self.logs -= np.where(self.labels > 0, self.offset, 0.0)
        self.known = (self.labels.sum(axis=0) == 1).all()

    def only(self, active: np.ndarray) -> "_Likelihood":
        """Return that of the features in a mask."""
        result = copy(self)
        result.design = self.design[active]
        return result

    def gradient(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood, and its gradient (free, F)."""
        score, prior, posterior = self._terms(coefficients)
        return score, ((posterior - prior) * self.weights) @ self.design.T

    def curvature(self, coefficients: np.ndarray) -> np.ndarray:
        """Return about minus the Hessian of each free class; shape (free, F, F)."""
        _, prior, posterior = self._terms(coefficients)
        spread = prior * (1 - prior)
        spread = np.maximum(spread - posterior * (1 - posterior), 0.05 * spread) * self.weights
        return np.stack([(self.design * own) @ self.design.T for own in spread])

    def _terms(self, coefficients: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log-likelihood, and the free classes' chances before and after each row."""
        free, logits = len(coefficients), coefficients @ self.design
        if free == 1:
            logits = np.vstack([np.zeros_like(logits), logits])
        logits += self.offset
        logits -= _log_sum(logits)
        if self.known:
            scores, posterior = np.where(self.labels > 0, logits, 0.0).sum(axis=0), self.labels
        else:
            scores = _log_sum(logits + self.logs)
            posterior = np.exp(logits + self.logs - scores)
        return float(self.weights @ scores), np.exp(logits[-free:]), posterior[-free:]


class _Posterior(NamedTuple):
    """The likelihood of the `active` features, and the prior precisions of their coefficients."""

    likelihood: _Likelihood
    active: np.ndarray
    precisions: np.ndarray

    def mode(
        self, start: np.ndarray, gradient: Callable, size: float = 1.0, **options: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Climb from `start` (free, F); return the end, and each feature's effective parameters.

        `gradient` is the likelihood's own, or that of `size` times as many rows.
        """
        curvature = size * self.likelihood.curvature(start)
        diagonal = np.einsum("cii->ci", curvature)
        diagonal += self.precisions + 1e-10 * diagonal
        # In these coordinates the curvature is near the identity, so L-BFGS needs few steps.
        whitening = np.linalg.inv(np.linalg.cholesky(curvature))

        def place(point: np.ndarray) -> np.ndarray:
            return start + (point.reshape(len(start), 1, -1) @ whitening)[:, 0]

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            score, slope = gradient(coefficients := place(point))
            pull = coefficients * self.precisions
            slope = whitening @ (pull - slope)[..., None]
            return (pull * coefficients).sum() / 2 - score, slope.ravel()

        options = {"gtol": 1e-3, "ftol": 1e-12} | options
        end = minimize(loss, np.zeros(start.size), jac=True, method="L-BFGS-B", options=options).x
        dof = (1.0 - self.precisions * np.square(whitening).sum(axis=1)).sum(axis=0)
        return place(end), dof * (1.0 if len(start) == 1 else 1.0 - 1.0 / len(start))


def _fit_with_evidence(
    likelihood: _Likelihood, groups: np.ndarray, optional: int
) -> tuple[np.ndarray, float, _Posterior]:
    """Return the free classes' coefficients (free, F), their effective number and posterior."""
    logs, size = likelihood.logs, len(groups)
    # Two classes need one logit. More have one each, so that none is favoured by the prior.
    free = 1 if len(logs) == 2 else len(logs)
    solution = np.zeros((free, size))
    totals = np.exp(logs - _log_sum(logs)) @ likelihood.weights + 0.5
    solution[:, 0] = (np.log(totals) - np.log(totals[0] if free == 1 else totals.mean()))[-free:]
    is_optional = np.arange(groups.max() + 1) >= optional
    variances = np.where(is_optional, 0.5, 2.0)
    variances[0] = _INTERCEPT_VARIANCE
    active = np.ones(size, dtype=bool)
    for update in range(_UPDATES if size > 1 else 0, -1, -1):
        fit = _Posterior(likelihood.only(active), active, 1.0 / variances[groups[active]])
        solution[:, active], dof = fit.mode(
            solution[:, active], fit.likelihood.gradient, maxiter=5 if update else 200
        )
        if not update:
            break
        sizes = np.bincount(groups, np.square(solution).sum(axis=0))
        used = np.bincount(groups[active], dof, len(sizes))
        # One prior parameter: of unit size for the linear terms, and of none for the rest.
        variances[1:] = np.clip((sizes + ~is_optional) / (used + 1.0), 1e-8, _MOST_VARIANCE)[1:]
        active &= ~(is_optional & (used < _LEAST_PARAMETERS))[groups]
        solution[:, ~active] = 0.0
    return solution, float(dof.sum()), fit


def _on_all_rows(
    fit: _Posterior, solution: np.ndarray, blank: Softmax, pieces: Pieces, labelled: Callable
) -> np.ndarray:
    """Go on from a sample's mode, with one pass over the table's pieces for each step."""
    active = fit.active

    def gradient(coefficients: np.ndarray, rows: Observations) -> tuple:
        length = max(_MOST_VALUES // 50 // (len(active) + len(coefficients)), 1)
        parts = (rows[start : start + length] for start in range(0, len(rows), length))
        likelihoods = (_Likelihood(blank, x.weights, *labelled(x)) for x in parts)
        return added([one.only(active).gradient(coefficients) for one in likelihoods])

    size = pieces.total(lambda rows: rows.weights.sum()) / fit.likelihood.weights.sum()
    # A step this short, in standard errors, is not worth a pass.
    options = {"gtol": 0.1, "maxfun": MOST_PASSES}
    start = solution[:, active]
    return fit.mode(start, lambda x: pieces.total(partial(gradient, x)), size, **options)[0]


def _log_sum(logs: np.ndarray) -> np.ndarray:
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def _pruned(blank: Softmax, intercepts: np.ndarray, coefficients: np.ndarray) -> Softmax:
    """Return the fitted model, without the features that it does not use."""
    size, used = len(blank.means), coefficients.any(axis=1)
    pairs = blank.pairs[used[size:]].astype(int)
    used[pairs] = True
    ramps, steps, levels = np.split(used[:size], np.cumsum([len(blank.ramps), len(blank.steps)]))
    return Softmax(
        blank.n_inputs,
        intercepts,
        coefficients[used],
        blank.ramps[ramps],
        blank.steps[steps],
        blank.levels[levels],
        blank.means[used[:size]],
        (np.cumsum(used) - 1)[pairs],
    )
