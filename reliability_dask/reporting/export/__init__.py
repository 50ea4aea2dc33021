"""Results as JSON, CSV or a workbook."""

import json
from collections.abc import Sequence
from pathlib import Path

from reliability_dask.records.findings.stored import Snapshot
from reliability_dask.reporting.content.comparison import comparison_page
from reliability_dask.reporting.content.page import full_page
from reliability_dask.reporting.export.columns import result_columns, step_columns
from reliability_dask.reporting.export.document import case_dicts, fragility_dicts, to_dict
from reliability_dask.reporting.export.page_sheet import page_rows
from reliability_dask.reporting.export.sheets import Workbook, write_csv
from reliability_dask.reporting.export.states import contours_among, state_columns
from reliability_dask.reporting.files import checked_suffix, replacing

__all__ = ["SUFFIXES", "case_dicts", "fragility_dicts", "to_dict", "to_json", "write"]

SUFFIXES = (".csv", ".xlsx", ".json")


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
        elif suffix == ".csv":
            are_contours = len(contours_among(snapshots)) == len(snapshots)
            write_csv(state_columns(snapshots) if are_contours else result_columns(snapshots), file)
        else:
            with Workbook.saved_to(file) as workbook:
                _fill(workbook, snapshots)


def _fill(workbook: Workbook, snapshots: Sequence[Snapshot]) -> None:
    if contours := contours_among(snapshots):
        workbook.add_table("contour", state_columns(contours))
    workbook.add_table("results", result_columns(snapshots))
    if steps := step_columns(snapshots):
        workbook.add_table("time", steps)
    for place, snapshot in enumerate(snapshots, start=1):
        page = full_page(snapshot, lists_cases=False)  # the sheet of results holds more of a sweep's cases
        workbook.add_rows(
            "report" if len(snapshots) == 1 else f"report {place}", page_rows(page, snapshot.study.report)
        )
    if len(snapshots) > 1:
        workbook.add_rows("comparison", page_rows(comparison_page(snapshots), {}))
