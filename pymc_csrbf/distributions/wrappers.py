"""`pm.Censored`, `pm.Truncated` and `pm.Mixture` around a variable with a grid or atoms.

PyMC takes a variable of an integer type to lie on a grid of 1, and any other to be continuous, so
it would lose the probability of a jump at a bound. An op says where it jumps through `jumps_of`.
Variables that do not jump are left to PyMC.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, singledispatch
from typing import Any, NoReturn

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.censored import CensoredRV
from pymc.distributions.distribution import DiracDeltaRV, PartialObservedRV, _support_point
from pymc.distributions.mixture import MixtureRV
from pymc.distributions.shape_utils import change_dist_size, rv_size_is_none
from pymc.distributions.transforms import _default_transform
from pymc.distributions.truncated import TruncatedRV, _truncated
from pymc.logprob.abstract import _icdf, _logccdf, _logcdf, _logprob
from pymc.logprob.censoring import MeasurableClip
from pymc.logprob.transforms import Transform
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph import Op
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.random.utils import normalize_size_param

from pymc_csrbf._compat import draw_with_next_rng
from pymc_csrbf.distributions.scalar import just_below
from pymc_csrbf.distributions.variable import own_op
from pymc_csrbf.ops import safe_log
from pymc_csrbf.stats import clipped
from pymc_csrbf.tables import Grid

#: A grid or None, and the atoms.
Where = tuple[Grid | None, Sequence[float]]


@singledispatch
def jumps_of(op: Op, *inputs: Any) -> list[Where]:
    """Return ``[(grid, atoms)]`` for a scalar variable that has either, and else ``[]``.

    Register a `RandomVariable` here, and PyMC's wrappers give the right numbers for it or refuse.
    It needs a log-CDF, a log of the survival function and an inverse CDF.
    """
    return []


def _jumps(rv: TensorVariable) -> list[Where]:
    return jumps_of(rv.owner.op, *rv.owner.inputs) if rv.owner else []


@jumps_of.register(RandomVariable)
def _family_jumps(op: RandomVariable, *inputs: Any) -> list[Where]:
    own = own_op(op)
    return [(own.distribution(*inputs).grid, own.jumps.atoms)] if own and own.jumps else []


for _wrapper in (CensoredRV, MeasurableClip, PartialObservedRV):
    jumps_of.register(_wrapper, lambda op, inner, *_: _jumps(inner))


@jumps_of.register(MixtureRV)
def _mixture_jumps(op: MixtureRV, rng: Any, w: Any, *components: Any) -> list[Where]:
    return [where for component in components for where in _jumps(component)]


def _below(x: Any, jumps: list[Where]) -> TensorVariable:
    for grid, atoms in jumps:
        x = just_below(x, grid, atoms)
    return x


def _if_it_jumps(dispatcher: Any, op_type: type, first_input: int) -> Callable:
    """Register a function for variables that jump. It also gets PyMC's own, which serves the rest.

    The variable's inputs start at position `first_input` among the dispatcher's arguments.
    """
    original = dispatcher.dispatch(op_type)

    def register(function: Callable) -> Callable:
        @dispatcher.register(op_type)
        def choose(*args: Any, **kwargs: Any) -> Any:
            jumps = jumps_of(args[0], *args[first_input:])
            return (partial(function, original) if jumps else original)(*args, **kwargs)

        return function

    return register


@_if_it_jumps(_logprob, MeasurableClip, 2)
def _censored_logp(
    _: Callable, op: Op, values: Any, rv: Any, lower: Any, upper: Any, **__: Any
) -> TensorVariable:
    """Give each bound all the probability at and beyond it."""
    (value,), inner, inputs = values, rv.owner.op, rv.owner.inputs
    # PyMC 6 marks an open side by the variable itself.
    lower, upper = (-np.inf if lower is rv else lower), (np.inf if upper is rv else upper)
    logp = _logprob(inner, values, *inputs)
    if not _is_infinite(upper):
        at_least = pm.logccdf(rv, _below(value, _jumps(rv)), warn_rvs=False)
        logp = pt.switch(value < upper, logp, pt.switch(value > upper, -np.inf, at_least))
    if not _is_infinite(lower):
        at_most = pt.switch(value < upper, _logcdf(inner, value, *inputs), 0.0)
        logp = pt.switch(value > lower, logp, pt.switch(value < lower, -np.inf, at_most))
    return CheckParameterValue("lower <= upper")(logp, pt.all(pt.le(lower, upper)))


def _is_infinite(bound: Any) -> bool:
    bound = pt.as_tensor_variable(bound)
    return isinstance(bound, pt.TensorConstant) and bool(np.isinf(bound.data).all())


@_if_it_jumps(_logprob, MixtureRV, 2)
def _mixture_logp(original: Callable, op: Op, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    """Refuse to add one component's probability to another's density."""
    floats = [x for x in inputs[2:] if x.dtype.startswith("float")]
    kinds = {
        "grid" if grid else tuple(atoms)
        for x in floats
        if not isinstance(x.owner.op, DiracDeltaRV)
        for grid, atoms in _jumps(x) or [(None, ())]
    }
    if len(kinds) > 1:
        raise NotImplementedError(
            "In a pm.Mixture, either every component needs a step, or all need the same atoms. "
            "An atom's probability may be 0."
        )
    return original(op, values, *inputs, **kwargs)


class TruncatedJumpsRV(TruncatedRV):
    """A truncated variable that keeps its type, and the jump at its lower bound."""


def _between(op: TruncatedJumpsRV, inputs: Sequence) -> tuple[TensorVariable, Any, Any]:
    """Return the variable before truncation, a point just below `lower`, and `upper`."""
    *inner, lower, upper = inputs
    rv = op.base_rv_op.make_node(*inner).default_output()
    return rv, _below(lower, _jumps(rv)), upper


def _log_share(rv: TensorVariable, lower: Any, upper: Any) -> TensorVariable:
    """Return the log-probability above `lower` and up to `upper`, from the nearer tail."""
    low, high = (pm.logcdf(rv, end, warn_rvs=False) for end in (lower, upper))
    # Near 0 a log-CDF keeps the digits of the survival function, which `expm1` recovers.
    is_open = (low > -np.inf) & (high > low)
    gap = pt.switch(is_open, low, -1.0) - pt.switch(is_open, high, 0.0)
    return high + safe_log(pt.switch(is_open, -pt.expm1(gap), high > low))


def _truncated_quantile(rv: TensorVariable, p: Any, lower: Any, upper: Any) -> TensorVariable:
    jumps = _jumps(rv)
    low, high = (pt.exp(pm.logcdf(rv, x, warn_rvs=False)) for x in (_below(lower, jumps), upper))
    x = pm.icdf(rv, pt.minimum(low + p * (high - low), high), warn_rvs=False)
    # Rounding must not step outside the bounds, nor off the grid.
    for grid, _ in jumps:
        if grid is not None:
            lower = grid.point(grid.index(lower, pt, above=True), pt)
            upper = grid.point(grid.index(upper, pt), pt)
    return clipped(x, lower, upper, pt).astype(x.dtype)


@_truncated.register(RandomVariable)
def _truncate(op: RandomVariable, lower: Any, upper: Any, size: Any, *inputs: Any) -> Any:
    if not jumps_of(op, *inputs):
        raise NotImplementedError  # PyMC then takes its general way.
    bounds = [
        pt.as_tensor_variable(default if end is None else end).astype("float64")
        for end, default in ((lower, -np.inf), (upper, np.inf))
    ]
    rv = op.make_node(*inputs).default_output()
    size = normalize_size_param(size)
    rng = pytensor.shared(np.random.default_rng())
    resized = change_dist_size(
        rv, pt.broadcast_shape(rv, *bounds) if rv_size_is_none(size) else size
    )
    outer = [rng, *resized.owner.inputs[1:], *bounds]
    inner = [x.type() for x in outer]
    rv = op.make_node(*inner[:-2]).default_output()
    next_rng, uniform = draw_with_next_rng(pt.random.uniform, 0.0, 1.0, rng=inner[0], size=inner[1])
    draws = _truncated_quantile(rv, uniform, *inner[-2:]).astype(rv.dtype)
    draws = pt.specify_shape(draws, resized.type.shape)
    options = {"base_rv_op": op, "ndim_supp": 0, "max_n_steps": 1}
    return TruncatedJumpsRV(inputs=inner, outputs=[draws, next_rng], **options)(*outer)


@jumps_of.register(TruncatedJumpsRV)
def _truncated_jumps(op: TruncatedJumpsRV, *inputs: Any) -> list[Where]:
    return jumps_of(op.base_rv_op, *inputs[:-2])


@_logprob.register(TruncatedJumpsRV)
def _truncated_logp(op: TruncatedJumpsRV, values: Any, *inputs: Any, **_: Any) -> TensorVariable:
    (rv, lower, upper), (value,) = _between(op, inputs), values
    total = _log_share(rv, lower, upper)
    logp = pm.logp(rv, value, warn_rvs=False) - total
    logp = pt.switch((value >= inputs[-2]) & (value <= upper), logp, -np.inf)
    message = "there must be some probability from lower to upper"
    return CheckParameterValue(message, True)(logp.astype(total.dtype), pt.all(total > -np.inf))


def _truncated_log_tail(
    op: TruncatedJumpsRV, value: Any, *inputs: Any, above: bool, **_: Any
) -> Any:
    rv, lower, upper = _between(op, inputs)
    value = clipped(value, lower, upper, pt)
    ends = (value, upper) if above else (lower, value)
    return _log_share(rv, *ends) - _log_share(rv, lower, upper)


_logcdf.register(TruncatedJumpsRV, partial(_truncated_log_tail, above=False))
_logccdf.register(TruncatedJumpsRV, partial(_truncated_log_tail, above=True))


@_icdf.register(TruncatedJumpsRV)
def _truncated_icdf(op: TruncatedJumpsRV, p: Any, *inputs: Any, **_: Any) -> TensorVariable:
    x = _truncated_quantile(_between(op, inputs)[0], p, *inputs[-2:])
    return pt.switch((p >= 0) & (p <= 1), x, np.nan)


@_support_point.register(TruncatedJumpsRV)
def _truncated_median(op: TruncatedJumpsRV, rv: Any, *inputs: Any) -> TensorVariable:
    return pt.full_like(rv, _truncated_icdf(op, pt.constant(0.5), *inputs))


@dataclass(frozen=True)
class _Refusal(Transform):
    """Lets a variable be drawn, or observed later, but not sampled: no sampler would hit a jump."""

    name = "refused"
    ndim_supp = 0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        """Return `value`. PyMC would swallow an error here, or raise it too soon."""
        return value

    backward = forward

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> NoReturn:
        """Raise an error that names the cause."""
        raise NotImplementedError(
            "A pm.Censored, pm.Truncated or pm.Mixture of a variable with step or atoms cannot be "
            "latent or have missing values, unless its type is an integer. Leave the missing rows "
            "out, or use the variable's own lower and upper, or WendlandMixture."
        )


def _wrapper_transform(original: Callable, op: Op, rv: TensorVariable) -> Transform | None:
    if not _jumps(rv):
        return original(op, rv)
    return _Refusal() if rv.dtype.startswith("float") else None


for _wrapper in (CensoredRV, MixtureRV, PartialObservedRV, TruncatedJumpsRV):
    _default_transform.register(
        _wrapper, partial(_wrapper_transform, _default_transform.dispatch(_wrapper))
    )
