"""Writing files so that a crash or a full disk leaves the old content, never half of the new."""

import json
import os
import re
import uuid
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from crash_model.errors import InputError

RESULT, CERTIFICATE, WITNESS, MAP = "result.json", "certificate.json", "witness.json", "map.json"


def write_files(folder: Path, files: Mapping[str, str | bytes]) -> None:
    """All files are safely on disk before the first replaces an old one; they then appear in order."""
    folder.mkdir(parents=True, exist_ok=True)
    drafts = {name: folder / f".{uuid.uuid4().hex}.tmp" for name in files}
    try:
        for name, content in files.items():
            with drafts[name].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            draft.replace(folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def to_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(value, allow_nan=False, indent=indent, separators=None if indent else (",", ":")) + "\n"


def _once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Readers differ on which of two equal keys counts."""
    if len(entries := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return entries


def read_json(path: Path, number: Callable[[str], Any] | None = None) -> dict[str, Any]:
    """`number` reads what is not a whole number."""
    try:
        value = json.loads(path.read_bytes(), parse_float=number, object_pairs_hook=_once_each)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); give a folder written with --out") from None
    except (ValueError, RecursionError, ArithmeticError) as error:
        raise InputError(f"{path}: not valid JSON ({error}); the file is damaged, so make it again") from None
    if not isinstance(value, dict):
        raise InputError(f"{path}: expected a JSON object; the file is damaged, so make it again")
    return value


def file_name(text: str) -> str:
    """A user's name as one harmless path component."""
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:60] or "case"
