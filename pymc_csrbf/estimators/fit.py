"""One whole fit of a numeric table: its scales and kernel, the search, and the ensemble."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_csrbf.estimators import ensemble, log_scale
from pymc_csrbf.estimators.lbfgs import Lbfgs
from pymc_csrbf.estimators.method import FittingMethod
from pymc_csrbf.estimators.problem import Problem
from pymc_csrbf.estimators.search import search, select, selection_table
from pymc_csrbf.estimators.sgd import Sgd
from pymc_csrbf.estimators.summary import counted, summarise
from pymc_csrbf.kernel import KERNELS, as_kernel
from pymc_csrbf.stats import Member, Warp
from pymc_csrbf.tables import Table


class Fit(NamedTuple):
    """What `fit_table` finds. Most fields become the estimator's attributes of the same name."""

    members: list[Member]
    n_components: int
    covariance_type: str
    kernel: str
    n_parameters: float
    selection: pd.DataFrame
    shift: np.ndarray
    scale: np.ndarray
    attributes: dict[str, Any]


def _method_class(name: str) -> type[FittingMethod]:
    if name == "advi":
        from pymc_csrbf.estimators.bayes.advi import Advi

        return Advi
    return {"lbfgs": Lbfgs, "sgd": Sgd}[name]


def fit_table(
    table: Table, settings: Mapping[str, Any], rng: np.random.Generator, is_counted: bool = False
) -> Fit:
    """Fit a table whose columns are numeric, by an estimator's `settings`.

    Unless `is_counted`, the weights first go through `summary.counted`.
    """
    table, seed = table if is_counted else counted(table), int(rng.integers(2**63))
    summary, warps = summarise(table, rng), (Warp(),) * len(table.labels)
    kernel = as_kernel(next(iter(KERNELS)) if settings["kernel"] == "auto" else settings["kernel"])
    problem = Problem.of(summary, warps, table.kinds[-1].bounds, settings["cover"], kernel)
    method = _method_class(settings["method"])(replace(problem), settings)

    candidates = search(method, seed)
    selected = select(method, candidates, table)
    result, weights = candidates[selected], np.eye(len(candidates))[selected]
    if settings["ensemble"]:
        weights = ensemble.member_weights(method, candidates)
        if log_scale.applies(method):
            member = log_scale.fit_member(method, seed)
            weights = ensemble.with_rival(method, candidates, weights, member)
            candidates.append(member)
        result = ensemble.average(method, candidates, weights)
    first = int(problem.conditional)
    return Fit(
        [Member(1.0, problem.frozen(result.mixture), warps)],
        result.n_components,
        result.covariance_type,
        kernel.name,
        result.n_parameters,
        selection_table(method, candidates, selected, weights),
        np.roll(problem.shift, first),
        np.roll(problem.scale, first),
        method.attributes(candidates[selected]),
    )
