"""Which of a study's files its store keeps a copy of."""

import hashlib
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from reliability_dask.store import Store
from reliability_dask.study import Study

LARGEST_COPY = 64 * 2**20  # bytes; each edit of the study makes a further copy


def declare(study: Study, store: Store, standing_warnings: Sequence[str]) -> None:
    """Make it the store's present study. The copies lie to each other as the files do, so that its paths still hold."""
    contents = _contents(study) if store.path else {}
    root = os.path.commonpath([path.parent for path in contents]) if contents else ""
    reading = study.model.reader.partition(":")[0] if study.model else None
    record = replace(study.record, reading=reading, standing_warnings=standing_warnings)
    if study.path and (own := Path(os.path.abspath(study.path))) in contents:
        digest = hashlib.sha256(contents[own]).hexdigest()
        record = replace(record, file=str(own.relative_to(root)), file_sha256=digest)
    store.declare(record, {str(path.relative_to(root)): content for path, content in contents.items()})


def _contents(study: Study) -> dict[Path, bytes]:
    contents = {}
    of_model = study.model.source_files if study.model else ()
    for name in filter(None, (study.path, study.record.table, *study.files, *of_model)):
        path = Path(os.path.abspath(name))
        with suppress(OSError):  # it was read a moment ago, and a run matters more than its copy
            if path.is_file() and path.stat().st_size <= LARGEST_COPY:
                contents[path] = path.read_bytes()
    return contents
