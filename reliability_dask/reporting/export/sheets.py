"""CSV files and workbooks that open properly in Excel, and in which text is never a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO, NamedTuple

from reliability_dask.records.errors import InputError
from reliability_dask.reporting.content.text import printable, shortened
from reliability_dask.reporting.export.columns import Cell, Columns

_FORMULA_STARTS = ("=", "+", "-", "@")
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+([.,][0-9]+)?")
MOST_ROWS, MOST_COLUMNS, _LONGEST_CELL = 2**20, 16_384, 32_767  # Excel's limits
_NARROWEST, _WIDEST = 12, 50  # columns, in characters
_FREE_WIDTHS = (28, *[16] * 11)  # of a sheet with several tables, whose first column names the rows


def write_csv(columns: Columns, file: BinaryIO) -> None:
    text = io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text).writerows([csv_cell(cell) for cell in row] for row in rows)
    content = text.getvalue()
    file.write(content.encode(csv_encoding(is_ascii=content.isascii())))


def csv_encoding(*, is_ascii: bool) -> str:
    """Excel needs a byte-order mark to see UTF-8. Plain ASCII is spared it, since it trips simple scripts."""
    return "ascii" if is_ascii else "utf-8-sig"


def csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, str):
        text = printable(cell)
        return f"'{text}" if _looks_like_formula(text) else text
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else cell


def _looks_like_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(text)


class Row(NamedTuple):
    cells: Sequence[Cell]
    bold: bool = False


class Workbook:
    def __init__(self) -> None:
        import openpyxl

        self._book = openpyxl.Workbook(write_only=True)

    @classmethod
    @contextmanager
    def saved_to(cls, file: BinaryIO) -> Iterator["Workbook"]:
        """On a full disk, openpyxl leaves its streams open, and each would print a traceback as it is collected."""
        workbook, content = cls(), io.BytesIO()
        try:
            yield workbook
            workbook._book.save(content)
        except BaseException:
            for sheet in workbook._book.worksheets:
                for stream in filter(None, (sheet._rows, sheet._writer)):
                    with suppress(Exception):
                        stream.close()
            raise
        file.write(content.getbuffer())

    def add_table(self, title: str, columns: Columns) -> None:
        """Columns that do not fit go on in further sheets, each time beside the first."""
        first, *others = columns
        if len(columns[first]) >= MOST_ROWS:
            raise InputError(f"A workbook holds {MOST_ROWS:,} rows, not {len(columns[first]) + 1:,}. Write .csv.")
        for part, start in enumerate(range(0, max(len(others), 1), MOST_COLUMNS - 1), start=1):
            headers = [first, *others[start : start + MOST_COLUMNS - 1]]
            self._add_table(title if part == 1 else f"{title} {part}", {each: columns[each] for each in headers})

    def _add_table(self, title: str, columns: Columns) -> None:
        from openpyxl.utils import get_column_letter

        longest = (
            max(len(text) for text in (header, *cells) if isinstance(text, str)) for header, cells in columns.items()
        )
        sheet = self._sheet(title, [min(max(length + 3, _NARROWEST), _WIDEST) for length in longest])
        sheet.freeze_panes = "B2"
        sheet.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{len(next(iter(columns.values()))) + 1}"
        sheet.append([_sheet_cell(sheet, header, bold=True) for header in columns])
        formats = [_number_format(header) for header in columns]
        for row in zip(*columns.values(), strict=True):
            sheet.append([_sheet_cell(sheet, *pair) for pair in zip(row, formats, strict=True)])

    def add_rows(self, title: str, rows: Iterable[Row], widths: Sequence[int] = _FREE_WIDTHS) -> None:
        sheet = self._sheet(title, widths)
        for row in rows:
            sheet.append([_sheet_cell(sheet, cell, bold=row.bold) for cell in row.cells])

    def _sheet(self, title: str, widths: Sequence[int]) -> Any:
        from openpyxl.utils import get_column_letter

        sheet = self._book.create_sheet(title)
        for position, width in enumerate(widths, start=1):
            sheet.column_dimensions[get_column_letter(position)].width = width
        return sheet


def _sheet_cell(sheet: Any, value: Cell, number_format: str | None = None, *, bold: bool = False) -> Any:
    needs_every_digit = isinstance(value, float) and math.isfinite(value) and float(f"{value:.16g}") != value
    if value is None or not (isinstance(value, str) or number_format or needs_every_digit):
        return value
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    if not isinstance(value, str):
        cell = WriteOnlyCell(sheet, value)
        if needs_every_digit:  # openpyxl would write 16 of the 17
            cell.value, cell.data_type = repr(float(value)), "n"
        if number_format:
            cell.number_format = number_format
        return cell
    cell = WriteOnlyCell(sheet, shortened(printable(value), _LONGEST_CELL))
    cell.data_type = "s"  # openpyxl would take "=A1" for a formula, and "#N/A" for an error
    if _looks_like_formula(value):
        cell.quotePrefix = True  # so that it stays text when the cell is edited
    if bold:
        cell.font = Font(bold=True)
    return cell


def _number_format(header: str) -> str | None:
    """How a result is displayed. The cell keeps every digit."""
    if header.endswith("failure_probability") or header in ("sampling.lower", "sampling.upper"):
        return "0.000E+00"
    if header in ("beta", "headline.beta") or header.startswith(("sorm.", "importance_factors.", "partial_factors.")):
        return "0.0000"
    return None
