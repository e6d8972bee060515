"""Posterior draws of a fitted distribution, and their layout in ArviZ's groups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, fields, replace
from typing import Any

import numpy as np
from xarray import Dataset

from pymc_csrbf.kernel import C2, KERNELS, Kernel
from pymc_csrbf.stats import (
    CoveredMixture,
    Inputs,
    Member,
    Mixture,
    Outcome,
    Softmax,
    Warp,
    assemble,
    freeze,
)
from pymc_csrbf.tables import Observations

SAMPLE_DIMS = ("chain", "draw")


@dataclass(frozen=True)
class Draws:
    """Draws of one member's fitted components and of the atoms' logits, and what stays fixed.

    Attributes
    ----------
    mixture : CoveredMixture
        On the member's scales. Its fitted components have leading axes (chain, draw).
    kernel : Kernel
    warps : tuple of Warp
        Each column's scale.
    outcome : Outcome
    inputs : Inputs
    atom_logits : (chain, draw, 1 + F, A) ndarray, optional
        As `Softmax.logits`.
    """

    mixture: CoveredMixture
    kernel: Kernel
    warps: tuple[Warp, ...]
    outcome: Outcome
    inputs: Inputs
    atom_logits: np.ndarray | None = None

    @property
    def is_conditional(self) -> bool:
        """Whether the last column is a target."""
        return bool(self.inputs.columns)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of chains and of draws in each."""
        return self.mixture.fitted.w.shape[:2]

    def density(self, index: tuple[int, ...]) -> Any:
        """Return the distribution of one (chain, draw), in the data's units."""
        outcome, mixture = self.outcome, replace(self.mixture, fitted=self.mixture.fitted[index])
        if outcome.atom_model is not None and self.atom_logits is not None:
            model = outcome.atom_model.with_logits(self.atom_logits[index])
            outcome = replace(outcome, atom_model=model)
        bounds = self.warps[-1].forward(np.array(outcome.domain))
        plain = freeze(mixture.flat(), self.kernel, bounds, self.is_conditional)
        return assemble([Member.with_target_last(1.0, plain, self.warps)], outcome, self.inputs)

    def indices(self, most: int | None = None) -> Iterator[tuple[int, ...]]:
        """Yield every (chain, draw), or at `most` so many, evenly spread."""
        count = self.shape[0] * self.shape[1]
        flat = np.linspace(0, count - 1, min(count, most or count)).round().astype(int)
        return zip(*np.unravel_index(flat, self.shape), strict=True)

    def _variables(self, correlated: bool) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        """Return what is drawn, as named variables with their dimensions."""
        dims, logits = (*SAMPLE_DIMS, "component"), self.atom_logits
        center, chol = self.mixture.fitted.to_public(self.kernel, self.is_conditional)
        result: dict[str, Any] = {"w": (dims, self.mixture.fitted.w)}
        sigma = np.linalg.norm(chol, axis=-1)
        if len(self.warps) == 1:
            radius = sigma[..., 0] / np.sqrt(self.kernel.variance(1))
            result |= {"center": (dims, center[..., 0]), "radius": (dims, radius)}
        else:
            result |= {
                "center": ((*dims, "coordinate"), center),
                "sigma": ((*dims, "coordinate"), sigma),
            }
        if correlated and len(self.warps) > 1:
            unit, (i, j) = chol / sigma[..., None], np.triu_indices(len(self.warps), 1)
            result["corr"] = (*dims, "pair"), (unit @ unit.mT)[..., i, j]
        if logits is None or not logits.size:
            return result
        result["atom_logit"] = (*SAMPLE_DIMS, "atom"), logits[:, :, 0]
        if not self.is_conditional:
            odds = np.exp(logits[:, :, 0])
            result["atom_p"] = (*SAMPLE_DIMS, "atom"), odds / (1 + odds.sum(axis=-1, keepdims=True))
        if logits.shape[2] > 1:
            result["atom_slope"] = (*SAMPLE_DIMS, "atom_feature", "atom"), logits[:, :, 1:]
        return result

    def _constants(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return variables and attributes of ``constant_data``, without those at their defaults."""
        outcome, kernel, mixture = self.outcome, self.kernel, self.mixture
        variables: dict[str, Any] = {
            "bounds": ("end", np.array(outcome.bounds)),
            "conditional": ((), int(self.is_conditional)),
            "fitted_share": ((), mixture.fitted_share),
            "layer_width": ("layer", np.array(mixture.copy_widths)),
            "layer_share": ("layer", np.array(mixture.copy_shares)),
        }
        if not all(warp.is_identity for warp in self.warps):
            table = np.roll(list(map(astuple, self.warps)), int(self.is_conditional), axis=0)
            variables["warp"] = ("coordinate", "warp_parameter"), table
        if outcome.step is not None:
            variables |= {"step": ((), outcome.step), "origin": ((), outcome.origin)}
        if len(mixture.cover):
            center, chol = mixture.cover.to_public(kernel, self.is_conditional)
            variables["cover_w"] = "rung", mixture.cover.w
            variables["cover_center"] = ("rung", "coordinate"), center
            variables["cover_chol"] = ("rung", "coordinate", "axis"), chol
        attrs: dict[str, Any] = {} if kernel == C2 else {"kernel": kernel.name}
        if KERNELS.get(kernel.name) != kernel:
            attrs["kernel_coefficients"] = [kernel.power, *kernel.factor]
        return variables, attrs | ({} if self.inputs.is_plain else {"encodes_inputs": 1})

    def to_groups(
        self, names: Sequence[Any], correlated: bool, fixed: Sequence[str] = ()
    ) -> dict[str, Dataset]:
        """Return the groups ``posterior`` and ``constant_data``.

        What cannot vary goes into the second, because ArviZ gives a constant an R-hat of NaN.
        """
        chains, draws, k = self.mixture.fitted.w.shape
        variables, (constants, attrs) = self._variables(correlated), self._constants()
        for name in [*fixed, *["w"] * (k == 1)]:
            dims, values = variables.pop(name)
            constants[name] = dims[2:], values[0, 0]
        pairs = np.transpose(np.triu_indices(len(names), 1))
        coords = {"chain": range(chains), "draw": range(draws), "component": range(k)} | {
            "coordinate": names,
            "pair": [f"{names[i]} & {names[j]}" for i, j in pairs],
            "end": ["lower", "upper"],
            "warp_parameter": [field.name for field in fields(Warp)],
            "atom": self.outcome.atoms,
        }
        return {
            "posterior": labelled(variables, coords),
            "constant_data": labelled(constants, coords).assign_attrs(attrs),
        }

    @classmethod
    def are_in(cls, groups: Mapping[str, Dataset]) -> bool:
        """Tell whether the groups came from `to_groups`."""
        constants = {*groups.get("constant_data", ())}
        return "posterior" in groups and {"bounds", "conditional"} <= constants

    @classmethod
    def from_groups(cls, groups: Mapping[str, Dataset], like: Any = None) -> "Draws":
        """Undo `to_groups`. What the groups lack, the models of inputs and atoms, `like` has."""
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

        name, conditional = constant.attrs.get("kernel", C2.name), bool(constant["conditional"])
        power, *factor = map(int, constant.attrs.get("kernel_coefficients", [0]))
        kernel = Kernel(name, power, tuple(factor)) if factor else KERNELS[name]
        if "radius" in posterior:
            center = read("center")[..., None]
            sigma = read("radius")[..., None] * np.sqrt(kernel.variance(1))
        else:
            center, sigma = read("center"), read("sigma")
        d = center.shape[-1]
        corr = np.broadcast_to(np.eye(d), (*sigma.shape, d)).copy()
        if "corr" in posterior:
            i, j = np.triu_indices(d, 1)
            corr[..., i, j] = corr[..., j, i] = read("corr")
        chol = sigma[..., None] * np.linalg.cholesky(corr)
        fitted = Mixture.from_public(read("w"), center, chol, kernel, conditional)
        cover = fitted[0, 0, :0]
        if "cover_w" in constant:
            w, center, chol = (constant[f"cover_{name}"].values for name in ("w", "center", "chol"))
            cover = Mixture.from_public(w, center, chol, kernel, conditional)
        share = float(constant.get("fitted_share", 1.0 - cover.w.sum()))
        copies = constant["layer_width"].values, constant["layer_share"].values

        table = np.roll(constant["warp"], -conditional, axis=0) if "warp" in constant else [()] * d
        atoms, logits = tuple(posterior["atom"].values) if "atom" in posterior.coords else (), None
        if atoms:
            slopes = [read("atom_slope")] if "atom_slope" in posterior else []
            logits = np.concatenate([read("atom_logit")[:, :, None], *slopes], axis=2)
        inputs = Inputs.numeric((d - 1) * conditional)
        model = Softmax(len(inputs.columns), np.zeros(len(atoms) + 1)) if atoms else None
        grid: dict = {key: float(constant[key]) for key in ("step", "origin") if key in constant}
        outcome = Outcome(tuple(constant["bounds"].values), atoms=atoms, atom_model=model, **grid)
        if like is not None:
            kind = like.is_conditional, len(like.members[0].warps), like.outcome.atoms
            if kind != (conditional, d, atoms):
                raise ValueError("idata is the posterior of another kind of density than model's.")
            outcome, inputs = like.outcome, like.inputs
        mixture, warps = CoveredMixture(fitted, cover, share, *copies), (Warp(*x) for x in table)
        return cls(mixture, kernel, tuple(warps), outcome, inputs, logits)


def labelled(variables: Mapping[str, Any], coords: Mapping[str, Any]) -> Dataset:
    """Return a dataset with those of the coordinates that its variables use."""
    dataset = Dataset(variables)
    return dataset.assign_coords({dim: list(coords[dim]) for dim in coords if dim in dataset.dims})


def observations_in(groups: Mapping[str, Dataset]) -> Observations:
    """Return the rows that an estimator's posterior was given."""
    if "observed_data" not in groups:
        raise ValueError("This idata holds no observed data: pass the rows as X (and y).")
    constant = {name: one.values for name, one in groups["constant_data"].data_vars.items()}
    (values,) = groups["observed_data"].data_vars.values()
    rows = np.column_stack([constant.get("given", np.empty((len(values), 0))), values])
    observed = Observations.of(rows, censoring=constant.get("censoring"))
    return replace(observed, ends=constant.get("interval", observed.ends))
