"""The fence around a store: a driver changes its files only by renames to and from a folder of its own.

A successor removes that folder. The file system itself then refuses the old driver, even one that was frozen just after
it had checked its lease.
"""

import os
import shutil
from collections.abc import Callable
from pathlib import Path

from reliability_dask.records.durable import PARTIAL_SUFFIX, partial_name, replace_file


class Staging:
    def __init__(self, store: Path, holds_lease: Callable[[], bool]) -> None:
        # In this order, of two drivers that start at once only the later holder of the lease can shut out the other.
        earlier = [path for path in store.glob(f".*{PARTIAL_SUFFIX}") if path.is_dir()]
        self._folder = store / partial_name()
        self._folder.mkdir()
        if not holds_lease():
            self.close()
            return
        for folder in earlier:
            self.remove(folder)

    def is_open(self) -> bool:
        return os.path.isdir(self._folder)

    def new_path(self) -> Path:
        """Where to make a file or folder that is then renamed into the store."""
        return self._folder / partial_name()

    def replace(self, path: Path, content: bytes, *, sync: bool = True) -> None:
        replace_file(path, content, sync=sync, staged_in=self._folder)

    def create(self, path: Path) -> int:
        """The descriptor of a new, empty file."""
        staged = self.new_path()
        descriptor = os.open(staged, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        try:
            staged.replace(path)
        except BaseException:
            os.close(descriptor)
            raise
        return descriptor

    def remove(self, path: Path) -> None:
        """A file or a folder, if it is there."""
        staged = self.new_path()
        try:
            path.rename(staged)
        except FileNotFoundError:
            if path.exists():
                raise
        else:
            shutil.rmtree(staged, ignore_errors=True) if staged.is_dir() else staged.unlink()

    def close(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
