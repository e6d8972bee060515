"""Any fitted density as a node of a user's PyMC model."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pymc.distributions.transforms import Ordered
from pymc.logprob.transforms import Transform
from pymc.pytensorf import constant_fold
from pytensor.graph import Constant, Variable
from pytensor.tensor import TensorVariable

from pymc_csrbf.bayes.variable import distribution_of
from pymc_csrbf.distributions import (
    ConditionalWendlandMixture,
    MvWendlandMixture,
    WendlandMixture,
    is_fixed,
)
from pymc_csrbf.ops import append, batch_zeros, spread
from pymc_csrbf.stats import Inputs
from pymc_csrbf.tables import (
    Column,
    Source,
    as_series,
    bare_numbers,
    position_of,
    read_rows,
    snapped,
    times_in_days,
)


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
    if (given is not None) != density.is_conditional:
        raise TypeError("A conditional density needs given, and no other density takes it.")
    rows = [] if given is None else [pt.as_tensor_variable(given)]
    family: Any
    if density.is_plain:
        scalar = ConditionalWendlandMixture if rows else WendlandMixture
        family, kwargs = (
            MvWendlandMixture if density.is_joint else scalar,
            kwargs | density.parameters,
        )
    else:
        family = distribution_of(density, bool(rows) and _may_have_holes(density, rows[0]))
        if name is not None:
            kwargs = _node_options(density, rows, kwargs)
    return family.dist(*rows, **kwargs) if name is None else family(name, *rows, **kwargs)


def _may_have_holes(density: Any, rows: TensorVariable) -> bool:
    width = len(density.inputs.columns)
    if rows.ndim == 0 or rows.type.shape[-1] not in (None, width):
        raise ValueError(f"given must have shape (..., {width}), not {rows.type.shape}.")
    if density.inputs.copula is None or not is_fixed(rows):
        return False
    return not isinstance(rows, Constant) or bool(np.isnan(rows.data).any())


def _node_options(density: Any, rows: list[TensorVariable], kwargs: dict) -> dict:
    """Treat ``transform`` and ``observed`` as the plain nodes do."""
    transform, observed = kwargs.get("transform"), kwargs.get("observed")
    outcome = density.outcome
    if isinstance(transform, Transform):
        if not outcome.is_continuous:
            raise ValueError("A variable with atoms or on a grid takes no transform.")
        # PyMC applies `transform` after the default one. Only an order survives that.
        if rows or density.is_joint or not isinstance(transform, Ordered) or transform.positive:
            kwargs.setdefault("default_transform", None)
    if observed is None:
        return kwargs
    if not outcome.is_continuous and not isinstance(observed, Variable):
        # PyMC would cut a count such as 0.3 / 0.1 down to 2.
        values = np.ma.masked_invalid(np.ma.asarray(observed, dtype=float))
        if outcome.grid and outcome.grid.is_off(values).any():
            raise ValueError(f"observed is off the grid of step={outcome.step:g}.")
        exact = snapped(values.filled(outcome.origin), outcome.atoms, outcome.grid)
        kwargs["observed"] = np.ma.array(exact, mask=values.mask) if values.mask.any() else exact
    if rows and all(kwargs.get(key) is None for key in ("shape", "size", "dims")):
        shape = list(observed.shape if isinstance(observed, Variable) else np.shape(observed))
        for axis in range(1, min(rows[0].ndim, len(shape) + 1)):
            if rows[0].type.shape[-axis - 1] is None:
                shape[-axis] = rows[0].shape[-axis - 1]
        kwargs["shape"] = tuple(shape)
    return kwargs


def to_pymc(
    estimator: Any, name: str, given: Any = None, exposure: Any = None, **kwargs: Any
) -> TensorVariable:
    """Add an estimator's `density_` to the current model."""
    density, observed = estimator.density_, kwargs.get("observed")
    given = _as_given(density.inputs, given) if density.is_conditional else None
    if density.inputs.has_exposure or exposure is not None:
        given = _exposed(density.inputs, given, exposure, required=observed is not None)
    if observed is not None and not isinstance(observed, Variable):
        names = getattr(estimator, "feature_names_in_", None)
        kwargs["observed"] = observed = _as_observed(density, names, observed)
        if given is not None and given.ndim == 2 and np.shape(observed)[1:] == (1,):
            # A column of targets would broadcast against the rows of `given`, into a square.
            kwargs["observed"] = np.asanyarray(observed)[:, 0]
    return as_node(density, name, given, **kwargs)


def _exposed(inputs: Inputs, rows: Any, exposure: Any, required: bool) -> TensorVariable:
    """Do what `Inputs.exposed` does, for tensors."""
    if isinstance(exposure, Variable) and inputs.has_exposure:
        logs = pt.log(exposure)
    else:
        shape = () if exposure is None or isinstance(exposure, Variable) else np.shape(exposure)
        logs = pt.as_tensor(inputs.exposed(np.zeros((*shape, 1)), exposure, required)[..., -1])
    batch = batch_zeros((rows, 1), (logs, 0))
    result = append(rows, logs, spread(pt.zeros(len(inputs.columns), "float64"), 1, batch))
    return pt.as_tensor(constant_fold([result], raise_not_constant=False)[0])


def _as_observed(density: Any, names: Any, observed: Any) -> Any:
    """Return a table, or values in any container, as numbers with NaN for a hole."""
    if isinstance(observed, list | tuple) and _has_tensor(observed):
        return observed
    if (numbers := bare_numbers(observed)) is not None:
        return observed if isinstance(observed, np.ndarray) else numbers
    is_table = isinstance(observed, Mapping) or hasattr(observed, "columns")
    if density.is_joint or (is_table and not density.is_conditional):
        columns = density.columns
        return read_rows(observed, len(columns), names, columns, role="observed", holes=True)
    cells = as_series(observed)
    column = replace(density.columns[-1], step=None, atoms=())
    flat = cells if cells.ndim == 1 else as_series(cells.ravel())
    return column.encode(flat, holes=True).reshape(cells.shape)


def _has_tensor(items: Iterable) -> bool:
    return any(isinstance(one, Variable) for one in items)


def _as_given(inputs: Inputs, given: Any) -> TensorVariable:
    """Return `given` (..., p), encoded. As in `score_samples`, a vector is a column if p is 1."""
    columns, p = inputs.given, len(inputs.given)
    if isinstance(given, Mapping) and _has_tensor(given.values()):
        given = [given[list(given)[position_of(x.name, list(given), "The fit")]] for x in columns]
    if isinstance(given, list | tuple) and _has_tensor(given):
        if p == len(given):
            parts = [_encoded(column, one) for column, one in zip(columns, given, strict=True)]
            return pt.stack(pt.broadcast_arrays(*parts), axis=-1)
        given = pt.as_tensor_variable(given)
    if not isinstance(given, Variable):
        if p == 1 and np.ndim(given) == 1:
            source = Source.of(given, flat_is_column=True, names=inputs.names)
            if not source.is_row:
                given = source.data if source.names != [0] else np.asarray(source.data)
        return pt.as_tensor_variable(inputs.read(given))
    rows = pt.as_tensor_variable(given)
    rows = rows[:, None] if rows.ndim == 1 and p == 1 else rows
    for j, column in enumerate(columns):
        if column.categories is not None:
            rows = rows.astype("float64")[..., j].set(_encoded(column, rows[..., j]))
    return rows


def _encoded(column: Column, cells: Any) -> TensorVariable:
    """Return one column's codes. A tensor holds categories that are numbers, or else positions."""
    if column.is_ignored:
        return pt.zeros((), "float64")
    if column.categories is None:
        return pt.as_tensor_variable(
            cells if isinstance(cells, Variable) else np.asarray(times_in_days(cells))
        )
    if not isinstance(cells, Variable):
        codes = column.encode(pd.Series(np.ravel(cells)), holes=True)
        return pt.as_tensor_variable(codes.reshape(np.shape(cells)))
    values = pt.as_tensor_variable(cells).astype("float64")
    if not column.has_numeric_categories:
        return values
    numbers = [np.nan if isinstance(one, str) else one for one in column.categories]
    matches = pt.eq(values[..., None], np.array(numbers, dtype=float))
    codes = (matches * np.arange(column.n_categories)).sum(axis=-1)
    unseen = -1.0 if column.unseen_code is None else column.unseen_code
    return pt.switch(pt.isnan(values), np.nan, pt.switch(matches.any(axis=-1), codes, unseen))
