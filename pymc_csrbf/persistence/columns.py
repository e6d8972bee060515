"""The schema of a column's description."""

import math
import re
from typing import Any

from pymc_csrbf._messages import shorten
from pymc_csrbf.persistence.values import read_value, write_fields, write_value
from pymc_csrbf.tables import Column, as_domain

_DTYPES = (
    r"(ordered )?category|date|([uU]?[iI]nt(8|16|32|64)|date(32\[day\]|64\[ms\])"
    r"|(datetime64|timedelta64|timestamp|duration)\[[mun]?s(, [\w/+:=-]+)?\])(\[pyarrow\])?"
)


def write_column(column: Column) -> dict[str, Any]:
    """Return the column's name and kind, without the entries that it does not need."""
    typed = {} if column.dtype is None else {"dtype": column.dtype}
    if column.is_ignored:
        return {"name": write_value(column.name), "ignored": True}
    if column.categories is not None:
        unseen = {} if column.unseen_code is None else {"unseen": int(column.unseen_code)}
        fields = {"name": column.name, "categories": list(column.categories)}
        return write_fields(fields) | typed | unseen
    entry = {
        "name": write_value(column.name),
        "bounds": [bound if math.isfinite(bound) else None for bound in column.bounds],
        "range": [end if math.isfinite(end) else None for end in column.observed],
    }
    if column.whole_days:
        entry["whole_days"] = True
    if column.atoms:
        entry["atoms"] = list(column.atoms)
    if column.step is not None:
        entry |= {"step": column.step, "origin": column.origin}
    return entry | typed | ({"target": True} if column.is_target else {})


def read_column(entry: dict[str, Any]) -> Column:
    """Undo `write_column`."""
    name, dtype = read_value(entry["name"]), entry.get("dtype")
    if entry.get("ignored"):
        return Column(name, is_ignored=True)
    if dtype is not None and not re.fullmatch(_DTYPES, str(dtype)):
        raise ValueError(f"column {name!r} has the unknown dtype {shorten(dtype)}")
    if "categories" in entry:
        categories = tuple(read_value(entry["categories"]))
        if not categories or len(set(categories)) < len(categories):
            raise ValueError(
                f"column {name!r} has no category, or one twice; a program that saved the file "
                "again may have rounded long integers"
            )
        if (unseen := entry.get("unseen")) not in (None, *range(-1, len(categories))):
            raise ValueError(f'"unseen" of column {name!r} is not the position of a category')
        return Column(name, categories, dtype=dtype, unseen_code=unseen)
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
        dtype=dtype,
        whole_days=bool(entry.get("whole_days")),
    )
