"""The next commit, while it is being written. The one before it stays readable until `publish`."""

import json
import os
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.core.buffer import Buffer
from zarr.storage import LocalStore, MemoryStore

from reliability_dask.records.durable import sync_folder
from reliability_dask.store.arrays import Arrays, Node, chunk_names, chunk_prefix, chunk_shape, zarr_array
from reliability_dask.store.commit import ROOT, Commit, group_metadata, write_commit
from reliability_dask.store.staging import Staging

CHUNK_BYTES = 2**20  # few files, and little to rewrite when the last chunk grows
CHUNK_ROWS = 2**13  # for texts, whose size is unknown, and for the columns that are read beside them
STREAMS = ("byte", "element")  # how the dimensions end whose rows are not records, and come by the million


class _StagedFiles(LocalStore):
    """Zarr's own store renames a chunk into place without syncing it, which could cost rows already committed."""

    def __init__(self, root: Path, staging: Staging) -> None:
        super().__init__(root)
        self._staging = staging

    async def set(self, key: str, value: Buffer) -> None:
        self.set_sync(key, value)

    def set_sync(self, key: str, value: Buffer) -> None:
        self._staging.replace(self.root / key, value.to_bytes())


class Draft(Arrays):
    """Every array that it writes is one chunk wide, and moves to wider chunks when it outgrows them."""

    def __init__(self, store: Path, before: Commit, journal: int, staging: Staging) -> None:
        super().__init__(store, Commit(journal, dict(before.nodes), former_chunks=before.chunk_sizes()))
        self._staging = staging
        self._files = _StagedFiles(store, staging)
        self._written: set[str] = set()
        self._updated: set[str] = set()
        self._moved: set[str] = set()
        self._forgotten: list[str] = []

    def set_group(self, path: str, attributes: dict[str, Any]) -> None:
        if self.commit.nodes.get(path) != group_metadata(attributes):
            self._set_node(path, group_metadata(attributes))

    def append(self, path: str, dimensions: tuple[str, ...], values: np.ndarray, first: int | None = None) -> None:
        """Add rows, from `first` on. Earlier rows are blank where they lack a column, or are lacking altogether."""
        if path not in self:
            self._lay_out(path, dimensions, values)
        elif values.ndim == 2 and values.shape[1] > chunk_shape(self.commit.nodes[path])[1]:
            self._widen(path, dimensions, values)
        height = chunk_shape(self.commit.nodes[path])[0]
        while first is not None and (gap := first - self.length(path)) > 0:
            self._extend(path, np.full((min(gap, height), *values.shape[1:]), _blank(values), values.dtype))
        self._extend(path, values)

    def replace(self, path: str, dimensions: tuple[str, ...], values: np.ndarray) -> None:
        self._lay_out(path, dimensions, values)
        self._extend(path, values)

    def can_update(self, path: str, length: int, values: np.ndarray) -> bool:
        return path in self and self.commit.nodes[path]["shape"] == [length, *values.shape[1:]]

    def update(self, path: str, rows: np.ndarray, values: np.ndarray) -> None:
        """In place, so a reader may see these rows before they are committed."""
        if values.size:
            zarr_array(self._files, path, self.commit.nodes[path]).oindex[rows] = values
            self._updated.add(path)

    def forget(self, path: str) -> None:
        del self.commit.nodes[path]
        self._forgotten.append(path)

    def publish(self) -> None:
        """Each node's own metadata, for readers that ignore the root's; then the root; then what it no longer names."""
        for path in self._written:
            content = json.dumps(self.commit.nodes[path], allow_nan=False).encode()
            self._staging.replace(self.store / path / ROOT, content, sync=False)  # this package never reads it
        for folder in {*self._written, *self._updated, *(os.path.dirname(path) for path in self._written)}:
            sync_folder(self.store / folder)
        write_commit(self.store, self.commit, self._staging)
        for path in self._moved:
            self._remove_strays(path)
        for path in self._forgotten:
            self._staging.remove(self.store / path)

    def _lay_out(self, path: str, dimensions: tuple[str, ...], like: np.ndarray, least_width: int = 1) -> None:
        """Start an array afresh, with chunks that no reader of an earlier layout can take for its own.

        They are named in the way that the commit before does not use, which so stays whole. Zarr has too few ways
        for each layout to get its own. So they are also larger than any earlier chunk of this path, and a dataset that
        was opened lazily fails to decode them, where it would otherwise show their rows under its old labels.
        """
        old = self.commit.nodes.get(path)
        naming = "v2" if old and chunk_prefix(old) else "default"
        self._remove_strays(path)  # of a fold that was killed
        self._set_node(
            path, _empty_array(dimensions, like, least_width, self.commit.former_chunks.get(path, 0), naming)
        )
        if old:
            self._moved.add(path)

    def _widen(self, path: str, dimensions: tuple[str, ...], like: np.ndarray) -> None:
        """To at least twice the width, so that columns which keep coming cause few moves."""
        old = Arrays(self.store, Commit(nodes={path: self.commit.nodes[path]}))
        self._lay_out(path, dimensions, like, 2 * chunk_shape(self.commit.nodes[path])[1])
        height = chunk_shape(self.commit.nodes[path])[0]
        for band in old.bands(path):
            for first in range(0, len(band), height):
                self._extend(path, _padded(band[first : first + height], like.shape[1]))

    def _extend(self, path: str, values: np.ndarray) -> None:
        first, node = self.length(path), self.commit.nodes[path]
        self._set_node(path, node | {"shape": [first + len(values), *values.shape[1:]]})
        if values.ndim == 2:  # to the chunk's edge, where a fold that was killed may have left columns
            values = _padded(values, chunk_shape(node)[1])
        if len(values):
            zarr_array(self._files, path, node | {"shape": [first + len(values), *values.shape[1:]]})[first:] = values

    def _remove_strays(self, path: str) -> None:
        if (self.store / path).is_dir():
            named = {ROOT}
            if node := self.commit.nodes.get(path):
                at_least_one_wide = node | {"shape": [max(1, size) for size in node["shape"]]}
                named.update(chunk_names(at_least_one_wide, range(self.length(path))))
            for name in set(os.listdir(self.store / path)) - named:
                self._staging.remove(self.store / path / name)

    def _set_node(self, path: str, node: Node) -> None:
        if path not in self._written:
            (self.store / path).mkdir(parents=True, exist_ok=True)
        self.commit.nodes[path] = node
        self._written.add(path)


def _blank(like: np.ndarray) -> Any:
    return "" if like.dtype.kind in "OT" else np.nan if like.dtype.kind == "f" else like.dtype.type(0)


def _padded(rows: np.ndarray, width: int) -> np.ndarray:
    if rows.shape[1] == width:
        return rows
    padded = np.full((len(rows), width), _blank(rows), rows.dtype)
    padded[:, : rows.shape[1]] = rows
    return padded


def _empty_array(
    dimensions: tuple[str, ...], like: np.ndarray, least_width: int, former_size: int, naming: str
) -> Node:
    widths = [max(least_width, size) for size in like.shape[1:]]
    height = max(1, CHUNK_BYTES // (like.itemsize * int(np.prod(widths))))
    height = height if dimensions[0].endswith(STREAMS) else min(height, CHUNK_ROWS)
    chunks = [max(height, former_size // int(np.prod(widths)) + 1), *widths]
    return _metadata_of(like.dtype) | {
        "shape": [0, *like.shape[1:]],
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": naming, "configuration": {"separator": "."}},
        "dimension_names": list(dimensions),
    }


@cache
def _metadata_of(dtype: np.dtype) -> Node:
    array = zarr.create_array(
        MemoryStore(),
        shape=(0,),
        dtype=str if dtype.kind == "O" else dtype,
        fill_value=_blank(np.empty(0, dtype)),
        compressors=ZstdCodec(level=1, checksum=True),
    )
    return json.loads(json.dumps(array.metadata.to_dict()))


def text(values: Any) -> np.ndarray:
    return np.array(list(values), object)
