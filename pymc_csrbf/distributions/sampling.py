"""`pm.sample` for models whose likelihood has an edge."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.sampling.mcmc import assign_step_methods
from pymc.sampling.parallel import _cpu_count
from pymc.util import get_random_generator

from pymc_csrbf._compat import (
    groups_of,
    nutpie_starting_at,
    samples_with_nutpie,
    without_jax_jitter,
)
from pymc_csrbf._messages import warn
from pymc_csrbf.distributions.advice import advise
from pymc_csrbf.distributions.copies import starting_at
from pymc_csrbf.distributions.start import Point, StartSearch

_TARGET_ACCEPT = 0.95
# nutpie takes no list of starts, so each of its chains picks a point between two of these.
_STARTS_FOR_NUTPIE = 8
# The ways of starting NUTS that stay where they are put, once PyMC's jitter is left out.
_STILL_INITS = ("adapt_diag", "adapt_full")


def _starts(search: StartSearch, initvals: Any, count: int) -> list[Point]:
    if initvals is None or isinstance(initvals, dict):
        point = search.initial_point(initvals)
        point, reach = search.solve(point if initvals else search.fitted(point))
        return [search.scatter(point, reach) for _ in range(count)]
    return [search.solve(search.initial_point(own))[0] for own in initvals]


def _between(starts: list[Point]) -> dict[str, Any]:
    """Return graphs of a random point on the way from one of `starts` to the next."""
    first, along = pm.DiscreteUniform.dist(0, len(starts) - 2), pm.Uniform.dist(0.0, 0.25)
    tables = {name: pt.constant(np.stack([s[name] for s in starts])) for name in starts[0]}
    return {name: x[first] + along * (x[first + 1] - x[first]) for name, x in tables.items()}


def _with_target_accept(options: dict[str, Any]) -> dict[str, Any]:
    groups = [options, options.get("nuts") or {}, options.get("nuts_sampler_kwargs") or {}]
    chosen = any("target_accept" in group for group in groups)
    if chosen or options.get("step") is not None:
        return options
    return {**options, "target_accept": _TARGET_ACCEPT}


def _with_init(search: StartSearch, starts: list[Point], options: dict[str, Any]) -> dict[str, Any]:
    """Return options with which PyMC's own NUTS keeps to `starts`."""
    init = options.get("init", "auto").lower()
    still = "adapt_diag" if init == "auto" else init.removeprefix("jitter+")
    if still in _STILL_INITS:
        return {**options, "init": still}
    if init != "map" and not search.has_room(starts[0]):
        raise ValueError(
            f"init={init!r} tries points far from the start, where this model's data are "
            f"impossible. Use one of {_STILL_INITS}, or give the likelihood a tail."
        )
    # These ways set out from the model's own initial values, whatever `initvals` says.
    model = starting_at(options["model"], search.as_initvals(starts[0]))
    init = "jitter+adapt_diag_grad" if init == "adapt_diag_grad" else init
    return {**options, "model": model, "init": init}


def _finish(result: Any, model: pm.Model, wanted: Any) -> None:
    """Add the log-likelihood if it is `wanted`, and warn of what a tail has done."""
    if not model.observed_RVs:
        return
    # The draws may have taken hours. As in `pm.sample`, not even Ctrl-C discards them.
    try:
        if wanted:
            names = None if isinstance(wanted, bool | np.bool_ | int) else list(wanted)
            pm.compute_log_likelihood(result, var_names=names, model=model, progressbar=False)
    except (Exception, KeyboardInterrupt) as error:
        warn(f"The draws are returned without their log-likelihood, because of {error!r}.")
    try:
        notices = advise(model, groups_of(result)["posterior"])
    except (Exception, KeyboardInterrupt) as error:
        notices = [f"The draws were not checked for rows in a tail, because of {error!r}."]
    for notice in notices:
        warn(notice)


def sample(
    draws: int = 1000, *, model: pm.Model | None = None, log_likelihood: bool = True, **kwargs: Any
) -> Any:
    """Run `pm.sample` from starts at which every observation lies inside its support.

    Each chain starts at its own jitter of `find_start`'s point, made small enough to keep the
    data covered and in the bulk. `target_accept` is 0.95 unless given, because longer steps cross
    the edge. It warns of chains that settle with the data in a tail, and of rows at a tail's end.

    Parameters
    ----------
    draws : int
    model : pm.Model, optional
        By default, the current model.
    log_likelihood : bool
        Whether to add the pointwise log-likelihood, which `az.loo` needs. It holds one number
        for every draw and observed row. If that fails, the draws are returned with a warning.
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
    # PyMC writes into some of the dicts that it is given.
    options: dict[str, Any] = {
        key: dict(x) if isinstance(x, dict) else x for key, x in kwargs.items()
    }
    # Only the search uses the initial values; PyMC cannot copy or freeze a model that has any.
    bare = starting_at(model, {})
    options["model"], initvals = bare, options.pop("initvals", None)
    wanted = (options.get("idata_kwargs") or {}).pop("log_likelihood", log_likelihood)
    if not options.get("idata_kwargs"):
        options.pop("idata_kwargs", None)
    search = StartSearch(model, get_random_generator(options.get("random_seed")))
    given_steps, steps = assign_step_methods(model, options.get("step"))
    has_nuts = [issubclass(step, pm.NUTS) for step in steps]
    only_nuts = has_nuts == [True] and not given_steps
    if any(has_nuts):
        options = _with_target_accept(options)
    by_chain = not (initvals is None or isinstance(initvals, dict))
    if samples_with_nutpie(options, could=only_nuts and not by_chain):
        if by_chain:
            raise ValueError(
                "nutpie takes no list of initvals. Pass one dict, or nuts_sampler='pymc'."
            )
        starts = [search.as_initvals(x) for x in _starts(search, initvals, _STARTS_FOR_NUTPIE)]
        with nutpie_starting_at(_between(starts), options) as options:
            result = pm.sample(draws, **options)
    else:
        if options.get("chains") is None:
            options["chains"] = max(2, options.get("cores") or min(4, _cpu_count()))
        starts = _starts(search, initvals, options["chains"])
        if options.get("nuts_sampler") in ("numpyro", "blackjax"):
            options = without_jax_jitter(options)
        elif only_nuts:
            options = _with_init(search, starts, options)
        result = pm.sample(draws, initvals=list(map(search.as_initvals, starts)), **options)
    if hasattr(result, "posterior") and all(rv.name in result.posterior for rv in model.free_RVs):
        # With `var_names` the posterior may lack what the likelihood needs.
        _finish(result, bare, wanted)
    return result
