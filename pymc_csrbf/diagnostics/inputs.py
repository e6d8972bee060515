"""Reading the models, rows and columns that the diagnostics are given."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from pymc_csrbf.estimators.base import BaseWendlandDensity
from pymc_csrbf.estimators.inputs import Table, as_matrix, as_table, as_target, column_labels
from pymc_csrbf.stats import Conditional, Joint, Univariate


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
    X = as_table(X, flat_is_column=width == 1)
    if names is not None and hasattr(X, "columns") and list(X.columns) != list(names):
        raise ValueError(f"The columns must be {list(names)}; got {list(X.columns)}.")
    rows = np.asarray(as_matrix(X), dtype=float)
    if rows.shape[1] != width:
        raise ValueError(f"The rows must have {width} column(s); got {rows.shape[1]}.")
    Table(rows, None, None, column_labels(X, width)).require_finite()
    return rows


def rows_for(model: Any, X: Any) -> np.ndarray:
    """Return `X` as rows of a model's columns; for a conditional, of those that it is given."""
    density = as_density(model)
    d = 1 if isinstance(density, Univariate) else density.center.shape[1]
    width = d - isinstance(density, Conditional)
    return as_rows(X, width, getattr(model, "feature_names_in_", None))


def as_targets(y: Any, n_rows: int) -> np.ndarray:
    """Return finite targets (n,)."""
    values, label = as_target(y, n_rows, "A conditional density")
    Table(values[:, None], None, None, [label]).require_finite()
    return values.astype(float)


def find_column(model: Any, X: Any, column: int | str, width: int) -> tuple[int, str]:
    """Return the position and the name of a column, given either."""
    names = getattr(model, "feature_names_in_", None)
    if names is None:
        names = getattr(as_table(X, flat_is_column=False), "columns", None)
    if names is None:
        names = ["x"] if width == 1 else [f"x{j}" for j in range(width)]
    names = list(map(str, names))
    if isinstance(column, str) and column in names:
        return names.index(column), column
    if isinstance(column, Integral) and -width <= column < width:
        return int(column) % width, names[int(column)]
    raise ValueError(f"Unknown column {column!r}: pass one of {names}, or its position.")
