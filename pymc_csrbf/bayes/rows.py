"""The likelihood of a mixture whose parameters are PyTensor variables, for inference."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.tensor import TensorVariable

from pymc_csrbf.bayes.callback import CallbackWithSlopes
from pymc_csrbf.fitting import Mixture
from pymc_csrbf.kernel import ONE_COPY, Copies, Holes, Kernel
from pymc_csrbf.ops import FULL_DEPTH, Profile, Slices, log_kernel_sum, log_slice_sum, masses

Components = tuple[TensorVariable, TensorVariable, TensorVariable]


def as_data(array: Any) -> Any:
    """Return an array as a shared variable of any length, on which no compiled code depends."""
    array = np.ascontiguousarray(array) if np.ndim(array) else np.asarray(array)
    return pytensor.shared(array, shape=(None, *array.shape[1:])[: array.ndim])


def assign(shared: Any, value: Any) -> None:
    """Set a shared variable, in its own precision."""
    shared.set_value(np.array(value, dtype=shared.dtype, order="C"))


def _marginals(holes: Holes, *components: np.ndarray) -> tuple:
    return holes(Copies(ONE_COPY, *components))[:4]


class Covered:
    """Scores standardised rows under some components followed by a cover, in float64.

    The domain and the cover are data, so one compiled graph serves every table with `d` columns.
    """

    def __init__(self, d: int, conditional: bool, kernel: Kernel) -> None:
        self.d, self.conditional, self.profile = d, conditional, Profile(kernel, (1.0,))
        self.bounds, self.fitted_share = as_data(np.zeros(2)), as_data(1.0)
        self.cover = [as_data(np.zeros((2, *[d] * rank))) for rank in range(3)]

    def surround(self, bounds: Any, cover: Mixture, fitted_share: float) -> None:
        """Set the last column's domain, the cover, which may be empty, and the rest's share."""
        values = bounds, fitted_share, cover.w, cover.centers, cover.whitening
        for data, value in zip((self.bounds, self.fitted_share, *self.cover), values, strict=True):
            assign(data, value)

    def line_masses(self, centers: TensorVariable, epsilon: TensorVariable) -> TensorVariable:
        """Return the masses (K,) on the domain of one-dimensional components of height 1."""
        slices = Slices(centers.astype("float64"), epsilon.astype("float64"), FULL_DEPTH)
        return masses(self.profile.kernel, slices, self.bounds[0], self.bounds[1]) / slices.epsilon

    def components(self, w: Any, centers: Any, whitening: Any) -> Components:
        """Return the heights (K, 1), centres and whitening of a `Mixture`'s fields and the cover.

        Unless it is a conditional, the mixture then has mass 1.
        """
        fitted = (x.astype("float64") for x in (w * self.fitted_share, centers, whitening))
        w, centers, whitening = map(pt.concatenate, zip(fitted, self.cover, strict=True))
        if self.d == 1:
            mass = self.line_masses(centers[:, 0], whitening[:, 0, 0])
            # As in the nodes, a component wholly outside the domain is dropped.
            kept = pt.switch(mass > 0, w, 0.0)
            heights = kept / (kept.sum() * pt.switch(mass > 0, mass, 1.0))
        else:
            logs = pt.log((whitening * np.eye(self.d)).sum(axis=-1)).sum(axis=-1)
            if self.conditional:
                logs -= disconnected_grad((logs + pt.log(w)).max())
            heights = w * pt.exp(logs - self.profile.kernel.log_volume(self.d))
        return heights[:, None], centers, whitening

    def _log_normaliser(self, rows: TensorVariable, components: Components) -> Any:
        if not self.conditional:
            return 0.0
        ends = self.bounds[0], self.bounds[1]
        return log_slice_sum(self.profile, rows[:, :-1], *ends, *components, as_divisor=True)

    def logp(self, rows: TensorVariable, components: Components) -> TensorVariable:
        """Return the log-density (m,) of `rows` (m, d), which lie within the domain."""
        own = log_kernel_sum(self.profile, rows, *components)
        return own - self._log_normaliser(rows, components)

    def log_between(
        self, rows: TensorVariable, ends: TensorVariable, components: Components
    ) -> TensorVariable:
        """Return the log-probability (m,) that the last column lies between `ends` (m, 2)."""
        given = rows[:, :-1] if self.conditional else None
        own = log_slice_sum(self.profile, given, ends[:, 0], ends[:, 1], *components)
        return own - self._log_normaliser(rows, components)

    def log_marginal(
        self, rows: np.ndarray, weights: np.ndarray, components: Components
    ) -> TensorVariable:
        """Return the weighted log-likelihood of a joint density's `rows` (m, d) with holes."""
        types = pt.dscalar, *(one.type for one in components)
        holes = Holes(rows, weights, self.profile.kernel)
        total, *_ = CallbackWithSlopes(_marginals, holes, types)(*components)
        return total
