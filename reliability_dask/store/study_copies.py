"""Copies of the study's own files, as plain files: a numbered folder for each version that was run."""

import os
from collections.abc import Mapping
from pathlib import Path

from reliability_dask.records.durable import sync_folder
from reliability_dask.store.staging import Staging

COPIES = "study"


def latest_copy(store: Path) -> Path | None:
    numbered = [path for path in (store / COPIES).glob("*") if path.name.isdecimal()]
    return max(numbered, key=lambda path: int(path.name), default=None)


def keep_copy(store: Path, files: Mapping[str, bytes], staging: Staging) -> None:
    """Unless the latest copy has them. `files` go by relative paths."""
    latest = latest_copy(store)
    if not files or (latest and all(_holds(latest / name, content) for name, content in files.items())):
        return
    (staged := staging.new_path()).mkdir()
    for name, content in files.items():
        for folder in reversed(Path(name).parents):  # one by one, lest a staging folder that is gone be made again
            (staged / folder).mkdir(exist_ok=True)
        staging.replace(staged / name, content)
    (store / COPIES).mkdir(exist_ok=True)
    os.rename(staged, store / COPIES / str(int(latest.name) + 1 if latest else 1))
    sync_folder(store / COPIES)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content
