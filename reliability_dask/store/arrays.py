"""Zarr arrays as one commit sees them."""

import itertools
import json
import math
import os
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import zarr
from zarr.storage import LocalStore, MemoryStore, StorePath

from reliability_dask.records.errors import InputError
from reliability_dask.store.commit import ROOT, Commit, damaged, read_commit

Node: TypeAlias = dict[str, Any]  # an array's Zarr metadata

CHUNKS_CACHED = 48  # of about a megabyte each
LAYOUTS_CACHED = 64


class Arrays:
    def __init__(self, store: Path, commit: Commit) -> None:
        self.store = store
        self.commit = commit
        self._cached: OrderedDict[tuple[str, int], np.ndarray] = OrderedDict()

    def __contains__(self, path: str) -> bool:
        return path in self.commit.nodes

    def length(self, path: str) -> int:
        return self.commit.nodes[path]["shape"][0] if path in self else 0

    def read(self, path: str, rows: slice = slice(None)) -> np.ndarray:
        return self._read(path, self.commit.nodes[path], range(self.length(path))[rows])

    def bands(self, path: str) -> Iterator[np.ndarray]:
        """All the rows, a chunk at a time."""
        height = chunk_shape(self.commit.nodes[path])[0]
        return (self.read(path, slice(first, first + height)) for first in range(0, self.length(path), height))

    def cached(self, path: str, first: int, stop: int) -> np.ndarray:
        """A copy of a few rows, whose neighbours will probably be wanted next."""
        height = chunk_shape(self.commit.nodes[path])[0]
        parts = [
            self._band(path, start, height)[max(first - start, 0) : stop - start]
            for start in range(first - first % height, stop, height)
        ]
        return np.concatenate(parts) if parts else np.empty(0)

    def require_chunks(self, path: str) -> None:
        present = set(os.listdir(self.store / path)) if (self.store / path).is_dir() else set()
        for name in chunk_names(self.commit.nodes[path], range(self.length(path))):
            if name not in present:
                raise damaged(self.store, f"{path}/{name} is missing")

    def _band(self, path: str, first: int, height: int) -> np.ndarray:
        band = self._cached.pop((path, first), None)
        self._cached[path, first] = band = self.read(path, slice(first, first + height)) if band is None else band
        if len(self._cached) > CHUNKS_CACHED:
            self._cached.popitem(last=False)
        return band

    def _read(self, path: str, node: Node, rows: range) -> np.ndarray:
        try:
            array = zarr_array(LocalStore(self.store, read_only=True), path, node)
            values = np.asarray(array[rows.start : rows.stop])
        except Exception as error:  # each codec has errors of its own
            raise damaged(self.store, f"{path} cannot be read ({error})") from None
        for name in chunk_names(node, rows):  # Zarr reads a missing chunk as fill values
            if not (self.store / path / name).exists():
                raise damaged(self.store, f"{path}/{name} is missing")
        return values


class GrowingArrays(Arrays):
    """For arrays whose rows never change, so that a reader can follow a driver that has moved them to wider chunks."""

    def __init__(self, store: Path, commit: Commit) -> None:
        super().__init__(store, commit)
        self._latest, self._latest_stamp = commit, (0, 0)

    def _read(self, path: str, node: Node, rows: range) -> np.ndarray:
        """Only afterwards can it be told whether the chunks were still laid out as they were read."""
        while True:
            layout = self._layout(path)
            try:
                values = super()._read(path, layout | {"shape": node["shape"]}, rows)
            except InputError:
                if not self._has_moved(path, layout):
                    raise
            else:
                if not self._has_moved(path, layout):
                    return values

    def _layout(self, path: str) -> Node:
        return self._latest.nodes.get(path) or self.commit.nodes[path]

    def _has_moved(self, path: str, layout: Node) -> bool:
        with suppress(OSError):
            root = (self.store / ROOT).stat()
            if (stamp := (root.st_ino, root.st_mtime_ns)) != self._latest_stamp:
                self._latest, self._latest_stamp = read_commit(self.store), stamp
        return chunk_shape(self._layout(path)) != chunk_shape(layout)


def zarr_array(files: LocalStore, path: str, node: Node) -> Any:
    """With these metadata, whatever its own zarr.json says. Every chunk is written, so that a missing one is damage."""
    layout = json.dumps({key: value for key, value in node.items() if key != "dimension_names"})
    return zarr.Array(zarr.AsyncArray(_parsed(layout), StorePath(files, path), {"write_empty_chunks": True}))


@lru_cache(maxsize=LAYOUTS_CACHED)
def _parsed(layout: str) -> Any:
    """Parsing takes Zarr longer than reading a chunk does, and a table's columns have but a few layouts."""
    return zarr.AsyncArray(json.loads(layout), StorePath(MemoryStore())).metadata


def chunk_shape(node: Node) -> list[int]:
    return node["chunk_grid"]["configuration"]["chunk_shape"]


def chunk_prefix(node: Node) -> str:
    """Zarr has two ways of naming a chunk: c.0.0 and 0.0."""
    return "c." if node["chunk_key_encoding"]["name"] == "default" else ""


def chunk_names(node: Node, rows: range) -> Iterator[str]:
    height, *widths = chunk_shape(node)
    down = range(rows.start // height, math.ceil(rows.stop / height)) if rows else ()
    across = (range(math.ceil(size / width)) for size, width in zip(node["shape"][1:], widths, strict=True))
    return (chunk_prefix(node) + ".".join(map(str, index)) for index in itertools.product(down, *across))
