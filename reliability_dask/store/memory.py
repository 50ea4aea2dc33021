"""The store that keeps nothing on disk."""

import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from reliability_dask.records.findings.progress import Progress
from reliability_dask.records.findings.stored import FileCopy, StudyRecord
from reliability_dask.store import entries
from reliability_dask.store.base import Store
from reliability_dask.store.contents import Contents
from reliability_dask.store.entries import Fields, Kind


class MemoryStore(Store):
    def __init__(self, runs_dir: Path | None = None) -> None:
        super().__init__(None, runs_dir or Path(tempfile.mkdtemp(prefix="reliability-dask-")), Contents())

    def declare(self, record: StudyRecord, files: Mapping[str, FileCopy] | None = None) -> None:
        self._contents.study = record

    def _record(self, kind: Kind, fields: Fields) -> None:
        self._apply(entries.entry(kind, fields))
        if kind == "expression":
            self._contents.unfolded.evaluations.popitem()  # counted, but only a store on disk can show them

    def sync(self) -> None:
        pass

    def fold_if_due(self) -> None:
        pass

    def publish(self, progress: Progress, details: Mapping[str, Any]) -> None:
        pass

    def stop_requested(self) -> bool:
        return False

    def close(self) -> None:
        shutil.rmtree(self.runs_dir, ignore_errors=True)
