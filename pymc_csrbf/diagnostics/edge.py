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
from pymc_csrbf.bayes import SAMPLE_DIMS, Draws
from pymc_csrbf.diagnostics.estimator_edge import estimator_verdicts
from pymc_csrbf.diagnostics.replay import choose, edge_verdicts

#: For one draw: the rows' distances in radii, which are beyond the edge, and which are impossible.
Verdict = tuple[np.ndarray, np.ndarray, np.ndarray]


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
            "az.loo, fails for such rows; give the likelihood a tail, or an estimator a cover.",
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
    model : pm.Model or estimator, optional
        The PyMC model, whose current data are used; by default the one in context. Without any,
        only the log-likelihood group is read, and there is no ``distance`` or ``near``.
        An estimator's draws need the estimator only if its inputs have categories or holes.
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
        return _summarise(estimator_verdicts(groups, model, X, y), near)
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
