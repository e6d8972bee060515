"""The multivariate Wendland distribution and its mixtures."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf.kernel.point_sums import log_kernel_sum
from pymc_csrbf.kernel.profile import radius_distribution, variance
from pymc_csrbf.stats.components import (
    Components,
    RandomState,
    Size,
    as_points,
    as_shape,
    responsibilities,
)
from pymc_csrbf.stats.conditional import Conditional
from pymc_csrbf.stats.frozen import FrozenMultivariate


class Joint(FrozenMultivariate):
    """One Wendland component in d dimensions, or a mixture of them.

    Parameters
    ----------
    center : (d,) or (K, d) array_like
    epsilon, radius : float or (K,) array_like
        The inverse radius, or the radius, of round components.
    cov, chol : (d, d) or (K, d, d) array_like
        The covariance, or its Cholesky factor, of elliptical components. Pass exactly one of
        the four sizes.
    w, heights : (K,) array_like, optional
        One of them makes a mixture: the components' shares of probability, or their peak
        heights up to a common factor.

    Examples
    --------
    >>> round(float(Joint([0, 0], radius=1).pdf([0, 0])) * np.pi, 6)
    7.0
    """

    def __init__(
        self,
        center: ArrayLike,
        epsilon: ArrayLike | None = None,
        *,
        radius: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        chol: ArrayLike | None = None,
        w: ArrayLike | None = None,
        heights: ArrayLike | None = None,
    ) -> None:
        self._components = Components.parse(
            center, w, heights, epsilon=epsilon, radius=radius, cov=cov, chol=chol
        )
        self._d = self._components.center.shape[1]
        _, self._heights, self._log_mass = self._components.untruncated()
        self._geometry = self._components.whitened(list(range(self._d)))

    def logpdf(self, x: ArrayLike) -> np.ndarray:
        """Return the log-density at `x` (..., d); shape (...), and -inf outside the support."""
        x = as_points("x", x, self._d)
        result = log_kernel_sum(x.reshape(-1, self._d), self._heights, *self._geometry)[0]
        result -= self._log_mass
        return result.reshape(x.shape[:-1])[()]

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """Return the density at `x` (..., d); shape (...)."""
        return np.exp(self.logpdf(x))

    def rvs(self, size: Size = None, random_state: RandomState = None) -> np.ndarray:
        """Return exact draws; shape ``(*size, d)``."""
        rng, d, shape = np.random.default_rng(random_state), self._d, as_shape(size)
        n, w = math.prod(shape), self.w
        labels = rng.choice(len(w), size=n, p=w)
        first_share, b = radius_distribution(d)
        radius = rng.beta(d + (rng.random(n) >= first_share), b) / np.sqrt(variance(d))
        x = rng.standard_normal((n, d))
        x *= (radius / np.linalg.norm(x, axis=1))[:, None]
        for k, (center, chol) in enumerate(zip(self.center, self.chol, strict=True)):
            x[labels == k] = center + x[labels == k] @ chol.T
        return x.reshape(*shape, d)

    def mean(self) -> np.ndarray:
        """Return the mean; shape (d,)."""
        return self.w @ self.center

    def cov(self) -> np.ndarray:
        """Return the covariance of the whole distribution; shape (d, d)."""
        offsets, chol = self.center - self.mean(), self.chol
        spread = chol @ chol.mT + offsets[:, :, None] * offsets[:, None, :]
        return np.tensordot(self.w, spread, axes=1)

    def responsibilities(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that each component produced `x` (..., d); shape (..., K).

        Raises ``ValueError`` where the density is 0.
        """
        return responsibilities(as_points("x", x, self._d), self._heights, *self._geometry)

    def condition(
        self, target: int, lower: float | None = None, upper: float | None = None
    ) -> Conditional:
        """Return the exact distribution of one coordinate on an interval, given the others.

        Parameters
        ----------
        target : int
            The coordinate's index. The others keep their order in `given`.
        lower, upper : float, optional
            The target's domain.
        """
        if not isinstance(target, Integral) or not -self._d <= target < self._d:
            raise ValueError(
                f"target must be a coordinate's index below {self._d}; got {target!r}."
            )
        order = list(range(self._d))
        order.insert(0, order.pop(target))
        arguments = self.parameters
        arguments["center"], chol = self._components.reordered(order)
        if self._components.epsilon is None:
            arguments |= {"chol": chol, "cov": None}
        return Conditional(**arguments, lower=lower, upper=upper)
