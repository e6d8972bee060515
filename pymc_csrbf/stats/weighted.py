"""Each row's slices, one by one, as the loops for quantiles and moments take them."""

from typing import Any, NamedTuple

import numpy as np

from pymc_csrbf.kernel import Kernel, moments, quantiles, warped_moments
from pymc_csrbf.stats.warp import Warp


class WeightedSlices(NamedTuple):
    """Some rows' slices: all (n, S), but for `epsilon` (S,). `heights` weigh whitened masses."""

    heights: np.ndarray
    mid: np.ndarray
    epsilon: np.ndarray
    depth: np.ndarray

    def invert(self, kernel: Kernel, p: np.ndarray, bounds: tuple, mode: int) -> np.ndarray:
        """Solve for the probabilities `p` (t, n); NaN for a row without mass."""
        ends = (np.full(len(self.mid), end) for end in bounds)
        found = quantiles(kernel, p.ravel(), *np.broadcast_arrays(*self), *ends, mode)
        return found.reshape(p.shape)

    def moments(
        self, kernel: Kernel, order: int, origin: np.ndarray, ends: Any, warp: Warp
    ) -> np.ndarray:
        """Return ``E[(warp.inverse(z) - origin)**order]`` for z within `ends`, or else NaN."""
        if warp.is_identity and np.ndim(ends) == 1:
            return moments(kernel, order, origin, *self, *ends)
        lower, upper = np.broadcast_to(np.reshape(ends, (2, -1)), (2, len(origin)))
        return warped_moments(kernel, order, origin, self, lower, upper, warp.for_loops)
