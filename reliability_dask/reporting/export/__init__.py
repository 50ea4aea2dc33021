"""Results as JSON, CSV or a workbook."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting.export.columns import result_columns
from reliability_dask.reporting.export.sheets import write_csv, write_workbook
from reliability_dask.reporting.files import checked_suffix, replacing

SUFFIXES = (".csv", ".xlsx", ".json")


def to_dict(snapshots: Sequence[Snapshot]) -> dict[str, Any]:
    """What --json prints: fresh lists and dicts of plain values, with None for anything that is not finite."""
    return {"cases": [_strict(result) for snapshot in snapshots for result in snapshot.results]}


def to_json(snapshots: Sequence[Snapshot]) -> str:
    """Strict JSON in ASCII, which every locale can print."""
    return json.dumps(to_dict(snapshots), indent=2, allow_nan=False)


def write(snapshots: Sequence[Snapshot], path: str | Path) -> None:
    """Write the results to a .csv, .xlsx or .json file, whole or not at all."""
    path = Path(path)
    suffix = checked_suffix(path, SUFFIXES)
    with replacing(path, snapshots) as file:
        if suffix == ".json":
            file.write(f"{to_json(snapshots)}\n".encode())
        else:
            write_sheet = write_csv if suffix == ".csv" else write_workbook
            write_sheet(result_columns(snapshots, to_dict(snapshots)["cases"]), file)


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return _strict(value.tolist())  # NumPy's arrays and numbers
