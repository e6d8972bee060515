"""The unconstrained parameters of a mixture's posterior, and their priors.

In standardised units, a component is one row of: a weight's logit, its centre, its log sizes and,
if it is a full ellipsoid, its slopes. Coordinate j has slopes on the earlier coordinates, and its
size is its standard deviation given them.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_csrbf.kernel import Kernel
from pymc_csrbf.stats import Mixture

#: The priors' means and standard deviations, for logits, centres, log sizes and slopes.
_PRIOR_MEANS = (0.0, 0.0, np.log(0.5), 0.0)
_PRIOR_STDS = (1.5, 2.5, 1.5, 2.5)
#: The standard deviation of the priors on a conditional's gates, in the gates' own units.
_GATE_STD = 0.5
#: The floor under the sizes is at most this part of the least fitted one.
_LEAST_SHRINKAGE = 0.5


def _covariance_type(whitening: np.ndarray) -> str:
    """Return the simplest shape that all these standardised components have."""
    diagonal = np.diagonal(whitening, axis1=1, axis2=2)
    if (np.abs(np.tril(whitening, -1)) > 1e-7 * diagonal[:, :, None]).any():
        return "full"
    return "spherical" if np.allclose(diagonal, diagonal[:, :1], rtol=1e-7, atol=0) else "diag"


@dataclass(frozen=True)
class Space:
    """The map from parameters (..., K, p) to components. It takes arrays and tensors alike.

    Attributes
    ----------
    d : int
    covariance_type : str
    conditional : bool
    floors : (d,) array
        The least sizes, without which tied rows would draw a component into a spike.
    anchors : (K, d) array
        The fitted centres. A conditional's target is located there, rather than at the moving
        centre, which the data hardly determine.
    bounds : (2,) array
    kernel : Kernel
    """

    d: int
    covariance_type: str
    conditional: bool
    floors: Any
    anchors: Any
    bounds: Any
    kernel: Kernel

    @classmethod
    def around(
        cls, fit: Mixture, conditional: bool, steps: np.ndarray, bounds: Any, kernel: Kernel
    ) -> "Space":
        """Return the space of a fit whose columns were recorded in `steps` (d,)."""
        d, covariance_type = fit.centers.shape[1], _covariance_type(fit.whitening)
        space = cls(d, covariance_type, conditional, 0.0, fit.centers, np.array(bounds), kernel)
        floors = np.minimum(steps / np.sqrt(12.0), _LEAST_SHRINKAGE * space._sizes(fit).min(axis=0))
        if covariance_type == "spherical":
            floors = np.full(d, floors[-1] if conditional else floors.min())
        return cls(d, covariance_type, conditional, floors, fit.centers, space.bounds, kernel)

    @property
    def sizes(self) -> slice:
        """Where a row holds its log sizes."""
        return slice(1 + self.d, 1 + self.d + self._size_count)

    @property
    def _size_count(self) -> int:
        return 1 if self.covariance_type == "spherical" else self.d

    @property
    def _pairs(self) -> tuple[np.ndarray, np.ndarray]:
        return np.tril_indices(self.d if self.covariance_type == "full" else 0, -1)

    def _overhang(self, centers: Any, xp: Any) -> Any:
        """Return the part of a size that is spent on getting from the centre to the domain.

        Without it, a lone column's size would be tied to its centre along a narrow ridge.
        """
        if self.d > 1:
            return 0.0
        inside = xp.clip(centers, self.bounds[0], self.bounds[1])
        return xp.abs(centers - inside) * self.kernel.variance(1) ** 0.5

    def _sizes(self, mixture: Mixture) -> np.ndarray:
        diagonal = np.diagonal(mixture.whitening, axis1=1, axis2=2)
        return np.sqrt(self.kernel.variance(self.d)) / diagonal - self._overhang(
            mixture.centers, np
        )

    def unpack(self, theta: Any, xp: Any = np) -> tuple[Any, Any, Any]:
        """Return the fields of a `Mixture`; `xp` is ``numpy`` or ``pytensor.tensor``."""
        d, (later, earlier) = self.d, self._pairs
        odds, centers = xp.exp(theta[..., 0]), theta[..., 1 : 1 + d]
        sizes = self.floors + xp.exp(theta[..., self.sizes]) + self._overhang(centers, xp)
        matrix = identity = np.eye(d)
        if len(later):
            place = np.zeros(d * d, dtype=int)
            place[later * d + earlier] = self.sizes.stop + np.arange(len(later))
            slopes = theta[..., place].reshape((*tuple(centers.shape)[:-1], d, d)) * np.tri(d, k=-1)
            matrix = identity - slopes
            if self.conditional:
                drift = (slopes[..., -1, :] * (centers - self.anchors)).sum(axis=-1, keepdims=True)
                centers = centers + drift * identity[-1]
        whitening = matrix * (self.kernel.variance(d) ** 0.5 / sizes)[..., None]
        return odds / odds.sum(axis=-1, keepdims=True), centers, whitening

    def pack(self, fit: Mixture) -> np.ndarray:
        """Return the parameters (K, p) of the fit that the space was built around."""
        later, earlier = self._pairs
        logits = np.log(np.maximum(fit.w, 1e-12))
        sizes = (self._sizes(fit) - self.floors)[:, -self._size_count :]
        slopes = -fit.whitening[:, later, earlier] / fit.whitening[:, later, later]
        return np.column_stack([logits - logits.mean(), fit.centers, np.log(sizes), slopes])

    def natural_units(self, theta: np.ndarray) -> np.ndarray:
        """Return a change in each parameter (K, p) that clearly alters its component."""
        (later, earlier), sizes = self._pairs, self._sizes(Mixture(*self.unpack(theta)))
        ones = np.ones_like(theta)
        ratios = sizes[:, later] / sizes[:, earlier]
        return np.column_stack([ones[:, 0], sizes, ones[:, self.sizes], ratios])

    def prior(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and standard deviations (K, p) of independent Normal priors.

        Each is widened until the fit, `theta`, is within two standard deviations.
        """
        later, coordinates = self._pairs[0], np.arange(self.d)
        # The coordinate that each parameter describes; a logit or a shared size counts as the last.
        owners = [coordinates[-1:], coordinates, coordinates[-self._size_count :], later]
        mean, std = (np.repeat(x, list(map(len, owners))) for x in (_PRIOR_MEANS, _PRIOR_STDS))
        std = np.maximum(std, np.abs(theta - mean).max(axis=0) / 2.0)
        # The likelihood says little of where a component lies in the given columns.
        gates = (np.concatenate(owners) < self.d - 1) & self.conditional
        gate_std = _GATE_STD * self.natural_units(theta)
        return np.where(gates, theta, mean), np.where(gates, gate_std, std)
