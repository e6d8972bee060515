"""Copies of a user's model, in the forms that the helpers need. The original is never changed."""

from copy import copy
from typing import Any

import pymc as pm
from pymc.data import MinibatchOp
from pymc.model.transform.basic import remove_minibatched_nodes
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable


def starting_at(model: pm.Model, initvals: dict[str, Any]) -> pm.Model:
    """Return a model of the very same variables, with only these initial values.

    With none it can be copied and converted, which PyMC refuses for a model that has any. The
    result is never frozen, since a frozen model would cache the helpers' stand-ins.
    """
    view = object.__new__(type(model) if isinstance(model, pm.Model) else pm.Model)
    vars(view).update({key: x for key, x in vars(model).items() if key != "_cache"})
    view.rvs_to_initial_values = {rv: initvals.get(rv.name) for rv in model.free_RVs}
    view.rvs_to_transforms = {
        rv: _taking_plain_values(transform, rv) for rv, transform in model.rvs_to_transforms.items()
    }
    return view


def _taking_plain_values(transform: Any, rv: Any) -> Any:
    """Let a `pymc.dims` transform take an initial value, which PyMC hands it without its dims."""
    if transform is None or isinstance(rv, TensorVariable):
        return transform
    result = copy(transform)
    result.forward = lambda x, *inputs: transform.forward(rv.type.filter_variable(x), *inputs)
    return result


def with_all_rows(model: pm.Model) -> pm.Model:
    """Return an unfrozen model, which sees all its data where `model` takes minibatches."""
    initvals = {rv.name: value for rv, value in model.rvs_to_initial_values.items()}
    graph = ancestors([*model.basic_RVs, *model.potentials, *model.rvs_to_values.values()])
    if any(x.owner and isinstance(x.owner.op, MinibatchOp) for x in graph):
        model = remove_minibatched_nodes(starting_at(model, {}))
    return starting_at(model, initvals)
