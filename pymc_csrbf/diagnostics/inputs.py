"""Reading the models, rows and columns that the diagnostics are given."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf.estimators import BaseWendlandDensity
from pymc_csrbf.stats import Distribution
from pymc_csrbf.tables import Column, Source, as_target, new_table


def is_estimator(model: Any) -> bool:
    """Tell whether `model` is one of our density estimators."""
    return isinstance(model, BaseWendlandDensity)


def as_density(model: Any, *kinds: type) -> Any:
    """Return the distribution that `model` is or holds, if its members are of such `kinds`."""
    if is_estimator(model):
        check_is_fitted(model)
        model = model.density_
    if not isinstance(model, Distribution) or not isinstance(
        model.members[0].density, kinds or object
    ):
        wanted = " or ".join(f"stats.{kind.__name__}" for kind in kinds) or "distribution of stats"
        raise TypeError(
            f"model must be a {wanted}, or an estimator whose density_ is one; "
            f"got {type(model).__name__}."
        )
    return model


def columns_of(density: Distribution) -> list[Column]:
    """Return the columns of the rows that a density takes; a conditional's are its inputs."""
    return density.columns[: -1 if density.is_conditional else None]


def names_of(model: Any) -> Any:
    """Return the names of a model's columns, or None."""
    if is_estimator(model):
        return getattr(model, "feature_names_in_", None)
    return model.modelled.names if model.is_joint else model.inputs.names


def _checked_source(X: Any, width: int, names: Any) -> Source:
    source = Source.of(X, flat_is_column=width == 1, names=names).in_order_of(names)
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
    columns, holes = columns_of(density), density.inputs.copula is not None
    source = _checked_source(X, len(columns), names_of(model))
    holes |= is_estimator(model) and not density.is_conditional and model.missing == "marginalize"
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
