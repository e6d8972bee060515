"""Wording shared by errors and warnings."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_ROWS_SHOWN = 5
_ITEMS_SHOWN = 10
_CHARACTERS_SHOWN = 60
_PACKAGE = os.path.dirname(__file__) + os.sep
_NOTICES: ContextVar[list | None] = ContextVar("notices", default=None)
_ROW_NAMES: ContextVar[Callable[[Any], str] | None] = ContextVar("row names", default=None)


def describe_rows(rows: ArrayLike) -> str:
    """Name the first few rows of a boolean mask or an index array, counting from 0."""
    rows = np.asarray(rows)
    if rows.dtype == bool:
        rows = np.flatnonzero(rows) if rows.ndim <= 1 else np.argwhere(rows)
    name, hidden = _ROW_NAMES.get(), len(rows) - _ROWS_SHOWN
    shown = ", ".join((name or str)(row.tolist()) for row in rows[:_ROWS_SHOWN])
    more = " and more" if name else f" and {hidden} more"
    return f"row{'s' if len(rows) > 1 else ''} {shown}{more if hidden > 0 else ''}"


@contextmanager
def naming_rows(name: Callable[[Any], str]) -> Iterator[None]:
    """Let `describe_rows` say where each row of a sample lies in the user's table."""
    token = _ROW_NAMES.set(name)
    try:
        yield
    finally:
        _ROW_NAMES.reset(token)


def shorten(value: Any) -> str:
    """Show a user's value on one short line, however large it is."""
    if getattr(value, "ndim", 0) and hasattr(value, "shape"):
        return f"an array of shape {tuple(value.shape)}"
    if isinstance(value, list | tuple | set) and len(value) > _ITEMS_SHOWN:
        return f"a {type(value).__name__} of {len(value)} items"
    text = " ".join(repr(value.item() if isinstance(value, np.generic) else value).splitlines())
    return text if len(text) <= _CHARACTERS_SHOWN else f"{text[:_CHARACTERS_SHOWN]}..."


def list_some(values: Sequence) -> str:
    """Show the first few of some names or categories."""
    return ", ".join(map(shorten, values[:_ITEMS_SHOWN])) + ", ..." * (len(values) > _ITEMS_SHOWN)


@contextmanager
def collected() -> Iterator[list[tuple[str, type[Warning]]]]:
    """Keep this package's warnings, as messages and categories, instead of showing them.

    ``warnings.catch_warnings`` would change the filters of the whole process, and leave them
    changed if two threads overlapped.
    """
    notices: list[tuple[str, type[Warning]]] = []
    token = _NOTICES.set(notices)
    try:
        yield notices
    finally:
        _NOTICES.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into this package, unless warnings are being `collected`."""
    if (notices := _NOTICES.get()) is not None:
        notices.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
