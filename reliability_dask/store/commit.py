"""The root's zarr.json. Replacing it commits a fold: readers go by its consolidated metadata, and nothing else."""

import json
import math
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from reliability_dask.records.durable import PARTIAL_SUFFIX, sync_folder
from reliability_dask.records.errors import InputError
from reliability_dask.store.staging import Staging

FORMAT = "reliability-dask"
FORMAT_VERSION = 3
ROOT = "zarr.json"
_BEFORE_THE_ROOT = {"lock", "lease.json", ".DS_Store"}  # what a store that is being created may hold


@dataclass
class Commit:
    journal: int = 0  # the journal's files up to this number are folded
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)  # Zarr metadata by path
    version: int = FORMAT_VERSION
    former_chunks: dict[str, int] = field(default_factory=dict)  # as `chunk_sizes`, of arrays that were removed

    def chunk_sizes(self) -> dict[str, int]:
        """By path, the number of elements in a chunk of the latest array that has been there."""
        grids = ((path, node["chunk_grid"]) for path, node in self.nodes.items() if "chunk_grid" in node)
        return self.former_chunks | {path: math.prod(grid["configuration"]["chunk_shape"]) for path, grid in grids}


def damaged(store: Path, what: str) -> InputError:
    return InputError(
        f"The store {store} is damaged: {what}. Nothing was changed. Restore it from a copy, "
        "or start a new one with --store."
    )


def is_vacant(store: Path) -> bool:
    """Whether a store can be created here without touching anything of the user's."""
    if not store.is_dir():
        return not store.exists()
    return all(path.name in _BEFORE_THE_ROOT or path.suffix == PARTIAL_SUFFIX for path in store.iterdir())


def is_store(folder: Path) -> bool:
    with suppress(OSError), (folder / ROOT).open("rb") as root:
        return f'"format": "{FORMAT}"'.encode() in root.read(200)
    return False


def read_commit(store: Path) -> Commit:
    if not store.exists():
        raise InputError(f"There is no store at {store}. Give the folder that `run` wrote, such as NAME.zarr.")
    not_a_store = InputError(
        f"{store} is not a reliability-dask store, and was left as it is. Give NAME.zarr, or a new name."
    )
    if not (store / ROOT).is_file():
        raise damaged(store, f"{ROOT} is missing") if (store / "state" / "entries").is_dir() else not_a_store
    try:
        root = json.loads((store / ROOT).read_bytes())
        attributes = root.get("attributes", {})
        known, version = attributes.get("format") == FORMAT, attributes.get("format_version")
        if known and version in range(1, FORMAT_VERSION + 1):
            nodes = dict(root["consolidated_metadata"]["metadata"])
            return Commit(int(attributes["journal"]), nodes, version, dict(attributes.get("former_chunks", {})))
    except (ValueError, KeyError, TypeError, AttributeError):
        raise damaged(store, f"{ROOT} cannot be understood") from None
    if not known:
        raise not_a_store
    raise InputError(
        f"The store {store} has format version {version}, which is newer than this release reads "
        f"({FORMAT_VERSION}). Nothing was changed. Upgrade reliability-dask."
    )


def write_commit(store: Path, commit: Commit, staging: Staging) -> None:
    nodes = dict(sorted(commit.nodes.items()))  # Zarr overlooks some of a group's members unless they stand together
    attributes = {"format": FORMAT, "format_version": commit.version, "journal": commit.journal}
    former = {path: size for path, size in commit.former_chunks.items() if path not in nodes}
    root = {
        **group_metadata(attributes | {"former_chunks": former}),
        "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": nodes},
    }
    staging.replace(store / ROOT, json.dumps(root, allow_nan=False).encode())
    sync_folder(store)


def group_metadata(attributes: dict[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}
