"""The files that [report] puts on the page."""

import os
from collections.abc import Callable
from pathlib import Path

from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.study.figure import embedded_figure
from reliability_dask.study.schema.report import ReportTable
from reliability_dask.tables.text import decoded, read_bytes

LONGEST_LISTING = 2**20  # bytes


def read_figure(table: ReportTable, study_dir: Path) -> str:
    return "" if table.figure is None else _read("figure", study_dir / table.figure, embedded_figure)


def read_listings(table: ReportTable, study_dir: Path) -> dict[str, str]:
    def text_of(path: Path) -> str:
        return decoded(path, read_bytes(path, LONGEST_LISTING))

    return {name: _read("listings", study_dir / name, text_of) for name in table.listings}


def _read(key: str, path: Path, reader: Callable[[Path], str]) -> str:
    try:
        if not os.path.isfile(path):
            raise InputError(f"there is no file {path}. Paths are relative to the study file.")
        return reader(path)
    except InputError as error:
        raise BadKey(f"report.{key}", str(error)) from None
