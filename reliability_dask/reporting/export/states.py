"""The table of a contour's states."""

from collections.abc import Mapping, Sequence
from typing import Any

from reliability_dask.core.method import method_named
from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.export.columns import Cell, Columns, case_columns, columns_of, elements
from reliability_dask.reporting.export.document import case_dicts


def contours_among(snapshots: Sequence[Snapshot]) -> list[Snapshot]:
    return [snapshot for snapshot in snapshots if method_named(snapshot.study.method).view().lists_states]


def state_columns(contours: Sequence[Snapshot]) -> Columns:
    """A row for each state, under the variables' and outputs' own names, between those of its case.

    A case that has no states yet still has a row, with its status.
    """
    results = [result for snapshot in contours for result in case_dicts(snapshot)]
    rows = [(place, state) for place, result in enumerate(results) for state in result.get("contour") or [{}]]
    states = columns_of([dict(elements(state)) for _, state in rows])
    answers = columns_of([_answer(result) for result in results])
    answers = {f"{key} (result)" if key in states else key: cells for key, cells in answers.items()}

    def repeated(columns: Columns) -> Columns:
        return {header: [cells[place] for place, _ in rows] for header, cells in columns.items()}

    return repeated(case_columns(contours, {*states, *answers})) | states | repeated(answers)


def _answer(result: Mapping[str, Any]) -> dict[str, Cell]:
    """The worst point mostly lies between two states."""
    worst = {key: result.get(key) for key in ("response", "g")} | (result.get("design_point_x") or {})
    return {
        "status": result["status"],
        "beta": result.get("beta"),
        **{f"worst.{name}": value for name, value in worst.items() if value is not None},
    }
