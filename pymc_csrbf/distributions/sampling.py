"""`pm.sample` for models whose likelihood has an edge."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.sampling.parallel import _cpu_count
from pymc.util import get_random_generator

from pymc_csrbf._compat import nutpie_starting_at, samples_with_nutpie, without_jax_jitter
from pymc_csrbf.distributions.start import Point, StartSearch

_TARGET_ACCEPT = 0.95
# nutpie's chains each pick one of these at random, since it takes no list of starts.
_STARTS_FOR_NUTPIE = 16


def _starts(model: pm.Model, initvals: Any, count: int, seed: Any) -> list[Point]:
    search = StartSearch(model, get_random_generator(seed))
    if initvals is None or isinstance(initvals, dict):
        point, reach = search.solve(search.initial_point(initvals))
        points = [search.scatter(point, reach) for _ in range(count)]
    else:
        points = [search.solve(search.initial_point(own))[0] for own in initvals]
    return [search.as_initvals(point) for point in points]


def _one_of(starts: list[Point]) -> dict[str, Any]:
    chosen = pm.DiscreteUniform.dist(0, len(starts) - 1)
    return {name: pt.constant(np.stack([s[name] for s in starts]))[chosen] for name in starts[0]}


def _with_target_accept(model: pm.Model, options: dict[str, Any]) -> dict[str, Any]:
    groups = [options, options.get("nuts") or {}, options.get("nuts_sampler_kwargs") or {}]
    chosen = any("target_accept" in group for group in groups)
    if chosen or options.get("step") is not None or not model.continuous_value_vars:
        return options
    return {**options, "target_accept": _TARGET_ACCEPT}


def _can_add_log_likelihood(result: Any, model: pm.Model) -> bool:
    if not (model.observed_RVs and hasattr(result, "posterior")):
        return False
    # With `var_names` the posterior may lack what the likelihood needs.
    complete = all(rv.name in result.posterior for rv in model.free_RVs)
    return complete and not hasattr(result, "log_likelihood")


def sample(
    draws: int = 1000, *, model: pm.Model | None = None, log_likelihood: bool = True, **kwargs: Any
) -> Any:
    """Run `pm.sample` from starts at which every observation lies inside its support.

    Each chain starts at its own jitter of `find_start`'s point, made small enough to keep the
    data covered. `target_accept` is 0.95 unless given, because longer steps cross the edge.

    Parameters
    ----------
    draws : int
    model : pm.Model, optional
        By default, the current model.
    log_likelihood : bool
        Whether to add the pointwise log-likelihood, which `az.loo` needs. It holds one number
        for every draw and observed row.
    **kwargs
        Passed to `pm.sample`. The search for a start begins at `initvals`, if they are given.

    Returns
    -------
    InferenceData or DataTree
        What `pm.sample` returns.

    Raises
    ------
    ValueError
        If the priors cannot cover the data. The message names the variables and rows.
    """
    model = pm.modelcontext(model)
    options = _with_target_accept(model, {**kwargs, "model": model})
    initvals, seed = options.pop("initvals", None), options.get("random_seed")
    if samples_with_nutpie(model, options):
        starts = _starts(model, initvals, _STARTS_FOR_NUTPIE, seed)
        with nutpie_starting_at(_one_of(starts), options) as options:
            result = pm.sample(draws, **options)
    else:
        if options.get("chains") is None:
            options["chains"] = max(2, options.get("cores") or min(4, _cpu_count()))
        if options.get("nuts_sampler") in ("numpyro", "blackjax"):
            options = without_jax_jitter(options)
        else:
            init = options.get("init", "auto").removeprefix("jitter+")
            options["init"] = {
                "auto": "adapt_diag",
                "adapt_diag_grad": "jitter+adapt_diag_grad",
            }.get(init, init)
        starts = _starts(model, initvals, options["chains"], seed)
        result = pm.sample(draws, initvals=starts, **options)
    if log_likelihood and _can_add_log_likelihood(result, model):
        pm.compute_log_likelihood(result, model=model, progressbar=False)
    return result
