"""Rows of cells, as delimited text and a workbook both give them."""

import csv
import datetime
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

Cell: TypeAlias = str | float | None

BLANKS = " "
DELIMITERS = (";", "\t", ",", "|", BLANKS)  # a comma comes late, since in a table of one column it is a decimal comma


class Row(NamedTuple):
    number: int
    cells: list[Cell]  # without the empty ones at the end, of which a spreadsheet may save thousands
    length: int = 0  # with those, in a text file
    fault: str | None = None  # with its remedy


@dataclass(frozen=True)
class Sheet:
    rows: Iterator[Row]  # none is empty
    name: str | None = None  # in a workbook
    delimiter: str | None = None  # in a text file


def cells_of(row: Sequence[Any]) -> list[Cell]:
    end = len(row)
    while end and (row[end - 1] in (None, "") or _cell(row[end - 1]) is None):
        end -= 1
    return [_cell(value) for value in row[:end]]


def _cell(value: Any) -> Cell:
    if type(value) in (int, float):
        return float(value)
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return None if value is None else str(value).strip().strip("\u200b\ufeff") or None


def delimited_sheets(lines: Callable[[], Iterator[str]]) -> list[Sheet]:
    """The text in each of the ways that it might be meant. None is read further than it is looked at."""
    top = "".join(itertools.islice(lines(), 1000))
    stated = re.match(r'"?sep=(.)"?[;,\t ]*[\r\n]', top, re.IGNORECASE)
    delimiters = [stated[1]] if stated else [each for each in DELIMITERS if each in top or each == DELIMITERS[0]]
    return [Sheet(_rows(lines(), each), delimiter=each) for each in delimiters]


def _rows(lines: Iterator[str], delimiter: str) -> Iterator[Row]:
    if delimiter == BLANKS:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # The blank line added at the end comes out as a row of its own, unless an open quote has swallowed it.
    reader = csv.reader(itertools.chain(lines, ["\n"]), delimiter=delimiter, skipinitialspace=True)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            if cells := cells_of(row):
                yield Row(number, cells, len(row))
        if row:
            yield Row(number, [], fault="a quote is never closed. Close it")
    except csv.Error as error:
        yield Row(number + 1, [], fault=f"it cannot be read ({error}). Check its quotes")
