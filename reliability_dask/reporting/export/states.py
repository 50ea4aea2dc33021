"""The table of a contour's states."""

from collections.abc import Sequence

from reliability_dask.records.stored import Snapshot
from reliability_dask.reporting.export.columns import Cell, Columns, case_columns, columns_of
from reliability_dask.reporting.export.document import case_dicts


def state_columns(snapshots: Sequence[Snapshot]) -> Columns:
    """A row for each state, under the variables' and outputs' own names. Empty unless every study is a contour.

    A case that has no states yet still has a row, with its status.
    """
    if not all(snapshot.study.method == "contour" for snapshot in snapshots):
        return {}
    results = [result for snapshot in snapshots for result in case_dicts(snapshot)]
    rows = [(place, state) for place, result in enumerate(results) for state in result.get("contour") or [{}]]
    states = columns_of(
        [{key: value for key, value in state.items() if not isinstance(value, list)} for _, state in rows]
    )
    of_case: dict[str, list[Cell]] = {key: [result.get(key) for result in results] for key in ("status", "beta")}
    of_case = {f"{key} (result)" if key in states else key: cells for key, cells in of_case.items()}
    names = case_columns(snapshots, {*states, *of_case})

    def repeated(columns: Columns) -> Columns:
        return {header: [cells[place] for place, _ in rows] for header, cells in columns.items()}

    return repeated(names) | states | repeated(of_case)
