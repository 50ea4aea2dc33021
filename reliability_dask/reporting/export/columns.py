"""The columns of an exported table: the user's own first, then the results."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from reliability_dask.records.stored import CaseEntry, Snapshot, StudyRecord

Cell: TypeAlias = str | float | bool | None
Columns: TypeAlias = dict[str, list[Cell]]

_ANSWER = ("status", "beta", "failure_probability", "g")
_REFINEMENTS = ("design", "system", "sorm", "sampling")
_PER_VARIABLE = ("design_point_x", "importance_factors")
_DERIVED = ("partial_factors", "sensitivities")
_COST = ("iterations", "rounds", "evaluations", "reused", "failed_evaluations")


def result_columns(snapshots: Sequence[Snapshot], results: Sequence[Mapping[str, Any]]) -> Columns:
    """A row for each case. A result's column is named by its path in the JSON, such as design_point_x.E."""
    rows = [(snapshot.study, entry) for snapshot in snapshots for entry in snapshot.study.cases]
    names: Columns = {"study": [study.name for study, _ in rows]} if len(snapshots) > 1 else {}
    names["case"] = [entry.label for _, entry in rows]

    ours: Columns = {key: [result.get(key) for result in results] for key in _ANSWER}
    ours["message"] = [result.get("message") or None for result in results]
    ours["warnings"] = [" | ".join(result.get("warnings") or ()) or None for result in results]
    for key in _REFINEMENTS:
        ours |= _columns([dict(_flattened(key, result.get(key))) for result in results])
    variables = dict.fromkeys(name for snapshot in snapshots for name in snapshot.study.variables)
    for key in _PER_VARIABLE:  # present even where every case failed
        ours |= {f"{key}.{name}": [(result.get(key) or {}).get(name) for result in results] for name in variables}
    for key in _DERIVED:
        ours |= _columns([dict(_flattened(key, result.get(key))) for result in results])
    ours |= {key: [result.get(key) for result in results] for key in _COST}

    theirs = _columns([_own_cells(study, entry) for study, entry in rows])
    theirs = {header: cells for header, cells in theirs.items() if not _repeats_labels(header, cells, names["case"])}
    return names | _renamed(theirs, {*names, *ours}) | ours


def _own_cells(study: StudyRecord, entry: CaseEntry) -> dict[str, Cell]:
    keys = study.grid if entry.cells else study.swept
    return {**entry.cells, **{key: entry.inputs.get(key) for key in keys}}


def _repeats_labels(header: str, cells: list[Cell], labels: list[Cell]) -> bool:
    as_text = (f"{cell:.15g}" if isinstance(cell, float) else cell for cell in cells)
    return header.strip().lower() == "case" and all(
        cell is None or cell == label for cell, label in zip(as_text, labels, strict=True)
    )


def _renamed(theirs: Columns, reserved: set[str]) -> Columns:
    """Our names never move, so that `beta` is always the result; a user's column of that name gets a suffix."""
    taken = reserved | set(theirs)
    renamed = {}
    for header, cells in theirs.items():
        name = header
        while header in reserved and name in taken:
            name += " (input)"
        taken.add(name)
        renamed[name] = cells
    return renamed


def _flattened(path: str, value: Any) -> Iterator[tuple[str, Cell]]:
    """The single values under `path`. Lists, such as the curvatures, are in the JSON alone."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from _flattened(f"{path}.{key}", item)
    elif value is not None and not isinstance(value, list):
        yield path, value


def _columns(rows: Sequence[Mapping[str, Cell]]) -> Columns:
    return {header: [row.get(header) for row in rows] for header in dict.fromkeys(key for row in rows for key in row)}
