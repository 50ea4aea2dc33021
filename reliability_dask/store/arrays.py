"""Zarr arrays as one commit sees them. Writing changes only that commit's copy of the metadata, until `flush`."""

import itertools
import json
import math
import os
import shutil
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import ZstdCodec
from zarr.core.buffer import Buffer
from zarr.storage import LocalStore, MemoryStore, StorePath

from reliability_dask.records.durable import replace_file, sync_folder
from reliability_dask.store.commit import ROOT, Commit, damaged, group_metadata

CHUNK_VALUES = 2**17  # a megabyte of floats: few files, and little to rewrite when the last chunk grows
CHUNK_ROWS = 2**13


class _SyncedFiles(LocalStore):
    """Zarr's own store renames a chunk into place without syncing it, which could cost rows already committed."""

    async def set(self, key: str, value: Buffer) -> None:
        replace_file(self.root / key, value.to_bytes())


class Arrays:
    def __init__(self, store: Path, commit: Commit) -> None:
        self.store = store
        self.commit = commit
        self._files = _SyncedFiles(store)
        self._written: set[str] = set()

    def shape(self, path: str) -> tuple[int, ...]:
        node = self.commit.nodes.get(path)
        return tuple(node["shape"]) if node else (0, 0)

    def read(self, path: str, rows: slice = slice(None)) -> np.ndarray:
        try:
            return np.asarray(self._array(path)[rows])
        except Exception as error:  # each codec has errors of its own
            raise damaged(self.store, f"{path} cannot be read ({error})") from None

    def require_chunks(self, path: str) -> None:
        """Zarr would read a missing chunk as fill values."""
        node = self.commit.nodes[path]
        counts = (math.ceil(size / chunk) for size, chunk in zip(node["shape"], _chunk_shape(node), strict=True))
        present = set(os.listdir(self.store / path)) if (self.store / path).is_dir() else set()
        for index in itertools.product(*map(range, counts)):
            if (name := ".".join(["c", *map(str, index)])) not in present:
                raise damaged(self.store, f"{path}/{name} is missing")

    def set_group(self, path: str, attributes: dict[str, Any]) -> None:
        self._set_node(path, group_metadata(attributes))

    def append(self, path: str, dimensions: tuple[str, ...], values: np.ndarray) -> None:
        """Add rows. They may have more columns than the earlier ones, which get NaN there."""
        rows, *columns = self.shape(path)
        self.write(path, dimensions, values, rows, rows + len(values))
        if values.ndim == 2 and rows and values.shape[1] > columns[0]:
            self._array(path)[:rows, columns[0] :] = np.nan

    def write(self, path: str, dimensions: tuple[str, ...], values: np.ndarray, first: int, length: int) -> None:
        """Put `values` from row `first` on, in an array that then has `length` rows."""
        node = self.commit.nodes.get(path) or _new_array(dimensions, values)
        self._set_node(path, node | {"shape": [length, *values.shape[1:]]})
        if values.size:
            self._array(path)[first : first + len(values)] = values

    def forget(self, path: str) -> None:
        """An array's chunks stay until `remove_forgotten`, since the commit before this one still names them."""
        del self.commit.nodes[path]

    def remove_forgotten(self, group: str) -> None:
        for folder in (self.store / group).iterdir():
            if folder.is_dir() and f"{group}/{folder.name}" not in self.commit.nodes:
                shutil.rmtree(folder, ignore_errors=True)

    def flush(self) -> None:
        """Write each changed node's own metadata, for readers that ignore the root's."""
        for path in self._written:
            replace_file(self.store / path / ROOT, json.dumps(self.commit.nodes[path], allow_nan=False).encode())
        for folder in {*self._written, *(os.path.dirname(path) for path in self._written)}:
            sync_folder(self.store / folder)
        self._written.clear()

    def _set_node(self, path: str, node: dict[str, Any]) -> None:
        (self.store / path).mkdir(parents=True, exist_ok=True)
        self.commit.nodes[path] = node
        self._written.add(path)

    def _array(self, path: str) -> Any:
        array = zarr.Array.from_dict(StorePath(self._files, path), dict(self.commit.nodes[path]))
        return array.with_config({"write_empty_chunks": True})


def _chunk_shape(node: dict[str, Any]) -> list[int]:
    return node["chunk_grid"]["configuration"]["chunk_shape"]


def _new_array(dimensions: tuple[str, ...], values: np.ndarray) -> dict[str, Any]:
    """The metadata of an array. Its chunks keep their shape for good, so that any commit can read any of them."""
    columns = [max(1, size) for size in values.shape[1:]]
    rows = 8 * CHUNK_VALUES if values.dtype == np.uint8 else min(CHUNK_ROWS, max(1, CHUNK_VALUES // math.prod(columns)))
    is_text = values.dtype == object
    array = zarr.create_array(
        MemoryStore(),
        shape=values.shape,
        chunks=(rows, *columns),
        dtype=str if is_text else values.dtype,
        fill_value="" if is_text else np.nan if values.dtype.kind == "f" else 0,
        compressors=ZstdCodec(level=1, checksum=True),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=dimensions,
    )
    return json.loads(json.dumps(array.metadata.to_dict()))


def text(values: Any) -> np.ndarray:
    return np.array(list(values), object)
