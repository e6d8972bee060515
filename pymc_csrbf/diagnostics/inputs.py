"""Reading the models, rows and columns that the diagnostics are given."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf.estimators import BaseWendlandDensity
from pymc_csrbf.stats import (
    Conditional,
    FittedConditional,
    FittedJoint,
    FittedUnivariate,
    Joint,
    Univariate,
    members_of,
)
from pymc_csrbf.tables import Column, Source, as_target, new_table

DENSITIES = Univariate, Joint, Conditional, FittedUnivariate, FittedJoint, FittedConditional


def is_estimator(model: Any) -> bool:
    """Tell whether `model` is one of our density estimators."""
    return isinstance(model, BaseWendlandDensity)


def family_of(density: Any) -> type:
    """Return the class of a plain density, or of a fitted one's members; else its own."""
    return type(members_of(density)[0].density if isinstance(density, DENSITIES) else density)


def as_density(model: Any, *kinds: type) -> Any:
    """Return the frozen distribution that `model` is or holds, if it is of such a family."""
    if is_estimator(model):
        check_is_fitted(model)
        model = model.density_
    kinds = kinds or DENSITIES[:3]
    if not issubclass(family_of(model), kinds):
        wanted = " or ".join(f"stats.{kind.__name__}" for kind in kinds)
        raise TypeError(
            f"model must be a {wanted}, or an estimator whose density_ is one; "
            f"got {type(model).__name__}."
        )
    return model


def columns_of(density: Any) -> list[Column]:
    """Return the columns of the rows that a density takes; a conditional's are its inputs."""
    if getattr(density, "inputs", None) is not None:
        return list(density.inputs.columns)
    width = len(members_of(density)[0].warps) - (family_of(density) is Conditional)
    return list(map(Column, range(width)))


def names_of(model: Any) -> Any:
    """Return the names of a model's columns, or None."""
    if is_estimator(model):
        return getattr(model, "feature_names_in_", None)
    inputs = getattr(model, "inputs", None)
    return getattr(model, "given_names", None) if inputs is None else inputs.names


def _checked_source(X: Any, width: int, names: Any) -> Source:
    source = Source.of(X, flat_is_column=width == 1)
    if names is not None and source.is_frame and [*map(str, source.names)] != [*map(str, names)]:
        raise ValueError(f"The columns must be {list(names)}; got {source.names}.")
    if len(source.names) != width:
        raise ValueError(f"The rows must have {width} column(s); got {len(source.names)}.")
    return source


def as_rows(X: Any, width: int, names: Any = None) -> np.ndarray:
    """Return finite rows (n, `width`). A frame's columns must be `names`, if there are any."""
    return np.asarray(new_table(_checked_source(X, width, names)).X, dtype=float)


def rows_for(model: Any, X: Any) -> np.ndarray:
    """Return `X` encoded as rows of a model's columns, with holes if the model takes them."""
    density = as_density(model)
    columns, inputs = columns_of(density), getattr(density, "inputs", None)
    source = _checked_source(X, len(columns), names_of(model))
    holes = (
        getattr(model, "missing", "") == "marginalize" if inputs is None else bool(inputs.copula)
    )
    return np.asarray(new_table(source, None, columns, holes=holes).X, dtype=float)


def as_targets(y: Any, n_rows: int) -> np.ndarray:
    """Return finite targets (n,)."""
    column, values = as_target(y, n_rows, "A conditional density")
    return column.encode(values)


def find_column(model: Any, X: Any, column: int | str, width: int) -> tuple[int, str]:
    """Return the position and the name of a column, given either."""
    names = names_of(model)
    if names is None and X is not None and not isinstance(X, np.ndarray):
        source = Source.of(X)
        names = source.names if source.is_frame and source.names != [0] else None
    if names is None:
        names = ["x"] if width == 1 else [f"x{j}" for j in range(width)]
    names = list(map(str, names))
    if isinstance(column, str) and column in names:
        return names.index(column), column
    if isinstance(column, Integral) and -width <= column < width:
        return int(column) % width, names[int(column)]
    raise ValueError(f"Unknown column {column!r}: pass one of {names}, or its position.")
