"""Reading the models, rows and columns that the diagnostics are given."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf.estimators.base import BaseWendlandDensity
from pymc_csrbf.stats import Conditional, Joint, Univariate
from pymc_csrbf.tables import Source, as_target, new_table


def as_density(model: Any, *kinds: type) -> Any:
    """Return the frozen distribution that `model` is or holds, if it is of one of these kinds."""
    if isinstance(model, BaseWendlandDensity):
        check_is_fitted(model)
        model = model.density_
    kinds = kinds or (Univariate, Joint, Conditional)
    if not isinstance(model, kinds):
        wanted = " or ".join(f"stats.{kind.__name__}" for kind in kinds)
        raise TypeError(
            f"model must be a {wanted}, or an estimator whose density_ is one; "
            f"got {type(model).__name__}."
        )
    return model


def as_rows(X: Any, width: int, names: Any = None) -> np.ndarray:
    """Return finite rows (n, `width`). A frame's columns must be `names`, if there are any."""
    source = Source.of(X, flat_is_column=width == 1)
    if names is not None and source.is_frame and list(map(str, source.names)) != list(names):
        raise ValueError(f"The columns must be {list(names)}; got {source.names}.")
    if len(source.names) != width:
        raise ValueError(f"The rows must have {width} column(s); got {len(source.names)}.")
    return np.asarray(new_table(source).X, dtype=float)


def rows_for(model: Any, X: Any) -> np.ndarray:
    """Return `X` as rows of a model's columns; for a conditional, of those that it is given."""
    density = as_density(model)
    d = 1 if isinstance(density, Univariate) else density.center.shape[1]
    width = d - isinstance(density, Conditional)
    return as_rows(X, width, getattr(model, "feature_names_in_", None))


def as_targets(y: Any, n_rows: int) -> np.ndarray:
    """Return finite targets (n,)."""
    column, values = as_target(y, n_rows, "A conditional density")
    return column.encode(values)


def find_column(model: Any, X: Any, column: int | str, width: int) -> tuple[int, str]:
    """Return the position and the name of a column, given either."""
    names = getattr(model, "feature_names_in_", None)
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
