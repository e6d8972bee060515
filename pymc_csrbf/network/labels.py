"""How a fitted network's parts are called, for users and for PyMC."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from pymc_csrbf.network.nodes import Node, Shares
from pymc_csrbf.tables import Column


def labelled_cases(node: Node, columns: Sequence[Column]) -> dict[tuple, Any]:
    """Return a node's cases with categories in place of codes."""
    choices = [columns[j].categories or () for j in node.switches]
    index = pd.Index(list(columns[node.column].categories or ()), tupleize_cols=False)
    return {
        tuple(own[code] for own, code in zip(choices, case, strict=False)): (
            pd.Series(part.p, index, copy=True) if isinstance(part, Shares) else part
        )
        for case, part in node.cases.items()
    }


def pymc_names(names: Sequence[Hashable]) -> dict[Hashable, str]:
    """Return each name as it is, unless PyMC or ArviZ would refuse, hide or confuse it."""

    def usable(name: Hashable) -> str:
        text = str(name).replace("/", "_").replace("::", "_").strip(":")
        text = text.rstrip("_") if text.endswith("__") else text
        return f"{text}_" if text in ("", "chain", "draw", "row") else text

    taken, result = {name for name in names if usable(name) == name}, {}
    for name in names:
        text, count = usable(name), 1
        while text != name and text in taken:
            count += 1
            text = f"{usable(name)} ({count})"
        taken.add(text)
        result[name] = text
    return result
