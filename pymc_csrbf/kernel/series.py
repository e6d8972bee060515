"""A long tail's sum over its copies, in closed form, for arrays, tensors and compiled loops.

Copy j is ``2**j`` wide and has a share in proportion to ``tail**j``. Within a copy the profile is a
polynomial, so over all the copies that hold a point, each power of r sums as a geometric series.
The cost therefore does not grow with the number of copies.
"""

from typing import Any

import numpy as np

from pymc_csrbf.kernel.description import Kernel
from pymc_csrbf.kernel.profile import horner, phi
from pymc_csrbf.kernel.single import mass_beyond

#: The number of the widest copy. It reaches 8e9 standard deviations of the first.
LAST_COPY = 31


def _polynomial(coefficients: list[Any], r: Any) -> Any:
    """Evaluate a polynomial whose coefficients may be symbolic, with None for 0."""
    result = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        result = result * r if coefficient is None else result * r + coefficient
    return result


def _wider(powers: Any, r: Any, ratio: Any) -> tuple[Any, Any, Any]:
    """Sum ``ratio**j * p(r / 2**j)`` over j >= 1, with derivatives in `r` and in `ratio`."""
    values: list[Any] = [None] * len(powers)
    in_r, in_ratio = values.copy(), values.copy()
    for k, power in enumerate(powers):
        if power:
            inverse = 1.0 / (2.0**k - ratio)
            values[k] = float(power) * ratio * inverse
            in_r[k] = float(k) * values[k]
            in_ratio[k] = float(power * 2**k) * inverse * inverse
    return _polynomial(values, r), _polynomial(in_r[1:], r), _polynomial(in_ratio, r)


def wider_profiles(kernel: Kernel, r: Any, ratio: Any) -> tuple[Any, Any, Any]:
    """Return `_wider` of the profile."""
    return _wider(kernel.value_powers, r, ratio)


def wider_masses(kernel: Kernel, r: Any, ratio: Any) -> tuple[Any, Any, Any]:
    """Return `_wider` of the mass beyond `r`."""
    terms = [c / (j + 1) for j, c in enumerate(kernel.value_powers)]
    return _wider([sum(terms), *(-term for term in terms)], r, ratio)


def unit_radius(kernel: Kernel) -> float:
    """Return the radius of a one-dimensional component with a standard deviation of 1."""
    return kernel.variance(1) ** -0.5


def whole_mass(kernel: Kernel, tail: Any) -> tuple[Any, Any]:
    """Return the mass of all the copies, and its derivative in `tail`."""
    one = 2.0 * mass_beyond(kernel, 1.0)
    return horner([one] * (LAST_COPY + 1), tail), horner(one * np.arange(1, LAST_COPY + 1), tail)


def sum_copies(kernel: Kernel, u: Any, tail: Any, is_mass: bool, xp: Any = np) -> Any:
    """Sum the copies' profiles at a distance of `u` radii, or their masses beyond it.

    `tail` is None for a single copy. `kernel.skewed` has the compiled version.
    """
    own, wider = (mass_beyond, wider_masses) if is_mass else (phi, wider_profiles)
    if tail is None:
        return own(kernel, xp.where(u < 1.0, 1.0 - u, 0.0))
    ratio, reach = tail if is_mass else 0.5 * tail, np.float64(2.0**LAST_COPY)
    u = xp.where(u < reach, u, reach)
    first = xp.minimum(xp.floor(xp.log2(xp.maximum(u, 0.75))) + 1.0, LAST_COPY)
    r, share = u * xp.exp2(-first), xp.where(first > 0, ratio ** xp.maximum(first, 1.0), 1.0)
    rest = share * wider(kernel, r, ratio)[0]
    # The series runs over endless copies, so take away those beyond the last.
    rest = rest - ratio**LAST_COPY * wider(kernel, u / reach, ratio)[0]
    nearest = share * own(kernel, xp.where(r < 1.0, 1.0 - r, 0.0))
    return nearest + xp.where(first < LAST_COPY, rest, 0.0)
