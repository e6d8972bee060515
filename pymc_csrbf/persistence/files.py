"""Strict JSON on disk: written atomically, and read with errors that say what is wrong."""

import json
import os
import shutil
from pathlib import Path
from typing import Any, NoReturn
from uuid import uuid4

FORMAT = "pymc_csrbf"
_OPENING = f'{{"format":"{FORMAT}"'.encode()


def write_json(document: dict[str, Any], path: Path) -> None:
    """Replace the file in one step, so that a failure leaves the old one whole."""
    entries = (f"{_dumps(key)}: {_dumps(value)}" for key, value in document.items())
    content = ("{\n" + ",\n".join(entries) + "\n}\n").encode()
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
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read_json(path: Path) -> dict[str, Any]:
    """Return the document in a file of this package's format, of any version."""
    content = path.read_bytes()
    foreign = f"{path} is not a {FORMAT} file"
    try:
        document = json.loads(content, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        start = b"".join(content[:200].split())
        if not _OPENING.startswith(start) and _OPENING[1:] not in start:
            raise ValueError(f"{foreign}: it is not valid JSON.") from error
        raise ValueError(
            f"{path} is cut off (truncated) or damaged: its {len(content)} bytes are not "
            f"complete, valid JSON ({error})."
        ) from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{foreign}: it is JSON, but lacks the entry "format": "{FORMAT}".')
    return document


def _dumps(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON number")
