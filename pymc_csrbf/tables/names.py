"""Finding columns by name, and noticing a name that only just misses."""

import re
from collections.abc import Hashable, Sequence
from difflib import get_close_matches
from typing import Any

import pandas as pd

from pymc_csrbf._messages import list_some, shorten
from pymc_csrbf.tables.cells import spelling


def position_of(name: Any, names: Sequence[Hashable], role: str) -> int:
    """Return the position of a column that the argument `role` names."""
    if isinstance(name, Hashable) and name in names:
        return names.index(name)
    by_letters = {_letters(known): known for known in names}
    close = get_close_matches(_letters(shorten(name)), by_letters, n=1)
    hint = (
        f"Did you mean {by_letters[close[0]]!r}?"
        if close
        else f"The columns are {list_some(names)}."
    )
    raise ValueError(f"{role} names the unknown column {shorten(name)}. {hint}")


def near_misses(lacking: Sequence[Hashable], spare: Sequence[Hashable]) -> str:
    """Say which `spare` headers look like names that are `lacking`; "" if none does."""
    by_letters, pairs = {_letters(header): header for header in spare}, []
    for name in lacking:
        # x1 and x10 are alike, but are two columns.
        digits = re.findall(r"\d+", str(name))
        alike = [one for one in by_letters if re.findall(r"\d+", str(by_letters[one])) == digits]
        for close in get_close_matches(_letters(name), alike, n=1, cutoff=0.85):
            pairs.append(f"{by_letters[close]!r} for {name!r}")
    return f" It has {', '.join(pairs)}; if that is the same column, rename it." * bool(pairs)


def require_columns(names: Sequence[Hashable], headers: Sequence[Hashable], subject: str) -> None:
    """Refuse a table, called `subject`, whose `headers` lack some of the fit's `names`."""
    present, wanted = set(headers), set(names)
    if lacking := [name for name in names if name not in present]:
        hint = near_misses(lacking, [header for header in headers if header not in wanted])
        raise ValueError(
            f"{subject} lacks the column(s) {', '.join(map(shorten, lacking))} of the fit."
            + (hint or f" It has {list_some(headers)}.")
        )


def matched(frame: pd.DataFrame, names: Sequence[Hashable] | None, role: str) -> pd.DataFrame:
    """Return the columns called `names`, in that order. A fit keeps its names as text."""
    if names is None:
        own = frame.columns.tolist()
        positions = list(range(len(own)))
        return frame[positions] if set(own) == set(positions) else frame
    found = {str(name): j for j, name in enumerate(frame.columns)}
    if len(found) < frame.shape[1]:
        raise ValueError(f"{role} has two columns of one name: {shorten(list(frame.columns))}.")
    require_columns([str(name) for name in names], list(found), role)
    return frame.iloc[:, [found[str(name)] for name in names]]


def _letters(name: Any) -> str:
    return re.sub(r"[\W_]", "", spelling(str(name)))
