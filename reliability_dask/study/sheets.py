"""A CSV file or a workbook as plain rows of cells, in each of the ways that it might be meant."""

import csv
import datetime
import io
import itertools
import logging
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from reliability_dask.records.errors import InputError
from reliability_dask.study.text_files import decoded, read_bytes

log = logging.getLogger(__name__)

Cell: TypeAlias = str | float | None

MAX_TABLE_BYTES = 100 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_EMPTY_ROWS = 10_000  # in a run; formatting alone can stretch a sheet to a million rows
DELIMITERS = ";\t,|"  # a comma comes late, since in a table of one column it is a decimal comma


class Uncalculated(str):
    """The text of a formula whose value a workbook lacks."""

    place: str  # such as "B2"


@dataclass(frozen=True)
class Sheet:
    rows: list[tuple[int, list[Cell]]]  # each with its number; none is empty
    name: str | None = None  # in a workbook
    delimiter: str | None = None  # in a text file
    fault: str | None = None  # why reading ended early


def read_sheets(
    path: Path, most_rows: int, encoding: str | None, delimiters: str = DELIMITERS, most_bytes: int = MAX_TABLE_BYTES
) -> list[Sheet]:
    content = read_bytes(path, most_bytes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected workbook. Save it as a plain .xlsx or .csv file.")
    if content.startswith(b"PK\x03\x04"):
        return _worksheets(path, content, most_rows)
    text = decoded(content, encoding or _likely_code_page(content)).lstrip("\ufeff").rstrip("\x1a\0")
    if stated := re.match(r'"?sep=(.)"?[;,\t ]*(?=[\r\n])', text, re.IGNORECASE):
        return [_delimited(text[stated.end() :], stated[1], most_rows)]
    return [_delimited(text, each, most_rows) for each in delimiters if each in text or each == delimiters[0]]


def _likely_code_page(content: bytes) -> str:
    """In Western languages accented letters are scattered among plain ones. In Cyrillic they make whole words."""
    runs = re.findall(rb"[\xc0-\xff]+", content[: 2**20])
    return "cp1251" if 2 * sum(len(run) for run in runs if len(run) > 2) > sum(map(len, runs)) else "cp1252"


def _delimited(text: str, delimiter: str, most_rows: int) -> Sheet:
    rows: list[tuple[int, list[Cell]]] = []
    lines = io.StringIO(text, newline="")
    reader = csv.reader(itertools.chain(lines, ["\n"]), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            if cells := _cells(row):
                rows.append((number, cells))
            if len(rows) > most_rows:
                return Sheet(rows, delimiter=delimiter)
    except csv.Error as error:
        return Sheet(rows, delimiter=delimiter, fault=f"row {number + 1} cannot be read ({error}). Check its quotes")
    # The blank line added at the end comes out as a row of its own, unless an open quote has swallowed it.
    unclosed = rows and rows[-1][0] == number
    return Sheet(
        rows, delimiter=delimiter, fault=f"a quote in row {number} is never closed. Close it" if unclosed else None
    )


def _worksheets(path: Path, content: bytes, most_rows: int) -> list[Sheet]:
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
            sheets = [
                Sheet(list(itertools.islice(results.rows(sheet, formulas[sheet.title]), most_rows + 1)), sheet.title)
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            ]
    except Exception as error:  # the reader has no error class of its own
        raise InputError(f"Cannot read {path} as a workbook ({error}). Save it again as .xlsx or .csv.") from None
    if results.unconfirmed:
        log.warning(
            "%s is marked for recalculation, and its formulas (as in %s) are read with the values saved in it. "
            "If those may be outdated, recalculate it in a spreadsheet and save it again.",
            *(path, results.unconfirmed),
        )
    return sheets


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

    def rows(self, values: Any, formulas: Any) -> Iterator[tuple[int, list[Cell]]]:
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # some programs state them wrongly
        last = 0
        spills: list[tuple[Any, str]] = []  # the range that an array formula fills, and its text
        for number, both in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
            if cells := _cells([self._value(*pair, spills) for pair in zip(*both, strict=True)]):
                last = number
                yield number, cells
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
            text = Uncalculated(formula)
            text.place = written.coordinate
            return text
        if self._is_doubtful and result.value is not None:
            self.unconfirmed = self.unconfirmed or written.coordinate
        return result.value


def _cells(row: Sequence[Any]) -> list[Cell]:
    """Without the empty ones at the end, of which a spreadsheet may save thousands."""
    end = len(row)
    while end and (row[end - 1] in (None, "") or _cell(row[end - 1]) is None):
        end -= 1
    return [_cell(value) for value in row[:end]]


def _cell(value: Any) -> Cell:
    if isinstance(value, Uncalculated):
        return value
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return None if value is None else str(value).strip().strip("\u200b\ufeff") or None
