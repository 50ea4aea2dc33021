"""A user's table, however it was saved: where its header is, what lies in each column, and its numbers."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from reliability_dask.records.errors import BadKey, InputError
from reliability_dask.records.spelling import listed, suggestion
from reliability_dask.study.files.cells import Cell, Sheet, Uncalculated
from reliability_dask.study.files.numbers import AmbiguousNumber, evident_marks, number_with, read_number
from reliability_dask.study.files.sheets import DELIMITERS, MAX_TABLE_BYTES, read_sheets

TITLE_ROWS = 100  # how far down a header is looked for


@dataclass(frozen=True)
class Reading:
    """How a kind of table is read, and what its messages say."""

    row: str  # what a row stands for: "case"
    most_rows: int
    too_many: str  # the remedy
    sheet_key: str  # where the user names a sheet
    decimal_remedy: str  # how the user states the decimal mark
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    delimiters: str = DELIMITERS
    most_bytes: int = MAX_TABLE_BYTES


@dataclass(frozen=True)
class Column:
    position: int  # from 0
    title: str
    filled: Sequence[tuple[int, str | float]]  # its cells that are not empty, each with its row's number


class Names:
    """Finds a header's key, whatever its capitals and spaces."""

    def __init__(self, keys: Iterable[str]) -> None:
        self.keys = list(keys)
        self._by_fold: dict[str, list[str]] = {}
        for key in dict.fromkeys(self.keys):
            self._by_fold.setdefault(self._fold(key), []).append(key)

    @staticmethod
    def _fold(text: str) -> str:
        return re.sub(r"\s+", "_", re.sub(r"\s*\.\s*", ".", text)).casefold()

    def matches(self, header: Cell) -> list[str]:
        found = self._by_fold.get(self._fold(header), []) if isinstance(header, str) else []
        exact = [key for key in found if key == re.sub(r"\s", "", str(header))]
        return exact or [key for key in found if key.split(".")[0] == str(header).split(".")[0].strip()] or found


class Table:
    """Raises InputError, which names the row and the column."""

    def __init__(self, path: Path, reading: Reading, is_known: Callable[[str], object]) -> None:
        """`is_known` tells a header that such a table may have."""
        self.path, self._reading = path, reading
        most_rows = reading.most_rows + TITLE_ROWS
        sheets = read_sheets(path, most_rows, reading.encoding, reading.delimiters, reading.most_bytes)
        self._sheet, self._top = _chosen(path, sheets, reading, is_known)
        self.delimiter = self._sheet.delimiter
        self.body = body = self._sheet.rows[self._top + 1 :]
        self._header_number, self._headers = self._sheet.rows[self._top]
        self._decimal = reading.decimal
        if self._sheet.fault:
            raise InputError(f"{path}: {self._sheet.fault}.")
        if not body:
            raise InputError(f"{path} has no rows below its header. Add a row for each {reading.row}.")
        if len(body) > reading.most_rows:
            limit = f"the limit of {reading.most_rows:,} {reading.row}s"
            raise InputError(f"{path} has more rows than {limit}. {reading.too_many}")
        if len(body) > 2 and _is_total(body[-1][1]):
            problem = f"this looks like a total, not a {reading.row}"
            raise InputError(f"{path}, row {body[-1][0]}: {problem}. Remove or relabel it.")

    @property
    def titles(self) -> list[str]:
        return [text_of(title) for title in self._headers if title is not None]

    def columns(self) -> Iterator[Column]:
        """Those that have a header. Only the index that pandas and R write may lack one."""
        below: dict[int, list[tuple[int, str | float]]] = defaultdict(list)
        for row, cells in self.body:
            for position, cell in enumerate(cells):
                if cell is not None:
                    below[position].append((row, cell))
        for position in sorted({*range(len(self._headers)), *below}):
            filled = below.pop(position, [])
            if (title := cell_at(self._headers, position)) is not None:
                yield Column(position, text_of(title), filled)
            elif filled and (position > 0 or not counts_rows([cell for _, cell in filled])):
                problem = "this cell has no header. Add one, or check the row for a stray delimiter or decimal comma"
                raise InputError(f"{self.path}, row {filled[0][0]}, column {position + 1}: {problem}.")

    def where(self, column: Column, row: int | None = None) -> str:
        return f"{self.path}, row {row or self._header_number}, column {column.position + 1} ({column.title})"

    def expect_numbers(self, columns: Sequence[Column]) -> None:
        """To be called before `number`, since these columns together show the decimal mark."""
        number, cells = self._sheet.rows[self._top - 1]
        # Sorting a table without its header held in place leaves rows directly above it.
        if number == self._header_number - 1 and all(is_number(cell_at(cells, each.position)) for each in columns):
            remedy = "Put the header first, or an empty row between a note and the header"
            problem = f"this looks like a {self._reading.row} above the header"
            raise InputError(f"{self.path}, row {number}: {problem}. {remedy}.")
        texts = (cell for column in columns for _, cell in column.filled if isinstance(cell, str))
        marks = evident_marks(texts) or ({"."} if self.delimiter != ";" or len(self.titles) == 1 else set())
        self._decimal = self._reading.decimal or (marks.pop() if len(marks) == 1 else None)

    def number(self, cell: Cell, column: Column, row: int) -> float:
        try:
            return _number(cell, self._decimal, stated=self._reading.decimal is not None)
        except AmbiguousNumber as error:
            raise InputError(f"{self.where(column, row)}: {error}, or {self._reading.decimal_remedy}.") from None
        except ValueError as error:
            raise InputError(f"{self.where(column, row)}: {error}.") from None


def _chosen(
    path: Path, sheets: Sequence[Sheet], reading: Reading, is_known: Callable[[str], object]
) -> tuple[Sheet, int]:
    """The sheet or delimiter, and the row, that give the most known headers."""
    if (wanted := reading.sheet) is not None:
        if sheets and sheets[0].delimiter:
            raise BadKey(reading.sheet_key, f"{path} is not a workbook, and has no sheets. Remove this.")
        if not (named := [sheet for sheet in sheets if sheet.name == wanted]):
            titles = [sheet.name for sheet in sheets if sheet.name]
            raise BadKey(reading.sheet_key, f"{path} has no sheet {wanted!r}. {suggestion(wanted, titles)}")
        sheets = named
    found = [(*_header(sheet, is_known), sheet) for sheet in sheets if sheet.rows]
    if not found:
        raise InputError(f"{path} is empty. Give it a header row, and a row for each {reading.row}.")
    tables = [sheet.name for score, _, sheet in found if score[0] and sheet.name]
    if len(tables) > 1:
        problem = f"{path} has {reading.row} tables on the sheets {listed(tables)}."
        raise BadKey(reading.sheet_key, f"{problem} Name the one to use.")
    _, top, sheet = max(found, key=lambda each: each[0])
    return sheet, top


def _header(sheet: Sheet, is_known: Callable[[str], object]) -> tuple[tuple[int, int, int], int]:
    """The likeliest header row's score and position."""

    def score(cells: Sequence[Cell]) -> tuple[int, int, int]:
        texts = [cell for cell in cells if isinstance(cell, str) and not is_number(cell)]
        has_numbers = any(map(is_number, cells))  # a line such as "depth, 0.2" above the table is a note
        known = sum(bool(is_known(text)) for text in texts)
        return (0, 0, 0) if has_numbers and not known else (known, -has_numbers, len(texts))

    scores = [score(cells) for _, cells in sheet.rows[:TITLE_ROWS]]
    return max(scores), scores.index(max(scores))


def _number(cell: Cell, decimal: str | None, *, stated: bool) -> float:
    if cell is None:
        raise ValueError("the cell is empty. Give it a number")
    if not isinstance(cell, str):
        return cell
    if cell.startswith("="):
        formula = f"the formula in {cell.place}" if isinstance(cell, Uncalculated) else "this formula"
        remedy = "Open the table in a spreadsheet, recalculate all of it (Ctrl+Shift+F9 or Ctrl+Alt+F9) and save it"
        raise ValueError(f"{formula} was never calculated. {remedy}, or write values in place of formulas")
    value = number_with(cell, decimal) if stated and decimal else None
    return read_number(cell, decimal) if value is None else value


def cell_at(cells: Sequence[Cell], position: int) -> Cell:
    return cells[position] if position < len(cells) else None


def text_of(cell: str | float) -> str:
    return str(cell) if isinstance(cell, str) else f"{cell:.15g}"


def without_unit(title: str) -> str:
    return re.split(r"\s*[(\[]", title)[0]


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or (cell is not None and any(number_with(cell, mark) is not None for mark in ".,"))


def counts_rows(cells: Sequence[str | float]) -> bool:
    return any(all(text_of(cell) == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1))


def _is_total(cells: Sequence[Cell]) -> bool:
    first = next(cell for cell in cells if cell is not None)
    return str(first).lower().rstrip(":") in ("total", "totals", "sum")
