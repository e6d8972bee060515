"""The Wendland C² profile ``phi(r) = (1 - r)**4 (4 r + 1)``: all that is specific to it.

The formulas are plain arithmetic, so each is written once and serves both the compiled loops
and the PyTensor graphs. Their argument ``t = 1 - r`` must already be cut off at 0.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

_shared = register_jitable(forceinline=True, fastmath={"contract"}, error_model="numpy")

#: The polynomial degree of the profile.
DEGREE = 5


@_shared
def phi(t: Any) -> Any:
    """Return the profile at ``t = 1 - r``, without cancellation near the edge."""
    return (t * t) * (t * t) * (5.0 - 4.0 * t)


@_shared
def phi_slope(t: Any) -> Any:
    """Return the profile's derivative with respect to the gap ``1 - r**2``."""
    return 10.0 * t * t * t


def phi_near_center(r: Any, r2: Any) -> Any:
    """Return the profile in powers of ``r2 = r**2``, whose derivatives are regular at 0."""
    return 1.0 + r2 * (r * (20.0 + 4.0 * r2) - 10.0 - 15.0 * r2)


@_shared
def slice_primitives(u: Any, r: Any, q2: Any, arcsinh: Any) -> tuple[Any, Any]:
    """Integrate `phi` and `phi_slope` along a slice, from its middle to the offset `u`.

    The first result is the paper's H0. Here ``r = sqrt(q2 + u**2)`` and
    ``arcsinh = asinh(u / sqrt(q2))``, in which both results are linear. The error is a few
    1e-15 in absolute terms, so they are of no use where the integral is small.
    """
    u2, q4 = u * u, q2 * q2
    # The terms of even and of odd powers of r, with those of `arcsinh` last as it is the slowest.
    even = 1.0 - q2 * (10.0 + 15.0 * q2) - u2 * (10.0 / 3.0 + 10.0 * q2 + 3.0 * u2)
    odd = q2 * (12.5 + 2.75 * q2) + u2 * (5.0 + 13.0 / 6.0 * q2 + 2.0 / 3.0 * u2)
    mass = u * (even + r * odd) + q4 * (7.5 + 1.25 * q2) * arcsinh
    slope = u * (10.0 + 30.0 * q2 + 10.0 * u2 - r * (15.0 + 6.25 * q2 + 2.5 * u2))
    return mass, slope - q2 * (15.0 + 3.75 * q2) * arcsinh


def log_volume(d: Any, lgamma: Any = math.lgamma) -> Any:
    """Return the log of the profile's integral over `d` dimensions."""
    return (
        math.log(120.0)
        + 0.5 * d * math.log(math.pi)
        + lgamma(d + 2.0)
        - lgamma(0.5 * d + 1.0)
        - lgamma(d + 6.0)
    )


def variance(d: Any) -> Any:
    """Return the variance of each coordinate of the unit component in `d` dimensions."""
    return (d + 3.0) / ((d + 6.0) * (d + 7.0))


def radius_distribution(d: Any) -> tuple[Any, float]:
    """Return ``(p, b)``: the radius is Beta(d, b) with probability p, else Beta(d + 1, b)."""
    return (d + 5.0) / (5.0 * d + 5.0), 5.0


def gauss_legendre(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of the `n`-point Gauss-Legendre rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1.0) / 2.0, weights / 2.0


#: Exact for the profile on either side of the centre.
POLYNOMIAL_RULE = gauss_legendre(DEGREE // 2 + 1)
#: For off-centre slices, where the integrand has branch points at ``u = ±i q``.
SLICE_RULE = gauss_legendre(12)
#: `SLICE_RULE` is good to 1e-14 on a piece up to this many times as long as its least radius.
#: A longer piece holds so much mass that `slice_primitives` is as good.
SLICE_RULE_REACH = 1.5
