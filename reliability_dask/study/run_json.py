"""Runs in the JSON that `runs` writes."""

import json
import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from reliability_dask.records.errors import InputError
from reliability_dask.records.findings.evaluation import Value
from reliability_dask.records.findings.run_table import DESCRIPTIONS, ROLES
from reliability_dask.study.run_table import MOST_BYTES, RunTable, TableOptions, TableRun
from reliability_dask.tables.text import decoded, read_bytes


def read_json_runs(path: Path, options: TableOptions) -> RunTable:
    try:
        entries = json.loads(decoded(path, read_bytes(path, MOST_BYTES)))["runs"]
        runs = [_json_run(f"{path}, run {number}", entry, options.ignore) for number, entry in enumerate(entries, 1)]
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, OverflowError) as error:
        form = '{"runs": [{"inputs": {"R": 1.5}, "outputs": {"g": 0.2}}]}'
        raise InputError(f"{path} is not a list of runs ({error!r}). Write it as `runs` does: {form}") from None
    if not runs:
        raise InputError(f"{path} holds no run. Check that it is the right file.")
    return RunTable(runs, {role: {name: None for run in runs for name in run.values[role]} for role in ROLES[:-1]})


def _json_run(where: str, entry: Mapping[str, Any], ignore: Collection[str]) -> TableRun:
    given = entry["inputs"], entry.get("behind") or {}, entry.get("outputs") or {}
    values = {
        role: {name: _json_value(where, name, v) for name, v in named.items() if v is not None and name not in ignore}
        for role, named in zip(ROLES[:-1], given, strict=True)
    }
    described = {name: entry[name] for name in DESCRIPTIONS if entry.get(name) is not None}
    return TableRun(where, values, {n: float(v) if n == "seconds" else str(v) for n, v in described.items()})


def _json_value(where: str, name: str, value: Any) -> Value:
    items = value if isinstance(value, list) else [value]
    if not all(item is None or type(item) in (int, float) for item in items):
        raise InputError(f"{where}: {name} is {str(value)[:60]}. Give a number or a list of numbers.")
    return np.array([math.nan if item is None else item for item in value], float) if items is value else float(value)
