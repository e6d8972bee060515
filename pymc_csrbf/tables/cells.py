"""What the cells of one column hold: numbers, text or holes."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from pymc_csrbf._messages import describe_rows, shorten

#: How a missing value is refused; the blank takes the rows.
MISSING = "is NaN or missing in {}."
MARGINALIZE = ' To treat such cells as unknown, pass missing="marginalize".'


def as_numbers(column: Any, label: str) -> np.ndarray:
    """Return a column as real numbers, with NaN for a hole. A numeric array is not copied."""
    values = np.asarray(column)
    if values.dtype.kind in "biuf":
        return values
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported, as in {label}.")
    if values.dtype.kind in "mM":
        raise ValueError(f"{label} holds dates or durations, from row 0; convert them to numbers.")
    values = np.where(pd.isna(values), np.nan, values.astype(object))
    try:
        return values.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        faulty = np.array([not is_number(value) for value in values], dtype=bool)
        first = values[faulty][0]
        message = (
            f"{label} is not numeric in {describe_rows(faulty)}; the first is {shorten(first)}."
        )
        if isinstance(first, dict | list | set):
            raise TypeError(f"{message} ({error})") from None
        raise ValueError(message) from None


def is_number(value: Any) -> bool:
    """Tell whether a cell is a number, or text that spells one."""
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True


def holds(column: Any) -> str:
    """Return "categories", "text", "booleans" or "numbers", which stands for anything else."""
    kind = column.dtype
    if isinstance(kind, pd.CategoricalDtype) or str(kind).startswith("dictionary"):
        return "categories"
    inferred = pd.api.types.infer_dtype(column)
    return {"string": "text", "boolean": "booleans"}.get(inferred, "numbers")


def distinct(column: Any, label: str) -> tuple[np.ndarray, list]:
    """Return each cell's position among the distinct ones, -1 for a hole, and those cells."""
    try:
        codes, seen = pd.factorize(column)
    except TypeError:
        raise ValueError(f"{label} holds lists or dicts, which cannot be categories.") from None
    return codes, seen.tolist()


def spelling(cell: Any) -> Any:
    """Return text without what readers overlook: case, spaces, and how accents are encoded."""
    if not isinstance(cell, str):
        return cell
    return " ".join(unicodedata.normalize("NFKC", cell).casefold().split())


def spelled_numbers(column: Any, label: str) -> tuple[float, int]:
    """Return the share of a text column's cells that look like numbers, and a row to show.

    That row is the first whose cell keeps the column from being read as numbers, if any does.
    """
    codes, seen = distinct(column, label)
    strict = np.array([is_number(cell) for cell in seen], dtype=bool)
    # Decimal commas, thousands separators, units of money and detection limits.
    loose = pd.Series(seen, dtype=object).str.fullmatch(r"[\s<>$€£+−-]*\d[\d.,'\s]*[%€]?")
    present = np.flatnonzero(codes >= 0)
    looks = (strict | loose.to_numpy(dtype=bool))[codes[present]]
    odd = present[~looks] if not looks.all() else present[~strict[codes[present]]]
    return float(looks.mean()), int(odd[0] if len(odd) else present[0])
