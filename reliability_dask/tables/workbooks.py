"""The sheets of an .xlsx file, with the values that its formulas were saved with."""

import io
import itertools
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from reliability_dask.records.errors import InputError
from reliability_dask.tables.sheets import Row, Sheet, cells_of

log = logging.getLogger(__name__)

MAX_UNPACKED_BYTES = 2**30
MAX_EMPTY_ROWS = 10_000  # in a run; formatting alone can stretch a sheet to a million rows
_HIDDEN = "it is hidden or filtered out. Show it if it is to count, and otherwise delete it"


def read_worksheets(path: Path, content: bytes, most_rows: int) -> list[Sheet]:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise ValueError("it unpacks to more than a gigabyte")
        with warnings.catch_warnings(action="ignore"):
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only) for only in (True, False)
            )
            results = _Results(is_doubtful=_awaits_calculation(archive))
            sheets = []
            for sheet in (sheet for sheet in values.worksheets if sheet.sheet_state == "visible"):
                rows = results.rows(sheet, formulas[sheet.title], _hidden_rows(archive.read(sheet._worksheet_path)))
                sheets.append(Sheet(iter(list(itertools.islice(rows, most_rows + 1))), sheet.title))
    except Exception as error:  # the reader has no error class of its own
        raise InputError(f"Cannot read {path} as a workbook ({error}). Save it again as .xlsx or .csv.") from None
    if results.unconfirmed:
        log.warning(
            "%s is marked for recalculation, and its formulas (as in %s) are read with the values saved in it. "
            "If those may be outdated, recalculate it in a spreadsheet and save it again.",
            *(path, results.unconfirmed),
        )
    return sheets


def _hidden_rows(sheet: bytes) -> set[int]:
    """By hand or by a filter. openpyxl tells of them only if it holds the whole workbook in memory."""
    tags = re.findall(rb"""<(?:\w+:)?row(?=\s)(?=[^>]*\shidden=["'](?:1|true))[^>]*\sr=["']([0-9]+)""", sheet)
    return set(map(int, tags))


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """As a library says that writes formulas and cannot work them out. openpyxl would report it of every workbook."""
    parts = (archive.read(name) for name in archive.namelist() if re.fullmatch(r"[^/]+/workbook[^/]*\.xml", name))
    flags = rb"""fullCalcOnLoad=["'](1|true)|(calcOnSave|calcCompleted)=["'](0|false)"""
    return any(re.search(flags, part) for part in parts)


class _Results:
    """A formula that was never calculated comes as its text, or a row of them would pass for an empty one."""

    def __init__(self, *, is_doubtful: bool) -> None:
        self._is_doubtful = is_doubtful  # then a result of 0 only holds the place of one
        self.unconfirmed: str | None = None  # the first formula with some other result, if so

    def rows(self, values: Any, formulas: Any, hidden: set[int]) -> Iterator[Row]:
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # some programs state them wrongly
        last = 0
        spills: list[tuple[Any, str]] = []  # the range that an array formula fills, and its text
        for number, both in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
            if cells := cells_of([self._value(*pair, spills) for pair in zip(*both, strict=True)]):
                last = number
                yield Row(number, cells, fault=_HIDDEN if number in hidden else None)
            elif number - last > MAX_EMPTY_ROWS:
                return

    def _value(self, result: Any, written: Any, spills: list[tuple[Any, str]]) -> Any:
        formula = written.value if written.data_type == "f" else None
        if formula is not None and not isinstance(formula, str):
            from openpyxl.worksheet.cell_range import CellRange

            spills.append((CellRange(formula.ref), getattr(formula, "text", None) or "=TABLE()"))
        if spills and written.value is not None:
            formula = next((text for cells, text in spills if written.coordinate in cells), formula)
        if formula is None:
            return result.value
        # A formula whose result is empty text has no value either, but it has the type of text.
        if result.data_type == "n" and (result.value is None or (self._is_doubtful and result.value == 0)):
            return formula
        if self._is_doubtful and result.value is not None:
            self.unconfirmed = self.unconfirmed or written.coordinate
        return result.value
