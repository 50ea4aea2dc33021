"""Hashes that go by content, never by path or time."""

import hashlib
from pathlib import Path
from typing import Any

from reliability_dask.records.errors import BadKey


def text_digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()[:16]


def file_digest(path: Path, key: str) -> str:
    """Of a file, or of all that a folder holds."""
    try:
        if path.is_dir():
            inside = sorted(p for p in path.iterdir() if p.name not in ("__pycache__", ".git"))
            return text_digest([(each.name, file_digest(each, key)) for each in inside])
        if path.exists() and not path.is_file():
            raise BadKey(key, f"{path} is not an ordinary file. Name a file or a folder.")
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    except OSError as error:
        raise BadKey(key, f"cannot read {path}: {error.strerror}. Paths are relative to the study file.") from None
