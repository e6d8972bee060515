"""A fitted network as a PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import _default_transform
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pymc_csrbf._limits import require_draws
from pymc_csrbf.bayes import as_node
from pymc_csrbf.distributions import ConditionalWendlandMixture, WendlandMixture
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.tables import Column


class CaseTransform(Transform):
    """For a `pm.Mixture` whose weights choose one part: the transform that this part would have."""

    name = "interval"
    ndim_supp = 0

    def __init__(self, transforms: Sequence[Any]) -> None:
        self.transforms = transforms

    def _chosen(self, method: str, value: TensorVariable, inputs: tuple) -> TensorVariable:
        weights, *parts = inputs[-len(self.transforms) - 1 :]
        result = pt.zeros_like(value)
        for k, (transform, part) in enumerate(zip(self.transforms, parts, strict=True)):
            own = getattr(transform, method)(value, *part.owner.inputs)
            result = pt.switch(weights[..., k] > 0, own, result)
        return result

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map a value to the unconstrained scale."""
        return self._chosen("forward", value, inputs)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map an unconstrained value into the support."""
        return self._chosen("backward", value, inputs)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the log of `backward`'s slope."""
        return self._chosen("log_jac_det", value, inputs)


def build_model(
    nodes: Sequence[Node], columns: Sequence[Column], names: Sequence[str], size: int | None
) -> pm.Model:
    """Return a model with a variable for each node, called by its column's entry in `names`."""
    options: dict[str, Any] = {}
    if size is not None:
        require_draws("size", size)
        options["dims"] = "row"
    variables: dict[int, TensorVariable] = {}
    with pm.Model(coords=None if size is None else {"row": range(size)}, model=None) as model:
        for node in nodes:
            name, given = names[node.column], _stacked([variables[j] for j in node.given])
            parts, index = _cases(node, _stacked([variables[j] for j in node.switches]))
            if columns[node.column].categories is None:
                variables[node.column] = _numeric(name, parts, index, given, options)
                continue
            if node.given:
                p = pt.exp(parts[0].log_proba(given, pt))
            else:
                p = pt.constant(np.stack([part.p for part in parts]))[index]
            variables[node.column] = pm.Categorical(name, p, **options)
    return model


def _stacked(variables: list[TensorVariable]) -> Any:
    if not variables:
        return None
    return pt.stack([x.astype("float64") for x in pt.broadcast_arrays(*variables)], axis=-1)


def _cases(node: Node, codes: Any) -> tuple[list, Any]:
    """Return the node's distributions, and the position of the one that `codes` (..., c) select."""
    cases = sorted(node.cases, key=len, reverse=True)
    parts = [node.cases[case] for case in cases]
    if codes is None:
        return parts, 0
    patterns = np.array([case + (-1,) * (len(node.switches) - len(case)) for case in cases])
    matches = (pt.eq(codes[..., None, :], patterns) | (patterns < 0)).all(axis=-1)
    return parts, pt.argmax(matches.astype("int64"), axis=-1)


def _numeric(name: str, parts: list, index: Any, given: Any, options: dict) -> TensorVariable:
    first = parts[0]
    if len(parts) == 1:
        return as_node(first, name, given, **options)
    if all(x.is_plain and x.kernel == first.kernel for x in parts):
        # One variable that looks its parameters up compiles as quickly for any number of cases.
        keys = ["w", "center", "epsilon" if given is None else "chol"]
        keys += ["tail"] * any(np.any(part.tail) for part in parts)
        tables = {key: pt.constant(_padded(parts, key))[index] for key in keys}
        tables |= {"lower": first.lower, "upper": first.upper, "kernel": first.kernel}
        if given is None:
            return WendlandMixture(name, **tables, **options)
        return ConditionalWendlandMixture(name, given, **tables, **options)
    choices = [as_node(part, None, given) for part in parts]
    transforms = [_transform_of(choice) for choice in choices]
    weights = pt.eq(index[..., None], np.arange(len(parts))).astype("float64")
    transform = None if transforms[0] is None else CaseTransform(transforms)
    return pm.Mixture(name, weights, choices, default_transform=transform, **options)


def _transform_of(choice: TensorVariable) -> Transform | None:
    # Only a named variable is given the transform that is scaled to its bulk.
    named = choice.owner.clone().default_output()
    named.name = "case"
    return _default_transform(named.owner.op, named)


def _padded(parts: list, key: str) -> np.ndarray:
    """Stack the cases' components, filling up with weightless copies of each one's last."""
    arrays, most = [getattr(part, key) for part in parts], max(len(part.w) for part in parts)
    widths = [[(0, most - len(array))] + [(0, 0)] * (array.ndim - 1) for array in arrays]
    mode: Any = "constant" if key == "w" else "edge"
    return np.stack([np.pad(*pair, mode) for pair in zip(arrays, widths, strict=True)])
