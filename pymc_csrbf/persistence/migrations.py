"""How a document of each earlier version becomes one of the next."""

from collections.abc import Callable
from typing import Any

Document = dict[str, Any]


def _from_version_1(document: Document) -> Document:
    """Leave the settings that version 1 lacks to their defaults, which mean what it did."""
    if "selection" in document:
        document["selection"] = {"dict": [list(item) for item in document["selection"].items()]}
    for node in document.get("nodes", ()):
        node["case_parents"] = node.pop("categorical_parents")
        node["input_parents"] = node.pop("continuous_parents")
    return document


#: Entry i turns a document of version i + 1 into one of the next. Any change to a released schema,
#: a new setting included, appends one here; the readers know only the latest version.
MIGRATIONS: list[Callable[[Document], Document]] = [_from_version_1]
