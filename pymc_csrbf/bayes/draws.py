"""Posterior draws of a mixture, and their layout in ArviZ's groups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from xarray import Dataset

from pymc_csrbf.bayes.setting import WARP_PARAMETERS, Setting
from pymc_csrbf.kernel import Kernel
from pymc_csrbf.stats import Conditional, Joint, Univariate

SAMPLE_DIMS = ("chain", "draw")


@dataclass(frozen=True)
class Parts:
    """Components on their scales, over any leading axes. A target is coordinate 0.

    Attributes
    ----------
    w : (..., K) ndarray
    center : (..., K, d) ndarray
    chol : (..., K, d, d) ndarray
        Cholesky factors of the untruncated covariances.
    """

    w: np.ndarray
    center: np.ndarray
    chol: np.ndarray

    @classmethod
    def of(cls, density: Univariate | Joint | Conditional) -> "Parts":
        """Return the components of a frozen distribution."""
        if isinstance(density, Univariate):
            sigma = np.sqrt(density.kernel.variance(1)) / density.epsilon
            return cls(density.w, density.center[:, None], sigma[:, None, None])
        return cls(density.w, density.center, density.chol)

    def __getitem__(self, index: Any) -> "Parts":
        return Parts(self.w[index], self.center[index], self.chol[index])

    def reordered(self, order: Any) -> "Parts":
        """Return the same components with their coordinates in another order."""
        # QR avoids forming the covariance, which would square its condition number.
        upper = np.linalg.qr(self.chol[..., order, :].mT, mode="r")
        signs = np.sign(np.diagonal(upper, axis1=-2, axis2=-1))
        return Parts(self.w, self.center[..., order], np.tril((upper * signs[..., None]).mT))


@dataclass(frozen=True)
class Units:
    """The map between the columns' scales and standardised units, in which a target comes last.

    Attributes
    ----------
    shift, scale : (d,) ndarray
        In the standardised order.
    conditional : bool
    kernel : Kernel
    """

    shift: np.ndarray
    scale: np.ndarray
    conditional: bool
    kernel: Kernel

    def restore(self, w: np.ndarray, centers: np.ndarray, whitening: np.ndarray) -> Parts:
        """Convert the fields of a `Mixture`, which may have leading axes."""
        d = len(self.shift)
        chol = np.sqrt(self.kernel.variance(d)) * np.tril(np.linalg.inv(whitening.mT).mT)
        parts = Parts(w, self.shift + self.scale * centers, self.scale[:, None] * chol)
        return parts.reordered(np.roll(np.arange(d), 1)) if self.conditional else parts

    def standardise(self, parts: Parts) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the fields of a `Mixture`."""
        d = len(self.shift)
        parts = parts.reordered(np.roll(np.arange(d), -1)) if self.conditional else parts
        inverse = np.tril(np.linalg.inv((parts.chol / self.scale[:, None]).mT).mT)
        return (
            parts.w,
            (parts.center - self.shift) / self.scale,
            np.sqrt(self.kernel.variance(d)) * inverse,
        )


@dataclass(frozen=True)
class Draws:
    """Draws of the fitted components, with all that stays fixed around them.

    Attributes
    ----------
    fitted : Parts
        With leading axes (chain, draw). The shares sum to 1.
    cover : Parts
        Its shares sum to its part of the whole mixture. It may be empty.
    setting : Setting
    fitted_share : float
        The rest of the mixture. Beside a conditional's cover it may be far below rounding.
    layers : (2, L) ndarray
        Each fitted component stands for L concentric copies, itself and then its halos. These
        are their widths beside its own, and their parts of its share.
    atom_logits : (chain, draw, 1 + F, A) ndarray, optional
        As `Setting.atom_logits`.
    """

    fitted: Parts
    cover: Parts
    setting: Setting
    fitted_share: float
    layers: np.ndarray = field(default_factory=lambda: np.ones((2, 1)))
    atom_logits: np.ndarray | None = None

    def density(self, index: tuple[int, ...]) -> Any:
        """Return the distribution of one (chain, draw), in the data's units."""
        fitted, cover, (widths, shares) = self.fitted[index], self.cover, self.layers
        w = np.concatenate([*np.outer(shares * self.fitted_share, fitted.w), cover.w])
        center = np.concatenate([*(fitted.center for _ in widths), cover.center])
        chol = np.concatenate([*(fitted.chol * width for width in widths), cover.chol])
        logits = None if self.atom_logits is None else self.atom_logits[index]
        return self.setting.density(self.setting.plain(w, center, chol), logits)

    def indices(self, most: int | None = None) -> Iterator[tuple[int, ...]]:
        """Yield every (chain, draw), or at `most` so many, evenly spread."""
        shape = self.fitted.w.shape[:2]
        count = shape[0] * shape[1]
        flat = np.linspace(0, count - 1, min(count, most or count)).round().astype(int)
        return zip(*np.unravel_index(flat, shape), strict=True)

    def variables(self, correlated: bool) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Return the fitted components as named variables with their dimensions."""
        fitted, dims = self.fitted, (*SAMPLE_DIMS, "component")
        sigma = np.linalg.norm(fitted.chol, axis=-1)
        result = {"w": (dims, fitted.w)}
        if sigma.shape[-1] == 1:
            radius = sigma[..., 0] / np.sqrt(self.setting.kernel.variance(1))
            return {**result, "center": (dims, fitted.center[..., 0]), "radius": (dims, radius)}
        wide = (*dims, "coordinate")
        if not correlated:
            return {**result, "center": (wide, fitted.center), "sigma": (wide, sigma)}
        unit, (i, j) = fitted.chol / sigma[..., None], np.triu_indices(sigma.shape[-1], 1)
        return {**self.variables(False), "corr": ((*dims, "pair"), (unit @ unit.mT)[..., i, j])}

    def _atom_variables(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        logits = self.atom_logits
        if logits is None or not logits.size:
            return {}
        result: dict[str, Any] = {"atom_logit": ((*SAMPLE_DIMS, "atom"), logits[:, :, 0])}
        if not self.setting.conditional:
            odds = np.exp(logits[:, :, 0])
            result["atom_p"] = (*SAMPLE_DIMS, "atom"), odds / (1 + odds.sum(axis=-1, keepdims=True))
        if logits.shape[2] > 1:
            result["atom_slope"] = (*SAMPLE_DIMS, "atom_feature", "atom"), logits[:, :, 1:]
        return result

    def to_groups(
        self, names: Sequence[Any], correlated: bool, fixed: Sequence[str] = ()
    ) -> dict[str, Dataset]:
        """Return the groups ``posterior`` and ``constant_data``.

        What cannot vary goes into the second, because ArviZ gives a constant an R-hat of NaN.
        """
        chains, draws, k = self.fitted.w.shape
        variables = self.variables(correlated) | self._atom_variables()
        pairs = [
            f"{names[i]} & {names[j]}" for i, j in np.transpose(np.triu_indices(len(names), 1))
        ]
        labels = {"chain": range(chains), "draw": range(draws), "component": range(k)}
        constant: dict[str, Any] = {
            name: (variables[name][0][2:], variables.pop(name)[1][0, 0])
            for name in [*fixed, *["w"] * (k == 1)]
        }
        surroundings, attrs = self.setting.constants()
        constant |= surroundings | {"fitted_share": ((), self.fitted_share)}
        constant["layer_width"], constant["layer_share"] = (("layer", row) for row in self.layers)
        if len(self.cover.w):
            constant["cover_w"] = ("rung", self.cover.w)
            constant["cover_center"] = (("rung", "coordinate"), self.cover.center)
            constant["cover_chol"] = (("rung", "coordinate", "axis"), self.cover.chol)
        coords = {**labels, "coordinate": names, "pair": pairs, "end": ["lower", "upper"]}
        coords |= {"warp_parameter": WARP_PARAMETERS, "atom": self.setting.outcome.atoms}
        return {
            "posterior": labelled(variables, coords),
            "constant_data": labelled(constant, coords).assign_attrs(attrs),
        }

    @classmethod
    def are_in(cls, groups: Mapping[str, Dataset]) -> bool:
        """Tell whether the groups came from `to_groups`."""
        return "posterior" in groups and {"bounds", "conditional"} <= {
            *groups.get("constant_data", ())
        }

    @classmethod
    def from_groups(cls, groups: Mapping[str, Dataset], like: Any = None) -> "Draws":
        """Undo `to_groups`. The `density` of a conditional with kinds needs the fit's, `like`."""
        if not cls.are_in(groups):
            raise ValueError("idata must come from an estimator: sample_posterior, or idata_.")
        posterior, constant = (
            groups["posterior"].transpose(*SAMPLE_DIMS, ...),
            groups["constant_data"],
        )
        shape = tuple(posterior.sizes[dim] for dim in SAMPLE_DIMS)

        def read(name: str) -> np.ndarray:
            if name in posterior:
                return posterior[name].values
            return np.broadcast_to(constant[name].values, shape + constant[name].shape)

        d = 1 if "radius" in posterior else posterior.sizes["coordinate"]
        setting = Setting.from_groups(groups, d, like)
        if d == 1:
            center, sigma = (
                read("center")[..., None],
                read("radius")[..., None] * np.sqrt(setting.kernel.variance(1)),
            )
        else:
            center, sigma = read("center"), read("sigma")
        corr = np.broadcast_to(np.eye(d), (*sigma.shape, d)).copy()
        if "corr" in posterior:
            i, j = np.triu_indices(d, 1)
            corr[..., i, j] = corr[..., j, i] = read("corr")
        fitted = Parts(read("w"), center, sigma[..., None] * np.linalg.cholesky(corr))
        cover = fitted[0, 0, :0]
        if "cover_w" in constant:
            cover = Parts(*(constant[f"cover_{name}"].values for name in ("w", "center", "chol")))
        layers = np.array([constant["layer_width"], constant["layer_share"]])
        share, logits = float(constant.get("fitted_share", 1.0 - cover.w.sum())), None
        if "atom_logit" in posterior:
            slopes = [read("atom_slope")] if "atom_slope" in posterior else []
            logits = np.concatenate([read("atom_logit")[:, :, None], *slopes], axis=2)
        return cls(fitted, cover, setting, share, layers, logits)


def labelled(variables: Mapping[str, Any], coords: Mapping[str, Any]) -> Dataset:
    """Return a dataset with those of the coordinates that its variables use."""
    dataset = Dataset(variables)
    return dataset.assign_coords({dim: list(coords[dim]) for dim in coords if dim in dataset.dims})
