"""The store on disk."""

import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from reliability_dask.records.errors import InputError, RunStopped
from reliability_dask.records.findings.evaluation import Evaluation
from reliability_dask.records.findings.progress import Progress
from reliability_dask.records.findings.stored import FileCopy, StudyRecord
from reliability_dask.store import entries, folding, history
from reliability_dask.store.base import Store
from reliability_dask.store.commit import FORMAT_VERSION, Commit, is_vacant, read_commit, write_commit
from reliability_dask.store.draft import Draft
from reliability_dask.store.entries import Fields, Kind
from reliability_dask.store.journal import Journal
from reliability_dask.store.lease import Lease
from reliability_dask.store.staging import Staging
from reliability_dask.store.stop import is_stop_requested
from reliability_dask.store.study_copies import COPIES, keep_copy

FOLD_BYTES = 32 * 2**20  # enough to outweigh what any fold costs, and still quick for `status` to read
FOLD_SECONDS = 60.0


class DiskStore(Store):
    """Opening it changes no record. The first write brings a store of an earlier format up to date, in one commit."""

    def __init__(self, path: Path) -> None:
        self._folder = folder = path.absolute()  # a model in this process may change the working folder
        with ExitStack() as held:
            try:
                self._lock(path, held)
            except OSError as error:
                raise InputError(
                    f"Cannot use {path} as a store: {error.strerror}. Make room or give another place with --store."
                ) from None
            self._commit, contents = folding.load(folder)
            folding.require_appendable(folder, self._commit)
            self._journal = Journal(folder, self._commit.journal, self._staging)
            held.callback(self._journal.close)
            self._held = held.pop_all()
        super().__init__(path, folder / "runs", contents)
        self._folded_at = time.monotonic()
        self._has_written = self._broken = False

    def _lock(self, path: Path, held: ExitStack) -> None:
        if not is_vacant(path):
            read_commit(path)  # refuses what is not ours before anything is written there
        path.mkdir(parents=True, exist_ok=True)
        self._lease = Lease(self._folder)
        held.callback(self._lease.release)
        self._staging = Staging(self._folder, self._lease.confirm)
        held.callback(self._staging.close)
        if is_vacant(path):
            write_commit(path, Commit(), self._staging)

    def declare(self, record: StudyRecord, files: Mapping[str, FileCopy] | None = None) -> None:
        self._fold()  # under the study that these records were made for
        with self._writing():
            keep_copy(self._folder, files or {}, self._staging)
        same = entries.entry("study", self.study) == entries.entry("study", record)
        self._contents.study = record
        if not same or not folding.results_are_whole(self._folder, self._commit, self._contents):
            self._fold(new_study=True)

    def keep_file(self, name: str, content: bytes) -> None:
        with self._writing():
            self._staging.replace(self._folder / name, content)

    def record_together(self, evaluations: Iterable[Evaluation]) -> None:
        self._fold()
        with self._writing():
            super().record_together(evaluations)  # past the journal, so that the fold's commit is their only record
        self._fold()

    def _record(self, kind: Kind, fields: Fields) -> None:
        if self._commit.version < FORMAT_VERSION:  # an earlier release must refuse the store before it meets this entry
            self._fold(new_study=True)
        entry = entries.entry(kind, fields)
        with self._writing():
            self._journal.append(entry)
            self._apply(entry)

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

    def erase(self) -> None:
        with self._writing():
            self._commit = Commit(self._journal.number, former_chunks=self._commit.chunk_sizes())
            write_commit(self._folder, self._commit, self._staging)
            self._journal.drop_folded()
            for folder in (*history.GROUPS, "state", "results", COPIES):
                self._staging.remove(self._folder / folder)
        super().erase()

    def close(self) -> None:
        with self._held:
            if self._has_written and not self._broken:
                try:
                    self._fold()
                finally:
                    self._has_written = False

    def _fold(self, *, new_study: bool = False) -> None:
        self._folded_at = time.monotonic()
        if self.study is None or not (new_study or self._contents.unfolded):
            return
        self._lease.confirm()
        with self._writing():
            self._journal.sync()
            draft = Draft(self._folder, self._commit, self._journal.number, self._staging)
            folding.fold(draft, self._contents, new_study=new_study or self._commit.version < FORMAT_VERSION)
            self._commit = draft.commit
            self._journal.drop_folded()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        # After a write that was cut short, memory and disk may differ, and only the journal is to be trusted.
        was_broken, self._broken = self._broken, True
        self._has_written = True
        self._require_ownership()
        try:
            yield
        except OSError as error:
            self._require_ownership()
            raise RunStopped(
                f"Cannot write to {self.path}: {error.strerror or error}. What was recorded is safe. "
                "Make room on that disk, or move the store."
            ) from None
        self._broken = was_broken

    def _require_ownership(self) -> None:
        if self._lease.lost or not self._staging.is_open():
            if not self._folder.is_dir():
                raise RunStopped(f"The store {self.path} was moved or removed while this driver was using it.")
            raise RunStopped(f"Another driver has taken over {self.path}, after this one gave no sign of life.")
