"""The state of every file in a study's folder, found within a bounded time."""

import hashlib
import os
import secrets
import stat
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from reliability_dask.records.exports import is_export
from reliability_dask.store.commit import is_store

MOST_ENTRIES = 50_000  # a folder with more can never be shown to be unchanged
MOST_BYTES = 2**28  # that one survey reads; further files go by their size and time
EXPORT, OUTPUT = "export", "output"  # in place of a digest: this program's exports, and where it prints to

_NO_DATA = (".git", ".hg", ".svn", "__pycache__", ".ipynb_checkpoints")
_NO_DATA_BESIDE = ("pyvenv.cfg", "conda-meta", "CACHEDIR.TAG")  # these mark environments and caches


class FileState(NamedTuple):
    size: int
    modified: int  # nanoseconds
    touched: int  # of its inode, which nobody can set back
    digest: str


def survey(home: Path, folders: Mapping[Path, bool], known: Mapping[str, FileState]) -> dict[str, FileState]:
    """By path from `home`. Each folder comes with whether those in it count too. A known file is not read again."""
    found: dict[str, FileState] = {}
    budget, streams = MOST_BYTES, _own_streams()
    entries = (entry for folder, is_deep in folders.items() for entry in _walk(folder, is_deep, ()))
    for count, (path, status) in enumerate(entries):
        if count == MOST_ENTRIES:
            return found | {f"a folder of over {MOST_ENTRIES:,} files": FileState(0, 0, 0, secrets.token_hex(8))}
        if not stat.S_ISREG(status.st_mode):
            continue
        name, stamp = path.removeprefix(f"{home}{os.sep}"), (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if (status.st_dev, status.st_ino) in streams:
            digest = OUTPUT
        elif is_export(status):
            digest = EXPORT
        elif name in known and known[name][:3] == stamp and known[name].digest != OUTPUT:
            digest = known[name].digest
        elif status.st_size <= budget:
            digest, budget = digest_of(Path(path), status.st_size), budget - status.st_size
        else:
            digest = f"{status.st_size} bytes at {status.st_mtime_ns}"
        found[name] = FileState(*stamp, digest)
    return found


def digest_of(path: Path, size: int) -> str:
    """Of a file's first bytes."""
    digest = hashlib.sha256()
    with suppress(OSError), path.open("rb") as file:
        while part := file.read(min(size - file.tell(), 2**20)):
            digest.update(part)
    return digest.hexdigest()[:16]


def _walk(folder: Path, is_deep: bool, above: tuple[Path, ...]) -> Iterator[tuple[str, os.stat_result]]:
    """Links are followed, unless they lead back up."""
    with suppress(OSError):
        real, names = folder.resolve(), sorted(os.listdir(folder))
        is_skipped = folder.name in _NO_DATA or any(name in names for name in _NO_DATA_BESIDE) or is_store(folder)
        if above and (is_skipped or any(each.is_relative_to(real) for each in above)):
            return
        for name in names:
            with suppress(OSError):
                yield (path := os.path.join(folder, name)), (status := os.stat(path))
                if is_deep and stat.S_ISDIR(status.st_mode) and not name.startswith("reliability-dask-"):  # scratch
                    yield from _walk(Path(path), is_deep, (*above, real))


def _own_streams() -> set[tuple[int, int]]:
    streams = set()
    for descriptor in (1, 2):
        with suppress(OSError):
            streams.add((os.fstat(descriptor).st_dev, os.fstat(descriptor).st_ino))
    return streams
