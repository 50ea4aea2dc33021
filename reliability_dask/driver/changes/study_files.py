"""Which files a study reads, and which of them its store keeps a copy of."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from reliability_dask.records.findings.stored import FileCopy
from reliability_dask.store import Store
from reliability_dask.study import Study

LARGEST_COPY = 64 * 2**20  # bytes; each edit of the study makes a further copy
LARGEST_SCRIPT = 2**20  # the same for a model's other files, of which only text is copied


def declare(study: Study, store: Store, standing_warnings: Sequence[str]) -> None:
    """Make it the store's present study. The copies lie to each other as the files do, so that its paths still hold."""
    contents = _contents(study) if store.path else {}
    root = os.path.commonpath([path.parent for path in contents]) if contents else ""
    reading = study.model.reader.partition(":")[0] if study.model else None
    reads = [
        os.path.abspath(path) for path in (*_own_files(study), *(study.model.declared_files if study.model else ()))
    ]
    reads += [os.path.relpath(path, store.path) for path in reads] if store.path else []
    record = replace(study.record, reading=reading, standing_warnings=standing_warnings, reads=reads)
    if before := store.study:
        record = replace(record, spot_check=before.spot_check, repeats=before.repeats)
    if study.path and (own := Path(os.path.abspath(study.path))) in contents:
        digest = hashlib.sha256(contents[own].content).hexdigest()
        record = replace(record, file=str(own.relative_to(root)), file_sha256=digest)
    store.declare(record, {str(path.relative_to(root)): content for path, content in contents.items()})


def _own_files(study: Study) -> list[Path]:
    return [Path(name) for name in (study.path, study.record.table, study.figure, *study.files) if name]


def _contents(study: Study) -> dict[Path, FileCopy]:
    limits = dict.fromkeys(study.model.declared_files if study.model else (), LARGEST_SCRIPT)
    limits |= dict.fromkeys((*_own_files(study), *(study.model.source_files if study.model else ())), LARGEST_COPY)
    contents = {}
    for name, limit in limits.items():
        path = Path(os.path.abspath(name))
        with suppress(OSError):  # it was read a moment ago, and a run matters more than its copy
            if path.is_file() and path.stat().st_size <= limit:
                content = path.read_bytes()
                if limit == LARGEST_COPY or b"\0" not in content:
                    contents[path] = FileCopy(content, path.stat().st_mode & 0o777)
    return contents
