"""Conditional Wendland distributions: slices of a joint mixture, normalised on an interval."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_csrbf.kernel import Copies, Kernel
from pymc_csrbf.stats.components import Components, as_bounds, as_points
from pymc_csrbf.stats.frozen import FrozenMultivariate
from pymc_csrbf.stats.inputs import Inputs
from pymc_csrbf.stats.sliced import Sliced


class Conditional(FrozenMultivariate):
    """The distribution of coordinate 0 on [lower, upper], given the other coordinates.

    A mixture is normalised as a whole, so its components' shares depend on `given`.

    Parameters
    ----------
    center : (d,) or (K, d) array_like
        Entry 0 is the target's; the rest match `given`.
    epsilon, radius : float or (K,) array_like
        The inverse radius, or the radius, of round components.
    cov, chol : (d, d) or (K, d, d) array_like
        The untruncated joint covariance, or its Cholesky factor, of elliptical components.
        Pass exactly one of the four sizes.
    lower, upper : float, optional
        The target's domain, ends included.
    w, heights : (K,) array_like, optional
        One of them makes a mixture: the components' shares of the untruncated joint
        distribution, or their peak heights up to a common factor.
    kernel : {"C2", "C4", "C6"}, default "C2"
        The Wendland function, by its smoothness.
    tail : float or (K,) array_like, default 0
        In [0, 1). A component becomes eight concentric copies, each twice as wide as the last and
        `tail` times as heavy. The sizes describe the first.

    Examples
    --------
    >>> line = Conditional([0, 0], cov=[[1, 0.5], [0.5, 1]])
    >>> line.at([[1.0], [2.0]]).mean().round(6)
    array([0.5, 1. ])
    """

    is_conditional = True

    def __init__(
        self,
        center: ArrayLike,
        epsilon: ArrayLike | None = None,
        *,
        radius: ArrayLike | None = None,
        cov: ArrayLike | None = None,
        chol: ArrayLike | None = None,
        lower: float | None = None,
        upper: float | None = None,
        w: ArrayLike | None = None,
        heights: ArrayLike | None = None,
        kernel: str | Kernel = "C2",
        tail: ArrayLike = 0.0,
    ) -> None:
        parts = Components.parse(
            center, w, heights, kernel, tail, epsilon=epsilon, radius=radius, cov=cov, chol=chol
        )
        self._adopt(parts)
        self.lower, self.upper = as_bounds(lower, upper)
        d = parts.center.shape[1]
        target, extent = parts.center[:, 0], parts.chol[:, 0, 0] / np.sqrt(self.kernel.variance(d))
        extent = extent * np.where(parts.tail > 0, parts.widths[-1], 1.0)
        meets = (target + extent > self.lower) & (target - extent < self.upper)
        if not parts.weights[meets].any():
            raise ValueError(
                f"The domain from lower={self.lower} to upper={self.upper} misses the support."
            )
        _, heights, self._log_mass = parts.untruncated()
        self._mixture = Copies(parts.widths, heights, *parts.whitened([*range(1, d), 0]))
        self.inputs = Inputs.numeric(d - 1)

    @property
    def given_names(self) -> tuple[Hashable, ...] | None:
        """The names by which `at` matches a frame's columns. A fit to a frame sets them."""
        return None if self.inputs.names is None else tuple(self.inputs.names)

    @given_names.setter
    def given_names(self, names: Sequence[Hashable] | None) -> None:
        self.inputs = Inputs.numeric(len(self.inputs.columns), names)

    def at(self, given: Any, exposure: None = None) -> Sliced:
        """Return one distribution for each row of `given`.

        Parameters
        ----------
        given : (..., d - 1) array_like or data frame
            A frame's columns are matched to `given_names`, or else taken in order.
        exposure : None
            Only a `FittedConditional` can have one.

        Returns
        -------
        Sliced
            It has SciPy's methods, and its `shape` is ``given.shape[:-1]``.
        """
        return self.at_rows(self.inputs.exposed(self.inputs.read(given), exposure))

    def at_rows(self, rows: np.ndarray) -> Sliced:
        """Return what `at` does, for an array that needs no reading."""
        rows = as_points("given", rows, self._mixture.centers.shape[1] - 1).copy()
        return Sliced(rows, self.kernel, self._mixture, (self.lower, self.upper))
