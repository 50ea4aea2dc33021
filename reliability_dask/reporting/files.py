"""Writing a user's file whole or not at all."""

import json
import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from reliability_dask.records.errors import InputError
from reliability_dask.records.exports import SURROUNDINGS, is_export, mark_as_export
from reliability_dask.records.findings.stored import Snapshot

SAME_START = 10  # bytes; a workbook has its time after these


def checked_suffix(path: Path, allowed: Sequence[str]) -> str:
    suffix = path.suffix.lower()
    if suffix not in allowed:
        choices = f"{', '.join(allowed[:-1])} or {allowed[-1]}"
        raise InputError(f"Cannot tell what to write to {path}. Give a file name that ends in {choices}.")
    return suffix


@contextmanager
def replacing(path: Path, snapshots: Sequence[Snapshot]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete. The studies' own files are never replaced."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{secrets.token_hex(6)}.part")
    try:
        _check_target(path, target, snapshots)
        with temporary.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if any(_may_be_read(target, temporary, snapshot) for snapshot in snapshots):
            problem = f"{path} lay beside the model as it ran, and may be one of its inputs."
            raise InputError(f"{problem} Choose another name, or remove the file first.")
        with suppress(OSError):
            shutil.copymode(target, temporary)
        mark_as_export(temporary)
        temporary.replace(target)
    except OSError as error:
        remedy = "Close it if another program has it open, or choose another place."
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _check_target(path: Path, target: Path, snapshots: Sequence[Snapshot]) -> None:
    if target.is_dir():
        raise InputError(f"Cannot write {path}: it is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Make it, or choose another place.")
    if not target.exists():
        return
    if not os.access(target, os.W_OK):
        raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
    for snapshot in snapshots:
        if _is_read(target, snapshot):
            kind = "the case table" if target.name == Path(snapshot.study.table or "").name else "an input"
            raise InputError(f"{path} is {kind} of the study {snapshot.study.name}. Choose another name.")
        is_inside = snapshot.path and target.is_relative_to(snapshot.path.resolve())
        if is_inside and not is_export(target.stat()):
            raise InputError(f"{path} is a file of the store {snapshot.path}. Choose a place outside it.")


def _may_be_read(target: Path, export: Path, snapshot: Snapshot) -> bool:
    """A model may open any file beside it. An earlier export has its mark, or at least starts as the new one does."""
    with suppress(OSError, ValueError, KeyError):
        if snapshot.path and not is_export(status := target.stat()):
            files = json.loads((snapshot.path / SURROUNDINGS).read_bytes())["files"]
            if any((Path(name).name, size) == (target.name, status.st_size) for name, (size, *_) in files.items()):
                with target.open("rb") as old, export.open("rb") as new:
                    return old.read(SAME_START) not in (b"", new.read(SAME_START))
    return False


def _is_read(target: Path, snapshot: Snapshot) -> bool:
    study, copy = snapshot.study, snapshot.study_copy
    if not study.reads and copy and any(path.name == target.name for path in copy.rglob("*")):  # an older store
        return True
    for name in filter(None, (study.table, *study.reads)):
        path = (snapshot.path or Path()) / name
        if not (path := Path(os.path.abspath(path))).exists():
            if path.name == target.name and os.path.isabs(name):  # the study was moved, and only the name can tell
                return True
        elif any(path.samefile(each) for each in (target, *target.parents)):
            return True
    return False
