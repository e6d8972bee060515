"""Bambi regressions with a `WarpedWendland` likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from pymc_csrbf.distributions.warped import WarpedWendland
from pymc_csrbf.stats import LogScale, as_bounds
from pymc_csrbf.tables import Grid

#: The links of the parameters that can have a formula of their own.
_LINKS = {"mu": "identity", "sigma": "log", "tail": "logit"}


@dataclass(frozen=True)
class _Keywords:
    """Turns the parameters that Bambi knows into `WarpedWendland`'s keywords."""

    lower: float | None
    upper: float | None
    step: float | None
    atoms: tuple[float, ...]

    @property
    def atom_names(self) -> list[str]:
        return [f"atom{i}" for i in range(len(self.atoms))]

    def __call__(self, given: dict[str, Any]) -> dict[str, Any]:
        keywords, atoms, rest = dict(given), {}, 1.0
        for atom, name in zip(self.atoms, self.atom_names, strict=True):
            atoms[atom] = rest * keywords.pop(name)
            rest = rest - atoms[atom]
        return keywords | vars(self) | {"atoms": atoms}

    def on_scale(self, y: np.ndarray) -> np.ndarray:
        """Return the values that are not atoms, on the scale of `mu`."""
        bounds = np.array(as_bounds(self.lower, self.upper))
        is_outside = (y < bounds[0]) | (y > bounds[1])
        if is_outside.any():
            raise ValueError(
                f"The outcome has the value {y[is_outside][0]:g}, which is not from "
                f"lower={self.lower} to upper={self.upper}."
            )
        domain = bounds if self.step is None else Grid(self.step, 0.0, *bounds).domain
        y = y[~np.isin(y, self.atoms)]
        g = LogScale(*domain).forward(y)
        if np.isinf(g).any():
            needed = [*self.atoms, *np.unique(y[np.isinf(g)]).tolist()]
            raise ValueError(
                f"The outcome has values on a bound. Pass atoms={needed} to give them a "
                "probability of their own, or step if the data are counts or rounded."
            )
        if len(np.unique(g)) < 2:
            raise ValueError("The outcome needs at least two different values that are not atoms.")
        return g


@dataclass(frozen=True, eq=False)
class _InUnits(Transform):
    """Samples a coefficient in units that suit its predictor.

    Samplers jitter their starts by one unit. In the data's own units, such as a slope for each
    square foot, that could put rows beyond the reach of any tail.
    """

    unit: Any
    name = "scaled"
    ndim_supp = 0

    def forward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return (value / self.unit).astype(value.dtype)

    def backward(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return (value * self.unit).astype(value.dtype)

    def log_jac_det(self, value: TensorVariable, *inputs: Any) -> TensorVariable:
        return (pt.zeros_like(value) + np.log(self.unit)).astype(value.dtype)


def _scale_terms(scaler: Any, component: Any, middle: float, spread: float) -> None:
    """Give one formula's default priors the scale of a Gaussian outcome with this mean and sd."""
    scaler.parent_component, scaler.priors = component, {}
    scaler.has_intercept = component.intercept_term is not None
    # Without an intercept, the slopes must reach the outcome's level too.
    scaler.response_mean = middle
    scaler.response_std = spread if scaler.has_intercept else np.hypot(middle, spread)
    scaler.scale()
    units = {name: np.squeeze(prior["sigma"]) / 10 for name, prior in scaler.priors.items()}
    if scaler.has_intercept and component.intercept_term.prior.auto_scale:
        units[component.intercept_term.name] = spread
    for name, unit in units.items():
        component.terms[name].prior.update(default_transform=_InUnits(unit))
    # Bambi widens these by the predictors' distance from 0, which for a year is hundreds of sds.
    scaler.priors = {}
    for term in component.group_specific_terms.values():
        if term.prior.auto_scale:
            scaler.scale_group_specific(term)


def bambi_model(
    formula: Any,
    data: pd.DataFrame,
    lower: float | None = None,
    upper: float | None = None,
    step: float | None = None,
    *,
    atoms: Sequence[float] = (),
    **kwargs: Any,
) -> Any:
    """Return a Bambi model with a `WarpedWendland` likelihood and priors scaled to the data.

    The formula gives `mu`, the median on the log or logit scale of the domain. The priors of its
    terms are those that Bambi would give a Gaussian model of the outcome on that scale. `sigma`,
    `skew` and `tail` are fitted too, and each can have a formula of its own.

    Parameters
    ----------
    formula : str or bambi.Formula
    data : DataFrame
    lower, upper, step : float, optional
        As for `WarpedWendland`.
    atoms : sequence of float, optional
        Values that have a probability of their own, such as costs of 0. The parameter ``atom0`` is
        that of the first; ``atom1`` that of the second among the remaining rows; and so on.
    **kwargs
        Passed to `bambi.Model`. Any `priors` replace the default ones.

    Returns
    -------
    bambi.Model
    """
    try:
        import bambi as bmb
    except ImportError as error:
        raise ImportError("bambi_model needs Bambi: pip install bambi") from error

    keywords = _Keywords(lower, upper, step, tuple(map(float, atoms)))
    WarpedWendland.dist(0.0, 1.0, **keywords(dict.fromkeys(keywords.atom_names, 0.0)))
    links = _LINKS | dict.fromkeys(keywords.atom_names, "logit")
    links["skew"] = bmb.Link("arctanh", np.arctanh, np.tanh, pt.tanh)
    likelihood = bmb.Likelihood("WarpedWendland", list(links), parent="mu", dist=WarpedWendland)
    family = bmb.Family("warped_wendland", likelihood, links)
    family.transform_kwargs = family.transform_backend_kwargs = keywords
    sigma = bmb.Prior("HalfStudentT", nu=4, sigma=1)
    family.set_default_priors(
        {
            "sigma": sigma,
            "skew": bmb.Prior("TruncatedNormal", mu=0, sigma=0.35, lower=-1, upper=1),
            "tail": bmb.Prior("Beta", alpha=1.5, beta=8),
            **{name: bmb.Prior("Beta", alpha=1, beta=1) for name in keywords.atom_names},
        }
    )
    model = bmb.Model(formula, data, family=family, **kwargs)
    # Bambi has renamed these two since the last release that runs on PyMC 5.
    is_recent = hasattr(model, "conditional_parameters")
    response = model.response_term if is_recent else model.response_component.term
    components = model.conditional_parameters if is_recent else model.distributional_components
    if response.categorical:
        raise ValueError(f"The outcome {response.name!r} must be numeric.")
    # A censored or truncated outcome has further columns.
    g = keywords.on_scale(np.asarray(response.data, float).reshape(len(response.data), -1)[:, 0])
    if model.auto_scale:
        sigma.update(sigma=g.std())
        # The other formulas' coefficients get an sd of 1, which Bambi takes as 2.5 times 0.4.
        scales = {"mu": (g.mean(), g.std()), "sigma": (np.log(g.std()), 0.4), "tail": (-2.0, 0.4)}
        for name, component in components.items():
            _scale_terms(model.scaler, component, *scales.get(name, (0.0, 0.4)))
    return model
