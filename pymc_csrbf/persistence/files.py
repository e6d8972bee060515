"""Strict JSON on disk: written atomically, and read with errors that say what is wrong."""

import json
import os
import re
import shutil
from pathlib import Path
from typing import Any, NoReturn
from uuid import uuid4

import numpy as np

from pymc_csrbf._limits import require_within

FORMAT = "pymc_csrbf"
#: JavaScript, jq and their like keep integers exactly only up to this size.
SAFE_INTEGER = 2**53
_OPENING = f'{{"format":"{FORMAT}"'
_MARK = re.compile(rf'"format"\s*:\s*"{FORMAT}"')
_NOT_A_BRACKET = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[^"\[\]{}]++', re.DOTALL)


def write_json(document: dict[str, Any], path: Path) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    entries = (f"{_dumps(key)}: {_dumps(value)}" for key, value in document.items())
    text = "{\n" + ",\n".join(entries) + "\n}\n"
    require_within("nesting", _depths(text).max(), "The depth of the object's settings")
    # A link keeps pointing at its file, and the move stays within one file system.
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot save to {path}: it exists, and is not a regular file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
    temporary = target.with_name(f".{uuid4().hex}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                shutil.copymode(target, temporary)
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read_json(path: Path) -> dict[str, Any]:
    """Return the document in a file of this package's format, of any version."""
    content = path.read_bytes()
    encoding, foreign = json.detect_encoding(content), f"{path} is not a {FORMAT} file"
    text = content.decode(encoding, errors="ignore")
    if not (_MARK.search(text) or _OPENING.startswith("".join(text[:200].split()))):
        raise ValueError(f'{foreign}: it is not JSON with the entry "format": "{FORMAT}".')
    require_within("nesting", _depths(text).max(), f"The depth of {path}")
    try:
        document = json.loads(content, parse_constant=_refuse_constant)
    except ValueError as error:
        if isinstance(error, UnicodeDecodeError) and error.end < len(error.object):
            line = error.object[: error.start].count(b"\n") + 1
            raise ValueError(
                f"{path} has the wrong encoding: byte {error.object[error.start]:#x} in line "
                f"{line} is not {encoding.upper()}. It may have been saved again in a code page "
                "such as cp1252; convert it to UTF-8."
            ) from error
        depths = _depths(text)
        if depths.any() and depths[-1] == 0:
            raise ValueError(
                f"{path} is damaged: it is not valid JSON ({error}). JSON has no comments, "
                "trailing commas or NaN, and nothing may stand around it."
            ) from error
        raise ValueError(
            f"{path} is cut off (truncated) or damaged: its {len(content)} bytes are not "
            f"complete, valid JSON ({error})."
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{foreign}: it is JSON, but lacks the entry "format": "{FORMAT}".')
    if isinstance(document.get("version"), float):
        # The program that saved it again has one type of number, so counts became floats too.
        return json.loads(content, parse_float=_whole_as_integer)
    if document.get("version") != 1 and re.search(r"(?<![\d.\"])\d{16,}(?![\d.eE\"])", text):
        # Long integers are written as text, so these are floats that lost their exponent.
        return json.loads(content, parse_int=_long_as_float)
    return document


def _depths(text: str) -> np.ndarray:
    """Return 0, then JSON's depth after each bracket, without the recursion of parsing it."""
    brackets = np.frombuffer(_NOT_A_BRACKET.sub("", text).encode(), dtype=np.uint8)
    return np.r_[0, np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum()]


def _whole_as_integer(text: str) -> float:
    number = float(text)
    return int(number) if number.is_integer() and abs(number) <= SAFE_INTEGER else number


def _long_as_float(text: str) -> float:
    return int(text) if abs(int(text)) <= SAFE_INTEGER else float(text)


def _dumps(value: Any) -> str:
    """Write ASCII, which means the same in every code page."""
    return json.dumps(value, allow_nan=False)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON number")
