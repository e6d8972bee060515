"""The univariate Wendland distribution and its mixtures."""

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf.kernel import Copies, Kernel, masses_between
from pymc_csrbf.stats.components import Components, as_bounds
from pymc_csrbf.stats.frozen import Frozen
from pymc_csrbf.stats.sliced import Sliced


class Univariate(Frozen, Sliced):
    """One Wendland component, or a mixture of them, truncated to [lower, upper].

    It has every method of `Sliced`.

    Parameters
    ----------
    center : float or (K,) array_like
        May lie outside the domain.
    epsilon, radius, sigma : float or (K,) array_like
        Exactly one: the inverse radius, the radius, or the untruncated standard deviation.
    lower, upper : float, optional
        The domain, ends included.
    w, heights : (K,) array_like, optional
        One of them makes a mixture: the truncated components' shares of probability, or their
        peak heights up to a common factor. A component wholly outside the domain is dropped and
        the rest are renormalised.
    kernel : {"C2", "C4", "C6"}, default "C2"
        The Wendland function, by its smoothness.
    tail : float or (K,) array_like, default 0
        In [0, 1). A component becomes eight concentric copies, each twice as wide as the last and
        `tail` times as heavy. The sizes describe the first.

    Examples
    --------
    >>> float(Univariate([-5, 5], radius=1, w=[0.5, 0.5]).ppf(0.5))
    -4.0
    """

    def __init__(
        self,
        center: ArrayLike,
        epsilon: ArrayLike | None = None,
        *,
        radius: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        lower: float | None = None,
        upper: float | None = None,
        w: ArrayLike | None = None,
        heights: ArrayLike | None = None,
        kernel: str | Kernel = "C2",
        tail: ArrayLike = 0.0,
    ) -> None:
        parts = Components.parse(
            center, w, heights, kernel, tail, epsilon=epsilon, radius=radius, sigma=sigma
        )
        bounds = as_bounds(lower, upper)
        self._adopt(parts)
        (centers, whitening), copies = parts.whitened([0]), parts.copy_heights()[0]
        each = masses_between(parts.kernel, *bounds, centers, whitening[:, 0] / parts.widths)
        mass = (copies * each).sum(axis=1)
        peaks = np.where(mass > 0, parts.weights, 0.0)
        if not peaks.any():
            raise ValueError(
                f"The domain from lower={bounds[0]} to upper={bounds[1]} misses the support."
            )
        if heights is None:
            np.divide(peaks, mass, out=peaks, where=mass > 0)
        peaks /= peaks.max()
        self._mixture = Copies(parts.widths, peaks[:, None] * copies, centers, whitening)
        super().__init__(np.empty(0), parts.kernel, self._mixture, bounds)
        self._shares = peaks * mass / (peaks @ mass)

    @property
    def w(self) -> np.ndarray:
        """Each truncated component's share of the probability, the paper's γ; shape (K,)."""
        return self._shares.copy()

    @property
    def center(self) -> np.ndarray:
        """The components' centres; shape (K,)."""
        return self._components.center[:, 0].copy()

    @property
    def epsilon(self) -> np.ndarray:
        """The components' inverse radii; shape (K,)."""
        return self._mixture.whitening[:, 0, 0].copy()
