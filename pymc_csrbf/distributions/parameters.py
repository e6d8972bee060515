"""Turning the keywords that users pass into the parameters that the families store."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.compile import SharedVariable
from pytensor.gradient import disconnected_grad
from pytensor.graph import Constant, Variable
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.utils import flatten

from pymc_csrbf.distributions.shape import Shape
from pymc_csrbf.kernel import Kernel
from pymc_csrbf.ops import invert_lower, target_last
from pymc_csrbf.stats import WEIGHT_SUM_TOLERANCE, exactly_one

#: Conditions on the parameters, by the message that reports their failure.
Checks = dict[str, TensorVariable]

ELLIPSE_MESSAGE = (
    "epsilon or radius must be positive and finite, cov symmetric and positive definite, "
    "and chol lower triangular with a positive diagonal"
)


def as_numbers(data: Any) -> np.ndarray:
    """Return an array, a list or a frame as floats, with NaN wherever a value is missing."""
    if isinstance(data, pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray):
        return data.astype("Float64").to_numpy(dtype=float, na_value=np.nan)
    return np.ma.filled(np.ma.asarray(data).astype(float), np.nan)


def as_floats(name: str, value: Any, core_ndim: int = 0) -> TensorVariable:
    """Return `value` as a floatX tensor with at least `core_ndim` axes."""
    if value is None:
        raise ValueError(f"{name} is required.")
    tensor = pt.as_tensor_variable(value).astype(pytensor.config.floatX)
    if tensor.ndim < core_ndim:
        raise ValueError(f"{name} needs at least {core_ndim} axis(es), but has {tensor.ndim}.")
    return tensor


def is_fixed(tensor: TensorVariable) -> bool:
    """Tell whether `tensor` follows from constants and data alone."""
    return all(
        isinstance(root, Constant)
        or (isinstance(root, SharedVariable) and isinstance(root.type, pt.TensorType))
        for root in graph_inputs([tensor])
    )


def last_length(tensor: TensorVariable) -> Any:
    """Return the length of the last axis, as a number if it is known."""
    return tensor.shape[-1] if tensor.type.shape[-1] is None else tensor.type.shape[-1]


def dimension(centers: TensorVariable) -> Any:
    """Return the number of coordinates, as an integer if it is known or else a float64 tensor."""
    return centers.type.shape[-1] or centers.shape[-1].astype("float64")


def as_bounds(lower: Any, upper: Any) -> list[TensorVariable]:
    """Return the domain's ends, infinite where there is no bound."""
    return [
        as_floats("lower", -np.inf if lower is None else lower),
        as_floats("upper", np.inf if upper is None else upper),
    ]


def as_epsilon(kernel: Kernel, epsilon: Any, radius: Any, sigma: Any) -> TensorVariable:
    """Return the inverse radius of a one-dimensional component."""
    name, size = exactly_one(epsilon=epsilon, radius=radius, sigma=sigma)
    size = as_floats(name, size)
    if name == "epsilon":
        return size
    return as_floats(name, (np.sqrt(kernel.variance(1)) if name == "sigma" else 1.0) / size)


def diagonal(matrices: TensorVariable) -> TensorVariable:
    """Return the diagonals of `matrices` (..., d, d); shape (..., d)."""
    return (matrices * pt.eye(last_length(matrices), dtype=matrices.dtype)).sum(axis=-1)


def log_determinant(whitening: TensorVariable) -> TensorVariable:
    """Return the log-determinant of triangular matrices."""
    return pt.log(diagonal(whitening)).sum(axis=-1)


def as_whitening(
    kernel: Kernel, center: TensorVariable, *sizes: Any, conditional: bool
) -> TensorVariable:
    """Return the matrices (..., d, d) that map a component's support onto the unit ball."""
    epsilon, radius, cov, chol = sizes
    name, size = exactly_one(epsilon=epsilon, radius=radius, cov=cov, chol=chol)
    d = last_length(center)
    if name in ("epsilon", "radius"):
        scale = as_epsilon(kernel, epsilon, radius, None)
        return scale[..., None, None] * pt.eye(d, dtype=scale.dtype)
    size = as_floats(name, size, 2)
    if len({center.type.shape[-1], *size.type.shape[-2:]} - {None}) > 1:
        raise ValueError(f"{name} must end in shape ({d}, {d}), not {size.type.shape}.")
    if name == "cov":
        scale = pt.sqrt(pt.abs(diagonal(size)[..., None] * diagonal(size)[..., None, :]))
        valid = pt.abs(size - size.mT) <= 1e-5 * scale
        cov = target_last(target_last(size).mT) if conditional else size
        size = pt.switch(valid, pt.linalg.cholesky(cov), np.nan)
    whitening = invert_lower(size, moves_target=conditional and name == "chol")
    return as_floats(name, kernel.variance(dimension(center)) ** 0.5 * whitening)


def as_given(given: Any, center: TensorVariable) -> TensorVariable:
    """Return the conditioning values (..., d - 1)."""
    if not any(isinstance(x, Variable | None) for x in flatten(given)):
        given = as_numbers(given)
    given = as_floats("given", given)
    d = center.type.shape[-1]
    if given.ndim == 0 and d in (2, None):
        return given[None]
    if given.ndim == 0 or (d is not None and given.type.shape[-1] not in (d - 1, None)):
        raise ValueError(
            f"given must have shape (..., {d - 1}) to match center, not {given.type.shape}. "
            "For one value a row, pass given[:, None]."
        )
    return given


def as_shares(w: Any, heights: Any, volumes: TensorVariable | None) -> TensorVariable:
    """Return the components' shares of probability, given their masses at height 1."""
    name, weights = exactly_one(w=w, heights=heights)
    weights = as_floats(name, weights, 1)
    if name == "w":
        return weights
    # A negative height stays negative, for `weight_checks` to report.
    total = pt.abs(weights * volumes).sum(axis=-1, keepdims=True)
    shares = weights * volumes / pt.switch(total > 0, total, 1.0)
    return as_floats(name, pt.switch(weights < 0, -1.0, shares))


def as_components(
    shape: Shape, w: Any, heights: Any, center: Any, *sizes: Any, conditional: bool
) -> list[TensorVariable]:
    """Return a multivariate mixture's ``[w, center, whitening]``."""
    center = pt.atleast_2d(as_floats("center", center, 1))
    whitening = pt.atleast_Nd(
        as_whitening(shape.kernel, center, *sizes, conditional=conditional), n=3
    )
    volumes = relative_exp(-log_determinant(whitening))[0]
    if shape.tail is not None:
        volumes /= shape.heights(dimension(center)).sum(axis=-1)
    return [as_shares(w, heights, volumes), center, whitening]


def relative_exp(logs: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Return ``exp(logs)`` scaled to a greatest value of 1, and the log of that scale."""
    greatest = disconnected_grad(logs.max(axis=-1))
    return pt.exp(logs - greatest[..., None]), greatest


def size_checks(centers: TensorVariable, sizes: TensorVariable, message: str) -> Checks:
    """Return the conditions on the components' centres and sizes."""
    return {
        message: (sizes > 0) & (sizes < np.inf),
        "center must be finite": pt.abs(centers) < np.inf,
    }


def weight_checks(w: TensorVariable) -> Checks:
    """Return the conditions on a mixture's shares."""
    valid = (w >= 0) & (pt.abs(w.sum(axis=-1, keepdims=True) - 1.0) <= WEIGHT_SUM_TOLERANCE)
    message = (
        "w must be non-negative and sum to 1, and heights must be non-negative and give some mass "
        "to the domain from lower to upper"
    )
    return {message: valid}


def require(result: TensorVariable, checks: Checks, always_raise: bool) -> TensorVariable:
    """Attach `checks` to `result`. In a model, a failure gives -inf unless `always_raise`."""
    for message, condition in checks.items():
        result = check_parameters(
            result, condition.all(), msg=message, can_be_replaced_by_ninf=not always_raise
        )
    return result


def checked(
    result: TensorVariable, checks: Checks, always_raise: bool = False, dtype: str | None = None
) -> TensorVariable:
    """Return a finished result: as `dtype` or else floatX, and subject to `checks`."""
    return require(result.astype(dtype or pytensor.config.floatX), checks, always_raise)
