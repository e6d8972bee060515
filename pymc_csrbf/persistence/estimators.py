"""The schema of a fitted density estimator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf.estimators import ConditionalWendlandDensity, WendlandDensity
from pymc_csrbf.persistence.distributions import (
    read_distribution,
    require_family,
    write_distribution,
)
from pymc_csrbf.persistence.posterior import read_posterior, write_posterior
from pymc_csrbf.persistence.values import (
    read_fields,
    read_value,
    write_fields,
    write_items,
    write_value,
)
from pymc_csrbf.stats import Conditional, Joint, Univariate

ESTIMATORS: dict[str, type] = {
    "WendlandDensity": WendlandDensity,
    "ConditionalWendlandDensity": ConditionalWendlandDensity,
}


class _Field(NamedTuple):
    attribute: str
    write: Callable[[Any], Any] = write_value
    read: Callable[[Any], Any] = read_value
    required: bool = True


def _vector(attribute: str, dtype: type, required: bool = True) -> _Field:
    return _Field(
        attribute,
        lambda array: write_items(array),
        lambda entry: np.array(read_value(entry), dtype=dtype),
        required,
    )


#: The entries of a saved estimator, beside "kind" and "settings".
_FIELDS = {
    "n_features": _Field("n_features_in_"),
    "feature_names": _vector("feature_names_in_", object, required=False),
    "density": _Field("density_", write_distribution, read_distribution),
    "n_components": _Field("n_components_"),
    "covariance_type": _Field("covariance_type_"),
    "n_parameters": _Field("n_parameters_"),
    "shift": _vector("shift_", float),
    "scale": _vector("scale_", float),
    "selection": _Field(
        "selection_",
        lambda table: write_value(table.to_dict("list")),
        lambda entry: pd.DataFrame(read_value(entry)),
    ),
    "loss_curve": _vector("loss_curve_", float, required=False),
    "posterior": _Field("idata_", write_posterior, read_posterior, required=False),
}


def write_estimator(estimator: Any) -> dict[str, Any]:
    """Return the estimator's kind, settings and every fitted attribute."""
    check_is_fitted(estimator)
    fitted = {name for name in vars(estimator) if name.endswith("_") and name[0] != "_"}
    unknown = fitted - {field.attribute for field in _FIELDS.values()}
    if unknown:
        raise TypeError(f"Cannot save {', '.join(sorted(unknown))}: the format has no such entry.")
    return {
        "kind": type(estimator).__name__,
        "settings": write_fields(estimator.get_params(deep=False)),
        **{
            key: field.write(getattr(estimator, field.attribute))
            for key, field in _FIELDS.items()
            if field.required or field.attribute in fitted
        },
    }


def read_estimator(entry: dict[str, Any]) -> Any:
    """Undo `write_estimator`."""
    estimator = ESTIMATORS[entry["kind"]](**read_fields(entry["settings"]))
    for key, field in _FIELDS.items():
        if field.required or key in entry:
            setattr(estimator, field.attribute, field.read(entry[key]))
    conditional = isinstance(estimator, ConditionalWendlandDensity)
    d = estimator.n_features_in_ + conditional
    family = Conditional if conditional else Univariate if d == 1 else Joint
    require_family(estimator.density_, family, d, '"density"')
    members = estimator.density_.members
    d = len(members[0].warps)
    if estimator.shift_.shape != (d,) or estimator.scale_.shape != (d,):
        raise ValueError(f'"shift" and "scale" need {d} number(s) each')
    if estimator.n_components_ != members[0].density.structure.n_fitted:
        raise ValueError('"n_components" does not match "density"')
    estimator._name_columns()
    return estimator
