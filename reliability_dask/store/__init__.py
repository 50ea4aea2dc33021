"""Where a study's records live: a journal, folded into Zarr, behind a lock."""

from pathlib import Path

from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.store.base import Store
from reliability_dask.store.memory import MemoryStore
from reliability_dask.store.snapshots import snapshot_of

__all__ = ["Store", "open_store", "read_snapshot"]


def open_store(path: Path | str | None) -> Store:
    """Open or create the store at `path` and take its lock. With None, nothing is kept on disk."""
    if path is None:
        return MemoryStore()
    from reliability_dask.store.disk import DiskStore

    return DiskStore(Path(path))


def read_snapshot(path: Path | str) -> Snapshot:
    """A store's results as they stand, without its lock and without writing to it."""
    from reliability_dask.store.folding import load

    try:
        contents = load(Path(path))[1]
    except OSError as error:
        raise InputError(f"Cannot read the store {path}: {error.strerror}. Check its permissions.") from None
    if contents.study is None:
        raise InputError(f"The store {path} holds no study yet. Run the study first.")
    return snapshot_of(contents, contents.study, Path(path))
