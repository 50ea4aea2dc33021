"""The columns of an exported table: the user's own first, then the results."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

from reliability_dask.records.findings.stored import CaseEntry, Snapshot, StudyRecord
from reliability_dask.reporting.content.fragility import fragilities
from reliability_dask.reporting.content.verification import check_outcome
from reliability_dask.reporting.content.view import case_views
from reliability_dask.reporting.export.document import case_dicts, fit_numbers

Cell: TypeAlias = str | float | bool | None
Columns: TypeAlias = dict[str, list[Cell]]

_ANSWER = ("beta", "failure_probability", "g")
_REFINEMENTS = ("design", "system", "sorm", "sampling")
_PER_VARIABLE = ("design_point_x", "importance_factors")
_DERIVED = ("partial_factors", "sensitivities")
_COST = ("iterations", "rounds", "evaluations", "reused", "failed_evaluations")
_PLACED = {"study", "case", "inputs", "status", "headline", "message", "warnings", "checks", "design_points"}
_PLACED |= {*_ANSWER, *_REFINEMENTS, *_PER_VARIABLE, *_DERIVED, *_COST}
_CURVES = ("cumulative", "cumulative_lower", "cumulative_upper", "per_step")
_OF_A_POINT = ("limit_state", "piece", "beta", "failure_probability", "g", "response")


def result_columns(snapshots: Sequence[Snapshot]) -> Columns:
    """A row for each case. A result's column is named by its path in the JSON, such as design_point_x.E."""
    results = [result for snapshot in snapshots for result in case_dicts(snapshot)]
    variables = dict.fromkeys(name for snapshot in snapshots for name in snapshot.study.variables)
    first = _first_columns(results, list(variables))
    further = columns_of([dict(_further_cells(result)) for result in results])
    further |= columns_of([cells for snapshot in snapshots for cells in _fragility_cells(snapshot)])
    theirs = case_columns(snapshots, set(first))
    # A user's column that already has such a name keeps it, so that a new kind of result never renames one.
    return theirs | first | {f"{name} (result)" if name in theirs else name: cells for name, cells in further.items()}


def case_columns(snapshots: Sequence[Snapshot], reserved: set[str]) -> Columns:
    """What names each case: its label, and the user's own cells."""
    rows = [(snapshot.study, entry) for snapshot in snapshots for entry in snapshot.study.cases]
    names: Columns = {"study": [study.name for study, _ in rows]} if len(snapshots) > 1 else {}
    names["case"] = [entry.label for _, entry in rows]
    theirs = columns_of([_own_cells(study, entry) for study, entry in rows])
    theirs = {header: cells for header, cells in theirs.items() if not _repeats_labels(header, cells, names["case"])}
    return names | _renamed(theirs, {*names, *reserved})


def _first_columns(results: Sequence[Mapping[str, Any]], variables: Sequence[str]) -> Columns:
    columns: Columns = {"status": [result["status"] for result in results]}
    columns |= {f"headline.{key}": [result["headline"][key] for result in results] for key in results[0]["headline"]}
    columns |= {key: [result.get(key) for result in results] for key in _ANSWER}
    columns["message"] = [result.get("message") or None for result in results]
    columns["warnings"] = [" | ".join(result.get("warnings") or ()) or None for result in results]
    for key in _REFINEMENTS:
        columns |= columns_of([dict(_flattened(key, result.get(key))) for result in results])
    for key in _PER_VARIABLE:  # present even where every case failed
        columns |= {f"{key}.{name}": [(result.get(key) or {}).get(name) for result in results] for name in variables}
    for key in _DERIVED:
        columns |= columns_of([dict(_flattened(key, result.get(key))) for result in results])
    return columns | {key: [result.get(key) for result in results] for key in _COST}


def _further_cells(result: Mapping[str, Any]) -> Iterator[tuple[str, Cell]]:
    """Every other single value, so that a new key of the result needs no change here."""
    for key, value in result.items():
        if key in ("outputs", "derived"):
            yield from ((f"{key}.{name}", cell) for name, cell in elements(value or {}))
        elif key not in _PLACED:
            yield from _flattened(key, value)
    for rank, point in enumerate(result.get("design_points") or ()):
        yield from _flattened(f"design_points[{rank}]", {key: point.get(key) for key in _OF_A_POINT})
    for rank, piece in enumerate(result.get("pieces") or ()):
        yield from _flattened(f"pieces[{rank}]", piece)
    for check in result.get("checks") or ():
        yield f"checks.{check['name']}", check_outcome(check)
    time = result.get("time") or {}
    for curve in _CURVES if time else ():
        yield from ((f"time.{curve}[{t:g}]", cell) for t, cell in zip(time["t"], time[curve], strict=True))


def step_columns(snapshots: Sequence[Snapshot]) -> Columns:
    """A row for each step of time of each case; none without such."""
    times = [result.get("time") or {} for snapshot in snapshots for result in snapshot.results]
    curves = [{key: own for key, own in time.items() if isinstance(own, list)} for time in times]
    rows = [(place, step) for place, own in enumerate(curves) for step in range(len(own.get("t", ())))]
    steps = columns_of([{key: own[step] for key, own in curves[place].items()} for place, step in rows])
    cases = case_columns(snapshots, set(steps)) if rows else {}
    return {header: [cells[place] for place, _ in rows] for header, cells in cases.items()} | steps


def elements(values: Mapping[str, Any]) -> Iterator[tuple[str, Cell]]:
    """An array has a cell for each element."""
    for name, value in values.items():
        if isinstance(value, list):
            yield from ((f"{name}[{index}]", element) for index, element in enumerate(value))
        else:
            yield name, value


def _fragility_cells(snapshot: Snapshot) -> list[dict[str, Cell]]:
    """Each case has the fit of the curve that it lies on."""
    cases = case_views(snapshot)
    fits = {id(case): fit_numbers(fit) for fit in fragilities(cases) for case in fit.cases}
    return [dict(_flattened("fragility", fits.get(id(case)))) for case in cases]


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


def columns_of(rows: Sequence[Mapping[str, Cell]]) -> Columns:
    return {header: [row.get(header) for row in rows] for header in dict.fromkeys(key for row in rows for key in row)}
