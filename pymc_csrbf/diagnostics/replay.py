"""Evaluating the likelihood of a user's PyMC model at the draws of its posterior."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.model.transform.conditioning import remove_value_transforms
from pymc.pytensorf import constant_fold
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from xarray import Dataset

from pymc_csrbf.distributions import EdgeGauge, evaluator, standing_in, starting_at, with_all_rows


def choose(names: list[Any], var_name: str | None) -> str:
    """Return `var_name` if it is among the observed variables' `names`, or else the only one."""
    if var_name is None and len(names) == 1:
        return names[0]
    # This is what PyMC calls the rest of a variable with missing values.
    for name in (var_name, f"{var_name}_observed"):
        if name is not None and name in names:
            return name
    raise ValueError(f"var_name must be one of the observed variables, {names}; got {var_name!r}.")


class Likelihood:
    """One observed variable's pointwise log-likelihood, as a function of a posterior's draws."""

    def __init__(self, model: pm.Model, var_name: str | None) -> None:
        # Posterior prediction on PyMC 5 can leave a variable in this list twice.
        name = choose(sorted({rv.name for rv in model.observed_RVs}), var_name)
        self.model = remove_value_transforms(starting_at(with_all_rows(model), {}))
        self.rv = self.model[name]
        self.present = self._present(name)

    def graph(self) -> TensorVariable:
        """Return the log-likelihood in terms of the free variables' values."""
        # A marginalised variable joins several likelihoods, so PyMC must be shown them all.
        logps = self.model.logp(self.model.observed_RVs, sum=False)
        return logps[self.model.observed_RVs.index(self.rv)]

    def replay(self, outputs: list[TensorVariable], draws: Iterator[dict] | Dataset) -> Iterator:
        """Yield the values of `outputs` at each draw, chain by chain; 0 for a missing value."""
        needed = set(ancestors(outputs))
        free = [value for value in self.model.value_vars if value in needed]
        function = evaluator(free, outputs)
        for values in _values(free, draws):
            yield [self._in_place(result) for result in function(*values)]

    def _present(self, name: str) -> np.ndarray | None:
        """Return which entries of a variable with missing values are observed, or None."""
        whole = name.removesuffix("_observed")
        if whole not in self.model or f"{whole}_unobserved" not in self.model:
            return None
        # With `ones_like`, PyMC would draw from the prior to learn the shape, and that can fail.
        marks = {
            rv: pt.full(constant_fold([rv.shape], raise_not_constant=False)[0], mark, rv.dtype)
            for mark, rv in enumerate([self.model[f"{whole}_unobserved"], self.rv])
        }
        return pm.draw(clone_replace(self.model[whole], marks), mode="FAST_COMPILE") == 1

    def _in_place(self, result: np.ndarray) -> np.ndarray:
        if self.present is None or result.shape != (self.present.sum(),):
            return result
        whole = np.zeros(self.present.shape)
        whole[self.present] = result
        return whole


def _values(free: list[TensorVariable], draws: Any) -> Iterator[list[np.ndarray]]:
    if not isinstance(draws, Dataset):
        yield from ([point[value.name] for value in free] for point in draws)
        return
    missing = [value.name for value in free if value.name not in draws]
    if missing:
        raise ValueError(f"The posterior lacks {missing}: it must come from this model.")
    arrays = [draws[value.name].transpose("chain", "draw", ...).values for value in free]
    for value, array in zip(free, arrays, strict=True):
        if any(a not in (None, b) for a, b in zip(value.type.shape, array.shape[2:], strict=True)):
            raise ValueError(
                f"{value.name!r} has shape {value.type.shape} in the model, but {array.shape[2:]} "
                "in the posterior. The free variables' shapes must not depend on the rows."
            )
    for index in np.ndindex(draws.sizes["chain"], draws.sizes["draw"]):
        yield [array[index] for array in arrays]


def edge_verdicts(model: pm.Model, var_name: str | None, posterior: Dataset) -> Iterator[tuple]:
    """Yield for each draw the rows' distances, which are beyond the edge, and which impossible."""
    likelihood, gauge = Likelihood(model, var_name), EdgeGauge()
    with standing_in(gauge):
        gauged = likelihood.graph()
    if not gauge.is_in(gauged):
        raise ValueError("The observed variable is not a Wendland one, so it has no such edge.")
    for scores, readings in likelihood.replay([likelihood.graph(), gauged], posterior):
        yield gauge.distance(readings), scores == -np.inf, scores == -np.inf
