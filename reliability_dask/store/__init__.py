"""Where a study's records live: a journal, folded into Zarr, behind a lock."""

from pathlib import Path

from reliability_dask.store.base import MemoryStore, Store

__all__ = ["Store", "open_store"]


def open_store(path: Path | str | None) -> Store:
    """Open or create the store at `path` and take its lock. With None, nothing is kept on disk."""
    if path is None:
        return MemoryStore()
    raise NotImplementedError("stores on disk")
