"""Some columns of any joint density, in the data's units."""

from typing import Any

import numpy as np

from pymc_csrbf.stats import Marginal, members_of


class Shadow:
    """The average of the members' marginals of some `columns`."""

    def __init__(self, density: Any, columns: list[int]) -> None:
        self._parts = [
            (weight, Marginal(joint, columns), [warps[j] for j in columns])
            for weight, joint, warps in members_of(density)
        ]

    def terms(self, points: np.ndarray) -> np.ndarray:
        """Return each member's components' parts of the density at `points` (n, m); (n, K)."""
        terms = []
        for weight, marginal, warps in self._parts:
            pairs = list(zip(warps, points.T, strict=True))
            slopes = np.exp(sum(warp.log_slope(x) for warp, x in pairs))[:, None]
            warped = np.column_stack([warp.forward(x) for warp, x in pairs])
            terms.append(weight * slopes * marginal.terms(warped))
        return np.hstack(terms)

    def cdf(self, x: Any) -> Any:
        """Return the probability that a single column is at or below `x`."""
        return sum(w * marginal.cdf(warp.forward(x)) for w, marginal, (warp,) in self._parts)

    def sf(self, x: Any) -> Any:
        """Return the probability that a single column is above `x`."""
        return sum(w * marginal.sf(warp.forward(x)) for w, marginal, (warp,) in self._parts)
