"""Components as the package holds them inside, and the parts into which a fit divides them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_csrbf.kernel import Kernel
from pymc_csrbf.stats.components import invert_lower, reordered_cholesky


@dataclass(frozen=True)
class Mixture:
    """K components, over any leading axes. A conditional's target is the last coordinate.

    Users see the target first, and covariances; `from_public` and `to_public` convert.

    Attributes
    ----------
    w : (..., K) ndarray
        Shares, as the PyMC nodes take them: of the truncated components in one dimension, and
        of the untruncated joint distribution otherwise. Part of a mixture sums to less than 1.
    centers : (..., K, d) ndarray
    whitening : (..., K, d, d) ndarray
        Lower triangular; ``epsilon * I`` for a round component.
    """

    w: Any
    centers: Any
    whitening: Any

    @classmethod
    def round(cls, w: np.ndarray, centers: np.ndarray, epsilon: np.ndarray) -> "Mixture":
        """Build round components from their inverse radii (K,)."""
        return cls(w, centers, epsilon[:, None, None] * np.eye(centers.shape[1]))

    @classmethod
    def join(cls, parts: Sequence["Mixture"], xp: Any = np) -> "Mixture":
        """Put several parts one after the other, with their shares as they are."""
        fields = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(xp.concatenate, fields))

    @classmethod
    def from_public(
        cls, w: np.ndarray, center: np.ndarray, chol: np.ndarray, kernel: Kernel, conditional: bool
    ) -> "Mixture":
        """Undo `to_public`."""
        order = np.roll(np.arange(center.shape[-1]), -int(conditional))
        whitening = invert_lower(reordered_cholesky(chol, order))
        return cls(w, center[..., order], np.sqrt(kernel.variance(len(order))) * whitening)

    def to_public(self, kernel: Kernel, conditional: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres and the covariances' Cholesky factors, with any target first."""
        order = np.roll(np.arange(self.centers.shape[-1]), int(conditional))
        chol = np.sqrt(kernel.variance(len(order))) * invert_lower(self.whitening)
        return self.centers[..., order], reordered_cholesky(chol, order)

    def __len__(self) -> int:
        return len(self.w)

    def __getitem__(self, index: Any) -> "Mixture":
        return Mixture(self.w[index], self.centers[index], self.whitening[index])

    def reweighted(self, factor: Any) -> "Mixture":
        """Return the same components with their shares multiplied by `factor`."""
        return Mixture(self.w * factor, self.centers, self.whitening)

    def standardised(self, shift: np.ndarray, scale: np.ndarray) -> "Mixture":
        """Return the distribution of ``(x - shift) / scale``."""
        return Mixture(self.w, (self.centers - shift) / scale, self.whitening * scale)

    def unstandardised(self, shift: np.ndarray, scale: np.ndarray) -> "Mixture":
        """Undo `standardised`."""
        return Mixture(self.w, shift + scale * self.centers, self.whitening / scale)


@dataclass(frozen=True)
class CoveredMixture:
    """Fitted components, each standing for L concentric copies, beside a cover.

    Attributes
    ----------
    fitted : Mixture
        Its shares sum to 1.
    cover : Mixture
        Its shares sum to its part of the whole. It may be empty.
    fitted_share : float
        The rest of the whole. Beside a conditional's cover it may be far below rounding.
    copy_widths, copy_shares : (L,) ndarray
        The copies' relative sizes, starting at 1, and their parts of a component's share.
    """

    fitted: Mixture
    cover: Mixture
    fitted_share: Any
    copy_widths: Any = (1.0,)
    copy_shares: Any = (1.0,)

    def flat(self, xp: Any = np) -> Mixture:
        """Return every copy and the cover as components of one mixture, for arrays or tensors."""
        fitted = self.fitted
        copies = [
            Mixture(
                fitted.w * (share * self.fitted_share), fitted.centers, fitted.whitening / width
            )
            for width, share in zip(self.copy_widths, self.copy_shares, strict=True)
        ]
        return Mixture.join([*copies, self.cover], xp)


@dataclass(frozen=True)
class Structure:
    """What the components of a plain mixture are, in order: fitted ones, wider copies, the cover.

    Attributes
    ----------
    sizes : tuple of int
        The number of fitted components of each candidate that the mixture averages.
    n_copies : int
        How many components each fitted one stands for, itself included. The wider copies come by
        candidate, then by width.
    n_cover : int
    best : int
        The candidate that a posterior is drawn for. Together the candidates describe the same
        rows several times over, so their components would not be identified.
    best_weight : float
        Its weight in the average.
    """

    sizes: tuple[int, ...]
    n_copies: int = 1
    n_cover: int = 0
    best: int = 0
    best_weight: float = 1.0

    @property
    def n_fitted(self) -> int:
        """The number of fitted components."""
        return sum(self.sizes)

    @property
    def owners(self) -> np.ndarray:
        """The fitted component that each component is, or is a copy of; -1 in the cover."""
        fitted = np.split(np.arange(self.n_fitted), np.cumsum(self.sizes)[:-1])
        wider = [np.tile(own, self.n_copies - 1) for own in fitted]
        return np.concatenate([*fitted, *wider, np.full(self.n_cover, -1)])

    def best_of(self, mixture: Mixture) -> CoveredMixture:
        """Return the best candidate among the components of `mixture`."""
        first, owners = sum(self.sizes[: self.best]), self.owners
        fitted, cover = mixture[first : first + self.sizes[self.best]], mixture[owners < 0]
        # The copies are alike for every component, and keep most digits in the heaviest.
        copies = mixture[owners == first + np.argmax(fitted.w)]
        widths = copies.whitening[0, -1, -1] / copies.whitening[:, -1, -1]
        shares = copies.w / copies.w.sum()
        own = fitted.w.sum() / shares[0] / self.best_weight
        whole = own + cover.w.sum()
        parts = fitted.reweighted(1 / fitted.w.sum()), cover.reweighted(1 / whole)
        return CoveredMixture(*parts, own / whole, widths, shares)
