"""One column of a file that is a table from top to bottom, such as a CSV file."""

import csv
import itertools
from collections.abc import Iterable, Iterator

from reliability_dask.records.spelling import suggestion
from reliability_dask.tables.listing import MOST_HEADINGS, BadTable, shown
from reliability_dask.tables.numbers import is_number_like

SUFFIXES = (".csv", ".tsv")
_DELIMITERS = ("\t", ";", "|", ",")  # the comma last, since it may be a decimal mark beside any of the others
_BLANKS = " "
_COMMENT = "#"
_NO_VALUE = ("", "na", "n/a", "#n/a", "null", "none", "error", "failed")


def column_cells(lines: Iterable[str], column: int | str) -> Iterator[str]:
    """Raises BadTable. Blank lines, comments, and a line of units under the header are passed over."""
    filled = (line for line in lines if line.strip(" \t;,|"))
    top = list(itertools.islice(filled, 10 * MOST_HEADINGS))  # comments count here, and may be many
    if not top:
        raise BadTable("file", "the file is empty. Check that the solver writes it.", is_missing=True)
    start, delimiter, index, width = _by_number(top, column) if isinstance(column, int) else _by_header(top, column)
    rows = (line for line in itertools.chain(top[start:], filled) if not line.lstrip().startswith(_COMMENT))
    leading = list(itertools.islice(rows, 2))
    if leading and _are_units(_cells(leading[0], delimiter), _cells(leading[-1], delimiter)):
        del leading[0]
    is_empty = True
    for line in itertools.chain(leading, rows):
        cells = _cells(line, delimiter)
        is_ragged = len(cells) != width if delimiter == _BLANKS else index >= len(cells) or any(cells[width:])
        if is_ragged:
            problem = f"the row {shown(line)} has {len(cells)} cells, where the table has {width} columns."
            raise BadTable("column", f"{problem} Check that the file is whole, and that decimal commas are quoted.")
        is_empty = False
        yield cells[index]
    if is_empty:
        raise BadTable("column", "the table has no rows. Check that the solver writes them.", is_missing=True)


def _are_units(cells: list[str], below: list[str]) -> bool:
    """As opposed to a first row that has a name and lacks its numbers."""
    above_numbers = (cell for cell, other in zip(cells, below, strict=False) if is_number_like(other))
    has_unit = len(cells) != len(below) or any(cell.lower() not in _NO_VALUE for cell in above_numbers)
    return has_unit and not any(map(is_number_like, cells))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == _BLANKS:
        line = line.expandtabs(1).strip()
    if '"' not in line:
        return line.split() if delimiter == _BLANKS else [cell.strip() for cell in line.split(delimiter)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _by_header(top: list[str], name: str) -> tuple[int, str, int, int]:
    """The line after the header, the delimiter, the column's index, and the number of columns."""
    headers = [line.lstrip(f"{_COMMENT}% ") for line in top]
    for delimiters in (_DELIMITERS, (_BLANKS,)):  # a remark above the header may have the name as a word
        for number, delimiter in itertools.product(reversed(range(len(top))), delimiters):
            if name in (names := _cells(headers[number], delimiter)) and _is_header(top, number):
                if names.count(name) > 1:
                    raise BadTable("column", f"several columns are called {name!r}. Give its number, from 1.")
                return number + 1, delimiter, names.index(name), len(names)
    number = next((number for number, line in enumerate(top) if not line.startswith((_COMMENT, "sep="))), 0)
    names = _cells(headers[number], _delimiter_of(headers[number]))
    raise BadTable("column", f"the header {shown(top[number])} has no {name!r}. {suggestion(name, names)}")


def _is_header(top: list[str], number: int) -> bool:
    """No row of numbers stands above it."""
    return not any(_is_row(line) for line in top[:number])


def _is_row(line: str) -> bool:
    cells = _cells(line, _delimiter_of(line))
    return not line.lstrip().startswith(_COMMENT) and is_number_like(cells[0]) and is_number_like(cells[-1])


def _by_number(top: list[str], column: int) -> tuple[int, str, int, int]:
    for number, line in enumerate(top):
        delimiter = _delimiter_of(line)
        if not line.lstrip().startswith(_COMMENT) and any(map(is_number_like, cells := _cells(line, delimiter))):
            if column > len(cells):
                problem = f"it is {column}, but the first row, {shown(line)}, has {len(cells)} columns."
                raise BadTable("column", f"{problem} Give 1 to {len(cells)}.")
            header = top[number - 1] if number else line
            if delimiter not in header and len(header.split()) == 1:  # one column, whose comma is a decimal mark
                return number, _DELIMITERS[0], column - 1, 1
            return number, delimiter, column - 1, len(cells)
    raise BadTable("column", "the file has no rows of numbers. Check that the solver writes them.", is_missing=True)


def _delimiter_of(line: str) -> str:
    return next((delimiter for delimiter in _DELIMITERS if delimiter in line), _BLANKS)
