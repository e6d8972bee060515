"""A radius that is sampled on a scale on which it always covers the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point
from pymc.distributions.shape_utils import change_dist_size, convert_dims
from pymc.distributions.transforms import _default_transform
from pymc.logprob.abstract import _logprob
from pymc.logprob.transforms import IntervalTransform, Transform
from pymc.pytensorf import convert_observed_data, find_rng_nodes
from pymc.util import check_dist_not_registered
from pytensor.compile import SharedVariable
from pytensor.graph import Constant, Variable
from pytensor.graph.replace import clone_replace, graph_replace
from pytensor.graph.traversal import ancestors, graph_inputs
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.parameters import as_floats, is_fixed
from pymc_csrbf.distributions.variable import FamilyRV
from pymc_csrbf.ops import least

# The radius is this norm of the farthest distance and exp(u). A high one leaves it independent of
# the centre except near the edge.
_NORM = 4.0
_BELOW_BOUND = 1.0 - 1e-5


class CoveringRadiusRV(SymbolicRandomVariable):
    """The prior itself, with the model's variables that the centre depends on as further inputs.

    Nothing that depends on a `pm.Data` is an input. If it were, `pm.set_data` would make posterior
    prediction draw the radius from its prior again.
    """

    _print_name = ("CoveringRadius", r"\operatorname{CoveringRadius}")

    def __init__(self, *args: Any, transform: Any = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.transform = transform


@dataclass(eq=False)
class Covering(Transform):
    """The map onto the radii that both cover the data and lie within the prior's bounds."""

    #: A graph of the greatest distance, in terms of the stand-ins `parents`.
    farthest: TensorVariable
    parents: list[TensorVariable]
    observed: TensorVariable
    #: The named variables within `farthest`, which a copy of the model cannot replace.
    hidden: dict[str, TensorVariable]
    #: The prior's generators, and the radius's value variable, in the model that it was made in.
    generators: set[Variable]
    original: Any = None

    name = "covering"
    ndim_supp = 0

    def distance(self, prior: TensorVariable, *parents: TensorVariable) -> TensorVariable:
        """Return the farthest row's distance from its centre."""
        pairs = dict(zip(self.parents, parents, strict=True))
        if self.generators.isdisjoint(graph_inputs([prior])):
            # A copy of the model has generators and data of its own, and cannot take the
            # original's. `check_covering` refuses it if its data differ.
            pairs |= {x: pt.constant(x.get_value()) for x in _data_in(self.farthest)}
        return graph_replace(self.farthest, pairs) if pairs else self.farthest

    def ends(self, prior: TensorVariable, *parents: TensorVariable) -> tuple[Any, Any]:
        """Return the least radius, and the greatest or None."""
        low, (lower, upper) = self.distance(prior, *parents), _bounds_of(prior)
        if lower is not None:
            low = pt.switch(low > lower, low, lower)
        if upper is not None:
            # Where no radius covers the data, the prior stays finite, so a search can move on.
            low = pt.switch(low < _BELOW_BOUND * upper, low, _BELOW_BOUND * upper)
        return low, upper

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map a radius to the unconstrained scale."""
        low, high = self.ends(*inputs)
        unbounded = pt.log(value) + pt.log1p(-((low / value) ** _NORM)) / _NORM
        return _where_bounded(high, lambda high: pt.log((value - low) / (high - value)), unbounded)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map an unconstrained value to a radius."""
        low, high = self.ends(*inputs)
        unbounded = pt.exp(value + _log_ratio(value, low))
        return _where_bounded(high, lambda high: low + (high - low) * pt.sigmoid(value), unbounded)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the log of `backward`'s derivative."""
        low, high = self.ends(*inputs)
        logistic = -pt.softplus(value) - pt.softplus(-value)
        unbounded = value - (_NORM - 1) * _log_ratio(value, low)
        return _where_bounded(high, lambda high: pt.log(high - low) + logistic, unbounded)


def _bounds_of(prior: TensorVariable) -> tuple[Any, Any]:
    op, inputs = prior.owner.op, prior.owner.inputs
    if isinstance(op, FamilyRV):
        return op.density(*inputs).support()
    transform = _default_transform(op, prior)
    return transform.args_fn(*inputs) if isinstance(transform, IntervalTransform) else (None, None)


def _log_ratio(value: TensorVariable, low: TensorVariable) -> TensorVariable:
    """Return ``log(radius) - value``."""
    log_low = pt.log(pt.switch(low > 0, low, 1))
    return pt.switch(low > 0, pt.softplus(_NORM * (log_low - value)) / _NORM, 0)


def _where_bounded(high: Any, bounded: Any, unbounded: TensorVariable) -> TensorVariable:
    if high is None:
        return unbounded
    return pt.switch(pt.isinf(high), unbounded, bounded(pt.switch(pt.isinf(high), 0, high)))


@_logprob.register(CoveringRadiusRV)
def _prior_logp(op: Any, values: Any, prior: TensorVariable, *_: Any, **__: Any) -> TensorVariable:
    return pm.logp(prior, values[0])


@_default_transform.register(CoveringRadiusRV)
def _covering_transform(op: CoveringRadiusRV, rv: TensorVariable) -> Covering:
    return op.transform


@_support_point.register(CoveringRadiusRV)
def _generous_radius(op: CoveringRadiusRV, rv: TensorVariable, *inputs: Any) -> TensorVariable:
    low, high = op.transform.ends(*inputs)
    farthest = pt.maximum(low, op.transform.distance(*inputs))
    radius = pt.switch(farthest > 0, 2 * farthest, 1)
    radius = _where_bounded(high, lambda high: pt.minimum(radius, (low + high) / 2), radius)
    return pt.second(inputs[0], radius)


def _rows_of(data: TensorVariable) -> np.ndarray:
    rows = np.ravel(data.eval(mode="FAST_COMPILE")).astype(pytensor.config.floatX)
    return rows[~np.isnan(rows)]


def _has_changed(cover: Covering, value: TensorVariable, graph: list[Variable]) -> str | None:
    """Name what differs between a likelihood and what its radius was made to cover."""
    for variable in graph:
        old = cover.hidden.get(variable.name)
        if old is None or not is_fixed(variable):
            continue
        if is_fixed(old):
            same = np.array_equal(_rows_of(old), _rows_of(variable))
        else:  # It must still be computed from the data.
            same = any(
                x.name in cover.hidden for x in graph_inputs([variable]) if x.name != old.name
            )
        if not same:
            return repr(variable.name)
    covered, rows = _rows_of(cover.observed), _rows_of(value)
    if len(covered) == len(rows):
        return None if np.array_equal(covered, rows) else "the observed data"
    # One radius may serve several likelihoods, and censored rows need no covering.
    fewer, more = sorted((covered, rows), key=len)
    return None if np.isin(fewer, more).all() else "the observed data"


def check_covering(value: TensorVariable, params: list, has_tail: bool, has_jumps: bool) -> None:
    """Refuse a likelihood for which its covering radius would change the posterior."""
    graph = list(ancestors([x for x in (value, *params) if isinstance(x, Variable)]))
    for variable in graph:
        cover = getattr(variable.tag, "transform", None)
        if not (isinstance(cover, Covering) and is_fixed(value)):
            continue
        if has_tail and _has_changed(cover, value, []) is None:
            raise ValueError(
                f"A tail lets rows lie beyond the radius, which covering_radius ({variable.name}) "
                "forbids. With a tail, give the radius a plain prior."
            )
        if has_jumps:
            raise ValueError(
                f"With step or atoms a row may lie beyond the radius, which covering_radius "
                f"({variable.name}) forbids. Give the radius a plain prior, and use csrbf.sample."
            )
        changed = variable is not cover.original and _has_changed(cover, value, graph)
        if changed:
            raise ValueError(
                f"This copy of a model differs from the original in {changed}, which its "
                f"covering_radius ({variable.name}) cannot follow. Build the model anew, or "
                "use a plain prior for the radius and give the likelihood a tail."
            )


def _data_in(graph: TensorVariable, blockers: Any = None) -> list[SharedVariable]:
    roots = graph_inputs([graph], blockers)
    return [x for x in roots if isinstance(x, SharedVariable) and isinstance(x, TensorVariable)]


def _cover(model: pm.Model, prior: Any, farthest: Any, observed: Any) -> tuple[Covering, list]:
    """Return the transform for a graph of the greatest distance, and the inputs that it needs."""
    random, named = set(model.basic_RVs), set(model.named_vars.values())
    graph = ancestors([farthest], blockers=random)
    hidden = {x.name: x for x in graph if x in named and _data_in(x, random)}
    visible = {x for x in named if x.name not in hidden}
    parents = [x for x in ancestors([farthest], blockers=visible) if x in visible]
    stand_ins = [parent.type() for parent in parents]
    farthest = clone_replace(farthest, dict(zip(parents, stand_ins, strict=True)))
    for x in ancestors([farthest]):
        if x.owner and x not in named:
            x.name = None  # Or `_has_changed` would take this clone for the model's own variable.
    return Covering(farthest, stand_ins, observed, hidden, set(find_rng_nodes([prior]))), parents


def _lengths(tensor: TensorVariable) -> tuple[int, ...]:
    return tuple(pm.draw(tensor.shape, mode="FAST_COMPILE").tolist())


def _as_groups(groups: Any, rows: tuple[int, ...]) -> tuple[TensorVariable, int]:
    """Return the checked labels as a tensor, and the greatest of them."""
    symbolic = isinstance(groups, TensorVariable)
    labels = groups.eval(mode="FAST_COMPILE") if symbolic else np.asarray(groups)
    if labels.dtype.kind not in "iu" or labels.shape != rows or labels.min() < 0:
        raise ValueError("groups must hold one integer for each observed row, counting from 0.")
    return groups if symbolic else pt.as_tensor_variable(labels), int(labels.max())


def _farthest(distance: TensorVariable, groups: TensorVariable | None, count: int) -> Any:
    if groups is None:
        return -least(-distance.ravel())
    if isinstance(groups, Constant):
        # Each group's rows, padded to the largest group, take far less room than G × n.
        sizes = np.bincount(groups.data, minlength=count)
        members = np.arange(sizes.max()) < sizes[:, None]
        rows = np.zeros(members.shape, dtype=int)
        rows[members] = np.argsort(groups.data)
        distance = distance[rows]
    else:
        members = pt.eq(groups, np.arange(count)[:, None])
    return -least(pt.switch(members, -distance, 0))


def covering_radius(
    name: str,
    prior: TensorVariable,
    center: Any,
    observed: Any,
    groups: Any = None,
    *,
    multivariate: bool = False,
    dims: Any = None,
) -> TensorVariable:
    """Add a radius with the given prior, sampled so that it always covers the data.

    Only the sampler's scale changes. Radii that leave a row uncovered have no posterior mass, so
    the posterior is that of the plain model, and prior draws come from `prior` itself. With it,
    `pm.sample` needs no start and rarely diverges. It is for a likelihood without a tail.

    Parameters
    ----------
    name : str
    prior : TensorVariable
        An unnamed distribution, such as ``pm.HalfNormal.dist(5)``: scalar, or of shape (G,).
    center : tensor_like
        The likelihood's centre: a scalar, one a row (n,), or with `groups` one a group (G,).
    observed : (n,) tensor_like
        The likelihood's data. Missing values are skipped.
    groups : (n,) tensor_like of int, optional
        Each row's group, counting from 0, for one radius a group.
    multivariate : bool
        Whether `center` and `observed` have a last axis of d coordinates, as for `MvWendlandC2`.
    dims : str, optional
        The name of the groups' dimension.

    Returns
    -------
    TensorVariable
        The radius: scalar, or of shape (G,) with `groups`.

    Examples
    --------
    >>> data = np.array([310.0, 355.0, 402.0])
    >>> with pm.Model():
    ...     center = pm.Normal("center", 0, 1000)
    ...     radius = csrbf.covering_radius("radius", pm.HalfNormal.dist(100), center, data)
    ...     y = csrbf.WendlandC2("y", center, radius=radius, observed=data)
    """
    model, dims = pm.modelcontext(None), convert_dims(dims)
    if not isinstance(prior, TensorVariable) or prior.owner is None:
        raise TypeError("prior must be an unnamed distribution, such as pm.HalfNormal.dist(1).")
    check_dist_not_registered(prior)
    observed = convert_observed_data(observed)
    if isinstance(observed, np.ma.MaskedArray):
        observed = np.ma.filled(observed.astype(float), np.nan)
    center, observed = as_floats("center", center), as_floats("observed", observed)
    count = 0
    if groups is not None:
        rows = _lengths(observed)[:1]
        groups, last = _as_groups(groups, rows)
        count, declared = last + 1, None
        if dims and dims[0] in model.dim_lengths:
            declared = int(model.dim_lengths[dims[0]].eval(mode="FAST_COMPILE"))
        if center.ndim > multivariate and _lengths(center)[0] not in (1, *rows):
            count, center = _lengths(center)[0], center[groups]
        if prior.ndim == 0:
            prior = change_dist_size(prior, (declared or count,))
        count = _lengths(prior)[0]
        if declared not in (None, count):
            raise ValueError(f"prior has {count} entries, but {dims[0]!r} has length {declared}.")
        if last >= count:
            raise ValueError(f"groups go up to {last}, but there are {count} radii.")
    if prior.ndim != (groups is not None):
        raise ValueError("prior must be scalar, or have one entry a group if groups is given.")

    offset = pt.switch(pt.isnan(observed), 0, pt.switch(pt.isnan(observed), 0, observed) - center)
    distance = pt.sqrt(pt.sqr(offset).sum(axis=-1) + 1e-30) if multivariate else pt.abs(offset)
    # A copy with a generator of its own, as one prior may serve several radii.
    prior = change_dist_size(prior, (), expand=True)
    cover, parents = _cover(model, prior, _farthest(distance, groups, count), observed)
    inner = [prior.type(), *(parent.type() for parent in parents)]
    op = CoveringRadiusRV(inputs=inner, outputs=[inner[0].copy()], ndim_supp=0, transform=cover)
    radius = model.register_rv(op(prior, *parents), name, dims=dims)
    cover.original = model.rvs_to_values[radius]
    return radius
