"""Mixtures as PyMC nodes: a fitted one for users' models, and a symbolic one for inference."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions import ConditionalWendlandMixture, MvWendlandMixture, WendlandMixture
from pymc_csrbf.distributions.family import Family
from pymc_csrbf.estimators.mixture import Mixture


class CoveredRows:
    """Weighted standardised rows, their domain and a cover, as data of the current model.

    Nothing is a constant, so one compiled graph serves every table with `d` columns.
    """

    def __init__(self, d: int, conditional: bool) -> None:
        self.d, self.conditional = d, conditional
        self.rows = self._data("rows", d)
        self.weights = self._data("weights")
        self.bounds = self._data("bounds")
        self.cover = self._data("cover_w"), self._data("cover_c", d), self._data("cover_e", d, d)

    @staticmethod
    def _data(name: str, *shape: int) -> TensorVariable:
        return pm.Data(name, np.zeros((2, *shape)), shape=(None, *shape))

    def set_rows(self, rows: np.ndarray, weights: np.ndarray) -> None:
        """Replace the rows (m, d) and their weights (m,)."""
        assign(self.rows, rows)
        assign(self.weights, weights)

    def set_surroundings(self, bounds: Any, cover: Mixture) -> None:
        """Replace the last column's domain, and the cover, which may be empty."""
        assign(self.bounds, bounds)
        for data, value in zip(self.cover, (cover.w, cover.centers, cover.whitening), strict=True):
            assign(data, value)

    def logp(self, w: Any, centers: Any, whitening: Any) -> TensorVariable:
        """Return each row's log-density (m,) under these components followed by the cover.

        The arguments are the fields of a `Mixture` whose shares sum to 1.
        """
        fitted = w * (1.0 - self.cover[0].sum()), centers, whitening
        w, centers, whitening = map(pt.concatenate, zip(fitted, self.cover, strict=True))
        rows, bounds = self.rows, (self.bounds[0], self.bounds[1])
        if self.d == 1:
            node = _node(WendlandMixture, w, centers[:, 0], whitening[:, 0, 0], *bounds)
        elif self.conditional:
            target_first = pt.concatenate([centers[:, -1:], centers[:, :-1]], axis=1)
            node = _node(
                ConditionalWendlandMixture, rows[:, :-1], w, target_first, whitening, *bounds
            )
        else:
            return pm.logp(_node(MvWendlandMixture, w, centers, whitening), rows)
        return pm.logp(node, rows[:, -1])


def _node(family: Any, *params: Any) -> TensorVariable:
    """Return a node from its stored parameters; ``chol=`` would invert each matrix twice."""
    return super(Family, family).dist(list(params))


def assign(shared: Any, value: Any) -> None:
    """Set a shared variable, in its own precision."""
    shared.set_value(np.array(value, dtype=shared.dtype, order="C"))
