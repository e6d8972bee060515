"""What the two estimators share: their settings, the fit, and the information criteria."""

from dataclasses import replace
from inspect import signature
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils._param_validation import Interval, StrOptions
from sklearn.utils.validation import check_is_fitted, validate_data

from pymc_csrbf import bayes
from pymc_csrbf._limits import require_within
from pymc_csrbf._seeds import as_generator, stream_for
from pymc_csrbf._threads import threads
from pymc_csrbf.estimators.reader import Reader
from pymc_csrbf.fitting import CRITERIA, Lbfgs, Sgd, criterion_value, fit_table
from pymc_csrbf.kernel import KERNELS, Kernel
from pymc_csrbf.stats import Inputs, RandomState, Structure, guess_structure
from pymc_csrbf.tables import (
    Partitioned,
    Pieces,
    Source,
    Table,
    as_target,
    new_table,
    weighted_total,
)

_COUNT = Interval(Integral, 1, None, closed="left")
_NON_NEGATIVE = Interval(Real, 0, None, closed="left")


class BaseWendlandDensity(BaseEstimator):
    """The settings and the fit of `WendlandDensity` and `ConditionalWendlandDensity`."""

    _conditional: ClassVar[bool]
    _parameter_constraints: ClassVar[dict[str, Any]] = {
        "bounds": "no_validation",
        "atoms": "no_validation",
        "step": "no_validation",
        "categorical": "no_validation",
        "missing": [StrOptions({"error", "marginalize"})],
        "unseen": [StrOptions({"error", "average"})],
        "method": [StrOptions({"lbfgs", "sgd", "advi"})],
        "n_components": [StrOptions({"auto"}), _COUNT],
        "max_components": [_COUNT],
        "criterion": [StrOptions(set(CRITERIA))],
        "covariance_type": [StrOptions({"auto", "spherical", "diag", "full"})],
        "kernel": [StrOptions({"auto", *KERNELS}), Kernel],
        "warp": [StrOptions({"auto"}), None],
        "cover": ["boolean"],
        "ensemble": ["boolean"],
        "n_init": [_COUNT],
        "n_epochs": [_COUNT],
        "batch_size": [_COUNT],
        "learning_rate": [Interval(Real, 0, None, closed="neither")],
        "min_learning_rate": [_NON_NEGATIVE],
        "regularization": [StrOptions({"auto"}), _NON_NEGATIVE],
        "advi_steps": [_COUNT],
        "advi_draws": [_COUNT],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
        "random_state": ["random_state", np.random.Generator],
    }

    def __init__(
        self,
        *,
        bounds: tuple[float | None, float | None] | None = None,
        atoms: Any = None,
        step: float | None = None,
        missing: str = "error",
        method: str = "lbfgs",
        n_components: int | str = "auto",
        max_components: int = 30,
        criterion: str = "bic",
        covariance_type: str = "auto",
        kernel: str = "C2",
        warp: str | None = None,
        cover: bool = True,
        ensemble: bool = False,
        n_init: int = 1,
        n_epochs: int = 250,
        batch_size: int = 64,
        learning_rate: float = 1.0,
        min_learning_rate: float = 1e-5,
        regularization: float | str = "auto",
        advi_steps: int = 3000,
        advi_draws: int = 1000,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: RandomState = None,
    ) -> None:
        self.bounds = bounds
        self.atoms = atoms
        self.step = step
        self.missing = missing
        self.method = method
        self.n_components = n_components
        self.max_components = max_components
        self.criterion = criterion
        self.covariance_type = covariance_type
        self.kernel = kernel
        self.warp = warp
        self.cover = cover
        self.ensemble = ensemble
        self.n_init = n_init
        self.n_epochs = n_epochs
        self.batch_size = batch_size
        self.learning_rate = learning_rate
        self.min_learning_rate = min_learning_rate
        self.regularization = regularization
        self.advi_steps = advi_steps
        self.advi_draws = advi_draws
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give a pickle from an earlier release the settings that it lacks."""
        settings = signature(type(self).__init__).parameters.values()
        defaults = {one.name: one.default for one in settings if one.default is not one.empty}
        super().__setstate__(defaults | state)
        if "density_" in state:
            self._upgrade()

    def _upgrade(self) -> None:
        """Give the density of an earlier release's pickle what that did not record."""
        weight, first, _ = self.density_.members[0]
        if first.structure == Structure((len(first.center),)):
            known = self.n_components_, vars(self), self.selection_, weight
            first.structure = guess_structure(first.center, *known)
        self._name_columns()

    def _name_columns(self) -> None:
        """Give the density the columns' names, if an earlier release kept them only here."""
        density, names = self.density_, self._names
        if names and density.is_conditional and density.is_plain and not density.inputs.named:
            density.given_names = names
        if names and density.is_joint and not density.modelled.columns:
            density.modelled = Inputs.numeric(len(names), names)

    @property
    def _names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "density_")

    @property
    def kernel_(self) -> str:
        """The name of the fitted kernel; of the best member's, if they differ."""
        return self.density_.members[0].density.kernel.name

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "marginalize"
        return tags

    def _fit(self, X: Any, y: Any, whole: Pieces | None = None, **by_row: Any) -> None:
        """Fit to rows and the arguments that describe them. They may be a sample of a `whole`."""
        self._validate_params()
        if self.method != "lbfgs" and self.covariance_type not in ("auto", "spherical"):
            raise ValueError(
                f"covariance_type={self.covariance_type!r} needs method='lbfgs'; "
                f"method={self.method!r} fits round components."
            )
        if self.n_components != "auto":
            require_within("components", int(self.n_components), "n_components")
        settings, has_exposure = self.get_params(), by_row.get("exposure") is not None
        reader = Reader(type(self).__name__, self._conditional, settings)
        table, header = reader.read(X, y, by_row)
        table = replace(table, whole=whole) if whole else table
        self._require_method_for(table, has_exposure)
        named = isinstance(header, pd.DataFrame)
        method = bayes.Advi if self.method == "advi" else {"lbfgs": Lbfgs, "sgd": Sgd}[self.method]
        settings |= {"method": method, "has_exposure": has_exposure}
        with threads(self.n_jobs, len(table.X)):
            density, fit = fit_table(table, settings, as_generator(self.random_state), named)

        # Only now is an earlier fit replaced, so that a failed one leaves it whole.
        validate_data(self, header, skip_check_array=True)
        for name in [name for name in vars(self) if name.endswith("_") and name[0] != "_"]:
            if not name.endswith("_in_"):
                delattr(self, name)
        self.density_: Any = density
        self.n_components_, self.covariance_type_ = fit.n_components, fit.covariance_type
        self.n_parameters_, self.selection_ = fit.n_parameters, fit.selection
        self.shift_, self.scale_ = fit.shift, fit.scale
        for name, value in fit.attributes.items():
            setattr(self, name, value)

    def _require_method_for(self, table: Table, has_exposure: bool) -> None:
        """Refuse the kinds of column that the paper's two methods do not fit."""
        coded = [kind.label for kind in table.kinds if kind.categories is not None]
        used = {
            "atoms": self.atoms is not None,
            "step": self.step is not None,
            "event, interval_end or censoring": table.ends is not None,
            "entry": table.entry is not None,
            "exposure": has_exposure,
            'missing="marginalize"': self.missing == "marginalize",
            f"A categorical input ({', '.join(coded)})": bool(coded),
        }
        for name in (name for name in used if used[name] and self.method != "lbfgs"):
            raise ValueError(
                f"{name} needs method='lbfgs'; method={self.method!r} fits plain numeric columns."
            )

    def _partitioned(self, X: Any, **by_row: Any) -> Partitioned | None:
        check_is_fitted(self)
        return Partitioned.of(X, **by_row)

    def _source(self, X: Any) -> Source:
        check_is_fitted(self)
        names = self._names or range(self.n_features_in_)
        return Source.of(X, flat_is_column=self.n_features_in_ == 1, names=names)

    def _new_rows(
        self,
        X: Any,
        y: Any = None,
        *,
        with_target: bool = False,
        holes: bool = False,
        exposure: Any = None,
        **intervals: Any,
    ) -> Table:
        """Check rows against the fit, and encode them. `holes` allows them whatever `missing`."""
        source = self._source(X).in_order_of(self._names)
        named, positions = self._names is not None, list(range(self.n_features_in_))
        if not named and source.names != positions and set(source.names) == set(positions):
            raise ValueError(
                f"The columns must be in the same order as in the fit; got {source.names}."
            )
        if named or source.names != positions:
            header = source.header(always_named=named)
            validate_data(self, header, reset=False, skip_check_array=True)
        target = as_target(y, len(source), type(self).__name__) if with_target else None
        for name in (name for name, value in intervals.items() if value is not None):
            if self.density_.is_joint:
                raise ValueError(f"{name} needs a single column, but X has {self.n_features_in_}.")
        if self._conditional:
            holes = self.density_.inputs.copula is not None
        else:
            holes = holes or self.missing == "marginalize"
        table = new_table(source, target, self.density_.columns, holes=holes, **intervals)
        return replace(table, X=self.density_.inputs.exposed(table.X, exposure, with_target))

    def _generator(self, random_state: RandomState, *rows: np.ndarray) -> np.random.Generator:
        fit = self.shift_, self.scale_, self.selection_["log_likelihood"]
        return stream_for(random_state, self.random_state, *fit, *rows)

    def _criterion(self, criterion: str, scores: np.ndarray, sample_weight: Any) -> float:
        log_likelihood, n = weighted_total(scores, sample_weight)
        return criterion_value(criterion, log_likelihood, self.n_parameters_, n)
