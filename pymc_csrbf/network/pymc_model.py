"""A fitted network as a PyMC model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pymc_csrbf._limits import require_draws
from pymc_csrbf.distributions import ConditionalWendlandMixture, WendlandMixture
from pymc_csrbf.kernel import variance
from pymc_csrbf.network.nodes import Node
from pymc_csrbf.tables import Column


@dataclass(frozen=True)
class SoftBounds(Transform):
    """A map onto [lower, upper] that is linear, with slope `scale`, away from the bounds.

    A node's own transform spans its support, which the cover makes a million times wider than
    the data. On that scale the samplers' jitter would start every chain far outside the data.
    """

    lower: float
    upper: float
    scale: float
    name = "scaled"
    ndim_supp = 0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map a value to the unconstrained scale."""
        result = value / self.scale
        if np.isfinite(self.lower):
            result += pt.log1mexp((self.lower - value) / self.scale)
        if np.isfinite(self.upper):
            result -= pt.log1mexp((value - self.upper) / self.scale)
        return result

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map an unconstrained value into the domain."""
        low, high = self.lower / self.scale, self.upper / self.scale
        if np.isinf(low) and np.isinf(high):
            return self.scale * value
        if np.isinf(high):
            return self.lower + self.scale * pt.softplus(value - low)
        if np.isinf(low):
            return self.upper - self.scale * pt.softplus(high - value)
        # Measured from the nearer end, so that rounding never steps outside.
        is_low = value < (low + high) / 2
        depth = pt.switch(is_low, value - low, high - value)
        inset = self.scale * (pt.softplus(depth) - pt.softplus(depth - (high - low)))
        return pt.switch(is_low, self.lower + inset, self.upper - inset)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the log of `backward`'s slope."""
        low, high = self.lower / self.scale, self.upper / self.scale
        result = pt.full_like(value, np.log(-self.scale * np.expm1(low - high)))
        if np.isfinite(low):
            result -= pt.softplus(low - value)
        if np.isfinite(high):
            result -= pt.softplus(value - high)
        return result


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
            column = columns[node.column]
            given = _stacked([variables[j] for j in node.given])
            if column.categories is not None and node.given:
                parameters = {"p": pt.exp(node.cases[()].log_proba(given, pt))}
            else:
                parameters = _chosen(node, column, [variables[j] for j in node.switches])
            family: Any = pm.Categorical
            if column.categories is None:
                family = ConditionalWendlandMixture if node.given else WendlandMixture
                parameters["lower"], parameters["upper"] = column.bounds
                parameters["default_transform"] = SoftBounds(*column.bounds, _scale(node))
                parameters |= {"given": given} if node.given else {}
            variables[node.column] = family(names[node.column], **parameters, **options)
    return model


def _stacked(variables: list[TensorVariable]) -> Any:
    if not variables:
        return None
    return pt.stack([x.astype("float64") for x in pt.broadcast_arrays(*variables)], axis=-1)


def _chosen(node: Node, column: Column, codes: list[TensorVariable]) -> dict[str, Any]:
    """Return the parameters of the case that the categorical parents select."""
    cases = sorted(node.cases, key=len, reverse=True)
    parts = [node.cases[case] for case in cases]
    if column.categories is not None:
        tables = {"p": np.stack([part.p for part in parts])}
    else:
        keys = ("w", "center", "chol" if node.given else "epsilon")
        tables = {key: _padded([getattr(part, key) for part in parts], key) for key in keys}
    if not codes:
        return {key: table[0] for key, table in tables.items()}
    patterns = np.array([case + (-1,) * (len(codes) - len(case)) for case in cases])
    stacked = pt.stack(pt.broadcast_arrays(*codes), axis=-1)[..., None, :]
    matches = (pt.eq(stacked, patterns) | (patterns < 0)).all(axis=-1)
    index = pt.argmax(matches.astype("int64"), axis=-1)
    return {key: pt.constant(table)[index] for key, table in tables.items()}


def _padded(arrays: list[np.ndarray], key: str) -> np.ndarray:
    """Stack the cases' components, filling up with weightless copies of each one's last."""
    most = max(map(len, arrays))
    widths = [[(0, most - len(array))] + [(0, 0)] * (array.ndim - 1) for array in arrays]
    mode: Any = "constant" if key == "w" else "edge"
    return np.stack([np.pad(*pair, mode) for pair in zip(arrays, widths, strict=True)])


def _scale(node: Node) -> float:
    """Return the least, over the cases, of the heaviest component's spread given its parents."""
    spreads = []
    for part in node.cases.values():
        k = np.argmax(part.w)
        if node.given:
            spreads.append(1.0 / np.linalg.norm(np.linalg.inv(part.chol[k].T)[0]))
        else:
            spreads.append(np.sqrt(variance(1)) / part.epsilon[k])
    return float(min(spreads))
