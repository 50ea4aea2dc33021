"""The journal: numbered, append-only files of checksummed records.

A driver never appends to another's file, so a torn tail needs no repair.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from reliability_dask.records.durable import sync_folder
from reliability_dask.records.errors import InputError
from reliability_dask.store.staging import Staging

MARK = b"\xf5RDJ"
HEADER = struct.Struct("<4sII")  # the mark, the payload's length, its CRC-32


def frame(payload: bytes) -> bytes:
    return HEADER.pack(MARK, len(payload), zlib.crc32(payload)) + payload


def read_records(path: Path) -> Iterator[bytes]:
    """Every whole record. A broken one at the end is a write that was cut off; anywhere else it is damage."""
    content, offset = path.read_bytes(), 0
    while (payload := _record_at(content, offset)) is not None:
        yield payload
        offset += HEADER.size + len(payload)
    later = offset
    while (later := content.find(MARK, later + 1)) >= 0:
        if _record_at(content, later) is not None:
            raise InputError(
                f"{path} is damaged at byte {offset}. Nothing was changed. Restore the store from a copy, "
                "or move this file out of it to go on without the latest records."
            )


def _record_at(content: bytes, offset: int) -> bytes | None:
    if len(content) - offset < HEADER.size:
        return None
    mark, length, checksum = HEADER.unpack_from(content, offset)
    payload = content[offset + HEADER.size : offset + HEADER.size + length]
    return payload if mark == MARK and len(payload) == length > 0 and zlib.crc32(payload) == checksum else None


def journal_files(store: Path) -> dict[int, Path]:
    """By number, oldest first."""
    numbered = ((int(path.stem), path) for path in (store / "journal").glob("*.log") if path.stem.isdecimal())
    return dict(sorted(numbered))


class Journal:
    """The writing end. Its file appears with the first record."""

    def __init__(self, store: Path, folded_through: int, staging: Staging) -> None:
        self._staging = staging
        self._store = store
        self._descriptor: int | None = None
        self._synced = True
        self.number = max([folded_through, *journal_files(store)])  # of the newest file
        self.size = 0

    def append(self, payload: bytes) -> None:
        if self._descriptor is None:
            self._descriptor = self._create()
        record = memoryview(frame(payload))
        self._synced = False
        try:
            while record:
                record = record[os.write(self._descriptor, record) :]
        except BaseException:
            self.close()  # nothing may follow a torn record
            raise
        self.size += HEADER.size + len(payload)

    def sync(self) -> None:
        if self._descriptor is not None and not self._synced:
            os.fsync(self._descriptor)
        self._synced = True

    def close(self) -> None:
        """A later record starts a new file."""
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def drop_folded(self) -> None:
        self.close()
        self.size = 0
        for number, path in journal_files(self._store).items():
            if number <= self.number:
                self._staging.remove(path)

    def _create(self) -> int:
        folder = self._store / "journal"
        folder.mkdir(exist_ok=True)
        self.number += 1
        descriptor = self._staging.create(folder / f"{self.number:08d}.log")
        sync_folder(folder)
        sync_folder(self._store)
        return descriptor
