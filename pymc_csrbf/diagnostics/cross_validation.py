"""K-fold cross-validation of a PyMC model, by refitting it."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from sklearn.model_selection import KFold, check_cv
from sklearn.utils import _safe_indexing, indexable

from pymc_csrbf._compat import AnyModel, groups_of
from pymc_csrbf._messages import describe_rows
from pymc_csrbf.diagnostics.replay import Likelihood
from pymc_csrbf.distributions import sample


def _standard_error(pointwise: np.ndarray) -> float:
    finite = np.isfinite(pointwise).all()
    return float(np.sqrt(len(pointwise) * pointwise.var())) if finite else np.inf


@dataclass(frozen=True)
class KFoldResult:
    """The result of `kfold`, on the scale of `az.loo`: higher is better.

    Attributes
    ----------
    elpd, se : float
        The sum of `pointwise`, and its standard error. They are -inf and inf if a row is.
    pointwise : (n,) ndarray
        Each row's log predictive density under the posterior that did not see it.
    beyond : (n,) ndarray
        The share of that posterior's draws in which the row is impossible.
    fold : (n,) ndarray of int
    divergences : int
        Over all the fits.
    """

    elpd: float
    se: float
    pointwise: np.ndarray = field(repr=False)
    beyond: np.ndarray = field(repr=False)
    fold: np.ndarray = field(repr=False)
    divergences: int

    def difference(self, other: "KFoldResult") -> tuple[float, float]:
        """Return this model's `elpd` less another's on the same rows, and its standard error."""
        if len(self.pointwise) != len(other.pointwise):
            raise ValueError("The two results must be for the same rows.")
        if self.elpd == other.elpd == -np.inf:
            raise ValueError("Both models find some row impossible, so neither is the better.")
        return self.elpd - other.elpd, _standard_error(self.pointwise - other.pointwise)


def _splits(folds: Any, n: int, rng: np.random.Generator) -> list[tuple[np.ndarray, np.ndarray]]:
    if isinstance(folds, Integral):
        folds = KFold(folds, shuffle=True, random_state=int(rng.integers(2**31)))
    splits = [tuple(map(np.asarray, pair)) for pair in check_cv(folds).split(np.zeros(n))]
    if not np.array_equal(np.sort(np.concatenate([test for _, test in splits])), np.arange(n)):
        raise ValueError("folds must hold out every row exactly once.")
    return splits  # type: ignore[return-value]


def _built(build: Callable[..., pm.Model], *data: Any) -> pm.Model:
    model = build(*data)
    if not isinstance(model, AnyModel):
        raise TypeError(f"build must return a pm.Model; got {type(model).__name__}.")
    return model


def kfold(
    build: Callable[..., pm.Model],
    *data: Any,
    folds: Any = 10,
    var_name: str | None = None,
    random_seed: Any = None,
    **kwargs: Any,
) -> KFoldResult:
    """Estimate a model's log predictive density on new rows, by refitting it without each fold.

    `az.loo` reweights draws that all cover every row, so it cannot see that a row may fall
    outside the support once it is left out. Refitting does. It warns, naming the rows, if no draw
    covers a held-out row; that row scores -inf.

    Parameters
    ----------
    build : callable
        Takes some rows of each of `data`, and returns a ``pm.Model`` of them. Its parameters must
        mean the same whichever rows it gets: standardise, and count groups, outside it.
    *data : array_like or data frame
        Each with one entry a row.
    folds : int, splitter or list of (train, test) index arrays, default 10
        A number of shuffled folds, or folds as in scikit-learn.
    var_name : str, optional
        The observed variable to score, if there are several. Its first axis is the rows'.
        A missing value scores 0.
    random_seed : int or Generator, optional
        Seeds the folds and the sampler. Use the same one for the models that you compare.
    **kwargs
        Passed to `pymc_csrbf.sample`.

    Returns
    -------
    KFoldResult
    """
    if not data:
        raise ValueError("Pass the data after build: kfold(build, y) calls build(y[rows]).")
    data, rng = tuple(indexable(*data)), np.random.default_rng(random_seed)
    n = len(data[0])
    splits, whole = _splits(folds, n, rng), _built(build, *data)
    likelihood = Likelihood(whole, var_name)
    logp = [likelihood.graph()]
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        start = likelihood.model.initial_point()
    shape = next(likelihood.replay(logp, iter([start])))[0].shape
    if shape[:1] != (n,):
        raise ValueError(
            f"The log-likelihood must have one entry a row, {n}; its shape is {shape}."
        )
    pointwise, beyond, fold, divergences = np.empty(n), np.empty(n), np.empty(n, dtype=int), 0
    for number, (train, test) in enumerate(splits):
        model = _built(build, *(_safe_indexing(one, train) for one in data))
        seed = int(rng.integers(2**31))
        groups = groups_of(sample(model=model, log_likelihood=False, random_seed=seed, **kwargs))
        replayed = likelihood.replay(logp, groups["posterior"])
        scores = np.array([x[test].reshape(len(test), -1).sum(axis=1) for (x,) in replayed])
        pointwise[test] = np.logaddexp.reduce(scores, axis=0) - np.log(len(scores))
        beyond[test], fold[test] = (scores == -np.inf).mean(axis=0), number
        divergences += int(np.sum(groups.get("sample_stats", {}).get("diverging", 0)))
    if (beyond == 1.0).any():
        warnings.warn(
            f"When held out, {describe_rows(beyond == 1.0)} lay outside the support in every draw, "
            "so elpd is -inf. The data have heavier tails than the model: give the "
            "likelihood a tail.",
            UserWarning,
            stacklevel=2,
        )
    elpd = float(pointwise.sum())
    return KFoldResult(elpd, _standard_error(pointwise), pointwise, beyond, fold, divergences)
