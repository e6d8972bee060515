"""An additive index, which stands for many inputs in a few coordinates."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Index:
    """Replaces features by the ramps of them that are `kept`, followed by a sum of all the ramps.

    Parameters
    ----------
    ramps : (F, 3) array_like
        ``(feature, low, high)``: that feature, clipped. So predictions level off beyond the data.
    kept : (k,) array_like of int
        Positions among the ramps.
    slopes : (F,) array_like
    intercept : float
    exposure : int, optional
        The feature that is the log of an exposure. The sum is then the log of a rate, and the
        index is that rate times the exposure.
    """

    ramps: Any
    kept: Any
    slopes: Any
    intercept: float
    exposure: int | None = None

    def __post_init__(self) -> None:
        arrays = np.array(self.kept, int), np.reshape(self.ramps, (-1, 3)), np.ravel(self.slopes)
        vars(self).update(zip(("kept", "ramps", "slopes"), arrays, strict=True))
        numbers = np.r_[self.ramps.ravel(), self.slopes, self.intercept]
        if len(self.ramps) != len(self.slopes) or not np.isfinite(numbers).all():
            raise ValueError("An index needs finite numbers, and a slope for each ramp.")
        if not np.isin(self.kept, range(len(self.ramps))).all():
            raise ValueError("An index can keep only the ramps that it has.")

    @property
    def parameters(self) -> dict[str, Any]:
        """Keywords that rebuild this index exactly."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def reads(self) -> np.ndarray:
        """The positions of the features that it uses."""
        return np.r_[self.ramps[:, 0], self.exposure or 0].astype(int)

    def basis(self, features: Any, xp: Any = np) -> Any:
        """Return the ramps' values (..., F) at `features` (..., q)."""
        return xp.clip(features[..., self.ramps[:, 0].astype(int)], *self.ramps.T[1:])

    def __call__(self, features: Any, xp: Any = np, change: Any = 0.0) -> Any:
        """Return the new features (..., k + 1), with any `change` (...) added to the sum."""
        basis = self.basis(features, xp)
        index = (basis * self.slopes).sum(axis=-1) + self.intercept + change
        if self.exposure is not None:
            index = xp.exp(index + features[..., self.exposure])
        return xp.concatenate([basis[..., self.kept], index[..., None]], axis=-1)
