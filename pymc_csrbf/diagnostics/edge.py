"""Which rows lie near or beyond the edge of the support."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from xarray import Dataset

from pymc_csrbf._compat import groups_of
from pymc_csrbf._messages import describe_rows
from pymc_csrbf.diagnostics.inputs import as_rows, as_targets
from pymc_csrbf.diagnostics.replay import choose, edge_verdicts
from pymc_csrbf.estimators.bayes import SAMPLE_DIMS, Draws
from pymc_csrbf.kernel import variance

#: For one draw: the rows' distances in radii, which are beyond the edge, and which are impossible.
Verdict = tuple[np.ndarray, np.ndarray, np.ndarray]


def _estimator_rows(draws: Draws, groups: dict[str, Dataset], X: Any, y: Any) -> np.ndarray:
    """Return rows (n, d), with any target first."""
    if X is None:
        if "observed_data" not in groups:
            raise ValueError("This idata holds no observed data: pass the rows as X (and y).")
        (values,) = groups["observed_data"].data_vars.values()
        given = [groups["constant_data"]["given"].values] if draws.conditional else []
        return np.column_stack([values.values, *given])
    skip, names = int(draws.conditional), groups["constant_data"].attrs.get("feature_names")
    rows = as_rows(
        X, draws.fitted.center.shape[-1] - skip, None if names is None else np.atleast_1d(names)
    )
    return np.column_stack([as_targets(y, len(rows)), rows]) if skip else rows


def _from_estimator(draws: Draws, rows: np.ndarray) -> Iterator[Verdict]:
    to_support = draws.layers[0].max() / np.sqrt(variance(rows.shape[1]))

    def nearest(center: np.ndarray, axes: np.ndarray) -> np.ndarray:
        whitened = (rows - center[:, None]) @ np.linalg.inv(axes.mT)
        return np.linalg.norm(whitened, axis=-1).min(axis=0, initial=np.inf)

    cover = draws.cover
    uncovered = nearest(cover.center, cover.chol / np.sqrt(variance(rows.shape[1]))) >= 1.0
    outside = (rows[:, 0] < draws.bounds[0]) | (rows[:, 0] > draws.bounds[1])
    for index in draws.indices():
        distance = nearest(draws.fitted.center[index], to_support * draws.fitted.chol[index])
        beyond = (distance >= 1.0) | outside
        yield distance, beyond, (beyond & uncovered) | outside


def _from_log_likelihood(groups: dict[str, Dataset], var_name: str | None) -> Iterator[Verdict]:
    if "log_likelihood" not in groups:
        raise ValueError("Pass the PyMC model that idata came from, as model=.")
    group = groups["log_likelihood"]
    scores = group[choose(list(group.data_vars), var_name)].transpose(*SAMPLE_DIMS, ...).values
    for draw in scores.reshape(-1, *scores.shape[2:]):
        yield np.full(draw.shape, np.nan), draw == -np.inf, draw == -np.inf


def _summarise(verdicts: Iterable[Verdict], near: float) -> pd.DataFrame:
    totals: Any = 0.0
    count = 0
    for distance, beyond, impossible in verdicts:
        totals += np.array([distance, (distance >= near) & ~beyond, beyond, impossible])
        count += 1
    shape = totals.shape[1:] or (1,)
    index = (
        pd.MultiIndex.from_product(map(range, shape))
        if shape[1:]
        else pd.RangeIndex(*shape, name="row")
    )
    columns = ["distance", "near", "beyond", "impossible"]
    report = pd.DataFrame((totals / count).reshape(4, -1).T, index, columns)
    if report["impossible"].any():
        warnings.warn(
            f"The log-likelihood is -inf in {describe_rows(totals[3].reshape(shape) > 0)}, in up "
            f"to {report['impossible'].max():.1%} of the draws. Importance sampling, as in "
            "az.loo, fails for such rows; widen the support or add a cover.",
            UserWarning,
            stacklevel=3,
        )
    return report.sort_values(["beyond", "near", "distance"], ascending=False, kind="stable")


def edge_report(
    idata: Any,
    model: Any = None,
    *,
    var_name: str | None = None,
    X: Any = None,
    y: Any = None,
    near: float = 0.8,
) -> pd.DataFrame:
    """Report how close each row lies to the support's edge, over the posterior's draws.

    The rows nearest the edge hold it in place, so they sway the posterior most, and `az.loo` is
    optimistic for them. It warns, naming the rows, if any log-likelihood is -inf.

    Parameters
    ----------
    idata : InferenceData or DataTree
        From a PyMC model, from an estimator's ``sample_posterior``, or its ``idata_``.
    model : pm.Model, optional
        The PyMC model, whose current data are used; by default the one in context. Without any,
        only the log-likelihood group is read, and there is no ``distance`` or ``near``.
    var_name : str, optional
        The observed variable, if there are several.
    X, y : array_like, optional
        For an estimator's draws: other rows than the observed ones.
    near : float, default 0.8
        The distance from which a row counts as near. In one dimension, 0.06% of a component's
        mass lies beyond 0.8.

    Returns
    -------
    pandas.DataFrame
        Every row, by its position, with the worst first. ``distance`` is its mean distance from
        the nearest component's centre, 1 at the edge. ``near``, ``beyond`` and ``impossible`` are
        the shares of draws in which it is near the edge, beyond it, and has no density at all.
        The last two differ only where an estimator's cover holds the row.
    """
    if not 0.0 < near < 1.0:
        raise ValueError(f"near must lie between 0 and 1; got {near!r}.")
    groups = groups_of(idata)
    if Draws.are_in(groups):
        draws = Draws.from_groups(groups)
        return _summarise(_from_estimator(draws, _estimator_rows(draws, groups, X, y)), near)
    if X is not None or y is not None:
        raise ValueError(
            "X and y are for an estimator's draws; give a model its rows by pm.set_data."
        )
    if model is None:
        model = pm.Model.get_context(error_if_none=False)
    if model is None:
        return _summarise(_from_log_likelihood(groups, var_name), near).drop(
            columns=["distance", "near"]
        )
    if "posterior" not in groups:
        raise ValueError("idata has no posterior group.")
    return _summarise(edge_verdicts(model, var_name, groups["posterior"]), near)
