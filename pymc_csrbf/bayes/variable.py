"""The random variable of a fitted density that is not one plain mixture, and its transforms."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Distribution, _support_point
from pymc.distributions.moments.means import _mean
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.distributions.transforms import Interval, _default_transform
from pymc.logprob.abstract import MeasurableOp, _icdf, _logccdf, _logcdf, _logprob
from pymc.logprob.transforms import Transform
from pytensor.compile import optdb
from pytensor.graph import Apply, node_rewriter
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from scipy.special import ndtr, ndtri

from pymc_csrbf._compat import draw_with_next_rng, resize_density
from pymc_csrbf.bayes.callback import Callback
from pymc_csrbf.bayes.graphs import MemberGraph, completions, joint_logp, scalar_graph
from pymc_csrbf.distributions import (
    ConditionalWendlandMixture,
    MvWendlandMixture,
    SupportInterval,
    WendlandMixture,
    jumps_of,
)
from pymc_csrbf.ops import batch_zeros, spread
from pymc_csrbf.stats import Node, Warp, log_cdf, log_jacobian, warped

_UNKNOWN_CATEGORY = "given must hold one of the fit's categories in each categorical column"


def _at(density: Any, *rows: np.ndarray) -> Any:
    if not rows:
        return density
    counts, least = np.array(density.inputs.counts), density.inputs.least_codes
    if ((counts > 0) & ((rows[0] < least) | (rows[0] >= counts) | (rows[0] % 1 > 0))).any():
        raise ValueError(f"{_UNKNOWN_CATEGORY}.")
    return density.at_rows(rows[0])


def _draws(density: Any, uniform: np.ndarray, *rows: np.ndarray) -> tuple[np.ndarray]:
    seed = np.random.default_rng((uniform.ravel()[:4] * 2**53).astype(np.int64))
    shape = uniform.shape[:-1] if density.is_joint else uniform.shape
    return (_at(density, *rows).rvs(shape, seed),)


def _quantiles(density: Any, p: np.ndarray, *rows: np.ndarray) -> tuple[np.ndarray]:
    is_valid = (p >= 0) & (p <= 1)
    return (np.where(is_valid, _at(density, *rows).ppf(np.where(is_valid, p, 0.5)), np.nan),)


def _means(density: Any, zeros: np.ndarray, *rows: np.ndarray) -> tuple[np.ndarray]:
    return (zeros + _at(density, *rows).mean(),)


def _to_scores(density: Any, x: np.ndarray, *rows: np.ndarray) -> tuple[np.ndarray]:
    own = _at(density, *rows)
    return (ndtri(own.cdf(x) - own.pmf(x) / 2),)


def _from_scores(density: Any, scores: np.ndarray, *rows: np.ndarray) -> tuple[np.ndarray]:
    try:
        return _quantiles(density, ndtr(scores).clip(1e-15, 1 - 1e-15), *rows)
    except ValueError:
        # A sampler has proposed inputs that have no density, which the log-density will say.
        return (np.zeros_like(scores),)


class FittedRV(RandomVariable):
    """A fitted density. A conditional's one parameter is its encoded rows (..., p).

    `holes` says whether those may have any.
    """

    __props__ = (*RandomVariable.__props__, "fitted", "holes")
    name = "fitted_wendland"
    _print_name = ("FittedWendland", r"\operatorname{FittedWendland}")

    def __init__(self, *args: Any, fitted: Any, holes: bool = False, **kwargs: Any) -> None:
        self.fitted, self.holes = fitted, holes
        signature = "->(d)" if fitted.is_joint else "(p)->()" if fitted.is_conditional else "->()"
        is_count = fitted.outcome.grid and fitted.outcome.grid.holds_integers
        defaults = {"signature": signature, "dtype": "int64" if is_count else "floatX"}
        super().__init__(*args, **defaults | kwargs)

    @property
    def warps(self) -> tuple[Warp, ...]:
        """The first member's scales of the value."""
        return self.fitted.members[0].warps[: None if self.ndim_supp else 1]

    def _supp_shape_from_params(self, dist_params: Any, param_shapes: Any = None) -> tuple:
        return (len(self.warps),) if self.ndim_supp else ()

    def rng_fn(self, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        """Draw without rewrites."""
        return np.asarray(_at(self.fitted, *arguments[:-1]).rvs(arguments[-1], rng))

    def valid(self, *given: TensorVariable) -> tuple[TensorVariable, dict[str, TensorVariable]]:
        """Return the rows with a category in place of any wrong one, and their conditions."""
        if not given:
            return pt.zeros(0, "float64"), {}
        rows, counts = given[0].astype("float64"), np.array(self.fitted.inputs.counts)
        message = 'given must not be NaN, unless it is data alone and missing="marginalize"'
        checks, is_hole = {} if self.holes else {message: ~pt.isnan(rows)}, pt.isnan(rows)
        if not counts.any():
            return rows, checks
        least = self.fitted.inputs.least_codes
        codes = pt.clip(pt.round(pt.switch(is_hole, 0.0, rows)), least, counts - 1)
        valid = pt.switch((counts > 0) & ~(is_hole & np.array(self.holes)), codes, rows)
        return valid, checks | {_UNKNOWN_CATEGORY: pt.eq(rows, valid) | is_hole}

    def evaluate(self, method: Callable[[Node], Any], *given: TensorVariable) -> TensorVariable:
        """Apply `method` to the tree of a scalar, subject to the conditions on its rows."""
        rows, checks = self.valid(*given)
        result = method(
            scalar_graph(self.fitted, MemberGraph.constants(self.fitted), rows, self.holes)
        )
        for message, condition in checks.items():
            result = check_parameters(result, condition.all(), msg=message)
        return result

    def zeros(self, size: Any, *rows: TensorVariable) -> TensorVariable:
        """Return zeros in a variable's shape."""
        if rv_size_is_none(size):
            batch = batch_zeros(*((one, 1) for one in rows))
        else:
            batch = pt.zeros(size, "float64")
        return spread(
            pt.zeros(self._supp_shape_from_params(rows), "float64"), self.ndim_supp, batch
        )

    def call(self, function: Any, value: Any, *rows: TensorVariable) -> TensorVariable:
        """Apply one of the NumPy functions above to `value`, broadcast against the rows."""
        return Callback(function, self.fitted)(value + self.zeros(None, *rows), *rows)

    def first_member(self, *rows: TensorVariable) -> Any:
        """Return the graphs of the first member, on its scales."""
        _, plain, warps = self.fitted.members[0]
        if rows:
            inputs, valid = self.fitted.inputs, self.valid(*rows)[0]
            if self.holes:
                filled, weights = completions(inputs, valid)
                features = (weights[..., None] * inputs.features(filled, pt)).sum(axis=-2)
            else:
                features = inputs.features(valid, pt)
            node = ConditionalWendlandMixture.dist(
                warped(features, warps[1:], pt), **plain.parameters
            )
        else:
            node = (MvWendlandMixture if self.ndim_supp else WendlandMixture).dist(
                **plain.parameters
            )
        return node.owner.op.density(*node.owner.inputs)

    def density(self, rng: Any, size: Any, *rows: TensorVariable) -> Any:
        """Return what `SupportInterval` needs, on the first member's scales."""
        ends = _hull(self.fitted, len(self.warps))
        ends = warped(ends, self.warps)
        support = [pt.constant(end if self.ndim_supp else end[0], dtype="float64") for end in ends]
        return SimpleNamespace(support=lambda: support, bulk=self.first_member(*rows).bulk)

    def rescaled(self, value: TensorVariable, inverse: bool = False) -> TensorVariable:
        """Put a value on the first member's scales, or take it off them."""
        if self.ndim_supp:
            return warped(value, self.warps, pt, inverse)
        if not inverse:
            return self.warps[0].forward(value, pt)
        # Rounding must not step outside the bounds.
        return pt.clip(self.warps[0].inverse(value, pt), *np.array(self.fitted.outcome.domain))


def _hull(density: Any, count: int) -> np.ndarray:
    """Return the corners (2, count) of a box that holds the first coordinates' support."""
    corners: list[np.ndarray] = []
    for _, plain, warps in density.members:
        parts = plain._components
        reach = np.where(parts.tail > 0, parts.widths[-1], 1.0)[:, None]
        reach = (
            reach * np.linalg.norm(parts.chol, axis=-1) / np.sqrt(plain.kernel.variance(len(warps)))
        )
        ends = np.array([(parts.center - reach).min(axis=0), (parts.center + reach).max(axis=0)])
        corners.extend(warped(ends[:, :count], warps[:count], inverse=True))
    return np.clip([np.min(corners, axis=0), np.max(corners, axis=0)], *density.outcome.domain)


@dataclass(frozen=True)
class Rescaled(Transform):
    """The first member's scales, followed by the map that a plain mixture's node takes."""

    op: FittedRV
    name = "interval"

    @property
    def ndim_supp(self) -> int:
        """The number of axes in one value."""
        return self.op.ndim_supp

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map a value to the unconstrained scale."""
        return (
            SupportInterval(self.op).forward(self.op.rescaled(value), *inputs).astype(value.dtype)
        )

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Map an unconstrained value into the support."""
        scaled = SupportInterval(self.op).backward(value, *inputs)
        return self.op.rescaled(scaled, inverse=True).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the log-determinant of `backward`'s Jacobian."""
        x = self.backward(value, *inputs)
        slopes = log_jacobian(x if self.ndim_supp else x[..., None], self.op.warps, pt)
        return (SupportInterval(self.op).log_jac_det(value, *inputs) - slopes).astype(value.dtype)


@dataclass(frozen=True)
class NormalScore(Transform):
    """The families' transform of this name, for a fit, whose quantiles come from NumPy.

    The map has no gradient, and PyMC then chooses its slice sampler.
    """

    op: FittedRV
    name = "score"
    ndim_supp = 0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the score in the middle of the value's range."""
        return self.op.call(_to_scores, value, *inputs[2:]).astype(value.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return the value of a score."""
        return self.op.call(_from_scores, value, *inputs[2:]).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return what turns the value's log-probability into the score's log-density."""
        own = _logp(self.op, [self.backward(value, *inputs)], *inputs)
        normal = -0.5 * (pt.sqr(value) + np.log(2 * np.pi))
        return pt.switch(own > -np.inf, normal - own, -np.inf).astype(value.dtype)


class Fitted(Distribution):
    """The base of the class that `distribution_of` makes for each density."""

    @classmethod
    def dist(cls, *rows: Any, **kwargs: Any) -> TensorVariable:
        """Return an unnamed variable."""
        return super().dist(list(rows), **kwargs)


def distribution_of(density: Any, holes: bool) -> Any:
    """Return a PyMC distribution, whose one parameter is a conditional's rows."""

    class FittedWendland(Fitted):
        rv_op = FittedRV(fitted=density, holes=holes)

    return FittedWendland


MeasurableOp.register(FittedRV)


def _finished(result: TensorVariable, size: Any) -> TensorVariable:
    return resize_density(result.astype(pytensor.config.floatX), size)


@_logprob.register(FittedRV)
def _logp(op: FittedRV, values: Any, rng: Any, size: Any, *rows: Any, **_: Any) -> TensorVariable:
    value = pt.as_tensor_variable(values[0]).astype("float64")
    if not op.ndim_supp:
        return _finished(op.evaluate(lambda tree: tree.log_density(..., value), *rows), size)
    if value.ndim == 0 or value.type.shape[-1] not in (None, len(op.warps)):
        raise ValueError(f"The value's shape, {value.type.shape}, must end in {len(op.warps)}.")
    return _finished(joint_logp(MemberGraph.constants(op.fitted), value), size)


def _scalar_value(op: FittedRV, value: Any) -> TensorVariable:
    if op.ndim_supp:
        raise NotImplementedError("A joint density has no CDF and no quantiles.")
    return pt.as_tensor_variable(value).astype("float64")


def _log_tail(
    op: FittedRV, value: Any, rng: Any, size: Any, *rows: Any, above: bool, **_: Any
) -> TensorVariable:
    x, sign = _scalar_value(op, value), -1.0 if above else 1.0
    return _finished(
        op.evaluate(lambda tree: log_cdf(sign * tree.log_odds(..., x), pt), *rows), size
    )


_logcdf.register(FittedRV, partial(_log_tail, above=False))
_logccdf.register(FittedRV, partial(_log_tail, above=True))


@_icdf.register(FittedRV)
def _inverse_cdf(op: FittedRV, value: Any, rng: Any, size: Any, *rows: Any, **_: Any) -> Any:
    return _finished(op.call(_quantiles, _scalar_value(op, value), *rows), size)


@jumps_of.register(FittedRV)
def _jumps(op: FittedRV, *inputs: Any) -> list:
    outcome = op.fitted.outcome
    return [] if outcome.is_continuous else [(outcome.grid, outcome.atoms)]


@_mean.register(FittedRV)
def _expected(op: FittedRV, rv: Any, rng: Any, size: Any, *rows: Any) -> TensorVariable:
    return op.call(_means, op.zeros(size, *rows), *rows).astype(pytensor.config.floatX)


@_support_point.register(FittedRV)
def _start(op: FittedRV, rv: Any, rng: Any, size: Any, *rows: Any) -> TensorVariable:
    zeros = op.zeros(size, *rows)
    if op.ndim_supp or op.fitted.outcome.is_continuous:
        point = zeros + op.rescaled(op.first_member(*rows).support_point(), inverse=True)
    else:
        point = op.call(_quantiles, zeros + 0.5, *rows)
    return point.astype(rv.dtype)


@_default_transform.register(FittedRV)
def _transform(op: FittedRV, rv: Any) -> Transform | None:
    if rv.dtype == "int64":
        return None
    if not (op.ndim_supp or op.fitted.outcome.is_continuous):
        return NormalScore(op)
    if rv.name is not None:
        return Rescaled(op)
    # A part of a `pm.Mixture`, which needs one map for all its parts, gets the domain.
    ends = [] if op.ndim_supp else [x if np.isfinite(x) else None for x in op.fitted.outcome.bounds]
    return Interval(*ends) if any(end is not None for end in ends) else None


@node_rewriter([FittedRV])
def _inline_draws(fgraph: Any, node: Apply) -> list:
    """Draw from a stock variable's numbers, which every back end can make."""
    op, (rng, size, *rows), old = node.op, node.inputs, node.outputs[1]
    next_rng, uniform = draw_with_next_rng(
        pt.random.uniform, op.zeros(size, *rows), 1.0, rng=rng, dtype="float64"
    )
    draws = Callback(_draws, op.fitted)(uniform, *rows)
    return [next_rng, old.type.filter_variable(draws.astype(old.dtype))]


optdb.register(
    "csrbf_inline_fitted_draws", in2out(_inline_draws), "fast_run", "numba", "jax", position=0.1
)
