"""The multivariate Wendland distribution and its mixtures."""

import math
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf._limits import require_within
from pymc_csrbf._seeds import as_generator
from pymc_csrbf.kernel import Copies, Kernel, log_sums
from pymc_csrbf.stats.components import (
    Components,
    RandomState,
    Size,
    as_responsibilities,
    as_shape,
    parts_of,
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
    kernel : {"C2", "C4", "C6"}, default "C2"
        The Wendland function, by its smoothness.
    tail : float or (K,) array_like, default 0
        In [0, 1). A component becomes eight concentric copies, each twice as wide as the last and
        `tail` times as heavy. The sizes describe the first.

    Examples
    --------
    >>> round(float(Joint([0, 0], radius=1).pdf([0, 0])) * np.pi, 6)
    7.0
    """

    is_joint = True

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
        kernel: str | Kernel = "C2",
        tail: ArrayLike = 0.0,
    ) -> None:
        parts = Components.parse(
            center, w, heights, kernel, tail, epsilon=epsilon, radius=radius, cov=cov, chol=chol
        )
        self._adopt(parts)
        self._d = parts.center.shape[1]
        _, heights, self._log_mass = parts.untruncated()
        self._mixture = Copies(parts.widths, heights, *parts.whitened(list(range(self._d))))

    def logpdf(self, x: ArrayLike) -> np.ndarray:
        """Return the log-density at `x` (..., d); shape (...), and -inf outside the support."""
        x = self._points(x)
        result = log_sums(self.kernel, x.reshape(-1, self._d), self._mixture).logs[0]
        result -= self._log_mass
        return result.reshape(x.shape[:-1])[()]

    def pdf(self, x: ArrayLike) -> np.ndarray:
        """Return the density at `x` (..., d); shape (...)."""
        return np.exp(self.logpdf(x))

    def rvs(self, size: Size = None, random_state: RandomState = None) -> np.ndarray:
        """Return exact draws; shape ``(*size, d)``."""
        rng, d, shape = as_generator(random_state), self._d, as_shape(size)
        n, w = math.prod(shape), self.w
        require_within("draws", n * d, "size")
        labels = rng.choice(len(w), size=n, p=w)
        shares, b = self.kernel.radius_distribution(d)
        terms = np.searchsorted(np.cumsum(shares)[:-1], rng.random(n), side="right")
        radius = rng.beta(d + terms, b) / np.sqrt(self.kernel.variance(d))
        if self.tail.any():
            edges = self._components.copy_shares.cumsum(axis=1)[labels, :-1]
            radius *= self._mixture.widths[(edges <= rng.random((n, 1))).sum(axis=1)]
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
        inflation = self._components.copy_shares @ self._mixture.widths**2
        spread = (
            inflation[:, None, None] * (chol @ chol.mT) + offsets[:, :, None] * offsets[:, None, :]
        )
        return np.tensordot(self.w, spread, axes=1)

    def responsibilities(self, x: ArrayLike) -> np.ndarray:
        """Return the probability that each component produced `x` (..., d); shape (..., K).

        Raises ``ValueError`` where the density is 0.
        """
        x = self._points(x)
        shares = parts_of(self.kernel, x.reshape(-1, self._d), self._mixture)
        return as_responsibilities(shares, x.shape[:-1])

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
        result = Conditional(**arguments, lower=lower, upper=upper)
        result.structure, result.inputs = self.structure, self._inputs_beside(target)
        return result
