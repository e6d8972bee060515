"""Any kernel's profile and primitives, for floats, arrays, tensors and compiled loops alike.

The argument ``t = 1 - r`` must already be cut off at 0.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from pymc_csrbf.kernel.description import Kernel


def horner(coefficients: Sequence[Any] | np.ndarray, x: Any) -> Any:
    """Evaluate a polynomial whose constant comes first."""
    result: Any = float(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        result = result * x + float(coefficient) if coefficient else result * x
    return result


def _power(t: Any, n: int) -> Any:
    if n == 1:
        return t
    half = _power(t, n // 2)
    return half * half * t if n % 2 else half * half


def phi(kernel: Kernel, t: Any) -> Any:
    """Return the profile at ``t = 1 - r``, without cancellation near the edge."""
    # A straight line has nothing to cancel, and is quicker in t.
    if len(kernel.factor) == 2:
        return _power(t, kernel.power) * (kernel.power + 1.0 - kernel.power * t)
    return _power(t, kernel.power) * horner(kernel.value_factor, 1.0 - t)


def phi_slope(kernel: Kernel, t: Any) -> Any:
    """Return the profile's derivative with respect to the gap ``1 - r**2``."""
    return _power(t, kernel.power - 1) * horner(kernel.slope_factor, 1.0 - t)


def phi_near_center(kernel: Kernel, r: Any, r2: Any) -> Any:
    """Return the profile in powers of ``r2 = r**2``, whose derivatives are regular at 0."""
    powers = kernel.value_powers
    return horner(powers[::2], r2) + r2 * r * horner(powers[3::2], r2)


def _primitive(powers: np.ndarray, u: Any, r: Any, q2: Any, arcsinh: Any) -> Any:
    """Integrate a polynomial in r, by ``d(u r**j) = ((j + 1) r**j - j q2 r**(j - 2)) du``."""
    terms: dict[int, Any] = {}
    for j in reversed(range(len(powers))):
        terms[j] = float(powers[j] / (j + 1))
        if j + 2 in terms:
            carried = (j + 2) / (j + 1) * q2 * terms[j + 2]
            terms[j] = carried + terms[j] if powers[j] else carried
    total = terms[len(powers) - 1]
    for j in reversed(range(len(powers) - 1)):
        total = total * r + terms[j]
    return u * total + q2 * terms[1] * arcsinh


def slice_primitives(kernel: Kernel, u: Any, r: Any, q2: Any, arcsinh: Any) -> tuple[Any, Any]:
    """Integrate `phi` and `phi_slope` along a slice, from its middle to the offset `u`.

    For C² the first result is the paper's H0. Here ``r = sqrt(q2 + u**2)`` and
    ``arcsinh = asinh(u / sqrt(q2))``, in which both results are linear. The error is
    `Kernel.rounding` in absolute terms, so they are of no use where the integral is small.
    """
    return (
        _primitive(kernel.value_powers, u, r, q2, arcsinh),
        _primitive(kernel.slope_powers, u, r, q2, arcsinh),
    )


def edge_primitives(kernel: Kernel, u: Any, q2: Any, arcsinh: Any) -> tuple[Any, Any]:
    """Return `slice_primitives` at the edge, where ``r = 1``, and they are polynomials in `q2`."""
    square = Polynomial([0.0, 1.0])
    by_u, by_arcsinh = (slice_primitives(kernel, x, 1.0, square, 1.0 - x) for x in (1.0, 0.0))
    mass, slope = (
        u * horner(one.trim().coef, q2) + arcsinh * horner(other.coef, q2)
        for one, other in zip(by_u, by_arcsinh, strict=True)
    )
    return mass, slope


def moment_primitive(kernel: Kernel, r: Any) -> Any:
    """Return a primitive of ``u * phi`` along any slice, at the radius `r`."""
    return r * r * horner([c / (j + 2) for j, c in enumerate(kernel.value_powers)], r)


def rules(kernel: Kernel) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, float]:
    """Return the kernel's `polynomial_rule`, `slice_rule` and `slice_reach`."""
    return *kernel.polynomial_rule, *kernel.slice_rule, kernel.slice_reach


def trusted_mass(kernel: Kernel) -> float:
    """Return the whitened mass above which the closed form's relative error is below 1e-11."""
    return kernel.rounding / 1e-11
