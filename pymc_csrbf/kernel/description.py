"""A kernel: one small description, and the constants that follow from it."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from pymc_csrbf.kernel.compiler import KernelType


@cache
def gauss_legendre(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of the `n`-point Gauss-Legendre rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1.0) / 2.0, weights / 2.0


@dataclass(frozen=True)
class Kernel:
    """The profile ``phi(r) = (1 - r)**power * factor(r) / factor(0)`` on [0, 1], and 0 beyond.

    Attributes
    ----------
    name : str
    power : int
        At least 3, so that the profile has two derivatives at its edge.
    factor : tuple of int
        A polynomial's positive coefficients, the constant first. The profile must be flat at 0.
    """

    name: str
    power: int
    factor: tuple[int, ...]

    def __post_init__(self) -> None:
        is_flat = self.factor[1:2] == (self.power * self.factor[0],)
        if self.power < 3 or min(self.factor) <= 0 or not is_flat:
            raise ValueError(
                f"The kernel {self.name!r} needs power >= 3, and positive coefficients of which "
                "the second is power times the first."
            )

    def __reduce__(self) -> tuple:
        return Kernel, (self.name, self.power, self.factor)

    @cached_property
    def _numba_type_(self) -> KernelType:
        return KernelType(self)

    @cached_property
    def value_factor(self) -> np.ndarray:
        """The profile over ``(1 - r)**power``, as exact coefficients of r."""
        return np.array([Fraction(c, self.factor[0]) for c in self.factor])

    @cached_property
    def slope_factor(self) -> np.ndarray:
        """The profile's derivative in ``1 - r**2``, over ``(1 - r)**(power - 1)``."""
        derivative = self.value_factor[1:] * range(1, len(self.factor))
        return (self.power * self.value_factor - _times_edge(derivative, 1))[1:] / 2

    @cached_property
    def value_powers(self) -> np.ndarray:
        """The profile as exact coefficients of r."""
        return _times_edge(self.value_factor, self.power)

    @cached_property
    def slope_powers(self) -> np.ndarray:
        """The profile's derivative in ``1 - r**2``, as exact coefficients of r."""
        return _times_edge(self.slope_factor, self.power - 1)

    @property
    def degree(self) -> int:
        """The profile's polynomial degree."""
        return self.power + len(self.factor) - 1

    @cached_property
    def rounding(self) -> float:
        """The absolute error of a slice's mass in closed form, whose terms cancel."""
        return 6e-17 * float(np.abs(self.value_powers).sum())

    @cached_property
    def polynomial_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """A quadrature rule that is exact for the profile on either side of the centre."""
        return gauss_legendre(self.degree // 2 + 1)

    @cached_property
    def slice_rule(self) -> tuple[np.ndarray, np.ndarray]:
        """A rule for off-centre slices, where the integrand has branch points at ``u = ±i q``."""
        return gauss_legendre(max(12, 2 * self.degree + 2))

    @property
    def slice_reach(self) -> float:
        """`slice_rule` is good to 1e-14 on a piece this many times as long as its least radius.

        A longer piece holds so much mass that the closed form is as good.
        """
        return len(self.slice_rule[0]) / 8.0

    def _beta_terms(self, d: Any) -> list[Any]:
        """Return each power's part of the integral of ``r**(d - 1) phi``, over the first's."""
        exact = isinstance(d, Fraction)
        terms, ratio = [], 1
        for j, coefficient in enumerate(self.value_factor):
            terms.append((coefficient if exact else float(coefficient)) * ratio)
            ratio = ratio * (d + j) / (d + (j + self.power + 1))
        return terms

    def log_volume(self, d: Any, xp: Any = None) -> Any:
        """Return the log of the profile's integral over `d` dimensions.

        For a symbolic `d`, pass ``pytensor.tensor`` as `xp`.
        """
        log, lgamma = (math.log, math.lgamma) if xp is None else (xp.log, xp.gammaln)
        ball = 0.5 * d * math.log(math.pi) - lgamma(0.5 * d + 1.0)
        beta = lgamma(d + 1.0) + math.lgamma(self.power + 1.0) - lgamma(d + (self.power + 1.0))
        return ball + beta + log(sum(self._beta_terms(1.0 * d)))

    def variance(self, d: Any) -> Any:
        """Return the variance of each coordinate of the unit component in `d` dimensions."""
        if isinstance(d, Integral | float):
            return self._variances(int(d))
        return self._variance(d)

    @cached_property
    def _variances(self) -> Any:
        return cache(lambda d: float(self._variance(Fraction(d))))

    def _variance(self, d: Any) -> Any:
        ratio = sum(self._beta_terms(d + 2)) / sum(self._beta_terms(d))
        return ratio * (d + 1) / ((d + (self.power + 1)) * (d + (self.power + 2)))

    def radius_distribution(self, d: Any) -> tuple[list[Any], float]:
        """Return ``(shares, b)``: the radius is Beta(d + j, b) with probability ``shares[j]``."""
        terms = self._beta_terms(1.0 * d)
        return [term / sum(terms) for term in terms], self.power + 1.0


def _times_edge(coefficients: np.ndarray, power: int) -> np.ndarray:
    """Multiply a polynomial by ``(1 - r)**power``."""
    edge = np.array([Fraction((-1) ** j * math.comb(power, j)) for j in range(power + 1)])
    return polynomial.polymul(coefficients, edge)


C2 = Kernel("C2", 4, (1, 4))
C4 = Kernel("C4", 6, (3, 18, 35))
C6 = Kernel("C6", 8, (1, 8, 25, 32))
KERNELS = {kernel.name: kernel for kernel in (C2, C4, C6)}


def as_kernel(kernel: str | Kernel) -> Kernel:
    """Return the kernel that a user's ``kernel=`` names."""
    if isinstance(kernel, Kernel):
        return kernel
    if not isinstance(kernel, str) or kernel not in KERNELS:
        raise ValueError(f"kernel must be one of {', '.join(map(repr, KERNELS))}; got {kernel!r}.")
    return KERNELS[kernel]


#: A component with a tail is these concentric copies; copy j has a share in proportion to tail**j.
TAIL_WIDTHS = 2.0 ** np.arange(8)
