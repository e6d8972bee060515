"""The probability that a fitted density puts on impossible values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, softmax
from scipy.stats import gaussian_kde, multivariate_normal
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture
from sklearn.neighbors import KernelDensity
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf._seeds import as_generator
from pymc_csrbf.diagnostics.inputs import (
    as_density,
    as_rows,
    columns_of,
    is_estimator,
    rows_for,
)
from pymc_csrbf.stats import Distribution, Marginal, Predictive, Warped
from pymc_csrbf.tables import as_domain

_DRAWS = 400_000


@dataclass(frozen=True)
class _Gaussians:
    """A Gaussian mixture: shares (K,), means (K, d) and covariances (K, d, d)."""

    w: np.ndarray
    center: np.ndarray
    cov: np.ndarray

    def rvs(self, size: int, rng: np.random.Generator) -> np.ndarray:
        parts = zip(self.center, self.cov, rng.multinomial(size, self.w), strict=True)
        return np.concatenate([rng.multivariate_normal(*part, method="cholesky") for part in parts])

    def leak(self, column: int, lower: float, upper: float) -> float:
        sd = np.sqrt(self.cov[:, column, column])
        return float(self.w @ _normal_leak(self.center[:, column], sd, lower, upper))

    def conditional_leak(self, given: np.ndarray, lower: float, upper: float) -> float:
        log_gates, leaks = [], []
        for center, cov in zip(self.center, self.cov, strict=True):
            slope = np.linalg.solve(cov[1:, 1:], cov[1:, 0])
            mean, sd = (
                center[0] + (given - center[1:]) @ slope,
                np.sqrt(cov[0, 0] - slope @ cov[1:, 0]),
            )
            leaks.append(_normal_leak(mean, sd, lower, upper))
            log_gates.append(
                np.atleast_1d(multivariate_normal.logpdf(given, center[1:], cov[1:, 1:]))
            )
        gates = softmax(np.log(self.w)[:, None] + log_gates, axis=0)
        return float((gates * leaks).sum(axis=0).mean())


def _normal_leak(mean: np.ndarray, sd: np.ndarray, lower: float, upper: float) -> np.ndarray:
    return ndtr((lower - mean) / sd) + ndtr((mean - upper) / sd)


def _as_gaussians(model: Any) -> _Gaussians | None:
    if isinstance(model, GaussianMixture | BayesianGaussianMixture):
        check_is_fitted(model)
        w, center, cov = model.weights_, model.means_, model.covariances_
        if model.covariance_type in ("diag", "spherical"):
            cov = cov.reshape(len(w), 1, -1) * np.eye(center.shape[1])
    elif isinstance(model, gaussian_kde):
        w, center, cov = model.weights, model.dataset.T, model.covariance
    elif isinstance(model, KernelDensity) and model.kernel == "gaussian":
        check_is_fitted(model)
        center, w = np.asarray(model.tree_.data), model.tree_.sample_weight
        w = np.ones(len(center)) if w is None else np.asarray(w)
        cov = model.bandwidth_**2 * np.eye(center.shape[1])
    else:
        return None
    return _Gaussians(w / w.sum(), center, np.broadcast_to(cov, (len(w), *cov.shape[-2:])))


def _as_box(bounds: Any, d: int) -> np.ndarray:
    """Return the lower ends (d,) and the upper ends (d,)."""
    if not np.iterable(bounds) or not any(np.iterable(end) for end in bounds):
        bounds = [bounds] * d
    if len(bounds) != d:
        raise ValueError(f"bounds must be one pair (lower, upper), or {d}; got {len(bounds)}.")
    return np.array([as_domain(pair) for pair in bounds]).T


def _joint_leak(model: Any, bounds: Any, random_state: Any) -> float:
    d = model.center.shape[1] if isinstance(model, _Gaussians) else len(columns_of(model))
    lower, upper = _as_box(bounds, d)
    bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    if len(bounded) > 1:
        draws = model.rvs(_DRAWS, as_generator(random_state))
        return float(((draws < lower) | (draws > upper)).any(axis=1).mean())
    j = int(bounded.sum())
    if isinstance(model, _Gaussians):
        return model.leak(j, lower[j], upper[j])
    return _line_leak(Marginal(model, [j]), (lower[j], upper[j]))


def _line_leak(distribution: Any, bounds: Any) -> float:
    (lower,), (upper,) = _as_box(bounds, 1)
    below = distribution.cdf(lower)
    if isinstance(distribution, Predictive | Warped):
        # An atom or a grid's point on the bound is inside it.
        below = np.where(lower > distribution.lower, (below - distribution.pmf(lower)).clip(0), 0.0)
    return float(np.mean(below + distribution.sf(upper)))


def boundary_leak(
    model: Any, bounds: Any = None, *, given: Any = None, random_state: Any = 0
) -> float:
    """Return the probability that a fitted density puts outside the bounds.

    With one bounded column it is computed from the CDF. With several it is the share of 400,000
    draws, whose standard error is below 0.001.

    Parameters
    ----------
    model : object
        One of our estimators or frozen distributions; scikit-learn's ``GaussianMixture``,
        ``BayesianGaussianMixture`` or Gaussian ``KernelDensity``; SciPy's ``gaussian_kde``; or a
        frozen continuous distribution with ``cdf`` and ``sf``.
    bounds : (lower, upper), or a list of one pair a column, optional
        None means no bound, and a single pair holds for every column. By default, the bounds of
        our own univariate or conditional `model`.
    given : (n, p) array_like, optional
        For a conditional density, the rows over which the target's leak is averaged. With a
        Gaussian baseline, column 0 is the target and is conditioned on the others.
    random_state : int or Generator, default 0
        Seeds the draws.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> round(boundary_leak(norm(1, 1), bounds=(0, None)), 4)
    0.1587
    """
    is_ours = is_estimator(model) or isinstance(model, Distribution)
    density: Any = as_density(model) if is_ours else _as_gaussians(model) or model
    is_joint = density.is_joint if is_ours else isinstance(density, _Gaussians)
    if not (is_ours or is_joint or hasattr(density, "sf")):
        raise TypeError(
            f"Cannot find the leak of a {type(model).__name__}: pass a Wendland estimator or "
            "distribution, a Gaussian mixture or KDE, or a distribution with cdf and sf."
        )
    if bounds is None and (not is_ours or np.isinf(bounds := density.outcome.bounds).all()):
        raise ValueError("Pass bounds=(lower, upper): this model has none of its own.")
    if is_ours and density.is_conditional:
        if given is None:
            raise ValueError("A conditional density's leak depends on the rows: pass given=X.")
        return _line_leak(density.at_rows(rows_for(model, given)), bounds)
    if given is not None:
        if not isinstance(density, _Gaussians) or density.center.shape[1] == 1:
            raise ValueError("given needs a conditional density, or a joint Gaussian baseline.")
        rows = as_rows(given, density.center.shape[1] - 1)
        return density.conditional_leak(rows, *as_domain(bounds))
    if is_joint:
        return _joint_leak(density, bounds, random_state)
    return _line_leak(density, bounds)
