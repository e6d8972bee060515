"""The nodes of a fitted tree that PyTensor needs of its own: the leaf, and the average.

A fitted node has constant leaves and a posterior symbolic ones. Everything here is in float64.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_csrbf.bayes.callback import Callback
from pymc_csrbf.kernel import Kernel
from pymc_csrbf.ops import (
    FULL_DEPTH,
    Profile,
    Slices,
    append,
    batch_zeros,
    log_kernel_sum,
    log_slice_sum,
    masses,
    spread,
)
from pymc_csrbf.stats import Inputs, Mixture, Node, Transformed, log_jacobian, warped


def _constant(value: Any) -> TensorVariable:
    return pt.constant(np.asarray(value, dtype="float64"), dtype="float64")


def _log_sum(terms: TensorVariable) -> TensorVariable:
    """Add up logs along the last axis. The gradient stays finite even if all are -inf."""
    some = (terms > -np.inf).any(axis=-1)
    return pt.switch(some, pt.logsumexp(pt.switch(some[..., None], terms, 0.0), axis=-1), -np.inf)


def _log_total(terms: Sequence[Any]) -> TensorVariable:
    return terms[0] if len(terms) == 1 else _log_sum(pt.stack(pt.broadcast_arrays(*terms), axis=-1))


def line_masses(kernel: Kernel, centers: Any, epsilon: Any, bounds: Any) -> TensorVariable:
    """Return the masses (K,) within `bounds` of one-dimensional components of height 1."""
    slices = Slices(centers.astype("float64"), epsilon.astype("float64"), FULL_DEPTH)
    return masses(kernel, slices, bounds[0], bounds[1]) / slices.epsilon


@dataclass(frozen=True)
class MemberGraph:
    """A member as tensors.

    Attributes
    ----------
    profile : Profile
    components : tuple
        The heights (K, L), centres and whitening that the ops take.
    bounds : (lower, upper)
        The last coordinate's domain.
    warps : sequence
        Each column's scale.
    log_weight, log_mass : float
        The logs of the member's weight, and of the mass under `components`.
    """

    profile: Profile
    components: tuple[Any, ...]
    bounds: Any
    warps: Sequence[Any]
    log_weight: float = 0.0
    log_mass: float = 0.0

    @classmethod
    def constants(cls, density: Any) -> list["MemberGraph"]:
        """Return the members of a fitted density."""
        return [
            cls(
                Profile(one.kernel, tuple(one._mixture.widths.tolist())),
                tuple(map(_constant, one._mixture[1:])),
                (_constant(one.lower), _constant(one.upper)),
                member.column_warps,
                np.log(member.weight),
                one._log_mass if len(member.warps) > 1 else one._tree.log_normaliser[0],
            )
            for member in density.members
            if (one := member.density) and member.weight > 0
        ]

    @classmethod
    def symbolic(
        cls, kernel: Kernel, mixture: Mixture, bounds: Any, warps: Sequence[Any], conditional: bool
    ) -> "MemberGraph":
        """Return a mixture of tensors. Unless it is a conditional, it has mass 1."""
        w, centers, whitening = (x.astype("float64") for x in vars(mixture).values())
        if (d := len(warps)) == 1:
            mass = line_masses(kernel, centers[:, 0], whitening[:, 0, 0], bounds)
            # As in the nodes, a component wholly outside the domain is dropped.
            kept = pt.switch(mass > 0, w, 0.0)
            heights = kept / (kept.sum() * pt.switch(mass > 0, mass, 1.0))
        else:
            logs = pt.log((whitening * np.eye(d)).sum(axis=-1)).sum(axis=-1)
            if conditional:
                logs -= disconnected_grad((logs + pt.log(w)).max())
            heights = w * pt.exp(logs - kernel.log_volume(d))
        return cls(Profile(kernel), (heights[:, None], centers, whitening), bounds, warps)

    def log_sum(self, points: TensorVariable) -> TensorVariable:
        """Return the log of the components' sum at `points` (..., d), which are on the scales."""
        return log_kernel_sum(self.profile, points, *self.components)

    def log_joint(self, rows: TensorVariable) -> TensorVariable:
        """Return the weighted joint log-density of `rows` (..., d)."""
        logs = self.log_sum(warped(rows, self.warps, pt)) + log_jacobian(rows, self.warps, pt)
        return logs + np.float64(self.log_weight - self.log_mass)


class SliceGraph(Node):
    """A member's distribution on its target's scale, at `given` (..., d - 1) or None."""

    xp = pt

    def __init__(self, member: MemberGraph, given: TensorVariable | None) -> None:
        self.member, self.given, (self.lower, self.upper) = member, given, member.bounds

    def _log_mass(self, lower: Any, upper: Any, **options: Any) -> TensorVariable:
        profile, components = self.member.profile, self.member.components
        return log_slice_sum(profile, self.given, lower, upper, *components, **options)

    @cached_property
    def log_normaliser(self) -> Any:
        """The log of the mass on the domain; +inf where there is none, so that scores are -inf."""
        if self.given is None:
            return np.float64(self.member.log_mass)
        return self._log_mass(self.lower, self.upper, as_divisor=True)

    def log_density(self, rows: Any, x: Any) -> TensorVariable:
        """Return the log-density at `x`, which lies within the domain."""
        points = x[..., None]
        if self.given is not None:
            batch, d = batch_zeros((self.given, 1), (x, 0)), len(self.member.warps)
            points = append(self.given, x, spread(pt.zeros(d, "float64"), 1, batch))
        return self.member.log_sum(points) - self.log_normaliser

    def log_between(self, rows: Any, lower: Any, upper: Any) -> TensorVariable:
        """Return the log-probability of intervals within the domain."""
        return self._log_mass(lower, upper) - self.log_normaliser


class SumGraph(Node):
    """A weighted sum of `nodes` on one domain, with a tensor of `log_weights` for each.

    With `completed`, it also sums over their last axis: the completions of each row's holes.
    """

    xp = pt

    def __init__(
        self, nodes: Sequence[Node], log_weights: Sequence, completed: bool = False
    ) -> None:
        self.nodes, self.log_weights, self.completed = nodes, log_weights, completed
        self.lower, self.upper = nodes[0].lower, nodes[0].upper

    def _sum(self, evaluate: Callable, *values: Any) -> TensorVariable:
        own = [pt.shape_padright(x, int(self.completed)) for x in values]
        pairs = zip(self.nodes, self.log_weights, strict=True)
        total = _log_total([evaluate(node, *own) + logs for node, logs in pairs])
        return _log_sum(total) if self.completed else total

    def log_density(self, rows: Any, x: Any) -> TensorVariable:
        """Return the log-density."""
        return self._sum(lambda node, x: node.log_density(rows, x), x)

    def log_between(self, rows: Any, lower: Any, upper: Any) -> TensorVariable:
        """Return the log-probability of intervals."""
        return self._sum(lambda node, *ends: node.log_between(rows, *ends), lower, upper)


def _completed(inputs: Inputs, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    flat = rows.reshape(-1, rows.shape[-1])
    filled, owner, weight = inputs.filled(flat)
    place = np.arange(len(owner)) - np.searchsorted(owner, owner)
    table = np.zeros((len(flat), place.max(initial=0) + 1, 1 + filled.shape[1]))
    table[owner, place] = np.column_stack([weight, filled])
    table = table.reshape(*rows.shape[:-1], *table.shape[1:])
    return table[..., 1:], table[..., 0]


def completions(inputs: Inputs, rows: TensorVariable) -> list[TensorVariable]:
    """Return the ways (..., C, p) to fill each row's holes, and their weights (..., C) or 0."""
    shapes = (*rows.type.shape[:-1], None, len(inputs.columns)), (*rows.type.shape[:-1], None)
    return Callback(_completed, inputs, tuple(pt.TensorType("float64", x) for x in shapes))(rows)


def scalar_graph(
    density: Any,
    members: Sequence[MemberGraph],
    rows: Any,
    holes: bool,
    atoms: Callable | None = None,
) -> Node:
    """Return the tree of a scalar `density` with these `members`, at encoded `rows` (..., p).

    With `holes`, the rows may have some, and there is no gradient in them. `atoms` maps rows to
    log-probabilities in place of the atoms' model.
    """
    filled, weights = completions(density.inputs, rows) if holes else (rows, np.float64(1.0))
    features, log_weights, log_shares = density.inputs.features(filled, pt), pt.log(weights), None
    if model := density.outcome.atom_model:
        averages = holes and density.outcome.atoms_see_completions
        log_shares = (atoms or partial(model.log_proba, xp=pt))(filled if averages else rows)
        if averages:
            log_weights += log_shares[..., 0]
            log_shares = pt.log((pt.exp(log_shares) * pt.shape_padright(weights)).sum(axis=-2))
    given = cache(lambda scales: warped(features, scales, pt) if scales else None)
    leaves = [SliceGraph(member, given(tuple(member.warps[:-1]))) for member in members]
    domain = tuple(map(_constant, density.outcome.domain))
    if len(leaves) == 1 and not holes:
        inner: Node = Transformed(leaves[0], members[0].warps[-1], domain)
        return density.outcome.around(inner, rows, log_shares)
    # As in `stats.average`, a member without mass at a row leaves its weight to the others.
    pools: dict[Any, dict] = {}
    for member, leaf in zip(members, leaves, strict=True):
        logs = np.float64(member.log_weight) + log_weights
        if density.gated:
            slopes = log_jacobian(features, member.warps[:-1], pt)
            logs += leaf.log_normaliser - member.log_mass + slopes
        logs = pt.switch(leaf.log_normaliser < np.inf, logs, -np.inf)
        pools.setdefault(member.warps[-1], {})[leaf] = logs
    total = _log_total([logs for pool in pools.values() for logs in pool.values()])
    total = _log_sum(total)[..., None] if holes else total
    nodes = [
        Transformed(SumGraph(list(x), list(x.values())), warp, domain) for warp, x in pools.items()
    ]
    inner = SumGraph(nodes, [pt.switch(total > -np.inf, -total, -np.inf)] * len(nodes), holes)
    return density.outcome.around(inner, rows, log_shares)


def joint_logp(members: Sequence[MemberGraph], value: TensorVariable) -> TensorVariable:
    """Return the log-density of an average of joint `members` at `value` (..., d)."""
    return _log_total([member.log_joint(value) for member in members])
