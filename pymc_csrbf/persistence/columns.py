"""The schema of a column's description."""

import math
from typing import Any

from pymc_csrbf.persistence.values import read_value, write_fields, write_value
from pymc_csrbf.tables import Column, as_domain


def write_column(column: Column) -> dict[str, Any]:
    """Return the column's name and kind, without the entries that it does not need."""
    if column.categories is not None:
        return write_fields({"name": column.name, "categories": list(column.categories)})
    entry = {
        "name": write_value(column.name),
        "bounds": [bound if math.isfinite(bound) else None for bound in column.bounds],
        "range": [end if math.isfinite(end) else None for end in column.observed],
    }
    if column.atoms:
        entry["atoms"] = list(column.atoms)
    if column.step is not None:
        entry |= {"step": column.step, "origin": column.origin}
    return entry | ({"target": True} if column.is_target else {})


def read_column(entry: dict[str, Any]) -> Column:
    """Undo `write_column`."""
    name = read_value(entry["name"])
    if "categories" in entry:
        categories = tuple(read_value(entry["categories"]))
        if not categories or len(set(categories)) < len(categories):
            raise ValueError(
                f"column {name!r} has no category, or one twice; a program that saved the file "
                "again may have rounded long integers"
            )
        return Column(name, categories)
    step = float(entry["step"]) if "step" in entry else None
    if step is not None and step <= 0:
        raise ValueError(f"the step of column {name!r} is not positive")
    return Column(
        name,
        bounds=as_domain(entry["bounds"]),
        observed=as_domain(entry["range"]),
        atoms=tuple(map(float, entry.get("atoms", ()))),
        step=step,
        origin=0.0 if step is None else float(entry["origin"]),
        is_target=bool(entry.get("target")),
    )
