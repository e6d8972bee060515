"""NUTS from an estimator's fit, with the results laid out for ArviZ."""

import logging
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from pymc.stats.convergence import log_warnings, warn_divergences
from xarray import Dataset

from pymc_csrbf._compat import from_groups, groups_of
from pymc_csrbf._messages import describe_rows
from pymc_csrbf.bayes.draws import SAMPLE_DIMS, Draws, labelled
from pymc_csrbf.bayes.labels import consistent_order, permuted
from pymc_csrbf.bayes.target import OFFSET, Target
from pymc_csrbf.tables import Observations, require_room

_log = logging.getLogger("pymc")

_TARGET_ACCEPT = 0.95
_ROW_KEYWORDS = ("censoring", "event", "interval_end", "entry", "exposure")
#: Options of `pm.sample` that refer to the inner model, which users never see.
_REFUSED = ("model", "initvals", "step", "var_names", "trace", "return_inferencedata")


def _observations(estimator: Any, X: Any, y: Any, **rows: Any) -> Observations:
    table = estimator._new_rows(X, y, with_target=estimator._conditional, **rows)
    observed, (lower, upper) = table.take(), estimator.density_.outcome.bounds
    outside = (observed.y < lower) | (observed.y > upper)
    if outside.any():
        raise ValueError(
            f"{table.labels[-1]} is outside bounds=({lower}, {upper}) in {describe_rows(outside)}."
        )
    require_room(table)
    return observed


def _names(estimator: Any, y: Any) -> tuple[list[str], list[str]]:
    """Return the names of the columns of `X`, and of the components' coordinates."""
    default = [f"x{j}" for j in range(estimator.n_features_in_)]
    names = columns = list(map(str, getattr(estimator, "feature_names_in_", default)))
    if not estimator._conditional:
        return columns, names
    inputs = estimator.density_.inputs
    columns += ["log exposure"] * inputs.has_exposure
    names = inputs.feature_names(columns)
    target = str(getattr(y, "name", None) or "y")
    while target in names:
        target += "_"
    return columns, [target, *names]


def _relabelled(target: Target, offsets: np.ndarray) -> np.ndarray:
    """Return the parameters (chain, draw, ...), with the components labelled as in the fit."""
    theta, logits = target.split(target.parameters(offsets))
    theta[..., 0] -= theta[..., 0].mean(axis=-1, keepdims=True)
    if theta.size:
        theta = permuted(theta, consistent_order(theta, target.split(target.start)[0]))
    return target.joined(theta, logits)


def _replicates(density: Any, observed: Observations, rng: np.random.Generator) -> np.ndarray:
    """Draw a value for each row, above its entry as the observed one is."""
    at = density.at_rows(observed.X)
    if observed.entry is None:
        return at.rvs(len(observed), rng)
    return at.isf(rng.random(len(observed)) * np.exp(at.log_between(observed.entry, np.inf)))


def _row_groups(
    draws: Draws,
    observed: Observations,
    names: list[str],
    wanted: list[str],
    rng: np.random.Generator,
) -> dict[str, Dataset]:
    """Return the observed data, and the `wanted` ones of the groups with a value a draw and row."""
    shape, grid = draws.shape, draws.outcome.grid
    values = draws.density((0, 0)).values_in(observed.values)
    # ArviZ takes only integers for counts.
    dtype = int if grid and grid.holds_integers and not np.isnan(values).any() else float
    dims = ("row", "coordinate")[: values.ndim]
    cores = {"log_likelihood": 1, "posterior_predictive": values.ndim}
    dtypes = {"log_likelihood": float, "posterior_predictive": dtype}
    arrays = {
        group: np.empty(shape + values.shape[: cores[group]], dtypes[group]) for group in wanted
    }
    for index in draws.indices() if wanted else ():
        density = draws.density(index)
        if "log_likelihood" in arrays:
            arrays["log_likelihood"][index] = density.scores(observed)
        if "posterior_predictive" in arrays:
            arrays["posterior_predictive"][index] = _replicates(density, observed, rng)
    variables = {group: ((*SAMPLE_DIMS, *dims[: cores[group]]), arrays[group]) for group in wanted}
    variables["observed_data"] = dims, values.astype(dtype)
    coords = dict(zip((*SAMPLE_DIMS, "row"), map(range, (*shape, len(values))), strict=True))
    name = "y" if draws.is_conditional else "x"
    return {
        group: labelled({name: variable}, {**coords, "coordinate": names})
        for group, variable in variables.items()
    }


def _report_problems(idata: Any, posterior: Dataset) -> None:
    log_warnings(warn_divergences(idata))
    if posterior.sizes["chain"] > 1 and posterior.sizes["draw"] >= 100:
        worst = max(float(values.max()) for values in az.rhat(posterior).data_vars.values())
        if worst > 1.01:
            _log.warning(
                f"The largest R-hat after relabelling is {worst:.3f}. Overlapping components are "
                "often not identified even though their sum is; try more draws or fewer components."
            )


def sample_posterior(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    log_likelihood: bool = True,
    posterior_predictive: bool = True,
    **kwargs: Any,
) -> Any:
    """Sample the posterior of a fitted estimator's components; see its method of this name."""
    for name in _REFUSED:
        if kwargs.get(name) is not None and kwargs[name] is not True:
            raise ValueError(
                f"sample_posterior builds its own model and result, so it takes no {name}."
            )
    rows = {name: kwargs.pop(name) for name in _ROW_KEYWORDS if name in kwargs}
    observed = _observations(estimator, X, y, **rows)
    target, (columns, names) = Target(estimator, observed), _names(estimator, y)
    rng = estimator._generator(kwargs.pop("random_seed", None))
    # The log-likelihood that PyMC could add is that of the inner model, which has no observed node.
    extras = {**(kwargs.pop("idata_kwargs", None) or {})}
    log_likelihood = extras.pop("log_likelihood", log_likelihood)
    check = kwargs.pop("compute_convergence_checks", True) and not kwargs.get("quiet")
    if not any(
        "target_accept" in (kwargs.get(key) or {}) for key in ("nuts", "nuts_sampler_kwargs")
    ):
        kwargs.setdefault("target_accept", _TARGET_ACCEPT)
    with target.model():
        raw = pm.sample(
            random_seed=int(rng.integers(2**31)),
            compute_convergence_checks=False,
            idata_kwargs=extras or None,
            **kwargs,
        )

    groups, correlated = groups_of(raw), target.space.covariance_type == "full"
    for group in ("warmup_posterior", "posterior"):
        if group in groups:
            inner = groups[group]
            draws = target.draws(_relabelled(target, inner[OFFSET].values))
            ours = draws.to_groups(names, correlated)
            groups[group] = ours["posterior"].assign_attrs(inner.attrs)
    wishes = {"log_likelihood": log_likelihood, "posterior_predictive": posterior_predictive}
    groups |= _row_groups(draws, observed, names, [name for name in wishes if wishes[name]], rng)
    groups["constant_data"] = ours["constant_data"]
    if hasattr(estimator, "feature_names_in_"):
        groups["constant_data"].attrs["feature_names"] = list(estimator.feature_names_in_)
    fixed: dict[str, Any] = {}
    if estimator._conditional:
        fixed["given"] = ("row", "feature"), observed.X.copy()
    if observed.ends is not None:
        fixed["censoring"] = "row", observed.censoring
        fixed["interval"] = ("row", "end"), observed.ends
    if observed.entry is not None:
        fixed["entry"] = "row", observed.entry
    groups["constant_data"].update(
        labelled(fixed, {"row": range(len(observed)), "feature": columns})
    )
    idata = from_groups(groups, raw.attrs)
    if check:
        _report_problems(idata, groups["posterior"])
    return idata
