"""Copies of the study's own files, as plain files: a numbered folder for each version that was run."""

import os
import stat
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from reliability_dask.records.durable import sync_folder
from reliability_dask.records.findings.stored import FileCopy
from reliability_dask.store.staging import Staging

COPIES = "study"


def latest_copy(store: Path) -> Path | None:
    numbered = [path for path in (store / COPIES).glob("*") if path.name.isdecimal()]
    return max(numbered, key=lambda path: int(path.name), default=None)


def keep_copy(store: Path, files: Mapping[str, FileCopy], staging: Staging) -> None:
    """Unless the latest copy has them. `files` go by relative paths."""
    latest = latest_copy(store)
    for version in (store / COPIES).glob("*"):  # a file that has been made private is so in its earlier versions too
        for name, file in files.items():
            with suppress(OSError):
                if (mode := stat.S_IMODE((version / name).stat().st_mode)) & ~file.mode & 0o077:
                    (version / name).chmod(mode & (file.mode | 0o700))
    if not files or (latest and all(_holds(latest / name, file.content) for name, file in files.items())):
        return
    (staged := staging.new_path()).mkdir()
    usual = stat.S_IMODE(staged.stat().st_mode)
    staged.chmod(0o700)  # until each file has its permissions
    for name, (content, mode) in files.items():
        for folder in reversed(Path(name).parents):  # one by one, lest a staging folder that is gone be made again
            (staged / folder).mkdir(exist_ok=True)
        staging.replace(staged / name, content)
        (staged / name).chmod(mode)
    staged.chmod(usual)
    (store / COPIES).mkdir(exist_ok=True)
    os.rename(staged, store / COPIES / str(int(latest.name) + 1 if latest else 1))
    sync_folder(store / COPIES)


def _holds(path: Path, content: bytes) -> bool:
    return os.access(path, os.R_OK) and path.is_file() and path.read_bytes() == content
