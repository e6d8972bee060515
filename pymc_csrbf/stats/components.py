"""Checking the user's parameters, and putting them in the form that the loops take."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf._messages import describe_rows
from pymc_csrbf.kernel import ONE_COPY, TAIL_WIDTHS, WITH_PARTS, Copies, Kernel, as_kernel, log_sums
from pymc_csrbf.tables import times_in_days

#: How far `w` may be from summing to 1; single precision and printed weights pass.
WEIGHT_SUM_TOLERANCE = 1e-4

RandomState = int | np.random.Generator | np.random.RandomState | None
Size = int | tuple[int, ...] | None


def exactly_one(**options: Any) -> tuple[str, Any]:
    """Return the name and value of the only option that is not None."""
    chosen = [name for name, value in options.items() if value is not None]
    if len(chosen) != 1:
        got = " and ".join(chosen) or "none"
        raise ValueError(f"Pass exactly one of {', '.join(options)}; got {got}.")
    return chosen[0], options[chosen[0]]


def as_numbers(name: str, values: ArrayLike) -> np.ndarray:
    """Return `values` as float64, and dates or durations as days, refusing NaN."""
    try:
        values = times_in_days(values)
        is_masked = isinstance(values, np.ma.MaskedArray)
        array = (
            np.ma.filled(np.ma.asarray(values, float), np.nan)
            if is_masked
            else np.asarray(values, float)
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be numeric: {error}") from error
    if np.isnan(array).any():
        where = f" in {describe_rows(np.isnan(array))}" if array.ndim else ""
        raise ValueError(f"{name} is NaN{' or masked' * is_masked}{where}.")
    return array


def as_points(name: str, values: ArrayLike, d: int) -> np.ndarray:
    """Return `values` as an array of shape (..., d)."""
    array = as_numbers(name, values)
    if array.ndim == 0 and d == 1:
        return array[None]
    if array.shape[-1:] != (d,):
        hint = f" For one value a row, pass {name}[:, None]." if d == 1 else ""
        raise ValueError(f"{name} must have shape (..., {d}), not {array.shape}.{hint}")
    return array


def as_bounds(lower: float | None, upper: float | None) -> tuple[float, float]:
    """Return the domain's ends, infinite where there is no bound."""
    low = as_numbers("lower", -np.inf if lower is None else lower)
    high = as_numbers("upper", np.inf if upper is None else upper)
    if low.ndim or high.ndim:
        raise ValueError("lower and upper must be single numbers.")
    if low >= high:
        raise ValueError(f"lower must be below upper; got lower={low} and upper={high}.")
    return float(low), float(high)


def as_shape(size: Size) -> tuple[int, ...]:
    """Return a `size` argument as a shape."""
    return () if size is None else tuple(int(length) for length in np.atleast_1d(size))


def _finite(name: str, values: ArrayLike) -> np.ndarray:
    array = as_numbers(name, values).copy()
    if np.isinf(array).any():
        raise ValueError(f"{name} must be finite.")
    array.flags.writeable = False
    return array


def _per_component(name: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise ValueError(
            f"{name} has shape {array.shape}, but {shape[0]} component(s) need {shape}. "
            "A mixture needs w or heights, one entry a component."
        ) from None


def _weights(name: str, weights: np.ndarray) -> np.ndarray:
    if weights.ndim != 1 or (weights < 0).any() or not weights.any():
        raise ValueError(f"{name} must be a vector of non-negative numbers, not all zero.")
    if name == "w" and abs(weights.sum() - 1.0) > WEIGHT_SUM_TOLERANCE:
        raise ValueError(f"w must sum to 1, not {weights.sum()}.")
    return weights / weights.sum()


def _cholesky(name: str, matrices: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    if matrices.shape[-2:] != shape[1:]:
        raise ValueError(f"{name} must end in shape {shape[1:]}, not {matrices.shape}.")
    matrices = _per_component(name, matrices, shape)
    diagonal = np.diagonal(matrices, axis1=1, axis2=2)
    if name == "chol":
        if np.triu(matrices, 1).any() or (diagonal <= 0).any():
            raise ValueError("chol must be lower triangular with a positive diagonal.")
        return matrices
    scale = np.sqrt(np.abs(diagonal[:, :, None] * diagonal[:, None, :]))
    if (np.abs(matrices - matrices.mT) > 1e-6 * scale).any():
        raise ValueError("cov must be symmetric.")
    try:
        return np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise ValueError("cov must be positive definite.") from None


def invert_lower(matrices: np.ndarray) -> np.ndarray:
    """Invert lower triangular matrices (..., d, d)."""
    # Upper triangular systems need no pivoting, so columns in very different units stay exact.
    return np.tril(np.linalg.inv(matrices.mT).mT)


def reordered_cholesky(chol: np.ndarray, order: Any) -> np.ndarray:
    """Return the Cholesky factors (..., d, d) of the same coordinates in another order."""
    if list(order) == sorted(order):
        return chol
    # QR avoids forming the covariance, which would square its condition number.
    upper = np.linalg.qr(chol[..., order, :].mT, mode="r")
    return np.tril((upper * np.sign(np.diagonal(upper, axis1=-2, axis2=-1))[..., None]).mT)


@dataclass(frozen=True)
class Components:
    """K components in d dimensions.

    Attributes
    ----------
    arguments : dict
        The centre, size and weights as they were passed.
    center : (K, d) ndarray
    chol : (K, d, d) ndarray
        Cholesky factors of the untruncated covariances.
    epsilon : (K,) ndarray or None
        None for elliptical components.
    weights : (K,) ndarray
        `w` or `heights`, scaled to sum to 1.
    kernel : Kernel
    tail : (K,) ndarray
    """

    arguments: dict[str, np.ndarray]
    center: np.ndarray
    chol: np.ndarray
    epsilon: np.ndarray | None
    weights: np.ndarray
    kernel: Kernel
    tail: np.ndarray

    @classmethod
    def parse(
        cls,
        center: ArrayLike,
        w: ArrayLike | None,
        heights: ArrayLike | None,
        kernel: str | Kernel,
        tail: ArrayLike,
        **sizes: ArrayLike | None,
    ) -> "Components":
        """Check the arguments; `sigma` among the `sizes` marks a univariate family."""
        size_name, size = exactly_one(**sizes)
        center, size = _finite("center", center), _finite(size_name, size)
        arguments = {"center": center, size_name: size}
        weights = np.ones(1)
        if w is not None or heights is not None:
            name, values = exactly_one(w=w, heights=heights)
            arguments[name] = _finite(name, values)
            weights = _weights(name, arguments[name])
        count, kernel, tail = len(weights), as_kernel(kernel), _finite("tail", tail)
        if ((tail < 0) | (tail >= 1)).any():
            raise ValueError(f"tail must lie in [0, 1); got {tail}.")
        if tail.any():
            arguments["tail"] = tail
        shape = kernel, _per_component("tail", tail, (count,))
        if "sigma" in sizes:
            center = _per_component("center", center, (count,))[:, None]
        elif center.ndim == 0 or center.shape[-1] == 0:
            raise ValueError("center must have one entry a coordinate: shape (d,) or (K, d).")
        d = center.shape[-1]
        center = np.ascontiguousarray(_per_component("center", center, (count, d)))
        if size_name in ("cov", "chol"):
            return cls(
                arguments, center, _cholesky(size_name, size, (count, d, d)), None, weights, *shape
            )
        if (size <= 0).any():
            raise ValueError(f"{size_name} must be positive; got {size}.")
        size, unit = _per_component(size_name, size, (count,)), np.sqrt(kernel.variance(d))
        epsilon = size if size_name == "epsilon" else (unit if size_name == "sigma" else 1.0) / size
        return cls(
            arguments, center, (unit / epsilon)[:, None, None] * np.eye(d), epsilon, weights, *shape
        )

    def reordered(self, order: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres and Cholesky factors with the coordinates in another order."""
        is_round = self.epsilon is not None
        return self.center[:, order], self.chol if is_round else reordered_cholesky(
            self.chol, order
        )

    def whitened(self, order: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres and whitening matrices with the coordinates in this order."""
        center, chol = self.reordered(order)
        d = len(order)
        if self.epsilon is not None:
            return np.ascontiguousarray(center), self.epsilon[:, None, None] * np.eye(d)
        return np.ascontiguousarray(center), np.ascontiguousarray(
            np.sqrt(self.kernel.variance(d)) * invert_lower(chol)
        )

    @property
    def widths(self) -> np.ndarray:
        """The relative sizes of each component's concentric copies; shape (L,)."""
        return TAIL_WIDTHS if self.tail.any() else ONE_COPY

    @property
    def copy_shares(self) -> np.ndarray:
        """Each copy's part of its untruncated component; shape (K, L)."""
        shares = self.tail[:, None] ** np.arange(len(self.widths))
        return shares / shares.sum(axis=1, keepdims=True)

    def copy_heights(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the copies' parts (K, L) of a peak of 1, and the log of its volume (K,)."""
        d = self.center.shape[1]
        heights = self.copy_shares * self.widths**-d
        diagonal = np.diagonal(self.chol, axis1=1, axis2=2) / np.sqrt(self.kernel.variance(d))
        log_volumes = self.kernel.log_volume(d) + np.log(diagonal).sum(axis=1)
        peaks = heights.sum(axis=1)
        return heights / peaks[:, None], log_volumes - np.log(peaks)

    def untruncated(self) -> tuple[np.ndarray, np.ndarray, float]:
        """Return `w`, the copies' heights (K, L) of at most 1, and the log of their mass."""
        parts, log_volumes = self.copy_heights()
        with np.errstate(divide="ignore"):
            log_heights = np.log(self.weights) - (0 if "heights" in self.arguments else log_volumes)
        log_heights -= log_heights.max()
        log_mass = np.logaddexp.reduce(log_heights + log_volumes)
        shares = np.exp(log_heights + log_volumes - log_mass)
        return (
            shares if "heights" in self.arguments else self.weights,
            np.exp(log_heights)[:, None] * parts,
            log_mass,
        )


def parts_of(kernel: Kernel, rows: np.ndarray, mixture: Copies, intervals: Any = ()) -> np.ndarray:
    """Return each component's share (n, K) of the sum that `log_sums` finds; 0 if that is 0."""
    ones = np.ones((1, len(rows)))
    return log_sums(kernel, rows, mixture, intervals, ones, WITH_PARTS).parts.T.clip(0.0, 1.0)


def as_responsibilities(shares: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the components' shares (n, K) of some densities as ``(*shape, K)``, if none is 0."""
    shares = shares.reshape(*shape, shares.shape[1])
    if (outside := ~(shares > 0).any(axis=-1)).any():
        raise ValueError(
            f"x is outside the support in {describe_rows(outside)}, "
            "where no component is responsible."
        )
    return shares
