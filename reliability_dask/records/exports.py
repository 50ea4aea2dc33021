"""Telling this program's exports from a model's data, without changing their content or writing to a store.

The mark is the fraction of a second in a file's time. So an edit removes it, and so does a file system that is too
coarse to hold it. Such a file then costs a spot check at worst.
"""

import os
from contextlib import suppress
from pathlib import Path

SURROUNDINGS = "surroundings.json"  # in a store: under "files", the state of each that its model may read
_MARK = 314_159_000  # nanoseconds


def mark_as_export(path: Path) -> None:
    with suppress(OSError):
        status = path.stat()
        os.utime(path, ns=(status.st_atime_ns, (status.st_mtime_ns - _MARK) // 10**9 * 10**9 + _MARK))


def is_export(status: os.stat_result) -> bool:
    return status.st_mtime_ns % 10**9 == _MARK
