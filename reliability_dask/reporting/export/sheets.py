"""CSV files and workbooks that open properly in Excel, and in which text is never a formula."""

import csv
import io
import re
from typing import Any, BinaryIO

from reliability_dask.records.errors import InputError
from reliability_dask.reporting.content.text import printable, shortened
from reliability_dask.reporting.export.columns import Cell, Columns

_FORMULA_STARTS = ("=", "+", "-", "@")
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+([.,][0-9]+)?")
_MOST_COLUMNS, _LONGEST_CELL = 16_384, 32_767  # Excel's limits
_NARROWEST, _WIDEST = 12, 50  # columns, in characters


def write_csv(columns: Columns, file: BinaryIO) -> None:
    text = io.StringIO()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text).writerows([_csv_cell(cell) for cell in row] for row in rows)
    content = text.getvalue()
    # Excel needs a byte-order mark to see UTF-8. Plain ASCII is spared it, since it trips simple scripts.
    file.write(content.encode("ascii" if content.isascii() else "utf-8-sig"))


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, str):
        text = printable(cell)
        return f"'{text}" if _looks_like_formula(text) else text
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else cell


def _looks_like_formula(text: str) -> bool:
    return text.lstrip().startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(text)


def write_workbook(columns: Columns, file: BinaryIO) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    if len(columns) > _MOST_COLUMNS:
        raise InputError(f"A workbook holds {_MOST_COLUMNS:,} columns, not {len(columns):,}. Write .csv or .json.")
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet("results")
    sheet.freeze_panes = "B2"
    rows = len(next(iter(columns.values())))
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{rows + 1}"
    for position, (header, cells) in enumerate(columns.items(), start=1):
        longest = max(len(text) for text in (header, *cells) if isinstance(text, str))
        sheet.column_dimensions[get_column_letter(position)].width = min(max(longest + 3, _NARROWEST), _WIDEST)

    def sheet_cell(value: Cell, number_format: str | None = None) -> Any:
        if isinstance(value, str):
            cell = WriteOnlyCell(sheet, shortened(printable(value), _LONGEST_CELL))
            cell.data_type = "s"  # openpyxl would take "=A1" for a formula, and "#N/A" for an error
            if _looks_like_formula(value):
                cell.quotePrefix = True  # so that it stays text when the cell is edited
            return cell
        if value is None or number_format is None:
            return value
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = number_format
        return cell

    headers = [sheet_cell(header) for header in columns]
    for header_cell in headers:
        header_cell.font = Font(bold=True)
    sheet.append(headers)
    formats = [_number_format(header) for header in columns]
    for row in zip(*columns.values(), strict=True):
        sheet.append([sheet_cell(*pair) for pair in zip(row, formats, strict=True)])
    workbook.save(file)


def _number_format(header: str) -> str | None:
    """How a result is displayed. The cell keeps every digit."""
    if header.endswith("failure_probability") or header in ("sampling.lower", "sampling.upper"):
        return "0.000E+00"
    if header == "beta" or header.startswith(("sorm.", "importance_factors.", "partial_factors.")):
        return "0.0000"
    return None
