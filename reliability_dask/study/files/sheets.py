"""A CSV file or a workbook as plain rows of cells, in each of the ways that it might be meant."""

import csv
import io
import itertools
import re
from pathlib import Path

from reliability_dask.records.errors import InputError
from reliability_dask.study.files.cells import Cell, Sheet, cells_of
from reliability_dask.study.files.text import decoded, read_bytes
from reliability_dask.study.files.workbooks import read_worksheets

MAX_TABLE_BYTES = 100 * 2**20
DELIMITERS = ";\t,|"  # a comma comes late, since in a table of one column it is a decimal comma


def read_sheets(
    path: Path, most_rows: int, encoding: str | None, delimiters: str = DELIMITERS, most_bytes: int = MAX_TABLE_BYTES
) -> list[Sheet]:
    content = read_bytes(path, most_bytes)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or password-protected workbook. Save it as a plain .xlsx or .csv file.")
    if content.startswith(b"PK\x03\x04"):
        return read_worksheets(path, content, most_rows)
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
            if cells := cells_of(row):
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
