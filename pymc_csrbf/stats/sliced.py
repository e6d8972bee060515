"""A plain mixture's distributions at some rows."""

import math

import numpy as np

from pymc_csrbf.kernel import Copies, Kernel
from pymc_csrbf.stats.outcome import Outcome
from pymc_csrbf.stats.scalar import ScalarMixture
from pymc_csrbf.stats.slices import SliceMixture


class Sliced(ScalarMixture):
    """One distribution on an interval for each row of `given`, as `Conditional.at` returns.

    Arguments broadcast against `shape`, as those of a frozen SciPy distribution do against its
    parameters. Where no component reaches a row, the density is 0 and all else raises
    ``ValueError``. Build it with `Conditional.at` or `Univariate`, not directly.

    Attributes
    ----------
    shape : tuple of int
        The shape of `given` without its last axis; ``()`` for a `Univariate`.
    lower, upper : float
        The domain, infinite where there is no bound.
    """

    @property
    def outcome(self) -> Outcome:
        """Its bounds."""
        return Outcome((self.lower, self.upper))

    def __init__(
        self, given: np.ndarray, kernel: Kernel, mixture: Copies, bounds: tuple[float, float]
    ) -> None:
        self.shape, self.kernel, (self.lower, self.upper) = given.shape[:-1], kernel, bounds
        rows = given.reshape(math.prod(self.shape), given.shape[-1])
        self._tree = self._components_node = SliceMixture(rows, kernel, mixture, bounds, self.shape)
