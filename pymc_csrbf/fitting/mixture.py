"""A mixture in standardised units, as the fitting methods pass it around."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Mixture:
    """K components in standardised units. A conditional's target is the last coordinate.

    Attributes
    ----------
    w : (K,) ndarray
        Shares, as the PyMC nodes take them: of the truncated components in one dimension, and
        of the untruncated joint distribution otherwise. Part of a mixture sums to less than 1.
    centers : (K, d) ndarray
    whitening : (K, d, d) ndarray
        Lower triangular; ``epsilon * I`` for a round component.
    """

    w: np.ndarray
    centers: np.ndarray
    whitening: np.ndarray

    @classmethod
    def round(cls, w: np.ndarray, centers: np.ndarray, epsilon: np.ndarray) -> "Mixture":
        """Build round components from their inverse radii (K,)."""
        return cls(w, centers, epsilon[:, None, None] * np.eye(centers.shape[1]))

    @classmethod
    def join(cls, parts: Sequence["Mixture"]) -> "Mixture":
        """Put several parts one after the other, with their shares as they are."""
        return cls(
            np.concatenate([part.w for part in parts]),
            np.concatenate([part.centers for part in parts]),
            np.concatenate([part.whitening for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.w)

    def __getitem__(self, index: slice | np.ndarray) -> "Mixture":
        return Mixture(self.w[index], self.centers[index], self.whitening[index])

    def scaled(self, factor: float | np.ndarray) -> "Mixture":
        """Return the same components with their shares multiplied by `factor`."""
        return Mixture(self.w * factor, self.centers, self.whitening)
