"""Evaluating graphs of a user's PyMC model at the draws of its posterior."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
from pymc.pytensorf import compile as compile_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from xarray import Dataset

from pymc_csrbf.estimators.bayes.draws import SAMPLE_DIMS


def choose(names: list[Any], var_name: str | None) -> str:
    """Return `var_name` if it is among the observed variables' `names`, or else the only one."""
    if var_name is None and len(names) == 1:
        return names[0]
    if var_name is None or var_name not in names:
        raise ValueError(
            f"var_name must be one of the observed variables, {names}; got {var_name!r}."
        )
    return var_name


def observed_logp(model: pm.Model, var_name: str | None) -> TensorVariable:
    """Return the pointwise log-likelihood of an observed variable, given the free ones."""
    # Posterior prediction on PyMC 5 can leave a variable in this list twice.
    rv = model[choose(sorted({rv.name for rv in model.observed_RVs}), var_name)]
    return pm.logp(rv, model.rvs_to_values[rv])


def replay(model: pm.Model, outputs: list[TensorVariable], posterior: Dataset) -> Iterator[Any]:
    """Yield the values of `outputs` at each draw, chain by chain."""
    needed = set(ancestors(outputs, blockers=model.basic_RVs))
    free = [rv for rv in model.free_RVs if rv in needed]
    missing = [rv.name for rv in free if rv.name not in posterior]
    if missing:
        raise ValueError(f"The posterior lacks {missing}: it must come from this model.")
    seen = [rv for rv in model.observed_RVs if rv in needed]
    data = [model.rvs_to_values[rv].eval(mode="FAST_COMPILE") for rv in seen]
    arrays = [posterior[rv.name].transpose(*SAMPLE_DIMS, ...).values for rv in free]
    for rv, array in zip(free, arrays, strict=True):
        if any(a not in (None, b) for a, b in zip(rv.type.shape, array.shape[2:], strict=True)):
            raise ValueError(
                f"{rv.name!r} has shape {rv.type.shape} in the model, but {array.shape[2:]} in the "
                "posterior. The free variables' shapes must not depend on the rows."
            )
    # The loops are compiled already, so this is quicker than compiling the graph around them.
    function = compile_graph(
        [*free, *seen], outputs, mode="FAST_COMPILE", allow_input_downcast=True
    )
    for index in np.ndindex(*(posterior.sizes[dim] for dim in SAMPLE_DIMS)):
        with np.errstate(all="ignore"):
            values = function(*(array[index] for array in arrays), *data)
        yield values
