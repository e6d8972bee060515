"""Undoing label switching in the trace of any mixture."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from xarray import Dataset

from pymc_csrbf._compat import from_groups, groups_of
from pymc_csrbf.bayes import SAMPLE_DIMS, consistent_order, permuted


def _as_names(posterior: Dataset, names: str | Sequence[str] | None) -> list[Hashable]:
    chosen: list[Hashable] = [names] if isinstance(names, str) else [*(names or ())]
    unknown = [name for name in chosen if name not in posterior.data_vars]
    if unknown:
        raise ValueError(f"The posterior has no {unknown}; it has {list(posterior.data_vars)}.")
    return chosen


def _component_dims(posterior: Dataset, names: list[Hashable], dim: str | None) -> dict:
    """Return the dimension along which each of the matched variables holds its components."""
    if dim is None and not names:
        dim = "component"
    names = names or [name for name, values in posterior.items() if dim in values.dims]
    if not names:
        raise ValueError(f"No variable has the dimension {dim!r}: pass var_names, or dim.")
    dims = {}
    for name in names:
        own = [one for one in posterior[name].dims if one not in SAMPLE_DIMS]
        if not own or dim not in (None, *own):
            raise ValueError(f"{name!r} has no component dimension; its own are {own}.")
        dims[name] = dim or own[0]
    counts = {name: posterior.sizes[dims[name]] for name in names}
    if len(set(counts.values())) > 1:
        raise ValueError(f"The variables differ in their number of components: {counts}.")
    return dims


def relabel(
    idata: Any,
    var_names: str | Sequence[str] | None = None,
    *,
    dim: str | None = None,
    assignments: str | Sequence[str] | None = None,
) -> Any:
    """Return a copy of a mixture's trace in which a label means one component throughout.

    Swapped labels make R-hat large although the chains agree. Each draw's components are only
    permuted, so chains in really different modes still get a large R-hat.

    Parameters
    ----------
    idata : InferenceData or DataTree
    var_names : str or list of str, optional
        The variables that describe the components. By default, all that have `dim`. Other
        variables that share a component dimension with them are permuted too.
    dim : str, optional
        The components' dimension. By default, each of `var_names`' first after chain and draw,
        or "component".
    assignments : str or list of str, optional
        Integer variables whose values are labels, such as each row's component.

    Returns
    -------
    InferenceData or DataTree
        Only the group ``posterior`` differs. The labels are those of the first chain's last draw.

    Examples
    --------
    >>> az.rhat(relabel(idata, ["w", "center", "radius"]))  # doctest: +SKIP
    """
    groups = groups_of(idata)
    if "posterior" not in groups:
        raise ValueError("idata has no posterior group.")
    posterior = groups["posterior"].copy()
    dims = _component_dims(posterior, _as_names(posterior, var_names), dim)
    arrays = [posterior[name].transpose(*SAMPLE_DIMS, dims[name], ...).values for name in dims]
    for name, array in zip(dims, arrays, strict=True):
        if not np.isfinite(array).all():
            raise ValueError(f"{name!r} is not finite in every draw; leave it out of var_names.")
    features = np.concatenate([x.reshape(*x.shape[:3], -1) for x in arrays], axis=-1, dtype=float)
    order = consistent_order(features, features[0, -1])

    for name in list(posterior.data_vars):
        for axis in set(dims.values()).intersection(posterior[name].dims):
            values = posterior[name].transpose(*SAMPLE_DIMS, axis, ...)
            values = values.copy(data=permuted(values.values, order))
            posterior[name] = values.transpose(*posterior[name].dims)
    for name in _as_names(posterior, assignments):
        old = posterior[name].transpose(*SAMPLE_DIMS, ...)
        if old.dtype.kind not in "iu" or old.min() < 0 or old.max() >= order.shape[-1]:
            raise ValueError(f"{name!r} must hold integers from 0 to {order.shape[-1] - 1}.")
        flat = old.values.reshape(*order.shape[:2], -1)
        new = np.take_along_axis(order.argsort(axis=-1), flat, axis=-1)
        posterior[name] = old.copy(data=new.reshape(old.shape).astype(old.dtype))
    return from_groups({**groups, "posterior": posterior}, idata.attrs)
