"""The schema of an estimator's ``idata_``: plain labelled arrays, which any ArviZ can hold."""

from typing import Any

from pymc_csrbf.persistence.values import read_value, write_value

_PARTS = ("coords", "data_vars")


def write_posterior(idata: Any) -> dict[str, Any]:
    """Return every group's coordinates, variables and attributes."""
    from pymc_csrbf._compat import groups_of

    groups = {
        name: {part: _write_variables(getattr(dataset, part)) for part in _PARTS}
        | {"attrs": write_value(dataset.attrs)}
        for name, dataset in groups_of(idata).items()
    }
    return {"groups": groups, "attrs": write_value(idata.attrs)}


def read_posterior(entry: dict[str, Any]) -> Any:
    """Return the groups in the container of the installed ArviZ."""
    from xarray import Dataset

    from pymc_csrbf._compat import from_groups

    groups = {
        name: Dataset(
            _read_variables(group["data_vars"]),
            _read_variables(group["coords"]),
            read_value(group["attrs"]),
        )
        for name, group in entry["groups"].items()
    }
    return from_groups(groups, read_value(entry["attrs"]))


def _write_variables(variables: Any) -> dict[str, Any]:
    return {
        name: {
            "dims": list(array.dims),
            "values": write_value(array.to_numpy()),
            "attrs": write_value(array.attrs),
        }
        for name, array in variables.items()
    }


def _read_variables(entry: dict[str, Any]) -> dict[str, tuple]:
    return {
        name: (array["dims"], read_value(array["values"]), read_value(array["attrs"]))
        for name, array in entry.items()
    }
