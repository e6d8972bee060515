"""Any fitted density as a node of a user's PyMC model."""

from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.distributions.transforms import Ordered
from pymc.logprob.transforms import Transform
from pytensor.graph import Constant, Variable
from pytensor.tensor import TensorVariable

from pymc_csrbf.bayes.variable import distribution_of
from pymc_csrbf.distributions import (
    ConditionalWendlandMixture,
    MvWendlandMixture,
    WendlandMixture,
    is_fixed,
)
from pymc_csrbf.stats import Conditional, FittedConditional, Joint, Univariate
from pymc_csrbf.tables import Column

_FAMILIES = {
    Univariate: WendlandMixture,
    Conditional: ConditionalWendlandMixture,
    Joint: MvWendlandMixture,
}


def as_node(density: Any, name: str | None, given: Any = None, **kwargs: Any) -> TensorVariable:
    """Return a frozen or fitted density as a PyMC variable with fixed parameters.

    Parameters
    ----------
    density : any distribution of `pymc_csrbf.stats` that can be saved
    name : str or None
        None gives an unnamed variable outside any model, as ``.dist`` does.
    given : (..., p) array_like or tensor, optional
        A conditional's rows, encoded: a category is its position among its column's.
    **kwargs
        Passed to the node: ``observed``, ``shape``, ``dims`` and so on.
    """
    if (given is not None) != isinstance(density, Conditional | FittedConditional):
        raise TypeError("A conditional density needs given, and no other density takes it.")
    rows = [] if given is None else [pt.as_tensor_variable(given)]
    family: Any = _FAMILIES.get(type(density))
    if family is not None:
        kwargs |= density.parameters
    else:
        family = distribution_of(density, bool(rows) and _may_have_holes(density, rows[0]))
        if name is not None:
            kwargs = _node_options(density, rows, kwargs)
    return family.dist(*rows, **kwargs) if name is None else family(name, *rows, **kwargs)


def _may_have_holes(density: FittedConditional, rows: TensorVariable) -> bool:
    inputs = density.inputs
    width = len(density.members[0].warps) - 1 if inputs is None else len(inputs.columns)
    if rows.ndim == 0 or rows.type.shape[-1] not in (None, width):
        raise ValueError(f"given must have shape (..., {width}), not {rows.type.shape}.")
    if inputs is None or inputs.copula is None or not is_fixed(rows):
        return False
    return not isinstance(rows, Constant) or bool(np.isnan(rows.data).any())


def _node_options(density: Any, rows: list[TensorVariable], kwargs: dict) -> dict:
    """Treat ``transform`` and ``observed`` as the plain nodes do."""
    transform, observed = kwargs.get("transform"), kwargs.get("observed")
    outcome = getattr(density, "outcome", None)
    if isinstance(transform, Transform):
        if outcome is not None and not outcome.is_continuous:
            raise ValueError("A variable with atoms or on a grid takes no transform.")
        # PyMC applies `transform` after the default one. Only an order survives that.
        if rows or outcome is None or not isinstance(transform, Ordered) or transform.positive:
            kwargs.setdefault("default_transform", None)
    if observed is None:
        return kwargs
    if outcome is not None and outcome.step is not None and not isinstance(observed, Variable):
        # PyMC would round a count silently.
        values = np.ma.filled(np.ma.asarray(observed, dtype=float), np.nan)
        if outcome.column.off_grid(values).any():
            raise ValueError(f"observed is off the grid of step={outcome.step:g}.")
    if rows and all(kwargs.get(key) is None for key in ("shape", "size", "dims")):
        shape = list(observed.shape if isinstance(observed, Variable) else np.shape(observed))
        for axis in range(1, min(rows[0].ndim, len(shape) + 1)):
            if rows[0].type.shape[-axis - 1] is None:
                shape[-axis] = rows[0].shape[-axis - 1]
        kwargs["shape"] = tuple(shape)
    return kwargs


def to_pymc(estimator: Any, name: str, given: Any = None, **kwargs: Any) -> TensorVariable:
    """Add an estimator's `density_` to the current model."""
    density = estimator.density_
    if not isinstance(density, Conditional | FittedConditional):
        _check_column_names(estimator, "observed", kwargs.get("observed"))
        return as_node(density, name, **kwargs)
    given, shape = _as_given(estimator, given), getattr(kwargs.get("observed"), "shape", None)
    if isinstance(shape, tuple) and shape[1:] == (1,) and given.ndim == 2:
        # A column of targets would broadcast against the rows of `given`, into a square.
        kwargs["observed"] = np.asarray(kwargs["observed"])[:, 0]
    return as_node(density, name, given, **kwargs)


def _check_column_names(estimator: Any, argument: str, table: Any) -> None:
    if hasattr(table, "columns") and hasattr(estimator, "feature_names_in_"):
        expected = list(estimator.feature_names_in_)
        got = list(getattr(table, "column_names", table.columns))
        if got != expected:
            raise ValueError(f"{argument} must have the fit's columns, {expected}; got {got}.")


def _as_given(estimator: Any, given: Any) -> TensorVariable:
    """Return `given` (..., p), encoded. As in `score_samples`, a vector is a column if p is 1."""
    _check_column_names(estimator, "given", given)
    p, inputs = estimator.n_features_in_, getattr(estimator.density_, "inputs", None)
    columns = [Column(j) for j in range(p)] if inputs is None else inputs.columns
    if isinstance(given, list | tuple) and any(isinstance(one, Variable) for one in given):
        if p == len(given):
            parts = [_encoded(column, one) for column, one in zip(columns, given, strict=True)]
            return pt.stack(pt.broadcast_arrays(*parts), axis=-1)
        given = pt.as_tensor_variable(given)
    if not isinstance(given, Variable):
        if p == 1 and np.ndim(given) == 1:
            given = (given if np.ma.isMaskedArray(given) else np.asarray(given))[:, None]
        if inputs is not None:
            return pt.as_tensor_variable(inputs.read(given))
        given = np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    rows = pt.as_tensor_variable(given)
    rows = rows[:, None] if rows.ndim == 1 and p == 1 else rows
    for j, column in enumerate(columns):
        if column.categories is not None:
            rows = rows.astype("float64")[..., j].set(_encoded(column, rows[..., j]))
    return rows


def _encoded(column: Column, cells: Any) -> TensorVariable:
    """Return one column's codes. A tensor holds categories that are numbers, or else positions."""
    if column.categories is None:
        return pt.as_tensor_variable(cells if isinstance(cells, Variable) else np.asarray(cells))
    if not isinstance(cells, Variable):
        codes = column.encode(pd.Series(np.ravel(cells)), holes=True)
        return pt.as_tensor_variable(codes.reshape(np.shape(cells)))
    values = pt.as_tensor_variable(cells).astype("float64")
    if not all(isinstance(category, int | float) for category in column.categories):
        return values
    matches = pt.eq(values[..., None], np.array(column.categories, dtype=float))
    codes = (matches * np.arange(1.0, column.n_categories + 1)).sum(axis=-1) - 1.0
    return pt.switch(pt.isnan(values), np.nan, codes)
