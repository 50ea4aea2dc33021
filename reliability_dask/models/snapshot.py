"""A model's declared files as they were when the run began, so that an edit cannot mix two models."""

import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from reliability_dask.models.fingerprint import file_digest
from reliability_dask.records.errors import InputError

LARGEST_ARGUMENT = 64 * 2**20  # bytes; a larger one is only watched, like a file of `depends`


class FileSnapshot:
    """`files` always come from their copies.

    A script may read and write beside itself, so the files among a command's arguments are used where they lie until
    they are edited, and their copies from then on. The model finds a file of `depends` by itself, so no copy can
    stand in for that, and an edit stops the runs.
    """

    def __init__(self, files: Iterable[Path], arguments: Iterable[Path], depends: Iterable[Path]) -> None:
        self._files, self._arguments, self._depends = list(files), list(arguments), list(depends)
        self._stamps = {path: _stamp(path) for path in (*self._files, *self._arguments, *self._depends)}
        self._copies: dict[Path, Path] = {}
        self._digests: dict[Path, str] = {}  # of those that no copy can stand in for

    @contextmanager
    def taken(self, folder: Path) -> Iterator[None]:
        """Raises OSError and InputError."""
        shutil.rmtree(folder, ignore_errors=True)  # a killed driver's
        own = folder / secrets.token_hex(4)  # so that a driver that wakes late removes none but its own
        small = [path for path in self._arguments if path.stat().st_size <= LARGEST_ARGUMENT]
        try:
            for number, path in enumerate(dict.fromkeys([*self._files, *small])):
                copy = self._copies[path] = own / str(number) / path.name
                copy.parent.mkdir(parents=True)
                shutil.copytree(path, copy) if path.is_dir() else shutil.copy(path, copy)
            watched = [*self._depends, *(path for path in self._arguments if path not in small)]
            self._digests = {path: file_digest(path, "model") for path in watched}
            if edited := self.changed_files():
                raise InputError(f"{edited[0]} was edited while the study was being read. Repeat the command.")
            yield
        finally:
            self._copies, self._digests = {}, {}
            shutil.rmtree(own, ignore_errors=True)
            with suppress(OSError):
                folder.rmdir()

    def changed_files(self) -> list[Path]:
        return [path for path, stamp in self._stamps.items() if _stamp(path) != stamp]

    def source(self, path: Path) -> Path:
        """Where to copy one of `files` from. A worker that cannot see the store has only the file itself."""
        return self._copies[path] if path in self._copies and self._copies[path].exists() else path

    def edited(self) -> list[Path]:
        """The arguments whose copies have to stand in. Raises OSError for an edited file that has none."""
        for path, digest in self._digests.items():
            if (stamp := _stamp(path)) and stamp != self._stamps[path]:
                if file_digest(path, "model") != digest:
                    raise OSError(f"{path} has changed since the run began. Undo that, and repeat the command.")
                self._stamps[path] = stamp
        return [path for path in self._arguments if _stamp(path) != self._stamps[path] and self.source(path) != path]

    @contextmanager
    def standing_in(self, command: Sequence[str]) -> Iterator[Sequence[str]]:
        """The command with the copies of edited arguments, each among links to all that lies beside the original."""
        if not (edited := self.edited()):
            yield command
            return
        with tempfile.TemporaryDirectory(prefix="reliability-dask-") as root:
            views = {path: Path(root + os.path.abspath(path)) for path in edited}
            for path, view in views.items():
                view.parent.mkdir(parents=True, exist_ok=True)
                shutil.copy(self._copies[path], view)
            for folder in {parent for path in views for parent in Path(os.path.abspath(path)).parents}:
                for name in os.listdir(folder) if os.access(folder, os.R_OK) else ():
                    with suppress(FileExistsError):
                        Path(f"{root}{folder}", name).symlink_to(folder / name)
            for path, view in views.items():
                command = [word.replace(str(path), str(view)) for word in command]
            yield command


def _stamp(path: Path) -> list[tuple[int, int]]:
    """The size and time of a file, or of each file in a folder. Nothing where there is none."""
    with suppress(OSError):
        if path.is_dir():
            inside = sorted(each for each in path.iterdir() if each.name not in ("__pycache__", ".git"))
            return [stamp for each in inside for stamp in _stamp(each)]
        return [(path.stat().st_size, path.stat().st_mtime_ns)]
    return []
