"""How a document of each earlier version becomes one of the next."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from pymc_csrbf.persistence.values import read_fields, read_value
from pymc_csrbf.stats import guess_structure

Document = dict[str, Any]


def _from_version_1(document: Document) -> Document:
    """Leave the settings that version 1 lacks to their defaults, which mean what it did."""
    if "selection" in document:
        document["selection"] = {"dict": [list(item) for item in document["selection"].items()]}
    for node in document.get("nodes", ()):
        node["case_parents"] = node.pop("categorical_parents")
        node["input_parents"] = node.pop("continuous_parents")
    return document


def _from_version_2(document: Document) -> Document:
    """Give a plain conditional its inputs, and an estimator's best member its structure."""
    density = document.get("density", document)
    names = density.pop("given_names", None) or document.get("feature_names")
    if density["kind"] == "Conditional" and names:
        columns = [{"name": name, "bounds": [None] * 2, "range": [None] * 2} for name in names]
        density["inputs"] = {"columns": columns, "named": True}
    if "selection" in document:
        first = density.get("members", [{"weight": 1.0, "density": density}])[0]
        known = document["n_components"], read_fields(document["settings"])
        center, selection = (
            first["density"]["parameters"]["center"],
            read_value(document["selection"]),
        )
        first["density"]["structure"] = asdict(
            guess_structure(center, *known, selection, first["weight"])
        )
    return document


#: Entry i turns a document of version i + 1 into one of the next. Any change to a released schema,
#: a new setting included, appends one here; the readers know only the latest version.
MIGRATIONS: list[Callable[[Document], Document]] = [_from_version_1, _from_version_2]
