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
#: A prior on `mu` is this many times as wide as the outcome, as in Bambi's Gaussian models.
_WIDTH = 2.5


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


def _spreads(predictors: Any) -> np.ndarray:
    """Return each column's standard deviation, or 1 for a constant one."""
    spreads = np.squeeze(np.std(np.asarray(predictors, float), axis=0))
    return np.where(spreads > 0, spreads, 1.0)


def _scale_terms(component: Any, middle: float, width: float, is_centered: bool) -> None:
    """Let each default prior move a formula's value by about `width`, around `middle`."""
    intercept, drift = component.intercept_term, 0.0
    if intercept is None:
        width = np.hypot(width, _WIDTH * middle)  # The slopes must reach the outcome's level too.
    for term in component.common_terms.values():
        sigma = width / _spreads(term.data)
        drift += 0.0 if is_centered else np.sum((sigma * np.mean(term.data, axis=0)) ** 2)
        if term.prior.auto_scale:
            term.prior.update(sigma=sigma, default_transform=_InUnits(sigma / 10))
    if intercept is not None and intercept.prior.auto_scale:
        sigma = float(np.sqrt(width**2 + drift))
        intercept.prior.update(mu=middle, sigma=sigma, default_transform=_InUnits(width / 10))
    for term in component.group_specific_terms.values():
        if term.prior.auto_scale:
            term.prior.args["sigma"].update(sigma=width / _spreads(term.predictor))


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
    terms suit the spreads of the predictors, and of the outcome on that scale. `sigma`,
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
        raise ImportError("bambi_model needs Bambi: pip install 'pymc-csrbf[bambi]'") from error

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
        middles = {"mu": g.mean(), "sigma": np.log(g.std()), "tail": -2.0}
        for name, component in components.items():
            width = _WIDTH * g.std() if name == "mu" else 1.0
            _scale_terms(component, middles.get(name, 0.0), width, model.center_predictors)
    return model
