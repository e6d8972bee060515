"""What stays fixed around a posterior's components: the kernel, the scales and the kinds."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields, replace
from typing import Any

import numpy as np
from xarray import Dataset

from pymc_csrbf.kernel import C2, KERNELS, Kernel
from pymc_csrbf.stats import (
    Conditional,
    FittedConditional,
    FittedJoint,
    FittedUnivariate,
    Inputs,
    Joint,
    Member,
    Outcome,
    Softmax,
    Univariate,
    Warp,
)

WARP_PARAMETERS = [field.name for field in fields(Warp)]


@dataclass(frozen=True)
class Setting:
    """All that turns components on some scales into a density in the data's units.

    Attributes
    ----------
    conditional : bool
    kernel : Kernel
    warps : tuple of Warp
        A target's comes first.
    outcome : Outcome
    inputs : Inputs or None
    """

    conditional: bool
    kernel: Kernel
    warps: tuple[Warp, ...]
    outcome: Outcome
    inputs: Inputs | None = None

    @classmethod
    def of(cls, density: Any, first: Member) -> "Setting":
        """Return the setting of a density's `first` member."""
        bounds = getattr(density, "lower", -np.inf), getattr(density, "upper", np.inf)
        return cls(
            isinstance(first.density, Conditional),
            first.density.kernel,
            first.warps,
            getattr(density, "outcome", Outcome(bounds)),
            getattr(density, "inputs", None),
        )

    @property
    def domain(self) -> tuple[float, float]:
        """The first coordinate's domain, on its scale."""
        lower, upper = self.warps[0].forward(np.array(self.outcome.domain))
        return float(lower), float(upper)

    @property
    def is_warped(self) -> bool:
        """Whether any coordinate is not in the data's units."""
        return not all(warp.is_identity for warp in self.warps)

    @property
    def atom_logits(self) -> np.ndarray:
        """The fit's intercepts and coefficients (1 + F, A) of each atom against no atom."""
        model = self.outcome.atom_model
        table = (
            np.zeros((1, 1)) if model is None else np.vstack([model.intercepts, model.coefficients])
        )
        return table[:, 1:] - table[:, :1]

    def plain(self, w: np.ndarray, center: np.ndarray, chol: np.ndarray) -> Any:
        """Return the mixture of some components, on their scales."""
        shape: dict[str, Any] = {"w": w, "kernel": self.kernel}
        if center.shape[1] > 1 and not self.conditional:
            return Joint(center, chol=chol, **shape)
        shape["lower"], shape["upper"] = self.domain
        if self.conditional:
            return Conditional(center, chol=chol, **shape)
        return Univariate(center[:, 0], sigma=chol[:, 0, 0], **shape)

    def density(self, plain: Any, atom_logits: np.ndarray | None = None) -> Any:
        """Return such a mixture in the data's units, with these logits in place of the fit's."""
        outcome, members = self.outcome, [Member(1.0, plain, self.warps)]
        if outcome.is_continuous and self.inputs is None and not self.is_warped:
            return plain
        if outcome.atom_model is not None and atom_logits is not None:
            table = np.pad(atom_logits, [(0, 0), (1, 0)])
            model = replace(outcome.atom_model, intercepts=table[0], coefficients=table[1:])
            outcome = replace(outcome, atom_model=model)
        if self.conditional:
            return FittedConditional(members, outcome, self.inputs)
        return (
            FittedJoint(members) if isinstance(plain, Joint) else FittedUnivariate(members, outcome)
        )

    def features(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return encoded `rows` (n, p), with any target last, as points on the scales.

        The points (m, d) have a target last too. They come with their owners and weights (m,),
        since a conditional's row with holes becomes several.
        """
        points, owner, weight = rows, np.arange(len(rows)), np.ones(len(rows))
        if self.inputs is not None:
            given, owner, weight = self.inputs.complete(rows[:, :-1])
            points = np.column_stack([given, rows[owner, -1]])
        warps = self.warps[1:] + self.warps[:1] if self.conditional else self.warps
        return (
            np.column_stack([w.forward(x) for w, x in zip(warps, points.T, strict=True)]),
            owner,
            weight,
        )

    def constants(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return variables and attributes of ``constant_data``, without those at their defaults."""
        outcome, kernel = self.outcome, self.kernel
        variables: dict[str, Any] = {
            "bounds": ("end", np.array(outcome.bounds)),
            "conditional": ((), int(self.conditional)),
        }
        if self.is_warped:
            variables["warp"] = ("coordinate", "warp_parameter"), list(map(astuple, self.warps))
        if outcome.step is not None:
            variables |= {"step": ((), outcome.step), "origin": ((), outcome.origin)}
        attrs: dict[str, Any] = {} if kernel == C2 else {"kernel": kernel.name}
        if KERNELS.get(kernel.name) != kernel:
            attrs["kernel_coefficients"] = [kernel.power, *kernel.factor]
        if self.inputs is not None and not self.inputs.is_plain:
            attrs["encodes_inputs"] = 1
        return variables, attrs

    @classmethod
    def from_groups(cls, groups: Mapping[str, Dataset], d: int, like: Any = None) -> "Setting":
        """Undo `constants`. What they lack, the models of the inputs and the atoms, `like` has."""
        constant, posterior = groups["constant_data"], groups["posterior"]
        name = constant.attrs.get("kernel", C2.name)
        power, *factor = map(int, constant.attrs.get("kernel_coefficients", [0]))
        warps: Any = constant["warp"].values if "warp" in constant else [()] * d
        grid = {key: float(constant[key]) for key in ("step", "origin") if key in constant}
        atoms = tuple(posterior["atom"].values) if "atom" in posterior.coords else ()
        model = getattr(getattr(like, "outcome", None), "atom_model", None)
        if like is None and atoms:
            model = Softmax(0, np.zeros(len(atoms) + 1))
        return cls(
            bool(constant["conditional"]),
            Kernel(name, power, tuple(factor)) if factor else KERNELS[name],
            tuple(Warp(*warp) for warp in warps),
            Outcome(tuple(constant["bounds"].values), atoms=atoms, atom_model=model, **grid),
            getattr(like, "inputs", None),
        )
