"""The log-likelihood of some rows under a fitted tree whose leaf is symbolic."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_csrbf.bayes.callback import CallbackWithSlopes
from pymc_csrbf.bayes.graphs import MemberGraph, scalar_graph
from pymc_csrbf.distributions import evaluator, is_fixed
from pymc_csrbf.kernel import ONE_COPY, Copies, Holes
from pymc_csrbf.stats import warped
from pymc_csrbf.tables import Observations


def as_data(array: Any) -> Any:
    """Return an array as a shared variable of any length, on which no compiled code depends."""
    array = np.ascontiguousarray(array) if np.ndim(array) else np.asarray(array)
    return pytensor.shared(array, shape=(None, *array.shape[1:])[: array.ndim])


def log_likelihood(
    density: Any, member: MemberGraph, atom_logits: Any, observed: Observations
) -> TensorVariable:
    """Return the sum of ``density.scores`` up to a constant, with other components and logits.

    `atom_logits` (1 + F, A) are each atom's intercept and coefficients, against no atom.
    """

    def atoms(rows: TensorVariable) -> TensorVariable:
        model = density.outcome.atom_model
        logits = atom_logits @ np.eye(model.n_classes)[1:]
        slopes = model.features(rows, pt) @ logits[1:] if len(model.coefficients) else 0.0
        return pt.special.log_softmax(logits[0] + slopes, axis=-1)

    observed, total = observed.informative().merged(), pt.zeros((), "float64")
    has_holes = np.isnan(observed.values).any(axis=1)
    for holes in np.unique(has_holes).tolist():
        for _, rows in observed[has_holes == holes].by_kind():
            if density.is_joint:
                total += _joint(member, rows, holes)
                continue
            tree = scalar_graph(density, [member], as_data(rows.X), holes, atoms)
            data = (None if part is None else as_data(part) for part in rows.targets)
            total += (as_data(rows.weights) * tree.log_likelihood(..., *data)).sum()
    return _with_data_evaluated(total)


def _joint(member: MemberGraph, rows: Observations, holes: bool) -> TensorVariable:
    points = warped(rows.values, member.warps)
    if not holes:
        return (as_data(rows.weights) * member.log_sum(as_data(points))).sum()
    types = pt.dscalar, *(one.type for one in member.components)
    marginals = Holes(points, rows.weights, member.profile.kernel)
    return CallbackWithSlopes(_marginals, marginals, types)(*member.components)[0]


def _marginals(holes: Holes, *components: np.ndarray) -> tuple:
    return holes(Copies(ONE_COPY, *components))[:4]


def _with_data_evaluated(graph: TensorVariable) -> TensorVariable:
    """Work out once the arrays that follow from the data alone, such as the warped values."""
    steps = [x.owner for x in ancestors([graph]) if x.owner and not is_fixed(x)]
    inputs = dict.fromkeys(x for step in steps for x in step.inputs if x.owner)
    arrays = [x for x in inputs if isinstance(x, TensorVariable) and not all(x.type.broadcastable)]
    fixed = list(filter(is_fixed, arrays))
    values = map(np.ascontiguousarray, evaluator([], fixed)())
    shared = [pytensor.shared(v, shape=x.type.shape) for v, x in zip(values, fixed, strict=True)]
    return graph_replace(graph, dict(zip(fixed, shared, strict=True)), strict=False)
