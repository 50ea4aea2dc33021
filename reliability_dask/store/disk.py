"""The store on disk."""

import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from reliability_dask.records.durable import PARTIAL_SUFFIX
from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.progress import Progress
from reliability_dask.records.stored import Snapshot, StudyRecord
from reliability_dask.store import entries, folding
from reliability_dask.store.base import Store
from reliability_dask.store.commit import Commit, is_vacant, read_commit, write_commit
from reliability_dask.store.entries import Fields, Kind
from reliability_dask.store.journal import Journal
from reliability_dask.store.lease import Lease
from reliability_dask.store.stop import is_stop_requested

FOLD_BYTES = 8 * 2**20
FOLD_SECONDS = 60.0
GROUPS = ("state", "evaluations", "iterations", "results")


class DiskStore(Store):
    def __init__(self, path: Path) -> None:
        self._folder = folder = path.absolute()  # a model in this process may change the working folder
        try:
            self._lease = _lock(path)
        except OSError as error:
            raise InputError(
                f"Cannot use {path} as a store: {error.strerror}. Make room or give another place with --store."
            ) from None
        try:
            self._commit, contents = folding.load(folder)
            folding.require_appendable(folder, self._commit)
        except BaseException:
            self._lease.release()
            raise
        super().__init__(path, folder / "runs", contents)
        self._journal = Journal(folder, self._commit.journal)
        self._folded_at = time.monotonic()
        self._closed = self._broken = False

    def declare(self, record: StudyRecord) -> None:
        self._fold()  # under the study that these records were made for
        same = self.study is not None and entries.encode(self.study) == entries.encode(record)
        self._contents.study = record
        if not same or not folding.results_are_whole(self._folder, self._commit):
            self._fold(new_study=True)

    def _record(self, kind: Kind, fields: Fields) -> None:
        payload = entries.encode((kind, fields))
        with self._writing():
            self._journal.append(payload)
            self._contents.apply(*entries.decode(payload))

    def sync(self) -> None:
        with self._writing():
            self._journal.sync()

    def fold_if_due(self) -> None:
        if self._journal.size > FOLD_BYTES or time.monotonic() - self._folded_at > FOLD_SECONDS:
            self._fold()

    def publish(self, progress: Progress, details: Mapping[str, Any]) -> None:
        self._lease.news = {"progress": asdict(progress), "cluster": dict(details)}

    def stop_requested(self) -> bool:
        return is_stop_requested(self._folder)

    def snapshot(self) -> Snapshot:
        return replace(super().snapshot(), path=self.path)

    def erase(self) -> None:
        super().erase()
        with self._writing():
            write_commit(self._folder, Commit(self._journal.number))
            self._journal.drop_folded()
        for group in GROUPS:
            shutil.rmtree(self._folder / group, ignore_errors=True)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        try:
            if not self._broken:
                self._fold()
        finally:
            self._journal.close()
            self._lease.release()

    def _fold(self, *, new_study: bool = False) -> None:
        self._folded_at = time.monotonic()
        if self.study is None or not (new_study or self._contents.unfolded):
            return
        self._lease.confirm()
        with self._writing():
            self._journal.sync()
            number = self._journal.number
            self._commit = folding.fold(self._folder, self._commit, self._contents, number, new_study=new_study)
            self._journal.drop_folded()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        # After a write that was cut short, memory and disk may differ, and only the journal is to be trusted.
        was_broken, self._broken = self._broken, True
        if self._lease.lost:
            raise RunStopped(f"Another driver has taken over {self.path}, after this one gave no sign of life.")
        try:
            yield
        except OSError as error:
            raise RunStopped(
                f"Cannot write to {self.path}: {error.strerror or error}. What was recorded is safe. "
                "Make room on that disk, or move the store."
            ) from None
        self._broken = was_broken


def _lock(path: Path) -> Lease:
    if not is_vacant(path):
        read_commit(path)  # refuses what is not ours before anything is written there
    path.mkdir(parents=True, exist_ok=True)
    lease = Lease(path.absolute())
    try:
        if is_vacant(path):
            write_commit(path, Commit())
        for group in GROUPS:
            for leftover in (path / group).rglob(f".*{PARTIAL_SUFFIX}"):
                leftover.unlink()
    except BaseException:
        lease.release()
        raise
    return lease
